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

    def book(self, rows: np.ndarray, arrival: int, quantity: np.ndarray, shelf_life: np.ndarray) -> None:
        """Add an open order to some items, in place. An expiry beyond the table's last period is left out."""
        self.arrivals[..., rows, arrival] += quantity
        self._date(rows, arrival + shelf_life - 1, quantity)

    def advance(
        self,
        demand: np.ndarray,
        backorders: np.ndarray | bool,
        *,
        early: np.ndarray | None = None,
        periods: int = 1,
    ) -> tuple[Stock, Movement]:
        """Play one period, or several in which nothing arrives after the first or expires before the last.

        The next period's delivery is already there for the last share `early` of the demand.
        """
        delivered, expired = (table[..., :periods].sum(axis=-1) for table in (self.arrivals, self.expiring))
        balance = self.on_hand - self.owed + delivered - demand
        short = np.minimum(np.maximum(-balance, 0), demand)
        if early is not None:
            spare = self.arrivals[..., 1:2].sum(axis=-1) + np.minimum(balance + short, 0)
            short = short - np.minimum(np.minimum(short, early * demand), np.maximum(spare, 0))
        balance = balance + (short * ~np.asarray(backorders) if np.any(backorders) else short)
        unexpired = (self.on_hand if self.unexpired is None else self.unexpired) + delivered - expired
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

    def run(self, demand: np.ndarray, backorders: np.ndarray | bool) -> Iterator[Movement]:
        """Yield each period's movement under `demand` [period, ..., item]."""
        stock = self
        for asked in demand:
            stock, moved = stock.advance(asked, backorders)
            yield moved

    def _date(self, rows: np.ndarray, last: np.ndarray, quantity: np.ndarray) -> None:
        if (dated := last < self.expiring.shape[-1]).any():
            self.expiring[..., rows[dated], last[dated].astype(int)] += quantity[..., dated]
