"""Blank quantities: a zero where zeros are never written, and unknown where they are."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dro_newsvendor.sales.cleaning.rows import Rows
from dro_newsvendor.sales.options import counted, cure

_BUSY = 5  # an item that usually sells this many goes without a sale in under one period in a hundred


def resolve_blanks(rows: Rows) -> None:
    """Decide for each blank whether it is a zero, an unknown or no line at all, or else refuse it."""
    blank, column = rows.active & np.isnan(rows.quantity), rows.layout.quantity
    filled, table, stated = rows.active & ~blank, rows.table, rows.options.blanks
    if column is None or not blank.any() or not filled.any():
        return
    if table.drivers:
        rows.drop(
            rows.periods > rows.periods[filled].max(), "future lines kept for their drivers", routine=True
        )
        blank &= rows.active
    if stated == "zero":
        rows.quantity[blank] = 0.0
        return
    doubtful, wide = blank & ~_is_explained(rows, filled), table.across is not None
    zero = np.zeros_like(blank)
    if stated is None:
        if (wide or blank.sum() > 2) and not (rows.quantity[filled] == 0).any():
            zero = doubtful & column.blank if wide else doubtful & column.blank & ~_never_sells_nothing(rows)
            refused = (doubtful & ~column.blank) | (zero & (table.kind == "frame" and not wide))
        else:
            refused = doubtful
        if refused.any():
            raise table.bad_cell(
                column,
                refused,
                "is blank or missing, which is not a number",
                f"Fill it in, or state {cure('blanks', 'zero')} if nothing was sold, "
                f"or {cure('blanks', 'skip')} if the sales are unknown.",
            )
    rows.unknown = doubtful & ~zero
    if zero.any():
        rows.log.assume(f"{counted(int(zero.sum()), 'blank')} read as no sale", "blanks", "skip")
    if rows.unknown.any():
        rows.log.assume(f"{counted(int(rows.unknown.sum()), 'blank')} read as unknown", "blanks", "zero")
    if not wide:  # there the cells stay, to show that their items exist
        rows.drop(blank & ~doubtful, "lines without a quantity dropped")


def _never_sells_nothing(rows: Rows) -> np.ndarray:
    """Mark the rows of items that are mostly filled in, and too busy for a blank to be a zero."""
    figures = pd.Series(np.nan_to_num(rows.quantity)).where(rows.active)
    return figures.groupby(rows.items).transform("median").to_numpy() >= _BUSY


def _is_explained(rows: Rows, filled: np.ndarray) -> np.ndarray:
    """Mark where a blank is natural: the item or the date has no figures, or the item was not on sale."""
    items, periods = rows.items, rows.periods
    first, last = np.full(int(items.max()) + 1, np.inf), np.full(int(items.max()) + 1, -np.inf)
    np.minimum.at(first, items[filled], periods[filled].astype(float))
    np.maximum.at(last, items[filled], periods[filled].astype(float))
    explained = np.isinf(first)[items]
    if rows.table.across:
        explained |= (periods < first[items]) | (periods > last[items])
    if np.isfinite(first).sum() > 1:
        return explained | ~np.isin(periods, periods[filled])
    # A hand-kept sheet of one item has its dates filled in ahead of time.
    return explained | ((periods > last.max()) & (rows.table.kind != "frame"))
