"""From the best stock level to an order that can be placed: stock, packs, minimum orders and a budget."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.ordering.allocate import Claim, share_limit
from dro_newsvendor.panel.chunks import Chunk
from dro_newsvendor.planning.catalogue import Terms
from dro_newsvendor.planning.choice import Fitted

_SLACK = 1e-9  # of a pack: a level this close to whole packs is taken to be whole packs
_FILLING_ROUNDS = 30


def terms_at(terms: Terms, chunk: Chunk, rows: np.ndarray, origins: np.ndarray) -> Terms:
    """Return the cells' terms. Without a pack size, an item whose history is whole comes in whole units."""
    terms = terms[rows]
    if not np.isnan(terms.pack_size).any():
        return terms
    broken = np.floor(chunk.demand) < chunk.demand
    whole_until = np.where(broken.any(axis=1), broken.argmax(axis=1), broken.shape[1])
    return replace(
        terms, pack_size=np.where(np.isnan(terms.pack_size), origins <= whole_until[rows], terms.pack_size)
    )


def neighbours(wanted: np.ndarray, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """Return the allowed orders next below and next above `wanted`."""
    packed = terms.pack_size > 0
    pack = np.where(packed, terms.pack_size, 1)

    def up(amount: np.ndarray) -> np.ndarray:
        return np.where(packed, _in_units(np.abs(np.ceil(amount / pack - _SLACK)), pack), amount)

    least = up(terms.minimum_order)
    below = np.where(packed, _in_units(np.floor(wanted / pack + _SLACK), pack), wanted)
    return np.where(below < least, 0, below), np.where(wanted > 0, np.maximum(up(wanted), least), 0)


def _in_units(packs: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Multiply as decimals do: three packs of 0.1 are 0.3, not 0.30000000000000004."""
    millionths = np.rint(size * 1e6)
    return np.where(
        (millionths / 1e6 == size) & (np.floor(size) < size), packs * millionths / 1e6, packs * size
    )


@dataclass(frozen=True, eq=False)
class Need:
    """Cells with their fitted sets and terms."""

    fitted: Fitted
    terms: Terms

    def cost(self, order: np.ndarray) -> np.ndarray:
        return self.fitted.cost(self.terms.stock + order, self.terms.underage, self.terms.overage)

    def level(self) -> np.ndarray:
        return self.fitted.best(self.terms.underage, self.terms.overage)[0]

    def order(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the allowed order with the lowest worst-case cost, and that cost.

        The cost is convex, so the best allowed order is a neighbour of the best of all.
        """
        level, least = self.fitted.best(self.terms.underage, self.terms.overage)
        below, above = neighbours(np.maximum(level - self.terms.stock, 0), self.terms)
        if np.array_equal(self.terms.stock + below, level):
            return below, least
        low, high = self.cost(below), self.cost(above)
        cheaper = high < low * (1 - 1e-10)
        return np.where(cheaper, above, below), np.where(cheaper, high, low)


def within_budget(needs: Sequence[Need], budget: float, ranks: np.ndarray) -> tuple[list[np.ndarray], float]:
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
        (offset + at, sets)
        for need, offset in zip(needs, [0, *ends], strict=True)
        for at, sets in need.fitted.parts
    ]
    everything = Need(replace(needs[0].fitted, parts=parts, mean=np.zeros(len(free))), terms)
    claims = [
        Claim(sets, terms.underage[at], terms.overage[at], usage[at], terms.stock[at]) for at, sets in parts
    ]
    shares, wanted = share_limit(claims, budget), np.empty(len(free))
    for (at, _), share in zip(parts, shares, strict=True):
        wanted[at] = (share.quantity - terms.stock[at]).clip(0, free[at])
    orders = np.where(usage > 0, neighbours(wanted, terms)[0], free)
    return np.split(_fill(everything, orders, free, usage, budget, ranks), ends), float(
        shares[0].shadow_price
    )


def _usage(needs: Sequence[Need]) -> np.ndarray:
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
    need: Need, orders: np.ndarray, free: np.ndarray, usage: np.ndarray, budget: float, ranks: np.ndarray
) -> np.ndarray:
    """Spend what is left, one step up at a time, never past the order that is best without a budget."""
    terms = need.terms
    for _ in range(_FILLING_ROUNDS):
        left = budget - usage @ orders
        loose = left / np.where(usage > 0, usage, 1)
        step = np.where(terms.pack_size > 0, terms.pack_size, loose * (loose > _SLACK * free))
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
