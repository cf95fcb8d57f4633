"""The file of sent orders: a CSV file to which each list is added, and which later plans count."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.output import check_output_path, write_table
from dro_newsvendor.output.order_lists import key_names, read_order_list, typed
from dro_newsvendor.output.purchases import order_lines
from dro_newsvendor.routine.matching import receive, spelled_as
from dro_newsvendor.routine.records import entries_of, orders_of, periods
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.files.sources import load
from dro_newsvendor.sales.options import ReadOptions, listing
from dro_newsvendor.tables import read_receipts

FORMAT = "sent orders 1"
_COLUMNS = ["item", "supplier", "ordered", "due", "quantity", "received", "received_on", "format"]
_NUMBERS, _DATES = ("quantity", "received"), ("ordered", "due", "received_on")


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
    if len(earlier := read_book(path)):
        check_dates(earlier, book["ordered"].iloc[0], path)
        book["item"] = spelled_as(book["item"], earlier["item"])
        key, twin = ["item", "ordered", "supplier"], ["item", "ordered", "due"]
        own = earlier.drop_duplicates(key).drop(columns=["due", "quantity", "format"])
        book = book.drop(columns=["received", "received_on"]).merge(own, "left", key)
        replaced = np.any(
            [earlier.set_index(k).index.isin(book.set_index(k).index) for k in (key, twin)], axis=0
        )
        _warn_of_lines_left_out(earlier[~replaced], book, path)
        book = pd.concat([earlier[~replaced], book])[earlier.columns].fillna({"received": 0})
    book = book[book["quantity"] > 0].sort_values(["ordered", "supplier", "item"], ignore_index=True)
    dated = book["ordered"].dtype.kind == "M"
    rows, by_item = orders_of(book)
    if receipts is not None:
        came = read_receipts(receipts, keys=key_names(listed) or None, sold=list(by_item))
        entries = entries_of(came.dropna(subset="received"), "received", set(book["supplier"]))
        for item, own in by_item.items():
            receive(own, entries[item], dated=dated)
    book["received"] = [round(order.received, 6) for order in rows]
    book["received_on"] = periods([order.received_on for order in rows], dated)
    write_table(book, path)
    return book


def _warn_of_lines_left_out(kept: pd.DataFrame, lines: pd.DataFrame, path: Path) -> None:
    """A line that was deleted from a list cannot be told from one that an earlier list of the day sent."""
    order = ["supplier", "ordered"]
    if len(left_out := kept.merge(lines[order].drop_duplicates())):
        warnings.warn(
            f"{path.name} still has {listing(left_out['item'], 5)} from an earlier list to the same supplier "
            "on the same day. To take an order back, record it with the quantity 0, or delete its row there.",
            stacklevel=3,
        )


def read_book(path: Path) -> pd.DataFrame:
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


def check_dates(book: pd.DataFrame, period: Any, path: Path) -> None:
    if (book["ordered"].dtype.kind == "M") != isinstance(period, pd.Timestamp):
        raise InputError(
            f"{path} has periods such as {period_label(book['ordered'].iloc[0])}, and this plan has "
            f"{period_label(period)}. Keep a file of sent orders for each history."
        )
