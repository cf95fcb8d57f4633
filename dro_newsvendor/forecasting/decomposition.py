"""Split a chunk's demand into a level and the factors on it: seasons, recurring dates and drivers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.forecasting.cleaning import Series, ceiling, clean
from dro_newsvendor.forecasting.drivers import DriverEffects, driver_effects
from dro_newsvendor.forecasting.pooling import Pool
from dro_newsvendor.forecasting.seasonality import SeasonalIndex, seasonal_index
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.forecasting.yearly import Yearly, known_ahead, yearly
from dro_newsvendor.panel.panel import Chunk

ALL = slice(None)
_LEAST_EFFECT = 0.05
_YEARLY_CYCLES = (4, 12, 13, 24, 26)
_YEARLY_PEAK = 3.0  # A season of a year must be learnt at first sight, so it may pass the ceiling this far.


@dataclass(frozen=True, eq=False, kw_only=True)
class Decomposition:
    """A chunk's factors, and its demand net of them. Arrays are [item, origin]."""

    pool: Pool
    series: Series
    season: SeasonalIndex
    year: Yearly | None
    drivers: DriverEffects | None
    adjusted: np.ndarray  # demand net of dates and drivers, with outliers cut down
    weight: np.ndarray  # how much each period says about the level
    ceiling: np.ndarray  # of outliers, in units of demand

    def yearly(self, name: str, ahead: int, origins: slice = ALL, otherwise: float = 1.0) -> np.ndarray:
        """Return a field of `Yearly` for the period `ahead` of each origin, or `otherwise` without one."""
        if self.year is None:
            return np.full((1, 1), otherwise)
        return getattr(self.year, name).take(known_ahead(self.pool.timeline, ahead, origins), axis=1)

    def effect(self, ahead: int, origins: slice = ALL) -> np.ndarray:
        """Return the joint factor of the date and the drivers on the period `ahead` of each origin."""
        effect = self.yearly("effect", ahead, origins)
        return effect if self.drivers is None else effect * self.drivers.at(ahead, origins)


def decompose(chunk: Chunk, pool: Pool) -> Decomposition:
    """Estimate the short seasons first, the drivers net of those, and the yearly effects net of both."""
    series, timeline = clean(chunk, pool), pool.timeline
    demand, known = series.demand, series.known
    most = ceiling(demand, pool)
    peak = _yearly_peak(series, most, pool) if timeline.cycle in _YEARLY_CYCLES else 1
    season = seasonal_index(np.minimum(demand, peak * most) * known, known, pool)
    index, effect, weight = np.broadcast_to(season.at(), demand.shape), np.ones((1, 1)), 1.0 * known
    drivers = year = None
    if chunk.drivers:
        drivers = driver_effects(chunk.drivers, demand, known, index, pool)
        effect = drivers.at(0)
        most = ceiling(demand / np.maximum(effect, _LEAST_EFFECT), pool)
    if timeline.year and len(timeline.years_before):
        year = yearly(series, most * effect, index * effect, pool)
        effect = effect * year.effect[:, : timeline.origins]
        most = ceiling(demand / np.maximum(effect, _LEAST_EFFECT), pool)
    return Decomposition(
        pool=pool,
        series=series,
        season=season,
        year=year,
        drivers=drivers,
        adjusted=np.minimum(quotient(demand, np.maximum(effect, _LEAST_EFFECT)), most),
        weight=weight * np.minimum(effect, 1),
        ceiling=most * np.maximum(effect, 1),
    )


def _yearly_peak(series: Series, most: np.ndarray, pool: Pool) -> np.ndarray:
    """Return the factor by which a sale may pass the ceiling as it teaches a season that comes but rarely.

    A sale far beyond even that is a single order, unless other items peak too or it is the end of the year.
    """
    high, wild = series.demand > most, series.demand > _YEARLY_PEAK * most
    peaking, selling = pool.learn("peaks", lambda: (high.sum(axis=0), (series.demand > 0).sum(axis=0)))
    usual = pool.timeline.customary[: high.shape[1]] & (series.demand < _YEARLY_PEAK**2 * most)
    return np.where(wild & ~usual & (peaking <= 1 + selling / 5), 1, _YEARLY_PEAK)
