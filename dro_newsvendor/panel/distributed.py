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
from dro_newsvendor.panel.loading import (
    VALUES,
    calendar_before,
    completed,
    joined_keys,
    key_columns,
    listing_of,
)
from dro_newsvendor.panel.panel import DemandPanel
from dro_newsvendor.sales import ReadOptions
from dro_newsvendor.sales.calendar import Calendar, as_periods, period_label
from dro_newsvendor.sales.layout.plain import plain_columns
from dro_newsvendor.sales.table import first_rows

_CELLS_IN_PART = 2**18  # planning a partition takes about a hundred times as many bytes
_LEAST_PARTS = 8  # of a small history, to keep several workers busy
_SAMPLE_ROWS = 2000


def load_distributed(sales: Any, keys: list[str] | None, start: Any, progress: bool | None) -> DemandPanel:
    """Return the history before `start`, with its chunks on the workers."""
    if sales.index.name is not None and sales.index.name not in sales.columns:
        sales = sales.reset_index()
    sales = in_long_form(sales, ReadOptions.from_keywords({"keys": keys}))
    names = [name for name in sales.columns if name not in ("date", *VALUES)]
    labels, dates = dask.compute(_distinct(sales[names]), _distinct(sales[["date"]]))
    for name, column in (*labels.items(), *dates.items()):
        if column.hasnans:
            raise InputError(f"Some rows have no {name}. Fill it in, or leave them out with .dropna().")
    items, rows = _numbered(labels)
    calendar = calendar_before(periods := _periods(dates["date"]), start)

    count = math.ceil(len(items) * len(calendar.periods) / _CELLS_IN_PART)
    count = min(max(count, min(sales.npartitions, _LEAST_PARTS)), len(items))
    edges = (np.arange(count + 1) * len(items) // count).tolist()
    lookup = _index_of(labels), rows, pd.Index(dates["date"]), periods
    numbered = sales.map_partitions(
        _in_numbers, delayed(lookup, traverse=False), meta=_in_numbers(sales._meta, lookup)
    )
    by_item = numbered.set_index("item", divisions=[*edges[:-1], len(items) - 1], drop=False)
    parts = [
        delayed(_listings)(frame, items.iloc[first:last], delayed(calendar, traverse=False))
        for frame, first, last in zip(by_item.to_delayed(), edges, edges[1:], strict=False)
    ]
    return completed(DaskChunks(parts, progress), calendar, tuple(items.columns[1:]))


def in_long_form(sales: Any, options: ReadOptions) -> Any:
    """Return the columns that matter, under the names that they have in a history."""
    heads = (part.map_partitions(_head).compute() for part in sales.partitions)
    sample = next((head for head in heads if len(head)), None)
    if sample is None:
        raise InputError("The sales have no rows. Check the source and any filter on it.")
    usual = {"item", "date", "demand"} <= set(sales.columns)
    if usual and options in (ReadOptions(), ReadOptions(keys=key_columns(sample))):
        names = {name: name for name in ("item", *key_columns(sample), "date", *VALUES) if name in sample}
    else:
        names = plain_columns(sample, options)
    for theirs, ours in names.items():
        if ours in VALUES and pd.api.types.infer_dtype(sample[theirs]) in ("string", "mixed", "categorical"):
            raise InputError(f"The column {theirs!r} holds text. Convert it to numbers first.")
    return sales[list(names)].rename(columns=names)


def _head(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.head(_SAMPLE_ROWS)


def _distinct(frame: Any) -> Any:
    """Return the distinct rows, in the order in which they first appear."""
    return reduced(_merged, [delayed(_merged)([part]) for part in frame.to_delayed()])


def _merged(frames: list[pd.DataFrame]) -> pd.DataFrame:
    frame = pd.concat([frame for frame in frames if len(frame)] or frames[:1]).drop_duplicates()
    coded = frame.select_dtypes("category")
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


def _periods(dates: pd.Series) -> pd.Index:
    """Return each distinct date as a time or a period number."""
    if dates.dtype.kind in "iu" and isinstance(dates.dtype, np.dtype):
        return pd.Index(dates)
    return pd.DatetimeIndex(dates.tolist()) if dates.dtype.kind == "M" else as_periods(pd.Index(dates))


def _index_of(labels: pd.DataFrame) -> pd.Index:
    return pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else pd.Index(labels.iloc[:, 0])


def _in_numbers(frame: pd.DataFrame, lookup: tuple[pd.Index, np.ndarray, pd.Index, pd.Index]) -> pd.DataFrame:
    labels, rows, dates, periods = lookup
    columns = {
        "item": rows[labels.get_indexer(_index_of(frame[labels.names]))],
        "date": periods[dates.get_indexer(frame["date"])],
    }
    values = {name: frame[name].to_numpy(float, na_value=np.nan) for name in VALUES if name in frame}
    return pd.DataFrame(columns | values)


def _listings(frame: pd.DataFrame, items: pd.DataFrame, calendar: Calendar) -> Part:
    frame = frame.reset_index(drop=True).sort_values("item", kind="stable")
    listing = listing_of(frame, calendar)
    if listing is None:
        twice = frame[frame.assign(date=calendar.steps(frame["date"])).duplicated(["item", "date"])]
        item, date = items.loc[twice["item"].iloc[0], "item"], period_label(twice["date"].iloc[0])
        raise InputError(
            f"The item {item!r} has several rows for {date}, and a history on Dask needs one. If they are "
            "different stores, name all the key columns, as in keys=['store', 'item']. If they are single "
            "sales, add them up by item and day first (--duplicates sum). If they are copies, drop them."
        )
    return Part(replace(listing, chunk=replace(listing.chunk, keys=items)).split())
