"""Merge the rows that a stock export has for each lot, open order, supplier and price break of an item."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.items.conventions import DUE_PREFIX
from dro_newsvendor.inventory.items.fields import OFFER_ROW, ORDER_ROW, STOCK_ROW
from dro_newsvendor.sales.table import Table

#: The terms that may differ from one supplier or price break to the next.
OFFER = (
    *OFFER_ROW,
    "cost",
    "pack_size",
    "conversion_factor",
    "purchase_unit",
    "supplier_code",
    "supplier_minimum",
    "lead_time",
    "lead_time_unit",
    "order_days",
    "fixed_cost",
    "preferred",
)
# The quantities that add up over an item's rows, each with the columns that say which rows are distinct.
_ADDED = {
    "on_hand": STOCK_ROW,
    "reserved": STOCK_ROW,
    "backlog": ("stock_location",),
    "maximum_stock": ("stock_location",),
    "on_order": ORDER_ROW,
}
_FREE_TO_DIFFER = ("description", "status", "discontinued", "available", "active", "held", "price_break")


def _present(rows: pd.DataFrame, names: tuple[str, ...]) -> list[str]:
    return [name for name in names if name in rows]


def check_repeats(items: pd.DataFrame, table: Table) -> None:
    """Refuse two rows of an item that nothing tells apart, or that contradict each other."""
    if items.index.is_unique:
        return
    rows = items.reset_index().replace({"": None})
    offer_row = _present(rows, (*OFFER_ROW, "price_break"))
    telling = list(dict.fromkeys(["item", *_present(rows, (*STOCK_ROW, *ORDER_ROW)), *offer_row]))
    # Two lots may expire on one day, and two orders may be due on one.
    amounts = [amount for amount, date in (("on_hand", "expires"), ("on_order", "due_date")) if date in rows]
    _refuse_twins(rows, telling + _present(rows, tuple(amounts)), table, "Keep one row for each item.")
    for name in rows.columns.difference([*telling, *_FREE_TO_DIFFER, *amounts]):
        kind = "on_order" if name.startswith((DUE_PREFIX, "incoming")) else name
        if name == "cost" and not set(telling).isdisjoint((*STOCK_ROW, *ORDER_ROW)):
            continue  # each lot has the cost at which it was bought
        apart = offer_row if name in OFFER else _present(rows, _ADDED.get(kind, ()))
        values = rows.dropna(subset=name).drop_duplicates(["item", *apart, name])
        _refuse_twins(
            values, ["item", *apart], table, f"The two differ in their {kind}: correct one of them."
        )


def _refuse_twins(rows: pd.DataFrame, columns: list[str], table: Table, cure: str) -> None:
    groups = rows.groupby(columns, dropna=False, sort=False).ngroup()
    repeats = groups[groups.duplicated()]
    if len(repeats):
        first, second = groups.index[groups == repeats.iloc[0]][:2]
        raise InputError(
            f"The item {rows['item'][first]!r} is a duplicate: it is on {table.place(first)} and again on "
            f"{table.place(second)}. {cure}"
        )


@dataclass(frozen=True, eq=False)
class StockExport:
    """An item table taken apart. Each frame is indexed by item, and its blank texts are missing values."""

    items: pd.DataFrame  # a row for each item
    offers: pd.DataFrame  # a row for each supplier and price break, of the items that have several
    lots: pd.DataFrame  # expires, quantity
    open_orders: pd.DataFrame  # date, quantity

    @classmethod
    def of(cls, table: pd.DataFrame) -> StockExport:
        """Take apart a table that :func:`read_items` returned."""
        rows = table.where(table != "").rename_axis("item").reset_index()
        rows.attrs = {}
        items = rows.groupby("item", sort=False).last()
        for name in rows:
            apart = _ADDED.get("on_order" if name.startswith(DUE_PREFIX) else name)
            if apart and len(items) < len(rows):
                items[name] = _distinct(rows, name, apart).groupby("item")[name].sum(min_count=1)
        if "discontinued" in rows:  # an item is still bought while any of its rows is active
            items["discontinued"] = rows.groupby("item")["discontinued"].min()
        offers = _offers(rows)
        leading = offers[~offers.index.duplicated()]
        items.loc[leading.index, leading.columns] = leading
        return cls(
            items=items,
            offers=offers,
            lots=_dated(_distinct(rows, "on_hand", STOCK_ROW), "on_hand", "expires", "expires"),
            open_orders=_dated(_distinct(rows, "on_order", ORDER_ROW), "on_order", "due_date", "date"),
        )


def _distinct(rows: pd.DataFrame, amount: str, apart: tuple[str, ...]) -> pd.DataFrame:
    """Return the rows that state an amount, without those that only repeat it for another purpose."""
    return rows.drop_duplicates(_present(rows, ("item", *apart, amount)))


def _dated(rows: pd.DataFrame, amount: str, date: str, name: str) -> pd.DataFrame:
    rows = rows.set_index("item").reindex(columns=[date, amount]).dropna()
    return rows[rows[amount] > 0].set_axis([name, "quantity"], axis=1)


def _offers(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the offers of items that have several, each item's leading offer first.

    That is the cheapest offer of the preferred supplier, or of all suppliers if none is preferred. Offers of
    other suppliers than a preferred one are left out.
    """
    columns, keys = _present(rows, OFFER), ["item", *_present(rows, OFFER_ROW)]
    several = rows[rows["item"].duplicated(keep=False)]
    if len(keys) == 1 or several.empty:
        return several.iloc[:0].set_index("item")[columns]
    # A row for a further lot or open order, with no terms of its own, is no offer.
    stated = several.dropna(subset=keys[1:], how="all")
    if "discontinued" in stated:
        stated = stated[stated["discontinued"] != 1]
    offers = stated.groupby(keys, dropna=False, sort=False, as_index=False)[["item", *columns]].last()
    supplier = offers.groupby(_present(offers, ("item", "supplier")), dropna=False)
    for name in offers.columns.difference([*keys, "cost"]):  # a supplier's terms may stand on one row only
        offers[name] = offers[name].where(offers[name].notna(), supplier[name].transform("first"))
    if "preferred" in offers:
        preferred = offers["preferred"].fillna(0)
        offers = offers[preferred == preferred.groupby(offers["item"]).transform("max")]
    cost = offers["cost"].replace(0, np.nan) if "cost" in offers else pd.Series(0, offers.index)
    return offers.loc[cost.sort_values(kind="stable").index].set_index("item")[columns]
