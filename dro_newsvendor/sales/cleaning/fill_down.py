"""Cells left blank because they repeat the one above: in grouped reports, and on an order's later lines."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.sales.cells.spellings import CLOCK, NO_PERIOD
from dro_newsvendor.sales.cleaning.rows import Rows
from dro_newsvendor.sales.layout.quantity_column import other_measures
from dro_newsvendor.sales.table import Column, last_marked


def same_as_above(codes: np.ndarray) -> np.ndarray:
    return np.concatenate([[False], codes[1:] == codes[:-1]])


def fill_labels(rows: Rows) -> None:
    """Carry an item or store down the lines of its group."""
    columns = [*rows.keys, rows.store] if rows.store else list(rows.keys)
    stacked = any(map(other_measures, rows.table.columns))  # a row for the price, and one for the quantity
    for position, column in enumerate(columns):
        if not column.blank.any():
            continue
        sales = (rows.periods != NO_PERIOD) & (~np.isnan(rows.quantity) | (rows.table.across is not None))
        if column is rows.store:
            sales |= rows.layout.date.blank & ~rows.no_item
        elif (
            column is rows.keys[-1]
            and same_as_above(rows.periods)[sales & column.blank].all()
            and not stacked
        ):
            continue  # the totals of each day, not further sales of the item above
        heads = ~column.blank & (sales | np.isnan(rows.quantity))
        if _heads_groups(column, heads, sales & column.blank, least=0.3):
            rows.log.assume(f"blanks in {column.name!r} were filled from the line above")
            above = np.where(sales & column.blank, last_marked(heads), np.arange(len(sales)))
            columns[position] = column.take(above)
    rows.keys, rows.store = columns[: len(rows.keys)], rows.store and columns[-1]


def _heads_groups(column: Column, heads: np.ndarray, blanks: np.ndarray, *, least: float) -> bool:
    """Whether a value is written only where it changes, and blanks are too common to be slips."""
    common = blanks.sum() >= max(2, least * (heads | blanks).sum())
    starts_with_head = heads.any() and np.argmax(heads) < np.argmax(blanks)
    return bool(common and starts_with_head and not same_as_above(column.text.codes[heads]).any())


def fill_dates(rows: Rows) -> None:
    """Carry a date down the lines of its order or its day."""
    date = rows.layout.date
    if not date.blank.any():
        return
    blanks = rows.active & date.blank & ~rows.no_item & ~np.isnan(rows.quantity)
    heads = rows.periods != NO_PERIOD
    above = last_marked(heads)
    if orders := rows.table.ranked("order"):
        order = orders[0].text
        blanks &= ~order.blank[above] & (order.blank | (order.codes == order.codes[above]))
    else:
        repeats_item = same_as_above(rows.items)[blanks]
        if repeats_item.sum() > len(repeats_item) / 2 or not _heads_groups(date, heads, blanks, least=0.1):
            return
    if blanks.any():
        rows.periods[blanks] = rows.periods[above[blanks]]
        rows.log.assume(f"{blanks.sum():,} lines took their date from the line above")


def later_lines(rows: Rows) -> np.ndarray:
    """Mark the later lines of each order, in exports that write an order's fields on its first line only."""
    date, table = rows.layout.date, rows.table
    telling = [date, *table.ranked("status"), *table.ranked("order")]
    # With dates to the day only, any column that is sorted with its blanks last would look like a witness.
    for column in telling + (table.columns if date.mostly(CLOCK.search) else []):
        blank = column.blank & rows.active
        enough = blank.sum() > (0 if column in telling else 0.1 * len(blank))
        if enough and not blank[0] and (date.blank | same_as_above(date.groups))[blank].all():
            return blank
    return np.zeros(len(table), dtype=bool)


def for_whole_order(column: Column, later: np.ndarray) -> Column:
    """Extend a field of the order to its later lines. One that is filled on any of them is the line's."""
    return column.filled(later) if column.blank[later].all() else column
