"""Cut a panel's chunks anew, so that linked items are in the same one."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from zlib import crc32

import numpy as np
import pandas as pd

from dro_newsvendor.panel.panel import Chunk, DemandPanel


def by_family(panel: DemandPanel, families: pd.Series) -> DemandPanel:
    """Return the panel with each family in one chunk. `families` has a number by label."""
    split, join = partial(_split, families=families), partial(_join, families=families)
    return replace(panel, chunks=panel.chunks.regrouped(split, join))


def _numbers(chunk: Chunk, families: pd.Series) -> np.ndarray:
    """An item without links is a family of its own."""
    labels = chunk.items.astype(str)
    numbers = families.reindex(labels, fill_value=-1).to_numpy(int, copy=True)
    numbers[numbers < 0] = [2**32 + crc32(label.encode(errors="replace")) for label in labels[numbers < 0]]
    return numbers


def _split(chunk: Chunk, count: int, families: pd.Series) -> list[Chunk]:
    places = _numbers(chunk, families) % count
    return [chunk[np.flatnonzero(places == place)] for place in range(count)] if count > 1 else [chunk]


def _join(parts: list[Chunk], families: pd.Series) -> list[Chunk]:
    if not (parts := [part for part in parts if len(part.keys)]):
        return []
    whole = Chunk.joined(parts)
    numbers = _numbers(whole, families)
    order = np.argsort(numbers, kind="stable")
    # Each family goes to the portion in which its first item falls.
    portions = np.searchsorted(numbers[order], numbers[order]) // whole.portions()[0].stop
    return [whole[np.sort(rows)] for rows in np.split(order, np.flatnonzero(np.diff(portions)) + 1)]
