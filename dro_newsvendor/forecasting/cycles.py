"""The length of the season, from the calendar or, for period numbers, from the data."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.panel.clock import Clock
from dro_newsvendor.sales.calendar import Calendar

_UNITS_IN_CYCLE = {"day": 7, "week": 52, "month": 12, "quarter": 4, "year": 1}
# Quarters, working weeks, weeks, months, four-week periods, hours, half hours, weeks, quarter hours.
_LIKELY_CYCLES = (4, 5, 6, 7, 12, 13, 24, 48, 52, 96)
_MULTIPLES = 4
_STEPS_SEARCHED = 1500


def calendar_cycle(calendar: Calendar) -> int | None:
    """Return the periods in a season, or None for period numbers, which do not say."""
    if isinstance(calendar, Clock):
        return calendar.per_day
    if calendar.unit == "period":
        return None
    cycle, rest = divmod(_UNITS_IN_CYCLE[calendar.unit], calendar.step)
    return 1 if rest else cycle


def cycle_evidence(demand: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return [2, likely cycle, step]: summed products of changes whole cycles apart, and their number."""
    recent = steps > steps[-1] - _STEPS_SEARCHED
    grid = np.full((len(demand), np.ptp(steps[recent]) + 1), np.nan)
    grid[:, steps[recent] - steps[recent][0]] = np.sqrt(demand[:, recent].clip(0))
    change = np.nan_to_num(np.diff(grid))
    size = np.sqrt(np.square(change).sum(axis=1, keepdims=True) / max(change.shape[1], 1))
    change = quotient(change, size)
    evidence = np.zeros((2, len(_LIKELY_CYCLES), change.shape[1]))
    for position, cycle in enumerate(_LIKELY_CYCLES):
        for lag in range(cycle, min(_MULTIPLES * cycle + 1, change.shape[1] - 3), cycle):
            evidence[0, position, lag:] += np.einsum("it,it->t", change[:, lag:], change[:, :-lag])
            evidence[1, position, lag:] += np.count_nonzero(size)
    return evidence


def likeliest_cycle(evidence: np.ndarray) -> int:
    """Return the shortest cycle that explains nearly as much as the best, or 1 if none explains anything."""
    products, counts = evidence.sum(axis=-1)
    # Items share their shocks, so it is the periods that count as independent evidence.
    errors, correlation = (
        quotient(products, np.sqrt(np.square(evidence[0]).sum(axis=-1))),
        quotient(products, counts),
    )
    # Some cycle always stands out a little by chance, so only a strong one is believed on few periods.
    proven = errors > np.interp(correlation, (0, 0.5), (4.5, 1.5))
    score = correlation * errors**2 / (errors**2 + 9) * proven
    return _LIKELY_CYCLES[int(np.argmax(score >= 0.75 * score.max()))] if score.max() > 0.005 else 1
