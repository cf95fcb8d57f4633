"""The command's options. Each is a flag and a key of the settings file, and is named as in Python."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

from dro_newsvendor.ambiguity.registry import FAMILIES
from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.items import parse_duration
from dro_newsvendor.ordering.registry import CRITERIA
from dro_newsvendor.sales import ReadOptions

Settings = dict[str, Any]


def ratio(text: str) -> float:
    """Read 0.9 or 90%."""
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def period(text: str) -> int | str:
    """Read a period number, and leave a date to the calendar."""
    return int(text) if text.isdecimal() else text


def duration(text: str) -> int | str:
    """Read a number of periods, and leave a time such as "2 weeks" to the planner."""
    return text if text[-1:].isalpha() and parse_duration(text) else int(text)


_EXPECTED: dict[Any, str] = {
    duration: 'a whole number of periods, or a time such as "2 weeks"',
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


SALES = Option(
    "sales", "files of sales, a folder of them, or - for standard input", metavar="FILE", several=True
)
OUTPUT = Option(
    "output", "write to a .csv, .csv.gz, .xlsx, .parquet or .json file", metavar="FILE", short="-o"
)
PAGE = Option("output", "the HTML file to write (default: report.html)", metavar="FILE", short="-o")
TITLE = Option("title", "the heading of the page", metavar="TEXT")

CRITICAL_RATIO = Option("critical_ratio", "underage / (underage + overage), such as 0.9", ratio, "RATIO")
CRITICAL_RATIOS = Option(
    "critical_ratio", "one or several, such as 0.7 0.9", ratio, "RATIO", several=True, listed=True
)
UNIT_COSTS = (
    Option("underage", "what a unit short costs", float, "COST"),
    Option("overage", "what a unit left over costs", float, "COST"),
)
PRICES = (
    Option("price", "what a unit sells for", float, "PRICE"),
    Option("cost", "what a unit costs to buy", float, "COST"),
    Option("salvage", "what a unit left over brings back", float, "VALUE"),
    Option("goodwill", "what a unit short costs beyond its margin", float, "COST"),
)
COST_FORMS = ((CRITICAL_RATIO,), UNIT_COSTS, PRICES)
COSTS = (CRITICAL_RATIO, *UNIT_COSTS, *PRICES)
TARGETS = (
    Option("fill_rate", "the share of demand to meet from stock, such as 98%%", ratio, "SHARE"),
    Option("service_level", "the chance of not selling out before the next delivery", ratio, "SHARE"),
)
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
COVER = Option(
    "cover", 'how long an order must last, in periods or as "2 weeks" (default: 1)', duration, "TIME"
)
ORDERING = (
    Option("items", "a table of each item's prices, pack size, minimum order and stock", metavar="FILE"),
    Option("pack_size", "order multiples of this; 0 is no rounding", float, "UNITS"),
    COVER,
    Option("lead_time", "how long it takes to arrive (default: 0)", duration, "TIME"),
    Option("order_days", "the weekdays on which orders are placed, such as Mon,Thu", metavar="DAYS"),
    Option("once", "buy once, for the cover that begins after the lead time", bool),
    Option("confidence", "widen the sets to cover sampling error with this probability", ratio, "LEVEL"),
)
CARRYING = (
    Option("holding_cost", "what a unit costs for each period that it is kept", float, "COST"),
    Option("shelf_life", "how long a delivered unit can be sold", duration, "TIME"),
    Option("fixed_cost", "what each order of an item costs, whatever its size", float, "COST"),
    Option("backorders", "unmet demand waits, at the underage per period, and is not lost", bool),
)
STOCK = (
    Option("open_orders", "a table of item, date and quantity of what is on its way", metavar="FILE"),
    Option("lots", "a table of item, expiry date and quantity of what is in stock", metavar="FILE"),
)
FORECASTING = (
    Option("forecast", "auto (the default), history, or a file of your own forecasts", metavar="SOURCE"),
    Option("drivers", "a table of what moves demand, such as promotions, past and future", metavar="FILE"),
    Option("holidays", "the country or region whose holidays matter, such as DE-BW", metavar="REGION"),
    Option("closed", "the coming days on which nothing is sold", period, "DATE", several=True, listed=True),
    Option("adjustments", "a table of your own changes to the forecast", metavar="FILE"),
)
ITEM_COLUMN = Option(
    "item_column", "the header of a field in --items, as in price=List", metavar="FIELD=HEADER", several=True
)
ITEM_READING = (
    ITEM_COLUMN,
    Option("item_sheet", "the sheet of --items to read", metavar="NAME"),
    Option("item_key", "the column of --items that names the items as the sales do", metavar="HEADER"),
    Option("item_date_order", "the order of day, month and year in the dates of --items", metavar="ORDER"),
    Option("item_encoding", "the text encoding of --items, such as cp1252", metavar="NAME"),
)
START = Option("start", "the first period to order for (default: the next open one)", period, "DATE")
PERIODS = Option("periods", "list this many successive orders", int, "N")
BUDGET = Option(
    "budget", "the most to spend: money at each item's cost, or units if none is given", float, "AMOUNT"
)
#: What a plan, a comparison and a backtest all take, and what a plan takes besides the costs.
SHARED = (*TARGETS, *CRITERION, *ORDERING, *CARRYING, *FORECASTING)
PLAN = (MODEL, *SHARED, *STOCK, START, PERIODS, BUDGET)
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
INPUT_FILES = ("items", "forecast", "open_orders", "lots", "drivers", "adjustments", "in_stock")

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


def chosen(settings: Settings, *options: Option) -> Settings:
    """Return the settings of these options, where they were given. Python's defaults serve for the rest."""
    return {option.name: settings[option.name] for option in options if option.name in settings}
