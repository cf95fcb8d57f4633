"""Files and tables to clean lines of sales, with an account of what was done."""

from importlib import import_module
from typing import Any

from dro_newsvendor.sales.account import SalesReading
from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.sales.forecast_table import read_forecasts
from dro_newsvendor.sales.options import ReadOptions

_ELSEWHERE = {
    "read_sales": "panel.reading",
    "inspect_sales": "panel.reading",
    "read_items": "inventory.items",
    **dict.fromkeys(("atomic_write", "check_output_path", "csv_text", "write_table"), "output"),
}
__all__ = ["Calendar", "ReadOptions", "SalesReading", "read_forecasts"]
__all__ += list(_ELSEWHERE)


def __getattr__(name: str) -> Any:
    """Programs may import the package's other readers and its writers from here too."""
    if name in _ELSEWHERE:
        return getattr(import_module(f"dro_newsvendor.{_ELSEWHERE[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
