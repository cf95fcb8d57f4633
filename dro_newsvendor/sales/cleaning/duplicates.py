"""Tell rows that were exported twice from equal sales that really happened."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cleaning.rows import Rows
from dro_newsvendor.sales.layout.roles import is_row_number, is_sales_log
from dro_newsvendor.sales.options import counted, cure
from dro_newsvendor.sales.table import Column, first_rows, group_codes

_COINCIDENCE = 0.01  # repeats less likely than this to arise by chance are taken for copies
WAYS_OUT = (
    f"Remove the overlap, or state {cure('duplicates', 'last')} to keep the last copy, "
    f"or {cure('duplicates', 'sum')} if they are separate sales."
)


def drop_duplicates(rows: Rows) -> None:
    """Refuse rows that are copies, or drop the earlier ones if the user says so."""
    if rows.options.duplicates == "sum" or not (merged := _repeats(rows)):
        return
    logged = is_sales_log(rows.table, rows.layout.date) or rows.layout.quantity is None
    if not (logged and len(rows.table.source.values) == 1 and _each_date_has_a_unique_row(rows)):
        merged -= _drop_copies(rows, logged)
    if merged:
        rows.log.notes.append(f"{counted(merged, 'line')} added to others for the same item and period")


def _each_date_has_a_unique_row(rows: Rows) -> bool:
    """A quick proof that no date of a long log was exported twice."""
    periods = rows.periods[rows.active]
    dates = len(pd.unique(periods))
    coded = (column.groups[rows.active] for column in _describing(rows))
    return any(len(pd.unique(periods[np.bincount(codes)[codes] == 1])) == dates for codes in coded)


def _drop_copies(rows: Rows, logged: bool) -> int:
    active = np.flatnonzero(rows.active & ~np.isnan(rows.quantity))
    periods = np.unique(rows.periods[active], return_inverse=True)[1]
    quantity, sources = rows.quantity[active], rows.table.source.codes[active]
    cells = group_codes(periods, rows.items[active])
    alike = group_codes(cells, *(column.groups[active] for column in _describing(rows)))
    equal = group_codes(alike, pd.factorize(quantity)[0])
    copies = _in_later_source(equal if logged else alike, periods, sources, logged)
    if not copies.any():
        copies = _on_repeated_dates(equal, periods)
        revised = _on_repeated_dates(alike, periods)
        # A table with one row per item and period, but for a few periods that were exported again.
        if not logged and np.bincount(alike[~np.isin(periods, periods[revised])], minlength=1).max() == 1:
            copies = revised
    if not copies.any() and not logged and _lists_every_period(equal, alike, quantity):
        copies = _rank_from_end(equal) > 0
    if rows.options.duplicates == "last" and not copies.any() and not logged:
        copies = _rank_from_end(alike) > 0
    marked = np.zeros(len(rows.active), dtype=bool)
    marked[active[copies]] = True
    if copies.any() and rows.options.duplicates is None:
        raise _overlap(rows, marked, active[alike == alike[np.argmax(copies)]])
    rows.drop(marked, "duplicate lines dropped")
    return int(copies.sum())


def _repeats(rows: Rows) -> int:
    """Count the lines after an item's first in a period. It is quick, as large clean tables pass here."""
    filled = rows.active & ~np.isnan(rows.quantity)
    kept = slice(None) if filled.all() else filled
    cells = rows.items[kept].astype(np.int64)
    cells <<= 32
    cells += rows.periods[kept]
    if not (cells[1:] > cells[:-1]).all():
        cells.sort()
    return int((cells[1:] == cells[:-1]).sum())


def _describing(rows: Rows) -> list[Column]:
    """The columns that say which sale a row is, as opposed to how large it is."""
    layout = rows.layout
    measures = (layout.quantity, layout.returns, layout.stockout, layout.ordered)
    return [
        column
        for column in rows.table.columns
        if column not in measures
        and (column is layout.date or not (column.meaning.fits("money", "quantity") or is_row_number(column)))
    ]


def _rank_from_end(groups: np.ndarray) -> np.ndarray:
    return pd.Series(groups).groupby(groups).cumcount(ascending=False).to_numpy()


def _in_later_source(
    groups: np.ndarray, periods: np.ndarray, sources: np.ndarray, logged: bool
) -> np.ndarray:
    """Mark the rows that a later file or sheet has too."""
    latest = np.zeros(groups.max() + 1, dtype=sources.dtype)
    np.maximum.at(latest, groups, sources)
    copies = sources < latest[groups]
    if not logged or not copies.any():
        return copies
    # Two tills can sell the same thing in the same minute, but not all day long.
    days = group_codes(periods, sources)
    smallest = np.full(periods.max() + 1, len(days))
    np.minimum.at(smallest, periods, np.bincount(days)[days])
    return copies & (np.bincount(periods, copies) > smallest / 2)[periods]


def _on_repeated_dates(groups: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Mark the earlier copies in each run of dates on which every row repeats, beyond coincidence."""
    sizes, period_of = np.bincount(groups), periods[first_rows(groups)]
    times = np.zeros(periods.max() + 1, dtype=np.int64)
    np.gcd.at(times, period_of, sizes)
    repeated = times > 1
    if not repeated.any():
        return np.zeros(len(groups), dtype=bool)
    elsewhere = sizes[~repeated[period_of]]
    chance = ((elsewhere > 1).sum() + 0.5) / (len(elsewhere) + 1)
    runs = np.cumsum(~repeated)
    evidence = np.bincount(runs[period_of], repeated[period_of])[runs]
    copied = repeated & (evidence > 1) & (evidence * np.log(chance) < np.log(_COINCIDENCE / len(times)))
    return copied[periods] & (_rank_from_end(groups) >= sizes[groups] // times[periods])


def _lists_every_period(equal: np.ndarray, alike: np.ndarray, quantity: np.ndarray) -> bool:
    """A table that writes its zeros has one row per item and period, so a second equal row is a copy."""
    return bool((quantity == 0).sum() >= max(2, len(quantity) / 50) and equal.max() == alike.max())


def _overlap(rows: Rows, marked: np.ndarray, twins: np.ndarray) -> InputError:
    periods = [rows.label(period) for period in np.unique(rows.periods[marked])]
    when = (
        ", ".join(periods)
        if len(periods) <= 5
        else f"{len(periods):,} dates from {periods[0]} to {periods[-1]}"
    )
    return InputError(
        f"There are duplicate rows on {when} ({counted(int(marked.sum()), 'row')} in all), as when exports "
        f"overlap: {rows.table.place(twins[-1])} repeats {rows.table.place(twins[0])}. {WAYS_OUT}"
    )
