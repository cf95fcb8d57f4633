"""The level of demand at each horizon: the smoothers and a regression, combined by their past loss there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from dro_newsvendor.forecasting.decomposition import ALL, Decomposition
from dro_newsvendor.forecasting.last_year import last_years_features
from dro_newsvendor.forecasting.pooling import calm_periods
from dro_newsvendor.forecasting.recurring import reach_of
from dro_newsvendor.forecasting.ridge import predicted, trusted_coefficients
from dro_newsvendor.forecasting.smoothers import SEASONAL, YEARLY, Smoothers
from dro_newsvendor.forecasting.smoothing import (
    TINY,
    columns,
    discounted,
    lagged,
    past_ratio,
    quotient,
    window_sums,
)
from dro_newsvendor.panel.periods import Window

#: The steps from one band's offset to the next share their weights, which are learnt in the band's window.
BANDS = (Window(0, 1), Window(1, 4), Window(7, 14), Window(42, 28))

_LEAST_KNOWN = 0.6  # the share of a window
_PRIOR_ORIGINS = 8  # So many scored origins count as much as the weights of the band before.
_JITTER_HANDICAP = 2.0  # Further ahead a fast smoother's noise matters more, until losses say otherwise.
_LONG_RUN_SHARE = 0.1  # It keeps some doubt where the level has lately fallen to nothing.
_RETURN_POWER = 5  # A smooth level understates a peak, so a return counts for this power of itself.
_BEYOND_THE_RECORD = 20.0  # times the highest sale so far
_MATURE_AGE = 6  # An item's first errors say little about anyone's later ones.


def band_of(ahead: int) -> int:
    """Return the number of the band that a step lies in."""
    return sum(band.offset <= ahead for band in BANDS) - 1


def maturity(age: np.ndarray) -> np.ndarray:
    """Return how much an error teaches, given the periods that its item had been known for."""
    return np.minimum(age / _MATURE_AGE, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Band:
    """Arrays [..., item, origin] for one band of steps."""

    levels: np.ndarray  # by kind of smoother: a step's mean is their sum, each times its profile
    log_weights: np.ndarray  # by smoother
    disagreement: np.ndarray  # the smoothers' standard deviation, as a share of the mean


class Combination:
    """A chunk's combined levels. Each band is fitted on first use."""

    def __init__(self, parts: Decomposition) -> None:
        self.parts, self.smoothers = parts, Smoothers(parts)
        self._pool, self._settings = parts.pool, parts.pool.settings
        self._bands: dict[int, Band] = {}

    def band(self, number: int) -> Band:
        if number not in self._bands:
            self._bands[number] = self._fit(number)
        return self._bands[number]

    def mean(self, ahead: int, origins: slice = ALL) -> np.ndarray:
        """Return the mean of the period `ahead` of each origin, before the effects of dates and drivers."""
        levels, series = self.band(band_of(ahead)).levels[..., origins], self.parts.series
        profiles = self.smoothers.profiles(ahead, origins)
        mean = sum((level * profile for level, profile in zip(levels, profiles, strict=True)), np.zeros(()))
        mean = np.minimum(mean, self._most[:, origins])
        if (stopped := series.stopped[:, origins]).any():
            # An item that was also silent a year ago is seasonal, and is expected back when it came then.
            timeline = self._pool.timeline
            returns = columns(series.stopped, timeline.year_before[: timeline.origins][origins])
            mean = np.where(stopped, returns * self.parts.yearly("last_sales", ahead, origins, 0.0), mean)
        constant = series.constant[:, origins]
        return np.where((constant > 0) & ~stopped, constant, mean)

    @cached_property
    def _most(self) -> np.ndarray:
        """A bound on the mean, in case last year's course rose from next to nothing."""
        return _BEYOND_THE_RECORD * lagged(np.maximum.accumulate(self.parts.series.demand, axis=1))

    @cached_property
    def _rare_sale(self) -> np.ndarray:
        """How far an item's usual sale is above its mean. An error of that size is no outlier."""
        sales, decay = self.parts.adjusted * self.parts.weight, self._settings.loss_decay
        usual_sale = past_ratio(sales, self.parts.weight * (sales > 0), decay)
        return usual_sale - past_ratio(sales, self.parts.weight, decay)

    def _fit(self, number: int) -> Band:
        window, smoothers = BANDS[number], self.smoothers
        steps = [smoothers.profiles(ahead) for ahead in range(window.offset, window.end)]
        profiles = [sum(each, np.zeros(())) / window.length for each in zip(*steps, strict=True)]
        forecasts = self._forecasts(profiles, window)
        outcome, scored = self._outcome(window)
        log_weights = self._log_weights(forecasts, outcome, scored, number)
        weights = np.exp(log_weights - log_weights.max(axis=0))
        weights /= weights.sum(axis=0)
        weights *= 1 - smoothers.steady
        weights[smoothers.slowest] += smoothers.steady
        blend = np.einsum("kit,kit->it", weights, forecasts)
        mean = blend + (1 - smoothers.steady) * self._correction(
            forecasts, blend, outcome, scored, number, profiles[SEASONAL]
        )
        mean = mean.clip(0.2 * blend, np.maximum(2 * blend, forecasts.max(axis=0)))
        deviation = np.sqrt(np.einsum("kit,kit->it", weights, np.square(forecasts - mean)))
        weights *= forecasts * quotient(mean, blend)
        levels = [
            quotient(weights[smoothers.kinds == kind].sum(axis=0), each) for kind, each in enumerate(profiles)
        ]
        disagreement = quotient(deviation, mean + _LONG_RUN_SHARE * deviation)
        return Band(levels=np.array(levels), log_weights=log_weights, disagreement=disagreement)

    def _forecasts(self, profiles: list[np.ndarray], window: Window) -> np.ndarray:
        """Return each smoother's forecast of the window's mean."""
        smoothers = self.smoothers
        forecasts = np.array(
            [level * profiles[kind] for level, kind in zip(smoothers.levels, smoothers.kinds, strict=True)]
        )
        fall, rise = self._seasonal_range(window)
        for yearly in np.flatnonzero(smoothers.kinds == YEARLY):
            now = forecasts[smoothers.twins[yearly]]
            forecasts[yearly] = forecasts[yearly].clip(now * fall, now * rise)
        return forecasts

    def _seasonal_range(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the largest factor that the course of the year may put on the level.

        A lasting shift last year looks like a season, and must not be applied a second time. So a rise
        counts as far as the level fell again afterwards, and a fall as far as it recovered.
        """
        timeline, ahead = self._pool.timeline, window.offset + window.length // 2
        # The smooth level of the latest periods rests on later ones, and the last days have no surprise yet.
        unknown = 2 * reach_of(timeline) + (0 if timeline.weekly else 3)
        length = timeline.year - ahead - unknown
        if self.parts.year is None or length < timeline.year // 2:
            return np.zeros((1, 1)), np.full((1, 1), 1 / TINY)
        then, level = self.parts.yearly("last_level", ahead), self.parts.year.level
        low, high = (
            lagged(extreme(np.nan_to_num(level, nan=blank), length, origin=(length - 1) // 2), unknown)
            for extreme, blank in ((minimum_filter1d, 1 / TINY), (maximum_filter1d, 0))
        )
        fall, rise = np.nan_to_num(quotient(then, high)), np.nan_to_num(quotient(then, low), nan=99)
        return fall.clip(0, 1) ** _RETURN_POWER, rise.clip(1, 99) ** _RETURN_POWER

    def _outcome(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean adjusted demand in each origin's window, and where it can be scored."""
        parts = self.parts
        index = np.broadcast_to(parts.season.at(), parts.weight.shape)
        sales, exposure, seen, whole = (
            window_sums(part, window.offset, window.length)
            for part in (parts.adjusted * parts.weight, parts.weight * index, parts.weight, index)
        )
        scored = (seen >= _LEAST_KNOWN * window.length) & (parts.series.age > 0)
        scored[:, -window.end :] = False
        return quotient(sales, exposure) * whole / window.length * scored, scored

    def _log_weights(
        self, forecasts: np.ndarray, outcome: np.ndarray, scored: np.ndarray, number: int
    ) -> np.ndarray:
        """Return the smoothers' log weights, from their squared errors for the item and for all items."""
        settings, window, slowest = self._settings, BANDS[number], self.smoothers.slowest
        errors = np.square(forecasts - outcome)
        errors += 1e-12 * outcome**2 + TINY  # So rounding never chooses among smoothers that are exact.
        typical = errors.mean(axis=0)
        size = (forecasts[slowest - 1] + _LONG_RUN_SHARE * forecasts[slowest]) ** (2 * settings.level_power)
        usual = past_ratio(typical * scored, size * scored, settings.error_decay, window.end) * size
        usual += self._rare_sale**2 / window.length
        errors *= scored / (usual + typical / settings.huber)
        losses = discounted(errors, settings.loss_decay) + TINY
        shared = self._pool.learn(("losses", number), lambda: losses.sum(axis=1, keepdims=True))
        losses *= shared
        merit = settings.sharpness * lagged(np.log(losses.min(axis=0) / losses), window.end)
        evidence = lagged(discounted(scored, settings.loss_decay), window.end) / np.sqrt(window.length)
        merit *= evidence / (evidence + _PRIOR_ORIGINS)
        if number:
            jitter = ((1 - self.smoothers.decays) / (1 + self.smoothers.decays))[:, None, None]
            prior = self.band(number - 1).log_weights - _JITTER_HANDICAP * jitter
            merit += prior * (_PRIOR_ORIGINS / (evidence + _PRIOR_ORIGINS))
        return merit

    def _correction(
        self,
        forecasts: np.ndarray,
        blend: np.ndarray,
        outcome: np.ndarray,
        scored: np.ndarray,
        number: int,
        index: np.ndarray,
    ) -> np.ndarray:
        """Return what a regression that all items share adds to the blend. It can follow a trend."""
        settings, window, series = self._settings, BANDS[number], self.parts.series
        long_run, error = forecasts[self.smoothers.slowest], (outcome - blend) * scored
        unit = self._typical_error(np.abs(error), scored, blend + _LONG_RUN_SHARE * long_run, window)
        unit = np.minimum(unit, 2 * blend + long_run) + self._rare_sale / (2 * window.length) + TINY
        standard = (error / unit).clip(-1e3, 1e3)
        past, size = standard.clip(-settings.huber, settings.huber), blend / unit
        features = [
            *((forecasts - blend) / unit),
            np.ones(size.shape),
            size / (size + 1),
            lagged(past, window.end + 1),
            series.sale_unit / (unit + 0.5 * series.sale_unit),
            *last_years_features(self.parts, window, index, blend, unit),
        ]
        for season in self._pool.timeline.seasons[: int(number == 0)]:
            features.append(0.3 * columns(season.discounted(past, 0.7), season.latest()))
        matrix = np.array(features).clip(-30, 30)

        def learn() -> np.ndarray:
            weight = scored * maturity(series.age) / np.maximum(np.abs(standard) / settings.huber, 1)
            weight *= calm_periods(standard, scored, settings)
            return trusted_coefficients(matrix, standard, weight, window.end, settings)

        return unit * predicted(matrix, self._pool.learn(("correction", number), learn))

    def _typical_error(
        self, error: np.ndarray, scored: np.ndarray, mean: np.ndarray, window: Window
    ) -> np.ndarray:
        """Smooth the absolute errors relative to the mean's size, starting from a guess of 30%."""
        decay, power = self._settings.error_decay, self._settings.level_power
        size, guess = mean**power, 0.3 * mean / window.length**0.25
        evidence = lagged(discounted(scored, decay), window.end) / window.length
        # An error at a mean of next to nothing must not be scaled up without limit when the mean recovers.
        exposure = np.maximum(size, (error / 100) ** power)
        smoothed = past_ratio(error, exposure * scored, decay, window.end) * size
        prior = np.exp(-lagged(scored.cumsum(axis=1), window.end) / (10 * window.length))
        return (smoothed * evidence + guess * prior) / (evidence + prior + TINY)
