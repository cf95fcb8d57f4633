"""Fit a forecast to a panel once, for all the origins and windows that are needed."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.booked import BookedTable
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
from dro_newsvendor.forecasting.supplied import SuppliedSource, first_origin_asked, supplied_source
from dro_newsvendor.forecasting.timeline import Timeline
from dro_newsvendor.panel.adjustments import AdjustmentTable
from dro_newsvendor.panel.chunks import Chunks, LocalChunks
from dro_newsvendor.panel.drivers import DriverTable, driver_tables
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.periods import Window, coming_periods

_KEPT_CELLS = 2**19  # A fitted model takes about a kilobyte for each item and period, so few are kept.
_STALE_PERIODS = 4  # A gap before the start counts if it is longer than this, and than two short seasons.
_YEARLY_DRIFT = 0.3  # the relative change of a level to expect in a year without news of it


class FittedForecast:
    """A forecast of a panel's demand, from each origin between `origin` and the end of the history.

    For a sample of the items it also gives the forecasts of `lookback` earlier origins, to check past
    promises on. Those share the season's length, which is found from the periods before `origin`.

    Attributes
    ----------
    first
        The earliest origin.
    future
        The open periods after the history, up to `horizon` periods from the start.
    gap
        How many of them come before the start, which is the offset of a window that begins there.
    stale_periods
        How many periods the history ends before the start, if that is long enough to matter, or zero.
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
        self._sample, items = sample_of_items(panel, settings.pooled_items)
        self.cycle, self._asked_from = self._set_by(origin, first)
        # The weights of a band are learnt in its own window, which may reach past the horizon.
        beyond = self.future.append(calendar.following(BANDS[-1].end + 1, self.future[-1])[1:])
        periods = calendar.periods.append(beyond)
        days = holidays_around(options.holidays, calendar, periods)
        self.holidays, counts = holiday_drivers(days, calendar, periods)
        days = holidays_around(options.holidays, calendar, periods, in_lieu=False)
        timeline = Timeline.of(calendar, beyond, self.cycle, days)
        skipped = (
            int(timeline.steps[timeline.origins - 1 + self.gap] - timeline.steps[timeline.origins - 2]) - 1
        )
        usual = max(2 * min(self.cycle, 7), _STALE_PERIODS, self.cycle * (timeline.per_year > 366) * 4)
        self.stale_periods = skipped if skipped > usual else 0
        supplied = supplied_source(
            options.forecast, panel, periods, self._asked_from, Window(self.gap, horizon), self.cycle
        )
        # The user's own forecasts were taken only as far as the horizon.
        self._reach = horizon + (BANDS[-1].end - 1 if supplied is None else 0)
        is_small = isinstance(panel.chunks, LocalChunks) and items * len(calendar.periods) <= _KEPT_CELLS
        self._predictor = _Predictor(
            pool=Pool(timeline, settings),
            origin=origin,
            on_history=options.on_history,
            holidays=counts,
            drivers=driver_tables(None if options.driver_columns else options.drivers, panel, periods),
            adjustments=AdjustmentTable.of(options.adjustments, options.closed, panel, periods),
            booked=BookedTable.of(options.booked, panel, periods, len(calendar.periods) + self.gap),
            supplied=supplied,
            stale_periods=self.stale_periods,
            drift=_YEARLY_DRIFT * np.sqrt(min(max(skipped - usual, 0) / timeline.per_year, 4)),
            kept={} if is_small else None,
        )
        self._hashes = name_hashes(self._sample)
        self._whole = len(np.unique(self._hashes)) == items
        self._model = (
            None
            if options.on_history
            else self._predictor.model(self._predictor.prepared(self._sample), first)
        )
        #: The windows that were asked for so far, with their forecasts. It has at most one entry.
        self._predicted: dict[frozenset[Window], Chunks[ChunkForecast]] = {}

    def extended(self, horizon: int, origin: int, lookback: int = 0) -> FittedForecast:
        """Return a forecast that gives what a new one with these arguments would. It is this one, if it can.

        The result may reach further ahead and back than was asked for.
        """
        first, held = origin - lookback, len(self.future) - self.gap
        if self._set_by(origin, first) != (self.cycle, self._asked_from):
            return FittedForecast(self.panel, self.options, horizon, origin, lookback=lookback)
        lacks_origin = origin < self._predictor.origin and not self._whole
        if first < self.first or horizon > self._reach or lacks_origin:
            back = lookback if self._asked_from else origin - min(first, self.first)
            return FittedForecast(self.panel, self.options, max(horizon, held), origin, lookback=back)
        if horizon <= held:
            return self
        longer = copy(self)
        longer.future, _ = coming_periods(self.panel.calendar, self.options.start, horizon)
        return longer

    def predict(self, windows: Iterable[Window]) -> Chunks[ChunkForecast]:
        """Return each chunk's forecasts of the windows, and of all that were asked for before."""
        wanted = frozenset(windows).union(*self._predicted)
        if wanted not in self._predicted:
            # The sample goes first, and learns what the chunks then look up.
            found = None if self._model is None else self._model.distributions(wanted)
            ready = (self._hashes, found) if self._whole and found is not None else None
            self._predicted.clear()
            self._predicted[wanted] = self.panel.chunks.map(
                partial(self._predictor.predict, windows=wanted, ready=ready), "Forecasting"
            )
        return self._predicted[wanted]

    def predict_sample(self, window: Window) -> ChunkForecast:
        """Return the forecast of the items that all learn from, which reaches back to `first`."""
        ready = None if self._model is None else (self._hashes, self._model.distributions([window]))
        return self._predictor.predict(self._sample, frozenset([window]), ready)

    def require_drivers(self, window: Window) -> None:
        """Refuse to go on if a driver has no value for a period of this window after the history."""
        now = len(self.panel.calendar.periods)
        wanted = np.arange(now + window.offset, now + window.end)
        if (adjustments := self._predictor.adjustments) is not None:
            wanted = wanted[~adjustments.closed[wanted]]
        for table in self._predictor.drivers:
            table.require(wanted)

    def _set_by(self, origin: int, first: int) -> tuple[int, int]:
        """Return all that depends on the first origin: the cycle, and where a user's forecaster begins."""
        calendar = self.panel.calendar
        cycle = calendar_cycle(calendar) or likeliest_cycle(
            cycle_evidence(self._sample.demand[:, :origin], calendar.steps(calendar.periods[:origin]))
        )
        return cycle, first_origin_asked(self.options.forecast, origin, first)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Predictor:
    """All that a worker needs to forecast a chunk."""

    pool: Pool
    origin: int  # Before it, only the sample's forecasts are used.
    on_history: bool
    holidays: dict[str, np.ndarray]
    drivers: list[DriverTable]
    adjustments: AdjustmentTable | None
    booked: BookedTable | None
    supplied: SuppliedSource | None
    stale_periods: int
    drift: float  # the relative error that the level gains between the history and the start
    kept: dict[int, ChunkModel] | None  # the chunks' models by their first row, if there is room for them

    def prepared(self, chunk: Chunk) -> Chunk:
        """Return the chunk with its drivers, and with the periods that were closed as unknown."""
        demand = chunk.demand
        if self.adjustments is not None and (closed := self.adjustments.closed[: demand.shape[1]]).any():
            demand = np.where(closed, np.nan, demand)
        stated = {name: values for table in self.drivers for name, values in table.of_items(chunk).items()}
        return replace(chunk, demand=demand, drivers=self.holidays | stated)

    def model(self, chunk: Chunk, first: int) -> ChunkModel:
        return ChunkModel(chunk, self.pool, first, None if self.supplied is None else self.supplied(chunk))

    def predict(
        self, chunk: Chunk, windows: frozenset[Window], ready: tuple[np.ndarray, ModelDistributions] | None
    ) -> ChunkForecast:
        """Return the chunk's forecast. If the sample held all items, their distributions are `ready`."""
        chunk = self.prepared(chunk)
        inner: Distributions
        if self.on_history:
            inner = EmpiricalForecast(chunk)
        else:
            if ready is not None:
                found = ready[1][np.searchsorted(ready[0], name_hashes(chunk))]
            else:
                models, key = {} if self.kept is None else self.kept, chunk.keys.index[0]
                if key not in models:
                    models[key] = self.model(chunk, self.origin)
                found = models[key].distributions(windows)
            inner = replace(found, level_error=self._level_error(chunk, found.age.shape))
        return ChunkForecast(
            chunk=chunk,
            timeline=self.pool.timeline,
            inner=inner,
            adjustments=None if self.adjustments is None else self.adjustments.of_items(chunk),
            booked=None if self.booked is None else self.booked.of_items(chunk),
            stale_periods=self.stale_periods,
            is_supplied=self.supplied is not None,
        )

    def _level_error(self, chunk: Chunk, shape: tuple[int, ...]) -> np.ndarray | None:
        """Return [item, origin from the first] the error of the level that past errors cannot show."""
        if not self.drift and chunk.level_error is None:
            return None
        error = np.zeros(shape)
        error[:, -1] = np.hypot(self.drift, 0 if chunk.level_error is None else chunk.level_error)
        return error
