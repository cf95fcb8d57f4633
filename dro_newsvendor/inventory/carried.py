"""The policy for stock that carries over: with lost sales or backorders, with or without a shelf life."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dro_newsvendor.inventory import reorder
from dro_newsvendor.inventory.decision import Decision, value_at
from dro_newsvendor.inventory.marginal import LastUnit, falls_after
from dro_newsvendor.inventory.net_demand import PATHS, NetDemand, either, path_atoms, path_sample
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.inventory.requirement import Demand, Requirement
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.ordering.criteria import Cost

_FEWEST_LATER, _MOST_LATER = 4, 14  # periods that are looked at past the cover
_VALUES_AT_ONCE, _FEWEST_AT_ONCE = 2**18, 16  # values on paths, and items
_ROUNDING = 1e-9


def periods_past_cover(cover: int, shelf_life: float) -> int:
    """Return how far past its cover an order is followed: to its expiry and a cover more, if that is near."""
    next_cover = min(cover, _MOST_LATER)
    if shelf_life <= cover + _MOST_LATER:
        return 0 if shelf_life <= cover else int(shelf_life) - cover + next_cover
    return max(next_cover, _FEWEST_LATER)


@dataclass(frozen=True, kw_only=True)
class CarriedStock(Policy):
    """Runs the present stock along demand paths to find the demand that will reach the order.

    The set is fitted to that demand plus the stock that counts. With backorders and no expiry, this is
    simply the demand until the next delivery. With lost sales, it leaves out what is lost during the wait.
    """

    backorders: bool  # whether demand that finds no stock waits, or is lost
    lasts: bool  # whether what is left of this order saves the next one from being as large
    later: int  # the periods past the cover for which the order is followed

    @property
    def horizon(self) -> int:
        return self.end + self.later

    @property
    def counts_from(self) -> int:
        return 0 if self.lasts or self.backorders else self.arrival

    @property
    def spans(self) -> set[tuple[int, int]]:
        return {(self.arrival, self.end), (0, self.end), (0, self.horizon)}

    def requirement(self, demand: Demand, stock: Stock, terms: Terms) -> Requirement:
        means = demand.means(self.horizon)
        # Only an order that may expire, or meet a fall in demand, needs to be followed past its cover.
        followed = np.isfinite(terms.shelf_life) | falls_after(means[self.arrival :], self.cover)

        def on_paths(rows: np.ndarray, periods: int) -> dict[str, np.ndarray]:
            return self._on_paths(
                demand[rows].paths(periods, PATHS), means[:, rows], stock[rows], terms[rows]
            )

        kinds = (self.end, ~followed), (self.horizon, followed)
        found = in_batches([(n, np.flatnonzero(marked), partial(on_paths, periods=n)) for n, marked in kinds])
        # Where the demand to meet is just the total of some periods, its forecast is finer than the paths.
        whole, covered = demand.total(0, self.end), demand.total(self.arrival, self.cover)
        is_covered, is_whole, beyond_whole = (
            found.pop(name) for name in ("is_covered", "is_whole", "beyond_whole")
        )
        sample = either(is_covered, covered, path_sample(found.pop("atoms"), whole.size))
        need = Requirement(
            sample=either(is_whole, whole, sample),
            mean=covered.mean,
            usual_demand=covered.mean if self.counts_from else whole.mean * (self.cover / self.end),
            variance=covered.std**2,
            later_mean=means[self.arrival :].mean(axis=0) * self.cover,
            **found,
        )
        if not self.arrival or terms.backorders.all() or is_covered.all():
            return need
        # The order meets the whole demand, less what is lost and plus what expires, but no more than that
        # of its cover, as for an empty shelf.
        by_cover = covered, -np.inf, need.start + stock.owed
        if (is_whole | is_covered).all():
            return replace(need, bounds=(by_cover,))
        below, above = np.where(is_covered, [[-np.inf], [np.inf]], beyond_whole)
        return replace(need, bounds=((whole, below, above), by_cover))

    def _reorder_levels(
        self, decision: Decision, need: Requirement, demand: Demand
    ) -> tuple[np.ndarray, ...]:
        if not self.lasts:
            return super()._reorder_levels(decision, need, demand)
        # Both levels are inventory positions, so they are found for a shelf on which nothing is lost.
        terms = replace(decision.terms, backorders=np.ones(len(decision), bool))
        decision, need = self._unbatched(demand, decision.stock.emptied(), terms)
        level = decision.level - need.consumed
        if self.goal is None:  # The promise sets the point, and the fixed cost only makes the order larger.
            quantity = reorder.economic_quantity(need.later_mean, terms, self.cover, need.saleable)
            point, up_to = level, level + (quantity - need.later_mean).clip(0)
        else:
            cost = partial(value_at, Cost(need.underage, need.overage), decision.sets, need.underage)
            point, up_to = reorder.reorder_levels(cost, level, need, terms, self.cover)
        return point + need.consumed, up_to + need.consumed, up_to - level

    def _on_paths(
        self, paths: np.ndarray, means: np.ndarray, stock: Stock, terms: Terms
    ) -> dict[str, np.ndarray]:
        """Return the fields of `Requirement` that rest on paths, and what its sample is made from."""
        net = NetDemand.of(paths, stock, self.arrival, self.cover, terms.backorders)
        found = self._last_unit(net.needed, means, paths[-1], terms)
        wasted = net.wasted_before + net.wasted_during
        open_orders = stock.arrivals[:, : self.end].sum(axis=1)
        on_hand = stock.on_hand - stock.owed - wasted.min(axis=0)
        to_meet = (net.needed[self.cover - 1] + on_hand + open_orders).clip(0)
        earlier = to_meet - paths[self.arrival : self.end].sum(axis=0)
        tolerance = _ROUNDING * to_meet.max(axis=0)
        beyond = earlier - paths[: self.arrival].sum(axis=0)
        is_whole = np.abs(beyond).max(axis=0) <= tolerance
        is_covered = ~is_whole & (np.ptp(earlier, axis=0) <= tolerance)
        return found | {
            "beyond_whole": np.array([beyond.min(axis=0), beyond.max(axis=0)]),
            "atoms": path_atoms(to_meet),
            "is_whole": is_whole,
            "is_covered": is_covered,
            "consumed": np.where(is_covered, earlier[0], 0),
            "stock_counted": on_hand,
            "open_orders_counted": open_orders,
            "base_cost": found["base_cost"] + terms.overage * net.wasted_during.mean(axis=0),
            "short_before": net.lost_before.mean(axis=0),
            "expiring": (wasted + net.wasted_last).mean(axis=0),
        }

    def _last_unit(
        self, needed: np.ndarray, means: np.ndarray, last_demand: np.ndarray, terms: Terms
    ) -> dict[str, np.ndarray]:
        """Return the fields of `Requirement` that say what a unit of the order costs and saves."""
        unit = LastUnit(
            needed=needed,
            means=means[self.arrival :],
            falling=falls_after(means[self.arrival :], self.cover),
            last_demand=last_demand,
            terms=terms,
            cover=self.cover,
            lead_time=self.arrival,
            backorders=self.backorders,
        )
        underage, overage = terms.underage, terms.overage + terms.holding_cost
        if (is_marginal := terms.has_costs & (terms.leftover_cost == 0)).any():
            underage, overage = np.where(is_marginal, unit.unit_costs(), (underage, overage))
        # A unit that is sold in the cover's k-th period has been held for k periods.
        cycle_stock = (np.arange(self.cover)[:, None] * means[self.arrival : self.end]).sum(axis=0)
        if np.isfinite(largest := unit.largest()).any():
            held = (largest - needed[: self.cover]).clip(0).mean(axis=1).sum(axis=0)
            cycle_stock = np.minimum(cycle_stock, held)
        return {
            "underage": underage,
            "overage": np.where(terms.leftover_cost > 0, terms.leftover_cost, overage),
            "largest": largest,
            "saleable": unit.saleable(),
            "base_cost": terms.holding_cost * cycle_stock,
        }


def in_batches(
    jobs: list[tuple[int, np.ndarray, Callable[[np.ndarray], dict[str, np.ndarray]]]],
) -> dict[str, Any]:
    """Work through each job's rows, as many at a time as suits its periods, and join the results by row."""
    batches: list[np.ndarray] = []
    parts: list[dict[str, np.ndarray]] = []
    for periods, rows, work in jobs:
        size = max(_VALUES_AT_ONCE // (PATHS * periods), _FEWEST_AT_ONCE)
        batches += (own := [rows[first : first + size] for first in range(0, len(rows), size)])
        parts += map(work, own)
    in_order = np.argsort(np.concatenate(batches))
    return {name: np.hstack([part[name] for part in parts])[..., in_order] for name in parts[0]}
