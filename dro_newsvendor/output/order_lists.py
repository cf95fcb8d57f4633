"""Read back an order list that this package wrote, with the changes that a buyer made to it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import to_periods
from dro_newsvendor.sales.cells.dates import read_periods
from dro_newsvendor.sales.cells.numbers import check_numbers, read_numbers
from dro_newsvendor.sales.cells.spellings import NO_PERIOD
from dro_newsvendor.sales.files.sources import load
from dro_newsvendor.sales.options import ReadOptions, listing
from dro_newsvendor.sales.table import NO_VALUE, Column, Table
from dro_newsvendor.sales.vocabulary import mentions

_MARKS = ("item", "order", "arrival")
#: What a supplier may see. Selling prices, stock and forecasts stay at home.
FOR_PEOPLE = {
    "Item": "item",
    "Supplier's code": "supplier_code",
    "Description": "description",
    "Order on": "order_date",
    "Delivery": "delivery",
    "Packs": "packs",
    "Unit": "purchase_unit",
    "Pack size": "pack_size",
    "Quantity": "order",
    "Unit cost": "unit_cost",
    "Value": "value",
}
_SHEET_MARKS = ("Item", "Order on", "Delivery", "Quantity")
_ARITHMETIC = (
    "demand_to_cover",
    "safety_stock",
    "stock_counted",
    "open_orders_counted",
    "rounding",
    "adjustment",
)
_NUMBERS = ("order", "suggested", "mean", "short_before", "lead_time", "pack_size", "unit_cost", *_ARITHMETIC)
_DATES = ("date", "order_date", "arrival", "delivery", "covers_from", "covers_until")
_TEXTS = ("item", "description", "supplier", "supplier_code", "purchase_unit", "supplied_by")
_SAME = 1e-4  # Quantities that differ by less than this are equal.
_SAME_PACKS = 0.051  # A spreadsheet may save packs to one decimal.


def read_order_list(source: Any) -> pd.DataFrame:
    """Return the list in a plan, in a file of one, or in the report's download."""
    tables = load(source, ReadOptions())
    if (orders := order_list_in(tables)) is None:
        raise InputError(
            f"{tables[0].name} is not an order list, which has the columns {listing(_MARKS)}. "
            "Give the CSV file or workbook of a plan, or the list downloaded from its report."
        )
    return orders


def order_list_in(tables: list[Table]) -> pd.DataFrame | None:
    """Return the order list among a source's tables, or None if there is none.

    `order` holds the buyer's quantities and `suggested` the plan's own. Packs and values follow `order`.
    """
    found = [table for table in tables if all(table.find(name) for name in _MARKS)]
    if not found:
        found = [_as_a_list(one) for one in tables if {*_SHEET_MARKS} <= {*one.headers} <= {*FOR_PEOPLE}]
        tables = []
    if not found:
        return None
    orders = pd.concat([_read(table) for table in found], ignore_index=True)
    orders["delivery"] = delivery_dates(orders)
    for sheet in tables:
        if sheet not in found and set(_SHEET_MARKS) <= set(sheet.headers):
            orders["order"] = _as_on_the_sheet(orders, sheet)
    if "pack_size" in orders:
        orders["packs"] = (orders["order"] / orders["pack_size"]).round(6)
    if "unit_cost" in orders:
        orders["value"] = (orders["order"] * orders["unit_cost"]).round(6)
    return orders


def typed(
    table: Table, texts: Collection[str], numbers: Collection[str], dates: Collection[str]
) -> pd.DataFrame:
    """Return those of the named columns that the table has, in its order. A bad cell is refused."""
    readers = dict.fromkeys(texts, _texts) | dict.fromkeys(numbers, _numbers) | dict.fromkeys(dates, _periods)
    names = {column: name for name in readers if (column := table.find(name))}
    return pd.DataFrame(
        {names[column]: readers[names[column]](table, column) for column in table.columns if column in names}
    )


def early_share(plan: pd.DataFrame) -> pd.Series:
    """Return for how much of the period before its `arrival` each order is already there."""
    lead_time = plan["lead_time"].fillna(0).round(6) if "lead_time" in plan else pd.Series(0.0, plan.index)
    return np.ceil(lead_time) - lead_time


def delivery_dates(plan: pd.DataFrame) -> pd.Series:
    """Return when each order really comes. Its `arrival` is only its first whole period on the shelf."""
    return plan.get("delivery", plan["arrival"]).fillna(plan["arrival"])


def key_names(columns: Collection[str]) -> list[str]:
    """Return the key columns of a list, such as store and product. They stand between `item` and `date`."""
    names = list(columns)
    return names[names.index("item") + 1 : names.index("date")] if {"item", "date"} <= set(names) else []


def _read(table: Table) -> pd.DataFrame:
    item = table.named("item")
    is_total = table.named("arrival").blank & item.where(lambda cell: mentions(cell, "total"))
    if (item.blank | is_total).all():
        raise InputError(f"No line of {table.name} has an item. Give the list as the plan wrote it.")
    table = table.take(~item.blank & ~is_total)
    orders = typed(table, (*_TEXTS, *key_names(table.headers)), _NUMBERS, _DATES)
    if (negative := (orders["order"] < 0).to_numpy()).any():
        raise table.bad_cell(table.named("order"), negative, "is negative", "Write 0 to order nothing.")
    if (undated := (orders["arrival"].isna() & (orders["order"] > 0)).to_numpy()).any():
        raise table.bad_cell(table.named("arrival"), undated, "is blank", "Give the date of the delivery.")
    if "date" not in orders:
        orders["date"] = orders["arrival"]
    placed = orders["order_date"] if "order_date" in orders else orders["date"].where(orders.index < 0)
    orders["order_date"] = placed.fillna(placed.min() if placed.count() else orders["date"].min())
    if "suggested" not in orders:
        orders["suggested"] = _suggested(orders)
    orders["order"] = _in_packs(orders, table, "packs", "value")
    if {"delivery", "lead_time"} <= set(orders):
        # The plan writes `date` and `arrival` alike, with the `delivery` at most a period earlier.
        is_moved = (orders["arrival"] != orders["date"]) & (orders["delivery"] <= orders["date"])
        orders["delivery"] = orders["delivery"].mask(is_moved & (orders["lead_time"] >= 1), orders["arrival"])
    return orders


def _as_a_list(sheet: Table) -> Table:
    """Return one supplier's order, as `send` or the page writes it, under the headers of a whole list."""
    names = FOR_PEOPLE | {"Delivery": "arrival"}
    return replace(sheet, columns=[replace(one, name=names.get(one.name, one.name)) for one in sheet.columns])


def _in_packs(orders: pd.DataFrame, table: Table, *headers: str) -> pd.Series:
    """Return the orders, with those that were changed by typing over their packs.

    Packs that merely did not follow a changed order are the suggested ones, or agree with the line's value.
    """
    packs, value = (
        read_numbers(table, column, None, guess=True) if (column := table.find(name)) else np.nan
        for name in headers
    )
    order, suggested, size, cost = (
        orders.reindex(columns=["order", "suggested", "pack_size", "unit_cost"]).to_numpy(float).T
    )
    size = np.where(size > 0, size, np.nan)
    is_new = (np.abs(packs - order / size) > _SAME_PACKS) & (np.abs(packs - suggested / size) > _SAME_PACKS)
    of_packs, of_order = (np.abs(value - units * cost) < 0.01 for units in (packs * size, order))
    is_typed = is_new & (packs >= 0) & ~of_packs & (of_order | (np.abs(order - suggested) <= _SAME))
    return orders["order"].mask(is_typed, packs * size)


def _suggested(orders: pd.DataFrame) -> pd.Series:
    """Return what each line's arithmetic adds up to, which is the plan's order even after a change."""
    demand, safety, stock, incoming, rounding, change = orders.reindex(columns=_ARITHMETIC).to_numpy(float).T
    total = ((demand + safety - stock - incoming).clip(0) + rounding + change).round(4) + 0
    return orders["order"].mask(np.abs(orders["order"].fillna(0) - total) > _SAME, total)


def _as_on_the_sheet(orders: pd.DataFrame, sheet: Table) -> pd.Series:
    """Return the orders, with any quantity that was typed over its formula on a supplier's sheet."""
    is_formula = sheet.named("Quantity").where(NO_VALUE.__eq__)  # A program may save one without its value.
    lines = typed(
        sheet.take(~sheet.named("Delivery").blank & ~is_formula), ["Item"], ["Quantity"], ["Delivery"]
    )
    if lines.empty:
        return orders["order"]
    there = lines.groupby(["Item", "Delivery"])["Quantity"].sum(min_count=1)
    sent = there.reindex(pd.MultiIndex.from_frame(orders[["item", "delivery"]])).to_numpy()
    if (sent < 0).any():
        raise InputError(f"A quantity on {sheet.name} is negative. Write 0 to order nothing.")
    return orders["order"].mask(np.abs(sent - orders["suggested"]) > _SAME, sent)


def _texts(table: Table, column: Column) -> np.ndarray:
    return column.text.values[column.text.codes]


def _numbers(table: Table, column: Column) -> np.ndarray:
    numbers = read_numbers(table, column, None, guess=True)
    check_numbers(table, column, numbers)
    return numbers


def _periods(table: Table, column: Column) -> pd.Series:
    if column.blank.all():
        return pd.Series(np.full(len(table), np.nan))
    periods = read_periods(table, column, ReadOptions())
    missing = periods.numbers == NO_PERIOD
    if (wrong := missing & ~column.blank).any():
        raise table.bad_cell(column, wrong, "is not a date", "Write it as in 2026-03-16.")
    read = pd.Series(to_periods(periods.numbers * ~missing, dated=periods.dated))
    return (read + pd.to_timedelta(column.minutes, "min") if periods.dated else read).where(~missing)
