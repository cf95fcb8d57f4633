"""The user's own forecasts, from a table or from a forecaster, by item, origin and step."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.forecasting.regressor import Autoregression
from dro_newsvendor.forecasting.residuals import LEVELS, MASSES
from dro_newsvendor.forecasting.settings import Settings
from dro_newsvendor.forecasting.smoothing import discounted, lagged, quotient
from dro_newsvendor.panel.forecasts import ForecastTable, at_levels
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.periods import Window

_PAST_ORIGINS = 120  # A forecaster is asked for so many past origins, to learn its errors from.
_WIDTH_DECAY = 0.98


@runtime_checkable
class Forecaster(Protocol):
    """A forecaster of your own, to pass as ``forecast=``. Its errors are learnt from its past forecasts.

    Examples
    --------
    >>> class SameWeekday:
    ...     def predict(self, history, origins, horizon):
    ...         week = [history.iloc[max(origin - 7, 0) : origin] for origin in origins]
    ...         return [days.iloc[np.arange(horizon) % len(days)] for days in week]
    >>> isinstance(SameWeekday(), Forecaster)
    True
    """

    def predict(self, history: pd.DataFrame, origins: Sequence[int], horizon: int) -> ArrayLike:
        """Return the mean demand [origin, step, item] of the `horizon` periods from each origin on.

        `history` has a row per open period and a column per item, with NaN where demand is unknown. It may
        hold only some of the items. The forecasts from an origin must use ``history.iloc[:origin]`` alone,
        and the last origin is ``len(history)``. All origins come at once, so that a costly model can be
        fitted rarely. Where the result is NaN, the built-in forecast is used.
        """


@dataclass(frozen=True, eq=False, kw_only=True)
class SuppliedQuantiles:
    """The user's quantiles for a chunk, at the origins from `first` on."""

    table: ForecastTable
    codes: np.ndarray  # each item's number in the table
    first: int
    width: np.ndarray  # [item, origin from `first`]: the factor on their spread that past errors call for

    def values(self, ahead: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the atoms [level, cell] of the period `ahead`, NaN where the table has no forecast."""
        quantiles = self.table.quantiles[self.table.lines(self.codes[rows], columns + self.first, ahead)]
        values = at_levels(quantiles, self.table.levels, LEVELS).T
        median = values[np.searchsorted(LEVELS, 0.5)]
        return np.maximum(median + (values - median) * self.width[rows, columns], 0)

    def __getitem__(self, rows: np.ndarray) -> SuppliedQuantiles:
        return replace(self, codes=self.codes[rows], width=self.width[rows])


@dataclass(frozen=True, eq=False, kw_only=True)
class Supplied:
    """The user's forecasts for one chunk."""

    #: Returns the means [item, origin] of the period so many steps ahead, NaN where there is none.
    means: Callable[[int], np.ndarray]
    demand: np.ndarray
    table: ForecastTable | None = None
    codes: np.ndarray | None = None

    def quantiles_from(self, first: int) -> SuppliedQuantiles | None:
        """Return the table's quantiles, if it has any, widened or narrowed as far as their errors prove."""
        if self.table is None or self.codes is None or not len(self.table.levels):
            return None
        origins = np.arange(self.demand.shape[1] + 1)
        lines = self.table.lines(self.codes[:, None], origins, 0)
        values = at_levels(self.table.quantiles[lines], self.table.levels, LEVELS)
        median = values[..., np.searchsorted(LEVELS, 0.5)]
        expected = np.abs(values - median[..., None]) @ MASSES
        excess = np.abs(np.pad(self.demand, ((0, 0), (0, 1)), constant_values=np.nan) - median) - expected
        expected, excess = np.where(np.isnan(excess), 0, expected), np.nan_to_num(excess)
        total, squares = discounted(excess, _WIDTH_DECAY), discounted(excess**2, _WIDTH_DECAY**2)
        proven = np.sqrt(quotient(np.maximum(total**2 - 3 * squares, 0), total**2))
        width = 1 + lagged(proven * quotient(total, discounted(expected, _WIDTH_DECAY)).clip(-0.8, 20))
        return SuppliedQuantiles(table=self.table, codes=self.codes, first=first, width=width[:, first:])

    def doubts(self, window: Window, known: np.ndarray) -> Iterator[Finding]:
        """Yield where the forecasts for a window from the last origin fall short."""
        steps = range(window.offset, window.end)
        given = ~np.isnan([self.means(ahead)[:, -1] for ahead in steps]).max(axis=0)
        checked = (~np.isnan(self.means(0)) & known).any(axis=1)
        has_quantiles = self.table is not None and len(self.table.levels) > 0
        source = "your quantiles are used unchecked" if has_quantiles else "spread taken from the history"
        yield ~given, "no forecast given: planned from the history", given
        yield given & ~checked, f"no past forecasts: {source}", given
        if self.table is not None and not self.table.has_cutoffs and window.end > 1:
            wording = "no cutoff: your past forecasts are taken to be made {} periods ahead"
            yield given & checked, wording, np.full(len(given), window.end)


SuppliedSource = Callable[[Chunk], Supplied]


def first_origin_asked(forecast: Any, origin: int, first: int) -> int:
    """Return the earliest origin that a `Forecaster` is asked for, or zero if `forecast` is none."""
    if not isinstance(forecast, Forecaster) or isinstance(forecast, pd.DataFrame):
        return 0
    # A regressor is fitted only now and then. A user's own model may be slow, or fail on a few periods.
    return 1 if _is_estimator(forecast) else max(min(origin - _PAST_ORIGINS, first), 1)


def _is_estimator(model: Any) -> bool:
    """Return whether the model has scikit-learn's methods, and not those of a `Forecaster`."""
    has_methods = hasattr(model, "get_params") and hasattr(model, "fit")
    return has_methods and "origins" not in inspect.signature(model.predict).parameters


def supplied_source(
    forecast: Any, panel: DemandPanel, periods: pd.Index, asked_from: int, planned: Window, cycle: int
) -> SuppliedSource | None:
    """Return what gives a chunk's part of the user's forecasts, or None if `forecast` is a built-in one."""
    if isinstance(forecast, Settings) or (isinstance(forecast, str) and forecast in ("auto", "history")):
        return None
    if not asked_from and (callable(forecast) or hasattr(forecast, "fit")):
        raise _not_a_forecaster(forecast)
    if asked_from:
        forecaster = _as_forecaster(forecast, cycle)
        origins = range(asked_from, len(panel.calendar.periods) + 1)
        return partial(_from_forecaster, forecaster, panel.calendar.periods, origins, planned.end)
    return partial(_from_table, ForecastTable.of(forecast, panel, periods, planned))


def _as_forecaster(model: Any, cycle: int) -> Forecaster:
    if isinstance(model, type):
        raise InputError(f"forecast is the class {model.__name__}. Give an object of it: {model.__name__}().")
    if not _is_estimator(model):
        return model
    tags = getattr(model, "__sklearn_tags__", None)
    is_other = hasattr(model, "predict_proba") or (tags and tags().estimator_type not in ("regressor", None))
    if list(inspect.signature(model.fit).parameters)[:2] != ["X", "y"] or is_other:
        raise _not_a_forecaster(model)
    return Autoregression(model, int(np.clip(cycle, 4, 13)) if cycle != 24 else cycle)


def _not_a_forecaster(model: Any) -> InputError:
    return InputError(
        f"forecast is a {type(model).__name__}, which is neither a table, a scikit-learn regressor nor a "
        "Forecaster. Give its forecasts as a table of item, date and forecast, or wrap it:\n\n"
        "class Wrapped:\n"
        "    def predict(self, history, origins, horizon):\n"
        "        # my_forecast returns [step, item] from a frame of periods by items.\n"
        "        return [my_forecast(history.iloc[:origin], horizon) for origin in origins]"
    )


def _from_table(table: ForecastTable, chunk: Chunk) -> Supplied:
    codes, origins = table.codes(chunk), np.arange(chunk.demand.shape[1] + 1)

    def means(ahead: int) -> np.ndarray:
        return table.means[table.lines(codes[:, None], origins, ahead)]

    return Supplied(means=means, demand=chunk.demand, table=table, codes=codes)


def _from_forecaster(
    forecaster: Forecaster, dates: pd.Index, origins: range, horizon: int, chunk: Chunk
) -> Supplied:
    history = pd.DataFrame(chunk.demand.T, index=dates.rename("date"), columns=chunk.items, copy=True)
    try:
        found = np.asarray(forecaster.predict(history, origins, horizon), float)
    except Exception as error:
        # Other libraries' models have a `predict` too, which takes other arguments.
        if "origins" in inspect.signature(forecaster.predict).parameters:
            raise
        raise _not_a_forecaster(forecaster) from error
    shape = len(origins), horizon, len(chunk.keys)
    if found.shape != shape:
        raise InputError(
            f"{type(forecaster).__name__}.predict returned the shape {found.shape}. "
            f"Return [origin, step, item], which is {shape} here."
        )
    found = np.where(np.isfinite(found), found.clip(0), np.nan)

    def means(ahead: int) -> np.ndarray:
        every = np.full((len(chunk.keys), len(dates) + 1), np.nan)
        if ahead < horizon:
            every[:, origins.start :] = found[:, ahead].T
        return every

    return Supplied(means=means, demand=chunk.demand)
