"""When orders are placed and arrive, counted on the calendar, and which policy places them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dro_newsvendor.business.options import Options
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.options import ForecastOptions
from dro_newsvendor.inventory.carried import CarriedStock, periods_past_cover
from dro_newsvendor.inventory.policy import BaseStock, Goal, Newsvendor, Policy
from dro_newsvendor.panel.adjustments import closed_periods
from dro_newsvendor.panel.period_length import period_days
from dro_newsvendor.panel.periods import FURTHEST
from dro_newsvendor.sales.calendar import DAYS_IN, Calendar, day_numbers
from dro_newsvendor.supply.policy import RandomLeadTime

#: The days in each unit of time. Five working days make a week.
UNIT_DAYS = DAYS_IN | {"working day": 7 / 5}
NEARLY_WHOLE = 0.05  # of a month, so that 30 and 31 days are both one, and 90 days are three
_ENOUGH_TO_SELL = 0.4  # of a period
_YEARS_AHEAD = 150  # Dates much further ahead overflow.


class Duration(NamedTuple):
    """A time. Without a unit it counts the history's open periods."""

    amount: float
    unit: str


class Timing(NamedTuple):
    """The terms that decide when an item is ordered, and by which policy."""

    lead_time: Duration
    cover: Duration
    shelf_life: Duration
    quick_lead_time: Duration  # of a dearer offer, or infinite
    order_days: int  # a bit for each weekday from Monday, or zero for any day
    delivery_days: int
    shut_from: float  # the supplier's shutdown, in days since 1970
    shut_until: float
    delay: int  # how much later than its lead time an order may come
    tier: int
    is_supplied: bool  # whether it comes from a warehouse
    carries_over: bool
    is_level: bool
    backorders: bool
    has_target: bool
    looks_ahead: bool  # whether the demand after the cover bears on the order

    @property
    def is_in_network(self) -> bool:
        """Whether it is a warehouse, or a place that one supplies."""
        return self.tier > 0 or self.is_supplied


class OrderCycle(NamedTuple):
    """One order, from its placing to the next delivery. Periods are positions in the schedule's dates."""

    decided: int  # The policy counts its periods from this one.
    policy: Policy
    next_arrival: int
    shelf_life: float  # the periods in which its units can be sold
    bridge: Policy | None = None  # for a second order, which a quicker supplier delivers sooner

    @property
    def policies(self) -> list[Policy]:
        return [self.policy, self.bridge] if self.bridge else [self.policy]

    @property
    def arrival(self) -> int:
        return self.decided + self.policy.arrival


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedule:
    """Some open periods, on which the orders are laid out. `closed` marks those that the user has closed."""

    calendar: Calendar
    dates: pd.Index
    closed: np.ndarray
    closed_before: np.ndarray  # the same for the periods of the history before these
    steps: np.ndarray  # the dates' positions on the calendar, on which closed weekdays count
    goal: Goal | None = None
    once: bool = False
    states_stock: bool = False

    @classmethod
    def of(cls, calendar: Calendar, options: ForecastOptions, first: int | None = None) -> Schedule:
        """Return the periods from the plan's start, or from the history's period number `first`."""
        count = min(FURTHEST + 100, int(_YEARS_AHEAD * DAYS_IN["year"] / np.fmax(period_days(calendar), 1)))
        dates = calendar.following(count, options.start if first is None else None)
        if first is not None:
            dates = calendar.periods[first:].append(dates)
        return cls(
            calendar=calendar,
            dates=dates,
            closed=closed_periods(options.closed, calendar, dates),
            closed_before=closed_periods(options.closed, calendar, calendar.periods[:first]),
            steps=calendar.steps(dates),
        )

    def under(self, options: Options, states_stock: bool) -> Schedule:
        """Return the same periods, with what a call's options say of the policies."""
        if options.order_days is not None and not self.by_day:
            raise InputError(
                "order_days names weekdays, but the history is not kept by the day. "
                "Give cover instead: the number of periods from one order to the next."
            )
        return replace(
            self, goal=Goal(options.criterion, options.level), once=options.once, states_stock=states_stock
        )

    @property
    def by_day(self) -> bool:
        return (self.calendar.unit, self.calendar.step) == ("day", 1)

    def cycles(self, timing: Timing, *, first_now: bool) -> Iterator[OrderCycle]:
        """Yield the successive orders. Each is decided when it is placed, or the first one right now."""
        for placed, arrival, early, next_arrival in self._deliveries(timing):
            if self.once:
                next_arrival = arrival + max(math.ceil(self._periods(timing.cover, arrival)), 1)
            life = timing.shelf_life.amount
            if life < math.inf:
                # The oldest units sell first, so what outlasts the cover needs only a part of a last period.
                life = self._periods(timing.shelf_life, arrival)
                life = max(math.floor(life + (1 - _ENOUGH_TO_SELL) * (life > next_arrival - arrival)), 1)
            cover = int(min(next_arrival - arrival, life))
            life = life if timing.carries_over or timing.is_level else cover
            now, first_now = 0 if first_now else placed, False
            policy, bridge = self._policy(timing, placed - now, arrival - now, early, cover, life), None
            if timing.quick_lead_time.amount < math.inf:
                sooner = self._next(
                    ~self.closed, placed + math.ceil(self._periods(timing.quick_lead_time, placed))
                )
                if (gap := min(arrival - sooner, cover)) > 0:
                    certain = timing._replace(delay=0, looks_ahead=False)
                    bridge = replace(
                        self._policy(certain, placed - now, sooner - now, 0, gap, life),
                        source="quick supplier",
                    )
            yield OrderCycle(now, policy, next_arrival, life, bridge)

    def _policy(
        self, timing: Timing, placed: int, arrival: int, early: float, cover: int, life: float
    ) -> Policy:
        when: dict[str, Any] = {
            "placed": placed,
            "arrival": arrival,
            "early": early,
            "cover": cover,
            "tier": timing.tier,
        }
        when |= {
            "goal": None if timing.has_target else self.goal,
            "source": "warehouse" if timing.is_supplied else "supplier",
        }
        later = periods_past_cover(cover, life) * timing.looks_ahead
        kept: dict[str, Any] = {"backorders": timing.backorders, "lasts": life > cover, "later": later}
        if timing.delay:
            median = math.ceil(timing.lead_time.amount)
            return RandomLeadTime(
                **when, **kept, lead_time=median, delay=timing.delay, is_level=timing.is_level
            )
        if timing.is_level:
            return BaseStock(**when)
        finds_empty_shelf = not (timing.carries_over or self.states_stock)
        lasts_one_period = life == 1 and (timing.carries_over or not arrival) and not timing.tier
        if (finds_empty_shelf or lasts_one_period) and not timing.backorders:
            return Newsvendor(**when)
        return CarriedStock(**when, **kept)

    def _deliveries(self, timing: Timing) -> Iterator[tuple[int, int, float, int]]:
        """Yield when each order is placed and arrives, how early it is, and when a later delivery comes."""
        waiting: list[tuple[int, int, float]] = []
        for order, following in pairwise(self._orders(timing)):
            if following[0] > order[0]:
                waiting.append(order)
            if following[1] > order[1]:
                yield from ((*one, following[1]) for one in waiting)
                waiting = []

    def _orders(self, timing: Timing) -> Iterator[tuple[int, int, float]]:
        """An order or a delivery that falls on a closed day moves on, and later ones keep their rhythm."""
        usable = ~self.closed
        if timing.shut_from <= timing.shut_until:
            days = day_numbers(self.calendar.first_days(self.dates))
            usable &= (days < timing.shut_from) | (days + period_days(self.calendar) > timing.shut_until + 1)
        order_days, delivery_days = self._on(timing.order_days), self._on(timing.delivery_days) & usable
        # Order days repeat with the calendar's weeks, so a cover beside them counts closed days too.
        in_days = timing.order_days and self.by_day and not timing.cover.unit
        cover, due = Duration(timing.cover.amount, "day") if in_days else timing.cover, 0
        is_for_the_day = not (timing.lead_time.amount or timing.carries_over or self.states_stock)
        while True:
            due = self._next(order_days, due)
            following = due + max(math.ceil(self._periods(cover, due)), 1)
            if is_for_the_day and self.closed[due:following].all():
                yield due, due, 0  # Its line stays in the list, with an order of zero.
                due = following
                continue
            placed = self._next(usable, due)
            # What comes to a warehouse can be sent on in the next period at the earliest.
            on_shelf = placed + max(self._periods(timing.lead_time, placed), min(timing.tier, 1))
            arrival = self._next(delivery_days, math.ceil(on_shelf))
            yield placed, arrival, round(arrival - on_shelf, 9) * (arrival == math.ceil(on_shelf))
            due = following

    def _on(self, weekdays: int) -> np.ndarray:
        """Return which periods fall on the weekdays. A day that is always closed passes its turn on."""
        if not (weekdays and self.by_day):
            return np.ones(len(self.dates), bool)
        closed, stated = self.calendar.closed_weekdays, [day for day in range(7) if weekdays >> day & 1]
        moved = [next(day % 7 for day in range(one, one + 7) if day % 7 not in closed) for one in stated]
        return np.isin(self.dates.day_of_week, moved)

    def _next(self, allowed: np.ndarray, period: int) -> int:
        while period < len(allowed) and not allowed[period]:
            period += 1
        if period >= len(allowed):
            raise InputError(
                f"The orders reach {period:,} periods ahead, and the limit is "
                f"{min(FURTHEST, len(self.dates)):,}. Lower lead_time, cover or periods."
            )
        return period

    def _periods(self, duration: Duration, at: int) -> float:
        """Return the open periods that lie within a duration from `at`, the last perhaps in part."""
        (amount, unit), length = duration, period_days(self.calendar)
        if not unit:
            return amount
        steps, date = amount * UNIT_DAYS[unit] / length, self.dates[at]
        if length >= DAYS_IN["month"]:
            steps = round(steps) if abs(steps - round(steps)) < NEARLY_WHOLE and steps > 0.5 else steps
        elif unit in ("month", "working day") and amount.is_integer() and 0 < amount <= FURTHEST:
            offset = pd.DateOffset(months=int(amount)) if unit == "month" else pd.offsets.BDay(int(amount))
            steps = (date + offset - date).days / length if unit == "month" or length <= 1 else steps
        end = self.steps[at] + round(steps, 9)
        begun = int(np.searchsorted(self.steps, end))
        return begun - at - max(self.steps[begun - 1] + 1 - end, 0) * (begun > at)
