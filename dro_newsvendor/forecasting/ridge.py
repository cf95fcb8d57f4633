"""Ridge regression pooled over items and refitted as the history grows."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dposv

from dro_newsvendor.forecasting.smoothing import discounted, lagged

_MEMORY = 0.99  # from one epoch to the next
_RIDGE = 15.0  # observations' worth of belief that a correction is zero
_RELATIVE_RIDGE = 0.02  # items move together, so many of them are less evidence than they seem


@lru_cache(maxsize=8)
def epochs(origins: int) -> np.ndarray:
    """Return the epoch of each origin. Whatever is pooled is learnt again at the start of each epoch.

    Epochs lengthen from 1 to 14 periods. They count from the first period, so that a longer history
    has the same ones.
    """
    lengths: list[int] = []
    first = 0
    while first < origins:
        lengths.append(min(1 + first // 40, 14))
        first += lengths[-1]
    return np.repeat(np.arange(len(lengths)), lengths)[:origins]


def before_each_epoch(sums: np.ndarray, memory: float) -> np.ndarray:
    """Return for each epoch (the first axis) the discounted sum over the earlier ones."""
    return np.moveaxis(lagged(discounted(np.moveaxis(sums, 0, -1), memory)), -1, 0)


def epoch_in_force(origins: int, delay: int) -> np.ndarray:
    """Return for each origin the latest epoch all of whose forerunners have a known outcome."""
    return epochs(origins)[np.maximum(np.arange(origins) + 1 - delay, 0)]


def cross_products(features: np.ndarray, outcome: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return by epoch the weighted Gram matrix of features [feature, item, origin] and the outcome."""
    count, items, origins = features.shape
    root = np.sqrt(weight)
    rows = np.empty((count + 1, origins, items))
    np.multiply(features, root, out=rows[:-1].swapaxes(1, 2))
    rows[-1] = (outcome * root).T
    # Epochs of one length follow each other, so each length is one batched product.
    lengths, repeats = np.unique(np.bincount(epochs(origins))[:-1], return_counts=True)
    products, first = [], 0
    for length, repeat in zip(lengths, repeats, strict=True):
        part = rows[:, first : first + length * repeat].reshape(count + 1, repeat, -1).swapaxes(0, 1)
        products.append(part @ part.swapaxes(1, 2))
        first += length * repeat
    return np.concatenate([*products, np.zeros((1, count + 1, count + 1))])  # no origin uses the last


def coefficients(products: np.ndarray, origins: int, delay: int, last_prior: float = 0) -> np.ndarray:
    """Return the coefficients [feature, origin] learnt from outcomes known at each origin.

    They are shrunk towards zero, but for the last one, which is shrunk towards `last_prior`.
    """
    gram = before_each_epoch(products, _MEMORY).copy()
    diagonal = np.arange(gram.shape[1] - 1)
    gram[:, diagonal, diagonal] = gram[:, diagonal, diagonal] * (1 + _RELATIVE_RIDGE) + _RIDGE
    gram[:, -2, -1] += _RIDGE * last_prior
    # For many small systems, LAPACK's Cholesky solver called directly beats NumPy's stacked one.
    solved = np.array([dposv(matrix[:-1, :-1], matrix[:-1, -1])[1] for matrix in gram])
    return np.ascontiguousarray(solved[epoch_in_force(origins, delay)].T)


def predicted(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the sum over features of feature times coefficient."""
    return np.einsum("kit,kt->it", features, weights)
