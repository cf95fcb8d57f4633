"""The account of a table: what each column was used as, or why it was left out."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from dro_newsvendor.sales.options import counted, listing
from dro_newsvendor.sales.vocabulary import mentions
from dro_newsvendor.tables.reading import Reading
from dro_newsvendor.tables.request import PREFIXES, Doubt

_LEFT_OUT = "left out"
_ROWS = {"open_orders": "open order", "booked": "booked order", "recipes": "component"}
# Each field has an effect only together with all the fields of one of its groups.
_NEEDS = {
    "price": (["cost"],),
    "salvage": (["price", "cost"],),
    "goodwill": (["price", "cost"],),
    "overage": (["underage"],),
    "usage": (["budget"],),
    "holding_rate": (["cost"],),
    "due_date": (["on_order"],),
    "reserved": (["on_hand"], ["lots"]),
    "expires": (["on_hand"],),
    "counted_on": (["on_hand"],),
    "supplier_minimum": (["cost"],),
    "preferred": (["supplier"],),
    "rank": (["supplier"],),
}


def is_read(source: Any) -> bool:
    """Say whether the source is a table as a reader returned it, whose doubts are therefore settled."""
    return isinstance(source, pd.DataFrame) and source.attrs.get("fields") == list(source.columns)


def account_of(readings: list[Reading], frame: pd.DataFrame) -> dict[str, Any]:
    """Return the `attrs` of a table that was read. One that is read again keeps its first account."""
    attrs: dict[str, Any] = {
        name: [] for name in ("summary", "account", "unused", "remarks", "problems", "keep")
    }
    headers: dict[str, str] = {}
    for reading in readings:
        own = reading.earlier or {
            "summary": [_summary(reading)],
            "account": [_account(reading)],
            "unused": _left_out(reading),
            "headers": {name: reading.header(name) for name in reading.columns},
        }
        headers |= own["headers"]
        now = {"remarks": reading.remarks, "problems": reading.problems, "keep": reading.request.options.keep}
        attrs = {name: [*texts, *own.get(name, ()), *(now.get(name) or ())] for name, texts in attrs.items()}
    attrs = {name: list(dict.fromkeys(texts)) for name, texts in attrs.items()}
    return attrs | {"headers": headers, "fields": list(frame.columns)}


def _left_out(reading: Reading) -> list[str]:
    return [name for name in reading.table.headers if reading.uses.get(name, _LEFT_OUT).startswith(_LEFT_OUT)]


def _summary(reading: Reading) -> str:
    kind, unused = reading.request.kind, _left_out(reading)
    uses = {name: reading.uses[name] for name in reading.table.headers if name not in unused}
    used = ", ".join(use if name.lower() == use else f"{name!r} as {use}" for name, use in uses.items())
    count = len(set(reading["item"])) if kind == "items" else len(reading.table)
    rows = counted(count, _ROWS.get(kind) or PREFIXES.get(kind, "row"))
    return f"Read {rows} from {reading.table.name}: {used}{f'; not used: {listing(unused)}' * bool(unused)}."


def _account(reading: Reading) -> str:
    table = reading.table
    width = max(map(len, table.headers))
    columns = [f"  {name:{width}}  {reading.uses.get(name, _LEFT_OUT)}" for name in table.headers]
    title = ", ".join([f"{table.name}, read as {reading.request.kind}", *table.details])
    return "\n".join([title, *columns, *reading.remarks, *reading.problems])


def stop_over(readings: list[Reading]) -> None:
    """Raise all the doubts of these readings at once, so that one more run settles them."""
    if doubts := [f"In {reading.table.name}: {doubt}" for reading in readings for doubt in reading.doubts]:
        kind = readings[0].request.kind
        how = f"In Python, these are arguments of dn.read_{kind}. A settings file keeps the flags' values."
        raise Doubt(
            "\n".join([*doubts, how] if kind in PREFIXES else doubts), "\n\n".join(map(_account, readings))
        )


def idle_fields(items: pd.DataFrame, headers: dict[str, str], stated: Collection[str]) -> Iterator[str]:
    """Yield why a field of the item table has no effect, given the names that the call `stated`."""
    filled = set(items.columns[items.notna().any()])
    known = {*filled, *stated}

    def idle(name: str, reason: str) -> str:
        return f"The column {headers.get(name, name)!r} has no effect {reason}."

    for name in (name for name in _NEEDS if name in filled):
        if not any(known.issuperset(group) for group in _NEEDS[name]):
            yield idle(name, "without " + " or ".join(" and ".join(group) for group in _NEEDS[name]))
    if filled >= {"underage", "overage"} and "cost" in known:
        has_unit_costs = items["underage"].notna() & items["overage"].notna()
        for name in ("price", "salvage", "goodwill"):
            if name in filled and has_unit_costs[items[name].notna()].all():
                yield idle(name, "on the orders, because underage and overage come first")
    statuses = (
        set(items["status"][items["discontinued"] != 1].dropna())
        if filled >= {"status", "discontinued"}
        else ()
    )
    if unknown := sorted(
        cell for cell in statuses if not mentions(cell, "usable") and not mentions(cell, "held")
    ):
        yield f"Items with the status {listing(unknown)} are ordered."
