"""Read the tables of values by date: drivers, adjustments and the user's own forecasts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import is_numeric
from dro_newsvendor.sales.keys import SINGLE_ITEM
from dro_newsvendor.sales.layout.date_column import find_date
from dro_newsvendor.sales.layout.roles import is_row_number
from dro_newsvendor.sales.options import listing
from dro_newsvendor.sales.table import Column
from dro_newsvendor.tables.account import frame_of
from dro_newsvendor.tables.cells import holds, is_flag
from dro_newsvendor.tables.fields import Field
from dro_newsvendor.tables.matching import require
from dro_newsvendor.tables.reader import read
from dro_newsvendor.tables.reading import Reading, about, says
from dro_newsvendor.tables.request import Request
from dro_newsvendor.tables.values import read_field


def read_series(kind: str, source: Any, **options: Any) -> pd.DataFrame:
    """Return a table of "drivers", "adjustments" or "forecasts": any keys, `date`, and its values.

    Drivers and adjustments may have an `end`, and forecasts a `cutoff`. Other columns keep their headers.

    >>> table = pd.DataFrame({"unique_id": ["00417"], "ds": ["2026-03-16"], "AutoETS": [2.5]})
    >>> read_series("forecasts", table)
        item       date  AutoETS
    0  00417 2026-03-16      2.5
    """
    request = Request.of(kind, **options)
    readings = read(source, request, complete=_find_date, settle=_settle)
    if kind == "forecasts" and not (readings and all(reading.further for reading in readings)):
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
    if not is_clear and (date := find_date(rest, reading.request.options)):
        reading.take("date", date)
        reading.uses |= dict.fromkeys(date.name.split(" + "), "date")
    require(reading, "date")


def _settle(reading: Reading) -> None:
    kind = reading.request.kind
    reading.refuse(pd.isna(reading["date"]), reading.column("date"), "is not a date", "Correct the cell.")
    if kind == "forecasts" and not reading.keys:
        reading["item"] = np.full(len(reading), SINGLE_ITEM, object)
    for column in (column for column in reading.free() if not is_row_number(column)):
        is_label = column.meaning.is_plain and column.meaning.fits("code", "name", "store")
        numeric = column.values.dtype.kind == "f" or is_numeric(column)
        if kind == "adjustments":
            _place_in_adjustments(column, reading, numeric)
        elif (numeric or kind == "drivers") and not (is_label and "item" in reading):
            cells = "points" if numeric else "flag" if is_flag(column) else "text"
            reading.take(column.name, column)
            read_field(reading, column.name, Field(name=column.name, kind=cells))
            reading[column.name] = reading.amounts(column.name) if cells == "flag" else reading[column.name]
            reading.uses[column.name] = kind.removesuffix("s")
            reading.further.append(column.name)


def _place_in_adjustments(column: Column, reading: Reading, numeric: bool) -> None:
    """A further amount would be lost, and a further key would make an adjustment apply too widely."""
    if reading.lacks("percent") and holds(column, lambda cell: cell.endswith("%")):
        reading.take("percent", column)
        read_field(reading, "percent")
    elif numeric and not about(column, "id number code") and not column.blank.all():
        reading.ask(
            [column], "is an unknown column", **dict.fromkeys(("percent", "factor", "units"), column.name)
        )
    elif about(column, "store category warehouse product sku") and not about(column, "description name"):
        reading.ask([column], "is no key of the sales, so it cannot choose among the items")
