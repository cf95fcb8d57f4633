"""The sheets of a plan's workbook: the whole list, the exceptions, a grid, and each supplier's order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dro_newsvendor.sales.calendar import period_label

_MARKS_OF_A_PLAN = {"item", "date", "order", "note", "arrival", "exception", "at_stake"}
_MONEY = ("value", "unit_cost", "at_stake", "worst_case_cost", "worst_case_profit")
_ESTIMATES = (
    "mean",
    "demand_to_cover",
    "safety_stock",
    "stock_counted",
    "open_orders_counted",
    "rounding",
    "adjustment",
    "reorder_point",
    "order_up_to",
)
# What a supplier may see, under headings for people. Prices, stock and forecasts stay at home.
_TO_SEND = {
    "supplier_code": "Supplier's code",
    "description": "Description",
    "order_date": "Order on",
    "arrival": "Delivery",
    "packs": "Packs",
    "purchase_unit": "Unit",
    "pack_size": "Pack size",
    "order": "Quantity",
    "unit_cost": "Unit cost",
    "value": "Value",
}
_TO_LOOK_AT = {
    "description": "Description",
    "supplier": "Supplier",
    "exception": "Exception",
    "at_stake": "At stake",
    "order": "Order",
    "note": "Note",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet:
    """A table with how to show it. A sheet with a heading is for people, and one without for programs too."""

    name: str
    table: pd.DataFrame
    heading: tuple[str, ...] = ()
    formats: dict[str, str] = field(default_factory=dict)
    totals: dict[str, float] = field(default_factory=dict)


def is_order_list(frame: pd.DataFrame) -> bool:
    return frame.columns.is_unique and set(frame.columns) >= _MARKS_OF_A_PLAN


def order_sheets(plan: pd.DataFrame) -> Iterator[Sheet]:
    """Yield the sheets for a plan."""
    yield Sheet(name="Plan", table=plan, formats=_formats(plan))
    flagged = plan[plan["exception"].fillna("") != ""].sort_values("at_stake", ascending=False, kind="stable")
    if len(flagged):
        yield _for_people("Exceptions", ("Worth a look, most at stake first",), flagged, _TO_LOOK_AT)
    if plan["item"].duplicated().any():
        yield _grid(plan)
    lines = plan[plan["order"] > 0]
    suppliers = lines["supplier"].fillna("") if "supplier" in lines else pd.Series("", lines.index)
    for supplier, order in lines.groupby(suppliers.astype(str)):
        name = supplier or ("No supplier" if suppliers.any() else "Order")
        yield _order_to_send(name, f"Order: {supplier}" if supplier else "Order", order)


def _formats(plan: pd.DataFrame) -> dict[str, str]:
    """Show estimates to one decimal, money to cents or finer, and quantities as exactly as they need."""
    formats = {}
    for name, column in plan.select_dtypes("float").items():
        values = column[np.isfinite(column)]
        places = next((n for n in range(4) if np.allclose(values, values.round(n), rtol=0, atol=1e-9)), 3)
        if name in _MONEY:
            places = max(places, 2) if name == "unit_cost" else 2
        elif name in _ESTIMATES:
            places = min(places, 1)
        formats[str(name)] = "#,##0" + ("." + "0" * places) * bool(places)
    return formats


def _for_people(
    name: str,
    heading: tuple[str, ...],
    lines: pd.DataFrame,
    titles: dict[str, str],
    added: tuple[str, ...] = (),
) -> Sheet:
    """Return a sheet of the items and those of the columns in `titles` that are not empty."""
    filled = [
        column
        for column in titles
        if column in lines and (lines[column].notna() & (lines[column] != "")).any()
    ]
    titles = {"item": "Item"} | titles
    table = lines[["item", *filled]]
    return Sheet(
        name=name,
        heading=heading,
        table=table.rename(columns=titles),
        formats={titles[column]: shown for column, shown in _formats(table).items()},
        totals={titles[column]: round(float(table[column].sum()), 6) for column in added if column in table},
    )


def _order_to_send(name: str, title: str, lines: pd.DataFrame) -> Sheet:
    remarks = [f"{len(lines):,} line{'s' * (len(lines) != 1)}"]
    if "value" in lines and 0 < (unpriced := lines["value"].isna().sum()) < len(lines):
        remarks.append(f"the total value leaves out {unpriced:,} without a cost")
    lines = lines.sort_values("arrival", kind="stable") if lines["item"].duplicated().any() else lines
    return _for_people(name, (title, "; ".join(remarks)), lines, _TO_SEND, ("packs", "order", "value"))


def _grid(plan: pd.DataFrame) -> Sheet:
    """Return the orders with a row for each item and a column for each period."""
    orders = plan.groupby(["item", "date"], sort=False)["order"].sum(min_count=1).unstack()
    orders = orders.reindex(plan["item"].unique()).sort_index(axis="columns")
    orders.columns = [_day_title(period) for period in orders.columns]
    orders["Total"] = orders.sum(axis=1)
    labels = plan.drop_duplicates("item").filter(["item", "description"]).rename(columns=str.capitalize)
    return Sheet(
        name="By period",
        heading=("Orders by period",),
        table=pd.concat([labels.reset_index(drop=True), orders.reset_index(drop=True)], axis=1),
        formats=dict.fromkeys(orders.columns, _formats(plan[["order"]]).get("order", "General")),
        totals=orders.sum().round(6).to_dict(),
    )


def _day_title(period: object) -> str:
    if not isinstance(period, pd.Timestamp):
        return period_label(period)
    return f"{period:%a %Y-%m-%d}" if period == period.normalize() else f"{period:%a %Y-%m-%d %H:%M}"
