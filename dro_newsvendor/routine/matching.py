"""Tell which sent order a receipt, or a line of a stock system's open orders, belongs to."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from dro_newsvendor.tables.joining import respelled

#: A stock system may date the same order this many days before or after the list does.
_GRACE_DAYS = 3
_NOTHING = 1e-6


@dataclass
class Sent:
    """One order of an item. Times are days since 1970, or period numbers."""

    ordered: float
    due: float
    quantity: float
    received: float
    received_on: float  # the time of its latest receipt, or NaN

    @property
    def missing(self) -> float:
        missing = self.quantity - self.received
        return missing if missing > _NOTHING else 0.0


class Entry(NamedTuple):
    """A receipt, or an open order in a stock system, of the same item. What is not known is NaN."""

    date: float  # on which it was received, or is due
    ordered: float
    quantity: float


def spelled_as(names: pd.Series, known: Collection[str]) -> pd.Series:
    """Return the names as they are known, where only letter case or leading zeros differ."""
    spellings = respelled(names.unique(), set(known))
    return names.map(lambda name: spellings.get(name, name))


def receive(orders: list[Sent], receipts: list[Entry], *, dated: bool) -> None:
    """Book the receipts that are not booked yet. Both lists are in the order of time.

    A receipt without the date of its order fills the oldest open orders, unless one matches it exactly.
    """
    booked = {id(order): order.received_on for order in orders}
    latest = max(
        (order.received_on for order in orders if not math.isnan(order.received_on)), default=-math.inf
    )
    for receipt in receipts:
        if math.isnan(receipt.ordered):
            owners = [one for one in orders if one.missing and one.ordered <= receipt.date > latest]
            owners = [one for one in owners if one.ordered < receipt.date or one.due <= receipt.date]
            equal = [one for one in owners if one.missing == receipt.quantity]
            if receipts[0].date <= orders[0].ordered and receipt.date < orders[0].due:
                owners = equal  # Orders from before the first recorded one are still coming in.
            owners = [one for one in equal if one.due == receipt.date] or owners
        else:
            owner = _placed_with(orders, receipt, dated)
            owners = [owner] if owner and not receipt.date <= booked[id(owner)] else []
        left = receipt.quantity
        for order in owners:
            share = order.missing if math.isnan(left) else min(left, order.missing)
            if share > 0:
                order.received, order.received_on = order.received + share, receipt.date
            left = 0 if math.isnan(left) else left - share


def still_open(orders: list[Sent], start: float, *, has_receipts: bool) -> list[Sent]:
    """Return the orders that were placed before `start` and are awaited then.

    Without receipts an order is taken to have come when it was due. With them, a late order is awaited
    until one that was due later has come.
    """
    overtaken = max((order.due for order in orders if order.received > 0), default=-math.inf)
    return [
        order
        for order in orders
        if order.missing
        and order.ordered < start
        and (order.due >= start or (has_receipts and order.due >= overtaken))
    ]


def not_listed(orders: list[Sent], listed: list[Entry], *, dated: bool) -> list[Sent]:
    """Return the orders that a stock system's list lacks. It may have changed their dates and quantities."""
    known = [_placed_with(orders, entry, dated) for entry in listed if not math.isnan(entry.ordered)]
    left = [order for order in orders if not any(order is one for one in known)]
    entries = [entry for entry in listed if math.isnan(entry.ordered)]
    for is_same in (
        lambda order, entry: entry.date == order.due,
        lambda order, entry: entry.quantity == order.missing and not entry.date < order.ordered,
        lambda order, entry: not entry.date < order.due - _GRACE_DAYS * dated,
    ):
        for entry in list(entries):
            if same := [order for order in left if is_same(order, entry)]:
                nearest = min(same, key=lambda order: abs(order.due - entry.date))
                left = [order for order in left if order is not nearest]
                entries.remove(entry)
    return left


def _placed_with(orders: list[Sent], entry: Entry, dated: bool) -> Sent | None:
    """Return the order that was placed when the entry's was, allowing for a delay in entering it."""
    grace = _GRACE_DAYS * dated
    near = [
        order
        for order in orders
        if order.ordered <= entry.ordered <= max(order.ordered + grace, order.due - 1)
        or (0 < order.ordered - entry.ordered <= grace and order.quantity == entry.quantity)
    ]
    near = [order for order in near if not entry.date < order.ordered]

    def distance(order: Sent) -> tuple[float, bool, float]:
        """Of two orders on one day, the quantity or the delivery tells which it is."""
        return (
            abs(order.ordered - entry.ordered),
            order.quantity != entry.quantity,
            abs(order.due - entry.date),
        )

    return min(near, key=distance, default=None)
