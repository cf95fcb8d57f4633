"""What a caller says about a table, and how a stop spells the options that answer it."""

from __future__ import annotations

import json
import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.keys import BETWEEN
from dro_newsvendor.sales.options import ReadOptions, nearest
from dro_newsvendor.sales.vocabulary import fold
from dro_newsvendor.tables.fields import FIELDS, TIMED

#: The tables that have a public reader, with the word that begins their flags, as in --lot-column.
PREFIXES = {
    "items": "item",
    "open_orders": "open-order",
    "lots": "lot",
    "receipts": "receipt",
    "recipes": "recipe",
    "booked": "booked",
}
#: The options that the command gives to every table but the sales, as --item-decimal and so on.
SHARED = ("date_order", "year", "decimal", "separator", "encoding", "header_row", "only", "keep", "drop")
_FLAGS = {
    "aliases": "--item-alias",
    "rates": "--item-rate",
    "keep": "--item-keep",
    "drop": "--item-drop",
    "only": "--item-only",
}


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
        zone: str = "",
        group: str | None = None,
        **options: Any,
    ) -> Request:
        settings, fields = ReadOptions.from_keywords(options), FIELDS[kind]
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
            start=start,
            zone=zone,
            group=group,
        )

    def keeps(self, cell: str) -> bool:
        """Say whether the caller has stated that rows with this status or place count."""
        return fold(cell) in map(fold, self.options.keep or ())

    def drops(self, cell: str) -> bool:
        return fold(cell) in map(fold, self.options.drop or ())

    def answer(self, option: str, values: Mapping[str, Any] | list[str]) -> str:
        """Spell an option for Python and for the command line."""
        if self.kind not in PREFIXES and isinstance(values, Mapping):
            return " and ".join(_by_hand(option, name, value) for name, value in values.items())
        flag = _FLAGS.get(option, f"--{PREFIXES.get(self.kind, 'item')}-{option.removesuffix('s')}")
        words = (
            [f"{name}={value}" for name, value in values.items()] if isinstance(values, Mapping) else values
        )
        typed = " ".join(f"{flag} {shlex.quote(word)}" for word in words)
        return f"{option}={json.dumps(values, ensure_ascii=False)} ({typed})"

    def column(self, **headers: str) -> str:
        """Spell the option that gives columns to fields."""
        return self.answer("columns", headers)


def _by_hand(option: str, name: str, value: str) -> str:
    """Tables without options of their own are mended in the file."""
    if option == "aliases":
        return f"the spelling {value!r} in the place of {name!r}"
    return f"a table without {value!r}" if name == "ignore" else f"the header {name!r} for {value!r}"
