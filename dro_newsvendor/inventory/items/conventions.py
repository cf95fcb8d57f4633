"""Turn the conventions of stock systems into the standard fields: units of stock, and one total on order."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dro_newsvendor.inventory.items.headers import FieldColumns, period_ahead
from dro_newsvendor.inventory.items.words import cell_words, stock_meaning
from dro_newsvendor.sales.options import listing
from dro_newsvendor.sales.vocabulary import fold, words

#: ``on_order_week_2`` is the part of ``on_order`` that is on the shelf in the second coming week.
DUE_PREFIX = "on_order_"
_SIZE_IN_UNIT = r"^\D*?(\d+)\W*(?:pcs?|pieces|units|ea|stk)?\W*$"  # as in "Box of 12", but not "25 kg sack"
_COST_PAIRS = (["price", "cost"], ["underage", "overage"])


def in_standard_terms(items: pd.DataFrame, found: FieldColumns, remarks: list[str]) -> pd.DataFrame:
    """Return the table in the standard fields. Any choice that this takes is added to `remarks`."""
    _drop_costs_of_zero(items, found, remarks)
    _add_up_incoming(items, found, remarks)
    _settle_price_list(items, found, remarks)
    _convert_packs(items, found, remarks)
    _settle_free_stock(items, found)
    _settle_status(items)
    is_service_level = "critical_ratio" in items and "critical" not in fold(
        found.fields["critical_ratio"].name
    )
    if is_service_level and "service_level" not in items:
        # Alone, a service level is the quantile to order. Beside complete costs it is a target.
        priced = [items.reindex(columns=pair).notna().all(axis=1) for pair in _COST_PAIRS]
        if (targets := items["critical_ratio"].where(priced[0] | priced[1])).notna().any():
            items["service_level"] = targets
    if found.limits:
        remarks.append(
            f"{listing(column.name for column in found.limits)} is a stock level, not a minimum order. "
            "The plan works out its own safety stock."
        )
    return items


def _drop_costs_of_zero(items: pd.DataFrame, found: FieldColumns, remarks: list[str]) -> None:
    """Stock systems write zero where no cost was ever entered."""
    for name in ("price", "cost", "underage", "overage"):
        is_free_to_make = name == "cost" and "salvage" in items and (items["salvage"] < 0).any()
        if name in items and (items[name] == 0).any() and not items[name].any() and not is_free_to_make:
            items[name] = np.nan
            remarks.append(f"{found.fields[name].name!r} holds only zeros, so it is read as blank.")
    if "maximum_stock" in items and found.fields["maximum_stock"].name != "maximum_stock":
        items["maximum_stock"] = items["maximum_stock"].replace(0, np.nan)


def _add_up_incoming(items: pd.DataFrame, found: FieldColumns, remarks: list[str]) -> None:
    if not found.incoming:
        return
    parts = items[[f"incoming {position}" for position in range(len(found.incoming))]]
    if "on_order" not in items:
        items["on_order"] = parts.sum(axis=1, min_count=1)
        remarks.append(f"What is on order is the sum of {listing(column.name for column in found.incoming)}.")
    for column, name in zip(found.incoming, parts, strict=True):
        if ahead := period_ahead(column):
            due = "{}{}_{}".format(DUE_PREFIX, *ahead)
            items[due] = items.get(due, 0) + parts[name].fillna(0)


def _settle_price_list(items: pd.DataFrame, found: FieldColumns, remarks: list[str]) -> None:
    """A price that changes with the supplier or the quantity is what the supplier asks."""
    is_price_list = "price" in items and "cost" not in items and {"supplier", "price_break"} & set(items)
    if is_price_list and (items["price"].groupby(level=0).nunique() > 1).any():
        items["cost"], found.fields["cost"] = items.pop("price"), found.fields.pop("price")
        remarks.append(
            f"{found.fields['cost'].name!r} differs between an item's offers, so it is read as the cost."
        )
    if "purchase_unit" in items and not {"conversion_factor", "pack_size"} & set(items):
        sizes = items["purchase_unit"].str.extract(_SIZE_IN_UNIT)[0].astype(float)
        if sizes.notna().any():
            items["conversion_factor"] = sizes


def _convert_packs(items: pd.DataFrame, found: FieldColumns, remarks: list[str]) -> None:
    """Restate by the unit of stock whatever is stated by the pack or the unit of purchase."""
    sizes = items.reindex(columns=["conversion_factor", "pack_size"]).replace(0, np.nan)
    size = sizes["conversion_factor"].fillna(sizes["pack_size"]).fillna(1)
    in_packs = set(found.in_packs)
    if "conversion_factor" in items or "purchase_unit" in items:
        packed = items[size > 1]
        unnamed = {name for name, column in found.fields.items() if column.name != name}
        # A minimum below one pack would say nothing, and nobody buys above the selling price.
        if "minimum_order" in unnamed and not stock_meaning(found.fields["minimum_order"].name).has("stock"):
            minimums = (packed["minimum_order"] / size).replace(0, np.nan).dropna()
            in_packs |= {"minimum_order"} if len(minimums) and (minimums < 1).all() else set()
        if "cost" in unnamed and "price" in items and (packed["cost"] > packed["price"]).mean() > 0.5:
            in_packs.add("cost")
    for name in sorted(in_packs & set(items)):
        items[name] = items[name] / size if name == "cost" else items[name] * size
        remarks.append(f"{found.fields[name].name!r} is read as stated by the pack.")


def _settle_free_stock(items: pd.DataFrame, found: FieldColumns) -> None:
    """Leave `on_hand` as the stock on the shelf, and `reserved` as the part of it that cannot be sold."""
    for name in {"reserved", "backlog"} & set(items):
        items[name] = items[name].abs()
    if "held" in items:
        items["reserved"] = items.filter(["reserved", "held"]).sum(axis=1, min_count=1)
    if "available" not in items:
        return
    if "on_hand" not in items:
        items["on_hand"] = items["available"]
        if "reserved" in items:  # What is available is net of them, and below zero if they exceed the stock.
            items["on_hand"], items["reserved"] = (
                items["available"].clip(lower=0),
                (-items["available"]).clip(lower=0),
            )
        found.fields["on_hand"] = found.fields["available"]
    elif items["available"].dropna().isin([0, 1]).all() and items["on_hand"].max() > 1 and len(items) > 2:
        del found.fields["available"]  # This one says whether the item is for sale.
    elif "reserved" not in items:
        unavailable = items["on_hand"] - items["available"] - items.get("backlog", pd.Series(0, items.index))
        items["reserved"] = unavailable.clip(lower=0)


def _settle_status(items: pd.DataFrame) -> None:
    signs = [items["discontinued"]] if "discontinued" in items else []
    if "active" in items:
        signs.append(1 - items["active"])
    if "status" in items:
        signs.append(items["status"].map(_ends_buying).astype(float))
    if signs:
        items["discontinued"] = pd.concat(signs, axis=1).max(axis=1)


def _ends_buying(status: str) -> bool:
    ending = cell_words("discontinued")
    return fold(status) in ending or not ending.isdisjoint(words(status)[:1])
