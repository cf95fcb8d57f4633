"""What a policy returns: the best order before rounding, its arithmetic, and the cost of any other."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.inventory.packs import LargePack
from dro_newsvendor.inventory.requirement import Exposure
from dro_newsvendor.inventory.rounding import round_order
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.ordering.criteria import Cost, Criterion
from dro_newsvendor.ordering.registry import make_criterion


def value_at(criterion: Criterion, sets: AmbiguitySet, underage: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return a criterion's value at any level. Below zero, each further unit is short."""
    return criterion.value(sets, level.clip(0)) + underage * (-level).clip(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Decision(Exposure):
    """One order for each of some items. Periods are counted from the one in which it is decided.

    ``wanted = demand + safety stock - stock_counted - open_orders_counted``, where it is not zero.
    """

    placed: int  # the period in which the order is placed
    arrival: int  # its first whole period on the shelf
    cover: int  # the periods for which it must last from then
    terms: Terms
    stock: Stock
    means: np.ndarray  # [item, period] the expected demand, at least to the end of the cover
    sets: AmbiguitySet  # fitted to the sample
    models: np.ndarray  # the sets' names
    criterion: Criterion | None  # None where a service target sets the order
    level: np.ndarray  # the best position after the order, if orders had no fixed cost
    reorder_point: np.ndarray  # NaN unless they have one
    order_up_to: np.ndarray  # the position to which an order then raises the stock
    wanted: np.ndarray  # the best order, not rounded
    pooling_saves: np.ndarray | float = (
        np.nan
    )  # the stock that a warehouse saves by serving its places together

    def __len__(self) -> int:
        return len(self.wanted)

    @property
    def is_target(self) -> bool:
        return self.criterion is None

    @property
    def demand(self) -> np.ndarray:
        """The expected demand that the position and the order must meet."""
        return Oracle(self.sets).mean + self.consumed

    @property
    def rate(self) -> np.ndarray:
        """The expected demand per period of the cover."""
        return self.means[:, self.arrival : self.arrival + self.cover].mean(axis=1)

    def order(self) -> np.ndarray:
        """Return the best order that packs, minimum orders and stock limits allow."""
        return round_order(self.wanted, self.cost, self.terms, up=self.is_target, room=self.room)

    def cost(self, order: np.ndarray) -> np.ndarray:
        """Return what the policy minimises, without any fixed cost. It is convex, and least at `wanted`."""
        useful = np.minimum(order, self.wanted)
        if self.criterion is None:
            return self.underage * self.shortfall(useful) + self.overage * (order - useful)
        batched = (self.terms.fixed_cost > 0) | (self.wanted >= self.largest)
        # Past the level, a larger batch only spreads the fixed cost, at about this much for each unit.
        slope = np.where(self.wanted > 0, self.terms.fixed_cost / 2, self.overage) / self.wanted.clip(1)
        slope = np.where(self.wanted >= self.largest, self.terms.holding_cost, slope)
        counted = np.where(batched, np.minimum(useful, (self.level - self.position).clip(0)), order)
        cost = value_at(self.criterion, self.sets, self.underage, self._raised_by(counted))
        surplus = self._surplus_cost(order)
        if (pack := self._large_pack) is not None:
            cost = cost - (1 - pack.kept) * (cost - self._least_cost) * (order > self.wanted)
            surplus = np.where(np.isnan(pack.wasted), surplus, pack.waste(order))
        return cost + batched * slope * np.abs(order - self.wanted) + surplus

    def shortfall(self, order: np.ndarray) -> np.ndarray:
        """Return the most units that are expected to be short before the next delivery, over the set."""
        level = self._raised_by(order)
        return Oracle(self.sets).shortfall(level.clip(0)) + (-level).clip(0)

    def worst_case_cost(self, order: np.ndarray) -> np.ndarray:
        """Return the largest expected cost, over the set, of the periods that the order covers."""
        cost = value_at(Cost(self.underage, self.overage), self.sets, self.underage, self._raised_by(order))
        return np.where(self.terms.has_costs, cost + self._other_costs(order), np.nan)

    def worst_case_profit(self, order: np.ndarray) -> np.ndarray:
        """Return the least expected profit, over the set, of those periods. It is NaN without prices."""
        if np.isnan(margin := self.terms.margin).all():
            return margin
        profit = make_criterion("profit", self.underage, self.overage, margin)
        loss = value_at(profit, self.sets, self.underage, self._raised_by(order))
        return margin * (self.mean - Oracle(self.sets).mean) - loss - self._other_costs(order)

    @cached_property
    def room(self) -> np.ndarray:
        """The largest order that is allowed, and keeps the stock at its delivery within the maximum."""
        terms = self.terms
        if np.isinf(terms.maximum_stock).all():
            return terms.maximum_order
        until_arrival = np.vstack([self.means.T[: self.arrival], np.zeros(len(self))])
        *_, delivered = self.stock.run(until_arrival, terms.backorders)
        return (terms.maximum_stock - delivered.balance).clip(0, terms.maximum_order)

    @cached_property
    def _large_pack(self) -> LargePack | None:
        return LargePack.of(self, self.terms, self.cover, self.wanted, self.shortfall)

    @cached_property
    def _least_cost(self) -> np.ndarray:
        assert self.criterion is not None
        return value_at(self.criterion, self.sets, self.underage, self._raised_by(self.wanted))

    def _raised_by(self, order: np.ndarray) -> np.ndarray:
        return self.start + order

    def _other_costs(self, order: np.ndarray) -> np.ndarray:
        return self.base_cost + self._surplus_cost(order) + self.terms.fixed_cost * (order > 0)

    def _surplus_cost(self, order: np.ndarray) -> np.ndarray:
        """Return one cover's share of the waste from an order too large to sell within its shelf life."""
        surplus = (order - np.maximum(self.wanted, self.saleable)).clip(0)
        share = self.cover / self.terms.shelf_life
        return (
            self.terms.overage * surplus * np.where((share < 1) & (self.terms.leftover_cost == 0), share, 0)
        )
