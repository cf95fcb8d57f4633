"""Run the built-in forecaster on a chunk, and keep what its distributions need at the origins asked for."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from dro_newsvendor.forecasting.boosting import Boosting
from dro_newsvendor.forecasting.combination import BANDS, Combination, band_of
from dro_newsvendor.forecasting.counts import poisson_share
from dro_newsvendor.forecasting.decomposition import decompose
from dro_newsvendor.forecasting.distributions import ModelDistributions, Predictive, Step
from dro_newsvendor.forecasting.harmonic import HarmonicRegression
from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.forecasting.pooling import Pool
from dro_newsvendor.forecasting.residuals import OWN_ERRORS, error_quantiles, is_intermittent
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.forecasting.spread import Errors, Spread, Summands, added
from dro_newsvendor.forecasting.stretches import Stretches
from dro_newsvendor.forecasting.supplied import Supplied
from dro_newsvendor.panel.drivers import driver_of
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window

#: For each band of steps, the step whose past errors stand for all of them.
_TYPICAL_STEPS = (0, 2, 12, 56)
_MEAN_OVER_DEVIATION = 0.8  # a normal error's mean size, in standard deviations
_PLAIN_VARIATION = (0.3, 0.5)  # of a period's demand, between which a gamma law gives way
_SMALL_LIFT = 0.1  # of the forecast
_UNCONFIRMED = 0.25  # A date's doubt is noted from this share of the forecast on.


class ChunkModel:
    """One chunk's fitted forecaster. Bands and windows are fitted on first use, and then kept."""

    def __init__(self, chunk: Chunk, pool: Pool, first: int, supplied: Supplied | None) -> None:
        self._chunk, self._pool, self._first, self._supplied = chunk, pool, first, supplied
        self._origins = slice(first, None)
        self._parts = decompose(chunk, pool)
        self._combination = Combination(self._parts)
        self._spread = Spread(self._combination, None if supplied is None else supplied.means)
        self._errors: dict[Window, tuple[Errors, Predictive]] = {}
        self._steps: dict[int, tuple[Summands, Step]] = {}

    def distributions(self, windows: Collection[Window]) -> ModelDistributions:
        """Return the distributions of the windows, and of every period in them."""
        series = self._parts.series
        steps = sorted({0, *(ahead for window in windows for ahead in range(window.offset, window.end))})
        demand = self._chunk.demand
        return ModelDistributions(
            demand=demand if self._chunk.stockout is None else np.maximum(demand, series.drawn[:, :-1]),
            first=self._first,
            steps={ahead: self._step(ahead)[1] for ahead in steps},
            totals={window: self._total(window) for window in sorted(windows) if window.length > 1},
            age=series.age[:, self._origins].copy(),
            sale_unit=series.sale_unit[:, self._origins].copy(),
            findings={window: list(self._doubts(window)) for window in windows},
            supplied=None if self._supplied is None else self._supplied.quantiles_from(self._first),
        )

    def _past(self, window: Window) -> tuple[Errors, Predictive]:
        """Return the window's errors at all origins, and its distribution before the trees' correction."""
        if window not in self._errors:
            errors = self._spread.errors(window)
            past = np.where(errors.weight > 0, errors.outcome - errors.centre, np.nan)[:, -OWN_ERRORS:]
            nearest = None if window == Window() else self._past(Window())[1].quantiles
            self._errors[window] = (
                errors,
                Predictive(
                    centre=errors.centre[:, self._origins].copy(),
                    scale=errors.scale[:, self._origins].copy(),
                    usual_sale=errors.usual_sale[:, self._origins].copy(),
                    quantiles=error_quantiles(errors, nearest, window, self._first, self._pool),
                    errors=np.array([past, quotient(past, errors.scale[:, -OWN_ERRORS:])], np.float32),
                ),
            )
        return self._errors[window]

    @cached_property
    def _boosting(self) -> Boosting:
        return Boosting(self._combination, self._past(Window())[0], self._first)

    def _step(self, ahead: int) -> tuple[Summands, Step]:
        if ahead not in self._steps:
            typical = _TYPICAL_STEPS[band_of(ahead)]
            if self._supplied is not None:  # The user's forecasts may reach no further than this step.
                typical = BANDS[band_of(ahead)].offset
            errors, predictive = self._past(Window(typical, 1))
            summands = self._spread.terms(ahead, self._origins)
            centre = summands.centre
            scale = self._spread.scale(summands, errors.record, Window(ahead, 1), self._origins)
            left = np.ones(scale.shape)
            if self._supplied is None and self._boosting.active:
                weight, left = self._boosting.weights(typical, errors)[:, None] * left
                # The trees have little to add to a steady item, and take a rare item's sales for outliers.
                rarity = quotient(summands.usual_sale, centre) / self._pool.settings.rarest_for_trees
                share = (1 - self._spread.steady[:, self._origins]) / (1 + np.minimum(rarity, 99) ** 4)
                weight, left = weight * share, 1 - (1 - left) * share
                centre = (centre + weight * scale * self._boosting.predict(ahead)).clip(
                    centre / 4, centre * 4
                )
            own = replace(predictive, centre=centre, scale=scale * left, usual_sale=summands.usual_sale)
            own = self._with_stretches(own, Window(ahead, 1), summands)
            own = self._with_regression(own, Window(ahead, 1), summands)
            self._steps[ahead] = summands, Step(own, left, self._log_effects(ahead), summands.supplied > 0)
        return self._steps[ahead]

    def _total(self, window: Window) -> Predictive:
        steps = [self._step(ahead)[1] for ahead in range(window.offset, window.end)]
        predictive = self._past(window)[1]
        centre = np.sum([step.predictive.centre for step in steps], axis=0)
        left = np.mean([step.scale_left for step in steps], axis=0)
        terms = added(self._step(ahead)[0] for ahead in range(window.offset, window.end))
        total = replace(predictive, centre=centre, scale=predictive.scale * left)
        return self._with_regression(self._with_stretches(total, window, terms), window, terms)

    @cached_property
    def _stretches(self) -> Stretches | None:
        """The stretches of steady demand, if they count for any item."""
        if self._supplied is not None:
            return None
        stretches = Stretches(self._parts, self._first)
        return stretches if stretches.weight.any() else None

    def _with_stretches(self, predictive: Predictive, window: Window, terms: Summands) -> Predictive:
        """Move a window's distribution to that of steady demand, as far as that is trusted."""
        if (stretches := self._stretches) is None:
            return predictive
        steps = np.array([stretches.estimate(ahead) for ahead in range(window.offset, window.end)])
        weight, mean, centre = steps[:, 0].min(axis=0), steps[:, 1].sum(axis=0), predictive.centre
        if window.length == 1:  # A total's centre is the sum of its periods'.
            centre = centre + weight * (mean - centre)
        shape = _MEAN_OVER_DEVIATION + (stretches.mean_error - _MEAN_OVER_DEVIATION) / window.length
        variance = (
            stretches.dispersion * mean + stretches.level_error * mean**2 + steps[:, 2].sum(axis=0) ** 2
        )
        variance += (self._pool.settings.date_error / _MEAN_OVER_DEVIATION) ** 2 * steps[:, 3].sum(axis=0)
        scale = shape * np.sqrt(variance)
        # Demand that varies much, and more than counts do, may have any tail. It keeps the measured one.
        unit = self._parts.series.sale_unit[:, self._origins]
        beyond_counts = np.sqrt(quotient(stretches.dispersion - unit, mean / window.length).clip(0))
        plain = weight * np.interp(beyond_counts, _PLAIN_VARIATION, (1, 0))
        quantiles = replace(
            predictive.quantiles, steady=np.maximum(predictive.quantiles.steady, plain), unbiased=weight
        )
        # Rare demand keeps the pooled quantiles, and so needs the kind of scale that they were measured in.
        scale = np.where(is_intermittent(mean, scale), np.maximum(predictive.scale, 0.9 * mean), scale)
        scale = predictive.scale + weight * (scale - predictive.scale)
        counts = np.array([weight * poisson_share(mean, stretches.dispersion, unit), unit, variance])
        return replace(
            predictive,
            centre=centre,
            scale=scale,
            quantiles=quantiles,
            counts=counts if counts[0].any() else None,
        )

    @cached_property
    def _regression(self) -> HarmonicRegression | None:
        """The harmonic regression, if it counts for any item."""
        timeline = self._pool.timeline
        if self._supplied is not None or (self._parts.year is None and timeline.per_year != 12):
            return None
        regression = HarmonicRegression(self._parts, self._first)
        return regression if regression.weight.any() else None

    def _with_regression(self, predictive: Predictive, window: Window, terms: Summands) -> Predictive:
        """Move a window's distribution to that of the harmonic regression, as far as that is trusted."""
        if (regression := self._regression) is None:
            return predictive
        centre, scale, weight = predictive.centre, predictive.scale, regression.weight
        if window.length == 1:  # A total's centre is the sum of its periods'.
            effect = self._parts.effect(window.offset, self._origins)
            centre = centre + weight * (regression.mean(window.offset) * effect - centre)
        if window.length >= regression.span:
            # The regression knows the noise of whole weeks, and nothing of the doubt about dates and drivers.
            plain = weight / (
                1 + quotient(terms.lift + np.sqrt(terms.date_variance), _SMALL_LIFT * centre) ** 2
            )
            scale = scale + plain * (_MEAN_OVER_DEVIATION * regression.deviation(window, centre) - scale)
        quantiles = replace(predictive.quantiles, steady=np.maximum(predictive.quantiles.steady, weight))
        return replace(predictive, centre=centre, scale=scale, quantiles=quantiles)

    def _log_effects(self, ahead: int) -> dict[str, np.ndarray]:
        """Return the logarithm of each driver's factor, and of the date's."""
        parts, effects = self._parts, dict[str, np.ndarray]()
        if parts.drivers is not None:
            for name, values in zip(
                parts.drivers.names, parts.drivers.log_effects(ahead, self._origins), strict=True
            ):
                effects[driver_of(name)] = effects.get(driver_of(name), 0) + values
        if parts.year is not None:
            effects["recurring dates"] = np.log(
                np.maximum(parts.yearly("effect", ahead, self._origins), 1e-3)
            )
        return effects

    def _doubts(self, window: Window) -> Iterator[Finding]:
        steps, now = range(window.offset, window.end), slice(-1, None)
        total = Summands(*(part[:, -1] for part in added(self._step(ahead)[0] for ahead in steps)))
        doubtful = np.sqrt(total.date_variance) > _UNCONFIRMED * np.maximum(total.centre, total.long_run)
        doubtful &= (total.lift > _UNCONFIRMED * total.long_run) & (not self._pool.timeline.weekly)
        yield (
            doubtful,
            "unconfirmed date: it was unusual in an earlier year, and may or may not be again",
            doubtful,
        )
        if self._supplied is not None:
            yield from self._supplied.doubts(window, self._parts.series.known)
        if (drivers := self._parts.drivers) is None:
            return
        given = np.array([drivers.deviations(ahead, now, limited=False)[..., 0] for ahead in steps])
        beyond = (np.abs(given - [drivers.deviations(ahead, now)[..., 0] for ahead in steps]) > 1e-6).any(
            axis=0
        )
        stated = ~np.isnan(drivers.values[..., self._pool.timeline.origins - 1 + window.offset])
        unknown = stated & np.isnan(drivers.centres[..., -1])
        varied = np.ptp(drivers.limits[..., 0, -1], axis=0) > 1e-6
        constant = stated & ~varied[:, None] & ~(drivers.indicator[:, None] & (drivers.centres[..., -1] == 0))
        for number, name in enumerate(drivers.names):
            names = np.full(len(total.centre), name, object)
            idle = (
                unknown[number]
                | (~varied[number] & beyond[number])
                | (constant[number] & drivers.indicator[number])
            )
            yield idle, "driver not used: the history does not show {} both ways", names
            yield (
                beyond[number] & ~idle,
                "driver out of range: {} is beyond its past values, so its effect is capped",
                names,
            )
