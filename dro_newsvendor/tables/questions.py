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
from dro_newsvendor.tables.fields import is_aside
from dro_newsvendor.tables.reading import Reading, about, says
from dro_newsvendor.tables.values import dates_in, numbers_in

Question = tuple[str, ...] | None
_TELLING = "stock_location lot expires counted_on supplier price_break minimum_order due_date component"
_OF_THE_PAST = "created updated last received made original invoice"


def ask_about_the_rest(reading: Reading) -> None:
    """Put each column that is left over to the tests for its kind of table."""
    for column in reading.free():
        tests = _TESTS.get(reading.request.kind, ()) if not column.blank.all() else ()
        if question := next(filter(None, (test(column, reading) for test in tests)), None):
            evidence, *names = question
            # These fields take further columns, and the others take this one in the place of their own.
            kept = {name: reading.header(name) for name in ("stock_location", "cost") if name in reading}
            headers = {name: "+".join(filter(None, (kept.get(name), column.name))) for name in names}
            reading.ask([column], evidence, **headers)


def _is_yes_or_no(column: Column) -> bool:
    return is_flag(column) and len(column.text.values) > 1


def _is_open_to_doubt(column: Column) -> bool:
    return not is_aside(says(column))


def _flag_on_stock(column: Column, reading: Reading) -> Question:
    differs = reading.has_parts and reading.varies(column, "supplier")
    if differs and _is_yes_or_no(column) and _is_open_to_doubt(column) and not about(column, "preferred"):
        return "is a yes or no that differs between the parts of an item's stock", "on_hold", "sellable"
    return None


def _only_difference(column: Column, reading: Reading) -> Question:
    has_stock = "on_hand" in reading or "quantity" in reading
    is_label = about(column, "id code number") or (_is_open_to_doubt(column) and not holds(column, number))
    if not (has_stock and is_label and not reading.doubts and "purchase_order" not in reading):
        return None
    if reading.varies(column, *_TELLING.split(), "status") and "lot" not in reading.values:
        meanings = ("counted_on", "expires", "lot") if has_dates(column) else ("stock_location",)
        return "is all that tells an item's rows apart", *meanings
    return None


def _further_date_of_lots(column: Column, reading: Reading) -> Question:
    if "lot" not in reading or not has_dates(column) or about(column, f"{_OF_THE_PAST} arrival from order"):
        return None
    dates, start = dates_in(reading, column), reading.request.start
    # Dates that all lie before the plan say when the lots were made or received.
    is_past = isinstance(start, pd.Timestamp) and dates.dtype.kind == "M" and not (dates > start).any()
    return None if is_past else ("is a further date of the lots", "removal")


def _day_of_a_count(column: Column, reading: Reading) -> Question:
    start, may_say_so = reading.request.start, about(column, "stock counted") or says(column).unknown
    if "on_hand" not in reading or "counted_on" in reading or not may_say_so or about(column, _OF_THE_PAST):
        return None
    if isinstance(start, pd.Timestamp) and has_dates(column) and len(column.days.values) == 1 < len(reading):
        dates = dates_in(reading, column)
        if dates.dtype.kind == "M" and 1 < (start - dates[0]).days < DAYS_IN["quarter"]:
            return "is the same recent day on every row", "counted_on"
    return None


def _difference_of_offers(column: Column, reading: Reading) -> Question:
    if not (reading.varies(reading.column("supplier")) and reading.varies(column, "stock_location", "lot")):
        return None
    evidence, amounts = "differs between an item's offers", pd.Series(numbers_in(reading, column))
    places = amounts.groupby(reading.groups())
    if about(column, "surcharge") and "cost" in reading and amounts.any():
        return f"{evidence}, and may add to {reading.header('cost')!r}", "cost"
    if not _is_open_to_doubt(column):
        return None
    if _is_yes_or_no(column):
        return evidence, "active", "discontinued", "preferred"
    if has_dates(column) and "valid_to" not in reading and not about(column, _OF_THE_PAST):
        return evidence, "valid_to", "valid_from"
    counts_up = ((places.min() == 1) & (places.max() == places.nunique())).all()
    return (evidence, "rank") if counts_up and "rank" not in reading else None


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
    is_harmless = about(column, "created updated last expiry requested stage late made valid order")
    if is_harmless or about(column, "original invoice") or not has_dates(column):
        return None
    dates, due = dates_in(reading, column), reading["date"]
    if dates.dtype.kind != due.dtype.kind:
        return None
    # A date that every line has, and that is never the later one, is when the order was placed.
    if (dates > due).any() or (column.blank.any() and (dates != due)[~column.blank].any()):
        return f"is a second date beside {reading.header('date')!r}", "revised", "received"
    return None


def _mark_on_lines(column: Column, reading: Reading) -> Question:
    if about(column, "received cancelled closed") and column.blank.any() and not about(column, "quantity"):
        return "is filled in on only some of the lines", "closed"
    if _is_yes_or_no(column) and _may_be_about_delivery(column):
        return "is a yes or no that differs between the lines", "closed", "is_open"
    return None


def _part_of_the_quantity(column: Column, reading: Reading) -> Question:
    is_settled = "outstanding" in reading or "received_quantity" in reading
    if is_settled or not _may_be_about_delivery(column) or not holds(column, number):
        return None
    amounts, ordered = numbers_in(reading, column), numbers_in(reading, reading.column("quantity"))
    is_part = (amounts <= ordered).all() and amounts.any() and (amounts != ordered).any()
    # Small numbers, such as those of lines and docks, are below any quantity.
    is_telling = (amounts == 0) | (amounts == ordered) | ((amounts % 1 == 0) & (amounts >= 10))
    if is_part and (about(column, "quantity") or is_telling.mean() >= 0.5):
        return f"is never above {reading.header('quantity')!r}", "received_quantity", "outstanding"
    return None


def _may_be_about_delivery(column: Column) -> bool:
    is_unclear = bool(says(column).unknown) or about(column, "quantity actual stage revised held")
    return is_unclear and _is_open_to_doubt(column) and not about(column, "store bin warehouse stock")


def _quantity_in_units(column: Column, reading: Reading) -> Question:
    is_larger = np.all(numbers_in(reading, column) >= reading["quantity"])
    if "purchase_unit" in reading.values and about(column, "quantity") and is_larger:
        return "may be the quantity in units of stock", "outstanding"
    return None


_OF_STOCK = (_flag_on_stock, _only_difference, _further_date_of_lots)
_OF_OFFERS = (_difference_of_offers, _flag_on_buying, _lower_price, _cost_for_many)
_OF_LINES = (_further_date_of_lines, _mark_on_lines, _part_of_the_quantity, _quantity_in_units)
_TESTS: dict[str, tuple[Callable[[Column, Reading], Question], ...]] = {
    "items": (*_OF_STOCK, _day_of_a_count, *_OF_OFFERS),
    "lots": _OF_STOCK,
    "open_orders": _OF_LINES,
    "booked": _OF_LINES,
}
