"""A table of the user's forecasts, laid out on the history's calendar."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.panel.tables import positions, read_for
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.files.sources import expanded
from dro_newsvendor.tables import read_series
from dro_newsvendor.tables.request import Request

_NOT_A_FORECAST = re.compile(r"item|date|cutoff|y|demand|actual|sales|.*_(lower|upper)", re.IGNORECASE)
_INTERVAL = re.compile(r".*-(lo|hi)-([\d.]+)")  # as statsforecast writes them
_QUANTILE = re.compile(
    r"(?:(?:.*[-_ ])?(?:q|p|quantile)[-_ ]?)?(0?\.\d+)|(?:.*[-_ ])?(?:q|p|quantile)[-_ ]?(\d{1,2}(?:\.\d+)?)",
    re.IGNORECASE,
)
_EVEN_LEVELS = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True, eq=False, kw_only=True)
class ForecastTable:
    """A line for each forecast, sorted by item, period and the first origin that knew it. The last is NaN."""

    items: pd.Index
    periods: int
    keys: np.ndarray
    means: np.ndarray
    levels: np.ndarray  # of the quantiles; none if the table has only means
    quantiles: np.ndarray  # [line, level]
    has_cutoffs: bool

    @classmethod
    def of(cls, source: Any, panel: DemandPanel, periods: pd.Index, planned: Window) -> ForecastTable:
        """Read the forecasts up to the end of the `planned` window. `periods` begin with the history."""
        if isinstance(source, str) and not expanded(source).exists():
            raise InputError(
                f"forecast is {source!r}, and there is no such file. Give 'auto', 'history', "
                "or a table of item, date and forecast."
            )
        table, calendar = read_for(panel, partial(read_series, "forecasts"), source), panel.calendar
        table = table.drop(columns=list(panel.keys), errors="ignore")
        now, levels = len(calendar.periods), _levels(table)
        period = positions(table["date"], calendar, periods[: now + planned.end])
        if not (period >= 0).any():
            ends = table["date"].min(), table["date"].max(), periods[0], periods[now + planned.end - 1]
            first, last, begin, end = map(period_label, ends)
            raise InputError(
                f"The forecasts run from {first} to {last}, but the history and plan from {begin} to {end}. "
                "Give forecasts for the periods ordered for, and for earlier ones to learn their errors from."
            )
        known = _first_origins(table, period, panel, periods[now + planned.offset])
        if not (kept := (period >= 0) & (known <= np.minimum(period, now))).any():
            raise InputError(
                "No forecast was made before its period. Check that cutoff is the last period seen."
            )
        codes, items = pd.factorize(table["item"].astype(str))
        keys = ((codes * len(periods) + period) * len(periods) + known)[kept]
        _refuse_twins(table[kept], keys)
        # Of forecasts that became known at one origin, the one with the latest cutoff is found.
        order = np.lexsort((table.get("cutoff", table["date"]).rank(na_option="bottom")[kept], keys))
        values = (
            table[kept].iloc[order].select_dtypes("number").astype(float).replace([np.inf, -np.inf], np.nan)
        )
        quantiles = values[list(levels)].to_numpy()
        quantiles = np.where(
            np.isnan(quantiles).any(axis=1, keepdims=True), np.nan, np.sort(quantiles, axis=1)
        )
        shares = np.array(list(levels.values()))
        if len(levels) > 1:
            means = at_levels(quantiles, shares, _EVEN_LEVELS).mean(axis=1)
        else:
            means, shares, quantiles = (
                values[_mean_column(table, levels)].to_numpy(),
                shares[:0],
                quantiles[:, :0],
            )
        found = cls(
            items=pd.Index(items),
            periods=len(periods),
            keys=keys[order],
            means=np.append(means.clip(0), np.nan),
            levels=shares,
            quantiles=np.vstack([quantiles, np.full(len(shares), np.nan)]),
            has_cutoffs="cutoff" in table,
        )
        if not panel.chunks.total(found._count_matches):
            raise InputError(
                f"No item in the forecasts (such as {items[0]!r}) is in the sales. Name them alike in both."
            )
        return found

    def codes(self, chunk: Chunk) -> np.ndarray:
        """Return each item's number in the table, or -1."""
        return self.items.get_indexer(chunk.items.astype(str))

    def lines(self, codes: np.ndarray, origins: np.ndarray, ahead: int) -> np.ndarray:
        """Return the line of the latest forecast that each origin knew for the period `ahead`, or -1."""
        cell = codes * np.int64(self.periods) + origins + ahead
        lines = np.searchsorted(self.keys, cell * self.periods + origins, side="right") - 1
        return np.where((codes >= 0) & (self.keys[lines] // self.periods == cell), lines, -1)

    def _count_matches(self, chunk: Chunk) -> int:
        return int(np.count_nonzero(self.codes(chunk) >= 0))


def at_levels(quantiles: np.ndarray, given: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return quantiles [..., level] at the `wanted` levels, by straight lines between normal scores.

    >>> at_levels(np.array([90.0, 110.0]), np.array([0.1, 0.9]), np.array([0.5, 0.99])).round(1)
    array([100. , 118.2])
    """
    scores, targets = ndtri(given), ndtri(wanted)
    upper = np.searchsorted(scores, targets).clip(1, len(scores) - 1)
    share = (targets - scores[upper - 1]) / (scores[upper] - scores[upper - 1])
    return np.maximum(quantiles[..., upper - 1] * (1 - share) + quantiles[..., upper] * share, 0)


def _levels(table: pd.DataFrame) -> dict[str, float]:
    """Return the level of each column that holds a quantile, in ascending order."""
    levels = {}
    # A column "forecast" comes before a model's intervals, and before quantiles that only some rows have.
    names = [n for n in table if "forecast" not in table or not (_INTERVAL.fullmatch(n) or table[n].hasnans)]
    for name in names:
        if found := _INTERVAL.fullmatch(name):
            levels[name] = 0.5 + float(found[2]) / (200 if found[1] == "hi" else -200)
        elif found := _QUANTILE.fullmatch(name):
            levels[name] = float(found[1]) if found[1] else float(found[2]) / 100
    levels = {name: round(level, 9) for name, level in levels.items() if 0 < level < 1}
    if len(set(levels.values())) < len(levels):
        raise InputError(
            f"The columns {', '.join(levels)} hold the quantiles of several models. Keep one model's."
        )
    return dict(sorted(levels.items(), key=lambda pair: pair[1]))


def _mean_column(table: pd.DataFrame, levels: dict[str, float]) -> str:
    if "forecast" in table:
        return "forecast"
    names = [name for name in table.columns if name not in levels and not _NOT_A_FORECAST.fullmatch(name)]
    names = names or [name for name, level in levels.items() if level == 0.5]
    if len(names) != 1:
        raise InputError(
            f"Cannot tell which of the columns {', '.join(table.columns)} is the forecast. Name that one "
            "'forecast', or give two or more quantiles under headers such as 0.1 and 0.9. "
            f"dn.read_series takes {Request.of('forecasts').column(forecast=[*names, 'HEADER'][0])}."
        )
    return names[0]


def _first_origins(table: pd.DataFrame, period: np.ndarray, panel: DemandPanel, start: Any) -> np.ndarray:
    """Return the first origin at which each forecast was known. One made from `start` on never is."""
    if "cutoff" not in table:
        return np.zeros(len(table), int)
    calendar, stated = panel.calendar, table["cutoff"].notna().to_numpy()
    # statsforecast gives no cutoff with its forecasts of the future, which are the latest of all.
    known = np.minimum(period, len(calendar.periods))
    cutoffs = table["cutoff"][stated]
    steps = calendar.steps(cutoffs.astype("int64") if cutoffs.dtype.kind == "f" else cutoffs)
    late = steps >= np.minimum(calendar.steps(table["date"][stated]), calendar.steps([start]))
    known[stated] = np.searchsorted(calendar.steps(calendar.periods), steps, side="right") + late * (
        len(calendar.periods) + 1
    )
    return known


def _refuse_twins(table: pd.DataFrame, keys: np.ndarray) -> None:
    twice = pd.DataFrame({"key": keys, "cutoff": table.get("cutoff", 0)}).duplicated().to_numpy()
    if twice.any():
        item, date = table.loc[twice, ["item", "date"]].iloc[0]
        raise InputError(
            f"The item {item!r} has two forecasts for {period_label(date)}. Keep one, or add a cutoff column."
        )
