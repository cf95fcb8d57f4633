"""The chart of an item's sales and forecast. The report draws the same layers, and adds its orders."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle

import numpy as np
import pandas as pd

from dro_newsvendor.charts.chart import Chart, Layer, Series
from dro_newsvendor.charts.colours import BLUE, DARK, GREEN, GREY, PALE, PINK, RED, TINT
from dro_newsvendor.forecasting.fitting import FittedForecast
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.forecasting.sets import quantiles_of
from dro_newsvendor.panel.drivers import driver_of
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.sales.calendar import Calendar

#: The quantiles of demand between which the forecast's range is drawn.
RANGE = (0.1, 0.9)
SALES_LAYERS = (
    Layer("sales", "sales", "line", DARK, width=1.3, outliers=True),
    Layer("last_year", "a year earlier", "line", PALE, dashes=(2, 1), width=1, outliers=True),
)
FORECAST_LAYERS = (
    Layer("low", f"{RANGE[1] - RANGE[0]:.0%} range", "band", TINT, upper="high"),
    Layer("mean", "forecast", "line", BLUE, width=2),
)
_UNITS_IN_A_YEAR = {"day": 364, "week": 52, "month": 12, "quarter": 4}  # 364 days keep the weekday.


def driver_layers(names: Iterable[str]) -> list[Layer]:
    colours = cycle((GREEN, PINK, BLUE, RED, GREY))
    return [Layer(f"driver {name}", name, "strip", next(colours)) for name in names]


def shown_drivers(chunk: Chunk) -> dict[str, np.ndarray]:
    """Return the drivers that are drawn as strips. Holidays are drawn by name instead."""
    return {name: values for name, values in chunk.drivers.items() if driver_of(name) != "holidays"}


def a_year_earlier(calendar: Calendar, periods: pd.Index) -> np.ndarray:
    """Return the position in the history of the period a year before each, or -1 if there is none."""
    steps, remainder = divmod(_UNITS_IN_A_YEAR.get(calendar.unit, 0), calendar.step)
    if not steps or remainder:
        return np.full(len(periods), -1)
    return pd.Index(calendar.steps(calendar.periods)).get_indexer(calendar.steps(periods) - steps)


def mean_and_range(forecast: ChunkForecast, rows: np.ndarray, window: Window) -> np.ndarray:
    """Return [row, 3, period] the low end of each coming period's range, its mean, and the high end."""
    found, origins = np.empty((len(rows), 3, window.length)), forecast.now[1][rows]
    for period in range(window.length):
        sample = forecast.distribution(rows, origins, Window(window.offset + period, 1))
        low, high = quantiles_of(sample, RANGE)
        found[..., period] = np.transpose([low, sample.mean, high])
    return found


def forecast_plot(
    fitted: FittedForecast, cells: Iterable[tuple[ChunkForecast, int]], past: int
) -> tuple[Chart, list[Series]]:
    """Return the chart of the last `past` periods and of the coming ones, with each item's series for it."""
    calendar, gap = fitted.panel.calendar, fitted.gap
    known, ahead = len(calendar.periods), len(fitted.future) - gap
    shown = np.r_[max(known - past, 0) : known, known + gap : known + gap + ahead]
    axis = calendar.periods.append(fitted.future)[shown]
    year_ago, series = a_year_earlier(calendar, axis), list[Series]()
    for forecast, row in cells:
        sales, drivers = forecast.chunk.demand[row], shown_drivers(forecast.chunk)
        coming = mean_and_range(forecast, np.array([row]), Window(gap, ahead))[0]
        coming = np.pad(coming, ((0, 0), (len(shown) - ahead, 0)), constant_values=np.nan)
        series.append(
            {
                "sales": np.append(sales[shown[:-ahead]], np.full(ahead, np.nan)),
                "last_year": np.where(year_ago >= 0, sales[year_ago], np.nan),
                **dict(zip(("low", "mean", "high"), coming, strict=True)),
                **{f"driver {name}": values[row % len(values), shown] for name, values in drivers.items()},
            }
        )
    chart = Chart(
        title="Sales and forecast",
        layers=(*SALES_LAYERS, *FORECAST_LAYERS, *driver_layers(drivers)),
        axis=axis,
        y_label="units",
        holidays={at: fitted.holidays[period] for at, period in enumerate(axis) if period in fitted.holidays},
    )
    return chart, series
