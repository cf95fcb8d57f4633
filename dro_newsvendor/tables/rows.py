"""Merge the rows that item tables have for each lot, open order, supplier and price break of an item."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.tables.account import signature
from dro_newsvendor.tables.reading import Reading, as_they_are
from dro_newsvendor.tables.stock import STOCK_ROW

#: ``on_order_week_2`` is the part of ``on_order`` that is on the shelf in the second coming week.
DUE_PREFIX = "on_order_"
_ORDER_ROW = ("stock_location", "purchase_order", "due_date")
_OFFER_ROW = ("supplier", "minimum_order", "valid_from", "valid_to")
#: The terms that may differ from one supplier or price break to the next.
OFFER = (
    *_OFFER_ROW,
    *(
        "cost",
        "currency",
        "pack_size",
        "conversion_factor",
        "purchase_unit",
        "supplier_code",
        "supplier_minimum",
    ),
    *(
        "lead_time",
        "lead_time_max",
        "lead_time_unit",
        "order_days",
        "delivery_days",
        "shut_from",
        "shut_until",
    ),
    *("maximum_order", "fixed_cost", "preferred", "rank"),
)
#: The quantities that add up over an item's rows, each with the columns that say which rows are distinct.
ADDED = {
    "on_hand": STOCK_ROW,
    "reserved": STOCK_ROW,
    "backlog": ("stock_location",),
    "maximum_stock": ("stock_location",),
    "on_order": _ORDER_ROW,
}
_FREE_TO_DIFFER = (
    "description",
    "status",
    "discontinued",
    "group",
    "fault",
    "row_warning",
    "component_quantity",
)


def _present(rows: pd.DataFrame, names: tuple[str, ...]) -> list[str]:
    return list(dict.fromkeys(name for name in names if name in rows))


def without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table whose blank texts are missing values."""
    arrays = {name: column.to_numpy() for name, column in table.items()}
    arrays |= {
        name: np.where(cells == "", np.nan, cells) for name, cells in arrays.items() if cells.dtype == object
    }
    return as_they_are(arrays)


def with_contradictions(items: pd.DataFrame, readings: list[Reading]) -> pd.DataFrame:
    """Give a fault to the items whose rows contradict each other, or refuse the table if most do."""
    if items.index.is_unique or all(reading.earlier for reading in readings):
        return items
    rows = without_blanks(items.reset_index())
    places = [(reading.table, row) for reading in readings for row in range(len(reading.table))]
    faults: dict[str, str] = {}
    for twins, columns, difference in _twins(rows, [id(table) for table, _ in places]):
        groups = twins.groupby(columns, dropna=False, sort=False).ngroup()
        for _, same in groups[groups.duplicated(keep=False)].groupby(groups):
            first, second = (table.place(row) for table, row in map(places.__getitem__, same.index[:2]))
            faults.setdefault(
                rows["item"][same.index[0]], f"it is on {first} and again on {second}{difference}"
            )
    if 2 * len(faults) > items.index.nunique():
        item, fault = next(iter(faults.items()))
        apart = readings[0].request.column(stock_location="source" if len(readings) > 1 else "HEADER")
        raise InputError(
            f"The item {item!r} is a duplicate: {fault}. Keep one row for each item, or if the rows are "
            "parts "
            f"of its stock, name what tells them apart, as in {apart}."
        )
    if faults:
        own = items.get("fault", pd.Series("", items.index))
        items["fault"] = [fault or faults.get(item, "") for item, fault in own.items()]
        items.attrs["problems"] += [
            f"The item {item!r} is a duplicate: {fault}." for item, fault in list(faults.items())[:3]
        ]
        items.attrs["fields"] = signature(items)
    return items


def _twins(rows: pd.DataFrame, tables: list[int]) -> Iterator[tuple[pd.DataFrame, list[str], str]]:
    """Yield rows, the columns in which no two of them may agree, and what it means if they do."""
    offer_row, rows = _present(rows, _OFFER_ROW), rows.assign(table=tables)
    telling = _present(
        rows, ("item", *STOCK_ROW, *_ORDER_ROW, *offer_row, "counted_on", "component", "table")
    )
    # Two lots may expire on one day, and two orders may be due on one.
    dated = [
        amount
        for amount, date in (("on_hand", "expires"), ("on_order", "due_date"))
        if {amount, date} <= {*rows}
    ]
    yield rows[(rows.filter(["on_hand", "on_order"]) > 0).any(axis=1)], telling + dated, ""
    for name in rows.columns.difference([*telling, *_FREE_TO_DIFFER, *dated]):
        if name == "cost" and not set(telling).isdisjoint((*STOCK_ROW, *_ORDER_ROW)):
            continue  # each lot has the cost at which it was bought
        kind = "on_order" if name.startswith(DUE_PREFIX) else name
        apart = [
            "item",
            *_present(rows, (*(offer_row if name in OFFER else ADDED.get(kind, ())), "counted_on")),
        ]
        yield (
            rows.dropna(subset=name).drop_duplicates([*apart, name]),
            apart,
            f", and the two differ in their {kind}",
        )


@dataclass(frozen=True, eq=False)
class StockExport:
    """Item tables taken apart. Each frame is indexed by item, and its blank texts are missing values."""

    items: pd.DataFrame  # a row for each item
    offers: pd.DataFrame  # a row for each supplier and price break, of the items that have several
    lots: pd.DataFrame  # date, quantity
    open_orders: pd.DataFrame  # date, quantity

    @classmethod
    def of(cls, rows: pd.DataFrame, start: Any = None) -> StockExport:
        """Take apart rows of `item` and fields without blank texts, as they stand at the period `start`."""
        rows = latest_counts(rows, start)
        lots = _dated(rows, "on_hand", "expires")
        orders = _dated(rows, "on_order", "due_date")
        if rows["item"].is_unique:
            items = rows.set_index("item")
            return cls(items, items.iloc[:0].filter(OFFER), lots, orders)
        items = rows.groupby("item", sort=False).last()
        for name in rows:
            if apart := ADDED.get("on_order" if name.startswith(DUE_PREFIX) else name):
                items[name] = _distinct(rows, name, apart).groupby("item")[name].sum(min_count=1)
        if "counted_on" in rows:
            items["counted_on"] = rows.groupby("item")["counted_on"].max()
        if "discontinued" in rows:
            items["discontinued"] = _is_discontinued(rows)
        offers = _offers(rows, start)
        leading = offers[~offers.index.duplicated()]
        for name in leading:  # What a row without a supplier states holds for all the offers.
            shared = rows[rows.filter(_OFFER_ROW).isna().all(axis=1)].groupby("item")[name].last()
            offers[name] = offers[name].where(offers[name].notna(), shared.reindex(offers.index))
            items.loc[leading.index, name] = offers[name][~offers.index.duplicated()]
        return cls(items, offers, lots, orders)


def _is_discontinued(rows: pd.DataFrame) -> pd.Series:
    """An item is bought while one of its offers and one of its other rows is, and no table denies that."""
    alike = rows.groupby(_present(rows, ("item", *STOCK_ROW, *_OFFER_ROW)), dropna=False)["discontinued"]
    is_offer = rows.filter(_OFFER_ROW).notna().any(axis=1)
    return alike.transform("max").groupby([rows["item"], is_offer]).min().groupby(level=0).max()


def latest_counts(rows: pd.DataFrame, start: Any) -> pd.DataFrame:
    """Of several counts of the same stock, keep the last that is not after the start."""
    if "counted_on" not in rows or not rows.duplicated(_present(rows, ("item", *STOCK_ROW))).any():
        return rows
    dates = rows["counted_on"]
    known = dates.mask(_compared(dates, start) > 0).groupby(rows["item"]).transform("max")
    return rows[dates.isna() | (dates == known.fillna(dates.groupby(rows["item"]).transform("min")))]


def _compared(dates: pd.Series, start: Any) -> pd.Series:
    """Return 1 for the dates after the start and -1 for those before it, if they are of its kind."""
    if start is None or (dates.dtype.kind == "M") != isinstance(start, pd.Timestamp):
        return pd.Series(0, dates.index)
    start = start.tz_localize(None).normalize() if isinstance(start, pd.Timestamp) else start
    return 1 * (dates > start) - 1 * (dates < start)


def _distinct(rows: pd.DataFrame, amount: str, apart: tuple[str, ...]) -> pd.DataFrame:
    """Return the rows that state an amount, without those that only repeat it for another purpose."""
    return rows.drop_duplicates(_present(rows, ("item", *apart, amount)))


def _dated(rows: pd.DataFrame, amount: str, date: str) -> pd.DataFrame:
    if amount not in rows or date not in rows:
        return pd.DataFrame()
    rows = _distinct(rows, amount, ADDED[amount]).set_index("item")[[date, amount]].dropna()
    return rows[rows[amount] > 0].set_axis(["date", "quantity"], axis=1)


def _offers(rows: pd.DataFrame, start: Any) -> pd.DataFrame:
    """Return the offers of items that have several, each item's leading offer first.

    That is the cheapest offer of the preferred or first-ranked supplier, or else of all. Offers that are
    closed or not valid at the start are left out, unless the item has no other.
    """
    columns, keys = _present(rows, OFFER), ["item", *_present(rows, _OFFER_ROW)]
    # A row for a further lot or open order, with no terms of its own, is no offer.
    stated = rows.dropna(subset=keys[1:], how="all")
    stated = stated[
        stated.drop_duplicates(keys)["item"].value_counts().reindex(stated["item"]).to_numpy() > 1
    ]
    if stated.empty:
        return stated.set_index("item")[columns]

    def best(offers: pd.DataFrame, score: pd.Series) -> pd.DataFrame:
        return offers[score.fillna(0) == score.fillna(0).groupby(offers["item"]).transform("max")]

    for name, side in (("valid_to", -1), ("valid_from", 1)):
        stated = best(stated, 1.0 * (_compared(stated[name], start) != side)) if name in stated else stated
    stated = best(stated, -stated["discontinued"]) if "discontinued" in stated else stated
    offers = stated.groupby(keys, dropna=False, sort=False, as_index=False)[["item", *columns]].last()
    if "valid_from" in offers:  # A later price replaces an earlier one.
        offers = offers.sort_values("valid_from", na_position="first").drop_duplicates(
            _present(offers, ("item", *_OFFER_ROW[:2])), keep="last"
        )
    supplier = offers.groupby(_present(offers, ("item", "supplier")), dropna=False)
    for name in offers.columns.difference([*keys, "cost"]):  # a supplier's terms may stand on one row only
        offers[name] = offers[name].where(offers[name].notna(), supplier[name].transform("first"))
    ranks = -supplier["rank"].transform("min").fillna(np.inf) if "rank" in offers else None
    offers = best(offers, offers["preferred"]) if "preferred" in offers else offers
    offers = offers if ranks is None else best(offers, ranks[offers.index])
    if "cost" in offers:  # Beside an offer with a cost, one without is none that could be chosen.
        offers = best(offers, 1.0 * (offers["cost"] > 0))
    cost = offers.get("cost", pd.Series(0, offers.index))
    return offers.loc[cost.sort_values(kind="stable").index].set_index("item")[columns]
