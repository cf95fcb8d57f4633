"""The grid of items by periods: rows are added up into it, and its missing cells are filled."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.panel.clock import Clock
from dro_newsvendor.panel.gaps import Sparsity, open_periods, spread_out, too_late_for_chance
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.sales import limits
from dro_newsvendor.sales.calendar import Calendar

VALUES = ("demand", "stockout", "ordered")
ROWS_AT_ONCE = 2**21  # bounds the temporary arrays of a long history
_ROUNDING = 1e-9  # sales and returns such as 0.1 + 0.2 - 0.3 leave less than this

Batch = tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]  # each row's item, period and values


@dataclass(frozen=True, eq=False)
class RawChunk:
    """A chunk as its rows give it, with NaN where there is no row."""

    chunk: Chunk
    present: np.ndarray  # the cells that have a row

    def split(self) -> list[RawChunk]:
        return [RawChunk(self.chunk[rows], self.present[rows]) for rows in self.chunk.portions()]


def add_up(keys: pd.DataFrame, periods: int, batches: Iterable[Batch]) -> tuple[RawChunk, bool]:
    """Add rows up into a grid, and say whether any cell had several. A cell with only NaN stays NaN."""
    shape = len(keys), periods
    limits.check_history(len(keys) * periods)
    present, placed = np.zeros(shape, bool), 0
    arrays: dict[str, Any] = {}
    for items, columns, values in batches:
        cells = items * np.int64(periods) + columns
        present.ravel()[cells] = True
        placed += len(cells)
        for name, column in values.items():
            if name not in arrays:
                arrays[name] = np.zeros(shape, bool) if name == "stockout" else np.full(shape, np.nan)
            flat = arrays[name].ravel()
            if name == "stockout":
                flat[cells[column > 0]] = True
                continue
            stated = slice(None) if not np.isnan(column).any() else ~np.isnan(column)
            flat[cells[stated][np.isnan(flat[cells[stated]])]] = 0.0
            with np.errstate(invalid="ignore"):
                np.add.at(flat, cells[stated], column[stated])
    if repeated := np.count_nonzero(present) < placed:
        arrays["demand"][np.abs(arrays["demand"]) < _ROUNDING] = 0.0
    return RawChunk(Chunk(keys=keys, **arrays), present), bool(repeated)


def arrays_of(chunk: Chunk) -> dict[str, Any]:
    """Return demand, and the stockouts and past orders if there are any."""
    return {name: values for name in VALUES if (values := getattr(chunk, name)) is not None}


def calendar_of(dates: pd.Index) -> Calendar:
    """Return the calendar of the distinct `dates`, which may be hours."""
    return Clock.of(dates) or Calendar.infer(dates)


def fill_gaps(
    raw: Chunks[RawChunk], calendar: Calendar, gaps: str | None = None, late_items: str | None = None
) -> tuple[Chunks[Chunk], Calendar]:
    """Return the chunks with the zeros that their rows imply, and the calendar with any periods added.

    `gaps` and `late_items` are the reading options. Where one is None, the rows decide.
    """
    positions = None
    if isinstance(calendar, Clock):
        gaps, late_items = gaps or "closed", late_items or "new"
    if gaps != "closed" or late_items is None:
        sparsity = Sparsity.joined(raw.map(_sparsity).gather())
        late_items = late_items or ("new" if sparsity.lists_zeros else None)
        periods, own = open_periods(calendar, sparsity, gaps)
        if len(periods) > len(own):
            calendar, positions = calendar_of(periods), own
    return raw.map(partial(_with_zeros, late_items=late_items, positions=positions)), calendar


def _sparsity(raw: RawChunk) -> Sparsity:
    return Sparsity.of(raw.chunk.demand, raw.present)


def _with_zeros(raw: RawChunk, late_items: str | None, positions: np.ndarray | None) -> Chunk:
    """An item starts with the history unless it is new, and before its start its demand is NaN."""
    chunk, present = raw.chunk, raw.present
    if positions is None and present.all():
        return chunk
    first = present.argmax(axis=1) * (late_items == "new" if late_items else too_late_for_chance(present))
    first[~present.any(axis=1)] = present.shape[1]
    arrays: dict[str, Any] = arrays_of(chunk) | {"demand": np.where(present, chunk.demand, 0)}
    if positions is not None:
        arrays = {name: spread_out(name, values, positions) for name, values in arrays.items()}
        first = np.append(positions, positions[-1] + 1)[first]
    arrays["demand"][np.arange(arrays["demand"].shape[1]) < first[:, None]] = np.nan
    return replace(chunk, **arrays)
