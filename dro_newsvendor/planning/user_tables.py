"""The item table, the open orders and the lots, read and indexed by the labels of a history."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.items import read_items, read_lots, read_open_orders
from dro_newsvendor.inventory.items.account import idle_fields
from dro_newsvendor.inventory.items.rows import StockExport
from dro_newsvendor.inventory.terms import COSTS
from dro_newsvendor.panel.loading import joined_keys
from dro_newsvendor.panel.panel import DemandPanel
from dro_newsvendor.planning.new_items import NewItems
from dro_newsvendor.planning.options import Options
from dro_newsvendor.planning.stock_records import (
    DatedAmounts,
    StockPosition,
    StockRecords,
    among,
    orders_by_period,
)
from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.sales.options import listing


@dataclass(frozen=True, eq=False, kw_only=True)
class UserTables:
    """Frames that are indexed by the key columns in `join`, or by the item if there are none."""

    join: tuple[str, ...]
    items: pd.DataFrame  # a row for each item, with every field that was read
    offers: pd.DataFrame  # a row for each supplier and price break, of the items that have several
    records: StockRecords
    new_items: NewItems | None
    remarks: list[str]  # how doubts were settled, and why a column has no effect

    @classmethod
    def of(cls, panel: DemandPanel, options: Options, given: Mapping[str, Any]) -> UserTables:
        """Read the tables. `given` has the terms that the call states."""
        sources = options.items, options.open_orders, options.lots
        sold = None
        if any(source is not None for source in sources):
            sold = pd.concat(panel.chunks.map(attrgetter("keys")).gather())
        table, join = _read(read_items, options.items, panel, sold)
        for problem in table.attrs.get("problems", ()):
            warnings.warn(problem, stacklevel=2)
        export = StockExport.of(_with_holding_cost(table, given))
        items = _without_costs_of_zero(export.items, given)
        items.index = items.index.astype(object)  # Many small look-ups are far faster in Python strings.
        orders = _dated(read_open_orders, options.open_orders, "open_orders", panel, sold)
        lots = _dated(read_lots, options.lots, "lots", panel, sold)
        own_orders = [export.open_orders, orders_by_period(items, panel.calendar)]
        records = StockRecords(
            calendar=panel.calendar,
            amounts=items.filter(["on_hand", "reserved", "backlog", "on_order"]),
            open_orders=_on_calendar(own_orders, orders, panel.calendar, sold, join),
            lots=_on_calendar([export.lots], lots, panel.calendar, sold, join),
        )
        stated = [*given, *(name for name in ("budget", "lots") if getattr(options, name) is not None)]
        return cls(
            join=join,
            items=items,
            offers=export.offers,
            records=records,
            new_items=None if sold is None else _new_items(items, join, [orders, lots], sold, panel),
            remarks=[*table.attrs.get("remarks", ()), *idle_fields(table, stated)],
        )

    def labels(self, keys: pd.DataFrame) -> pd.Index:
        """Return the labels under which the item table lists the items with these keys."""
        return (joined_keys(keys[list(self.join)]) if self.join else _labels(keys)).astype(object)

    def position(self, keys: pd.DataFrame, dates: pd.Index) -> StockPosition:
        return self.records.position(self.labels(keys), _labels(keys), dates)


def _labels(keys: pd.DataFrame) -> pd.Index:
    return pd.Index([str(item) for item in keys["item"].tolist()], dtype=object)


def _read(
    reader: Callable[..., pd.DataFrame], source: Any, panel: DemandPanel, sold: pd.DataFrame | None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return a table that is indexed by those of the history's keys that it has, and their names."""
    if source is None or sold is None:
        return pd.DataFrame(index=pd.Index([], dtype=object)), ()
    table = reader(source, keys=list(panel.keys) or None, sold=sold["item"].astype(str))
    table = table.set_index("item") if "item" in table else table
    join = tuple(name for name in panel.keys if name in table)
    return table.set_axis(joined_keys(table[list(join)]) if join else table.index.astype(str)), join


def _dated(
    reader: Callable[..., pd.DataFrame], source: Any, name: str, panel: DemandPanel, sold: pd.DataFrame | None
) -> pd.DataFrame:
    table, join = _read(reader, source, panel, sold)
    if join not in ((), panel.keys):
        missing = listing(key for key in panel.keys if key not in join)
        raise InputError(f"{name} has no column {missing}, so its quantities cannot be placed. Add it.")
    if len(table):
        try:
            DatedAmounts.of(table.iloc[:, -2:], panel.calendar)
        except InputError as error:
            raise InputError(f"The dates in {name} do not fit the sales. {error}") from error
    return table


def _on_calendar(
    from_items: list[pd.DataFrame],
    table: pd.DataFrame,
    calendar: Calendar,
    sold: pd.DataFrame | None,
    join: tuple[str, ...],
) -> DatedAmounts:
    """Return the dated amounts of a table of their own, and those of the item table for the other items."""
    amounts = DatedAmounts.of(pd.DataFrame(columns=["date", "quantity"]), calendar)
    if sold is not None and (parts := [part for part in from_items if len(part)]):
        own = pd.concat(parts)
        if join:  # A table by product alone holds for every store.
            labels = pd.Series(
                sold["item"].astype(str).to_numpy(), joined_keys(sold[list(join)]), name="item"
            )
            own = own.join(labels)
            own = own.set_axis(own.pop("item").fillna(own.index.to_series()))
        try:
            amounts = DatedAmounts.of(own, calendar)
        except InputError as error:
            warnings.warn(f"The item table's dates are not used. {error}", stacklevel=2)
    return amounts | DatedAmounts.of(table.iloc[:, -2:], calendar) if len(table) else amounts


def _new_items(
    items: pd.DataFrame,
    join: tuple[str, ...],
    dated: list[pd.DataFrame],
    sold: pd.DataFrame,
    panel: DemandPanel,
) -> NewItems:
    has_sales = among(items.index, joined_keys(sold[list(join or ("item",))]).unique())
    if len(items) and not has_sales.any() and not items.filter(["sells_like", "demand_rate"]).count().any():
        raise InputError(
            f"No item in the item table (such as {items.index[0]!r}) is in the sales. "
            "Name them alike in both."
        )
    join = join if len(items) else next((panel.keys for table in dated if {*panel.keys} <= {*table}), ())
    for table in dated:
        unknown = table[~table.index.isin(sold["item"].astype(str)) & ~table.index.isin(items.index)]
        if len(unknown) and (join not in ((), panel.keys) or not {*join} <= {*unknown}):
            raise _unknown_item(unknown.index[0])
        if len(unknown):
            items = items.reindex(items.index.append(unknown.index.unique()))
            items = items.combine_first(unknown.loc[~unknown.index.duplicated(), list(join)]).loc[items.index]
    new_items = NewItems.of(items, join, sold, panel.calendar)
    for item in new_items.unnamed:
        if any(item in table.index for table in dated):
            raise _unknown_item(item)
    if new_items.unnamed:
        warnings.warn(
            f"The item table has {listing(new_items.unnamed)}, which cannot be listed among the numbered "
            "items of the sales. Give the sales' items as text to list them.",
            stacklevel=2,
        )
    return new_items


def _unknown_item(item: str) -> InputError:
    return InputError(
        f"There is an open order or a lot of {item!r}, which is not in the sales. Name it as the sales do, "
        "or remove its row."
    )


def _with_holding_cost(table: pd.DataFrame, given: Mapping[str, Any]) -> pd.DataFrame:
    """A column headed "Holding cost" is a newsvendor's overage, unless the call says that stock keeps."""
    is_holding = "holding" in table.attrs.get("headers", {}).get("overage", "").casefold()
    keeps = "holding_cost" in given or "shelf_life" in given
    if is_holding and keeps and "holding_cost" not in table:
        return table.rename(columns={"overage": "holding_cost"})
    return table


def _without_costs_of_zero(items: pd.DataFrame, given: Mapping[str, Any]) -> pd.DataFrame:
    """Where the call states costs, a zero in the table stands for one that was never entered."""
    if given.keys().isdisjoint(COSTS):
        return items
    costs = items.reindex(columns=list(COSTS))
    unset = items.reindex(columns=["price", "cost", "underage", "overage", "holding_cost"]) == 0
    unset["cost"] &= ~(costs["salvage"] < 0)
    unset["price"] &= ~(costs["cost"] > 0) | ("price" in given)
    unset["overage"] &= "holding_cost" not in {*given, *items}
    unset["holding_cost"] &= unset["underage"]
    return items.assign(**{name: items[name].mask(unset[name]) for name in unset if name in items})
