"""The forecast of demand that other items pass on, added up on joint paths."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from scipy import sparse

from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.inventory.net_demand import PATHS, either, path_atoms, path_sample
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.network.links import Links
from dro_newsvendor.panel.periods import Window

Values = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False, kw_only=True)
class DependentForecast:
    """Stands in for a `ChunkForecast`. An item's demand is its own sales and what `matrix` passes on to it.

    From the last origin, the `made` stock is used first. Its first period lies `gap` after that origin.
    """

    own: ChunkForecast
    links: Links
    matrix: sparse.csr_array
    made: Stock | None = None
    gap: int = 0

    def as_forecast(self) -> ChunkForecast:
        return cast(ChunkForecast, self)

    def __getattr__(self, name: str) -> Any:
        if name == "own" or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.own, name)

    @property
    def atoms(self) -> int:
        return self.own.atoms + PATHS * int(np.diff(self.matrix.indptr).max())

    @property
    def demand(self) -> np.ndarray:
        return self.links.passed_on(self.own.demand, self.matrix)

    def means(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> np.ndarray:
        whole = self._from_the_start(window)
        return self._added(rows, origins, partial(self.own.means, window=whole))[-window.length :]

    def paths(
        self, rows: np.ndarray, origins: np.ndarray, window: Window, count: int, *, joint: bool = True
    ) -> np.ndarray:
        whole = self._from_the_start(window)
        paths = self._added(rows, origins, partial(self.own.paths, window=whole, count=count, joint=True))
        return paths[-window.length :]

    def distribution(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> Sample:
        own, is_used = self.own.distribution(rows, origins, window), np.diff(self.matrix.indptr)[rows] > 0
        if not is_used.any():
            return own
        totals = np.zeros((PATHS, len(rows)))
        totals[:, is_used] = self.paths(rows[is_used], origins[is_used], window, PATHS).sum(axis=0)
        known = np.minimum(origins / window.length, 100)
        return either(is_used, path_sample(path_atoms(totals), known), own)

    def effects(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> dict[str, np.ndarray]:
        gross = replace(self, made=None)

        def effect(name: str) -> np.ndarray:
            return gross._added(
                rows, origins, lambda rows, origins: self.own.effects(rows, origins, window)[name]
            )

        return {name: effect(name) for name in self.own.effects(rows, origins, window)}

    def notes(self, window: Window, stock: np.ndarray | None = None) -> Iterator[Finding]:
        """The forecast's doubts stand on the lines of the items that are sold."""
        for marked, wording, values in self.own.notes(window, stock):
            yield marked & ~self.links.is_dependent, wording, values

    def _from_the_start(self, window: Window) -> Window:
        return window if self.made is None else Window(self.gap, window.end - self.gap)

    def _added(self, rows: np.ndarray, origins: np.ndarray, own: Values) -> np.ndarray:
        """Return `own` [period, ..., cell] for the cells, with what their uses pass on."""
        values, uses = own(rows, origins), self.matrix[rows].tocoo()
        if not uses.nnz:
            return values
        cells, places = np.unique([uses.col, origins[uses.row]], axis=1, return_inverse=True)
        passed = self._added(cells[0], cells[1], own)
        if self.made is not None:
            passed = np.array([moved.short for moved in self.made[cells[0]].run(passed, False)])
            passed[0] += self.made.owed[cells[0]]
        weights = sparse.csr_array((uses.data, (places, uses.row)), (cells.shape[1], len(rows)))
        return values + (passed.reshape(-1, cells.shape[1]) @ weights).reshape(values.shape)
