"""What the cells show about columns whose headers are missing, or in a language that is not known."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from dro_newsvendor.sales.account import Log
from dro_newsvendor.sales.cells.numbers import is_numeric, read_numbers
from dro_newsvendor.sales.keys import splits
from dro_newsvendor.sales.layout.quantity_column import LARGE
from dro_newsvendor.sales.layout.roles import is_row_number
from dro_newsvendor.sales.options import ReadOptions
from dro_newsvendor.sales.table import Column, Table, group_codes
from dro_newsvendor.sales.vocabulary import known, words

DRIVER = "weather"  # the implied header of a column of weather, promotions or holidays
_MOST_NUMERIC = 8  # with more unknown columns of numbers, a table has its items or periods across
_YEAR = re.compile(r"199\d|20\d\d")


def with_implied(table: Table, headers: dict[Column, str]) -> Table:
    return replace(
        table, columns=[replace(c, implied=headers[c]) if c in headers else c for c in table.columns]
    )


def driver_headers(table: Table, options: ReadOptions) -> dict[Column, str]:
    """Find headers such as "Max temp (C)" and "is_holiday", but not "Rain jacket"."""
    found = {c: set(words(re.sub("(?<=[a-z])(?=[A-Z])", " ", c.name))) for c in table.columns}
    return {
        column: DRIVER
        for column, said in found.items()
        if said & known("driver") and said <= known("driver") | known("driver_detail")
        if is_numeric(column) and column.name not in (options.keep or ())
    }


def _unknown_numbers(table: Table) -> dict[Column, np.ndarray]:
    columns = [c for c in table.columns if not c.meaning.concepts and c.sample and not is_row_number(c)]
    columns = list(filter(is_numeric, columns))
    return {c: read_numbers(table, c, None, guess=True) for c in columns if len(columns) <= _MOST_NUMERIC}


def date_parts(table: Table) -> dict[Column, str]:
    """Find a year with its week or month beside it, and then perhaps the day."""
    numbers = dict(list(_unknown_numbers(table).items())[:-1])  # the last column is the quantity
    at = {table.columns.index(column): column for column in numbers}
    top = {position: numbers[column].max() for position, column in at.items()}
    constant = {column: "index" for column in numbers if len(column.text.values) == 1}
    for year, step in product(at, (1, -1)):
        is_year = at[year].mostly(_YEAR.fullmatch, 0.99) and 2 * len(at[year].text.values) <= len(table)
        if is_year and (highest := top.get(year + step, np.inf)) <= 53:
            parts = {at[year]: "year", at[year + step]: "month" if highest <= 12 else "week"}
            if highest <= 12 < top.get(year + 2 * step, 0) <= 31:
                parts[at[year + 2 * step]] = "day"
            if parts.keys() - constant:
                return constant | parts
    return {}


def priced_lines(table: Table, options: ReadOptions, log: Log) -> dict[Column, str]:
    """Find a quantity and a price whose product is a third column, and the item that the price goes with."""
    numbers = _unknown_numbers(table)
    for quantity, price, amount in permutations(sorted(numbers, key=lambda c: np.nansum(numbers[c])), 3):
        a, b, c = numbers[quantity], numbers[price], numbers[amount]
        telling = (a > 0) & (b > 0) & (a != 1) & (b != 1)
        if telling.sum() < 3 or np.isclose(a * b, c, rtol=0.01)[(a > 0) & (b > 0)].mean() < 0.8:
            continue
        texts = [x for x in table.columns if not x.meaning.concepts and not is_numeric(x)]
        texts = [x for x in texts if 1 < len(x.text.values) < len(table) and not x.mostly(_YEAR.search)]
        # The quantity is the smaller of the two, unless it has cents or stays the same for each item.
        fixed = [any(not splits(column, text) for text in texts) for column in (quantity, price)]
        if fixed == [True, False] or (fixed[0] == fixed[1] and (a % 1 > 0).any() and not (b % 1 > 0).any()):
            quantity, price = price, quantity
        if not options.demand_column:
            proof = f"times {price.name!r} it is {amount.name!r}"
            log.guess(f"{quantity.name!r} was taken for the quantity, as {proof}", "demand_column", "NAME")
        items = [] if options.keys or table.ranked("code") else [x for x in texts if not splits(price, x)][:1]
        return {quantity: "quantity", price: "price", amount: "amount"} | dict.fromkeys(items, "item")
    return {}


def customer_numbers(table: Table, date: Column, log: Log) -> dict[Column, str]:
    """Large numbers that are not round, on lines that repeat an item on one day, are no quantities."""
    numbers, texts = (
        _unknown_numbers(table),
        [c for c in table.columns if c is not date and not is_numeric(c)],
    )
    if len(numbers) != 1 or not texts or table.ranked("quantity"):
        return {}
    ((column, values),) = numbers.items()
    repeats = len(table) > 1.05 * (group_codes(date.days.codes, *(c.text.codes for c in texts)).max() + 1)
    repeats |= not table.has_header and column is table.columns[0]  # a quantity follows its date and item
    varied = len(column.text.values) > min(len(c.text.values) for c in texts)
    if not (
        repeats
        and varied
        and np.median(values) >= LARGE
        and (values % 1 == 0).all()
        and (values % 5 > 0).mean() > 0.5
    ):
        return {}
    log.guess(
        f"{column.name!r} was taken for a customer's number, not a quantity", "demand_column", column.name
    )
    return {column: "customer number"}
