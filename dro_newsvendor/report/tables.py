"""The page's fixed tables, as columns of text. The script draws those whose figures follow a change."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dro_newsvendor.charts.labels import day
from dro_newsvendor.output.purchases import SUPPLIER_RECORD, order_lines
from dro_newsvendor.report.records import BacktestContent, Content
from dro_newsvendor.report.wording import money, percent, quantity, rule_name


class Column(NamedTuple):
    """A heading and its cells. `kind` is a CSS class: ``t`` for text, and ``n`` for numbers."""

    heading: str
    kind: str
    cells: list[str]


def _column(heading: str, kind: str, values: Iterable[Any], spell: Callable[[Any], str] = str) -> Column:
    return Column(heading, kind, ["" if pd.isna(value) else spell(value) for value in values])


def _aligned(heading: str, values: pd.Series, *, share: bool = False) -> Column:
    """Return a column of numbers that all have the same decimals, so that these line up."""
    if share:
        decimals = max(len(percent(value).rstrip("%").partition(".")[2]) for value in values)
        return _column(heading, "n", values, f"{{:.{decimals}%}}".format)
    largest = values.abs().max()
    decimals = 0 if largest >= 100 or (values.dropna() % 1 == 0).all() else 1 if largest >= 10 else 2
    return _column(heading, "n", values, f"{{:,.{decimals}f}}".format)


def plain_list(content: Content) -> list[Column]:
    """Return the orders to place now, for a reader without JavaScript."""
    lines = order_lines(content.plan).query("now")
    lines = lines.loc[:, (lines.notna() & (lines != "")).any()]
    shown: dict[str, tuple[str, str, Callable[[Any], str]]] = {
        "item": ("Item", "t", str),
        "supplier": ("Supplier", "t", str),
        "order": ("Order", "n", quantity),
        "value": ("Value", "n", money),
        "delivery": ("Arrives", "t", lambda period: day(period, unit=content.calendar.unit)),
    }
    return [
        _column(title, kind, lines[name], spell)
        for name, (title, kind, spell) in shown.items()
        if name in lines
    ]


def places(content: Content) -> list[Column]:
    """Return the stock and the orders of each store and warehouse, if there are several."""
    lines = order_lines(content.lines)
    if lines["place"].nunique() < 2:
        return []
    first, now = lines.drop_duplicates("item"), lines[lines["now"]]
    stock = pd.Series([max(item.opening, 0) for item in content.items.values()], first.index)
    awaited = pd.Series([item.open_orders.sum() for item in content.items.values()], first.index)
    sent = now[now["is_transfer"]]
    table = pd.DataFrame(
        {
            "In stock": stock.groupby(first["place"]).sum(),
            "Its value": (stock * first.get("unit_cost", np.nan)).groupby(first["place"]).sum(),
            "On order": awaited.groupby(first["place"]).sum(),
            "To buy": now[~now["is_transfer"]].groupby("place")["order"].sum(),
            "To receive": sent.groupby("place")["order"].sum(),
            "To send on": sent["order"].groupby(sent.get("supplied_by", sent["place"])).sum(),
        }
    ).fillna(0)
    return [_column("Place", "t", table.index), *(_aligned(*pair) for pair in table.items() if pair[1].any())]


def lateness(content: Content) -> list[Column]:
    """Return how each supplier has delivered, if the plan has receipts."""
    if (table := pd.DataFrame(content.plan.attrs.get("suppliers", []))).empty:
        return []
    name, *figures = (name for name in SUPPLIER_RECORD if table[name].count())
    return [
        _column("Supplier", "t", table[name], lambda supplier: str(supplier) or "Not named"),
        *(_aligned(SUPPLIER_RECORD[name], table[name], share=name.endswith("share")) for name in figures),
    ]


def backtest_table(backtest: BacktestContent) -> list[Column]:
    """Return a row for the plan and for each rule, with any promise beside what was achieved."""
    table = backtest.by_model.copy()
    if np.allclose(table["achieved_fill_rate"], table["fill_rate"]):
        table["fill_rate"] = np.nan  # Every item has the target, so the two columns would be the same.
    shares = {
        "fill_rate": "Demand served",
        "promised_fill_rate": "Promised to serve",
        "achieved_fill_rate": "Served",
        "promised_service_level": "Promised to have enough",
        "achieved_service_level": "Had enough",
        "items_on_target": "Items on target",
    }
    units = {
        "average_stock": "Average stock",
        "waste": "Units thrown away",
        "shortage": "Units short",
        "sellouts": "Sell-outs",
    }
    shown = {"cost": "Lost to shortages and leftovers"} | shares | units
    return [
        _column("Rule", "t", table["model"], lambda model: rule_name(model).capitalize()),
        *(
            _aligned(title, table[name], share=name in shares)
            for name, title in shown.items()
            if table[name].any()
        ),
    ]
