"""Policies for stock that carries over: with lost sales or backorders, with or without a shelf life."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dro_newsvendor.inventory.marginal import LastUnit, falls_after
from dro_newsvendor.inventory.net_demand import PATHS, NetDemand, either, path_atoms, path_sample
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.inventory.requirement import Demand, Requirement
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.inventory.terms import Terms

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

    backorders: ClassVar[bool] = False
    later: int  # as `periods_past_cover` gives it

    @property
    def horizon(self) -> int:
        return self.end + self.later

    @property
    def counts_from(self) -> int:
        return 0 if self.lasts or self.backorders else self.arrival

    @property
    def lasts(self) -> bool:
        return self.later > 0

    def requirement(self, demand: Demand, stock: Stock, terms: Terms) -> Requirement:
        means = demand.means(self.horizon)
        # Only an order that may expire, or meet a fall in demand, needs to be followed past its cover.
        followed = np.isfinite(self._life(terms)) | falls_after(means[self.arrival :], self.cover)
        batches, parts = [], []
        for periods, marked in ((self.end, ~followed), (self.horizon, followed)):
            size = max(_VALUES_AT_ONCE // (PATHS * periods), _FEWEST_AT_ONCE)
            for first in range(0, np.count_nonzero(marked), size):
                batches.append(rows := np.flatnonzero(marked)[first : first + size])
                paths = demand[rows].paths(periods, PATHS)
                parts.append(self._on_paths(paths, means[:, rows], stock[rows], terms[rows]))
        in_order = np.argsort(np.concatenate(batches))
        found = {name: np.hstack([part[name] for part in parts])[..., in_order] for name in parts[0]}
        # Where the demand to meet is just the total of some periods, its forecast is finer than the paths.
        whole, covered = demand.total(0, self.end), demand.total(self.arrival, self.cover)
        sample = either(found.pop("is_covered"), covered, path_sample(found.pop("atoms"), whole.size))
        return Requirement(
            sample=either(found.pop("is_whole"), whole, sample),
            mean=covered.mean,
            usual_demand=covered.mean if self.counts_from else whole.mean * (self.cover / self.end),
            variance=covered.std**2,
            **found,
        )

    def _life(self, terms: Terms) -> np.ndarray:
        """Return the periods in which the order can be sold."""
        return terms.shelf_life

    def _on_paths(
        self, paths: np.ndarray, means: np.ndarray, stock: Stock, terms: Terms
    ) -> dict[str, np.ndarray]:
        """Return the fields of `Requirement` that rest on paths, and what its sample is made from."""
        supply = stock.supply(len(paths), terms.shelf_life)
        net = NetDemand.of(paths, supply, self.arrival, self.cover, self.backorders)
        unit = LastUnit(
            needed=net.needed,
            means=means[self.arrival :],
            falling=falls_after(means[self.arrival :], self.cover),
            last_demand=paths[-1],
            terms=terms,
            life=self._life(terms),
            cover=self.cover,
            lead_time=self.arrival,
            backorders=self.backorders,
        )
        underage, overage = (terms.underage, terms.overage + terms.holding_cost)
        if terms.has_costs.any():
            underage, overage = np.where(terms.has_costs, unit.unit_costs(), (underage, overage))
        wasted = net.wasted_before + net.wasted_during
        open_orders = supply.arrived[self.end - 1] - stock.on_hand
        on_hand = stock.on_hand - stock.owed - wasted.min(axis=0)
        to_meet = (net.needed[self.cover - 1] + on_hand + open_orders).clip(0)
        earlier = to_meet - paths[self.arrival : self.end].sum(axis=0)
        tolerance = _ROUNDING * to_meet.max(axis=0)
        is_whole = np.abs(earlier - paths[: self.arrival].sum(axis=0)).max(axis=0) <= tolerance
        is_covered = ~is_whole & (np.ptp(earlier, axis=0) <= tolerance)
        # A unit that is sold in the cover's k-th period has been held for k periods.
        cycle_stock = (np.arange(self.cover)[:, None] * means[self.arrival : self.end]).sum(axis=0)
        if np.isfinite(largest := unit.largest()).any():
            held = (largest - net.needed[: self.cover]).clip(0).mean(axis=1).sum(axis=0)
            cycle_stock = np.minimum(cycle_stock, held)
        return {
            "largest": largest,
            "later_mean": means[self.arrival :].mean(axis=0) * self.cover,
            "atoms": path_atoms(to_meet),
            "is_whole": is_whole,
            "is_covered": is_covered,
            "consumed": np.where(is_covered, earlier[0], 0),
            "underage": underage,
            "overage": overage,
            "stock_counted": on_hand,
            "open_orders_counted": open_orders,
            "base_cost": terms.holding_cost * cycle_stock + terms.overage * net.wasted_during.mean(axis=0),
            "short_before": net.lost_before.mean(axis=0),
            "expiring": (wasted + net.wasted_last).mean(axis=0),
            "saleable": unit.saleable(),
        }


@dataclass(frozen=True, kw_only=True)
class LostSales(CarriedStock):
    """Demand that finds no stock is lost, at the underage for each unit."""


@dataclass(frozen=True, kw_only=True)
class Backorders(CarriedStock):
    """Demand that finds no stock waits, at the underage for each unit and period."""

    backorders: ClassVar[bool] = True


@dataclass(frozen=True, kw_only=True)
class OneTimeBuy(LostSales):
    """The order is for its cover alone, and no delivery follows. The present stock sells until then."""

    later: int = 0

    def _life(self, terms: Terms) -> np.ndarray:
        return np.minimum(terms.shelf_life, self.cover)
