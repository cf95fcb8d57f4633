"""The order with the least worst-case regret (Perakis and Roels, 2008; Yue, Chen and Wang, 2006).

The regret of q under a law is its expected cost less that of the law's own best order, which is the
quantile at the critical ratio r. In units of the sum of the two costs, it is the integral of
``|quantile(p) - q|`` over the levels p between r and the level of q. So the worst regret of ordering too
little is the largest ``(r - p) (U(p) - q)`` over p < r, where U(p) is the highest average of the
quantiles from p to r that the set allows. That product has one peak, because it is log-concave. Ordering
too much is the mirror image. One regret falls with q and the other rises, and the best q makes them equal.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.search import golden_section
from dro_newsvendor.ordering.criteria import Criterion

_SHRINK = 1e-9  # of the search over the level
_INSIDE = 1e-11  # a search keeps this share of its range from the ends, where a quantile may jump
_BALANCED = 1e-6  # two regrets this close, as a share, leave an error of its square after one more step
_RESOLVED = 1e-13  # a step in the order below this share of it is rounding
_MOST_STEPS = 60

#: From items and their orders to the regrets of ordering too little and too much, and the sizes of their
#: slopes. Each has the shape [2, item], and is in units of the sum of the two costs.
Regrets = Callable[[np.ndarray, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Regret(Criterion):
    """The worst-case expected cost beyond that of the best order for the true law."""

    underage: Floats
    overage: Floats

    def _best(self, demand: Oracle) -> tuple[Floats, Floats]:
        regrets, low, high = self._prepare(demand)
        quantity, regret = _balance(regrets, np.maximum(low, 0), np.maximum(high, 0))
        return quantity, (self.underage + self.overage) * regret

    def _value(self, demand: Oracle, quantity: Floats) -> Floats:
        regrets = self._prepare(demand)[0]
        return (self.underage + self.overage) * regrets(np.arange(len(quantity)), quantity)[0].max(axis=0)

    def _prepare(self, demand: Oracle) -> tuple[Regrets, Floats, Floats]:
        """Return the regrets as a function, and the range in which every law's own best order lies."""
        ratio = self.underage / (self.underage + self.overage)
        low, high = (demand.extreme_quantile(ratio, np.full(len(ratio), side), ratio) for side in (-1.0, 1.0))
        if demand.has_quantile_formula or not (solvers := demand.solvers(len(ratio))):
            return partial(_by_quantiles, demand, ratio), low, high

        def by_solver(items: np.ndarray, orders: Floats) -> tuple[Floats, Floats]:
            found = [
                solvers[k].regrets(q, ratio[k], low[k], high[k]) for k, q in zip(items, orders, strict=True)
            ]
            regrets, slopes = np.transpose(found)
            return regrets, slopes

        return by_solver, low, high


def _by_quantiles(demand: Oracle, ratios: Floats, items: np.ndarray, orders: Floats) -> tuple[Floats, Floats]:
    """Search the mass of the tail beyond the order, on each side and on each smooth piece of the bound."""
    ratio, side = ratios[items], np.array([1.0, -1.0])[:, None, None]
    least = np.where(side > 0, 1 - ratio, ratio)  # the tail's mass lies between this and 1
    breaks = [np.where(side > 0, 1 - level, level) for level in demand.select(items).quantile_breaks()]
    masses = np.hstack([least, *(np.clip(mass, least, 1) for mass in breaks), np.ones_like(least)])
    edges = np.sort(np.log(masses) / np.log(least), axis=1)  # the search is over the exponent of `least`
    low, high = edges[:, :-1], edges[:, 1:]
    flat = (np.broadcast_to(array, low.shape).ravel() for array in (items, ratio, side, least, orders))
    items, ratio, side, least, orders = flat
    demand = demand.select(items)

    def loss(exponent: Floats) -> Floats:
        log_mass = exponent * np.log(least)
        level = np.clip(np.where(side > 0, -np.expm1(log_mass), np.exp(log_mass)), None, np.nextafter(1, 0))
        return (ratio - level) * (orders - demand.extreme_quantile(level, side, ratio))

    start = np.minimum(low + _INSIDE, 1 - _INSIDE).ravel()
    end = np.maximum(high.ravel() - _INSIDE, start)
    exponent, lowest = golden_section(loss, start, end, shrink=_SHRINK)
    for edge in (start, end) if breaks else ():  # between two breaks, each end may be a peak
        at_edge = loss(edge)
        exponent, lowest = np.where(at_edge < lowest, edge, exponent), np.minimum(at_edge, lowest)
    piece = lowest.reshape(low.shape).argmin(axis=1, keepdims=True)
    regret, slope = (
        np.take_along_axis(array.reshape(low.shape), piece, axis=1)[:, 0]
        for array in (-lowest, least**exponent - least)
    )
    return np.maximum(regret, 0), np.where(regret > 0, slope, 0)


def _balance(regrets: Regrets, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return where the two regrets are equal, and that regret. Newton's steps stay inside a bracket."""
    quantity, value = (low + high) / 2, np.zeros(len(low))
    items = np.arange(len(low))
    for _ in range(_MOST_STEPS):
        q = quantity[items]
        (under, over), (fall, rise) = regrets(items, q)
        step = (under - over) / np.where(fall + rise > 0, fall + rise, np.inf)
        low[items], high[items] = np.where(under > over, [q, high[items]], [low[items], q])
        inside = (low[items] <= q + step) & (q + step <= high[items])
        done = np.abs(under - over) <= _BALANCED * (under + over)
        done |= np.minimum(np.abs(step), high[items] - low[items]) <= _RESOLVED * q
        step = np.where(inside, step, np.where(done, 0, (low[items] + high[items]) / 2 - q))
        quantity[items], value[items] = q + step, np.maximum(under - fall * step, over + rise * step)
        if not (items := items[~done]).size:
            break
    return quantity, value
