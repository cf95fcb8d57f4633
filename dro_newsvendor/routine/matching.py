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


@dataclass(eq=False)
class Sent:
    """One order of an item. Times are days since 1970, or period numbers."""

    ordered: float
    due: float
    quantity: float
    received: float
    received_on: float  # the time of its latest receipt, or NaN
    supplier: str
    is_placed: bool  # False if the plan at hand decides it anew

    @property
    def missing(self) -> float:
        missing = self.quantity - self.received
        return missing if missing > _NOTHING else 0.0


class Entry(NamedTuple):
    """A receipt, or an open order in a stock system, of the same item. What is not known is NaN."""

    date: float  # on which it was received, or is due
    ordered: float
    quantity: float
    supplier: str  # empty unless a sent order has this name too

    def may_be(self, order: Sent) -> bool:
        return not self.supplier or order.supplier in ("", self.supplier)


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
            owners = list(filter(receipt.may_be, owners))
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


def still_open(orders: list[Sent], start: float, since: float) -> tuple[list[Sent], int]:
    """Return the orders that are awaited at `start`, and the number of those whose rest is given up.

    The receipts are known from the time `since`, which is infinite if there are none: an order is then taken
    to have come when it was due. Once a later order has come, the rest of a short delivery is not awaited,
    and neither is an order that was due before the receipts begin.
    """
    overtaken = max((order.due for order in orders if order.received > 0), default=-math.inf)

    def is_awaited(order: Sent) -> bool:
        if order.due >= start or (not order.received and order.due >= since):
            return True
        return order.due >= overtaken and (order.received > 0 or since < math.inf)

    unfilled = [order for order in orders if order.missing]
    latest = max((order.received_on for order in orders if order.received > 0), default=-math.inf)
    before = max((order.due for order in orders if order.received_on < latest), default=-math.inf)
    # Only the latest delivery is news.
    given_up = sum(order.received > 0 and order.due >= before and not is_awaited(order) for order in unfilled)
    return list(filter(is_awaited, unfilled)), given_up


def not_listed(awaited: list[Sent], orders: list[Sent], listed: list[Entry], *, dated: bool) -> list[Sent]:
    """Return the awaited orders that a stock system's list lacks. It may have other dates and quantities.

    `orders` are all of the item's, since a line may belong to one that is no longer awaited.
    """
    known = {_placed_with(orders, entry, dated) for entry in listed if not math.isnan(entry.ordered)}
    entries = [entry for entry in listed if math.isnan(entry.ordered)]
    for among, is_same in (
        (awaited, lambda order, entry: entry.date == order.due),
        (orders, lambda order, entry: entry.date == order.due),
        (awaited, lambda order, entry: entry.quantity == order.missing and not entry.date < order.ordered),
        (awaited, lambda order, entry: not entry.date < order.due - _GRACE_DAYS * dated),
    ):
        for entry in list(entries):
            if same := [
                one for one in among if one not in known and entry.may_be(one) and is_same(one, entry)
            ]:
                known.add(min(same, key=lambda order: abs(order.due - entry.date)))
                entries.remove(entry)
    return [order for order in awaited if order not in known]


def not_ended(awaited: list[Sent], orders: list[Sent], ended: list[Entry], *, dated: bool) -> list[Sent]:
    """Return the awaited orders that a stock system does not show as received or cancelled.

    Its closed lines are many, so one counts only if it has the order's date of ordering or of delivery.
    """

    def is_same(order: Sent, entry: Entry) -> bool:
        if math.isnan(entry.ordered):
            return entry.date == order.due and entry.may_be(order)
        is_near = abs(entry.ordered - order.ordered) <= _GRACE_DAYS * dated
        is_like = (
            entry.ordered == order.ordered or entry.quantity == order.quantity or entry.date == order.due
        )
        return is_near and is_like and _placed_with(orders, entry, dated) is order

    return [order for order in awaited if not any(is_same(order, entry) for entry in ended)]


def _placed_with(orders: list[Sent], entry: Entry, dated: bool) -> Sent | None:
    """Return the order that was placed when the entry's was, allowing for a delay in entering it."""
    grace = _GRACE_DAYS * dated
    near = [
        order
        for order in orders
        if order.ordered <= entry.ordered <= max(order.ordered + grace, order.due - 1)
        or (0 < order.ordered - entry.ordered <= grace and order.quantity == entry.quantity)
    ]
    near = [order for order in near if entry.may_be(order) and not entry.date < order.ordered]

    def distance(order: Sent) -> tuple[float, bool, float]:
        """Of two orders on one day, the quantity or the delivery tells which it is."""
        return (
            abs(order.ordered - entry.ordered),
            order.quantity != entry.quantity,
            abs(order.due - entry.date),
        )

    return min(near, key=distance, default=None)
