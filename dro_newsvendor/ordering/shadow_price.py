"""The search for the price at which items' orders just fit a limit.

Every order falls as the price rises, so the orders at the two ends of a bracket for the price, `cheap`
and `dear`, enclose all orders inside it. Interpolating between them loses at most the bracket's width
times the gap in usage, which tells when an item needs no more solving.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.search import golden_section
from dro_newsvendor.ordering.order import robust_order

_PRICE_TOLERANCE = 1e-13
_COST_TOLERANCE = 1e-11  # what interpolation may add to an item's cost, as a share of it
_ORDER_TOLERANCE = 1e-11  # of a search over the cost, as a share of the order
_EDGE = 1 / 256  # a chord step stays this far inside the bracket, so that both ends move
_WORTH_DROPPING = 0.25  # the share of finished items that pays for copying the rest


@dataclass(frozen=True, eq=False)
class Claim:
    """The items of one set that draw on a limit, with checked numbers that broadcast with the set."""

    demand: AmbiguitySet
    underage: Floats
    overage: Floats
    usage: Floats | float = 1.0


class _Orders(NamedTuple):
    """The best orders at one price of the resource, their costs, and how much of it they use."""

    price: float
    quantity: Floats
    cost: Floats
    used: float


@dataclass(frozen=True, eq=False)
class _Items:
    """Some of a claim's items as flat arrays. `places` holds their positions in the claim."""

    demand: Oracle
    places: np.ndarray
    underage: Floats
    overage: Floats
    usage: Floats

    def take(self, kept: np.ndarray) -> "_Items":
        arrays = (self.places, self.underage, self.overage, self.usage)
        return _Items(self.demand.select(kept), *(array[kept] for array in arrays))

    def cost(self, quantity: Floats) -> Floats:
        return self.demand.cost(quantity, self.underage, self.overage)

    def orders(self, price: float, quantity: Floats, cost: Floats) -> _Orders:
        return _Orders(price, quantity, cost, float(self.usage @ quantity))


@dataclass(frozen=True, eq=False)
class _Bracket:
    """The orders of some items at a price that is too low (`cheap`) and at one that is high enough."""

    items: _Items
    cheap: _Orders
    dear: _Orders

    def take(self, kept: np.ndarray) -> "_Bracket":
        items = self.items.take(kept)
        ends = (
            items.orders(end.price, end.quantity[kept], end.cost[kept]) for end in (self.cheap, self.dear)
        )
        return _Bracket(items, *ends)

    def share(self, price: float, discount: float = 0.0) -> float:
        """Return how far ``price - discount`` lies from the dear end towards the cheap."""
        return (self.dear.price - price + discount) / (self.dear.price - self.cheap.price)


class PriceResponse:
    """A claim's orders as the price's bracket closes. In the end `quantity` and `cost` hold the answer."""

    def __init__(self, claim: Claim) -> None:
        demand = claim.demand
        positions = np.arange(Oracle(demand).mean.size).reshape(demand.shape)
        arrays = np.broadcast_arrays(positions, claim.underage, claim.overage, claim.usage)
        flat = Oracle(demand).select(arrays[0].ravel())
        self.items = _Items(flat, np.arange(arrays[0].size), *(array.ravel() for array in arrays[1:]))

        free = robust_order(demand, underage=claim.underage, overage=claim.overage)
        self.quantity = np.array(np.broadcast_to(free.quantity, arrays[0].shape), order="C")
        self.cost = np.array(np.broadcast_to(free.worst_case_cost, arrays[0].shape), order="C")
        self.free = self.items.orders(0.0, self.quantity.flatten(), self.cost.flatten())

    def open(self, highest: float) -> None:
        """Start from the prices 0 and `highest`, at which nothing that uses the resource is ordered."""
        items = self.items
        self.mean_is_fixed = np.broadcast_to(items.demand.mean_is_fixed, items.places.shape)
        nothing = np.zeros(items.places.shape)
        dear = items.orders(highest, nothing, items.cost(nothing))
        self.bracket = _Bracket(items, self.free, dear)
        self.finished: list[_Bracket] = []
        moving = (items.usage > 0) & (self.free.quantity > 0)
        if not moving.all():
            self.bracket = self.bracket.take(np.flatnonzero(moving))

    def usage_at(self, price: float) -> float:
        """Return how much of the resource is used at a price inside the bracket."""
        self.last = self.bracket.dear._replace(price=price)
        if self.last.quantity.size:
            self.last = _respond(self.bracket, price, self.mean_is_fixed[self.bracket.items.places])
        return self.last.used + sum(
            part.dear.used + part.share(price) * (part.cheap.used - part.dear.used) for part in self.finished
        )

    def narrow(self, too_cheap: bool) -> None:
        """Move an end of the bracket to the last price, and set aside the items that are finished."""
        now = replace(self.bracket, cheap=self.last) if too_cheap else replace(self.bracket, dear=self.last)
        loss = now.items.usage * (now.cheap.quantity - now.dear.quantity)
        done = loss * ((now.dear.price - now.cheap.price) / _COST_TOLERANCE) <= now.dear.cost
        if np.count_nonzero(done) > _WORTH_DROPPING * done.size:
            self.finished.append(now.take(np.flatnonzero(done)))
            now = now.take(np.flatnonzero(~done))
        self.bracket = now

    def interpolate(self, price: float, discount: float) -> None:
        """Set the orders at ``price - discount``. The two come apart because their difference would round."""
        for part in (*self.finished, self.bracket):
            share, cheap, dear = part.share(price, discount), part.cheap, part.dear
            self.quantity.ravel()[part.items.places] = dear.quantity + share * (
                cheap.quantity - dear.quantity
            )
            self.cost.ravel()[part.items.places] = dear.cost + share * (cheap.cost - dear.cost)


def _respond(bracket: _Bracket, price: float, mean_is_fixed: np.ndarray) -> _Orders:
    """Return the best orders at a price. Only the items whose mean may vary need a search."""
    if mean_is_fixed.all() or not mean_is_fixed.any():
        return (_with_shifted_costs if mean_is_fixed[0] else _by_search)(bracket, price)
    quantity, cost = np.empty((2, len(mean_is_fixed)))
    for solve, chosen in ((_with_shifted_costs, mean_is_fixed), (_by_search, ~mean_is_fixed)):
        _, quantity[chosen], cost[chosen], _ = solve(bracket.take(np.flatnonzero(chosen)), price)
    return bracket.items.orders(price, quantity, cost)


def _with_shifted_costs(bracket: _Bracket, price: float) -> _Orders:
    """With a fixed mean, a charge for each unit only moves cost from the underage to the overage."""
    items, dear = bracket.items, bracket.dear
    charge = price * items.usage
    worthwhile = charge < items.underage
    charge *= worthwhile
    quantity, cost = items.demand.best_order(items.underage - charge, items.overage + charge)
    cost = cost + charge * (items.demand.mean - quantity)
    above = worthwhile & (quantity > dear.quantity)
    return items.orders(price, np.where(above, quantity, dear.quantity), np.where(above, cost, dear.cost))


def _by_search(bracket: _Bracket, price: float) -> _Orders:
    """Minimise the cost plus the charge, between the orders at the two ends of the bracket."""
    items, low, high = bracket.items, bracket.dear.quantity, bracket.cheap.quantity
    charge = price * items.usage
    widest = float(np.max((high - low) / np.maximum(high, np.finfo(float).tiny)))
    shrink = _ORDER_TOLERANCE / max(widest, 2 * _ORDER_TOLERANCE)
    quantity, total = golden_section(lambda q: items.cost(q) + charge * q, low, high, shrink=shrink)
    cost = total - charge * quantity
    for end in (bracket.cheap, bracket.dear):  # the search only approaches them
        better = end.cost + charge * end.quantity <= cost + charge * quantity
        quantity, cost = np.where(better, end.quantity, quantity), np.where(better, end.cost, cost)
    return items.orders(price, quantity, cost)


def find_shadow_price(responses: list[PriceResponse], limit: float) -> float:
    """Return the lowest price at which the orders fit, and leave the orders with the responses.

    Secant steps serve where usage falls smoothly with the price. Where they stall it has a jump, and
    the slope of the chord of cost against usage is the price of that jump.
    """
    over, under = sum(response.free.used for response in responses) - limit, -limit
    if over <= 0:
        return 0.0
    low, (least_cost, high) = 0.0, _price_range(responses)
    for response in responses:
        response.open(high)
    history = [(low, over)]
    while high - low > 2 * (least_step := _PRICE_TOLERANCE * (high + _EDGE * least_cost)):
        price = _secant(history)
        if not low <= price <= high:
            price = _chord([response.bracket for response in responses], low, high)
        price = min(max(price, low + least_step), high - least_step)
        excess = sum(response.usage_at(price) for response in responses) - limit
        if excess > 0:
            low, over = price, excess
        else:
            high, under = price, excess
        for response in responses:
            response.narrow(excess > 0)
        history.append((price, excess))
    discount = (high - low) * under / (under - over)
    for response in responses:
        response.interpolate(high, discount)
    return high - discount


def _price_range(responses: list[PriceResponse]) -> tuple[float, float]:
    """Return the lowest and the highest price that matter: the least unit cost and the largest underage."""
    lowest, highest = np.inf, 0.0
    for items in (response.items for response in responses):
        usage = np.where(items.usage > 0, items.usage, np.nan)
        lowest = np.fmin.reduce(np.minimum(items.underage, items.overage) / usage, initial=lowest)
        highest = np.fmax.reduce(items.underage / usage, initial=highest)
    return float(lowest), float(highest)


def _secant(history: list[tuple[float, float]]) -> float:
    """Return the secant step from the last two (price, excess) pairs, or NaN if the last gained little."""
    if len(history) < 2 or not abs(history[-1][1]) < 0.7 * min(abs(past) for _, past in history[:-1]):
        return np.nan
    (before, earlier), (price, excess) = history[-2:]
    return price - excess * (price - before) / (excess - earlier)


def _chord(brackets: list[_Bracket], low: float, high: float) -> float:
    """Return the cost saved per unit of the resource between the bracket's ends, as the next price."""
    saved = sum(float(np.sum(part.dear.cost - part.cheap.cost)) for part in brackets)
    used = sum(part.cheap.used - part.dear.used for part in brackets)
    margin = _EDGE * (high - low)
    if not (low - margin) * used < saved < (high + margin) * used:  # only rounding puts it outside
        return (low + high) / 2
    return min(max(saved / used, low + margin), high - margin)
