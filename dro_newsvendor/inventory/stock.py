"""The state of stock, and the one way in which demand runs it down.

In each period the deliveries that are due arrive, demand takes the oldest units first, and then whatever
has expired is thrown away. So what is left is always the youngest of what was delivered, and one table of
expiry dates serves every path of demand.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np


class Movement(NamedTuple):
    """What happened in one period."""

    short: np.ndarray  # the period's demand that was not met at once
    balance: np.ndarray  # on the shelf after the period's sales, less what is owed
    wasted: np.ndarray  # the part of that balance which then expires


@dataclass(frozen=True, eq=False, kw_only=True)
class Stock:
    """What each item has and awaits, at the start of a period. Any array may have a first axis of paths."""

    on_hand: np.ndarray
    owed: np.ndarray  # to customers, who are served before any new demand
    arrivals: np.ndarray  # [item, period] the open orders, by their first period on the shelf
    expiring: np.ndarray  # [item, period] the units that have a date, by their last period of sale
    unexpired: np.ndarray | None = None  # the delivered units that are in date, whether sold or not

    @classmethod
    def empty(cls, items: int) -> Stock:
        none, undated = np.zeros(items), np.zeros((items, 0))
        return cls(on_hand=none, owed=none, arrivals=undated, expiring=undated)

    def __getitem__(self, rows: np.ndarray) -> Stock:
        return Stock(
            on_hand=self.on_hand[..., rows],
            owed=self.owed[..., rows],
            arrivals=self.arrivals[..., rows, :],
            expiring=self.expiring[..., rows, :],
            unexpired=None if self.unexpired is None else self.unexpired[..., rows],
        )

    def emptied(self) -> Stock:
        """Return the same items with nothing on hand or on order."""
        return Stock.empty(len(self.on_hand))

    def position(self, first: int, end: int) -> np.ndarray:
        """Return the inventory position: what is due in a run of periods, and from now also the net stock."""
        return self.arrivals[..., first:end].sum(axis=-1) + (self.on_hand - self.owed) * (first == 0)

    def widened(self, periods: int, paths: tuple[int, ...] = ()) -> Stock:
        """Return a copy in which deliveries and expiry dates can be booked for at least so many periods."""

        def wide(amounts: np.ndarray) -> np.ndarray:
            table = np.zeros((*paths, *amounts.shape[:-1], max(amounts.shape[-1], periods)))
            table[..., : amounts.shape[-1]] = amounts
            return table

        return replace(self, arrivals=wide(self.arrivals), expiring=wide(self.expiring))

    def dated(self, shelf_life: np.ndarray, periods: int) -> Stock:
        """Return a copy in which the open orders and the undated stock expire as fresh goods do."""
        stock, fresh = self.widened(periods), self.widened(1).arrivals
        fresh[:, 0] += self.on_hand - self.expiring.sum(axis=1)
        rows, due = np.nonzero(fresh)
        stock._date(rows, due + shelf_life[rows] - 1, fresh[rows, due])
        return stock

    def book(
        self, rows: np.ndarray, arrival: np.ndarray | int, quantity: np.ndarray, shelf_life: np.ndarray
    ) -> None:
        """Add an open order to some items, in place. An expiry beyond the table's last period is left out."""
        self.arrivals[..., rows, arrival] += quantity
        self._date(rows, arrival + shelf_life - 1, quantity)

    def send(self, rows: np.ndarray, quantity: np.ndarray, transit: int) -> tuple[Stock, np.ndarray]:
        """Take the oldest units of some items that outlast the transit. Return their lots [item, period] too.

        What is due now counts as delivered. The tables of this stock are changed in place.
        """
        due, lots = self.arrivals[..., rows, 0].copy(), self.lots(rows)
        lots[..., :transit] = 0
        lots = np.diff(np.minimum(lots.cumsum(axis=-1), quantity[..., None]), prepend=0)
        shape = self.arrivals.shape[:-1]
        on_hand, unexpired = (np.broadcast_to(own, shape).copy() for own in (self.on_hand, self._unexpired))
        on_hand[..., rows] = (on_hand[..., rows] + due - quantity).clip(0)
        unexpired[..., rows] += due - quantity
        self.arrivals[..., rows, 0], self.expiring[..., rows, :] = 0, self.expiring[..., rows, :] - lots
        return replace(self, on_hand=on_hand, unexpired=unexpired), lots

    def lots(self, rows: np.ndarray) -> np.ndarray:
        """Return the dated units [item, period] that some items have or get now, by their expiry."""
        sold, held = (
            (self._unexpired - self.on_hand)[..., rows],
            self.on_hand[..., rows] + self.arrivals[..., rows, 0],
        )
        dated = self.expiring[..., rows, :].cumsum(axis=-1) - sold[..., None]
        return np.diff(dated.clip(0, held[..., None]), prepend=0)

    def advance(
        self, demand: np.ndarray, backorders: np.ndarray | bool, *, periods: int = 1
    ) -> tuple[Stock, Movement]:
        """Play one period, or several in which nothing arrives after the first or expires before the last."""
        delivered, expired = (table[..., :periods].sum(axis=-1) for table in (self.arrivals, self.expiring))
        balance = self.on_hand - self.owed + delivered - demand
        short = np.maximum(np.minimum(-balance, demand), 0)
        balance = balance + (short * ~np.asarray(backorders) if np.any(backorders) else short)
        unexpired = self._unexpired + delivered - expired
        left, wasted = np.maximum(balance, 0), np.zeros(balance.shape)
        owed = left - balance
        if expired.any():
            wasted = np.where(expired > 0, np.clip(left - unexpired, 0, left), 0)
            left = left - wasted
        later = Stock(
            on_hand=left,
            owed=owed,
            arrivals=self.arrivals[..., periods:],
            expiring=self.expiring[..., periods:],
            unexpired=unexpired,
        )
        return later, Movement(short, balance, wasted)

    def serve_early(self, demand: np.ndarray, backorders: np.ndarray) -> tuple[Stock, np.ndarray]:
        """Meet demand that comes just before this period, but after its delivery. Return what is short too.

        What it takes from that delivery is owed until the period is played.
        """
        net = self.on_hand - self.owed
        short = np.clip(demand - net - self.arrivals[..., :1].sum(axis=-1), 0, demand)
        net = net - demand + short * ~backorders
        return replace(self, on_hand=net.clip(0), owed=(-net).clip(0)), short

    def run(self, demand: np.ndarray, backorders: np.ndarray | bool) -> Iterator[Movement]:
        """Yield each period's movement under `demand` [period, ..., item]."""
        stock = self
        for asked in demand:
            stock, moved = stock.advance(asked, backorders)
            yield moved

    @property
    def _unexpired(self) -> np.ndarray:
        return self.on_hand if self.unexpired is None else self.unexpired

    def _date(self, rows: np.ndarray, last: np.ndarray, quantity: np.ndarray) -> None:
        if (dated := last < self.expiring.shape[-1]).any():
            self.expiring[..., rows[dated], last[dated].astype(int)] += quantity[..., dated]
