"""Find the columns that name the items of a table that goes with a history."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from dro_newsvendor.inventory.items.cells import read_text
from dro_newsvendor.sales.item_table import key_columns
from dro_newsvendor.sales.keys import item_label
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import fold, known


def matching_keys(
    table: Table, names: Sequence[str] | None, taken: list[Column], sold: Collection[str] | None
) -> list[Column]:
    """Return the key columns. Where the headers leave a choice, take the column that has the items `sold`."""
    keys = key_columns(table, names, taken)
    if sold is None or len(names or ()) > 1:
        return keys
    wanted = set(sold)

    def matches(columns: list[Column]) -> int:
        return len(wanted.intersection(item_label(columns, len(table)).values)) if columns else 0

    by_headers = matches(keys)
    if by_headers and names and table.find(names[0]):
        return keys
    # A column of quantities can resemble numeric item codes, so only labels and unknown columns compete.
    others = [
        column.text
        for column in table.columns
        if column not in taken and (column.meaning.fits("code", "name") or not column.meaning.is_plain)
        if column.meaning.fits("code", "name") or not by_headers
    ]
    best = max(others, key=lambda column: matches([column]), default=None)
    return [best] if best and matches([best]) > by_headers else keys


def described_rows(table: Table, label: Column, numeric: list[Column]) -> np.ndarray:
    """Mark the rows that describe an item, leaving out totals, repeated headers and footers."""

    def is_total(cell: str) -> bool:
        return fold(cell) in known("total")

    alone = sum(~column.blank for column in table.columns) == 1
    totals = label.where(is_total) | label.blank & np.logical_or.reduce(
        [column.where(is_total) for column in table.columns]
    )
    rows = ~label.blank & ~totals & ~(alone & label.where(lambda cell: cell.count(" ") > 2))
    if not numeric:
        return rows
    has_number = np.logical_or.reduce([c.where(lambda cell: any(map(str.isdigit, cell))) for c in numeric])
    if (nameless := label.blank & has_number & ~totals).any():
        raise table.bad_cell(label, nameless, "is blank", "Name the item, or remove the line.")
    return rows & ~np.logical_and.reduce([column.where(column.name.__eq__) for column in numeric])


def key_texts(keys: list[Column], names: Sequence[str] | None) -> dict[str, np.ndarray]:
    """Return the key columns that are kept beside the joined label, which is when there are several."""
    several = len(keys) > 1 or len(names or ()) > 1
    return {key.name: key.values[key.codes] for key in keys if several and key.name != "item"}


def find_description(table: Table, keys: list[Column], taken: list[Column]) -> Column | None:
    """Return the column with the items' names, if it is not itself a key."""
    labels = [read_text(key) for key in (*keys, item_label(keys, len(table)))]
    for column in table.ranked("name"):
        text = read_text(column)
        if column not in taken and not any(np.array_equal(text, label) for label in labels):
            return column
    return None
