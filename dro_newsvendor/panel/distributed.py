"""From a Dask DataFrame to chunks of whole items, without gathering its rows.

Only the distinct items and dates come to this process. They are numbered here, and the workers then
exchange the rows so that each item's lie together.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.delayed import delayed

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.dask_chunks import DaskChunks, Part, reduced
from dro_newsvendor.panel.grid import VALUES
from dro_newsvendor.panel.loading import (
    calendar_before,
    completed,
    joined_keys,
    key_columns,
    needs_cleaning,
    periods_of,
    raw_chunk,
    with_source,
)
from dro_newsvendor.panel.panel import DemandPanel
from dro_newsvendor.sales import ReadOptions
from dro_newsvendor.sales.account import Log
from dro_newsvendor.sales.calendar import Calendar, period_label
from dro_newsvendor.sales.cleaning.lines import WEEK_ENDING
from dro_newsvendor.sales.cleaning.statuses import status_columns
from dro_newsvendor.sales.cleaning.stockouts import is_about_stock
from dro_newsvendor.sales.files.frames import frame_table
from dro_newsvendor.sales.keys import renamed
from dro_newsvendor.sales.layout.recognition import recognise
from dro_newsvendor.sales.options import listing
from dro_newsvendor.sales.table import first_rows, zone_name

_CELLS_IN_PART = 2**18  # planning a partition takes about a hundred times as many bytes
_LEAST_PARTS = 8  # of a small history, to keep several workers busy
_SAMPLE_ROWS = 2000


def load_distributed(sales: Any, keys: list[str] | None, start: Any, progress: bool | None) -> DemandPanel:
    """Return the history before `start`, with its chunks on the workers."""
    if sales.index.name is not None and sales.index.name not in sales.columns:
        sales = sales.reset_index()
    facts = {"dated_by": "end"} if any(WEEK_ENDING.search(str(name)) for name in sales.columns) else {}
    sales = in_long_form(sales, ReadOptions.from_keywords({"keys": keys}))
    if zone := getattr(sales["date"].dtype, "tz", None):
        facts["zone"], sales = zone_name(zone), sales.assign(date=sales["date"].dt.tz_localize(None))
    names = [name for name in sales.columns if name not in ("date", *VALUES)]
    labels, dates = dask.compute(_distinct(sales[names]), _distinct(sales[["date"]]))
    for name, column in (*labels.items(), *dates.items()):
        if column.hasnans:
            raise InputError(
                f"Some rows have no {name}. Fill it in, or leave them out with .dropna(). Dask loses the "
                "names of folders such as item=00417 unless the frame is passed as it was read."
            )
    items, rows = _numbered(labels)
    calendar = replace(calendar_before(pd.Index(dates["date"]), start), zone=facts.get("zone", ""))

    count = math.ceil(len(items) * len(calendar.periods) / _CELLS_IN_PART)
    count = min(max(count, min(sales.npartitions, _LEAST_PARTS)), len(items))
    edges = (np.arange(count + 1) * len(items) // count).tolist()
    lookup = _index_of(labels), rows
    numbered = sales.map_partitions(
        _in_numbers, delayed(lookup, traverse=False), meta=_in_numbers(sales._meta, lookup)
    )
    by_item = numbered.set_index("item", divisions=[*edges[:-1], len(items) - 1], drop=False)
    parts = [
        delayed(_raw_chunks)(frame, items.iloc[first:last], delayed(calendar, traverse=False))
        for frame, first, last in zip(by_item.to_delayed(), edges, edges[1:], strict=False)
    ]
    panel = completed(DaskChunks(parts, progress), calendar, tuple(items.columns[1:]))
    return with_source(panel, sales, start if dates["date"].max() > calendar.periods[-1] else None, facts)


def without_drivers(sales: Any, keys: list[str] | None, drivers: list[str]) -> tuple[Any, pd.DataFrame]:
    """Return the sales up to their last figure, and the columns that are `drivers`, in this process."""
    needed = [*(keys or ["item"]), "date", *drivers]
    if missing := [name for name in (*needed, "demand") if name not in sales.columns]:
        raise InputError(f"The sales have no column {missing[0]!r}. Add it, or give the drivers as a table.")
    table, last = dask.compute(sales[needed], sales["date"][sales["demand"].notnull()].max())
    return sales[sales["date"] <= last].drop(columns=drivers), table


def in_long_form(sales: Any, options: ReadOptions) -> Any:
    """Return the columns that matter, under the names that they have in a history."""
    heads = (part.map_partitions(_head).compute() for part in sales.partitions)
    sample = next((head for head in heads if len(head)), None)
    if sample is None:
        raise InputError("The sales have no rows. Check the source and any filter on it.")
    usual = {"item", "date", "demand"} <= set(sales.columns) and not needs_cleaning(sample)
    if usual and options in (ReadOptions(), ReadOptions(keys=key_columns(sample))):
        names = {name: name for name in ("item", *key_columns(sample), "date", *VALUES) if name in sample}
    else:
        names = _plain_columns(sample, options)
    for theirs, ours in names.items():
        is_text = ours in VALUES and pd.api.types.infer_dtype(sample[theirs]) in (
            "string",
            "mixed",
            "categorical",
        )
        # Dask turns Python's decimals into text.
        if is_text and not sample[theirs].dropna().astype(str).str.fullmatch(r"-?\d+(\.\d+)?").all():
            raise InputError(f"The column {theirs!r} holds text. Convert it to numbers first.")
    (header,) = (theirs for theirs, ours in names.items() if ours == "date")
    sales = sales[list(names)].rename(columns=names)
    dtype = sales["date"].dtype
    if dtype.kind == "M" and not isinstance(dtype, pd.ArrowDtype):
        return sales
    cells = _distinct(sales[["date"]]).compute()["date"].dropna()
    lookup = pd.Index(cells), periods_of(cells.rename(header))
    return sales.map_partitions(
        _with_periods, delayed(lookup, traverse=False), meta=_with_periods(sales._meta, lookup)
    )


def _plain_columns(sample: pd.DataFrame, options: ReadOptions) -> dict[str, str]:
    """Return the name in a history of each column that matters."""
    table = frame_table(sample, "the sales")
    layout = recognise(table, options, Log())
    keys = layout.labels.keys
    roles = {
        "date": layout.date,
        "demand": layout.quantity,
        "stockout": layout.stockout,
        "ordered": layout.ordered,
    }
    names = {key.name: ours.name for key, ours in zip(keys, renamed(keys), strict=True)}
    names |= {column.name: role for role, column in roles.items() if column is not None}
    own = {str(name).strip(): name for name in sample.columns}
    if layout.kind != "long" or not keys or not names.keys() <= own.keys():
        raise InputError(
            "A history on Dask needs a column each for the item, the date and the demand, but the columns "
            f"are {listing(sample.columns)}. Bring it into that form, or leave Dask out."
        )
    flags = [*table.ranked("cancelled"), *table.ranked("returns")]
    if unread := [column.name for column in (*status_columns(table, keys), *flags)]:
        raise InputError(
            f"The column {unread[0]!r} may mark lines that are not demand, and on Dask it is not read. "
            "Leave those lines out, and drop the column."
        )
    if layout.stockout and is_about_stock(layout.stockout):
        raise InputError(
            f"The column {layout.stockout.name!r} may show sell-outs, and on Dask it is not read. Replace it "
            "by a column 'stockout' of true and false, or drop it."
        )
    return {own[name]: role for name, role in names.items()}


def _with_periods(frame: pd.DataFrame, lookup: tuple[pd.Index, pd.Index]) -> pd.DataFrame:
    cells, periods = lookup
    if frame["date"].hasnans:
        raise InputError("Some rows have no date. Fill it in, or leave them out with .dropna().")
    return frame.assign(date=periods[cells.get_indexer(frame["date"])])


def _head(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.head(_SAMPLE_ROWS)


def _distinct(frame: Any) -> Any:
    """Return the distinct rows, in the order in which they first appear."""
    return reduced(_merged, [delayed(_merged)([part]) for part in frame.to_delayed()])


def _merged(frames: list[pd.DataFrame]) -> pd.DataFrame:
    frame = pd.concat([frame for frame in frames if len(frame)] or frames[:1]).drop_duplicates()
    coded = frame.select_dtypes("category").dropna(axis="columns")
    return frame.astype({name: coded[name].cat.categories.dtype for name in coded}).reset_index(drop=True)


def _numbered(labels: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the items with their key columns, and which of them each distinct label is."""
    if "item" in labels:
        labels = pd.DataFrame(labels.to_dict("list"))  # with pandas' own type for text, not Dask's
        rows = pd.factorize(labels["item"])[0]
    else:  # spelled and sorted as by `read_sales`
        labels = labels.astype(str).apply(lambda column: column.str.strip())
        labels.insert(0, "item", joined_keys(labels))
        labels = labels if labels.shape[1] > 2 else labels[["item"]]  # a lone key is the item itself
        rows = pd.factorize(labels["item"], sort=True)[0]
    return labels.iloc[first_rows(rows)].reset_index(drop=True), rows.astype(np.int32)


def _index_of(labels: pd.DataFrame) -> pd.Index:
    return pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else pd.Index(labels.iloc[:, 0])


def _in_numbers(frame: pd.DataFrame, lookup: tuple[pd.Index, np.ndarray]) -> pd.DataFrame:
    labels, rows = lookup
    columns = {
        "item": rows[labels.get_indexer(_index_of(frame[labels.names]))],
        "date": frame["date"].array,
    }
    try:
        numbers = {name: frame[name].astype("Float64") for name in VALUES if name in frame}
    except (ValueError, TypeError) as error:
        raise InputError(f"The sales hold text ({error}). Convert it to numbers first.") from error
    values = {name: column.to_numpy(float, na_value=np.nan) for name, column in numbers.items()}
    return pd.DataFrame(columns | values)


def _raw_chunks(frame: pd.DataFrame, items: pd.DataFrame, calendar: Calendar) -> Part:
    frame = frame.reset_index(drop=True)
    if calendar.zone:  # The hour that the clocks repeat in autumn is one period.
        again = frame["date"].dt.tz_localize(calendar.zone, "NaT", "shift_forward").isna()
        frame = pd.concat(
            [frame[~again], frame[again].groupby(["item", "date"], as_index=False).sum(min_count=1)]
        )
    frame = frame.sort_values("item", kind="stable")
    raw = raw_chunk(frame, calendar)
    if raw is None:
        twice = frame[frame.assign(date=calendar.steps(frame["date"])).duplicated(["item", "date"])]
        item, date = items.loc[twice["item"].iloc[0], "item"], period_label(twice["date"].iloc[0])
        raise InputError(
            f"The item {item!r} has several rows for {date}, and a history on Dask needs one. If they are "
            "different stores, name all the key columns, as in keys=['store', 'item']. If they are single "
            "sales, add them up by item and day first (--duplicates sum). If they are copies, drop them."
        )
    return Part(replace(raw, chunk=replace(raw.chunk, keys=items)).split())
