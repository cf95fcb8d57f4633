"""The words on an item's card: why its order is what it is, and how the plan did for it in the backtest."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from dro_newsvendor.report.records import Content, ItemContent
from dro_newsvendor.report.verdict import promises, what_was_tested
from dro_newsvendor.report.wording import amount, dates, listed, percent, quantity, rounded, rule_name

#: A part of an order's arithmetic is not mentioned if it is less than this share of the demand to cover.
_NEGLIGIBLE = 0.005

Line = dict[str, Any]


def words(content: Content, item: Any, note: str) -> dict[str, str]:
    """Return the texts of the item's card."""
    numbers = content.items[item]
    about = (numbers.line.get(name) for name in ("description", "supplier"))
    return {
        "about": ", ".join(str(text) for text in about if pd.notna(text) and text),
        "why": why(numbers, content),
        "note": note and f"{note[0].upper()}{note[1:]}.",
        "tested": _tested(numbers.line, content),
    }


def why(item: ItemContent, content: Content) -> str:
    """Say in a sentence how the item's first order arose."""
    line, order = item.line, item.line["order"]
    opening = f"Order {quantity(order) if order > 0 else 'nothing'}"
    if len(content.lines) > len(content.items):
        opening = f"For the first delivery, {opening.lower()}"
    if math.isnan(order) or math.isnan(line["demand_to_cover"]):
        return f"{opening}: see the note."
    is_one_day = content.calendar.unit == "day" and line["first"] == line["last"]
    when = dates(line["first"], line["last"], content.calendar.unit)
    preposition = "on" if is_one_day else "from" if " to " in when and not when.startswith("the") else "in"
    sales = f"about {rounded(line['demand_to_cover'])} should sell {preposition} {when}"
    if not line["demand_to_cover"]:
        sales = f"no sales are expected {preposition} {when}"
    if effects := [f"{'+' * (units > 0)}{rounded(units)} for {name}" for name, units in item.effects.items()]:
        sales += f" (including {listed(effects)})"
    return f"{opening}: {', '.join([sales, *_arithmetic(line, content.period_name)])}."


def _arithmetic(line: Line, period: str) -> Iterator[str]:
    """Yield the steps from the expected sales to the order, as the order list's columns give them."""
    least = _NEGLIGIBLE * max(line["demand_to_cover"], line["order"])
    safety, stock, incoming = line["safety_stock"], line["stock_counted"], line["open_orders_counted"]
    held = [
        f"{rounded(units)} {what}"
        for units, what in ((stock, "in stock"), (incoming, "on order"))
        if units > 0
    ]
    if held and line["order"] == 0 and stock + incoming > line.get("reorder_point", math.nan):
        yield f"and with {listed(held)} no order is due until that falls to {rounded(line['reorder_point'])}"
        return
    if held and line["order"] == 0 and stock + incoming >= line["demand_to_cover"] + safety:
        yield f"and {listed(held)} will do"
        return
    if abs(safety) > least:
        yield f"{'plus' if safety > 0 else 'less'} {rounded(abs(safety))} {_reason(line, period)}"
    if stock < 0:
        yield f"plus {rounded(-stock)} owed to customers"
    if held:
        yield f"less {listed(held)}"
    change, rounding = line["adjustment"], line["rounding"]
    is_batch = change > least and line["fixed_cost"] > 0
    if is_batch:
        yield f"plus {rounded(change)} so as to order less often, at {amount(line['fixed_cost'])} an order"
    if abs(rounding) > least:
        size = line.get("pack_size", math.nan)
        to = f" to packs of {quantity(size)}" if size > 0 and size != 1 else ""
        if rounding > 0 and line["order"] == line["minimum_order"]:
            to = " to the minimum order"
        yield f"rounded {'up' if rounding > 0 else 'down'}{to}"
    if abs(change) > least and not is_batch:
        yield (
            f"then {'raised' if change > 0 else 'cut'} by {rounded(abs(change))}"
            + " (see the note)" * bool(line["note"])
        )


def _reason(line: Line, period: str) -> str:
    """Say why the order aims above or below the expected sales."""
    above = line["safety_stock"] > 0
    label = "as safety stock " if above else "that are not needed "
    if not math.isnan(line["fill_rate"]):
        return f"{label}to serve {percent(line['fill_rate'])} of demand"
    if not math.isnan(line["service_level"]):
        return f"{label}to have enough {percent(line['service_level'])} of the time"
    short, lost = line["underage"], f"owing a unit for a {period}" if line["backorders"] else "a lost sale"
    over, left = line["overage"], "a unit left over"
    if line["carries_over"] and math.isinf(line["shelf_life"]):
        over, left = line["holding_cost"], f"keeping a unit for a {period}"
    if line["in_money"]:
        lost, left = f"{lost} ({amount(short)})", f"{left} ({amount(over)})"
    if above and short > over:
        return f"{label}because {lost} costs more than {left}"
    if not above and short < over:
        return f"because {left} costs more than {lost}"
    return label.strip() if above else "that would sell too seldom to pay"


def _tested(line: Line, content: Content) -> str:
    """Say how the item did in the backtest, and which set its order comes from."""
    chosen = f"Its set is {line['model']} (see “The sets compared”)." * (not line["fault"])
    if content.backtest is None or (row := content.backtest.by_item.get(line["item"])) is None:
        return chosen
    said = [
        f"{wording.format(percent(got))} ({percent(aim)} promised)" for wording, aim, got in promises(row)
    ]
    said = said or [f"served {percent(row['fill_rate'])} of demand"]
    if not math.isnan(saving := row["rival_saving"]):
        doubt = "" if row["rival_saving_low"] > 0 or row["rival_saving_high"] < 0 else ", which may be chance"
        gap = f"{rounded(abs(saving))} {'less' if saving > 0 else 'more'} than" if saving else "the same as"
        said.append(f"cost {gap} {rule_name(row['rival'])}{doubt * bool(saving)}")
    return f"On past sales, {what_was_tested(content.backtest.not_simulated)} {listed(said)}. {chosen}"
