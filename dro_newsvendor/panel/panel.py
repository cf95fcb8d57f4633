"""Demand as arrays of items by periods on one calendar."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.sales.calendar import Calendar

_ARRAYS = ("demand", "stockout", "ordered", "faults", "level_error")
_CELLS_IN_CHUNK = 2**16  # With this many, a chunk's arrays stay in the processor's cache.


@dataclass(frozen=True, eq=False, kw_only=True)
class Chunk:
    """Some items' history, with a row per item and a column per open period of the shared calendar."""

    keys: pd.DataFrame  # the column `item`, and any further key columns
    demand: np.ndarray  # NaN where unknown, as before an item's first line
    stockout: np.ndarray | None = None
    ordered: np.ndarray | None = None  # the user's own past orders, NaN where unknown
    faults: np.ndarray | None = None  # by item, how many values were negative or infinite
    level_error: np.ndarray | None = None  # by item, the relative error of a guessed or borrowed level
    #: By name, arrays [item or 1, period] that go on past the history, as far as the forecast reaches.
    drivers: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def items(self) -> pd.Index:
        return pd.Index(self.keys["item"])

    def portions(self) -> list[slice]:
        """Return the rows in portions of a size that computes quickly."""
        size = max(_CELLS_IN_CHUNK // self.demand.shape[1], 8)
        return [slice(first, first + size) for first in range(0, len(self.keys), size)]

    def __getitem__(self, rows: slice | np.ndarray) -> Chunk:
        arrays = {name: values[rows] for name in _ARRAYS if (values := getattr(self, name)) is not None}
        drivers = {name: values[rows] if len(values) > 1 else values for name, values in self.drivers.items()}
        return Chunk(keys=self.keys.iloc[rows], drivers=drivers, **arrays)

    @classmethod
    def joined(cls, parts: Sequence[Chunk]) -> Chunk:
        """Return one chunk with the parts' items, and without their drivers."""
        held = [name for name in _ARRAYS if all(getattr(part, name) is not None for part in parts)]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in held
        }
        return cls(keys=pd.concat([part.keys for part in parts if len(part.keys)]), **arrays)


@dataclass(frozen=True, eq=False, kw_only=True)
class DemandPanel:
    """A sales history in chunks of items, which may be in this process or on Dask's workers."""

    calendar: Calendar
    keys: tuple[str, ...]  # the key columns besides `item`
    chunks: Chunks[Chunk]
    drivers: pd.DataFrame | None = None  # the columns of the sales that were named as drivers
    booked: pd.DataFrame | None = None  # item, date and quantity of the lines that are orders for later
    item_header: str = ""  # of the column that named the items in the sales, if there was just one
    remarks: tuple[str, ...] = ()  # on the lines after the history

    @cached_property
    def listing(self) -> pd.DataFrame:
        """The keys of all items, as the chunks have them."""
        return pd.concat(self.chunks.map(attrgetter("keys")).gather())

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The same keys as text."""
        return pd.DataFrame(
            {name: list(map(str, cells.tolist())) for name, cells in self.listing.items()}, dtype=object
        )
