"""The fields of an item table, by kind."""

from dro_newsvendor.sales.item_table import ITEM_FIELDS

#: The sales' vocabulary recognises these. item_vocabulary.toml has the words for the others.
BASIC = ITEM_FIELDS
NUMBERS = (
    *BASIC,
    "holding_cost",
    "shelf_life",
    "fill_rate",
    "service_level",
    "fixed_cost",
    "reserved",
    "backlog",
    "maximum_stock",
    "supplier_minimum",
    "conversion_factor",
    "demand_rate",
)
FLAGS = ("backorders", "discontinued", "preferred")
DATES = ("due_date", "expires")
TEXTS = (
    "description",
    "supplier",
    "supplier_code",
    "purchase_unit",
    "status",
    "sells_like",
    "order_days",
    "lot",
    "purchase_order",
    "stock_location",
)
FIELDS = (*NUMBERS, *FLAGS, *DATES, *TEXTS)

#: Fields that may be stated in days, weeks or months. The unit stands beside them, in ``<field>_unit``.
TIMED = ("lead_time", "cover", "shelf_life", "demand_rate")
UNITS = tuple(f"{field}_unit" for field in TIMED)
SHARES = ("critical_ratio", "fill_rate", "service_level")
#: Disposal can cost money, stock can be overdrawn, and some systems write what is owed with a minus sign.
SIGNED = ("salvage", "on_hand", "available", "reserved", "backlog")

#: What tells apart the rows of one item: where its stock lies, when orders are due, and who offers it.
STOCK_ROW = ("stock_location", "lot", "expires")
ORDER_ROW = ("stock_location", "purchase_order", "due_date")
OFFER_ROW = ("supplier", "minimum_order")
