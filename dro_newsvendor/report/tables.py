"""The page's tables, as columns of text."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dro_newsvendor.charts.labels import day, number
from dro_newsvendor.report.records import BacktestContent, Content
from dro_newsvendor.report.wording import money, percent, quantity, rounded, rule_name, with_weekdays

_NUMBER = re.compile(r"[\d.,]+")


class Column(NamedTuple):
    """A heading and its cells. `values` are sorted, copied and downloaded in their place, if there are any.

    `kind` holds CSS classes: ``t`` is text that can be searched, ``n`` a number, ``o`` an order, ``v`` its
    value and ``d`` a date. A ``shared`` date is the same in all rows, and a screen shows it only once.
    """

    heading: str
    kind: str
    cells: list[str]
    values: list[str] | None = None


def _column(heading: str, kind: str, values: Iterable[Any], spell: Callable[[Any], str] = str) -> Column:
    return Column(heading, kind, ["" if pd.isna(value) else spell(value) for value in values])


def _periods(heading: str, periods: Iterable[Any], content: Content) -> Column:
    unit, year = content.calendar.unit, getattr(content.coming[0], "year", None)
    periods = [one if pd.isna(one) or isinstance(one, pd.Timestamp) else int(one) for one in periods]
    cells = [day(one, year=getattr(one, "year", None) != year, unit=unit) for one in periods]
    values = ["" if pd.isna(one) else str(one).removesuffix(" 00:00:00") for one in periods]
    return Column(heading, "d", cells, values)


def order_list(content: Content) -> list[Column]:
    """Return the order list with a row for each item. Columns that are blank throughout are left out."""
    lines, items = content.lines, list(content.items)
    first = lines.drop_duplicates("item").set_index("item").reindex(items)
    several = len(lines) > len(items)

    def optional(heading: str, kind: str, name: str, spell: Callable[[Any], str] = str) -> list[Column]:
        return [_column(heading, kind, first[name], spell)] if name in first else []

    def total(name: str) -> pd.Series:
        return lines.groupby("item", sort=False, observed=True)[name].sum(min_count=1).reindex(items)

    def unless_zero(heading: str, name: str) -> list[Column]:
        return [_column(heading, "n", first[name], rounded)] if first[name].fillna(0).any() else []

    columns = [
        _column("Item", "t", items),
        *optional("Description", "t", "description"),
        *optional("Supplier", "t", "supplier"),
        *optional("Supplier's code", "t", "supplier_code"),
        *_orders(content),
        *([_column("Packs", "n", total("packs"), quantity)] if "packs" in lines else []),
        *optional("Pack", "t", "purchase_unit"),
        *([_column("Value", "n v", total("value"), money)] if "value" in lines else []),
    ]
    if "order_date" in first:
        columns.append(_periods("Order on", first["order_date"], content))
    dated = [_periods("First arrives" if several else "Arrives", first["arrival"], content)]
    if not several and (first["arrival"] != first["last"]).any():
        dated.append(_periods("Lasts through", first["last"], content))
    columns += [one._replace(kind="d shared") if len(set(one.cells)) == 1 else one for one in dated]
    columns += [
        _column("Expected sales", "n", total("mean" if several else "demand_to_cover"), rounded),
        *([] if several else unless_zero("Safety stock", "safety_stock")),
        *unless_zero("In stock", "stock_counted"),
        *unless_zero("On order", "open_orders_counted"),
        _periods("Present stock runs out", first["runs_out"], content),
        _column("Note", "t note", notes(content).values()),
    ]
    return [column for column in columns if any(column.cells) or "o" in column.kind.split()]


def _orders(content: Content) -> list[Column]:
    """Return the column of orders, or one for each of several successive orders."""
    lines = content.lines.assign(turn=content.lines.groupby("item", observed=True).cumcount())
    columns, several = [], lines["turn"].any()
    for turn, part in lines.groupby("turn"):
        heading = "Order"
        if several and part["arrival"].nunique() == 1:
            heading = day(part["arrival"].dropna().iloc[0], year=False, unit=content.calendar.unit)
            heading = f"Order {'for' if (part['cover'] == 1).all() else 'from'} {heading}"
        elif several:
            heading = f"Order {turn + 1}"
        orders = part.set_index("item")["order"].reindex(list(content.items))
        columns.append(_column(heading, "n o", orders, quantity))
    return columns


def notes(content: Content) -> dict[Any, str]:
    """Return each item's notes. Those of several orders that differ only in numbers are given once."""
    lines, unit = content.lines, content.calendar.unit
    found: dict[Any, dict[str, list[tuple[str, Any]]]] = {item: {} for item in content.items}
    for item, note, date in zip(lines["item"], lines["note"], lines["date"], strict=True):
        for part in filter(None, note.split("; ")):
            found[item].setdefault(_NUMBER.sub("", part), []).append((part, date))
    orders = len(lines) // len(found)

    def dated(alike: list[tuple[str, Any]]) -> str:
        text, date = alike[0]
        if len(alike) == orders and len(dict(alike)) == 1:
            return text
        more = f", and likewise for {len(alike) - 1} more" * (len(alike) > 1)
        return f"{text} (for {day(date, year=False, unit=unit)}{more})"

    return {item: with_weekdays("; ".join(map(dated, own.values())), unit) for item, own in found.items()}


def backtest_table(backtest: BacktestContent) -> list[Column]:
    """Return a row for the plan and for each rule, with any promise beside what was achieved."""
    table = backtest.by_model.copy()
    if np.allclose(table["achieved_fill_rate"], table["fill_rate"]):
        table["fill_rate"] = np.nan  # Every item has the target, so the two columns would be the same.
    shown = {
        "cost": ("Cost", number),
        "fill_rate": ("Demand served", percent),
        "promised_fill_rate": ("Promised to serve", percent),
        "achieved_fill_rate": ("Served", percent),
        "promised_service_level": ("Promised to have enough", percent),
        "achieved_service_level": ("Had enough", percent),
        "items_on_target": ("Items on target", percent),
        "average_stock": ("Average stock", rounded),
        "waste": ("Units thrown away", rounded),
        "shortage": ("Units short", rounded),
        "sellouts": ("Sell-outs", rounded),
    }
    return [
        _column("Rule", "t", table["model"], lambda model: rule_name(model).capitalize()),
        *(
            _column(title, "n", table[name], spell)
            for name, (title, spell) in shown.items()
            if table[name].any()
        ),
    ]
