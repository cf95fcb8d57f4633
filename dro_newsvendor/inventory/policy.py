"""From the coming demand, the state of stock and the items' terms to an order.

A plan is one call of `Policy.decide`, and a backtest is the same call in each period. Every kind of
policy reduces the order to a newsvendor problem, so it works with every ambiguity set and criterion.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.inventory import reorder
from dro_newsvendor.inventory.decision import Decision, value_at
from dro_newsvendor.inventory.goals import Goal
from dro_newsvendor.inventory.requirement import Demand, Requirement
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.ordering.criteria import Cost
from dro_newsvendor.ordering.promised import promised_stock

_UNREACHABLE = "no order: no finite order keeps the target over this set, so choose a moment set or 'auto'"


@dataclass(frozen=True, kw_only=True)
class Policy(ABC):
    """How to order for items that share their timing. Periods are counted from the plan's start."""

    placed: int = 0  # the period in which the order is placed
    arrival: int  # its first period on the shelf
    cover: int  # the periods from then to the next delivery
    goal: Goal | None  # None for items with a service target

    @property
    def first(self) -> int:
        """The first period whose demand the order is meant for, which is the date of its line."""
        return self.arrival

    @property
    def end(self) -> int:
        return self.arrival + self.cover

    @property
    def horizon(self) -> int:
        """How many periods of demand the policy looks at."""
        return self.end

    @property
    def counts_from(self) -> int:
        """The first period whose demand the stock and the order must meet together."""
        return self.first

    @property
    def lasts(self) -> bool:
        """Whether what is left of this order saves the next one from being as large."""
        return False

    @abstractmethod
    def requirement(self, demand: Demand, stock: Stock, terms: Terms) -> Requirement:
        """Return the newsvendor problem whose order is this policy's."""

    def decide(self, demand: Demand, stock: Stock, terms: Terms) -> Decision:
        """Return each item's order. The terms give the shelf life in periods."""
        need = self.requirement(demand, stock, terms)
        sets, models = demand.fit(need.sample, need.underage / (need.underage + need.overage))
        criterion = None if self.goal is None else self.goal.criterion(need, terms)
        if criterion is None:
            level = promised_stock(sets, (1 - terms.fill_rate) * need.usual_demand, terms.service_level)
        else:
            level = np.minimum(criterion.best(sets)[0], need.start + need.largest)
        if (unreachable := np.isinf(level)).any():
            terms = replace(terms, fault=np.where(unreachable, _UNREACHABLE, terms.fault))
            level = np.where(unreachable, 0, level)
        point, up_to = np.full(len(level), np.nan), level
        if (batched := terms.fixed_cost > 0).any():
            point, up_to = np.where(batched, self._reorder_levels(sets, level, need, terms), (point, level))
        wanted = np.where((need.start > point) | (terms.fault != ""), 0, (up_to - need.start).clip(0))
        return Decision(
            placed=self.placed,
            arrival=self.arrival,
            cover=self.cover,
            terms=terms,
            stock=stock,
            means=demand.means(self.horizon).T,
            sets=sets,
            models=models,
            criterion=criterion,
            level=level + need.consumed,
            reorder_point=point + need.consumed,
            order_up_to=up_to + need.consumed,
            wanted=wanted,
            **{name: value for name, value in vars(need).items() if name in Decision.__dataclass_fields__},
        )

    def _reorder_levels(
        self, sets: AmbiguitySet, level: np.ndarray, need: Requirement, terms: Terms
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the stock at or below which to order, and the level to order up to."""
        if self.goal is None:  # The promise sets the point, and the fixed cost only makes the order larger.
            batch = reorder.economic_quantity(need, terms, self.cover) * self.lasts
            return level, level + (batch - need.later_mean).clip(0)
        cost = partial(value_at, Cost(need.underage, need.overage), sets, need.underage)
        if self.lasts:
            return reorder.reorder_levels(cost, level, need, terms, self.cover)
        return reorder.reorder_point(cost, level, need, terms.fixed_cost + cost(level)), level


@dataclass(frozen=True, kw_only=True)
class Newsvendor(Policy):
    """The order is for the periods from its arrival, and what is then left costs the overage."""

    def requirement(self, demand: Demand, stock: Stock, terms: Terms) -> Requirement:
        sample, means = demand.total(self.first, self.end - self.first), demand.means(self.horizon)
        supply, none = stock.supply(self.end, terms.shelf_life), np.zeros(len(terms))
        short, wasted, gone = none, none, stock.owed
        if supply.arrived.any():
            for period, moved in enumerate(supply.run(means[: self.end - 1], False)):
                short, wasted = short + moved.unmet * (period < self.arrival), wasted + moved.wasted
                gone = supply.arrived[period] - moved.balance + moved.wasted if period < self.first else gone
                gone = gone + moved.wasted * (period >= self.first)
        else:
            short = means[: self.arrival].sum(axis=0)
        # What is gone before the order's periods begin is taken from the stock on hand first.
        counted, on_hand = supply.arrived[-1] - gone, stock.on_hand - gone
        on_hand = np.maximum(on_hand, np.minimum(-stock.owed + stock.on_hand, 0))
        return Requirement(
            sample=sample,
            underage=terms.underage,
            overage=np.where(terms.overage > 0, terms.overage, terms.holding_cost),
            stock_counted=on_hand,
            open_orders_counted=counted - on_hand,
            consumed=none,
            mean=sample.mean,
            usual_demand=sample.mean * (self.cover / (self.end - self.first)),
            base_cost=none,
            short_before=short * (self.first == 0),
            expiring=wasted,
            saleable=none + np.inf,
            largest=none + np.inf,
            later_mean=sample.mean,
            variance=none,
        )


@dataclass(frozen=True, kw_only=True)
class OrderUpTo(Newsvendor):
    """Stock, open orders and the order must together last from now until the next delivery."""

    @property
    def first(self) -> int:
        return 0
