"""What all tables that go with a history share: they are one table, and name its items."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.keys import BETWEEN, checked_codes, code_or_name, renamed, splits
from dro_newsvendor.sales.layout.item_column import find_labels
from dro_newsvendor.sales.options import listing
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import meaning

#: The numeric fields of an item table that vocabulary.toml recognises.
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


def only_table(tables: list[Table], flag: str = "") -> Table:
    """Return the one table of a source, or say how to choose among its sheets, with a command's `flag`."""
    if len(tables) > 1:
        sheet = tables[0].name.partition(" [")[2].removesuffix("]") or "NAME"
        raise InputError(
            f"Any of {listing(table.name for table in tables)} could be the table. Give a single file, and "
            f'choose its sheet, as in sheet="{sheet}"' + (f" ({flag} {shlex.quote(sheet)})." if flag else ".")
        )
    return tables[0]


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
