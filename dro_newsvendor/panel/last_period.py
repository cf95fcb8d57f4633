"""Find an export that stops inside its last period, which would look like a fall in demand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.sales.account import Adjustment, Log
from dro_newsvendor.sales.calendar import Calendar, period_label, to_periods
from dro_newsvendor.sales.cleaning.lines import Lines
from dro_newsvendor.sales.options import ReadOptions, cure

_RECENT_DAYS = 28
_RECENT_PERIODS = 12
_FEWEST_PERIODS = 5
# The share of a usual day's lines that come after the last line, and how many they must then be.
_CUT_SHORT = ((0.25, 8), (0.95, 2))
_LOW = 0.7  # as a share of the lowest recent total
_CHANCE_DEVIATIONS = 2


def without_part_day(lines: Lines, options: ReadOptions, log: Log) -> Lines:
    """Leave out the last day if its lines stop long before those of every recent day."""
    last = lines.periods.max()
    if lines.time is None or options.until is not None:
        return lines
    recent = lines.periods >= last - _RECENT_DAYS
    days = lines.periods[recent]
    minutes = (lines.time.take(recent).minutes - 60 * (options.day_start or 0)) % (24 * 60)
    later = minutes > minutes[days == last].max()
    earlier_days = len(np.unique(days)) - 1
    if earlier_days < _FEWEST_PERIODS or len(np.unique(days[later])) < earlier_days:
        return lines
    share, count = later.sum() / (days < last).sum(), later.sum() / earlier_days
    if not any(share >= least_share and count >= least for least_share, least in _CUT_SHORT):
        return lines
    cut, day = lines.periods == last, period_label(to_periods(np.array([last]), dated=True)[0])
    reason = f"lines dropped because the export stops during {day}: see {cure('until', day)}"
    log.adjustments.append(Adjustment(reason, int(cut.sum()), -float(np.nansum(lines.quantity[cut]))))
    return replace(lines, quantity=np.where(cut, np.nan, lines.quantity), unknown=lines.unknown & ~cut)


def warn_if_low(chunk: Chunk, calendar: Calendar, log: Log) -> None:
    """Point out a last period whose total is far below all recent ones, and not through a sell-out."""
    recent = chunk.demand[:, -_RECENT_PERIODS - 1 :]
    known = (
        ~np.isnan(recent[:, -1])
        if chunk.stockout is None
        else ~np.isnan(recent[:, -1]) & ~chunk.stockout[:, -1]
    )
    *earlier, last = np.nansum(recent[known], axis=0)
    if len(earlier) < _FEWEST_PERIODS:
        return
    lowest = min(earlier)
    if last < min(_LOW * lowest, lowest - _CHANCE_DEVIATIONS * np.sqrt(lowest)):
        before, final = map(period_label, calendar.periods[-2:])
        log.guess(
            f"the last period, {final}, may be incomplete ({last:,.0f} units after {lowest:,.0f} or more)",
            "until",
            before,
        )
