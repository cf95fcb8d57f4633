"""Read a field's columns as its values, each in the unit that its header or its cells name."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import read_numbers
from dro_newsvendor.sales.table import NO_VALUE, Column, joined
from dro_newsvendor.sales.vocabulary import fold
from dro_newsvendor.tables.cells import (
    CONTENTS,
    Cells,
    count_in_pack,
    holds,
    in_days,
    is_in_packs,
    read_cells,
    texts,
)
from dro_newsvendor.tables.durations import time_unit
from dro_newsvendor.tables.fields import DATED, TIMED, WORDED, Field
from dro_newsvendor.tables.reading import PER_MANY, Reading, about


def read_field(reading: Reading, name: str, wanted: Field | None = None) -> None:
    """Give a field its values. Several columns add up. What else the cells say is kept as "<name> unit"."""
    wanted, columns = wanted or reading.fields.get(name) or Field(name=name), reading.columns[name]
    if wanted.kind in WORDED:
        columns = [joined(columns[0].name, columns, " / ")]
    first, *others = parts = [_read_column(reading, column, wanted) for column in columns]
    if others and wanted.kind in TIMED and len({unit for one in parts for unit in one.beside["unit"]}) > 1:
        parts = [Cells(in_days(part.values, part.beside["unit"])) for part in parts]
        first.beside = {"unit": np.full(len(reading), "day", object)}
    reading[name] = first.values
    if others and name == "discount":  # Each comes off what the one before has left.
        reading[name] = 1 - np.nanprod([1 - part.values for part in parts], axis=0)
    elif others and wanted.kind in DATED:  # The first of several expiries holds, and the last of other dates.
        frame = pd.DataFrame(dict(enumerate(part.values for part in parts))).dropna(axis=1, how="all")
        reading[name] = frame.min(axis=1) if wanted.kind == "last_date" else frame.max(axis=1)
    elif others:
        frame = pd.DataFrame([part.values for part in parts])
        is_flag = wanted.kind in ("flag", "mark")
        reading[name] = (
            frame.sum(min_count=1) if not is_flag else frame.min() if name == "active" else frame.max()
        )
    reading.values |= {f"{name} {ending}": array for ending, array in first.beside.items()}


def _read_column(reading: Reading, column: Column, wanted: Field) -> Cells:
    if column.values.dtype == object and NO_VALUE in column.values:
        raise reading.table.bad_cell(column, column.where(NO_VALUE.__eq__), "", "")
    many: Any = 1
    if wanted.name in ("cost", "price"):
        many = _per_many(column.name)
        if column.values.dtype == object and any(map(PER_MANY.search, column.values)):
            many = many * np.array([_per_many(cell) for cell in column.values])[column.codes]
            column = column.map(lambda cell: PER_MANY.sub("", cell).strip())
    cells = read_cells(reading.table, column, wanted, reading.request)
    for rows, fault, cure in cells.faults:
        reading.refuse(rows, column, fault, cure, grave=wanted.kind not in ("date", "last_date"))
    if wanted.kind in TIMED:
        cells.beside["unit"] = _time_units(reading, column, wanted.name, cells.beside["unit"])
    if wanted.name in ("cost", "price"):
        cells.values = cells.values / many
    if wanted.name == "pack_size" and (
        units := _beside(reading, column, lambda cell: fold(cell) in CONTENTS)
    ):
        cells.beside["measure"] = texts(units.map(lambda cell: fold(cell) * (fold(cell) in CONTENTS)))
        if units is reading.column("unit") and not reading.is_stated("pack_size"):
            reading.ask([column], f"may be the content of a unit, in {units.cell(0)}", "pack_size")
        reading.uses.setdefault(units.name, "the unit of pack_size")
    if wanted.name == "pack_size" and "measure" in cells.beside:
        measures = cells.beside["measure"]  # A "pack" of 750 ml is one unit, unless stock is kept in ml.
        contents = (measures != "") & (measures != texts(reading.column("unit").map(fold)))
        cells.values = np.where(contents, np.nan, cells.values)
        reading.remark_on(contents, f"{column.name!r} is the content of a unit, and no pack size")
    if "packs" in wanted.also:
        in_packs = np.full(len(reading), about(column, "pack packs"))
        if column.values.dtype == object and wanted.name != "cost":
            in_packs |= column.where(is_in_packs)
        sizes = np.where(converted := in_packs & (reading.pack > 0), reading.pack, 1)
        cells.values = cells.values / sizes if wanted.name == "cost" else cells.values * sizes
        cells.beside |= {"converted": converted, "packs": in_packs & ~converted}
        reading.remarks += [f"{column.name!r} is read as stated by the pack."] * bool(converted.any())
    return cells


def _time_units(reading: Reading, column: Column, name: str, own: np.ndarray) -> np.ndarray:
    """Return the units that the caller states, that a column beside this one has, or else its `own`."""
    stated = reading.request.columns.get(f"{name}_unit", [])
    headers = (*stated, f"{name}_unit", f"{column.name} unit", f"{column.name} uom")
    beside = next(filter(None, map(reading.table.find, headers)), None)
    if beside := beside or (None if stated else _beside(reading, column, _is_time_unit)):
        reading.uses[beside.name] = f"the unit of {name}"
    units = texts(beside.map(time_unit)) if beside else time_unit("".join(stated))
    return np.where(units != "", units, own).astype(object)


def _per_many(text: str) -> int:
    """Return how many units an amount of money is for. A sum in cents is as one for a hundred units."""
    found = PER_MANY.search(text)
    return int(count_in_pack(found[1] or "100")) or 1 if found else 1


def _is_time_unit(cell: str) -> bool:
    return cell.replace(" ", "").isalpha() and len(cell) > 1 and bool(time_unit(cell))


def _beside(reading: Reading, column: Column, is_unit: Callable[[str], bool]) -> Column | None:
    """Return the next column, if it has units and is no other field."""
    later = [after for before, after in pairwise(reading.table.columns) if before.name == column.name]
    return next(
        (c for c in later if reading.uses.get(c.name, "unit") == "unit" and holds(c, is_unit, 0.49)), None
    )


def numbers_in(reading: Reading, column: Column) -> np.ndarray:
    """Return the numbers in a column that is no field, with zeros for other cells."""
    return np.nan_to_num(read_numbers(reading.table, column, reading.request.options.decimal, guess=True))


def dates_in(reading: Reading, column: Column) -> np.ndarray:
    """Return the dates in a column that is no field. Any order of day and month will do for a look."""
    request = reading.request
    for order in (request.options.date_order, "dmy"):
        with contextlib.suppress(InputError):
            request = replace(request, options=replace(request.options, date_order=order))
            return read_cells(reading.table, column, Field(name=column.name, kind="date"), request).values
    return np.full(len(reading), np.nan)
