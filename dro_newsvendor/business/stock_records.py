"""What the item table, the open orders and the lots say about each item's stock."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.period_length import elapsed_share, period_days
from dro_newsvendor.panel.tables import steps_of
from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.tables.rows import DUE_PREFIX, StockExport

_AMOUNTS = ["on_hand", "reserved", "backlog", "on_order", "sold_since", "held"]
_DATED = ["step", "share", "quantity", "date", "ordered", "supplier"]
_NONE_DATED = pd.DataFrame(np.zeros((0, len(_DATED))), columns=_DATED)
_IN_TIME = 0.35  # An order that comes within this share of a period counts for the whole of it.
_UNSOLD = "expired: about {:.0f} more reach their date within days, before they can be sold"
_SOLD_SINCE = "counted earlier: {:g} have sold since the count of the stock, and are taken off it"


def among(labels: pd.Index, index: pd.Index) -> np.ndarray:
    """Return which labels are in an index without repeats. Unlike `isin`, this reuses its hash table."""
    return index.get_indexer(labels) >= 0 if len(index) else np.zeros(len(labels), bool)


def _on_calendar(
    table: pd.DataFrame | None, from_items: list[pd.DataFrame], calendar: Calendar, name: str
) -> pd.DataFrame:
    """Return the dated amounts of a table of their own, and those of the item table for the other items."""
    parts = []
    if table is not None and len(table := table.dropna(subset="quantity")):
        own = table.rename(columns={"expires": "date"}).set_axis(pd.Index(table["item"], dtype=object))
        parts.append(own.assign(step=steps_of(own["date"], calendar, name)))
    for own in filter(len, from_items):
        try:
            own = own.assign(step=steps_of(own["date"], calendar, "the item table"))
            parts.append(own if table is None else own[~own.index.isin(table["item"])])
        except InputError as error:
            warnings.warn(f"{error} They are not used.", stacklevel=2)
    parts = [own.assign(share=elapsed_share(own["date"], calendar)) for own in parts]
    return pd.concat(parts).reindex(columns=_DATED) if parts else _NONE_DATED


def _rows_of(amounts: pd.DataFrame, labels: pd.Index) -> tuple[np.ndarray, ...]:
    """Return the position among `labels`, the step, its elapsed share and the quantity of dated amounts."""
    rows = labels.get_indexer(amounts.index) if len(amounts) else np.zeros(0, int)
    return rows[rows >= 0], *amounts[["step", "share", "quantity"]].to_numpy(float)[rows >= 0].T


def _sold_since(chunk: Chunk, counted: pd.Series, calendar: Calendar) -> pd.Series:
    """Return the sales from each item's day of counting on. A count on the history's last day is current."""
    dates = counted.reindex(chunk.items.astype(str))
    steps, at = calendar.steps(calendar.periods), steps_of(dates, calendar, "the item table")
    is_earlier = at < steps[-1]
    if calendar.unit != "period" and (known := ~np.isnan(at)).any():
        days = pd.DatetimeIndex(dates[known])
        begins, ends = (calendar.first_days(calendar.at(at[known] + later)) for later in (0, 1))
        is_earlier[known] |= (at[known] == steps[-1]) & ((ends - days).days > 1)
        at[known] += (days - begins) / (ends - begins)
    shares = (steps + 1 - at[:, None]).clip(0, 1) * is_earlier[:, None]
    return pd.Series(np.nansum(chunk.demand * shares, axis=1), dates.index)


def orders_by_period(items: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """Return as dated open orders the columns of an item table that hold what is due in a coming period."""
    parts = []
    for name in (name for name in items if name.startswith(DUE_PREFIX)):
        unit, number = name.removeprefix(DUE_PREFIX).split("_")
        ahead = max(int(number) - 1, 0)
        if unit == "period" or calendar.unit == "period":
            date = calendar.following(ahead + 1)[-1]
        else:
            date = calendar.following(1)[0] + pd.DateOffset(**{f"{unit}s": ahead})
        parts.append(pd.DataFrame({"date": date, "quantity": items[name][items[name] > 0]}))
    return pd.concat(parts) if parts else pd.DataFrame()


@dataclass(frozen=True, eq=False, kw_only=True)
class StockRecords:
    """The amounts in the item table, and the dated amounts that say when they arrive or expire."""

    calendar: Calendar
    amounts: pd.DataFrame  # by label, with any of the columns in _AMOUNTS
    open_orders: pd.DataFrame  # by label: the columns in _DATED. The step is NaN without a date.
    lots: pd.DataFrame  # in the same way
    notes: dict[str, pd.Series]  # for each wording, the value by label

    @classmethod
    def of(
        cls,
        panel: DemandPanel,
        export: StockExport,
        orders: pd.DataFrame | None,
        lots: pd.DataFrame | None,
        bad_rows: list[pd.DataFrame],
    ) -> StockRecords:
        calendar, amounts, notes = panel.calendar, export.items.filter(_AMOUNTS), {}
        tables = (export.items, _NONE_DATED if lots is None else lots.set_index("item"))
        if counts := [table["counted_on"].dropna() for table in tables if "counted_on" in table]:
            sold = partial(_sold_since, counted=pd.concat(counts).groupby(level=0).max(), calendar=calendar)
            since = pd.concat(panel.chunks.map(sold).gather())
            notes[_SOLD_SINCE] = since[since > 0]
            amounts = amounts.join(since[since > 0].rename("sold_since"), how="outer")
        if "held" in tables[1]:
            amounts = amounts.join(tables[1]["held"].groupby(level=0).sum(), how="outer")
        if bad_rows:
            texts = pd.concat(bad_rows).dropna().query("row_warning != ''")
            notes["bad row: {}"] = texts.groupby("item")["row_warning"].first()
        in_items = [export.open_orders, orders_by_period(export.items, calendar)]
        open_orders = _on_calendar(orders, in_items, calendar, "open_orders")
        calendar.require_placed(open_orders["date"].dropna())
        return cls(
            calendar=calendar,
            amounts=amounts,
            open_orders=open_orders,
            lots=_on_calendar(lots, [export.lots], calendar, "lots"),
            notes={wording: values for wording, values in notes.items() if len(values)},
        )

    def passed_on(self, successors: pd.Series) -> StockRecords:
        """Return the records with each item's stock and open orders as those of its successor."""
        heirs = successors.to_dict()
        amounts = self.amounts.rename(index=heirs).groupby(level=0).sum(min_count=1)
        return replace(
            self,
            amounts=pd.concat([amounts, 0 * self.amounts[self.amounts.index.isin(successors.index)]]),
            open_orders=self.open_orders.rename(index=heirs),
            lots=self.lots.rename(index=heirs),
            notes=self.notes | {"replaced: its demand and its stock pass to {!r}": successors},
        )

    def position(
        self, labels: pd.Index, dates: pd.Index, early: np.ndarray, rate: np.ndarray
    ) -> StockPosition:
        """Return the stock of the items with these labels at the first of `dates`.

        An item sells its `rate` in a period, and its deliveries come so `early`, as in `Policy`.
        """
        if self.amounts.empty and self.open_orders.empty and self.lots.empty and not self.notes:
            return StockPosition.unknown(len(labels))
        amounts = self.amounts.reindex(index=labels, columns=_AMOUNTS)
        on_hand, reserved, backlog, on_order, sold_since, held = amounts.to_numpy(float).T
        steps, count = self.calendar.steps(dates), len(labels)

        def totals(rows: np.ndarray, quantities: np.ndarray) -> np.ndarray:
            return np.bincount(rows, quantities, count)

        def by_period(rows: np.ndarray, periods: np.ndarray, quantities: np.ndarray) -> np.ndarray:
            table = np.zeros((count, periods.max(initial=-1) + 1))
            np.add.at(table, (rows, periods), quantities)
            return table

        begun = np.nan_to_num(elapsed_share(dates[:1], self.calendar))
        rows, due, share, quantities = _rows_of(self.open_orders, labels)
        overdue = totals(rows, quantities * (due <= self.calendar.steps(self.calendar.periods[-1:])[0]))
        dated_orders = totals(rows, quantities)
        periods = np.searchsorted(steps, np.where(np.isnan(due), -np.inf, due))
        # Where deliveries come within a period, the policy's periods run from one such moment to the next.
        moved = np.ceil(share - begun + early[rows] - _IN_TIME)
        periods += np.where((early[rows] > 0) & (due >= steps[0]) & (moved > 0), moved, 0).astype(int)
        # What the item table has on order beyond the dated orders counts from the start.
        undated = (np.nan_to_num(on_order) - dated_orders).clip(0)
        arrivals = by_period(
            np.r_[rows, :count], np.r_[periods, np.zeros(count, int)], np.r_[quantities, undated]
        )

        rows, last, share, quantities = _rows_of(self.lots, labels)
        in_lots, expired = totals(rows, quantities), totals(rows, quantities * (last < steps[0]))
        # In its last week or month a lot sells only until its date. The rest must have sold before.
        share = (share + 1 / period_days(self.calendar) - begun * (last == steps[0])).clip(0)
        rest = np.where(share < 0.99, quantities - share * rate[rows], 0).clip(0).round()
        unsold = totals(rows, rest * (last == steps[0]))
        rows, last, quantities = np.r_[rows, rows], np.r_[last, last - 1], np.r_[quantities - rest, rest]
        dated = last >= steps[0]
        periods = np.searchsorted(steps, last[dated], side="right") - 1 + (last[dated] > steps[-1])
        expiring = by_period(rows[dated], periods, quantities[dated])
        # Negative stock on hand is a booking error more often than a debt to a customer.
        unheld = np.nan_to_num(on_hand) - (np.nan_to_num(held) - np.nan_to_num(reserved)).clip(0)
        usable = (
            np.maximum(unheld, in_lots) - expired - unsold
        )  # The item table's total includes the lots that are held.
        promised = np.nan_to_num(reserved) * ("on_hand" in self.amounts or in_lots > 0) + np.nan_to_num(
            backlog
        )
        promised += np.minimum(np.nan_to_num(sold_since), usable)
        # Those who are waiting get the oldest units.
        expiring = np.diff((expiring.cumsum(axis=1) - promised[:, None]).clip(0), axis=1, prepend=0)
        free = usable - promised
        return StockPosition(
            stock=Stock(on_hand=free.clip(0), owed=(-free).clip(0), arrivals=arrivals, expiring=expiring),
            is_stated=~np.isnan(on_hand)
            | (in_lots > 0)
            | (among(labels, self.amounts.index) & ("on_hand" in self.amounts)),
            expired=expired,
            overdue=overdue,
            negative=np.nan_to_num(on_hand).clip(None, 0),
            unmatched_orders=np.where((dated_orders > 0) & (on_order > 0), on_order - dated_orders, 0),
            notes={wording: values.reindex(labels).to_numpy() for wording, values in self.notes.items()}
            | {_UNSOLD: np.where(unsold > 0, unsold, np.nan)},
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class StockPosition:
    """Some items' stock, and by item what is odd about its records."""

    stock: Stock
    is_stated: np.ndarray  # whether the stock on hand is known, and not just taken to be zero
    expired: np.ndarray
    overdue: np.ndarray
    negative: np.ndarray
    unmatched_orders: np.ndarray  # by how much the item table's total exceeds the dated orders
    notes: dict[str, np.ndarray] = field(default_factory=dict)  # for each wording, the values that it takes

    @classmethod
    def unknown(cls, items: int) -> StockPosition:
        zeros = dict.fromkeys(("expired", "overdue", "negative", "unmatched_orders"), np.zeros(items))
        return cls(stock=Stock.empty(items), is_stated=np.zeros(items, bool), notes={}, **zeros)

    def findings(self) -> Iterator[Finding]:
        yield from ((pd.notna(values), wording, values) for wording, values in self.notes.items())
        unmatched = self.unmatched_orders.round(6)
        yield self.expired > 0, "expired: {:g} on hand are past their date and do not count", self.expired
        yield self.stock.owed > 0, "owed: {:g} more are promised than are in stock", self.stock.owed
        yield self.negative < 0, "negative stock: {:g} on hand counts as zero", self.negative
        yield unmatched > 0, "undated: {:g} on order have no date and are counted as arriving now", unmatched
        yield unmatched < 0, "open orders: they exceed on_order by {:g}, and count in its place", -unmatched
