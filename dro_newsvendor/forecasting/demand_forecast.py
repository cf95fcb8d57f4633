"""The public forecast: tables, paths, errors, plots and the sets that a plan orders against."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.costs import CostArguments, unit_costs
from dro_newsvendor.ambiguity.labels import Labels, require_share
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting import tables
from dro_newsvendor.forecasting.fitting import FittedForecast
from dro_newsvendor.forecasting.options import ForecastOptions
from dro_newsvendor.forecasting.plot import forecast_plot
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.forecasting.promises import sets_for_targets
from dro_newsvendor.forecasting.sets import SetFitter
from dro_newsvendor.forecasting.track_record import lookback_of
from dro_newsvendor.panel.periods import Window, count_of
from dro_newsvendor.panel.routes import load_panel
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.options import counted, nearest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BEST_SELLERS = 4


def forecast_demand(
    sales: Any,
    *,
    horizon: int = 1,
    start: Any = None,
    keys: list[str] | None = None,
    forecast: Any = "auto",
    drivers: Any = None,
    holidays: str | None = None,
    closed: Any = None,
    adjustments: Any = None,
    booked: Any = None,
    progress: bool | None = None,
) -> DemandForecast:
    """Forecast the distribution of each item's demand in the coming periods, as `plan_orders` does.

    Parameters
    ----------
    sales, start, keys, progress
        As for `plan_orders`.
    horizon
        How many open periods to forecast, from `start` on.
    forecast
        ``"auto"``; ``"history"`` for the raw history's distribution; a table of your own means or quantiles
        by item and date; a `Forecaster`; or a scikit-learn regressor, fitted to each item's last sales.
    drivers
        A table of date, optionally item or some keys, and any columns of numbers or text, for the past and
        the coming periods. Or a list of columns of `sales`, whose future rows then have blank sales.
    holidays
        A country or region, such as ``"US"`` or ``"DE-BW"``.
    closed
        Dates on which nothing is sold.
    adjustments
        A table of date, optionally end and item, and a percent, a factor or units to add in each period.
    booked
        A table of item, date and quantity that customers have already ordered. It is added to the forecast.

    Examples
    --------
    >>> sales = pd.DataFrame({"item": "bread", "date": range(1, 21), "demand": [80, 120] * 10})
    >>> forecast = forecast_demand(sales, horizon=2, forecast="history")
    >>> forecast.to_frame(quantiles=[0.1, 0.9])
        item  date   mean   0.1    0.9
    0  bread    21  100.0  80.0  120.0
    1  bread    22  100.0  80.0  120.0
    >>> forecast.sets("scarf")["bread"]
    MeanVariance(mean=100, std=20)
    """
    options = ForecastOptions(
        forecast=forecast,
        start=start,
        drivers=drivers,
        holidays=holidays,
        closed=closed,
        adjustments=adjustments,
        booked=booked,
    )
    horizon = count_of("horizon", horizon, 1)
    panel = load_panel(sales, keys, start, progress, options.driver_columns)
    return DemandForecast(FittedForecast(panel, options, horizon, len(panel.calendar.periods)))


class DemandForecast:
    """The result of `forecast_demand`. It never changes, and all its methods describe one forecast.

    A `cover` is a number of periods whose demand is added up, beginning with the first.
    """

    def __init__(self, fitted: FittedForecast) -> None:
        self._fitted, self._dates = fitted, fitted.future[fitted.gap :].rename("date")
        fitted.require_drivers(self._window(len(self._dates)))
        names = pd.concat(fitted.panel.chunks.map(tables.item_names).gather())
        self._order = np.argsort(names.index)
        self._items = pd.Index(names.iloc[self._order])

    @property
    def items(self) -> pd.Index:
        """The items, in the order of a plan."""
        return self._items

    @property
    def dates(self) -> pd.Index:
        """The periods that are forecast."""
        return self._dates

    def to_frame(
        self, quantiles: Sequence[float] = (0.1, 0.9), *, cover: int = 1, explain: bool = False
    ) -> pd.DataFrame:
        """Return item, any key columns, date, mean, and a column for each quantile, such as ``"0.9"``.

        With a `cover`, a row is the total of so many periods from its date. With `explain`, there follow
        the units that each driver adds to the mean, in columns such as ``promotion_effect``, and a note.
        The sales of a Dask DataFrame give a Dask DataFrame.
        """
        levels, length = _levels(quantiles), self._window(cover).length
        if len(self._dates) % length:
            raise InputError(
                f"The horizon of {len(self._dates)} is no multiple of cover={length}. Change one."
            )
        dated = {
            self._dates[first]: Window(self._fitted.gap + first, length)
            for first in range(0, len(self._dates), length)
        }
        predicted = self._fitted.predict(dated.values())
        rows = partial(tables.forecast_rows, windows=dated, levels=levels, explain=explain)
        return predicted.table([predicted.map(rows)])

    def sets(
        self,
        model: str = "auto",
        *,
        cover: int = 1,
        confidence: float | None = None,
        fill_rate: Any = None,
        service_level: Any = None,
        **costs: Unpack[CostArguments],
    ) -> AmbiguitySet:
        """Return the sets, labelled by item, that `plan_orders` uses with the same arguments.

        `robust_order` on them gives the plan's orders before rounding. Only ``"auto"`` needs the costs or
        the target: a target sets its radius, and a critical ratio above 0.99 gives it a finer tail. Its items
        may then be of different kinds, in one `MixedSet`.
        """
        window, options = self._window(cover), self._fitted.options
        fitter = SetFitter.named(model, on_history=options.on_history, confidence=confidence)
        sample, now = self._totals(window), len(self._fitted.panel.calendar.periods)
        if fitter.model is None and (fill_rate is not None or service_level is not None):
            fill = self._by_item("fill_rate", fill_rate).to_numpy()
            service = self._by_item("service_level", service_level).to_numpy()
            tested = self._fitted.extended(window.length, now, lookback_of(now, window))
            return sets_for_targets(tested, window, fitter, sample, fill, service)
        ratio = unit_costs(costs, sample.labels, sample.mean.shape).critical_ratio if costs else None
        return fitter.fit(sample, None if ratio is None else np.broadcast_to(ratio, sample.mean.shape)).sets

    def paths(self, count: int = 100) -> pd.DataFrame:
        """Return equally likely paths of demand, with a row per path and date and a column per item.

        Periods and items are correlated as their past errors were, so paths can be added up over either.
        The paths are the same in every call.
        """
        window, count = self._window(len(self._dates)), count_of("count", count, 1, noun="paths")
        values = self._gathered(window, partial(tables.joint_paths, count=count))
        rows = pd.MultiIndex.from_product([pd.RangeIndex(count, name="path"), self._dates])
        return pd.DataFrame(values, rows, self._items)

    def errors(self, cover: int = 1) -> pd.DataFrame:
        """Return demand less its forecast, with a row per past date and a column per item.

        Each forecast is for the `cover` periods from its date, and used only the sales before it.
        """
        window = self._window(cover)
        values = self._gathered(window, tables.past_errors)
        periods = self._fitted.panel.calendar.periods.append(self._fitted.future).rename("date")
        last = len(periods) - len(self._dates)
        return pd.DataFrame(values, periods[last + 1 - len(values) : last + 1], self._items).dropna(how="all")

    def scenarios(self, cover: int = 1) -> pd.DataFrame:
        """Return joint samples of the coming demand, with a column per item, for `MeanCovariance.fit`.

        Each row repeats one past date's errors around today's means, at today's spread. So items that
        erred together vary together.
        """
        values = self._gathered(self._window(cover), tables.scenarios)
        measured = ~np.isnan(values).all(axis=1)
        if not measured.any():
            raise InputError(f"No error over {counted(cover, 'period')} is known. Give a longer history.")
        mean = self._totals(self._window(cover)).mean
        return pd.DataFrame(tables.without_gaps(values[measured], mean), columns=self._items)

    def plot(self, items: Any = None, periods: int = 120) -> Figure:
        """Draw the last `periods` of sales and the forecast, for an item, a list, or the best sellers."""
        from dro_newsvendor.charts.figures import draw_each

        if items is None:
            means = self._totals(self._window(len(self._dates))).mean
            items = self._items[np.argsort(-means, kind="stable")[:_BEST_SELLERS]]
        names = list(items) if pd.api.types.is_list_like(items) and len(items) else [items]
        for name in (name for name in names if not (pd.api.types.is_hashable(name) and name in self._items)):
            raise InputError(f"There is no item {name!r}. {nearest(str(name), list(map(str, self._items)))}")
        chunks = self._fitted.predict([self._window(len(self._dates))]).map(
            partial(_if_it_holds, items=names)
        )
        held = [forecast for forecast in chunks.gather() if forecast is not None]
        cells = [
            (one, one.chunk.items.get_loc(name)) for name in names for one in held if name in one.chunk.items
        ]
        chart, series = forecast_plot(self._fitted, cells, count_of("periods", periods, 1))
        return draw_each(chart, dict(zip(names, series, strict=True)), width=10)

    def __repr__(self) -> str:
        first, last = map(period_label, self._dates[[0, -1]])
        return f"<DemandForecast of {counted(len(self._items), 'item')} from {first} to {last}>"

    def _window(self, cover: int) -> Window:
        if (length := count_of("cover", cover, 1)) > len(self._dates):
            raise InputError(
                f"cover is {length}, but the forecast has only {counted(len(self._dates), 'period')}. "
                f"Call forecast_demand with horizon={length}."
            )
        return Window(self._fitted.gap, length)

    def _gathered(self, window: Window, values: Callable[[ChunkForecast, Window], np.ndarray]) -> np.ndarray:
        """Return the chunks' `values` [..., item] for all items."""
        parts = self._fitted.predict([window]).map(partial(values, window=window)).gather()  # type: ignore[call-arg]
        return np.concatenate(parts, axis=-1)[..., self._order]

    def _totals(self, window: Window) -> Sample:
        found = self._gathered(window, tables.atoms)
        return Sample(found[0], found[1], Labels(self._items), found[2, 0])

    def _by_item(self, name: str, target: Any) -> pd.Series:
        values = pd.Series(target, self._items, float)
        require_share(name, values.dropna().to_numpy(), Labels(values.dropna().index))
        return values


def _levels(quantiles: Any) -> list[float]:
    levels = np.atleast_1d(quantiles)
    if levels.ndim > 1 or levels.dtype.kind not in "iuf" or not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"quantiles is {quantiles!r}. Give numbers between 0 and 1, such as [0.1, 0.9].")
    return list(dict.fromkeys(levels.tolist()))


def _if_it_holds(forecast: ChunkForecast, items: list[Any]) -> ChunkForecast | None:
    return forecast if forecast.chunk.items.isin(items).any() else None
