"""One fitted forecast, from which plans, comparisons and backtests are made."""

from __future__ import annotations

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import astuple, fields
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.business.catalogue import Catalogue
from dro_newsvendor.business.options import Options, takes_options
from dro_newsvendor.business.stated import stated_in_call
from dro_newsvendor.business.user_tables import UserTables
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.demand_forecast import DemandForecast
from dro_newsvendor.forecasting.options import ForecastOptions
from dro_newsvendor.network.families import by_family
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.routes import load_panel
from dro_newsvendor.planning import backtesting, comparison
from dro_newsvendor.planning.order_list import order_table, placed_lines, supplier_table
from dro_newsvendor.planning.problem import Fit, Problem, check_view

_OF_THE_FORECAST = tuple(field.name for field in fields(ForecastOptions))
_TABLES = ("items", "open_orders", "lots", "sent", "receipts", "recipes", "promise_by")


class Planner:
    """Fits the forecast of a sales history once, and then plans, compares and backtests under any terms.

    It takes the arguments of `plan_orders`. Each method takes any of them again, for that call alone,
    except those that describe the history and the forecast. A critical ratio, prices, unit costs or a
    target that is given in this way takes the place of the others.

    Examples
    --------
    >>> sales = pd.DataFrame({"item": "bread", "date": range(1, 21), "demand": [80, 120] * 10})
    >>> planner = Planner(sales, critical_ratio=0.8, model="scarf", forecast="history")
    >>> planner.plan()["order"].item(), planner.plan(critical_ratio=0.5)["order"].item()
    (115.0, 100.0)
    """

    @takes_options
    def __init__(self, sales: Any, **options: Any) -> None:
        fitted = options["forecast"]._fitted if isinstance(options.get("forecast"), DemandForecast) else None
        if fitted is not None:
            for name in (
                name for name in _OF_THE_FORECAST if name != "forecast" and options.get(name) is not None
            ):
                if options[name] is not getattr(fitted.options, name) and name != "start":
                    raise InputError(
                        f"The forecast is already made, so give {name} to forecast_demand instead."
                    )
            start = fitted.options.start if options.get("start") is None else options["start"]
            options |= {name: getattr(fitted.options, name) for name in _OF_THE_FORECAST} | {"start": start}
        self._options = own = Options.of(options)
        self._history = load_panel(sales, own.keys, own.start, own.progress, own.driver_columns)
        if fitted is not None:
            _check_same_history(self._history, fitted.panel, own.start, fitted.options.start)
        self._fit = Fit(self._history, own, fitted)
        self._fits: dict[bytes, Fit] = {}
        self._problem = self._posed(own)

    def plan(self, **changes: Any) -> pd.DataFrame:
        """Return the table of `plan_orders`."""
        problem = self._under(changes)
        return order_table(placed_lines(problem), problem)

    def suppliers(self, **changes: Any) -> pd.DataFrame:
        """Return a row for each supplier in `receipts`, the costliest first.

        The columns say how late and how short its deliveries were, in periods and as shares, and what safety
        stock the plan holds because of that, with its value and its cost a year.
        """
        problem = self._under(changes)
        return supplier_table(placed_lines(problem), problem)

    def compare(
        self, *, models: str | Sequence[str] | None = None, by: str = "item", **changes: Any
    ) -> pd.DataFrame:
        """Return the table of `compare`."""
        check_view(by, comparison.VIEWS)
        varied = {
            name: changes.pop(name) for name in comparison.VARIED if comparison.is_list(changes.get(name))
        }
        return comparison.compare_sets(
            self._under(changes | {name: own[0] for name, own in varied.items()}), models, by, varied
        )

    def backtest(
        self,
        *,
        test_periods: int | None = None,
        by: str = "model",
        models: str | Sequence[str] | None = None,
        weeks_of_cover: float | None = None,
        **changes: Any,
    ) -> pd.DataFrame:
        """Return the table of `backtest`."""
        check_view(by, backtesting.VIEWS)
        problem = self._under(changes)
        return backtesting.replay_orders(problem, problem.past(test_periods), models, weeks_of_cover).table(
            by
        )

    def _under(self, changes: Mapping[str, Any]) -> Problem:
        for name in changes.keys() & {*_OF_THE_FORECAST, "keys", "progress"}:
            raise InputError(
                f"{name} belongs to the fit, and cannot be changed afterwards. Make a new Planner."
            )
        if not changes:
            return self._problem
        return self._posed(
            self._options.changed(changes), self._problem if changes.keys().isdisjoint(_TABLES) else None
        )

    def _posed(self, options: Options, earlier: Problem | None = None) -> Problem:
        """Return the problem under the options, with the tables of an `earlier` one if they read alike."""
        given = stated_in_call(options)
        # How a table is read depends on which terms the call states, but not on their values.
        if earlier is not None and (options.items is None or given.keys() == earlier.catalogue.given.keys()):
            catalogue = earlier.catalogue
        else:
            catalogue = Catalogue.of(UserTables.of(self._history, options, given), options, self._history)
        fit = self._fitted(catalogue) if earlier is None else earlier.fit
        return Problem(self._history, fit, catalogue.under(given, options), options)

    def _fitted(self, catalogue: Catalogue) -> Fit:
        """Return the fit of the history with the tables' further items. It is kept while those stay."""
        new_items, families = catalogue.tables.new_items, catalogue.network and catalogue.network.families()
        key = pickle.dumps([new_items and astuple(new_items), families])
        if key not in self._fits:
            panel = self._history if new_items is None else new_items.added_to(self._history)
            panel = panel if families is None else by_family(panel, families)
            self._fits = {key: self._fit if panel is self._history else Fit(panel, self._fit.options)}
        return self._fits[key]


def _totals(chunk: Chunk) -> np.ndarray:
    return np.array([len(chunk.keys), np.nansum(chunk.demand)])


def _check_same_history(sales: DemandPanel, forecast: DemandPanel, start: Any, its_start: Any) -> None:
    is_same = sales.calendar.periods.equals(forecast.calendar.periods) and sales.keys == forecast.keys
    is_same = is_same and sales.calendar.following(1, start).equals(sales.calendar.following(1, its_start))
    if not (is_same and np.allclose(sales.chunks.total(_totals), forecast.chunks.total(_totals), rtol=1e-12)):
        raise InputError(
            "The forecast was made from other sales, keys or another start. Give the same to forecast_demand "
            "and to the plan, or give the forecast as a table with to_frame()."
        )
