"""Give each field its column, and stop over a column that is left but looks like one."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import unit_of
from dro_newsvendor.sales.options import NONE, listing
from dro_newsvendor.sales.table import NO_VALUE, Column, Table
from dro_newsvendor.sales.vocabulary import fold
from dro_newsvendor.tables import cells
from dro_newsvendor.tables.durations import time_unit
from dro_newsvendor.tables.fields import DATED, WORDED, Field, is_aside
from dro_newsvendor.tables.reading import Reading, about, says

SECOND_CHOICES = frozenset({"pack", "packs", "last", "average", "minimum", "requested", "original"})
_PRICE_UNIT = re.compile(
    r"(price|cost|prix|precio|prijs)?(unit|uom|per|qty|quantity|base)(?<!^unit)(?<!^uom)(?<!^qty)(?<!^quantity)"
)


def take_stated(reading: Reading) -> None:
    """Give the fields the columns that the caller names, as far as this table has them."""
    for name, headers in reading.request.columns.items():
        columns = [column for header in headers for column in stated_columns(reading.table, header)]
        if name == "ignore":
            reading.uses |= {column.name: "left out, as stated" for column in columns}
        elif columns and name in reading.fields:
            reading.take(name, *columns)


def stated_columns(table: Table, text: str) -> list[Column]:
    """Return the columns that HEADER, A+B or FILE:HEADER names, or none if the table lacks one of them."""
    text = text.removeprefix(f"{table.name}:")
    columns = (
        [table.find(text)] if table.find(text) else [table.find(part.strip()) for part in text.split("+")]
    )
    return list(filter(None, columns)) if all(columns) and text != NONE else []


def check_stated(tables: list[Table], columns: dict[str, list[str]]) -> None:
    """Refuse a stated header that none of the tables has."""
    for name, header in ((name, header) for name, headers in columns.items() for header in headers):
        is_word = header == NONE or name == "ignore" or (name.endswith("_unit") and time_unit(header))
        if tables and not is_word and not any(stated_columns(table, header) for table in tables):
            tables[0].named(header)


def match(reading: Reading, names: Collection[str], but: Collection[Column | None] = ()) -> None:
    """Give these fields their columns: the best fit of header and cells first."""
    fields = [field for name, field in reading.fields.items() if name in names and reading.lacks(name)]
    fitting = []
    for column in (column for column in reading.free() if column not in but):
        own = [
            field for field in fields if field.name == column.name and _is_as_named(column, field, reading)
        ]
        ranks = (((-2, 0) if own else _rank(column, field, reading), field) for field in own or fields)
        fitting += [(rank, fields.index(field), field, column) for rank, field in ranks if rank]
    best: dict[str, tuple[int, int]] = {}
    for rank, _, field, column in sorted(fitting, key=lambda fit: fit[:2]):
        if column.name in reading.uses:
            continue
        taken = reading.columns.get(field.name, [])
        is_total = any(c.name == field.name or about(c, "total") for c in (*taken, column))
        is_copy = taken and np.array_equal(cells.texts(column), cells.texts(taken[0]))
        if is_copy and not about(column, "incoming"):
            reading.uses[column.name] = f"left out: it repeats {taken[0].name!r}"
        elif not taken or (field.several == "add" and not is_total):
            best.setdefault(field.name, rank)
            reading.take(field.name, *taken, column)
        elif rank == best[field.name] and not field.several and field.kind not in WORDED:
            reading.ask([column], f"fits as well as {taken[0].name!r}", field.name)


def _is_as_named(column: Column, field: Field, reading: Reading) -> bool:
    """A field's own name wins. But a "date" yields to a "due date", and "ordered" may be a quantity."""
    if field.kind not in DATED:
        return True
    is_numbered = isinstance(reading.request.start, int | np.integer)
    has_rival = any(c is not column and about(c, "date due expected arrival") for c in reading.table.columns)
    return not has_rival if field.name == "date" else is_numbered and "quantity" in reading.table.headers


def require(reading: Reading, *names: str) -> None:
    """Refuse a table that lacks one of these fields, and name a column that could be it."""
    for name in (name for name in names if name not in reading):
        wanted, table = reading.fields[name], reading.table
        likely = [c.name for c in reading.free() if cells.fits(c, wanted, table) and not is_aside(says(c))]
        likely = likely or [c.name for c in table.columns if wanted.kind in DATED and cells.has_dates(c)]
        options = " or ".join(reading.request.column(**{name: header}) for header in likely[:3] or ["HEADER"])
        raise InputError(
            f"There is no column {name!r} among {listing(table.headers)} in {table.name}. "
            f"Add one, or use {options}."
        )


def _rank(column: Column, field: Field, reading: Reading) -> tuple[int, int] | None:
    if field.name == "price_unit" and _PRICE_UNIT.fullmatch(fold(column.name)) and "/" not in column.name:
        has_cost = any(c is not column and says(c).has("cost", "price") for c in reading.table.columns)
        # "Price unit" and "Cost per" may also be the money itself, which seldom is a round number.
        is_round = cells.holds(column, re.compile(r"10*([.,]0+)?( \D+)?").fullmatch, 0)
        is_count = is_round or not re.search("(price|cost|prix|precio|prijs)(unit|per)", fold(column.name))
        return (-2, 0) if has_cost and is_count and cells.fits(column, field, reading.table) else None
    rank = field.rank(column.name, says(column))
    if rank is None or column.blank.all():
        return rank if rank and rank[0] < 0 else None
    if (
        not cells.fits(column, field, reading.table, isinstance(reading.request.start, pd.Timestamp))
        and NO_VALUE not in column.sample
    ):
        return None
    concepts = says(column).concepts
    second_choices = concepts & SECOND_CHOICES
    if field.name == "pack_size":  # The content of a unit yields to a count of units.
        second_choices = frozenset(
            {"content"} if cells.holds(column, lambda cell: unit_of(cell) in cells.CONTENTS) else ()
        )
    return rank[0] + 10 * len(second_choices) + 50 * (concepts == {"date"} or is_stock_flag(column)), rank[1]


def is_stock_flag(column: Column) -> bool:
    """Zeros and ones under "In stock" only say whether there is any."""
    return says(column).concepts in ({"stock"}, {"available"}) and cells.is_flag(column)
