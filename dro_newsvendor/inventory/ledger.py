"""The stock of some items as it changes from period to period, for a simulation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dro_newsvendor.inventory.stock import Stock


class Outcome(NamedTuple):
    """What happened to each item in one period."""

    short: np.ndarray  # demand that was not met at once
    unmet: np.ndarray  # what the underage is paid on: the same, or all that is on backorder
    wasted: np.ndarray
    held: np.ndarray  # at the period's end


class Ledger:
    """Deliveries arrive, demand takes the oldest units first, and what has expired is thrown away."""

    def __init__(self, periods: int, backorders: np.ndarray) -> None:
        """Open empty shelves, with room for deliveries and expiry dates in so many periods."""
        self.period, self._backorders = 0, backorders
        self._on_hand, self._owed = np.zeros((2, len(backorders)))
        self._due, self._lots = np.zeros((2, periods, len(backorders)))
        self._life = np.full(self._due.shape, np.inf)
        self._last_due = self._last_expiry = 0

    def expect(self, rows: np.ndarray, period: int, quantity: np.ndarray, shelf_life: np.ndarray) -> None:
        """Book an order that is on the shelf in `period`."""
        self._due[period, rows] += quantity
        self._life[period, rows] = shelf_life
        self._last_due = max(self._last_due, period)

    def stock(self, rows: np.ndarray) -> Stock:
        """Return the state at the start of the present period, before its deliveries."""
        return Stock(
            on_hand=self._on_hand[rows],
            owed=self._owed[rows],
            arrivals=self._due[self.period : self._last_due + 1, rows].T,
            expiring=self._lots[self.period : self._last_expiry + 1, rows].T,
        )

    def advance(self, demand: np.ndarray) -> Outcome:
        """Play the present period."""
        now = self.period
        self._on_hand = self._on_hand + self._due[now]
        if len(dated := np.flatnonzero(np.isfinite(self._life[now]))):
            expiry = np.minimum(now + self._life[now, dated] - 1, len(self._lots) - 1).astype(int)
            self._lots[expiry, dated] += self._due[now, dated]
            self._last_expiry = max(self._last_expiry, int(expiry.max()))
        sold = np.minimum(demand + self._owed, self._on_hand)
        unmet = demand + self._owed - sold
        lots = self._lots[now : max(self._last_expiry, now) + 1]
        perishable = lots.any(axis=0)
        lots[:] = (lots.cumsum(axis=0) - sold).clip(0, lots)
        self._on_hand = np.where(perishable, lots[1:].sum(axis=0), self._on_hand - sold)
        self._owed, self.period = unmet * self._backorders, now + 1
        return Outcome(np.minimum(unmet, demand), unmet, lots[0], self._on_hand)
