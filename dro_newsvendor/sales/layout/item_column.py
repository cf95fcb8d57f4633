"""Find the columns that say what was sold: by header first, checked against the cells."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import is_numeric, looks_like_money
from dro_newsvendor.sales.cells.spellings import CLOCK, is_date, is_period
from dro_newsvendor.sales.keys import already_joined, key_name, with_variant
from dro_newsvendor.sales.layout.roles import Labels, is_row_number
from dro_newsvendor.sales.options import NONE, cure, listing
from dro_newsvendor.sales.table import Column, Table, group_codes
from dro_newsvendor.sales.vocabulary import is_missing

_SMALL_NUMBER = re.compile(r"(?!0\d).{1,3}$|.*[.,]")
_POSITION = re.compile(r"0*\d\d?")


def find_labels(table: Table, keys: Sequence[str] | None, taken: Sequence[Column | None] = ()) -> Labels:
    """Return the columns that `keys` names, or else those whose headers say item and store."""
    written = already_joined(table)
    if keys == (NONE,):
        return Labels(keys=[])
    if keys is not None:
        return Labels(keys=[table.named(key_name(key) if written and len(keys) > 1 else key) for key in keys])
    if written:
        return Labels(keys=written)
    code, name = _code_and_name(table, taken)
    name = name and with_variant(name, table)
    item = _without_placeholders(code, name) if code and name else code or name
    store = next((column for column in table.ranked("store") if column not in taken), None)
    return Labels(keys=[item] if item else [], name=name if code else None, store=store)


def _code_and_name(table: Table, taken: Sequence[Column | None]) -> tuple[Column | None, Column | None]:
    names = [c for c in table.ranked("name") if c not in taken and _may_be_label(c)]
    for code in table.ranked("code"):
        name = next((column for column in names if column is not code), None)
        if code not in taken and _may_be_label(code) and _is_code(code, name):
            return code, name
    if len(names) < 2 or names[0].meaning.concepts != {"product"}:
        return None, names[0] if names else None
    # "Item" is often the code, with the name in "Description"; but it may also be the line's position.
    if _is_code(names[0], names[1]):
        return names[0], names[1]
    return _code_and_name(table, [*taken, names[0]])


def _without_placeholders(code: Column, name: Column) -> Column:
    """Blank what only stands in for a code, such as "-", or a "0" that goes with several names."""
    placeholders = {cell for cell in code.text.values if cell and (is_missing(cell) or not cell.strip("-?"))}
    if "0" in code.text.values and len(name.text.take(code.where("0".__eq__)).values) > 1:
        placeholders.add("0")
    return code.map(lambda cell: "" if cell in placeholders else cell) if placeholders else code


def _may_be_label(column: Column) -> bool:
    """A column of small numbers headed "Product 7" or "Items" holds quantities."""
    if column.meaning.has("count"):  # "Nombre" is a name in Spanish and a number in French
        return not is_numeric(column)
    plural = column.name.lower() in ("items", "articles", "products")
    return (column.meaning.is_plain and not plural) or not _holds_quantities(column)


def _holds_quantities(column: Column) -> bool:
    return is_numeric(column) and column.mostly(_SMALL_NUMBER.match)


def _is_code(code: Column, name: Column | None) -> bool:
    """Tell a code from the number of a line or an order, which goes with no name in particular."""
    says = code.meaning
    vague = not says.has("sku", "barcode", "product", "variant")
    if name is None:
        return not vague or says.has("code") or 2 * len(set(code.sample)) <= len(code.sample)
    if says.has("sku", "barcode") or not (both := ~code.blank & ~name.blank).any():
        return True
    codes, names = code.text.codes[both], name.text.codes[both]
    code_count, name_count = len(np.unique(codes)), len(np.unique(names))
    pairs = group_codes(codes, names).max() + 1
    if vague:
        return pairs < 1.5 * code_count and code_count <= (3 if says.has("code") else 1.5) * name_count
    # "Line item ID" is new on every line, and "Item #" starts again with every order.
    line_ids = code_count == len(codes) >= 3 * name_count and says.has("id", "order")
    positions = pairs >= 1.5 * max(code_count, name_count) and code.mostly(_POSITION.fullmatch)
    return not line_ids and not positions


def guess_item(table: Table, date: Column, quantity: Column | None) -> Column | None:
    """With no header to go by: return the column that tells the rows of one date apart, if one is needed."""
    days = group_codes(date.days.codes)
    candidates = [c for c in table.columns if c not in (date, quantity) and _may_be_unnamed_item(c)]
    if table.has_header:
        candidates = [
            c
            for c in candidates
            if c.meaning.has("name") or group_codes(days, c.text.codes).max() > days.max()
        ]
    if not candidates:
        return None
    # A name or a category comes before other text, text before numbers, and a finer column before a coarser.
    candidates.sort(key=lambda c: (not c.meaning.has("name", "category"), is_numeric(c), -len(set(c.sample))))
    if not is_numeric(candidates[0]) and group_codes(days, candidates[0].groups).max() + 1 == len(table):
        candidates = [column for column in candidates if not is_numeric(column)]  # amounts can repeat too
    codes = [column.text.codes for column in candidates]
    if group_codes(*codes).max() > group_codes(codes[0]).max():
        raise InputError(
            f"Any of {listing(column.name for column in candidates)} in {table.name} could name the item. "
            f"Choose with {cure('keys', candidates[0].name)}, or state {cure('keys', NONE)} for one series."
        )
    return candidates[0]


def _may_be_unnamed_item(column: Column) -> bool:
    says = column.meaning
    if says.is_plain and not says.concepts <= {"category", "name", "variant", "type"}:
        return False
    if says.has("order", "party", "money", "price", "other", "time", "status", "quantity"):
        return False
    if not is_numeric(column):
        return not column.mostly(lambda cell: is_date(cell) or CLOCK.fullmatch(cell))
    repeats = len(set(column.sample)) < len(column.sample)
    return repeats and not (_holds_quantities(column) or looks_like_money(column) or is_row_number(column))


def item_headings(table: Table, date: Column, keys: Sequence[Column]) -> Column | None:
    """Return the items of a report that puts each on a line of its own, above its sales.

    A column such as "Name" or "Reference" in such a report is the customer's, or the invoice's.
    """
    if any(key.meaning.has("product", "sku", "barcode", "description") for key in keys):
        return None
    dated = date.where(is_period)
    alone = sum(~column.blank for column in table.columns) <= 2
    for column in table.columns[:2]:
        headings = alone & ~dated & np.roll(dated, -1) & ~column.blank
        heads_all = headings.sum() >= 2 and np.argmax(headings) < np.argmax(dated)
        own_lines = column is date or column.blank[dated].all()
        if heads_all and own_lines and column.name not in column.take(headings).text.values:
            return replace(column.filled(dated), name="headings")
    return None
