"""What a backtest shows, in words that claim no more than it tested."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import pandas as pd

from dro_newsvendor.charts.labels import number
from dro_newsvendor.report.wording import RULES, listed, percent, rounded, rule_method, rule_name
from dro_newsvendor.sales.options import counted

_EQUAL_SERVICE = 0.002  # Shares of demand that differ by less than this count as the same service.


class Verdict(NamedTuple):
    """`outcome` is "better" or "worse" only where chance cannot explain the result, and else "unclear"."""

    outcome: str
    headline: str
    detail: str


def verdict(backtest: pd.DataFrame) -> Verdict:
    """Say whether a backtest's first model kept its promise, or else how it did against its rival.

    The rival is the user's own orders, or the best of the simple rules.
    """
    ours = backtest.iloc[0]
    if promises(ours):
        outcome, headline, detail = _on_service(ours, theirs := _service_rival(backtest))
    elif math.isnan(ours["cost"]):
        return Verdict("unclear", "Nothing sold during the test of this plan.", "It shows nothing.")
    else:
        theirs = backtest[backtest["model"] == ours["rival"]].iloc[0]
        outcome, headline, detail = _on_cost(ours, theirs)
    if theirs["model"] != "ordered":
        method = rule_method(theirs["model"], backtest).removeprefix("It ")
        detail += f" That rule, the best simple one tested, {method}"
    detail += f" The plan placed {counted(ours['orders'], 'order')}, each from the sales before it."
    if ours["estimated"]:
        detail += f" In {ours['estimated']:,} of them the item sold out, so its demand is an estimate."
    return Verdict(outcome, headline, detail)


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
    """Return the user's own orders, or else the rule that matches the plan's service on the least stock."""
    ours, rules = backtest.iloc[0], [row for _, row in backtest.iterrows() if row["model"] in RULES]

    def missed(row: pd.Series) -> float:
        pairs = zip(promises(ours), promises(row), strict=True)
        return sum(max(min(aim, own) - got - _EQUAL_SERVICE, 0) for (_, aim, own), (*_, got) in pairs)

    return min(
        rules, key=lambda row: (row["model"] != "ordered", missed(row), row["average_stock"], row["waste"])
    )


def _on_service(ours: pd.Series, theirs: pd.Series) -> Verdict:
    said = [
        f"{wording.format(percent(got))}, where {percent(aim)} was promised"
        for wording, aim, got in promises(ours)
    ]
    kept = all(got >= aim for _, aim, got in promises(ours))
    rivals = listed(wording.format(percent(got)) for wording, _, got in promises(theirs))
    excess, measure = (
        ("average_stock", "left in stock on average") if ours["average_stock"] else ("waste", "thrown away")
    )
    on_target = ours["items_on_target"]
    met = f"{percent(on_target)} of the items with a target met it. " * (not math.isnan(on_target))
    detail = (
        f"{met}{rounded(ours[excess])} "
        f"units were {measure}, against {rounded(theirs[excess])} for "
        f"{rule_name(theirs['model'])}, which {rivals}."
    )
    return Verdict("better" if kept else "worse", f"On past sales, this plan {', and '.join(said)}.", detail)


def _on_cost(ours: pd.Series, theirs: pd.Series) -> Verdict:
    """The cost is what shortages and leftovers lost, and must not be taken for what was spent."""
    saving, low, high = ours["rival_saving"], ours["rival_saving_low"], ours["rival_saving_high"]
    rival, what = rule_name(theirs["model"]), "to shortages and leftovers"
    losses = f"The plan lost {number(ours['cost'])}, against {number(theirs['cost'])} for {rival}."
    if abs(saving) <= 1e-9 * theirs["cost"]:
        return Verdict("unclear", f"On past sales, this plan lost as much {what} as {rival}.", losses)
    share = abs(saving) / theirs["cost"] if theirs["cost"] > 0 else None
    size = f"{share:.{0 if share >= 0.1 else 1}%} " if share is not None else ""
    gap = f"{size}{'less' if saving > 0 else 'more'}"
    if low > 0 or high < 0:
        ends = " and ".join(map(rounded, sorted([abs(low), abs(high)])))
        detail = f"{losses} Allowing for chance, the difference is between {ends} (a 95% interval)."
        headline = f"On past sales, this plan lost {gap} {what} than {rival}."
        return Verdict("better" if low > 0 else "worse", headline, detail)
    doubt = "the test is too short to tell that from chance" if math.isnan(low) else "that may be chance"
    headline = f"On past sales, there was no clear difference between this plan and {rival}."
    return Verdict("unclear", headline, f"{losses} That is {gap} lost {what}, but {doubt}.")
