"""What of a plan is ordered now, from whom, and in which layout a supplier or a stock system takes it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dro_newsvendor.output.order_lists import FOR_PEOPLE, delivery_dates, key_names
from dro_newsvendor.sales.vocabulary import meaning

_NOT_IN_FILE_NAMES = re.compile(r'[\x00-\x1f<>:"/\\|?*]+')
_NAME_CHARACTERS = 60


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The headers of a file of orders, each with the column of `order_lines` that it shows.

    The report's page writes its downloads from the same descriptions.
    """

    title: str
    lines: dict[str, str]
    head: dict[str, str] = field(default_factory=dict)  # filled only on the first row of each order
    optional: tuple[str, ...] = ()  # the columns that are left out if they are blank throughout
    time_of_day: str = ""  # what follows each date


LAYOUTS = {
    "csv": Layout(title="CSV", lines=FOR_PEOPLE, optional=tuple(FOR_PEOPLE.values())),
    # The fields' technical names are understood in every language. Odoo takes a date in the user's time
    # zone, and at noon it is the same day in all of them.
    "odoo": Layout(
        title="Odoo",
        head={"partner_id": "supplier", "date_order": "order_date", "origin": "place"},
        lines={
            "order_line/product_id": "product",
            "order_line/product_qty": "bought",
            "order_line/price_unit": "price",
            "order_line/date_planned": "delivery",
        },
        optional=("place", "price"),
        time_of_day=" 12:00:00",
    ),
    "erpnext": Layout(
        title="ERPNext",
        head={"Supplier": "supplier", "Date": "order_date", "Set Target Warehouse": "place"},
        lines={
            "Item Code (Items)": "product",
            "Required By (Items)": "delivery",
            "Quantity (Items)": "bought",
            "UOM (Items)": "purchase_unit",
            "Rate (Items)": "price",
        },
        optional=("place", "purchase_unit", "price"),
    ),
    "shopify": Layout(
        title="Shopify",
        lines={
            "SKU": "product",
            "Barcode": "barcode",
            "Supplier SKU": "supplier_code",
            "Quantity": "order",
            "Cost": "unit_cost",
            "Tax": "tax",
        },
    ),
}
#: The headings for a plan's ``attrs["suppliers"]``.
SUPPLIER_RECORD = {
    "supplier": "Supplier",
    "deliveries": "Deliveries",
    "stated_lead_time": "Stated lead time",
    "median_lead_time": "Median lead time",
    "longest_lead_time": "Longest lead time",
    "late_share": "Late",
    "mean_delay": "Mean delay",
    "short_share": "Delivered short",
    "overdue_orders": "Overdue orders",
    "safety_stock": "Safety stock for it",
    "stock_value": "Its value",
    "yearly_cost": "Its cost a year",
}


def is_due_now(plan: pd.DataFrame) -> pd.Series:
    """Return which lines are each item's next order. Its later ones are planned anew when their day comes."""
    placed = plan["order_date" if "order_date" in plan else "arrival"]
    return placed == placed.groupby(plan["item"], observed=True).transform("min")


def order_lines(plan: pd.DataFrame) -> pd.DataFrame:
    """Return the plan with the columns from which orders are written.

    `now` marks the next orders, and `document` names the order that a line belongs in: its supplier's, or
    for a transfer the picking list of its store. `place` and `product` are the two parts of an item that
    several stores sell. `bought` and `price` are in units of purchase, where the item has one.
    """
    keys = [name for name in key_names(plan.columns) if name != "supplier"]
    places = [name for name in keys if meaning(name).fits("store")]
    goods = [name for name in keys if name not in places]

    def text(name: str) -> pd.Series:
        return plan[name].astype(object).fillna("").astype(str) if name in plan else pd.Series("", plan.index)

    is_transfer, supplier = text("supplied_by") != "", text("supplier")
    if is_transfer.any() and not places and len(keys) > 1:
        places, goods = keys[:1], keys[1:]
    place = text(places[-1] if places else "place")
    named = supplier.replace("", "No supplier" if (supplier != "").any() else "Order")
    pack, cost = plan.reindex(columns=["pack_size", "unit_cost"]).to_numpy(float).T
    size = np.where((text("purchase_unit") != "") & (pack > 0), pack, 1)
    return plan.assign(
        order_date=plan["order_date"] if "order_date" in plan else plan["date"].min(),
        delivery=delivery_dates(plan),
        now=is_due_now(plan),
        is_transfer=is_transfer,
        supplier=supplier,
        document=named.mask(is_transfer, text("supplied_by") + " to " + place),
        place=place,
        product=text(goods[-1] if places and goods else "item"),
        bought=(plan["order"] / size).round(6),
        price=(cost * size).round(6),
    )


def laid_out(lines: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """Return some of `order_lines` under a layout's headers."""
    fields = layout.head | layout.lines
    heads = list(layout.head.values())
    lines = lines.sort_values(heads, kind="stable") if heads else lines
    table = lines.reindex(columns=list(fields.values())).set_axis(list(fields), axis="columns")
    blank = (table.isna() | (table == "")).all()
    for header in table.select_dtypes("datetime") if layout.time_of_day else ():
        table[header] = table[header].dt.strftime(f"%Y-%m-%d{layout.time_of_day}")
    for header in layout.head:
        table[header] = table[header].mask(lines.duplicated(heads))
    return table[
        [header for header, name in fields.items() if not (blank[header] and name in layout.optional)]
    ]


def file_stem(name: str) -> str:
    r"""Return a supplier's name as a file's name that every system accepts.

    >>> file_stem("../A/B: Müller & Söhne.")
    'A B Müller & Söhne'
    """
    return " ".join(_NOT_IN_FILE_NAMES.sub(" ", name).split())[:_NAME_CHARACTERS].strip(". ") or "Order"


def money_by_period(plan: pd.DataFrame) -> pd.DataFrame:
    """Return for each date of ordering the value of its purchases, and of the stock that they leave.

    That stock is each item's at the end of the cover of its latest order.
    """
    lines = order_lines(plan)
    bought = lines["value"].where(~lines["is_transfer"]).groupby(lines["order_date"]).sum()
    table = pd.DataFrame({"purchases": bought})
    if "closing_stock" in lines:
        worth = lines["closing_stock"].clip(lower=0) * lines["unit_cost"]
        by_item = worth.groupby([lines["order_date"], lines["item"]], observed=True).last().unstack()
        table["stock_value"] = by_item.ffill().bfill().sum(axis="columns")
    return table.round(2).reset_index()
