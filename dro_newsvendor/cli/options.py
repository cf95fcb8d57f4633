"""The command's options. Each is a flag and a key of the settings file, and is named as in Python."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

from dro_newsvendor.ambiguity.registry import FAMILIES
from dro_newsvendor.errors import InputError
from dro_newsvendor.ordering.registry import CRITERIA
from dro_newsvendor.sales import ReadOptions
from dro_newsvendor.tables import FIELDS, READERS, parse_duration
from dro_newsvendor.tables.request import PREFIXES
from dro_newsvendor.tables.request import SHARED as SHARED_BY_TABLES

Settings = dict[str, Any]
_IN_PYTHON = {"plan_until": "until"}  # On the command line, --until ends the history.


def ratio(text: str) -> float:
    """Read 0.9 or 90%."""
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def period(text: str) -> int | str:
    """Read a period number, and leave a date to the calendar."""
    return int(text) if text.isdecimal() else text


def duration(text: str) -> int | str:
    """Read a number of periods, and leave a time such as "2 weeks" to the planner."""
    stated = parse_duration(text)
    return text if stated.unit or stated.most > 0 or text[-1:].isalpha() else int(text)


def cost_or_share(text: str) -> float | str:
    """Read an amount of money, and leave a percentage such as 25% to the planner."""
    return text if "%" in text and ratio(text.partition("%")[0] + "%") >= 0 else float(text)


_EXPECTED: dict[Any, str] = {
    duration: 'a whole number of periods, or a time such as "2 weeks"',
    cost_or_share: "a number, or a percentage of the cost such as 25%",
    float: "a number, with a point as the decimal mark",
    int: "a whole number",
    ratio: "a number such as 0.9",
    bool: "true or false",
}


@dataclass(frozen=True)
class Option:
    """An option. With `several` it may be repeated; if `listed` too, one flag takes ``a b`` or ``a,b``."""

    name: str
    help: str
    kind: Callable[[str], Any] = str
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    several: bool = False
    listed: bool = False
    short: str | None = None
    files: bool = False  # one flag takes several files

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def read(self, value: Any, where: str) -> Any:
        """Convert what was typed, or what the settings file holds. `where` names the option in a refusal."""
        if not self.several:
            return self._read_one(value, where)
        values = value if isinstance(value, list) else [value]
        if self.listed:
            values = [part.strip() for one in values for part in str(one).split(",")]
        return [self._read_one(one, where) for one in values]

    def _read_one(self, value: Any, where: str) -> Any:
        try:
            if isinstance(value, list | dict) or isinstance(value, bool) != (self.kind is bool):
                raise ValueError
            read = value if self.kind is bool else self.kind(str(value))
            if self.choices and (read := read.lower()) not in self.choices:
                raise ValueError
        except ValueError:
            expected = " or ".join(self.choices) or _EXPECTED.get(self.kind, "one piece of text")
            raise InputError(f"{where} is {value!r}. Give {expected}.") from None
        return read


_KINDS: dict[str, Callable[[str], Any]] = {
    "share": ratio,
    "duration": duration,
    "rate": cost_or_share,
    "flag": bool,
    "weekdays": str,
}
#: The options that state a field of the item table for all items.
_TERMS = {
    field.name: Option(
        field.name,
        field.help,
        _KINDS.get(field.kind, float),
        field.flag,
        several=field.kind == "weekdays",
        listed=field.kind == "weekdays",
    )
    for field in FIELDS["items"].values()
    if field.flag
}


def _terms(*names: str) -> tuple[Option, ...]:
    return tuple(_TERMS[name] for name in names)


def _tables(name: str, help: str) -> Option:
    return Option(name, help, metavar="FILE", several=True, files=True)


SALES = Option(
    "sales", "files of sales, a folder of them, or - for standard input", metavar="FILE", several=True
)
OUTPUT = Option(
    "output", "write to a .csv, .csv.gz, .xlsx, .parquet or .json file", metavar="FILE", short="-o"
)
PAGE = Option("output", "the HTML file to write (default: report.html)", metavar="FILE", short="-o")
TITLE = Option("title", "the heading of the page", metavar="TEXT")

CRITICAL_RATIO = _TERMS["critical_ratio"]
CRITICAL_RATIOS = replace(CRITICAL_RATIO, help="one or several, such as 0.7 0.9", several=True, listed=True)
UNIT_COSTS = _terms("underage", "overage")
PRICES = _terms("price", "cost", "salvage", "goodwill")
COST_FORMS = ((CRITICAL_RATIO,), UNIT_COSTS, PRICES)
COSTS = (CRITICAL_RATIO, *UNIT_COSTS, *PRICES)
TARGETS = (
    *_terms("fill_rate", "service_level"),
    Option("overall_fill_rate", "the share of all items' demand together to meet from stock", ratio, "SHARE"),
)
PROMISE_BY = Option("promise_by", "keep --overall-fill-rate for each group in this column", metavar="COLUMN")
TARGET_LISTS = tuple(replace(option, several=True, listed=True) for option in TARGETS)
CRITERION = (
    Option("criterion", "what the order's worst case is judged by (default: cost)", choices=CRITERIA),
    Option("level", "the level of --criterion cvar, such as 0.95", ratio, "LEVEL"),
)

MODEL = Option(
    "model", f"auto (the default), or one of {', '.join(FAMILIES)}; power:5 sets t", metavar="NAME"
)
MODELS = Option(
    "models", "the sets to show, such as scarf power:3", metavar="NAME", several=True, listed=True
)
COVER = _TERMS["cover"]
ITEMS = _tables("items", "one or more tables of each item's prices, packs, suppliers and stock")
ORDERING = (
    ITEMS,
    *_terms("pack_size", "cover", "lead_time", "order_days"),
    Option("once", "buy once, for the cover that begins after the lead time", bool),
    Option("confidence", "widen the sets to cover sampling error with this probability", ratio, "LEVEL"),
)
CARRYING = _terms("holding_cost", "shelf_life", "fixed_cost", "backorders")
SENT = Option("sent", "the file in which the command send records orders", metavar="FILE")
RECEIPTS = _tables("receipts", "tables of past deliveries, with the dates of ordering and receiving")
STOCK = (
    _tables("open_orders", "tables of item, date and quantity of what is on its way, or last week's list"),
    SENT,
    _tables("lots", "tables of item, expiry date and quantity of what is in stock"),
    RECEIPTS,
    _tables("recipes", "tables of item, component and quantity"),
)
BOOKED = _tables("booked", "tables of item, date and quantity that customers have already ordered")
FORECASTING = (
    Option("forecast", "auto (the default), history, or a file of your own forecasts", metavar="SOURCE"),
    Option("drivers", "a table of what moves demand, such as promotions, past and future", metavar="FILE"),
    Option("holidays", "the country or region whose holidays matter, such as DE-BW", metavar="REGION"),
    Option("closed", "the coming days on which nothing is sold", period, "DATE", several=True, listed=True),
    Option("adjustments", "a table of your own changes to the forecast", metavar="FILE"),
    BOOKED,
)
READING = tuple(
    Option(
        field.name,
        field.metadata["help"],
        str if field.metadata["kind"] is tuple else field.metadata["kind"],
        None if field.metadata["choices"] else "N" if field.metadata["kind"] is int else "TEXT",
        field.metadata["choices"],
        several=field.metadata["kind"] is tuple,
    )
    for field in fields(ReadOptions)
)
#: How to read the tables: the columns and the sheet of each kind, and what holds for all of them.
ITEM_READING = (
    *(
        Option(
            f"{prefix.replace('-', '_')}_{noun}",
            help.format(kind.replace("_", "-").replace("forecasts", "forecast")),
            metavar=metavar,
            several=True,
        )
        for kind, prefix in PREFIXES.items()
        for noun, metavar, help in (
            ("column", "FIELD=HEADER", "the header of a field in --{}"),
            ("sheet", "NAME", "a sheet of --{} to read"),
        )
    ),
    Option("item_key", "the column of --items that names the items as the sales do", metavar="HEADER"),
    Option(
        "item_alias", "an item's name in a table, and that in the sales", metavar="NAME=NAME", several=True
    ),
    Option("item_rate", "what a currency is worth in the main one", metavar="CURRENCY=RATE", several=True),
    Option("item_keep", "a status, place or name whose rows count as they are", metavar="TEXT", several=True),
    Option("item_drop", "a status or place whose rows do not count", metavar="TEXT", several=True),
    *(
        replace(option, name=f"item_{option.name}", help=f"as {option.flag}, for the tables")
        for option in READING
        if option.name in set(SHARED_BY_TABLES) - {"keep", "drop"}
    ),
)
START = Option("start", "the first period to order for (default: the next open one)", period, "DATE")
PERIODS = Option("periods", "list this many successive orders", int, "N")
BUDGET = Option(
    "budget", "the most to spend: money at each item's cost, or units if none is given", float, "AMOUNT"
)
PLAN_UNTIL = Option("plan_until", "list successive orders up to this date", period, "DATE")
PREVIOUS = Option("previous", "the last order list, to say what has changed and why", metavar="FILE")
#: What a plan, a comparison and a backtest all take besides the costs, so that one settings file serves all.
PLAN = (
    MODEL,
    *TARGETS,
    PROMISE_BY,
    *CRITERION,
    *ORDERING,
    *CARRYING,
    *STOCK,
    *FORECASTING,
    START,
    PERIODS,
    PLAN_UNTIL,
    BUDGET,
)
WEEKS_OF_COVER = Option("weeks_of_cover", "the weeks of stock that you aim at today, as a rival", float, "N")
TEST_PERIODS = Option("test_periods", "how many periods to replay (default: a third, at most 100)", int, "N")
BY = Option("by", "a row per model (the default), item or period", choices=("model", "item", "period"))
BY_ITEM = Option("by", "a row per item (the default), or totals per model", choices=("item", "model"))
CURVE = Option("plot", "with --by model and several targets, draw stock against service", metavar="FILE")
SCHEDULER = Option(
    "scheduler", "run on this Dask scheduler; FILE is then a Parquet folder", metavar="ADDRESS"
)

SUMMED = replace(COVER, help="add up so many periods at a time (default: 1)", metavar="N")
HORIZON = Option("horizon", "how many periods to forecast (default: 14, or one cover)", int, "N")
QUANTILES = Option(
    "quantiles", "the quantiles to list (default: 0.1 0.9)", ratio, "LEVEL", several=True, listed=True
)
PICTURE = (
    Option("plot", "also draw sales and forecast in a .png, .svg or .pdf file", metavar="FILE"),
    Option("item", "draw this item, not the best sellers; may be repeated", metavar="NAME", several=True),
)
PLANNED = Option("planned", "check the sets that a plan fits to the forecast, not to the raw history", bool)

MOMENTS = (
    Option("mean", "E X", float, "X"),
    Option("std", "the standard deviation, for Scarf's set", float, "X"),
    Option("moment", "E X^t, or with --rate E exp(rate X)", float, "X"),
    Option("excess", "E (X / mean)^t - 1, in place of --moment", float, "X"),
    Option("log_moment", "log E exp(rate X), in place of --moment", float, "X"),
    Option("t", "the power of the moment (default: 5)", float, "T"),
    Option("rate", "the rate of the exponential moment", float, "RATE"),
)
CHECK = (
    Option("q", "check the shortfall at this order; with costs, its cost", float, "ORDER", short="-q"),
    Option(
        "methods",
        "any of lp, ipopt, sdp, relative_entropy (default: all)",
        str,
        "NAME",
        several=True,
        listed=True,
    ),
    Option("model", "the family (default for a file: scarf, power and exponential)", metavar="NAME"),
    Option("item", "check only this item of the file; may be repeated", metavar="NAME", several=True),
)

#: The options, besides the sales, that name a file to read.
INPUT_FILES = (*READERS, "sent", "forecast", "drivers", "adjustments", "in_stock")


def chosen(settings: Settings, *options: Option) -> Settings:
    """Return the settings of these options, where they were given. Python's defaults serve for the rest."""
    return {_IN_PYTHON.get(one.name, one.name): settings[one.name] for one in options if one.name in settings}
