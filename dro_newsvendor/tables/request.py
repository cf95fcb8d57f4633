"""What a caller says about a table, and how a stop spells the options that answer it."""

from __future__ import annotations

import datetime
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import DAYS_IN, Calendar
from dro_newsvendor.sales.keys import BETWEEN
from dro_newsvendor.sales.options import ReadOptions, cure, nearest
from dro_newsvendor.tables.fields import FIELDS, TIMED

#: The kinds of table, with the word that begins their flags, as in --lot-column.
PREFIXES = {
    "items": "item",
    "open_orders": "open-order",
    "lots": "lot",
    "receipts": "receipt",
    "recipes": "recipe",
    "booked": "booked",
    "drivers": "driver-table",
    "adjustments": "adjustment",
    "forecasts": "forecast",
}
#: The kinds that have values by date, and in which a blank item stands for all.
SERIES = ("drivers", "adjustments", "forecasts")
#: The options that the command gives to every table but the sales, as --item-decimal and so on.
SHARED = ("date_order", "year", "decimal", "separator", "encoding", "header_row", "only", "keep", "drop")
_FLAGS = {"aliases": "item-alias", "rates": "item-rate"} | {name: f"item-{name}" for name in SHARED}


class _TableOptions(ReadOptions):
    reads_units = True


class Doubt(InputError):
    """A table's meaning is not certain. `account` says how far it was understood."""

    def __init__(self, message: str, account: str = "") -> None:
        super().__init__(message)
        self.account = account


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The arguments of a reader, which :func:`read_items` describes."""

    kind: str
    options: ReadOptions
    columns: dict[str, list[str]]
    aliases: Mapping[str, str]
    rates: Mapping[str, float]
    sold: dict[str, set[str]]  # the values of each key, and under "item" the labels; empty if not known
    start: Any  # the first period of the plan, if it is known
    group: str | None  # a column that is also returned as `group`
    zone: str  # the time zone of the sales, if they have one
    period_days: float  # the length of the sales' periods, or NaN

    @classmethod
    def of(
        cls,
        kind: str,
        *,
        columns: Mapping[str, str | Collection[str]] | None = None,
        aliases: Mapping[str, str] | None = None,
        rates: Mapping[str, float] | None = None,
        sold: Collection[str] | None = None,
        start: Any = None,
        calendar: Calendar | None = None,
        group: str | None = None,
        **options: Any,
    ) -> Request:
        settings, fields = _TableOptions.from_keywords(options), FIELDS[kind]
        units = [f"{name}_unit" for name, field in fields.items() if field.kind in TIMED]
        for name in (columns or {}).keys() - {"item", "ignore", *fields, *units, *(settings.keys or ())}:
            raise InputError(f"A table of {kind} has no field {name!r}. {nearest(name, list(fields))}")
        for name, rate in (rates or {}).items():
            if not (isinstance(rate, int | float) and 0 < rate < float("inf")):
                raise InputError(f"The rate of {name} is {rate!r}. Give a number above zero.")
        labels = [] if sold is None else list(map(str, pd.Index(sold).tolist()))
        known = {"item": set(labels)} if labels else {}
        if labels and len(keys := settings.keys or ()) > 1:
            parts = zip(*(label.split(BETWEEN, len(keys) - 1) for label in labels), strict=False)
            known |= dict(zip(keys, map(set, parts), strict=False))
        return cls(
            kind=kind,
            options=settings,
            columns={name: [h] if isinstance(h, str) else list(h) for name, h in (columns or {}).items()},
            aliases=aliases or {},
            rates={name.upper(): rate for name, rate in (rates or {}).items()},
            sold=known,
            start=pd.Timestamp(start) if isinstance(start, str | datetime.date) else start,
            zone=calendar.zone if calendar else "",
            period_days=calendar.step * DAYS_IN.get(calendar.unit, math.nan) if calendar else math.nan,
            group=group,
        )

    @property
    def first_day(self) -> pd.Timestamp:
        """The plan's first day, or today for a table that is read without one."""
        start = self.start if isinstance(self.start, pd.Timestamp) else pd.Timestamp.today()
        return start.tz_localize(None).normalize()

    def answer(self, option: str, values: Mapping[str, Any] | list[str] | int) -> str:
        """Spell an option for Python and for the command line."""
        return cure(option, values, _FLAGS.get(option, f"{PREFIXES[self.kind]}-{option.removesuffix('s')}"))

    def column(self, **headers: str) -> str:
        """Spell the option that gives columns to fields."""
        return self.answer("columns", headers)
