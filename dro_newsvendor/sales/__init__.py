"""Files and tables to one clean sales history, with an account of what was done; and tables back to files."""

from dro_newsvendor.sales.account import SalesReading
from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.sales.forecast_table import read_forecasts
from dro_newsvendor.sales.item_table import read_items
from dro_newsvendor.sales.options import ReadOptions
from dro_newsvendor.sales.reading import inspect_sales, read_sales
from dro_newsvendor.sales.writing import atomic_write, check_output_path, csv_text, write_table

__all__ = [
    "Calendar",
    "ReadOptions",
    "SalesReading",
    "atomic_write",
    "check_output_path",
    "csv_text",
    "inspect_sales",
    "read_forecasts",
    "read_items",
    "read_sales",
    "write_table",
]
