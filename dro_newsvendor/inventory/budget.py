"""Orders that share a budget."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dro_newsvendor.ambiguity.mixed import MixedSet
from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.policy import OrderProblem
from dro_newsvendor.inventory.rounding import PACK_TOLERANCE, neighbours
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.ordering.allocate import Claim, share_limit

_FILLING_ROUNDS = 30


def within_budget(
    needs: Sequence[OrderProblem], budget: float, ranks: np.ndarray
) -> tuple[list[np.ndarray], float]:
    """Return orders that together use at most `budget`, and its shadow price.

    The unrounded orders are optimal. They are rounded down, and what that frees goes to the packs that
    save most for their price. Among equal offers the lowest of `ranks` comes first.
    """
    usage = _usage(needs)
    ends = np.cumsum([len(need.terms.stock) for need in needs])[:-1]
    free = np.concatenate([need.order()[0] * (need.terms.fault == "") for need in needs])
    if usage @ free <= budget:
        return np.split(free, ends), 0.0
    terms = Terms(
        **{
            name: np.concatenate([getattr(need.terms, name) for need in needs])
            for name in vars(needs[0].terms)
        }
    )
    parts = [
        (np.arange(len(need.terms.stock)) + first, need.sets)
        for need, first in zip(needs, [0, *ends], strict=True)
    ]
    everything = OrderProblem(MixedSet(parts), terms)
    (share,) = shares = share_limit(
        [Claim(everything.sets, terms.underage, terms.overage, usage, terms.stock)], budget
    )
    wanted = (share.quantity - terms.stock).clip(0, free)
    orders = np.where(usage > 0, neighbours(wanted, terms)[0], free)
    return np.split(_fill(everything, orders, free, usage, budget, ranks), ends), float(
        shares[0].shadow_price
    )


def _usage(needs: Sequence[OrderProblem]) -> np.ndarray:
    """Return what a unit takes of the budget: its cost, or one if no item has a cost."""
    usage, fault = (
        np.concatenate([getattr(need.terms, name) for need in needs]) for name in ("usage", "fault")
    )
    unknown = np.isnan(usage)
    if unknown.any() and (~unknown & (fault == "")).any():
        raise InputError(
            f"A budget is money if every item has a cost, and units if none has, but {unknown.sum()} of "
            f"{len(usage)} orders have no cost. Add their costs to the item table, or leave those items out."
        )
    return np.where(unknown, 1, usage)


def _fill(
    need: OrderProblem,
    orders: np.ndarray,
    free: np.ndarray,
    usage: np.ndarray,
    budget: float,
    ranks: np.ndarray,
) -> np.ndarray:
    """Spend what is left, one step up at a time, never past the order that is best without a budget."""
    terms = need.terms
    for _ in range(_FILLING_ROUNDS):
        left = budget - usage @ orders
        loose = left / np.where(usage > 0, usage, 1)
        step = np.where(terms.pack_size > 0, terms.pack_size, loose * (loose > PACK_TOLERANCE * free))
        larger = np.minimum(neighbours(orders + step, terms)[1], free)
        price, gain = usage * (larger - orders), need.cost(orders) - need.cost(larger)
        useful = np.flatnonzero((price > 0) & (price <= left * (1 + 1e-12)) & (gain > 0))
        if not len(useful):
            break
        value = (gain[useful] / price[useful]).astype(np.float32)  # offers this close are equal
        for cell in useful[np.lexsort((ranks[useful], -value))]:
            if price[cell] <= left * (1 + 1e-12):
                orders[cell], left = larger[cell], left - price[cell]
    return orders
