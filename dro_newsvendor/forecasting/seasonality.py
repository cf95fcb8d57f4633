"""Seasonal indices of short cycles, such as the week, by empirical Bayes.

An item's index is shrunk towards that of all items, and that one towards 1, as far as it may be noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from dro_newsvendor.forecasting.pooling import Pool, loading
from dro_newsvendor.forecasting.smoothing import (
    TINY,
    columns,
    discounted,
    quotient,
    running_mean,
    window_sums,
)
from dro_newsvendor.forecasting.timeline import Season

_LEAST_INDEX = 1e-4
_LEVEL_DECAY, _VARIANCE_DECAY = 0.98, 0.995
_LEAST_NOISE = 0.3  # It is added to an item's relative variance, so that no item makes up all of the pool.


@dataclass(frozen=True, eq=False)
class SeasonalIndex:
    """For each season, the index [item, period] of a period's phase once that period is known."""

    seasons: tuple[Season, ...]
    indices: tuple[np.ndarray, ...]

    def at(self, ahead: int = 0, origins: slice = slice(None)) -> np.ndarray:
        """Return [item, origin] the index of the period `ahead` of each origin."""
        index = np.ones((1, 1))
        for season, values in zip(self.seasons, self.indices, strict=True):
            index = index * columns(values, season.latest(ahead)[origins], 1.0)
        return index


def seasonal_index(demand: np.ndarray, known: np.ndarray, pool: Pool) -> SeasonalIndex:
    """Estimate each season's index from the ratios of demand to its mean over the last cycle."""
    seasons, indices = pool.timeline.seasons, list[np.ndarray]()
    for number, season in enumerate(seasons):
        exposure = known * SeasonalIndex(seasons[:number], tuple(indices)).at()
        level = quotient(
            *(window_sums(part, 1 - season.length, season.length) for part in (demand, exposure))
        )
        level[:, : season.length] = level[:, min(season.length, level.shape[1]) - 1, None]
        ratio = quotient(demand, level * exposure).clip(0, season.length)
        weight = exposure * np.minimum(quotient(level, running_mean(level, level > 0, _LEVEL_DECAY)), 1)
        shared = pool.learn(("season", number), partial(_shared_index, ratio, weight, season, pool))
        expected = columns(shared, season.latest(), 1.0) - 1
        noise = (
            running_mean(np.minimum((ratio - 1) ** 2, (ratio - 1 - expected) ** 2), weight, _VARIANCE_DECAY)
            * 2
        )
        shared = shared ** loading(ratio - 1, expected, weight, noise, _VARIANCE_DECAY)
        indices.append(_shrunk(ratio, weight, shared, season, pool, pool.settings.season_deviation))
    return SeasonalIndex(seasons, tuple(indices))


def _shared_index(ratio: np.ndarray, weight: np.ndarray, season: Season, pool: Pool) -> np.ndarray:
    share = weight / (_LEAST_NOISE + running_mean((ratio - 1) ** 2, weight, _VARIANCE_DECAY))
    total = share.sum(axis=0, keepdims=True)
    average = quotient((share * ratio).sum(axis=0, keepdims=True), total)
    flat = np.ones(average.shape)
    return _shrunk(average, 1.0 * (total > 0), flat, season, pool, 2 * pool.settings.season_deviation)


def _shrunk(
    ratio: np.ndarray, weight: np.ndarray, prior: np.ndarray, season: Season, pool: Pool, deviation: float
) -> np.ndarray:
    """Return the mean ratio of each phase, shrunk towards `prior` by noise over noise plus signal."""
    decay, before = pool.settings.season_decay, season.latest()
    count = season.discounted(weight, decay)
    own = quotient(season.discounted(weight * ratio, decay), count)

    # A deviation from the prior is signal as far as the next cycle repeats it, and the rest is noise.
    expected = columns(prior, before, 1.0)
    now, earlier = ratio - expected, columns(own, before) - expected
    paired = weight * np.minimum(columns(count, before), 1)
    pairs, sum_now, sum_earlier, products, squares = (
        discounted(paired * part, _VARIANCE_DECAY) for part in (1, now, earlier, now * earlier, now * now)
    )
    repeated = np.maximum(products - quotient(sum_now * sum_earlier, pairs), 0)
    noise = (np.maximum(squares - repeated, 0) + 0.1 / (1 + pairs)) / (pairs + 1)
    # Zeros repeat by chance where sales are rare, so the odds of a zero set a floor under the noise.
    odds = discounted(weight * (ratio == 0), _VARIANCE_DECAY) / (
        discounted(weight * (ratio > 0), _VARIANCE_DECAY) + 0.1
    )
    noise = np.maximum(noise, odds * np.minimum(odds, 1))
    # The expected `deviation` counts for as much as noise makes the measured signal uncertain.
    doubt = 2 * noise**2 / (np.maximum(count, 1) * (pairs + TINY) * deviation**2)
    signal = (quotient(repeated, pairs) + doubt * deviation**2) / (1 + doubt)

    # Noise grows with the index. A phase that has hardly ever sold may still be that way by chance.
    sales = season.discounted(ratio > 0, decay)
    variance = noise * (np.minimum(own, prior) + quotient(noise, count * (1 + sales)))
    kept = (1 + decay) * signal * count
    return np.maximum(prior + (own - prior) * quotient(kept, kept + variance), _LEAST_INDEX)
