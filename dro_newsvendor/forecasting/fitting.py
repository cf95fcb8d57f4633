"""Fit a forecast to a panel once, for all the origins and windows that are needed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.combination import BANDS
from dro_newsvendor.forecasting.cycles import calendar_cycle, cycle_evidence, likeliest_cycle
from dro_newsvendor.forecasting.distributions import ModelDistributions
from dro_newsvendor.forecasting.empirical import EmpiricalForecast
from dro_newsvendor.forecasting.model import ChunkModel
from dro_newsvendor.forecasting.options import ForecastOptions
from dro_newsvendor.forecasting.pooling import Pool, name_hashes, sample_of_items
from dro_newsvendor.forecasting.predictive import ChunkForecast, Distributions
from dro_newsvendor.forecasting.settings import Settings
from dro_newsvendor.forecasting.special_days import holiday_drivers, holidays_around
from dro_newsvendor.forecasting.supplied import SuppliedSource, supplied_source
from dro_newsvendor.forecasting.timeline import Timeline
from dro_newsvendor.panel.adjustments import AdjustmentTable
from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.panel.drivers import DriverTable, driver_tables
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.periods import Window, coming_periods


class FittedForecast:
    """A forecast of a panel's demand, from each origin between `origin` and the end of the history.

    It also gives the forecasts of `lookback` earlier origins, to check past promises on. Those share
    the season's length, which is found from the periods before `origin`.

    Attributes
    ----------
    first
        The earliest origin.
    future
        The open periods after the history, up to `horizon` periods from the start.
    gap
        How many of them come before the start, which is the offset of a window that begins there.
    cycle
        The number of periods in a season, or 1 if there is none.
    holidays
        The names of the public holidays by period, if a region was given.
    """

    def __init__(
        self, panel: DemandPanel, options: ForecastOptions, horizon: int, origin: int, *, lookback: int = 0
    ) -> None:
        self.panel, self.options = panel, options
        self.first = first = origin - lookback
        calendar = panel.calendar
        self.future, self.gap = coming_periods(calendar, options.start, horizon)
        if options.on_history and any(
            one is not None for one in (options.drivers, panel.drivers, options.holidays)
        ):
            raise InputError(
                "forecast='history' uses the raw sales alone, so drivers and holidays would have no effect. "
                "Leave them out, or leave out forecast='history'."
            )
        settings = options.forecast if isinstance(options.forecast, Settings) else Settings()
        sample, self._whole = sample_of_items(panel, settings.pooled_items)
        self.cycle = calendar_cycle(calendar) or likeliest_cycle(
            cycle_evidence(sample.demand[:, :origin], calendar.steps(calendar.periods[:origin]))
        )
        # The weights of a band are learnt in its own window, which may reach past the horizon.
        beyond = self.future.append(calendar.following(BANDS[-1].end + 1, self.future[-1])[1:])
        periods = calendar.periods.append(beyond)
        days = holidays_around(options.holidays, calendar, periods)
        self.holidays, counts = holiday_drivers(days, calendar, periods)
        drivers = driver_tables(None if options.driver_columns else options.drivers, panel, periods)
        self._predictor = _Predictor(
            pool=Pool(Timeline.of(calendar, beyond, self.cycle, days), settings),
            first=first,
            on_history=options.on_history,
            holidays=counts,
            drivers=drivers,
            adjustments=AdjustmentTable.of(options.adjustments, options.closed, panel, periods),
            supplied=supplied_source(options.forecast, panel, periods, first, Window(self.gap, horizon)),
        )
        self._hashes = name_hashes(sample)
        self._sample = None if options.on_history else self._predictor.model(self._predictor.prepared(sample))
        self._predicted: dict[frozenset[Window], Chunks[ChunkForecast]] = {}

    def predict(self, windows: Iterable[Window]) -> Chunks[ChunkForecast]:
        """Return each chunk's forecasts of the windows."""
        wanted = frozenset(windows)
        for known, predicted in self._predicted.items():
            if wanted <= known:
                return predicted
        # The sample goes first, and learns what the chunks then look up.
        found = None if self._sample is None else self._sample.distributions(wanted)
        ready = (self._hashes, found) if self._whole and found is not None else None
        predicted = self.panel.chunks.map(
            partial(self._predictor.predict, windows=wanted, ready=ready), "Forecasting"
        )
        self._predicted = {wanted: predicted}
        return predicted

    def require_drivers(self, window: Window) -> None:
        """Refuse to go on if a driver has no value for a period of this window after the history."""
        now = len(self.panel.calendar.periods)
        wanted = np.arange(now + window.offset, now + window.end)
        if (adjustments := self._predictor.adjustments) is not None:
            wanted = wanted[~adjustments.closed[wanted]]
        for table in self._predictor.drivers:
            table.require(wanted)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Predictor:
    """All that a worker needs to forecast a chunk."""

    pool: Pool
    first: int
    on_history: bool
    holidays: dict[str, np.ndarray]
    drivers: list[DriverTable]
    adjustments: AdjustmentTable | None
    supplied: SuppliedSource | None

    def prepared(self, chunk: Chunk) -> Chunk:
        """Return the chunk with its drivers, and with the periods that were closed as unknown."""
        demand = chunk.demand
        if self.adjustments is not None and (closed := self.adjustments.closed[: demand.shape[1]]).any():
            demand = np.where(closed, np.nan, demand)
        stated = {name: values for table in self.drivers for name, values in table.of_items(chunk).items()}
        return replace(chunk, demand=demand, drivers=self.holidays | stated)

    def model(self, chunk: Chunk) -> ChunkModel:
        return ChunkModel(
            chunk, self.pool, self.first, None if self.supplied is None else self.supplied(chunk)
        )

    def predict(
        self, chunk: Chunk, windows: frozenset[Window], ready: tuple[np.ndarray, ModelDistributions] | None
    ) -> ChunkForecast:
        """Return the chunk's forecast. If the sample held all items, their distributions are `ready`."""
        chunk = self.prepared(chunk)
        inner: Distributions
        if self.on_history:
            inner = EmpiricalForecast(chunk)
        elif ready is not None:
            inner = ready[1][np.searchsorted(ready[0], name_hashes(chunk))]
        else:
            inner = self.model(chunk).distributions(windows)
        adjustments = None if self.adjustments is None else self.adjustments.of_items(chunk)
        return ChunkForecast(chunk=chunk, timeline=self.pool.timeline, inner=inner, adjustments=adjustments)
