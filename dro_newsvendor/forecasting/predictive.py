"""What the sets are fitted to: the outlook's law, or the raw history.

A *cell* is an item at an origin. Cells come as two arrays, of rows and of origins.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from dro_newsvendor.ambiguity.labels import NO_LABELS
from dro_newsvendor.ambiguity.samples import Sample, read_sample
from dro_newsvendor.forecasting.regressions import Outlook
from dro_newsvendor.forecasting.residuals import MASSES, Shapes, standards
from dro_newsvendor.forecasting.smoothing import lagged, quotient, window_sums
from dro_newsvendor.forecasting.timeline import Window
from dro_newsvendor.panel.chunks import Chunk

_VALUES_AT_ONCE = 2**18
_OWN_MEMORY = 65  # the periods that an item's level and scale rest on, at most


class Laws(Protocol):
    """A chunk's laws of the total demand in each origin's window."""

    chunk: Chunk
    window: Window
    atoms: int  # in each law, at most

    @property
    def actual(self) -> np.ndarray:
        """[item, origin]: the total that followed, NaN if unknown."""

    def sample(self, rows: np.ndarray, origins: np.ndarray) -> Sample:
        """Return the cells' laws."""

    def given(self, origin: int) -> tuple[np.ndarray, np.ndarray]:
        """Return by item whether the law rests on the user's forecast, and whether its errors are known."""


def cells(wanted: np.ndarray, origins: np.ndarray, atoms: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the cells that are `wanted` [item, origin], in portions whose laws fit in the cache."""
    rows, columns = np.nonzero(wanted)
    size = max(_VALUES_AT_ONCE // atoms, 1)
    for first in range(0, len(rows), size):
        yield rows[first : first + size], origins[columns[first : first + size]]


def window_totals(values: np.ndarray, window: Window) -> np.ndarray:
    """Return [item, origin] the total over each origin's window, NaN unless all of it is known."""
    padded = np.pad(values, ((0, 0), (0, window.delay)), constant_values=np.nan)
    return window_sums(padded, window.offset, window.length)[:, : values.shape[1] + 1]


class OutlookLaws:
    """Mean plus scale times the pooled shape, for the origins from `first` on."""

    atoms = len(MASSES)

    def __init__(self, outlook: Outlook, shapes: Shapes, first: int) -> None:
        series = outlook.series
        self.chunk, self.window = series.chunk, outlook.window
        self._shapes, self._first = shapes, first
        self._mean, self._scale, self._group = (values[:, first:].copy() for values in standards(outlook))
        self._count = lagged(series.known.cumsum(axis=1))[:, first:].copy()
        self._grain = _grain(self.chunk.demand, first)
        self._given, self._checked = outlook.given, (outlook.given & outlook.scored).any(axis=1)
        self._restored = None if self.chunk.stockout is None else series.drawn

    @property
    def actual(self) -> np.ndarray:
        demand = self.chunk.demand
        if self._restored is not None:
            demand = np.maximum(demand, self._restored[:, :-1])
        return window_totals(demand, self.window)

    def sample(self, rows: np.ndarray, origins: np.ndarray) -> Sample:
        seats = rows, origins - self._first
        values = self._shapes.laws(self._mean[seats], self._scale[seats], self._group[seats], origins)
        grain = self._grain[seats]
        values = np.where(grain > 0, np.rint(values / np.where(grain > 0, grain, 1)) * grain, values)
        size = np.minimum(self._count[seats], _OWN_MEMORY).astype(float)
        return Sample(values, np.broadcast_to(MASSES[:, None], values.shape), NO_LABELS, size)

    def given(self, origin: int) -> tuple[np.ndarray, np.ndarray]:
        return self._given[:, origin], self._checked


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


@dataclass(eq=False)
class HistoryLaws:
    """The raw totals of every earlier run of periods as long as the window."""

    chunk: Chunk
    window: Window

    def __post_init__(self) -> None:
        self.atoms = self.chunk.demand.shape[1]

    @property
    def actual(self) -> np.ndarray:
        return window_totals(self.chunk.demand, self.window)

    def values(self, rows: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Return [cell, period] the totals that were known, and NaN for the rest."""
        totals, whole = self._runs
        past = np.arange(totals.shape[1]) < origins[:, None]
        counted = past & whole[rows]
        if len(short := np.flatnonzero(~counted.any(axis=1))):
            counted[short] = past[short]  # too short for a whole run: scale up what there is
        values = np.where(counted, totals[rows], np.nan)
        values[short[np.isnan(values[short]).all(axis=1)], 0] = 0
        return values

    def sample(self, rows: np.ndarray, origins: np.ndarray) -> Sample:
        values = self.values(rows, origins).T
        # Runs overlap, so there are fewer independent ones.
        return read_sample(values, size=np.count_nonzero(~np.isnan(values), axis=0) / self.window.length)

    def given(self, origin: int) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(self.chunk.keys), bool), np.zeros(len(self.chunk.keys), bool)

    @cached_property
    def _runs(self) -> tuple[np.ndarray, np.ndarray]:
        """The total of the run that ends at each period, and whether none of it is missing."""
        demand, length = self.chunk.demand, self.window.length
        if length == 1:
            return demand, ~np.isnan(demand)
        total, seen = (
            window_sums(part[:, ::-1], 0, length)[:, ::-1]
            for part in (np.nan_to_num(demand), ~np.isnan(demand))
        )
        return np.where(seen > 0, total * quotient(np.full((), length), seen), np.nan), seen == length
