"""From the user's receipts and open orders to the suppliers' record, and each item's lead time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.panel.period_length import period_days
from dro_newsvendor.sales.calendar import Calendar, day_numbers
from dro_newsvendor.supply.deliveries import Deliveries
from dro_newsvendor.supply.pipeline import ascending_draws

_GOLDEN_RATIO = (5**0.5 - 1) / 2  # Its multiples fill an interval evenly.
_CERTAIN = 0.97  # A lead time that is at least this likely is taken as certain.
_SLIGHT = 0.05  # Lead times that differ by less than this share of a period are the same.
_LATEST = 0.97  # the quantile of the lead time as far as which an order is followed

#: Returns the stated lead time in periods, or NaN, and the supplier or "", of some items.
Stated = Callable[[pd.Index], tuple[np.ndarray, np.ndarray]]


def on_clock(dates: Any, calendar: Calendar) -> np.ndarray:
    """Return the open periods from the history's first to each date, or NaN for a missing one."""
    dates = pd.Index(dates)
    times, known = np.full(len(dates), np.nan), dates[~dates.isna()]
    if not len(known):
        return times
    if calendar.unit == "period":
        found = calendar.steps(known)
    elif calendar.closed_weekdays:
        first, days = (
            day_numbers(pd.DatetimeIndex(one)).astype("M8[D]") for one in (calendar.periods[:1], known)
        )
        found = np.busday_count(first, days, [day not in calendar.closed_weekdays for day in range(7)])
    else:
        days = day_numbers(pd.DatetimeIndex(known)) - day_numbers(calendar.first_days(calendar.periods[:1]))
        found = days / period_days(calendar)
    times[~dates.isna()] = found
    return times


@dataclass(frozen=True, eq=False, kw_only=True)
class SupplierRecord:
    """The deliveries, with each item's supplier and its usual lead time where the item table has none."""

    deliveries: Deliveries
    now: float  # the plan's start, on their clock
    supplier_of: pd.Series  # by label, from its latest receipt
    usual: pd.Series  # the median lead time, by the supplier's number, and under -1 of all
    open_orders: pd.DataFrame  # by label: quantity, and the times `ordered` and `due`

    @classmethod
    def of(
        cls,
        receipts: pd.DataFrame | None,
        open_orders: pd.DataFrame,
        stated: Stated,
        stated_by: Callable[[pd.Index], np.ndarray],
        calendar: Calendar,
        start: Any,
    ) -> SupplierRecord:
        """`stated_by` gives the lead time that is stated for most items of some suppliers, or NaN."""
        now = float(on_clock(calendar.first_days(calendar.following(1, start)), calendar)[0])
        names = ["supplier", "ordered", "received", "quantity", "quantity_ordered", "promised"]
        past = (pd.DataFrame(index=pd.Index([], object)) if receipts is None else receipts).reindex(
            columns=names
        )
        past = past.assign(
            **{name: on_clock(past[name], calendar) for name in ("ordered", "received", "promised")}
        )
        awaited = open_orders[["quantity"]].assign(
            ordered=on_clock(open_orders["ordered"], calendar), due=on_clock(open_orders["date"], calendar)
        )
        # Receipts that name no supplier are the item table's, and the other way round.
        supplier_of = past["supplier"].dropna().groupby(level=0).last().drop("", errors="ignore").astype(str)
        rows = pd.concat([past, awaited.assign(received=np.inf)[: len(awaited) * bool(len(past))]])
        items, labels = pd.factorize(rows.index)
        lead_time, supplier = stated(labels)
        supplier = np.where(supplier == "", supplier_of.reindex(labels, fill_value=""), supplier)
        named = rows["supplier"].to_numpy(object)
        suppliers, supplier_names = pd.factorize(np.where(pd.isna(named), supplier[items], named).astype(str))
        waits = pd.Series((rows["received"] - rows["ordered"]).to_numpy(), suppliers)[: len(past)]
        usual = pd.concat([waits.groupby(level=0).median(), pd.Series({-1: waits.median()})])
        # A receipt without an item was to take what was promised, or as long as its supplier's items do.
        expected = pd.Series(
            np.where(labels[items] == "", rows["promised"] - rows["ordered"], lead_time[items])
        )
        expected = expected.fillna(pd.Series(stated_by(pd.Index(supplier_names))[suppliers]))
        expected = expected.fillna(pd.Series(usual.reindex(suppliers).to_numpy())).fillna(usual[-1]).clip(0)
        ordered = np.fmax(rows["ordered"].to_numpy(), rows["due"].to_numpy() - expected.to_numpy())
        is_usable = ~np.isnan(ordered)
        deliveries = Deliveries(
            ticks=np.fmax(period_days(calendar), 1),
            labels=labels,
            suppliers=pd.Index(supplier_names),
            item=np.where(labels[items] == "", -1, items)[is_usable],
            supplier=suppliers[is_usable],
            ordered=ordered[is_usable],
            received=rows["received"].to_numpy(float)[is_usable],
            stated=expected.to_numpy()[is_usable],
            share=_shares(rows)[is_usable],
        )
        return cls(deliveries=deliveries, now=now, supplier_of=supplier_of, usual=usual, open_orders=awaited)

    def of_items(
        self,
        labels: pd.Index,
        suppliers: np.ndarray,
        stated: np.ndarray,
        most: np.ndarray,
        is_bought: np.ndarray,
    ) -> ItemSupply:
        """Return what the record says of items with these suppliers and stated lead times, up to `most`."""
        suppliers = np.where(suppliers == "", self.supplier_of.reindex(labels, fill_value=""), suppliers)
        codes = self.deliveries.suppliers.get_indexer(suppliers)
        usual = self.usual.reindex(codes).fillna(self.usual[-1]).to_numpy()
        middle = np.where(most > stated, (stated + most) / 2, stated)
        has_receipts = np.isfinite(self.deliveries.received).any()
        return ItemSupply(
            record=self,
            items=self.deliveries.labels.get_indexer(labels),
            suppliers=codes,
            stated=np.nan_to_num(np.where((middle >= 0) & (middle < np.inf), middle, usual)),
            ends=np.array([stated, most]),
            is_learnt=(most > stated) | (has_receipts & is_bought),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ItemSupply:
    """Some items' part of the record. Lead times are in periods."""

    record: SupplierRecord
    items: np.ndarray
    suppliers: np.ndarray
    stated: np.ndarray
    ends: np.ndarray  # [2, item] of a stated range
    is_learnt: np.ndarray  # whether the record or a range says anything about the item
    _latest: dict[float, np.ndarray] = field(default_factory=dict)

    def chances(self, now: float) -> np.ndarray:
        """Return the chance [item, age] that an order has come by each age, as far as was known by then.

        The periods run from one usual moment of delivery to the next, and an order comes at the nearest one.
        """
        known, ticks = self._by_tick(now), self.record.deliveries.ticks
        ages = (
            np.arange(known.shape[1] // ticks + 2 * (ticks > 1)) + 0.5 - (self.median - self.usual)[:, None]
        )
        at = np.floor(ages * ticks + 1e-9).astype(int)
        return np.take_along_axis(known, at.clip(0, known.shape[1] - 1), axis=1) * (at >= 0)

    def offsets(self, now: float) -> np.ndarray:
        """Return the part of a period [item, rank] by which an order misses that moment, quickest first."""
        known, ticks = self._by_tick(now), self.record.deliveries.ticks
        if ticks == 1:
            return np.zeros((len(known), 1))
        delay = ascending_draws(known) / ticks - self.usual[:, None]
        return delay - np.ceil(delay - 0.5 - 1e-9)

    def differs_from(self, lead_time: np.ndarray) -> np.ndarray:
        """Return where the record shows another lead time than this certain one."""
        least = max(1 / self.record.deliveries.ticks - 1e-9, _SLIGHT)
        return self.is_learnt & (self.is_random | ~(np.abs(self.usual - lead_time) < least))

    def _by_tick(self, now: float) -> np.ndarray:
        if now == self.record.now:
            return self._today
        if now not in self._latest:
            self._latest.clear()
            self._latest[now] = self.record.deliveries.by_item(
                now, self.items, self.suppliers, self.stated, self.ends
            )
        return self._latest[now]

    def replayed(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the delay and the share [item, time] of past orders. Without receipts they are drawn."""
        lead_time, share = self.record.deliveries.replayed(times, self.items, self.suppliers, self.stated)
        for row in np.flatnonzero(np.isnan(lead_time).any(axis=1)):
            levels = (0.5 + _GOLDEN_RATIO * np.rint(times)) % 1
            lead_time[row] = (
                np.searchsorted(self._today[row], levels * _LATEST) / self.record.deliveries.ticks
            )
        return np.ceil(lead_time - self.usual[:, None] - 0.5 - 1e-9), share

    @cached_property
    def usual(self) -> np.ndarray:
        """The median lead time."""
        found = self._quantile(0.5)
        return np.where((np.abs(found - found.round()) < _SLIGHT) & (found > 0.5), found.round(), found)

    @cached_property
    def median(self) -> np.ndarray:
        """The same in whole periods."""
        return np.ceil(self.usual).astype(int)

    @cached_property
    def lateness(self) -> np.ndarray:
        """By how much the slowest orders are later than the median."""
        return self.is_random * (self._quantile(_LATEST) - self.usual)

    @cached_property
    def is_random(self) -> np.ndarray:
        is_short = self.record.deliveries.shares[self.suppliers].min(axis=1) < 1
        near = int(2 * _SLIGHT * self.record.deliveries.ticks) + 1
        known = np.pad(self._today, ((0, 0), (near, 0)))
        return self.is_learnt & (is_short | ((known[:, near:] - known[:, :-near]).max(axis=1) < _CERTAIN))

    @cached_property
    def delay(self) -> np.ndarray:
        """How far past the median an order is followed, in two classes so that items share their policies."""
        near, far = self.median // 2 + 4, 2 * self.median + 12
        return self.is_random * np.where(self._quantile(_LATEST) - self.median < near, near, far)

    @cached_property
    def _today(self) -> np.ndarray:
        return self.record.deliveries.by_item(
            self.record.now, self.items, self.suppliers, self.stated, self.ends
        )

    def _quantile(self, level: float) -> np.ndarray:
        """Return a quantile of the lead time of the orders that come at all."""
        deliveries = self.record.deliveries
        latest = self._today[np.arange(len(self.stated)), deliveries.longest(self.stated * deliveries.ticks)]
        return (self._today < level * latest[:, None]).sum(axis=1) / deliveries.ticks


def _shares(rows: pd.DataFrame) -> np.ndarray:
    """Return the share of each order that came, over all its deliveries and with what is still open."""
    if rows["quantity_ordered"].isna().all():
        return np.ones(len(rows))
    orders = rows.groupby([rows.index, rows["ordered"].to_numpy()], dropna=False)
    share = orders["quantity"].transform("sum", min_count=1) / orders["quantity_ordered"].transform("max")
    return np.nan_to_num(share.to_numpy(float), nan=1).clip(0, 1)
