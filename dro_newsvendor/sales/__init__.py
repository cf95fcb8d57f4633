"""Files and tables to one clean sales history, with an account of what was done."""

from dro_newsvendor.sales.calendar import Calendar

__all__ = ["Calendar"]
