"""The item table: costs, packs and stock."""

from __future__ import annotations

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import check_numbers, is_numeric, read_numbers, unit_of
from dro_newsvendor.sales.files.sources import load
from dro_newsvendor.sales.keys import (
    BETWEEN,
    checked_codes,
    code_or_name,
    item_label,
    renamed,
    splits,
)
from dro_newsvendor.sales.layout.item_column import find_labels
from dro_newsvendor.sales.options import ReadOptions, listing, nearest
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import fold, known, meaning

ITEM_FIELDS = (
    "price",
    "cost",
    "salvage",
    "goodwill",
    "underage",
    "overage",
    "critical_ratio",
    "pack_size",
    "minimum_order",
    "on_hand",
    "on_order",
    "lead_time",
    "cover",
    "usage",
)
_SIGNED = ("salvage", "on_hand")  # disposal can cost money, and stock can be owed
_DASHES = ("-", "\u2013", "\u2014")
_DURATIONS = ("lead_time", "cover")


def read_items(
    source: Any,
    *,
    keys: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    unit: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return an item table, indexed by `item`, with a float column for each field that it has.

    The fields are price, cost, salvage, goodwill, underage, overage, critical_ratio, pack_size,
    minimum_order, on_hand, on_order, lead_time, cover and usage, under these names or their usual
    translations. A blank is NaN. ``attrs["unused"]`` lists the columns that were not understood.

    Parameters
    ----------
    keys
        The history's key columns. Those that the table has are kept as text columns, and joined in the index.
    columns
        The header of any field that is not recognised, as in ``{"price": "List"}``.
    unit
        The history's unit, such as "day". A lead time or cover stated in another unit is refused.
    **options
        ``decimal``, ``separator``, ``encoding``, ``sheet`` and ``header_row``, as for :func:`read_sales`.

    Examples
    --------
    >>> import io
    >>> read_items(io.StringIO("Artikelnummer;VK-Preis;EK-Preis\\n00417;4,20 €;1,50 €"))
           price  cost
    item
    00417    4.2   1.5
    """
    settings = ReadOptions.from_keywords({**options, "keys": keys})
    for field in (columns or {}).keys() - ITEM_FIELDS:
        raise InputError(f"An item table has no field {field!r}. {nearest(field, list(ITEM_FIELDS))}")
    tables = load(_with_labels(source), settings)
    table = only_table([t for t in tables if any(map(t.ranked, ITEM_FIELDS))] or tables)
    fields = _fields(table, columns or {})
    labels = key_columns(table, settings.keys, list(fields.values()))
    if not labels:
        raise InputError(f"There is no item column in {table.name}. Add one, headed 'item'.")
    values = {field: _field_values(table, field, column, settings, unit) for field, column in fields.items()}
    label = item_label(labels, len(table))
    rows = _item_rows(table, label, list(fields.values()), values)
    for field, column in fields.items():
        _check_field(table, field, column, values[field], rows)
    several = len(labels) > 1 or len(settings.keys or ()) > 1
    texts = {
        key.name: key.values[key.codes[rows]].tolist() for key in labels if several and key.name != "item"
    }
    index = pd.Index(label.values[label.codes[rows]].tolist(), name="item")
    items = pd.DataFrame(texts | {field: numbers[rows] for field, numbers in values.items()}, index=index)
    items.attrs["unused"] = [c.name for c in table.columns if c not in fields.values() and _is_unexplained(c)]
    return items


def _with_labels(source: Any) -> Any:
    """In a frame of nothing but fields, even an index of whole numbers holds the items."""
    numbered = isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.RangeIndex)
    if numbered and source.index.names == [None] and set(source.columns) <= set(ITEM_FIELDS):
        return source.rename_axis("item")
    return source


def _is_unexplained(column: Column) -> bool:
    return is_numeric(column) and not column.meaning.fits("code", "name", "store")


def only_table(tables: list[Table]) -> Table:
    if len(tables) > 1:
        raise InputError(
            f"Any of {listing(table.name for table in tables)} could be the table. "
            'Give a single file, and choose its sheet with sheet="NAME".'
        )
    return tables[0]


def _fields(table: Table, stated: Mapping[str, str]) -> dict[str, Column]:
    fields = {field: table.named(name) for field, name in stated.items()}
    fields = {field: column for field in ITEM_FIELDS if (column := table.find(field))} | fields
    # The specific fields choose first, so that "Minimum order" is not taken for what is on order.
    open_fields = [field for field in ITEM_FIELDS if field not in fields]
    for field in sorted(open_fields, key=("price", "on_order").__contains__):
        fitting = [
            c
            for c in table.ranked(field)
            if c not in fields.values() and c.meaning.is_plain and is_numeric(c)
        ]
        if len(fitting) > 1 and fitting[0].meaning.rank(field) == fitting[1].meaning.rank(field):
            raise InputError(
                f"Both {fitting[0].name!r} and {fitting[1].name!r} in {table.name} could be the {field}. "
                f"Rename the right one to {field!r}, or name it with columns= (--item-column)."
            )
        if fitting:
            fields[field] = fitting[0]
    for column in table.columns:
        close = difflib.get_close_matches(
            column.name.lower(), set(ITEM_FIELDS) - fields.keys(), n=1, cutoff=0.8
        )
        if close and column not in fields.values() and not column.meaning.is_plain and is_numeric(column):
            raise InputError(
                f"The column {column.name!r} of {table.name} is unknown. Did you mean {close[0]!r}?"
            )
    if not fields:
        raise InputError(
            f"None of the columns {listing(table.headers)} of {table.name} says anything about the items. "
            f"Name them from {', '.join(ITEM_FIELDS)}."
        )
    return {field: fields[field] for field in ITEM_FIELDS if field in fields}


def key_columns(table: Table, names: Sequence[str] | None, taken: list[Column]) -> list[Column]:
    """Return the table's key columns, under the names that the history gives them."""
    labels = find_labels(table, None, taken)
    first = [column for column in table.columns[:1] if column not in (*taken, labels.store)]
    item = labels.keys[-1] if labels.keys else next((c for c in first if not c.meaning.concepts), None)
    item = code_or_name(item, labels.name) if item and labels.name else item
    if len(labels.keys) > 1 or (item and item.name == "item" and item.mostly(lambda cell: BETWEEN in cell)):
        return [key.text for key in labels.keys]
    found: list[tuple[str, Column]] = []
    for name in names or ():
        says = meaning(name)
        column = table.find(name) or (labels.store if says.fits("store") else None)
        column = column or (item if says.fits("code", "name") else None)
        if column and all(column is not other for _, other in found):
            found.append((name, column))
    if not found:
        store = labels.store if labels.store and splits(labels.store, item) else None
        found = [(column.name, column) for column in (store, item) if column]
    everywhere = np.ones(len(table), dtype=bool)
    keys = [replace(checked_codes(table, column, everywhere), name=name) for name, column in found]
    return renamed(keys) if max(len(keys), len(names or ())) > 1 else keys


def _field_values(
    table: Table, field: str, column: Column, options: ReadOptions, unit: str | None
) -> np.ndarray:
    numbers = read_numbers(table, column, options.decimal)
    numbers[column.where(_DASHES.__contains__)] = np.nan  # here a dash is a blank, not a zero
    units = column.map(unit_of)
    if field == "critical_ratio":
        return np.where(
            units.where("%".__eq__) | ("%" in column.name) & (numbers > 1), numbers / 100, numbers
        )
    if "%" in units.values or "%" in column.name:
        raise InputError(
            f"The column {column.name!r} of {table.name} holds percentages. Give the {field} per unit."
        )
    if field in _DURATIONS and unit not in (None, "period"):
        stated = set().union(column.meaning.concepts, *(meaning(word).concepts for word in units.values))
        for other in stated & {"day", "week", "month"} - {unit}:
            raise InputError(
                f"The column {column.name!r} of {table.name} is in {other}s, but the history is in {unit}s. "
                f"Give it in {unit}s, and head it {field!r}."
            )
    return numbers


def _item_rows(
    table: Table, label: Column, columns: list[Column], values: dict[str, np.ndarray]
) -> np.ndarray:
    """Mark the rows that describe an item, and refuse an item that has two."""
    has_number = ~np.isnan(list(values.values())).all(axis=0)
    alone = sum(~column.blank for column in table.columns) == 1
    is_header = np.logical_and.reduce([column.where(column.name.__eq__) for column in columns])
    is_total = label.where(lambda cell: fold(cell) in known("total"))
    is_total |= label.blank & np.logical_or.reduce(
        [c.where(lambda v: fold(v) in known("total")) for c in table.columns]
    )
    if (nameless := label.blank & has_number & ~is_total).any():
        raise table.bad_cell(label, nameless, "is blank", "Name the item, or remove the line.")
    rows = ~label.blank & ~is_total & ~is_header & ~(alone & label.where(lambda cell: cell.count(" ") > 2))
    numbers = np.flatnonzero(rows)
    repeats = numbers[pd.Series(label.codes[rows]).duplicated().to_numpy()]
    if len(repeats):
        first = numbers[np.argmax(label.codes[rows] == label.codes[repeats[0]])]
        raise InputError(
            f"The item {label.cell(first)!r} is a duplicate: it is on {table.place(first)} and again on "
            f"{table.place(repeats[0])}. Keep one row for each item."
        )
    return rows


def _check_field(table: Table, field: str, column: Column, numbers: np.ndarray, rows: np.ndarray) -> None:
    check_numbers(table, column, numbers, rows & ~column.where(_DASHES.__contains__))
    if field == "critical_ratio" and (outside := rows & ((numbers <= 0) | (numbers >= 1))).any():
        raise table.bad_cell(column, outside, "is not between 0 and 1", "Write it as in 0.9 or 90%.")
    if field not in _SIGNED and (negative := rows & (numbers < 0)).any():
        raise table.bad_cell(column, negative, "is negative", f"Give a {field} of 0 or more.")
