"""Reorder points and levels for goods that keep, when each order has a fixed cost.

This is the (s, S) policy. Let G(y) be the worst-case cost of one cover that starts from the level y, and
m(x) the expected number of covers that start after a demand of x since the last order. The policy's cost
per cover is ``c = (fixed_cost + sum of m(x) G(S - x)) / sum of m(x)``, over x with ``G(S - x) <= c``.
Dinkelbach's iteration finds the least c, with S on a grid. The coming demand is taken to be steady.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import gammaincc

from dro_newsvendor.inventory.packs import added_waste
from dro_newsvendor.inventory.requirement import Requirement
from dro_newsvendor.inventory.terms import Terms

_GRID_POINTS = 64
_ITERATIONS = 6
_BISECTIONS = 30
_LEAST_MOVE = 1e-9  # the least chance that a cover's demand moves the stock to another point of the grid


def economic_quantity(demand: np.ndarray, terms: Terms, cover: int, saleable: np.ndarray) -> np.ndarray:
    """Return Harris's economic order quantity for this demand in a cover, but no more than is `saleable`."""
    keeping = terms.keeping_cost(cover)
    keeping = np.where(keeping > 0, keeping, terms.overage / _GRID_POINTS)
    return np.minimum(np.sqrt(2 * terms.fixed_cost * demand / keeping), saleable)


def reorder_levels(
    cost: Callable[[np.ndarray], np.ndarray], level: np.ndarray, need: Requirement, terms: Terms, cover: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return s and S. `cost` is G, which is least at `level`."""
    quantity = economic_quantity(need.later_mean, terms, cover, need.saleable)
    reach = np.minimum(terms.fixed_cost, quantity * need.overage) + cost(level)
    below = reach / need.underage + need.sample.std
    step = (below + 1.5 * quantity + need.later_mean + need.sample.std) / (_GRID_POINTS - 2)
    step = np.where(step > 0, step, 1)
    step = np.where(terms.pack_size == 1, np.ceil(step), step)
    grid = level + step * (np.arange(_GRID_POINTS)[:, None] - np.ceil(below / step))
    costs = cost(grid)
    visits = _renewal_density(need.later_mean / step, need.variance / step**2)
    # A cover that holds more than it sells has been charged `overage` on the rest. Any expiry comes on top.
    doubt = np.sqrt(need.variance * terms.covers_in_life(cover))
    surplus = added_waste(grid, level, need.start + need.saleable, doubt)
    ordering = np.where(grid >= level, terms.fixed_cost + terms.overage * surplus, np.inf)
    average, columns = terms.fixed_cost + cost(level), np.arange(len(level))
    for _ in range(_ITERATIONS):
        waits = (costs <= average) | (grid >= level)
        averages = (ordering + _convolved(visits, costs * waits)) / np.maximum(_convolved(visits, waits), 1)
        best = averages.argmin(axis=0)
        average = np.minimum(averages[best, columns], average)
    return reorder_point(cost, level, need, average), grid[best, columns]


def reorder_point(
    cost: Callable[[np.ndarray], np.ndarray], level: np.ndarray, need: Requirement, limit: np.ndarray
) -> np.ndarray:
    """Return the stock under `level` at and below which a cover costs more than `limit`."""
    low, high = np.minimum(need.sample.mean, level) - limit / need.underage, level
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        dear = cost(middle) > limit
        low, high = np.where(dear, middle, low), np.where(dear, high, middle)
    return low


def _renewal_density(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return m [grid point, item] for gamma demand, spread over the grid's points so as to keep its mean."""
    mean = np.maximum(mean, _LEAST_MOVE)
    scale = np.maximum(variance / mean, mean * _LEAST_MOVE)
    shape, points = mean / scale, np.arange(_GRID_POINTS + 1)[:, None]
    excess = mean * gammaincc(shape + 1, points / scale) - points * gammaincc(shape, points / scale)
    moves = np.maximum(excess[0] - excess[1], _LEAST_MOVE)
    chances = np.diff(excess, 2, axis=0).clip(0)  # of moving by 1, 2, ... points
    visits = np.empty((_GRID_POINTS, len(mean)))
    visits[0] = 1 / moves
    for point in range(1, _GRID_POINTS):
        visits[point] = (chances[:point] * visits[point - 1 :: -1]).sum(axis=0) / moves
    return visits


def _convolved(visits: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for each level of the grid, the sum over x of ``visits[x] * values[level - x]``."""
    padded = np.vstack([np.zeros_like(visits[1:]), values])
    runs = np.lib.stride_tricks.sliding_window_view(padded, len(visits), axis=0)
    return np.einsum("lix,xi->li", runs, visits[::-1])
