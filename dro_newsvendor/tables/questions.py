"""The columns that are left over, and whose cells suggest that they could change an order.

Each test returns the evidence, with the fields that the column may be, or None. The first that applies stops
the run. A column that passes them all, such as a colour or a barcode, is left out.
"""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from dro_newsvendor.sales.calendar import DAYS_IN
from dro_newsvendor.sales.cells.numbers import number
from dro_newsvendor.sales.table import Column
from dro_newsvendor.tables.cells import has_dates, holds, is_flag
from dro_newsvendor.tables.counts import ask_about_counts, is_count
from dro_newsvendor.tables.fields import is_aside
from dro_newsvendor.tables.reading import Reading, about, says
from dro_newsvendor.tables.values import dates_in, numbers_in

Question = tuple[str, ...] | None
_TELLING = "stock_location lot expires counted_on supplier price_break minimum_order due_date component"
_AMOUNTS = {"on_hand", "available", "quantity", "outstanding"}
_OF_THE_PAST = "created updated last received made original invoice"


def ask_about_the_rest(reading: Reading) -> None:
    """Put each column that is left over to the tests for its kind of table, and then to those of counts."""
    for column in (c for c in reading.table.columns if reading.table.hides_formats and c.blank.all()):
        is_amount = any(
            reading.fields[name].rank(column.name, says(column)) for name in reading.fields.keys() & _AMOUNTS
        )
        if is_amount and reading.uses.get(column.name, "on_hand") in _AMOUNTS:
            reading.ask(
                [column],
                "is blank. If it has formulas, open the workbook in a spreadsheet program and save it",
            )
    for column in reading.free():
        tests = _TESTS.get(reading.request.kind, ()) if not column.blank.all() else ()
        if question := next(filter(None, (test(column, reading) for test in tests)), None):
            evidence, *names = question
            # These fields take further columns, and the others take this one in the place of their own.
            kept = {
                name: reading.columns.get(name, [])
                for name in ("stock_location", "cost", "closed", "on_hold")
            }
            reading.ask([column], evidence, *((name, [*kept.get(name, ()), column]) for name in names))
    ask_about_counts(reading)


def is_recent(column: Column, reading: Reading, days: float = DAYS_IN["month"]) -> bool:
    """Say whether all of a column's dates lie in so many days before the plan."""
    after = reading.after_start(dates_in(reading, column))[~column.blank]
    return bool(((after <= 0) & (after > -days)).all())


def _is_past(column: Column, reading: Reading, concepts: str = _OF_THE_PAST) -> bool:
    """Say whether no date lies after the plan's start. If that is not known, the header decides."""
    after = reading.after_start(dates_in(reading, column))
    return about(column, concepts) if np.isnan(after).all() else not (after > 0).any()


def _is_yes_or_no(column: Column) -> bool:
    return is_flag(column) and len(column.text.values) > 1


def _is_open_to_doubt(column: Column) -> bool:
    return not is_aside(says(column))


def _flag_on_stock(column: Column, reading: Reading) -> Question:
    differs = reading.has_parts and reading.varies(column, "supplier")
    if differs and _is_yes_or_no(column) and _is_open_to_doubt(column) and not about(column, "preferred"):
        return "is a yes or no that differs between the parts of an item's stock", "on_hold", "sellable"
    if differs and about(column, "owner sellable") and column.blank.any() and not holds(column, number):
        return "is filled in for only some parts of the stock", "sellable" if about(
            column, "sellable"
        ) else "on_hold"
    return None


def _only_difference(column: Column, reading: Reading) -> Question:
    has_stock = "on_hand" in reading or "quantity" in reading
    is_label = about(column, "id code number") or has_dates(column)
    is_label = is_label or (_is_open_to_doubt(column) and not holds(column, number))
    if not (has_stock and is_label and not reading.doubts and "purchase_order" not in reading):
        return None
    if reading.varies(column, *_TELLING.split(), "status") and "lot" not in reading.values:
        meanings = ("counted_on", "expires", "lot") if has_dates(column) else ("stock_location",)
        return "is all that tells an item's rows apart", *meanings
    return None


def _further_date_of_lots(column: Column, reading: Reading) -> Question:
    is_other = about(column, "arrival from order due counted")
    if "lot" not in reading or is_other or not has_dates(column) or _is_past(column, reading):
        return None
    return "is a further date of the lots", "removal"


def _part_of_a_lot(column: Column, reading: Reading) -> Question:
    is_first = not about(reading.column("quantity"), "open balance stock available physical")
    if is_first and about(column, "sold demand usage loss waste") and is_count(column, reading):
        return f"may have left {reading.header('quantity')!r} since", "held"
    return None


def _day_of_a_count(column: Column, reading: Reading) -> Question:
    is_other = about(column, _OF_THE_PAST) and not about(column, "counted")
    may_say_so = (about(column, "stock counted") or says(column).unknown) and not is_other
    if "on_hand" not in reading or "counted_on" in reading or not may_say_so or not has_dates(column):
        return None
    is_one = len(column.days.values) == 1 < len(reading) and not about(column, "last")
    if (is_one or about(column, "counted")) and is_recent(
        column, reading, DAYS_IN["quarter" if is_one else "month"]
    ):
        return (
            None
            if is_recent(column, reading, 2)
            else ("may be the day on which the stock was counted", "counted_on")
        )
    return None


def _difference_of_offers(column: Column, reading: Reading) -> Question:
    if "supplier" not in reading or not reading.varies(column, "stock_location", "lot"):
        return None
    evidence, amounts = "differs between an item's offers", pd.Series(numbers_in(reading, column))
    if has_dates(column) and "valid_from" not in reading and reading.varies(column, *_TELLING.split()):
        return "is all that tells a supplier's prices apart", "valid_from"
    if not reading.varies(reading.column("supplier")):
        return None
    if about(column, "surcharge") and "cost" in reading and amounts.any():
        return f"{evidence}, and may add to {reading.header('cost')!r}", "cost"
    if about(column, "quota stock available") and holds(column, number) and (amounts == 0).any():
        return f"{evidence}, and is zero for some", "active", "maximum_order"
    if not _is_open_to_doubt(column) and says(column).concepts != {"order"}:
        return None
    if _is_yes_or_no(column):
        return evidence, "active", "discontinued", "preferred"
    if has_dates(column) and "valid_to" not in reading and not about(column, _OF_THE_PAST):
        return evidence, "valid_to", "valid_from"
    places = amounts.groupby(reading.groups())
    first = amounts.min()  # Ranks count up from 0 or 1, or in tens.
    counts_up = (
        (places.min() == first) & (places.max() == first + (places.nunique() - 1) * max(first, 1))
    ).all()
    is_rank = counts_up and first in (0, 1, 10) and holds(column, number) and "rank" not in reading
    return (evidence, "rank") if is_rank else None


def _flag_on_buying(column: Column, reading: Reading) -> Question:
    if (
        _is_yes_or_no(column)
        and about(column, "purchase reorder active discontinued kept held")
        and not about(column, "other")
    ):
        return "may say what can be bought", "active", "discontinued"
    return None


def _lower_price(column: Column, reading: Reading) -> Question:
    is_price = about(column, "price") and not about(column, "sales promotion measure last minimum tax")
    if is_price and reading.lacks("cost") and holds(column, number):
        is_lower = (numbers_in(reading, column) < reading["price"]).mean() >= 0.5 or "price_unit" in reading
        return ("is a second price, and the table has no cost", "cost") if is_lower else None
    return None


def _cost_for_many(column: Column, reading: Reading) -> Question:
    if "price_unit" not in reading and holds(column, re.compile("10*").fullmatch, 0.99):
        many = numbers_in(reading, column) > 1
        if many.any() and (reading["cost"] > reading["price"])[many].all():
            return "is above 1 just where the cost exceeds the price", "price_unit"
    return None


def _further_date_of_lines(column: Column, reading: Reading) -> Question:
    is_harmless = about(column, "created expiry requested late made valid original invoice other")
    is_harmless &= not about(column, "revised")
    if is_harmless or not has_dates(column) or (about(column, "updated last") and _is_past(column, reading)):
        return None
    dates, due = dates_in(reading, column), reading["date"]
    if dates.dtype.kind != due.dtype.kind or (dates == due).all():
        return None
    if about(column, "stage order") and not (dates > due).any():  # Such as the day on which a line is sent.
        return None
    # A past date that every line has, and that is never the later one, is when the order was placed.
    if (dates > due).any() or column.blank.any() or (reading.after_start(dates) > 0).any():
        return f"is a second date beside {reading.header('date')!r}", "revised", "received"
    return None


def _mark_on_lines(column: Column, reading: Reading) -> Question:
    if about(column, "received cancelled closed") and column.blank.any() and not about(column, "quantity"):
        return "is filled in on only some of the lines", "closed"
    if (
        _is_yes_or_no(column)
        and _is_open_to_doubt(column)
        and not about(column, "store bin warehouse stock open")
    ):
        return "is a yes or no that differs between the lines", "closed", "is_open"
    return None


def _further_date_of_receipts(column: Column, reading: Reading) -> Question:
    if about(column, "expiry late made updated invoice other") or not has_dates(column):
        return None
    dates, received = dates_in(reading, column), reading["received"]
    if dates.dtype.kind != received.dtype.kind:
        return None
    if reading.lacks("ordered") and (dates < received).any():
        return f"is an earlier date beside {reading.header('received')!r}", "ordered", "promised"
    if (dates > received).any() and not about(reading.column("received"), "received actual"):
        return f"is a later date beside {reading.header('received')!r}", "received"
    return None


def _version(column: Column, reading: Reading) -> Question:
    """Rows that repeat each other in several versions are not added up. One version is chosen by `only`."""
    apart = ["purchase_order"] * ("purchase_order" in reading)
    if about(column, "version") and (apart or "component" in reading) and reading.varies(column, *apart):
        only = reading.request.answer("only", [f"{column.name}={column.cell(len(reading) - 1)}"])
        every = reading.request.column(ignore=column.name)
        reading.doubts.append(
            f"{column.name!r} has several versions. Which count?\n  one: {only}\n  all: {every}"
        )
        reading.uses[column.name] = "in doubt"
    return None


_OF_STOCK = (_flag_on_stock, _only_difference, _further_date_of_lots)
_OF_OFFERS = (_difference_of_offers, _flag_on_buying, _lower_price, _cost_for_many)
_OF_LINES = (_further_date_of_lines, _mark_on_lines, _version)
_TESTS: dict[str, tuple[Callable[[Column, Reading], Question], ...]] = {
    "items": (*_OF_STOCK, _day_of_a_count, *_OF_OFFERS),
    "lots": (*_OF_STOCK, _part_of_a_lot),
    "open_orders": _OF_LINES,
    "booked": _OF_LINES,
    "receipts": (_further_date_of_receipts,),
    "recipes": (_version,),
}
