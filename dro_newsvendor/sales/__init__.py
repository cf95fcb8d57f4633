"""Files and tables to clean lines of sales, with an account of what was done; and tables back to files."""

from typing import Any

import dro_newsvendor
from dro_newsvendor.sales.account import SalesReading
from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.sales.forecast_table import read_forecasts
from dro_newsvendor.sales.item_table import read_items
from dro_newsvendor.sales.options import ReadOptions
from dro_newsvendor.sales.writing import atomic_write, check_output_path, csv_text, write_table

__all__ = [
    "Calendar",
    "ReadOptions",
    "SalesReading",
    "atomic_write",
    "check_output_path",
    "csv_text",
    "read_forecasts",
    "read_items",
    "write_table",
]


def __getattr__(name: str) -> Any:
    """Programs may import the package's two readers of whole histories from here too."""
    if name in ("read_sales", "inspect_sales"):
        return getattr(dro_newsvendor, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
