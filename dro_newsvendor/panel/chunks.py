"""Collections with one value for each chunk of items.

The planner only maps a function over chunks, or adds up a function's values over them. Whatever is
pooled across items is such a sum, so the chunks can be kept anywhere and cut anywhere.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, Protocol, TypeVar

import pandas as pd
from tqdm import tqdm

Held = TypeVar("Held", covariant=True)
Made = TypeVar("Made")


class Chunks(Protocol[Held]):
    """A collection with one value for each chunk. A pass with a `label` may show its progress under it."""

    def map(self, function: Callable[[Held], Made], label: str = "") -> Chunks[Made]:
        """Return the function's value for each chunk. The function must not change its argument."""

    def total(self, function: Callable[[Held], Any], label: str = "") -> Any:
        """Return the sum of the function's values, such as arrays of one shape."""

    def gather(self) -> Sequence[Held]:
        """Return the values themselves. Ask this only of results, never of histories."""

    def table(self, parts: Sequence[Chunks[pd.DataFrame | None]]) -> pd.DataFrame:
        """Return the parts' rows, in the order of their index, as a frame of the kind that the sales were."""

    def regrouped(
        self, split: Callable[[Held, int], list[Made]], join: Callable[[list[Made]], list[Made]]
    ) -> Chunks[Made]:
        """Split each value into a part for each of some places, and make new values of each place's parts."""


class LocalChunks(Chunks[Held]):
    """Chunks in this process. With `progress=None`, a slow pass shows a bar if there is a terminal."""

    def __init__(self, values: Iterable[Held], progress: bool | None = False) -> None:
        self.values = list(values)
        self._progress = progress

    def map(self, function: Callable[[Held], Made], label: str = "") -> Chunks[Made]:
        return LocalChunks(self._apply(function, label), self._progress)

    def total(self, function: Callable[[Held], Any], label: str = "") -> Any:
        return reduce(operator.add, self._apply(function, label))

    def gather(self) -> Sequence[Held]:
        return self.values

    def table(self, parts: Sequence[Chunks[pd.DataFrame | None]]) -> pd.DataFrame:
        return stacked([frame for part in parts for frame in part.gather()])

    def regrouped(
        self, split: Callable[[Held, int], list[Made]], join: Callable[[list[Made]], list[Made]]
    ) -> Chunks[Made]:
        return LocalChunks(join([split(value, 1)[0] for value in self.values]), self._progress)

    def _apply(self, function: Callable[[Held], Any], label: str) -> Iterator[Any]:
        if not label or self._progress is False or (self._progress is None and len(self.values) == 1):
            return map(function, self.values)
        return map(function, with_bar(self.values, len(self.values), label, self._progress))


def with_bar(steps: Iterable[Made], count: int, label: str, progress: bool | None) -> Iterable[Made]:
    """Show the steps' progress under a label."""
    quiet = {} if progress else {"disable": None, "delay": 0.5}
    return tqdm(steps, total=count, desc=label, unit="chunk", leave=False, **quiet)


def stacked(frames: Sequence[pd.DataFrame | None]) -> pd.DataFrame:
    """Return the frames' rows in the order of their index, which is that of the items."""
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
