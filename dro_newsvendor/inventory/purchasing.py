"""Turn the policies' decisions into orders that share a budget."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.inventory.budget import budget_usage
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.offers import Offers
from dro_newsvendor.inventory.suppliers import best_purchase


def within_budget(
    decisions: list[Decision], budget: float, ranks: np.ndarray
) -> tuple[list[np.ndarray], float]:
    """Return orders that together use at most `budget`, and its shadow price. `ranks` breaks ties."""
    ends, by_rank = np.cumsum([len(decision) for decision in decisions])[:-1], np.argsort(ranks)

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(decision.terms, name) for decision in decisions])[by_rank]

    def cost(order: np.ndarray) -> np.ndarray:
        parts = zip(decisions, np.split(order[ranks], ends), strict=True)
        return np.concatenate([decision.cost(part) for decision, part in parts])[by_rank]

    sound = joined("fault") == ""
    free = np.concatenate([decision.order() for decision in decisions])[by_rank] * sound
    usage = budget_usage(joined("usage"), sound)
    if usage @ free <= budget:
        return np.split(free[ranks], ends), 0.0
    offers = Offers.single(
        pack_size=joined("pack_size"), minimum_order=joined("minimum_order"), maximum_order=free, usage=usage
    )
    best = best_purchase(cost, free, offers, budget)
    return np.split(best.purchase.quantity[ranks], ends), best.shadow_price
