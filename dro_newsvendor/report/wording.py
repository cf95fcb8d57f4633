"""Results in words and rounded numbers, for people."""

from __future__ import annotations

import math
from typing import NamedTuple

import pandas as pd

RULE_NAMES = {
    "ordered": "your own orders",
    "empirical": "the empirical quantile",
    "normal": "the normal fit",
    "moving_average": "a moving average",
    "same_weekday": "a same-weekday average",
}


class Verdict(NamedTuple):
    """What a backtest shows. `outcome` is "better", "worse" or "unclear", by the interval on the saving."""

    outcome: str
    headline: str
    detail: str


def verdict(backtest: pd.DataFrame) -> Verdict:
    """Say how the first rule of a backtest did against the last, which is the one to beat."""
    ours, theirs = backtest.iloc[0], backtest.iloc[-1]
    rival = RULE_NAMES[theirs["model"]]
    if abs(ours["saving"]) <= 1e-9 * theirs["cost"]:
        headline = f"This plan would have cost the same as {rival}."
    else:
        share = abs(ours["saving"]) / theirs["cost"] if theirs["cost"] > 0 else None
        size = f"{share:.{0 if share >= 0.1 else 1}%} " if share is not None else ""
        headline = f"This plan would have cost {size}{'less' if ours['saving'] > 0 else 'more'} than {rival}."
    low, high = ours["saving_low"], ours["saving_high"]
    outcome = "better" if low > 0 else "worse" if high < 0 else "unclear"
    detail = (
        f"Over {ours['orders']:,} past orders, each made only from the sales before it, lost sales and waste "
        f"came to {number(ours['cost'])} against {number(theirs['cost'])}. "
    )
    if ours["estimated"]:
        detail += f"In {ours['estimated']:,} of them the item sold out, so its demand is an estimate. "
    if math.isnan(low):
        return Verdict(outcome, headline, detail + "The test is too short to tell that from chance.")
    detail += (
        f"The saving is {number(ours['saving'])}, with a 95% interval from {number(low)} to {number(high)}"
    )
    return Verdict(outcome, headline, detail + (", so it may be chance." if outcome == "unclear" else "."))


def number(value: float) -> str:
    """Spell a number with about four digits, and every digit before the point. NaN is blank.

    >>> [number(value) for value in (12345.6, 12.3456, 12.0, 0.00123456, 1.5e-9)]
    ['12,346', '12.35', '12', '0.001235', '1.5e-09']
    """
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"


def quantity(value: float) -> str:
    """Spell an order. One in packs of 0.25 must not lose its last digits."""
    return f"{value:,.3f}".rstrip("0").rstrip(".") if round(value, 3) == round(value, 9) else number(value)
