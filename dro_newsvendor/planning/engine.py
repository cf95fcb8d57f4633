"""The one loop: in each period a rule decides and purchases, and then the stock advances.

A plan is one step. A plan of several periods is a run on the forecast, and a backtest one on the history.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from dro_newsvendor.forecasting.predictive import ChunkForecast, cells
from dro_newsvendor.inventory.offers import Quotes
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.inventory.rounding import sells_whole_units
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.inventory.textbook import recent_moments
from dro_newsvendor.panel.chunks import Chunks, LocalChunks, Made
from dro_newsvendor.panel.periods import FURTHEST, Window
from dro_newsvendor.planning.catalogue import Catalogue
from dro_newsvendor.planning.lines import Lines
from dro_newsvendor.planning.schedule import OrderCycle, Schedule, Timing


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """What the chunks of a plan or of a backtest share. It holds all that a worker needs."""

    catalogue: Catalogue
    schedule: Schedule
    cycles: dict[Timing, list[OrderCycle]]
    known: int  # the periods of the history that are known in the run's first period
    gap: int  # the periods that lie between those and the run's first
    budget: float | None  # for the orders of each period

    @property
    def is_past(self) -> bool:
        return self.known < len(self.schedule.calendar.periods)

    @cached_property
    def periods(self) -> int:
        """How many periods are played."""
        if self.is_past:
            return len(self.schedule.calendar.periods) - self.known
        return max(cycles[-1].decided for cycles in self.cycles.values()) + 1

    @cached_property
    def policies(self) -> set[Policy]:
        return {cycle.policy for cycles in self.cycles.values() for cycle in cycles}

    @cached_property
    def windows(self) -> set[Window]:
        """The windows after an origin that the policies ask about."""
        asked = {(self.ahead(one.decided), one.policy) for cycles in self.cycles.values() for one in cycles}
        windows = {Window(gap + first, end - first) for gap, policy in asked for first, end in policy.spans}
        return windows | {Window(self.ahead(period), 1) for period in range(self.periods - 1)}

    @property
    def is_joint(self) -> bool:
        """Whether one item's order bears on another's."""
        return self.budget is not None or self.catalogue.offers.has_minimums

    def origin(self, period: Any) -> Any:
        """Return how many periods of the history are known in a period of the run."""
        return self.known + period * self.is_past

    def ahead(self, period: int) -> int:
        """Return how far a period of the run lies after what is known in it."""
        return 0 if self.is_past else self.gap + period


class Review(NamedTuple):
    """The items of a shelf that one policy orders for in one period."""

    shelf: Shelf
    period: int
    policy: Policy
    rows: np.ndarray
    terms: Terms  # with the shelf life of this order, and the pack size as it then stood

    @property
    def labels(self) -> np.ndarray:
        return self.shelf.labels[self.rows]

    @property
    def quotes(self) -> Quotes:
        return self.shelf.assortment.quotes[self.rows]


class Order(NamedTuple):
    """What a rule buys in a review."""

    quantity: np.ndarray
    surcharge: np.ndarray | float = 0  # for each unit, beyond the price that the terms assume


class Rule(Protocol):
    """A way to order. With `variants`, every array has a first axis of that many versions of the rule."""

    variants: tuple[int, ...]

    def order(self, reviews: Sequence[Review], stocks: Sequence[Stock]) -> Sequence[Order]:
        """Return the orders of one period's reviews, which share the budget and the suppliers' minimums."""


class Shelf:
    """A chunk's items during a run."""

    def __init__(self, forecast: ChunkForecast, run: Run) -> None:
        self.forecast, self.run, self.chunk = forecast, run, forecast.chunk
        self.assortment = run.catalogue.assortment(self.chunk)
        self.terms, self.labels = self.assortment.terms, self.chunk.keys["item"].to_numpy(str)
        self.early = np.zeros(len(self.terms))
        self._reviews: dict[int, list[tuple[Policy, np.ndarray, np.ndarray]]] = defaultdict(list)
        shared = defaultdict(list)
        for timing, rows in self.assortment.timings.items():
            for cycle in run.cycles[timing]:
                self.early[rows] = cycle.policy.early
                own = rows[self.is_planned[rows, cycle.decided]] if run.is_past else rows
                shared[cycle.decided, cycle.policy].append((own, np.full(len(own), cycle.shelf_life, float)))
        for (period, policy), parts in sorted(shared.items(), key=lambda entry: entry[0][0]):
            rows, life = map(np.concatenate, zip(*parts, strict=True))
            if len(rows):
                self._reviews[period].append((policy, np.sort(rows), life[np.argsort(rows)]))

    def reviews(self, period: int) -> list[Review]:
        return [
            Review(self, period, policy, rows, self._terms_at(rows, period, life))
            for policy, rows, life in self._reviews.get(period, ())
        ]

    @cached_property
    def demand(self) -> np.ndarray:
        """The demand [item, period] that is played: the past's, or the forecast's means."""
        if self.run.is_past:
            return self.forecast.demand[:, self.run.known :]
        means = np.zeros((len(self.terms), self.run.periods))
        for period in range(self.run.periods - 1):
            means[:, period] = self.forecast.means(*self.forecast.now, Window(self.run.ahead(period), 1))[0]
        return means

    @cached_property
    def recent(self) -> np.ndarray:
        """The mean and the variance [2, item, origin] of the latest sales."""
        return recent_moments(self.chunk.demand, self.run.schedule.calendar.unit)

    def batches(self, width: int) -> Iterator[tuple[Policy, np.ndarray, np.ndarray, Terms]]:
        """Yield the reviews by policy, many periods at a time, as the rows, periods and terms of cells."""
        lives: dict[Policy, np.ndarray] = defaultdict(lambda: np.full(self.demand.shape, np.nan))
        for period, own in self._reviews.items():
            for policy, rows, life in own:
                lives[policy][rows, period] = life
        for policy, life in lives.items():
            for rows, periods in cells(~np.isnan(life), np.arange(life.shape[1]), width):
                yield policy, rows, periods, self._terms_at(rows, periods, life[rows, periods])

    def opening_stock(self) -> Stock:
        """Return the stated stock, or in the past an empty shelf with the recent demand on its way."""
        run, life = self.run, np.full(len(self.terms), np.inf)
        firsts = [
            (rows, run.cycles[timing][0])
            for timing, rows in self.assortment.timings.items()
            if run.cycles[timing]
        ]
        for rows, cycle in firsts:
            # Of goods that are written off, today's stock lasts until the first cover ends.
            written_off = cycle.next_arrival if run.periods > 1 else np.inf
            is_kept = self.terms.carries_over[rows] | self.terms.is_level[rows]
            life[rows] = np.where(
                is_kept, cycle.shelf_life, np.minimum(self.terms.shelf_life[rows].round(), written_off)
            )
        reach = run.periods + max(policy.horizon for policy in run.policies)
        if not run.is_past:
            stock = run.catalogue.tables.position(self.chunk.keys, run.schedule.dates).stock
            expiry = stock.arrivals.shape[1] + life[life < FURTHEST].max(initial=0)
            return stock.dated(life, int(max(reach, expiry)))
        stock, is_open = Stock.empty(len(life)).widened(reach), np.zeros(len(life), bool)
        for _, period, policy, rows, terms in (review for at in self._reviews for review in self.reviews(at)):
            new, is_open[rows] = ~is_open[rows], True
            if policy.arrival and not policy.counts_from and new.any():
                due = np.arange(policy.arrival + 1)[:, None] * self.recent[0, rows[new], run.origin(period)]
                due = np.diff(np.where(terms.pack_size[new] >= 1, due.round(), due), axis=0)
                for arrival, quantity in enumerate(due, period):
                    stock.book(rows[new], arrival, quantity, terms.shelf_life[new])
        return stock

    def _terms_at(self, rows: np.ndarray, periods: np.ndarray | int, life: np.ndarray) -> Terms:
        """Without a pack size, what has so far sold in whole units is bought in them."""
        terms = self.terms[rows]
        if not np.isnan(terms.pack_size).any():
            return replace(terms, shelf_life=life)
        whole = self._is_whole[rows, self.run.origin(periods)]
        return replace(
            terms, shelf_life=life, pack_size=np.where(np.isnan(terms.pack_size), whole, terms.pack_size)
        )

    @cached_property
    def _is_whole(self) -> np.ndarray:
        return sells_whole_units(self.chunk.demand)

    @cached_property
    def is_planned(self) -> np.ndarray:
        """Whether an item is stocked, and has a history of its own by a period [item, period] of the past."""
        begun = np.logical_or.accumulate(~np.isnan(self.chunk.demand), axis=1)[:, self.run.known - 1 :]
        stocked = (self.terms.fault == "") & (self.terms.maximum_stock > 0) & ~self.assortment.is_borrowed
        return begun & stocked[:, None]


class Ledger:
    """A shelf's stock under one rule, and what has happened to it, in arrays [item, period]."""

    def __init__(self, shelf: Shelf, stock: Stock, variants: tuple[int, ...] = ()) -> None:
        self.shelf, self.stock = shelf, stock.widened(0, variants)
        shape = (*variants, *shelf.demand.shape)
        #: By the period of the order: the units, the inventory position after them, and their surcharge.
        self.bought, self.level, self.surcharge = np.full((3, *shape), np.nan)
        #: Short is the demand that was not met at once. Owed and held are counted at the period's end.
        self.short, self.owed, self.wasted, self.held = np.zeros((4, *shape))
        # A level stands for a stock that is not stated, so on the forecast none of its demand is lost.
        self._waits = shelf.terms.backorders | (shelf.terms.is_level & (not shelf.run.is_past))
        self._early = shelf.early if shelf.early.any() else None

    def book(self, review: Review, stock: Stock, order: Order) -> None:
        policy, at = review.policy, (..., review.rows, review.period)
        self.bought[at], self.surcharge[at] = order.quantity, order.surcharge * order.quantity
        self.level[at] = stock.position(policy.counts_from, policy.end) + order.quantity
        self.stock.book(review.rows, policy.arrival, order.quantity, review.terms.shelf_life)

    def advance(self, period: int, demand: np.ndarray) -> None:
        self.stock, moved = self.stock.advance(np.nan_to_num(demand), self._waits, early=self._early)
        self.short[..., period], self.wasted[..., period] = moved.short, moved.wasted
        self.owed[..., period], self.held[..., period] = self.stock.owed, self.stock.on_hand


def play(shelves: Sequence[Shelf], rule: Rule) -> list[Ledger]:
    """Play a run under a rule, for shelves that share the budget and the suppliers."""
    ledgers = {shelf: Ledger(shelf, shelf.opening_stock(), rule.variants) for shelf in shelves}
    for period in range(shelves[0].run.periods):
        if reviews := [review for shelf in shelves for review in shelf.reviews(period)]:
            stocks = [ledgers[review.shelf].stock[review.rows] for review in reviews]
            for review, stock, order in zip(reviews, stocks, rule.order(reviews, stocks), strict=True):
                ledgers[review.shelf].book(review, stock, order)
        for shelf, ledger in ledgers.items():
            ledger.advance(period, shelf.demand[:, period])
    return list(ledgers.values())


def over_shelves(
    forecasts: Chunks[ChunkForecast],
    run: Run,
    work: Callable[[list[Shelf]], Made],
    label: str,
    *,
    together: bool,
) -> Chunks[Made]:
    """Work on each chunk's shelf where it lies, or on all `together` in this process."""
    if together:
        return LocalChunks([work([Shelf(forecast, run) for forecast in forecasts.gather()])])
    return forecasts.map(partial(_on_one_shelf, run=run, work=work), label)


def _on_one_shelf(forecast: ChunkForecast, run: Run, work: Callable[[list[Shelf]], Made]) -> Made:
    return work([Shelf(forecast, run)])


def in_line(lines: Sequence[Review | Lines]) -> tuple[np.ndarray, np.ndarray]:
    """Return an order of the lines that no chunking changes, and the period in which each is placed."""
    placed = np.concatenate([np.full(len(one.labels), one.period + one.policy.placed) for one in lines])
    return np.lexsort([placed, np.concatenate([one.labels for one in lines])]), placed
