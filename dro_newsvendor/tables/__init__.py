"""The tables that go with the sales, read into typed fields with an account of every column."""

from collections.abc import Callable

import pandas as pd

from dro_newsvendor.tables.durations import Duration, parse_duration, parse_weekdays
from dro_newsvendor.tables.fields import FIELDS, Field
from dro_newsvendor.tables.items import read_items
from dro_newsvendor.tables.lots import read_lots
from dro_newsvendor.tables.orders import read_booked, read_open_orders, read_receipts
from dro_newsvendor.tables.recipes import read_recipes
from dro_newsvendor.tables.series import read_series

#: The public reader of each kind of table, under the name of the planner's argument.
READERS: dict[str, Callable[..., pd.DataFrame]] = {
    "items": read_items,
    "open_orders": read_open_orders,
    "lots": read_lots,
    "receipts": read_receipts,
    "recipes": read_recipes,
    "booked": read_booked,
}

__all__ = [
    "FIELDS",
    "READERS",
    "Duration",
    "Field",
    "parse_duration",
    "parse_weekdays",
    "read_booked",
    "read_items",
    "read_lots",
    "read_open_orders",
    "read_receipts",
    "read_recipes",
    "read_series",
]
