"""A chunk's items during a run: their terms, their demand, and when each is reviewed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from dro_newsvendor.business.stock_records import StockPosition
from dro_newsvendor.forecasting.predictive import ChunkForecast, cells
from dro_newsvendor.inventory.offers import Quotes
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.inventory.rounding import sells_whole_units
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.inventory.textbook import recent_moments
from dro_newsvendor.network.dependent import DependentForecast
from dro_newsvendor.network.links import Links
from dro_newsvendor.panel.period_length import period_days
from dro_newsvendor.panel.periods import FURTHEST, Window
from dro_newsvendor.planning.run import Run
from dro_newsvendor.supply.open_orders import OpenOrders
from dro_newsvendor.supply.record import on_clock

_RECENT = 4  # periods, whose sales show how much of a lot can sell before its date
_LONG_OVERDUE = 14  # days, or the lead time if that is longer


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
        assortment = self.shelf.assortment
        return (assortment.quick if self.policy.source == "quick supplier" else assortment.quotes)[self.rows]


class Shelf:
    """A chunk's items during a run.

    Attributes
    ----------
    forecast
        Of each item's sales and of its use in recipes.
    chunk
        The history, in which a warehouse and a component also have the demand that is passed on to them.
    """

    def __init__(self, forecast: ChunkForecast, run: Run) -> None:
        self.forecast, self.run, self.chunk = forecast, run, forecast.chunk
        self.assortment = run.catalogue.assortment(self.chunk)
        self.terms, self.labels = self.assortment.terms, self.chunk.keys["item"].to_numpy(str)
        self.early = np.zeros(len(self.terms))
        for timing, rows in self.assortment.timings.items():
            for cycle in run.cycles[timing][-1:]:
                self.early[rows] = cycle.policy.early
        if (links := self.assortment.links) is not None:
            self.chunk = replace(self.chunk, demand=links.passed_on(self.chunk.demand, links.flows))
            if links.uses.nnz:
                stock = None if run.is_past else self.stated_stock()[1]
                has_made = (
                    stock is not None
                    and (stock.on_hand + stock.owed + stock.arrivals.sum(axis=1))[links.is_made].any()
                )
                made = stock.dated(self.opening_life(), FURTHEST) if stock is not None and has_made else None
                self.forecast = DependentForecast(
                    own=forecast, links=links, matrix=links.uses, made=made, gap=run.gap
                ).as_forecast()
        self._reviews: dict[int, list[tuple[Policy, np.ndarray, np.ndarray]]] = defaultdict(list)
        shared = defaultdict(list)
        for timing, rows in self.assortment.timings.items():
            for cycle in run.cycles[timing]:
                own = rows[self.is_planned[rows, cycle.decided]] if run.is_past else rows
                shared[cycle.decided, cycle.policy].append((own, np.full(len(own), cycle.shelf_life, float)))
                if cycle.bridge is not None:
                    shared[cycle.decided, cycle.bridge].append(shared[cycle.decided, cycle.policy][-1])
        for period, policy in sorted(
            shared, key=lambda at: (at[0], at[1].tier, at[1].source != "quick supplier")
        ):
            parts = shared[period, policy]
            rows, life = map(np.concatenate, zip(*parts, strict=True))
            if len(rows):
                self._reviews[period].append((policy, np.sort(rows), life[np.argsort(rows)]))

    def reviews(self, period: int) -> list[Review]:
        return [
            Review(self, period, policy, rows, self._terms_at(policy, rows, period, life))
            for policy, rows, life in self._reviews.get(period, ())
        ]

    @cached_property
    def demand(self) -> np.ndarray:
        """The demand [item, period] that is played: the past's, or the forecast's means."""
        if self.run.is_past:
            # A warehouse that sells nothing itself still has its costs counted.
            demand = self.forecast.demand[:, self.run.known :]
            return np.where(np.isnan(demand) & ~np.isnan(self.chunk.demand[:, self.run.known :]), 0, demand)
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
            for policy, rows, life in (one for one in own if one[0].source != "quick supplier"):
                lives[policy][rows, period] = life
        for policy, life in lives.items():
            for rows, periods in cells(~np.isnan(life), np.arange(life.shape[1]), width):
                yield policy, rows, periods, self._terms_at(policy, rows, periods, life[rows, periods])

    @property
    def links(self) -> Links:
        assert self.assortment.links is not None
        return self.assortment.links

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each period of the run, on the clock of the suppliers' record."""
        calendar = self.run.schedule.calendar
        return on_clock(calendar.first_days(self.run.schedule.dates[: self.run.periods]), calendar)

    @cached_property
    def replayed(self) -> np.ndarray:
        """How much later than usual an order of each past period comes, and its share [2, item, period]."""
        supply = self.assortment.supply
        assert supply is not None
        delay, share = supply.replayed(self.times)
        is_random = self.assortment.is_random[:, None]
        return np.array([is_random * delay, np.where(is_random, share, 1)])

    @cached_property
    def position(self) -> StockPosition:
        """What the user's tables say of the stock at the start of a plan."""
        rate = np.nan_to_num(self.chunk.demand[:, -_RECENT:]).mean(axis=1)
        return self.run.catalogue.tables.position(self.chunk.keys, self.run.schedule.dates, self.early, rate)

    def stated_stock(self) -> tuple[OpenOrders | None, Stock]:
        """Return the user's stock, with each open order due when it is likely to come, and their ages."""
        stock = self.position.stock
        if (supply := self.assortment.supply) is not None:
            orders, stock = OpenOrders.stated(supply, pd.Index(self.labels, object), stock)
        if self.written_off.any():
            stock = stock.widened(1)
            stock.arrivals[:, 0] = (stock.arrivals[:, 0] - self.written_off).clip(0)
        return (None if supply is None else orders), stock

    @cached_property
    def written_off(self) -> np.ndarray:
        """What is so long overdue that it does not count, of the items whose supplier has no record."""
        schedule, listed = self.run.schedule, self.run.catalogue.tables.records.open_orders
        if not len(listed):
            return np.zeros(len(self.labels))
        rows = pd.Index(self.labels, object).get_indexer(listed.index)
        late = schedule.steps[0] - listed["step"].to_numpy()
        limit = np.fmax(self.assortment.lead_time, np.fmax(_LONG_OVERDUE / period_days(schedule.calendar), 2))
        is_lost = (rows >= 0) & (late > limit[rows])
        units = np.bincount(rows[is_lost], listed["quantity"].to_numpy()[is_lost], len(self.labels))
        return units if self.assortment.supply is None else units * ~self.assortment.supply.is_learnt

    def opening_life(self) -> np.ndarray:
        """Return for how long today's stock can be sold. What is written off lasts for the first cover."""
        life = self.terms.shelf_life.round()
        for timing, rows in self.assortment.timings.items():
            cycle = self.run.cycles[timing][0]
            if timing.carries_over or timing.is_level:
                life[rows] = cycle.shelf_life
            elif self.run.periods > 1:
                life[rows] = np.minimum(life[rows], cycle.next_arrival)
        return life

    def _terms_at(
        self, policy: Policy, rows: np.ndarray, periods: np.ndarray | int, life: np.ndarray
    ) -> Terms:
        """Without a pack size, what has so far sold in whole units is bought in them."""
        terms = replace(self.terms[rows], shelf_life=life)
        if policy.source == "quick supplier":
            terms = self.assortment.quick[rows].bridging(terms, policy.cover)
        if not np.isnan(terms.pack_size).any():
            return terms
        whole = self._is_whole[rows, self.run.origin(periods)]
        return replace(terms, pack_size=np.where(np.isnan(terms.pack_size), whole, terms.pack_size))

    @cached_property
    def _is_whole(self) -> np.ndarray:
        return sells_whole_units(self.chunk.demand)

    @cached_property
    def is_planned(self) -> np.ndarray:
        """Whether an item is stocked, and has a history of its own by a period [item, period] of the past."""
        begun = np.logical_or.accumulate(~np.isnan(self.chunk.demand), axis=1)[:, self.run.known - 1 :]
        stocked = (self.terms.fault == "") & (self.terms.maximum_stock > 0) & ~self.assortment.is_borrowed
        return begun & stocked[:, None]
