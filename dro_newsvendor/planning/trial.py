"""One shelf in a backtest: which order answers for each period, and what a rule's orders came to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.planning.ledger import Ledger
from dro_newsvendor.planning.rivals import RuleLevels
from dro_newsvendor.planning.scoring import Replay, sold_out
from dro_newsvendor.planning.shelf import Shelf

#: By name, arrays [..., item, period of the order].
Outcome = dict[str, np.ndarray]


class Trial:
    """Each period is charged to the latest order that has arrived by then, so that every sale counts once.

    Attributes
    ----------
    played
        The outcomes of the rules that have been played so far, with the sets first.
    """

    def __init__(self, shelf: Shelf, idle_days: Sequence[int]) -> None:
        self.shelf, self.levels, shape = shelf, RuleLevels(shelf, idle_days), shelf.demand.shape
        self.played: list[Outcome] = []
        charged, self._closes = np.full(shape, -1), np.zeros(shape, bool)
        self._dated, self._is_placed = np.zeros(shape, int), np.zeros(shape, bool)
        # The stock at the start is a guess, so a place is scored once its warehouse has had a delivery.
        stocked = np.zeros(shape[0], int)
        for timing, rows in sorted(shelf.assortment.timings.items(), key=lambda one: -one[0].tier):
            since = stocked[shelf.links.warehouse[rows]] if timing.is_supplied else 0 * rows
            stocked[rows] = shape[1]
            for cycle in shelf.run.cycles[timing]:
                stocked[rows[(since <= cycle.decided) & (stocked[rows] > cycle.arrival)]] = cycle.arrival
                if cycle.next_arrival <= shape[1]:
                    charged[rows, cycle.arrival : cycle.next_arrival] = cycle.decided
                    self._closes[rows, cycle.next_arrival - 1] = True
                    self._dated[rows, cycle.decided] = cycle.decided + cycle.policy.first
                    self._is_placed[rows, cycle.decided] = shelf.is_planned[rows, cycle.decided] & (
                        since <= cycle.decided
                    )
        self._cells = np.where(
            charged >= 0, charged + shape[1] * np.arange(shape[0])[:, None], charged.size
        ).ravel()
        self._demand = np.where(self._is_placed, self._by_order(shelf.demand), np.nan)

    def outcome(self, ledger: Ledger, order: np.ndarray, promised: np.ndarray | float = np.nan) -> Outcome:
        """Return what came of each `order`, as its plan stated it with the cost that it `promised`."""
        terms, bought = self.shelf.terms, np.nan_to_num(ledger.bought)
        by_period = (
            terms.underage[:, None] * np.where(terms.backorders[:, None], ledger.owed, ledger.short)
            + terms.overage[:, None] * ledger.wasted
            + (terms.holding_cost[:, None] + terms.leftover_cost[:, None] * self._closes) * ledger.held
        )
        cost = (
            self._by_order(by_period)
            + terms.fixed_cost[:, None] * (bought > 0)
            + np.nan_to_num(ledger.surcharge)
        )
        return {
            "orders": np.where(np.isnan(self._demand), np.nan, order),
            "bought": ledger.bought,
            "level": ledger.level,
            "promised": promised + 0 * bought,
            "cost": np.where(terms.has_costs[:, None], cost, np.nan),
            "shortage": self._by_order(ledger.short),
            "waste": self._by_order(ledger.wasted),
            "held": self._by_order(ledger.held),
        }

    def burden(self, outcome: Outcome) -> np.ndarray:
        """Return the cost, the units short under a fill rate, and the sell-outs under a service level."""
        terms, is_scored = self.shelf.terms, ~np.isnan(outcome["orders"])
        short = outcome["shortage"] * (np.fmax(terms.fill_rate, terms.overall_fill_rate) > 0)[:, None]
        sellouts = sold_out(outcome["shortage"], self._demand) * (terms.service_level > 0)[:, None]
        return np.array(
            [np.nansum(values * is_scored, axis=(-2, -1)) for values in (outcome["cost"], short, sellouts)]
        )

    def own_orders(self) -> Outcome:
        """Return what the user's own orders did, each taken to be on the shelf in the period of its line.

        Goods that keep start from the least stock with which the recorded sales were possible.
        """
        shelf, first = self.shelf, self.shelf.run.known
        stated = (
            np.full(shelf.demand.shape, np.nan)
            if shelf.chunk.ordered is None
            else shelf.chunk.ordered[:, first:]
        )
        is_known = np.isfinite(stated)
        is_recorded = (is_known.cumsum(axis=1) > 0) & (is_known[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
        delivered, periods = np.where(is_known, stated, 0), stated.shape[1]
        totals, keeps = self._by_order(delivered), np.zeros(len(stated), bool)
        stock, life = Stock.empty(len(stated)).widened(periods), np.full(len(stated), np.inf)
        for _, period, policy, rows, terms in (
            one for at in range(periods) for one in shelf.reviews(at) if one.policy.source != "quick supplier"
        ):
            keeps[rows], life[rows] = (terms.shelf_life > policy.cover) | terms.backorders, terms.shelf_life
            stock.book(rows, period + policy.arrival, totals[rows, period] * ~keeps[rows], terms.shelf_life)
        sales = np.nan_to_num(shelf.chunk.demand[:, first:]) * is_recorded
        opening = (sales - delivered).cumsum(axis=1).max(axis=1).clip(0) * ~shelf.terms.backorders
        delivered[np.arange(len(stated)), is_known.argmax(axis=1)] += opening
        for period in range(periods):
            stock.book(np.arange(len(stated)), period, delivered[:, period] * keeps, life)
        ledger = Ledger(shelf, stock)
        for period in range(periods):
            ledger.advance(period, shelf.demand[:, period] * is_recorded[:, period])
        is_missing = self._by_order(~np.where(keeps[:, None], is_recorded, is_known)) > 0
        ledger.bought = np.where(is_missing | ~self._is_placed, np.nan, totals)
        return self.outcome(ledger, ledger.bought)

    def replay(self, outcomes: list[Outcome], rules: tuple[str, ...]) -> Replay:
        shelf, first = self.shelf, self.shelf.run.known
        shape = (-1, *shelf.demand.shape)
        return Replay(
            keys=shelf.chunk.keys,
            terms=shelf.terms,
            rules=rules,
            dates=shelf.run.schedule.calendar.periods[first:],
            dated=self._dated,
            periods=np.where(self._is_placed, self._by_order(np.ones(shelf.demand.shape)), np.nan),
            demand=self._demand,
            estimated=self._demand > self._by_order(shelf.chunk.demand[:, first:]) * (1 + 1e-9),
            **{name: np.concatenate([one[name].reshape(shape) for one in outcomes]) for name in outcomes[0]},
        )

    def _by_order(self, values: np.ndarray) -> np.ndarray:
        """Add up `values` [..., item, period] over the periods that are charged to each order."""
        size = len(self._cells)
        sums = [np.bincount(self._cells, one, size + 1)[:size] for one in values.reshape(-1, size)]
        return np.reshape(sums, values.shape)
