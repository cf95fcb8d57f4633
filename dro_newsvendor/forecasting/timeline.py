"""Where each period lies in its seasons, and which periods of earlier years are like it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.like_days import YEARS_BACK, like_days
from dro_newsvendor.forecasting.smoothing import discounted
from dro_newsvendor.panel.clock import Clock
from dro_newsvendor.sales.calendar import Calendar, day_numbers

_WEEKS_IN_YEAR, _DAYS_IN_YEAR = 52, 365
_UNITS_IN_YEAR = {"day": _DAYS_IN_YEAR, "week": _WEEKS_IN_YEAR, "month": 12, "quarter": 4, "year": 1}
_PARTS_OF_A_DAY = (24, 48, 96)


@dataclass(frozen=True, eq=False)
class Season:
    """A short cycle, such as the week. Each period has a phase in it, such as its weekday."""

    phases: np.ndarray  # of the history's periods and of the coming ones
    origins: int

    @cached_property
    def length(self) -> int:
        """The open periods in one cycle."""
        repeated = pd.Index(self.phases).duplicated()
        return int(repeated.argmax()) if repeated.any() else len(repeated)

    def discounted(self, values: np.ndarray, decay: float) -> np.ndarray:
        """Return at t the sum of `values` over the periods of t's phase up to t, discounted by cycle."""
        cycles = self._cycles.max() + 1
        table = np.zeros((len(values), (self.phases.max() + 1) * cycles))
        places = self.phases[: self.origins] * cycles + self._cycles
        table[:, places] = values
        sums = discounted(table.reshape(len(values), -1, cycles), decay)
        return sums.reshape(len(values), -1).take(places, axis=1)

    def latest(self, ahead: int = 0) -> np.ndarray:
        """Return by origin the last known period in the phase of the one `ahead`, or -1 at first."""
        return self._latest[self.phases[ahead : ahead + self.origins], np.arange(self.origins)]

    @cached_property
    def _cycles(self) -> np.ndarray:
        phases = pd.Series(self.phases[: self.origins])
        return phases.groupby(phases).cumcount().to_numpy()

    @cached_property
    def _latest(self) -> np.ndarray:
        latest = np.full((self.phases.max() + 1, self.origins), -1, np.int32)
        periods = np.arange(self.origins - 1)
        latest[self.phases[periods], periods + 1] = periods
        latest = np.maximum.accumulate(latest, axis=1)
        latest[:, : self.length] = -1
        return latest


@dataclass(frozen=True, eq=False, kw_only=True)
class Timeline:
    """The open periods of a history and of its future.

    Most arrays on a timeline have a column per *origin*. At origin t the periods before t are known, so
    there is one more origin than there are periods of history.
    """

    steps: np.ndarray  # positions on the regular grid, on which closed periods count
    origins: int
    cycle: int  # steps in the main season, or 1 if there is none
    seasons: tuple[Season, ...]
    year: int  # steps in a year of days or weeks, or 0 for other periods
    per_year: float  # about how many steps a year has; numbered periods are a guess
    #: For each way in which a date can recur, the like periods [years back, period] of the history, or -1.
    #: The first is the likeliest. Each other one is given only where it differs, and has two years to show.
    recurrences: tuple[np.ndarray, ...]
    holiday: np.ndarray  # by period, whether it is a public holiday
    customary: np.ndarray  # by period, whether it is one in which sales often peak, as before Christmas
    periods: pd.Index

    @classmethod
    def of(cls, calendar: Calendar, future: pd.Index, cycle: int, holidays: dict[int, str]) -> Timeline:
        """Lay out the calendar's periods and the `future` ones. `holidays` has names by day number."""
        periods, origins = calendar.periods.append(future), len(calendar.periods) + 1
        steps, (holiday, customary) = calendar.steps(periods), np.zeros((2, len(periods)), bool)
        lengths = [] if cycle in (1, _WEEKS_IN_YEAR) else [cycle]
        year, earlier = 0, []
        if isinstance(calendar, Clock) or (calendar.unit == "period" and cycle in _PARTS_OF_A_DAY):
            lengths.append(7 * cycle)
        elif calendar.unit == "period":
            # Numbered periods with no season of their own may well be weeks.
            year = {1: _WEEKS_IN_YEAR, _WEEKS_IN_YEAR: _WEEKS_IN_YEAR, 7: _DAYS_IN_YEAR}.get(cycle, 0)
            earlier = [steps - year * np.arange(1, YEARS_BACK + 1)[:, None]] if year else []
        elif calendar.step == 1 and calendar.unit in ("day", "week"):
            span = 1 if calendar.unit == "day" else 7
            year, days = _DAYS_IN_YEAR // span, day_numbers(calendar.first_days(periods))
            likeliest, others, customary = like_days(days, span, holidays)
            earlier = [np.rint((like - days[0]) / span).astype(int) for like in (likeliest, *others)]
            holiday = np.isin(days, list(holidays)) & (span == 1)
        elif calendar.unit in ("month", "quarter"):
            customary = pd.DatetimeIndex(periods).month >= (11 if calendar.unit == "month" else 10)
        places = pd.Index(steps[: origins - 1])
        found = [places.get_indexer(pd.Index(like.ravel())).reshape(like.shape) for like in earlier]
        for like in found[1:]:
            like[:, (like == found[0]).all(axis=0) | ((like >= 0).sum(axis=0) < 2)] = -1
        return cls(
            steps=steps,
            origins=origins,
            cycle=cycle,
            seasons=tuple(Season(steps % length, origins) for length in lengths),
            year=year,
            per_year=year or _steps_in_a_year(calendar, cycle),
            recurrences=tuple(found),
            holiday=holiday,
            customary=customary,
            periods=periods,
        )

    @property
    def weekly(self) -> bool:
        return self.year == _WEEKS_IN_YEAR

    @cached_property
    def times(self) -> np.ndarray:
        """The `steps` on a scale on which the same date of the next year comes exactly a `year` later."""
        if not self.year or not isinstance(self.periods, pd.DatetimeIndex):
            return self.steps
        days = self.periods.to_numpy().astype("datetime64[D]")
        months = days.astype("datetime64[M]")
        return (months.astype(int) + (days - months).astype(int) / 31) * self.year / 12

    @property
    def has_yearly_cycle(self) -> bool:
        """Whether the main season is the year itself, as for months and quarters."""
        return self.per_year == self.cycle and self.cycle in (4, 12, 13, 26)

    @cached_property
    def year_before(self) -> np.ndarray:
        """By period, the first open one that is at most a year earlier, or -1 in the first year."""
        nearest = np.searchsorted(self.steps, self.steps - self.year)
        return np.where((self.steps >= self.year) & (nearest < np.arange(len(nearest))), nearest, -1)

    @cached_property
    def years_before(self) -> np.ndarray:
        """The history's periods [years back, period] that are whole years earlier, or -1."""
        return _chain(self.year_before, self.origins)


def _steps_in_a_year(calendar: Calendar, cycle: int) -> float:
    if calendar.unit != "period":
        return _UNITS_IN_YEAR[calendar.unit] / calendar.step
    if isinstance(calendar, Clock) or cycle in _PARTS_OF_A_DAY:
        return _DAYS_IN_YEAR * cycle
    return cycle * _WEEKS_IN_YEAR if cycle in (5, 6) else cycle  # Five or six periods are working days.


def _chain(previous: np.ndarray, origins: int) -> np.ndarray:
    """Follow each period's link to the year before, and keep the periods that lie in the history."""
    chain = [previous]
    while len(chain) < YEARS_BACK:
        chain.append(np.where(chain[-1] < 0, -1, previous[chain[-1]]))
    like = np.array(chain)
    like[like >= origins - 1] = -1
    return like[: np.flatnonzero((like >= 0).any(axis=1)).max(initial=-1) + 1]
