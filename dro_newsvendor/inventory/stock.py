"""The state of stock, and how demand runs it down.

Periods are counted from the one in which the plan starts. In each period the deliveries that are due
arrive, demand takes the oldest units first, and then whatever has expired is thrown away.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class Stock:
    """What each item has and awaits. `arrivals` and `expiring` may have any number of periods."""

    on_hand: np.ndarray  # including the lots in `expiring`
    owed: np.ndarray  # to customers, who are served before any new demand
    arrivals: np.ndarray  # [item, period] the open orders, by their first period on the shelf
    expiring: np.ndarray  # [item, period] the dated part of `on_hand`, by its last period of sale

    @classmethod
    def empty(cls, items: int) -> Stock:
        none, undated = np.zeros(items), np.zeros((items, 0))
        return cls(on_hand=none, owed=none, arrivals=undated, expiring=undated)

    def __getitem__(self, rows: np.ndarray) -> Stock:
        return Stock(**{name: values[rows] for name, values in vars(self).items()})

    def with_delivery(self, period: int, quantity: np.ndarray) -> Stock:
        """Return the stock with one more open order for each item."""
        arrivals = _widened(self.arrivals, max(self.arrivals.shape[1], period + 1))
        arrivals[:, period] += quantity
        return replace(self, arrivals=arrivals)

    def due_from(self, period: int) -> Stock:
        """Return only the open orders that are due in or after a period."""
        due = np.arange(self.arrivals.shape[1]) >= period
        return replace(Stock.empty(len(self.on_hand)), arrivals=self.arrivals * due)

    def supply(self, periods: int, shelf_life: np.ndarray) -> Supply:
        """Return the supply over some periods. Stock on hand without a date counts as fresh."""
        due = _widened(self.arrivals, periods).T
        due[0] += self.on_hand - self.expiring.sum(axis=1)
        delivered = due.cumsum(axis=0)
        expired = _widened(self.expiring, periods).T.cumsum(axis=0)
        if (shelf_life <= periods).any():
            delivery = np.arange(periods)[:, None] + 1 - np.minimum(shelf_life, periods + 1).astype(int)
            expired += np.take_along_axis(delivered, delivery.clip(0), axis=0) * (delivery >= 0)
        return Supply(delivered + self.expiring.sum(axis=1), expired, self.owed)


class Movement(NamedTuple):
    """One period on each path."""

    unmet: np.ndarray  # lost in this period, or on backorder at its end
    balance: np.ndarray  # on the shelf after the period's sales, less what is owed
    wasted: np.ndarray  # the part of that balance which then expires


class Supply(NamedTuple):
    """Running totals [period, item] of the units that have arrived and of those that are past their date."""

    arrived: np.ndarray
    expired: np.ndarray
    owed: np.ndarray

    def run(self, demand: np.ndarray, backorders: bool | np.ndarray) -> Iterator[Movement]:
        """Yield each period's movement under `demand` [period, ..., item].

        Units leave in the order in which they expire, so one running total of the units gone tells all.
        """
        gone, waits = self.owed, np.any(backorders)
        none = np.zeros(demand.shape[1:])
        for asked, arrived, expired in zip(demand, self.arrived, self.expired, strict=False):
            claimed = gone + asked
            gone = np.minimum(claimed, np.maximum(arrived, gone))
            unmet = claimed - gone
            if waits:
                gone = np.where(backorders, claimed, gone)
                unmet = np.where(backorders, np.maximum(claimed - arrived, 0), unmet)
            balance, wasted = arrived - gone, none
            if expired.any():
                wasted = np.maximum(expired - gone, 0)
                gone = np.maximum(gone, expired)
            yield Movement(unmet, balance, wasted)


def _widened(amounts: np.ndarray, periods: int) -> np.ndarray:
    """Return a copy of `amounts` [item, period] that is cut or filled with zeros to so many periods."""
    result = np.zeros((len(amounts), periods))
    result[:, : amounts.shape[1]] = amounts[:, :periods]
    return result
