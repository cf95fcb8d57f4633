"""The calendar of a series that is kept by the hour, or by another part of a day."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import Calendar

_DAY = pd.Timedelta(days=1)
_SHORTEST = pd.Timedelta(minutes=5)


@dataclass(frozen=True, eq=False, kw_only=True)
class Clock(Calendar):
    """Periods of one `length`. Those that have had no row in the last two weeks are closed."""

    length: pd.Timedelta

    @classmethod
    def of(cls, dates: Any) -> Clock | None:
        """Return the clock on which the distinct `dates` lie, or None if they are days or irregular times."""
        times = pd.Index(dates)
        if not isinstance(times, pd.DatetimeIndex) or len(times) < 8:
            return None
        times = times.sort_values()
        gaps = times[1:] - times[:-1]
        length = gaps.min()
        if (
            not _SHORTEST <= length <= _DAY / 2
            or _DAY % length
            or (gaps % length).any()
            or (gaps == length).mean() < 0.5
        ):
            return None
        return cls(unit="period", step=1, periods=times, length=length)

    @property
    def per_day(self) -> int:
        return _DAY // self.length

    def steps(self, dates: Any) -> np.ndarray:
        try:
            times = pd.DatetimeIndex(dates)
            times = (times.tz_convert(self.zone) if times.tz and self.zone else times).tz_localize(None)
            return np.asarray((times - self.periods[0]) // self.length, np.int64)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"Cannot read {dates[0]!r} as a time. Give one such as {self.periods[-1]}."
            ) from error

    def at(self, steps: Any) -> pd.Index:
        return (self.periods[0] + pd.Index(steps, dtype=np.int64) * self.length).astype(self.periods.dtype)

    def following(self, n: int, start: Any = None) -> pd.Index:
        past = self.steps(self.periods)
        cycle = self.per_day * (7 if past[-1] >= 7 * self.per_day else 1)
        is_open = np.isin(np.arange(cycle), past[past > past[-1] - 14 * self.per_day] % cycle) | (
            past[-1] < cycle
        )
        named = past[:0] if start is None else self.steps([start])
        later = np.r_[past, named][-1] + 1 + np.arange((n // is_open.sum() + 1) * cycle)
        return self.at(np.r_[named, later[is_open[later % cycle]]][:n])

    def __str__(self) -> str:
        minutes, first, last = self.length / pd.Timedelta(minutes=1), self.periods[0], self.periods[-1]
        return f"{len(self.periods):,} periods of {minutes:g} minutes from {first} to {last}"
