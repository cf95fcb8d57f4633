"""The words on an item's card: why its order is what it is, and how the plan did for it in the backtest."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from dro_newsvendor.charts.labels import day, number
from dro_newsvendor.report.records import Content, ItemContent
from dro_newsvendor.report.verdict import promises
from dro_newsvendor.report.wording import amount, dates, listed, percent, quantity, rounded, rule_name

Line = dict[str, Any]


def words(item: ItemContent, content: Content) -> dict[str, Any]:
    """Return the texts of the item's card. `remarks` explain the steps of its first order's arithmetic."""
    line = item.line
    remarks = {} if pd.isna(line["demand_to_cover"]) else _remarks(item, content)
    return {
        "remarks": {step: text for step, text in remarks.items() if text},
        "tested": _tested(line, content),
    }


def _remarks(item: ItemContent, content: Content) -> dict[str, str]:
    line, unit = item.line, content.calendar.unit
    effects = [f"{'+' * (units > 0)}{rounded(units)} for {name}" for name, units in item.effects.items()]
    has_more = item.opening - line["stock_counted"] > 0.01 * abs(item.opening)
    pack = line.get("pack_size", math.nan)
    is_minimum = line["rounding"] > 0 and line["order"] == line["minimum_order"]
    return {
        "expected": dates(line["first"], line["last"], unit)
        + (f", including {listed(effects)}" if effects else ""),
        "short_before": f"the stock may not last until {day(line['arrival'], year=False, unit=unit)}"
        * (line["short_before"] > 0),
        "safety_stock": "for its stores' joint demand"
        if line["is_warehouse"]
        else _safety(line, content.period_name),
        "stock_counted": f"of {number(item.opening)}; the rest will be gone or out of date" * has_more,
        "rounding": "to the minimum order"
        if is_minimum
        else f"to packs of {quantity(pack)}" * (1 != pack > 0),
        "adjustment": _adjustment(line),
    }


def _safety(line: Line, period: str) -> str:
    """Say why the order aims above or below the expected sales."""
    life = f"{number(line['shelf_life'])} {period}{'s' * (line['shelf_life'] != 1)}"
    perishes = line["carries_over"] and math.isfinite(line["shelf_life"])
    keeps = f"; a delivery keeps for {life}" * perishes
    if not math.isnan(line["fill_rate"]):
        return f"to serve {percent(line['fill_rate'])} of demand{keeps}"
    if not math.isnan(line["overall_fill_rate"]):
        return f"its part in serving {percent(line['overall_fill_rate'])} of the demand for all items{keeps}"
    if not math.isnan(line["service_level"]):
        return f"to have enough {percent(line['service_level'])} of the time{keeps}"
    short, lost = line["underage"], f"owing a unit for a {period}" if line["backorders"] else "a lost sale"
    over, left = line["overage"], "a unit left over"
    if line["leftover_cost"] > 0:
        over = line["leftover_cost"]
    elif perishes and line["shelf_life"] > line["cover"]:
        if line["in_money"]:
            return (
                f"{lost} costs {amount(short)}, and a unit is thrown away ({amount(over)}) only after {life}"
            )
        return f"{lost} is weighed against waste, and a unit is thrown away only after {life}"
    elif (line["carries_over"] or line["is_level"]) and not perishes and line["holding_cost"] > 0:
        over, left = line["holding_cost"], f"keeping a unit for a {period}"
    if line["in_money"]:
        return f"{lost} costs {amount(short)}, and {left} {amount(over)}{keeps}"
    return f"{lost} counts {number(short / over)} times as much as {left}{keeps}" if over > 0 else keeps[2:]


def _adjustment(line: Line) -> str:
    if line["order"] != line["alone"] and not math.isnan(line["alone"]):
        by_budget = "budget" in line["note"] and line["order"] < line["alone"]
        return "for the budget" if by_budget else "for the supplier's terms"
    if line["fixed_cost"] > 0 and line["order"] > 0:
        return f"to order less often, at {amount(line['fixed_cost'])} an order"
    if line["order"] == 0 and not math.isnan(point := line.get("reorder_point", math.nan)):
        return f"no order is due until the stock and open orders fall to {rounded(point)}"
    if line["adjustment"] > 0 and "bring forward" in line["note"]:
        return "to last until an open order comes"
    return "see the note" * bool(line["note"])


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
        gap = f"{rounded(abs(saving))} {'less' if saving > 0 else 'more'} than" if saving else "as much as"
        said.append(f"lost {gap} {rule_name(row['rival'])} to shortages and leftovers{doubt * bool(saving)}")
    return f"On past sales, this plan {listed(said)}. {chosen}"
