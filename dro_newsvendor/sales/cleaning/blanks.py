"""Blank quantities: a zero where zeros are never written, and unknown where they are."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.sales.cleaning.rows import Rows
from dro_newsvendor.sales.options import counted, cure


def resolve_blanks(rows: Rows) -> None:
    """Refuse blanks that may hide sales, and treat the others as if their lines were not there."""
    blank, column = rows.active & np.isnan(rows.quantity), rows.layout.quantity
    if column is None or not blank.any():
        return
    if rows.options.blanks == "zero":
        rows.quantity[blank] = 0.0
        return
    filled, wide = rows.active & ~blank, rows.table.across is not None
    if rows.options.blanks is None and filled.any():
        unknown = blank & ~_is_explained(rows, filled)
        habit = wide or (rows.table.kind != "frame" and blank.sum() > 2)
        if habit and not (rows.quantity[filled] == 0).any():
            unknown &= ~column.blank  # which leaves markers such as "n/a"
        if unknown.any():
            raise rows.table.bad_cell(
                column,
                unknown,
                "is blank or missing, which is not a number",
                f"Fill it in, or state {cure('blanks', 'zero')} if nothing was sold, "
                f"or {cure('blanks', 'skip')} to leave out such lines.",
            )
    if wide:  # the cells stay, to show that their items exist
        rows.log.notes.append(f"{counted(int(blank.sum()), 'blank cell')} read as no sale listed")
    else:
        rows.drop(blank, "lines without a quantity dropped")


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
