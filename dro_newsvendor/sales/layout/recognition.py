"""Recognise the layout of a table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_newsvendor.sales.account import Log
from dro_newsvendor.sales.cells.numbers import is_numeric
from dro_newsvendor.sales.layout import unknown_headers as unknown
from dro_newsvendor.sales.layout import wide
from dro_newsvendor.sales.layout.date_column import check_not_a_summary, find_date, no_dates
from dro_newsvendor.sales.layout.item_column import find_labels, guess_item, item_headings
from dro_newsvendor.sales.layout.quantity_column import (
    find_ordered,
    find_quantity,
    find_returns,
    find_stockout,
    guess_quantity,
)
from dro_newsvendor.sales.layout.roles import Labels, Layout, NotSales, is_row_number
from dro_newsvendor.sales.options import NONE, ReadOptions, listing
from dro_newsvendor.sales.table import Column, Table, group_codes


def recognise(table: Table, options: ReadOptions, log: Log) -> Layout:
    """Return the layout of a table, or raise NotSales."""
    drivers = [table.named(name) for name in options.driver_columns or ()]
    table = replace(table, columns=[c for c in table.columns if c not in drivers], drivers=drivers)
    wanted = options.layout or ("long" if options.demand_column else None)
    table = unknown.with_implied(table, unknown.driver_headers(table, options))
    if "+" in (names := options.date_column or "") and not table.find(names):
        parts = [table.named(name.strip()) for name in names.split("+")]
        table = unknown.with_implied(table, dict(zip(parts, ("year", "month", "day"), strict=False)))
        options = replace(options, date_column=None)
    date = None if wanted == "samples" else find_date(table, options)
    if wanted in (None, "dates-across") and (periods := wide.period_headers(table, date)):
        return wide.dates_across(table, periods, options, log)
    if wanted == "dates-across":
        raise NotSales(f"The headers of {table.name} are not dates or periods: {listing(table.headers)}.")
    if date is None and wanted != "samples" and (implied := unknown.date_parts(table)):
        table = unknown.with_implied(table, implied)
        if date := find_date(table, options):
            log.guess(f"{date.name!r} was taken for the date", "date_column", "YEAR+MONTH")
    if date is None:
        table, date = _numbered(table, options)
    elif wanted != "items-across" and not table.ranked("quantity"):
        implied = unknown.priced_lines(table, options, log)
        implied = implied or ({} if options.demand_column else unknown.customer_numbers(table, date, log))
        table = unknown.with_implied(table, {c: header for c, header in implied.items() if c is not date})
    may_be_wide = wanted == "items-across" or (wanted in (None, "samples") and not options.demand_column)
    if may_be_wide and (
        items := wide.item_headers(table, date, options.keep or (), stated=wanted == "items-across")
    ):
        return wide.items_across(table, date, items, options, log)
    return _long(table, date, options, log)


def _long(table: Table, date: Column, options: ReadOptions, log: Log) -> Layout:
    counted = options.layout == "one-per-sale"
    quantity = table.named(options.demand_column) if options.demand_column else None
    stated = [table.find(name) for name in (options.ordered_column, options.returns_column) if name]
    labels = find_labels(table, options.keys, [date, quantity])
    if quantity is None and not counted:
        quantity = find_quantity(table, [date, *labels.keys, *stated])
        if quantity and quantity.meaning.fits("money"):
            log.guess(f"{quantity.name!r} was read as units, not money", "demand_column", "NAME")
    if options.keys is None:
        labels = _with_guessed_item(labels, table, date, quantity, log)
    if len(labels.keys) == 1 and not options.date_column:
        check_not_a_summary(table, date, labels.keys[0])
    if (
        quantity is None
        and not counted
        and (quantity := guess_quantity(table, date, labels.keys, labels.store))
    ):
        log.guess(f"{quantity.name!r} was taken for the quantity", "demand_column", "NAME")
    return Layout(
        kind="long" if quantity else "one-per-sale",
        table=table,
        labels=labels,
        date=date,
        quantity=quantity,
        returns=_chosen(table, options.returns_column, quantity and find_returns(table, quantity)),
        stockout=_chosen(table, options.stockout_column, find_stockout(table, date, quantity)),
        ordered=_chosen(table, options.ordered_column, find_ordered(table, quantity)),
    )


def _with_guessed_item(
    labels: Labels, table: Table, date: Column, quantity: Column | None, log: Log
) -> Labels:
    if len(labels.keys) < 2 and (headings := item_headings(table, date, labels.keys)):
        log.guess("items were read from the headings above their lines", "keys", "NAME")
        return replace(labels, keys=[headings], name=None)
    if not labels.keys and (item := guess_item(table, date, quantity)):
        log.guess(f"{item.name!r} was taken for the item", "keys", "NAME")
        return replace(labels, keys=[item])
    return labels


def _chosen(table: Table, name: str | None, guess: Column | None) -> Column | None:
    return guess if name is None else None if name == NONE else table.named(name)


def _numbered(table: Table, options: ReadOptions) -> tuple[Table, Column]:
    """Number the rows of a table that holds nothing but samples of demand."""
    keys = find_labels(table, options.keys).keys
    columns = [column for column in table.columns if not _is_aside(column)] or table.columns
    if options.layout != "samples" and (keys or not _are_samples(columns, table.has_header)):
        raise no_dates(table)
    if len(columns) == 1 and not columns[0].meaning.is_plain and options.demand_column is None:
        table = replace(table, columns=[replace(columns[0], name="demand")])
    groups = group_codes(np.zeros(len(table), dtype=np.int8), *(key.text.codes for key in keys))
    order, counts = np.argsort(groups, kind="stable"), np.bincount(groups)
    # Series of different lengths end together, so that the shorter ones are new and not discontinued.
    numbers = np.empty(len(table), dtype=np.int64)
    numbers[order] = np.arange(len(table)) - np.repeat(np.cumsum(counts), counts) + counts.max()
    periods = np.array([f"period {n}" for n in range(1, counts.max() + 1)], dtype=object)
    return table, Column("row number", numbers, periods)


def _is_aside(column: Column) -> bool:
    return is_row_number(column) or (column.meaning.is_plain and column.meaning.concepts == {"other"})


def _are_samples(columns: list[Column], has_header: bool) -> bool:
    if len(columns) == 1:
        return columns[0].meaning.fits("quantity") or is_numeric(columns[0])
    described = any(c.meaning.is_plain and c.meaning.fits("date", "order", "money") for c in columns)
    return has_header and all(map(is_numeric, columns)) and not described
