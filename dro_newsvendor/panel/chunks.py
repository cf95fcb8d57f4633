"""Chunks of whole items, and what the planner does with them.

The planner only maps a function over chunks, or adds up a function's values over them. Whatever is
pooled across items is such a sum, so the chunks can live anywhere and be cut anywhere.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd
from tqdm import tqdm

Held = TypeVar("Held", covariant=True)
Made = TypeVar("Made")

_CELLS_IN_CHUNK = 2**16  # a chunk's arrays stay in the processor's cache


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


class Chunks(Protocol[Held]):
    """A collection with one value for each chunk."""

    def map(self, function: Callable[[Held], Made]) -> Chunks[Made]:
        """Return the function's value for each chunk. They may be read several times."""

    def total(self, function: Callable[[Held], np.ndarray]) -> np.ndarray:
        """Return the sum of the function's values, which are arrays of one shape."""

    def gather(self) -> Sequence[Held]:
        """Return the values themselves. The planner asks this only of results, never of histories."""

    def table(self, parts: Sequence[Chunks[pd.DataFrame | None]]) -> pd.DataFrame:
        """Return the parts' rows, in the order of their index, as a frame of the kind that the sales were."""


class LocalChunks(Chunks[Held]):
    """Chunks in this process. With `progress=None`, a slow pass shows a bar if there is a terminal."""

    def __init__(self, values: Iterable[Held], progress: bool | None = False) -> None:
        self.values = list(values)
        self._progress = progress

    def map(self, function: Callable[[Held], Made]) -> Chunks[Made]:
        return LocalChunks(self._apply(function), self._progress)

    def total(self, function: Callable[[Held], np.ndarray]) -> np.ndarray:
        return reduce(np.add, self._apply(function))

    def gather(self) -> Sequence[Held]:
        return self.values

    def table(self, parts: Sequence[Chunks[pd.DataFrame | None]]) -> pd.DataFrame:
        return stacked([frame for part in parts for frame in part.gather()])

    def _apply(self, function: Callable[[Held], Any]) -> Iterator[Any]:
        if self._progress is False or (self._progress is None and len(self.values) == 1):
            return map(function, self.values)
        return map(function, with_bar(self.values, len(self.values), function, self._progress))


def with_bar(steps: Iterable[Made], count: int, task: Callable, progress: bool | None) -> Iterable[Made]:
    """Show the steps' progress under the name of the function that does them."""
    name = getattr(task, "func", task).__name__.strip("_").replace("_", " ")
    quiet = {} if progress else {"disable": None, "delay": 0.5}
    return tqdm(steps, total=count, desc=name, unit="chunk", leave=False, **quiet)


def stacked(frames: Sequence[pd.DataFrame | None]) -> pd.DataFrame:
    """Return the frames' rows in the order of their index, which is that of the items."""
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
