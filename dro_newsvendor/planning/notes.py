"""The reasons why a person should look at an item's order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from dro_newsvendor.forecasting.predictive import Finding
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.panel.panel import Chunk

_LATELY = 28
_OFTEN = 0.2
_UNLIKELY = 0.01


def joined(findings: Iterable[Finding], notes: np.ndarray) -> np.ndarray:
    """Return each item's `notes` with the findings added."""
    notes = notes.copy()
    for found, wording, numbers in findings:
        for row in np.flatnonzero(found):
            notes[row] += "; " * bool(notes[row]) + wording.format(numbers[row])
    return notes


def about_zeros(decision: Decision, orders: np.ndarray, budgeted: bool) -> Iterator[Finding]:
    """Yield the reason for each order of zero."""
    terms = decision.terms
    open_cases = (orders == 0) & (terms.fault == "")
    if not open_cases.any():
        return
    wanted, smallest = decision.level, np.maximum(terms.pack_size, terms.minimum_order)
    reasons = {
        "no demand is expected": decision.mean == 0,
        "demand is too rare or uncertain to stock for": (wanted <= 0)
        | ((wanted < smallest) & (smallest == 1)),
        "stock on hand and on order is enough": decision.wanted <= 0,
        "the budget is better spent on other items": budgeted and decision.order() > 0,
        "the smallest order allowed is too large": True,
    }
    for reason, holds in reasons.items():
        yield open_cases & holds, f"order of zero: {reason}", orders
        open_cases = open_cases & ~np.asarray(holds)


def about_history(chunk: Chunk, cycle: int, reach: int) -> Iterator[Finding]:
    """Yield what is odd about each item's sales, for an order that must last `reach` periods."""
    sold = chunk.demand > 0
    alive = np.logical_or.accumulate(sold, axis=1) & ~np.isnan(chunk.demand)
    sales, age, idle = sold.sum(axis=1), alive.sum(axis=1), sold[:, ::-1].argmax(axis=1)
    # How likely the closing run of zeros is, at the rate at which the item sold until then.
    chance = (1 - np.minimum(sales / (np.maximum(age - idle, 1) + 1), 0.9)) ** idle
    stopped = (sales > 0) & (idle >= 3) & (chance < _UNLIKELY)
    yield sales == 0, "not selling: never sold", sales
    yield stopped, "not selling: stopped selling {} periods ago", idle
    yield (
        (age > 0) & (age < max(min(max(2 * cycle, 8), 12), 2 * reach)) & ~stopped,
        "short history: first sold {} period(s) ago",
        age,
    )
    yield from _changes(np.where(alive, chunk.demand, np.nan)[:, -9 * _LATELY :], cycle, ~stopped)
    if chunk.stockout is not None:
        share = chunk.stockout[:, -_LATELY:].sum(axis=1) / age.clip(1, _LATELY)
        yield share >= _OFTEN, "often sold out: in {:.0%} of recent periods", share.clip(0, 1)
    if chunk.faults is not None:
        yield chunk.faults > 0, "bad values: {} negative (counted as 0) or infinite (left out)", chunk.faults


def _changes(demand: np.ndarray, cycle: int, selling: np.ndarray) -> Iterator[Finding]:
    span = cycle if 5 <= cycle <= 7 or cycle == 24 else 4
    recent, earlier = np.nan_to_num(demand[:, -span:]), demand[:, -9 * span : -span]
    count = np.count_nonzero(~np.isnan(earlier), axis=1)
    usual = quotient(np.nansum(earlier, axis=1), count)
    spread = np.sqrt(quotient(np.nansum((earlier - usual[:, None]) ** 2, axis=1), count))
    comparable = selling & (count >= span) & (usual > 0) & ~np.isnan(demand[:, -span:]).any(axis=1)
    now, peak = recent.mean(axis=1), recent.max(axis=1)
    freak = (
        comparable
        & (peak > 5 * np.nan_to_num(earlier).max(axis=1, initial=0))
        & (peak > 0.6 * recent.sum(axis=1))
    )
    clear = comparable & ~freak & (np.abs(now - usual) > 4 * spread / np.sqrt(span))
    yield freak, "freak sale of {:g}, mostly ignored", peak
    yield (
        clear & ((now > 1.5 * usual) | (now < usual / 1.5)),
        "sharp change: {:+.0%} on the usual level",
        quotient(now, usual) - 1,
    )
