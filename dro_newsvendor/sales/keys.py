"""The label of each series: the item's code or name, joined with its store or other keys."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dro_newsvendor.sales.account import Log
from dro_newsvendor.sales.options import cure, listing
from dro_newsvendor.sales.table import NO_VALUE, Column, Table, first_rows, group_codes, joined

BETWEEN = " / "
SINGLE_ITEM = "item"  # the label of a series that has no item column
_RESERVED = ("date", "demand", "stockout", "ordered")
_ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+\d\d")
_POINT_ZERO = re.compile(r"\d+[.,]0")


def key_name(header: str) -> str:
    """Return the name under which a key column is kept beside the joined `item`."""
    return "product" if header == "item" else f"{header} key" if header in _RESERVED else header


def item_label(keys: Sequence[Column], rows: int) -> Column:
    if not keys:
        return Column("item", np.zeros(rows, dtype=np.int8), np.array([SINGLE_ITEM], dtype=object))
    return joined("item", keys, BETWEEN)


def already_joined(table: Table) -> list[Column]:
    """Return the key columns of a table that this package wrote, whose `item` is their values joined."""
    item = next((column for column in table.columns if column.name == "item"), None)
    if item is None or not item.mostly(lambda cell: BETWEEN in cell):
        return []
    parts = item.sample[0].split(BETWEEN)
    row = int(np.argmax(~item.blank))
    keys = [
        c
        for c in table.columns
        if c.name not in ("item", *_RESERVED) and c.cell(row).split(BETWEEN)[0] in parts
    ]
    if len(keys) < 2:
        return []
    rows = first_rows(item.text.codes)
    label = item_label([key.take(rows) for key in keys], len(rows))
    return keys if np.array_equal(label.values[label.codes], item.text.values[item.text.codes[rows]]) else []


def splits(column: Column, item: Column | None) -> bool:
    """Whether some item occurs with several values of the column."""
    filled = ~column.blank if item is None else ~column.blank & ~item.blank
    items = np.zeros(len(filled), dtype=np.int8) if item is None else item.text.codes
    pairs = group_codes(items[filled], column.text.codes[filled])
    return bool(pairs.max(initial=-1) + 1 > len(np.unique(items[filled])))


def with_variant(name: Column, table: Table) -> Column:
    """Add the size or colour to a name that comes in several."""
    for variant in table.ranked("variant"):
        if variant is not name and splits(variant, name):
            name = joined(f"{name.name} + {variant.name}", [name, variant], " - ").patched(name.blank, name)
    return name


def code_or_name(code: Column, name: Column) -> Column:
    """Fill a blank code with the code that the name has on other lines, or else with the name."""
    if not code.blank.any():
        return code
    code, name = code.text, name.text
    coded = ~code.blank & ~name.blank
    rows = np.flatnonzero(coded)[first_rows(group_codes(code.codes[coded], name.codes[coded]))]
    labels = name.values.copy()
    single = rows[np.bincount(name.codes[rows], minlength=1)[name.codes[rows]] == 1]
    labels[name.codes[single]] = code.values[code.codes[single]]
    return code.patched(code.blank, Column.of_texts(code.name, name.codes, labels))


def checked_codes(table: Table, key: Column, rows: np.ndarray, other: Column | None = None) -> Column:
    """Refuse codes that a spreadsheet has rounded, and drop the ".0" of codes that were once floats."""
    # From 2^53 on, a float stands for several whole numbers.
    inexact = key.values.dtype.kind == "f" and (np.abs(key.values) >= 2**53)[key.codes]
    key = key.text
    if NO_VALUE in key.values and (unsaved := key.where(NO_VALUE.__eq__) & rows).any():
        raise table.bad_cell(key, unsaved, "", "")
    if (rounded := (key.where(_ROUNDED.fullmatch) | inexact) & rows).any():
        instead = f", or tell items apart by name with {cure('keys', other.name)}" if other else ""
        raise table.bad_cell(
            key,
            rounded,
            "is an item code damaged by scientific notation, so different items may now share a code",
            f"Export the codes again as text, without saving the file in a spreadsheet{instead}.",
        )
    numeric = [value for value in key.values if value[:1].isdecimal()]
    if numeric and all(map(_POINT_ZERO.fullmatch, numeric)):
        return key.map(lambda value: value[:-2] if _POINT_ZERO.fullmatch(value) else value)
    return key


def warn_of_twins(labels: Sequence[str], log: Log) -> None:
    """Point out labels that differ only in case or leading zeros, and may be one item."""
    seen: dict[str, str] = {}
    for label in labels:
        twin = seen.setdefault(label.casefold().lstrip("0"), label)
        if twin != label:
            log.warnings.append(f"{listing([twin, label])} are kept as two items, though they look alike")
            return


def renamed(keys: Sequence[Column]) -> list[Column]:
    """Give the key columns the distinct names that they have in the history."""
    names: list[str] = []
    for key in keys:
        name = key_name(key.name)
        names.append(name if name not in names else f"{name} {len(names) + 1}")
    return [replace(key, name=name) for key, name in zip(keys, names, strict=True)]
