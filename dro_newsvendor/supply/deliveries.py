"""Learn each item's distribution of lead times from past deliveries and from the orders that are still open.

An open order is a censored observation: its lead time is at least its age. Hazards are estimated as by Kaplan
and Meier, and shrunk from the item to its supplier, to all suppliers and to the stated lead time (the
Dirichlet posterior of Susarla and Van Ryzin). Items are pooled by the ratio of real to stated lead time.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from dro_newsvendor.inventory.net_demand import PATHS
from dro_newsvendor.supply.changes import last_changes

_STEP, _MIDDLE = 0.02, 150  # The grid is of log((lead time + 1) / (stated lead time + 1)).
_GRID = _STEP * np.arange(-_MIDDLE, _MIDDLE + 1)
#: Before any evidence most orders are on time, the rest scatter with a heavy tail, and 1% are lost.
_PRIOR = 0.6 * (_GRID >= 0) + 0.39 * expit((_GRID - 0.1) / 0.2)
#: As how many suppliers the prior counts, and as how many deliveries the others for one, and it for an item.
_PRIOR_WEIGHT, _ALL_WEIGHT, _SUPPLIER_WEIGHT = 2, 2, 20
_FADING = 3  # After so many deliveries of its own, the other suppliers count half as much for a supplier.
_GRACE = 0.25  # A delivery this far into a tick still counts as there for the whole of it.
_FEWEST_CHANCES, _RARELY = 5, 0.1  # A supplier keeps to the sequence if so few of so many overtakings happen.

_USUAL_SPELL, _SPELL_WEIGHT = (
    0.15,
    50,
)  # the correlation before any evidence, and as how many orders it counts


@dataclass(frozen=True, eq=False, kw_only=True)
class Deliveries:
    """Arrays with an entry for each order, past or open. Times are in periods, on one clock.

    Lead times are learnt in *ticks*. They are days if the periods are longer, and else the periods.
    """

    ticks: float  # in a period
    labels: pd.Index  # of the items
    suppliers: pd.Index
    item: np.ndarray  # the position among the labels, or -1 where only the supplier is known
    supplier: np.ndarray
    ordered: np.ndarray
    received: np.ndarray  # infinite for an open order
    stated: np.ndarray  # the lead time that was expected of it
    share: np.ndarray  # of the quantity ordered that came

    def by_supplier(self, now: float) -> tuple[np.ndarray, ...]:
        """Return the distribution [supplier, grid] known by then, its evidence, and when that begins.

        The last row is for a supplier without a record.
        """
        if now not in self._known:
            seen = np.flatnonzero(self.ordered < now)
            is_done, time = self.observed(now, seen)
            places = _on_grid(time * self.ticks - 0.5 * ~is_done, self.stated[seen] * self.ticks)
            since = last_changes(
                self.supplier[seen], now - self.ordered[seen], time, places, len(self.suppliers) + 1
            )
            kept = now - self.ordered[seen] <= since[self.supplier[seen]]
            counts = _counts(self.supplier[seen][kept], places[kept], is_done[kept], (len(since), len(_GRID)))
            # However often another supplier has delivered, it is only one example of what suppliers do.
            evidence, orders = (part.sum(axis=1, keepdims=True) for part in counts)
            examples = (part / orders.clip(1) for part in counts)
            events, exits = ((own.sum(axis=0) - own).clip(0) for own in examples)
            others = _posterior(_PRIOR, events, exits, _PRIOR_WEIGHT)
            own = _posterior(others, *counts, weight=_ALL_WEIGHT * _FADING / (_FADING + evidence))
            self._known[now] = own, evidence[:, 0], now - since
        return self._known[now]

    def by_item(
        self, now: float, items: np.ndarray, suppliers: np.ndarray, stated: np.ndarray, ends: np.ndarray
    ) -> np.ndarray:
        """Return the chance [item, age] that an order has come by each age in ticks.

        `ends` [2, item] are those of a stated range, which takes the place of the other suppliers' record.
        """
        stated, ends = stated * self.ticks, ends * self.ticks
        ages = np.arange(self.longest(np.fmax(stated, ends[1]).max(initial=0)) + 1)
        pooled, evidence, since = self.by_supplier(now)
        parent = pooled[suppliers[:, None], _on_grid(ages + _GRACE, stated[:, None])]
        if (is_range := ends[1] > ends[0]).any():
            low, high = np.ceil(ends[:, is_range, None] - _GRACE)
            weight = (evidence / (evidence + _ALL_WEIGHT))[suppliers[is_range], None]
            even = 0.99 * ((ages - low + 1) / (high - low + 1)).clip(0, 1) + 0.01 * parent[is_range] * (
                ages >= low
            )
            parent[is_range] = weight * parent[is_range] + (1 - weight) * even
        rows, own = self._of_items(items, suppliers)
        seen = own[(self.ordered[own] < now) & (self.ordered[own] >= since[self.supplier[own]] - 1e-9)]
        is_done, time = self.observed(now, seen)
        places = np.ceil(time * self.ticks - _GRACE).astype(int) - ~is_done
        kept = places >= 0
        counts = _counts(rows[seen][kept], np.minimum(places, ages[-1])[kept], is_done[kept], parent.shape)
        return _posterior(parent, *counts, weight=_SUPPLIER_WEIGHT)

    def longest(self, stated: np.ndarray) -> np.ndarray:
        """Return the age after which an order is taken to be lost, in ticks as the `stated` lead time is."""
        return (10 * stated + 63 * np.sqrt(self.ticks)).astype(int)

    def replayed(
        self, times: np.ndarray, items: np.ndarray, suppliers: np.ndarray, stated: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the lead time and the share [item, time] of the delivery ordered nearest to each time.

        It is the item's own if there are any, and else its supplier's. Without either, the lead time is NaN.
        """
        rows, own = self._of_items(items, suppliers)
        is_done = np.isfinite(self.received)
        found = _nearest(
            rows, np.isin(np.arange(len(rows)), own) & is_done, self.ordered, np.arange(len(items)), times
        )
        found = np.where(found >= 0, found, _nearest(self.supplier, is_done, self.ordered, suppliers, times))
        tick = 1 / self.ticks
        ratio = np.r_[(self.received - self.ordered + tick) / (self.stated + tick), np.nan][found]
        lead_time = np.ceil(ratio * (stated[:, None] / tick + 1) - 1 - _GRACE).clip(0) * tick
        return lead_time, np.r_[self.share, 1][found]

    @cached_property
    def in_sequence(self) -> np.ndarray:
        """By supplier, whether its orders keep their sequence where chance would have let many overtake."""
        done = np.flatnonzero(np.isfinite(self.received))
        done = done[np.lexsort([self.ordered[done], self.item[done], self.supplier[done]])]
        supplier, lead = self.supplier[done], (self.received - self.ordered)[done]
        gap = np.diff(self.ordered[done])
        follows = (np.diff(supplier) == 0) & (np.diff(self.item[done]) == 0) & (gap > 0)
        shuffled = lead[np.lexsort([np.random.default_rng(0).random(len(done)), self.item[done], supplier])]
        seen, by_chance = (
            np.bincount(supplier[1:], follows & (np.diff(times) + gap < 0), len(self.suppliers) + 1)
            for times in (lead, shuffled)
        )
        return (by_chance >= _FEWEST_CHANCES) & (seen <= _RARELY * by_chance)

    def correlation(self, now: float) -> np.ndarray:
        """Return by supplier how far an item's orders that are on their way together are slow together.

        It is the intraclass correlation of their normal scores, in spans of time as long as the stated lead
        time. Only the spans whose orders had all come by then are counted. The last entry pools.
        """
        if now not in self._correlations:
            items = pd.factorize(self.supplier * (len(self.labels) + 1) + self.item)[0]
            times = pd.factorize(self.ordered // (self.stated + 1))[0]
            spans = pd.factorize(items * (times.max(initial=0) + 1) + times)[0]
            is_done, lead_time = self.observed(now, np.flatnonzero(seen := self.ordered < now))
            kept = np.bincount(spans[seen], ~is_done)[spans[seen]] == 0
            items, spans, supplier = (part[seen][kept] for part in (items, spans, self.supplier))
            count, size = np.bincount(items)[items], np.bincount(spans)[spans]
            score = ndtri((pd.Series(lead_time[kept]).groupby(items).rank().to_numpy() - 0.5) / count)
            # Ranks within an item are negatively correlated even by chance, and that is added back.
            others = np.bincount(spans, score)[spans] - score + score * (size - 1) / (count - 1).clip(1)
            products, squares = (
                np.bincount(supplier, part / size, len(self.suppliers) + 1)
                for part in (score * others, score**2 * (size - 1))
            )
            pooled = (products.sum() + _SPELL_WEIGHT * _USUAL_SPELL) / (squares.sum() + _SPELL_WEIGHT)
            self._correlations[now] = (products + _SPELL_WEIGHT * pooled) / (squares + _SPELL_WEIGHT)
        return self._correlations[now]

    @cached_property
    def shares(self) -> np.ndarray:
        """Equally likely shares [supplier, path] of an order that comes. Without evidence all are one."""
        table, levels = np.ones((len(self.suppliers) + 1, PATHS)), (np.arange(PATHS) + 0.5) / PATHS
        for supplier in np.unique(self.supplier[self.share < 1]):
            own = self.share[(self.supplier == supplier) & np.isfinite(self.received)]
            table[supplier] = np.quantile(np.r_[own, np.ones(_ALL_WEIGHT)], levels, method="inverted_cdf")
        return table

    @cached_property
    def _known(self) -> dict[float, tuple[np.ndarray, ...]]:
        return {}

    @cached_property
    def _correlations(self) -> dict[float, np.ndarray]:
        return {}

    def observed(self, now: float, orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return whether each order had come by then, and its lead time or else its age."""
        return self.received[orders] < now, np.minimum(self.received[orders], now) - self.ordered[orders]

    def _of_items(self, items: np.ndarray, suppliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each order's row among the items, and the orders that went to these items' suppliers."""
        rows = np.full(len(self.labels) + 1, -1)
        rows[items[items >= 0]] = np.flatnonzero(items >= 0)
        rows = rows[self.item]
        return rows, np.flatnonzero((rows >= 0) & (suppliers[rows] == self.supplier))


def _on_grid(lead_time: np.ndarray, stated: np.ndarray) -> np.ndarray:
    places = np.rint(np.log((lead_time.clip(-0.5) + 1) / (stated + 1)) / _STEP).astype(int)
    return (places + _MIDDLE).clip(0, len(_GRID) - 1)


def _counts(
    rows: np.ndarray, places: np.ndarray, is_done: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return how many orders came at each place, and how many were last seen there."""
    cells, size = rows * shape[1] + places, shape[0] * shape[1]
    return np.bincount(cells, is_done, size).reshape(shape), np.bincount(cells, None, size).reshape(shape)


def _posterior(
    parent: np.ndarray, events: np.ndarray, exits: np.ndarray, weight: np.ndarray | float
) -> np.ndarray:
    """Return a distribution function from counts on its last axis, and `weight` draws of the `parent`."""
    mass = np.diff(parent, prepend=0)
    at_risk = exits[..., ::-1].cumsum(axis=-1)[..., ::-1] + weight * (1 - parent + mass)
    return 1 - np.cumprod(1 - (events + weight * mass) / np.maximum(at_risk, 1e-300), axis=-1)


def _nearest(
    groups: np.ndarray, is_usable: np.ndarray, ordered: np.ndarray, wanted: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Return [wanted group, time] the usable order of the group placed nearest to the time, or -1."""
    orders = pd.DataFrame({"group": groups, "time": ordered, "order": np.arange(len(groups))})[is_usable]
    asked = pd.DataFrame({"group": np.tile(wanted, len(times)), "time": np.repeat(times, len(wanted))})
    found = pd.merge_asof(
        asked, orders.sort_values("time", kind="stable"), on="time", by="group", direction="nearest"
    )
    return found["order"].fillna(-1).to_numpy(int).reshape(len(times), -1).T
