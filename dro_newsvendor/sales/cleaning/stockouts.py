"""Sold-out periods, from a flag, a count of days without stock, or a stock level."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.sales.calendar import Calendar, to_periods
from dro_newsvendor.sales.cells.numbers import boolean, number, read_numbers
from dro_newsvendor.sales.cleaning.rows import Rows
from dro_newsvendor.sales.options import NONE, counted, cure
from dro_newsvendor.sales.table import Column
from dro_newsvendor.sales.vocabulary import is_missing, meaning

_LEAST_IN_STOCK = 0.1  # sales in a smaller share of a period are only a lower bound on its demand


def says_sold_out(cell: str, *, of_stock: bool) -> bool | None:
    """Read a cell of a column about stock or about sell-outs, or return None if it is unclear."""
    if is_missing(cell):
        return False
    if (says := meaning(cell)).is_plain and says.has("stock", "stockout"):
        return says.has("stockout")
    figure = number(cell)
    answer = bool(np.fmax(figure.point, figure.comma) > 0) if figure else boolean(cell)
    return None if answer is None else answer != of_stock


def is_about_stock(column: Column) -> bool:
    return column.meaning.has("stock") and not column.meaning.has("stockout")


def sold_out(rows: Rows) -> np.ndarray | None:
    """Mark the rows that sold out, or return None if the table does not say."""
    if (column := rows.layout.stockout) is None:
        return None
    of_stock = is_about_stock(column)
    answers = {cell: says_sold_out(cell, of_stock=of_stock) for cell in column.text.values}
    if (unclear := rows.active & column.where(lambda cell: answers[cell] is None)).any():
        way = f"Write true or false, or 1 or 0, or ignore the column with {cure('stockout_column', NONE)}."
        raise rows.table.bad_cell(column, unclear, "is neither yes nor no", way)
    marked = rows.active & column.where(answers.get)
    if of_stock and not rows.options.stockout_column:
        # An item that sells without ever having stock is not tracked, or the column shows only today's stock.
        marked &= (np.bincount(rows.items, rows.active & ~marked & ~column.blank) > 0)[rows.items]
        marked &= (rows.quantity == 0) | (not column.meaning.has("opening"))
        if not marked.any():
            return None
    rows.log.columns["stockout"] = repr(column.name)
    if column.meaning.has("day") and rows.dated:
        marked &= ~_scaled_to_whole_periods(rows, column)
    if marked.any() and not rows.options.stockout_column and column.name != "stockout":
        count = counted(int(marked.sum()), "line")
        rows.log.assume(f"{count} sold out, going by {column.name!r}", "stockout_column", NONE)
    return marked


def _scaled_to_whole_periods(rows: Rows, days_out: Column) -> np.ndarray:
    """Divide sales by the share of the period's days that had stock, and mark the rows so scaled."""
    dates = to_periods(rows.periods[rows.active], dated=True)
    calendar, length = Calendar.infer(dates), np.ones(len(rows.active))
    steps = calendar.steps(dates)
    length[rows.active] = (calendar.at(steps + 1) - calendar.at(steps)).days
    share = 1 - read_numbers(rows.table, days_out, rows.options.decimal) / length
    scaled = (share >= _LEAST_IN_STOCK) & (share < 1) & (length > 1)
    reason = f"lines scaled up for {days_out.name!r}: see {cure('stockout_column', NONE)}"
    rows.change(scaled, np.round(rows.quantity / np.where(scaled, share, 1), 2), reason)
    return scaled
