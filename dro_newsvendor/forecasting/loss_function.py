"""The loss function E (X - q)+ of discrete distributions, with its inverse and its slope."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.smoothing import quotient

_ROUNDING = 1e-12


class LossFunction:
    """A sample's columns, sorted from the top. Arguments and results are arrays [..., column]."""

    def __init__(self, sample: Sample) -> None:
        order = np.argsort(-sample.values, axis=0, kind="stable")
        self._columns = np.arange(order.shape[1])
        self._points = sample.values[order, self._columns]
        self._reached = sample.weights[order, self._columns].cumsum(axis=0)  # P(X >= point)
        self._short = np.zeros(order.shape)  # E (X - point)+
        np.cumsum(self._reached[:-1] * -np.diff(self._points, axis=0), axis=0, out=self._short[1:])

    def shortfall(self, stock: np.ndarray) -> np.ndarray:
        """Return E (X - stock)+."""
        at = self._last_within(-self._points, -stock)
        return self._short[at] + self._reached[at] * (self._points[at] - stock).clip(0)

    def least_stock(self, allowed: np.ndarray) -> np.ndarray:
        """Return the least stock, zero or more, whose shortfall is at most `allowed`."""
        at = self._last_within(self._short, allowed)
        return (self._points[at] - quotient(allowed - self._short[at], self._reached[at])).clip(0)

    def quantile(self, chance: np.ndarray) -> np.ndarray:
        """Return the least point that demand exceeds with at most this chance."""
        exceeded = np.vstack([0 * self._reached[0], self._reached[:-1]])
        return self._points[self._last_within(exceeded, chance * (1 + _ROUNDING))]

    def distance_to_sellout(self, stock: np.ndarray, chance: np.ndarray) -> np.ndarray:
        """Return how far demand must move, on average, before it exceeds `stock` with this chance."""
        point = self.quantile(chance)
        return (chance * (stock - point) + self.shortfall(stock) - self.shortfall(point)).clip(0)

    def _last_within(self, rising: np.ndarray, limit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of each column's last row that is at most the limit, or else of its first."""
        rows, last = np.zeros(limit.shape, int), len(rising) - 1
        for power in reversed(range(last.bit_length())):
            further = np.minimum(rows + 2**power, last)
            rows = np.where(rising[further, self._columns] <= limit, further, rows)
        return rows, self._columns
