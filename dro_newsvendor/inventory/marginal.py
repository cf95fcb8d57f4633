"""What the last unit of an order costs and saves when stock carries over.

A unit is worth buying now if that beats buying it with any later delivery, and beats never buying it.
Against a delivery K periods later, buying the q-th unit now costs

    holding_cost * sum over k < K of P(unsold after k)  +  overage * (the added chance that it expires)

and saves ``underage * P(sold within K)``. With backorders it saves the underage of every period waited.
The chances are counted on demand paths. At the last unit that pays, the costs are restated as the
underage and overage of a newsvendor who orders the same, so that every ambiguity set can be used.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammainc

from dro_newsvendor.inventory.terms import Terms

_FALLING = 0.6  # of the rate of demand in the cover
#: With lost sales, a unit left over makes the stock at the next delivery harder to predict, and that order
#: worse. This adds a share of the holding cost, per unit of log(1 + lead time / cover).
_LOST_SALES_SURCHARGE = 0.4
_TIE_BREAK = 1e-11


def falls_after(means: np.ndarray, cover: int) -> np.ndarray:
    """Return where demand is about to fall sharply. Elsewhere only the next delivery is compared."""
    later = means[cover:].cumsum(axis=0) / np.arange(1, len(means) - cover + 1)[:, None]
    return (later < _FALLING * means[:cover].mean(axis=0)).any(axis=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class LastUnit:
    """The marginal analysis of an order. Periods are counted from its arrival."""

    needed: np.ndarray  # [period, path, item], as in `NetDemand`
    means: np.ndarray  # [period, item] of demand
    falling: np.ndarray  # as `falls_after` gives it
    last_demand: np.ndarray  # [path, item] in the last period of the paths
    terms: Terms
    cover: int
    lead_time: int
    backorders: bool

    @property
    def life(self) -> np.ndarray:
        """The periods in which the order can be sold."""
        return self.terms.shelf_life

    def unit_costs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the underage and overage of the newsvendor whose order is the best one."""
        periods, paths, _ = self.needed.shape
        if periods == 1 and np.isinf(self.life).all():  # Then every unit left over costs the same.
            return self.terms.underage, self.terms.holding_cost * (1 + self._surcharge)
        order, high = self._last_that_pays
        underage, overage = self._costs_at(order)
        # The costs jump from one path to the next, so the ratio is held between those two paths' levels.
        # Past the last path they are not known, and for goods that expire soon they may rise steeply.
        is_open = (overage > 0) & ((high < paths - 1) | (self.life > periods))
        highest = np.where(is_open, high + 1, high + 0.5) / paths
        ratio = underage / (underage + overage)
        held = ratio.clip(high / paths, highest)
        # Holding within the cover can bring the ratio near zero. A set would take that for a huge risk of
        # leftovers and order nothing, so `largest` limits such an order instead.
        held = np.where(self._is_limited, 0.5, held)
        return underage, np.where(held == ratio, overage, underage * (1 - held) / held)

    def largest(self) -> np.ndarray:
        """Return the order past which even a unit that is likely to sell costs more to hold than it saves.

        It is finite only with lost sales, and a cover so long that its last periods are not worth stocking.
        """
        terms, paths = self.terms, self.needed.shape[1]
        limit = np.full(len(terms), np.inf)
        if (dear := self._holding_share > 1).any():
            # The q-th unit is held once for each period and path on which less than q is needed.
            ranked = np.sort(self.needed[: self.cover, :, dear].reshape(self.cover * paths, -1), axis=0)
            ranks = np.ceil(paths * terms.underage[dear] / terms.holding_cost[dear]).astype(int) - 1
            limit[dear] = ranked[ranks, np.arange(len(ranks))].clip(0)
        if self._is_limited.any():
            limit = np.where(self._is_limited, np.minimum(limit, self._last_that_pays[0].clip(0)), limit)
        return limit

    def saleable(self) -> np.ndarray:
        """Return the largest order that is expected to sell before it expires."""
        simulated = np.minimum(self.life, len(self.needed)).astype(int)
        sold = self.needed.mean(axis=1)[simulated - 1, np.arange(len(simulated))]
        later = np.where(np.isinf(self.life), 0, self.life - simulated) * self.means.mean(axis=0)
        return np.where(np.isinf(self.life), np.inf, np.maximum(sold + later, 0))

    @cached_property
    def _last_that_pays(self) -> tuple[np.ndarray, np.ndarray]:
        """The least of the paths' needs past which a unit does not pay, and its rank."""
        _, paths, items = self.needed.shape
        ranked, columns = np.sort(self._untied[self.cover - 1], axis=0), np.arange(items)
        low, high = np.zeros(items, int), np.full(items, paths - 1)
        for _ in range((paths - 1).bit_length()):
            middle = (low + high) // 2
            underage, overage = self._costs_at(ranked[middle, columns])
            pays = underage * (paths - 1 - middle) > overage * (middle + 1)
            low, high = np.where(pays, middle + 1, low), np.where(pays, high, middle)
        return ranked[high, columns], high

    @cached_property
    def _is_limited(self) -> np.ndarray:
        """Whether holding within the cover keeps the best order below the median of its demand."""
        is_dear = self._holding_share > 0.5
        return is_dear & (self._last_that_pays[1] < self.needed.shape[1] / 2) if is_dear.any() else is_dear

    @property
    def _holding_share(self) -> np.ndarray:
        """What a unit for the cover's last period costs to hold, as a share of its lost sale."""
        share = self.terms.holding_cost * (self.cover - 1) / self.terms.underage
        return np.where(self.terms.has_target | self.backorders, 0, share)

    @property
    def _surcharge(self) -> float:
        return 0 if self.backorders else _LOST_SALES_SURCHARGE * math.log1p(self.lead_time / self.cover)

    @cached_property
    def _untied(self) -> np.ndarray:
        """Whole-number demand ties many paths. Ranking them in a fixed order splits the tied unit fairly."""
        scale = np.abs(self.needed[-1]).max(axis=0)
        ranks = np.arange(self.needed.shape[1])[:, None]
        return self.needed + _TIE_BREAK * np.where(scale > 0, scale, 1) * ranks

    def _costs_at(self, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what one more unit saves if it is sold within the cover, and what it costs if it is not."""
        terms, cover, periods = self.terms, self.cover, np.arange(1, len(self.needed) + 1)[:, None]
        unsold = (self._untied <= order).sum(axis=1, dtype=np.int16) / self.needed.shape[1]
        left = unsold[cover - 1]
        saved = terms.underage * ((1 - unsold).cumsum(axis=0) if self.backorders else 1 - unsold)
        cost = terms.holding_cost * (unsold * (periods < self.life)).cumsum(axis=0)
        cost += self._surcharge * terms.holding_cost * left * (self.life > cover)
        if np.isfinite(self.life).any():
            expires = self._unsold_after(self.life, unsold, order)
            # A unit that is bought one delivery later may expire too, so only the difference is charged.
            anyway = self._unsold_after(self.life + cover, unsold, order) * (periods < self.life)
            cost += terms.overage * np.maximum(expires - anyway, 0)
        compared = (periods == cover) | (periods == self.life)
        compared |= (periods > cover) & (periods < self.life) & self.falling
        net = np.where(compared, cost - (saved - saved[cover - 1]), -np.inf).max(axis=0)
        underage = np.where(left < 1, saved[cover - 1] / np.where(left < 1, 1 - left, 1), terms.underage)
        return underage, net / left

    def _unsold_after(self, periods: np.ndarray, unsold: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Return the chance that the unit outlasts so many periods. Past the paths, demand is gamma."""
        simulated = np.minimum(periods, len(unsold)).astype(int)
        chance = np.where(np.isinf(periods), 0, unsold[simulated - 1, np.arange(len(order))])
        if (beyond := np.isfinite(periods) & (periods > simulated)).any():
            least, mean, variance, variance_per_period = (part[beyond] for part in self._last_needed)
            more = (periods - simulated)[beyond]
            mean = mean - least + more * self.means.mean(axis=0)[beyond]
            variance = variance + more * variance_per_period
            varies = (variance > 0) & (mean > 0)
            scale = np.where(varies, variance, 1) / np.where(varies, mean, 1)
            # With whole-number demand the unit is unsold until demand passes the next whole number.
            grain = np.minimum(scale, self.terms.pack_size[beyond])
            reach = np.maximum(order[beyond] - least, 0) + grain / 2
            share = np.where(varies, gammainc(mean / scale + ~varies, reach / scale), mean <= reach)
            chance[beyond] = np.minimum(chance[beyond], share)
        return chance

    @cached_property
    def _last_needed(self) -> tuple[np.ndarray, ...]:
        last = self.needed[-1]
        return last.min(axis=0), last.mean(axis=0), last.var(axis=0), self.last_demand.var(axis=0)
