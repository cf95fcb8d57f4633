"""Recognise the layout of a table, and bring it to one row per line with a role for each column."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import columns as find
from dro_newsvendor.sales.account import Adjustment, Log
from dro_newsvendor.sales.columns import NotSales
from dro_newsvendor.sales.dates import is_period, spelling, without_clock
from dro_newsvendor.sales.keys import already_joined, key_name, with_variant
from dro_newsvendor.sales.numbers import has_currency, is_numeric, looks_like_money
from dro_newsvendor.sales.options import NONE, ReadOptions, cure, listing
from dro_newsvendor.sales.table import Column, Table, group_codes, joined, narrow
from dro_newsvendor.sales.vocabulary import fold, meaning, mentions

_LETTERS = re.compile(r"[^\W\d_]+")
_SENTENCE = re.compile(r"[:*]|\b20\d\d\b|^\W+$|(\S+ ){5}")
_MEASURE = frozenset({"quantity", "count", "sold", "sales", "demand", "total", "net"})


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A table with one row per line, and the columns that play each role."""

    kind: str
    table: Table
    date: Column
    quantity: Column | None  # None where each row is one unit
    keys: list[Column]  # those that the user named, or the item alone
    name: Column | None = None  # stands in for a blank code
    store: Column | None = None  # a further key, if an item turns out to be sold in several
    returns: Column | None = None
    stockout: Column | None = None
    ordered: Column | None = None


def recognise(table: Table, options: ReadOptions, log: Log) -> Layout:
    """Return the layout of a table, or raise NotSales."""
    wanted = options.layout
    date = None if wanted == "samples" else find.date_column(table, options)
    named = options.demand_column and wanted is None
    if wanted in (None, "dates-across") and not named and (labels := _period_headers(table, date)):
        return _dates_across(table, labels, options, log)
    if wanted == "dates-across":
        raise NotSales(f"The headers of {table.name} are not dates or periods: {listing(table.headers)}.")
    if date is None:
        table, date = _numbered(table, options)
    if (
        wanted in (None, "items-across", "samples")
        and not named
        and (items := _item_headers(table, date, options))
    ):
        return _items_across(table, date, items, options)
    return _long(table, date, options, log)


def _long(table: Table, date: Column, options: ReadOptions, log: Log) -> Layout:
    quantity = table.named(options.demand_column) if options.demand_column else None
    layout = _keyed(Layout(kind="long", table=table, date=date, quantity=quantity, keys=[]), options)
    counted = options.layout == "one-per-sale"
    if quantity is None and not counted:
        stated = [table.find(name) for name in (options.ordered_column, options.returns_column) if name]
        quantity = find.quantity_column(table, [date, *layout.keys, *stated])
    keys = layout.keys
    if options.keys is None and (headings := find.item_headings(table, date, keys)):
        log.warnings.append(
            f"items were read from the headings above their lines; see {cure('keys', 'NAME')}"
        )
        layout, keys = replace(layout, name=None), [headings]
    if not keys and options.keys is None and (item := find.guess_item(table, date, quantity, log)):
        keys = [item]
    if len(keys) == 1 and not options.date_column:
        find.check_not_a_summary(table, date, keys[0])
    if quantity is None and not counted:
        quantity = find.guess_quantity(table, date, keys, log)
    # Beside "Sold", "Ordered" is what the user ordered; beside "Quantity", it may be what a customer did.
    sold = quantity is not None and quantity.meaning.has("demand", "sold", "sales")
    ordered = [
        c for c in table.ranked("ordered") if c is not quantity and (sold or fold(c.name) == "ordered")
    ]
    return replace(
        layout,
        kind="long" if quantity else "one-per-sale",
        quantity=quantity,
        keys=keys,
        returns=find.chosen(table, options.returns_column, quantity and find.returns_column(table, quantity)),
        stockout=find.chosen(table, options.stockout_column, next(iter(table.ranked("stockout")), None)),
        ordered=find.chosen(table, options.ordered_column, next(filter(is_numeric, ordered), None)),
    )


def _keyed(layout: Layout, options: ReadOptions) -> Layout:
    table, taken = layout.table, [layout.date, layout.quantity]
    written = already_joined(table)
    if options.keys == (NONE,):
        return layout
    if options.keys is not None:
        names = [key_name(name) if written and len(options.keys) > 1 else name for name in options.keys]
        return replace(layout, keys=[table.named(name) for name in names])
    if written:
        return replace(layout, keys=written)
    code, name = find.item_columns(table, taken)
    name = name and with_variant(name, table)
    item = code or name
    store = next((column for column in table.ranked("store") if column not in taken), None)
    return replace(layout, keys=[item] if item else [], name=name if code else None, store=store)


def _period_label(header: str) -> str | None:
    """The period in a header such as "2026-03-02" or "Qty Mar 2026"."""
    if spelling(header):
        return header
    rest = _LETTERS.sub(lambda word: "" if _is_measure(word[0]) else word[0], header).strip(" _-:()")
    counts = meaning(header).has("quantity", "count", "sold", "sales", "demand")
    return rest if counts and is_period(rest) and not mentions(header, "total") else None


def _is_measure(word: str) -> bool:
    return meaning(word).is_plain and meaning(word).concepts <= _MEASURE


def _period_headers(table: Table, date: Column | None) -> dict[int, str]:
    """The position and period of each column, if the table has its periods across."""
    found = {i: label for i, c in enumerate(table.columns) if (label := _period_label(c.name))}
    if any(meaning(table.headers[i]).has("quantity", "count") for i in found):
        found = {i: label for i, label in found.items() if not meaning(table.headers[i]).fits("money")}
    kinds = {i: s.unit for i, label in found.items() if (s := spelling(label))}
    if len(kinds) < (1 if date is None else 2):
        return {}
    kind = Counter(kinds.values()).most_common(1)[0][0]
    labels = {i: found[i] for i in kinds if kinds[i] == kind}
    by_month = (
        date is not None
        and date.meaning.concepts - {"year"} == {"month"}
        and list(labels.values())[:2] == ["1", "2"]
    )
    if kind in ("bare", "period") and date is not None and not (by_month and len(labels) >= 28):
        if date.meaning.concepts != {"year"}:
            return {}
    others = [column for i, column in enumerate(table.columns) if i not in labels]
    has_items = any(column.meaning.fits("code", "name") or not is_numeric(column) for column in others)
    if kind in ("bare", "period") and date is None and not has_items and len(table) > 1:
        return {}
    if date is not None and kind != "day" and date.mostly(is_period) and not has_items_beside(others, date):
        return labels if by_month else {}
    return labels if len(labels) > 1 or kind == "day" else {}


def has_items_beside(columns: list[Column], date: Column) -> bool:
    return any(column is not date and column.meaning.fits("code", "name") for column in columns)


def _dates_across(table: Table, labels: dict[int, str], options: ReadOptions, log: Log) -> Layout:
    for label, count in Counter(labels.values()).items():
        if count > 1:
            raise InputError(
                f"{table.name} has {count} columns for {label!r}. Keep one, or add the year to each."
            )
    for position in range(min(labels), max(labels)):
        column = table.columns[position]
        unclear = (
            not column.meaning.concepts and not spelling(column.name) and not mentions(column.name, "total")
        )
        if position not in labels and unclear and is_numeric(column):
            raise InputError(
                f"The header {column.name!r} in {table.name} is not a period like its neighbours. Correct it."
            )
    table = _without_text_rows(table, list(labels), log)
    rest = [column for position, column in enumerate(table.columns) if position not in labels]
    keyed = _keyed_rows(replace(table, columns=rest), options)
    keys = [*keyed.keys, keyed.name, keyed.store]
    long, repeat = _melted(table, list(labels), list(labels.values()), "date", options)
    date = long.columns[-2]
    year, month = find.part_of_date(long, "year"), find.part_of_date(long, "month")
    if month and date.mostly(str.isdecimal):
        # Every month has a column for the 31st.
        date = find.dated_by(date, month, year)
    elif year:
        unit = "month " if len(labels) <= 12 else "week "
        date = joined("date", [year, date.map(lambda cell: unit + cell if cell.isdecimal() else cell)], " ")
    *named, name, store = (column and column.take(repeat) for column in keys)
    return Layout(
        kind="dates-across",
        table=long,
        date=date,
        quantity=long.columns[-1],
        keys=[key for key in named if key],
        name=name,
        store=store,
    )


def _without_text_rows(table: Table, periods: list[int], log: Log) -> Table:
    """Drop headings and footers. A row without figures is an item that never sold only if it looks like one."""
    empty = np.logical_and.reduce([table.columns[position].blank for position in periods])
    if not empty.any() or empty.all():
        return table
    filled = sum(~column.blank for column in table.columns)
    labels = [c for i, c in enumerate(table.columns) if i < min(periods) and c.sample]
    wordy = np.logical_or.reduce([column.where(_SENTENCE.search) for column in labels])
    apart = np.diff(table.lines, prepend=table.lines[0] - 1) > 1
    apart |= np.cumsum(apart & empty) * (np.cumsum(~empty[::-1])[::-1] == 0) > 0
    zeros = any("0" in table.columns[position].sample for position in periods[:50])
    text = empty & (filled == 1) & (wordy | apart | zeros | (len(labels) > 1))
    if text.any():
        log.adjustments.append(
            Adjustment(
                "lines of text dropped", int(text.sum()), 0.0, tuple(table.lines[text][:5].tolist()), True
            )
        )
    return table.take(~text)


def _keyed_rows(table: Table, options: ReadOptions) -> Layout:
    """The keys of a table with a row per item, whose first column needs no header."""
    layout = _keyed(Layout(kind="", table=table, date=table.source, quantity=None, keys=[]), options)
    if layout.keys or options.keys is not None:
        return layout
    unclaimed = [
        column
        for column in table.columns
        if column is not layout.store and column.sample and not column.meaning.has("year", "month", "total")
    ]
    labels = [column for column in unclaimed if not is_numeric(column) or column is table.columns[0]]
    labels = [column for column in labels if not find.is_row_number(column)] or labels
    return replace(layout, keys=[max(labels, key=lambda column: len(column.text.values))] if labels else [])


def _melted(
    table: Table, positions: list[int], labels: list[str], role: str, options: ReadOptions
) -> tuple[Table, np.ndarray]:
    """Stack the columns at `positions`. Also returns the row of the wide table that each line is from."""
    wide = [table.columns[position] for position in positions]
    quantity = Column.stack("quantity", wide)
    says = meaning(" ".join([table.title, table.headers[0]])[:100])
    titled_money = says.has("money") and not says.has("quantity", "count", "sold")
    if options.layout is None and (has_currency(quantity) or (titled_money and looks_like_money(quantity))):
        kind = "dates-across" if role == "date" else "items-across"
        raise NotSales(
            f"There is no quantity in {table.name}: its cells hold money, which is not demand. "
            f"Export the quantities sold, or state {cure('layout', kind)} if that is what they are."
        )
    repeat = np.tile(narrow(np.arange(len(table)), len(table)), len(wide))
    which = np.repeat(narrow(np.arange(len(wide)), len(wide)), len(table))
    stacked = set(positions)
    rest = [column for position, column in enumerate(table.columns) if position not in stacked]
    long = replace(table, columns=rest).take(repeat)
    columns = [*long.columns, Column.of_texts(role, which, labels), quantity]
    return replace(long, columns=columns, across=Column.of_texts("", which, [c.name for c in wide])), repeat


def _item_headers(table: Table, date: Column, options: ReadOptions) -> list[int]:
    """The positions of the columns, if the table has its items across."""
    numeric = {
        position: column
        for position, column in enumerate(table.columns)
        if column is not date and (is_numeric(column) or not column.sample) and not find.is_row_number(column)
    }
    stated = options.layout == "items-across"
    items = [position for position, column in numeric.items() if _may_be_item(column, stated)]
    if stated:
        if not items:
            raise NotSales(f"{table.name} has no columns of numbers beside {date.name!r}.")
        return items
    plain = [column for column in table.columns if column.meaning.is_plain and column is not date]
    if len(items) < 2 or not table.has_header or any(c.meaning.fits("code", "name", "order") for c in plain):
        return []
    if any(column.meaning.fits("quantity") and not column.meaning.has("total") for column in plain):
        return []
    others = [c for position, c in enumerate(table.columns) if position not in numeric and c is not date]
    stores = [column.text.codes for column in [*table.ranked("store"), table.source]]
    if any(column.meaning.fits("code", "name") for column in others):
        return []
    # Numeric item codes under an unknown header look like quantities, but their dates repeat.
    days = group_codes(date.map(without_clock).codes, *stores).max() + 1
    return items if days >= 0.7 * len(table) else []


def _may_be_item(column: Column, stated: bool) -> bool:
    says = column.meaning
    if says.is_plain:
        calendar = says.has(
            "date", "time", "day", "week", "month", "year", "period", "other", "store", "stockout"
        )
        return not (calendar or says.fits("money") or says.has("total", "party", "forecast")) or (
            stated and says.concepts == {"price"}
        )
    return not (says.has("money", "price", "cost", "tax") and (looks_like_money(column) or says.has("money")))


def _items_across(table: Table, date: Column, positions: list[int], options: ReadOptions) -> Layout:
    headers = [table.headers[position] for position in positions]
    if sum(meaning(header).has("quantity", "count") for header in headers) > 1:
        positions = [p for p in positions if not meaning(table.headers[p]).fits("money")]
        headers = [table.headers[position] for position in positions]
    labels = [
        _LETTERS.sub(lambda word: "" if _is_measure(word[0]) else word[0], h).strip(" _-:()") for h in headers
    ]
    measured = all(label and label != header for label, header in zip(labels, headers, strict=True))
    long, repeat = _melted(table, positions, labels if measured else headers, "item", options)
    stores = [table.named(name) for name in options.keys or () if name not in (NONE, "item")]
    guessed = next(iter(long.ranked("store")), None) if options.keys is None else None
    return Layout(
        kind="items-across",
        table=long,
        date=date.take(repeat),
        quantity=long.columns[-1],
        keys=[*(store.take(repeat) for store in stores), long.columns[-2]] if options.keys != (NONE,) else [],
        store=guessed,
    )


def _numbered(table: Table, options: ReadOptions) -> tuple[Table, Column]:
    """Number the rows of a table that holds nothing but samples of demand."""
    keys = _keyed(Layout(kind="", table=table, date=table.source, quantity=None, keys=[]), options).keys
    columns = [
        column for column in table.columns if not find.is_row_number(column) or len(table.columns) == 1
    ]
    lone_quantity = len(columns) == 1 and columns[0].meaning.fits("quantity")
    bare = all(map(is_numeric, columns)) and not keys and (table.has_header or len(columns) == 1)
    described = any(column.meaning.is_plain and column.meaning.fits("date", "order") for column in columns)
    if options.layout != "samples" and not lone_quantity and (not bare or described):
        raise _no_dates(table)
    groups = group_codes(np.zeros(len(table), dtype=np.int8), *(key.text.codes for key in keys))
    order = np.argsort(groups, kind="stable")
    counts = np.bincount(groups)
    # Series of different lengths end together, so that the shorter ones are new and not discontinued.
    numbers = np.empty(len(table), dtype=np.int64)
    numbers[order] = np.arange(len(table)) - np.repeat(np.cumsum(counts), counts) + counts.max()
    labels = np.array([f"period {n}" for n in range(1, counts.max() + 1)], dtype=object)
    date = Column("row number", numbers, labels)
    if len(columns) == 1 and not columns[0].meaning.concepts and options.demand_column is None:
        table = replace(table, columns=[replace(columns[0], name="demand")])
    return table, date


def _no_dates(table: Table) -> NotSales:
    for column in table.ranked("date"):
        if column.meaning.is_plain and column.meaning.has("date") and not column.mostly(spelling):
            error = table.bad_cell(
                column, ~column.blank & ~column.where(spelling), "is not a date", _WRITE_DATES
            )
            return NotSales(str(error))
    return NotSales(
        f"There is no date column in {table.name}, whose columns are {listing(table.headers)}. Export the sales by day "
        f"or by order, or name the column with {cure('date_column', 'NAME')}. If the rows are samples of demand, "
        f"one per period, state {cure('layout', 'samples')}."
    )


_WRITE_DATES = "Write dates as YYYY-MM-DD."
