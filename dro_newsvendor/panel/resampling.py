"""Add days up to whole weeks or months."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.grid import arrays_of
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.sales.account import Adjustment, Log
from dro_newsvendor.sales.calendar import WEEKDAYS, Calendar, day_numbers, to_periods, weekday_of
from dro_newsvendor.sales.options import ReadOptions

_LONGEST_MONTH = 31


def resampled(chunk: Chunk, calendar: Calendar, options: ReadOptions, log: Log) -> tuple[Chunk, Calendar]:
    """Return the history in the periods of the option `period`. One with an unknown day is unknown."""
    unit = options.period
    if calendar.unit == unit and calendar.step == 1:
        return chunk, calendar
    if calendar.unit != "day" or calendar.step != 1:
        raise InputError(
            f"A history of {calendar} cannot be added up to {unit}s. Leave out the option `period`."
        )
    days = day_numbers(calendar.periods)
    starts, edges = np.unique(period_starts(days, options), return_index=True)
    outside = np.r_[days[0] - _LONGEST_MONTH : days[0], days[-1] + 1 : days[-1] + 1 + _LONGEST_MONTH]
    outside = outside[~np.isin(weekday_of(outside), calendar.closed_weekdays)]
    whole = ~np.isin(starts, period_starts(outside, options))
    if not whole.any():
        raise InputError(f"The history of {calendar} holds no whole {unit}. Export a longer span.")

    def sums(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, edges, axis=1)[:, whole]

    arrays: dict[str, Any] = {name: sums(values) for name, values in arrays_of(chunk).items()}
    if chunk.stockout is not None:
        arrays["stockout"] = arrays["stockout"] > 0
    if chunk.ordered is not None:
        arrays["ordered"] = np.where(
            sums(~np.isnan(chunk.ordered)), sums(np.nan_to_num(chunk.ordered)), np.nan
        )
    # A new item that has no whole period yet starts with the last one.
    newest = np.isnan(arrays["demand"]).all(axis=1)
    arrays["demand"][newest, -1] = sums(np.nan_to_num(chunk.demand[newest]))[:, -1]
    kept, total = np.nansum(arrays["demand"]), np.nansum(chunk.demand)
    if not whole.all() or not np.isclose(kept, total):
        parts = max(int((~whole).sum()), 1)
        log.adjustments.append(Adjustment(f"part-{unit}s dropped", parts, float(kept - total)))
    return replace(chunk, **arrays), Calendar.infer(to_periods(starts[whole], dated=True))


def period_starts(days: np.ndarray, options: ReadOptions) -> np.ndarray:
    """Return the first day of each day's week or month."""
    if options.period == "week":
        return days - (weekday_of(days) - WEEKDAYS.index((options.week_start or "monday").title())) % 7
    return days.astype("datetime64[D]").astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
