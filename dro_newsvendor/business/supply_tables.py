"""The tables of open orders, receipts and recipes, in the items, units and periods of one history."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.loading import joined_keys
from dro_newsvendor.panel.panel import DemandPanel
from dro_newsvendor.panel.tables import for_each_item, steps_of
from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.sales.keys import BETWEEN
from dro_newsvendor.sales.vocabulary import fold, mentions
from dro_newsvendor.tables.recipes import per_unit, size_in
from dro_newsvendor.tables.request import Request

_RECEIPT = ["supplier", "ordered", "received", "quantity", "quantity_ordered", "promised"]


def usable_orders(orders: pd.DataFrame, items: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """Return the open orders that could be read, in units of stock."""
    orders = orders.dropna(subset="quantity")
    steps_of(orders["date"].dropna().iloc[:1], calendar, "open_orders")
    if "purchase_unit" in orders:
        orders = orders.assign(quantity=orders["quantity"] * _units_in_pack(orders, items))
    return orders


def with_keys(orders: pd.DataFrame, keys: tuple[str, ...]) -> pd.DataFrame:
    """Fill in the key columns from the labels, since the file of sent orders has only those."""
    if not keys or orders.empty:
        return orders
    parts = orders["item"].astype(str).str.split(BETWEEN, n=len(keys) - 1, expand=True, regex=False)
    parts = parts.reindex(columns=range(len(keys))).astype(object).fillna("").set_axis(keys, axis="columns")
    return orders.assign(
        **{key: orders[key].fillna(parts[key]) if key in orders else parts[key] for key in keys}
    )


def _units_in_pack(orders: pd.DataFrame, items: pd.DataFrame) -> np.ndarray:
    """Return the units of stock in the unit of each line, by the item table."""
    own = items.reindex(
        index=orders["item"], columns=["unit", "purchase_unit", "conversion_factor", "pack_size"]
    )
    stocked, bought = (own[name].astype(object).fillna("") for name in ("unit", "purchase_unit"))
    sizes = own["conversion_factor"].fillna(own["pack_size"]).to_numpy(float, copy=True)
    has_factor = (own["conversion_factor"] > 0).to_numpy()
    for row, (unit, of_stock, of_purchase) in enumerate(
        zip(orders["purchase_unit"], stocked, bought, strict=True)
    ):
        is_pack = mentions(unit, "packed") or (
            has_factor[row] and (of_stock or fold(unit) == fold(of_purchase))
        )
        if not unit or (size := size_in(unit, of_stock)) or not is_pack:
            sizes[row] = (unit and size) or 1
    if (unknown := ~(sizes > 0)).any():
        item, unit = orders.loc[unknown, ["item", "purchase_unit"]].iloc[0]
        raise InputError(
            f"An open order of {item!r} is in the unit {unit!r}, and no table says how many that is. Give "
            "the item a conversion_factor. If the sales count that unit too, read the open orders with "
            f"{Request.of('open_orders').column(purchase_unit='none')}."
        )
    return sizes


def usable_receipts(table: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """Return the receipts that could be read, by label. The label is empty where there is only a supplier."""
    table = table[table["row_warning"] == ""] if "row_warning" in table else table
    for name in ("ordered", "received"):
        steps_of(table[name].dropna().iloc[:1], calendar, "receipts")
    labels = pd.Index(table["item"] if "item" in table else [""] * len(table), dtype=object, name="item")
    table = table.reindex(columns=_RECEIPT)
    return table.assign(supplier=table["supplier"].mask(table["supplier"] == "")).set_axis(labels)


def all_recipes(
    table: pd.DataFrame | None, rows: pd.DataFrame | None, items: pd.DataFrame, panel: DemandPanel
) -> pd.DataFrame | None:
    """Return the recipes in their own table and in the item table's `rows`, by the labels of the items."""
    parts = [] if table is None else [table[table["quantity"].notna() & (table["component"] != "")]]
    if rows is not None and "component" in rows:
        own = rows.dropna(subset="component").reindex(
            columns=["item", *panel.keys, "component", "component_quantity"]
        )
        parts.append(own.assign(quantity=own["component_quantity"].fillna(1)))
    if not any(map(len, parts)):
        return None
    recipes = pd.concat(parts, ignore_index=True)
    recipes = recipes.fillna({name: "" for name in (*panel.keys, "unit") if name in recipes})
    recipes = _in_each_place(recipes, panel) if panel.keys else recipes
    recipes = recipes.assign(quantity=per_unit(recipes, items.get("unit", pd.Series(dtype=object))))
    return recipes[["item", "component", "quantity"]].reset_index(drop=True) if len(recipes) else None


def _in_each_place(recipes: pd.DataFrame, panel: DemandPanel) -> pd.DataFrame:
    """Repeat the recipes for each store. It makes what it sells, and what that is made from, by itself."""
    keys = list(panel.keys)
    product = [name for name in keys if name in recipes][-1]
    places = panel.labels[[name for name in keys if name != product]].drop_duplicates()
    made = places.merge(recipes[[product]].drop_duplicates(), how="cross")
    recipes = for_each_item(recipes, panel, others=made.assign(item=joined_keys(made[keys])))
    labels = joined_keys(recipes[keys].assign(**{product: recipes["component"]}))
    recipes["component"] = np.where(recipes["component"].str.contains(BETWEEN), recipes["component"], labels)
    used = set(panel.labels["item"])
    while further := set(recipes["component"][recipes["item"].isin(used)]) - used:
        used |= further
    return recipes[recipes["item"].isin(used)]


def items_in(recipes: pd.DataFrame, keys: tuple[str, ...]) -> pd.DataFrame:
    """Return the `item` and the keys of everything that the recipes name."""
    labels = list(dict.fromkeys([*recipes["item"], *recipes["component"]]))
    parts = [[*[""] * len(keys), *label.split(BETWEEN, len(keys) - 1)][-len(keys) :] for label in labels]
    return pd.DataFrame({"item": labels} | {key: [own[at] for own in parts] for at, key in enumerate(keys)})
