"""Read an item table: the user's stock export."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.items import cells, conventions
from dro_newsvendor.inventory.items.fields import BASIC, DATES, FIELDS, FLAGS, NUMBERS, TEXTS, TIMED, UNITS
from dro_newsvendor.inventory.items.headers import FieldColumns, find_fields, nothing_known
from dro_newsvendor.inventory.items.labels import (
    described_rows,
    find_description,
    key_texts,
    matching_keys,
)
from dro_newsvendor.inventory.items.rows import check_repeats
from dro_newsvendor.sales.cells.numbers import is_numeric
from dro_newsvendor.sales.files.sources import load
from dro_newsvendor.sales.item_table import only_table
from dro_newsvendor.sales.keys import item_label
from dro_newsvendor.sales.options import ReadOptions, encoding_note, nearest
from dro_newsvendor.sales.table import Column, Table


def read_items(
    source: Any,
    *,
    keys: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    unit: str | None = None,
    sold: Collection[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return an item table, indexed by `item`, with a column for each field that it has.

    The fields are costs, targets, packs, stock, lead times, suppliers and statuses, under the names in the
    manual's page on the item table or their usual translations. A blank number is NaN. An item has several
    rows where the table has one for each lot, open order, supplier or price break.

    ``attrs["headers"]`` says which column each field came from, ``attrs["unused"]`` lists the numeric columns
    that were not understood, ``attrs["remarks"]`` says how any doubt was settled, and ``attrs["problems"]``
    says what was left out because it could not be read.

    Parameters
    ----------
    keys
        The history's key columns. Those that the table has are kept as text columns, and joined in the index.
    columns
        The header of any field that is not recognised, as in ``{"price": "List"}``. ``"none"`` leaves a
        field out, and ``"item"`` names the column of items.
    unit
        A unit such as "day". If it is given, a lead time or cover stated in another unit is refused.
    sold
        The items of the history. Of several columns of codes, the one that has most of them is the key.
    **options
        ``decimal``, ``date_order``, ``separator``, ``encoding``, ``sheet`` and ``header_row``, as for
        :func:`read_sales`.

    Examples
    --------
    >>> import io
    >>> read_items(io.StringIO("Artikelnummer;VK-Preis;EK-Preis\\n00417;4,20 €;1,50 €"))
           price  cost
    item
    00417    4.2   1.5
    """
    settings = ReadOptions.from_keywords({**options, "keys": keys})
    for name in (columns or {}).keys() - {"item", *FIELDS}:
        raise InputError(f"An item table has no field {name!r}. {nearest(name, list(FIELDS))}")
    tables = load(_with_labels(source), settings)
    tables = [table for table in tables if any(map(table.ranked, BASIC))] or tables
    table = only_table(tables, "--item-sheet")
    columns = dict(columns or {})
    if "item" in columns:
        settings, sold = replace(settings, keys=(table.named(columns.pop("item")).name,)), None
    found = find_fields(table, columns)
    labels = _labels(found, settings, sold)
    label = item_label(labels, len(table))
    numeric = [column for name, column in found.fields.items() if name in NUMBERS] + found.incoming
    rows = described_rows(table, label, numeric)
    index = pd.Index(label.values[label.codes[rows]].tolist(), name="item")
    reader = _FieldReader(found, table.take(rows), settings, columns, strict=not index.is_unique)
    if table.guessed_encoding:
        note = encoding_note(table.guessed_encoding).replace("--encoding", "--item-encoding")
        reader.remarks.append(f"In {table.name}, {note}.")
    items = conventions.in_standard_terms(reader.frame().set_axis(index), found, reader.remarks)
    _check_unit(items, found, unit)
    check_repeats(items, reader.table)
    if "price_break" in items:
        items["minimum_order"] = items.filter(["minimum_order", "price_break"]).max(axis=1)
    texts = {name: text[rows].tolist() for name, text in key_texts(labels, settings.keys).items()}
    parts = [name for name in items if name.startswith(conventions.DUE_PREFIX)]
    kept = [name for name in (*FIELDS, *UNITS, *parts) if name in items and name not in texts]
    items = pd.DataFrame(texts | {name: items[name].array for name in kept}, index=index)
    items.attrs = reader.account(source)
    return items


def _with_labels(source: Any) -> Any:
    """In a frame of nothing but fields, even an index of whole numbers holds the items."""
    numbered = isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.RangeIndex)
    if numbered and source.index.names == [None] and set(source.columns) <= {*FIELDS, *UNITS}:
        return source.rename_axis("item")
    return source


def _labels(found: FieldColumns, options: ReadOptions, sold: Collection[str] | None) -> list[Column]:
    """Return the key columns, and settle the fields that depend on which they are."""
    table = found.table
    # A warehouse, a supplier or a description may be what the history is keyed by.
    keyed = [table.find(name) for name in options.keys or ()]
    taken = [
        c
        for name, c in found.fields.items()
        if name not in ("stock_location", "description") and c not in keyed
    ]
    labels = matching_keys(table, options.keys, taken + found.incoming + found.limits, sold)
    if not labels:
        raise InputError(f"There is no item column in {table.name}. Add one, headed 'item'.")
    texts = [cells.read_text(key) for key in labels]

    def is_key(column: Column) -> bool:
        return any(np.array_equal(cells.read_text(column), text) for text in texts)

    if (
        found.lacks("stock_location")
        and table.ranked("store")
        and item_label(labels, len(table)).values.size < len(table)
    ):
        found.fields["stock_location"] = table.ranked("store")[0]
    found.fields = {name: c for name, c in found.fields.items() if name not in TEXTS or not is_key(c)}
    if found.lacks("description") and (description := find_description(table, labels, found.taken)):
        found.fields["description"] = description
    if not found.fields and not found.incoming and len(table.columns) > len(labels):
        raise nothing_known(table)
    return labels


def _check_unit(items: pd.DataFrame, found: FieldColumns, unit: str | None) -> None:
    for name in ("lead_time", "cover") if unit not in (None, "period") else ():
        for other in set(items.get(f"{name}_unit", ())) - {unit, ""}:
            raise InputError(
                f"The column {found.fields[name].name!r} of {found.table.name} is in {other}s, but the "
                f"history is in {unit}s. Give it in {unit}s, or leave out unit=."
            )


@dataclass(eq=False)
class _FieldReader:
    """Reads the fields' cells in the rows that describe items."""

    found: FieldColumns
    table: Table  # only those rows
    options: ReadOptions
    stated: Mapping[str, str]
    strict: bool  # whether the rows of an item can be told apart only by reading every field
    remarks: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def frame(self) -> pd.DataFrame:
        """Return a column for each field and each part of what is on order."""
        values: dict[str, Any] = {}
        for name, column in list(self.found.fields.items()):
            try:
                values |= self._read(name, self._rows_of(column))
            except InputError as error:
                self._leave_out(name, error, f"The column {column.name!r} is not used.")
                del self.found.fields[name]
        for position, column in enumerate(self.found.incoming):
            amounts = cells.read_amounts(self.table, "on_order", self._rows_of(column), self.options)
            values[f"incoming {position}"] = amounts
        return pd.DataFrame(values, index=pd.RangeIndex(len(self.table)))

    def account(self, source: Any) -> dict[str, Any]:
        """Return what was done. A table that is read again keeps the account of its first reading."""
        earlier = source.attrs if isinstance(source, pd.DataFrame) else {}
        headers = {name: column.name for name, column in self.found.fields.items()}
        headers |= {name: h for name, h in earlier.get("headers", {}).items() if headers.get(name) == name}
        used = [*self.found.fields.values(), *self.found.incoming]
        unused = [c.name for c in self.found.table.columns if c not in used and _is_unexplained(c)]
        return {
            "unused": unused,
            "headers": headers,
            "remarks": self.remarks,
            "problems": [*earlier.get("problems", ()), *self.problems],
        }

    def _rows_of(self, column: Column) -> Column:
        return self.table.columns[self.found.table.columns.index(column)]

    def _read(self, name: str, column: Column) -> dict[str, Any]:
        if name == "order_days":
            return {name: cells.read_weekdays(column)}
        if name in TEXTS:
            return {name: cells.read_text(column)}
        if name in (*FLAGS, "active"):
            return {name: cells.read_flags(self.table, column)}
        if name in DATES:
            dates, error = self._dates(column)
            if error:
                self._leave_out(name, error, "It is read as blank.")
            return {name: dates}
        values = {name: cells.read_amounts(self.table, name, column, self.options)}
        if name in TIMED:
            beside = self.table.find(f"{name}_unit")
            units = cells.read_text(beside.map(cells.time_unit)) if beside else cells.read_time_units(column)
            values |= {f"{name}_unit": units} if any(units) else {}
        return values

    def _dates(self, column: Column) -> tuple[pd.Series, InputError | None]:
        try:
            return cells.read_dates(self.table, column, self.options)
        except InputError as error:
            raise InputError(str(error).replace("--date-order", "--item-date-order")) from error

    def _leave_out(self, name: str, error: InputError, outcome: str) -> None:
        """An export's further columns do not make it unreadable, unless the user asked for them by name."""
        if self.strict or name in BASIC or name in self.stated or self.found.fields[name].name == name:
            raise error
        self.problems.append(f"{error} {outcome}")


def _is_unexplained(column: Column) -> bool:
    return (
        is_numeric(column) and column.name not in UNITS and not column.meaning.fits("code", "name", "store")
    )
