"""Sell-outs from a table of their own, which says whether each item was in stock in each period."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.tables import positions
from dro_newsvendor.sales.account import Log
from dro_newsvendor.sales.calendar import Calendar, to_periods
from dro_newsvendor.sales.cells.numbers import boolean, is_numeric
from dro_newsvendor.sales.cleaning.stockouts import says_sold_out
from dro_newsvendor.sales.files.sources import load
from dro_newsvendor.sales.options import ReadOptions, counted
from dro_newsvendor.sales.reading import read_lines
from dro_newsvendor.sales.table import Column, Table


def with_stockouts(chunk: Chunk, calendar: Calendar, options: ReadOptions, log: Log) -> Chunk:
    """Return the history, sold out wherever the table of the option `in_stock` says no or 0."""
    settings = ReadOptions(
        keys=options.keys, date_order=options.date_order, year=options.year, blanks="skip", duplicates="sum"
    )
    lines = read_lines([_as_quantities(table) for table in load(options.in_stock, settings)], settings, Log())
    rows = chunk.items.get_indexer(lines.item.values)[lines.item.codes]
    columns = positions(to_periods(lines.periods, dated=lines.dated), calendar, calendar.periods)
    if not (matched := (rows >= 0) & (columns >= 0)).any():
        raise InputError(
            f"{lines.source} has no item and period that the sales have: its items are named like "
            f"{lines.item.cell(0)!r}, and theirs like {chunk.items[0]!r}. Give both the same keys and dates."
        )
    stockout = np.zeros(chunk.demand.shape, bool) if chunk.stockout is None else chunk.stockout.copy()
    out = matched & (lines.quantity <= 0)
    stockout[rows[out], columns[out]] = True
    log.assume(f"{counted(int(out.sum()), 'value')} sold out, going by {lines.source}")
    if absent := len(chunk.items) - len(np.unique(rows[matched])):
        log.warnings.append(f"{lines.source} leaves out {counted(absent, 'item')}")
    return replace(chunk, stockout=stockout)


def _as_quantities(table: Table) -> Table:
    """Write yes as 1 and no as 0, so that the table reads like sales in any layout."""
    return replace(table, columns=[_as_quantity(column) for column in table.columns])


def _as_quantity(column: Column) -> Column:
    named = column.meaning.fits("stock", "stockout")
    if not named and (is_numeric(column) or not column.mostly(_is_answer, 0.99)):
        return column
    of_stock = not column.meaning.has("stockout")
    figures: dict[bool | None, str] = {True: "0", False: "1"}
    column = column.map(lambda cell: cell and figures.get(says_sold_out(cell, of_stock=of_stock), cell))
    return replace(column, implied="demand" if named else "")


def _is_answer(cell: str) -> bool:
    return boolean(cell) is not None
