"""The effects of promotions, prices, weather and holidays: a log-linear regression for each item.

Demand and drivers are both measured against their recent levels, so that a trend is not taken for an
effect. Each item's coefficients are shrunk towards those of all items.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from dro_newsvendor.forecasting.pooling import Pool
from dro_newsvendor.forecasting.ridge import epochs
from dro_newsvendor.forecasting.smoothing import TINY, lagged, past_ratio, quotient
from dro_newsvendor.panel.drivers import driver_of

_CENTRE_DECAY = 0.995
_LEAST_INDEX = 0.05  # A period with a lower seasonal index says nothing about a driver.
_LOG_OFFSET = 0.03  # This share of the level is added before taking logarithms.
_LARGEST_LOG_EFFECT = 4.0
_UNUSUAL_HOLIDAY = 5.0  # A holiday with so many typical errors counts half.
_BEYOND_RANGE = 0.25  # A driver is followed this share of its past range beyond that range.


@dataclass(frozen=True, eq=False, kw_only=True)
class DriverEffects:
    """Arrays [driver, item, origin], but for `values`, which go on into the future and may be NaN."""

    names: tuple[str, ...]
    values: np.ndarray
    centres: np.ndarray  # each driver's usual value for the item
    slopes: np.ndarray
    limits: np.ndarray  # [2, driver, 1, origin]: the range of deviations from the centre that is followed
    indicator: np.ndarray  # by driver, whether it is only ever 0 or 1

    def deviations(self, ahead: int, origins: slice = slice(None), *, limited: bool = True) -> np.ndarray:
        """Return how far the drivers of the period `ahead` are from their usual values."""
        values = self.values[..., ahead : ahead + self.centres.shape[2]][..., origins]
        deviations = np.nan_to_num(values - self.centres[..., origins])
        return deviations.clip(*self.limits[..., origins]) if limited else deviations

    def at(self, ahead: int, origins: slice = slice(None)) -> np.ndarray:
        """Return [item, origin] the drivers' joint factor on the period `ahead`."""
        return _factor(self.slopes[..., origins], self.deviations(ahead, origins))

    def log_effects(self, ahead: int, origins: slice) -> np.ndarray:
        """Return each driver's log factor: against its absence if it is 0 or 1, and else its usual value."""
        absent = self.centres[..., origins] * self.indicator[:, None, None]
        known = ~np.isnan(self.values[..., ahead : ahead + self.centres.shape[2]][..., origins])
        return self.slopes[..., origins] * (self.deviations(ahead, origins) + absent) * known


def driver_effects(
    drivers: dict[str, np.ndarray], demand: np.ndarray, known: np.ndarray, index: np.ndarray, pool: Pool
) -> DriverEffects:
    """Fit the effects of `drivers` [item or 1, period] on demand, which has the seasonal `index`."""
    count, decay = demand.shape[1], pool.settings.driver_level_decay
    values = np.full((len(drivers), len(demand), len(pool.timeline.steps)), np.nan)
    for row, given in zip(values, drivers.values(), strict=True):
        row[:, : given.shape[1]] = given
    positive, indicator = pool.learn("kinds of driver", partial(_kinds, values[..., : count - 1]))
    # The logarithm of a price, or of any driver that is always positive, makes its slope an elasticity.
    values[positive] = np.log(np.maximum(values[positive], 1e-9))

    usable, plain = known & (index > _LEAST_INDEX), quotient(demand, index)
    stated = usable & ~np.isnan(values[..., :count])
    past = np.nan_to_num(values[..., :count]) * stated
    begun = lagged(np.logical_or.accumulate(stated, axis=2))
    centres = np.where(begun, past_ratio(past, stated, _CENTRE_DECAY), np.nan)
    deviations = np.nan_to_num(past - centres) * stated
    changes = (past - past_ratio(past, stated, decay)) * (stated & begun)
    changes[np.abs(changes) < 1e-9 * np.abs(past)] = 0
    offset = _LOG_OFFSET * past_ratio(plain * usable, usable, 0.99)
    weight = usable * (offset > 0) * np.minimum(lagged(usable.cumsum(axis=1)) / 4, 1)

    logs = np.log(plain + offset + TINY) * (weight > 0)
    response = (logs - past_ratio(logs, weight > 0, decay)) * lagged(
        np.logical_or.accumulate(weight > 0, axis=1)
    )
    slopes = _regress(changes, response.clip(-_LARGEST_LOG_EFFECT, _LARGEST_LOG_EFFECT), weight, pool, "logs")
    # Logarithms distort small counts, so one step of iteratively reweighted least squares follows.
    factor = _factor(slopes, deviations)
    expected = past_ratio(plain / factor * usable, usable, decay) * factor
    response = np.einsum("kit,kit->it", slopes, changes) + (quotient(plain, expected) - 1).clip(-1, 3)
    # One holiday's peak or lull is the effect of its date, and says little about other holidays.
    if holidays := [number for number, name in enumerate(drivers) if driver_of(name) == "holidays"]:
        error = np.abs(np.log((plain + offset + TINY) / (expected + offset + TINY))) * weight
        unusual = np.minimum(quotient(error, _UNUSUAL_HOLIDAY * past_ratio(error, weight, _CENTRE_DECAY)), 99)
        weight = weight / (1 + unusual**4 * past[holidays].any(axis=0))
    return DriverEffects(
        names=tuple(drivers),
        values=values,
        centres=centres,
        slopes=_regress(changes, response, weight, pool, "means"),
        limits=pool.learn("ranges of drivers", partial(_limits, deviations)),
        indicator=indicator,
    )


def _factor(slopes: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    return np.exp(
        np.einsum("kit,kit->it", slopes, deviations).clip(-_LARGEST_LOG_EFFECT, _LARGEST_LOG_EFFECT)
    )


def _kinds(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return by driver whether it has always been positive, and whether it has only been 0 or 1."""
    missing = np.isnan(values)
    indicator = ((values == 0) | (values == 1) | missing).all(axis=(1, 2))
    return ((values > 0) | missing).all(axis=(1, 2)) & ~indicator, indicator


def _limits(deviations: np.ndarray) -> np.ndarray:
    low = lagged(np.minimum.accumulate(deviations.min(axis=1, keepdims=True), axis=2))
    high = lagged(np.maximum.accumulate(deviations.max(axis=1, keepdims=True), axis=2))
    margin = _BEYOND_RANGE * (high - low)
    return np.array([low - margin, high + margin])


def _regress(
    changes: np.ndarray, response: np.ndarray, weight: np.ndarray, pool: Pool, key: str
) -> np.ndarray:
    """Return the slopes [driver, item, origin], fitted again at the start of each epoch."""
    settings, (count, items, origins) = pool.settings, changes.shape
    rows = np.concatenate([changes, response[None], np.ones((1, items, origins))]) * np.sqrt(weight)
    rows, epoch = np.ascontiguousarray(rows.swapaxes(0, 1)), epochs(origins)
    starts = np.searchsorted(epoch, np.arange(epoch[-1] + 1))
    gram, slopes = np.zeros((items, count + 2, count + 2)), np.zeros((len(starts), items, count))
    for number in range(1, len(starts)):
        part = rows[..., starts[number - 1] : starts[number]]
        gram = gram + part @ part.swapaxes(1, 2)
        shared, variance = pool.learn(("drivers", key, number), partial(_shared_slopes, gram))
        squares, products = gram[:, :count, :count], gram[:, :count, count]
        unexplained = gram[:, count, count] - 2 * products @ shared + squares @ shared @ shared
        noise = (np.maximum(unexplained, 0) + 0.1) / (gram[:, -1, -1] + 1)
        prior = (settings.driver_deviation * shared) ** 2 + settings.driver_own_effect**2 / variance
        penalty = noise[:, None] / prior
        matrix = squares + penalty[..., None] * np.eye(count)
        slopes[number] = np.linalg.solve(matrix, (products + penalty * shared)[..., None])[..., 0]
    return slopes.T.take(epoch, axis=2)


def _shared_slopes(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes of all items together, with a ridge of one period, and the drivers' variances."""
    periods = gram[:, -1, -1]
    pooled = np.einsum("i,ijk->jk", 1 / ((gram[:, -2, -2] + 0.1) / (periods + 1) + 0.05), gram)
    variance = quotient(np.diag(pooled)[:-2], pooled[-1, -1])
    variance = np.where(variance > 1e-18, variance, 1)
    ridge = variance * (quotient(pooled[-1, -1], periods.max()) + 1e-12)
    return np.linalg.solve(pooled[:-2, :-2] + np.diag(ridge), pooled[:-2, -2]), variance
