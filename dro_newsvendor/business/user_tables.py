"""The user's tables, read and indexed by the labels of a history."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.business.new_items import NewItems
from dro_newsvendor.business.options import Options
from dro_newsvendor.business.stock_records import StockPosition, StockRecords, among
from dro_newsvendor.business.supply_tables import (
    all_recipes,
    items_in,
    usable_orders,
    usable_receipts,
    with_keys,
)
from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.loading import joined_keys
from dro_newsvendor.panel.panel import DemandPanel
from dro_newsvendor.panel.tables import for_each_item, read_for
from dro_newsvendor.routine import outstanding
from dro_newsvendor.sales.calendar import DAYS_IN, Calendar
from dro_newsvendor.sales.options import listing
from dro_newsvendor.sales.vocabulary import fold
from dro_newsvendor.tables import READERS
from dro_newsvendor.tables.account import idle_fields
from dro_newsvendor.tables.request import Request
from dro_newsvendor.tables.rows import DUE_PREFIX, StockExport, without_blanks

_COSTS = ("price", "cost", "salvage", "goodwill", "underage", "overage", "critical_ratio")
_STOCK = ("on_hand", "reserved", "backlog", "on_order", "quantity")
_DATED = {"open_orders", "lots", "booked"}
_LONG_DAYS = 49
_NOTHING = pd.DataFrame(index=pd.Index([], dtype=object))


@dataclass(frozen=True, eq=False, kw_only=True)
class UserTables:
    """Frames that are indexed by the items' labels. Blank texts are missing values."""

    join: tuple[str, ...]  # the history's key columns, which `items` has too
    items: pd.DataFrame  # a row for each item, with every field that was read
    offers: pd.DataFrame  # a row for each supplier and price break, of the items that have several
    records: StockRecords
    receipts: pd.DataFrame | None  # supplier, ordered, received, quantity, quantity_ordered and promised
    recipes: pd.DataFrame | None  # item, component, and the quantity of its stock that one unit takes
    new_items: NewItems | None
    remarks: list[str]  # the use of each column, how doubts were settled, and why a column has no effect

    @classmethod
    def of(cls, panel: DemandPanel, options: Options, given: Mapping[str, Any]) -> UserTables:
        """Read the tables. `given` has the terms that the call states."""
        calendar, first = panel.calendar, panel.calendar.following(1, options.start)
        tables, remarks, headers, ended = _read(panel, options, start := calendar.first_days(first)[0])
        rows = _item_rows(tables.pop("items", None), panel, options, remarks)
        export = StockExport(*[_NOTHING] * 4) if rows is None else StockExport.of(rows, start)
        items, offers = _without_costs_of_zero(export.items, given), export.offers
        remarks += [
            *idle_fields(items, headers, [*given, *options.named]),
            *_on_bare_times(items, headers, calendar),
        ]
        tables |= {kind: for_each_item(tables[kind], panel, _STOCK) for kind in tables.keys() & _DATED}
        orders = usable_orders(tables["open_orders"], items, calendar) if "open_orders" in tables else None
        came = usable_receipts(tables["receipts"], calendar) if "receipts" in tables else None
        if options.sent is not None or orders is not None:
            closing, known = (
                None if came is None else came.reset_index(),
                {*panel.labels["item"], *items.index},
            )
            orders, said = outstanding(options.sent, start, orders, closing, known, ended)
            orders = with_keys(orders, panel.keys)
            remarks += said
        receipts = None if came is None or came["ordered"].isna().all() else came.dropna(subset="ordered")
        recipes = all_recipes(tables.get("recipes"), rows, items, panel)
        used = None if recipes is None else items_in(recipes, panel.keys)
        named = [
            table for table in (orders, tables.get("lots"), used, tables.get("booked")) if table is not None
        ]
        new_items = (
            _new_items(items, named, panel, is_used=used is not None) if named or rows is not None else None
        )
        records = StockRecords.of(panel, export, orders, tables.get("lots"), _bad_rows(rows, tables, panel))
        if new_items is not None and len(successors := new_items.successors):
            items = items.reindex(items.index.union(successors.index, sort=False))
            items, offers = (_discontinued(table, successors.index) for table in (items, offers))
            records = records.passed_on(successors)
        return cls(
            join=panel.keys,
            items=items,
            offers=offers,
            records=records,
            receipts=receipts,
            recipes=recipes,
            new_items=new_items,
            remarks=remarks,
        )

    def labels(self, keys: pd.DataFrame) -> pd.Index:
        """Return the labels under which the tables list the items with these keys."""
        return pd.Index([str(item) for item in keys["item"].tolist()], dtype=object)

    def position(
        self, keys: pd.DataFrame, dates: pd.Index, early: np.ndarray, rate: np.ndarray
    ) -> StockPosition:
        return self.records.position(self.labels(keys), dates, early, rate)


def _read(
    panel: DemandPanel, options: Options, start: Any
) -> tuple[dict[str, pd.DataFrame], list[str], dict[str, str], list[tuple]]:
    """Return the tables by kind, what to say about them, the item table's headers, and the closed orders."""
    headers: dict[str, str] = {}
    tables, remarks, ended = {}, [], []
    for kind, reader in READERS.items():
        if (source := getattr(options, kind, None)) is not None:
            table = read_for(panel, reader, source, start=start, group=options.promise_by)
            account, table.attrs = table.attrs, {}
            remarks += account["summary"] + account["remarks"]
            headers = account["headers"] if kind == "items" else headers
            ended += account.get("ended", ())
            tables[kind] = table.reset_index(drop=kind != "items")
    suppliers: dict[str, str] = {}  # "ACME Ltd." and "Acme Ltd" are one supplier, under its first spelling.
    for table in (table for table in tables.values() if "supplier" in table):
        names = {name: suppliers.setdefault(fold(name), name) for name in table["supplier"].unique()}
        table["supplier"] = table["supplier"].map(names).astype(table["supplier"].dtype)
    return tables, [*remarks, *panel.remarks], headers, ended


def _item_rows(
    rows: pd.DataFrame | None, panel: DemandPanel, options: Options, remarks: list[str]
) -> pd.DataFrame | None:
    """Return the item table's rows, each for one item of the history or for a new one."""
    if rows is None:
        return None
    if panel.keys:
        amounts = [name for name in rows if name in _STOCK or name.startswith(DUE_PREFIX)]
        is_open = (rows.reindex(columns=list(panel.keys), fill_value="").to_numpy(object) == "").any(axis=1)
        if is_open.any() and (rows.loc[is_open, amounts] > 0).any(axis=None):
            remarks.append(
                f"Stock that is not stated by {' and '.join(panel.keys)} is counted once, and shared in "
                "proportion to recent sales."
            )
        rows = for_each_item(rows, panel, amounts, _successors(rows, panel) if is_open.any() else None)
    group = options.promise_by
    if group is not None and (group in rows or "group" not in rows):
        if group not in rows:
            raise InputError(
                f"promise_by is {group!r}, and the item table has no such column. Add it, or give the table "
                "itself as items=."
            )
        rows = rows.assign(group=rows[group])
    return without_blanks(rows.drop(columns="group") if group is None and "group" in rows else rows)


def _successors(rows: pd.DataFrame, panel: DemandPanel) -> pd.DataFrame | None:
    """A table by product alone does not say which stores get a new one. They are those of its like."""
    stated = [name for name in panel.keys if name in rows]
    if "sells_like" not in rows or len(stated) != 1:
        return None
    likes = pd.DataFrame({stated[0]: rows["sells_like"], "new product": rows[stated[0]]})
    added = panel.labels.merge(likes, on=stated[0])
    added[stated[0]] = added.pop("new product")
    return added.assign(item=joined_keys(added[list(panel.keys)]))


def _bad_rows(
    rows: pd.DataFrame | None, tables: dict[str, pd.DataFrame], panel: DemandPanel
) -> list[pd.DataFrame]:
    """Return the `item` and the `row_warning` of each table that has them."""
    parts = [*tables.values(), *([] if rows is None else [rows])]
    if rows is not None and "fault" in rows:  # An item without sales gets no order to carry its fault.
        parts.append(rows[~rows["item"].isin(panel.labels["item"])].assign(row_warning=rows["fault"]))
    return [part[["item", "row_warning"]] for part in parts if {"item", "row_warning"} <= {*part}]


def _discontinued(table: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    stated = table.reindex(columns=["discontinued"])["discontinued"]
    return table.assign(discontinued=stated.mask(table.index.isin(labels), 1.0)) if len(table) else table


def _new_items(
    items: pd.DataFrame, dated: list[pd.DataFrame], panel: DemandPanel, *, is_used: bool
) -> NewItems:
    sold, keys = pd.Index(panel.labels["item"]), list(panel.keys)
    if (
        len(items)
        and not is_used
        and not among(items.index, sold).any()
        and not items.filter(["sells_like", "demand_rate"]).count().any()
    ):
        raise InputError(
            f"No item in the item table (such as {items.index[0]!r}) is in the sales. Name them alike in "
            "both."
        )
    for table in dated:
        labels = pd.Index(table["item"], dtype=object)
        if (unknown := ~among(labels, sold) & ~among(labels, items.index) & ~labels.duplicated()).any():
            items = pd.concat([items, table.filter(keys).set_axis(labels)[unknown]])
    if keys:
        items = items.reindex(columns=items.columns.union(keys, sort=False)).fillna(dict.fromkeys(keys, ""))
        items = items.set_axis(joined_keys(items[keys]))
    new_items = NewItems.of(items, panel)
    if new_items.unnamed:
        warnings.warn(
            f"The tables have {listing(new_items.unnamed)}, which cannot be listed among the numbered "
            "items of the sales. Give the sales' items as text to list them.",
            stacklevel=2,
        )
    return new_items


def _on_bare_times(items: pd.DataFrame, headers: dict[str, str], calendar: Calendar) -> Iterator[str]:
    """Stock systems mean days where they name no unit, but the planner counts periods. Long times stop it."""
    unit, request = calendar.unit, Request.of("items")
    for name in ("lead_time", "shelf_life", "cover") if unit not in ("day", "period") else ():
        if headers.get(name, name).lower() == name or name not in items or f"{name}_unit" in items:
            continue
        in_days, in_periods = (request.column(**{f"{name}_unit": one}) for one in ("day", unit))
        if items[name].median() * DAYS_IN[unit] >= _LONG_DAYS:
            raise InputError(
                f"{headers[name]!r} in the item table names no unit, and the sales are kept by the {unit}. "
                f"State what it counts:\n  days: {in_days}\n  {unit}s: {in_periods}"
            )
        yield f"{headers[name]!r} names no unit, so it is read in {unit}s. If it is in days, state {in_days}."


def _without_costs_of_zero(items: pd.DataFrame, given: Mapping[str, Any]) -> pd.DataFrame:
    """Where the call states costs, a zero in the table stands for one that was never entered."""
    if given.keys().isdisjoint(_COSTS) or items.empty:
        return items
    costs = items.reindex(columns=list(_COSTS))
    unset = items.reindex(columns=["price", "cost", "underage", "overage", "holding_cost"]) == 0
    unset["cost"] &= ~(costs["salvage"] < 0)
    unset["price"] &= ~(costs["cost"] > 0) | ("price" in given)
    unset["overage"] &= "holding_cost" not in {*given, *items}
    unset["holding_cost"] &= unset["underage"]
    return items.assign(**{name: items[name].mask(unset[name]) for name in unset if name in items})
