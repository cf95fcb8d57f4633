"""The file of sent orders: a CSV file to which each list is added, and which later plans count."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.output import check_output_path, write_table
from dro_newsvendor.output.order_lists import key_names, read_order_list, typed
from dro_newsvendor.output.purchases import order_lines
from dro_newsvendor.routine.matching import Entry, Sent, not_listed, receive, spelled_as, still_open
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.files.sources import expanded, load
from dro_newsvendor.sales.options import ReadOptions, counted
from dro_newsvendor.tables import read_receipts

FORMAT = "sent orders 1"
_COLUMNS = ["item", "supplier", "ordered", "due", "quantity", "received", "received_on", "format"]
_NUMBERS, _DATES = ("quantity", "received"), ("ordered", "due", "received_on")
_EPOCH, _DAY = pd.Timestamp(0), pd.Timedelta(days=1)


def record_orders(orders: Any, sent: str | os.PathLike[str], *, receipts: Any = None) -> pd.DataFrame:
    """Add what a list orders now to the file of sent orders, and return all that the file then holds.

    Give that file to later plans as `sent`. A line takes the place of any earlier one of the same item,
    supplier and date, so recording a list twice changes nothing. The file is written whole or not at all.

    Parameters
    ----------
    orders
        A plan, its CSV file or workbook, or the list downloaded from its report, with any changes.
    sent
        A CSV file, which is made if it is missing.
    receipts
        Past deliveries, as for `plan_orders`. They are written beside the orders that they close.
    """
    path = check_output_path(sent, (".csv",))
    lines = order_lines(listed := read_order_list(orders))
    lines = lines[lines["now"]].rename(
        columns={"order_date": "ordered", "delivery": "due", "order": "quantity"}
    )
    book = lines[_COLUMNS[:5]].assign(received=0.0, received_on=np.nan, format=FORMAT)
    if len(earlier := _read(path)):
        _check_dates(earlier, book["ordered"].iloc[0], path)
        book["item"] = spelled_as(book["item"], earlier["item"])
        key, twin = ["item", "ordered", "supplier"], ["item", "ordered", "due"]
        own = earlier.drop_duplicates(key).drop(columns=["due", "quantity", "format"])
        book = book.drop(columns=["received", "received_on"]).merge(own, "left", key)
        replaced = np.any(
            [earlier.set_index(k).index.isin(book.set_index(k).index) for k in (key, twin)], axis=0
        )
        book = pd.concat([earlier[~replaced], book])[earlier.columns].fillna({"received": 0})
    book = book[book["quantity"] > 0].sort_values(["ordered", "supplier", "item"], ignore_index=True)
    dated = book["ordered"].dtype.kind == "M"
    rows, by_item = _orders(book)
    if receipts is not None:
        _receive(by_item, read_receipts(receipts, keys=key_names(listed) or None, sold=list(by_item)), dated)
    book["received"] = [round(order.received, 6) for order in rows]
    book["received_on"] = _periods([order.received_on for order in rows], dated)
    write_table(book, path)
    return book


def outstanding(
    sent: str | os.PathLike[str],
    start: Any,
    open_orders: pd.DataFrame | None = None,
    receipts: pd.DataFrame | None = None,
    items: Collection[str] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """Return the open orders with those sent orders that they lack and that are awaited, and what to say.

    `start` is the plan's first day. The tables are those of `read_open_orders` and `read_receipts`.
    `items` are the plan's names, by which codes get back any zeros that a spreadsheet took off.
    """
    path = expanded(sent)
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} for the sent orders. Check the path.")
    listed = pd.DataFrame(columns=["item", "date", "quantity"]) if open_orders is None else open_orders
    if not len(book := _read(path)):
        return listed, [f"No orders are recorded in {path.name} yet."]
    _check_dates(book, start, path)
    book["item"] = spelled_as(book["item"], items)
    dated, now = isinstance(start, pd.Timestamp), _times(pd.Series([start]))[0]
    rows, by_item = _orders(book)
    if receipts is not None and len(receipts) and not ("item" in receipts and receipts["item"].ne("").any()):
        receipts = None  # They tell how late a supplier is, but not which order came.
    if receipts is not None:
        _receive(by_item, receipts[np.less_equal(_times(receipts["received"]), now)], dated)
    entries, awaited, added = _entries(listed, "date"), 0, []
    for item, orders in by_item.items():
        orders = still_open(orders, now, has_receipts=receipts is not None)
        awaited += len(orders)
        added += [(item, order) for order in not_listed(orders, entries[item], dated=dated)]
    table = pd.DataFrame(
        {
            "item": [item for item, _ in added],
            "ordered": _periods([order.ordered for _, order in added], dated),
            "date": _periods([order.due for _, order in added], dated),
            "quantity": [order.missing for _, order in added],
        }
    )
    said = f"Of {counted(len(book), 'sent order')} in {path.name}, {awaited:,} {_are(awaited)} still to come."
    if twice := awaited - len(added):
        said += f" {twice:,} of those {_are(twice)} among the open orders, and counted once."
    if own := sum(order.ordered >= now for order in rows):
        said += f" {own:,} {_are(own)} from {period_label(start)} or later, and planned afresh here."
    parts = [part for part in (listed, table) if len(part)]
    return pd.concat(parts, ignore_index=True) if parts else listed, [said]


def _are(count: int) -> str:
    return "is" if count == 1 else "are"


def _read(path: Path) -> pd.DataFrame:
    """Return the file's rows with any columns that its owner added. A missing file has no rows."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a CSV file for the sent orders.")
    if not path.exists() or path.read_bytes().split() in ([], [",".join(_COLUMNS).encode()]):
        return pd.DataFrame(columns=_COLUMNS)
    table = load(path, ReadOptions())[0]
    if not all(map(table.find, _COLUMNS)):
        raise InputError(
            f"{path} is not a file of sent orders, which has the columns {', '.join(_COLUMNS)}. "
            "Name a new file, and record a list in it with record_orders (the command send)."
        )
    if (unknown := table.named("format").where(lambda cell: cell not in ("", FORMAT))).any():
        cure = f"This version reads {FORMAT!r}. Upgrade dro-newsvendor."
        raise table.bad_cell(table.named("format"), unknown, "is an unknown format", cure)
    book = (
        typed(table, [*table.headers, *_COLUMNS], _NUMBERS, _DATES)
        .fillna({"received": 0})
        .assign(format=FORMAT)
    )
    for name in ("item", "ordered", "due", "quantity"):
        if (blank := table.named(name).blank | book[name].isna().to_numpy()).any():
            raise table.bad_cell(table.named(name), blank, "is blank", "Fill it in, or remove the line.")
    for name in _NUMBERS:
        if (negative := (book[name] < 0).to_numpy()).any():
            raise table.bad_cell(table.named(name), negative, "is negative", "Give 0 or more.")
    return book


def _check_dates(book: pd.DataFrame, period: Any, path: Path) -> None:
    if (book["ordered"].dtype.kind == "M") != isinstance(period, pd.Timestamp):
        raise InputError(
            f"{path} has periods such as {period_label(book['ordered'].iloc[0])}, and this plan has "
            f"{period_label(period)}. Keep a file of sent orders for each history."
        )


def _orders(book: pd.DataFrame) -> tuple[list[Sent], dict[str, list[Sent]]]:
    """Return the orders row by row, and the same ones for each item in the order of time."""
    columns = (_times(book[name]) for name in ("ordered", "due", "quantity", "received", "received_on"))
    rows, by_item = [Sent(*values) for values in zip(*columns, strict=True)], defaultdict(list)
    for item, order in sorted(zip(book["item"], rows, strict=True), key=lambda pair: pair[1].ordered):
        by_item[item].append(order)
    return rows, by_item


def _receive(by_item: dict[str, list[Sent]], receipts: pd.DataFrame, dated: bool) -> None:
    if len(receipts) and "item" in receipts:
        entries = _entries(receipts.dropna(subset="received").sort_values("received"), "received")
        for item, orders in by_item.items():
            receive(orders, entries[item], dated=dated)


def _entries(table: pd.DataFrame, date: str) -> dict[str, list[Entry]]:
    columns = table.reindex(columns=[date, "ordered", "quantity"])
    by_item = defaultdict(list)
    for item, *values in zip(table["item"], *(_times(column) for _, column in columns.items()), strict=True):
        by_item[str(item)].append(Entry(*values))
    return by_item


def _times(column: pd.Series) -> list[float]:
    """Return dates as days since 1970, and numbers as they are."""
    column = column.infer_objects()
    return ((column - _EPOCH) / _DAY if column.dtype.kind == "M" else column.astype(float)).tolist()


def _periods(times: list[float], dated: bool) -> pd.Series:
    numbers = pd.Series(times, dtype=float)
    return pd.to_datetime(numbers, unit="D").dt.round("min") if dated else numbers
