"""What part of the stock in a table of items or lots can be sold: not totals, and not what is held."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dro_newsvendor.sales.calendar import DAYS_IN
from dro_newsvendor.sales.cells.numbers import number
from dro_newsvendor.sales.options import counted
from dro_newsvendor.sales.table import Column
from dro_newsvendor.sales.vocabulary import fold, known, mentions, words
from dro_newsvendor.tables.cells import has_dates, holds, is_flag, texts
from dro_newsvendor.tables.fields import is_aside
from dro_newsvendor.tables.reading import Reading, says

#: What tells apart the rows of one item's stock.
STOCK_ROW = ("stock_location", "lot", "expires")
_MOST_STATUSES = 12


def settle_stock(reading: Reading, amount: str) -> None:
    """Leave in the field `amount` only stock that can be sold, once."""
    if "removal" in reading:
        dates = pd.DataFrame({name: reading[name] for name in ("expires", "removal") if name in reading})
        reading["expires"] = dates.dropna(axis=1, how="all").min(axis=1)
    if amount not in reading:
        return
    _drop_totals(reading, amount)
    held = ((reading["on_hold"] == 1) & holds_stock(reading)) | (reading["sellable"] == 0)
    for column in _status_columns(reading):
        held |= _held_by(column, reading, amount)
        if "lot" not in reading and reading.varies(column, "supplier", "stock_location", "counted_on"):
            reading["lot"] = texts(column)  # The status is all that tells these parts of the stock apart.
    if (held := held & (reading[amount] > 0)).any():
        reading.remarks.append(
            f"{reading[amount][held].sum():,.10g} in stock cannot be sold, on "
            f"{counted(int(held.sum()), 'row')} "
            f"such as {reading.table.place(int(held.argmax()))}."
        )
        for name in {amount, "reserved", "held", "available"} & reading.values.keys():
            reading[name] = np.where(held, 0, reading[name])
    _ask_about_rows(reading, amount)


def has_parts(reading: Reading) -> bool:
    """Say whether a row is a part of an item's stock, and not the item."""
    return "lot" in reading or "expires" in reading or ("stock_location" in reading and _repeats(reading))


def holds_stock(reading: Reading) -> bool:
    """Say whether the flag `on_hold` is about a row's stock. On an item's only row, "Blocked" is about buying it."""
    header = fold(reading.header("on_hold"))
    is_placed = "stock_location" in reading and "hold" in header
    return (
        has_parts(reading)
        or is_placed
        or header not in known("discontinued")
        or "on_hold" in reading.request.columns
    )


def _repeats(reading: Reading) -> bool:
    return len(set(reading["item"])) < len(reading.table)


def _drop_totals(reading: Reading, amount: str) -> None:
    """Drop a row that only adds up an item's other rows, as its place says, or ask if only its value does."""
    if not _repeats(reading) or not (parts := [name for name in STOCK_ROW[:2] if name in reading]):
        return
    column, places, groups = (
        reading.columns[parts[0]][0],
        reading[parts[0]],
        reading.groups("counted_on", "supplier"),
    )
    stock = np.nan_to_num(reading[amount])
    others = np.bincount(groups)[groups] - 1
    is_sum = np.isclose(2 * stock, np.bincount(groups, stock)[groups]) & (stock > 0)
    is_kept = np.isin(places, reading.request.options.keep or ())
    is_named = column.where(lambda cell: mentions(cell, "total") or words(cell)[:1] in (["all"], ["alle"]))
    is_named |= np.isin(places, reading.request.options.drop or ())
    is_blank = np.logical_and.reduce([reading[name] == "" for name in parts])
    totals = ((is_named & (others > 0)) | (is_blank & is_sum & (others > 1))) & ~is_kept
    if totals.any():
        reading.remarks.append(
            f"{counted(int(totals.sum()), 'row')} of totals left out, such as "
            f"{reading.table.place(int(totals.argmax()))}."
        )
        reading.keep(~totals)
        return
    is_sum &= np.bincount(groups, stock > 0)[groups] > 2
    for place in dict.fromkeys(places[is_sum & ~is_kept]):
        if (
            is_sum[(places == place) & (np.bincount(groups, stock > 0)[groups] > 2)].all()
            and parts[0] != "lot"
            and 2 * (places == place).sum() > groups.max()
        ):
            drop, keep = (reading.request.answer(option, [place]) for option in ("drop", "keep"))
            reading.ask(
                column,
                f"The stock at {place!r} is the sum of the item's other rows. If it is a total, state "
                f"{drop}. If not, {keep}.",
            )


def _status_columns(reading: Reading) -> list[Column]:
    """Return the columns that may say that a row's stock is held: by their headers, or else by their cells."""
    named = [column for name in ("status", "stock_location") for column in reading.columns.get(name, ())]
    for column in reading.free() if has_parts(reading) or _repeats(reading) else ():
        is_short = column.values.dtype == object and len(column.values) <= _MOST_STATUSES
        is_status = is_short and any(fold(cell) in known("held") | known("usable") for cell in column.values)
        if is_status and not (
            says(column).is_plain and says(column).has("category", "variant", "name", "description", "other")
        ):
            reading.uses[column.name] = "the status of the stock"
            named.append(column)
    return named


def _held_by(column: Column, reading: Reading, amount: str) -> np.ndarray:
    options, is_place = reading.request.options, reading.uses.get(column.name) == "stock_location"
    kept, dropped = ({fold(word) for word in stated or ()} for stated in (options.keep, options.drop))
    # On an item's only row, "blocked" and "on hold" are about buying it.
    of_item = set() if has_parts(reading) or reading.varies(column, "supplier") else known("discontinued")

    def is_held(cell: str) -> bool:
        said = fold(cell) in known("held") or (mentions(cell, "held") and not mentions(cell, "usable"))
        return fold(cell) in dropped or (said and fold(cell) not in kept | of_item)

    held = column.where(is_held)
    if (
        "on_order" in reading.fields
        and (
            moving := column.where(lambda cell: mentions(cell, "in_transit") and fold(cell) not in kept)
        ).any()
        and (is_place or _repeats(reading))
    ):
        reading["on_order"] = np.where(
            moving, np.fmax(reading["on_order"], reading[amount]), reading["on_order"]
        )
        reading[amount] = np.where(moving, 0, reading[amount])
        reading.remarks.append(f"Stock at {column.cell(int(moving.argmax()))!r} counts as on order.")
    if (
        not is_place
        and not says(column).has("supplier")
        and (reading.varies(column, "supplier") or "lot" in reading)
    ):
        plain = known("usable") | known("discontinued") | kept
        cells = dict.fromkeys(texts(column)[~held & (reading[amount] > 0)])
        unknown = [
            cell for cell in cells if cell and fold(cell) not in plain and not mentions(cell, "usable")
        ]
        if unknown and len(column.text.values) > 1:
            reading.ask_about_words(column, unknown, "Can stock be sold")
    return held


def _ask_about_rows(reading: Reading, amount: str) -> None:
    """Ask about a column that is left over, and that differs between the parts of an item's stock."""
    request = reading.request
    for column in reading.free() if reading.lacks("counted_on") and not has_parts(reading) else ():
        words = says(column)
        if (
            (words.has("stock", "counted") or (words.unknown and len(reading.table) > 1))
            and not words.has("last", "created", "updated", "received")
            and _is_one_earlier_day(column, reading)
        ):
            reading.ask(
                column,
                f"If {column.name!r} is when the stock was counted, state "
                f"{request.column(counted_on=column.name)}. If not, {reading.ignoring(column)}.",
            )
    if not (reading.free() and (has_parts(reading) or _repeats(reading))):
        return
    telling = (
        *STOCK_ROW,
        "counted_on",
        "supplier",
        "price_break",
        "minimum_order",
        "due_date",
        "purchase_order",
        "component",
    )
    for column in (
        column
        for column in reading.free()
        if not is_aside(says(column)) or says(column).has("id", "code", "number")
    ):
        name, otherwise = column.name, f"If neither, {reading.ignoring(column)}."
        is_dated = has_dates(column)
        if (
            is_flag(column)
            and has_parts(reading)
            and reading.varies(column, "supplier")
            and not says(column).has("preferred")
        ):
            reading.ask(
                column,
                f"{name!r} differs between an item's rows. If yes means that the stock cannot be sold, "
                f"state {request.column(on_hold=name)}. If it means that it can, "
                f"{request.column(sellable=name)}. {otherwise}",
            )
        elif (
            reading.varies(column, *telling)
            and not (says(column).is_plain and holds(column, number))
            and "purchase_order" not in reading
        ):
            if is_dated:
                reading.ask(
                    column,
                    f"Only {name!r} tells an item's rows apart. If it is the day of the count, state "
                    f"{request.column(counted_on=name)}. If it is the last day of sale, "
                    f"{request.column(expires=name)}. If the rows add up, {request.column(lot=name)}.",
                )
            else:
                places = "+".join([*(c.name for c in reading.columns.get("stock_location", ())), name])
                reading.ask(
                    column,
                    f"Only {name!r} tells an item's rows apart. If they are parts of its stock, which add "
                    f"up, state {request.column(stock_location=places)}. To count only some, "
                    f"{request.answer('only', [f'{name}={column.cell(0)}'])}.",
                )
            return
        elif (
            is_dated
            and "lot" in reading
            and not says(column).has("received", "created", "updated", "arrival", "from", "purchase")
            and _may_expire(column, reading)
        ):
            reading.ask(
                column,
                f"{name!r} is a further date of the lots. If they cannot be sold after it, state "
                f"{request.column(removal=name)}. If they can, {reading.ignoring(column)}.",
            )


def _is_one_earlier_day(column: Column, reading: Reading) -> bool:
    start = reading.request.start
    if not (isinstance(start, pd.Timestamp) and has_dates(column) and len(column.days.values) == 1):
        return False
    dates = reading.dates_in(column)
    return dates.dtype.kind == "M" and 1 < (start - pd.Timestamp(dates[0])).days < DAYS_IN["quarter"]


def _may_expire(column: Column, reading: Reading) -> bool:
    """Dates that all lie before the plan say when the lots were made or received."""
    dates, start = reading.dates_in(column), reading.request.start
    return not isinstance(start, pd.Timestamp) or dates.dtype.kind != "M" or bool((dates > start).any())
