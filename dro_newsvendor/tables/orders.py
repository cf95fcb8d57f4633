"""Read the tables of order lines: what is on its way, what came when, and what customers have booked."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.output.order_lists import order_list_in
from dro_newsvendor.output.purchases import is_due_now
from dro_newsvendor.sales.cleaning.fill_down import for_whole_order
from dro_newsvendor.sales.files.frames import frame_table
from dro_newsvendor.sales.options import NONE
from dro_newsvendor.sales.table import Table
from dro_newsvendor.sales.vocabulary import fold, known, mentions, words
from dro_newsvendor.tables.account import frame_of
from dro_newsvendor.tables.cells import holds, in_days, is_blank, sizes_of_packs, texts
from dro_newsvendor.tables.matching import require
from dro_newsvendor.tables.reader import Step, read
from dro_newsvendor.tables.reading import Reading, about
from dro_newsvendor.tables.request import Request
from dro_newsvendor.tables.shapes import unfold_dates
from dro_newsvendor.tables.statuses import LINE, ruled_out, status_columns

_OF_A_LINE = ("purchase_order", "date", "quantity")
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
    frame = _read_lines(source, request, partial(_settle, left_out=ended), replace_tables=_own_list)
    if request.start is not None:
        frame.attrs["ended"] = ended
    return frame


def read_booked(source: Any, **options: Any) -> pd.DataFrame:
    """Return what customers have ordered and not yet had, as `item`, any key columns, `date` and `quantity`.

    The options are those of :func:`read_items`.
    """
    return _read_lines(source, Request.of("booked", **options), _settle)


def _read_lines(source: Any, request: Request, settle: Step, **steps: Any) -> pd.DataFrame:
    prepare = partial(unfold_dates, amount="quantity", date="date")
    readings = read(source, request, prepare=prepare, complete=_complete, settle=settle, **steps)
    return frame_of(_without_copies(readings), request, "date", "quantity")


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
    if (later := reading.column("purchase_order").blank).any() and not later[0]:
        # What is said of a whole order may stand on its first line only.
        for name in reading.columns.keys() & {
            "purchase_order",
            "date",
            "ordered",
            "revised",
            "supplier",
            "status",
        }:
            reading.columns[name] = [for_whole_order(column, later) for column in reading.columns[name]]
    # The only date of delivery is the promised one, whatever it is called.
    if reading.lacks("date") and "revised" in reading:
        reading.rename("revised", "date")
    elif reading.lacks("date") and not reading.column("received").blank.any():
        reading.rename("received", "date")
    for column in reading.free() if reading.lacks("ordered") else ():
        if fold(column.name) == "date":  # Beside a due date, it is that of the order.
            reading.take("ordered", column)
    for column in reading.free() if reading.lacks("purchase_unit") else ():
        if not about(column, "pack type description name") and holds(
            column, lambda cell: fold(cell) in known("packed")
        ):
            reading.take("purchase_unit", column)
    if "ordered" not in reading or reading.request.kind == "booked":
        require(reading, "date")
    if "outstanding" not in reading:
        require(reading, "quantity")


def _settle(reading: Reading, left_out: list[tuple] | None = None) -> None:
    """Leave in `quantity` what is still to come, in units of stock, and in `date` when."""
    ordered, reading["quantity"] = reading["quantity"], _still_open(reading)
    _later_by_delay(reading)
    ended = (reading["closed"] == 1) | (reading["is_open"] == 0) | (reading["quantity"] == 0)
    is_partial = (
        (reading["received_quantity"] > 0) | (reading["received_share"] > 0) | ("outstanding" in reading)
    )
    for column in status_columns(reading, LINE):
        ended |= ruled_out(reading, column, LINE, ~ended)
        is_partial |= column.where(lambda cell: mentions(cell, "partly"))
    ended |= ~pd.isna(reading["received"]) & ~is_partial
    if not pd.isna(reading["revised"]).all():
        reading["date"] = pd.Series(reading["revised"]).fillna(pd.Series(reading["date"]).dropna())
    is_unsaid = (texts(reading.column("quantity")) == "") & np.isnan(reading["quantity"]) & ~ended
    reading.refuse(is_unsaid, reading.column("quantity"), "is blank", "Give the quantity.")
    ended &= reading["listed_as"] == ""  # A list's line of zero takes the place of an earlier list's.
    if left_out is not None:
        cells = [*(reading[name] for name in ENDED_COLUMNS[:-1]), ordered]
        left_out += zip(*(column[ended] for column in cells), strict=True)
    reading.remark_on(ended, "What is received, closed or cancelled is left out")
    reading.keep(~ended)
    _in_units(reading)


def _still_open(reading: Reading) -> np.ndarray:
    """Return what is outstanding on each line, or else what has neither come nor been cancelled."""
    share, came = reading.amounts("received_share"), pd.Series(reading.amounts("received_quantity"))
    if "purchase_order" in reading and reading.varies(reading.column("received"), *_OF_A_LINE):
        lines = pd.Series(reading.groups(*_OF_A_LINE))  # A line is repeated for each of its deliveries.
        came = came.groupby(lines).transform("sum").mask(lines.duplicated() & (came > 0), np.inf)
    left = reading["quantity"] * (1 - share / (100 if share.max(initial=0) > 1 else 1))
    left = left - came.to_numpy() - reading.amounts("cancelled_quantity")
    if "outstanding" not in reading:
        return left.clip(0)
    column = reading.column("outstanding")
    if "received_quantity" not in reading:
        is_open = column.blank & (reading.after_start(reading["date"]) >= 0)
        reading.remark_on(is_open, f"A line that is not yet due is all open where {column.name!r} is blank")
        left = np.where(is_open, left, 0)
    return np.where(column.blank, left, reading.amounts("outstanding")).clip(0)


def _later_by_delay(reading: Reading) -> None:
    """A lead time dates a line that has no date, and a delay puts off one that has."""
    is_delay = "delay" in words(reading.header("delay")) or reading.is_stated("delay")
    since = reading["date"] if "date" in reading else reading["ordered"]
    if "delay" not in reading or since.dtype.kind != "M" or ("date" in reading and not is_delay):
        reading.release("delay", "it moves no date")
    else:
        days = np.ceil(in_days(reading.amounts("delay"), reading["delay unit"]).clip(0, 1e4))
        reading["date"] = since + days.astype("timedelta64[D]")


def _in_units(reading: Reading) -> None:
    """Convert packs whose size the line states. The others keep their unit, for the item table to explain."""
    column, units = (
        reading.column("purchase_unit"),
        reading.values.pop("purchase_unit", reading["purchase_unit"]),
    )
    name = "outstanding" if "outstanding" in reading else "quantity"
    by_cell, done = (reading[f"quantity {ending}"].astype(bool) for ending in ("packs", "converted"))
    sizes = np.where(np.isnan(reading.pack), sizes_of_packs(units), reading.pack)
    is_other = column.where(lambda unit: not is_blank(unit) and fold(unit) not in known("units"))
    is_packed = by_cell | column.where(lambda unit: mentions(unit, "packed")) | (sizes_of_packs(units) > 1)
    if "conversion_factor" in reading:
        is_packed |= (is_other | column.blank) & (sizes > 0)
    is_packed &= ~done & (not reading.is_stated("outstanding"))
    reading["quantity"] = reading["quantity"] * np.where(is_packed & (sizes > 0), sizes, 1)
    reading.remark_on(is_packed & (sizes > 0), "Packs were turned into units")
    unknown = (is_packed | (is_other & ~done & (not reading.is_stated(name)))) & ~(is_packed & (sizes > 0))
    if unknown.any() and reading.request.columns.get("purchase_unit") != [NONE]:
        reading["purchase_unit"] = np.where(unknown, np.where(units == "", "pack", units), "")
    is_unsaid = column.blank & ~is_packed & ~done & (not reading.is_stated("pack_size"))
    if len(reading) and (is_unsaid & (reading["quantity"] % sizes > 0)).mean() > 0.5:
        size = reading.column("pack_size")
        reading.ask([size], "does not divide the quantities, which may count packs", "conversion_factor")


def _without_copies(readings: list[Reading]) -> list[Reading]:
    """A line of a numbered order that two tables have alike counts once."""
    seen: set[tuple[Any, ...]] = set()
    for reading in reversed(readings):
        lines = list(zip(*(reading[name] for name in (*_OF_A_LINE, "item")), strict=True))
        is_copy = np.array([bool(line[0]) and line in seen for line in lines], bool)
        reading.remark_on(is_copy, "What a later table lists too counts once")
        reading.keep(~is_copy)
        seen.update(lines)
    return readings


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
