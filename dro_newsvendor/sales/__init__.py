"""Files and tables to clean lines of sales, with an account of what was done."""

from dro_newsvendor.sales.account import SalesReading
from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.sales.options import ReadOptions

__all__ = ["Calendar", "ReadOptions", "SalesReading"]
