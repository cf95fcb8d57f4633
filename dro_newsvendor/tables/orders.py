"""Read the tables of order lines: what is on its way, what came when, and what customers have booked."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.output.order_lists import order_list_in
from dro_newsvendor.output.purchases import is_due_now
from dro_newsvendor.sales.files.frames import frame_table
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import fold, known, mentions
from dro_newsvendor.tables.account import frame_of
from dro_newsvendor.tables.cells import holds, sizes_of_packs, texts
from dro_newsvendor.tables.matching import require
from dro_newsvendor.tables.reader import read
from dro_newsvendor.tables.reading import Reading, about
from dro_newsvendor.tables.request import Request
from dro_newsvendor.tables.stock import MOST_STATUSES

#: The column `listed_as` marks the lines of this package's order lists: each item's first, and the others.
PLANNED, PLANNED_LATER = "planned", "planned later"
#: For a plan, ``attrs["ended"]`` has these cells of the lines that were received, closed or cancelled.
ENDED_COLUMNS = ["item", "supplier", "ordered", "date", "quantity"]


def read_open_orders(source: Any, **options: Any) -> pd.DataFrame:
    """Return open orders as `item`, any key columns, `date` (the first period on the shelf) and `quantity`.

    `ordered` (the date of placing) and `supplier` follow if the table has them. Of a list of purchase order
    lines, only what is still to come is returned. An order list that this package wrote is such a table too.
    A line that cannot be read says why in `row_warning`. The table may be empty, or a list of tables. The
    options are those of :func:`read_items`.

    Examples
    --------
    >>> read_open_orders(pd.DataFrame({"SKU": ["00417"], "ETA": ["2026-03-18"], "Qty": [24]}))
        item       date  quantity
    0  00417 2026-03-18      24.0
    """
    request = Request.of("open_orders", **options)
    ended: list[tuple] = []
    settle = partial(_settle, left_out=ended)
    readings = read(source, request, replace_tables=_own_list, complete=_complete, settle=settle)
    frame = frame_of(readings, request, "date", "quantity")
    if request.start is not None:
        frame.attrs["ended"] = ended
    return frame


def read_booked(source: Any, **options: Any) -> pd.DataFrame:
    """Return what customers have ordered and not yet had, as `item`, any key columns, `date` and `quantity`.

    The options are those of :func:`read_items`.
    """
    request = Request.of("booked", **options)
    return frame_of(read(source, request, complete=_complete, settle=_settle), request, "date", "quantity")


def read_receipts(source: Any, **options: Any) -> pd.DataFrame:
    """Return past deliveries: `item` or `supplier` or both, and the dates `ordered` and `received`.

    `quantity`, `quantity_ordered` and the date `promised` follow if the table has them. A line that is of no
    use says why in `row_warning`. The options are those of :func:`read_items`.
    """
    request = Request.of("receipts", **options)
    readings = read(source, request, complete=lambda one: require(one, "received"), settle=_check_receipts)
    return frame_of(readings, request, "ordered", "received")


def _own_list(tables: list[Table]) -> list[Table]:
    """Return the lines of an order list that this package wrote, or else the tables as they are."""
    if (column := tables[0].find("format")) and column.cell(0).startswith("sent orders"):
        raise InputError(f"{tables[0].name} is the file of sent orders. Give it as sent= (--sent).")
    if (orders := order_list_in(tables)) is None:
        return tables
    lines = orders.filter(["item", "supplier"]).assign(
        date=orders["delivery"],
        quantity=orders["order"].fillna(0),
        ordered=orders["order_date"],
        listed_as=np.where(is_due_now(orders), PLANNED, PLANNED_LATER),
    )
    return [frame_table(lines, tables[0].name)]


def _complete(reading: Reading) -> None:
    # The only date of delivery is the promised one, whatever it is called.
    if reading.lacks("date") and "revised" in reading:
        reading.rename("revised", "date")
    elif reading.lacks("date") and not reading.column("received").blank.any():
        reading.rename("received", "date")
    for column in reading.free() if reading.lacks("ordered") else ():
        if fold(column.name) == "date":  # Beside a due date, it is that of the order.
            reading.take("ordered", column)
    if "ordered" not in reading or reading.request.kind == "booked":
        require(reading, "date")
    if "outstanding" not in reading:
        require(reading, "quantity")


def _settle(reading: Reading, left_out: list[tuple] | None = None) -> None:
    """Leave in `quantity` what is still to come, in units of stock, and in `date` when."""
    ordered = reading["quantity"]
    left = ordered - reading.amounts("received_quantity") - reading.amounts("cancelled_quantity")
    reading["quantity"] = (reading.amounts("outstanding") if "outstanding" in reading else left).clip(0)
    ended = (reading["closed"] == 1) | (reading["is_open"] == 0) | (reading["quantity"] == 0)
    is_partial = (reading["received_quantity"] > 0) | ("outstanding" in reading)
    for column in _status_columns(reading):
        ended |= _ended_by(column, reading, ended)
        is_partial |= column.where(lambda cell: mentions(cell, "partly"))
    ended |= ~pd.isna(reading["received"]) & ~is_partial
    if not pd.isna(reading["revised"]).all():
        reading["date"] = pd.Series(reading["revised"]).fillna(pd.Series(reading["date"]).dropna())
    is_blank = reading.column("quantity").blank & np.isnan(reading["quantity"]) & ~ended
    reading.refuse(is_blank, reading.column("quantity"), "is blank", "Give the quantity.")
    ended &= reading["listed_as"] == ""  # A list's line of zero takes the place of an earlier list's.
    if left_out is not None:
        cells = [*(reading[name] for name in ENDED_COLUMNS[:-1]), ordered]
        left_out += zip(*(column[ended] for column in cells), strict=True)
    reading.remark_on(ended, "What is received, closed or cancelled is left out")
    reading.keep(~ended)
    _in_units(reading)


def _status_columns(reading: Reading) -> list[Column]:
    """Return the columns that say how far a line has come: by their headers, or else by their cells."""
    columns, statuses = (
        list(reading.columns.get("status", ())),
        known("ended") | known("cancelled") | known("awaited"),
    )
    for column in reading.free():
        is_short = column.values.dtype == object and len(column.values) <= MOST_STATUSES
        if (
            is_short
            and not about(column, "late other")
            and holds(column, lambda cell: fold(cell) in statuses)
        ):
            reading.uses[column.name] = "status"
            columns.append(column)
    return columns


def _ended_by(column: Column, reading: Reading, ended: np.ndarray) -> np.ndarray:
    """Mark the lines whose status says that nothing more will come, and ask about unknown statuses."""
    request = reading.request

    def has_ended(cell: str) -> bool | None:
        if request.keeps(cell) or request.drops(cell):
            return request.drops(cell)
        is_sent = request.kind == "booked" and fold(cell) in ("shipped", "dispatched")
        if is_sent or fold(cell) in known("ended") | known("cancelled"):
            return True
        if not cell or fold(cell) in known("awaited") or mentions(cell, "partly"):
            return False
        is_over = mentions(cell, "ended") or mentions(cell, "cancelled")
        return None if is_over == mentions(cell, "awaited") else is_over

    if len(column.text.values) > 1:
        unknown = [cell for cell in dict.fromkeys(texts(column)[~ended]) if has_ended(cell) is None]
        reading.ask_about_words(column, unknown, "Will a line still come")
    return column.where(has_ended)


def _in_units(reading: Reading) -> None:
    """Convert packs whose size the line states. The others keep their unit, for the item table to explain."""
    column, units = (
        reading.column("purchase_unit"),
        reading.values.pop("purchase_unit", reading["purchase_unit"]),
    )
    by_cell, done = (reading[f"quantity {name}"].astype(bool) for name in ("packs", "converted"))
    sizes = np.where(np.isnan(reading.pack), sizes_of_packs(units), reading.pack)
    is_packed = by_cell | column.where(lambda unit: mentions(unit, "packed"))
    if "conversion_factor" in reading:
        is_packed |= ~column.where(lambda unit: fold(unit) in known("units")) & (sizes > 0)
    is_packed &= ~done & (not reading.is_stated("outstanding"))
    reading["quantity"] = reading["quantity"] * np.where(is_packed & (sizes > 0), sizes, 1)
    reading.remark_on(is_packed & (sizes > 0), "Packs were turned into units")
    if (unknown := is_packed & ~(sizes > 0)).any() and reading.request.columns.get("purchase_unit") != [
        "none"
    ]:
        reading["purchase_unit"] = np.where(unknown, np.where(units == "", "pack", units), "")
    is_unsaid = column.blank & ~is_packed & ~done & (not reading.is_stated("pack_size"))
    if len(reading) and (is_unsaid & (reading["quantity"] % sizes > 0)).mean() > 0.5:
        size = reading.column("pack_size")
        reading.ask(
            [size], "does not divide the quantities, which may count packs", conversion_factor=size.name
        )


def _check_receipts(reading: Reading) -> None:
    is_cancelled = reading.column("status").where(lambda cell: mentions(cell, "cancelled"))
    reading.keep(~(is_cancelled & pd.isna(reading["received"])))
    ordered, received = reading["ordered"], reading["received"]
    faults = [("received", pd.isna(received), "is blank")]
    if "ordered" not in reading:
        reading.remarks.append(f"{reading.table.name} has no dates of ordering, so it shows no lead times.")
    else:
        faults.append(("ordered", pd.isna(ordered), "is blank"))
    if (ordered.dtype.kind == "M") == (received.dtype.kind == "M"):
        faults.append(("received", received < ordered, "is before the order"))
    for name, rows, fault in faults:
        reading.refuse(rows, reading.column(name), fault, "The line is not used.", grave=False)
