"""Find the column of quantities, and never take money, stock or the number of rows for it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import (
    boolean,
    has_currency,
    is_numeric,
    looks_like_money,
    number,
    read_numbers,
)
from dro_newsvendor.sales.layout.roles import NotSales, is_foreign, is_row_number, is_sales_log
from dro_newsvendor.sales.options import cure, listing
from dro_newsvendor.sales.table import Column, Table, group_codes
from dro_newsvendor.sales.vocabulary import fold, meaning, mentions

_LABELS = ("id", "number", "code", "order", "party", "other")
_TALLY = {"order", "visits", "number", "count", "total", "day"}
_MOST_MEASURES = 12
LARGE = 100  # under an unknown header, numbers above this may well be money or codes


def find_quantity(table: Table, taken: Sequence[Column | None]) -> Column | None:
    """Return the column whose header says that it holds the quantity sold."""
    fitting = [c for c in table.ranked("quantity") if c not in taken and not _is_money(c)]
    candidates = sorted(filter(is_numeric, fitting), key=_preference)
    if not candidates:
        # Such a column is refused by line and value, which says more than "there is no quantity".
        return next((c for c in fitting if c.meaning.concepts in ({"quantity"}, {"demand"})), None)
    best = candidates[0]
    for rival in candidates[1:]:
        if _preference(rival) == _preference(best) and rival.sample != best.sample:
            raise InputError(
                f"Both {best.name!r} and {rival.name!r} in {table.name} could be the quantity sold. "
                f"Choose one, as in {cure('demand_column', best.name)}."
            )
    return best


def _preference(column: Column) -> tuple[object, ...]:
    """What was shipped is less than what was asked for, and unknown words may change the meaning."""
    says = column.meaning
    return says.has("late"), says.unknown > 1, says.rank("quantity")


def _is_money(column: Column) -> bool:
    """Headers such as "Sales" and "Value" leave it to the cells."""
    if column.meaning.has("quantity", "count", "demand", "weight"):
        return has_currency(column)
    return looks_like_money(column)


def guess_quantity(table: Table, date: Column, keys: Sequence[Column], store: Column | None) -> Column | None:
    """With no header to go by: return the one numeric column, or None if each row is one unit sold."""
    numeric = [c for c in table.columns if c not in (date, *keys) and is_numeric(c) and not is_row_number(c)]
    series = [*keys, store] if store else keys
    cells = group_codes(date.days.codes, *(key.text.codes for key in series)).max() + 1
    # With one row for each day, "Orders" or "Transactions" is a count of them, and not the number of one.
    tallies = [
        c
        for c in numeric
        if c.meaning.has("order") and c.meaning.concepts <= _TALLY and not c.meaning.unknown
    ]
    if cells == len(table) and len(tallies) == 1 and fold(tallies[0].name).endswith(("s", "en", "count")):
        return tallies[0]
    unnamed = [c for c in numeric if not c.meaning.is_plain and c.meaning.concepts <= {"product"}]
    counts = [column for column in unnamed if not looks_like_money(column)]
    money = [c for c in numeric if c.meaning.fits("money") or (c in unnamed and c not in counts)]
    logged = is_sales_log(table, date)
    counts = [c for c in counts if not set(c.sample) <= {"0", "1"}] or counts
    sizes = {c.name: np.median(np.nan_to_num(read_numbers(table, c, None, guess=True))) for c in counts}
    doubtful = logged or (is_foreign(table, date) and max(sizes.values(), default=0) > LARGE)
    if len(counts) == 1 and not (doubtful and table.has_header):
        return counts[0]
    # Rows are counted only if they repeat, and if no other column might hold a quantity.
    unclear = [c for c in numeric if c not in money and c.meaning.unknown and not c.meaning.has(*_LABELS)]
    repeats = len(table) > cells * (1 if logged else 1.2)
    if repeats and not unclear and not any(c.meaning.has("quantity", "sold") for c in table.columns):
        singly = logged and keys and all(_is_unit_price(table, column, keys) for column in money)
        if singly or not money:
            return None
    held = f" {listing(column.name for column in money)} holds money, which is not demand." if money else ""
    least = min(
        (name for name in sizes if sizes[name] < LARGE or len(sizes) == 1),
        key=sizes.__getitem__,
        default="NAME",
    )
    wide = f" If each column is an item, not money, state {cure('layout', 'items-across')}." * (
        len(counts) > 1
    )
    raise NotSales(
        f"There is no quantity column in {table.name}, whose columns are {listing(table.headers)}.{held} "
        "Export the quantities sold, or name a column that holds units and not money, as in "
        f"{cure('demand_column', least)}.{wide} "
        f"If each row is one unit sold, state {cure('layout', 'one-per-sale')}."
    )


def _is_unit_price(table: Table, money: Column, keys: Sequence[Column]) -> bool:
    """Whether hardly a line is worth a multiple of its item's price, as a line of several units would be."""
    if money.meaning.has("aside", "tax"):
        return True
    amounts = np.abs(read_numbers(table, money, None, guess=True))
    items = group_codes(*(key.text.codes for key in keys))
    paid = amounts > 0
    least = np.full(items.max() + 1, np.inf)
    np.minimum.at(least, items[paid], amounts[paid])
    return bool(paid.any() and np.mean(amounts[paid] > 1.9 * least[items[paid]]) < 0.02)


def find_returns(table: Table, quantity: Column) -> Column | None:
    """Return a column of returned units, unless the quantity is already net of them."""
    if quantity.meaning.has("net", "demand"):
        return None
    for column in table.ranked("returns"):
        counts = is_numeric(column) and not looks_like_money(column) and not is_return_flag(table, column)
        # A bare "Returns" beside takings is money.
        if counts and not (column.meaning.concepts == {"returned"} and table.ranked("money")):
            return column
    return None


def is_return_flag(table: Table, column: Column) -> bool:
    """Whether a column about returns says yes or no. Among daily totals, 0 and 1 are units instead."""
    if column.meaning.concepts != {"returned"} or None in map(boolean, column.text.values):
        return False
    return not is_numeric(column) or bool(table.ranked("order"))


def find_ordered(table: Table, quantity: Column | None) -> Column | None:
    """Return the user's own past orders. "Qty ordered" is that only beside a column of what was sold."""
    sold = quantity is not None and quantity.meaning.has("demand", "sold", "sales")
    fitting = [c for c in table.ranked("ordered") if c is not quantity and is_numeric(c)]
    fitting += [
        c
        for c in table.columns
        if sold
        and meaning(c.name, True).concepts - {"quantity"} == {"received"}
        and is_numeric(c)
        and quantity
        and _emptied(table, quantity)
    ]
    return next((column for column in fitting if sold or fold(column.name) == "ordered"), None)


def find_stockout(table: Table, date: Column, quantity: Column | None) -> Column | None:
    """Return a column that flags or counts sell-outs, or else one of stock levels beside periodic totals."""
    for column in table.ranked("stockout"):
        if column.meaning.is_plain or column.mostly(lambda cell: boolean(cell) is not None, 0.99):
            return column
    if quantity and (emptied := _emptied(table, quantity)):
        return emptied
    levels = (c for c in table.ranked("stock") if c.meaning.is_plain and c is not quantity)
    usable = (c for c in levels if all(number(x) or boolean(x) is not None for x in c.text.values))
    return None if is_sales_log(table, date) else next(usable, None)


def _emptied(table: Table, sold: Column) -> Column | None:
    """In a record of what was delivered, sold and wasted, a day that left nothing over sold out."""
    numeric = [
        c for c in table.columns if c is not sold and not c.meaning.has("money", "price", "cost", "value")
    ]
    supplied = [
        c
        for c in numeric
        if c.meaning.has("late", "produced", "waste")
        and meaning(c.name, True).has("received", "produced", "arrival")
        and is_numeric(c)
    ]
    wasted = [c for c in numeric if c.meaning.has("waste") and c not in supplied and is_numeric(c)]
    if not supplied or not (wasted or sold.meaning.has("sold", "sales")) or table.ranked("order"):
        return None
    delivered, sales, *waste = (
        np.nan_to_num(read_numbers(table, c, None, guess=True)) for c in (supplied[0], sold, *wasted[:1])
    )
    left = delivered - sales
    if np.mean(np.isclose(left, waste[0]) if waste else left >= 0) < 0.9 or not (left > 0).any():
        return None  # Goods are kept from day to day, so the columns do not show what was on the shelf.
    is_out = (left <= 0) & (delivered > 0) & (waste[0] == 0 if waste else True)
    return Column(
        (wasted or supplied)[0].name, is_out.astype(np.int8), np.array(["0", "1"], object), "sold out"
    )


def other_measures(column: Column) -> list[str]:
    """If the column says what each row measures, return those of its values that are not the quantity."""
    if column.values.dtype != object or len(column.values) > _MOST_MEASURES:
        return []
    plain = {cell: meaning(cell) for cell in column.values if meaning(cell).is_plain}
    ranks = {cell: rank for cell, says in plain.items() if (rank := says.rank("quantity"))}
    best = min(ranks, key=ranks.__getitem__, default=None)
    if best is None or mentions(best, "sale"):
        return []
    others = {cell for cell, says in plain.items() if says.fits("money") or says.has("forecast", "stock")}
    return sorted(others - {best})
