"""Folders of Parquet files on Dask, whose names such as item=00417 are text."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.files.sources import PARQUET_SUFFIXES, folder_files, visible_files
from dro_newsvendor.sales.options import listing


def partitioning(paths: list[str]) -> dict[str, Any]:
    """Return Arrow's options to read folder names such as item=00417 as text, which keeps the zeros.

    Dask takes the columns of the first file, so files that differ in their columns are refused.
    """
    names = [(path, name) for path in paths for name in visible_files(path, folder_files(Path(path)))]
    files = [Path(path, name) for path, name in names] + [Path(p) for p in paths if Path(p).is_file()]
    stored = [set(pq.read_schema(file).names) for file in files if file.suffix in PARQUET_SUFFIXES] or [set()]
    if uneven := set.union(*stored) - set.intersection(*stored) - {"__index_level_0__"}:
        raise InputError(
            f"Only some of the files have the columns {listing(sorted(uneven))}. Give all of them the same "
            "columns, or leave Dask out."
        )
    keys = {part.split("=")[0] for _, name in names for part in name.split("/")[:-1] if "=" in part}
    fields = [(key, pa.string()) for key in sorted(keys - stored[0])]
    return {"schema": pa.schema(fields), "flavor": "hive"}


def with_names_as_text(sales: Any) -> Any:
    """Return a Dask frame with the zeros of its folders' names, which `read_parquet` takes for numbers."""
    import dask.dataframe as dd

    step = sales.expr
    path = step.operand("path") if type(step).__name__.startswith("ReadParquet") else None
    if not isinstance(path, str) or step.operand("filters") or not any(Path(path).glob("**/*=0[0-9]*")):
        return sales
    return dd.read_parquet(path, columns=list(sales.columns), dataset={"partitioning": partitioning([path])})
