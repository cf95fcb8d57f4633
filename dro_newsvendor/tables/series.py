"""Read the tables of values by date: drivers, adjustments and the user's own forecasts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import DAYS_IN
from dro_newsvendor.sales.cells.numbers import is_numeric
from dro_newsvendor.sales.cells.spellings import spelling
from dro_newsvendor.sales.cleaning.lines import WEEK_ENDING
from dro_newsvendor.sales.keys import SINGLE_ITEM
from dro_newsvendor.sales.layout.date_column import find_date
from dro_newsvendor.sales.layout.roles import is_row_number
from dro_newsvendor.sales.options import listing
from dro_newsvendor.sales.table import Column
from dro_newsvendor.tables.account import frame_of
from dro_newsvendor.tables.cells import holds, in_days, is_flag
from dro_newsvendor.tables.fields import FIELDS, Field
from dro_newsvendor.tables.matching import require
from dro_newsvendor.tables.reader import read
from dro_newsvendor.tables.reading import Reading, about, says
from dro_newsvendor.tables.request import Request
from dro_newsvendor.tables.statuses import PROMOTION, drop_ruled_out
from dro_newsvendor.tables.values import days_after, read_field

_LENGTH = FIELDS["adjustments"]["length"]
_AMOUNTS = ("percent", "factor", "units")


def read_series(kind: str, source: Any, **options: Any) -> pd.DataFrame:
    """Return a table of "drivers", "adjustments" or "forecasts": any keys, `date`, and its values.

    Drivers and adjustments may have an `end`, and forecasts a `cutoff`. Other columns keep their headers.
    The options are those of :func:`read_items`.

    >>> table = pd.DataFrame({"unique_id": ["00417"], "ds": ["2026-03-16"], "AutoETS": [2.5]})
    >>> read_series("forecasts", table)
        item       date  AutoETS
    0  00417 2026-03-16      2.5
    """
    request = Request.of(kind, **options)
    readings = read(source, request, complete=_find_date, settle=_settle)
    if kind == "forecasts" and not (
        readings and all(reading.further or "forecast" in reading for reading in readings)
    ):
        headers = listing(name for reading in readings for name in reading.table.headers)
        raise InputError(f"There is no column of numbers among the forecasts' {headers}. Add one.")
    return frame_of(readings, request, "date")


def _find_date(reading: Reading) -> None:
    if "date" not in reading.columns and "end" in reading.columns:
        reading.take("date", *reading.columns.pop("end"))
    stated = reading.columns.get("date", [])
    # The date may be in parts, such as a year and a week, or have no known header.
    rest = replace(reading.table, columns=[*stated, *reading.free()])
    is_clear = stated and says(stated[0]).has("date", "from", "until")
    if not is_clear and (date := find_date(rest, reading.options)):
        reading.take("date", date)
        reading.uses |= dict.fromkeys(date.name.split(" + "), "date")
    require(reading, "date")


def _settle(reading: Reading) -> None:
    kind = reading.request.kind
    reading.refuse(pd.isna(reading["date"]), reading.column("date"), "is not a date", "Correct the cell.")
    if kind == "forecasts" and not reading.keys:
        reading["item"] = np.full(len(reading), SINGLE_ITEM, object)
    if kind == "adjustments" and (amounts := [name for name in _AMOUNTS if name in reading]):
        is_blank = np.isnan([reading[name] for name in amounts]).all(axis=0) & (reading["fault"] == "")
        reading.refuse(
            is_blank, reading.column(amounts[0]), "has no amount", "Each adjustment needs an amount."
        )
    if kind != "forecasts":
        drop_ruled_out(reading, PROMOTION, pd.isna(reading["date"]) | (reading["fault"] != ""))
        _to_spans(reading)
    for column in (column for column in reading.free() if not is_row_number(column)):
        is_label = column.meaning.is_plain and (
            column.meaning.fits("code", "name", "store") or says(column).concepts == {"promotion", "id"}
        )
        numeric = column.values.dtype.kind == "f" or is_numeric(column)
        if kind != "forecasts" and reading.lacks("end") and _may_be_the_end(column, reading):
            reading.ask([column], f"is a later date beside {reading.header('date')!r}", "end")
        elif kind == "adjustments":
            _place_in_adjustments(column, reading, numeric)
        elif (numeric or kind == "drivers") and not (is_label and "item" in reading):
            cells = "points" if numeric else "flag" if is_flag(column) else "text"
            reading.take(column.name, column)
            read_field(reading, column.name, Field(name=column.name, kind=cells))
            reading[column.name] = reading.amounts(column.name) if cells == "flag" else reading[column.name]
            reading.uses[column.name] = kind.removesuffix("s")
            reading.further.append(column.name)
    percent = np.abs(reading.amounts("percent")) if kind == "adjustments" else np.zeros(1)
    if (
        0 < percent.max(initial=0) < 1
        and not reading.earlier
        and not holds(reading.column("percent"), _is_percentage)
    ):
        raise InputError(
            f"The percentages in {reading.header('percent')!r} of {reading.table.name} are all below 1, "
            "so they may be shares. Write them with their sign, as in 40% or 0.4%."
        )


def _is_percentage(cell: str) -> bool:
    return cell.endswith("%")


def _may_be_the_end(column: Column, reading: Reading) -> bool:
    after = days_after(reading, column, "date")
    return bool((after > 0).any()) and not (after < 0).any() and not about(column, "created updated")


def _to_spans(reading: Reading) -> None:
    """A row for a week or a month, or with a length, holds for all of the sales' periods in that time."""
    column, request = reading.column("date"), reading.request
    if reading["date"].dtype.kind != "M" or "end" in reading or not len(reading):
        return
    first, found = pd.DatetimeIndex(reading["date"]), spelling(column.cell(0))
    is_week = about(column, "week") and not about(column, "day") and first.day_of_week.nunique() == 1
    unit = "week" if is_week or WEEK_ENDING.search(column.name) else found.unit if found else "day"
    lengths = [c for c in reading.free() if _LENGTH.rank(c.name, says(c)) and is_numeric(c)]
    if lengths and about(column, "from") and request.kind == "drivers":  # Beside a plain date it is a driver.
        reading.take("length", lengths[0])
        read_field(reading, "length", _LENGTH)
    if "length" in reading:
        days = np.ceil(in_days(reading["length"], reading["length unit"]).clip(1, 1e4))
    elif unit in ("week", "month") and not DAYS_IN[unit] <= request.period_days:
        days = np.full(len(first), 7) if unit == "week" else first.days_in_month.to_numpy()
        first -= pd.Timedelta(days=6 * bool(WEEK_ENDING.search(column.name)))
        reading.remarks.append(f"Each row of {reading.table.name} holds for its whole {unit}.")
    else:
        return
    if request.kind == "adjustments" or "length" in reading:
        reading["date"], reading["end"] = first, first + pd.to_timedelta(days - 1, unit="D")
    else:  # A driver gets a row for each day, since one with an end would be a list of events.
        reading.keep(np.repeat(np.arange(len(first)), days))
        reading["date"] = first.repeat(days) + pd.to_timedelta(
            np.concatenate([*map(np.arange, days)]), unit="D"
        )


def _place_in_adjustments(column: Column, reading: Reading, numeric: bool) -> None:
    """A further amount would be lost, and a further key would make an adjustment apply too widely."""
    has_amount = any(name in reading for name in _AMOUNTS)
    if (
        has_amount
        and about(column, "price cost money discount forecast sales")
        and not about(column, "uplift")
    ):
        return
    if reading.lacks("percent") and holds(column, _is_percentage):
        reading.take("percent", column)
        read_field(reading, "percent")
    elif numeric and not about(column, "id number code") and not column.blank.all():
        reading.ask([column], "is an unknown column", *filter(reading.lacks, (*_AMOUNTS, "length")))
    elif about(column, "store category warehouse product sku") and not about(column, "description name"):
        reading.ask([column], "is no key of the sales, so it cannot choose among the items")
