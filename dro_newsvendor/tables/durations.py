"""Lengths of time and lists of weekdays, as people write them in a call or a cell."""

from __future__ import annotations

import contextlib
import datetime
import math
import re
from collections.abc import Iterable
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import DAYS_IN, WEEKDAYS
from dro_newsvendor.sales.table import cell_text
from dro_newsvendor.sales.vocabulary import entries, fold, known, meaning, words

#: The days in each unit that a table may use. Five working days make a week.
DAYS = {**DAYS_IN, "working day": 7 / 5, "minute": 1 / 1440, "second": 1 / 86_400}
_SHORT_UNITS = {"h": "hour", "d": "day", "wd": "working day", "w": "week", "m": "month", "mo": "month"}
_AMOUNT = r"(\d[\d.,]*%?)\s*"
_DURATION = re.compile(rf"[~$€£ ]*(?:{_AMOUNT}([^\W\d]*?)\s*(?:[-\u2013]|to|bis|à|a|tot)\s*)?{_AMOUNT}(\D*)")
_ROUGHLY = re.compile(r"(?i)^(about|approx\w*|around|ca|circa|etwa|environ|within)\.? ?| ARO$")
_AS_PROGRAMS_WRITE = re.compile(r"P[\dT][\dDWTHMS.]+|(\d+ days?,? )?\d+:\d\d:\d\d")
_LINKING_WORDS = ("and", "und", "et", "y", "en", "e", "feira", "every", "day")


class Duration(NamedTuple):
    """A length of time. The unit is empty if the amount counts periods."""

    amount: float
    unit: str
    most: float = math.nan  # the high end of a range


def time_unit(text: str) -> str:
    """Return the unit of time that a header or a word names, or else an empty text."""
    says = meaning(text.replace("p.a.", "yearly"), True)
    named = ["working day"] * says.has("working") + [unit for unit in DAYS if says.has(unit)]
    return named[0] if named else _SHORT_UNITS.get(fold(text), "")


@lru_cache(maxsize=2**12)
def duration_parts(text: str) -> tuple[str, str, str] | None:
    """Split a text such as "2-3 weeks" into its amount, the high end of its range and its unit."""
    if _AS_PROGRAMS_WRITE.fullmatch(text):
        with contextlib.suppress(ValueError):
            text = cell_text(pd.Timedelta(text))
    text = _ROUGHLY.sub("", text).strip("<>")
    numerals, first = entries("numerals"), text.partition(" ")[0]
    if first.lower() in numerals:
        text = text.replace(first, str(numerals.index(first.lower()) + 1), 1)
    if not (match := _DURATION.fullmatch(text)):
        return None
    low, low_unit, high, rest = match.groups()
    unit = time_unit(rest)
    if (rest and not unit and not meaning(rest).has("period")) or (low_unit and time_unit(low_unit) != unit):
        return None
    return (low, high, unit) if low else (high, "", unit)


def parse_duration(value: Any, name: str = "duration") -> Duration:
    """Return the duration that a number of periods, a text or a time difference states.

    >>> parse_duration("2-3 weeks"), parse_duration("10 working days")[:2], parse_duration(3)[:2]
    (Duration(amount=2.0, unit='week', most=3.0), (10.0, 'working day'), (3.0, ''))
    """
    if isinstance(value, Real) and not isinstance(value, np.timedelta64 | datetime.timedelta):
        return Duration(float(value), "")
    if parts := duration_parts(cell_text(value)):
        with contextlib.suppress(ValueError):
            amount, most = (float(text.replace(",", ".") or "nan") for text in parts[:2])
            if not most < amount:
                scale = DAYS[parts[2]] if parts[2] in ("minute", "second") else 1
                return Duration(amount * scale, parts[2] if scale == 1 else "day", most * scale)
    raise InputError(f'{name} is {value!r}. Give a number of periods, or a time such as "2 weeks".')


def parse_weekdays(value: str | int | Iterable[str | int], name: str = "order_days") -> tuple[int, ...]:
    """Return the weekdays that a text or a list names. Monday is 0.

    >>> parse_weekdays("Mon, Thu"), parse_weekdays("Mo-Mi"), parse_weekdays(["friday", 0])
    ((0, 3), (0, 1, 2), (0, 4))
    """
    if isinstance(value, Integral) and 0 <= int(value) < len(WEEKDAYS):
        return (int(value),)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(sorted({day for part in value for day in parse_weekdays(part, name)}))
    if fold(str(value)) in known("every_day"):
        return tuple(range(len(WEEKDAYS)))
    days: list[int] = []
    for position, part in enumerate(re.split(r"[-\u2013]| to | bis ", str(value))):
        named = [_weekday(word, value, name) for word in words(part) if word not in _LINKING_WORDS]
        if position and days and named:
            days += [(days[-1] + step) % 7 for step in range((named[0] - days[-1]) % 7)]
        days += named
    return tuple(sorted(set(days)))


def _weekday(word: str, value: Any, name: str) -> int:
    for number, weekday in enumerate(WEEKDAYS):
        if word in known(weekday.lower()):
            return number
    raise InputError(f'{name} is {value!r}. Name the weekdays, as in "Mon, Thu".')
