"""The policies' decisions on the coming orders, and the notes on them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.notes import Finding, about_history, joined
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.inventory.carried import OneTimeBuy
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.policy import Newsvendor, Policy
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.planning.basis import Basis, Timetable, policies_in
from dro_newsvendor.planning.catalogue import Catalogue, terms_at
from dro_newsvendor.planning.demand import CellDemand, SetChoice
from dro_newsvendor.planning.lines import Lines
from dro_newsvendor.planning.schedule import routines


@dataclass(frozen=True, eq=False, kw_only=True)
class Decider:
    """Decides on a chunk's coming orders. It holds all that a worker needs for that."""

    timetable: Timetable
    catalogue: Catalogue
    choice: SetChoice
    dates: pd.Index
    gap: int
    cycle: int
    by_day: bool

    @classmethod
    def of(cls, basis: Basis, model: str, timetable: Timetable, catalogue: Catalogue) -> Decider:
        gap = basis.forecast.gap
        basis.forecast.require_drivers(Window(gap, max(policy.end for policy in policies_in(timetable))))
        return cls(
            timetable=timetable,
            catalogue=catalogue,
            choice=basis.choice(model, policies_in(timetable), gap, catalogue),
            dates=basis.dates,
            gap=gap,
            cycle=basis.forecast.cycle,
            by_day=basis.schedule.by_day,
        )

    def demand(self, forecast: ChunkForecast, policy: Policy, rows: np.ndarray) -> CellDemand:
        origins = np.full(len(rows), forecast.chunk.demand.shape[1])
        return CellDemand(
            forecast=forecast, rows=rows, origins=origins, gap=self.gap, policy=policy, choice=self.choice
        )

    def decisions(self, forecast: ChunkForecast) -> Iterator[tuple[Policy, np.ndarray, Decision]]:
        """Yield each policy with its rows and its decision. A later order counts on the earlier ones."""
        chunk = forecast.chunk
        origins = np.full(len(chunk.keys), chunk.demand.shape[1])
        terms = terms_at(self.catalogue.terms(chunk), chunk, np.arange(len(origins)), origins)
        stock, groups = self.catalogue.stock(chunk, self.dates), routines(terms)
        count = len(next(iter(self.timetable.values())))
        for number in range(count):
            life, shared = np.empty(len(origins)), defaultdict(list)
            for routine, rows in groups.items():
                turn, policy = self.timetable[routine][number]
                life[rows] = turn.shelf_life if routine.carries_over or count == 1 else policy.cover
                shared[policy, bool(routine.carries_over)].append(rows)
            timed = replace(terms, shelf_life=life, shelf_life_unit=np.zeros(len(life)))
            for (policy, carries_over), parts in shared.items():
                rows = np.sort(np.concatenate(parts))
                own = stock[rows]
                if type(policy) is Newsvendor and policy.first and not carries_over:
                    own = own.due_from(policy.first)
                decision = policy.decide(self.demand(forecast, policy, rows), own, timed[rows])
                yield policy, rows, decision
                if carries_over and number + 1 < count:
                    stock = _with_orders(stock, rows, decision)

    def lines(self, forecast: ChunkForecast) -> list[Lines]:
        chunk, found = forecast.chunk, []
        terms = self.catalogue.terms(chunk)
        about_items = [*self.catalogue.notes(chunk), *self._about_terms(terms)]
        about_sales = cache(lambda reach: list(about_history(chunk, self.cycle, reach)))
        for policy, rows, decision in self.decisions(forecast):
            first = self.timetable[next(iter(routines(terms[rows[:1]])))][0][1]
            window, stock = (
                Window(self.gap + policy.first, policy.end - policy.first),
                np.full(len(terms), np.nan),
            )
            if isinstance(
                policy, Newsvendor | OneTimeBuy
            ):  # Other orders also serve earlier or later periods.
                stock[rows] = decision.level - decision.consumed
            findings = [*about_sales(first.end), *about_items, *forecast.notes(window, stock)]
            own = [(marked[rows], wording, values[rows]) for marked, wording, values in findings]
            note = joined([*own, *_about_targets(decision)], np.full(len(rows), "", object))
            table = chunk.keys.iloc[rows].assign(date=self.dates[policy.first], note=note)
            found.append(Lines(table=table, decision=decision, dates=self.dates))
        return found

    def _about_terms(self, terms: Terms) -> Iterator[Finding]:
        unstocked = np.zeros(len(terms), int)
        for routine, rows in routines(terms).items():
            turn, policy = self.timetable[routine][0]
            unstocked[rows] = turn.next_arrival - turn.arrival - policy.cover
        yield (
            unstocked > 0,
            "short shelf life: the order expires {} period(s) before the next arrives",
            unstocked,
        )
        if not self.by_day:
            yield terms.order_days > 0, "order days not used: the history is not kept by the day", unstocked


def plan_lines(basis: Basis, model: str) -> Chunks[list[Lines]]:
    """Return each chunk's lines, before any budget or supplier's minimum is applied."""
    decider = Decider.of(basis, model, basis.coming, basis.catalogue)
    return basis.predict(policies_in(basis.coming), basis.forecast.gap).map(decider.lines, "Fitting the sets")


def _with_orders(stock: Stock, rows: np.ndarray, decision: Decision) -> Stock:
    ordered = np.zeros(len(stock.on_hand))
    ordered[rows] = decision.order()
    return stock.with_delivery(decision.arrival, ordered)


def _about_targets(decision: Decision) -> Iterator[Finding]:
    """Yield where the stock cannot keep a target until the order arrives, or the order has no room."""
    if not decision.is_target:
        return
    terms = decision.terms
    waited = decision.means[:, : decision.arrival].sum(axis=1)
    allowed = (1 - np.fmax(terms.fill_rate, terms.service_level)) * waited
    yield (
        decision.short_before > allowed,
        "target out of reach before the delivery: about {:.3g} units short unless stock comes sooner",
        decision.short_before,
    )
    yield (
        decision.room < np.minimum(decision.wanted, decision.level - decision.position),
        "target out of reach: it needs an order of {:.4g}, for which maximum_stock has no room",
        decision.wanted,
    )
