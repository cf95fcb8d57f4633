"""Read the tables of open orders and of lots: an item, a date and a quantity on each row."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.items import cells
from dro_newsvendor.inventory.items.headers import find_fields
from dro_newsvendor.inventory.items.labels import described_rows, key_texts, matching_keys
from dro_newsvendor.inventory.items.words import stock_meaning
from dro_newsvendor.sales.cells.numbers import is_numeric
from dro_newsvendor.sales.files.sources import load
from dro_newsvendor.sales.item_table import only_table
from dro_newsvendor.sales.keys import item_label
from dro_newsvendor.sales.options import ReadOptions, listing
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import fold, known, words

_STILL_TO_COME = {"open", "outstanding", "remaining", "pending", "offen", "offene", "restant", "pendiente"}
_RECEIVED = {"received", "delivered", "geliefert", "recu", "recue", "recibido", "ontvangen", "ricevuto"}
_CLOSED = {*_RECEIVED, "closed", "complete", "completed", "done", "erledigt", "fullyreceived"}


def read_open_orders(
    source: Any,
    *,
    keys: str | Sequence[str] | None = None,
    sold: Collection[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return open orders as `item`, any key columns, `date` (the first period on the shelf) and `quantity`.

    Of a list of purchase order lines, only what is still to come is returned. The table may be empty. The
    arguments are those of :func:`read_items`.

    Examples
    --------
    >>> read_open_orders(pd.DataFrame({"SKU": ["00417"], "ETA": ["2026-03-18"], "Qty": [24]}))
        item       date  quantity
    0  00417 2026-03-18      24.0
    """
    return _read(source, "date", ReadOptions.from_keywords({**options, "keys": keys}), sold)


def read_lots(
    source: Any,
    *,
    keys: str | Sequence[str] | None = None,
    sold: Collection[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return lots as `item`, any key columns, `expires` (the last period of sale) and `quantity`.

    The table may be empty. The arguments are those of :func:`read_items`.
    """
    return _read(source, "expires", ReadOptions.from_keywords({**options, "keys": keys}), sold)


def _read(source: Any, date_name: str, options: ReadOptions, sold: Collection[str] | None) -> pd.DataFrame:
    table = _table(source, options)
    if table is None:
        return pd.DataFrame({"item": pd.Series(dtype=object), date_name: [], "quantity": []})
    is_order = date_name == "date"
    fields = find_fields(table, {}).fields
    date = table.find(date_name) or fields.get("due_date" if is_order else "expires")
    date = date or next((c for c in table.ranked("date") if not c.meaning.has("order", "created")), None)
    quantity = _quantity(table, fields.get("on_order" if is_order else "on_hand"), date)
    if date is None or quantity is None:
        raise InputError(
            f"There is no column {'quantity' if date else date_name!r} among {listing(table.headers)} in "
            f"{table.name}. Head the columns 'item', {date_name!r} and 'quantity'."
        )
    others = [column for name, column in fields.items() if name not in ("stock_location", "description")]
    labels = matching_keys(table, options.keys, [date, quantity, *others], sold)
    label = item_label(labels, len(table))
    rows = described_rows(table, label, [quantity])
    if is_order and "status" in fields:
        rows &= ~fields["status"].where(lambda cell: fold(cell) in _CLOSED | known("cancelled"))
    lines = table.take(rows)
    dates, error = cells.read_dates(lines, date.take(rows), options)
    if error:
        raise error
    amounts = pd.Series(cells.read_amounts(lines, "quantity", quantity.take(rows), options))
    if amounts.isna().any():
        raise lines.bad_cell(quantity.take(rows), amounts.isna().to_numpy(), "is blank", "Give the quantity.")
    if is_order and not _says(quantity, _STILL_TO_COME):
        for column in [c for c in table.columns if _says(c, _RECEIVED) and _is_amount(c)][:1]:
            received = pd.Series(cells.read_amounts(lines, "quantity", column.take(rows), options))
            amounts = (amounts - received.fillna(0)).clip(lower=0)
    texts = {name: text[rows] for name, text in key_texts(labels, options.keys).items()}
    return pd.DataFrame(
        {"item": label.values[label.codes[rows]], **texts, date_name: dates, "quantity": amounts}
    )


def _table(source: Any, options: ReadOptions) -> Table | None:
    """Return the source's table, or None if it has no rows."""
    if not isinstance(source, str) and hasattr(source, "__len__") and not len(source):
        return None
    try:
        return only_table(load(source, options))
    except InputError as error:
        if "no rows" in str(error) or "is empty" in str(error):
            return None
        raise


def _says(column: Column, wanted: set[str]) -> bool:
    return not wanted.isdisjoint(words(column.name))


def _is_amount(column: Column) -> bool:
    return is_numeric(column) and not stock_meaning(column.name).has(
        "date", "money", "value", "price", "cost"
    )


def _quantity(table: Table, field: Column | None, date: Column | None) -> Column | None:
    amounts = [c for c in table.columns if c is not date and _is_amount(c) and not _says(c, _RECEIVED)]
    still_open = [column for column in amounts if _says(column, _STILL_TO_COME)]
    candidates = [
        *still_open,
        table.find("quantity"),
        field,
        *(c for c in table.ranked("quantity") if c in amounts),
    ]
    return next(filter(None, candidates), None)
