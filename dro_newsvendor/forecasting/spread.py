"""The size of the error to expect of a window's total.

Single periods' errors imply a size for the total. Past errors of that very window correct it: first the
item's own, and then those of all items, through a regression.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from dro_newsvendor.forecasting.combination import Combination, band_of, maturity
from dro_newsvendor.forecasting.decomposition import ALL
from dro_newsvendor.forecasting.pooling import calm_periods
from dro_newsvendor.forecasting.ridge import predicted, trusted_coefficients
from dro_newsvendor.forecasting.smoothing import (
    TINY,
    columns,
    discounted,
    fading_peak,
    lagged,
    past_ratio,
    quotient,
    window_sums,
)
from dro_newsvendor.panel.periods import Window

#: Returns the user's means [item, origin] of the period so many steps ahead, NaN where there is none.
SuppliedMeans = Callable[[int], np.ndarray]

_LONG_RUN_SHARE = 0.1  # It keeps some doubt where the level has lately fallen to nothing.
_SLOW_DECAY, _WINDOW_DECAY, _PHASE_DECAY, _PEAK_DECAY = 0.995, 0.99, 0.97, 0.997
_PHASE_PRIOR = 6  # errors' worth of belief that a phase is no more uncertain than the others
_LEAST_KNOWN = 0.7  # the share of a window
_LEVEL_MEMORY = 100  # the most periods that a level is taken to rest on
_SUPPLIED_WEIGHT = 10.0  # of an error of the user's forecasts, beside one of ours
_SECOND_PEAK = 1.5  # An outlier is cut down, but a second one of about its size is a risk to plan for.


class Summands(NamedTuple):
    """Arrays [item, origin] about one period ahead, which add up over the periods of a window."""

    centre: np.ndarray
    squared_size: np.ndarray  # The noise is an item's dispersion times the root of this.
    long_run: np.ndarray  # what the slowest smoother expects
    lift: np.ndarray  # how far dates and drivers moved the centre
    disagreement: np.ndarray  # among the smoothers
    date_variance: np.ndarray
    usual_sale: np.ndarray  # the demand to expect if there is any
    supplied: np.ndarray  # 1 where the centre is the user's


def added(terms: Iterable[Summands]) -> Summands:
    """Return the terms of a window, from those of its periods."""
    return reduce(lambda first, second: Summands(*map(np.add, first, second)), terms)


class Record(NamedTuple):
    """What past errors of a window had taught at each origin."""

    excess: np.ndarray  # [item, origin]: the errors over the size that single periods implied
    proportion: np.ndarray  # the errors over the level, or NaN
    coefficients: np.ndarray  # [feature, origin]


@dataclass(frozen=True, eq=False, kw_only=True)
class Errors:
    """Arrays [item, origin] about the total demand in each origin's window."""

    centre: np.ndarray
    scale: np.ndarray  # the absolute error to expect
    usual_sale: np.ndarray  # of one period
    steady: np.ndarray  # how sure it is that the level is constant
    outcome: np.ndarray  # with outliers cut down
    sales: np.ndarray  # as they came, or NaN
    weight: np.ndarray  # how much the error teaches; zero if it is unknown
    record: Record


class Spread:
    """A chunk's centres and scales, for any window."""

    def __init__(self, combination: Combination, supplied: SuppliedMeans | None = None) -> None:
        self._combination, self._parts, self._supplied = combination, combination.parts, supplied
        self._pool, self._settings = self._parts.pool, self._parts.pool.settings
        self.steady = combination.smoothers.steady
        self._last_sums: tuple[Window, Summands, np.ndarray] | None = None
        self._long_run = combination.smoothers.levels[combination.smoothers.slowest]

    def terms(self, ahead: int, origins: slice = ALL) -> Summands:
        """Return the terms of the period `ahead` of each origin."""
        terms, by_phase = self._terms(ahead, origins), self._noise[1]
        for season in self._pool.timeline.seasons[:1]:
            terms.squared_size[:] *= columns(by_phase, season.latest(ahead)[origins], 1.0) ** 2
        return terms

    def scale(self, terms: Summands, record: Record, window: Window, origins: slice = ALL) -> np.ndarray:
        """Return the absolute error to expect of a total with these terms, by a like window's `record`."""
        unit, features = self._features(terms, record.excess, record.proportion, window, origins)
        change = predicted(features, record.coefficients[:, origins]).clip(-0.6, 3)
        short, long = (dispersion[:, origins] for dispersion in self._noise[0])
        change += self.steady[:, origins] * (quotient(long, short).clip(0.7, 1.4) - 1 - change)
        return unit * (1 + change) * self._uncertain(terms, origins)

    def errors(self, window: Window) -> Errors:
        """Return the window's forecasts and outcomes at every origin."""
        parts, series, settings = self._parts, self._parts.series, self._settings
        terms, missing = self._summed(window)
        trimmed, outcome = (
            window_sums(part, window.offset, window.length) + missing for part in self._demand
        )
        scored = window_sums(series.known, window.offset, window.length) >= _LEAST_KNOWN * window.length
        scored &= series.age > 0
        scored[:, -window.end :] = False

        implied = self._implied(terms, window, ALL)
        standard = (trimmed - terms.centre) / implied
        calm = self._pool.learn(("calm", window), lambda: calm_periods(standard / 1.2, scored, settings))
        taught = scored * maturity(series.age) * self._uncertain(terms, ALL) * self._emphasis(terms, window)
        weight = taught * calm
        error = np.minimum(np.abs(standard), 3 * settings.huber) * implied * weight
        evidence = lagged(discounted(weight, _WINDOW_DECAY), window.end) / window.length * (window.end > 1)
        excess = past_ratio(error, implied * weight, _WINDOW_DECAY, window.end)
        prior = settings.window_prior * (1 + 10 * self.steady)
        excess = (excess * evidence + prior) / (evidence + prior)
        level = (terms.centre + _LONG_RUN_SHARE * terms.long_run) * weight
        proportion = past_ratio(error, level, settings.error_decay, window.end)
        proportion[~lagged(np.logical_or.accumulate(level > 0, axis=1), window.end)] = np.nan

        def learn() -> np.ndarray:
            unit, features = self._features(terms, excess, proportion, window, ALL)
            target = np.minimum(np.abs(trimmed - terms.centre) / unit, 6) - 1
            return trusted_coefficients(features, target, weight, window.end, settings)

        record = Record(excess, proportion, self._pool.learn(("scale", window), learn))
        # A shock in the first year may be a season that is foreseen from then on. A later one can recur.
        first_year = parts.pool.timeline.steps[: weight.shape[1]] < parts.pool.timeline.year
        scale = self.scale(terms, record, window)
        weight = np.where(first_year, weight, taught) * (scale > 0)
        is_recorded = window_sums(series.recorded, window.offset, window.length) == window.length
        return Errors(
            centre=terms.centre,
            scale=scale,
            usual_sale=terms.usual_sale / window.length,
            steady=self.steady,
            outcome=outcome,
            sales=np.where(is_recorded, window_sums(series.drawn, window.offset, window.length), np.nan),
            weight=weight,
            record=record,
        )

    def _summed(self, window: Window) -> tuple[Summands, np.ndarray]:
        """Return a window's terms, and the forecast of its unknown periods, which stands in for them.

        A window that extends the one before goes on from its sums, so ask for the shorter ones first.
        """
        first, terms, missing = window.offset, None, np.zeros(self.steady.shape)
        if self._last_sums is not None:
            done, done_terms, done_missing = self._last_sums
            if done.offset == window.offset and done.length <= window.length:
                first, terms, missing = done.end, done_terms, done_missing.copy()
        for ahead in range(first, window.end):
            step, unknown = self.terms(ahead), ~self._parts.series.known[:, ahead:]
            missing[:, : unknown.shape[1]] += step.centre[:, : unknown.shape[1]] * unknown
            terms = step if terms is None else added((terms, step))
        assert terms is not None, "a window has at least one period"
        if window.length > 1:
            self._last_sums = window, terms, missing
        return terms, missing

    def _terms(self, ahead: int, origins: slice) -> Summands:
        parts, settings = self._parts, self._settings
        plain, effect = self._combination.mean(ahead, origins), parts.effect(ahead, origins)
        index = parts.season.at(ahead, origins)
        long_run = self._long_run[:, origins] * index
        band = self._combination.band(band_of(ahead))
        centre, ours = plain * effect, np.ones(plain.shape, bool)
        if self._supplied is not None:
            theirs = self._supplied(ahead)[:, origins]
            ours = np.isnan(theirs)
            centre = np.where(ours, centre, theirs * self._bias[:, origins])
            plain, effect = np.where(ours, plain, centre), np.where(ours, effect, 1)
        # A date's effect scales the error as the level does, and seasons and drivers scale it more.
        size = ((plain + _LONG_RUN_SHARE * long_run) * (effect + 0.01)) ** (2 * settings.level_power)
        factor = index
        if parts.drivers is not None:
            dated = np.where(ours, parts.yearly("effect", ahead, origins), 1)
            factor = index * (effect + 0.01) / (dated + 0.01)
        size *= factor ** (2 * (settings.effect_power - settings.level_power))
        return Summands(
            centre=centre,
            squared_size=size,
            long_run=long_run * effect,
            lift=np.abs(centre - plain),
            disagreement=band.disagreement[:, origins] * centre * ours,
            date_variance=(parts.yearly("doubt", ahead, origins, 0.0) * plain * ours) ** 2,
            usual_sale=np.maximum(
                self._usual_sale[:, origins] * index * effect, parts.series.sale_unit[:, origins]
            ),
            supplied=1.0 * ~ours,
        )

    def _uncertain(self, terms: Summands, origins: slice) -> np.ndarray:
        constant = (self._parts.series.constant[:, origins] > 0) & (terms.lift <= 1e-9 * terms.centre)
        return (terms.centre > 0) & (~constant | (terms.supplied > 0))

    def _emphasis(self, terms: Summands, window: Window) -> np.ndarray | float:
        """Return how much each error counts. Ours stand in for the user's until those are known."""
        if self._supplied is None:
            return 1.0
        theirs = terms.supplied == window.length
        return np.where(theirs | ~np.logical_or.accumulate(theirs, axis=1), 1, 1 / _SUPPLIED_WEIGHT)

    def _implied(self, terms: Summands, window: Window, origins: slice) -> np.ndarray:
        """Return the error that independent periods imply, with that of a level measured on a short past."""
        noise = self._noise[0][0][:, origins] * np.sqrt(terms.squared_size)
        if window.end == 1:
            return noise + TINY
        age = self._parts.series.age[:, origins].clip(1, _LEVEL_MEMORY)
        return np.hypot(noise * np.sqrt((age + window.length) / (age + 1)), 0.3 * terms.disagreement) + TINY

    def _features(
        self, terms: Summands, excess: np.ndarray, proportion: np.ndarray, window: Window, origins: slice
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a first scale, and in its units the features of the regression that corrects it."""
        implied = self._implied(terms, window, origins)
        unit = np.hypot(
            implied * excess[:, origins], self._settings.date_error * np.sqrt(terms.date_variance)
        )
        proportional = proportion[:, origins] * (terms.centre + _LONG_RUN_SHARE * terms.long_run)
        slow = self._noise[0][1][:, origins] * np.sqrt(terms.squared_size)
        poisson = np.sqrt(self._parts.series.sale_unit[:, origins] * terms.centre)
        lift = terms.lift * (1 - self.steady[:, origins])
        rivals = implied, slow, np.where(np.isnan(proportional), unit, proportional)
        features = np.array([*(rival - unit for rival in rivals), unit, terms.disagreement, lift, poisson])
        features /= unit
        return unit, features.clip(-6, 6, out=features)

    @cached_property
    def _usual_sale(self) -> np.ndarray:
        """The mean of the periods that had a sale."""
        return past_ratio(self._demand[0], self._demand[0] > 0, _WINDOW_DECAY)

    @cached_property
    def _demand(self) -> tuple[np.ndarray, np.ndarray]:
        """Known demand with its outliers cut down for the scale, and less so for the quantiles."""
        series, ceiling = self._parts.series, self._parts.ceiling
        second = np.maximum(ceiling, _SECOND_PEAK * lagged(fading_peak(series.drawn, _PEAK_DECAY)))
        return np.minimum(series.drawn, ceiling) * series.known, np.minimum(
            series.drawn, second
        ) * series.known

    @cached_property
    def _bias(self) -> np.ndarray:
        """The factor that corrects the user's forecasts, as far as they were off by more than chance."""
        assert self._supplied is not None
        theirs, decay = self._supplied(0), self._settings.error_decay
        scored = ~np.isnan(theirs) & self._parts.series.known
        theirs = np.where(scored, theirs, 0)
        error = (
            np.minimum(self._parts.series.demand, np.maximum(self._parts.ceiling, 2 * theirs)) - theirs
        ) * scored
        bias, total = lagged(discounted(error, decay)), lagged(discounted(theirs, decay))
        proven = quotient(np.maximum(bias**2 - 3 * lagged(discounted(error**2, decay**2)), 0), bias**2)
        return 1 + quotient(bias, total).clip(-0.9, 9) * np.sqrt(proven)

    @cached_property
    def _noise(self) -> tuple[list[np.ndarray], np.ndarray]:
        """The dispersion of single periods over a short and a long past, and its factor by phase."""
        settings, series, terms = self._settings, self._parts.series, self._terms(0, ALL)
        scored = series.known & (series.age > 0)
        signed, size = (self._demand[0] - terms.centre) * scored, np.sqrt(terms.squared_size)
        error = np.abs(signed)
        # An error at a mean of next to nothing must not be scaled up without limit when the mean recovers.
        exposure = np.maximum(size, (error / 100) ** settings.level_power)
        evidence, prior = lagged(discounted(scored, settings.error_decay)), np.exp(-series.age / 10)
        guess = 0.3 * self._long_run ** (1 - settings.level_power)  # an error of 30%, which soon fades

        def dispersion(errors: np.ndarray, weight: np.ndarray, decay: float) -> np.ndarray:
            smoothed = past_ratio(errors * weight, exposure * weight, decay)
            return (smoothed * evidence + guess * prior) / (evidence + prior + TINY)

        weight = scored * self._emphasis(terms, Window())
        typical = dispersion(error, weight, settings.error_decay) * size
        weight = weight * self._pool.learn(
            "calm", lambda: calm_periods(quotient(signed, typical), scored, settings)
        )
        error = np.minimum(error, settings.huber * typical + 1e-3 * error)
        dispersions = [dispersion(error, weight, decay) for decay in (settings.error_decay, _SLOW_DECAY)]
        by_phase = np.ones((1, 1))
        for season in self._pool.timeline.seasons[:1]:
            count = season.discounted(weight, _PHASE_DECAY) + _PHASE_PRIOR
            ratio = np.minimum(quotient(error, dispersions[0] * size), 6)
            logs = np.log((season.discounted(ratio * weight, _PHASE_DECAY) + _PHASE_PRIOR) / count)
            by_phase = np.exp(logs * np.clip(1 - quotient(1 / count, logs**2), 0.3, 1))
        return dispersions, by_phase
