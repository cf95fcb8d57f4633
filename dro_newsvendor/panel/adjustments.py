"""The planner's own changes to a forecast: closures, and lifts for some items in some periods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.loading import periods_of
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.sales.calendar import Calendar, period_label
from dro_newsvendor.sales.forecast_table import read_dated_table
from dro_newsvendor.sales.options import listing, nearest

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
        table = None if source is None else read_dated_table(source, "adjustments", panel.keys, ends=True)
        shut = closed_periods(closed, panel.calendar, periods)
        if table is None:
            return cls(rows=pd.DataFrame(), keys=(), closed=shut) if shut.any() else None
        keys = tuple(name for name in ("item", *panel.keys) if name in table)
        for name in set(table.columns) - {*keys, "date", "end", *_AMOUNTS, "note", "reason", "comment"}:
            raise InputError(
                f"The adjustments have an unknown column {name!r}. "
                f"{nearest(name, ['item', 'end', *_AMOUNTS])}"
            )
        steps, calendar = panel.calendar.steps(periods), panel.calendar
        end = (
            table["end"].fillna(table["date"]).astype(table["date"].dtype)
            if "end" in table
            else table["date"]
        )
        if (backwards := end < table["date"]).any():
            start = period_label(table["date"][backwards].iloc[0])
            raise InputError(f"The adjustment that starts on {start} ends before that. Correct its end.")
        rows = table[list(keys)].astype(object).where(table[list(keys)].notna(), "").astype(str)
        rows = rows.assign(
            first=np.searchsorted(steps, calendar.steps(table["date"])),
            last=np.searchsorted(steps, _last_steps(end, calendar), side="right") - 1,
            **_amounts(table),
        )
        found = cls(rows=rows, keys=keys, closed=shut)
        if len(unknown := rows[panel.chunks.total(found._count_items) == 0]):
            names = listing(dict.fromkeys(" ".join(row).strip() for row in unknown[list(keys)].to_numpy()), 5)
            raise InputError(
                f"The adjustments name {names}, which the sales lack. Name the items alike in both."
            )
        return found

    def of_items(self, chunk: Chunk) -> Adjustments:
        """Return a chunk's adjustments. Factors that overlap multiply, and units add up."""
        # A column on either side that no row reaches stands for all the periods beyond.
        first, last = (
            (self.rows["first"].min() - 1, self.rows["last"].max() + 1) if len(self.rows) else (0, 0)
        )
        shape = len(chunk.keys), max(last - first + 1, 1)
        factor, units = np.ones(shape), np.zeros(shape)
        for matches, row in zip(self._matches(chunk), self.rows.to_dict("records"), strict=True):
            at = matches, slice(row["first"] - first, row["last"] - first + 1)
            factor[at] *= row["factor"]
            units[at] += row["units"]
        return Adjustments(first=int(first), factor=factor, units=units, closed=self.closed)

    def _matches(self, chunk: Chunk) -> np.ndarray:
        matches = np.ones((len(self.rows), len(chunk.keys)), bool)
        for name in self.keys:
            wanted = self.rows[name].str.strip().to_numpy(object)[:, None]
            matches &= (wanted == "") | (wanted == chunk.keys[name].astype(str).to_numpy(object))
        return matches

    def _count_items(self, chunk: Chunk) -> np.ndarray:
        return self._matches(chunk).sum(axis=1)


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
    return ((steps[:, None] >= first) & (steps[:, None] <= _last_steps(stated, calendar))).max(axis=1)


def _last_steps(dates: Any, calendar: Calendar) -> np.ndarray:
    """Return each date's last step. In a history of hours, a date without a time stands for its whole day."""
    dates = pd.Index(dates)
    if calendar.unit == "period" and isinstance(dates, pd.DatetimeIndex):
        dates = dates.where(dates != dates.normalize(), dates + pd.Timedelta(days=1, seconds=-1))
    return calendar.steps(dates)


def _amounts(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return each row's factor and added units."""
    given = {name: table[name] for name in _AMOUNTS if name in table}
    for name, column in given.items():
        if column.dtype.kind not in "iuf" or np.isinf(column).any():
            raise InputError(f"The adjustments' column {name!r} must hold finite numbers. Correct it.")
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
