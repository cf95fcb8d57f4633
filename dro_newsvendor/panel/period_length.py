"""The length of a history's periods, on any kind of calendar."""

import math

from dro_newsvendor.panel.clock import Clock
from dro_newsvendor.sales.calendar import DAYS_IN, Calendar


def period_days(calendar: Calendar) -> float:
    """Return the length of a period in days, or NaN if the periods are only numbered."""
    if isinstance(calendar, Clock):
        return 1 / calendar.per_day
    return DAYS_IN.get(calendar.unit, math.nan) * calendar.step
