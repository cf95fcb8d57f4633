"""Which lines make up one series: by item, by store, or by the file that they are in."""

from __future__ import annotations

import re

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import unit_of
from dro_newsvendor.sales.cleaning.rows import Rows
from dro_newsvendor.sales.keys import checked_codes, item_label, splits
from dro_newsvendor.sales.options import NONE, cure, listing
from dro_newsvendor.sales.table import Column, group_codes
from dro_newsvendor.sales.vocabulary import fold, known, words

_BLANK_KEY = "(blank)"


def resolve_keys(rows: Rows) -> None:
    """Drop lines without an item, check the codes, and add the store if it splits an item's sales."""
    rows.drop(rows.no_item, "lines without an item dropped")
    rows.keys = [checked_codes(rows.table, key, rows.active, rows.layout.labels.name) for key in rows.keys]
    item = rows.keys[-1] if rows.keys else None
    rows.store = rows.store and _one_spelling(rows.store.text)
    if rows.store and splits(rows.store.take(rows.active), item and item.take(rows.active)):
        together = cure("keys", item.name.partition(" + ")[0] if item else NONE)
        rows.log.warnings.append(f"each {rows.store.name!r} has its own series; {together} adds them up")
        rows.keys = [rows.store.text, *rows.keys]
    elif item is None and rows.options.keys is None and _sources_share_periods(rows):
        rows.log.guess("each file or sheet was taken for one item", "keys", NONE)
        rows.keys = [rows.table.source.map(_short_name)]
    rows.keys = [key.map(lambda cell: cell or _BLANK_KEY) if "" in key.values else key for key in rows.keys]
    _check_one_unit(rows)


def _one_spelling(store: Column) -> Column:
    """Give "Main", "MAIN" and "Main." the spelling that is used most."""
    by_use = store.values[np.argsort(np.bincount(store.codes), kind="stable")]
    spellings = {tuple(words(cell)) or cell: cell for cell in by_use}
    return store.map(lambda cell: spellings.get(tuple(words(cell)) or cell, cell))


def _short_name(source: str) -> str:
    """The name of a sheet, or of a file without its suffixes."""
    sheet = re.search(r"\[(.+)\]$", source)
    return sheet[1] if sheet else re.sub(r"(?<=.)(\.[A-Za-z]\w*)+$", "", source)


def _sources_share_periods(rows: Rows) -> bool:
    sources = rows.table.source
    if len(sources.values) < 2 or not rows.active.any():
        return False
    periods, codes = np.unique(rows.periods[rows.active], return_inverse=True)
    return bool(group_codes(sources.codes[rows.active], codes).max() + 1 >= 1.8 * len(periods))


def _unit_name(cell: str) -> str:
    return "each" if fold(cell) in known("units") else fold(cell).removesuffix("s")


def _check_one_unit(rows: Rows) -> None:
    """Boxes and pieces of one item cannot be added up."""
    quantity, names = rows.layout.quantity, [key.name for key in rows.keys]
    column = next((c for c in rows.table.ranked("unit") if c is not quantity and c.mostly(str.isalpha)), None)
    in_cells = quantity.map(unit_of) if quantity and quantity.values.dtype == object else None
    units = column.map(_unit_name) if column else in_cells and in_cells.map(_unit_name)
    if units is None or len(units.values) < 2 or units.name in names:
        return
    if not splits(units.take(rows.active), item_label(rows.keys, len(rows.active)).take(rows.active)):
        return
    found = f"some items are counted in several units ({listing(filter(None, units.values))})"
    if rows.options.keys is None:
        apart = f", or keep them apart with {cure('keys', [*names, column.name])}" if column else ""
        raise InputError(
            f"In column {units.name!r} of {rows.table.name}, {found}. Convert them to one{apart}."
        )
    rows.log.warnings.append(found)
