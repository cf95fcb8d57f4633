"""Match the rows of a dated side table to a panel's items and periods."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.panel.loading import joined_keys
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.sales.calendar import Calendar


def positions(dates: Any, calendar: Calendar, periods: pd.Index) -> np.ndarray:
    """Return the place among the open `periods` of the period that each date lies in, or -1."""
    codes, distinct = pd.factorize(pd.Index(dates))
    return pd.Index(calendar.steps(periods)).get_indexer(calendar.steps(distinct))[codes]


@dataclass(frozen=True, eq=False)
class Groups:
    """The groups of items that a table's rows name: single items, stores, or with no key all items."""

    join: tuple[str, ...]
    labels: pd.Index

    @classmethod
    def of(cls, table: pd.DataFrame, panel: DemandPanel) -> tuple[Groups, np.ndarray]:
        """Return the table's groups, and the number of each row's."""
        join = tuple(name for name in panel.keys if name in table) or tuple({"item"} & set(table.columns))
        if not join:
            return cls((), pd.Index([""])), np.zeros(len(table), int)
        rows, distinct = pd.factorize(
            pd.MultiIndex.from_frame(table[list(join)]) if len(join) > 1 else table[join[0]],
            use_na_sentinel=False,
        )
        codes, labels = pd.factorize(joined_keys(distinct.to_frame()).str.strip(), use_na_sentinel=False)
        return cls(join, labels), codes[rows]

    def codes(self, chunk: Chunk) -> np.ndarray:
        """Return the number of each item's group, or -1 if the table leaves it out."""
        if not self.join:
            return np.zeros(len(chunk.keys), int)
        return self.labels.get_indexer(joined_keys(chunk.keys[list(self.join)]))

    def in_use(self, panel: DemandPanel) -> np.ndarray:
        """Return by group whether the panel has an item of it."""
        return panel.chunks.total(partial(_count_items, groups=self)) > 0


def _count_items(chunk: Chunk, groups: Groups) -> np.ndarray:
    codes = groups.codes(chunk)
    return np.bincount(codes[codes >= 0], minlength=len(groups.labels))
