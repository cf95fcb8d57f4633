"""The cheapest purchase that keeps to a budget and to each supplier's minimum value."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_newsvendor.inventory.budget import Allotment, share_budget
from dro_newsvendor.inventory.cost_curves import Cost, CostCurves
from dro_newsvendor.inventory.offers import Offers, Purchase
from dro_newsvendor.inventory.purchase_mip import solve_purchase, solve_with_split_packs

_GOOD_ENOUGH = 2e-3  # A purchase whose cost is this close to the lower bound needs no solver.
_MOST_JOINT_LINES = 100
_SOLVER_PASSES = 3


def best_purchase(cost: Cost, wanted: np.ndarray, offers: Offers, budget: float = np.inf) -> Allotment:
    """Return the offers and orders with the lowest total cost.

    `cost` gives each line's cost for an array of orders, and is lowest at `wanted`. A supplier gets an order
    of at least its minimum value, or none.
    """
    curves = CostCurves(cost, wanted, offers)
    relaxed = share_budget(curves, budget)
    purchase = relaxed.purchase
    if not len(offers.below_minimum(purchase)):
        gap = curves.cost_of(purchase).sum() - relaxed.lower_bound
        if gap > _GOOD_ENOUGH * abs(relaxed.lower_bound):
            purchase = _jointly(curves, purchase, budget)
    elif budget == np.inf and len(offers.usage) == 1:  # The suppliers do not affect each other.
        purchase = _supplier_by_supplier(curves, budget, price=0, serve=False)
    elif len(wanted) <= _MOST_JOINT_LINES:
        purchase = _jointly(curves, purchase, budget)
    else:
        curves.surround(purchase)
        waiting, price = solve_with_split_packs(curves, budget)
        narrowed = curves.copy()
        narrowed.close(np.isin(offers.supplier, waiting))
        purchase = _supplier_by_supplier(narrowed, budget, price=price, serve=True)
        # Whole packs can leave too little for the last supplier, and its share of the budget unspent.
        unspent = budget - offers.spent(purchase).sum() if price else 0
        if price * unspent > 2 * _GOOD_ENOUGH * curves.cost_of(purchase).sum():
            purchase = _jointly(curves, purchase, budget, passes=1)
    return replace(relaxed, purchase=purchase)


def _jointly(curves: CostCurves, start: Purchase, budget: float, passes: int = _SOLVER_PASSES) -> Purchase:
    """Solve for all lines at once, and again with finer samples around the answer."""
    offers = curves.offers
    suppliers = offers.with_minimum()
    found = [] if len(offers.below_minimum(start)) else [start]
    purchase = start
    for _ in range(passes):
        curves.surround(purchase)
        purchase = solve_purchase(curves, np.ones(len(start.offer), bool), budget=budget, suppliers=suppliers)
        found.append(purchase)
        if curves.is_sampled(purchase):
            break
    return min(found, key=lambda purchase: curves.cost_of(purchase).sum())


def _supplier_by_supplier(curves: CostCurves, budget: float, *, price: float, serve: bool) -> Purchase:
    """Settle each supplier below its minimum, at a price for the budget. The others share the rest."""
    offers, purchase = curves.offers, curves.cheapest(price)[0]
    settled = replace(purchase, quantity=np.zeros(len(purchase.offer)))
    while True:
        short, draft = offers.below_minimum(purchase), settled
        for _ in range(_SOLVER_PASSES if len(short) else 0):
            curves.surround(purchase)
            draft = _settle(curves, short, settled, budget, price, serve)
            purchase = purchase.replacing(draft.quantity > 0, draft)
            if curves.is_sampled(draft):
                break
        settled = draft
        curves.close(np.isin(offers.supplier, short) | (settled.quantity > 0))
        rest = share_budget(curves, max(budget - offers.spent(settled).sum(), 0))
        purchase, price = (
            rest.purchase.replacing(settled.quantity > 0, settled),
            max(price, rest.shadow_price),
        )
        if not len(offers.below_minimum(purchase)):
            return purchase


def _settle(
    curves: CostCurves, suppliers: np.ndarray, settled: Purchase, budget: float, price: float, serve: bool
) -> Purchase:
    """Add each supplier's best order, which may be none, to the orders that are settled."""
    offers = curves.offers
    for supplier in suppliers.tolist():
        lines = ((offers.supplier == supplier) & curves.is_open).any(axis=0) & (settled.quantity == 0)
        left = max(budget - offers.spent(settled).sum(), 0)
        order = solve_purchase(curves, lines, budget=left, suppliers=[supplier], price=price, serve=serve)
        settled = settled.replacing((order.pick(offers.supplier) == supplier) & (order.quantity > 0), order)
    return settled
