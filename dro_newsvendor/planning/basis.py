"""What a plan, a comparison and a backtest of one history share: the terms, the timing and the forecast."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
from itertools import islice, takewhile

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.fitting import FittedForecast
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.forecasting.promises import choose_for_promises, lookback_of
from dro_newsvendor.forecasting.sets import SetFitter
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.periods import Window, coming_periods, count_of
from dro_newsvendor.planning.catalogue import Catalogue
from dro_newsvendor.planning.demand import SetChoice, windows_of
from dro_newsvendor.planning.options import Options
from dro_newsvendor.planning.schedule import Routine, Schedule, Turn, routines

_MOST_TEST_PERIODS = 100

#: Each routine's successive orders, with the policy that decides on each.
Timetable = dict[Routine, list[tuple[Turn, Policy]]]


class HistoryTooShort(InputError):
    """The history leaves no periods to learn from before a backtest."""


class Basis:
    """Fits the forecast once. With `tested`, it also serves the last `test_periods` of the history.

    Attributes
    ----------
    dates
        The open periods from the plan's start.
    coming, past
        The orders of the plan, and those of the backtest that are used up within the history.
    first_tested
        The number of the backtest's first period in the history.
    """

    def __init__(
        self, panel: DemandPanel, options: Options, *, tested: bool = False, test_periods: int | None = None
    ) -> None:
        self.options, self.catalogue = options, Catalogue.of(panel, options)
        self.panel = panel = self.catalogue.with_new_items(panel)
        self.schedule = Schedule.of(panel.calendar, options)
        self.dates = self.schedule.dates
        _check_against_calendar(options, self.schedule)
        found = panel.chunks.map(partial(_routines, catalogue=self.catalogue, options=options)).gather()
        self.coming: Timetable = {
            routine: [
                (turn, self.schedule.policy(routine, turn, listed=options.periods > 1))
                for turn in islice(self.schedule.turns(routine), options.periods)
            ]
            for routine in sorted(set().union(*found))
        }
        self.first_tested = periods = len(panel.calendar.periods)
        self.past: Timetable = {}
        if tested:
            reach = max(turns[0][0].next_arrival for turns in self.coming.values())
            self.first_tested -= _periods_to_test(periods, test_periods, reach)
            self.past = self._past_orders(periods - self.first_tested)
        every = policies_in(self.coming) | policies_in(self.past)
        _, gap = coming_periods(panel.calendar, options.start, 1)
        promised = [lookback_of(self.first_tested, Window(gap, one.end)) for one in every if one.goal is None]
        horizon = max(policy.horizon for policy in every)
        self.forecast = FittedForecast(
            panel, options, horizon, self.first_tested, lookback=max(promised, default=0)
        )

    def predict(self, policies: set[Policy], gap: int) -> Chunks[ChunkForecast]:
        """Return each chunk's forecasts for these policies, which start `gap` periods after the origin."""
        return self.forecast.predict(windows_of(policies, gap))

    def choice(
        self, model: str, policies: set[Policy], gap: int, catalogue: Catalogue | None = None
    ) -> SetChoice:
        """Return how the sets of a `model=` are fitted, for the planner's terms or those of `catalogue`."""
        fitter = SetFitter.named(
            model, on_history=self.options.on_history, confidence=self.options.confidence
        )
        targets = partial(_targets, catalogue=catalogue or self.catalogue)
        self.predict(policies, gap)  # Past promises are checked on a part of these forecasts.
        choose = cache(partial(choose_for_promises, self.forecast, targets=targets))
        promises = {
            policy: choose(
                Window(gap + policy.counts_from, policy.end - policy.counts_from), cover=policy.cover
            )
            for policy in policies
            if policy.goal is None and fitter.model is None
        }
        return SetChoice(fitter, promises)

    def _past_orders(self, tested: int) -> Timetable:
        schedule = Schedule.of(self.panel.calendar, self.options, self.first_tested)

        def orders(routine: Routine) -> Iterator[tuple[Turn, Policy]]:
            for turn in takewhile(lambda turn: turn.next_arrival <= tested, schedule.turns(routine)):
                yield turn, schedule.policy(routine, turn, turn.placed)

        return {routine: list(orders(routine)) for routine in self.coming}


def policies_in(timetable: Timetable) -> set[Policy]:
    return {policy for turns in timetable.values() for _, policy in turns}


def _routines(chunk: Chunk, catalogue: Catalogue, options: Options) -> set[Routine]:
    terms = catalogue.terms(chunk)
    if options.criterion != "cost" and (terms.fixed_cost > 0).any():
        raise InputError(
            f"A fixed cost is weighed against expected costs, so it cannot be used with the criterion "
            f"{options.criterion!r}. Leave out one of them."
        )
    return set(routines(terms))


def _targets(chunk: Chunk, catalogue: Catalogue) -> np.ndarray:
    terms = catalogue.terms(chunk)
    return np.where(catalogue.is_borrowed(chunk), np.nan, [terms.fill_rate, terms.service_level])


def _check_against_calendar(options: Options, schedule: Schedule) -> None:
    if options.order_days is not None and not schedule.by_day:
        raise InputError(
            "order_days names weekdays, but the history is not kept by the day. "
            "Give cover instead: the number of periods from one order to the next."
        )


def _periods_to_test(periods: int, test_periods: int | None, reach: int) -> int:
    default = max(min(periods // 3, _MOST_TEST_PERIODS), reach)
    tested = default if test_periods is None else count_of("test_periods", test_periods, reach)
    if tested >= periods:
        cure = f"Give at most {periods - 1}." if periods > reach else "Give a longer history."
        raise HistoryTooShort(
            f"A test of {tested} periods leaves none of the history's {periods} to learn from. {cure}"
        )
    return tested
