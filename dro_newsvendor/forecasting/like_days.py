"""Which days of earlier years are like a given day. There are several ways in which a day can recur."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil.easter import easter

from dro_newsvendor.sales.calendar import day_numbers

YEARS_BACK = 4
NO_DAY = -(10**7)

_NEAR, _SEASON = 3, 32  # days from a holiday that are taken to move with it, and that may do so
_NEXT_YEAR = range(330, 401)  # days from a holiday to its next occurrence
_SAME_HOLIDAY = 7  # Days of one name that are at most so far apart are one holiday of several days.
#: Days that move sales in many countries, whether or not they are public holidays.
_FIXED_DATES = ("01-01", "02-14", "05-01", "10-31", "12-24", "12-25", "12-31")
_FROM_EASTER = (-48, -4, 0, 4, 39, 50)  # Carnival, Holy Week, Ascension and Whit Monday
_CORPUS_CHRISTI = 60  # It matters only where it is a public holiday, which a named region settles.


class Holiday(NamedTuple):
    """One year's holiday, in days since 1970."""

    first: int
    last: int
    earlier: np.ndarray  # its first day in each earlier year, or NO_DAY
    moves: bool


class LikeDays(NamedTuple):
    """Arrays [years back, period] of the first days of the like periods, or NO_DAY."""

    likeliest: np.ndarray  # the same date, or near a holiday that moves the same distance from it
    others: list[np.ndarray]  # which count only where several years bear them out
    customary: np.ndarray  # by period, whether it is near a day that often moves sales


def like_days(days: np.ndarray, span: int, public: dict[int, str]) -> LikeDays:
    """Return the like days for periods of `span` days that begin on `days`.

    `public` has the names of a region's holidays by day, without the days that are given in lieu of them.
    """
    middle = days + span // 2
    dates = pd.DatetimeIndex(middle.astype("datetime64[D]"))
    years = range(dates.year.min() - 1, dates.year.max() + 2)
    backs = np.arange(1, YEARS_BACK + 1)[:, None]
    same_date = np.array([day_numbers(dates - pd.DateOffset(years=int(back))) for back in backs[:, 0]])
    offsets = (0,) if span > 1 else _FROM_EASTER if public else (*_FROM_EASTER, _CORPUS_CHRISTI)
    regional, customary = list(_holidays(public)), list(_holidays(_customary_days(years, offsets)))
    # A week holds its holiday whatever else is in it, while a fixed holiday's own day keeps to its date.
    every = [one for one in regional + customary if one.moves or span == 1]
    plain = same_date if span == 1 else middle - 364 * backs
    moved = _same_distance(middle, every, _NEAR)
    displaced = _same_distance(plain.ravel(), every, _NEAR)[0].reshape(plain.shape) != NO_DAY
    likeliest = np.where(moved[0] != NO_DAY, moved, np.where(displaced, NO_DAY, plain))

    # A day that one holiday explains is no evidence of another way to recur.
    fixed, moving = ([one for one in regional + customary if one.moves == moves] for moves in (False, True))
    others = [_apart_from(same_date, moving, span // 2)]
    if span == 1:
        month = same_date.astype("datetime64[D]").astype("datetime64[M]")
        month_start, next_month = (one.astype("datetime64[D]").astype(int) for one in (month, month + 1))
        is_last = (dates.days_in_month - dates.day).to_numpy() < 7
        lunar = [one for one in regional if abs(one.first - one.earlier[0] - 365) > 7]
        for weekday in (  # of the month, as for Mother's Day
            month_start + (days - month_start) % 7 + 7 * ((dates.day.to_numpy() - 1) // 7),
            np.where(is_last, next_month - 7 + (days - next_month) % 7, NO_DAY),
        ):
            others.append(_apart_from(weekday, fixed + moving, 1))
        for holidays in (list(_holidays(_from_easter(years, (-32, 0, 32)))), lunar):
            others.append(_apart_from(_same_distance(days, holidays, _SEASON), fixed, 0))
        # A regional holiday can fall on or beside one of Easter's feasts, and only one of them is likeliest.
        if weekly := [one for one in regional if one.moves and abs(one.first - one.earlier[0] - 365) <= 7]:
            others.append(_apart_from(_same_distance(days, weekly, _NEAR), fixed, 0))
    notable = np.array([one.first for one in customary])
    return LikeDays(
        likeliest - span // 2,
        [like - span // 2 for like in others],
        np.abs(middle[:, None] - notable).min(axis=1) <= (_NEAR if span > 1 else 2),
    )


def _customary_days(years: range, offsets: tuple[int, ...]) -> dict[int, str]:
    days = {_day(f"{year}-{date}"): date for year in years for date in _FIXED_DATES}
    for year in years:
        days[_day(np.busday_offset(f"{year}-11", 3, "forward", "Thu")) + 1] = "Black Friday"
    return days | _from_easter(years, offsets)


def _from_easter(years: range, offsets: tuple[int, ...]) -> dict[int, str]:
    return {_day(easter(year)) + offset: f"Easter {offset:+}" for year in years for offset in offsets}


def _day(date: object) -> int:
    return int(np.datetime64(str(date), "D").astype(int))


def _holidays(names: dict[int, str]) -> Iterator[Holiday]:
    """Yield each occurrence of each holiday, linked to those of earlier years."""
    runs: dict[str, list[list[int]]] = {}
    for day, text in sorted(names.items()):
        for name in text.split("; "):
            if (own := runs.setdefault(name, [])) and day - own[-1][1] <= _SAME_HOLIDAY:
                own[-1][1] = day
            else:
                own.append([day, day])
    for own in runs.values():
        before = {
            first: max((one for one, _ in own if first - one in _NEXT_YEAR), default=NO_DAY)
            for first, _ in own
        }
        dates = {first: str(np.datetime64(first, "D"))[-5:] for first in before}
        moves = any(dates[first] != dates[one] for first, one in before.items() if one != NO_DAY)
        for first, last in own:
            chain = [before[first]]
            while len(chain) < YEARS_BACK:
                chain.append(before.get(chain[-1], NO_DAY))
            yield Holiday(first, last, np.array(chain), moves)


def _same_distance(days: np.ndarray, holidays: list[Holiday], reach: int) -> np.ndarray:
    """Return [years back, day] the day as far from the nearest holiday as each is now, if that one moves."""
    if not (holidays := [one for one in holidays if one.earlier[0] != NO_DAY or not one.moves]):
        return np.full((YEARS_BACK, len(days)), NO_DAY)
    first, last, earlier, moves = (np.array(part) for part in zip(*holidays, strict=True))
    low = days.min()
    nearest = np.full(days.max() - low + 1, -1)
    # The nearest holiday is written last. A fixed one claims only its own days.
    for distance in range(reach, 0, -1):
        for ends in (last + distance, first - distance):
            inside = moves & (ends >= low) & (ends - low < len(nearest))
            nearest[ends[inside] - low] = np.flatnonzero(inside)
    for number in np.argsort(moves, kind="stable"):
        nearest[max(first[number] - low, 0) : max(last[number] + 1 - low, 0)] = number
    owner = nearest[days - low]
    linked = (owner >= 0) & moves[owner] & (earlier[owner].T != NO_DAY)
    return np.where(linked, earlier[owner].T + days - first[owner], NO_DAY)


def _apart_from(days: np.ndarray, holidays: list[Holiday], reach: int) -> np.ndarray:
    """Return the `days`, with NO_DAY for those within `reach` of a holiday."""
    near = [day for one in holidays for day in range(one.first - reach, one.last + reach + 1)]
    return np.where(np.isin(days, near), NO_DAY, days)
