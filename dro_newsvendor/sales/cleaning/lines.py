"""The cleaning of a table, step by step: fill what is implied, drop what is no sale, refuse the rest."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.account import TEXT_DROPPED, Log
from dro_newsvendor.sales.calendar import to_periods
from dro_newsvendor.sales.cells.dates import read_periods
from dro_newsvendor.sales.cells.numbers import FIGURE, check_numbers, is_numeric, read_numbers
from dro_newsvendor.sales.cells.spellings import NO_PERIOD, spelling
from dro_newsvendor.sales.cleaning import fill_down, returns, statuses, totals
from dro_newsvendor.sales.cleaning.blanks import resolve_blanks
from dro_newsvendor.sales.cleaning.date_range import check_no_stray_period, drop_outside, to_business_days
from dro_newsvendor.sales.cleaning.duplicates import drop_duplicates
from dro_newsvendor.sales.cleaning.rows import Rows
from dro_newsvendor.sales.cleaning.series import resolve_keys
from dro_newsvendor.sales.cleaning.stockouts import sold_out
from dro_newsvendor.sales.keys import code_or_name, item_label, renamed
from dro_newsvendor.sales.layout.roles import Layout, time_column
from dro_newsvendor.sales.options import NONE, ReadOptions, cure, listing
from dro_newsvendor.sales.table import Column
from dro_newsvendor.sales.vocabulary import fold, known, meaning

WEEK_ENDING = re.compile(r"(?i)\b(w/e|w\.e\.|we(?=[ _]date)|(weeks?|wk)[ _]?end(ing|ed))")
_WEEK_STARTING = re.compile(r"(?i)\b(w/[cb]|week[ _](of|commencing|starting|beginning))\b|\d (-|to) \d")


@dataclass(frozen=True, kw_only=True)
class Lines:
    """Sales as parallel arrays, not yet added up."""

    keys: list[Column]
    item: Column
    periods: np.ndarray  # days since 1970, or period numbers
    dated: bool
    quantity: np.ndarray  # NaN where a cell only shows that the item exists
    unknown: np.ndarray  # where a NaN says instead that the demand is not known
    stockout: np.ndarray | None
    ordered: np.ndarray | None
    time: Column | None  # the cells that have the time of day
    stamped: bool  # whether those are the dates, on rows with no order number, as in hourly totals
    drivers: pd.DataFrame | None  # item, date and the drivers, for future lines too
    source: str


def extract(layout: Layout, options: ReadOptions, log: Log) -> Lines:
    """Return the lines of demand in a table, and log every row that is left out."""
    rows = _read(layout, options, log)
    fill_down.fill_labels(rows)
    totals.drop_totals(rows)
    fill_down.fill_dates(rows)
    _drop_text(rows)
    statuses.drop_unwanted(rows)
    _check_cells(rows)
    statuses.find_open_lines(rows)
    to_business_days(rows)
    for_all = rows.no_item & np.isnan(rows.quantity) & (rows.periods != NO_PERIOD)
    driven = (rows.active & ~rows.no_item) | for_all
    drop_outside(rows)
    returns.net_returns(rows)
    resolve_keys(rows)
    resolve_blanks(rows)
    if not (rows.active & ~np.isnan(rows.quantity)).any():
        reasons = (
            listing(dict.fromkeys(step.reason for step in log.adjustments)) or "no quantity is filled in"
        )
        raise InputError(
            f"No sales are left in {layout.table.name}: {reasons}. Check the export and the options."
        )
    check_no_stray_period(rows)
    drop_duplicates(rows)
    lines = _collect(rows, _drivers(rows, driven, for_all) if layout.table.drivers else None)
    _describe(rows)
    return lines


def _read(layout: Layout, options: ReadOptions, log: Log) -> Rows:
    table = layout.table
    periods = read_periods(table, layout.date, options)
    if periods.note:
        log.notes.append(periods.note)
    if periods.assumption:
        log.assume(periods.assumption)
    if year := periods.guessed_year:
        log.guess(f"the dates have no year, so {year} was taken from the title or the name", "year", year)
    quantity = (
        read_numbers(table, layout.quantity, options.decimal) if layout.quantity else np.ones(len(table))
    )
    log.lines_read += len(table)
    log.quantity_read += float(quantity.sum(where=~np.isnan(quantity)))
    keys = list(layout.labels.keys)
    if layout.labels.name:
        keys[-1] = code_or_name(keys[-1], layout.labels.name)
    return Rows(
        layout=layout,
        options=options,
        log=log,
        active=np.ones(len(table), dtype=bool),
        periods=periods.numbers,
        dated=periods.dated,
        quantity=quantity,
        keys=keys,
        store=layout.labels.store,
        unknown=np.zeros(len(table), dtype=bool),
    )


def _drop_text(rows: Rows) -> None:
    """Drop headings, footers, repeated headers and rules, and periods that are marked as closed."""
    quantity, no_number = rows.layout.quantity, np.isnan(rows.quantity)
    text = rows.no_item & no_number
    if (undated := rows.periods == NO_PERIOD).any():
        text |= undated & _sells_nothing(rows)
        _check_one_table(rows, text)
    if quantity and no_number.any():
        closed = quantity.where(lambda cell: fold(cell) in known("closed"))
        rows.drop(closed, "lines marked as closed", routine=True)
        if rows.table.across:
            text |= no_number & quantity.where(set(rows.table.across.values).__contains__)
    rows.drop(text, TEXT_DROPPED, routine=True)


def _sells_nothing(rows: Rows) -> np.ndarray:
    date, quantity = rows.layout.date, rows.layout.quantity
    if quantity is None:
        alone = sum(~column.blank for column in rows.table.columns) < 2
        return rows.no_item | alone | date.where(date.name.__eq__)
    # A row whose cells have slipped sideways has figures in both columns, though neither is valid.
    slipped = date.where(FIGURE.search) & quantity.where(FIGURE.search)
    return (rows.quantity == 0) | (np.isnan(rows.quantity) & ~slipped)


def _check_one_table(rows: Rows, text: np.ndarray) -> None:
    """Refuse a different header between dated lines: what follows it is another table, such as payments."""
    date, quantity = rows.layout.date, rows.layout.quantity
    dated = np.flatnonzero(rows.periods != NO_PERIOD)
    if quantity is None or rows.table.across or not len(dated):
        return
    headers = text & date.where(lambda cell: meaning(cell).is_plain and meaning(cell).fits("date"))
    headers &= ~quantity.where(lambda cell: fold(cell) == fold(quantity.name))
    if (between := np.flatnonzero(headers[dated[0] : dated[-1]])).size:
        raise InputError(
            f"Another table, with other columns, starts on {rows.table.place(dated[0] + between[0])}. "
            "Remove it, or put it in a file of its own."
        )


def _check_cells(rows: Rows) -> None:
    layout, table = rows.layout, rows.table
    if (undated := rows.active & (rows.periods == NO_PERIOD)).any():
        blank = layout.date.blank[undated].all()
        what = "date" if rows.dated or layout.date.meaning.has("date") else "period number"
        fault = "is blank" if blank else f"is not a {what}"
        order = f" (read as {rows.options.date_order})" if rows.options.date_order and not blank else ""
        undated &= blank | ~layout.date.blank
        raise table.bad_cell(layout.date, undated, fault + order, "Correct the cell, or remove the line.")
    if layout.quantity:
        check_numbers(table, layout.quantity, rows.quantity, rows.active)


def _describe(rows: Rows) -> None:
    layout, table = rows.layout, rows.table
    roles = {
        "item": " + ".join(repr(key.name) for key in rows.keys) or "none, so this is one series",
        "date": repr(layout.date.name),
        "demand": repr(layout.quantity.name) if layout.quantity else "the number of rows",
    }
    if table.across:
        headers = table.across.values
        roles["demand"] = f"the cells under {headers[0]!r} to {headers[-1]!r}"
        if layout.kind == "dates-across":
            roles["date"] = "the headers"
        else:
            roles["item"] = roles["item"].replace("'item'", "the headers")
    extras = {"returns": layout.returns, "ordered": layout.ordered}
    roles |= {role: repr(column.name) for role, column in extras.items() if column}
    roles |= {"drivers": listing(column.name for column in table.drivers)} if table.drivers else {}
    roles |= rows.log.columns
    used = " ".join(roles.values()).replace(" + ", "' '")
    names = table.headers[:-2] if table.across else table.headers
    if unused := [name for name in names if repr(name) not in used]:
        roles["not used"] = listing(unused, 40)
    rows.log.columns = {"layout": layout.kind, **roles}
    header = rows.keys[0].name if len(rows.keys) == 1 else ""
    rows.log.source |= {"item": header, "zone": layout.date.zone, "dated_by": _dated_by(rows)}


def _dated_by(rows: Rows) -> str:
    """Return whether the periods are dated by their "start" or their "end", if the table says so."""
    date, says = rows.layout.date, meaning(rows.layout.date.name, True)
    cell = "".join((rows.table.across or date).sample[:1])
    text = " ".join([date.name, cell, rows.table.title])
    if WEEK_ENDING.search(text) or (says.has("until") and not says.has("from")):
        return "end"
    is_named = (found := spelling(cell)) and found.kind == "week"
    return "start" if _WEEK_STARTING.search(text) or says.has("from") or is_named else ""


def _drivers(rows: Rows, marked: np.ndarray, for_all: np.ndarray) -> pd.DataFrame:
    """Return the drivers on the marked rows. The item is missing where a row is for all items."""
    table, item = rows.table, item_label(rows.keys, len(marked))
    dates = to_periods(rows.periods[marked], dated=rows.dated)
    if rows.dated:
        dates += pd.to_timedelta(rows.layout.date.take(marked).minutes, unit="min")
    columns = {"item": pd.Series(item.values[item.codes]).mask(for_all).array[marked], "date": dates}
    for column in table.drivers:
        if is_numeric(column):
            values = read_numbers(table, column, rows.options.decimal)
            check_numbers(table, column, values, marked)
        else:
            values = pd.Series(column.text.values[column.text.codes]).mask(column.blank).to_numpy()
        columns[column.name] = values[marked]
    return pd.DataFrame(columns)


def _collect(rows: Rows, drivers: pd.DataFrame | None) -> Lines:
    layout, table, active = rows.layout, rows.table, rows.active
    stockout, ordered, time = sold_out(rows), None, time_column(table, layout.date)
    if layout.ordered:
        ordered = read_numbers(table, layout.ordered, rows.options.decimal)
        check_numbers(table, layout.ordered, ordered, active)
        if (negative := active & (ordered < 0)).any():
            way = f"Correct it, or ignore the column with {cure('ordered_column', NONE)}."
            raise table.bad_cell(layout.ordered, negative, "is a negative order", way)
        ordered = ordered[active]
    kept = slice(None) if active.all() else active
    keys = [key.take(kept) for key in rows.keys]
    quantity = rows.quantity[kept]
    return Lines(
        keys=renamed(keys) if len(keys) > 1 else [],
        item=item_label(keys, len(quantity)),
        periods=rows.periods[kept],
        dated=rows.dated,
        quantity=quantity,
        unknown=rows.unknown[kept],
        stockout=stockout if stockout is None else stockout[kept],
        ordered=ordered,
        time=time.take(kept) if time and rows.dated else None,
        stamped=time is layout.date and layout.quantity is not None and not table.ranked("order"),
        drivers=drivers,
        source=table.name,
    )
