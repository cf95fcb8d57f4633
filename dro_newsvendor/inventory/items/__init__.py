"""The user's stock export, and the tables of open orders and lots."""

from dro_newsvendor.inventory.items.cells import parse_duration, parse_weekdays
from dro_newsvendor.inventory.items.dated import read_lots, read_open_orders
from dro_newsvendor.inventory.items.reading import read_items

__all__ = ["parse_duration", "parse_weekdays", "read_items", "read_lots", "read_open_orders"]
