"""The length of a history's periods, and where a date lies within one, on any kind of calendar."""

import math
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.panel.clock import Clock
from dro_newsvendor.sales.calendar import DAYS_IN, Calendar, day_numbers


def period_days(calendar: Calendar) -> float:
    """Return the length of a period in days, or NaN if the periods are only numbered."""
    if isinstance(calendar, Clock):
        return 1 / calendar.per_day
    return DAYS_IN.get(calendar.unit, math.nan) * calendar.step


def elapsed_share(dates: Any, calendar: Calendar) -> np.ndarray:
    """Return the share of its week or month that has passed when each date begins.

    It is NaN for a date that names its period as the history would, and so stands for the whole of it.
    """
    dates, shares = pd.Index(dates), np.full(len(dates), np.nan)
    if period_days(calendar) > 1 and len(days := pd.DatetimeIndex(dates[known := ~dates.isna()])):
        steps = calendar.steps(days)
        begins, ends = (day_numbers(calendar.first_days(calendar.at(steps + later))) for later in (0, 1))
        is_within = day_numbers(days) != day_numbers(calendar.at(steps))
        shares[known] = np.where(is_within, (day_numbers(days) - begins) / (ends - begins), np.nan)
    return shares
