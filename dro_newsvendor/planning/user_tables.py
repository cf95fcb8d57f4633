"""The user's tables, read and indexed by the labels of a history."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.loading import joined_keys
from dro_newsvendor.panel.panel import DemandPanel
from dro_newsvendor.panel.tables import for_each_item, read_for
from dro_newsvendor.planning.new_items import NewItems
from dro_newsvendor.planning.options import Options
from dro_newsvendor.planning.stock_records import StockPosition, StockRecords, among, still_to_come
from dro_newsvendor.routine import outstanding
from dro_newsvendor.sales.keys import BETWEEN
from dro_newsvendor.sales.options import listing
from dro_newsvendor.tables import READERS
from dro_newsvendor.tables.account import idle_fields
from dro_newsvendor.tables.recipes import per_unit
from dro_newsvendor.tables.rows import DUE_PREFIX, StockExport, without_blanks

_COSTS = ("price", "cost", "salvage", "goodwill", "underage", "overage", "critical_ratio")
_STOCK = ("on_hand", "reserved", "backlog", "on_order", "quantity")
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
        start = panel.calendar.first_days(panel.calendar.following(1, options.start))[0]
        tables, remarks, headers = _read(panel, options, start)
        rows = _item_rows(tables, panel, options, remarks)
        export = StockExport(*[_NOTHING] * 4) if rows is None else StockExport.of(rows, start)
        items = _without_costs_of_zero(export.items, given)
        dated = {
            kind: for_each_item(tables[kind], panel, _STOCK)
            for kind in ("open_orders", "lots")
            if kind in tables
        }
        notes = [
            table[["item", "row_warning"]]
            for table in (rows, *tables.values())
            if table is not None and {"item", "row_warning"} <= {*table}
        ]
        if rows is not None and "fault" in rows:  # An item without sales gets no order to carry its fault.
            unsold = rows[~rows["item"].isin(panel.labels["item"])]
            notes.append(unsold[["item", "fault"]].rename(columns={"fault": "row_warning"}))
        came = _receipts(tables["receipts"], panel) if "receipts" in tables else None
        receipts = came if came is None or not came["ordered"].hasnans else came.dropna(subset="ordered")
        receipts = receipts if receipts is not None and len(receipts) else None
        orders = dated.get("open_orders")
        orders = None if orders is None else still_to_come(orders, items, panel.calendar, start)
        if options.sent is not None:
            orders, said = outstanding(
                options.sent,
                panel.calendar.following(1, options.start)[0],
                orders,
                None if came is None else came.reset_index(),
            )
            remarks += said
        recipes = _recipes(tables.get("recipes"), rows, items, panel)
        named = [table for table in (orders, dated.get("lots")) if table is not None]
        if recipes is not None:
            used = pd.concat([recipes["item"], recipes["component"]]).drop_duplicates().astype(str)
            parts = used.str.split(BETWEEN, n=len(panel.keys) - 1, expand=True, regex=False)
            named.append(
                pd.DataFrame({"item": used, **{key: parts[at] for at, key in enumerate(panel.keys)}})
            )
        named += [for_each_item(tables["booked"], panel)] if "booked" in tables else []
        is_empty = rows is None and recipes is None and not named
        new_items = None if is_empty else _new_items(items, named, panel, is_used=recipes is not None)
        offers, records = (
            export.offers,
            StockRecords.of(panel, export, orders, dated.get("lots"), notes),
        )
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
            remarks=[
                *remarks,
                *idle_fields(items, headers, [*given, *options.named]),
                *_on_bare_times(items, headers, panel),
            ],
        )

    def labels(self, keys: pd.DataFrame) -> pd.Index:
        """Return the labels under which the tables list the items with these keys."""
        return pd.Index([str(item) for item in keys["item"].tolist()], dtype=object)

    def position(self, keys: pd.DataFrame, dates: pd.Index) -> StockPosition:
        return self.records.position(self.labels(keys), dates)


def _read(
    panel: DemandPanel, options: Options, start: Any
) -> tuple[dict[str, pd.DataFrame], list[str], dict[str, str]]:
    """Return the tables by kind, what there is to say about them, and the item table's headers."""
    tables, remarks, headers = {}, [], {}
    for kind, reader in READERS.items():
        if (source := getattr(options, kind, None)) is not None:
            table = read_for(panel, reader, source, start=start, group=options.promise_by)
            account, table.attrs = table.attrs, {}
            for problem in account["problems"]:
                warnings.warn(problem, stacklevel=2)
            remarks += account["summary"] + account["remarks"]
            headers = account["headers"] if kind == "items" else headers
            tables[kind] = table.reset_index(drop=kind != "items")
    return tables, [*remarks, *panel.remarks], headers


def _item_rows(
    tables: dict[str, pd.DataFrame], panel: DemandPanel, options: Options, remarks: list[str]
) -> pd.DataFrame | None:
    """Return the item table's rows, each for one item of the history or for a new one."""
    if (rows := tables.get("items")) is None:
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


def _receipts(table: pd.DataFrame, panel: DemandPanel) -> pd.DataFrame:
    table = table[table["row_warning"] == ""] if "row_warning" in table else table
    try:
        for name in ("ordered", "received") if len(table) else ():
            panel.calendar.steps(table[name].dropna().iloc[:1])
    except InputError as error:
        raise InputError(f"The dates in receipts do not fit the sales. {error}") from error
    labels = pd.Index(
        table["item"].to_numpy(object) if "item" in table else [""] * len(table), dtype=object, name="item"
    )
    columns = ["supplier", "ordered", "received", "quantity", "quantity_ordered", "promised"]
    return without_blanks(table.filter(columns)).reindex(columns=columns).set_axis(labels)


def _recipes(
    table: pd.DataFrame | None, rows: pd.DataFrame | None, items: pd.DataFrame, panel: DemandPanel
) -> pd.DataFrame | None:
    """Return the recipes of their own table and of the item table. A component is used where it is needed."""
    parts = [] if table is None else [table.dropna(subset="quantity").query("component != ''")]
    if rows is not None and "component" in rows:
        own = rows.dropna(subset="component").filter(["item", *panel.keys, "component", "component_quantity"])
        parts.append(
            own.assign(
                quantity=own.pop("component_quantity").fillna(1) if "component_quantity" in own else 1.0
            )
        )
    if not any(map(len, parts)):
        return None
    recipes = pd.concat(parts, ignore_index=True)
    recipes = recipes.fillna({name: "" for name in (*panel.keys, "unit") if name in recipes})
    if keys := list(panel.keys):
        product = [name for name in keys if name in recipes][-1]
        places = panel.labels[[name for name in keys if name != product]].drop_duplicates()
        made = places.merge(recipes[[product]].drop_duplicates(), how="cross")
        recipes = for_each_item(recipes, panel, others=made.assign(item=joined_keys(made[keys])))
        labels = joined_keys(recipes[keys].assign(**{product: recipes["component"]}))
        recipes["component"] = recipes["component"].where(
            recipes["component"].str.contains(BETWEEN), labels.to_numpy()
        )
        used, count = set(panel.labels["item"]), 0
        while count < (count := len(used)):  # A place makes only what it sells, and what that is made from.
            used |= set(recipes["component"][recipes["item"].isin(used)])
        recipes = recipes[recipes["item"].isin(used)]
    recipes = recipes.assign(quantity=per_unit(recipes, items.get("unit", pd.Series(dtype=object))))
    return recipes[["item", "component", "quantity"]].reset_index(drop=True)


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


def _on_bare_times(items: pd.DataFrame, headers: dict[str, str], panel: DemandPanel) -> list[str]:
    """Stock systems mean days where they name no unit, but the planner counts periods."""
    unit = panel.calendar.unit
    return [
        f"{headers[name]!r} names no unit, so it is read in {unit}s. If it is in days, state "
        f'columns={{"{name}_unit": "day"}} (--item-column {name}_unit=day).'
        for name in ("lead_time", "shelf_life", "cover")
        if headers.get(name, name) != name and f"{name}_unit" not in items and unit not in ("day", "period")
    ]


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
