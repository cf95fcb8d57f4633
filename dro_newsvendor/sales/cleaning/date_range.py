"""The first and last period of a history: the user's limits, and dates that were mistyped."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.spellings import NO_PERIOD, day_number, spelling
from dro_newsvendor.sales.cleaning.rows import Rows
from dro_newsvendor.sales.layout.roles import time_column
from dro_newsvendor.sales.options import cure
from dro_newsvendor.sales.table import Column

_STRAYS = 3  # more dates than this at one end are a season of their own
_NIGHT_ENDS = 5  # the hour by which a bar has closed
_LONG_GAP = 180
_HUGE_GAP = 1500


def to_business_days(rows: Rows) -> None:
    """Count sales before the hour `day_start` for the day before, or point to that option."""
    hour, time = rows.options.day_start, time_column(rows.table, rows.layout.date)
    if hour is not None:
        if time is None or not rows.dated or hour > 23:
            raise InputError("day_start needs an hour from 0 to 23, and sales with their time of day.")
        rows.periods -= (time.filled(time.blank).minutes < 60 * hour) & (rows.periods != NO_PERIOD)
    elif time:
        hours = Column.of_cells("", time.sample).minutes / 60
        night, morning = (
            (hours > 0) & (hours < _NIGHT_ENDS),
            (hours >= _NIGHT_ENDS) & (hours < 2 * _NIGHT_ENDS),
        )
        if night.mean() > 0.05 and not morning.any():
            rows.log.assume("sales after midnight count for the next day", "day_start", _NIGHT_ENDS)


def drop_outside(rows: Rows) -> None:
    """Apply the options `since` and `until`."""
    since, until = rows.options.since, rows.options.until
    if since is not None:
        rows.drop(rows.periods < _period("since", since, rows.dated), f"lines before {since} dropped")
    if until is not None:
        rows.drop(rows.periods > _period("until", until, rows.dated), f"lines after {until} dropped")


def _period(option: str, text: str, dated: bool) -> int:
    found, period = spelling(text), NO_PERIOD
    if found and dated and found.kind == "day":
        period = day_number(found.year or 0, *found.parts)
    elif found and not dated and found.kind == "bare":
        period = min(found.parts[0], 2**31 - 1)
    if period == NO_PERIOD:
        raise InputError(
            f"{option} is {text!r}. Give {'a date such as 2026-03-02' if dated else 'a period number'}."
        )
    return period


def stray_periods(distinct: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """Where a few sorted periods lie far from the rest, yield the rest and whether the few must be typos."""
    gaps = np.diff(distinct)
    for position in np.flatnonzero(gaps > _LONG_GAP) if len(distinct) >= 3 else ():
        others = distinct[position + 1 :] if position + 1 < len(distinct) / 2 else distinct[: position + 1]
        gap, stray_count = gaps[position], len(distinct) - len(others)
        if gap >= 20 * np.median(np.diff(others)) and stray_count <= max(_STRAYS, len(others) / 20):
            yield others, gap > max(_HUGE_GAP, 2 * np.ptp(others))


def check_no_stray_period(rows: Rows) -> None:
    """Refuse a few lines far from all others, such as 2206 for 2026."""
    if rows.options.gaps == "closed":
        return
    periods = rows.periods if rows.active.all() else rows.periods[rows.active]
    distinct = np.sort(pd.unique(periods)).astype(np.int64)
    for others, certain in stray_periods(distinct):
        stray = rows.active & ((rows.periods < others[0]) | (rows.periods > others[-1]))
        stray_count, early = len(distinct) - len(others), others[0] > distinct[0]
        # The first day after a winter break is as busy as any other; a slip of the pen is one line.
        thin = stray.sum() / stray_count < 0.5 * len(periods) / len(distinct) and stray_count <= _STRAYS
        if thin or certain:
            first, last = rows.label(others[0]), rows.label(others[-1])
            raise rows.table.bad_cell(
                rows.layout.date,
                stray,
                f"lies far from the other lines, which run from {first} to {last}",
                f"Correct it, or leave it out with {cure('since', first) if early else cure('until', last)}. "
                f"If it is right, state {cure('gaps', 'closed')}.",
            )
