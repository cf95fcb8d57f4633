"""Sample paths from fixed normal scores, so that results repeat exactly.

A path's score in a period is made of two parts: a score for the total of all the periods, and the period's
deviation from it. Their proportion sets the correlation of any two periods (a Gaussian copula).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from dro_newsvendor.forecasting.smoothing import quotient

#: Returns ranks [cell, period, path] from the `inflation` of each cell's total, as `joint_ranks` does.
JointRanks = Callable[[np.ndarray], np.ndarray]

#: How many of the latest errors the correlation between items is measured on.
CORRELATED_ERRORS = 156

_USUAL_CORRELATION = 0.2  # between two items, before any evidence
_PRIOR_ERRORS = 6.0  # So many independent errors count as much as what was believed before them.
_LARGEST_ERROR = 5.0  # A larger standardised error would set a correlation on its own.


def even_levels(count: int) -> np.ndarray:
    """Return the middles of `count` equal parts of the probabilities from 0 to 1."""
    return (np.arange(count) + 0.5) / count


@lru_cache(maxsize=256)
def path_ranks(periods: int, count: int, inflation: float = 1.0) -> np.ndarray:
    """Return each path's rank in each period [period, path].

    The variance of the periods' total is `inflation` times that of independent periods.

    >>> np.sort(path_ranks(1, 4))
    array([[0, 1, 2, 3]])
    """
    scores = _scores(periods + 1, count)
    ranks = ranks_of(_mixed(scores[0], scores[1:], np.asarray(inflation)), axis=1)
    ranks.flags.writeable = False
    return ranks


def joint_ranks(
    errors: np.ndarray,
    total_errors: np.ndarray,
    seeds: np.ndarray,
    inflation: np.ndarray,
    shape: tuple[int, int],
) -> np.ndarray:
    """Return ranks [cell, period, path] with which any two cells are correlated as their past errors were.

    `errors` and `total_errors` [cell, lag] are the standardised errors of one period and of the total of
    all the periods, and NaN where unknown. `seeds` tell the items apart, and `shape` is (periods, paths).

    A cell's scores are its errors times a fixed matrix with orthonormal rows. That keeps the products of any
    two cells' errors, although no cell needs to know of another.
    """
    periods, count = shape
    basis, prior = _scores(CORRELATED_ERRORS + 1, count), _USUAL_CORRELATION
    own = np.array([np.random.default_rng(seed).permutation(basis[0]) for seed in seeds])
    single = _updated(np.sqrt(prior) * basis[0] + np.sqrt(1 - prior) * own, errors, basis[1:], 1)
    # Each use of the scores takes the paths in another order, which makes the uses independent.
    orders = np.array([np.random.default_rng(use).permutation(count) for use in range(periods + 1)])
    if periods == 1:
        return ranks_of(single[:, None], axis=2)
    total = _updated(single[:, orders[-1]], total_errors, basis[1:], periods)
    each = single[:, orders[:-1]].swapaxes(0, 1)
    return ranks_of(_mixed(total, each, inflation[:, None]).swapaxes(0, 1), axis=2)


def with_totals(paths: np.ndarray, totals: np.ndarray, means: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Scale `paths` [period, path, cell] so that their totals, in ascending order, are `totals` [path, cell].

    A path without demand shares its total out like the `means` [period, cell]. Where a cell has a `unit`,
    its demand stays a multiple of that. The paths are changed in place.
    """
    count, found = paths.shape[1], paths.sum(axis=0)
    # Totals that differ only by rounding are tied, so that they keep their order in any unit of demand.
    order = np.argsort(quotient(found, found.max(axis=0)).T.astype(np.float32), axis=1, kind="stable").T
    wanted = np.empty_like(totals)
    np.put_along_axis(wanted, order, totals, axis=0)
    path, cell = np.nonzero((found == 0) & (wanted > 0))
    paths[:, path, cell], found[path, cell] = means[:, cell], means.sum(axis=0)[cell]
    paths *= quotient(wanted, found)
    # Running totals are rounded, each path at another fraction, so that no period gains by the rounding.
    if (counted := unit > 0).any():
        cells = slice(None) if counted.all() else counted
        running = np.repeat(even_levels(count)[path_ranks(2, count)[0], None], counted.sum(), axis=1)
        before = np.zeros(running.shape)
        for period in paths:
            running += period[:, cells] / unit[cells]
            whole = np.floor(running)
            period[:, cells], before = (whole - before) * unit[cells], whole
    return paths


def ranks_of(values: np.ndarray, axis: int) -> np.ndarray:
    """Return each value's place, from zero, among those along the `axis`."""
    order = values.argsort(axis=axis)
    places = np.arange(values.shape[axis]).reshape([-1 if k == axis else 1 for k in range(values.ndim)])
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, places, axis=axis)
    return ranks


@lru_cache(maxsize=64)
def _scores(rows: int, count: int) -> np.ndarray:
    """Return standard normal scores [row, path]. The rows are uncorrelated, as far as the paths allow."""
    normal = ndtri(even_levels(count))
    scores = np.array([np.random.default_rng([count, row]).permutation(normal) for row in range(rows)])
    for first in range(0, rows if count > 2 else 0, max(count - 1, 1)):
        basis, triangle = np.linalg.qr(scores[first : first + count - 1].T)
        scores[first : first + count - 1] = (basis * np.where(np.diag(triangle) < 0, -1, 1)).T * np.sqrt(
            count
        )
    return scores


def _mixed(total: np.ndarray, each: np.ndarray, inflation: np.ndarray) -> np.ndarray:
    """Return scores [period, ...] that deviate from the `total`'s score as those of `each` period do."""
    periods = len(each)
    shared = np.minimum(inflation / periods, 1)
    apart = (1 - shared) * periods / max(periods - 1, 1)
    return np.sqrt(shared) * total + np.sqrt(apart) * (each - each.mean(axis=0))


def _updated(prior: np.ndarray, errors: np.ndarray, basis: np.ndarray, overlap: int) -> np.ndarray:
    """Return scores [cell, path] that follow the `errors` as far as there are many, and else the `prior`."""
    known = ~np.isnan(errors)
    count = known.sum(axis=1, keepdims=True)
    errors = np.nan_to_num(errors).clip(-_LARGEST_ERROR, _LARGEST_ERROR)
    errors = (errors - quotient(errors.sum(axis=1, keepdims=True), count)) * known
    size = np.linalg.norm(errors, axis=1, keepdims=True)
    weight = count / (count + overlap * _PRIOR_ERRORS) * (size > 1e-9)
    return np.sqrt(weight) * (quotient(errors, size) @ basis) + np.sqrt(1 - weight) * prior
