"""Where each period lies in the season, and which earlier periods are like it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from dateutil.easter import easter

from dro_newsvendor.forecasting.smoothing import discounted, lagged, quotient
from dro_newsvendor.panel.clock import Clock
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.sales.calendar import Calendar, day_numbers

_UNITS_IN_CYCLE = {"day": 7, "week": 52, "month": 12, "quarter": 4, "year": 1}
# Quarters, working weeks, weeks, months, four-week periods, hours, half hours, weeks, quarter hours.
_LIKELY_CYCLES = (4, 5, 6, 7, 12, 13, 24, 48, 52, 96)
_MULTIPLES = 4
_STEPS_SEARCHED = 1500
_LONGER_CYCLES = {7: (365, 364), 12: (), 24: (168,), 48: (336,), 96: (672,)}
# Carnival, the weeks around Easter, Ascension and Whitsun, in days from Easter Sunday.
_MOVABLE_DAYS = np.r_[-48:-45, -7:8, 38:41, 49:52]
_ANALOGUE_DEPTH = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Timeline:
    """The open periods of a history and of its near future.

    Arrays on a timeline have a column per *origin*. At origin t the periods before t are known, so
    there is one more origin than there are periods of history.
    """

    steps: np.ndarray  # positions on the regular grid, on which closed periods count
    origins: int
    cycle: int  # steps in a season; 1 for none
    forerunners: tuple[np.ndarray, ...]  # for each kind of likeness, the last like period, or -1

    @classmethod
    def of(cls, calendar: Calendar, future: pd.Index, cycle: int) -> Timeline:
        periods = calendar.periods.append(future)
        steps = calendar.steps(periods)
        if isinstance(calendar, Clock):
            earlier = [steps - 7 * cycle]
        elif calendar.unit == "period":
            earlier = [steps - lag for lag in _LONGER_CYCLES.get(cycle, (52,))]
        elif calendar.step == 1 and calendar.unit in ("day", "week"):
            earlier = _like_dates(periods, 1 if calendar.unit == "day" else 7)
        else:
            earlier = []
        forerunners = tuple(pd.Index(steps).get_indexer(like) for like in earlier)
        return cls(steps=steps, origins=len(calendar.periods) + 1, cycle=cycle, forerunners=forerunners)

    def by_phase(self, values: np.ndarray, decay: float) -> np.ndarray:
        """Return sums of `values` discounted from cycle to cycle, for `at_phase` to read."""
        cycles = self._seats[1].max() + 2
        table = np.zeros((len(values), self.cycle * cycles))
        table[:, self._seats[0] * cycles + self._seats[1] + 1] = values
        return discounted(table.reshape(len(values), self.cycle, cycles), decay)

    def at_phase(self, table: np.ndarray, ahead: int = 0, delay: int = 1) -> np.ndarray:
        """Return at t the entry for the phase of period t + `ahead`, from columns up to t - `delay`."""
        phase = self.steps[ahead : ahead + self.origins] % self.cycle
        latest = lagged(self.steps[: self.origins] + 1, delay) - 1
        seats = phase * table.shape[2] + (latest - phase) // self.cycle + 1
        return table.reshape(len(table), -1).take(seats, axis=1)

    def analogues(self, window: Window) -> list[np.ndarray]:
        """Return for each kind the earlier origins [depth, origin] whose window is like this one, or -1."""
        origin = np.arange(self.origins)
        kinds = []
        for forerunner in self.forerunners:
            chain = [forerunner[origin + window.offset]]
            while len(chain) < _ANALOGUE_DEPTH:
                chain.append(np.where(chain[-1] < 0, -1, forerunner[chain[-1]]))
            like = np.array(chain) - window.offset
            like[(like < 0) | (like > origin - window.end)] = -1
            kinds.append(like[(like >= 0).any(axis=1)])
        return kinds

    @cached_property
    def _seats(self) -> tuple[np.ndarray, np.ndarray]:
        cycles, phases = np.divmod(self.steps[: self.origins], self.cycle)
        return phases, cycles


def _like_dates(dates: pd.DatetimeIndex, days_per_step: int) -> list[np.ndarray]:
    """The steps of the same feast or date last year, of the same weekday then, and of a month earlier."""
    days = day_numbers(dates)
    years = np.arange(dates.year.min() - 1, dates.year.max() + 1)
    easters = np.array([easter(year) for year in years], dtype="datetime64[D]").astype(np.int64)
    this, last = easters[dates.year - years[0]], easters[dates.year - years[0] - 1]
    same_date = day_numbers(dates - pd.DateOffset(years=1))
    ordinary = np.where(np.isin(same_date - last, _MOVABLE_DAYS), days[0] - 7, same_date)
    like = [np.where(np.isin(days - this, _MOVABLE_DAYS), days - this + last, ordinary)]
    if days_per_step == 1:
        like += [days - 364, day_numbers(dates - pd.DateOffset(months=1))]
    return [np.rint((earlier - days[0]) / days_per_step).astype(np.int64) for earlier in like]


def calendar_cycle(calendar: Calendar) -> int | None:
    """Return the periods in a season, or None for period numbers, which do not say."""
    if isinstance(calendar, Clock):
        return calendar.per_day
    if calendar.unit == "period":
        return None
    cycle, rest = divmod(_UNITS_IN_CYCLE[calendar.unit], calendar.step)
    return 1 if rest else cycle


def cycle_evidence(demand: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return [2, likely cycle, step]: summed products of changes whole cycles apart, and their number."""
    recent = steps > steps[-1] - _STEPS_SEARCHED
    grid = np.full((len(demand), np.ptp(steps[recent]) + 1), np.nan)
    grid[:, steps[recent] - steps[recent][0]] = np.sqrt(demand[:, recent].clip(0))
    change = np.nan_to_num(np.diff(grid))
    size = np.sqrt(np.square(change).sum(axis=1, keepdims=True) / max(change.shape[1], 1))
    change = quotient(change, size)
    evidence = np.zeros((2, len(_LIKELY_CYCLES), change.shape[1]))
    for position, cycle in enumerate(_LIKELY_CYCLES):
        for lag in range(cycle, min(_MULTIPLES * cycle + 1, change.shape[1] - 3), cycle):
            evidence[0, position, lag:] += np.einsum("it,it->t", change[:, lag:], change[:, :-lag])
            evidence[1, position, lag:] += np.count_nonzero(size)
    return evidence


def likeliest_cycle(evidence: np.ndarray) -> int:
    """Return the shortest cycle that explains nearly as much as the best, or 1 if none explains anything."""
    products, counts = evidence.sum(axis=-1)
    # Items share their shocks, so it is the periods that count as independent evidence.
    certainty = quotient(products**2, products**2 + 9 * np.square(evidence[0]).sum(axis=-1))
    score = quotient(products, counts) * certainty
    return _LIKELY_CYCLES[int(np.argmax(score >= 0.75 * score.max()))] if score.max() > 0.005 else 1
