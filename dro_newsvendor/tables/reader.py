"""The one reader: any source to typed fields by item, with an account of every column."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cleaning.statuses import wanted_rows
from dro_newsvendor.sales.files.sources import are_sources, load
from dro_newsvendor.sales.options import encoding_note, listing
from dro_newsvendor.sales.table import NoRows, Table
from dro_newsvendor.tables import matching
from dro_newsvendor.tables.account import is_read, stop_over
from dro_newsvendor.tables.fields import DATED, FIELDS, WORDED
from dro_newsvendor.tables.labels import name_the_items, split_by_store, take_keys
from dro_newsvendor.tables.questions import ask_about_the_rest
from dro_newsvendor.tables.reading import Reading, says
from dro_newsvendor.tables.request import SERIES, SHARED, Request
from dro_newsvendor.tables.shapes import split_and_join_dates, with_lookups
from dro_newsvendor.tables.values import read_field

_MAY_BE_KEYS = ("description", "stock_location")
_SHARED_FLAG = re.compile(rf"\(--({'|'.join(SHARED).replace('_', '-')}) ")
Step = Callable[[Reading], None]


def read(
    source: Any,
    request: Request,
    *,
    settle: Step,
    complete: Step,
    prepare: Step = lambda reading: None,
    replace_tables: Callable[[list[Table]], list[Table]] = list,
) -> list[Reading]:
    """Return a reading of each table in the source, or stop with every doubt that they raise.

    `replace_tables` and `prepare` may reshape a file's tables and one table. `complete` gives fields the
    columns that only their context explains, and `settle` turns the values into the standard fields.
    """
    parts = source if are_sources(source) else [source]
    try:
        found = [(table, part) for part in parts for table in _tables_in(part, request, replace_tables)]
        earlier = {table: part.attrs for table, part in found if is_read(part)}
        tables = with_lookups([table for table, _ in found], request)
        readings = [Reading(request, _with_distinct_headers(table), earlier.get(table)) for table in tables]
        matching.check_stated([reading.table for reading in readings], request.columns)
        for reading in readings:
            _read_table(reading, prepare, complete, settle)
    except InputError as error:  # The command gives these options to the sales, and others to the tables.
        error.args = (_SHARED_FLAG.sub(r"(--item-\1 ", str(error)),)
        raise
    stop_over(readings)
    return readings


def _read_table(reading: Reading, prepare: Step, complete: Step, settle: Step) -> None:
    request, table = reading.request, reading.table
    wanted = wanted_rows(table, request.options, np.zeros(len(table), bool), strict=False)
    reading.keep(np.all([np.ones(len(table), bool), *wanted.values()], axis=0))
    matching.take_stated(reading)
    split_and_join_dates(reading)
    prepare(reading)
    named = [*(request.options.keys or ()), *request.columns.get("item", ())]
    matching.match(reading, reading.fields.keys() - _MAY_BE_KEYS, but=list(map(reading.table.find, named)))
    take_keys(reading)
    matching.match(reading, _MAY_BE_KEYS)
    # A table that a reader returned has had its doubts settled, and its conventions applied.
    is_new = reading.earlier is None or request.kind in SERIES
    if is_new:
        complete(reading)
    name_the_items(reading)
    for name in sorted(reading.columns, key=lambda name: name not in ("pack_size", "conversion_factor")):
        read_field(reading, name)
    if is_new:
        settle(reading)
        ask_about_the_rest(reading)
    split_by_store(reading)
    if table.guessed_encoding:
        note = encoding_note(table.guessed_encoding).replace("--encoding", "--item-encoding")
        reading.remarks.append(f"In {table.name}, {note}.")


def _tables_in(source: Any, request: Request, change: Callable[[list[Table]], list[Table]]) -> list[Table]:
    """Return the tables in one source. Of a workbook's sheets, only one may have this kind of table."""
    source, fields = source.compute() if hasattr(source, "__dask_graph__") else source, FIELDS[request.kind]
    is_numbered = isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.RangeIndex)
    if is_numbered and request.kind == "items" and source.index.names == [None] and {*source} <= {*fields}:
        source = source.rename_axis("item")  # Beside nothing but fields, even whole numbers are the items.
    try:
        tables = change(load(source, request.options))
    except NoRows:
        if request.kind == "items":
            raise
        return []
    if len(tables) < 2 or tables[0].kind != "sheet" or request.options.sheet:
        return tables
    amounts = [field for field in fields.values() if field.kind not in (*WORDED, *DATED)]
    tables = [t for t in tables if any(f.rank(c.name, says(c)) for c in t.columns for f in amounts)] or tables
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
        numbered = replace(
            column, name=f"{column.name} ({seen[column.name]})", implied=column.implied or column.name
        )
        columns.append(column if seen[column.name] == 1 else numbered)
    return replace(table, columns=columns)
