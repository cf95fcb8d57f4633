"""The item table's reader under its established import path. The code is in `items/`."""

from dro_newsvendor.sales.items.fields import NUMBERS as ITEM_FIELDS
from dro_newsvendor.sales.items.labels import key_columns, only_table
from dro_newsvendor.sales.items.reading import read_items

__all__ = ["ITEM_FIELDS", "key_columns", "only_table", "read_items"]
