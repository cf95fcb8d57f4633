"""The raw history as a forecast, which is what the paper fits its sets to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dro_newsvendor.ambiguity.samples import Sample, read_sample
from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.forecasting.paths import JointRanks, even_levels, path_ranks
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window


@dataclass(eq=False)
class EmpiricalForecast:
    """A window's distribution is that of the totals of all earlier runs of periods of its length."""

    chunk: Chunk
    _runs: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @property
    def atoms(self) -> int:
        return self.chunk.demand.shape[1]

    @property
    def demand(self) -> np.ndarray:
        return self.chunk.demand

    def past_totals(self, rows: np.ndarray, origins: np.ndarray, length: int) -> np.ndarray:
        """Return [cell, period] the total of each run that was known at the origin, and NaN for the rest."""
        if length not in self._runs:
            self._runs[length] = _runs(self.chunk.demand, length)
        totals, whole = self._runs[length]
        past = np.arange(totals.shape[1]) < origins[:, None]
        counted = past & whole[rows]
        if len(short := np.flatnonzero(~counted.any(axis=1))):
            counted[short] = past[short]  # With no whole run yet, the partial ones are scaled up.
        values = np.where(counted, totals[rows], np.nan)
        values[short[np.isnan(values[short]).all(axis=1)], 0] = 0
        return values

    def means(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> np.ndarray:
        total = np.nanmean(self.past_totals(rows, origins, window.length), axis=1)
        return np.tile(total / window.length, (window.length, 1))

    def distribution(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> Sample:
        values = self.past_totals(rows, origins, window.length).T
        # The runs overlap, so fewer of them are independent.
        return read_sample(values, size=np.count_nonzero(~np.isnan(values), axis=0) / window.length)

    def paths(
        self, rows: np.ndarray, origins: np.ndarray, window: Window, count: int, joint: JointRanks | None
    ) -> np.ndarray:
        ordered = np.sort(self.past_totals(rows, origins, 1), axis=1)  # NaN comes last.
        ranks = path_ranks(window.length, count)[None] if joint is None else joint(np.ones(len(rows)))
        places = even_levels(count)[ranks.transpose(1, 2, 0)] * np.count_nonzero(~np.isnan(ordered), axis=1)
        return ordered[np.arange(len(rows)), places.astype(int)]

    def effects(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> dict[str, np.ndarray]:
        return {}

    def errors(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        rows, now = np.arange(len(self.demand)), np.full(len(self.demand), self.demand.shape[1])
        errors = window.totals(self.demand) - self.distribution(rows, now, window).mean[:, None]
        spread = np.sqrt(np.nansum(errors**2, axis=1) / np.maximum((~np.isnan(errors)).sum(axis=1), 1))
        return errors, quotient(errors, spread[:, None])

    def doubts(self, window: Window) -> Iterator[Finding]:
        return iter(())


def _runs(demand: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the total of the run that ends at each period, and whether none of it is missing."""
    if length == 1:
        return demand, ~np.isnan(demand)
    total, seen = (
        Window(0, length).totals(np.pad(part, ((0, 0), (length - 1, 0))))[:, : demand.shape[1]]
        for part in (np.nan_to_num(demand), ~np.isnan(demand) * 1.0)
    )
    return np.where(seen > 0, total * (length / np.maximum(seen, 1)), np.nan), seen == length
