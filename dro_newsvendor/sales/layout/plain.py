"""The columns of a long table that needs no cleaning, for a history too large to read in one piece."""

from __future__ import annotations

import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.account import Log
from dro_newsvendor.sales.files.sources import load
from dro_newsvendor.sales.keys import renamed
from dro_newsvendor.sales.layout.recognition import recognise
from dro_newsvendor.sales.options import ReadOptions, listing


def plain_columns(sample: pd.DataFrame, options: ReadOptions) -> dict[str, str]:
    """Return the name in a history of each column that matters."""
    (table,) = load(sample, options)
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
    if unread := [column.name for column in (layout.returns, *table.ranked("status")) if column is not None]:
        raise InputError(
            f"The column {unread[0]!r} may mark lines that are not demand, and on Dask it is not read. "
            "Leave those lines out, and drop the column."
        )
    return {own[name]: role for name, role in names.items()}
