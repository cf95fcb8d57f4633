"""Fit a forecast to a panel once, for all the origins and windows that are needed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from dro_newsvendor.ambiguity.labels import NO_LABELS
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.empirical import EmpiricalForecast
from dro_newsvendor.forecasting.options import ForecastOptions
from dro_newsvendor.forecasting.predictive import ChunkForecast, Finding, latin_hypercube
from dro_newsvendor.forecasting.regressions import Outlook, outlooks
from dro_newsvendor.forecasting.residuals import MASSES, Shapes, count_errors, shapes_from, standards
from dro_newsvendor.forecasting.series import survey
from dro_newsvendor.forecasting.smoothing import lagged
from dro_newsvendor.forecasting.supplied import UserForecasts
from dro_newsvendor.forecasting.timeline import Timeline, calendar_cycle, cycle_evidence, likeliest_cycle
from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.periods import Window, coming_periods


class FittedForecast:
    """A forecast of a panel's demand, from each origin between `first` and the end of the history.

    Attributes
    ----------
    future
        The open periods after the history, up to `horizon` periods from the start.
    gap
        How many of them come before the start, which is the offset of a window that begins there.
    cycle
        The number of periods in a season, or 1 if there is none.
    """

    def __init__(self, panel: DemandPanel, options: ForecastOptions, horizon: int, first: int) -> None:
        self.panel, self.options, self.first = panel, options, first
        self.future, self.gap = coming_periods(panel.calendar, options.start, horizon)
        calendar, cycle = panel.calendar, calendar_cycle(panel.calendar)
        if cycle is None:
            steps = calendar.steps(calendar.periods[:first])
            cycle = likeliest_cycle(panel.chunks.total(partial(_find_the_season, steps=steps)))
        self.cycle = cycle
        if not options.on_history:
            auto = isinstance(options.forecast, str) and options.forecast == "auto"
            self._supplied = None if auto else UserForecasts.of(options.forecast, panel, self.future)
            self._survey = survey(panel.chunks, Timeline.of(calendar, self.future, cycle))

    def predict(self, windows: Iterable[Window], *, paths: bool = False) -> Chunks[ChunkForecast]:
        """Return each chunk's forecasts of the windows. With `paths`, they can draw paths in them too."""
        if self.options.on_history:
            return self.panel.chunks.map(EmpiricalForecast)
        wanted = set(windows)
        if paths:
            wanted |= {Window(ahead, 1) for window in wanted for ahead in range(window.offset, window.end)}
        parts = []
        for window in sorted(wanted):
            found = outlooks(*self._survey, window, self._supplied)
            counts = found.total(count_errors, "Measuring past errors")
            shapes = shapes_from(counts, len(self.panel.calendar.periods) + 1, window.end, self.first)
            parts.append(found.map(partial(_WindowForecast, shapes=shapes, first=self.first)))
        return parts[0].zip(parts[1:]).map(_ModelForecast)


def _find_the_season(chunk: Chunk, steps: np.ndarray) -> np.ndarray:
    return cycle_evidence(chunk.demand[:, : len(steps)], steps)


class _WindowForecast:
    def __init__(self, outlook: Outlook, shapes: Shapes, first: int) -> None:
        series = outlook.series
        self.chunk, self.window = series.chunk, outlook.window
        self._shapes, self._first = shapes, first
        self._mean, self._scale, self._group = (values[:, first:].copy() for values in standards(outlook))
        self._count = lagged(series.known.cumsum(axis=1))[:, first:].copy()
        self._grain = _grain(self.chunk.demand, first)
        self.given, self.checked = outlook.given[:, -1], (outlook.given & outlook.scored).any(axis=1)
        self.restored = None if self.chunk.stockout is None else series.drawn

    def sample(self, rows: np.ndarray, origins: np.ndarray) -> Sample:
        at = rows, origins - self._first
        values = self._shapes.laws(self._mean[at], self._scale[at], self._group[at], origins)
        grain = self._grain[at]
        values = np.where(grain > 0, np.rint(values / np.where(grain > 0, grain, 1)) * grain, values)
        size = np.minimum(self._count[at], 65).astype(float)
        return Sample(values, np.broadcast_to(MASSES[:, None], values.shape), NO_LABELS, size)


class _ModelForecast:
    atoms = len(MASSES)

    def __init__(self, parts: tuple[_WindowForecast, ...]) -> None:
        self.chunk, self._restored = parts[0].chunk, parts[0].restored
        self._parts = {part.window: part for part in parts}

    @property
    def demand(self) -> np.ndarray:
        demand = self.chunk.demand
        return demand if self._restored is None else np.maximum(demand, self._restored[:, :-1])

    def means(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> np.ndarray:
        if all(Window(ahead, 1) in self._parts for ahead in range(window.offset, window.end)):
            steps = range(window.offset, window.end)
            return np.array([self.distribution(rows, origins, Window(ahead, 1)).mean for ahead in steps])
        return np.tile(self.distribution(rows, origins, window).mean / window.length, (window.length, 1))

    def distribution(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> Sample:
        return self._parts[window].sample(rows, origins)

    def paths(self, rows: np.ndarray, origins: np.ndarray, window: Window, count: int) -> np.ndarray:
        atoms = np.searchsorted(MASSES.cumsum()[:-1], latin_hypercube(window.length, count))
        steps = range(window.offset, window.end)
        return np.array(
            [
                self.distribution(rows, origins, Window(h, 1)).values[at]
                for h, at in zip(steps, atoms, strict=True)
            ]
        )

    def notes(self, window: Window) -> Iterator[Finding]:
        part = self._parts[window]
        if part.given.any() or part.checked.any():
            yield ~part.given, "no forecast given: planned from the history", part.given
            yield part.given & ~part.checked, "no past forecasts: spread taken from the history", part.given


def _grain(demand: np.ndarray, first: int) -> np.ndarray:
    """Return [item, origin from `first`] the least sale so far, if all sales are multiples of it, else zero.

    Counts get a law on whole numbers that way, whatever their unit. It takes several sizes of sale, or
    several sales of one size, to tell a grain from chance.
    """
    sold = np.pad(np.where(demand > 0, demand, np.inf), ((0, 0), (1, 0)), constant_values=np.inf)
    least, grain = (
        np.minimum.accumulate(sold, axis=1)[:, first:],
        np.zeros((len(sold), sold.shape[1] - first)),
    )
    pending = np.isfinite(least)
    while len(rows := np.flatnonzero(pending.any(axis=1))):
        unit = least[rows, pending[rows].argmax(axis=1)][:, None]
        multiples = np.where(np.isfinite(sold[rows]), sold[rows], 0) / unit
        even = np.logical_and.accumulate(np.abs(multiples - np.rint(multiples)) < 1e-9, axis=1)
        # A few equal sales with no zero between them are steady demand, not single units.
        sparse = np.logical_or.accumulate(
            (np.isinf(sold[rows]) & (multiples.cumsum(axis=1) > 0)) | (multiples > 1.5), axis=1
        )
        grain[rows] += unit * ((even & sparse)[:, first:] & (least[rows] == unit))
        pending[rows] &= least[rows] != unit
    return grain
