"""Runs of periods after a history."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import Calendar, period_label

FURTHEST = 1000  # periods ahead


@dataclass(frozen=True, order=True)
class Window:
    """A run of `length` open periods that begins `offset` periods after a forecast's origin.

    At origin t the periods before t are known, so an offset of zero is the period t itself.
    """

    offset: int = 0
    length: int = 1

    @property
    def end(self) -> int:
        """How many periods after the origin all of the window's demand is known."""
        return self.offset + self.length

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Return [item, origin] the total of `values` [item, period], or NaN unless all of it is known."""
        padded = np.pad(values, ((0, 0), (0, self.end)), constant_values=np.nan)
        origins = values.shape[1] + 1
        return sum(
            (padded[:, ahead : ahead + origins] for ahead in range(self.offset, self.end)), np.zeros(())
        )


def count_of(name: str, value: Any, least: int, noun: str = "periods") -> int:
    """Return a whole number of periods, or refuse it."""
    if not (isinstance(value, Real) and least <= float(value) <= FURTHEST and float(value).is_integer()):
        raise InputError(f"{name} is {value!r}. Give a whole number of {noun}, from {least} to {FURTHEST:,}.")
    return int(float(value))


def coming_periods(calendar: Calendar, start: Any, count: int) -> tuple[pd.Index, int]:
    """Return the open periods after the history, up to `count` from `start`, and how many precede `start`."""
    if count > FURTHEST:
        raise InputError(
            f"The orders reach {count:,} periods ahead, and the limit is {FURTHEST:,}. "
            "Lower lead_time, cover or periods."
        )
    wanted = calendar.following(count, start)
    last = calendar.periods[-1:]
    gap = int(calendar.steps(wanted[:1])[0] - calendar.steps(last)[0])
    if not 0 < gap <= 10 * FURTHEST:
        raise InputError(
            f"start is {period_label(wanted[0])}, and the history's last period is {period_label(last[0])}. "
            f"Give a period that follows it, such as {period_label(calendar.following(1)[0])}."
        )
    # Errors further ahead than a part of the history's length have never been seen.
    between = calendar.following(min(gap - 1, len(calendar.periods) // 4)) if gap > 1 else wanted[:0]
    between = between[calendar.steps(between) < calendar.steps(wanted[:1])[0]]
    return between.append(wanted), len(between)
