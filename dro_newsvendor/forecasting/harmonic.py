"""A harmonic regression, which takes over where an item's whole history is a smooth season and a trend.

Smoothers learn a season only from their errors, and so need years to follow it closely. The regression sees
it in the history itself. It is fitted to the square roots of weekly or monthly sales, whose noise is nearly
constant, and is trusted only as far as its residuals look like pure noise.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from dro_newsvendor.forecasting.decomposition import Decomposition
from dro_newsvendor.forecasting.ridge import inverse_cholesky
from dro_newsvendor.forecasting.smoothing import TINY, quotient
from dro_newsvendor.panel.periods import Window

_THRESHOLD = 9.0  # the fall in chi-square that a term must bring
_PROVEN = 20.0  # and that all terms must bring, besides half the noise, for the fit to count half
_LARGEST_DRIFT = 3.2  # standard errors
_LEAST_WEIGHT = 0.02
_LARGEST_ERROR = 0.1  # The fit counts half if it is this uncertain, as a share of demand.


class _Grid(NamedTuple):
    """The spans that sales are added up over, which are weeks or months. All but `harmonics` count spans."""

    year: float
    harmonics: int
    fewest: int
    refit: int
    runs: tuple[int, ...]  # of residuals, in which a drift is looked for


_WEEKS, _MONTHS = _Grid(365.25 / 7, 4, 56, 4, (3, 9)), _Grid(12, 2, 16, 2, (2, 4))
_YEARS = 4


class _Fit(NamedTuple):
    """Arrays [item, ...] for the square root of demand per period."""

    coefficients: np.ndarray
    factor: np.ndarray  # Their covariance is the noise times factor.T @ factor.
    noise: np.ndarray  # the variance of one period
    trust: np.ndarray  # how well the history proves the terms
    drift: np.ndarray  # of the residuals, in standard errors
    least_squares: np.ndarray  # what all the terms together leave unexplained


class HarmonicRegression:
    """A chunk's fits at the origins from `first` on. Results are [item, origin from `first`].

    Attributes
    ----------
    span
        The periods in a week, or 1 if they are months.
    weight
        How far the regression replaces the smoothers, from 0 to 1.
    """

    def __init__(self, parts: Decomposition, first: int) -> None:
        timeline = parts.pool.timeline
        self._parts, self._origins = parts, np.arange(first, timeline.origins)
        self._grid = grid = _WEEKS if timeline.year else _MONTHS
        self.span = 7 if timeline.year and not timeline.weekly else 1
        self._spans = timeline.steps / self.span
        sales, exposure = parts.adjusted * parts.weight, parts.weight * self._index(0, slice(None))
        numbers = self._spans[: timeline.origins].astype(int)
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        sums, weights = (np.add.reduceat(part, starts, axis=1).T.copy() for part in (sales, exposure))
        # All items together are fitted as one more.
        together = parts.pool.learn("all sales", lambda: (sums.sum(axis=1), weights.sum(axis=1)))
        sums, weights = np.c_[sums, together[0]], np.c_[weights, together[1]]
        roots = np.sqrt(quotient(sums, weights))
        times = np.add.reduceat(self._spans[: len(numbers)], starts) / np.diff(starts, append=len(numbers))
        # Each origin uses the last fit to whole weeks before it.
        whole = np.searchsorted(starts, self._origins, side="right") - 1
        ends, self._in_force = np.unique(whole - whole % grid.refit, return_inverse=True)
        self._now = numbers[starts[ends]][self._in_force]
        fits = [
            _fit_all(
                roots[known],
                weights[known],
                _features(times[known] - numbers[starts[end]], grid).T,
                grid,
                partial(parts.pool.learn, ("shared season", end)),
            )
            for end in ends
            for known in [slice(max(end - round(_YEARS * grid.year), 0), end)]
        ]
        self._fits = _Fit(*(np.stack(part, axis=1) for part in zip(*fits, strict=True)))
        self._noise = self._fits.noise[:, self._in_force]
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

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return self._fits.coefficients[:, self._in_force]

    def mean(self, ahead: int) -> np.ndarray:
        """Return the mean of the period `ahead`, before the effects of dates and drivers."""
        origins = slice(self._origins[0], None)
        return self._level(self._origins + ahead) * self._index(ahead, origins)

    def deviation(self, window: Window, mean: np.ndarray) -> np.ndarray:
        """Return the standard deviation of the window's total, which has this `mean`."""
        periods = self._origins + np.arange(window.offset, window.end)[:, None]
        features = _features(self._spans[periods] - self._now, self._grid).mean(axis=0)
        doubt = np.empty(mean.shape)
        for number in range(self._in_force[-1] + 1):
            at = self._in_force == number
            doubt[:, at] = np.square(self._fits.factor[:, number] @ features[at].T).sum(axis=1)
        return 2 * np.sqrt(mean * self._noise * (1 + window.length * doubt))

    def _index(self, ahead: int, origins: slice) -> np.ndarray:
        """Return the index of the short seasons. The waves take the place of a yearly one."""
        return self._parts.season.at(ahead, origins) if self._grid is _WEEKS else np.ones((1, 1))

    def _level(self, periods: np.ndarray) -> np.ndarray:
        root = np.einsum(
            "itk,tk->it", self._coefficients, _features(self._spans[periods] - self._now, self._grid)
        )
        return np.maximum(root, 0) ** 2 + self._noise / self.span

    def _unchanged(self, sales: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Return how sure it is that the latest periods still follow the fit."""
        found, expected, worst = np.zeros((3, *self._noise.shape))
        for back in range(1, 4 * self.span + 1):
            periods = np.maximum(self._origins - back, 0)
            found += sales[:, periods]
            expected += exposure[:, periods] * self._level(periods)
            if back in (1, 2, 4, 7, 14, 28):
                worst = np.maximum(worst, quotient((np.sqrt(found) - np.sqrt(expected)) ** 2, self._noise))
        return expit(4 * (3.2 - np.sqrt(worst)))


def _features(times: np.ndarray, grid: _Grid) -> np.ndarray:
    """Return [..., coefficient] the constant, the trend and the waves at `times` in spans from now."""
    years = times / grid.year
    waves = (wave(2 * np.pi * k * years) for k in range(1, grid.harmonics + 1) for wave in (np.cos, np.sin))
    return np.stack([np.ones(years.shape), years, *waves], axis=-1)


def _fit_all(
    roots: np.ndarray, weights: np.ndarray, features: np.ndarray, grid: _Grid, learn: Callable[..., float]
) -> _Fit:
    """Fit each item, and give it the far better known curve of the last column where it follows that."""
    fit = _fit(roots, weights, features, grid)
    own, shared = _Fit(*(part[:-1] for part in fit)), _Fit(*(part[-1] for part in fit))
    if shared.trust < _LEAST_WEIGHT or shared.drift > _LARGEST_DRIFT:
        return own
    roots, weights, curve = roots[:, :-1], weights[:, :-1], shared.coefficients @ features
    squares, count, free = curve**2 @ weights, np.count_nonzero(weights, axis=0), len(features) - 1
    size = quotient(curve @ (weights * roots), squares)
    residuals = (roots - curve[:, None] * size) * np.sqrt(weights)
    left, judged = np.maximum(np.square(residuals).sum(axis=0), own.least_squares), count >= grid.fewest
    # This is how much better a curve of its own would fit each item, in standard errors.
    gain = (quotient(left, own.least_squares) - 1) * np.maximum(count - free - 1, 0) / free
    excess = (np.cbrt(gain) - 1) * np.sqrt(4.5 * free / (1 + free / np.maximum(count - free, 1)))
    usual = learn(lambda: (excess.clip(-3, 3) * judged).sum() / np.sqrt(judged.sum() + 1))
    follows = judged & (excess < 2.5) & (usual < 2.5)
    noise = left / np.maximum(count - 1, 1) + TINY
    factor = shared.factor * (size * np.sqrt(shared.noise / noise))[:, None, None]
    factor[:, 0] = shared.coefficients / np.sqrt(squares + TINY)[:, None]  # The level is the item's own.
    drift = np.maximum(_drift(residuals, left, count, 1, grid), 1e-9)
    found = _Fit(
        size[:, None] * shared.coefficients, factor, noise, np.maximum(shared.trust, own.trust), drift, left
    )
    return _Fit(*(np.where(follows, new.T, old.T).T for new, old in zip(found, own, strict=True)))


def _fit(roots: np.ndarray, weights: np.ndarray, features: np.ndarray, grid: _Grid) -> _Fit:
    """Fit `roots` [span, item] by weighted least squares, with the terms that prove themselves."""
    size, items, count = 2 + 2 * grid.harmonics, roots.shape[1], np.count_nonzero(weights, axis=0)
    if not (count >= grid.fewest).any():
        return _Fit(np.zeros((items, size)), np.zeros((items, size, size)), *np.zeros((4, items)))
    weighted = weights * roots
    gram = ((features[:, None] * features).reshape(size * size, -1) @ weights).reshape(size, size, items)
    products, total = features @ weighted, (weighted * roots).sum(axis=0)
    gram[range(size), range(size)] += 1e-9 * (gram[0, 0] + 1)

    # With the Cholesky factor, each coefficient's fall in the squares comes given all those before it.
    factor = inverse_cholesky(gram)
    scores, least = np.einsum("kli,li->ki", factor, products), 1e-7 * total
    least_squares = np.maximum(total - np.square(scores).sum(axis=0), least)
    noise = least_squares / np.maximum(count - size, 1)
    proven = scores[::2] ** 2 + scores[1::2] ** 2 > _THRESHOLD * noise
    proven[0] = True
    # A harmonic that is kept keeps the lower ones. The trend is judged last, beside them.
    used = np.repeat(np.logical_or.accumulate(proven[::-1])[::-1], 2, axis=0)
    factor *= used[:, None]
    trend = factor[:, 1] / np.sqrt(np.square(factor[:, 1]).sum(axis=0))
    used[1] = (trend * scores).sum(axis=0) ** 2 > _THRESHOLD * noise
    factor -= trend[:, None] * (np.einsum("ki,kli->li", trend, factor) * ~used[1])
    coefficients = np.einsum("kli,ki->li", factor, scores)
    squares = np.maximum(total - (coefficients * products).sum(axis=0), least)
    terms = used.sum(axis=0)
    noise = squares / np.maximum(count - terms, 1) + TINY

    drift = _drift((roots - features.T @ coefficients) * np.sqrt(weights), squares, count, terms, grid)
    gain = (total - scores[0] ** 2 - squares) / noise
    level = quotient(products[0], gram[0, 0])
    error = 2 * quotient(np.sqrt(quotient(noise * terms, gram[0, 0])), level)
    # Only the weeks past the first year show that a season repeats, and many terms can fit anything.
    repeated = np.maximum(count / grid.year - 1, 0) * _WEEKS.year / (1 + (terms - 1) ** 1.5)
    proven = np.minimum(gain / (_PROVEN + count / 2), 99) ** 6
    trust = proven / (proven + 1) * repeated**4 / (repeated**4 + 1)
    trust *= (count >= grid.fewest) / (1 + np.minimum(error / _LARGEST_ERROR, 99) ** 4)
    drift = (drift + used[1]) * (count >= grid.fewest)
    return _Fit(coefficients.T, factor.transpose(2, 0, 1), noise, trust, drift, least_squares)


def _drift(
    residuals: np.ndarray, squares: np.ndarray, count: np.ndarray, terms: np.ndarray | int, grid: _Grid
) -> np.ndarray:
    """Return the variance ratio test (Lo and MacKinlay, 1988). The fit's terms take up part of a drift."""
    running, drift = np.zeros((len(residuals) + max(grid.runs), len(count))), np.zeros(len(count))
    np.cumsum(residuals, axis=0, out=running[max(grid.runs) :])
    for length in grid.runs:
        runs = running[length:] - running[:-length]
        ratio = quotient(np.einsum("ti,ti->i", runs, runs), length * squares)
        usual = np.maximum(1 - terms * (length - 1) / np.maximum(count, 1), 0.1)
        drift = np.maximum(drift, (ratio / usual - 1) * np.sqrt(0.75 * count / (length - 1)))
    return drift
