"""Public holidays, and which day of the year before is like a given day."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from dateutil.easter import easter

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import Calendar, day_numbers

_DAYS_AROUND = (3, -3, 2, -2, 1, -1, 0)  # A day belongs to the nearest holiday, so the nearest comes last.
_NO_DAY = -(10**7)
_NEXT_YEAR = range(330, 401)  # days from a holiday to its next occurrence
# Without a region, an unusual day at these distances from Easter is expected to move with Easter.
_MOVABLE_FEASTS = (-48, -4, 0, 4, 39, 50)


def public_holidays(region: str, years: range) -> dict[int, str]:
    """Return the names of a region's holidays by days since 1970. A region is written "DE" or "DE-BW".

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
    found = holidays.country_holidays(country, subdiv=parts.get(part), years=years, language="en_US")
    return {int(np.datetime64(day).astype(int)): name for day, name in found.items()}


def holidays_around(region: str | None, calendar: Calendar, periods: pd.Index) -> dict[int, str]:
    """Return any region's holidays in the years of the `periods`, and in the year before."""
    if region is None:
        return {}
    if not isinstance(periods, pd.DatetimeIndex):
        raise InputError(
            f"holidays needs dates, but the history has {calendar}. Give the sales dates, or mark the "
            "holidays in a column of drivers."
        )
    return public_holidays(region, range(periods.year.min() - 1, periods.year.max() + 2))


def holiday_drivers(
    holidays: dict[int, str], calendar: Calendar, periods: pd.Index
) -> tuple[dict[Any, str], dict[str, np.ndarray]]:
    """Return the holidays' names by period, and as drivers [1, period] how many each period has.

    Days and parts of a day also get drivers for the day before a holiday and the day after.
    """
    if not holidays:
        return {}, {}
    local = pd.DatetimeIndex(periods).tz_localize(None)
    days, dates = day_numbers(local), np.array(sorted(holidays))
    by_day = calendar.unit == "period" or (calendar.unit, calendar.step) == ("day", 1)
    ends = days + 1 if by_day else day_numbers(calendar.at(calendar.steps(periods) + 1))
    first, last = np.searchsorted(dates, days), np.searchsorted(dates, ends)
    names = {periods[k]: holidays[dates[first[k]]] for k in np.flatnonzero(last > first)}
    drivers = {"holidays": 1.0 * (last - first)}
    for name, shift in (("day before", 1), ("day after", -1)) if by_day else ():
        drivers[f"holidays={name}"] = 1.0 * (np.isin(days + shift, dates) & (last == first))
    return names, {name: values[None] for name, values in drivers.items()}


def like_days(days: np.ndarray, span: int, holidays: dict[int, str]) -> list[np.ndarray]:
    """Return the like day of the year before, for periods of `span` days that begin on `days`.

    In the first array it is the same date, or the same distance from a holiday that moves. In the second,
    which only single days have, it is the same weekday of the month, as for Mother's Day.
    """
    middle = days + span // 2
    dates = pd.DatetimeIndex(middle.astype("datetime64[D]"))
    year_ago = dates - pd.DateOffset(years=1)
    years = range(dates.year.min() - 1, dates.year.max() + 1)
    moved = _moved_days(holidays or _easter_feasts(years, _MOVABLE_FEASTS if span == 1 else (0,)), span)
    taken = list(moved.values())

    same_date = day_numbers(year_ago)
    like = np.where(np.isin(same_date, taken), _NO_DAY, same_date)
    like = np.array(
        [moved.get(day, other) for day, other in zip(middle.tolist(), like.tolist(), strict=True)]
    )
    if span > 1:
        return [like - span // 2]
    month_start = same_date - year_ago.day.to_numpy() + 1
    same_weekday = month_start + (days - month_start) % 7 + 7 * ((dates.day.to_numpy() - 1) // 7)
    return [like, np.where(np.isin(days, list(moved)) | np.isin(same_weekday, taken), _NO_DAY, same_weekday)]


def _easter_feasts(years: range, offsets: tuple[int, ...]) -> dict[int, str]:
    sundays = np.array([easter(year) for year in years], "datetime64[D]").astype(int).tolist()
    return {sunday + offset: f"Easter {offset:+}" for sunday in sundays for offset in offsets}


def _moved_days(holidays: dict[int, str], span: int) -> dict[int, int]:
    """Return last year's like day for each day near a holiday whose date moved by a period or more."""
    pairs: list[tuple[int, int]] = []
    seen: dict[str, list[int]] = {}
    for day, names in sorted(holidays.items()):
        same_date = day_numbers(pd.DatetimeIndex([np.datetime64(day, "D")]) - pd.DateOffset(years=1))[0]
        for name in names.split("; "):
            earlier = [before for before in seen.setdefault(name, []) if day - before in _NEXT_YEAR]
            if earlier and abs(earlier[-1] - same_date) >= span:
                pairs.append((day, earlier[-1]))
            seen[name].append(day)
    return {day + shift: before + shift for shift in _DAYS_AROUND for day, before in pairs}
