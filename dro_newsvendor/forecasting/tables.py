"""One chunk's part of the tables that a `DemandForecast` gives. These functions may run on Dask's workers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.notes import about_history, joined
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.forecasting.sets import quantiles_of
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window


def item_names(chunk: Chunk) -> pd.Series:
    return chunk.keys["item"]


def forecast_rows(
    forecast: ChunkForecast, windows: dict[Any, Window], levels: list[float], explain: bool
) -> pd.DataFrame:
    """Return a row for each item and window. The windows are given by their dates."""
    chunk, columns = forecast.chunk, list[dict[str, np.ndarray]]()
    reach = next(iter(windows.values())).length
    about_sales = list(about_history(chunk, forecast.timeline.cycle, reach)) if explain else []
    for window in windows.values():
        sample = forecast.distribution(*forecast.now, window)
        found = {
            "mean": sample.mean,
            **dict(zip(map(str, levels), quantiles_of(sample, levels), strict=True)),
        }
        if explain:
            for name, units in forecast.effects(*forecast.now, window).items():
                found[f"{name.replace(' ', '_')}_effect"] = units.sum(axis=0) + 0.0
            found["note"] = joined(
                [*about_sales, *forecast.notes(window)], np.full(len(chunk.keys), "", object)
            )
        columns.append(found)
    rows = chunk.keys.iloc[np.tile(np.arange(len(chunk.keys)), len(windows))]
    values = {name: np.concatenate([found[name] for found in columns]) for name in columns[0]}
    return rows.assign(date=pd.Index(windows).repeat(len(chunk.keys)), **values)


def atoms(forecast: ChunkForecast, window: Window) -> np.ndarray:
    """Return [3, atom, item] the values of the window's total, their weights, and the sample's size."""
    sample = forecast.distribution(*forecast.now, window)
    return np.array(np.broadcast_arrays(sample.values, sample.weights, sample.size))


def joint_paths(forecast: ChunkForecast, window: Window, count: int) -> np.ndarray:
    """Return [path and period, item]."""
    paths = forecast.paths(*forecast.now, window, count, joint=True)
    return paths.transpose(1, 0, 2).reshape(-1, paths.shape[-1])


def past_errors(forecast: ChunkForecast, window: Window) -> np.ndarray:
    """Return the errors [origin, item] at the latest origins."""
    return forecast.inner.errors(window)[0].T.astype(float)


def scenarios(forecast: ChunkForecast, window: Window) -> np.ndarray:
    """Return [origin, item] the standardised errors, moved to the mean and the spread of the coming total."""
    sample, errors = (
        forecast.distribution(*forecast.now, window),
        forecast.inner.errors(window)[1].T.astype(float),
    )
    count = np.count_nonzero(~np.isnan(errors), axis=0)
    errors = errors - quotient(np.nansum(errors, axis=0), count)
    deviation = np.sqrt(quotient(np.nansum(errors**2, axis=0), count))
    return np.maximum(sample.mean + errors * np.where(deviation > 0, quotient(sample.std, deviation), 0), 0)


def without_gaps(values: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Fill the gaps in each column with its other values in turn, and give the column its `mean`."""
    for column in np.flatnonzero(np.isnan(values).any(axis=0)):
        gaps = np.isnan(values[:, column])
        values[gaps, column] = mean[column] if gaps.all() else np.resize(values[~gaps, column], gaps.sum())
    return values * quotient(mean, values.mean(axis=0))
