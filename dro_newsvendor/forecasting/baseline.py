"""Each item's own forecast: exponential smoothers of several speeds, blended by their recent errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.forecasting.series import PEAK_FACTOR, SLOW, Series, Survey, recent_decay
from dro_newsvendor.forecasting.smoothing import TINY, discounted, lagged, past_ratio, quotient
from dro_newsvendor.panel.periods import Window

_SEASONAL_DECAYS = (0.02, 0.5, 0.75, 0.9, 0.97, SLOW)
_PLAIN_DECAYS = (0.02, 0.5, 0.9, SLOW)
_JITTER = np.array([(1 - d) / (1 + d) for d in _SEASONAL_DECAYS + _PLAIN_DECAYS])  # variance on white noise
_SHARPNESS = 3.0  # a smoother with 26% more squared error gets half the weight
_SEASON_MEMORY = 0.95  # from one cycle to the next
_YEARLY_CYCLES = (4, 12, 13, 26, 52)
_LEAST_INDEX = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class Baseline:
    """Arrays [item, origin] about the total demand in each origin's window."""

    smoothers: np.ndarray  # [smoother, item, origin]
    mean: np.ndarray
    outcome: np.ndarray  # with freaks cut down
    scored: np.ndarray  # whether there is both a forecast and an outcome

    @property
    def long_run(self) -> np.ndarray:
        """The slowest seasonal smoother."""
        return self.smoothers[len(_SEASONAL_DECAYS) - 1]


def baseline(series: Series, survey: Survey, window: Window) -> Baseline:
    """Blend the smoothers, with weights that fall as a power of their discounted squared errors."""
    demand = np.minimum(series.demand, series.ceiling)
    smoothers = _smoothers(series, demand, survey, window)
    outcome, usable = series.totals(demand, window)
    scored = usable & lagged(np.logical_or.accumulate(series.known, axis=1))
    errors = np.square(smoothers - outcome)
    errors *= scored
    errors += 1e-12 * outcome**2 + TINY  # so that rounding never chooses among exact smoothers
    errors = discounted(errors, SLOW)
    evidence = lagged(discounted(scored, SLOW), window.end)
    weights = lagged(np.log(errors.min(axis=0) / errors), window.end)
    weights *= _SHARPNESS * evidence / (evidence + 8)
    if window.length > 1:
        # Until errors say otherwise, distrust fast smoothers: a long window multiplies their noise.
        handicap = np.log((1 + window.length * _JITTER) / (1 + _JITTER))
        weights -= _SHARPNESS * handicap[:, None, None] * (8 / (evidence + 8))
    np.exp(weights, out=weights)
    mean = np.einsum("kit,kit->it", weights, smoothers) / weights.sum(axis=0)
    return Baseline(smoothers=smoothers, mean=mean, outcome=outcome, scored=scored)


def _smoothers(series: Series, demand: np.ndarray, survey: Survey, window: Window) -> np.ndarray:
    """Return forecasts [smoother, item, origin], first with the season and then without."""
    known = series.known.astype(float)
    sums = {decay: discounted(demand, decay) for decay in _SEASONAL_DECAYS}
    index, ahead = _season(series, demand, survey, window)
    kinds = [(_SEASONAL_DECAYS, known * index, ahead), (_PLAIN_DECAYS, known, window.length)]
    # A level as a ratio of sums is unmoved by gaps, and by periods whose index is near zero.
    return np.array(
        [
            lagged(quotient(sums[decay], discounted(exposure, decay))) * scale
            for decays, exposure, scale in kinds
            for decay in decays
        ]
    )


def _season(
    series: Series, demand: np.ndarray, survey: Survey, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    """Return the seasonal index of each period, and the indices' total over each origin's window.

    An index is the item's own, shrunk towards that of all items: the more so, the noisier the item.
    """
    timeline = survey.timeline
    if timeline.cycle == 1:
        return np.ones(()), np.full((), window.length)
    level = past_ratio(demand, series.known, recent_decay(timeline))
    exposure = level * series.known
    if timeline.cycle in _YEARLY_CYCLES:
        demand = np.minimum(series.demand, PEAK_FACTOR * series.ceiling)
    demand = demand * (level > 0)
    tables = [
        timeline.by_phase(values, _SEASON_MEMORY)
        for values in (survey.lift, survey.whole.known, demand, exposure)
    ]

    def index(ahead: int, pooled_cycles: np.ndarray | float) -> np.ndarray:
        lift, periods, sold, expected = (timeline.at_phase(table, ahead) for table in tables)
        prior = pooled_cycles * level + TINY
        shrunk = (sold + prior * ((lift + 0.1) / (periods + 0.1))) / (expected + prior)
        return shrunk.clip(_LEAST_INDEX, 2 * timeline.cycle)

    noise = past_ratio(np.abs(demand - exposure * index(0, 1.0)), exposure, 0.98)
    pooled_cycles = 1.5 + 15 * np.minimum(noise, 2) ** 2
    now = index(0, pooled_cycles)
    if window == Window():
        return now, now
    return now, sum((index(ahead, pooled_cycles) for ahead in range(window.offset, window.end)), np.zeros(()))
