"""Whatever the user brings, to tables: paths, streams, archives, workbooks, frames and arrays."""

from __future__ import annotations

import bz2
import gzip
import io
import json
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import limits
from dro_newsvendor.sales.files.delimited import read_delimited, to_utf8
from dro_newsvendor.sales.files.header import with_header
from dro_newsvendor.sales.files.workbooks import read_html, read_workbook
from dro_newsvendor.sales.options import ReadOptions, nearest
from dro_newsvendor.sales.table import Column, Table, cell_text
from dro_newsvendor.sales.vocabulary import meaning

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, UnicodeError)
_WORKBOOK_PARTS = ("[Content_Types].xml", "mimetype")
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".json", ".gz"}
_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
_CHUNK = 2**24


def load(source: Any, options: ReadOptions) -> list[Table]:
    """Return the tables in a source: one for each file, or for each sheet that has rows."""
    if isinstance(source, str | os.PathLike):
        return _from_path(os.fspath(source), options)
    if hasattr(source, "read"):
        name = getattr(source, "name", None)
        name = Path(name).name if isinstance(name, str) else "the file"
        return _from_bytes(_read_limited(getattr(source, "buffer", source), name), name, options)
    if isinstance(source, list | tuple) and source and all(map(_is_source, source)):
        return _named_apart([load(part, options) for part in source])
    return [_from_frame(_as_frame(source), "the table")]


def _is_source(part: Any) -> bool:
    return isinstance(part, str | os.PathLike) or hasattr(part, "read") or hasattr(part, "columns")


def _named_apart(parts: list[list[Table]]) -> list[Table]:
    """Number the sources whose names are the same, so that messages can tell them apart."""
    tables = [table for part in parts for table in part]
    names = [table.name for table in tables]
    return [
        replace(table, source=table.source.map(f"{{}} #{position}".format))
        if names.count(table.name) > 1
        else table
        for position, table in enumerate(tables, 1)
    ]


def expanded(path: str | os.PathLike[str]) -> Path:
    """Return the path with any home folder written out."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on "~$sales.xlsx")


def _from_path(text: str, options: ReadOptions) -> list[Table]:
    if text == "-":
        stream: Any = getattr(sys.stdin, "buffer", sys.stdin)
        return _from_bytes(_read_limited(stream, "standard input"), "standard input", options)
    path = expanded(text)
    try:
        if path.is_dir():
            return _from_folder(path, options)
        limits.check_size(text, path.stat().st_size, limits.FILE_BYTES, "bytes")
        with path.open("rb") as file:
            data = _read_limited(file, path.name)
    except FileNotFoundError as error:
        others = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = nearest(path.name, others)
        raise InputError(f"There is no file {text}. {hint if '?' in hint else 'Check the path.'}") from error
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot open {text[:200]!r}: {getattr(error, 'strerror', error)}.") from error
    return _from_bytes(data, path.name, options)


def _from_folder(folder: Path, options: ReadOptions) -> list[Table]:
    if any(path.is_file() for suffix in _PARQUET_SUFFIXES for path in folder.rglob(f"*{suffix}")):
        return [_from_parquet(folder, folder.name)]
    paths = sorted(p for p in folder.iterdir() if p.is_file() and _is_table_file(p.name))
    if not paths:
        raise InputError(
            f"The folder {folder} has no Parquet, CSV or workbook files. Give the path of a file."
        )
    return load(paths, options)


def is_read_with(folder: Path, path: Path) -> bool:
    """Say whether reading the folder would take in a file at `path`."""
    folder, path = folder.resolve(), path.resolve()
    if path.suffix in _PARQUET_SUFFIXES:
        return folder in path.parents
    return folder == path.parent and _is_table_file(path.name)


def _is_table_file(name: str) -> bool:
    return Path(name).suffix.lower() in _TABLE_SUFFIXES and not Path(name).name.startswith((".", "~", "_"))


def _read_limited(stream: IO[Any], name: str, limit: int | None = None) -> bytes:
    limit = limits.FILE_BYTES if limit is None else limit
    data = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        data.write(chunk.encode("utf-8", "replace") if isinstance(chunk, str) else chunk)
        limits.check_size(name, data.tell(), limit, "bytes or more once unpacked")
    return data.getvalue()


def _from_bytes(data: bytes, name: str, options: ReadOptions, depth: int = 0) -> list[Table]:
    if members := _unpacked(data, name):
        if depth > 1:
            raise InputError(f"{name} is an archive inside an archive. Unpack it first.")
        return _named_apart([_from_bytes(part, label, options, depth + 1) for label, part in members])
    if data.startswith(b"PAR1"):
        return [_from_parquet(io.BytesIO(data), name)]
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _sheets_with_rows(read_workbook(data, name, options.sheet), options)
    if data.startswith(b"%PDF"):
        raise InputError(f"{name} is a PDF. Export the sales as CSV or xlsx.")
    data, encoding = to_utf8(data, name, options.encoding)
    opening = data[:1000].lstrip()[:1]
    if opening == b"<" and b"<table" in data[: 2**20].lower():
        return _sheets_with_rows(read_html(data.decode(), name), options)
    if opening in (b"[", b"{") and (frame := _json_frame(data)) is not None:
        return [_from_frame(frame, name)]
    if re.match(rb'\s*\[?\s*\{\s*"', data[:1000]):
        raise InputError(f"{name} is not valid JSON with a record per row. Export it again, or as CSV.")
    grid = read_delimited(data, name, options)
    return [with_header(replace(grid, details=[f"{encoding} text", *grid.details]), options.header_row)]


def _unpacked(data: bytes, name: str) -> list[tuple[str, bytes]]:
    """The files in an archive, or nothing if this is not one."""
    try:
        for magic, unpack in _PACKERS.items():
            if data.startswith(magic):
                with unpack(io.BytesIO(data)) as stream:
                    # Counting first keeps a small file that unpacks to a huge one out of memory.
                    stream.seek(limits.FILE_BYTES + 1)
                    limits.check_size(name, stream.tell(), limits.FILE_BYTES, "bytes or more once unpacked")
                    stream.seek(0)
                    return [(name, stream.read())]
        if not data.startswith(b"PK\x03\x04"):
            return []
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            is_workbook = any(part in archive.namelist() for part in _WORKBOOK_PARTS)
            limit = limits.WORKBOOK_BYTES if is_workbook else limits.FILE_BYTES
            limits.check_size(
                name, sum(m.file_size for m in archive.infolist()), limit, "bytes once unpacked"
            )
            members = [] if is_workbook else sorted(filter(_is_table_file, archive.namelist()))
            return [(member, archive.read(member)) for member in members]
    except InputError:
        raise
    except (*_DAMAGED, ValueError) as error:
        raise InputError(f"{name} is damaged or locked ({error}). Export or download it again.") from error


def _sheets_with_rows(grids: list[Table], options: ReadOptions) -> list[Table]:
    tables, errors = [], []
    for grid in grids:
        try:
            tables.append(with_header(grid, options.header_row))
        except InputError as error:
            errors.append(error)
    if errors and (options.sheet or not tables):
        raise errors[0]
    return tables


def text_partitions(folder: Path) -> dict[str, Any]:
    """Return Arrow's options to read folder names such as item=00417 as text, which keeps the zeros."""
    import pyarrow as pa

    fields = {path.name.split("=")[0] for path in folder.rglob("*=*") if path.is_dir()}
    return {"schema": pa.schema([(field, pa.string()) for field in sorted(fields)]), "flavor": "hive"}


def _from_parquet(source: Any, name: str) -> Table:
    import pyarrow as pa
    import pyarrow.dataset as ds
    import pyarrow.parquet as pq

    try:
        if isinstance(source, Path):
            dataset = ds.dataset(
                source, format="parquet", partitioning=ds.partitioning(**text_partitions(source))
            )
            cells, read = dataset.count_rows() * len(dataset.schema), dataset.to_table
        else:
            file = pq.ParquetFile(source)
            cells, read = file.metadata.num_rows * file.metadata.num_columns, file.read
        limits.check_size(name, cells, limits.TABLE_CELLS, "cells")
        frame = read().to_pandas(date_as_object=False, strings_to_categorical=True)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{name} is not readable as Parquet ({error}). Export it again.") from error
    return replace(_from_frame(frame, name), details=["Parquet"])


def _json_frame(data: bytes) -> pd.DataFrame | None:
    """Records, records one to a line, or a list of samples. None if the text is not such JSON."""
    for text in (data, b"[" + re.sub(rb"\n\s*", b",", data.strip()) + b"]"):
        try:
            content = json.loads(text)
            if isinstance(content, dict):
                lists = [value for value in content.values() if isinstance(value, list)]
                content = lists[0] if len(lists) == 1 else content
            return pd.json_normalize(content) if _is_records(content) else _as_frame(content)
        except (ValueError, TypeError, RecursionError):
            continue
    return None


def _is_records(content: Any) -> bool:
    return isinstance(content, list) and all(isinstance(record, dict) for record in content)


def _as_frame(source: Any) -> pd.DataFrame:
    if type(source).__module__.startswith("polars"):
        source = source.collect() if hasattr(source, "collect") else source
    if hasattr(source, "__dask_graph__"):
        raise InputError(
            "Only the sales of a plan or a backtest can be on Dask. Call .compute() on this table."
        )
    if hasattr(source, "to_pandas"):
        source = source.to_pandas()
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


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    if frame.empty:
        raise InputError(f"There are no rows in {name}. Give at least one.")
    headers = [" ".join(map(cell_text, h)) if isinstance(h, tuple) else cell_text(h) for h in frame.columns]
    columns = [Column.of_series(header, frame.iloc[:, position]) for position, header in enumerate(headers)]
    for level, label in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(level)
        counts_rows = index.dtype.kind in "iu" and frame.index.nlevels == 1
        if (label is None and counts_rows) or str(label).startswith("__") or label in headers:
            continue
        unnamed = "date" if index.dtype.kind == "M" or isinstance(index, pd.PeriodIndex) else "row labels"
        columns.insert(0, Column.of_series(unnamed if label is None else cell_text(label), pd.Series(index)))
    lines = np.arange(1, len(frame) + 1, dtype=np.int32)
    return Table.of(name, columns, lines, kind="frame", decimal=".")
