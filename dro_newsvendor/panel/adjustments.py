"""The planner's own changes to a forecast: closures, and lifts for some items in some periods."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.loading import periods_of
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.panel.tables import last_steps, read_for, spans
from dro_newsvendor.sales.calendar import Calendar, period_label
from dro_newsvendor.sales.options import listing
from dro_newsvendor.tables import read_series
from dro_newsvendor.tables.joining import pairs

_AMOUNTS = ("percent", "factor", "units")


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjustments:
    """A chunk's demand is its forecast times `factor` plus `units`, both [item, period from `first`]."""

    first: int
    factor: np.ndarray
    units: np.ndarray
    closed: np.ndarray  # by period, from the history's first

    def at(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return the factor and the added units [period, cell] of the window's periods."""
        periods = origins + np.arange(window.offset, window.end)[:, None]
        at, is_open = (rows, (periods - self.first).clip(0, self.factor.shape[1] - 1)), ~self.closed[periods]
        return self.factor[at] * is_open, self.units[at] * is_open


@dataclass(frozen=True, eq=False, kw_only=True)
class AdjustmentTable:
    """Rows of key columns, `first` and `last` period, `factor` and `units`. A blank key means every item."""

    rows: pd.DataFrame
    keys: tuple[str, ...]
    closed: np.ndarray

    @classmethod
    def of(cls, source: Any, closed: Any, panel: DemandPanel, periods: pd.Index) -> AdjustmentTable | None:
        """Return the adjustments and closures within the `periods`, or None if there are none."""
        shut, calendar = closed_periods(closed, panel.calendar, periods), panel.calendar
        table = None if source is None else read_for(panel, partial(read_series, "adjustments"), source)
        if table is None or table.empty:
            return cls(rows=pd.DataFrame(), keys=(), closed=shut) if shut.any() else None
        keys = tuple(name for name in panel.keys if name in table) or ("item",) * ("item" in table)
        first, last = spans(table, calendar, "adjustment")
        steps = calendar.steps(periods)
        rows = table[list(keys)].assign(
            first=np.searchsorted(steps, first),
            last=np.searchsorted(steps, last, side="right") - 1,
            **_amounts(table),
        )
        if len(unknown := rows.drop(index=pairs(rows, panel.labels, keys)[0])):
            names = listing(dict.fromkeys(" ".join(row).strip() for row in unknown[list(keys)].to_numpy()), 5)
            raise InputError(
                f"The adjustments name {names}, which the sales lack. Name the items alike in both."
            )
        return cls(rows=rows, keys=keys, closed=shut)

    def of_items(self, chunk: Chunk) -> Adjustments:
        """Return a chunk's adjustments. Factors that overlap multiply, and units add up."""
        # A column on either side that no row reaches stands for all the periods beyond.
        first, last = (
            (self.rows["first"].min() - 1, self.rows["last"].max() + 1) if len(self.rows) else (0, 0)
        )
        shape = len(chunk.keys), max(last - first + 1, 1)
        factor, units = np.ones(shape), np.zeros(shape)
        row, item = pairs(self.rows, chunk.keys.astype(str), self.keys)
        for number, own in enumerate(self.rows.to_dict("records")):
            at = item[row == number], slice(own["first"] - first, own["last"] - first + 1)
            factor[at] *= own["factor"]
            units[at] += own["units"]
        return Adjustments(first=int(first), factor=factor, units=units, closed=self.closed)


def closed_periods(closed: Any, calendar: Calendar, periods: pd.Index) -> np.ndarray:
    """Return which of the `periods` are among the `closed` dates or period numbers."""
    dates = [] if closed is None else list(closed) if pd.api.types.is_list_like(closed) else [closed]
    if not dates:
        return np.zeros(len(periods), bool)
    stated = periods_of(
        pd.Series(dates if len({type(date) for date in dates}) == 1 else map(str, dates), name="closed")
    )
    steps, first = calendar.steps(periods), calendar.steps(stated)
    if calendar.unit != "period" and (calendar.unit, calendar.step) != ("day", 1):
        for date in stated[calendar.at(first) != stated][:1]:
            begins = period_label(calendar.at(calendar.steps([date]))[0])
            raise InputError(
                f"closed has {period_label(date)}, but the history has {calendar}, so only a whole period "
                f"can be closed. Name it by its date, {begins}, "
                "or lower its forecast with adjustments."
            )
    return ((steps[:, None] >= first) & (steps[:, None] <= last_steps(stated, calendar))).max(axis=1)


def _amounts(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return each row's factor and added units."""
    given = {name: table[name] for name in _AMOUNTS if name in table}
    if not given or pd.DataFrame(given).isna().all(axis=1).any():
        raise InputError(
            "Each adjustment needs an amount: percent (40 is 40% more), factor (1.4), "
            "or units to add in each period."
        )
    percent, factor, units = (
        given[name].fillna(neutral).to_numpy(float) if name in given else np.full(len(table), neutral)
        for name, neutral in zip(_AMOUNTS, (0.0, 1.0, 0.0), strict=True)
    )
    if (percent < -100).any() or (factor < 0).any():
        raise InputError("An adjustment makes demand negative. Give a percent from -100, or a factor from 0.")
    return {"factor": factor * (1 + percent / 100), "units": units}
