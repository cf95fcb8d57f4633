"""From the coming demand, the state of stock and the items' terms to an order.

Every policy reduces the order to a newsvendor problem, so it works with every ambiguity set and criterion.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.inventory import reorder
from dro_newsvendor.inventory.decision import Decision, value_at
from dro_newsvendor.inventory.requirement import Demand, Requirement
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.ordering.criteria import Cost, Criterion
from dro_newsvendor.ordering.registry import make_criterion

_UNREACHABLE = "no order: no finite order keeps the target over this set, so choose a moment set or 'auto'"


class Goal(NamedTuple):
    """The criterion that chooses an order where no service target does, with the level of a CVaR."""

    name: str = "cost"
    level: float | None = None


@dataclass(frozen=True, kw_only=True)
class Policy(ABC):
    """How to order for items that share their timing. Periods count from the one in which it decides."""

    placed: int = 0  # the period in which the order is placed
    arrival: int  # its first whole period on the shelf
    early: float = 0  # the share of the period before that for which it is already there
    cover: int  # the periods from its arrival to the next delivery
    goal: Goal | None  # None for items with a service target
    source: Literal["supplier", "quick supplier", "warehouse"] = "supplier"
    tier: int = 0  # A warehouse decides after the places that it supplies, whose tiers are lower.

    @property
    def first(self) -> int:
        """The first period whose demand the order is meant for, which is the date of its line."""
        return self.arrival

    @property
    def head_start(self) -> float:
        """The share of a period's demand that an early delivery meets. Transfers leave as a period begins."""
        return 0 if self.tier else self.early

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
    def spans(self) -> set[tuple[int, int]]:
        """The runs of periods, each as its first and its end, whose total demand the policy asks about."""
        return {(self.first, self.end)} | {(period, period + 1) for period in range(self.first)}

    @property
    def has_level(self) -> bool:
        """Whether the best inventory position is the same for any stock, so that it can be found ahead."""
        return False

    @abstractmethod
    def requirement(self, demand: Demand, stock: Stock, terms: Terms) -> Requirement:
        """Return the newsvendor problem whose order is this policy's."""

    def decide(self, demand: Demand, stock: Stock, terms: Terms) -> Decision:
        """Return each item's order."""
        decision, need = self._unbatched(demand, stock, terms)
        if not (batched := terms.fixed_cost > 0).any():
            return decision
        point, up_to, batch = self._reorder_levels(decision, need, demand)
        # Stock that is likely to expire is in the position, so an order is also due if it pays at once.
        pays = decision.wanted > 0
        if not decision.is_target and need.expiring.any():
            pays = decision.worst_case_cost(decision.wanted) < decision.worst_case_cost(0 * batch)
        is_due = ((decision.position <= point) | (pays & (need.expiring > 0))) & (decision.terms.fault == "")
        wanted = is_due * (decision.level + batch - decision.position).clip(0)
        return replace(
            decision,
            reorder_point=np.where(batched, point, np.nan),
            order_up_to=np.where(batched, up_to, np.nan),
            wanted=np.where(batched, wanted, decision.wanted),
        )

    def _unbatched(self, demand: Demand, stock: Stock, terms: Terms) -> tuple[Decision, Requirement]:
        """Return the decision as it would be if an order had no fixed cost."""
        need = self.requirement(demand, stock, terms)
        sets, models, criterion, level = self._solve(demand, need, terms)
        # Paths and sets are estimates, so an order is held between two that are known more exactly.
        for sample, below, above in need.bounds:
            known = self._solve(demand, replace(need, sample=sample), terms)[-1]
            level = np.minimum(np.maximum(level, np.where(known < np.inf, known, 0) + below), known + above)
        if (unreachable := np.isinf(level)).any():
            terms = replace(terms, fault=np.where(unreachable, _UNREACHABLE, terms.fault))
            level = np.where(unreachable, 0, level)
        decision = Decision(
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
            reorder_point=np.full(len(level), np.nan),
            order_up_to=np.full(len(level), np.nan),
            wanted=np.where(terms.fault == "", (level - need.start).clip(0), 0),
            **{name: value for name, value in vars(need).items() if name in Decision.__dataclass_fields__},
        )
        return decision, need

    def _solve(
        self, demand: Demand, need: Requirement, terms: Terms
    ) -> tuple[AmbiguitySet, np.ndarray, Criterion | None, np.ndarray]:
        """Return the sets, their names, the criterion and the best level of stock."""
        if self.goal is None:
            sets, models, level = demand.promise(need, terms)
            return sets, models, None, level
        sets, models = demand.fit(need.sample, need.underage / (need.underage + need.overage))
        risk = None if self.goal.level is None else np.asarray(self.goal.level, float)
        criterion = make_criterion(self.goal.name, need.underage, need.overage, terms.margin, risk)
        return sets, models, criterion, np.minimum(criterion.best(sets)[0], need.start + need.largest)

    def _reorder_levels(
        self, decision: Decision, need: Requirement, demand: Demand
    ) -> tuple[np.ndarray, ...]:
        """Return the reorder point, the level to order up to, and by how much that exceeds a cover's need."""
        level, point = decision.level - need.consumed, decision.level
        if self.goal is not None:
            cost = partial(value_at, Cost(need.underage, need.overage), decision.sets, need.underage)
            limit = decision.terms.fixed_cost + cost(level)
            point = reorder.reorder_point(cost, level, need, limit) + need.consumed
        return point, decision.level, np.zeros(len(level))


@dataclass(frozen=True, kw_only=True)
class Newsvendor(Policy):
    """The order is for the periods from its arrival, and what is then left costs the overage."""

    @property
    def has_level(self) -> bool:
        return True

    def requirement(self, demand: Demand, stock: Stock, terms: Terms) -> Requirement:
        sample, means = demand.total(self.first, self.end - self.first), demand.means(self.horizon)
        none, net = np.zeros(len(terms)), stock.on_hand - stock.owed
        counted, short, wasted = stock.position(0, self.end), none, none
        for period, moved in enumerate(stock.run(means[: self.end - 1], False)):
            short, wasted = short + moved.short * (period < self.arrival), wasted + moved.wasted
            counted = counted - moved.wasted - (means[period] - moved.short) * (period < self.first)
        # What is gone before the order's periods begin is taken from the stock on hand first.
        on_hand = np.maximum(counted - stock.position(0, self.end) + net, np.minimum(net, 0))
        is_kept = terms.is_level | (terms.overage == 0)
        return Requirement(
            sample=sample,
            underage=terms.underage,
            overage=np.where(is_kept, terms.keeping_cost(self.cover), terms.overage),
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
class BaseStock(Newsvendor):
    """Stock, open orders and the order must together last from now until the next delivery."""

    @property
    def first(self) -> int:
        return 0
