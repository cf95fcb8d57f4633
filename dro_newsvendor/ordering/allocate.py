"""Orders for many items that share one budget or capacity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Unpack

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.costs import CostArguments, unit_costs
from dro_newsvendor.ambiguity.labels import Numbers, Values, align, as_floats, require_non_negative
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.blocks import Floats
from dro_newsvendor.moments.search import golden_section
from dro_newsvendor.ordering.order import require_set, robust_order

_PRICE_TOLERANCE = 1e-13
_ORDER_TOLERANCE = 1e-11  # of a search over the cost, as a share of the unconstrained order
_SAME_MEAN = 1e-9
_EDGE = 1 / 256  # a chord step stays this far inside the bracket, so that both ends move


@dataclass(frozen=True, eq=False)
class Allocation:
    """The orders with the lowest total worst-case cost within a limit.

    Attributes
    ----------
    quantity, worst_case_cost
        For each item, the units to order, not rounded, and their worst-case cost.
    shadow_price
        The rate at which the total cost falls as the limit rises. Zero if the limit does not bind.
    """

    quantity: Values
    worst_case_cost: Values
    shadow_price: float


@dataclass(frozen=True, eq=False)
class Claim:
    """The items of one set that draw on a limit, with checked numbers that broadcast with the set.

    No quantity goes below `floor`, the stock on hand, and only what is above it draws on the limit.
    """

    demand: AmbiguitySet
    underage: Floats
    overage: Floats
    usage: Floats | float = 1.0
    floor: Floats | float = 0.0


def allocate(
    demand: AmbiguitySet, *, usage: Numbers = 1, limit: float, **costs: Unpack[CostArguments]
) -> Allocation:
    r"""Minimise the total worst-case cost of many items, subject to ``sum(usage * quantity) <= limit``.

    At a price :math:`\lambda` for the resource, an item with usage a orders as if its underage were
    :math:`b - \lambda a` and its overage :math:`h + \lambda a` (Hadley and Whitin, 1963). The shadow
    price is the lowest at which these orders fit. Items whose order jumps at that price are
    indifferent along the jump, and each takes the same share of it.

    Parameters
    ----------
    demand
        An ambiguity set for the items. Where it lets the mean vary, the rule above does not hold, and
        each price needs a search over the cost: slower, and good to about seven digits in the orders.
    usage
        What a unit takes of the resource, such as its purchase price or its volume. Zero or more.
    limit
        How much of the resource there is.
    **costs
        As in `robust_order`.

    Examples
    --------
    Alone, these items would order 115 and 57.5. At a price of 1.5 both costs are 2.5, so each orders its mean:

    >>> from dro_newsvendor import MeanVariance
    >>> shared = allocate(MeanVariance([100, 50], [20, 10]), underage=4, overage=1, limit=150)
    >>> shared.quantity.round(6), round(shared.shadow_price, 6)
    (array([100.,  50.]), 1.5)
    """
    require_set(demand)
    unit = unit_costs(costs, demand._labels, demand.shape)
    shape = np.broadcast_shapes(demand.shape, unit.underage.shape, unit.overage.shape)
    labels, (usages,) = align(unit.labels, shape, usage=usage)
    require_non_negative("usage", usages, labels)
    (shared,) = share_limit([Claim(demand, unit.underage, unit.overage, usages)], limit)
    return Allocation(
        labels.attach(shared.quantity, "quantity"),
        labels.attach(shared.worst_case_cost, "worst_case_cost"),
        shared.shadow_price,
    )


def share_limit(claims: Sequence[Claim], limit: float) -> list[Allocation]:
    """Share `limit` among sets of any families. Each claim gets plain arrays, and all get one price."""
    limit = checked_limit(limit)
    bidders = [_Bidder(claim) for claim in claims]
    price, share = 0.0, 1.0
    if sum(bidder.used(bidder.cheap) for bidder in bidders) > limit:
        price, share = _clear([bidder for bidder in bidders if bidder.usage.any()], limit)
    return [bidder.settle(price, share) for bidder in bidders]


def checked_limit(limit: float) -> float:
    """Refuse anything but one number, zero or more."""
    value = as_floats("limit", limit)
    if value.ndim:
        raise InputError(
            f"limit has shape {value.shape}. Give one number; for several limits, use RobustNewsvendorBlock."
        )
    if not value >= 0:
        raise InputError(f"limit is {value:g}, which even ordering nothing does not meet. Give zero or more.")
    return float(value)


class _Orders(NamedTuple):
    quantity: Floats
    cost: Floats


class _Bidder:
    """A claim's orders, flat, at the two ends of a bracket for the price: `cheap` and `dear`."""

    def __init__(self, claim: Claim) -> None:
        self.demand = claim.demand
        positions = np.arange(claim.demand._mean.size).reshape(claim.demand.shape)
        arrays = np.broadcast_arrays(
            positions, claim.demand._mean, claim.underage, claim.overage, claim.usage, claim.floor
        )
        self.shape = arrays[0].shape
        self.position, self.mean, self.underage, self.overage, self.usage, self.floor = map(np.ravel, arrays)

        free = robust_order(claim.demand, underage=claim.underage, overage=claim.overage)
        quantity, cost = (np.broadcast_to(v, self.shape).ravel() for v in (free.quantity, free.worst_case_cost))
        # With nothing in stock all demand is short, so this is the underage times the largest mean.
        at_zero = self._cost(np.arange(self.mean.size), np.zeros(self.mean.size))
        self.mean_is_fixed = np.allclose(at_zero, self.underage * self.mean, rtol=_SAME_MEAN, atol=0)
        self.at_floor, stocked = np.array(at_zero), np.flatnonzero(self.floor > 0)
        self.at_floor[stocked] = self._cost(stocked, self.floor[stocked])
        self.resolution = _ORDER_TOLERANCE * quantity
        self.cheap = _Orders(np.maximum(quantity, self.floor), np.where(quantity > self.floor, cost, self.at_floor))
        self.dear = _Orders(
            np.where(self.usage > 0, self.floor, self.cheap.quantity),
            np.where(self.usage > 0, self.at_floor, self.cheap.cost),
        )

    def used(self, orders: _Orders) -> float:
        return float(np.sum(self.usage * (orders.quantity - self.floor)))

    def bid(self, price: float) -> _Orders:
        """Return the orders at a price inside the bracket. They lie between those at its ends."""
        quantity, cost = self.dear.quantity.copy(), self.dear.cost.copy()
        charge = price * self.usage
        items = np.flatnonzero((self.cheap.quantity > quantity) & (charge < self.underage))
        if items.size:
            found = (self._shifted if self.mean_is_fixed else self._searched)(items, charge[items])
            above = found.quantity > quantity[items]
            quantity[items[above]], cost[items[above]] = found.quantity[above], found.cost[above]
        return _Orders(quantity, cost)

    def settle(self, price: float, share: float) -> Allocation:
        """Go `share` of the way from the dear orders to the cheap. Over that gap the cost is straight."""
        quantity, cost = (
            (cheap if share == 1 else dear + share * (cheap - dear)).reshape(self.shape)
            for cheap, dear in zip(self.cheap, self.dear, strict=True)
        )
        return Allocation(quantity, cost, price)

    def _select(self, items: np.ndarray) -> AmbiguitySet:
        shape = self.demand.shape
        return self.demand._take(np.unravel_index(self.position[items], shape)) if shape else self.demand

    def _cost(self, items: np.ndarray, quantity: Floats) -> Floats:
        if not items.size:
            return np.zeros(0)
        return self._select(items)._cost(quantity, self.underage[items], self.overage[items])

    def _shifted(self, items: np.ndarray, charge: Floats) -> _Orders:
        underage, overage = self.underage[items] - charge, self.overage[items] + charge
        quantity, cost = self._select(items)._best_order(underage, overage)
        return _Orders(quantity, cost + charge * (self.mean[items] - quantity))

    def _searched(self, items: np.ndarray, charge: Floats) -> _Orders:
        low, high = self.dear.quantity[items], self.cheap.quantity[items]
        shrink = min(float(np.min(self.resolution[items] / (high - low))), 0.25)
        quantity, total = golden_section(lambda q: self._cost(items, q) + charge * q, low, high, shrink=shrink)
        cost = total - charge * quantity
        for end in (self.cheap, self.dear):  # the search only approaches them
            better = end.cost[items] + charge * end.quantity[items] <= cost + charge * quantity
            quantity = np.where(better, end.quantity[items], quantity)
            cost = np.where(better, end.cost[items], cost)
        return _Orders(quantity, cost)


def _clear(bidders: list[_Bidder], limit: float) -> tuple[float, float]:
    """Close the bracket on the lowest price at which the orders fit. Return it, and the share for `settle`.

    Secant steps serve where usage falls smoothly with the price. Where they stall it has a jump, and
    the slope of the chord of total cost against usage is the price of that jump.
    """
    low, high = 0.0, max(float(np.max(b.underage[b.usage > 0] / b.usage[b.usage > 0])) for b in bidders)
    # A price below this changes no item's costs in float64.
    unfelt = min(float(np.min(np.minimum(b.underage, b.overage)[b.usage > 0] / b.usage[b.usage > 0])) for b in bidders)
    over, under = sum(b.used(b.cheap) for b in bidders) - limit, -limit
    trail = [(high, under), (low, over)]
    while high - low > 2 * (least_step := _PRICE_TOLERANCE * (high + _EDGE * unfelt)):
        price = _secant(trail)
        if not low <= price <= high:
            chord = sum(float(np.sum(b.dear.cost - b.cheap.cost)) for b in bidders) / (over - under)
            margin = _EDGE * (high - low)
            # A chord outside the bracket is rounding noise.
            sound = low - margin < chord < high + margin
            price = min(max(chord, low + margin), high - margin) if sound else (low + high) / 2
        price = min(max(price, low + least_step), high - least_step)
        bids = [bidder.bid(price) for bidder in bidders]
        excess = sum(bidder.used(bid) for bidder, bid in zip(bidders, bids, strict=True)) - limit
        if excess > 0:
            low, over = price, excess
        else:
            high, under = price, excess
        for bidder, bid in zip(bidders, bids, strict=True):
            bidder.cheap, bidder.dear = (bid, bidder.dear) if excess > 0 else (bidder.cheap, bid)
        trail.append((price, excess))
    return (low + high) / 2, abs(under) / (over - under)


def _secant(trail: list[tuple[float, float]]) -> float:
    """Return the secant step from the last two (price, excess) pairs, or NaN if the last gained little."""
    (before, earlier), (price, excess) = trail[-2:]
    if len(trail) == 2 or not abs(excess) < 0.5 * min(abs(past) for _, past in trail[1:-1]):
        return np.nan
    return price - excess * (price - before) / (excess - earlier)
