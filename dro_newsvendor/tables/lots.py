"""Read a table of lots: how much of each item can be sold until when."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.tables.account import frame_of
from dro_newsvendor.tables.cells import texts
from dro_newsvendor.tables.matching import require
from dro_newsvendor.tables.reader import read
from dro_newsvendor.tables.reading import Reading
from dro_newsvendor.tables.request import Request
from dro_newsvendor.tables.rows import latest_counts
from dro_newsvendor.tables.stock import STOCK_ROW, settle_stock


def read_lots(source: Any, **options: Any) -> pd.DataFrame:
    """Return lots as `item`, any key columns, `expires` (the last period of sale) and `quantity`.

    Stock that is held, quarantined or reserved is in `held` instead. The table may be empty, or a list of
    tables. The options are those of :func:`read_items`.
    """
    request = Request.of("lots", **options)
    return frame_of(read(source, request, complete=_complete, settle=_settle), request, "expires", "quantity")


def _complete(reading: Reading) -> None:
    if reading.lacks("quantity") and "available" in reading:  # It is net of what is reserved or held.
        reading.rename("available", "quantity")
        for name in ("reserved", "held"):
            reading.release(name, f"it is not part of {reading.header('quantity')!r}")
    require(reading, "quantity", *["expires"] * ("removal" not in reading.columns))


def _settle(reading: Reading) -> None:
    column = reading.column("quantity")
    reading.refuse(texts(column) == "", column, "is blank", "Give the quantity.")
    whole, free = (
        reading["quantity"],
        reading["quantity"] - reading.amounts("held") - np.abs(reading.amounts("reserved")),
    )
    reading["quantity"] = np.where(np.isnan(whole), np.nan, np.fmin(free, reading["available"]).clip(0))
    reading["held"] = (whole - reading["quantity"]).clip(0)
    settle_stock(reading, "quantity")
    reading["held"] = reading.amounts("held") + reading["unsellable"]
    if not reading["held"].any():
        del reading.values["held"]
    if "counted_on" in reading:
        rows = pd.DataFrame(
            {name: reading[name] for name in ("item", *STOCK_ROW, "counted_on") if name in reading}
        )
        reading.keep(rows.index.isin(latest_counts(rows, reading.request.start).index))
