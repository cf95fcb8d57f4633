"""Files and tables to clean lines of sales, with an account of what was done; and tables back to files."""

from importlib import import_module
from typing import Any

from dro_newsvendor.sales.account import SalesReading
from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.sales.forecast_table import read_forecasts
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
    "write_table",
]
_ELSEWHERE = {
    "read_sales": "panel.reading",
    "inspect_sales": "panel.reading",
    "read_items": "inventory.items",
}


def __getattr__(name: str) -> Any:
    """Programs may import the package's readers of histories and item tables from here too."""
    if name in _ELSEWHERE:
        return getattr(import_module(f"dro_newsvendor.{_ELSEWHERE[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
