"""The options that a plan, a comparison and a backtest share, and their checks."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments, require_cost_names
from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import Calendar, period_label

FURTHEST = 1000  # periods ahead


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The arguments of these names, as `plan_orders` describes them."""

    costs: CostArguments
    forecast: Any = "auto"
    start: Any = None
    pack_size: Any = None
    items: Any = None
    cover: int = 1
    lead_time: int = 0
    confidence: float | None = None

    def __post_init__(self) -> None:
        require_cost_names(self.costs)
        count_of("cover", self.cover, 1)
        count_of("lead_time", self.lead_time, 0)
        if self.confidence is not None and not (
            isinstance(self.confidence, Real) and 0 < float(self.confidence) < 1
        ):
            raise InputError(
                f"confidence is {self.confidence!r}. Give a number between 0 and 1, such as 0.9."
            )


def count_of(name: str, value: Any, least: int) -> int:
    """Return a whole number of periods, or refuse it."""
    if not (isinstance(value, Real) and least <= float(value) <= 10 * FURTHEST and float(value).is_integer()):
        raise InputError(
            f"{name} is {value!r}. Give a whole number of periods, from {least} to {10 * FURTHEST:,}."
        )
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
