"""What each rule would have cost, replayed on the user's own history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.registry import FAMILIES
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.inventory.carried import CarriedStock
from dro_newsvendor.inventory.ledger import Outcome
from dro_newsvendor.inventory.textbook import SIMPLE_RULES, set_names
from dro_newsvendor.panel.chunks import Chunks, LocalChunks
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.planning.basis import Basis, policies_in
from dro_newsvendor.planning.schedule import routines
from dro_newsvendor.planning.scoring import ORDERED, Replay, summary
from dro_newsvendor.planning.simulation import Run, Shop, Trial, replay_deliveries, simulate

_VIEWS = ("model", "item", "period")


@dataclass(frozen=True, eq=False, kw_only=True)
class Backtest:
    """Every rule's past orders and what came of them."""

    panel: DemandPanel
    replays: Chunks[Replay]
    rules: tuple[str, ...]  # Savings are measured against the last.
    dates: pd.Index  # the tested periods
    not_simulated: tuple[str, ...]  # the options of the plan that the test leaves out

    def table(self, by: str = "model") -> pd.DataFrame:
        """Return a row for each ``"model"``, each ``"item"`` and model, or each order by ``"period"``."""
        check_view(by)
        if by != "model":
            return self.panel.chunks.table(
                [self.replays.map(Replay.by_item if by == "item" else Replay.by_period)]
            )
        sums, by_item = (self.replays.total(view) for view in (Replay.by_origin, Replay.over_items))
        table = summary(sums[:, None][..., sums[0].any(axis=0)], by_item[:, None], self.rules)
        return self.panel.chunks.table([LocalChunks([pd.DataFrame(table)])])


def check_view(by: str) -> None:
    if by not in _VIEWS:
        raise InputError(f"by is {by!r}. Give one of {', '.join(map(repr, _VIEWS))}.")


def replay_orders(basis: Basis, models: str | Sequence[str] | None = None) -> Backtest:
    """Return the backtest of some models beside the simple rules."""
    panel, options, first = basis.panel, basis.options, basis.first_tested
    policies = policies_in(basis.past)
    if not policies:
        raise InputError("No order would arrive and be used up within the test. Raise test_periods.")
    # Simulating carried stock takes a decision in each period for each model, so only `auto` is the default.
    is_slow = options.budget is not None or any(isinstance(policy, CarriedStock) for policy in policies)
    families = [name for name, family in FAMILIES.items() if not (is_slow or family.slow)]
    choices = {name: basis.choice(name, policies, 0) for name in set_names(models, ("auto", *families))}
    theirs = bool(panel.chunks.total(partial(_count_past_orders, first=first)))
    simple = [name for name in SIMPLE_RULES if name != "same_weekday" or basis.schedule.by_day]
    rules = (*choices, *simple, *[ORDERED] * theirs)
    trial = Trial(
        timetable=basis.past,
        catalogue=basis.catalogue,
        choices=choices,
        calendar=panel.calendar,
        by_day=basis.schedule.by_day,
        first=first,
        budget=None if options.budget is None else options.budget / options.periods,
    )
    predicted = basis.predict(policies, 0)
    if options.budget is None:
        replays = predicted.map(partial(_replay_alone, trial=trial, rules=rules), "Replaying the orders")
    else:  # All items compete for the budget in each period, so they are simulated together, in this process.
        replays = LocalChunks(_replay(predicted.gather(), trial, rules))
    unsimulated = {
        "periods": options.periods > 1,
        "start": basis.forecast.gap > 0,
        "supplier_minimum": "supplier_minimum" in basis.catalogue.names,
        "price_breaks": len(basis.catalogue.tables.offers) > 0,
    }
    return Backtest(
        panel=panel,
        replays=replays,
        rules=rules,
        dates=panel.calendar.periods[first:],
        not_simulated=tuple(name for name, holds in unsimulated.items() if holds),
    )


def _count_past_orders(chunk: Chunk, first: int) -> np.ndarray:
    return np.asarray(0 if chunk.ordered is None else np.isfinite(chunk.ordered[:, first:]).sum())


def _replay_alone(forecast: ChunkForecast, trial: Trial, rules: tuple[str, ...]) -> Replay:
    return _replay([forecast], trial, rules)[0]


def _replay(forecasts: Sequence[ChunkForecast], trial: Trial, rules: tuple[str, ...]) -> list[Replay]:
    shops = [Shop(forecast, trial) for forecast in forecasts]
    runs = [
        list(map(replay_deliveries, shops)) if rule == ORDERED else simulate(shops, rule) for rule in rules
    ]
    return [_scored(shop, own, rules) for shop, own in zip(shops, zip(*runs, strict=True), strict=True)]


def _scored(shop: Shop, runs: Sequence[Run], rules: tuple[str, ...]) -> Replay:
    """Charge each period to the latest order that has arrived by then, so that every sale counts once."""
    order, bought, level, promised, outcomes = map(np.array, zip(*runs, strict=True))
    trial, terms = shop.trial, shop.terms
    by_period = np.array([shop.demand, shop.chunk.demand[:, trial.first :], np.ones(shop.demand.shape)])
    totals, by_order = np.full(by_period.shape, np.nan), np.zeros(outcomes.shape)
    dated = np.zeros(shop.demand.shape, int)
    for routine, rows in routines(terms).items():
        turns = trial.timetable[routine]
        ends = [turn.arrival for turn, _ in turns[1:]] + [turn.next_arrival for turn, _ in turns[-1:]]
        own_periods, own_outcomes = by_period[:, rows], outcomes[:, :, rows]
        for (turn, policy), end in zip(turns, ends, strict=True):
            totals[:, rows, turn.placed] = own_periods[..., turn.arrival : end].sum(axis=-1)
            sums = own_outcomes[..., turn.arrival : end].sum(axis=-1)
            if (
                not routine.carries_over
            ):  # What is left at the cover's end costs the overage, even if it keeps.
                sums[:, Outcome._fields.index("wasted")] += own_outcomes[:, -1, :, end - 1] * (
                    end > turn.arrival
                )
            by_order[:, :, rows, turn.placed], dated[rows, turn.placed] = sums, turn.placed + policy.first
    outcome, (demand, sales, periods) = Outcome(*by_order.swapaxes(0, 1)), totals
    paid = (
        (terms.underage, outcome.unmet),
        (terms.overage, outcome.wasted),
        (terms.holding_cost, outcome.held),
    )
    cost = sum(price[:, None] * units for price, units in (*paid, (terms.fixed_cost, bought > 0)))
    return Replay(
        keys=shop.chunk.keys,
        terms=terms,
        rules=rules,
        dates=trial.calendar.periods[trial.first :],
        dated=dated,
        periods=periods,
        demand=demand,
        estimated=demand > sales * (1 + 1e-9),
        orders=np.where(np.isnan(demand), np.nan, order),
        bought=bought,
        level=level,
        promised=promised,
        cost=np.where(terms.has_costs[:, None], cost, np.nan),
        shortage=outcome.short,
        waste=outcome.wasted,
        held=outcome.held,
    )
