"""Frames, series, arrays and JSON records to tables."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.table import Column, NoRows, Table, cell_text
from dro_newsvendor.sales.vocabulary import meaning


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Convert without turning whole numbers beside a null into floats, which would merge long codes."""
    whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    return table.to_pandas(date_as_object=False, types_mapper=whole.get)


def json_frame(data: bytes, name: str) -> pd.DataFrame | None:
    """Records, records one to a line, or a list of samples. None if the text is not such JSON."""
    for text in (data, b"[" + re.sub(rb"\n\s*", b",", data.strip()) + b"]"):
        try:
            content = json.loads(text, parse_int=lambda digits: digits if len(digits) > 15 else int(digits))
            if isinstance(content, dict):
                lists = [value for value in content.values() if isinstance(value, list)]
                content = lists[0] if len(lists) == 1 else content
            return pd.json_normalize(content) if _is_records(content) else _as_frame(content)
        except (ValueError, TypeError, RecursionError):
            continue
    if re.match(rb'\s*\[?\s*\{\s*"', data[:1000]):
        raise InputError(f"{name} is not valid JSON with a record per row. Export it again, or as CSV.")
    return None


def _is_records(content: Any) -> bool:
    return isinstance(content, list) and all(isinstance(record, dict) for record in content)


def _as_frame(source: Any) -> pd.DataFrame:
    if type(source).__module__.startswith("polars"):
        source = source.collect() if hasattr(source, "collect") else source
        if hasattr(source, "columns"):  # Arrow has no type for whole numbers of 128 bits.
            wide = {name: str for name, kind in source.schema.items() if str(kind).endswith("Int128")}
            source = source.cast(wide).to_arrow()
    if hasattr(source, "__dask_graph__"):
        raise InputError(
            "Only the sales of a plan or a backtest can be on Dask. Call .compute() on this table."
        )
    if hasattr(source, "to_pandas"):
        source = from_arrow(source) if isinstance(source, pa.Table) else source.to_pandas()
    if isinstance(source, pd.Series):
        return _series_frame(source)
    if isinstance(source, pd.DataFrame):
        return source
    try:
        if isinstance(source, Mapping) or (
            source and _is_records(source) if isinstance(source, list) else False
        ):
            return pd.DataFrame(source)
        samples = (
            np.asarray(source, dtype=float) if isinstance(source, list | tuple | range | np.ndarray) else None
        )
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot make a table of this {type(source).__name__}: {error}.") from error
    if samples is None or samples.ndim not in (1, 2):
        raise InputError(
            f"Cannot read a table from this {type(source).__name__}. Give a path, an open file, a pandas or "
            "Polars frame, or an array with a row per period."
        )
    return pd.DataFrame(samples, columns=["demand"] if samples.ndim == 1 else None)


def _series_frame(series: pd.Series) -> pd.DataFrame:
    """A series is demand, and its name is the item's unless it is a word such as "sales"."""
    frame = series.to_frame("demand")
    name, index = series.name, series.index
    if not isinstance(name, str) or not name or meaning(name).is_plain or index.nlevels > 1:
        return frame
    counts_rows = index.name is None and index.dtype.kind in "iu"
    return (frame.assign(period=range(1, len(frame) + 1)) if counts_rows else frame).assign(item=name)


def frame_table(source: Any, name: str) -> Table:
    """Return the table in a frame, a series, an array or records, with a labelled index among its columns."""
    frame = _as_frame(source)
    headers = [" ".join(map(cell_text, h)) if isinstance(h, tuple) else cell_text(h) for h in frame.columns]
    columns = [Column.of_series(header, frame.iloc[:, position]) for position, header in enumerate(headers)]
    for level, label in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(level)
        counts_rows = index.dtype.kind in "iu" and frame.index.nlevels == 1
        if (label is None and counts_rows) or str(label).startswith("__") or label in headers:
            continue
        unnamed = "date" if index.dtype.kind == "M" or isinstance(index, pd.PeriodIndex) else "row labels"
        columns.insert(0, Column.of_series(unnamed if label is None else cell_text(label), pd.Series(index)))
    if not len(frame) or not columns:
        raise NoRows(f"There are no rows in {name}. Give at least one.")
    lines = np.arange(1, len(frame) + 1, dtype=np.int32)
    return Table.of(name, columns, lines, kind="frame", decimal=".")
