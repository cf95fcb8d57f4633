"""Tables of orders and receipts as the records that `matching` compares."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection

import pandas as pd

from dro_newsvendor.routine.matching import Entry, Sent

_EPOCH, _DAY = pd.Timestamp(0), pd.Timedelta(days=1)


def orders_of(book: pd.DataFrame) -> tuple[list[Sent], dict[str, list[Sent]]]:
    """Return the orders row by row, and the same ones for each item in the order of time."""
    numbers = book.reindex(columns=["ordered", "due", "quantity", "received", "received_on"])
    columns = [times(column) for _, column in numbers.fillna({"received": 0}).items()]
    is_placed = book["is_placed"] if "is_placed" in book else [True] * len(book)
    rows = [Sent(*values) for values in zip(*columns, book["supplier"], is_placed, strict=True)]
    by_item = defaultdict(list)
    for item, order in sorted(zip(book["item"], rows, strict=True), key=lambda pair: pair[1].ordered):
        by_item[str(item)].append(order)
    return rows, by_item


def entries_of(table: pd.DataFrame, date: str, suppliers: Collection[str]) -> dict[str, list[Entry]]:
    """Return each item's rows in the order of time. A supplier is kept if it is one of `suppliers`."""
    table = table.reindex(columns=["item", "supplier", date, "ordered", "quantity"])
    table = table.sort_values(date, kind="stable")
    columns = [times(table[name]) for name in (date, "ordered", "quantity")]
    by_item = defaultdict(list)
    for item, supplier, day, ordered, quantity in zip(
        table["item"], table["supplier"], *columns, strict=True
    ):
        by_item[str(item)].append(Entry(day, ordered, quantity, supplier if supplier in suppliers else ""))
    return by_item


def times(column: pd.Series) -> list[float]:
    """Return dates as days since 1970, and numbers as they are."""
    column = column.infer_objects()
    return ((column - _EPOCH) / _DAY if column.dtype.kind == "M" else column.astype(float)).tolist()


def periods(values: list[float], dated: bool) -> pd.Series:
    """Undo `times`."""
    numbers = pd.Series(values, dtype=float)
    return pd.to_datetime(numbers, unit="D").dt.round("min") if dated else numbers
