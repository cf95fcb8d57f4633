"""Give each field its column, and stop over a column that is left but looks like one."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import number, read_numbers
from dro_newsvendor.sales.options import NONE, listing
from dro_newsvendor.sales.table import NO_VALUE, Column, Table
from dro_newsvendor.sales.vocabulary import fold, meaning
from dro_newsvendor.tables import cells
from dro_newsvendor.tables.durations import duration_parts, time_unit
from dro_newsvendor.tables.fields import DATED, TIMED, Field
from dro_newsvendor.tables.reading import Reading, says

_SECOND_CHOICES = frozenset({"pack", "packs", "last", "average", "minimum", "requested", "original"})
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


def match(reading: Reading, names: Collection[str]) -> None:
    """Give these fields their columns: the best fit of header and cells first."""
    fields = [field for name, field in reading.fields.items() if name in names and reading.lacks(name)]
    fitting = []
    for position, column in enumerate(reading.free()):
        own = [field for field in fields if field.name == column.name and field.kind not in DATED]
        for order, field in enumerate(own or fields):
            if (rank := (-2, 0) if own else _rank(column, field, reading)) is not None:
                fitting.append((rank, order, position, field, column))
    best: dict[str, tuple[int, int]] = {}
    for rank, _, _, field, column in sorted(fitting, key=lambda fit: fit[:3]):
        if column.name in reading.uses:
            continue
        taken = reading.columns.get(field.name, [])
        is_total = any(c.name == field.name or says(c).has("total") for c in (*taken, column))
        if not taken or (field.several == "add" and not is_total and not _same(column, taken[0])):
            best.setdefault(field.name, rank)
            reading.take(field.name, *taken, column)
        elif _same(column, taken[0]):
            reading.uses[column.name] = f"left out: it repeats {taken[0].name!r}"
        elif rank == best[field.name] and not field.several and field.kind not in ("text", "word"):
            first, second = (reading.request.column(**{field.name: c.name}) for c in (taken[0], column))
            reading.ask(
                column,
                f"Both {taken[0].name!r} and {column.name!r} could be the {field.name}. Choose with {first} "
                f"or {second}.",
            )


def _rank(column: Column, field: Field, reading: Reading) -> tuple[int, int] | None:
    if field.name == "price_unit" and _PRICE_UNIT.fullmatch(fold(column.name)) and "/" not in column.name:
        has_cost = any(c is not column and says(c).has("cost", "price") for c in reading.table.columns)
        return (
            (-2, 0)
            if has_cost and cells.holds(column, re.compile(r"10*([.,]0+)?( \D+)?").fullmatch, 0.8)
            else None
        )
    rank = field.rank(column.name, says(column))
    if rank is None or column.blank.all():
        return rank if rank and rank[0] < 0 else None
    if (
        not cells.fits(column, field, reading.table, isinstance(reading.request.start, pd.Timestamp))
        and NO_VALUE not in column.sample
    ):
        return None
    second_choices = says(column).concepts & _SECOND_CHOICES if field.name != "pack_size" else ()
    return rank[0] + 10 * len(second_choices), rank[1]


def _same(column: Column, other: Column) -> bool:
    return np.array_equal(cells.texts(column), cells.texts(other)) and says(column).has("incoming") == 0


def ask_about_lookalikes(reading: Reading) -> None:
    """Stop over the columns that are left, and whose header and cells are those of a field that matters."""
    for column in reading.free():
        names = [name for name in reading.fields if reading.lacks(name)]
        close = difflib.get_close_matches(column.name.lower().replace(" ", "_"), names, 1, 0.87)
        if (
            close
            and not meaning(column.name, True).is_plain
            and says(column).unknown
            and cells.holds(column, number)
        ):
            answer = reading.request.column(**{close[0]: column.name})
            reading.ask(
                column,
                f"The column {column.name!r} is unknown. Did you mean {close[0]!r}? If so, state {answer}. "
                f"If not, {reading.ignoring(column)}.",
            )
    doubted = [field for field in reading.fields.values() if field.doubt or field.several == "ask"]
    for field in sorted(doubted, key=lambda field: "quantity" in field.doubt):  # The vaguest comes last.
        taken = reading.columns.get(field.name, [])
        if (taken and not field.several) or not (taken or reading.lacks(field.name)):
            continue
        alike = [column for column in reading.free() if _is_alike(column, field, reading, bool(taken))]
        if not alike:
            continue
        headers = [column.name for column in alike]
        if taken and field.kind not in DATED and _add_up_to(alike, taken[0], reading.table):
            reading.uses |= dict.fromkeys(headers, f"left out: it is part of {taken[0].name!r}")
            continue
        adds = field.several and field.kind not in DATED and reading.request.kind in ("items", "lots")
        used = "+".join([*(column.name for column in taken), *headers]) if adds else headers[0]
        beside = f", beside {taken[0].name!r}" if taken else ""
        reading.ask(
            alike,
            f"{listing(headers)} may be the {field.name}{beside}. If so, state "
            f"{reading.request.column(**{field.name: used})}. If not, {reading.ignoring(*alike)}.",
        )


def _is_alike(column: Column, field: Field, reading: Reading, is_second: bool) -> bool:
    words = says(column)
    if is_second and words.has("level", *_SECOND_CHOICES - {"pack", "packs"}):
        return False
    if not (field.resembles(words) or (is_second and field.rank(column.name, words))):
        return False
    if field.kind in DATED:
        return cells.has_dates(column)
    is_number = cells.holds(
        column,
        lambda cell: number(cell) or cell == NO_VALUE or (field.kind in TIMED and duration_parts(cell)),
    )
    return (
        is_number
        and cells.holds(column, re.compile(f"[1-9]|{NO_VALUE}").search, 0)
        and not _is_stock_flag(column)
    )


def _is_stock_flag(column: Column) -> bool:
    """Zeros and ones under "In stock" only say whether there is any."""
    return says(column).concepts in ({"stock"}, {"available"}) and cells.is_flag(column)


def _add_up_to(parts: list[Column], whole: Column, table: Table) -> bool:
    try:
        total, *amounts = (np.nan_to_num(read_numbers(table, c, None, guess=True)) for c in (whole, *parts))
    except InputError:
        return False
    return np.allclose(total, np.sum(amounts, axis=0))
