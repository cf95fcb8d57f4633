"""The policy for a supplier whose lead time varies.

On each path every open order, this order and the later ones get an arrival. The order then answers for
the time from its own arrival until a later order's. Later orders that overtake it bring a cover's mean
demand each, except the next one, for which a unit more now is the alternative.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.inventory.carried import CarriedStock, in_batches
from dro_newsvendor.inventory.net_demand import PATHS, path_atoms, path_sample
from dro_newsvendor.inventory.requirement import Demand, Requirement
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.supply.pipeline import AwaitedStock

_LEAST_SHARE = 0.25  # A smaller delivery cannot be made up for by ordering more.
_WINDOW_STEP = 4  # Policies share the forecast's windows if their lengths are multiples of this.


@dataclass(frozen=True, kw_only=True)
class RandomLeadTime(CarriedStock):
    """Takes an `AwaitedStock`. The order's `arrival` is that of the median lead time."""

    lead_time: int  # that median
    delay: int  # the most periods by which the order is taken to be later
    is_level: bool  # whether the order is the level for a stock that is not stated

    @property
    def first(self) -> int:
        return 0 if self.is_level else self.arrival

    @property
    def horizon(self) -> int:
        """Later demand is taken to repeat the last periods that are forecast."""
        return _WINDOW_STEP * -(-(self.end + max(self.later, min(self.delay, self.end // 2))) // _WINDOW_STEP)

    @property
    def counts_from(self) -> int:
        return 0

    @property
    def spans(self) -> set[tuple[int, int]]:
        return {(self.arrival, self.end), (0, self.end), (0, self.horizon)}

    def requirement(self, demand: Demand, stock: Stock, terms: Terms) -> Requirement:
        periods = np.arange(self.end + self.delay + self.later)
        lag = 7 * max(self.horizon // 14, 1) if self.horizon >= 7 else self.horizon
        periods = np.where(
            periods < self.horizon, periods, self.horizon - lag + (periods - self.horizon) % lag
        )
        means, awaited = demand.means(self.horizon)[periods], cast(AwaitedStock, stock)
        terms = replace(terms, backorders=terms.backorders | self.is_level)

        def on_paths(rows: np.ndarray) -> dict[str, np.ndarray]:
            paths = demand[rows].paths(self.horizon, PATHS)[periods]
            return self._on_draws(paths, means[:, rows], awaited[rows], terms[rows])

        found = in_batches([(len(periods), np.arange(len(terms)), on_paths)])
        covered = demand.total(self.arrival, self.cover)
        return Requirement(
            sample=path_sample(found.pop("atoms"), covered.size * self.cover / self.end),
            mean=means[self.first : self.end].sum(axis=0),
            later_mean=means[self.arrival :].mean(axis=0) * self.cover,
            variance=covered.std**2,
            consumed=np.zeros(len(terms)),
            **found,
        )

    def _on_draws(
        self, paths: np.ndarray, means: np.ndarray, stock: AwaitedStock, terms: Terms
    ) -> dict[str, np.ndarray]:
        own, ends, offset, share, awaited, overtaking = self._deliveries(means, stock, terms)
        counted = np.take_along_axis(awaited.cumsum(axis=0), ends[None] - 1, axis=0)[0]
        arrivals = (awaited + overtaking)[: ends.max() + self.later]
        needed, lost_before, wasted = self._run(paths, _on_paths(stock, arrivals, terms), own, ends, terms)
        # The time that the order answers for is stretched or shrunk to one cover. Later periods follow.
        steps = np.arange(1, self.cover + self.later + 1)[:, None, None]
        at = np.where(steps < self.cover, own - (own - ends) * steps // self.cover, ends + steps - self.cover)
        needed = np.take_along_axis(needed, at - 1, axis=0)
        beyond = offset * np.take_along_axis(means, ends - 1, axis=0)
        needed += np.minimum(steps / self.cover, 1) * beyond
        needed = np.where(needed > 0, needed / np.maximum(share, _LEAST_SHARE), needed)
        stretch = (ends - own).mean(axis=0) / self.cover
        held = replace(terms, holding_cost=terms.holding_cost * stretch)
        found = self._last_unit(needed, means[: self.end + self.later], paths[-1], held)
        on_hand, open_orders = stock.on_hand - stock.owed - wasted.min(axis=0), counted.mean(axis=0)
        # The supplier's part of the uncertainty is what would be left of it if demand were known.
        by_demand = np.take_along_axis((paths - means[:, None]).cumsum(axis=0), ends[None] - 1, axis=0)[0]
        by_supply = (
            np.take_along_axis(means.cumsum(axis=0), ends - 1, axis=0) - counted - overtaking.sum(axis=0)
        )
        by_supply = by_supply + beyond + (1 - share) * needed[self.cover - 1].clip(0)
        spread = np.hypot(by_demand.std(axis=0), by_supply.std(axis=0))
        return found | {
            "atoms": path_atoms((needed[self.cover - 1] + on_hand + open_orders).clip(0)),
            "stock_counted": on_hand,
            "open_orders_counted": open_orders,
            "usual_demand": means[: self.end].mean(axis=0) * self.cover * stretch,
            "short_before": lost_before.mean(axis=0),
            "expiring": wasted.mean(axis=0),
            "supplier_share": quotient(spread - by_demand.std(axis=0), spread),
        }

    def _deliveries(self, means: np.ndarray, stock: AwaitedStock, terms: Terms) -> tuple[np.ndarray, ...]:
        """Return [path, item] when the order comes, when its time ends and its share, and what else comes.

        The end is a period and an offset from its start. The last two are the open orders and the overtaking
        ones, as [period, path, item].
        """
        last, count = self.end + self.delay, len(terms)
        numbers = np.arange((last - self.arrival + self.lead_time) // self.cover + 1)
        ages = np.tile(self.lead_time - self.arrival - self.cover * numbers, (count, 1))
        # Were this order late whenever the others are, it would never answer for the shortage that follows.
        due = stock.draws(ages, last, apart=1).astype(int)
        # An order that never comes has no cost and no use, so only the paths on which it does are counted.
        comes = due[:, 0] < last
        ranked, kept = np.argsort(~comes, axis=1, kind="stable"), comes.sum(axis=1, keepdims=True).clip(1)
        stand_in = np.take_along_axis(ranked, np.arange(PATHS) % kept, axis=1)
        paths = np.where(comes, np.arange(PATHS), stand_in)[:, None]
        times = np.take_along_axis(due + stock.drawn_offsets(ages, apart=1), paths, axis=2)
        due = np.take_along_axis(due, paths, axis=2)
        own, follows = due[:, 0].clip(self.placed, last - 1), times[:, 1:] > times[:, :1].clip(self.placed)
        exact = np.where(follows, times[:, 1:], last).min(axis=1, initial=last)
        exact = np.minimum(exact, own + terms.shelf_life[:, None])
        ends = np.ceil(exact - 0.5 - 1e-6).astype(int).clip(own + 1, last)
        usual = self.cover * means[np.minimum(self.arrival + self.cover * numbers[2:], len(means) - 1)].T
        overtaking = _by_period(
            np.where(follows, last, due[:, 1:])[:, 1:], usual[..., None], last, len(means)
        )
        awaited = stock.quantities[..., None] * stock.drawn_shares(stock.ages)
        awaited = _by_period(stock.draws(stock.ages, last), awaited, last, len(means))
        return own.T, ends.T, (exact - ends).T, stock.drawn_shares(ages[:, :1])[:, 0].T, awaited, overtaking

    def _run(
        self, paths: np.ndarray, stock: Stock, own: np.ndarray, ends: np.ndarray, terms: Terms
    ) -> tuple[np.ndarray, ...]:
        """Return the order that each period needs, as in `NetDemand`, what is lost before, and the waste."""
        needed = np.empty((stock.arrivals.shape[-1], *own.shape))
        most, (lost, lost_before, wasted) = np.full(own.shape, -np.inf), np.zeros((3, *own.shape))
        for period, moved in enumerate(stock.run(paths[: len(needed)], terms.backorders)):
            has_come = period >= own
            lost_before += moved.short * ~has_come
            lost += moved.short * (has_come & ~terms.backorders)
            wasted += moved.wasted * (period < ends - 1)
            needed[period] = most = np.where(has_come, np.maximum(most, lost - moved.balance), most)
        return needed, lost_before, wasted


def _by_period(due: np.ndarray, quantities: np.ndarray, never: int, periods: int) -> np.ndarray:
    """Add up quantities [item, order, path] by the period in which they are due, as [period, path, item]."""
    count = len(due)
    cells = (due.astype(int) * PATHS + np.arange(PATHS)) * count + np.arange(count)[:, None, None]
    weights = np.broadcast_to(quantities, due.shape).ravel()
    table = np.bincount(cells.ravel(), weights, (periods + 1) * PATHS * count).reshape(-1, PATHS, count)
    table[never] = 0
    return table[:periods].astype(float, copy=False)


def _on_paths(stock: Stock, arrivals: np.ndarray, terms: Terms) -> Stock:
    """Return the stock on hand with these arrivals [period, path, item], each fresh when it comes."""
    unexpired = stock.on_hand if stock.unexpired is None else stock.unexpired
    expiring = np.diff(np.minimum(stock.expiring.cumsum(axis=1), unexpired[:, None]), axis=1, prepend=0)
    if (terms.shelf_life <= len(arrivals)).any():
        delivered = np.arange(len(arrivals))[:, None] + 1 - np.minimum(terms.shelf_life, len(arrivals) + 1)
        aged = np.take_along_axis(arrivals, delivered.clip(0).astype(int)[:, None], axis=0)
        lots = replace(stock, expiring=expiring).widened(len(arrivals)).expiring[:, : len(arrivals)]
        expiring = np.moveaxis(aged * (delivered >= 0)[:, None] + lots.T[:, None], 0, -1)
    return Stock(
        on_hand=stock.on_hand,
        owed=stock.owed,
        arrivals=np.moveaxis(arrivals, 0, -1),
        expiring=expiring,
        unexpired=unexpired,
    )
