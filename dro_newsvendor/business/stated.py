"""The terms that a call or an item table states, as numbers by field."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.labels import as_floats
from dro_newsvendor.business.options import Options, is_by_item
from dro_newsvendor.business.schedule import UNIT_DAYS
from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.terms import AMOUNTS, COSTS, TARGETS
from dro_newsvendor.panel.periods import count_of
from dro_newsvendor.sales.calendar import day_numbers
from dro_newsvendor.sales.keys import BETWEEN
from dro_newsvendor.tables import parse_duration, parse_weekdays

DURATIONS = ("lead_time", "cover", "shelf_life")
#: These fields have a unit, which stands beside them as its position in `UNITS`.
TIMED = (*DURATIONS, "holding_cost")
UNITS = ("", *UNIT_DAYS)
CALENDAR = ("order_days", "delivery_days", "shut_from", "shut_until")
FIELDS = (
    *(*COSTS, *TARGETS, *AMOUNTS, *CALENDAR, *(f"{name}_unit" for name in TIMED)),
    *("cover", "shelf_life", "maximum_stock", "maximum_order", "lead_time_max", "group", "backorders"),
    "in_weeks",  # whether the item table counts the lead time in weeks or a longer unit
)
_PERCENTAGE = re.compile(r"\s*(\d+(?:[.,]\d+)?)\s*%\s*(?:(?:a |per |/)\s*(year|month|week|day)\s*)?")


def stated_in_call(options: Options) -> dict[str, Any]:
    """Return the call's terms, each a number or a Series by the item's label."""
    given = {name: options.named[name] for name in FIELDS if name in options.named}
    for name in given.keys() & DURATIONS:
        given[name], given[f"{name}_unit"], most = _duration(name, given[name])
        if not np.isnan(most).all():
            if name != "lead_time":
                raise InputError(f"{name} is a range, which only a lead time can be. Give one time.")
            given["lead_time_max"] = most
    if "order_days" in given:
        given["order_days"] = _weekday_bits(parse_weekdays(given["order_days"]))
    if is_by_item(holding := given.get("holding_cost")):
        holding = pd.Series(holding)
        if (rates := holding.map(_yearly_rate)).notna().any():
            given |= {"holding_rate": rates, "holding_cost": holding.mask(rates.notna())}
    elif not np.isnan(rate := _yearly_rate(holding)):
        given["holding_rate"], _ = rate, given.pop("holding_cost")
    return {name: _numbers(name, value) for name, value in given.items()}


def stated_in_table(items: pd.DataFrame, *, dated: bool) -> dict[str, np.ndarray]:
    """Return the item table's terms by row. Numbered periods have no length, so any time then counts them."""
    columns = {name: items[name] for name in FIELDS if name in items}
    for name in (name for name in TIMED if name in items):
        units = columns.get(f"{name}_unit", pd.Series("", items.index)).fillna("")
        columns[f"{name}_unit"] = (units.map(UNITS.index).astype(float) * dated).where(items[name].notna())
    if "lead_time_unit" in items:
        columns["in_weeks"] = items["lead_time_unit"].map(UNIT_DAYS) >= UNIT_DAYS["week"]
    for name in columns.keys() & CALENDAR[:2]:
        bits = {days: _weekday_bits(parse_weekdays(days)) for days in items[name].dropna().unique() if days}
        columns[name] = items[name].map(bits)
    for name in columns.keys() & CALENDAR[2:]:
        columns[name] = pd.Series(day_numbers(pd.Index(items[name])), items.index).where(
            items[name].notna() & dated
        )
    if "group" in items:
        columns["group"] = pd.Series(pd.factorize(items["group"])[0] + 1)
    if "conversion_factor" in items:
        columns["pack_size"] = whole_purchase_units(items)
    if "discontinued" in items:
        limit = items.get("maximum_stock", pd.Series(np.nan, items.index))
        columns["maximum_stock"] = limit.mask(items["discontinued"] == 1, 0)
    return {name: column.to_numpy(float) for name, column in columns.items()}


def whole_purchase_units(rows: pd.DataFrame) -> pd.Series:
    """Return the pack size: the stated one if it is a whole number of purchase units, else their product."""
    pack, factor = (column for _, column in rows.reindex(columns=["pack_size", "conversion_factor"]).items())
    factor = factor.where(factor > 0)
    is_multiple = ((pack / factor).round(9) % 1 == 0) & (pack > 0)
    return pack.where(factor.isna() | is_multiple, factor * pack.where(pack > 0, 1))


def _weekday_bits(days: Iterable[int]) -> int:
    return sum(1 << day for day in set(days))


def _yearly_rate(value: Any) -> float:
    """Return "25%" as 0.25 and "2% a month" as 0.24, and NaN for anything that is no percentage."""
    match = _PERCENTAGE.fullmatch(value) if isinstance(value, str) else None
    if not match:
        return np.nan
    return float(match[1].replace(",", ".")) / 100 * UNIT_DAYS["year"] / UNIT_DAYS[match[2] or "year"]


def _duration(name: str, value: Any) -> tuple[Any, Any, Any]:
    """Return a duration's amount, the number of its unit and its high end. Values by item give Series."""
    if is_by_item(value):
        stated = pd.Series(value).dropna().map(lambda one: parse_duration(one, name))
        return stated.str[0].astype(float), stated.str[1].map(UNITS.index), stated.str[2].astype(float)
    amount, unit, most = parse_duration(value, name)
    least = 0 if name == "lead_time" else 1
    if not unit:
        return count_of(name, amount if isinstance(value, str) else value, least), 0, most
    if amount <= 0 < least:
        raise InputError(f"{name} is {value!r}. Give a time above zero.")
    return amount, UNITS.index(unit), most


def _numbers(name: str, value: Any) -> Any:
    if not is_by_item(value):
        if (number := as_floats(name, value)).ndim:
            raise InputError(
                f"{name} has {number.size} values with no item names. Give one number, or a Series by item."
            )
        if name in AMOUNTS and not 0 <= number < np.inf:
            raise InputError(f"{name} is {number:g}. Give a finite number, zero or more.")
        return float(number)
    value = pd.Series(value)
    labels = pd.Index(
        [BETWEEN.join(map(str, key)) if isinstance(key, tuple) else str(key) for key in value.index]
    )
    if not labels.is_unique:
        raise InputError(f"{name} has two values for the item {labels[labels.duplicated()][0]!r}. Keep one.")
    return pd.Series(as_floats(name, value), labels)
