"""What customers have already ordered, which comes on top of the demand that is still unknown."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.panel.bookings import bookings
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.sales.options import listing


@dataclass(frozen=True, eq=False, kw_only=True)
class Booked:
    """A chunk's booked orders."""

    first: int  # the period of the plan's start
    units: np.ndarray  # [item, period from `first`], with a last column of zeros for all later periods
    past: np.ndarray  # by item, what is dated within the history

    def at(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> np.ndarray:
        """Return the units [period, cell] that are due in the window's periods."""
        periods = origins + np.arange(window.offset, window.end)[:, None] - self.first
        return self.units[rows, periods.clip(-1, self.units.shape[1] - 1)]

    def findings(self, due: np.ndarray) -> Iterator[Finding]:
        """Yield what is `due` by item in the periods ordered for, and what does not count."""
        yield due > 0, "booked: {:g} are already ordered, on top of the forecast", due
        yield (
            self.past > 0,
            "booked: {:g} are dated within the history and do not count; give what is still owed as backlog",
            self.past,
        )


@dataclass(frozen=True, eq=False)
class BookedTable:
    """Rows of `item`, `quantity`, and the `period` from the plan's start, which is -1 within the history."""

    rows: pd.DataFrame
    first: int

    @classmethod
    def of(cls, source: Any, panel: DemandPanel, periods: pd.Index, first: int) -> BookedTable | None:
        """Return the orders in `source` and among the sales that are due within the `periods`, if any.

        An order for a day without sales is due on the open day before it, and none is due before `first`.
        """
        if (rows := bookings(source, panel)) is None:
            return None
        if len(unknown := set(rows["item"]).difference(panel.labels["item"])):
            warnings.warn(
                f"The booked orders of {listing(sorted(unknown), 5)} are not used, as the sales have no such "
                "item. Name the items alike in both.",
                stacklevel=2,
            )
        steps, due = panel.calendar.steps(periods), panel.calendar.steps(pd.Index(rows["date"]))
        period = np.maximum(np.searchsorted(steps, due, side="right") - 1 - first, 0)
        is_past = due <= steps[len(panel.calendar.periods) - 1]
        return cls(rows.assign(period=np.where(is_past, -1, period))[due <= steps[-1]], first)

    def of_items(self, chunk: Chunk) -> Booked:
        rows, periods = chunk.items.astype(str).get_indexer(self.rows["item"]), self.rows["period"].to_numpy()
        own = rows >= 0
        units = np.zeros((len(chunk.keys), periods[own].max(initial=-1) + 2))
        np.add.at(units, (rows[own], periods[own]), self.rows["quantity"].to_numpy(float)[own])
        past, units[:, -1] = units[:, -1].copy(), 0
        return Booked(first=self.first, units=units.clip(0), past=past)
