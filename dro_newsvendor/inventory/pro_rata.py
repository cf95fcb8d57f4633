"""How a buyer without a model meets suppliers' minimums and a budget. Orders are arrays [variant, line]."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.inventory.offers import NO_MINIMUM, Offers
from dro_newsvendor.inventory.rounding import packs_down, packs_up

_WORTH_RAISING = 0.5  # of a supplier's minimum
_ROUNDS = 6


def pro_rata(orders: np.ndarray, is_urgent: np.ndarray, offers: Offers, budget: float | None) -> np.ndarray:
    """Raise or put off the orders that miss a supplier's minimum, and cut all alike to spend the budget."""
    share = _share_of_minimum(orders, offers)
    is_raised = (share >= _WORTH_RAISING) | (_share_of_minimum(orders * is_urgent, offers) > 0)
    raised = packs_up(orders / np.where((share > 0) & (share < 1), share, 1), offers.pack_size[0])
    orders = np.where(is_raised, raised, 0)
    if budget is None:
        return orders
    while True:
        afforded = _within(orders, offers, budget)
        share = np.where(afforded > 0, _share_of_minimum(afforded, offers), np.inf)
        furthest = (share < 1 - 1e-9) & (share == share.min(axis=1, keepdims=True))
        if not furthest.any():
            return afforded
        orders = orders * ~furthest


def surcharges(orders: np.ndarray, offers: Offers) -> np.ndarray:
    """Return the surcharge of the cheapest offer that allows each order."""
    allowed = (orders[:, None] >= offers.minimum_order) & (offers.maximum_order > 0)
    return np.where(allowed, offers.surcharge, offers.surcharge.max(axis=0)).min(axis=1)


def _share_of_minimum(orders: np.ndarray, offers: Offers) -> np.ndarray:
    """Return for each line how much of its supplier's minimum is ordered, or infinity if there is none."""
    supplier, share = offers.supplier[0], np.full(orders.shape, np.inf)
    if (bound := supplier != NO_MINIMUM).any():
        values = orders[:, bound] * offers.price[0, bound] / offers.supplier_minimum[0, bound]
        share[:, bound] = [np.bincount(supplier[bound], row)[supplier[bound]] for row in values]
    return share


def _within(orders: np.ndarray, offers: Offers, budget: float) -> np.ndarray:
    """Cut in proportion, and spend the rest a pack at a time on the lines that rounding cut most."""
    pack, usage = offers.pack_size[0], offers.usage[0]
    smallest = np.where(offers.is_open, offers.smallest, np.inf).min(axis=0)
    spent = (orders @ usage)[:, None]
    fair = orders * np.where(spent > budget, budget / np.where(spent > 0, spent, 1), 1)
    afforded = packs_down(fair, pack)
    afforded = afforded * (afforded >= smallest)
    for _ in range(_ROUNDS):
        left = budget - (afforded @ usage)[:, None]
        step = np.minimum(np.where(afforded > 0, pack, smallest), orders - afforded)
        step = step * (step * usage <= left)
        ranked = np.argsort((afforded - fair) / np.where(step > 0, step, np.inf), axis=1, kind="stable")
        fits = np.take_along_axis(step * usage, ranked, axis=1).cumsum(axis=1) <= left
        afforded = afforded + step * np.take_along_axis(fits, ranked.argsort(axis=1), axis=1)
    return afforded
