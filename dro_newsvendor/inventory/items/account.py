"""Say what was read from an item table, and why any of its columns has no effect."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import pandas as pd

from dro_newsvendor.inventory.items.fields import FIELDS
from dro_newsvendor.sales.options import counted, listing

# Each field has an effect only together with all the fields of one of its groups.
_NEEDS = {
    "price": (["cost"],),
    "salvage": (["price", "cost"],),
    "goodwill": (["price", "cost"],),
    "underage": (["overage"], ["holding_cost"]),
    "overage": (["underage"],),
    "usage": (["budget"],),
    "backorders": (["holding_cost"], ["shelf_life"]),
    "due_date": (["on_order"],),
    "reserved": (["on_hand"], ["lots"]),
    "expires": (["on_hand"],),
    "supplier_minimum": (["cost"],),
    "preferred": (["supplier"],),
}


def summary(table: pd.DataFrame) -> str:
    """Return one sentence on the fields that were read, and on the numeric columns that were not."""
    fields = ", ".join(name for name in table if name in FIELDS) or "only a name"
    line = f"Read {fields} for {counted(table.index.nunique(), 'item')}"
    if unused := table.attrs["unused"]:
        line += f"; not used: {listing(unused)}: see --item-column FIELD=HEADER"
    return f"{line}."


def idle_fields(table: pd.DataFrame, stated: Collection[str]) -> Iterator[str]:
    """Yield why a field of the table has no effect, given the names that the call `stated`."""
    filled = [name for name in table if (table[name].notna() & (table[name] != "")).any()]
    known, headers = {*filled, *stated}, table.attrs.get("headers", {})

    def idle(name: str, reason: str) -> str:
        return f"The column {headers.get(name, name)!r} has no effect {reason}."

    for name in filled:
        if name in _NEEDS and not any(known.issuperset(group) for group in _NEEDS[name]):
            yield idle(name, "without " + " or ".join(" and ".join(group) for group in _NEEDS[name]))
    has_unit_costs = table.reindex(columns=["underage", "overage"]).notna().all(axis=1)
    has_prices = table.reindex(columns=["price", "cost"]).notna().all(axis=1)
    for name in ("price", "salvage", "goodwill"):
        if name in filled and "cost" in known and has_unit_costs[table[name].notna()].all():
            yield idle(name, "on the orders, because underage and overage come first")
    has_ratio = "critical_ratio" in filled and "service_level" not in filled
    if has_ratio and (count := (table["critical_ratio"].notna() & (has_unit_costs | has_prices)).sum()):
        cure = "To let it set their orders, head it service_level"
        yield idle("critical_ratio", f"on {counted(count, 'row')} with costs. {cure}")
    if "status" in filled and (active := set(table["status"][table["discontinued"] != 1]) - {""}):
        yield f"Items with the status {listing(sorted(active))} are ordered."
