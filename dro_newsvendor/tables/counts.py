"""Stop over the columns of numbers that are left over, and that could be an amount of goods or a time."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dro_newsvendor.sales.cells.numbers import number
from dro_newsvendor.sales.layout.roles import is_row_number
from dro_newsvendor.sales.table import NO_VALUE, Column
from dro_newsvendor.tables.cells import BOUND, has_dates, holds, is_flag
from dro_newsvendor.tables.durations import duration_parts
from dro_newsvendor.tables.fields import DATED, TIMED, Field, is_aside
from dro_newsvendor.tables.matching import SECOND_CHOICES, is_stock_flag
from dro_newsvendor.tables.reading import Reading, about, says
from dro_newsvendor.tables.values import numbers_in

_YEAR = re.compile(r"\b20[1-4]\d\b")
_NO_COUNT = re.compile(r"(19|20)\d\d|0\d+|\d{6,}|.*[%$€£].*")  # a year, a code, a share or money
_LABELS = "variant name description type status date time rank lot po version currency created updated"
Meanings = Iterator[tuple[str, list[Column]]]
_VAGUE = ({"money"}, {"total"}, {"level"}, {"count"}, {"stock"})
_GRADES = 5
_ENOUGH_ROWS = 12  # from which the values can show that a column is no stock


def ask_about_counts(reading: Reading) -> None:
    """Ask about misspelled headers, then about those that resemble a field's, and last about unknown ones."""
    for column in (c for c in reading.free() if says(c).unknown and holds(c, number)):
        names = [name for name, field in reading.fields.items() if field.help and reading.lacks(name)]
        for close in difflib.get_close_matches(column.name.lower().replace(" ", "_"), names, 1, 0.87):
            reading.ask(
                [column], f"is unknown, and spelled nearly as {close!r}", close, *_guesses(reading, [column])
            )
    doubted = [field for field in reading.fields.values() if field.doubt or field.several == "ask"]
    for field in sorted(doubted, key=lambda field: "quantity" in field.doubt):  # The vaguest comes last.
        taken = reading.columns.get(field.name, [])
        is_wanted = field.several if taken else reading.lacks(field.name)
        if alike := [c for c in reading.free() if is_wanted and _is_alike(c, field, reading)]:
            _ask(reading, alike, field)
    if unknown := [column for column in reading.free() if _could_count(column, reading)]:
        _ask(reading, unknown, None)


def _ask(reading: Reading, columns: list[Column], field: Field | None) -> None:
    main = field or reading.fields[_main(reading)]
    taken, total = reading.column(main.name), np.sum([numbers_in(reading, c) for c in columns], axis=0)
    if main.kind not in DATED and total.any() and np.allclose(total, numbers_in(reading, taken)):
        reading.uses |= {column.name: f"left out: it is part of {taken.name!r}" for column in columns}
    elif field is None:
        reading.ask(columns, "may count goods or days", *_guesses(reading, columns))
    else:
        evidence = f"may be the {field.name}" + f", beside {taken.name!r}" * bool(taken.name)
        others = _guesses(reading, columns) if field.guess == "stock" else ()
        reading.ask(columns, evidence, *_meanings(reading, field, columns), *others)


def _meanings(reading: Reading, field: Field, columns: list[Column]) -> Meanings:
    """Yield the ways in which columns may be a field: added to its own, or one in their place."""
    if adds := field.adds and not any(about(column, "total") for column in columns):
        yield field.name, [*reading.columns.get(field.name, ()), *columns]
    if not adds or field.name == _main(reading) or field.name not in reading:
        yield field.name, columns[:1]


def _guesses(reading: Reading, columns: list[Column]) -> Meanings:
    """Yield the fields that a column of counts may be in this table. Of several, only stock is their sum."""
    has_stock = "on_hand" in reading or "available" in reading or reading.request.kind != "items"
    is_time = reading.request.kind == "items" and any(_is_time(column, reading) for column in columns)
    kinds = ["stock"] * (not is_time) + ["offers"] * (is_time or not has_stock or "supplier" in reading)
    kinds += ["times"] * is_time + ["prices"] * ("price" in reading or not has_stock)
    fields = [field for kind in kinds for field in reading.fields.values() if field.guess == kind]
    for field in sorted(fields, key=lambda field: field.name != "received_quantity"):
        is_open = (
            field.several or field.adds or reading.lacks(field.name) or field.resembles(says(columns[0]))
        )
        if is_open and (field.kind in TIMED or not is_time):
            is_sum = field.name in ("on_hand", "received_quantity")
            yield from _meanings(reading, field, columns if is_sum else columns[:1])


def _is_time(column: Column, reading: Reading) -> bool:
    """Say whether a column has times such as "2 weeks", or counts under a header such as "Waiting time"."""
    said = says(column).concepts
    if (
        said
        and said <= {"day", "week", "time", "until", "order"}
        and re.search(r"(?i)days|weeks|time", column.name)
    ):
        return is_count(column, reading)
    has_unit = holds(
        column, lambda cell: re.search(r"[^\W\d]{2}", cell) and (parts := duration_parts(cell)) and parts[2]
    )
    return has_unit and not is_aside(says(column))


def _is_alike(column: Column, field: Field, reading: Reading) -> bool:
    words, is_second = says(column), field.name in reading.columns
    if is_second and (_is_of_the_past(column) or words.concepts == {"order"}):
        return False
    if is_second and "date" in reading.fields and words.concepts == {"packs"}:  # The same goods, in packs.
        return False
    if field.name in ("on_hand", "available") and (words.has("supplier") or _is_settled(reading)):
        return False
    is_named = field.rank(column.name, words) and not column.blank.all()
    if is_named and not is_second and field.kind in (*TIMED, *DATED):
        return not is_flag(column)  # It has the field's header, and cells that could not be read as such.
    if not (field.resembles(words, not is_second and is_count(column, reading)) or (is_second and is_named)):
        return False
    if field.kind in DATED:
        return has_dates(column)
    spelled = duration_parts if field.kind in TIMED else BOUND.fullmatch
    is_number = holds(column, lambda cell: number(cell) or cell == NO_VALUE or spelled(cell))
    return (
        is_number and holds(column, re.compile(f"[1-9]|{NO_VALUE}").search, 0) and not is_stock_flag(column)
    )


def _is_of_the_past(column: Column) -> bool:
    return bool(_YEAR.search(column.name)) or says(column).has("level", *SECOND_CHOICES - {"pack", "packs"})


def _is_settled(reading: Reading) -> bool:
    """Say whether the table states the stock that is free, so that its other parts change nothing."""
    has_free = "on_hand" in reading.columns and not {"available", "projected"}.isdisjoint(reading.columns)
    return has_free or about(reading.column("on_hand"), "unheld")


def is_count(column: Column, reading: Reading) -> bool:
    """Say whether the cells could count goods: they are no years, codes, flags, grades or finer measures."""
    if NO_VALUE in column.sample:
        return True
    if not holds(column, number, 0.49) or holds(column, _NO_COUNT.fullmatch, 0.9) or is_row_number(column):
        return False
    amounts, known = (numbers_in(reading, c) for c in (column, reading.column(_main(reading))))
    is_grade = amounts.min() == 1 or (amounts.all() and not says(column).concepts)
    return not ((amounts % 1).any() and not (known % 1).any()) and amounts.max() > (
        _GRADES if is_grade else 1
    )


def _main(reading: Reading) -> str:
    return "on_hand" if "on_hand" in reading.fields else "quantity"


def _could_count(column: Column, reading: Reading) -> bool:
    """Say whether a column whose header names no field could still change an order."""
    kind, said = reading.request.kind, says(column)
    if kind not in _TESTS or not (said.unknown or said.concepts - {"product"}) or len(column.name) < 2:
        return False
    if kind == "items" and reading.lacks("lead_time") and _is_time(column, reading):
        return True
    if kind == "items" and "on_hand" not in reading and said.concepts - {"last", "opening"} in _VAGUE:
        return is_count(column, reading)
    if (
        kind == "items"
        and reading.columns.keys() <= {"description"}
        and not about(column, "id code barcode other")
    ):
        return is_count(column, reading)  # Otherwise the table says nothing.
    if about(column, _LABELS) and not said.concepts >= {"quantity", "until", "date"}:
        return False
    if about(column, "bin") and not re.search(r"\d", column.name):  # It numbers a shelf, unlike "WH 2".
        return False
    # Beside what was sold, "Waste" is another figure of the past. Alone it may be part of the stock.
    has_flows = any(about(other, "sold opening movement") for other in reading.table.columns)
    is_loss = said.concepts - {"quantity", "stock"} in ({"loss"}, {"waste"}, {"returned"}) and not has_flows
    is_loss |= about(column, "movement") and _main(reading) not in reading
    if (is_aside(said) and not is_loss) or (said.concepts and _is_of_the_past(column)):
        return False
    return is_count(column, reading) and _TESTS[kind](column, reading)


def _could_be_stock(column: Column, reading: Reading) -> bool:
    if about(column, "supplier factor") or (_is_settled(reading) and "supplier" not in reading):
        return False
    if _main(reading) not in reading:  # Whoever writes the fields' own names would have written on_hand.
        return not reading.columns or any(reading.header(name) != name for name in reading.columns)
    amounts, stock = (pd.Series(numbers_in(reading, c)) for c in (column, reading.column(_main(reading))))
    # Unlike a property of the item, a part of the stock is nil for some items, or else goes with the rest.
    is_property = len(reading) >= _ENOUGH_ROWS and amounts.all() and not says(column).concepts
    return not is_property or (amounts.rank() - stock.rank()).abs().mean() < len(reading) / 5


def _could_be_of_a_line(column: Column, reading: Reading) -> bool:
    excess = numbers_in(reading, column) - numbers_in(reading, reading.column("quantity"))
    is_larger = about(column, "quantity") and (excess >= 0).all()
    if about(column, "stock available reserved store warehouse"):  # It may be the quantity in units of stock.
        return is_larger and excess.any() and "purchase_unit" in reading.values
    if says(column).concepts == {"packs"}:
        return False
    is_vague = says(reading.column("quantity")).concepts == {"order"}  # It may be the number of the order.
    is_part = "outstanding" not in reading and (excess <= 0).all()
    return excess.any() and (is_larger or is_part or is_vague or about(column, "revised"))


def _could_be_a_yield(column: Column, reading: Reading) -> bool:
    return "yield" not in reading and not reading.varies(column) and not about(column, "stock lead")


_TESTS = {
    "items": _could_be_stock,
    "lots": _could_be_stock,
    "open_orders": _could_be_of_a_line,
    "booked": _could_be_of_a_line,
    "recipes": _could_be_a_yield,
}
