"""What a backtest shows, in words that claim no more than it tested."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import pandas as pd

from dro_newsvendor.charts.labels import number
from dro_newsvendor.report.wording import RULES, listed, percent, rounded, rule_name
from dro_newsvendor.sales.options import counted

_NOT_SIMULATED = {
    "periods": "ordering several periods ahead at once",
    "start": "the wait until the start date",
    "supplier_minimum": "the suppliers' minimums",
    "adjustments": "your changes to the forecast",
}


class Verdict(NamedTuple):
    """`outcome` is "better" or "worse" only where chance cannot explain the result, and else "unclear"."""

    outcome: str
    headline: str
    detail: str


def verdict(backtest: pd.DataFrame, not_simulated: tuple[str, ...] = ()) -> Verdict:
    """Say whether a backtest's first model kept its promise, or else how it did against its rival.

    The rival is the user's own orders, or the best of the simple rules.
    """
    ours, plan = backtest.iloc[0], what_was_tested(not_simulated)
    if promises(ours):
        outcome, headline, detail = _on_service(ours, _service_rival(backtest), plan)
    elif math.isnan(ours["cost"]):
        outcome, headline, detail = "unclear", f"Nothing sold during the test of {plan}.", "It shows nothing."
    else:
        outcome, headline, detail = _on_cost(ours, backtest[backtest["model"] == ours["rival"]].iloc[0], plan)
    detail += f" The test placed {counted(ours['orders'], 'order')}, each from the sales before it."
    if ours["estimated"]:
        detail += f" In {ours['estimated']:,} of them the item sold out, so its demand is an estimate."
    if not_simulated:
        left_out = (_NOT_SIMULATED.get(name, name.replace("_", " ")) for name in not_simulated)
        detail += f" It left out {listed(left_out)}."
    return Verdict(outcome, headline, detail)


def what_was_tested(not_simulated: tuple[str, ...]) -> str:
    return "a simpler version of this plan" if not_simulated else "this plan"


def promises(row: Any) -> list[tuple[str, float, float]]:
    """Return for each service target of a backtest's row what it measures, the promise and the result."""
    return [
        (wording, row[f"promised_{name}"], row[f"achieved_{name}"])
        for name, wording in (
            ("fill_rate", "served {} of demand"),
            ("service_level", "had enough {} of the time"),
        )
        if not math.isnan(row[f"promised_{name}"])
    ]


def _service_rival(backtest: pd.DataFrame) -> pd.Series:
    """Return the user's own orders, or else the rule closest to the promise with the least stock."""
    rules = [row for _, row in backtest.iterrows() if row["model"] in RULES]
    return min(
        rules,
        key=lambda row: (
            row["model"] != "ordered",
            sum(max(aim - got, 0) for _, aim, got in promises(row)),
            row["average_stock"],
            row["waste"],
        ),
    )


def _on_service(ours: pd.Series, theirs: pd.Series, plan: str) -> Verdict:
    said = [
        f"{wording.format(percent(got))}, where {percent(aim)} was promised"
        for wording, aim, got in promises(ours)
    ]
    kept = all(got >= aim for _, aim, got in promises(ours))
    rivals = listed(wording.format(percent(got)) for wording, _, got in promises(theirs))
    excess, measure = (
        ("average_stock", "left in stock on average") if ours["average_stock"] else ("waste", "thrown away")
    )
    detail = (
        f"{percent(ours['items_on_target'])} of the items with a target met it. {rounded(ours[excess])} "
        f"units were {measure}, against {rounded(theirs[excess])} for {_rival(theirs)}, which {rivals}."
    )
    return Verdict("better" if kept else "worse", f"On past sales, {plan} {', and '.join(said)}.", detail)


def _on_cost(ours: pd.Series, theirs: pd.Series, plan: str) -> Verdict:
    saving, low, high = ours["rival_saving"], ours["rival_saving_low"], ours["rival_saving_high"]
    rival = rule_name(theirs["model"])
    our_cost, their_cost = number(ours["cost"]), number(theirs["cost"])
    costs = f"Running short and having too much cost {our_cost}, against {their_cost} for {_rival(theirs)}."
    if abs(saving) <= 1e-9 * theirs["cost"]:
        return Verdict("unclear", f"On past sales, {plan} cost the same as {rival}.", costs)
    share = abs(saving) / theirs["cost"] if theirs["cost"] > 0 else None
    size = f"{share:.{0 if share >= 0.1 else 1}%} " if share is not None else ""
    gap = f"{size}{'less' if saving > 0 else 'more'}"
    if low > 0 or high < 0:
        ends = " and ".join(map(rounded, sorted([abs(low), abs(high)])))
        detail = f"{costs} Allowing for chance, the difference is between {ends} (a 95% interval)."
        return Verdict(
            "better" if low > 0 else "worse", f"On past sales, {plan} cost {gap} than {rival}.", detail
        )
    doubt = "the test is too short to tell that from chance" if math.isnan(low) else "that may be chance"
    headline = f"On past sales, there was no clear difference between {plan} and {rival}."
    return Verdict("unclear", headline, f"{costs} That is {gap}, but {doubt}.")


def _rival(row: pd.Series) -> str:
    return rule_name(row["model"]) + " (the best simple rule tested)" * (row["model"] != "ordered")
