"""A shelf's stock through a run: where it starts, what is booked on it, and what becomes of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.panel.periods import FURTHEST, Window
from dro_newsvendor.planning.shelf import Review, Shelf
from dro_newsvendor.supply.open_orders import OpenOrders


class Order(NamedTuple):
    """What a rule buys in a review."""

    quantity: np.ndarray
    surcharge: np.ndarray | float = 0  # for each unit, beyond the price that the terms assume


class Ledger:
    """A shelf's stock under one rule, and what has happened to it, in arrays [item, period]."""

    def __init__(self, shelf: Shelf, stock: Stock, variants: tuple[int, ...] = ()) -> None:
        self.shelf, self.stock, self._variants = shelf, stock.widened(0, variants), variants
        shape = (*variants, *shelf.demand.shape)
        #: By the period of the order: the units, the inventory position after them, and their surcharge.
        self.bought, self.level, self.surcharge = np.full((3, *shape), np.nan)
        #: Short is the demand that was not met at once. Owed and held are counted at the period's end, or
        #: just before the delivery if that comes within the period.
        self.short, self.owed, self.wasted, self.held = np.zeros((4, *shape))
        # A level stands for a stock that is not stated, so on the forecast none of its demand is lost.
        self._waits = shelf.terms.backorders | (shelf.terms.is_level & (not shelf.run.is_past))
        self._orders: OpenOrders | None = None

    @classmethod
    def opened(cls, shelf: Shelf, variants: tuple[int, ...]) -> Ledger:
        """Start from the stated stock, or in the past from an empty shelf with recent demand on its way."""
        run, supply = shelf.run, shelf.assortment.supply
        reach = run.periods + max(policy.horizon for policy in run.policies)
        if not run.is_past:
            orders, stock = shelf.stated_stock()
            life = shelf.opening_life()
            expiry = stock.arrivals.shape[1] + life[life < FURTHEST].max(initial=0)
            ledger = cls(shelf, stock.dated(life, int(max(reach, expiry))), variants)
            ledger._orders = orders
            return ledger
        ledger, is_open = (
            cls(shelf, Stock.empty(len(shelf.terms)).widened(reach), variants),
            np.zeros(len(shelf.terms), bool),
        )
        ledger._orders = None if supply is None else OpenOrders(supply)
        for _, period, policy, rows, terms in (one for at in range(run.periods) for one in shelf.reviews(at)):
            new = ~is_open[rows] & (policy.source != "quick supplier")
            is_open[rows[new]] = True
            if policy.arrival and not policy.counts_from and new.any():
                # The first order may be late, and earlier ones would allow for that.
                spare = 0 if supply is None else supply.lateness[rows[new]] / 2
                lasts = np.arange(policy.arrival + 1)[:, None]
                due = (lasts + spare * (lasts > 0)) * shelf.recent[0, rows[new], run.origin(period)]
                due = np.diff(np.where(terms.pack_size[new] >= 1, due.round(), due), axis=0)
                for arrival, quantity in enumerate(due, period):
                    ledger.stock.book(rows[new], arrival, quantity, terms.shelf_life[new])
                    ledger._await(rows[new], arrival, quantity, arrival)
        return ledger

    def reviews(self, period: int) -> Iterator[Review]:
        """Yield the shelf's reviews. A quick supplier is asked only where stock is expected to run out."""
        for review in self.shelf.reviews(period):
            _, _, policy, rows, terms = review
            if policy.source != "quick supplier":
                yield review
            elif not self._variants:
                run = self.shelf.run
                means = self.shelf.forecast.means(
                    rows, run.origin(period) + 0 * rows, Window(run.ahead(period), policy.end)
                )
                moves = list(self.view(rows, period).run(means, terms.backorders))[policy.arrival :]
                if (has_gap := np.any([moved.short > 0 for moved in moves], axis=0)).any():
                    yield review._replace(rows=rows[has_gap], terms=terms[has_gap])

    def view(self, rows: np.ndarray, period: int) -> Stock:
        """Return some items' stock as a buyer knows it, who cannot see when a late order will come."""
        stock, is_random = self.stock[rows], self.shelf.assortment.is_random[rows]
        if self._orders is None or not is_random.all():
            return stock
        if self._variants:
            return replace(stock, arrivals=stock.arrivals.sum(axis=-1, keepdims=True))
        now = self.shelf.times[period * self.shelf.run.is_past]
        return self._orders.seen(stock, rows, period, now, self.shelf.terms.has_target[rows])

    def sendable(self, reviews: Sequence[Review]) -> np.ndarray:
        """Return by item what is there to send to these places, and would not expire on the way."""
        stock, transit = self.stock, np.zeros(len(self.shelf.terms), int)
        for review in reviews:
            np.maximum.at(transit, self.shelf.links.warehouse[review.rows], review.policy.arrival)
        # In a plan, an order that is due today may not be there yet.
        there = (
            stock.on_hand
            - stock.owed
            + stock.arrivals[..., 0] * (self.shelf.run.is_past or reviews[0].period > 0)
        )
        if len(rows := np.flatnonzero(transit)):
            lots = stock.lots(rows)
            there[..., rows] -= (lots * (np.arange(lots.shape[-1]) < transit[rows, None])).sum(axis=-1)
        return there.clip(0)

    def book(self, review: Review, order: Order) -> None:
        shelf, period, policy, rows, terms = review
        quantity, at, arrival = order.quantity, (..., rows, period), np.full(len(rows), policy.arrival)
        dearer = np.nan_to_num(terms.unit_cost - shelf.terms.unit_cost[rows]) * terms.in_money
        self.bought[at] = np.nan_to_num(self.bought[at]) + quantity
        self.surcharge[at] = np.nan_to_num(self.surcharge[at]) + (order.surcharge + dearer) * quantity
        end = self.stock.arrivals.shape[-1] if self._orders else policy.end
        self.level[at] = self.stock[rows].position(policy.counts_from, end) + quantity
        if policy.source == "warehouse":
            quantity = quantity - self._send(review, quantity)
        if self._orders and shelf.run.is_past and policy.source == "supplier":
            delay, share = shelf.replayed[:, rows, period]
            arrival, quantity = (arrival + delay.astype(int)).clip(policy.placed, end - 1), quantity * share
        self.stock.book(rows, arrival, quantity, terms.shelf_life)
        self._await(rows, period + policy.arrival, order.quantity, period + arrival)

    def advance(self, period: int, demand: np.ndarray) -> None:
        demand, early = np.nan_to_num(demand), self.shelf.early
        self.stock, moved = self.stock.advance(demand * (1 - early), self._waits)
        self.short[..., period], self.wasted[..., period] = moved.short, moved.wasted
        self.owed[..., period], self.held[..., period] = self.stock.owed, self.stock.on_hand
        if early.any():
            self.stock, short = self.stock.serve_early(demand * early, self._waits)
            self.short[..., period] += short

    def _await(self, rows: np.ndarray, expected: int, quantity: np.ndarray, due: np.ndarray | int) -> None:
        if self._orders and not self._variants:
            self._orders.add(rows, expected - self._orders.supply.median[rows], quantity, due)

    def _send(self, review: Review, quantity: np.ndarray) -> np.ndarray:
        """Take transfers out of the warehouses. Book the units that keep their date, and count them."""
        sources, places = np.unique(self.shelf.links.warehouse[review.rows], return_inverse=True)
        total, arrival = np.zeros((*self._variants, len(sources))), review.policy.arrival
        np.add.at(total.T, places, quantity.T)
        self.stock, lots = self.stock.send(sources, total, arrival)
        lots = lots[..., places, :] * (quantity / np.where(total > 0, total, 1)[..., places])[..., None]
        lots *= np.arange(lots.shape[-1]) < arrival + review.terms.shelf_life[:, None]
        self.stock.expiring[..., review.rows, :] += lots
        self.stock.arrivals[..., review.rows, arrival] += (dated := lots.sum(axis=-1))
        return dated
