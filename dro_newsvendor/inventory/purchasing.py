"""Treat the orders of several decisions as one purchase."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from dro_newsvendor.inventory.budget import budget_usage
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.offers import Offers
from dro_newsvendor.inventory.suppliers import best_purchase


class Basket:
    """The decisions' lines as single arrays in the order of `ranks`, so that no result depends on chunks."""

    def __init__(self, decisions: Sequence[Decision], ranks: np.ndarray) -> None:
        self._decisions, self._ranks, self._by_rank = decisions, ranks, np.argsort(ranks)
        self._ends = np.cumsum([len(decision) for decision in decisions])[:-1]
        self.is_sound = self.values(lambda decision: decision.terms.fault == "")
        self.wanted = self.values(lambda decision: decision.wanted)
        #: The orders that each line would place on its own.
        self.rounded = self.values(Decision.order) * self.is_sound

    def values(self, read: Callable[[Decision], np.ndarray | float]) -> np.ndarray:
        """Return a value for each line."""
        parts = [np.broadcast_to(read(decision), len(decision)) for decision in self._decisions]
        return np.concatenate(parts)[self._by_rank]

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Return each decision's part of the values."""
        return np.split(values[self._ranks], self._ends)

    def cost(self, order: np.ndarray) -> np.ndarray:
        """Return each line's cost. It is convex, and lowest at the rounded order or next to it."""
        parts = zip(self._decisions, self.split(order), self.split(self.rounded), strict=True)
        return np.concatenate([order_cost(*part) for part in parts])[self._by_rank]


def order_cost(decision: Decision, order: np.ndarray, rounded: np.ndarray) -> np.ndarray:
    """Return the cost of any order, including that of holding a surplus until it has been sold."""
    ample = np.maximum(rounded, decision.wanted)
    surplus = (order - ample).clip(0)
    if decision.is_target:  # Rounding up is part of keeping the promise, so it is not charged.
        order = np.minimum(order, decision.wanted) + surplus
    holding = decision.terms.holding_cost * decision.terms.carries_over * surplus**2 / 2
    return decision.cost(order) + np.divide(holding, decision.rate, 0 * holding, where=decision.rate > 0)


def within_budget(
    decisions: Sequence[Decision], budget: float, ranks: np.ndarray
) -> tuple[list[np.ndarray], float]:
    """Return orders that together use at most `budget`, and its shadow price."""
    basket = Basket(decisions, ranks)
    usage = budget_usage(basket.values(lambda decision: decision.terms.usage), basket.rounded > 0)
    if usage @ basket.rounded <= budget:
        return basket.split(basket.rounded), 0.0
    offers = Offers.single(
        pack_size=basket.values(lambda decision: decision.terms.pack_size),
        minimum_order=basket.values(lambda decision: decision.terms.minimum_order),
        maximum_order=basket.rounded,
        usage=usage,
    )
    best = best_purchase(basket.cost, basket.rounded, offers, budget)
    return basket.split(best.purchase.quantity), best.shadow_price
