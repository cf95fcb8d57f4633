"""Tables with a column per period or a column per item, brought to one row per cell."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.account import TEXT_DROPPED, Log
from dro_newsvendor.sales.cells.numbers import has_currency, is_numeric, looks_like_money, read_numbers
from dro_newsvendor.sales.cells.spellings import is_period, spelling
from dro_newsvendor.sales.layout.date_column import in_month, in_year, part_of_date
from dro_newsvendor.sales.layout.item_column import find_labels
from dro_newsvendor.sales.layout.quantity_column import LARGE
from dro_newsvendor.sales.layout.roles import (
    PERIOD_OR_CODE,
    Labels,
    Layout,
    NotSales,
    is_foreign,
    is_row_number,
)
from dro_newsvendor.sales.layout.unknown_headers import DRIVER
from dro_newsvendor.sales.options import NONE, ReadOptions, cure, listing
from dro_newsvendor.sales.table import Column, Table, group_codes, narrow
from dro_newsvendor.sales.vocabulary import fold, known, meaning, mentions

_LETTERS = re.compile(r"[^\W\d_]{2,}")
_PADDED = re.compile(r"0\d{3,}")
_SENTENCE = re.compile(r"[:*]|\b20\d\d\b|^\W+$|(\S+ ){5}")
_COMPARED = 8  # the columns compared for a fixed ratio, and the fewest rows that show one
_MEASURES = ("quantity", "count", "sold", "sales", "demand")
_NO_ITEMS = ("date", "time", "day", "week", "month", "year", "period", "store", "stockout", "total", "other")


def _without_measure(header: str) -> str:
    """Return "Mar 2026" for "Qty Mar 2026", and "Rye" for "Rye sold"."""

    def unless_measure(word: re.Match[str]) -> str:
        says = meaning(word[0])
        return "" if says.is_plain and says.concepts <= {*_MEASURES, "net"} else word[0]

    return _LETTERS.sub(unless_measure, header).strip(" _-:()")


def _without_money(headers: dict[int, str]) -> dict[int, str]:
    """Where some columns say that they count units, those that say "Sales" are money."""
    if sum(meaning(header).has("quantity", "count") for header in headers.values()) < 2:
        return headers
    return {position: header for position, header in headers.items() if not meaning(header).fits("money")}


def period_headers(table: Table, date: Column | None) -> dict[int, str]:
    """Return the period of each column by its position, if the table has its periods across."""
    found = {}
    for position, header in _without_money(dict(enumerate(table.headers))).items():
        if spelling(header) or is_period(header := _without_measure(header)):
            found[position] = header
    units = {position: spelled.unit for position, label in found.items() if (spelled := spelling(label))}
    if not units:
        return {}
    # Columns for quarters or years among months are totals.
    unit = Counter(units.values()).most_common(1)[0][0]
    periods = {position: found[position] for position in units if units[position] == unit}
    others = [column for position, column in enumerate(table.columns) if position not in periods]
    return periods if _are_periods(list(periods.values()), unit, others, date) else {}


def _are_periods(labels: list[str], unit: str, others: list[Column], date: Column | None) -> bool:
    """Headers such as "10520", "P1" and "May" may be items too: it depends on what runs down the side."""
    named_items = any(column.meaning.fits("code", "name") for column in others if column is not date)
    if len(labels) == 1:
        return unit == "day" and date is None
    if date is None:
        has_side = named_items or not all(map(is_numeric, others)) or any(map(is_row_number, others))
        return has_side or unit not in ("bare", "period")
    if date.meaning.concepts - {"year"} == {"month"} and labels[:28] == list(map(str, range(1, 29))):
        return True
    if not date.meaning.fits("date") and unit != "bare" and date.mostly(PERIOD_OR_CODE.fullmatch):
        return True  # P1, P2 and P3 down the side of W1, W2 and W3 are products
    if unit in ("bare", "period"):
        return date.meaning.concepts == {"year"}
    return unit == "day" or named_items or date.meaning.concepts == {"year"}


def dates_across(table: Table, periods: dict[int, str], options: ReadOptions, log: Log) -> Layout:
    _check_period_headers(table, periods)
    table = _without_text_rows(table, list(periods), log)
    side = [column for position, column in enumerate(table.columns) if position not in periods]
    labels = _row_labels(replace(table, columns=side), options)
    long, origin = _melted(table, periods, "dates-across", options)
    date, quantity = long.columns[-2:]
    sides = replace(long, columns=long.columns[:-2])
    year, month = part_of_date(sides, "year"), part_of_date(sides, "month")
    if month and date.mostly(str.isdecimal):
        date = in_month(date, month, year)
    elif year and not any(re.search(r"\d{4}", label) for label in periods.values()):
        date = in_year(date, "month" if len(periods) <= 12 else "week", year)
    return Layout(kind="dates-across", table=long, labels=labels.take(origin), date=date, quantity=quantity)


def _check_period_headers(table: Table, periods: dict[int, str]) -> None:
    label, count = Counter(periods.values()).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{table.name} has {count} columns for {label!r}. Keep one, or add the year to each."
        )
    for position in set(range(min(periods), max(periods))) - periods.keys():
        column = table.columns[position]
        explained = column.meaning.concepts or spelling(column.name) or mentions(column.name, "total")
        if not explained and is_numeric(column):
            raise InputError(
                f"The header {column.name!r} in {table.name} is not a period like its neighbours. Correct it."
            )


def _without_text_rows(table: Table, periods: list[int], log: Log) -> Table:
    """Drop headings and footers. A row without figures is an item that never sold, if it looks like one."""
    empty = np.logical_and.reduce([table.columns[position].blank for position in periods])
    if not empty.any() or empty.all():
        return table
    side = [column for column in table.columns[: min(periods)] if column.sample]
    wordy = np.logical_or.reduce([column.where(_SENTENCE.search) for column in side])
    last = np.flatnonzero(~empty)[-1]
    set_apart = table.lines - table.lines[last] > np.maximum(np.arange(len(table)) - last, 0)
    writes_zeros = any("0" in table.columns[position].sample for position in periods[:50])
    alone = sum(~column.blank for column in table.columns) == 1
    text = empty & alone & (wordy | set_apart | writes_zeros | (len(side) > 1))
    log.adjust(TEXT_DROPPED, table.lines[text], 0.0, routine=True)
    return table.take(~text)


def _row_labels(side: Table, options: ReadOptions) -> Labels:
    """The labels of a table with a row per item, whose first column needs no header."""
    labels = find_labels(side, options.keys)
    if labels.keys or options.keys is not None:
        return labels
    candidates = [
        column
        for column in side.columns
        if (column is side.columns[0] or not is_numeric(column))
        and column is not labels.store
        and not column.meaning.has("year", "month", "total")
    ]
    candidates.sort(key=lambda column: (is_row_number(column), -len(column.text.values)))
    return replace(labels, keys=[column for column in candidates if column.sample][:1])


def _melted(
    table: Table, headers: dict[int, str], kind: str, options: ReadOptions
) -> tuple[Table, np.ndarray]:
    """Stack the columns, with their labels and cells as the last two. Also returns each cell's former row."""
    wide = [table.columns[position] for position in headers]
    quantity = Column.stack("quantity", wide)
    says = meaning(f"{table.title} {table.headers[0]}"[:100])
    titled_money = says.fits("money") and not says.has("sold")
    if options.layout is None and (has_currency(quantity) or (titled_money and looks_like_money(quantity))):
        raise NotSales(
            f"There is no quantity in {table.name}: its cells hold money, which is not demand. "
            f"Export the quantities sold, or state {cure('layout', kind)} if that is what they are."
        )
    origin = np.tile(narrow(np.arange(len(table)), len(table)), len(wide))
    which = np.repeat(narrow(np.arange(len(wide)), len(wide)), len(table))
    side = [column for position, column in enumerate(table.columns) if position not in headers]
    long = replace(table, columns=side).take(origin)
    label = Column.of_texts("date" if kind == "dates-across" else "item", which, list(headers.values()))
    across = Column.of_texts("", which, [column.name for column in wide])
    return replace(long, columns=[*long.columns, label, quantity], across=across), origin


def item_headers(table: Table, date: Column, kept: Sequence[str], *, stated: bool) -> dict[int, str]:
    """Return the item of each column by its position, if the table has its items across."""
    others = {position: column for position, column in enumerate(table.columns) if column is not date}
    lettered = sum(len(column.name) == 1 for column in others.values()) > 1  # "Y" beside "X" is no demand
    items = {
        position: column.name
        for position, column in others.items()
        if (is_numeric(column) or not column.sample)
        and not is_row_number(column)
        and (_may_be_item(column) or column.name in kept or (lettered and len(column.name) == 1))
    }
    if stated and not items:
        raise NotSales(f"{table.name} has no columns of numbers beside {date.name!r}.")
    if not stated:
        named = [(p in items, c.meaning) for p, c in others.items() if not (lettered and len(c.name) == 1)]
        columns = [table.columns[position] for position in items]
        # A code is on every line, but a receipt with a column per item leaves most of them blank or zero.
        sparse = sum(c.where(("", "0").__contains__).mean() > 0.2 for c in columns[:_COMPARED])
        receipts = sparse >= max(2, len(columns[:_COMPARED]) / 2) and not any(
            c.meaning.has(*_MEASURES) for c in columns
        )
        for numeric, says in named:
            counts = (
                says.is_plain and says.fits("quantity", *["order"] * (not receipts)) and not says.has("total")
            )
            if counts or (says.fits("code", "name") and (says.is_plain or not numeric)):
                return {}
        if len(items) < 2 or not table.has_header or (not receipts and _may_be_long(table, date, columns)):
            return {}
        if _may_be_money(table, date, columns):
            return {}
        if sum(fold(header) in known("weekdays") for header in items.values()) >= 5:
            raise NotSales(
                f"{table.name} has a column for each day of the week. Give each day a row or a column with "
                "its date."
            )
    items = _without_money(items)
    short = {position: _without_measure(header) for position, header in items.items()}
    return short if all(short[position] not in ("", items[position]) for position in items) else items


def _may_be_item(column: Column) -> bool:
    says = column.meaning
    if says.is_plain:
        return not (says.has(*_NO_ITEMS, "party", "forecast") or says.fits("money", "order"))
    return not (says.has("money") or (says.fits("money") and looks_like_money(column)))


def _may_be_long(table: Table, date: Column, numeric: list[Column]) -> bool:
    """Codes under an unknown header look like quantities, but their dates repeat or they start with 0."""
    stores = [column.text.codes for column in [*table.ranked("store"), table.source]]
    dates = group_codes(date.days.codes, *stores).max() + 1
    one_quantity = sum(column.meaning.has("quantity", "sold", "demand") for column in numeric) == 1
    coded = any(_PADDED.fullmatch(cell) for column in numeric for cell in column.sample)
    return bool(dates < len(table) * (1 if one_quantity else 0.7) or (coded and one_quantity))


def _may_be_money(table: Table, date: Column, numeric: list[Column]) -> bool:
    """Large numbers may be money if their language is unknown, or they have cents or a fixed ratio."""
    values = np.array([read_numbers(table, column, None, guess=True) for column in numeric[:_COMPARED]])
    large = (values > LARGE).mean(axis=1).max() > 0.5
    cents = any(map(looks_like_money, numeric))
    if is_foreign(table, date):
        named = any(c is not date and not c.meaning.concepts and not is_numeric(c) for c in table.columns)
        return bool(large or named or cents)
    if not large or table.kind == "frame":
        return False
    logs = np.log(values[:, (values > 0).all(axis=0)])
    pairs = combinations(logs, 2) if logs.shape[1] >= _COMPARED else ()
    return cents or any(np.std(a - b) < np.std(a) / 20 and (a != b).all() for a, b in pairs)


def items_across(table: Table, date: Column, items: dict[int, str], options: ReadOptions, log: Log) -> Layout:
    long, origin = _melted(table, items, "items-across", options)
    item, quantity = long.columns[-2:]
    doubtful = [
        column.name
        for column in long.columns[:-2]
        if column.name != date.name and not column.meaning.is_plain and not is_row_number(column)
        if column.mostly(str.isdecimal, 0)
    ]
    if doubtful:
        log.warnings.append(f"{listing(doubtful)} has numbers, but was not read as an item")
    if options.layout is None and table.kind != "frame":
        log.assume(f"the columns {listing(items.values(), 4)} were taken for items", "demand_column", "NAME")
    if drivers := [column.name for column in table.columns if column.implied == DRIVER]:
        log.guess(f"not read as items: {listing(drivers)}", "driver_columns", drivers)
    if options.keys is None:
        labels = Labels(keys=[item], store=next(iter(long.ranked("store")), None))
    else:
        stores = [long.named(name) for name in options.keys if name not in (NONE, "item")]
        labels = Labels(keys=[] if options.keys == (NONE,) else [*stores, item])
    return Layout(kind="items-across", table=long, labels=labels, date=date.take(origin), quantity=quantity)
