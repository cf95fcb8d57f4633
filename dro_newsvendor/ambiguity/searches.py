"""Answers for any family, found by a search over its worst-case shortfall and cost.

They serve where a family has no formula of its own. Arrays are flat, with an entry for each item.
"""

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.search import convex_minimum, rising_root

_SAME_MEAN = 1e-9
_FLAT = 1e-12  # a shortfall that falls by a smaller share than this has stopped falling
_LARGEST_ORDER = 1e300


def mean_is_fixed(demand: AmbiguitySet) -> np.ndarray:
    """Return which items have one mean for all laws. With no stock, the shortfall is the largest mean."""
    return np.isclose(demand._shortfall(np.zeros(demand.shape)), demand._mean, _SAME_MEAN, 0)


def order_scale(demand: AmbiguitySet, *arrays: Floats) -> Floats:
    """Return a positive amount of the size of each item's demand, broadcast with `arrays`."""
    mean = np.abs(np.broadcast_arrays(demand._mean, *arrays)[0])
    return np.where(mean > 0, mean, 1.0)


def least_order(demand: AmbiguitySet, allowed: Floats) -> Floats:
    """Return the least q >= 0 whose worst-case shortfall is at most `allowed`, or infinity if none is."""
    scale = order_scale(demand, allowed)
    low, high = np.zeros((2, len(allowed)))
    before = np.array(demand._shortfall(low))
    searching = np.flatnonzero(before > allowed)
    while searching.size:
        low[searching] = high[searching]
        growth = np.clip(high[searching] / scale[searching], 2, 1e3)
        high[searching] = np.maximum(growth * high[searching], scale[searching])
        shortfall = demand._select(searching)._shortfall(high[searching])
        missed = ~(shortfall <= allowed[searching])
        # The shortfall is convex, so once it stops falling it never falls again.
        falling = (shortfall < before[searching] * (1 - _FLAT)) & (high[searching] < _LARGEST_ORDER)
        # A tail that vanishes only by underflow does not reach a shortfall of zero.
        underflow = (shortfall == 0) & (before[searching] < _FLAT**2 * scale[searching])
        high[searching[(missed & ~falling) | (underflow & (allowed[searching] == 0))]] = np.inf
        before[searching] = shortfall
        searching = searching[missed & falling]

    def slack(order: Floats, item: np.ndarray) -> Floats:
        item = item.astype(int)
        shortfall = demand._select(item)._shortfall(order * scale[item])
        # Where no shortfall is allowed, every larger order is a root too, and the search needs the first.
        return np.where(shortfall + allowed[item] == 0, 1, (allowed[item] - shortfall) / scale[item])

    if (items := np.flatnonzero((high > 0) & (high < np.inf))).size:
        ends = (low / scale)[items], (high / scale)[items]
        high[items] = scale[items] * rising_root(slack, *ends, items.astype(float))
    return high


def extreme_quantile(demand: AmbiguitySet, level: Floats, side: Floats) -> Floats:
    """Bound the quantile at `level` by the mean of the tail beyond it, from above if `side` is 1.

    The bound is the worst-case CVaR of demand. It is attained in any set that still holds a law after
    a tail of that law is merged into one point.
    """
    tail = np.where(side > 0, 1 - level, level)
    if mean_is_fixed(demand).all():
        return demand._mean + side * demand._best_order(level, 1 - level)[1] / tail
    upper = np.where(side > 0, 1.0, 0.0)

    def bound(threshold: Floats) -> Floats:
        return side * threshold + demand._cost(threshold, upper, 1 - upper) / tail

    return side * convex_minimum(bound, order_scale(demand, level, side))[1]
