"""The mean and the spread of demand at every origin, each from what was known then.

Each item's baseline is corrected by a regression that all items share, and so is the size of its errors.
Features are in units of the item's own typical error, which puts large and small items on one footing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dro_newsvendor.forecasting.baseline import Baseline, baseline
from dro_newsvendor.forecasting.ridge import coefficients, cross_products, predicted
from dro_newsvendor.forecasting.series import SLOW, Series, Survey
from dro_newsvendor.forecasting.smoothing import TINY, discounted, lagged, past_ratio, quotient
from dro_newsvendor.forecasting.timeline import Timeline
from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window

_OUTLIER = 4.0  # errors beyond this many typical ones count for less (Huber's weights)
_ANALOGUE_MEMORY = 0.7
_GIVEN_WEIGHT = 10.0  # of an error of the user's forecasts, beside one of ours
_CONSTANT_AFTER = 7
_WINDOWS_TO_TRUST = 8  # long windows overlap, so it takes about so many whole ones to learn a correction
_FEAST = 4.0  # a surprise of so many typical errors, in all items at once, is taken for a feast
_FEAST_RECURS = 0.6  # the share of it to expect a year later, until experience says otherwise
_STOPPED_AFTER = 12  # sales that should have come since the last one
_SPREAD_POWER = 0.6  # errors grow with the mean: as its root for counts, in proportion for large demand
_LONG_RUN_SHARE = 0.1  # keeps some doubt where the mean has lately fallen to nothing

#: The user's forecasts [item, origin] of a chunk's demand in a window, NaN where there is none.
Forecasts = Callable[[Chunk, Window], np.ndarray]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Level:
    """Arrays [item, origin] about the total demand in each origin's window."""

    series: Series
    window: Window
    mean: np.ndarray
    scored: np.ndarray  # whether there is both a forecast and an outcome
    given: np.ndarray  # whether the forecast is the user's

    # These two are cheap, and holding them for every chunk would not be.
    def outcome(self, ceiling: np.ndarray) -> np.ndarray:
        """Return the totals that followed, with each period cut down to `ceiling`."""
        return self.series.totals(np.minimum(self.series.drawn, ceiling), self.window)[0]

    def weight(self) -> np.ndarray:
        """Return how much each error teaches. Ours stand in for the user's until those are known."""
        return self.scored * _maturity(self.series) * np.where(self.given, _GIVEN_WEIGHT, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Draft(_Level):
    long_run: np.ndarray
    correction: np.ndarray  # how far the mean was moved from the baseline, or was off a year ago
    certain: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook(_Level):
    """The mean, and the absolute error to expect of it."""

    scale: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class _Setting:
    survey: Survey
    window: Window
    analogues: list[np.ndarray]
    common: list[np.ndarray]  # the relative surprise of all items together, at each kind of analogue


def outlooks(
    prepared: Chunks[Series], survey: Survey, window: Window, forecasts: Forecasts | None = None
) -> Chunks[Outlook]:
    """Return each chunk's outlook. The user's `forecasts` replace the mean wherever they exist."""
    setting = _setting(survey, window)
    solve = partial(coefficients, origins=survey.timeline.origins, delay=window.end)
    weights = solve(prepared.total(partial(_learn_the_level, setting=setting)), last_prior=_FEAST_RECURS)
    drafts = prepared.map(partial(_forecast_the_level, setting=setting, weights=weights, forecasts=forecasts))
    weights = solve(drafts.total(partial(_learn_the_spread, timeline=survey.timeline)))
    return drafts.map(partial(_forecast_the_spread, timeline=survey.timeline, weights=weights))


def _setting(survey: Survey, window: Window) -> _Setting:
    whole = baseline(survey.whole, survey, window)
    surprise = (quotient(whole.outcome - whole.mean, whole.mean) * whole.scored).clip(-1, 3)
    analogues = survey.timeline.analogues(window)
    common = [_at_analogues(surprise, whole.scored, like) for like in analogues]
    return _Setting(survey=survey, window=window, analogues=analogues, common=common)


def _at_analogues(values: np.ndarray, scored: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Return the average of `values` over like origins, shrunk towards zero."""
    total, count = np.zeros(values.shape), np.full(values.shape, 0.3)
    for depth, earlier in enumerate(like):
        weight = scored.take(earlier, axis=1) * (_ANALOGUE_MEMORY**depth * (earlier >= 0))
        total += weight * values.take(earlier, axis=1)
        count += weight
    return total / count


def _typical_error(
    error: np.ndarray, weight: np.ndarray, mean: np.ndarray, series: Series, window: Window
) -> np.ndarray:
    """Smooth the absolute errors relative to the mean's size, starting from a guess of 30%."""
    size, guess = mean**_SPREAD_POWER, 0.3 * mean / window.length**0.25
    evidence = lagged(discounted(weight, 0.97), window.end) / window.length  # the windows overlap
    # An error at a mean of next to nothing must not be scaled up without limit when the mean recovers.
    exposure = np.maximum(size, (error / 100) ** _SPREAD_POWER)
    if window.length > 1:
        # A long window's errors come late, so start from the noise of single periods. While the history
        # is short beside the window, the error of the level adds to that.
        age = np.maximum(lagged(series.known.cumsum(axis=1)), 1)
        youth = np.sqrt((age + window.length) / (age + 1))
        demand = np.minimum(series.demand, series.ceiling)
        first, second = (past_ratio(values, series.known, 0.97) for values in (demand, demand**2))
        noise = 0.8 * np.sqrt(np.maximum(second - first**2, 0) * window.length)
        size, exposure, guess = size * youth, exposure * youth, np.hypot(guess / 2, noise * youth)
    smoothed = past_ratio(error * weight, exposure * weight, 0.97, window.end) * size
    return (smoothed * evidence + guess) / (evidence + 1) + TINY


def _level_features(series: Series, setting: _Setting) -> tuple[Baseline, np.ndarray, np.ndarray, np.ndarray]:
    """Return the baseline, its typical error, the features, and how odd this date was a year ago."""
    timeline, window = setting.survey.timeline, setting.window
    base = baseline(series, setting.survey, window)
    error = (base.outcome - base.mean) * base.scored
    unit = _typical_error(
        np.abs(error), base.scored, base.mean + _LONG_RUN_SHARE * base.long_run, series, window
    )
    z, size = (error / unit).clip(-_OUTLIER, _OUTLIER), base.mean / unit
    surprise = ((series.totals(series.demand, window)[0] - base.mean) / (base.mean + unit)).clip(-1, 3)
    own = [_at_analogues(surprise, base.scored, like) * size for like in setting.analogues]
    common = [pooled * size for pooled in setting.common]
    feast = common[0] * (np.abs(common[0]) > _FEAST) if own else np.zeros(unit.shape)
    features = np.array(
        [
            *((base.smoothers - base.mean) / unit),  # their differences also span a trend
            np.ones(unit.shape),
            size / (size + 1),
            lagged(z, window.end + 1),
            0.3 * timeline.at_phase(timeline.by_phase(z, 0.7), delay=window.end),
            *(surprise.clip(-3, 3) for surprise in own + common),
            *(year * (np.abs(year) > 2) for year in own[:1]),  # large surprises recur more surely
            feast,
        ]
    )
    oddness = np.abs(own[0]) + np.abs(common[0]) if own else np.zeros(unit.shape)
    return base, unit, features.clip(-30, 30, out=features), oddness * unit


def _maturity(series: Series) -> np.ndarray:
    """An item's first errors say little about anyone's later ones."""
    return np.minimum(lagged(series.known.cumsum(axis=1)) / 6, 1)


def _learn_the_level(series: Series, setting: _Setting) -> np.ndarray:
    base, unit, features, _ = _level_features(series, setting)
    z = ((base.outcome - base.mean) * base.scored / unit).clip(-1e3, 1e3)
    leverage = 1 + np.einsum("kit,kit->it", features, features) / (4 * len(features))
    weight = base.scored * _maturity(series) / (np.maximum(np.abs(z) / _OUTLIER, 1) * leverage)
    return cross_products(features, z, weight)


def _forecast_the_level(
    series: Series, setting: _Setting, weights: np.ndarray, forecasts: Forecasts | None
) -> _Draft:
    base, unit, features, oddness = _level_features(series, setting)
    seen = np.maximum(np.arange(unit.shape[1]) - setting.window.end, 0) + TINY
    trust = seen / (seen + _WINDOWS_TO_TRUST * (setting.window.length - 1))
    mean = np.maximum(base.mean + unit * predicted(features, weights * trust), 0.1 * base.mean)
    constant, stopped = _constant(series), _stopped(series, setting.survey.timeline.cycle)
    mean = np.where(constant > 0, constant * setting.window.length, mean * (~stopped & (base.mean > 0)))
    correction, given = np.abs(mean - base.mean) + oddness, np.zeros(mean.shape, bool)
    if forecasts is not None:
        theirs = forecasts(series.chunk, setting.window)
        given = ~np.isnan(theirs)
        mean = np.where(
            given, _unbiased(np.nan_to_num(theirs), base.outcome, given & base.scored, setting.window), mean
        )
    return _Draft(
        series=series,
        window=setting.window,
        mean=mean,
        scored=base.scored,
        given=given,
        long_run=base.long_run.copy(),
        correction=correction * ~given,
        certain=((constant > 0) | stopped) & ~given,
    )


def _unbiased(forecast: np.ndarray, outcome: np.ndarray, scored: np.ndarray, window: Window) -> np.ndarray:
    """Scale forecasts by how far they were off on average, as far as that is more than chance."""
    error = (outcome - forecast) * scored
    bias, squares = (
        lagged(discounted(error, 0.98), window.end),
        lagged(discounted(error**2, 0.98**2), window.end),
    )
    total = lagged(discounted(forecast * scored, 0.98), window.end)
    return forecast * (
        1
        + quotient(bias, total).clip(-0.9, 9) * quotient(np.maximum(bias**2 - 3 * squares, 0), bias**2) ** 0.5
    )


def _stopped(series: Series, cycle: int) -> np.ndarray:
    """Return where an item has been silent for longer than a season, and than chance explains."""
    sold = series.demand > 0
    age, sales = series.known.cumsum(axis=1), sold.cumsum(axis=1)
    then = np.maximum.accumulate(age * sold, axis=1)
    idle = age - then
    return lagged((idle > max(cycle, 13)) & (idle * sales > _STOPPED_AFTER * (then + 1)))


def _constant(series: Series) -> np.ndarray:
    """Return the demand of an item that has long been the same in every period, else zero."""
    highest = np.maximum.accumulate(series.drawn, axis=1)
    lowest = np.minimum.accumulate(np.where(series.known, series.drawn, np.inf), axis=1)
    return lagged(highest * ((highest == lowest) & (series.known.cumsum(axis=1) >= _CONSTANT_AFTER)))


def _spread_features(
    draft: _Draft, timeline: Timeline
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the features, the typical error, and each error in that unit with its weight."""
    delay, weight = draft.window.end, draft.weight()
    error, level = (
        np.abs(draft.outcome(draft.series.ceiling) - draft.mean),
        draft.mean + _LONG_RUN_SHARE * draft.long_run,
    )
    unit = _typical_error(error, weight, level, draft.series, draft.window)
    excess = np.minimum(error / unit, 6) - 1
    by_phase, seen = (
        timeline.at_phase(timeline.by_phase(values, 0.95), delay=delay)
        for values in (excess * weight, weight)
    )
    size, surge = level**_SPREAD_POWER, (draft.mean - draft.long_run) / unit
    rivals = [(size, 0.6), (size, SLOW), (level, 0.97)]
    features = np.array(
        [
            *(
                past_ratio(error * weight, size * weight, decay, delay) * size / unit - 1
                for size, decay in rivals
            ),
            np.ones(unit.shape),
            4 / (4 + lagged(draft.series.known.cumsum(axis=1))),
            by_phase / (seen + 3),
            np.maximum(surge, 0) * ~draft.given,
            np.maximum(-surge, 0) * ~draft.given,
            draft.correction / unit,
        ]
    )
    return features.clip(-10, 10, out=features), unit, excess, weight


def _learn_the_spread(draft: _Draft, timeline: Timeline) -> np.ndarray:
    features, _, excess, weight = _spread_features(draft, timeline)
    leverage = 1 + np.einsum("kit,kit->it", features, features) / len(features)
    return cross_products(features, excess, weight * ~draft.certain / leverage)


def _forecast_the_spread(draft: _Draft, timeline: Timeline, weights: np.ndarray) -> Outlook:
    features, unit, _, _ = _spread_features(draft, timeline)
    scale = unit * np.maximum(1 + predicted(features, weights), 0.4) * (~draft.certain & (unit > TINY))
    return Outlook(
        series=draft.series,
        window=draft.window,
        mean=draft.mean,
        scored=draft.scored,
        given=draft.given,
        scale=scale,
    )
