"""Numbers and periods as they are written on a chart, and wherever else people read them."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd


def number(value: float) -> str:
    """Spell a number with about four digits, and every digit before the point. NaN is blank.

    >>> [number(value) for value in (12345.6, 12.3456, 12.0, 0.00123456, 1.5e-9)]
    ['12,346', '12.35', '12', '0.001235', '1.5e-09']
    """
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"


def day(period: Any, *, year: bool = True, unit: str = "day") -> str:
    """Spell a period. A day shows its weekday, and a month or a longer period shows no day.

    >>> day(pd.Timestamp("2026-03-02")), day(pd.Timestamp("2026-03-01"), unit="month"), day(7)
    ('Mon 2 Mar 2026', 'Mar 2026', 'period 7')
    """
    if pd.isna(period):
        return ""
    if not isinstance(period, pd.Timestamp):
        return f"period {period:.0f}"
    month = period.month_name()[:3]
    if unit in ("month", "quarter", "year"):
        return f"{month} {period.year}"
    time = f" {period:%H:%M}" * (unit == "period")  # Such a period with a date is a part of a day.
    return f"{period.day_name()[:3]} {period.day} {month}" + f" {period.year}" * year + time
