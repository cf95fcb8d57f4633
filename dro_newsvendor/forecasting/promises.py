"""The set over which a service target is kept, and the least stock that keeps it.

A named model's set is fitted as always. For `auto` the set is a Wasserstein ball about the forecast with its
surprises. The forecast may expect to use only a share of the misses that the target allows, which its track
record sets. The rest is the ball's radius: the margin for a forecast that is wrong.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.ambiguity.registry import Model
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.ambiguity.wasserstein import Wasserstein
from dro_newsvendor.forecasting.fitting import FittedForecast
from dro_newsvendor.forecasting.loss_function import LossFunction
from dro_newsvendor.forecasting.lumpy import with_pareto_tail
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.forecasting.sets import SetFitter
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.forecasting.surprises import Surprises, covers_seen
from dro_newsvendor.forecasting.track_record import (
    FILL_RATE,
    OVERALL_FILL_RATE,
    SERVICE_LEVEL,
    Caution,
    TrackRecord,
)
from dro_newsvendor.ordering.criteria import Cost
from dro_newsvendor.ordering.promised import promised_stock
from dro_newsvendor.panel.periods import Window

_CONFIDENT_MODEL = Model("power", 5)
_LARGEST_RADIUS = 0.5  # in standard deviations of a cover's demand, so that certain demand has none


class Promise(NamedTuple):
    """The sets of some items, their names, and the least stock that keeps the targets over them."""

    sets: AmbiguitySet
    names: np.ndarray
    stock: np.ndarray


class Keeper(Protocol):
    """Keeps the targets of some cells. A target is NaN for a cell that has none of its kind.

    An *allowance* is an array [2, ..., cell] of units short: the most that the forecast may expect, and the
    most that any distribution in the set may. For a named model the two are the same.
    """

    def allowance(self, fill_rate: np.ndarray) -> np.ndarray:
        """Return the allowance of each cell's own fill rate, for one unit of demand."""

    def allowance_at(
        self, odds: np.ndarray, overall_fill_rate: np.ndarray, service_level: np.ndarray
    ) -> np.ndarray:
        """Return the allowance of the best stock if a unit short costs `odds` [..., cell] units left over.

        The stock is for the demand that the keeper was made for, and it keeps the service level too.
        """

    def keep(
        self, sample: Sample, allowance: np.ndarray, service_level: np.ndarray, whole: np.ndarray
    ) -> Promise:
        """Return the promise for stock that must meet `sample`, and is held in `whole` units or not."""


def target_fitter(fitter: SetFitter) -> SetFitter:
    """Return the fitter for targets. A stated confidence takes the place of the track record."""
    return replace(fitter, model=_CONFIDENT_MODEL) if fitter.model is None and fitter.confidence else fitter


@dataclass(frozen=True, eq=False)
class NamedKeeper:
    """Keeps targets in the worst case of a named model's sets."""

    fitter: SetFitter
    demand: Sample

    def allowance(self, fill_rate: np.ndarray) -> np.ndarray:
        return np.array([1 - fill_rate] * 2)

    def allowance_at(
        self, odds: np.ndarray, overall_fill_rate: np.ndarray, service_level: np.ndarray
    ) -> np.ndarray:
        sets = self.fitter.fit(self.demand).sets
        least = promised_stock(sets, np.full(len(service_level), np.nan), service_level)
        stock = np.maximum(Cost(odds, np.ones(odds.shape)).best(sets)[0], np.where(least < np.inf, least, 0))
        return np.array([Oracle(sets).shortfall(stock)] * 2)

    def keep(
        self, sample: Sample, allowance: np.ndarray, service_level: np.ndarray, whole: np.ndarray
    ) -> Promise:
        sets, names = self.fitter.fit(sample)
        return Promise(sets, names, promised_stock(sets, allowance[1], service_level))


@dataclass(frozen=True, eq=False)
class AutoKeeper:
    """Keeps targets over a ball whose radius comes from the track record at the cells' origins."""

    record: TrackRecord
    origins: np.ndarray
    surprises: Surprises

    def allowance(self, fill_rate: np.ndarray) -> np.ndarray:
        radius = (1 - self._share(FILL_RATE, fill_rate)) * (1 - fill_rate)
        largest = _LARGEST_RADIUS * quotient(self.surprises.std, self.surprises.mean)
        return np.array([1 - fill_rate - np.minimum(radius, largest), 1 - fill_rate])

    def allowance_at(
        self, odds: np.ndarray, overall_fill_rate: np.ndarray, service_level: np.ndarray
    ) -> np.ndarray:
        loss = LossFunction(self.surprises.to_meet)
        expected = loss.shortfall(loss.quantile(np.fmin(1 / (1 + odds), self._chance(service_level))))
        radius = expected * (1 / self._share(OVERALL_FILL_RATE, overall_fill_rate) - 1)
        return np.array([expected, expected + np.minimum(radius, _LARGEST_RADIUS * self.surprises.std)])

    def keep(
        self, sample: Sample, allowance: np.ndarray, service_level: np.ndarray, whole: np.ndarray
    ) -> Promise:
        loss = LossFunction(centre := self.surprises.added_to(sample))
        has_fill, has_service = allowance[1] > 0, ~np.isnan(service_level)
        chances = np.array([self._chance(service_level), 1 - service_level])
        stock, least = np.maximum(
            np.where(has_fill, loss.least_stock(allowance), 0),
            np.where(has_service, loss.quantile(chances), 0),
        )
        # Rounding up would add a margin to the radius, and for a slow item a unit is a long time's demand.
        stock = np.where(whole, np.maximum(np.rint(stock), np.ceil(least * (1 - 1e-9))), stock)
        radius = np.fmin(
            np.where(has_fill, allowance[1] - loss.shortfall(stock), np.nan),
            loss.distance_to_sellout(stock, 1 - service_level),
        )
        sets = Wasserstein(centre, np.nan_to_num(radius).clip(0))
        return Promise(sets, np.full(len(stock), "wasserstein", object), stock)

    def _chance(self, service_level: np.ndarray) -> np.ndarray:
        """Return the chance of a sell-out that the forecast may expect."""
        return self._share(SERVICE_LEVEL, service_level) * (1 - service_level)

    def _share(self, caution: Caution, target: np.ndarray) -> np.ndarray:
        if np.isnan(target).all():
            return target
        return self.record.share(caution, 1 - target, self.surprises, self.origins)


def sets_for_targets(
    forecast: FittedForecast,
    window: Window,
    fitter: SetFitter,
    sample: Sample,
    fill_rate: np.ndarray,
    service_level: np.ndarray,
) -> AmbiguitySet:
    """Return the sets of a plan for a window after the history, whose distributions are the `sample`."""
    if (fitter := target_fitter(fitter)).model is not None:
        return fitter.fit(sample).sets
    origins = np.full(len(fill_rate), len(forecast.panel.calendar.periods))
    record, sample = TrackRecord.of(forecast, window, window.length), with_pareto_tail(sample, window.length)
    seen = pd.concat(forecast.predict([window]).map(partial(_covers_seen, cover=window.length)).gather())
    surprises = Surprises(sample, 1, seen.reindex(sample.labels.items).to_numpy(), fitter.on_history)
    keeper = AutoKeeper(record, origins, surprises)
    allowance = keeper.allowance(fill_rate) * sample.mean
    return keeper.keep(sample, allowance, service_level, np.zeros(len(origins), bool)).sets


def _covers_seen(forecast: ChunkForecast, cover: int) -> pd.Series:
    return pd.Series(covers_seen(forecast.chunk.demand, *forecast.now, cover), forecast.chunk.items)
