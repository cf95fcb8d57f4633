"""Running sums over arrays with a row per item and a column per period.

Column t of a result depends on that item's columns up to t alone, to the last bit, unless a function
says otherwise. So one sweep serves every origin of a backtest.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

TINY = 1e-100  # It keeps 0 / 0 at 0, and is far below any demand.
_LARGEST_EXPONENT = 400.0  # exp(400) leaves room for any demand below the largest float.


def discounted(values: np.ndarray, decay: float) -> np.ndarray:
    """Return s[t] = values[t] + decay * s[t - 1] along the last axis.

    >>> discounted(np.array([8.0, 0.0, 1.0]), 0.5).round(12)
    array([8., 4., 3.])
    """
    # Scaling by decay^-t turns the recursion into a cumulative sum, which needs no Python loop.
    growth, shrinkage = _powers(decay)
    sums = np.empty(values.shape)
    for first in range(0, values.shape[-1], len(growth)):
        part = sums[..., first : first + len(growth)]
        width = part.shape[-1]
        np.multiply(values[..., first : first + width], growth[:width], out=part)
        if first:
            part[..., 0] += decay * sums[..., first - 1]
        part.cumsum(axis=-1, out=part)
        part *= shrinkage[:width]
    return sums


@lru_cache(maxsize=64)
def _powers(decay: float) -> tuple[np.ndarray, np.ndarray]:
    growth = decay ** -np.arange(min(int(_LARGEST_EXPONENT / -np.log(decay)), 4096), dtype=float)
    return growth, 1 / growth


def lagged(values: np.ndarray, periods: int = 1) -> np.ndarray:
    """Return the values of `periods` earlier, and zero before the first."""
    shifted = np.empty_like(values)
    shifted[..., :periods] = 0
    shifted[..., periods:] = values[..., :-periods]
    return shifted


def quotient(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Return top / bottom for a non-negative bottom, with 0 / 0 = 0."""
    return top / (bottom + TINY)


def past_ratio(top: np.ndarray, bottom: np.ndarray, decay: float, delay: int = 1) -> np.ndarray:
    """Return the ratio of two discounted sums as it stood `delay` periods earlier."""
    return lagged(quotient(discounted(top, decay), discounted(bottom, decay)), delay)


def fading_peak(values: np.ndarray, decay: float) -> np.ndarray:
    """Return p[t] = max(values[t], decay * p[t - 1]) for non-negative values."""
    fade = np.arange(values.shape[-1]) * np.log(decay)
    return np.exp(np.maximum.accumulate(np.log(values + TINY) - fade, axis=-1) + fade)


def window_sums(values: np.ndarray, offset: int, length: int) -> np.ndarray:
    """Return at t the sum of `length` values from t + `offset` on. Those beyond either end count as zero.

    >>> window_sums(np.array([1.0, 2.0, 4.0]), -1, 2)
    array([1., 3., 6.])
    """
    count = values.shape[-1]
    before, after = max(-offset, 0), max(offset + length, 0)
    runs = np.zeros((*values.shape[:-1], before + count + after))
    runs[..., before : before + count] = values
    # Runs of 1, 2, 4, ... values are added up. Differences of a cumulative sum would lose small values.
    sums, first, size = np.zeros(values.shape), before + offset, 1
    while size <= length:
        if length & size:
            sums += runs[..., first : first + count]
            first += size
        if 2 * size <= length:
            runs = runs[..., :-size] + runs[..., size:]
        size *= 2
    return sums


def trailing_mean(values: np.ndarray, weights: np.ndarray, length: int) -> np.ndarray:
    """Return at t the weighted mean of the `length` columns up to t."""
    return quotient(*(window_sums(part, 1 - length, length) for part in (values * weights, weights)))


def running_mean(values: np.ndarray, weights: np.ndarray, decay: float) -> np.ndarray:
    """Return at t the weighted and discounted mean of the columns up to t."""
    return quotient(discounted(values * weights, decay), discounted(weights, decay))


def columns(values: np.ndarray, positions: np.ndarray, missing: float = 0.0) -> np.ndarray:
    """Return the columns at `positions`, and `missing` where a position is -1."""
    taken = values.take(positions, axis=-1)
    taken[..., positions < 0] = missing
    return taken
