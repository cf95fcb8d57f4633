"""What a reader returns: the rows, with an account of what each column was used as or why it was not."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.options import counted, listing
from dro_newsvendor.sales.vocabulary import mentions
from dro_newsvendor.tables.fields import FIELDS, TIMED
from dro_newsvendor.tables.reading import Reading, as_they_are
from dro_newsvendor.tables.request import SERIES, Doubt, Request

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


def signature(frame: pd.DataFrame) -> list[str]:
    """Return the names and kinds of a frame's columns, which show whether a user has added any since."""
    return [f"{name} {dtype.kind}" for name, dtype in frame.dtypes.items()]


def is_read(source: Any) -> bool:
    """Say whether the source is a table as a reader returned it, whose doubts are therefore settled."""
    return isinstance(source, pd.DataFrame) and source.attrs.get("fields") == signature(source)


def frame_of(readings: list[Reading], request: Request, *needed: str) -> pd.DataFrame:
    """Return the readings' rows one below the other, with their account in `attrs`."""
    fields = FIELDS[request.kind]
    keys = list(dict.fromkeys(name for reading in readings for name in reading.keys if name != "item"))
    names = [name for name, field in fields.items() if not field.inner]
    timed = [name for name in names if fields[name].kind in TIMED]
    names = ["item", *keys, *names, *(f"{name}_unit" for name in timed)]
    names = list(dict.fromkeys([*names, *(name for reading in readings for name in reading.further)]))
    frames = []
    for one in readings:
        values = {name: one[name] for name in (*keys, *needed)} | one.values
        values |= {name: key.values[key.codes] for name, key in one.keys.items()}
        values |= {
            f"{name}_unit": one[f"{name} unit"] for name in timed if name in one and one[f"{name} unit"].any()
        }
        arrays = {name: values[name] for name in names if name in values}
        frames.append(pd.DataFrame(arrays) if request.kind == "items" else as_they_are(arrays))
    frames = frames or [pd.DataFrame({"item": pd.Series(dtype=object), **{name: [] for name in needed}})]
    frame = frames[0] if len(frames) == 1 else _stacked(frames).filter(names)
    frame = frame.set_index("item") if request.kind == "items" else frame
    frame.attrs = _account_of(readings, frame)
    return frame


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    dated = {name for frame in frames for name in frame if frame[name].dtype.kind == "M"}
    blank = np.datetime64("NaT", "us")
    frames = [one.assign(**{n: blank for n in dated & {*one} if one[n].isna().all()}) for one in frames]
    if any(frame[name].dtype.kind != "M" for frame in frames for name in dated & {*frame}):
        raise InputError("One table has dates where another has period numbers. Give all of them dates.")
    frame = pd.concat(frames, ignore_index=True)
    return frame.fillna({name: "" for name in frame if frame[name].dtype.kind not in "Mfiu"})


def _account_of(readings: list[Reading], frame: pd.DataFrame) -> dict[str, Any]:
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
        now = {"remarks": reading.remarks, "problems": reading.problems, "keep": reading.options.keep}
        attrs = {name: [*texts, *own.get(name, ()), *(now.get(name) or ())] for name, texts in attrs.items()}
    attrs = {name: list(dict.fromkeys(texts)) for name, texts in attrs.items()}
    return attrs | {"headers": headers, "fields": signature(frame)}


def _left_out(reading: Reading) -> list[str]:
    return [name for name in reading.table.headers if reading.uses.get(name, _LEFT_OUT).startswith(_LEFT_OUT)]


def _summary(reading: Reading) -> str:
    kind, unused = reading.request.kind, _left_out(reading)
    uses = {name: reading.uses[name] for name in reading.table.headers if name not in unused}
    used = ", ".join(use if name.lower() == use else f"{name!r} as {use}" for name, use in uses.items())
    count = len(set(reading["item"])) if kind == "items" else len(reading.table)
    rows = counted(count, "row" if kind in SERIES else _ROWS.get(kind, kind[:-1]))
    return f"Read {rows} from {reading.table.name}: {used}{f'; not used: {listing(unused)}' * bool(unused)}."


def _account(reading: Reading) -> str:
    table = reading.table
    width = max(map(len, table.headers))
    columns = [f"  {name:{width}}  {reading.uses.get(name, _LEFT_OUT)}" for name in table.headers]
    title = ", ".join([f"{table.name}, read as {reading.request.kind}", *table.details])
    return "\n".join([title, *columns, *reading.remarks, *reading.problems])


def stop_over(readings: list[Reading]) -> None:
    """Raise all the doubts of these readings at once, so that one more run settles them."""
    if doubts := [
        f"In {reading.table.name}, {doubt[0].lower()}{doubt[1:]}"
        for reading in readings
        for doubt in reading.doubts
    ]:
        kind = readings[0].request.kind
        reader = f"read_series({kind!r}, ...)" if kind in SERIES else f"read_{kind}"
        how = f"In Python, these are arguments of dn.{reader}. A settings file keeps the flags' values."
        raise Doubt("\n".join([*doubts, how]), "\n\n".join(map(_account, readings)))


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
