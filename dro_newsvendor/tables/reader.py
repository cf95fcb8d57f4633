"""The one reader: any source to typed fields by item, with an account of every column."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.files.sources import load
from dro_newsvendor.sales.keys import checked_codes, item_label
from dro_newsvendor.sales.options import NONE, counted, encoding_note, listing
from dro_newsvendor.sales.table import NoRows, Table
from dro_newsvendor.sales.vocabulary import fold, known
from dro_newsvendor.tables import matching
from dro_newsvendor.tables.account import account_of, is_read, stop_over
from dro_newsvendor.tables.cells import fits, has_dates, is_blank
from dro_newsvendor.tables.fields import DATED, FIELDS, TIMED, WORDED
from dro_newsvendor.tables.joining import find_keys, nearly_equal, respelled
from dro_newsvendor.tables.reading import Reading, says
from dro_newsvendor.tables.request import PREFIXES, SHARED, Request

_MAY_BE_KEYS = ("description", "stock_location")
_SHARED_FLAG = re.compile(rf"\(--({'|'.join(SHARED).replace('_', '-')}) ")
_SUBTOTAL = re.compile(r"(?i)(?:(?:sub)?total|summe)(?: for)?:? (.+)|(.+?) (?:- )?(?:(?:sub)?total|ergebnis)")
_PARTS_OF_AN_ITEM = ("supplier", "lot", "stock_location", "price_break", "minimum_order", "component")
Step = Callable[[Reading], None]


def _nothing(reading: Reading) -> None:
    """A kind of table may have no use for one of the reader's steps."""


def read(
    source: Any,
    request: Request,
    *,
    settle: Step,
    complete: Step,
    prepare: Step = _nothing,
    replace_tables: Callable[[list[Table]], list[Table]] = list,
) -> list[Reading]:
    """Return a reading of each table in the source, or stop with every doubt that they raise.

    `replace_tables` and `prepare` may reshape a file's tables and one table. `complete` gives fields the
    columns that only their context explains, and `settle` turns the values into the standard fields.
    """
    parts = source if isinstance(source, list | tuple) and all(map(_is_source, source)) else [source]
    try:
        tables = [(part, table) for part in parts for table in _tables_in(part, request, replace_tables)]
        matching.check_stated([table for _, table in tables], request.columns)
        readings = []
        for part, table in tables:
            reading = Reading(
                request, _with_distinct_headers(table), earlier=part.attrs if is_read(part) else None
            )
            _find_columns(reading, prepare, complete)
            _read_rows(reading)
            if reading.earlier is None or request.kind not in PREFIXES:
                settle(reading)
                matching.ask_about_lookalikes(reading)
            readings.append(reading)
    except InputError as error:
        error.args = (_SHARED_FLAG.sub(r"(--item-\1 ", str(error)),)
        raise
    stop_over(readings)
    return readings


def _is_source(part: Any) -> bool:
    return isinstance(part, str) or any(hasattr(part, name) for name in ("__fspath__", "read", "columns"))


def _tables_in(
    source: Any, request: Request, replace_tables: Callable[[list[Table]], list[Table]]
) -> list[Table]:
    """Return the tables in one source. Of a workbook's sheets, only one may have this kind of table."""
    source = source.compute() if hasattr(source, "__dask_graph__") else source
    fields = FIELDS[request.kind]
    is_numbered = isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.RangeIndex)
    if is_numbered and request.kind == "items" and source.index.names == [None] and {*source} <= {*fields}:
        source = source.rename_axis("item")  # Beside nothing but fields, even whole numbers are the items.
    try:
        tables = replace_tables(load(source, request.options))
    except NoRows:
        if request.kind == "items":
            raise
        return []
    if len(tables) < 2 or tables[0].kind != "sheet" or request.options.sheet:
        return tables
    weighty = [field for field in fields.values() if field.kind not in (*WORDED, *DATED)]
    tables = [t for t in tables if any(f.rank(c.name, says(c)) for c in t.columns for f in weighty)] or tables
    if len(tables) > 1:
        sheet = tables[0].name.partition(" [")[2].removesuffix("]")
        raise InputError(
            f"Any of {listing(table.name for table in tables)} could be the table. Choose one, or several, "
            f"as in {request.answer('sheet', [sheet])}."
        )
    return tables


def _with_distinct_headers(table: Table) -> Table:
    seen: Counter[str] = Counter()
    columns = []
    for column in table.columns:
        seen[column.name] += 1
        count = seen[column.name]
        columns.append(
            column if count == 1 else replace(column, name=f"{column.name} ({count})", implied=column.name)
        )
    return replace(table, columns=columns)


def _find_columns(reading: Reading, prepare: Step, complete: Step) -> None:
    request = reading.request
    for name, _, value in (condition.partition("=") for condition in request.options.only or ()):
        if column := reading.table.find(name):
            wanted = {
                fold(c.partition("=")[2]) for c in request.options.only or () if c.startswith(f"{name}=")
            }
            if not (rows := column.where(lambda cell, wanted=wanted: fold(cell) in wanted)).any():  # type: ignore[misc]
                raise InputError(
                    f"No row of {reading.table.name} has {value!r} in the column {name!r}. Correct it."
                )
            reading.keep(rows)
    matching.take_stated(reading)
    prepare(reading)
    named = [*(request.options.keys or ()), *request.columns.get("item", ())]
    keys = {
        column.name: ""
        for column in map(reading.table.find, named)
        if column and column.name not in reading.uses
    }
    reading.uses |= keys
    matching.match(reading, reading.fields.keys() - _MAY_BE_KEYS)
    reading.uses = {header: use for header, use in reading.uses.items() if use}
    found = reading.keys or find_keys(reading.table, request, reading.free())
    everywhere = np.ones(len(reading.table), bool)
    reading.keys = {name: checked_codes(reading.table, column, everywhere) for name, column in found.items()}
    for name, column in reading.keys.items():
        reading.uses |= dict.fromkeys([column.name, *column.name.split(" + ")], name)
    if len(found) > 1 and reading.table.find("item"):
        reading.uses.setdefault("item", "item")
    matching.match(reading, _MAY_BE_KEYS)
    if reading.earlier is None:
        complete(reading)
    if (
        not found
        and request.kind in PREFIXES
        and not (request.kind == "receipts" and "supplier" in reading.columns)
    ):
        raise InputError(
            f"There is no item column in {reading.table.name}. Name it with {request.column(item='HEADER')}."
        )
    if reading.table.guessed_encoding:
        note = encoding_note(reading.table.guessed_encoding).replace("--encoding", "--item-encoding")
        reading.remarks.append(f"In {reading.table.name}, {note}.")


def _read_rows(reading: Reading) -> None:
    if reading.keys:
        _drop_other_rows(reading)
        _spell_as_the_sales(reading)
        label = item_label(list(reading.keys.values()), len(reading.table))
        reading["item"] = label.values[label.codes]
    for name in sorted(reading.columns, key=lambda name: name not in ("pack_size", "conversion_factor")):
        reading.read(name)
        if name == "pack_size" and "pack_size measure" in reading:
            _drop_contents(reading)


def _drop_contents(reading: Reading) -> None:
    """A "pack" of 750 ml is the content of one unit, unless the item is stocked in that measure."""
    measures = reading["pack_size measure"]
    units = reading.columns["unit"][0].map(fold).text if "unit" in reading.columns else None
    if (contents := (measures != "") & (measures != (units.values[units.codes] if units else ""))).any():
        example = reading.columns["pack_size"][0].cell(int(contents.argmax()))
        reading["pack_size"] = np.where(contents, np.nan, reading["pack_size"])
        reading.remarks.append(f"A size such as {example!r} is the content of a unit, not a pack size.")


def _drop_other_rows(reading: Reading) -> None:
    """Drop totals, repeated headers, footers and rows that name no item."""
    table, name = reading.table, list(reading.keys)[-1]
    item = reading.keys[name]
    others = np.logical_or.reduce(
        [
            key.where(_is_total) | key.where(key.name.__eq__) & (key.name != "item")
            for key in reading.keys.values()
        ]
    )
    labels = set(item.values)
    others |= item.where(
        lambda cell: (found := _SUBTOTAL.fullmatch(cell)) and (found[1] or found[2]) in labels
    )
    if (nameless := np.logical_and.reduce([key.where(is_blank) for key in reading.keys.values()])).any():
        others |= nameless & np.logical_or.reduce([column.where(_is_total) for column in table.columns])
        if reading.request.kind in (
            "items",
            "lots",
            "recipes",
        ):  # Some exports name an item on its first row only.
            parts = [~reading.columns[part][0].blank for part in _PARTS_OF_AN_ITEM if part in reading.columns]
            unnamed = reading.columns["description"][0].blank if "description" in reading.columns else True
            later = nameless & ~others & unnamed & np.logical_or.reduce([np.zeros(len(table), bool), *parts])
            reading.keys = {name: key.filled(later) for name, key in reading.keys.items()}
            nameless = reading.keys[name].where(is_blank) & nameless
        if reading.request.kind in PREFIXES and reading.request.kind != "receipts":
            alone = sum(~column.blank for column in table.columns) < 2
            if (lost := nameless & ~others & ~alone).any():
                reading.remarks.append(
                    f"{counted(int(lost.sum()), 'row')} without an item left out, such as "
                    f"{table.place(int(lost.argmax()))}."
                )
            others |= nameless
    if (sentences := item.where(lambda cell: cell.count(" ") > 2)).any() and len(table.columns) > 1:
        others |= sentences & (sum(~column.blank for column in table.columns) < 2)
    for column in (columns[0] for columns in reading.columns.values() if columns[0].values.dtype == object):
        others |= column.where(column.name.__eq__) & item.where(item.name.__eq__)
    is_sold = item.where(reading.request.sold.get(name, set()).__contains__) & (len(reading.keys) == 1)
    reading.keep(~others | is_sold)


def _is_total(cell: str) -> bool:
    return cell[:1].isalpha() and fold(cell) in known("total")


def _spell_as_the_sales(reading: Reading) -> None:
    request = reading.request
    kept = {*(request.options.keep or ()), *(reading.earlier or {}).get("keep", ())}
    for name, key in reading.keys.items():
        sold = request.sold.get(name, set())
        spellings = respelled(key.values, sold) if sold else {}
        if spellings:
            old, new = next(iter(spellings.items()))
            reading.remarks.append(
                f"{counted(len(spellings), 'name')} spelled as in the sales, such as {old!r} as {new!r}."
            )
        spellings |= request.aliases
        reading.keys[name] = key = (
            key.map(lambda cell, to=spellings: to.get(cell, cell)) if spellings else key
        )  # type: ignore[misc]
        new_items = [
            ~reading.columns[field][0].blank
            for field in ("sells_like", "replaces", "demand_rate")
            if field in reading.columns
        ]
        listed = key.take(~np.logical_or.reduce(new_items)) if new_items else key
        unsold = [label for label in listed.values if label not in sold and label not in kept]
        if (
            NONE not in kept
            and request.kind != "receipts"
            and (twins := nearly_equal(unsold, sold - set(key.values)))
        ):
            old, new = next(iter(twins.items()))
            reading.doubts.append(
                f"{old!r} has no sales, and {new!r} has sales but no row. If they are one item, state "
                f"{request.answer('aliases', twins)}. If not, {request.answer('keep', list(twins))}."
            )


def require(reading: Reading, *names: str) -> None:
    """Refuse a table that lacks one of these fields, and name a column that could be it."""
    for name in (name for name in names if name not in reading.columns):
        wanted = reading.fields[name]
        likely = (
            c.name
            for c in reading.free()
            if (has_dates(c) if wanted.kind in DATED else fits(c, wanted, reading.table))
        )
        raise InputError(
            f"There is no column {name!r} among {listing(reading.table.headers)} in {reading.table.name}. "
            f"Add one, or use {reading.request.column(**{name: next(likely, 'HEADER')})}."
        )


def frame_of(readings: list[Reading], request: Request, *needed: str) -> pd.DataFrame:
    """Return the readings' rows one below the other, with their account in `attrs`."""
    fields = FIELDS[request.kind]
    keys = list(dict.fromkeys(name for reading in readings for name in reading.keys if name != "item"))
    names = [name for name, field in fields.items() if not field.inner]
    names += [f"{name}_unit" for name in names if fields[name].kind in TIMED]
    names += [name for reading in readings for name in reading.further]
    frames = []
    for reading in readings:
        units = {
            name.replace(" ", "_"): cells for name, cells in reading.values.items() if name.endswith(" unit")
        }
        values = reading.values | {
            name: cells
            for name, cells in units.items()
            if name.removesuffix("_unit") in reading and cells.any()
        }
        values = {name: reading[name] for name in needed} | values
        own = {name: key.values[key.codes] for name, key in reading.keys.items()}
        labels = {"item": reading["item"]} if "item" in reading else {}
        labels |= {name: own.get(name, np.full(len(reading.table), "", object)) for name in keys}
        arrays = labels | {name: values[name] for name in names if name in values and name not in labels}
        # Long tables keep Python's strings, since turning them into pandas' own takes most of the time.
        frames.append(pd.DataFrame(arrays) if request.kind == "items" else as_they_are(arrays))
    frames = frames or [pd.DataFrame({"item": pd.Series(dtype=object), **{name: [] for name in needed}})]
    frame = frames[0] if len(frames) == 1 else _stacked(frames, ["item", *keys, *names])
    frame = frame.set_index("item") if request.kind == "items" else frame
    frame.attrs = account_of(readings, frame)
    return frame


def as_they_are(arrays: Mapping[Any, np.ndarray]) -> pd.DataFrame:
    """Return a frame whose columns have the types of these arrays."""
    return pd.DataFrame(
        {name: pd.Series(cells, dtype=cells.dtype, copy=False) for name, cells in arrays.items()}
    )


def _stacked(frames: list[pd.DataFrame], order: list[str]) -> pd.DataFrame:
    dated = {name for frame in frames for name in frame if frame[name].dtype.kind == "M"}
    frames = [
        frame.drop(columns=[name for name in dated & {*frame} if frame[name].isna().all()])
        for frame in frames
    ]
    if any(frame[name].dtype.kind != "M" for frame in frames for name in dated & {*frame}):
        raise InputError(
            "One of the tables has dates where another has period numbers. Give all of them dates."
        )
    frame = pd.concat(frames, ignore_index=True).filter(dict.fromkeys(order))
    return frame.fillna({name: "" for name in frame if frame[name].dtype.kind not in "Mfiu"})
