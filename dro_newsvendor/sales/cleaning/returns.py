"""Returns, which are netted, and stock movements, which are refused."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import boolean, check_numbers, is_numeric, read_numbers
from dro_newsvendor.sales.cleaning.fill_down import for_whole_order, later_lines
from dro_newsvendor.sales.cleaning.rows import Rows
from dro_newsvendor.sales.cleaning.statuses import return_flags, status_columns, status_kind
from dro_newsvendor.sales.options import counted, cure, listing
from dro_newsvendor.sales.table import Column
from dro_newsvendor.sales.vocabulary import mentions


def net_returns(rows: Rows) -> None:
    """Make every return a negative quantity, and refuse a table of stock movements."""
    if rows.options.negate:
        rows.change(rows.active, -rows.quantity, "lines with their sign changed", routine=True)
    _check_not_movements(rows)
    returned = _refunded_in_money(rows)
    for flag in return_flags(rows):
        if not mentions(flag.name, "refunded") and not rows.options.keeps(flag.name):
            returned |= flag.where(boolean)
    if columns := status_columns(rows.table, rows.keys):
        later = later_lines(rows)
        for column in columns:
            labels = {
                s for s in column.values if status_kind(s, column) == "return" and not rows.options.keeps(s)
            }
            marked = for_whole_order(column, later).where(labels.__contains__)
            # Where returns are already negative, a positive line beside them is the item taken in exchange.
            if not (marked & rows.active & (rows.quantity < 0)).any():
                returned |= marked
    if returned.any():
        rows.change(returned, -np.abs(rows.quantity), "lines counted as returns")
    if units := rows.layout.returns:
        returns = read_numbers(rows.table, units, rows.options.decimal)
        check_numbers(rows.table, units, returns, rows.active)
        net = np.nan_to_num(rows.quantity) - np.abs(returns)
        rows.change((returns != 0) & ~(rows.quantity < 0), net, f"lines reduced by {units.name!r}")
    if count := int((rows.active & (rows.quantity < 0)).sum()):
        rows.log.notes.append(f"{counted(count, 'return')} netted against the sales of the same period")


def _refunded_in_money(rows: Rows) -> np.ndarray:
    """Some tills write a refund as a positive quantity at minus the item's usual price."""
    takings = [c for c in rows.table.ranked("takings") if c is not rows.layout.quantity and is_numeric(c)]
    if not takings or rows.table.across:
        return np.zeros(len(rows.active), dtype=bool)
    amounts = read_numbers(rows.table, takings[0], rows.options.decimal, guess=True)
    prices = amounts / np.where(rows.active & (rows.quantity > 1e-9), rows.quantity, np.nan)
    if not 0 < (prices < 0).sum() < (prices > 0).sum():
        return np.zeros(len(rows.active), dtype=bool)
    usual = pd.Series(np.where(prices > 0, prices, np.nan)).groupby(rows.items).transform("median")
    return prices < -0.6 * usual.to_numpy()


def _check_not_movements(rows: Rows) -> None:
    table, column = rows.table, rows.layout.quantity
    negative = rows.active & (rows.quantity < 0)
    moved = np.count_nonzero(rows.active & (rows.quantity > 0)) + negative.sum()
    kinds = [
        c.take(rows.active)
        for c in status_columns(rows.table, rows.keys)
        if c.meaning.has("movement", "type")
    ]
    if column and negative.sum() > moved / 2:
        raise InputError(
            f"{negative.sum():,} of the {moved:,} quantities in column {column.name!r} of {table.name} are "
            f"negative, the first on {table.place(int(np.argmax(negative)))}, so these look like stock "
            "movements. Keep only the sales, as positive quantities: export them so, or use "
            f"{_only_commonest(kinds[0]) + ' with ' if kinds else ''}{cure('negate', True)}."
        )
    for kind in kinds:
        clear = all(status_kind(label, kind) or mentions(label, "sale") for label in kind.values)
        if kind.meaning.has("movement") and len(kind.values) > 1 and not (clear or rows.options.only):
            raise InputError(
                f"{table.name} lists stock movements of several kinds: {listing(kind.values)} in column "
                f"{kind.name!r}. Keep only the sales, as in {_only_commonest(kind)}."
            )


def _only_commonest(column: Column) -> str:
    return cure("only", f"{column.name}={column.values[np.bincount(column.codes).argmax()]}")
