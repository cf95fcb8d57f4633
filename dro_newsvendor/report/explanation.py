"""Sentences that say what a plan rests on."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dro_newsvendor.charts.labels import number
from dro_newsvendor.report.records import Content
from dro_newsvendor.report.wording import (
    RULES,
    amount,
    dates,
    listed,
    money,
    percent,
    quantity,
    spread,
    with_weekdays,
)
from dro_newsvendor.sales.options import counted

_AIMS = {
    "profit": "The highest profit that can be counted on.",
    "regret": "The least regret, which is the cost of not knowing how demand varies.",
    "cvar": "The lowest cost in bad periods, not on average.",
}
_ASSUMPTIONS = {
    "wasserstein": "Demand is close to the forecast in its whole shape, and may be shifted from it a little.",
    "scarf": "Only the forecast's average and its standard deviation are trusted.",
    "power": "The average is trusted, with a higher moment that limits how likely very large demand is.",
    "exponential": "The average is trusted, and the chance of very large demand falls off exponentially.",
    "mad": "Only the average, the average distance from it and the range of demand are trusted.",
    "semivariance": "The average and the spread are trusted, and how the spread divides above and below.",
    "moments": "The first few moments of the forecast are trusted, and nothing else about its shape.",
}


def summary(content: Content) -> str:
    """Say what is ordered, and for when."""
    lines, unit = content.lines, content.calendar.unit
    ordered = lines[lines["order"] > 0]
    when = dates(lines["arrival"].min(), lines["last"].max(), unit)
    items = counted(len(content.items), "item")
    if ordered.empty:
        return f"Nothing is ordered for {when}. The list has {items}."
    if (count := ordered["item"].nunique()) < len(content.items):
        items = f"{count:,} of the {items}"
    worth = ""
    if "value" in lines and ordered["value"].notna().any():
        worth = f", worth {'at least ' * int(ordered['value'].isna().any())}{money(ordered['value'].sum())},"
    when = dates(ordered["arrival"].min(), ordered["last"].max(), unit)
    total = ordered["order"].sum()
    return f"Order {quantity(total)} unit{'s' * int(total != 1)} of {items}{worth} for {when}."


def basis(content: Content, reading: str) -> dict[str, str]:
    """Return the costs, targets and dates behind the plan, by their headings."""
    lines = content.lines[content.lines["fault"] == ""]
    said = {
        "Target": _targets(lines),
        "Costs": _costs(lines[lines["has_costs"].astype(bool)], content.period_name),
        "Aim": [_AIMS[content.criterion]] if content.criterion in _AIMS else [],
        "Stock": _carrying(lines, content.period_name),
        "Dates": _timing(lines, content),
        "Budget": [] if content.budget is None else [f"At most {quantity(content.budget)} in all."],
        "Sales": [with_weekdays(reading or f"{content.calendar}.", content.calendar.unit)],
        "Remarks": list(content.plan.attrs.get("remarks", ())),
    }
    return {heading: text for heading, sentences in said.items() if (text := " ".join(sentences))}


def _for_some(some: pd.DataFrame, lines: pd.DataFrame) -> str:
    return "" if len(some) == len(lines) else f" ({counted(some['item'].nunique(), 'item')})"


def _targets(lines: pd.DataFrame) -> Iterator[str]:
    for name, wording in (
        ("fill_rate", "Serve {} of demand from stock{}."),
        ("service_level", "Have enough until the next delivery {} of the time{}."),
    ):
        if len(some := lines[lines[name].notna()]):
            yield wording.format(spread(some[name], percent), _for_some(some, lines))


def _costs(lines: pd.DataFrame, period: str) -> Iterator[str]:
    if len(priced := lines[lines["in_money"].astype(bool)]):
        if priced.reindex(columns=["price", "unit_cost"]).notna().all(axis=None):
            price, cost = spread(priced["price"], amount), spread(priced["unit_cost"], amount)
            yield f"A unit sells for {price} and costs {cost}."
        short = f"a unit owed for a {period}" if priced["backorders"].all() else "a lost sale"
        parts = [f"{short} costs {spread(priced['underage'], amount)}"]
        if len(perishing := priced[~(priced["carries_over"].astype(bool) & np.isinf(priced["shelf_life"]))]):
            parts.append(f"a unit thrown away {spread(perishing['overage'], amount)}")
        if priced["holding_cost"].any():
            parts.append(f"keeping a unit for a {period} {spread(priced['holding_cost'], amount)}")
        if priced["fixed_cost"].any():
            parts.append(f"placing an order {spread(priced['fixed_cost'], amount)}")
        yield f"{listed(parts).capitalize()}{_for_some(priced, lines)}."
    if len(weighed := lines.drop(priced.index)):
        times = spread(weighed["underage"] / weighed["overage"], number)
        left = f"keeping a unit for a {period}" if weighed["holding_cost"].all() else "a unit left over"
        yield (
            f"A lost sale counts {times} times as much as {left}{_for_some(weighed, lines)}. "
            "Those costs are points, not money."
        )


def _carrying(lines: pd.DataFrame, period: str) -> Iterator[str]:
    carried = lines[lines["carries_over"].astype(bool)]
    if len(kept := carried[np.isinf(carried["shelf_life"])]):
        yield f"What is not sold is kept{_for_some(kept, lines)}."
    if len(fresh := carried.drop(kept.index)):
        life = f"{spread(fresh['shelf_life'])} {period}{'s' * int(fresh['shelf_life'].max() != 1)}"
        yield f"A delivery can be sold for {life}{_for_some(fresh, lines)}."
    if len(once := lines.drop(carried.index)):
        yield f"What an order leaves over is written off{_for_some(once, lines)}."
    if len(waiting := lines[lines["backorders"].astype(bool)]):
        yield f"Customers wait for what is out of stock{_for_some(waiting, lines)}."


def _timing(lines: pd.DataFrame, content: Content) -> Iterator[str]:
    unit, period = content.calendar.unit, content.period_name
    first = lines.drop_duplicates("item")
    if (first["arrival"] == content.coming[0]).all() and (lines["cover"] == 1).all():
        return  # The summary has said all there is to say.
    arrives = dates(first["arrival"].min(), first["arrival"].max(), unit)
    lasts = f"{spread(lines['cover'])} {period}{'s' * int(lines['cover'].max() != 1)}"
    yield f"The plan starts with {dates(content.coming[0], content.coming[0], unit)}."
    yield f"Delivery is due for {arrives}, and each order must last {lasts} from its delivery."


def assumptions(content: Content) -> dict[str, str]:
    """Return a sentence on what each of the compared sets and rules assumes."""
    said = {}
    for name in content.set_names:
        family = name.partition(":")[0].strip().lower()
        if family == "auto":
            used = content.lines["model"].dropna().str.partition(":")[0].unique()
            chosen = (f"{one}: {_ASSUMPTIONS[one]}" for one in used if one in _ASSUMPTIONS)
            said[name] = f"The set that this plan chose, which is {' For other items it is '.join(chosen)}"
        elif name in RULES:
            said[name] = f"This is {RULES[name][0]}, a rule with no set and no forecast. {RULES[name][1]}"
        else:
            said[name] = _ASSUMPTIONS.get(family, "This is a set that was added to the package's own.")
    return said
