"""What each of the forecaster's settings is worth: the realised cost with it switched off, over that with it.

    python benchmarks/settings.py FOLDER [FOLDER ...]

The folders are as for horizons.py. Of each data set, at most 80 items are ordered for at 50 dates, with its
covers and critical ratios. tests/forecasting/test_settings.py does the same for simulated upsets.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from real_sales import HISTORY, read

from dro_newsvendor.forecasting.fitting import FittedForecast
from dro_newsvendor.forecasting.options import ForecastOptions
from dro_newsvendor.forecasting.sets import quantiles_of
from dro_newsvendor.forecasting.settings import Settings
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.panel.routes import load_panel

RATIOS, NEVER, NO_DECAY = np.array([0.7, 0.9, 0.98]), 1e6, 0.99999
OFF = {
    "pooled_items": 16,
    "closure_chance": 0,
    "outlier_deviations": 99,
    "season_decay": NO_DECAY,
    "season_deviation": 1e-4,
    "shared_threshold": 0,
    "special_threshold": 7,
    "own_threshold": 1,
    "skew_threshold": 0,
    "year_decay": 1,
    "week_slip": 0,
    "course_deviation": 0,
    "driver_deviation": 0,
    "driver_own_effect": 1e-4,
    "driver_level_decay": NO_DECAY,
    "flat_decays": (0.995,),
    "yearly_decays": (0.9,),
    "shift_errors": NEVER,
    "jump_deviations": NEVER,
    "steady_precision": 1e-6,
    "loss_decay": NO_DECAY,
    "sharpness": 0,
    "huber": 100,
    "common_shock": NEVER,
    "ridge": 1e12,
    "relative_ridge": 0,
    "epoch_decay": NO_DECAY,
    "correction_periods": 1e-3,
    "boosting_rows": (10**9, 10**9),
    "rarest_for_trees": NEVER,
    "level_power": 1,
    "effect_power": 0.6,
    "date_error": 0,
    "error_decay": NO_DECAY,
    "window_prior": 1e-3,
    "independent_items": NEVER,
    "bias_windows": 1e-3,
    "own_quantile_errors": NEVER,
}


class Data:
    def __init__(self, table: pd.DataFrame, covers: list[int]) -> None:
        items = table["item"].unique()
        most = min(80, 30_000 // table["date"].nunique())
        table = table[table["item"].isin(items[:: -(-len(items) // most)])]
        self.drivers = table.drop(columns="demand") if list(table) != HISTORY else None
        self.panel, self.covers = load_panel(table[HISTORY], None, None, False, None), covers

    def log_cost(self, settings: Settings) -> float:
        """Return the mean logarithm of the cost, over the covers and the ratios."""
        periods, options = (
            len(self.panel.calendar.periods),
            ForecastOptions(forecast=settings, drivers=self.drivers),
        )
        first, windows = int(0.4 * periods), [Window(0, cover) for cover in self.covers]
        fitted = FittedForecast(self.panel, options, max(self.covers), periods, lookback=periods - first)
        costs = np.zeros((len(windows), len(RATIOS)))
        for chunk in fitted.predict(windows).gather():
            for cost, window in zip(costs, windows, strict=True):
                dates = np.unique(np.linspace(first, periods - window.length, 50).astype(int))
                rows, origins = np.repeat(chunk.now[0], len(dates)), np.tile(dates, len(chunk.now[0]))
                orders = quantiles_of(chunk.distribution(rows, origins, window), RATIOS)
                short = window.totals(chunk.chunk.demand)[rows, origins] - orders
                cost += (np.maximum(short, 0) - (1 - RATIOS[:, None]) * short).sum(axis=1)
        return float(np.log(costs).mean())


def main(folders: list[Path]) -> None:
    sets = {
        name: Data(read(folder / f"{name}.csv.gz", drivers=True), sorted(set(cases["cover"])))
        for folder in folders
        for name, cases in pd.read_csv(folder / "horizon_costs.csv").groupby("data")
    }
    with_all = pd.Series({name: data.log_cost(Settings()) for name, data in sets.items()})
    for setting, off in OFF.items():
        costs = [data.log_cost(replace(Settings(), **{setting: off})) for data in sets.values()]
        change = 100 * np.expm1(costs - with_all)
        spread = f"from {change.min():+5.1f}% to {change.max():+5.1f}% on {change.idxmax()}"
        print(f"{setting:20} {change.mean():+5.1f}%, {spread}", flush=True)


if __name__ == "__main__":
    main([Path(folder) for folder in sys.argv[1:]])
