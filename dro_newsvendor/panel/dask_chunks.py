"""Chunks that live on Dask's workers. Only sums and results come back."""

from __future__ import annotations

import operator
import pickle
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd
from dask.delayed import Delayed, delayed

from dro_newsvendor.panel.chunks import Chunks, Held, Made, stacked, with_bar

_JOINED_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class Part:
    """The values of one partition's chunks."""

    values: list[Any]

    def __sizeof__(self) -> int:
        """Workers spill to disk by this size, and by default would not see the arrays inside."""
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(self, protocol=5, buffer_callback=arrays.append)
        return len(rest) + sum(array.raw().nbytes for array in arrays)


class DaskChunks(Chunks[Held]):
    """Each value is kept where it was made, or made again from the sales if its worker is lost."""

    def __init__(self, parts: Sequence[Delayed], progress: bool | None) -> None:
        self._parts, self._progress = dask.persist(*parts), progress

    def map(self, function: Callable[[Held], Made], label: str = "") -> Chunks[Made]:
        return DaskChunks(self._each(_apply, function), self._progress)

    def total(self, function: Callable[[Held], Any], label: str = "") -> Any:
        sums = dask.persist(*self._each(_add_up, function))
        self._follow(sums, label)
        return reduced(_sum, list(sums)).compute()

    def regrouped(
        self, split: Callable[[Held, int], list[Made]], join: Callable[[list[Made]], list[Made]]
    ) -> Chunks[Made]:
        count, shared = len(self._parts), _shared(join)
        pieces = self._each(partial(_split, count=count), split)
        parts = [
            delayed(_join)(shared, [delayed(operator.getitem)(own, place) for own in pieces])
            for place in range(count)
        ]
        return DaskChunks(parts, self._progress)

    def gather(self) -> Sequence[Held]:
        return [value for part in dask.compute(*self._parts) for value in part.values]

    def table(self, parts: Sequence[Chunks[pd.DataFrame | None]]) -> Any:
        spread = [part._parts for part in parts if isinstance(part, DaskChunks)]
        if spread:
            frames = dask.persist(*(delayed(_stack)(*alike) for alike in zip(*spread, strict=True)))
        else:
            frames = (_shared(stacked([frame for part in parts for frame in part.gather()])),)
        # A partition with no rows cannot show the type of its text columns.
        heads = dask.compute(*(frame.head(1) for frame in frames))
        meta = max(heads, key=len).iloc[:0]
        return dd.from_delayed([frame.astype(dict(meta.dtypes)) for frame in frames], meta=meta)

    def _each(self, task: Callable[[Callable, Part], Any], function: Callable) -> list[Delayed]:
        shared = _shared(function)
        return [delayed(task)(shared, part) for part in self._parts]

    def _follow(self, tasks: Sequence[Delayed], label: str) -> None:
        """Show the partitions' progress, if they are on a cluster."""
        if self._progress is False or not label:
            return
        try:
            from distributed import as_completed, futures_of
        except ImportError:
            return
        if futures := futures_of(tasks):
            for _ in with_bar(as_completed(futures), len(futures), label, self._progress):
                pass


def reduced(join: Callable[[list[Any]], Any], parts: list[Delayed]) -> Delayed:
    """Join the parts in order, a few at a time, so that no worker holds them all."""
    while len(parts) > 1:
        starts = range(0, len(parts), _JOINED_AT_ONCE)
        parts = [delayed(join)(parts[at : at + _JOINED_AT_ONCE]) for at in starts]
    return parts[0]


def _shared(value: Any) -> Delayed:
    """Return a task that holds the value, so that it is sent once and not with every partition."""
    return delayed(pickle.loads)(delayed(pickle.dumps(value), traverse=False))


def _apply(function: Callable, part: Part) -> Part:
    return Part(list(map(function, part.values)))


def _split(function: Callable, part: Part, count: int) -> list[list[Any]]:
    pieces = [function(value, count) for value in part.values]
    return [[own[place] for own in pieces] for place in range(count)]


def _join(function: Callable, pieces: list[list[Any]]) -> Part:
    return Part(function([piece for own in pieces for piece in own]))


def _add_up(function: Callable, part: Part) -> Any:
    return _sum(map(function, part.values))


def _sum(values: Iterable[Any]) -> Any:
    return reduce(operator.add, values)


def _stack(*parts: Part) -> pd.DataFrame:
    return stacked([frame for part in parts for frame in part.values])
