"""Total rows: known by their words where they have no date, and by their arithmetic where they have one."""

from __future__ import annotations

import re

import numpy as np

from dro_newsvendor.sales.cells.spellings import NO_PERIOD
from dro_newsvendor.sales.cleaning.fill_down import same_as_above
from dro_newsvendor.sales.cleaning.rows import Rows
from dro_newsvendor.sales.table import Column, last_marked
from dro_newsvendor.sales.vocabulary import fold, known, mentions

_DATE = re.compile(r"\d[-./]\d\d?[-./]\d")


def _is_total(cell: str) -> bool:
    return fold(cell) in known("total") or fold(cell) in known("all") or (bool(cell) and not cell.strip("*"))


def _mentions_total(cell: str) -> bool:
    return not cell.isdecimal() and (_is_total(cell) or mentions(cell, "total"))


def drop_totals(rows: Rows) -> None:
    """Drop totals and subtotals, and compare the largest with the sum of the lines."""
    undated = rows.periods == NO_PERIOD
    totals = _labelled(rows, undated, rows.no_item)
    for column in filter(None, [*rows.keys, rows.store]):
        totals |= _among_items(rows, column.text, ~undated & ~totals)
    if undated.any():
        totals |= _unlabelled(rows, undated & ~totals, totals)
    rows.drop(totals, "total lines dropped", routine=bool((undated | ~totals).all() or rows.table.across))
    _reconcile(rows, totals)


def _labelled(rows: Rows, undated: np.ndarray, no_item: np.ndarray) -> np.ndarray:
    """Rows that lack a date or an item, and say "total" somewhere."""
    totals = np.zeros(len(undated), dtype=bool)
    suspects = np.flatnonzero(undated | no_item)
    if not len(suspects):
        return totals
    for column in [rows.layout.date, *rows.keys, *rows.table.columns]:
        if column.values.dtype == object:
            cells = column.take(suspects)
            found = cells.where(_mentions_total)
            if found.any():  # "Total Yoghurt" on an order's later line has no date either
                on_sales = set(column.take(~undated & ~no_item).values)
                totals[suspects] |= found & ~cells.where(on_sales.__contains__)
    return totals


def _among_items(rows: Rows, column: Column, usable: np.ndarray) -> np.ndarray:
    """Dated rows labelled "Total", or "Bread total" if the figures agree: "Total Yoghurt" is an item."""
    suspect = np.array(
        [_mentions_total(cell) and not rows.options.keeps(cell) for cell in column.values], dtype=bool
    )
    if not suspect.any() or not (usable & ~suspect[column.codes]).any():
        return np.zeros(len(usable), dtype=bool)
    order = np.flatnonzero(usable)
    order = order[np.argsort(rows.periods[order], kind="stable")]
    codes, quantity = column.codes[order], np.nan_to_num(rows.quantity[order])
    marked, new_period = suspect[codes], ~same_as_above(rows.periods[order])
    plain = np.where(marked, 0.0, quantity)
    block = _running_sum(plain, new_period | np.roll(marked, 1))
    period = np.cumsum(new_period) - 1
    adds_up = np.isclose(quantity, block) | np.isclose(quantity, np.bincount(period, plain)[period])
    fails = np.bincount(codes, marked & ~adds_up, len(suspect)) > 0
    sums = np.bincount(codes, quantity, len(suspect))
    exact = np.array([_is_total(cell) for cell in column.values]) & (sums >= sums[~suspect].max())
    # One sale that happens to equal its neighbour proves nothing.
    in_every_period = np.bincount(codes, minlength=len(suspect)) > period[-1]
    proven = ~fails & (
        (np.bincount(codes, quantity > 1, len(suspect)) >= 3) | (in_every_period & (sums >= 3))
    )
    names_a_date = np.array([bool(_DATE.search(cell)) for cell in column.values]) & ~fails
    return usable & (suspect & (exact | proven | names_a_date))[column.codes]


def _running_sum(values: np.ndarray, restart: np.ndarray) -> np.ndarray:
    sums = np.cumsum(values)
    return sums - (sums - values)[last_marked(restart)]


def _unlabelled(rows: Rows, undated: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Rows without a date that hold the sum of all lines, or of the lines next to them."""
    if rows.layout.quantity is None:
        return np.zeros(len(undated), dtype=bool)
    quantity = np.nan_to_num(rows.quantity)
    items = rows.items
    anonymous = undated & (rows.no_item | (not rows.keys))
    lines = np.where(totals | anonymous, 0.0, quantity)
    above = _running_sum(lines, np.roll(totals | anonymous, 1))
    found = np.isclose(quantity, lines.sum()) | np.isclose(quantity, lines[~undated].sum())
    found = anonymous & (found | np.isclose(quantity, above))
    named = undated & ~anonymous & (quantity != 0)
    by_item = np.bincount(items, np.where(undated | totals, 0.0, quantity))
    if np.isclose(quantity, by_item[items])[named].all():
        found |= named
    elif (
        named.sum() == 1
        and np.isclose(2 * quantity[named], lines.sum()).all()
        and named[np.flatnonzero(lines)[-1]]
    ):
        found |= named  # a grand total under a word that is not in the vocabulary
    return found & (quantity != 0)


def _reconcile(rows: Rows, totals: np.ndarray) -> None:
    stated = rows.quantity[totals & ~np.isnan(rows.quantity)]
    if not len(stated) or rows.layout.quantity is None:
        return
    lines = float(np.nansum(rows.quantity[rows.active]))
    largest = stated[np.argmax(np.abs(stated))]
    # Totals come in layers, each of which adds up to the whole.
    layers = stated.sum() / lines if lines else 0.0
    if np.isclose(largest, lines) or (round(layers) >= 1 and np.isclose(layers, round(layers))):
        rows.log.notes.append(f"the source's own totals agree with its lines, which add up to {lines:,.10g}")
    else:
        rows.log.warnings.append(
            f"the source's own totals (the largest is {largest:,.10g}) do not match its lines, which add up "
            f"to {lines:,.10g}"
        )
