"""The user's own forecasts, laid out on the history's calendar."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.clock import Clock
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.sales import read_forecasts
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.files.sources import expanded

_NOT_A_FORECAST = re.compile(
    r"item|date|cutoff|y|demand|actual|sales|.*-(lo|hi)-[\d.]+|.*_(lower|upper)", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class UserForecasts:
    """Forecasts [item, period] of the history's periods and the future ones, with a last row of NaN."""

    items: pd.Index
    values: np.ndarray

    @classmethod
    def of(cls, source: Any, history: DemandPanel, future: pd.Index) -> UserForecasts:
        if isinstance(source, str) and not expanded(source).exists():
            raise InputError(
                f"forecast is {source!r}, and there is no such file. Give 'auto', 'history', "
                "or a table of item, date and forecast."
            )
        if isinstance(history.calendar, Clock):
            raise InputError(
                "Forecasts are read by the day or by period number. Number the periods in both tables."
            )
        table = _one_forecast(read_forecasts(source, keys=list(history.keys) or None))
        calendar = history.calendar
        steps = pd.Index(calendar.steps(calendar.periods.append(future)))
        columns = steps.get_indexer(calendar.steps(table["date"]))
        if not (kept := columns >= 0).any():
            ends = table["date"].min(), table["date"].max(), calendar.periods[0], future[-1]
            first, last, begin, end = map(period_label, ends)
            raise InputError(
                f"The forecasts run from {first} to {last}, but the history and plan "
                f"from {begin} to {end}. "
                "Give forecasts for the periods ordered for, and for earlier ones to learn their errors from."
            )
        rows, items = pd.factorize(table["item"].astype(str))
        values = np.full((len(items) + 1, len(steps)), np.nan)
        values[rows[kept], columns[kept]] = table["forecast"].to_numpy(float)[kept]
        values[np.isinf(values)] = np.nan
        found = cls(pd.Index(items), values.clip(0))
        if not history.chunks.total(found._matches):
            raise InputError(
                f"No item in the forecasts (such as {items[0]!r}) is in the sales. Name them alike in both."
            )
        return found

    def __call__(self, chunk: Chunk, window: Window) -> np.ndarray:
        """Return [item, origin] the total over each origin's window, NaN unless all of it is forecast."""
        return window.totals(self.values[self._rows(chunk)])[:, : chunk.demand.shape[1] + 1]

    def _rows(self, chunk: Chunk) -> np.ndarray:
        return self.items.get_indexer(chunk.items.astype(str))

    def _matches(self, chunk: Chunk) -> np.ndarray:
        return np.asarray((self._rows(chunk) >= 0).sum())


def _one_forecast(table: pd.DataFrame) -> pd.DataFrame:
    """Return item, date and forecast. Of several for a period, keep the latest that was made before it."""
    names = (
        ["forecast"]
        if "forecast" in table
        else [name for name in table if not _NOT_A_FORECAST.fullmatch(name)]
    )
    if len(names) != 1:
        raise InputError(
            f"Cannot tell which of the columns {', '.join(table)} is the forecast. Name that one 'forecast'."
        )
    if "cutoff" in table:
        # statsforecast gives no cutoff with its forecasts of the future, which are the latest of all.
        table = table[~(table["cutoff"] >= table["date"])].sort_values("cutoff", na_position="last")
        table = table.drop_duplicates(["item", "date"], keep="last")
    if table.empty:
        raise InputError("No forecast was made before its period. Check that cutoff is the last period seen.")
    if len(twice := table[table.duplicated(["item", "date"])]):
        item, date = twice["item"].iloc[0], period_label(twice["date"].iloc[0])
        raise InputError(f"The item {item!r} has two forecasts for {date}. Keep one, or add a cutoff column.")
    return table[["item", "date"]].assign(forecast=table[names[0]])
