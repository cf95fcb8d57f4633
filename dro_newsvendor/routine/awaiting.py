"""What is on its way: the sent orders and this package's own lists, beside a stock system's open orders."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.routine.matching import Sent, not_ended, not_listed, receive, spelled_as, still_open
from dro_newsvendor.routine.records import entries_of, orders_of, times
from dro_newsvendor.routine.sent import check_dates, read_book
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.files.sources import expanded
from dro_newsvendor.sales.options import counted
from dro_newsvendor.tables.orders import ENDED_COLUMNS, PLANNED, PLANNED_LATER

_LONGEST_GAP_DAYS = 14


def outstanding(
    sent: str | os.PathLike[str] | None,
    start: Any,
    open_orders: pd.DataFrame | None = None,
    receipts: pd.DataFrame | None = None,
    items: Collection[str] = (),
    ended: Collection[tuple] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """Return the orders that are awaited, each once however many tables have it, and what to say.

    `start` is the plan's first day. The tables are those of `read_open_orders` and `read_receipts`, and
    `ended` has the lines that the first left out as received or cancelled. `items` are the plan's names, by
    which codes get back any zeros that a spreadsheet took off.
    """
    listed = pd.DataFrame(columns=["item", "date", "quantity"]) if open_orders is None else open_orders
    is_own = listed.reindex(columns=["listed_as"])["listed_as"].isin([PLANNED, PLANNED_LATER])
    if sent is None and not is_own.any():
        return listed, []
    dated, now = isinstance(start, pd.Timestamp), times(pd.Series([start]))[0]
    book = listed[:0] if sent is None else _recorded(sent, start, items)
    said = [] if sent is None or len(book) else [f"No orders are recorded in {expanded(sent).name} yet."]
    own = _stacked([book, _placed(listed[is_own], now)])
    if own.empty:
        return listed[~is_own], said
    own = _once(own)
    rows, by_item = orders_of(own.rename(columns={"date": "due"}))
    for order in rows:
        if order.received_on > now:  # An earlier week is planned again.
            order.received, order.received_on = 0, math.nan
    since = _book_receipts(by_item, receipts, now, dated=dated, is_recorded=len(book) > 0)
    suppliers = {order.supplier for order in rows}
    entries = entries_of(listed[~is_own], "date", suppliers)
    closed = entries_of(pd.DataFrame(ended, columns=ENDED_COLUMNS), "date", suppliers)
    counts, added = Counter[str](), set()
    for item, orders in by_item.items():
        awaited, given_up = still_open([order for order in orders if order.is_placed], now, since)
        unlisted = not_listed(awaited, orders, entries[item], dated=dated)
        kept = not_ended(unlisted, orders, closed[item], dated=dated)
        counts.update(listed=len(awaited) - len(unlisted), ended=len(unlisted) - len(kept), short=given_up)
        added.update(kept)
    table = own.assign(quantity=[order.missing for order in rows])[[order in added for order in rows]]
    source = " and ".join(
        [expanded(sent or "").name] * bool(len(book)) + ["the order list"] * bool(is_own.any())
    )
    coming = len(added) + counts["listed"]
    sentences = {
        "{} of those {} among the open orders, and counted once.": counts["listed"],
        "{} more {} received or cancelled, by the list of open orders.": counts["ended"],
        "{} {} no longer awaited in full, since a later order has come.": counts["short"],
        f"{{}} {{}} from {period_label(start)} or later, and planned afresh here.": sum(
            not order.is_placed for order in rows
        ),
    }
    words = [f"Of {counted(len(rows), 'sent order')} in {source}, {coming:,} {_are(coming)} still to come."]
    words += [text.format(f"{count:,}", _are(count)) for text, count in sentences.items() if count]
    table = table.drop(columns=["received", "received_on", "is_placed"], errors="ignore")
    return _stacked([listed[~is_own], table]), [*said, " ".join(words)]


def _are(count: int) -> str:
    return "is" if count == 1 else "are"


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _recorded(sent: str | os.PathLike[str], start: Any, items: Collection[str]) -> pd.DataFrame:
    """Return the file's orders under the names of a table of open orders."""
    path = expanded(sent)
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} for the sent orders. Check the path.")
    book = read_book(path)[["item", "supplier", "ordered", "due", "quantity", "received", "received_on"]]
    if len(book):
        check_dates(book, start, path)
        book = book.assign(item=spelled_as(book["item"], items), is_placed=book["ordered"] < start)
    return book.rename(columns={"due": "date"})


def _placed(lines: pd.DataFrame, now: float) -> pd.DataFrame:
    """Return what a list has ordered by now: each item's first order, and later ones whose day has passed."""
    if lines.empty:
        return lines
    ordered = np.array(times(lines["ordered"]))
    return lines[np.where(lines["listed_as"] == PLANNED, ordered <= now, ordered < now)].assign(
        is_placed=True
    )


def _once(own: pd.DataFrame) -> pd.DataFrame:
    """Return one version of each order. The file's comes first, and then that of the last list given."""
    if "listed_as" not in own:
        return own
    rank = own["listed_as"].map({PLANNED: 1, PLANNED_LATER: 2}).fillna(0)
    own = own.assign(supplier=own["supplier"].fillna("") if "supplier" in own else "")
    day = [own["item"], own["ordered"]]
    own["is_placed"] = own["is_placed"].astype(bool) | (rank == 1).groupby(day).transform("any")
    # What a longer plan foresaw for a day gives way to what was really ordered on it.
    own = own[(rank < 2) | (rank.groupby(day).transform("min") == 2)][::-1]
    own = own.loc[rank[own.index].sort_values(kind="stable").index]
    is_twin = [own.duplicated(["item", "ordered", name]) for name in ("supplier", "date")]
    return own[(rank[own.index] == 0) | ~(is_twin[0] | is_twin[1])].query("quantity > 0").sort_index()


def _book_receipts(
    by_item: dict[str, list[Sent]],
    receipts: pd.DataFrame | None,
    now: float,
    *,
    dated: bool,
    is_recorded: bool,
) -> float:
    """Book the receipts, and return the time from which they are known. It is infinite if none are."""
    if receipts is None or (len(receipts) and not ("item" in receipts and receipts["item"].ne("").any())):
        return math.inf  # They may tell how late a supplier is, but not which order came.
    orders = [order for own in by_item.values() for order in own]
    came = np.array(times(receipts["received"]))
    if not is_recorded and not (came > min((order.ordered for order in orders), default=now)).any():
        return math.inf  # They are all older than the list.
    entries = entries_of(receipts[came <= now], "received", {order.supplier for order in orders})
    for item, own in by_item.items():
        receive(own, entries[item], dated=dated)
    known = np.unique([*came, *(order.received_on for order in orders if order.received_on <= now)])
    # An export may begin well before its first receipt, by as much as lies between two of them.
    gap = np.diff(known).max() if len(known) > 1 else math.inf
    return float(known.min(initial=now) - min(gap, _LONGEST_GAP_DAYS if dated else 2))
