"""Run a rule's orders through the past, period by period, with deliveries, packs, expiry and the budget."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dro_newsvendor.forecasting.predictive import ChunkForecast, cells
from dro_newsvendor.inventory.budget import budget_usage
from dro_newsvendor.inventory.carried import CarriedStock
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.ledger import Ledger
from dro_newsvendor.inventory.policy import OrderUpTo, Policy
from dro_newsvendor.inventory.purchasing import within_budget
from dro_newsvendor.inventory.rounding import neighbours
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.inventory.textbook import batch_size, order_up_to
from dro_newsvendor.panel.periods import FURTHEST
from dro_newsvendor.planning.basis import Timetable
from dro_newsvendor.planning.catalogue import Catalogue, terms_at
from dro_newsvendor.planning.demand import CellDemand, SetChoice
from dro_newsvendor.planning.schedule import routines
from dro_newsvendor.planning.simple_rules import SimpleRules
from dro_newsvendor.sales.calendar import Calendar


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """What a backtest is asked to do. It holds all that a worker needs."""

    timetable: Timetable
    catalogue: Catalogue
    choices: dict[str, SetChoice]  # by the name of the model
    calendar: Calendar
    by_day: bool
    first: int  # the number of the first tested period in the history
    budget: float | None  # for the orders of each period


class Round(NamedTuple):
    """The orders that one policy places in one period, which is counted from the test's first."""

    period: int
    policy: Policy
    rows: np.ndarray
    terms: Terms  # with the shelf life in periods

    @property
    def keeps(self) -> bool:
        """Whether stock passes from one order to the next. If not, each order finds an empty shelf."""
        if isinstance(self.policy, CarriedStock):
            return self.policy.lasts or self.policy.backorders
        waits = self.policy.arrival > 0 or bool(self.terms.backorders[0])
        return isinstance(self.policy, OrderUpTo) and waits

    @property
    def life(self) -> np.ndarray:
        return self.terms.shelf_life if self.keeps else np.full(len(self.rows), self.policy.cover)


class Run(NamedTuple):
    """What a rule did. The first four are [item, period of the order], NaN where it placed none."""

    order: np.ndarray  # as the plan states it
    bought: np.ndarray
    level: np.ndarray  # the stock and open orders after the order
    worst_case_cost: np.ndarray
    outcomes: np.ndarray  # [field of `Outcome`, item, period]


class Shop:
    """A chunk's items during the test."""

    def __init__(self, forecast: ChunkForecast, trial: Trial) -> None:
        self.forecast, self.trial, self.chunk = forecast, trial, forecast.chunk
        self.terms = trial.catalogue.terms(self.chunk)
        self.demand = forecast.demand[:, trial.first :]
        self.rounds = list(self._rounds())
        self.simple = SimpleRules(self.chunk, trial.calendar, trial.by_day)
        self._levels: dict[str, np.ndarray] = defaultdict(self.blank)
        for policy, rows, origins, terms in self._batches(self.rounds, self.chunk.demand.shape[1]):
            for name, level in self.simple.levels(rows, origins, policy, terms).items():
                self._levels[name][rows, origins - trial.first] = level

    def blank(self) -> np.ndarray:
        return np.full(self.demand.shape, np.nan)

    def ledger(self) -> Ledger:
        """Return the opening stock. Until the first order arrives, the recent demand is on its way."""
        lives = self.terms.shelf_life[np.isfinite(self.terms.shelf_life)]
        ledger = Ledger(self.demand.shape[1] + FURTHEST * bool(len(lives)) + 1, self.terms.backorders)
        opened = np.zeros(len(self.terms), bool)
        for turn in self.rounds:
            if turn.keeps and (new := ~opened[turn.rows]).any():
                rows, opened[turn.rows] = turn.rows[new], True
                usual = self.simple.recent[0, rows, self.trial.first + turn.period]
                arrival = turn.period + turn.policy.arrival
                due = np.arange(turn.policy.arrival + 1)[:, None] * usual
                due = np.diff(np.where(turn.terms.pack_size[new] >= 1, due.round(), due), axis=0)
                for period, quantity in zip(range(turn.period, arrival), due, strict=True):
                    ledger.expect(rows, period, quantity, turn.life[new])
        return ledger

    def decide(
        self, model: str, policy: Policy, rows: np.ndarray, origins: np.ndarray, stock: Stock, terms: Terms
    ) -> Decision:
        choice = self.trial.choices[model]
        demand = CellDemand(
            forecast=self.forecast, rows=rows, origins=origins, gap=0, policy=policy, choice=choice
        )
        return policy.decide(demand, stock, terms)

    def planned(self, rule: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the levels that do not depend on the stock, and their worst-case costs. The rest are NaN."""
        if rule not in self.trial.choices:
            return self._levels[rule], self.blank()
        levels, costs = self.blank(), self.blank()
        if self.trial.budget is None:
            rounds = [turn for turn in self.rounds if not _depends_on_stock(turn)]
            for policy, rows, origins, terms in self._batches(rounds, self.forecast.atoms):
                decision = self.decide(rule, policy, rows, origins, Stock.empty(len(rows)), terms)
                at = rows, origins - self.trial.first
                levels[at] = order = decision.order()
                costs[at] = decision.worst_case_cost(order)
        return levels, costs

    def _rounds(self) -> Iterator[Round]:
        """Yield the rounds in order of time, for the items that are stocked and have a history by then."""
        chunk, trial = self.chunk, self.trial
        begun = np.logical_or.accumulate(~np.isnan(chunk.demand), axis=1)[:, trial.first - 1 :]
        stocked = (self.terms.fault == "") & (self.terms.maximum_stock > 0)
        begun &= (stocked & ~trial.catalogue.is_borrowed(chunk))[:, None]
        shared = defaultdict(list)
        for routine, rows in routines(self.terms).items():
            for turn, policy in trial.timetable[routine]:
                own = rows[begun[rows, turn.placed]]
                shared[turn.placed, policy, routine.backorders].append(
                    (own, np.full(len(own), turn.shelf_life))
                )
        for (period, policy, _), parts in sorted(shared.items(), key=lambda entry: entry[0][0]):
            rows, life = map(np.concatenate, zip(*parts, strict=True))
            if len(rows):
                yield Round(period, policy, rows, replace(self._terms_in(period)[rows], shelf_life=life))

    def _batches(
        self, rounds: Sequence[Round], width: int
    ) -> Iterator[tuple[Policy, np.ndarray, np.ndarray, Terms]]:
        """Yield the rounds' orders by policy, many periods at a time, with their rows, origins and terms."""
        lives: dict[Policy, np.ndarray] = defaultdict(self.blank)
        for turn in rounds:
            lives[turn.policy][turn.rows, turn.period] = turn.terms.shelf_life
        for policy, life in lives.items():
            for rows, periods in cells(~np.isnan(life), np.arange(life.shape[1]), width):
                terms = replace(
                    self.terms[rows], shelf_life=life[rows, periods], pack_size=self._packs[rows, periods]
                )
                yield policy, rows, periods + self.trial.first, terms

    def _terms_in(self, period: int) -> Terms:
        return replace(self.terms, pack_size=self._packs[:, period])

    @cached_property
    def _packs(self) -> np.ndarray:
        """The pack size [item, period], which by default depends on the history so far."""
        rows, periods = np.indices(self.demand.shape).reshape(2, -1)
        return terms_at(self.terms, self.chunk, rows, periods + self.trial.first).pack_size.reshape(
            self.demand.shape
        )


def _depends_on_stock(turn: Round) -> bool:
    return turn.keeps and (isinstance(turn.policy, CarriedStock) or bool(turn.terms.fixed_cost.any()))


class _Runner:
    """One rule at work in one shop."""

    def __init__(self, shop: Shop, rule: str) -> None:
        self.shop, self.rule, self.ledger = shop, rule, shop.ledger()
        self.levels, costs = shop.planned(rule)
        self.run = Run(shop.blank(), shop.blank(), shop.blank(), costs, np.zeros((4, *shop.demand.shape)))
        self.rounds = defaultdict(list)
        for turn in shop.rounds:
            self.rounds[turn.period].append(turn)

    def wish(self, turn: Round) -> _Wish:
        """Return the orders that the rule would place if there were no budget."""
        stock = self.ledger.stock(turn.rows) if turn.keeps else Stock.empty(len(turn.rows))
        position = stock.on_hand - stock.owed + stock.arrivals.sum(axis=1)
        level = self.levels[turn.rows, turn.period]
        origin = self.shop.trial.first + turn.period
        if np.isnan(level).any():
            origins = np.full(len(turn.rows), origin)
            decision = self.shop.decide(self.rule, turn.policy, turn.rows, origins, stock, turn.terms)
            return _Wish(self, turn, position, decision.order(), decision)
        if self.rule in self.shop.trial.choices and not turn.keeps:
            return _Wish(self, turn, position, level, None)
        batch = batch_size(self.shop.simple.recent[0, turn.rows, origin], turn.terms) * turn.keeps
        return _Wish(self, turn, position, order_up_to(level, position, turn.terms, batch), None)

    def place(self, wish: _Wish, order: np.ndarray) -> None:
        turn, run = wish.turn, self.run
        at = turn.rows, turn.period
        self.ledger.expect(turn.rows, turn.period + turn.policy.arrival, order, turn.life)
        run.order[at], run.bought[at], run.level[at] = order, order, wish.position + order
        if wish.decision is not None:
            run.worst_case_cost[at] = wish.decision.worst_case_cost(order)
        elif turn.keeps and isinstance(turn.policy, OrderUpTo) and self.shop.trial.budget is None:
            # Such a plan is stated for an empty shelf, so its order is the level itself.
            run.order[at] = order_up_to(self.levels[at], 0, turn.terms)


class _Wish(NamedTuple):
    runner: _Runner
    turn: Round
    position: np.ndarray
    order: np.ndarray
    decision: Decision | None


def simulate(shops: Sequence[Shop], rule: str) -> list[Run]:
    """Return what a model or a simple rule would have done in shops that share the trial's budget."""
    runners, budget = [_Runner(shop, rule) for shop in shops], shops[0].trial.budget
    for period in range(shops[0].demand.shape[1]):
        wishes = [runner.wish(turn) for runner in runners for turn in runner.rounds[period]]
        orders = (
            [wish.order for wish in wishes] if budget is None or not wishes else _afforded(wishes, budget)
        )
        for wish, order in zip(wishes, orders, strict=True):
            wish.runner.place(wish, order)
        for runner in runners:
            runner.run.outcomes[..., period] = runner.ledger.advance(
                np.nan_to_num(runner.shop.demand[:, period])
            )
    return [runner.run for runner in runners]


def _afforded(wishes: list[_Wish], budget: float) -> list[np.ndarray]:
    """Return orders within the budget. A simple rule cuts all of its orders by the same share."""
    if decisions := [wish.decision for wish in wishes if wish.decision is not None]:
        names = np.concatenate([wish.runner.shop.chunk.items[wish.turn.rows].astype(str) for wish in wishes])
        return within_budget(decisions, budget, np.argsort(np.argsort(names)))[0]
    wanted = np.concatenate([wish.order for wish in wishes])
    usage = budget_usage(np.concatenate([wish.turn.terms.usage for wish in wishes]), wanted >= 0)
    share = budget / spent if (spent := usage @ wanted) > budget else 1
    return [neighbours(share * wish.order, wish.turn.terms)[0] for wish in wishes]


def replay_deliveries(shop: Shop) -> Run:
    """Return what the user's own past orders did, each taken to be on the shelf in the period of its line.

    Goods that keep start from the least stock with which the recorded sales were possible.
    """
    first, periods = shop.trial.first, shop.demand.shape[1]
    stated = shop.blank() if shop.chunk.ordered is None else shop.chunk.ordered[:, first:]
    known = np.isfinite(stated)
    recorded = (
        np.logical_or.accumulate(known, axis=1) & np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1]
    )
    delivered, orders = np.where(known, stated, 0), shop.blank()
    ledger = Ledger(periods + FURTHEST + 1, shop.terms.backorders)
    life = np.full(len(stated), np.nan)
    for turn in shop.rounds:
        span = turn.rows, slice(turn.period + turn.policy.arrival, turn.period + turn.policy.end)
        scored = (recorded if turn.keeps else known)[span].all(axis=1)
        orders[turn.rows, turn.period] = np.where(scored, delivered[span].sum(axis=1), np.nan)
        if turn.keeps:
            life[turn.rows] = turn.life
        else:
            ledger.expect(turn.rows, span[1].start, delivered[span].sum(axis=1), turn.life)
    rows = np.flatnonzero(~np.isnan(life))
    sales = np.nan_to_num(shop.chunk.demand[:, first:]) * recorded
    opening = (sales - delivered).cumsum(axis=1).max(axis=1).clip(0) * ~shop.terms.backorders
    delivered[np.arange(len(stated)), known.argmax(axis=1)] += opening
    outcomes = np.zeros((4, *stated.shape))
    for period in range(periods):
        ledger.expect(rows, period, delivered[rows, period], life[rows])
        outcomes[..., period] = ledger.advance(np.nan_to_num(shop.demand[:, period]) * recorded[:, period])
    return Run(orders, orders, shop.blank(), shop.blank(), outcomes)
