"""A chunk's predictive distributions: what the sets are fitted to, and what policies draw demand from.

A *cell* is an item at an origin. Cells are given as two arrays, of rows and of origins.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window

_VALUES_AT_ONCE = 2**18

#: Which items a note is for, its wording, and a value for each item to put into the wording.
Finding = tuple[np.ndarray, str, np.ndarray]


class ChunkForecast(Protocol):
    """A chunk's forecasts, for the origins and the windows that were asked for."""

    chunk: Chunk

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

    def paths(self, rows: np.ndarray, origins: np.ndarray, window: Window, count: int) -> np.ndarray:
        """Return `count` equally likely paths [period, path, cell] of demand in the window.

        A cell's paths depend on its forecast alone, so they repeat exactly however the items are arranged.
        """

    def notes(self, window: Window) -> Iterator[Finding]:
        """Yield the reasons to doubt the items' forecasts from the last origin."""


def cells(wanted: np.ndarray, origins: np.ndarray, width: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the cells that are `wanted` [item, origin], in batches that fit the cache at `width` each."""
    rows, columns = np.nonzero(wanted)
    size = max(_VALUES_AT_ONCE // width, 1)
    for first in range(0, len(rows), size):
        yield rows[first : first + size], origins[columns[first : first + size]]


def latin_hypercube(periods: int, count: int) -> np.ndarray:
    """Return fixed levels [period, path]. Each period's cover (0, 1) evenly, in an order of their own."""
    levels = (np.arange(count) + 0.5) / count
    return np.array([np.random.default_rng(period).permutation(levels) for period in range(periods)])
