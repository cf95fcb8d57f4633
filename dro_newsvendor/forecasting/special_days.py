"""A region's public holidays, and the drivers that they make."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import Calendar, day_numbers

# The package adds such a remark to the name of a day whose date is not yet decreed, or is given in lieu.
_REMARK = re.compile(r"\*?\s*\([^()]*(estimated|observed)[^()]*\)", re.IGNORECASE)


def public_holidays(region: str, years: range, *, in_lieu: bool = True) -> dict[int, str]:
    """Return the names of a region's holidays by days since 1970. A region is written "DE" or "DE-BW".

    Without `in_lieu`, only the holidays themselves are listed, under names that are the same in every year.

    >>> public_holidays("DE-BW", range(2026, 2027))[int(np.datetime64("2026-01-06").astype(int))]
    'Epiphany'
    """
    import holidays

    country, _, part = str(region).strip().upper().replace("_", "-").partition("-")
    try:
        calendar = holidays.country_holidays(country)
    except (NotImplementedError, AttributeError, TypeError):
        raise InputError(
            f"holidays is {region!r}, which is no known country. "
            "Give an ISO 3166 code, such as 'US' for a country or 'DE-BW' for a region."
        ) from None
    parts = {name.upper(): name for name in calendar.subdivisions}
    if part and part not in parts:
        choices = ", ".join([country, *(f"{country}-{name}" for name in parts.values())])
        raise InputError(f"holidays is {region!r}, which is no known region. Give one of {choices}.")
    found = holidays.country_holidays(
        country, subdiv=parts.get(part), years=years, observed=in_lieu, language="en_US"
    )
    return {
        int(np.datetime64(day).astype(int)): name if in_lieu else _REMARK.sub("", name)
        for day, name in found.items()
    }


def holidays_around(
    region: str | None, calendar: Calendar, periods: pd.Index, *, in_lieu: bool = True
) -> dict[int, str]:
    """Return any region's holidays in the years of the `periods`, and in the year before."""
    if region is None:
        return {}
    if not isinstance(periods, pd.DatetimeIndex):
        raise InputError(
            f"holidays needs dates, but the history has {calendar}. Give the sales dates, or mark the "
            "holidays in a column of drivers."
        )
    return public_holidays(region, range(periods.year.min() - 1, periods.year.max() + 2), in_lieu=in_lieu)


def holiday_drivers(
    holidays: dict[int, str], calendar: Calendar, periods: pd.Index
) -> tuple[dict[Any, str], dict[str, np.ndarray]]:
    """Return the holidays' names by period, and as drivers [1, period] how many each period has.

    Days and parts of a day also get drivers for the day before a holiday and the day after.
    """
    if not holidays:
        return {}, {}
    local = pd.DatetimeIndex(calendar.first_days(periods)).tz_localize(None)
    days, dates = day_numbers(local), np.array(sorted(holidays))
    by_day = calendar.unit == "period" or (calendar.unit, calendar.step) == ("day", 1)
    ends = days + 1 if by_day else day_numbers(calendar.first_days(calendar.at(calendar.steps(periods) + 1)))
    first, last = np.searchsorted(dates, days), np.searchsorted(dates, ends)
    names = {periods[k]: holidays[dates[first[k]]] for k in np.flatnonzero(last > first)}
    drivers = {"holidays": 1.0 * (last - first)}
    for name, shift in (("day before", 1), ("day after", -1)) if by_day else ():
        drivers[f"holidays={name}"] = 1.0 * (np.isin(days + shift, dates) & (last == first))
    return names, {name: values[None] for name, values in drivers.items()}
