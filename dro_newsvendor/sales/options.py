"""The options that override the reader's guesses."""

from __future__ import annotations

import difflib
import json
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.calendar import WEEKDAYS
from dro_newsvendor.sales.vocabulary import fold

NONE = "none"  # in place of a column's name: use no column for this


def _option(help: str, kind: type = str, choices: Iterable[str] = ()) -> Any:
    metadata = {"help": help, "kind": kind, "choices": tuple(choices)}
    return field(default=False if kind is bool else None, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keyword options of :func:`read_sales`. One left at ``None`` is worked out from the file.

    Each field's metadata has its ``help``, its ``choices`` and its ``kind``: ``str``, ``int``, ``bool``, or
    ``tuple`` for an option that takes one value or several.
    """

    keys: tuple[str, ...] | None = _option(
        "the column or columns that name an item, such as store and product; 'none' for one series", tuple
    )
    date_column: str | None = _option("the column of dates or period numbers, or YEAR+MONTH+DAY")
    demand_column: str | None = _option("the column of quantities sold")
    returns_column: str | None = _option("a column of returned quantities to subtract, or 'none'")
    stockout_column: str | None = _option("the column of sell-outs or of stock levels, or 'none'")
    ordered_column: str | None = _option("the column of your own past orders, or 'none'")
    layout: str | None = _option(
        "how the table is laid out",
        choices=("long", "one-per-sale", "dates-across", "items-across", "samples"),
    )
    date_order: str | None = _option("the order of day, month and year", choices=("dmy", "mdy", "ymd"))
    year: int | None = _option("the year of the first date, where dates have none", int)
    decimal: str | None = _option("the decimal mark", choices=(".", ","))
    separator: str | None = _option("the character between fields, or 'tab'")
    encoding: str | None = _option("the text encoding, such as cp1252")
    sheet: tuple[str, ...] | None = _option("the sheet or sheets to read, by name or number from 1", tuple)
    header_row: int | None = _option("the line with the column names, counted from 1; 0 for none", int)
    only: tuple[str, ...] | None = _option("read only the lines where COLUMN=VALUE", tuple)
    keep: tuple[str, ...] | None = _option("statuses, flag columns or items that must not be dropped", tuple)
    drop: tuple[str, ...] | None = _option("further statuses or items that are not demand", tuple)
    negate: bool = _option("sales are written as negative quantities", bool)
    duplicates: str | None = _option("add repeated rows up, or keep the last copy", choices=("sum", "last"))
    blanks: str | None = _option(
        "a blank quantity is zero, or is skipped as unknown", choices=("zero", "skip")
    )
    gaps: str | None = _option("a date with no line is closed, or sold zero", choices=("closed", "zero"))
    late_items: str | None = _option(
        "an item that first appears late is new, or sold zero until then", choices=("new", "zero")
    )
    since: str | None = _option("leave out sales before this date (YYYY-MM-DD) or period")
    until: str | None = _option("leave out sales after this date (YYYY-MM-DD) or period")
    period: str | None = _option("add sales up to whole periods", choices=("day", "week", "month"))
    week_start: str | None = _option(
        "the first day of a week (default: monday)", choices=(day.lower() for day in WEEKDAYS)
    )
    dated_by: str | None = _option(
        "whether a week's date is its first day or its last", choices=("start", "end")
    )
    day_start: int | None = _option("the hour at which a business day begins, such as 5 for a bar", int)
    driver_columns: tuple[str, ...] | None = _option("columns that drive demand, such as weather", tuple)
    in_stock: Any = _option("a file that says which items were in stock in each period")  # noqa: RUF009
    reads_units: ClassVar[bool] = False  # whether a unit, a currency or a month in a cell's format counts

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None and option.name != "in_stock":  # which may be a frame
                object.__setattr__(self, option.name, _checked(option.name, value, option.metadata))

    def keeps(self, label: str) -> bool:
        """Say whether the user has stated that this status, place, column or item counts."""
        return any(fold(label) == fold(kept) for kept in self.keep or ())

    def drops(self, label: str) -> bool:
        return any(fold(label) == fold(dropped) for dropped in self.drop or ())

    @classmethod
    def from_keywords(cls, options: Mapping[str, Any]) -> ReadOptions:
        """Build the options, naming the nearest right one for any that is unknown."""
        names = [option.name for option in fields(cls)]
        for name in options.keys() - names:
            raise InputError(f"There is no reading option {name!r}. {nearest(name, names)}")
        return cls(**options)


def _checked(name: str, value: Any, metadata: Mapping[str, Any]) -> Any:
    kind, choices = metadata["kind"], metadata["choices"]
    if kind is tuple:
        return _several(value)
    if kind is str:
        value = str(value).lower() if choices else str(value)
    elif type(value) is not kind or value < 0:
        wanted = "True or False" if kind is bool else "a whole number from 0"
        raise InputError(f"{name} is {value!r}. Give {wanted}.")
    if choices and value not in choices:
        raise InputError(f"{name} is {value!r}. Give one of {listing(choices)}.")
    return value


def _several(value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        return tuple(f"{name}={cell}" for name, cells in value.items() for cell in _several(cells))
    single = isinstance(value, str) or not isinstance(value, Iterable)
    return (str(value),) if single else tuple(map(str, value))


def cure(name: str, value: Any, flag: str = "") -> str:
    """Spell an option for Python and for the command line, where it may have another `flag`.

    >>> print(cure("date_order", "dmy"))
    date_order="dmy" (--date-order dmy)
    """
    flag = "--" + (flag or name).replace("_", "-")
    if value is True:
        return f"{name}=True ({flag})"
    typed = " ".join(f"{flag} {shlex.quote(word)}" for word in _several(value))
    return f"{name}={json.dumps(value, ensure_ascii=False)} ({typed})"


def encoding_note(guess: str) -> str:
    """Say which code page was guessed, and how to state another."""
    other = cure("encoding", "cp1250" if guess == "cp1252" else "cp1252")
    return f"the text was read as {guess}: if accents look wrong, see {other}"


def listing(values: Iterable[Any], most: int = 12) -> str:
    """Quote the first few values, and count the rest."""
    texts = [str(value) for value in values]
    shown = ", ".join(repr(text if len(text) <= 60 else text[:57] + "...") for text in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def nearest(name: str, names: list[str]) -> str:
    """Suggest the name that was probably meant."""
    close = difflib.get_close_matches(name, names, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {listing(names, 30)}."


def counted(count: int, noun: str) -> str:
    """Return "1 line" or "2 lines"."""
    return f"{count:,} {noun}{'s' * int(count != 1)}"
