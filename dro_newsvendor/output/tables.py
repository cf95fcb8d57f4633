"""Write a table in the format that its file name asks for."""

from __future__ import annotations

import gzip
import io
import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.output.files import atomic_write, check_writable
from dro_newsvendor.output.workbook import plain_cells, write_workbook
from dro_newsvendor.sales.files.sources import expanded

# Text that a spreadsheet would run. Leading apostrophes count, so that reading can undo the escape.
_FORMULA = re.compile(r"'*\s*[-=+@]|'+0\d+$")


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as .csv, .csv.gz, .xlsx, .parquet or .json, by the suffix of `path`.

    The file appears whole or not at all. Text stays text: none of it becomes a formula, and in xlsx a code
    such as 00417 keeps its zeros. A named index is written as the first columns. The workbook of
    a plan also has a sheet for each supplier.
    """
    writer = _WRITERS[_suffix(check_output_path(path), tuple(_WRITERS))]
    # The libraries report a failed write each in its own way, so they write to memory.
    writer(_flat(frame), content := io.BytesIO())
    with atomic_write(path) as file:
        file.write(content.getbuffer())


def check_output_path(path: str | os.PathLike[str], suffixes: tuple[str, ...] | None = None) -> Path:
    """Refuse, before a long run, a path that cannot be written or that ends in none of `suffixes`.

    By default the suffixes are those of :func:`write_table`; ``("",)`` allows any.
    """
    _suffix(expanded(path), suffixes or tuple(_WRITERS))
    return check_writable(path)


def _suffix(path: Path, suffixes: tuple[str, ...]) -> str:
    for suffix in suffixes:
        if path.name.lower().endswith(suffix):
            return suffix
    raise InputError(f"The format of {str(path)!r} is unknown. End its name in {', '.join(suffixes)}.")


def csv_text(frame: pd.DataFrame) -> str:
    """Return a table as CSV, with an apostrophe before any text that a spreadsheet would run.

    Examples
    --------
    >>> print(csv_text(pd.DataFrame({"item": ["00417", "=1+1"], "order": [3.0, 12.0]})))
    item,order
    00417,3
    '=1+1,12
    """
    frame = _flat(frame)
    safe = pd.DataFrame(
        {position: _csv_column(frame.iloc[:, position]) for position in range(frame.shape[1])}
    )
    return safe.to_csv(index=False, header=[_defused(name) for name in frame.columns], lineterminator="\n")


def _defused(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{cell}" if _FORMULA.match(cell) else cell


def _csv_column(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "f":
        known = column.dropna()
        return column.astype("Int64") if ((known == known.round()) & (known.abs() < 2**53)).all() else column
    return column if column.dtype.kind in "iubM" else column.astype(object).map(_defused)


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with plain text headers, and with its index among the columns if that holds labels."""
    names = [name for name in frame.index.names if name is not None]
    labelled = bool(names) or frame.index.dtype.kind not in "iu"
    frame = frame.reset_index(
        drop=not labelled or (frame.empty and not names) or any(n in frame.columns for n in names)
    )
    headers = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns
    ]
    return frame.set_axis(headers, axis="columns")


def _write_csv(frame: pd.DataFrame, file: IO[bytes]) -> None:
    text = csv_text(frame)
    # Without a byte order mark, Excel garbles accents.
    file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _write_json(frame: pd.DataFrame, file: IO[bytes]) -> None:
    finite = frame.replace([np.inf, -np.inf], np.nan)
    rows = zip(*(plain_cells(finite.iloc[:, position]) for position in range(frame.shape[1])), strict=True)
    records = (
        json.dumps(dict(zip(frame.columns, row, strict=True)), ensure_ascii=False, default=str)
        for row in rows
    )
    file.write(("[\n" + ",\n".join(records) + "\n]\n").encode())


_WRITERS: dict[str, Callable[[pd.DataFrame, IO[bytes]], object]] = {
    ".csv": _write_csv,
    ".csv.gz": lambda frame, file: file.write(gzip.compress(csv_text(frame).encode(), 6, mtime=0)),
    ".xlsx": write_workbook,
    ".parquet": lambda frame, file: frame.to_parquet(file, index=False),
    ".json": _write_json,
}
