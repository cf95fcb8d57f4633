"""Whatever the user brings, to tables: paths, folders, streams and archives."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import filetype
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales import limits
from dro_newsvendor.sales.files.delimited import read_delimited, to_utf8
from dro_newsvendor.sales.files.frames import frame_table, from_arrow, json_frame
from dro_newsvendor.sales.files.header import with_header
from dro_newsvendor.sales.files.workbooks import read_html, read_workbook
from dro_newsvendor.sales.options import ReadOptions, encoding_note, listing, nearest
from dro_newsvendor.sales.table import Table

_PACKERS: dict[str, Any] = {"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, UnicodeError)
_WORKBOOK_PARTS = ("[Content_Types].xml", "mimetype")
_TABLE_SUFFIXES = "csv tsv txt xlsx xlsm xlsb xls ods json jsonl ndjson gz bz2 xz zip"
PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
_VERSION_LOGS = ("_delta_log", ".hoodie", ".metadata.json")  # of Delta Lake, Hudi and Iceberg
_DEEPEST_ARCHIVE = 3  # such as a workbook in a zip that was compressed again
_CHUNK = 2**24


def load(source: Any, options: ReadOptions) -> list[Table]:
    """Return the tables in a source: one for each file, or for each sheet that has rows."""
    if isinstance(source, str | os.PathLike):
        return _from_path(os.fspath(source), options)
    if hasattr(source, "read"):
        name = getattr(source, "name", None)
        name = Path(name).name if isinstance(name, str) else "the file"
        return _from_bytes(_read_limited(getattr(source, "buffer", source), name), name, options)
    if are_sources(source) and source:
        return _named_apart([load(part, options) for part in source])
    return [frame_table(source, "the table")]


def are_sources(source: Any) -> bool:
    """Say whether this is a list of files or frames, and not itself a table."""
    return isinstance(source, list | tuple) and all(map(_is_source, source))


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
        stream: Any = getattr(sys.stdin, "buffer", sys.stdin) or io.BytesIO()
        return _from_bytes(_read_limited(stream, "standard input"), "standard input", options)
    path = expanded(text)
    try:
        if path.is_dir():
            return _from_members(text, folder_files(path), options)
        data = _file_bytes(path)
    except FileNotFoundError as error:
        others = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = nearest(path.name, others)
        raise InputError(f"There is no file {text}. {hint if '?' in hint else 'Check the path.'}") from error
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot open {text[:200]!r}: {getattr(error, 'strerror', error)}.") from error
    return _from_bytes(data, path.name, options)


def folder_files(folder: Path) -> dict[str, Callable[[], bytes]]:
    """Return a function that reads each file under the folder, by its path from there."""
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): partial(_file_bytes, path) for path in paths}


def _file_bytes(path: Path) -> bytes:
    limits.check_size(str(path), path.stat().st_size, limits.FILE_BYTES, "bytes")
    with path.open("rb") as file:
        return _read_limited(file, path.name)


def visible_files(name: str, paths: Iterable[str]) -> list[str]:
    """Return the files that are not hidden. A versioned table is refused, since it keeps deleted rows."""
    if any(log in path for path in paths for log in _VERSION_LOGS):
        raise InputError(
            f"{name} is a Delta Lake, Hudi or Iceberg table, whose files also hold deleted rows. Read it "
            "with its own library and pass the frame, or export it as plain Parquet."
        )
    return sorted(path for path in paths if not any(part[:1] in ".~_" for part in path.split("/") if part))


def _from_members(
    name: str, files: Mapping[str, Callable[[], bytes]], options: ReadOptions, depth: int = 0
) -> list[Table]:
    """Read the files of a folder or, at a `depth` above 0, an archive. Parquet files make one table."""
    paths = visible_files(name, files)
    parquet = {path: files[path] for path in paths if path.lower().endswith(PARQUET_SUFFIXES)}
    others = [path for path in paths if _is_table_file(path) and (depth or "/" not in path)]
    parts = [_from_bytes(files[path](), path, options, depth) for path in others]
    tables = _named_apart([[_from_parquet(parquet, Path(name).name)], *parts] if parquet else parts)
    if not tables:
        raise InputError(f"{name} has no Parquet, CSV or workbook files. Give the path of a file.")
    if skipped := sorted({*paths} - {*parquet, *others}):
        tables[0].assumptions.append(f"not read in {name}: {listing(skipped, 3)}")
    return tables


def is_read_with(folder: Path, path: Path) -> bool:
    """Say whether reading the folder would take in a file at `path`."""
    folder, path = folder.resolve(), path.resolve()
    if path.suffix in PARQUET_SUFFIXES:
        return folder in path.parents
    return folder == path.parent and _is_table_file(path.name)


def _is_table_file(name: str) -> bool:
    return name.rpartition(".")[2].lower() in _TABLE_SUFFIXES.split() and name[0] not in ".~_"


def _read_limited(stream: IO[Any], name: str) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        data.write(chunk.encode("utf-8", "replace") if isinstance(chunk, str) else chunk)
        limits.check_size(name, data.tell(), limits.FILE_BYTES, "bytes or more once unpacked")
    return data.getvalue()


def _from_bytes(data: bytes, name: str, options: ReadOptions, depth: int = 0) -> list[Table]:
    kind = getattr(filetype.archive_match(data), "extension", None)
    if kind in (*_PACKERS, "zip"):
        return _unpacked(data, kind, name, options, depth + 1)
    if data.startswith(b"PAR1"):
        return [_from_parquet({"": lambda: data}, name)]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return _sheets_with_rows(read_workbook(data, name, options), options)
    if kind == "pdf":
        raise InputError(f"{name} is a PDF. Export the sales as CSV or xlsx.")
    data, encoding = to_utf8(data, name, options.encoding)
    opening = data[:1000].lstrip()[:1]
    if opening == b"<" and b"<table" in data[: 2**20].lower():
        tables = _sheets_with_rows(read_html(data, name), options)
    elif opening in (b"[", b"{") and (frame := json_frame(data, name)) is not None:
        tables = [frame_table(frame, name)]
    else:
        tables = [with_header(read_delimited(data, name, options), options.header_row)]
    tables[0].details.insert(0, f"{encoding.replace('ascii', 'utf-8')} text")
    if options.encoding is None and not encoding.startswith(("utf", "ascii")):
        tables = [replace(table, guessed_encoding=encoding) for table in tables]
        tables[0].assumptions.append(encoding_note(encoding))
    return tables


def _unpacked(data: bytes, kind: str, name: str, options: ReadOptions, depth: int) -> list[Table]:
    """Return the tables in a compressed file, or in a zip archive, which may be a workbook."""
    if depth > _DEEPEST_ARCHIVE:
        raise InputError(f"{name} is an archive inside an archive. Unpack it first.")
    try:
        if kind in _PACKERS:
            unpacked = _read_limited(_PACKERS[kind](io.BytesIO(data)), name)
            return _from_bytes(unpacked, name, options, depth)
        archive = zipfile.ZipFile(io.BytesIO(data))
        is_workbook = any(part in archive.namelist() for part in _WORKBOOK_PARTS)
        limit = limits.WORKBOOK_BYTES if is_workbook else limits.FILE_BYTES
        limits.check_size(name, sum(m.file_size for m in archive.infolist()), limit, "bytes once unpacked")
        if is_workbook:
            return _sheets_with_rows(read_workbook(data, name, options), options)
        files = {m.filename: partial(archive.read, m) for m in archive.infolist() if not m.is_dir()}
        return _from_members(name, files, options, depth)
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


def _from_parquet(files: Mapping[str, Callable[[], bytes]], name: str) -> Table:
    """Join the files' rows under all of their columns. Folders such as item=00417 add a column of text."""
    frames, cells = [], 0
    try:
        for path, read in files.items():
            file = pq.ParquetFile(pa.BufferReader(read()))
            cells += file.metadata.num_rows * file.metadata.num_columns
            limits.check_size(name, cells, limits.TABLE_CELLS, "cells")
            frame = from_arrow(file.read())
            for key, equals, value in (unquote(folder).partition("=") for folder in path.split("/")[:-1]):
                if equals and key not in frame:
                    frame[key] = value.replace("__HIVE_DEFAULT_PARTITION__", "")
            frames.append(frame)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{name} is not readable as Parquet ({error}). Export it again.") from error
    return replace(frame_table(pd.concat(frames), name), details=["Parquet"])
