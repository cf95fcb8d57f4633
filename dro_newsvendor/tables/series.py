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
from dro_newsvendor.tables.cells import holds, is_flag, read_cells
from dro_newsvendor.tables.fields import Field
from dro_newsvendor.tables.reader import frame_of, read, require
from dro_newsvendor.tables.reading import Reading, says
from dro_newsvendor.tables.request import Request


def read_series(kind: str, source: Any, **options: Any) -> pd.DataFrame:
    """Return a table of "drivers", "adjustments" or "forecasts": any keys, `date`, and its values.

    Drivers and adjustments may have an `end`, and forecasts a `cutoff`. Their other columns keep their headers.

    >>> read_series("forecasts", pd.DataFrame({"unique_id": ["00417"], "ds": ["2026-03-16"], "AutoETS": [2.5]}))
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
    kind, date = reading.request.kind, reading.columns["date"][0]
    reading.refuse(pd.isna(reading["date"]), date, "is not a date or a period number", "Correct the cell.")
    if kind == "forecasts" and not reading.keys:
        reading["item"] = np.full(len(reading.table), SINGLE_ITEM, object)
    for column in reading.free() if kind != "adjustments" else ():
        is_label = column.meaning.is_plain and column.meaning.fits("code", "name", "store")
        if is_row_number(column) or (is_label and (reading.keys or kind == "forecasts")):
            continue
        numeric = column.values.dtype.kind == "f" or is_numeric(column)
        if numeric or kind == "drivers":
            as_field = Field(
                name=column.name,
                kind="points"
                if numeric
                else "flag"
                if is_flag(column) and not column.blank.any()
                else "text",
            )
            cells = read_cells(reading.table, column, as_field, reading.request)
            for rows, fault, cure in cells.faults:
                reading.refuse(rows, column, fault, cure)
            reading[column.name], reading.uses[column.name] = cells.values, kind.removesuffix("s")
            reading.further.append(column.name)
    for column in reading.free() if kind == "adjustments" else ():
        if reading.lacks("percent") and holds(column, lambda cell: cell.endswith("%")):
            reading.take("percent", column)
            reading.read("percent")
        elif (
            is_numeric(column)
            and not is_row_number(column)
            and not says(column).has("id", "number", "code")
            and not column.blank.all()
        ):
            reading.ask(
                column,
                f"The adjustments have an unknown column {column.name!r}. Head it 'percent', 'factor' or "
                "'units', or remove it.",
            )
        elif says(column).has("store", "category", "warehouse", "product", "sku") and not says(column).has(
            "description", "name"
        ):
            reading.ask(
                column,
                f"The adjustments have a column {column.name!r}, but the sales are not kept by it. Name the "
                "items instead, or remove it.",
            )
