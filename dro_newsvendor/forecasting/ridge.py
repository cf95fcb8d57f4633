"""Ridge regression that is pooled over items and fitted again as the history grows."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from dro_newsvendor.forecasting.settings import Settings
from dro_newsvendor.forecasting.smoothing import discounted, lagged, quotient

#: However many items there are, a regression counts half once it has learnt from so many periods.
_FIRST_PERIODS = 3.0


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
    """Return for each origin the epoch whose estimates apply, if outcomes come `delay` periods late."""
    return epochs(origins)[np.maximum(np.arange(origins) + 1 - delay, 0)]


def _cross_products(features: np.ndarray, outcome: np.ndarray, weight: np.ndarray) -> np.ndarray:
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


def coefficients(
    features: np.ndarray, outcome: np.ndarray, weight: np.ndarray, delay: int, settings: Settings
) -> np.ndarray:
    """Return the coefficients [feature, origin], each learnt from the outcomes known at its origin."""
    # Rows with unusual features count for less, so that a few of them cannot set a coefficient.
    leverage = 1 + np.einsum("kit,kit->it", features, features) / (2 * len(features))
    products = _cross_products(features, outcome, weight / leverage)
    gram, diagonal = before_each_epoch(products, settings.epoch_decay).copy(), np.arange(len(features))
    gram[:, diagonal, diagonal] = gram[:, diagonal, diagonal] * (1 + settings.relative_ridge) + settings.ridge
    factor = inverse_cholesky(gram[:, :-1, :-1].transpose(1, 2, 0))
    solved = np.einsum("kle,ke->le", factor, np.einsum("kle,el->ke", factor, gram[:, :-1, -1]))
    return solved.take(epoch_in_force(outcome.shape[1], delay), axis=1)


def inverse_cholesky(gram: np.ndarray) -> np.ndarray:
    """Return the inverse of the lower Cholesky factor of each matrix [row, column, matrix].

    LAPACK takes one small matrix at a time, which is many times slower.
    """
    inverse = np.zeros(gram.shape)
    for row in range(len(gram)):
        before = inverse[:row, :row]
        lower = np.einsum("kli,li->ki", before, gram[row, :row])
        pivot = np.maximum(gram[row, row] - np.square(lower).sum(axis=0), 1e-12 * gram[row, row])
        inverse[row, row] = pivot**-0.5
        inverse[row, :row] = -np.einsum("ki,kli->li", lower, before) * inverse[row, row]
    return inverse


def trusted_coefficients(
    features: np.ndarray, outcome: np.ndarray, weight: np.ndarray, delay: int, settings: Settings
) -> np.ndarray:
    """Return the coefficients, scaled by the share of their past predictions that would have lost least."""
    found = coefficients(features, outcome, weight, delay, settings)
    prediction = predicted(features, found)
    agreed, squares, periods = (
        lagged(discounted(sums, settings.loss_decay), delay)
        for sums in track_record(prediction, outcome, weight)
    )
    learnt = lagged(weight.max(axis=0).cumsum(), delay)
    begun = learnt**2 / (learnt**2 + _FIRST_PERIODS**2)
    return found * begun * trust(agreed, squares, periods, delay, settings)


def track_record(prediction: np.ndarray, outcome: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return by origin the sums that `trust` needs."""
    weighted = weight * prediction
    return np.array(
        [(weighted * outcome).sum(axis=0), (weighted * prediction).sum(axis=0), weighted.any(axis=0)]
    )


def trust(
    agreed: np.ndarray, squares: np.ndarray, periods: np.ndarray, delay: int, settings: Settings
) -> np.ndarray:
    """Return the least-squares weight of a correction, from 0 to 1. It starts at a half."""
    evidence, prior = periods / delay**0.7, settings.correction_periods  # Late outcomes overlap.
    return (quotient(agreed, squares).clip(0, 1) * evidence + prior / 2) / (evidence + prior)


def predicted(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the sum over features of feature times coefficient."""
    return np.einsum("kit,kt->it", features, weights)
