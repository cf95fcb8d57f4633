"""When orders are placed and arrive, counted on the calendar, and which policy places them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.carried import Backorders, LostSales, OneTimeBuy, periods_past_cover
from dro_newsvendor.inventory.policy import Newsvendor, OrderUpTo, Policy
from dro_newsvendor.inventory.terms import TIME_UNITS, Terms
from dro_newsvendor.panel.clock import Clock
from dro_newsvendor.panel.periods import FURTHEST
from dro_newsvendor.planning.options import Options
from dro_newsvendor.sales.calendar import Calendar

_DAYS_IN = {"day": 1, "week": 7, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
_NEARLY_WHOLE_MONTHS = 0.05  # So 30 and 31 days are both a month, and 90 days are three.
_YEARS_AHEAD = 150  # Dates much further ahead overflow.


class Routine(NamedTuple):
    """The terms that decide an item's policy and its timing, in the units in which they were given."""

    lead_time: float
    lead_time_unit: float
    cover: float
    cover_unit: float
    shelf_life: float
    shelf_life_unit: float
    order_days: float
    carries_over: float
    backorders: float
    has_target: float


def routines(terms: Terms) -> dict[Routine, np.ndarray]:
    """Return the rows of the items that follow each routine."""
    table = np.array([getattr(terms, name) for name in Routine._fields], float).T
    if (table == table[0]).all():
        return {Routine(*table[0].tolist()): np.arange(len(table))}
    distinct, numbers = np.unique(table, axis=0, return_inverse=True)
    return {Routine(*row): np.flatnonzero(numbers == number) for number, row in enumerate(distinct.tolist())}


class Turn(NamedTuple):
    """One order of a routine. Periods are positions in the schedule's dates."""

    placed: int
    arrival: int
    next_arrival: int
    next_placed: int
    shelf_life: float  # the periods in which its units can be sold


@dataclass(frozen=True, eq=False)
class Schedule:
    """Some open periods, on which the routines' orders are laid out."""

    calendar: Calendar
    dates: pd.Index
    options: Options = field(repr=False)

    @classmethod
    def of(cls, calendar: Calendar, options: Options, first: int | None = None) -> Schedule:
        """Return the periods from the plan's start, or from the history's period number `first`."""
        days = _DAYS_IN.get(calendar.unit, 0) * calendar.step
        count = min(FURTHEST + 100, int(_YEARS_AHEAD * _DAYS_IN["year"] / max(days, 1)))
        dates = calendar.following(count, options.start if first is None else None)
        if first is not None:
            dates = calendar.periods[first:].append(dates)
        # A schedule travels to Dask's workers, and needs none of the tables in the options.
        rules = {name: getattr(options, name) for name in ("criterion", "level", "once", "periods")}
        return cls(calendar, dates, Options(costs={}, **rules))

    @property
    def by_day(self) -> bool:
        return (self.calendar.unit, self.calendar.step) == ("day", 1)

    def turns(self, routine: Routine) -> Iterator[Turn]:
        """Yield the routine's successive orders."""
        placed = self._order_day(routine, 0)
        while True:
            arrival, next_placed = self._arrival(routine, placed), self._next_order(routine, placed)
            later = next_placed
            while (next_arrival := self._arrival(routine, later)) == arrival:
                later = self._next_order(routine, later)
            if self.options.once:
                next_arrival = arrival + max(self._periods(routine.cover, routine.cover_unit, arrival), 1)
            life = routine.shelf_life
            if life < math.inf:
                life = max(self._periods(life, routine.shelf_life_unit, arrival, whole=True), 1)
            yield Turn(placed, arrival, next_arrival, next_placed, life)
            placed = next_placed

    def policy(self, routine: Routine, turn: Turn, now: int = 0, *, listed: bool = False) -> Policy:
        """Return the policy that decides on an order in the period `now`.

        With `listed`, the order is one of several successive ones in a plan.
        """
        cover = int(min(turn.next_arrival - turn.arrival, turn.shelf_life))
        goal = None if routine.has_target else self.options.goal
        placed, arrival = turn.placed - now, turn.arrival - now
        if self.options.once:
            return OneTimeBuy(placed=placed, arrival=arrival, cover=cover, goal=goal)
        if not routine.carries_over and not listed:
            return OrderUpTo(placed=placed, arrival=arrival, cover=cover, goal=goal)
        if not routine.carries_over or (turn.shelf_life == 1 and not routine.backorders):
            return Newsvendor(
                placed=placed * bool(routine.order_days), arrival=arrival, cover=cover, goal=goal
            )
        kind, later = (
            Backorders if routine.backorders else LostSales,
            periods_past_cover(cover, turn.shelf_life),
        )
        return kind(placed=placed, arrival=arrival, cover=cover, goal=goal, later=later)

    def _arrival(self, routine: Routine, placed: int) -> int:
        return self._within(placed + self._periods(routine.lead_time, routine.lead_time_unit, placed))

    def _next_order(self, routine: Routine, placed: int) -> int:
        return self._order_day(
            routine, placed + max(self._periods(routine.cover, routine.cover_unit, placed), 1)
        )

    def _order_day(self, routine: Routine, earliest: int) -> int:
        """Return the first period from `earliest` in which to order. A closed day passes its turn on."""
        if not (routine.order_days and self.by_day):
            return self._within(earliest)
        mask, closed = int(routine.order_days), self.calendar.closed_weekdays
        weekdays = {
            next(day % 7 for day in range(stated, stated + 7) if day % 7 not in closed)
            for stated in range(7)
            if mask >> stated & 1
        }
        while self.dates[self._within(earliest)].day_of_week not in weekdays:
            earliest += 1
        return earliest

    def _periods(self, amount: float, unit: float, at: int, *, whole: bool = False) -> int:
        """Return the open periods that begin within a duration from `at`, or with `whole` that end in it."""
        rounded = math.floor if whole else math.ceil
        if not unit:
            return rounded(amount)
        name, calendar = TIME_UNITS[int(unit)], self.calendar
        if isinstance(calendar, Clock):
            length = 1 / calendar.per_day
        elif calendar.unit == "period":
            raise InputError(
                f"A time is given in {name}s, but the history has numbered periods of unknown length. "
                "Give lead_time, cover and shelf_life as numbers of periods, or date the history."
            )
        else:
            length = _DAYS_IN[calendar.unit] * calendar.step
        steps = amount * _DAYS_IN[name] / length
        if length >= _DAYS_IN["month"]:
            steps = (
                round(steps) if abs(steps - round(steps)) < _NEARLY_WHOLE_MONTHS and steps > 0.5 else steps
            )
        elif name == "month" and amount.is_integer():
            steps = (self.dates[at] + pd.DateOffset(months=int(amount)) - self.dates[at]).days / length
        return int(np.searchsorted(self._steps, self._steps[at] + rounded(round(steps, 9))) - at)

    def _within(self, period: int) -> int:
        if period >= len(self.dates):
            raise InputError(
                f"The orders reach {period:,} periods ahead, and the limit is "
                f"{min(FURTHEST, len(self.dates)):,}. Lower lead_time, cover or periods."
            )
        return period

    @cached_property
    def _steps(self) -> np.ndarray:
        return self.calendar.steps(self.dates)
