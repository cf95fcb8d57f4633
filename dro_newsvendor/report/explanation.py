"""Sentences that say what a plan rests on."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dro_newsvendor.charts.labels import number
from dro_newsvendor.output.purchases import order_lines
from dro_newsvendor.report.arithmetic import as_ordered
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
    """Say what is ordered now, and what later."""
    lines, unit = order_lines(as_ordered(content.lines)), content.calendar.unit
    ordered = lines[(lines["order"] > 0) & ~lines["is_transfer"]]
    now, later = ordered[ordered["now"]], ordered[~ordered["now"]]
    items = counted(lines.loc[~lines["is_transfer"], "item"].nunique(), "item")
    if now.empty:
        first = lines[lines["now"]]
        when = dates(first["arrival"].min(), first["last"].max(), unit)
        said = f"Nothing is ordered for {when}. The list has {items}."
        said = "Nothing is bought now." if lines["is_transfer"].any() else said
    else:
        count = now["item"].nunique()
        items = items if counted(count, "item") == items else f"{count:,} of the {items}"
        when = dates(now["arrival"].min(), now["last"].max(), unit)
        said = f"Order {_units(now)} of {items}{_worth(now)} for {when}."
    if len(moved := lines[(lines["order"] > 0) & lines["is_transfer"] & lines["now"]]):
        said += f" Send {_units(moved)} on to {counted(moved['place'].nunique(), 'place')}."
    if len(later):
        until = dates(later["last"].max(), later["last"].max(), unit)
        said += f" Later orders of {_units(later)}{_worth(later)} last until {until}."
    return said


def _units(lines: pd.DataFrame) -> str:
    total = lines["order"].sum()
    return f"{quantity(total)} unit{'s' * int(total != 1)}"


def _worth(lines: pd.DataFrame) -> str:
    if "value" not in lines or lines["value"].isna().all():
        return ""
    return f", worth {'at least ' * int(lines['value'].isna().any())}{money(lines['value'].sum())},"


def basis(content: Content) -> dict[str, str]:
    """Return the costs, targets and dates behind the plan, by their headings."""
    lines = content.lines[content.lines["fault"] == ""]
    said = {
        "Assumed": [*content.plan.attrs.get("assumptions", ()), *_carrying(lines, content.period_name)],
        "Target": _targets(lines),
        "Costs": _costs(lines[lines["has_costs"] & ~lines["is_warehouse"]], content.period_name),
        "Aim": [_AIMS[content.criterion]] if content.criterion in _AIMS else [],
        "Dates": _timing(lines, content),
        "Budget": _budget(content),
        "Excess": _excess(content),
        "Remarks": [remark for remark in content.plan.attrs.get("remarks", ()) if not _is_account(remark)],
        "Last list": list(content.plan.attrs.get("previous", ())),
    }
    texts = {heading: " ".join(sentences) for heading, sentences in said.items()}
    return {heading: with_weekdays(text, content.calendar.unit) for heading, text in texts.items() if text}


def sources(content: Content, reading: str) -> list[str]:
    """Return a sentence on the sales, and one on each other table that was read."""
    accounts = filter(_is_account, content.plan.attrs.get("remarks", ()))
    sales = reading or f"The sales cover {content.calendar}."
    return [with_weekdays(text, content.calendar.unit) for text in (sales, *accounts)]


def _is_account(remark: str) -> bool:
    return remark.startswith("Read ")


def _budget(content: Content) -> Iterator[str]:
    if content.budget is None:
        return
    lines = content.lines[~order_lines(content.lines)["is_transfer"]]
    spell = money if "value" in lines else quantity
    spent, wanted = ((lines[name] * lines["usage"]).sum() for name in ("order", "alone"))
    yield f"The plan takes {spell(spent)} of {spell(content.budget)}."
    if wanted > max(spent, content.budget):
        cut = counted(int((lines["order"] < lines["alone"]).sum()), "line")
        yield f"Without the budget it would take {spell(wanted)},"
        yield f"so {spell(wanted - spent)} was cut from {cut}."


def _excess(content: Content) -> Iterator[str]:
    if len(excess := content.plan[content.plan["exception"] == "excess"]):
        total, in_units = excess["at_stake"].sum(), content.plan.attrs.get("at_stake_in") == "units"
        tied = f"comes to {number(total)} units" if in_units else f"ties up {money(total)}"
        yield f"The stock beyond a year's sales, of {counted(len(excess), 'item')}, {tied}."


def _for_some(some: pd.DataFrame, lines: pd.DataFrame) -> str:
    return "" if len(some) == len(lines) else f" ({counted(some['item'].nunique(), 'item')})"


def _targets(lines: pd.DataFrame) -> Iterator[str]:
    for name, wording in (
        ("fill_rate", "Serve {} of demand from stock{}."),
        ("overall_fill_rate", "Serve {} of the demand for all items together{}."),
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
        if len(perishing := priced[np.isfinite(priced["shelf_life"])]):
            parts.append(f"a unit thrown away {spread(perishing['overage'], amount)}")
        if priced["leftover_cost"].any():
            parts.append(f"a unit left at the next delivery {spread(priced['leftover_cost'], amount)}")
        if priced["holding_cost"].any() and not priced["assumes_holding"].all():
            parts.append(f"keeping a unit for a {period} {spread(priced['holding_cost'], amount)}")
        if priced["fixed_cost"].any():
            parts.append(f"placing an order {spread(priced['fixed_cost'], amount)}")
        yield f"{listed(parts).capitalize()}{_for_some(priced, lines)}."
    if len(weighed := lines.drop(priced.index)):
        times = spread(weighed["underage"] / weighed["overage"], number)
        yield (
            f"A lost sale counts {times} times as much as a unit left over{_for_some(weighed, lines)}. "
            "Those costs are points, not money."
        )


def _carrying(lines: pd.DataFrame, period: str) -> Iterator[str]:
    carried = lines[lines["carries_over"].astype(bool)]
    if len(fresh := carried[np.isfinite(carried["shelf_life"])]):
        life = f"{spread(fresh['shelf_life'])} {period}{'s' * int(fresh['shelf_life'].max() != 1)}"
        yield f"A delivery can be sold for {life}{_for_some(fresh, lines)}."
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
