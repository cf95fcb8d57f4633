"""Demand as arrays of items by periods on one calendar."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.sales.calendar import Calendar

_CELLS_IN_CHUNK = 2**16  # With this many, a chunk's arrays stay in the processor's cache.


@dataclass(frozen=True, eq=False, kw_only=True)
class Chunk:
    """Some items' history, with a row per item and a column per open period of the shared calendar."""

    keys: pd.DataFrame  # the column `item`, and any further key columns
    demand: np.ndarray  # NaN where unknown, as before an item's first line
    stockout: np.ndarray | None = None
    ordered: np.ndarray | None = None  # the user's own past orders, NaN where unknown
    faults: np.ndarray | None = None  # by item, how many values were negative or infinite

    @property
    def items(self) -> pd.Index:
        return pd.Index(self.keys["item"])

    def portions(self) -> list[slice]:
        """Return the rows in portions of a size that computes quickly."""
        size = max(_CELLS_IN_CHUNK // self.demand.shape[1], 8)
        return [slice(first, first + size) for first in range(0, len(self.keys), size)]

    def __getitem__(self, rows: slice) -> Chunk:
        return Chunk(**{name: value[rows] for name, value in vars(self).items() if value is not None})


@dataclass(frozen=True, eq=False, kw_only=True)
class DemandPanel:
    """A sales history in chunks of items, which may be in this process or on Dask's workers."""

    calendar: Calendar
    keys: tuple[str, ...]  # the key columns besides `item`
    chunks: Chunks[Chunk]
