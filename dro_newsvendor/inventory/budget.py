"""Share a budget among orders by putting a price on it (Lagrangian relaxation; Everett, 1963)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.cost_curves import CostCurves
from dro_newsvendor.inventory.offers import Purchase
from dro_newsvendor.inventory.rounding import packs_down

_MOST_REFINEMENTS = 80
_MOST_PRICES = 100
_PRICE_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Allotment:
    """A purchase within a budget."""

    purchase: Purchase
    shadow_price: float  # the cost that one more unit of budget would save
    lower_bound: float  # no purchase within the budget costs less


def budget_usage(usage: np.ndarray, orderable: np.ndarray) -> np.ndarray:
    """Return what a unit takes of a budget: its `usage`, or one if no orderable line has any."""
    unknown = np.isnan(usage) & orderable
    if unknown.any() and (orderable & ~unknown).any():
        raise InputError(
            f"A budget is money if every item has a cost, and units if none has, but {unknown.sum()} of "
            f"{len(usage)} orders have no cost. Add their costs to the item table, or leave those items out."
        )
    return np.where(np.isnan(usage), 1, usage)


def share_budget(curves: CostCurves, budget: float) -> Allotment:
    """Return the best orders at the lowest price at which they fit, with what is left spent line by line.

    Suppliers' minimums are not considered. Among equally good lines the first is served first.
    """
    for _ in range(_MOST_REFINEMENTS):
        price, within, beyond = _clear(curves, budget)
        if not curves.refine(price * (1 - _PRICE_TOLERANCE), price * (1 + _PRICE_TOLERANCE)):
            break
    purchase, costs = curves.cheapest(price)
    if within is beyond:
        return Allotment(within, 0.0, float(costs.sum()))
    bound = costs.sum() + price * (curves.offers.spent(purchase).sum() - budget)
    return Allotment(_spend_the_rest(curves, within, beyond, budget), price, float(bound))


def _clear(curves: CostCurves, budget: float) -> tuple[float, Purchase, Purchase]:
    """Return the price at which the sampled orders cross the budget, and the orders on either side of it.

    The dual function is concave and piecewise linear, so intersecting its tangents ends at its peak.
    """
    offers = curves.offers
    beyond, beyond_costs = curves.cheapest(0)
    if offers.fits(beyond, budget):
        return 0.0, beyond, beyond
    uses_budget = offers.spent(beyond) > 0
    within = Purchase(beyond.offer, beyond.quantity * ~uses_budget)
    within_costs = np.where(uses_budget, curves.cost_of_nothing, beyond_costs)
    for _ in range(_MOST_PRICES):
        price = float(
            (within_costs - beyond_costs).sum() / (offers.spent(beyond) - offers.spent(within)).sum()
        )
        purchase, costs = curves.cheapest(price)
        spent = offers.spent(purchase).sum()
        if not offers.spent(within).sum() < spent < offers.spent(beyond).sum():
            break
        if offers.fits(purchase, budget):
            within, within_costs = purchase, costs
        else:
            beyond, beyond_costs = purchase, costs
    return price, within, beyond


def _spend_the_rest(curves: CostCurves, within: Purchase, beyond: Purchase, budget: float) -> Purchase:
    """Move from the orders within the budget towards those beyond it. At the price both are equally good."""
    offers = curves.offers
    pack, usage = beyond.pick(offers.pack_size), beyond.pick(offers.usage)
    growth = offers.spent(beyond) - offers.spent(within)
    # Between two positive orders under one offer, every allowed order is as good as they are.
    divisible = (within.offer == beyond.offer) & (within.quantity > 0) & (growth > 0)
    left = max(budget - offers.spent(within).sum(), 0)
    share = min(left / growth[divisible].sum(), 1) if divisible.any() else 0
    shared = packs_down(within.quantity + share * (beyond.quantity - within.quantity), pack)
    offer, quantity = within.offer.copy(), np.where(divisible, shared, within.quantity)
    spent = offers.spent(Purchase(offer, quantity))
    left = budget - spent.sum()
    for line in np.flatnonzero(growth > 0):
        affordable = packs_down((spent[line] + max(left, 0)) / usage[line], pack[line])
        if affordable >= beyond.quantity[line] or divisible[line]:
            offer[line], quantity[line] = beyond.offer[line], min(affordable, beyond.quantity[line])
            left -= usage[line] * quantity[line] - spent[line]
    return Purchase(offer, quantity)
