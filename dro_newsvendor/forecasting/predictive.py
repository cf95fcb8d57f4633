"""A chunk's predictive distributions: what the sets are fitted to, and what policies draw demand from.

A *cell* is an item at an origin. Cells are given as two arrays, of rows and of origins.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from dro_newsvendor.ambiguity.labels import NO_LABELS
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.booked import Booked
from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.forecasting.paths import CORRELATED_ERRORS, JointRanks, joint_ranks
from dro_newsvendor.forecasting.plausibility import far_from_the_past, single_event
from dro_newsvendor.forecasting.pooling import name_hashes
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.forecasting.timeline import Timeline
from dro_newsvendor.panel.adjustments import Adjustments
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window

_VALUES_AT_ONCE = 2**18


class Distributions(Protocol):
    """What a forecaster gives for a chunk, at the origins and for the windows that were asked for."""

    @property
    def atoms(self) -> int:
        """The most values that one distribution holds."""

    @property
    def demand(self) -> np.ndarray:
        """Past demand [item, period], with an estimate where the item sold out, and NaN where unknown."""

    def means(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> np.ndarray:
        """Return the mean [period, cell] of each period in the window."""

    def distribution(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> Sample:
        """Return the distribution of the window's total, with a column for each cell."""

    def paths(
        self, rows: np.ndarray, origins: np.ndarray, window: Window, count: int, joint: JointRanks | None
    ) -> np.ndarray:
        """Return `count` equally likely paths [period, path, cell] of demand in the window."""

    def effects(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> dict[str, np.ndarray]:
        """Return by name the units [period, cell] that each driver, and recurring dates, add to the means."""

    def errors(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors [item, origin] at the latest origins, and the same over their expected size."""

    def doubts(self, window: Window) -> Iterator[Finding]:
        """Yield the forecaster's own reasons to doubt its forecasts from the last origin."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ChunkForecast:
    """A forecaster's distributions with the user's closures, adjustments and booked orders."""

    chunk: Chunk
    timeline: Timeline
    inner: Distributions
    adjustments: Adjustments | None = None  # of this chunk's items
    booked: Booked | None = None
    stale_periods: int = 0
    is_supplied: bool = False  # whether the user gave the forecasts

    @property
    def atoms(self) -> int:
        return self.inner.atoms

    @property
    def demand(self) -> np.ndarray:
        return self.inner.demand

    def means(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> np.ndarray:
        means = self._adjusted_means(rows, origins, window)
        return means if self.booked is None else means + self.booked.at(rows, origins, window)

    def distribution(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> Sample:
        sample = self._adjusted_distribution(rows, origins, window)
        if self.booked is None:
            return sample
        return replace(sample, values=sample.values + self.booked.at(rows, origins, window).sum(axis=0))

    def paths(
        self, rows: np.ndarray, origins: np.ndarray, window: Window, count: int, *, joint: bool = False
    ) -> np.ndarray:
        """Return `count` equally likely paths [period, path, cell] of demand in the window.

        With `joint`, the paths of any two items from one origin are correlated as their errors were until
        then, so they can be added up path by path. That holds across calls and chunks. Without it, which
        is quicker, all items rise and fall together. Either way a cell's paths depend on its own item alone.
        """
        ranks = partial(self._joint_ranks, rows, origins, window, count) if joint else None
        paths = self.inner.paths(rows, origins, window, count, ranks)
        if self.adjustments is not None:
            factor, added = self.adjustments.at(rows, origins, window)
            paths = np.maximum(paths * factor[:, None] + added[:, None], 0)
        return paths if self.booked is None else paths + self.booked.at(rows, origins, window)[:, None]

    def effects(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> dict[str, np.ndarray]:
        effects = self.inner.effects(rows, origins, window)
        if self.adjustments is not None:
            change = self._adjusted_means(rows, origins, window) - self.inner.means(rows, origins, window)
            closed = self.adjustments.closed[origins + np.arange(window.offset, window.end)[:, None]]
            for name, units in (("closures", change * closed), ("adjustments", change * ~closed)):
                effects[name] = units
        if self.booked is not None:
            effects["booked orders"] = self.booked.at(rows, origins, window)
        return effects

    @property
    def now(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells of all items at the last origin."""
        items, periods = self.chunk.demand.shape
        return np.arange(items), np.full(items, periods)

    def notes(self, window: Window, stock: np.ndarray | None = None) -> Iterator[Finding]:
        """Yield the reasons to doubt the items' forecasts from the last origin.

        `stock` is what the orders provide for the window, by item, and NaN where that is not known.
        """
        (rows, origins), now = self.now, self.chunk.demand.shape[1]
        everyone = rows >= 0
        if self.stale_periods:
            gap = np.full(len(rows), self.stale_periods)
            yield everyone, "old history: it ends {} periods before the start", gap
        yield from self.inner.doubts(window)
        effects = {name: units.sum(axis=0) for name, units in self.effects(rows, origins, window).items()}
        means = self._adjusted_means(rows, origins, window)
        mean = means.sum(axis=0)
        if self.booked is not None:
            yield from self.booked.findings(due := effects.pop("booked orders"))
            stock = None if stock is None else np.maximum(stock - due, 0)
        if (
            self.adjustments is not None
            and self.adjustments.closed[now + window.offset : now + window.end].all()
        ):
            yield everyone, "closed", mean
        else:
            far, wording, texts = far_from_the_past(
                self.chunk.demand, self.timeline, window, mean, stock, effects, self.is_supplied
            )
            # A new item's history is a guess, and no sales to compare with.
            yield far & (self.chunk.level_error is None or self.chunk.level_error == 0), wording, texts
            yield single_event(self.chunk.demand, self.timeline, window, means)

    def _adjusted_means(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> np.ndarray:
        means = self.inner.means(rows, origins, window)
        if self.adjustments is None:
            return means
        factor, added = self.adjustments.at(rows, origins, window)
        return np.maximum(means * factor + added, 0)

    def _adjusted_distribution(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> Sample:
        sample = self.inner.distribution(rows, origins, window)
        if self.adjustments is None:
            return sample
        factor, added = self.adjustments.at(rows, origins, window)
        if not (changed := ((factor != 1) | (added != 0)).any(axis=0)).any():
            return sample
        # The periods' errors are about independent, so a total's spread follows their root sum of squares.
        before = self.inner.means(rows, origins, window)
        mean = self._adjusted_means(rows, origins, window).sum(axis=0)
        stretch = np.sqrt(quotient(np.square(before * factor).sum(axis=0), np.square(before).sum(axis=0)))
        values = np.maximum(mean + (sample.values - sample.mean) * stretch, 0)
        values *= quotient(mean, sample.average(values))
        return Sample(np.where(changed, values, sample.values), sample.weights, NO_LABELS, sample.size)

    def _joint_ranks(
        self, rows: np.ndarray, origins: np.ndarray, window: Window, count: int, inflation: np.ndarray
    ) -> np.ndarray:
        errors = self._latest_errors(rows, origins, Window())
        totals = self._latest_errors(rows, origins, window) if window.length > 1 else errors
        return joint_ranks(errors, totals, name_hashes(self.chunk)[rows], inflation, (window.length, count))

    def _latest_errors(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> np.ndarray:
        """Return [cell, lag] the window's standardised errors that were known at each cell's origin."""
        errors = self.inner.errors(window)[1]
        first = self.chunk.demand.shape[1] + 1 - errors.shape[1]
        columns = (origins - window.end - first)[:, None] - np.arange(CORRELATED_ERRORS)
        return np.where(columns >= 0, errors[rows[:, None], columns.clip(0)], np.nan)


def cells(wanted: np.ndarray, origins: np.ndarray, width: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the cells that are `wanted` [item, origin], in batches that fit the cache at `width` each."""
    rows, columns = np.nonzero(wanted)
    size = max(_VALUES_AT_ONCE // width, 1)
    for first in range(0, len(rows), size):
        yield rows[first : first + size], origins[columns[first : first + size]]
