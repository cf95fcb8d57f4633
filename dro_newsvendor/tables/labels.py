"""Find the columns that name a table's items, and give each row its item as the sales spell it."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import is_numeric
from dro_newsvendor.sales.cleaning.fill_down import same_as_above
from dro_newsvendor.sales.keys import (
    BETWEEN,
    already_joined,
    checked_codes,
    code_or_name,
    item_label,
    renamed,
    splits,
)
from dro_newsvendor.sales.layout.item_column import find_labels
from dro_newsvendor.sales.options import NONE, counted
from dro_newsvendor.sales.table import Column, joined
from dro_newsvendor.sales.vocabulary import fold, known, meaning, mentions
from dro_newsvendor.tables.cells import is_blank
from dro_newsvendor.tables.joining import nearly_equal, respelled, spelling, spellings
from dro_newsvendor.tables.reading import Reading
from dro_newsvendor.tables.request import SERIES

_SUBTOTAL = re.compile(r"(?i)(?:(?:sub)?total|summe)(?: for)?:? (.+)|(.+?) (?:- )?(?:(?:sub)?total|ergebnis)")
_PARTS_OF_AN_ITEM = (
    "supplier",
    "lot",
    "stock_location",
    "price_break",
    "minimum_order",
    "component",
    "purchase_order",
)


def take_keys(reading: Reading) -> None:
    """Take the columns that name the items, under the history's keys. A lone key is called "item".

    The headers give a first guess. A column that has more of the items sold takes its place.
    """
    names, table, everywhere = reading.options.keys or (), reading.table, np.ones(len(reading), bool)
    keys = reading.keys or (_several_keys(reading, names) if len(names) > 1 else _one_key(reading, *names))
    reading.keys = {name: checked_codes(table, column, everywhere) for name, column in keys.items()}
    for name, column in keys.items():
        reading.uses |= dict.fromkeys([column.name, *column.name.split(" + ")], name)
    if len(keys) > 1 and (label := table.find("item")):
        reading.uses.setdefault(label.name, "item")


def _stated(reading: Reading, name: str) -> Column | None:
    headers = reading.request.columns.get(name)
    return reading.table.named(headers[0]) if headers else None


def _by_headers(reading: Reading) -> tuple[Column | None, Column | None]:
    """Return the columns of the item and of the store."""
    free, sold = reading.free(), reading.request.sold
    labels = find_labels(replace(reading.table, columns=free), None)
    unheaded = [c for c in free[:1] if c is not labels.store and not c.meaning.concepts and not is_numeric(c)]
    item = _stated(reading, "item") or next(iter([*labels.keys[-1:], *unheaded]), None)
    if item and reading.request.kind == "drivers" and not item.meaning.has("product", "sku", "code", "id"):
        item = None  # A description or a name is that of an event, unless its cells are items.
    if item and labels.name and item.blank.any():  # A row without a code counts if the sales have its name.
        is_sold = labels.name.where(lambda cell: not sold or cell in sold["item"])
        item = item.patched(item.blank & is_sold, code_or_name(item, labels.name))
    return item, labels.store


def _one_key(reading: Reading, header: str = "") -> dict[str, Column]:
    """Return the column of items. `header` is that of the sales, which may join a name and a size."""
    table, sold = reading.table, reading.request.sold.get("item", set())
    parts = [column for part in header.split(" + ") if part and (column := table.find(part))]
    own = (
        joined(" + ".join(part.name for part in parts), parts, " - ")
        if len(parts) > header.count(" + ")
        else None
    )
    own = own or next((column for column in table.columns if column.name == "item"), None)
    if column := _stated(reading, "item") or (own if own and not sold.isdisjoint(own.text.values) else None):
        return {"item": column}
    if not (header or sold) and (written := already_joined(table)):
        return {column.name: column for column in written}
    item, store = _by_headers(reading)
    if item and store and not header and splits(store, item):
        pair = renamed([store, item])
        if not sold and "stock_location" in reading.fields:
            reading.store = store.name  # The stock's conventions take it for a place first.
        elif not sold or not sold.isdisjoint(item_label(pair, len(table)).values):
            return {key.name: column for key, column in zip(pair, (store, item), strict=True)}
    column = _with_most([own, item], reading, sold) or own or item
    return {"item": column} if column else {}


def _several_keys(reading: Reading, names: tuple[str, ...]) -> dict[str, Column]:
    sold = reading.request.sold
    keys = {name: column for name in names if (column := _stated(reading, name) or reading.table.find(name))}
    if len(keys) == len(names):
        return keys
    item, store = _by_headers(reading)
    if item and item.mostly(lambda cell: BETWEEN in cell):  # It has the whole labels.
        cells = [[*cell.split(BETWEEN, len(names) - 1), *[""] * len(names)] for cell in item.text.values]
        texts = zip(names, zip(*cells, strict=False), strict=False)
        return {name: Column.of_texts(item.name, item.text.codes, own) for name, own in texts}
    for name in (name for name in names if name not in keys):
        is_item = meaning(name).fits("code", "name")
        guess = store if meaning(name).fits("store") else item if is_item else None
        column = _with_most([guess], reading, sold.get(name, ()), list(keys.values()))
        if column := column or (guess if is_item or not sold else None):
            keys[name] = column
    return {name: keys[name] for name in names if name in keys}


def _with_most(
    guesses: list[Column | None], reading: Reading, sold: Collection[str], but: Collection[Column] = ()
) -> Column | None:
    """Return the column that has most of the names `sold`, a guess before any other, if one has any."""
    spelled, has_figures = set(map(spelling, sold)), reading.request.kind in ("drivers", "forecasts")

    def count(column: Column) -> tuple[bool, int]:
        is_label = column in guesses or column.meaning.fits("code", "name", "store") or not is_numeric(column)
        # Quantities can resemble numeric codes, so of numbers only those under an unknown header compete.
        if column in but or not (is_label or not (has_figures or column.meaning.is_plain)):
            return False, 0
        found = len(spelled.intersection(form for cell in column.text.values for form in spellings(cell)))
        return is_label and found > 0, found

    best = max([*filter(None, guesses), *reading.free()] if sold else [], key=count, default=None)
    return best if best and count(best)[1] else None


def name_the_items(reading: Reading) -> None:
    """Give each row its `item`, and drop the rows that describe none."""
    request = reading.request
    if not reading.keys:
        if request.kind not in SERIES and not (request.kind == "receipts" and "supplier" in reading):
            answer = request.column(item="HEADER")
            raise InputError(f"There is no item column in {reading.table.name}. Name it with {answer}.")
        return
    if request.kind in ("drivers", "adjustments"):
        _unfold_lists(reading)
    _drop_other_rows(reading)
    reading.keys = {name: _as_in_the_sales(reading, name, key) for name, key in reading.keys.items()}
    if "component" in reading.columns:
        component = reading.column("component").text
        reading.columns["component"] = [_as_in_the_sales(reading, [*reading.keys][-1], component)]
    label = item_label(list(reading.keys.values()), len(reading))
    reading["item"] = label.values[label.codes]


def _unfold_lists(reading: Reading) -> None:
    """A promotion may be for "All" items or stores, or for a list of them in one cell."""
    for name in reading.keys:
        sold, key = reading.request.sold.get(name, set()), reading.keys[name]

        def named(cell: str, sold: set[str] = sold) -> list[str]:
            parts = [part.strip() for part in re.split("[,;|]", cell)]
            is_all = cell == "*" or fold(cell) in known("all") or (_is_total(cell) and mentions(cell, "all"))
            return [cell] if cell in sold else parts if sold.intersection(parts) else [cell * (not is_all)]

        lists = [named(cell) for cell in key.values]
        if lists != [[cell] for cell in key.values]:
            reading.keep(np.repeat(np.arange(len(reading)), [len(lists[code]) for code in key.codes]))
            reading.keys[name] = Column.of_cells(key.name, [one for code in key.codes for one in lists[code]])


def split_by_store(reading: Reading) -> None:
    """Where nothing says how the sales are kept, return an item in several stores as an item for each."""
    if store := reading.store and reading.table.find(reading.store):
        keys = renamed([store.text, reading.keys["item"]])
        reading.keys, label = {key.name: key for key in keys}, item_label(keys, len(reading))
        reading["item"] = label.values[label.codes]
        if reading.header("stock_location") == store.name:
            del reading.values["stock_location"]


def _drop_other_rows(reading: Reading) -> None:
    """Drop totals, repeated headers, footers and rows that name no item."""
    (*_, (name, item)), kind = reading.keys.items(), reading.request.kind
    labels, alone = set(item.values), sum(~column.blank for column in reading.table.columns) < 2

    def is_no_item(cell: str) -> bool:
        subtotal = _SUBTOTAL.fullmatch(cell)
        return cell == item.name != "item" or bool(subtotal and (subtotal[1] or subtotal[2]) in labels)

    others = item.where(is_no_item) | np.any([key.where(_is_total) for key in reading.keys.values()], axis=0)
    others |= item.where(lambda cell: cell.count(" ") > 2) & alone & (len(reading.table.columns) > 1)
    nameless = np.all([key.where(is_blank) for key in reading.keys.values()], axis=0)
    if nameless.any():
        others |= nameless & np.any([column.where(_is_total) for column in reading.table.columns], axis=0)
    if nameless.any() and kind not in (*SERIES, "receipts"):  # An item may be named on its first row only.
        is_part = ~np.all([reading.column(part).blank for part in _PARTS_OF_AN_ITEM], axis=0)
        later = nameless & ~others & is_part & reading.column("description").blank
        if kind in ("open_orders", "booked"):  # Among an order's own lines, one without an item is a charge.
            later &= ~same_as_above(reading.column("purchase_order").groups)
            later &= reading.table.columns[0].name == item.name
            others |= alone & np.roll(later, -1)
        reading.keys = {name: key.filled(later) for name, key in reading.keys.items()}
        nameless &= reading.keys[name].where(is_blank)
    if kind not in (*SERIES, "receipts"):  # In the other tables, a blank stands for every item.
        reading.remark_on(nameless & ~others & ~alone, "What names no item is left out")
        others |= nameless
    is_sold = item.where(reading.request.sold.get("item", set()).__contains__)
    reading.keep(~others | (is_sold & ~alone))


def _is_total(cell: str) -> bool:
    return cell[:1].isalpha() and fold(cell) in known("total")


def _as_in_the_sales(reading: Reading, name: str, key: Column) -> Column:
    """Return a key in the spelling of the sales, and ask about names that are only nearly those sold."""
    request, sold = reading.request, reading.request.sold.get(name, set())
    if names := respelled(key.values, sold):
        old, new = next(iter(names.items()))
        count = counted(len(names), "name")
        reading.remarks.append(f"{count} spelled as in the sales, such as {old!r} as {new!r}.")
    if names := names | dict(request.aliases):
        key = key.map(lambda cell: names.get(cell, cell))
    kept = {*(request.options.keep or ()), *(reading.earlier or {}).get("keep", ())}
    is_old = np.all(
        [reading.column(sign).blank for sign in ("sells_like", "replaces", "demand_rate")], axis=0
    )
    unsold = [label for label in key.take(is_old).values if label not in sold and label not in kept]
    if (
        NONE not in kept
        and request.kind != "receipts"
        and (twins := nearly_equal(unsold, sold - {*key.values, *reading.keys[name].values}))
    ):
        old, new = next(iter(twins.items()))
        reading.doubts.append(
            f"{old!r} has no sales, and {new!r} has sales but no row. Are they one item?\n"
            f"  yes: {request.answer('aliases', twins)}\n  no: {request.answer('keep', list(twins))}"
        )
    return key
