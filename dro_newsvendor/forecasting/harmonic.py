"""A harmonic regression, which takes over where an item's whole history is a smooth season and a trend.

Smoothers learn a season only from their errors, and so need years to follow it closely. The regression sees
it in the history itself. It is fitted to the square roots of weekly sales, whose noise is nearly constant,
and is trusted only as far as its residuals look like pure noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from dro_newsvendor.forecasting.decomposition import Decomposition
from dro_newsvendor.forecasting.smoothing import TINY, quotient, window_sums
from dro_newsvendor.panel.periods import Window

_HARMONICS = 4
_WEEKS_IN_YEAR = 365.25 / 7
_FEWEST_WEEKS, _MOST_WEEKS = 56, 209
_REFIT_WEEKS = 4
_THRESHOLD = 9.0  # the fall in chi-square that a term must bring
_PROVEN = 20.0  # and that all terms must bring, besides half the noise, for the fit to count half
_RUNS = (3, 9)  # the weeks in the runs of residuals in which a drift is looked for
_LARGEST_DRIFT = 3.2  # standard errors
_LEAST_WEIGHT = 0.02
_LARGEST_ERROR = 0.1  # The fit counts half if it is this uncertain, as a share of demand.


class _Fit(NamedTuple):
    """Arrays [item, ...] for the square root of demand per period."""

    coefficients: np.ndarray
    covariance: np.ndarray
    noise: np.ndarray  # the variance of one period
    trust: np.ndarray  # how well the history proves the terms
    drift: np.ndarray  # of the residuals, in standard errors


class HarmonicRegression:
    """A chunk's fits at the origins from `first` on. Results are [item, origin from `first`].

    Origins before `needed_from` get no fit of their own, and no weight.

    Attributes
    ----------
    week
        The periods in a week.
    weight
        How far the regression replaces the smoothers, from 0 to 1.
    """

    def __init__(self, parts: Decomposition, first: int, needed_from: int = 0) -> None:
        timeline = parts.pool.timeline
        self._parts, self._origins = parts, np.arange(first, timeline.origins)
        self.week = 1 if timeline.weekly else 7
        self._weeks = timeline.steps / self.week
        index = np.broadcast_to(parts.season.at(), parts.weight.shape)
        sales, exposure = parts.adjusted * parts.weight, parts.weight * index
        numbers = self._weeks[: timeline.origins].astype(int)
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        sums, weights, times = (
            np.add.reduceat(part, starts, axis=1)
            for part in (sales, exposure, exposure * self._weeks[: len(numbers)])
        )
        roots, times = np.sqrt(quotient(sums, weights)), quotient(times, weights)
        # Each origin uses the last fit to whole weeks before it.
        whole = np.searchsorted(starts, np.maximum(self._origins, needed_from), side="right") - 1
        ends, self._in_force = np.unique(whole - whole % _REFIT_WEEKS, return_inverse=True)
        self._now = numbers[starts[ends]][self._in_force]
        fits = [
            _fit(roots[:, known], weights[:, known], times[:, known] - numbers[starts[end]])
            for end in ends
            for known in [slice(max(end - _MOST_WEEKS, 0), end)]
        ]
        self._fits = _Fit(*(np.stack(part, axis=1) for part in zip(*fits, strict=True)))
        self._noise = self._fits.noise[:, self._in_force]
        self._coefficients = self._fits.coefficients[:, self._in_force]
        # An item whose residuals are pure noise is more likely a chance where those of other items drift.
        trust, drift = self._fits.trust, self._fits.drift
        usual = parts.pool.learn(
            "drift", lambda: drift.clip(-1, 4).sum(axis=0) / ((drift != 0).sum(axis=0) + 1)
        )[-len(ends) :]
        trust = trust * expit(4 * (_LARGEST_DRIFT - 2 * (usual - 0.5).clip(0) - drift))
        self.weight = trust[:, self._in_force]
        if (self.weight > _LEAST_WEIGHT).any():
            self.weight *= self._unchanged(sales, exposure)
        self.weight *= (self.weight > _LEAST_WEIGHT) & ~parts.series.stopped[:, first:]
        self.weight[:, self._origins < needed_from] = 0

    def mean(self, ahead: int) -> np.ndarray:
        """Return the mean of the period `ahead`, before the effects of dates and drivers."""
        origins = slice(self._origins[0], None)
        return self._level(self._origins + ahead) * self._parts.season.at(ahead, origins)

    def deviation(self, window: Window, mean: np.ndarray) -> np.ndarray:
        """Return the standard deviation of the window's total, which has this `mean`."""
        periods = self._origins + np.arange(window.offset, window.end)[:, None]
        features = _features(self._weeks[periods] - self._now).mean(axis=0)
        doubt = np.einsum("tk,itkl,tl->it", features, self._fits.covariance[:, self._in_force], features)
        return 2 * np.sqrt(mean * (self._noise + window.length * np.maximum(doubt, 0)))

    def _level(self, periods: np.ndarray) -> np.ndarray:
        root = np.einsum("itk,tk->it", self._coefficients, _features(self._weeks[periods] - self._now))
        return np.maximum(root, 0) ** 2 + self._noise / self.week

    def _unchanged(self, sales: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Return how sure it is that the latest periods still follow the fit."""
        found, expected, worst = np.zeros((3, *self._noise.shape))
        for back in range(1, 4 * self.week + 1):
            periods = np.maximum(self._origins - back, 0)
            found += sales[:, periods]
            expected += exposure[:, periods] * self._level(periods)
            if back in (1, 2, 4, 7, 14, 28):
                worst = np.maximum(worst, quotient((np.sqrt(found) - np.sqrt(expected)) ** 2, self._noise))
        return expit(4 * (3.2 - np.sqrt(worst)))


def _features(weeks: np.ndarray) -> np.ndarray:
    """Return [..., coefficient] the constant, the trend and the waves at times in weeks from now."""
    years = weeks / _WEEKS_IN_YEAR
    waves = (wave(2 * np.pi * k * years) for k in range(1, _HARMONICS + 1) for wave in (np.cos, np.sin))
    return np.stack([np.ones(years.shape), years, *waves], axis=-1)


def _fit(roots: np.ndarray, weights: np.ndarray, weeks: np.ndarray) -> _Fit:
    """Fit `roots` [item, week] by weighted least squares, with the terms that prove themselves."""
    size, count = 2 + 2 * _HARMONICS, np.count_nonzero(weights, axis=1)
    if not (count >= _FEWEST_WEEKS).any():
        return _Fit(
            np.zeros((len(roots), size)), np.zeros((len(roots), size, size)), *np.zeros((3, len(roots)))
        )
    features = _features(weeks)
    weighted = (features * weights[..., None]).swapaxes(1, 2)
    gram, products = weighted @ features, (weighted @ roots[..., None])[..., 0]
    total = (weights * roots**2).sum(axis=1)

    # With the Cholesky factor, each coefficient's fall in the squares comes given all those before it.
    gram += 1e-9 * np.eye(size) * (gram[:, :1, :1] + 1)
    falls = np.linalg.solve(np.linalg.cholesky(gram), products[..., None])[..., 0] ** 2
    least = 1e-7 * total
    noise = np.maximum(total - falls.sum(axis=1), least) / np.maximum(count - size, 1)
    proven = falls[:, 2::2] + falls[:, 3::2] > _THRESHOLD * noise[:, None]
    # A harmonic that is kept keeps the lower ones. The trend is judged last, beside them.
    used = np.repeat(
        np.logical_or.accumulate(np.c_[np.ones(len(roots)), proven][:, ::-1], axis=1)[:, ::-1], 2, axis=1
    )
    both = used[:, None] & used[..., None]
    inverse = np.linalg.inv(gram * both + np.eye(size) * ~used[:, None]) * both
    trend = inverse[:, 1].copy()
    used[:, 1] = (trend * products).sum(axis=1) ** 2 > _THRESHOLD * noise * trend[:, 1]
    inverse -= trend[..., None] * trend[:, None] * (~used[:, 1] / trend[:, 1])[:, None, None]
    coefficients = (inverse @ products[..., None])[..., 0]
    squares = np.maximum(total - (coefficients * products).sum(axis=1), least)
    terms = used.sum(axis=1)
    noise = squares / np.maximum(count - terms, 1) + TINY

    residuals = (roots - (features @ coefficients[..., None])[..., 0]) * np.sqrt(weights)
    drift = np.zeros(len(roots))
    for length in _RUNS:
        # This is the variance ratio test (Lo and MacKinlay, 1988). The fit itself takes up part of a drift.
        ratio = quotient((window_sums(residuals, 1 - length, length) ** 2).sum(axis=1), length * squares)
        usual = np.maximum(1 - terms * (length - 1) / np.maximum(count, 1), 0.1)
        drift = np.maximum(drift, (ratio / usual - 1) * np.sqrt(0.75 * count / (length - 1)))
    gain = (total - quotient(products[:, 0] ** 2, gram[:, 0, 0]) - squares) / noise
    level = quotient(products[:, 0], gram[:, 0, 0])
    error = 2 * quotient(np.sqrt(quotient(noise * terms, gram[:, 0, 0])), level)
    # Only the weeks past the first year show that a season repeats, and many terms can fit anything.
    repeated = np.maximum(count - 52, 0) / (1 + (terms - 1) ** 2)
    proven = np.minimum(gain / (_PROVEN + count / 2), 99) ** 6
    trust = proven / (proven + 1) * repeated**4 / (repeated**4 + 1)
    trust *= (count >= _FEWEST_WEEKS) / (1 + np.minimum(error / _LARGEST_ERROR, 99) ** 4)
    return _Fit(
        coefficients,
        inverse * noise[:, None, None],
        noise,
        trust,
        (drift + used[:, 1]) * (count >= _FEWEST_WEEKS),
    )
