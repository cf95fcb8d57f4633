"""The rhythm of a history: its unit, its open periods, and the periods that come next."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
#: The days in each unit of time. Months, quarters and years have their average lengths.
DAYS_IN = {"hour": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
_IN_DAYS = ("day", "week")  # the calendar counts these in days, and the longer units in months
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_RECENT_WEEKS = 6  # opening days change, and the latest weeks say most about the next one
_MONTH_END = 31
_LAST_WEEK = 24  # a month that is dated after this day is dated by its end
_FRIDAY = 4
_FEWEST_UNEVEN = 6  # fewer gaps can be nearly equal by chance
_SHORTEST_UNEVEN = {"day": 5, "week": 21}  # in days, for dates on any weekday and on one weekday
_REACH = 1200  # how many months or periods an uneven calendar is continued
_DATE_TYPE = pd.to_datetime(["2026-03-02"]).dtype


@dataclass(frozen=True, eq=False, kw_only=True)
class Calendar:
    """The periods of a history. Build one with :meth:`Calendar.infer`.

    Examples
    --------
    >>> calendar = Calendar.infer(pd.bdate_range("2026-03-02", "2026-03-20"))
    >>> print(calendar)
    15 days from 2026-03-02 to 2026-03-20, closed on Saturdays and Sundays
    >>> list(calendar.following(2).strftime("%a %d"))
    ['Mon 23', 'Tue 24']
    >>> calendar.steps(["2026-03-06", "2026-03-09"])
    array([4, 7])
    """

    unit: str  # "day", "week", "month", "quarter", "year" or "period"
    step: int  # units from one period to the next: 2 for fortnights
    periods: pd.Index  # the open periods, ascending
    closed_weekdays: tuple[int, ...] = ()  # Monday is 0; only for single days
    uneven: np.ndarray | None = None  # if `step` is only about right, the days on which periods begin
    dated_by: str = ""  # whether a period's date is its "start" or its "end", if that is known
    zone: str = ""  # the time zone of the sales, if they had one

    @classmethod
    def infer(cls, dates: Any) -> Calendar:
        """Return the calendar whose open periods are the distinct `dates` (or period numbers)."""
        periods = as_periods(pd.Index(dates).unique()).unique().sort_values()
        if periods.empty:
            raise InputError("The history has no dates. Give at least one period of sales.")
        if not isinstance(periods, pd.DatetimeIndex):
            return cls(unit="period", step=_usual_step(np.diff(periods), at_least=3), periods=periods)
        unit, step = _rhythm(periods)
        if unit in _IN_DAYS and step == 1 and (uneven := _uneven_days(periods, unit)) is not None:
            return cls(unit="day", step=round(np.diff(uneven).mean()), periods=periods, uneven=uneven)
        closed = _closed_weekdays(day_numbers(periods)) if (unit, step) == ("day", 1) else ()
        ends = unit in _MONTHS_IN and periods.day.min() > _LAST_WEEK
        return cls(unit=unit, step=step, periods=periods, closed_weekdays=closed, dated_by="end" * int(ends))

    def steps(self, dates: Any) -> np.ndarray:
        """Return the positions of `dates` on the regular grid: 0 is the first period, closed ones count."""
        counts = self._count(self._conform(dates)) - self._count(self.periods[:1])[0]
        return -(-counts // self._stride) if self.dated_by == "end" else counts // self._stride

    def first_days(self, periods: Any) -> pd.Index:
        """Return the day on which each period begins. A date that is not a period's own stays as it is."""
        periods = pd.Index(periods)
        if self.dated_by != "end" or self.unit == "period":
            return periods
        before = self.at(self.steps(periods) - 1)
        firsts = before + (pd.offsets.MonthBegin() if self.unit in _MONTHS_IN else pd.Timedelta(days=1))
        return firsts.where(periods == self.at(self.steps(periods)), periods)

    def require_placed(self, dates: Any) -> None:
        """Refuse coming dates whose week depends on whether weeks are dated by their start or their end."""
        if self.unit != "week" or self.dated_by or self.periods[-1].day_of_week < _FRIDAY or not len(dates):
            return
        days, last = self._conform(dates), self.periods[-1]
        if len(unplaced := days[(days > last) & (days.day_of_week != last.day_of_week)]):
            raise InputError(
                f"The weeks of the sales are dated on {WEEKDAYS[last.day_of_week]}s, which may be their "
                f"first day or their last, and that decides the week of {period_label(unplaced[0])}. Read "
                'the sales with dated_by="end" (--dated-by end) or dated_by="start" (--dated-by start).'
            )

    def at(self, steps: Any) -> pd.Index:
        """Return the periods at the given grid positions, the inverse of :meth:`steps`."""
        counts = self._count(self.periods[:1])[0] + np.asarray(steps, dtype=np.int64) * self._stride
        if self.unit == "period":
            return pd.Index(counts)
        counts = counts if self.uneven is None else self.uneven.take(counts, mode="clip")
        days = counts.astype("datetime64[D]") if self.unit in _IN_DAYS else self._days_of(counts)
        return pd.DatetimeIndex(days.astype(self.periods.dtype))

    def following(self, n: int, start: Any = None) -> pd.Index:
        """Return the next `n` open periods, or `n` periods from `start`, which is taken to be open."""
        named = self.periods[:0] if start is None else self._conform([start])
        last = self.steps(self.periods[-1:] if start is None else named)[0]
        later = self.at(last + 1 + np.arange(n * (7 if self.closed_weekdays else 1)))
        if self.closed_weekdays:
            later = later[~later.day_of_week.isin(self.closed_weekdays)]
        return (later if start is None else named.append(later))[:n]

    def __str__(self) -> str:
        count = len(self.periods)
        noun = self.unit if self.step == 1 or self.unit == "period" else f"{self.step}-{self.unit} period"
        first, last = period_label(self.periods[0]), period_label(self.periods[-1])
        text = f"{count:,} {noun}{'s' * (count != 1)} from {first} to {last}"
        if not self.closed_weekdays:
            return text
        *others, final = (f"{WEEKDAYS[day]}s" for day in self.closed_weekdays)
        return f"{text}, closed on {', '.join(others)}{' and ' * bool(others)}{final}"

    @property
    def _stride(self) -> int:
        return (
            self.step * int({**DAYS_IN, **_MONTHS_IN, "period": 1}[self.unit]) if self.uneven is None else 1
        )

    def _count(self, periods: pd.Index) -> np.ndarray:
        """Days or months since 1970, positions among uneven periods, or the period numbers themselves."""
        if self.unit == "period":
            return periods.to_numpy(np.int64)
        if self.uneven is not None:
            return np.searchsorted(
                self.uneven, day_numbers(periods) - (self.dated_by == "end"), side="right"
            ) - (self.dated_by != "end")
        return day_numbers(periods) if self.unit in _IN_DAYS else _month_numbers(periods)

    def _days_of(self, months: np.ndarray) -> np.ndarray:
        """The day that names each month, in the style of the history."""
        ends = self.periods.is_month_end.mean() > 0.5
        day = _MONTH_END if ends else int(np.median(self.periods.day))
        return _day_in_month(months, day).astype("datetime64[D]")

    def _conform(self, dates: Any) -> pd.Index:
        periods = as_periods(dates if isinstance(dates, pd.DatetimeIndex) else pd.Index(dates))
        if len(periods) and isinstance(periods, pd.DatetimeIndex) == (self.unit == "period"):
            kind = "period numbers" if self.unit == "period" else "dates"
            raise InputError(
                f"The history has {kind}, so {period_label(periods[0])} is not one of its periods. "
                f"Give one such as {period_label(self.periods[-1])}."
            )
        return periods if periods.dtype == self.periods.dtype else periods.astype(self.periods.dtype)


def period_label(period: Any) -> str:
    """Return a date as YYYY-MM-DD, with its time if it has one, or a period number as it is."""
    return (
        f"{period:%Y-%m-%d %H:%M}".removesuffix(" 00:00") if isinstance(period, pd.Timestamp) else str(period)
    )


def to_periods(numbers: np.ndarray, *, dated: bool) -> pd.Index:
    """Return days since 1970 as dates, in the resolution that pandas gives parsed text, or period numbers."""
    numbers = numbers.astype(np.int64)
    return pd.Index(numbers.astype("datetime64[D]").astype(_DATE_TYPE) if dated else numbers)


def day_numbers(dates: pd.Index) -> np.ndarray:
    """Return days since 1970."""
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)


def weekday_of(days: np.ndarray) -> np.ndarray:
    """Return the weekday (Monday is 0) of days since 1970, which began on a Thursday."""
    return (days + 3) % 7


def _month_numbers(dates: pd.Index) -> np.ndarray:
    return dates.to_numpy().astype("datetime64[M]").astype(np.int64)


def as_periods(values: pd.Index) -> pd.Index:
    """Midnight of the local day, or whole numbers."""
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    if isinstance(values, pd.DatetimeIndex) and not values.hasnans:
        local = (values if values.tz is None else values.tz_localize(None)).to_numpy()
        return pd.DatetimeIndex(local.astype("datetime64[D]").astype(local.dtype))
    try:
        if values.hasnans:
            raise ValueError("a value is missing")
        if values.dtype.kind in "iuf" or all(str(value).isdecimal() for value in values):
            numbers = values.astype(np.int64)
            if values.dtype.kind == "f" and (numbers != values).any():
                raise ValueError("a period number is not whole")
            return numbers
        return pd.to_datetime(values, format="ISO8601").tz_localize(None).normalize()
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"Cannot read {', '.join(map(str, values[:3]))} as periods. "
            "Give dates such as 2026-03-16, or whole period numbers."
        ) from error


def _usual_step(gaps: np.ndarray, *, at_least: int) -> int:
    """The gap that divides all others, if it is the usual one and is seen often enough to be no accident."""
    step = int(np.gcd.reduce(gaps)) if len(gaps) else 1
    return step if np.count_nonzero(gaps == step) >= max(at_least, len(gaps) / 2) else 1


def _rhythm(dates: pd.DatetimeIndex) -> tuple[str, int]:
    gaps, month_gaps = np.diff(day_numbers(dates)), np.diff(_month_numbers(dates))
    if not len(gaps):
        return "day", 1
    same_day = ((dates.day == dates.day.max()) | dates.is_month_end).all()
    # The last working day of each month wanders, but never by more than a few days.
    wandering = len(gaps) >= 3 and len(set(gaps)) > 1 and np.ptp(dates.day) <= 6
    if month_gaps.all() and (same_day or wandering):
        months = _usual_step(month_gaps, at_least=1)
        unit = "year" if months % 12 == 0 else "quarter" if months % 3 == 0 else "month"
        return unit, months // _MONTHS_IN[unit]
    if not (gaps % 7).any():
        return "week", _usual_step(gaps // 7, at_least=2)
    return "day", _usual_step(gaps, at_least=5)


def _day_in_month(months: np.ndarray, day: Any) -> np.ndarray:
    """Return that day of each month, or the last day of a shorter month, in days since 1970."""
    first, following = (m.astype("datetime64[M]").astype("datetime64[D]") for m in (months, months + 1))
    return np.minimum(first.astype(np.int64) + day, following.astype(np.int64)) - 1


def _uneven_days(dates: pd.DatetimeIndex, unit: str) -> np.ndarray | None:
    """Continue periods of nearly equal length both ways: half-months, thirds of months or 4-4-5 weeks."""
    days, months = day_numbers(dates), _month_numbers(dates)
    gaps = np.diff(days)
    if len(gaps) < _FEWEST_UNEVEN or (usual := np.median(gaps)) < _SHORTEST_UNEVEN[unit]:
        return None
    marks, counts = np.unique(np.where(dates.is_month_end, _MONTH_END, dates.day), return_counts=True)
    marks = marks[counts > 0.7 * (np.ptp(months) + 1) - 1]
    grid = np.unique(_day_in_month(np.arange(months[0] - _REACH, months[-1] + _REACH)[:, None], marks))
    if np.ptp(months) >= 2 and counts.max() > 2 and np.isin(days, grid).all():
        return grid
    if np.mean(np.abs(gaps - usual) <= usual / 4) < 0.9:
        return None
    cycle = np.resize(gaps[-3:] if unit == "week" else int(usual), _REACH).cumsum()
    return np.r_[days[0] - cycle[::-1], days, days[-1] + cycle]


def _closed_weekdays(days: np.ndarray) -> tuple[int, ...]:
    span = np.arange(days[0], days[-1] + 1)
    is_open, weekdays = np.isin(span, days), weekday_of(span)
    closed = []
    for weekday in range(7):
        opened = is_open[weekdays == weekday]
        # One missing Sunday is a pattern; one missing Thursday is more likely a holiday.
        if len(opened) < (1 if weekday >= 5 else 2):
            continue
        recent = opened[-_RECENT_WEEKS:]
        long_break = is_open[-7 * _RECENT_WEEKS :].sum() < 7 and opened.mean() > 0.5
        if (not recent.any() and not long_break) or (opened.mean() <= 0.25 and not recent.all()):
            closed.append(weekday)
    # A weekday can be regularly closed only where another is regularly open.
    regular = any(is_open[weekdays == day].mean() >= 0.5 for day in set(weekdays) - set(closed))
    return tuple(closed) if regular else ()
