"""Read the tables of order lines: what is on its way, what came when, and what customers have booked."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.output.order_lists import order_list_in
from dro_newsvendor.sales.cells.numbers import number, read_numbers
from dro_newsvendor.sales.files.frames import frame_table
from dro_newsvendor.sales.options import counted
from dro_newsvendor.sales.table import Column, Table
from dro_newsvendor.sales.vocabulary import fold, known, mentions
from dro_newsvendor.tables.cells import count_in_pack, has_dates, holds, is_flag, texts
from dro_newsvendor.tables.fields import is_aside
from dro_newsvendor.tables.reader import frame_of, read, require
from dro_newsvendor.tables.reading import Reading, says
from dro_newsvendor.tables.request import Request

#: The values of `listed_as`: a line of this package's own list, and one of a list that never closes a line.
PLANNED, UNCHECKED = "planned", "unchecked"
_EVIDENCE = ("outstanding", "received_quantity", "received", "closed", "is_open", "status")
_MOST_STATUSES = 12


def read_open_orders(
    source: Any,
    *,
    keys: str | Sequence[str] | None = None,
    sold: Collection[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return open orders as `item`, any key columns, `date` (the first period on the shelf) and `quantity`.

    `ordered` (the date of placing) and `supplier` follow if the table has them. Of a list of purchase order
    lines, only what is still to come is returned. An order list that this package wrote is such a table too.
    A line that cannot be read says why in `row_warning`. The table may be empty, or a list of tables. The
    arguments are those of :func:`read_items`.

    Examples
    --------
    >>> read_open_orders(pd.DataFrame({"SKU": ["00417"], "ETA": ["2026-03-18"], "Qty": [24]}))
        item       date  quantity
    0  00417 2026-03-18      24.0
    """
    request = Request.of("open_orders", keys=keys, sold=sold, **options)
    return frame_of(
        read(source, request, replace_tables=_own_list, complete=_complete, settle=_settle),
        request,
        "date",
        "quantity",
    )


def read_booked(
    source: Any,
    *,
    keys: str | Sequence[str] | None = None,
    sold: Collection[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return what customers have ordered and not yet had, as `item`, any key columns, `date` and `quantity`.

    The arguments are those of :func:`read_items`.
    """
    request = Request.of("booked", keys=keys, sold=sold, **options)
    return frame_of(read(source, request, complete=_complete, settle=_settle), request, "date", "quantity")


def read_receipts(
    source: Any,
    *,
    keys: str | Sequence[str] | None = None,
    sold: Collection[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return past deliveries: `item` or `supplier` or both, and the dates `ordered` and `received`.

    `quantity`, `quantity_ordered` and the date `promised` follow if the table has them. A line that is of no
    use says why in `row_warning`. The arguments are those of :func:`read_items`.
    """
    request = Request.of("receipts", keys=keys, sold=sold, **options)
    readings = read(
        source,
        request,
        complete=lambda reading: require(reading, "ordered", "received"),
        settle=_check_receipts,
    )
    return frame_of(readings, request, "ordered", "received")


def _own_list(tables: list[Table]) -> list[Table]:
    """Return the lines of an order list that this package wrote, or else the tables as they are."""
    if (column := tables[0].find("format")) and column.cell(0).startswith("sent orders"):
        raise InputError(f"{tables[0].name} is the file of sent orders. Give it as sent= (--sent).")
    if (orders := order_list_in(tables)) is None:
        return tables
    placed = orders.get("order_date", orders.get("date", orders["arrival"]))
    lines = orders.filter(["item", "supplier"]).assign(
        date=orders["arrival"], quantity=orders["order"].fillna(0), ordered=placed, listed_as=PLANNED
    )
    return [frame_table(lines, tables[0].name)]


def _complete(reading: Reading) -> None:
    has = reading.columns.__contains__
    if not has("date") and reading.lacks("date"):
        # The only date of delivery is the promised one, whatever it is called.
        is_only = has("received") and not reading.columns["received"][0].blank.any()
        if name := "revised" if has("revised") else "received" if is_only else None:
            reading.take("date", *reading.columns.pop(name))
    if (
        has("date")
        and reading.lacks("ordered")
        and (bare := reading.table.find("date")) in reading.free()
        and bare
    ):
        reading.take("ordered", bare)
    require(
        reading,
        *["date"] * (not has("ordered") or reading.request.kind == "booked"),
        *["quantity"] * (not has("outstanding")),
    )


def _settle(reading: Reading) -> None:
    """Leave in `quantity` what is still to come, in units of stock, and in `date` when."""
    ordered = reading["quantity"]
    if "outstanding" in reading:
        quantity = np.where(np.isnan(reading["outstanding"]), 0, reading["outstanding"]).clip(0)
    else:
        quantity = (
            ordered
            - np.nan_to_num(reading["received_quantity"])
            - np.nan_to_num(reading["cancelled_quantity"])
        ).clip(0)
    ended = (reading["closed"] == 1) | (reading["is_open"] == 0)
    is_partial = reading["received_quantity"] > 0
    for column in _status_columns(reading):
        ended |= _ended_by(column, reading, quantity != 0)
        is_partial |= column.where(lambda cell: mentions(cell, "partly"))
    ended |= ~pd.isna(reading["received"]) & ~is_partial & ("outstanding" not in reading)
    if "revised" in reading and not pd.isna(reading["revised"]).all():
        reading["date"] = pd.Series(reading["revised"]).fillna(pd.Series(reading["date"]).dropna())
    reading["quantity"] = quantity
    if "quantity" in reading.columns:
        column = reading.columns["quantity"][0]
        reading.refuse(column.blank & np.isnan(quantity) & ~ended, column, "is blank", "Give the quantity.")
    _in_units(reading)
    has_evidence = any(says(c).has("received", "status", "open") for c in reading.table.columns) or any(
        map(reading.__contains__, _EVIDENCE)
    )
    if (
        not has_evidence
        and ("purchase_order" in reading or not reading.is_stated("date"))
        and reading.request.kind == "open_orders"
    ):
        is_history = (
            "ordered" in reading
            or "purchase_order" in reading
            or not says(reading.columns["date"][0]).has("due", "expected")
        )
        if is_history and "overdue" not in (reading.request.options.keep or ()):
            reading["listed_as"] = np.full(len(quantity), UNCHECKED, object)
    _ask_about_lines(reading, ordered, ~ended & (quantity > 0))
    if (gone := ended | (quantity == 0)).any() and "listed_as" not in reading.columns:
        reading.remarks.append(
            f"{counted(int(gone.sum()), 'line')} of {reading.table.name} left out as received, closed or "
            "cancelled."
        )
    reading.keep(~ended & ((quantity != 0) | (reading["listed_as"] == PLANNED)))


def _status_columns(reading: Reading) -> list[Column]:
    """Return the columns that say how far a line has come: by their headers, or else by their cells."""
    columns = list(reading.columns.get("status", ()))
    for column in reading.free():
        words = known("ended") | known("cancelled") | known("awaited")
        if (
            column.values.dtype == object
            and len(column.values) <= _MOST_STATUSES
            and not says(column).has("late", "other")
            and holds(column, lambda cell, words=words: fold(cell) in words)
        ):  # type: ignore[misc]
            reading.uses[column.name] = "status"
            columns.append(column)
    return columns


def _ended_by(column: Column, reading: Reading, is_open: np.ndarray) -> np.ndarray:
    options = reading.request.options
    kept, dropped = ({fold(word) for word in stated or ()} for stated in (options.keep, options.drop))
    endings = ("ended", "cancelled")

    def has_ended(cell: str) -> bool | None:
        if fold(cell) in kept | dropped:
            return fold(cell) in dropped
        if reading.request.kind == "booked" and fold(cell) in ("shipped", "dispatched"):
            return True
        if not cell or fold(cell) in known("awaited") or mentions(cell, "partly"):
            return False
        said = any(mentions(cell, kind) for kind in endings), mentions(cell, "awaited")
        return (
            None if said[0] == said[1] and not any(fold(cell) in known(kind) for kind in endings) else said[0]
        )

    unknown = [cell for cell in dict.fromkeys(texts(column)[is_open]) if has_ended(cell) is None]
    if unknown and len(column.text.values) > 1 and reading.request.kind != "receipts":
        reading.ask_about_words(column, unknown, "Will a line still come")
    return column.where(has_ended)


def _in_units(reading: Reading) -> None:
    """Convert packs whose size the line states. The others keep their unit, for the item table to explain."""
    stated = reading["quantity packs"]  # by the header or the cell
    units = np.where(
        stated == "converted", "", np.where(stated == "unknown", "pack", reading["purchase_unit"])
    ).astype(object)
    names, sizes = Column.of_texts("", np.arange(len(units)), units), reading.pack
    is_packed = names.where(lambda unit: mentions(unit, "packed"))
    if "conversion_factor" in reading:
        is_packed |= ~names.where(lambda unit: fold(unit) in known("units")) & (sizes > 0) & (stated == "")
    own = names.map(lambda unit: count_in_pack(unit) or "nan")
    sizes = np.where(np.isnan(sizes), own.values.astype(float)[own.codes], sizes)
    if (converted := is_packed & (sizes > 0)).any():
        reading["quantity"] = np.where(converted, reading["quantity"] * sizes, reading["quantity"])
        reading.remarks.append(
            f"The quantities of {counted(int(converted.sum()), 'line')} were turned from packs into units."
        )
    elif (
        not (units.any() or stated.any())
        and (reading["quantity"] % sizes > 0).mean() > 0.5
        and "pack_size" not in reading.request.columns
    ):
        column = reading.columns["pack_size"][0]
        in_packs = reading.request.column(conversion_factor=column.name)
        reading.ask(
            column,
            f"The quantities are no multiples of {column.name!r}. If they count packs, state {in_packs}. If "
            f"not, {reading.ignoring(column)}.",
        )
    reading.values.pop("purchase_unit", None)
    if (unknown := is_packed & ~converted).any() and reading.request.columns.get("purchase_unit") != ["none"]:
        reading["purchase_unit"] = np.where(unknown, units, "").astype(object)
        for column in (
            c for c in reading.free() if says(c).has("quantity") and says(c).has("stock", "total")
        ):
            in_units = reading.request.column(quantity=column.name, purchase_unit="none")
            reading.ask(
                column,
                f"If {column.name!r} is the quantity in units of stock, state {in_units}. If not, "
                f"{reading.ignoring(column)}.",
            )


def _ask_about_lines(reading: Reading, ordered: np.ndarray, is_open: np.ndarray) -> None:
    """Ask about a column that is left over, if its cells could close a line, lessen it or put it off."""
    request = reading.request
    for column in (column for column in reading.free() if not column.blank[is_open].all()):
        name, words, otherwise = column.name, says(column), f"If neither, {reading.ignoring(column)}."
        if has_dates(column):
            dates, due = reading.dates_in(column), reading["date"]
            if dates.dtype.kind != due.dtype.kind or words.has(
                "created",
                "updated",
                "last",
                "expiry",
                "requested",
                "stage",
                "late",
                "made",
                "valid",
                "order",
                "original",
                "invoice",
            ):
                continue
            if (
                (dates > due)[is_open].any()
                or (column.blank[is_open].any() and (dates != due)[is_open & ~column.blank].any())
                or words.has("received")
            ):
                reading.ask(
                    column,
                    f"{name!r} is a further date. If it replaces {reading.header('date')!r}, state "
                    f"{request.column(revised=name)}. If it is when the goods came, "
                    f"{request.column(received=name)}. {otherwise}",
                )
        elif (
            is_aside(words)
            or (words.is_plain and not words.has("quantity", "actual", "stage", "revised", "held"))
            or words.has("store", "bin", "warehouse")
        ):
            continue
        elif is_flag(column) and len(set(texts(column)[is_open])) > 1:
            reading.ask(
                column,
                f"{name!r} differs between the lines. If yes means that nothing more will come, state "
                f"{request.column(closed=name)}. If no does, {request.column(is_open=name)}. {otherwise}",
            )
        elif holds(column, number) and not ("outstanding" in reading or "received_quantity" in reading):
            amounts = np.nan_to_num(read_numbers(reading.table, column, request.options.decimal, guess=True))
            is_part = (amounts <= ordered).all() and amounts.any() and (amounts != ordered).any()
            if is_part and (words.has("quantity") or ((amounts == 0) | (amounts == ordered)).any()):
                reading.ask(
                    column,
                    f"{name!r} is never above {reading.header('quantity')!r}. If it is what has come, state "
                    f"{request.column(received_quantity=name)}. If it is what is still to come, "
                    f"{request.column(outstanding=name)}. {otherwise}",
                )


def _check_receipts(reading: Reading) -> None:
    for column in reading.columns.get("status", ()):
        reading.keep(~(column.where(lambda cell: mentions(cell, "cancelled")) & pd.isna(reading["received"])))
    ordered, received = reading["ordered"], reading["received"]
    faults = {("ordered", "is blank"): pd.isna(ordered), ("received", "is blank"): pd.isna(received)}
    if ordered.dtype.kind == received.dtype.kind or {ordered.dtype.kind, received.dtype.kind} <= {*"if"}:
        faults["received", "is before the order"] = received < ordered
    for (name, fault), rows in faults.items():
        reading.refuse(rows, reading.columns[name][0], fault, "The line is not used.", stops_item=False)
