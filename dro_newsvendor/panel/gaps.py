"""What a missing line means: nothing sold, a closed period, or an item not yet on sale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dro_newsvendor.sales import limits
from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.sales.options import cure

_PLAUSIBLY_EMPTY = 0.05  # the chance of a period without any sale from which such a period is a zero
_COINCIDENCE = 0.01  # a silence less likely than this means closed, or not yet on sale
_TOO_MANY_CLOSED = 0.3  # holidays do not close this share of the periods
_REGULAR = 0.9  # a weekday with lines in this share of the weeks is an opening day
_BREAK = 10  # a gap of this many usual gaps is a break between seasons
_FEWEST_GAPS = 6


@dataclass(frozen=True, kw_only=True)
class Sparsity:
    """What some items' lines say about the lines that are missing."""

    zeros: int  # that are written out
    holes: int  # cells with no line, between an item's first and last
    selling: np.ndarray  # by item, the periods with a sale
    volume: float
    whole: bool

    @classmethod
    def of(cls, demand: np.ndarray, has_line: np.ndarray) -> Sparsity:
        reach = has_line.shape[1] - has_line[:, ::-1].argmax(axis=1) - has_line.argmax(axis=1)
        sold = demand > 0
        return cls(
            zeros=int(np.count_nonzero(demand == 0)),
            holes=int((reach - has_line.sum(axis=1))[has_line.any(axis=1)].sum()),
            selling=sold.sum(axis=1),
            volume=float(demand.sum(where=sold)),
            whole=not (np.floor(demand) < demand).any(),
        )

    @classmethod
    def joined(cls, parts: Sequence[Sparsity]) -> Sparsity:
        return cls(
            zeros=sum(part.zeros for part in parts),
            holes=sum(part.holes for part in parts),
            selling=np.concatenate([part.selling for part in parts]),
            volume=sum(part.volume for part in parts),
            whole=all(part.whole for part in parts),
        )

    @property
    def lists_zeros(self) -> bool:
        """A few zeros among many holes count as none: such a table does not list its zeros as a rule."""
        return self.zeros > self.holes


def too_late_for_chance(has_line: np.ndarray) -> np.ndarray:
    """Return which items' first line comes so late that they must be new."""
    # The chance that an item's k selling periods, placed at random, all miss the first g.
    periods, gap, sold = has_line.shape[1], has_line.argmax(axis=1), has_line.sum(axis=1)
    log_factorial = np.concatenate([[0.0], np.cumsum(np.log(np.arange(1, periods + 1)))])
    chance = log_factorial[periods - gap] - log_factorial[periods - gap - sold]
    chance -= log_factorial[periods] - log_factorial[periods - sold]
    return chance < np.log(_COINCIDENCE)


def open_periods(
    calendar: Calendar, sparsity: Sparsity, gaps: str | None = None
) -> tuple[pd.Index, np.ndarray]:
    """Return the calendar's periods with those that were open without any line, and where its own lie."""
    steps = calendar.steps(calendar.periods)
    span = int(steps[-1]) + 1
    known_closed = gaps or (sparsity.lists_zeros and 10 * sparsity.zeros > span - len(steps))
    chance = (
        0.0
        if known_closed
        else max(_chance_of_no_sale(sparsity, calendar, span), _share_skipped(calendar, steps))
    )
    if span == len(steps) or (gaps != "zero" and chance < _PLAUSIBLY_EMPTY):
        return calendar.periods, np.arange(len(steps))
    way_out = f"Check the first and last date, or state {cure('gaps', 'closed')}."
    limits.check_size(
        "The history", span * len(sparsity.selling), limits.HISTORY_CELLS, "items times periods", way_out
    )
    limits.check_size("The history", span, limits.PERIODS, "periods", way_out)
    listed = np.zeros(span, dtype=bool)
    listed[steps] = True
    opened = np.arange(span) if gaps == "zero" else np.flatnonzero(_plausibly_open(calendar, listed, chance))
    positions = np.searchsorted(opened, steps)
    periods = calendar.at(opened).to_numpy().copy()
    periods[positions] = calendar.periods
    return pd.Index(periods), positions


def spread_out(name: str, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return a history's array [item, period] with its columns at `positions`, and nothing sold between."""
    wider = np.full((len(values), positions[-1] + 1), np.nan if name == "ordered" else 0, dtype=values.dtype)
    wider[:, positions] = values
    return wider


def _chance_of_no_sale(sparsity: Sparsity, calendar: Calendar, span: int) -> float:
    """How likely an open period is to pass without any sale."""
    open_count = max(span * (7 - len(calendar.closed_weekdays)) / 7, len(calendar.periods))
    by_items = float(np.prod(1 - sparsity.selling / open_count))
    # With one item that is merely the share of periods missing, which holidays alone can make a fifth.
    if len(sparsity.selling) == 1 and by_items < 0.2:
        by_items = 0.0
    return max(by_items, float(np.exp(-sparsity.volume / open_count)) if sparsity.whole else 0.0)


def _share_skipped(calendar: Calendar, steps: np.ndarray) -> float:
    """Return the share of periods without a line, if they are too many and too irregular to be closures.

    A wholesaler's few busy days are like that. Long breaks and weekdays without any line do not count.
    """
    gaps = np.diff(steps)
    if len(gaps) < _FEWEST_GAPS or steps[-1] > limits.PERIODS:
        return 0.0
    listed = np.isin(np.arange(steps[-1]), steps)
    counted = listed | np.repeat(gaps <= _BREAK * np.median(gaps), gaps)
    weekdays = np.arange(steps[-1]) % 7 * ((calendar.unit, calendar.step) == ("day", 1))
    totals, opened = np.bincount(weekdays, counted), np.bincount(weekdays, listed)
    regular = (opened >= _REGULAR * totals) & (totals >= _FEWEST_GAPS + 2)
    if regular.any() or (opened[opened > 1] == totals[opened > 1]).all():
        return 0.0
    share = float(1 - opened.sum() / totals[opened > 0].sum())
    return share if share >= _TOO_MANY_CLOSED else 0.0


def _plausibly_open(calendar: Calendar, listed: np.ndarray, chance: float) -> np.ndarray:
    """All periods but weekdays, and runs of periods, that are silent for longer than chance explains."""
    is_open = np.ones(len(listed), dtype=bool)
    for weekday in calendar.closed_weekdays:
        days = calendar.at(np.arange(len(listed))).day_of_week == weekday
        if chance ** int((days & ~listed).sum()) < 5 * _COINCIDENCE:
            is_open &= ~days
    runs = np.cumsum(listed)
    silent = np.bincount(runs, is_open & ~listed)[runs]
    return listed | (is_open & (silent * np.log(chance) > np.log(_COINCIDENCE**2 / len(listed))))
