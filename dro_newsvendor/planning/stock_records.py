"""What the item table, the open orders and the lots say about each item's stock."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.inventory.items.conventions import DUE_PREFIX
from dro_newsvendor.inventory.stock import Stock
from dro_newsvendor.sales.calendar import Calendar

_AMOUNTS = ["on_hand", "reserved", "backlog", "on_order"]


def among(labels: pd.Index, index: pd.Index) -> np.ndarray:
    """Return which labels are in an index without repeats. Unlike `isin`, this reuses its hash table."""
    return index.get_indexer(labels) >= 0 if len(index) else np.zeros(len(labels), bool)


@dataclass(frozen=True, eq=False)
class DatedAmounts:
    """Open orders or lots: each has a label, a step of the calendar (NaN without a date) and a quantity."""

    rows: pd.DataFrame  # indexed by label, with the columns `step` and `quantity`

    @classmethod
    def of(cls, table: pd.DataFrame, calendar: Calendar) -> DatedAmounts:
        """Place a table of a date and a quantity, indexed by label, on the calendar."""
        dates, steps = table.iloc[:, 0], np.full(len(table), np.nan)
        if (dated := dates.notna().to_numpy()).any():
            steps[dated] = calendar.steps(pd.Index(dates[dated]))
        return cls(pd.DataFrame({"step": steps, "quantity": table["quantity"].to_numpy(float)}, table.index))

    def __or__(self, other: DatedAmounts) -> DatedAmounts:
        """Return these rows, with those of `other` in their place for the labels that it has."""
        kept = self.rows[~self.rows.index.isin(other.rows.index)]
        return DatedAmounts(pd.concat([rows for rows in (kept, other.rows) if len(rows)] or [kept]))

    def join(self, labels: pd.Index) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the position among `labels`, the step and the quantity of each row that has one."""
        if not len(self.rows):
            return np.zeros(0, int), np.zeros(0), np.zeros(0)
        codes, names = self._numbered
        found, positions = names.get_indexer(labels), np.full(len(names), -1)
        positions[found[found >= 0]] = np.flatnonzero(found >= 0)
        kept = positions[codes] >= 0
        steps, quantities = self.rows.to_numpy(float)[kept].T
        return positions[codes][kept], steps, quantities

    @cached_property
    def _numbered(self) -> tuple[np.ndarray, pd.Index]:
        return self.rows.index.factorize()


def orders_by_period(items: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """Return as dated open orders the columns of an item table that hold what is due in a coming period."""
    first, parts = calendar.following(1), []
    for name in (name for name in items if name.startswith(DUE_PREFIX)):
        unit, number = name.removeprefix(DUE_PREFIX).split("_")
        ahead = max(int(number) - 1, 0)
        if unit == "period" or calendar.unit == "period":
            date = calendar.following(ahead + 1)[-1]
        else:
            date = first[0] + pd.DateOffset(**{f"{unit}s": ahead})
        parts.append(pd.DataFrame({"date": date, "quantity": items[name][items[name] > 0]}))
    return pd.concat(parts) if parts else pd.DataFrame(columns=["date", "quantity"])


@dataclass(frozen=True, eq=False, kw_only=True)
class StockRecords:
    """The amounts in the item table, and the dated amounts that say when they arrive or expire."""

    calendar: Calendar
    amounts: pd.DataFrame  # by label, with any of the columns in _AMOUNTS
    open_orders: DatedAmounts
    lots: DatedAmounts

    def position(self, listed: pd.Index, labels: pd.Index, dates: pd.Index) -> StockPosition:
        """Return the stock at the first of `dates`, for items with these labels in the table and sales."""
        if self.amounts.empty and self.open_orders.rows.empty and self.lots.rows.empty:
            return StockPosition.unknown(len(labels))
        amounts = self.amounts.reindex(index=listed, columns=_AMOUNTS)
        on_hand, reserved, backlog, on_order = amounts.to_numpy(float).T
        steps, count = self.calendar.steps(dates), len(labels)

        def totals(rows: np.ndarray, quantities: np.ndarray) -> np.ndarray:
            return np.bincount(rows, quantities, count)

        def by_period(rows: np.ndarray, periods: np.ndarray, quantities: np.ndarray) -> np.ndarray:
            table = np.zeros((count, periods.max(initial=-1) + 1))
            np.add.at(table, (rows, periods), quantities)
            return table

        rows, due, quantities = self.open_orders.join(labels)
        overdue = totals(rows, quantities * (due <= self.calendar.steps(self.calendar.periods[-1:])[0]))
        dated_orders = totals(rows, quantities)
        periods = np.searchsorted(steps, np.where(np.isnan(due), -np.inf, due))
        # What the item table has on order beyond the dated orders counts from the start.
        undated = (np.nan_to_num(on_order) - dated_orders).clip(0)
        arrivals = by_period(
            np.r_[rows, :count], np.r_[periods, np.zeros(count, int)], np.r_[quantities, undated]
        )

        rows, last, quantities = self.lots.join(labels)
        in_lots, gone, dated = totals(rows, quantities), last < steps[0], last >= steps[0]
        expired = totals(rows, quantities * gone)
        periods = np.searchsorted(steps, last[dated], side="right") - 1 + (last[dated] > steps[-1])
        expiring = by_period(rows[dated], periods, quantities[dated])
        # Negative stock on hand is a booking error more often than a debt to a customer.
        usable = np.maximum(np.nan_to_num(on_hand), in_lots) - expired
        promised = np.nan_to_num(reserved) * ("on_hand" in self.amounts or in_lots > 0) + np.nan_to_num(
            backlog
        )
        # Those who are waiting get the oldest units.
        expiring = np.diff((expiring.cumsum(axis=1) - promised[:, None]).clip(0), axis=1, prepend=0)
        free = usable - promised
        return StockPosition(
            stock=Stock(on_hand=free.clip(0), owed=(-free).clip(0), arrivals=arrivals, expiring=expiring),
            is_stated=~np.isnan(on_hand)
            | (in_lots > 0)
            | (among(listed, self.amounts.index) & ("on_hand" in self.amounts)),
            expired=expired,
            overdue=overdue,
            negative=np.nan_to_num(on_hand).clip(None, 0),
            unmatched_orders=np.where((dated_orders > 0) & (on_order > 0), on_order - dated_orders, 0),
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

    @classmethod
    def unknown(cls, items: int) -> StockPosition:
        zeros = dict.fromkeys(("expired", "overdue", "negative", "unmatched_orders"), np.zeros(items))
        return cls(stock=Stock.empty(items), is_stated=np.zeros(items, bool), **zeros)

    def findings(self) -> Iterator[Finding]:
        unmatched = self.unmatched_orders.round(6)
        yield self.expired > 0, "expired: {:g} on hand are past their date and do not count", self.expired
        yield (
            self.overdue > 0,
            "overdue: {:g} on order are late and are counted as arriving now",
            self.overdue,
        )
        yield self.stock.owed > 0, "owed: {:g} more are promised than are in stock", self.stock.owed
        yield self.negative < 0, "negative stock: {:g} on hand counts as zero", self.negative
        yield unmatched > 0, "undated: {:g} on order have no date and are counted as arriving now", unmatched
        yield unmatched < 0, "open orders: they exceed on_order by {:g}, and count in its place", -unmatched
