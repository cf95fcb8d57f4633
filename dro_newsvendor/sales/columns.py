"""Decide which column is the date, the item and the quantity: by header first, checked against the cells."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.account import Log
from dro_newsvendor.sales.dates import CLOCK, is_date, is_period, spelling, without_clock
from dro_newsvendor.sales.numbers import (
    boolean,
    has_currency,
    is_numeric,
    looks_like_money,
    number,
    read_numbers,
)
from dro_newsvendor.sales.options import NONE, ReadOptions, cure, listing
from dro_newsvendor.sales.table import Column, Table, group_codes, joined
from dro_newsvendor.sales.vocabulary import meaning, mentions

_DATE_IN_NAME = re.compile(r"\d{4}[-_.]?\d\d[-_.]?\d\d|\d\d?[-_.]\d\d?[-_.]\d{2,4}")


class NotSales(InputError):
    """The table lacks a column that sales need, so in a workbook it may be just another sheet."""


def chosen(table: Table, name: str | None, guess: Column | None) -> Column | None:
    """Return the column that an option names, nothing for "none", and otherwise the guess."""
    return guess if name is None else None if name == NONE else table.named(name)


def date_column(table: Table, options: ReadOptions) -> Column | None:
    """Return the column of periods, joined with the year and month where those stand apart."""
    if options.date_column:
        return _with_year(table, table.named(options.date_column))
    fitting = [c for c in table.ranked("date") if not is_numeric(c) or _may_number_periods(c)]
    if not any(column.meaning.is_plain for column in fitting):
        fitting += [c for c in table.columns if not c.meaning.has("cancelled") and c.mostly(is_period)]
    candidates = [column for column in fitting if column.mostly(spelling, 0.3)]
    # A date of printing is the same on every line, and a date of payment or delivery comes after the demand.
    candidates.sort(
        key=lambda c: (len(set(c.sample)) == 1, c.meaning.has("late"), not c.mostly(is_date, 0.3))
    )
    if candidates:
        return _with_year(table, candidates[0])
    names = table.source.map(_date_in_name)
    return names if len(names.values) > 1 and all(map(spelling, names.values)) else None


def _may_number_periods(column: Column) -> bool:
    says = column.meaning
    counts = says.has("quantity", "count", "sales", "sold", "money", "lead", "cover") and not says.has("date")
    return not counts and (says.is_plain or says.has("date") or column.mostly(is_date))


def _date_in_name(name: str) -> str:
    found = _DATE_IN_NAME.findall(name)
    return (
        found[-1]
        if found
        else name.rpartition("[")[2].rstrip("]")
        if is_date(name.rpartition("[")[2])
        else ""
    )


def part_of_date(table: Table, concept: str) -> Column | None:
    """Return the column that holds nothing but the year, the month or the day."""
    return next((c for c in table.columns if c.meaning.concepts == {concept} and c.mostly(spelling)), None)


def _with_year(table: Table, column: Column) -> Column:
    def has_year(cell: str) -> bool:
        found = spelling(cell)
        return found is not None and bool(found.year or found.is_dated or found.parts[0] > 366)

    if column.mostly(has_year):
        return column
    year, month = part_of_date(table, "year"), part_of_date(table, "month")
    if column.meaning.has("day") and month and column.mostly(str.isdecimal):
        if year is None and not month.mostly(is_period):
            raise NotSales(f"{table.name} has days and months but no year. Add a column with the year.")
        column = dated_by(column, month, year)
    elif year and not column.meaning.has("day"):
        says = column.meaning
        prefix = "week " if says.has("week") else "quarter " if mentions(column.name, "quarter") else ""
        year = year.filled(year.blank)
        labels = column.map(lambda cell: prefix + cell if cell.isdecimal() else cell)
        column = joined(f"{year.name} + {column.name}", [year, labels], " ").patched(column.blank, column)
    return column


def dated_by(day: Column, month: Column, year: Column | None) -> Column:
    """Join the days of a month with their month and year."""
    year, month = year and year.filled(year.blank), month.filled(month.blank)
    if year and month.mostly(str.isdecimal):
        parts = [year, month, day]
    else:
        in_figures = month.map(
            lambda cell: f"{s.year} {s.parts[0]}" if (s := spelling(cell)) and s.year else cell
        )
        parts = [
            in_figures,
            day,
            *([year] if year and not in_figures.mostly(re.compile(r"\d{4}").search) else []),
        ]
    return joined(" + ".join(part.name for part in parts), parts, " ")


def item_columns(table: Table, taken: Sequence[Column | None] = ()) -> tuple[Column | None, Column | None]:
    """Return the columns of the item's code and of its name."""
    names = [c for c in table.ranked("name") if c not in taken and _may_be_label(c)]
    for code in table.ranked("code"):
        name = next((column for column in names if column is not code), None)
        if code not in taken and _may_be_label(code) and _is_code(code, name):
            return code, name
    # "Item" is often the code, with the name in "Description"; but it may also be the line's position.
    if len(names) > 1 and names[0].meaning.concepts == {"product"}:
        return (
            (names[0], names[1]) if _is_code(names[0], names[1]) else item_columns(table, [*taken, names[0]])
        )
    return None, names[0] if names else None


def _may_be_label(column: Column) -> bool:
    """A column of numbers headed "Product 7" or "Items" holds quantities, not labels."""
    plural = column.name.lower() in ("items", "articles", "products")
    return not ((plural or not column.meaning.is_plain) and is_numeric(column) and _has_small_numbers(column))


def _has_small_numbers(column: Column) -> bool:
    return column.mostly(
        lambda cell: (len(cell) < 4 and not re.match(r"0\d", cell)) or "." in cell or "," in cell
    )


def _is_code(code: Column, name: Column | None) -> bool:
    """Tell a code from the number of a line or an order, which goes with no name in particular."""
    says = code.meaning
    vague = not says.has("sku", "barcode", "product", "variant")
    if name is None:
        return not vague or says.has("code") or 2 * len(set(code.sample)) <= len(code.sample)
    if says.has("sku", "barcode") or not (both := ~code.blank & ~name.blank).any():
        return True
    codes, names = code.text.codes[both], name.text.codes[both]
    code_count, name_count = len(np.unique(codes)), len(np.unique(names))
    pairs = group_codes(codes, names).max() + 1
    crossed = pairs >= 1.5 * code_count and pairs >= 1.5 * name_count
    if vague:
        return pairs < 1.5 * code_count and code_count <= (3 if says.has("code") else 1.5) * name_count
    line_ids = code_count == len(codes) >= 3 * name_count > 0 and says.has("order")
    return not line_ids and not (
        crossed and code.mostly(lambda cell: cell.isdecimal() and len(cell.lstrip("0")) < 3)
    )


def quantity_column(table: Table, taken: Sequence[Column | None]) -> Column | None:
    """Return the column whose header says that it holds the quantity sold."""
    fitting = [c for c in table.ranked("quantity") if c not in taken and not _is_money(c)]
    candidates = [column for column in fitting if is_numeric(column)]
    if not candidates:
        # Such a column is refused by line and value, which says more than "there is no quantity".
        return next((c for c in fitting if c.meaning.concepts in ({"quantity"}, {"demand"})), None)
    candidates.sort(key=lambda column: (column.meaning.has("late"), column.meaning.unknown > 1))
    best = candidates[0]
    for rival in candidates[1:]:
        tied = rival.meaning.rank("quantity") == best.meaning.rank("quantity")
        if tied and rival.meaning.has("late") == best.meaning.has("late") and rival.sample != best.sample:
            raise InputError(
                f"Both {best.name!r} and {rival.name!r} in {table.name} could be the quantity sold. "
                f"Choose one, as in {cure('demand_column', best.name)}."
            )
    return best


def _is_money(column: Column) -> bool:
    """Headers such as "Sales" and "Value" leave it to the cells."""
    if column.meaning.has("quantity", "count", "demand", "weight"):
        return has_currency(column)
    return looks_like_money(column)


def is_sales_log(table: Table, date: Column) -> bool:
    """Whether the rows are single sales, each with its order number or its time of day."""
    times = [c for c in table.columns if c is date or c.meaning.has("time")]
    timed = any(len({m[0] for m in map(CLOCK.search, column.sample) if m}) > 2 for column in times)
    return timed or bool(table.ranked("order"))


def unnamed_columns(table: Table, taken: Sequence[Column | None]) -> list[Column]:
    """Return the columns that have cells and whose headers say nothing."""
    return [
        column
        for column in table.columns
        if column not in taken and not column.meaning.concepts and column.sample and not is_row_number(column)
    ]


def is_row_number(column: Column) -> bool:
    sample = column.sample
    if len(sample) < 3 or not all(cell.isdecimal() and len(cell) < 10 for cell in sample):
        return False
    unnamed = column.meaning.has("other") or re.fullmatch(r"column \d+|", column.name)
    counts_up = (np.diff(np.array(sample[:-1], dtype=int)) > 0).all() and int(sample[0]) <= 1
    return bool(unnamed and (counts_up or column.meaning.has("other")))


def guess_quantity(table: Table, date: Column, keys: Sequence[Column], log: Log) -> Column | None:
    """With no header to go by: return the one numeric column, or None if each row is one unit sold."""
    taken = [date, *keys]
    numeric = [column for column in unnamed_columns(table, taken) if is_numeric(column)]
    money = [c for c in table.ranked("money") if c not in taken and is_numeric(c)]
    money += [column for column in numeric if has_currency(column)]
    counts = [column for column in numeric if not looks_like_money(column)]
    cells = group_codes(date.map(without_clock).codes, *(key.text.codes for key in keys))
    countable = not any(column.meaning.has("quantity", "sold") for column in table.columns)
    logged = is_sales_log(table, date)
    if len(counts) == 1 and not (logged and table.has_header):
        log.warnings.append(
            f"{counts[0].name!r} was taken for the quantity; see {cure('demand_column', 'NAME')}"
        )
        return counts[0]
    repeats = len(table) >= 1.2 * (cells.max() + 1)
    if countable and not numeric and not money and (logged or repeats):
        return None
    if (
        not counts
        and logged
        and keys
        and all(_is_unit_price(table, column, keys) for column in money + numeric)
    ):
        return None
    held = f" {listing(column.name for column in money)} holds money, which is not demand." if money else ""
    raise NotSales(
        f"There is no quantity column in {table.name}, whose columns are {listing(table.headers)}.{held} Export the "
        f"quantities sold, or name their column with {cure('demand_column', 'NAME')}. If each row is one unit sold, "
        f"state {cure('layout', 'one-per-sale')}."
    )


def _is_unit_price(table: Table, money: Column, keys: Sequence[Column]) -> bool:
    """Whether no line is worth a multiple of its item's price, as a line of several units would be."""
    if money.meaning.has("aside", "tax"):
        return True
    amounts = np.abs(read_numbers(table, money, None))
    items = group_codes(*(key.text.codes for key in keys))
    paid = amounts > 0
    least = np.full(items.max() + 1, np.inf)
    np.minimum.at(least, items[paid], amounts[paid])
    return bool(paid.any()) and bool(np.mean(amounts[paid] / 1.9 > least[items[paid]]) < 0.02)


def guess_item(table: Table, date: Column, quantity: Column | None, log: Log) -> Column | None:
    """With no header to go by: return the column that tells the rows of one date apart, if one is needed."""
    days = date.map(without_clock).codes
    if len(np.unique(days)) == len(days) and table.has_header:
        return None
    candidates = [
        column
        for column in table.columns
        if column not in (date, quantity)
        and (
            not column.meaning.is_plain or column.meaning.concepts <= {"category", "name", "variant", "type"}
        )
        and not column.meaning.has("order", "party", "money", "price", "other", "time", "status", "quantity")
        and not column.mostly(lambda cell: is_date(cell) or CLOCK.fullmatch(cell))
        and (not is_numeric(column) or (not _has_small_numbers(column) and not looks_like_money(column)))
        and not is_row_number(column)
        and (len(set(column.sample)) < len(column.sample) or not is_numeric(column))
        and (not table.has_header or group_codes(days, column.text.codes).max() > group_codes(days).max())
    ]
    if not candidates:
        return None
    first = candidates[0].text.codes
    if group_codes(*(column.text.codes for column in candidates)).max() > group_codes(first).max():
        raise InputError(
            f"Any of {listing(column.name for column in candidates)} in {table.name} could name the item. Choose with "
            f"{cure('keys', candidates[0].name)}, or state {cure('keys', NONE)} for a single series."
        )
    log.warnings.append(f"{candidates[0].name!r} was taken for the item; see {cure('keys', 'NAME')}")
    return candidates[0]


def item_headings(table: Table, date: Column, keys: Sequence[Column]) -> Column | None:
    """Return the items of a report that puts each on a line of its own, above its sales.

    A column such as "Name" or "Reference" in such a report is the customer's, or the invoice's.
    """
    if any(
        key.meaning.has("product", "sku", "barcode", "description") or key.blank.mean() > 0.6 for key in keys
    ):
        return None
    dated = date.where(is_period)
    alone = sum(~column.blank for column in table.columns) <= 2
    for column in table.columns[:2]:
        headings = alone & ~dated & np.roll(dated, -1) & ~column.blank
        if headings.sum() >= 2 and not (dated & (np.cumsum(headings) == 0)).any():
            repeats_header = column.name in column.take(headings).text.values
            if (column is date or column.blank[dated].all()) and not repeats_header:
                return replace(column.filled(dated), name="headings")
    return None


def returns_column(table: Table, quantity: Column) -> Column | None:
    """Return a column of returned units, unless the quantity is already net of them."""
    if quantity.meaning.has("net", "demand"):
        return None
    for column in table.ranked("returns"):
        # A bare "Returns" beside takings is money.
        bare = column.meaning.concepts == {"returned"}
        counts = is_numeric(column) and not looks_like_money(column) and not is_return_flag(table, column)
        if counts and not (bare and table.ranked("money")):
            return column
    return None


def is_return_flag(table: Table, column: Column) -> bool:
    """Whether a column about returns says yes or no. Among daily totals, 0 and 1 are units instead."""
    yes_or_no = column.meaning.concepts == {"returned"} and all(
        boolean(c) is not None for c in column.text.values
    )
    return yes_or_no and (not is_numeric(column) or bool(table.ranked("order")))


def check_not_a_summary(table: Table, date: Column, item: Column) -> None:
    """Refuse one total per item, dated by its last sale or by the range of the report."""
    labels = item.text.codes[~date.blank]
    if not 1 < len(labels) <= len(item.text.values) or len(np.unique(labels)) < len(labels):
        return
    fixed = {column.sample[0] for column in table.columns if len(set(column.sample)) == 1}
    if len(set(filter(is_date, fixed))) > 1 or mentions(date.name, "latest"):
        raise NotSales(
            f"There is no date column in {table.name}: it has one total per item, and {date.name!r} does not say "
            f"when those were sold. Export the sales by day or by order, or state {cure('date_column', date.name)}."
        )


def measure_column(table: Table, keys: Sequence[Column]) -> tuple[Column, list[str]] | None:
    """Return a column that says what each row measures, and those of its values that are not the quantity."""
    for column in table.columns:
        labels = [cell for cell in column.values[:13] if cell] if column.values.dtype == object else []
        if column in keys or not 2 <= len(labels) < 12 or any(map(number, labels)):
            continue
        ranks = {
            cell: rank
            for cell in labels
            if meaning(cell).is_plain and (rank := meaning(cell).rank("quantity"))
        }
        best = min(ranks, key=lambda cell: ranks[cell], default=None)
        others = [
            cell
            for cell in labels
            if cell != best and (meaning(cell).fits("money") or meaning(cell).has("forecast", "stock"))
        ]
        if best and others and not mentions(best, "sale"):
            return column, others
    return None
