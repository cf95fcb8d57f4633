"""Notes on what is odd about an item's sales."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.panel.panel import Chunk

#: Which items a note is for, its wording, and a value for each item to put into the wording.
Finding = tuple[np.ndarray, str, np.ndarray]

_RECENT_PERIODS = 28
_OFTEN_SOLD_OUT = 0.2
_UNLIKELY = 0.01
_FEWEST_IDLE_PERIODS = 3
_SHORT_HISTORY = (8, 12)  # Two seasons make a history long enough, within these limits.
_SPANS_COMPARED = 9
_OUTLIER_FACTOR, _OUTLIER_SHARE = 5, 0.6
_CHANGE_FACTOR, _CHANGE_ERRORS = 1.5, 4


def joined(findings: Iterable[Finding], notes: np.ndarray) -> np.ndarray:
    """Return each item's `notes` with the findings added."""
    notes = notes.copy()
    for found, wording, numbers in findings:
        for row in np.flatnonzero(found):
            notes[row] += "; " * bool(notes[row]) + wording.format(numbers[row])
    return notes


def about_history(chunk: Chunk, cycle: int, reach: int) -> Iterator[Finding]:
    """Yield what is odd about each item's sales, for an order that must last `reach` periods."""
    sold = chunk.demand > 0
    on_sale = np.logical_or.accumulate(sold, axis=1) & ~np.isnan(chunk.demand)
    # A period without stock says nothing about whether the item still sells.
    observed = on_sale if chunk.stockout is None else on_sale & (sold | ~chunk.stockout)
    since_last_sale = ~np.logical_or.accumulate(sold[:, ::-1], axis=1)[:, ::-1]
    sales, age, idle = sold.sum(axis=1), on_sale.sum(axis=1), (observed & since_last_sale).sum(axis=1)
    # This is the chance of the closing run of zeros, at the rate at which the item sold until then.
    chance = (1 - np.minimum(sales / (np.maximum(observed.sum(axis=1) - idle, 1) + 1), 0.9)) ** idle
    stopped = (sales > 0) & (idle >= _FEWEST_IDLE_PERIODS) & (chance < _UNLIKELY)
    yield sales == 0, "not selling: never sold", sales
    yield stopped, "not selling: stopped selling {} periods ago", since_last_sale.sum(axis=1)
    is_short = (age > 0) & (age < max(np.clip(2 * cycle, *_SHORT_HISTORY), 2 * reach)) & ~stopped
    yield is_short, "short history: first sold {} period(s) ago", age
    yield from _changes(np.where(observed, chunk.demand, np.nan), cycle, ~stopped)
    if chunk.stockout is not None:
        share = (chunk.stockout[:, -_RECENT_PERIODS:].sum(axis=1) / age.clip(1, _RECENT_PERIODS)).clip(0, 1)
        yield share >= _OFTEN_SOLD_OUT, "often sold out: in {:.0%} of recent periods", share
    if chunk.faults is not None:
        yield chunk.faults > 0, "bad values: {} negative (counted as 0) or infinite (left out)", chunk.faults


def _changes(demand: np.ndarray, cycle: int, selling: np.ndarray) -> Iterator[Finding]:
    """Compare the last week or day of a season, or else the last four periods, with the spans before."""
    span = cycle if 5 <= cycle <= 7 or cycle == 24 else 4
    recent, earlier = np.nan_to_num(demand[:, -span:]), demand[:, -_SPANS_COMPARED * span : -span]
    count = np.count_nonzero(~np.isnan(earlier), axis=1)
    usual = quotient(np.nansum(earlier, axis=1), count)
    spread = np.sqrt(quotient(np.nansum((earlier - usual[:, None]) ** 2, axis=1), count))
    comparable = selling & (count >= span) & (usual > 0) & ~np.isnan(demand[:, -span:]).any(axis=1)
    level, peak = recent.mean(axis=1), recent.max(axis=1)
    record = np.nan_to_num(earlier).max(axis=1, initial=0)
    is_outlier = comparable & (peak > _OUTLIER_FACTOR * record) & (peak > _OUTLIER_SHARE * recent.sum(axis=1))
    is_clear = comparable & ~is_outlier & (np.abs(level - usual) > _CHANGE_ERRORS * spread / np.sqrt(span))
    is_large = (level > _CHANGE_FACTOR * usual) | (level < usual / _CHANGE_FACTOR)
    yield is_outlier, "freak sale of {:g}, mostly ignored", peak
    yield is_clear & is_large, "sharp change: {:+.0%} on the usual level", quotient(level, usual) - 1
