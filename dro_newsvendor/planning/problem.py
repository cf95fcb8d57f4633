"""A history under one set of terms: its items, its schedule, its runs, and the forecast that they share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, takewhile
from typing import Any

import numpy as np

from dro_newsvendor.business.assumptions import survey
from dro_newsvendor.business.catalogue import Catalogue
from dro_newsvendor.business.options import Options
from dro_newsvendor.business.schedule import OrderCycle, Schedule, Timing
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.fitting import FittedForecast
from dro_newsvendor.forecasting.options import ForecastOptions
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.forecasting.sets import SetFitter
from dro_newsvendor.panel.chunks import Chunks, LocalChunks
from dro_newsvendor.panel.panel import DemandPanel
from dro_newsvendor.panel.periods import Window, coming_periods, count_of
from dro_newsvendor.planning.promises import Promises, lookback
from dro_newsvendor.planning.run import Run

_MOST_TEST_PERIODS = 100


class HistoryTooShort(InputError):
    """The history leaves no periods to learn from before a backtest."""


@dataclass(eq=False)
class Fit:
    """The forecast of a panel, which is fitted when it is first needed and then only ever extended."""

    panel: DemandPanel
    options: ForecastOptions
    fitted: FittedForecast | None = None

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.of(self.panel.calendar, self.options)

    @cached_property
    def gap(self) -> int:
        """The forecast's periods before the plan's start."""
        return coming_periods(self.panel.calendar, self.options.start, 1)[1]

    def reaching(self, horizon: int, origin: int, lookback: int) -> FittedForecast:
        if self.fitted is None:
            self.fitted = FittedForecast(self.panel, self.options, horizon, origin, lookback=lookback)
        self.fitted = self.fitted.extended(horizon, origin, lookback)
        return self.fitted


class Problem:
    """Checks the terms, and lays out the orders of a plan and of a backtest."""

    def __init__(self, history: DemandPanel, fit: Fit, catalogue: Catalogue, options: Options) -> None:
        self.fit, self.catalogue, self.options = fit, catalogue, options
        self.history, self.panel = history, fit.panel  # The panel also has the items without sales.
        self.timings, self.assumptions = survey(self.panel, catalogue, options)
        self.schedule = fit.schedule.under(options, catalogue.states_stock)

    @cached_property
    def coming(self) -> Run:
        """The run of the plan. Its budget is for all of its periods, so it is applied afterwards."""
        options, calendar, schedule = self.options, self.panel.calendar, self.schedule

        def cycles(timing: Timing) -> list[OrderCycle]:
            later = schedule.cycles(timing, first_now=True)
            if options.until is None:
                return list(islice(later, options.periods))
            return [next(later), *takewhile(lambda cycle: cycle.decided + cycle.policy.first < end, later)]

        if options.until is not None:
            last = calendar.steps(calendar.following(1, options.until))[0]
            if not (end := np.searchsorted(schedule.steps, last, side="right")):
                raise InputError(
                    f"until is {options.until!r}, which is before the plan starts. Give a later period."
                )
        found = {timing: cycles(timing) for timing in self.timings}
        if options.until is None and (linked := [one for one in found if one.is_in_network]):
            # A place whose orders ended sooner would starve its stores, or leave its warehouse full.
            latest = max(found[one][-1].decided for one in linked)
            for one in linked:
                found[one] = list(
                    takewhile(lambda cycle: cycle.decided <= latest, schedule.cycles(one, first_now=True))
                )
        return Run(
            catalogue=self.catalogue,
            schedule=schedule,
            cycles=found,
            known=len(calendar.periods),
            gap=self.fit.gap,
            budget=None,
        )

    @property
    def forecast(self) -> FittedForecast:
        """The fit, as far as the runs have asked for it."""
        return self.fit.fitted or self.fit.reaching(1, self.coming.known, 0)

    @property
    def attrs(self) -> dict[str, Any]:
        """What every table says of how it came about."""
        remarks = self.catalogue.tables.remarks
        return {"assumptions": list(self.assumptions)} | ({"remarks": remarks} if remarks else {})

    def require_local(self) -> None:
        if not isinstance(self.panel.chunks, LocalChunks):
            raise InputError(
                "Only the sales of a plan or a backtest can be on Dask. Call .compute() on them."
            )

    def past(self, test_periods: int | None) -> Run:
        """Return the run of the backtest, with the orders that are used up within the history."""
        periods, coming = len(self.panel.calendar.periods), self.coming.cycles.values()
        ends = {timing: cycles[0].next_arrival for timing, cycles in self.coming.cycles.items()}
        # A store is scored only once its warehouse has had a delivery, so the tiers' times add up.
        by_tier = {one.tier: ends[one] for one in sorted(ends, key=ends.__getitem__) if one.is_in_network}
        reach = max(*ends.values(), sum(by_tier.values()))
        tested = max(min(periods // 3, _MOST_TEST_PERIODS), reach)
        tested = tested if test_periods is None else count_of("test_periods", test_periods, reach)
        if tested >= periods:
            cure = f"Give at most {periods - 1}." if periods > reach else "Give a longer history."
            raise HistoryTooShort(
                f"A test of {tested} periods leaves none of the history's {periods} to learn from. {cure}"
            )
        schedule = Schedule.of(self.panel.calendar, self.options, periods - tested)
        schedule = schedule.under(self.options, self.catalogue.states_stock)
        is_linked = self.catalogue.network is not None or self.catalogue.record is not None

        def played(cycle: OrderCycle) -> bool:
            """An order that is not scored is still placed if it may come early, or bears on others."""
            return (cycle.decided if cycle.policy.early or is_linked else cycle.next_arrival - 1) < tested

        cycles = {one: list(takewhile(played, schedule.cycles(one, first_now=False))) for one in self.timings}
        if not any(own[0].next_arrival <= tested for own in cycles.values() if own):
            raise HistoryTooShort("No order would arrive and be used up within the test. Raise test_periods.")
        budget = None if self.options.budget is None else self.options.budget / max(map(len, coming))
        return replace(
            self.coming, schedule=schedule, cycles=cycles, known=periods - tested, gap=0, budget=budget
        )

    def forecasts(self, *runs: Run) -> Chunks[ChunkForecast]:
        """Return each chunk's forecasts for the runs."""
        windows, known = set().union(*(run.windows for run in runs)), min(run.known for run in runs)
        horizon = max(window.end - run.gap for run in runs for window in run.windows)
        fitted = self.fit.reaching(horizon, known, max(lookback(run, known) for run in runs))
        for run in (run for run in runs if not run.is_past):
            last = (cycles[-1] for cycles in run.cycles.values())
            fitted.require_drivers(Window(run.gap, max(cycle.decided + cycle.policy.end for cycle in last)))
        return fitted.predict(windows)

    def choice(self, model: str, run: Run) -> Promises:
        """Return how the sets of a `model=` are fitted in a run whose forecasts have been made."""
        fitter = SetFitter.named(
            model, on_history=self.fit.options.on_history, confidence=self.options.confidence
        )
        return Promises.of(self.forecast, run, fitter)


def check_view(by: str, views: Iterable[str]) -> None:
    if by not in views:
        raise InputError(f"by is {by!r}. Give one of {', '.join(map(repr, views))}.")
