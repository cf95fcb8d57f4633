"""From the sets for the coming demand and the items' terms to orders."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.inventory.rounding import neighbours
from dro_newsvendor.inventory.terms import Terms


@dataclass(frozen=True, eq=False)
class OrderProblem:
    """A newsvendor problem for each of some orders: a set for the demand, and the item's terms."""

    sets: AmbiguitySet
    terms: Terms

    def cost(self, order: np.ndarray) -> np.ndarray:
        return Oracle(self.sets).cost(self.terms.stock + order, self.terms.underage, self.terms.overage)

    def level(self) -> np.ndarray:
        return Oracle(self.sets).best_order(self.terms.underage, self.terms.overage)[0]

    def order(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the allowed order with the lowest worst-case cost, and that cost.

        The cost is convex, so the best allowed order is a neighbour of the best of all.
        """
        level, least = Oracle(self.sets).best_order(self.terms.underage, self.terms.overage)
        below, above = neighbours(np.maximum(level - self.terms.stock, 0), self.terms)
        if np.array_equal(self.terms.stock + below, level):
            return below, least
        low, high = self.cost(below), self.cost(above)
        cheaper = high < low * (1 - 1e-10)
        return np.where(cheaper, above, below), np.where(cheaper, high, low)
