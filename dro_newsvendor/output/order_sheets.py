"""The sheets of a plan's workbook. A quantity is changed on the first, and the others follow by formula."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from dro_newsvendor.output.purchases import LAYOUTS, SUPPLIER_RECORD, laid_out, money_by_period, order_lines
from dro_newsvendor.sales.calendar import period_label

_MARKS_OF_A_PLAN = {"item", "date", "order", "note", "arrival", "exception", "at_stake"}
_MONEY = ("value", "unit_cost", "at_stake", "worst_case_cost", "worst_case_profit")
_ESTIMATES = (
    *("mean", "demand_to_cover", "safety_stock", "stock_counted", "open_orders_counted", "short_before"),
    *("rounding", "adjustment", "reorder_point", "order_up_to", "cover_days", "closing_stock"),
    *("supplier_safety_stock", "lead_time", "previous_forecast"),
)
_TO_LOOK_AT = {
    "Item": "item",
    "Description": "description",
    "Supplier": "supplier",
    "Exception": "exception",
    "At stake": "at_stake",
    "Order": "order",
    "Note": "note",
}
_CENTS = "#,##0.00"
_LINKED_GRID = 20_000  # With more lines than this, a formula in every cell of the grid is too slow to open.
_INCOMPLETE = "Lines that were raised from zero are missing here. The command 'send' writes the whole order."


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet:
    """A table with how to show it. A sheet with a heading is for people, and one without for programs too.

    `formulas` has a formula for each row of some columns, or an empty text. In it, a header in braces stands
    for that column's cell in the same row. The table holds their values, for programs that do not calculate.
    """

    name: str
    table: pd.DataFrame
    heading: tuple[str, ...] = ()
    formats: dict[str, str] = field(default_factory=dict)
    formulas: dict[str, list[str]] = field(default_factory=dict)
    totals: tuple[str, ...] = ()  # the columns that are added up
    editable: str = ""  # the column of quantities that the reader may change
    warning: str = ""  # a formula under the heading, in which empty braces stand for all those quantities


def is_order_list(frame: pd.DataFrame) -> bool:
    return frame.columns.is_unique and set(frame.columns) >= _MARKS_OF_A_PLAN


def order_sheets(plan: pd.DataFrame) -> Iterator[Sheet]:
    """Yield the sheets for a plan."""
    lines = order_lines(plan)
    # Formulas find a line by its number, so the sheet can be sorted. Each order has a run of numbers.
    ranked = lines.sort_values(
        ["now", "is_transfer", "document"], ascending=[False, True, True], kind="stable"
    )
    lines["line"] = pd.Series(np.arange(1, len(plan) + 1), ranked.index)
    whole = plan.assign(line=lines["line"])
    link = _Link(list(whole.columns))
    yield Sheet(
        name="Plan",
        table=whole,
        formats=_formats(plan),
        formulas=_following(whole, "order", "packs", "pack_size", "value", "unit_cost"),
        editable="order",
    )
    flagged = lines[lines["exception"].fillna("") != ""]
    if len(flagged):
        yield _exceptions(flagged.sort_values("at_stake", ascending=False, kind="stable"), link)
    if not lines["now"].all():
        yield _grid(lines, link)
    if "value" in lines and lines["value"].count():
        yield _totals(lines, link)
        if not lines["now"].all():
            yield _money(plan, link)
    if plan.attrs.get("suppliers"):
        yield _suppliers(pd.DataFrame(plan.attrs["suppliers"]))
    for _, own in lines[lines["now"]].groupby(["is_transfer", "document"]):
        if len(ordered := own[own["order"] > 0]):
            sheet, quantities = order_sheet(ordered), [link.line(number) for number in ordered["line"]]
            yield replace(
                sheet,
                formulas=sheet.formulas | {"Quantity": quantities},
                warning=f'IF({link.run(own["line"])}>SUM({{}})+0.0001,"{_INCOMPLETE}","")',
            )


def order_sheet(lines: pd.DataFrame) -> Sheet:
    """Return the order to one supplier, or the picking list for one store, from its `order_lines`."""
    name, is_transfer = lines["document"].iloc[0], lines["is_transfer"].iloc[0]
    if is_transfer:
        lines = lines.drop(columns=["unit_cost", "value", "supplier_code"], errors="ignore")
    layout = LAYOUTS["csv"]
    table, formats = laid_out(lines, layout), _formats(lines)
    title = f"Picking list: {name}" if is_transfer else f"Order: {name}" if lines["supplier"].any() else name
    unpriced = table["Value"].isna().sum() if "Value" in table else 0
    return Sheet(
        name=name,
        heading=(title, *[f"The total value leaves out {unpriced:,} without a cost."] * bool(unpriced)),
        table=table,
        formats={header: formats[column] for header, column in layout.lines.items() if column in formats},
        formulas=_following(table, "Quantity", "Packs", "Pack size", "Value", "Unit cost"),
        totals=("Packs", "Quantity", "Value"),
        editable="Quantity",
    )


@dataclass(frozen=True)
class _Link:
    """Spells formulas that read the sheet Plan, which has these columns."""

    columns: list[str]

    def column(self, name: str) -> str:
        letters = xl_col_to_name(self.columns.index(name))
        return f"Plan!${letters}:${letters}"

    def line(self, number: int) -> str:
        return f"SUMIF({self.column('line')},{number},{self.column('order')})"

    def run(self, numbers: pd.Series, name: str = "order") -> str:
        line = self.column("line")
        return f'SUMIFS({self.column(name)},{line},">={numbers.min()}",{line},"<={numbers.max()}")'


def _following(
    table: pd.DataFrame, quantity: str, packs: str, size: str, value: str, cost: str
) -> dict[str, list[str]]:
    """Return the formulas by which packs and values follow the quantity. The arguments are headers."""

    def has(result: str, factor: str) -> list[bool]:
        """A transfer has a unit cost and no value. A line without an order may yet get one."""
        return (table[factor].notna() & (table[result].notna() | table[quantity].isna())).tolist()

    return {
        result: [f"{{{quantity}}}{sign}{{{factor}}}" * known for known in has(result, factor)]
        for result, sign, factor in ((packs, "/", size), (value, "*", cost))
        if result in table and factor in table
    }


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
    # A changed quantity may be a part of a pack, which a format without decimals would hide.
    return formats | {"packs": "General"}


def _exceptions(lines: pd.DataFrame, link: _Link) -> Sheet:
    shown = {
        header: name
        for header, name in _TO_LOOK_AT.items()
        if name in lines and (lines[name].notna() & (lines[name] != "")).any()
    }
    formats = _formats(lines)
    return Sheet(
        name="Exceptions",
        heading=("Worth a look, most at stake first",),
        table=lines[list(shown.values())].set_axis(list(shown), axis="columns"),
        formats={header: formats[name] for header, name in shown.items() if name in formats},
        formulas={"Order": [link.line(number) for number in lines["line"]]},
    )


def _grid(lines: pd.DataFrame, link: _Link) -> Sheet:
    """Return the orders with a row for each item and a column for each period."""
    cells, items = lines.groupby(["item", "date"], sort=False, observed=True), lines["item"].unique()
    orders = cells["order"].sum(min_count=1).unstack().reindex(items).sort_index(axis="columns")
    titles, formulas = {period: _day_title(period) for period in orders.columns}, {}
    if is_linked := len(lines) <= _LINKED_GRID:
        links = cells["line"].agg(lambda numbers: "+".join(map(link.line, numbers))).unstack().reindex(items)
        formulas = {title: links[period].fillna("").tolist() for period, title in titles.items()}
    orders = orders.rename(columns=titles).assign(Total=orders.sum(axis="columns"))
    formulas["Total"] = [f"SUM({{{orders.columns[0]}}}:{{{orders.columns[-2]}}})"] * len(orders)
    labels = lines.drop_duplicates("item").filter(["item", "description"]).rename(columns=str.capitalize)
    return Sheet(
        name="By period",
        heading=("Orders by period" + ", as they were planned" * (not is_linked),),
        table=pd.concat([labels.reset_index(drop=True), orders.reset_index(drop=True)], axis=1),
        formats=dict.fromkeys(orders.columns, _formats(lines).get("order", "General")),
        formulas=formulas,
        totals=tuple(orders.columns),
    )


def _totals(lines: pd.DataFrame, link: _Link) -> Sheet:
    orders = lines[lines["now"] & ~lines["is_transfer"]].groupby("document")
    return Sheet(
        name="Totals",
        heading=("To order now",),
        table=orders["value"].sum().rename_axis("Supplier").reset_index(name="Value"),
        formats={"Value": _CENTS},
        formulas={"Value": [link.run(own["line"], "value") for _, own in orders]},
        totals=("Value",),
    )


def _money(plan: pd.DataFrame, link: _Link) -> Sheet:
    headers = {"order_date": "Order on", "purchases": "Purchases", "stock_value": "Stock value as planned"}
    table, formulas = money_by_period(plan).rename(columns=headers), {}
    if "order_date" in plan:
        bought = f',{link.column("supplied_by")},""' if "supplied_by" in plan else ""
        formula = f"SUMIFS({link.column('value')},{link.column('order_date')},{{Order on}}{bought})"
        formulas["Purchases"] = [formula] * len(table)
    return Sheet(
        name="Money",
        heading=("Purchases by period, and the stock at the end of their cover",),
        table=table,
        formats=dict.fromkeys(table.columns[1:], _CENTS),
        formulas=formulas,
        totals=("Purchases",),
    )


def _suppliers(record: pd.DataFrame) -> Sheet:
    formats = _formats(record.round(1)) | dict.fromkeys(("late_share", "short_share"), "0%")
    formats |= dict.fromkeys(("stock_value", "yearly_cost"), _CENTS)
    return Sheet(
        name="Suppliers",
        heading=("How the suppliers deliver, with times in periods",),
        table=record.filter(SUPPLIER_RECORD).rename(columns=SUPPLIER_RECORD),
        formats={header: formats[name] for name, header in SUPPLIER_RECORD.items() if name in formats},
    )


def _day_title(period: object) -> str:
    if not isinstance(period, pd.Timestamp):
        return period_label(period)
    return f"{period:%a %Y-%m-%d}" if period == period.normalize() else f"{period:%a %Y-%m-%d %H:%M}"
