"""The columns that are left over, and whose cells suggest that they could change an order.

Each test yields its evidence, with the fields that the column may be. The first that is yielded stops
the run. A column that passes them all, such as a colour or a barcode, is left out.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from dro_newsvendor.sales.calendar import DAYS_IN
from dro_newsvendor.sales.cells.numbers import number
from dro_newsvendor.sales.table import Column
from dro_newsvendor.tables.cells import has_dates, holds, is_flag
from dro_newsvendor.tables.counts import ask_about_counts, is_count
from dro_newsvendor.tables.fields import is_aside
from dro_newsvendor.tables.reading import Reading, about, says
from dro_newsvendor.tables.stock import STOCK_ROW
from dro_newsvendor.tables.values import days_after, numbers_in

_TELLING = (*STOCK_ROW, "counted_on", "supplier", "price_break", "minimum_order", "due_date", "component")
_AMOUNTS = {"on_hand", "available", "quantity", "outstanding"}
_OF_THE_PAST = "created updated last received made original invoice"
_TAKE_MORE = ("stock_location", "cost", "closed", "on_hold")  # The other fields swap their column.
Questions = Iterator[tuple[str, ...]]


def ask_about_the_rest(reading: Reading) -> None:
    """Put each column that is left over to the tests for its kind of table, and then to those of counts."""
    amounts = [reading.fields[name] for name in reading.fields.keys() & _AMOUNTS]
    for column in (c for c in reading.table.columns if reading.table.hides_formats and c.blank.all()):
        is_amount = any(field.rank(column.name, says(column)) for field in amounts)
        if is_amount and reading.uses.get(column.name, "on_hand") in _AMOUNTS:
            reading.ask([column], "is blank. If it has formulas, open the workbook and save it")
    for column in (column for column in reading.free() if not column.blank.all()):
        questions = (one for test in _TESTS.get(reading.request.kind, ()) for one in test(column, reading))
        for evidence, *names in islice(questions, 1):
            kept = {name: reading.columns.get(name, []) * (name in _TAKE_MORE) for name in names}
            reading.ask([column], evidence, *((name, [*kept[name], column]) for name in names))
        _ask_about_versions(column, reading)
    ask_about_counts(reading)


def is_recent(column: Column, reading: Reading, days: float = DAYS_IN["month"]) -> bool:
    """Say whether all of a column's dates lie in so many days before the plan."""
    after = days_after(reading, column)[~column.blank]
    return bool(((after <= 0) & (after > -days)).all())


def _is_past(column: Column, reading: Reading) -> bool:
    """Say whether no date lies after the plan's start. If that is not known, the header decides."""
    after = days_after(reading, column)
    return about(column, _OF_THE_PAST) if np.isnan(after).all() else not (after > 0).any()


def _is_yes_or_no(column: Column) -> bool:
    return is_flag(column) and len(column.text.values) > 1


def _of_parts(column: Column, reading: Reading) -> Questions:
    is_unclear, is_text = not is_aside(says(column)), not holds(column, number)
    is_only = "on_hand" in reading and reading.varies(column, *_TELLING)
    if is_only or (reading.has_parts and reading.varies(column, "supplier")):
        if _is_yes_or_no(column) and is_unclear and not about(column, "preferred"):
            yield "is a yes or no that differs between the parts of an item's stock", "on_hold", "sellable"
        if about(column, "owner sellable") and column.blank.any() and is_text:
            name = "sellable" if about(column, "sellable") else "on_hold"
            yield "is filled in for only some parts of the stock", name
    is_label = about(column, "id code number") or has_dates(column) or (is_unclear and is_text)
    has_stock = ("on_hand" in reading or "quantity" in reading) and "purchase_order" not in reading
    may_tell = has_stock and is_label and not reading.doubts and "lot" not in reading.values
    if may_tell and reading.varies(column, *_TELLING, "status"):
        names = ("counted_on", "expires", "lot") if has_dates(column) else ("stock_location",)
        yield "is all that tells an item's rows apart", *names
    is_date = "lot" in reading and has_dates(column) and not about(column, "arrival from order due counted")
    if is_date and not _is_past(column, reading):
        yield "is a further date of the lots", "removal"


def _of_lots(column: Column, reading: Reading) -> Questions:
    is_first = not about(reading.column("quantity"), "open balance stock available physical")
    if is_first and about(column, "sold demand usage loss waste") and is_count(column, reading):
        yield f"may have left {reading.header('quantity')!r} since", "held"


def _of_counting(column: Column, reading: Reading) -> Questions:
    if "on_hand" not in reading or "counted_on" in reading or not has_dates(column):
        return
    is_one = len(column.days.values) == 1 < len(reading) and not about(column, _OF_THE_PAST)
    may_say_so = about(column, "counted") or (is_one and (about(column, "stock") or says(column).unknown))
    days = DAYS_IN["quarter" if is_one else "month"]
    if may_say_so and is_recent(column, reading, days) and not is_recent(column, reading, 2):
        yield "may be the day on which the stock was counted", "counted_on"


def _of_offers(column: Column, reading: Reading) -> Questions:
    if "supplier" not in reading or not reading.varies(column, "stock_location", "lot"):
        return
    if has_dates(column) and "valid_from" not in reading and reading.varies(column, *_TELLING):
        yield "is all that tells a supplier's prices apart", "valid_from"
    if not reading.varies(reading.column("supplier")):
        return
    evidence, amounts = "differs between an item's offers", pd.Series(numbers_in(reading, column))
    if about(column, "surcharge") and "cost" in reading and amounts.any():
        yield f"{evidence}, and may add to {reading.header('cost')!r}", "cost"
    if about(column, "quota stock available") and holds(column, number) and (amounts == 0).any():
        yield f"{evidence}, and is zero for some", "active", "maximum_order"
    is_share = holds(column, lambda cell: cell.endswith("%")) and not about(column, "tax measure")
    if is_share and "cost" in reading and (amounts == 0).any():
        yield f"{evidence}, and is zero for some", "discount"
    if is_aside(says(column)) and not says(column).concepts <= {"order", "number"}:
        return
    if _is_yes_or_no(column):
        yield evidence, "active", "discontinued", "preferred"
    if has_dates(column) and "valid_to" not in reading and not about(column, _OF_THE_PAST):
        yield evidence, "valid_to", "valid_from"
    places, first = amounts.groupby(reading.groups()), amounts.min()  # Ranks count from 0 or 1, or in tens.
    counts_up = (places.min() == first) & (places.max() == first + (places.nunique() - 1) * max(first, 1))
    if counts_up.all() and first in (0, 1, 10) and holds(column, number) and "rank" not in reading:
        yield evidence, "rank"


def _of_buying(column: Column, reading: Reading) -> Questions:
    is_about_buying = about(column, "purchase reorder active discontinued kept held")
    if is_about_buying and _is_yes_or_no(column) and not about(column, "other"):
        yield "may say what can be bought", "active", "discontinued"
    is_price = about(column, "price") and not about(column, "sales promotion measure last minimum tax")
    if is_price and reading.lacks("cost") and holds(column, number):
        is_lower = (numbers_in(reading, column) < reading["price"]).mean() >= 0.5
        if is_lower or "price_unit" in reading:
            yield "is a second price, and the table has no cost", "cost"
    if "price_unit" not in reading and holds(column, re.compile("10*").fullmatch, 0.99):
        many = numbers_in(reading, column) > 1
        if many.any() and (reading["cost"] > reading["price"])[many].all():
            yield "is above 1 just where the cost exceeds the price", "price_unit"


def _of_lines(column: Column, reading: Reading) -> Questions:
    after = days_after(reading, column, "date")
    is_harmless = about(column, "created expiry requested late made valid original invoice other")
    is_harmless &= not about(column, "revised")
    is_harmless |= about(column, "updated last") and _is_past(column, reading)
    if not (is_harmless or np.isnan(after).all() or (after == 0).all()):
        # An earlier date is when a line was sent, or, if it is past and on every line, when it was placed.
        may_be_due = column.blank.any() or (days_after(reading, column) > 0).any()
        if (after > 0).any() or (may_be_due and not about(column, "stage order")):
            yield f"is a second date beside {reading.header('date')!r}", "revised", "received"
    if about(column, "received cancelled closed") and column.blank.any() and not about(column, "quantity"):
        yield "is filled in on only some of the lines", "closed"
    is_other = is_aside(says(column)) or about(column, "store bin warehouse stock open")
    if _is_yes_or_no(column) and not is_other:
        yield "is a yes or no that differs between the lines", "closed", "is_open"


def _of_receipts(column: Column, reading: Reading) -> Questions:
    if not about(column, "expiry late made updated invoice other"):
        after = days_after(reading, column, "received")
        if reading.lacks("ordered") and (after < 0).any():
            yield f"is an earlier date beside {reading.header('received')!r}", "ordered", "promised"
        if (after > 0).any() and not about(reading.column("received"), "received actual"):
            yield f"is a later date beside {reading.header('received')!r}", "received"


def _ask_about_versions(column: Column, reading: Reading) -> None:
    """The versions of a recipe or an order repeat each other, so the option `only` chooses one."""
    has_versions = reading.request.kind == "recipes" or ("purchase_order" in reading and "date" in reading)
    if has_versions and about(column, "version") and reading.varies(column, "purchase_order"):
        only = reading.request.answer("only", [f"{column.name}={column.cell(len(reading) - 1)}"])
        every = reading.request.column(ignore=column.name)
        reading.doubts.append(f"{column.name!r} has versions. Which count?\n  one: {only}\n  all: {every}")
        reading.uses[column.name] = "in doubt"


_TESTS = {
    "items": (_of_parts, _of_counting, _of_offers, _of_buying),
    "lots": (_of_parts, _of_lots),
    "open_orders": (_of_lines,),
    "booked": (_of_lines,),
    "receipts": (_of_receipts,),
}
