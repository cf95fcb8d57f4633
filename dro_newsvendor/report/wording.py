"""Numbers, dates and rules, spelled for people."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.charts.labels import day, number

_ISO_DATE = re.compile(r"(?<!\S)\d{4}-\d\d-\d\d(?![\w-])")
_DIRECTION_MARKS = re.compile("[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]")

#: What a backtest's rules are called, and what each does.
RULES = {
    "ordered": ("your own orders", "These are the orders in your sales file."),
    "same_weekday": (
        "a same-weekday average",
        "It orders the average of the same weekday in recent weeks, plus a safety margin.",
    ),
    "moving_average": ("a moving average", "It orders the average of recent sales, plus a safety margin."),
    "weeks_of_cover": (
        "a weeks-of-cover rule",
        "It orders enough for {} of recent sales from the delivery on.",
    ),
    "normal": ("the long-run average", "It orders the average of all past sales, plus a safety margin."),
    "empirical": (
        "a fixed stock level",
        "It stocks what would have been enough in a set share of all past periods.",
    ),
}


def rule_name(model: str) -> str:
    """Return what a row of a backtest is called. Any model that is not a rule is the plan's own."""
    return RULES[model][0] if model in RULES else "this plan"


def rule_method(model: str, backtest: pd.DataFrame) -> str:
    """Return a sentence on how a simple rule ordered in a backtest."""
    weeks = backtest.attrs.get("weeks_of_cover", math.nan)
    cover = (
        f"{rounded(weeks)} weeks"
        if weeks >= 2
        else f"{rounded(7 * weeks)} days"
        if weeks > 0
        else "a fixed time"
    )
    return RULES[model][1].format(cover)


def quantity(value: float) -> str:
    """Spell an order. One in packs of 0.25 must not lose its last digits."""
    return f"{value:,.3f}".rstrip("0").rstrip(".") if round(value, 3) == round(value, 9) else number(value)


def rounded(value: float) -> str:
    """Spell an estimate, whose further digits would mean nothing.

    >>> [rounded(value) for value in (1234.5, 27.04, 2.147, 0.0312, -0.0)]
    ['1,234', '27', '2.1', '0.031', '0']
    """
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 10 else f"{round(value, 6) + 0.0:.2g}"


def money(value: float) -> str:
    """Spell an amount to be paid, to the cent."""
    return "" if math.isnan(value) else f"{value:,.2f}"


def amount(value: float) -> str:
    """Spell a price or a cost per unit, which may be a fraction of a cent."""
    if round(value, 2) == round(value, 9):
        return money(value)
    return (
        np.format_float_positional(value, precision=2, fractional=False)
        if 0 < value < 0.01
        else number(value)
    )


def percent(share: float) -> str:
    """Spell a share, with enough digits that one short of all does not read as 100%.

    >>> [percent(share) for share in (0.98, 0.9364, 0.99996, 1)]
    ['98%', '93.6%', '99.996%', '100%']
    """
    if math.isnan(share):
        return ""
    digits = 1 if not 0.999 < share < 1 else math.ceil(-math.log10(1 - share)) - 2
    return f"{round(100 * share, digits):.12g}%"


def spread(values: pd.Series, spell: Callable[[Any], str] = number) -> str:
    """Spell the one value that items share, or else the least and the greatest."""
    return " to ".join(dict.fromkeys([spell(values.min()), spell(values.max())]))


def listed(parts: Iterable[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def dates(first: Any, last: Any, unit: str) -> str:
    """Spell a run of periods, so that an order for several is never taken for the order for one.

    >>> dates(pd.Timestamp("2026-03-02"), pd.Timestamp("2026-03-09"), "day")
    'Mon 2 Mar to Mon 9 Mar 2026'
    >>> dates(pd.Timestamp("2026-03-02"), pd.Timestamp("2026-03-02"), "week")
    'the week of Mon 2 Mar 2026'
    """
    run = day(last, unit=unit)
    if first != last:
        other_year = getattr(first, "year", None) != getattr(last, "year", None)
        run = f"{day(first, year=other_year, unit=unit)} to {run}"
    names_itself = unit in ("day", "month") or not isinstance(last, pd.Timestamp)
    return run if names_itself else f"the {unit}{'s' * (first != last)} of {run}"


def with_weekdays(text: str, unit: str) -> str:
    """Spell the dates in a note as the page spells all others.

    >>> with_weekdays("short until 2026-03-02", "day")
    'short until Mon 2 Mar 2026'
    """

    def spelled(found: re.Match[str]) -> str:
        return day(pd.to_datetime(found[0], format="%Y-%m-%d", errors="coerce"), unit=unit) or found[0]

    return text if unit == "period" else _ISO_DATE.sub(spelled, text)


def without_direction_marks(text: str) -> str:
    """Drop the invisible marks that would reorder the text after them. Letters keep their direction."""
    return _DIRECTION_MARKS.sub("", text)
