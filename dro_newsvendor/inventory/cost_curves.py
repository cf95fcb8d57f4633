"""Each line's cost as a function of its order, sampled more finely wherever a search needs it.

A policy only has to evaluate its cost, which must be convex for positive orders. It may jump at zero, as it
does with a fixed cost per order.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

import numpy as np

from dro_newsvendor.inventory.offers import NO_MINIMUM, Offers, Purchase
from dro_newsvendor.inventory.rounding import packs_down, packs_up

Cost = Callable[[np.ndarray], np.ndarray]

_RESOLUTION = 3e-8  # Closer than this share of the order, differences in cost are lost in rounding error.
_FIRST_SHARES = (0, 0.5, 0.75, 1)
_LADDER_RUNGS = 10
_FINEST_RUNG = 1e-3  # of the best order, where any amount can be ordered


class CostCurves:
    """Sampled orders and their costs, as arrays [sample, offer, line]. A closed offer costs infinity."""

    def __init__(self, cost: Cost, wanted: np.ndarray, offers: Offers) -> None:
        self.offers, self._cost = offers, cost
        self.is_open = offers.is_open.copy()
        self.cost_of_nothing = np.array(cost(np.zeros(len(wanted))), dtype=float)
        #: No larger order than this is worth placing, unless it helps to reach a supplier's minimum.
        self._top = np.maximum(packs_up(wanted + 0 * offers.usage, offers.pack_size), offers.smallest)
        self._resolution = _RESOLUTION * np.where(self._top > 0, self._top, 1)
        self._smallest = np.maximum(offers.smallest, self._resolution)
        self.quantities = self.costs = np.empty((0, *self.is_open.shape))
        self.add(*(share * self._top for share in _FIRST_SHARES))

    def add(self, *orders: np.ndarray) -> None:
        """Sample the allowed order next below each of `orders`, which are arrays [offer, line]."""
        quantities = np.array([self._allowed(order) for order in orders])
        costs = np.array([[self._cost(row) for row in sample] for sample in quantities])
        costs = np.where(self.is_open, costs + self.offers.surcharge * quantities, np.inf)
        self.quantities = np.concatenate([self.quantities, quantities])
        self.costs = np.concatenate([self.costs, costs])

    def cost_of(self, purchase: Purchase) -> np.ndarray:
        """Return each line's exact cost."""
        return self._cost(purchase.quantity) + purchase.pick(self.offers.surcharge) * purchase.quantity

    def cheapest(self, price: float) -> tuple[Purchase, np.ndarray]:
        """Return the best sampled orders when a unit of budget has this price, and their costs without it."""
        quantities, costs = self._cheapest_by_offer(price)
        values = costs + price * self.offers.usage * quantities
        purchase = Purchase(values.argmin(axis=0), quantities[0])
        pays = purchase.pick(values) < self.cost_of_nothing
        return (
            Purchase(purchase.offer, np.where(pays, purchase.pick(quantities), 0)),
            np.where(pays, purchase.pick(costs), self.cost_of_nothing),
        )

    def refine(self, low_price: float, high_price: float) -> bool:
        """Sample between the best orders at two close prices and their neighbours. Say if any was new."""
        smaller, larger = (self._cheapest_by_offer(price)[0] for price in (high_price, low_price))
        below, is_new_below = self._halfway(smaller, -1)
        between, is_new_between = self._halfway(smaller, 1)
        above, is_new_above = self._halfway(larger, 1)
        if not (is_new_below | is_new_between | is_new_above).any():
            return False
        self.add(below, np.where(is_new_between, between, above))
        return True

    def surround(self, purchase: Purchase) -> None:
        """Sample on both sides of a purchase, ever further apart, as far as a supplier's minimum may need."""
        offers = self.offers
        counts = (offers.supplier != NO_MINIMUM) & (offers.price > 0)
        to_minimum = np.divide(offers.supplier_minimum, offers.price, np.zeros(counts.shape), where=counts)
        reach = np.maximum(self._top, to_minimum + offers.pack_size)
        step = np.where(offers.pack_size > 0, offers.pack_size, _FINEST_RUNG * self._resolution / _RESOLUTION)
        growth = np.maximum(reach / step, 1) ** (1 / (_LADDER_RUNGS - 1))
        rungs = [step * np.maximum(growth**rung, rung + 1) for rung in range(_LADDER_RUNGS)]
        centre = purchase.quantity + 0 * step
        self.add(centre, *(centre + sign * rung for rung in rungs for sign in (-1, 1)))

    def is_sampled(self, purchase: Purchase) -> bool:
        sampled = self.quantities[:, purchase.offer, np.arange(len(purchase.offer))] == purchase.quantity
        return bool((sampled.any(axis=0) | (purchase.quantity == 0)).all())

    def copy(self) -> CostCurves:
        """Return curves whose offers can be closed without changing these."""
        twin = copy(self)
        twin.is_open, twin.costs = self.is_open.copy(), self.costs.copy()
        return twin

    def close(self, offers: np.ndarray) -> None:
        """Withdraw the marked offers."""
        self.is_open &= ~offers
        self.costs[:, offers] = np.inf

    def _allowed(self, order: np.ndarray) -> np.ndarray:
        within = np.minimum(
            np.maximum(packs_down(order, self.offers.pack_size), self._smallest), self.offers.largest
        )
        return np.where(self.offers.is_open, within, 0)

    def _cheapest_by_offer(self, price: float) -> tuple[np.ndarray, np.ndarray]:
        best = (self.costs + (price * self.offers.usage) * self.quantities).argmin(axis=0)[None]
        return np.take_along_axis(self.quantities, best, 0)[0], np.take_along_axis(self.costs, best, 0)[0]

    def _halfway(self, orders: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the orders halfway to the next sample on one side, and which of them are new."""
        distances = side * (self.quantities - orders)
        gap = np.where(distances > 0, distances, np.inf).min(axis=0)
        wide = (
            np.isfinite(gap)
            & (gap > np.maximum(1.5 * self.offers.pack_size, self._resolution))
            & self.is_open
        )
        return np.where(wide, orders + side * gap / 2, orders), wide
