"""Realised cost over the stated worst case, on each data set with a radius that was not tuned on it.

    python benchmarks/radius.py FOLDER [FOLDER ...]

The folders are as for horizons.py. The radius is what each history's own past errors call for, but at least
so many standard errors. That least radius is the only figure that could be tuned. For each data set in turn,
the smallest one is chosen under which all the other sets keep within their statements.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from real_sales import HISTORY, read

import dro_newsvendor as dn
from dro_newsvendor.forecasting import calibration, sets
from dro_newsvendor.panel.periods import Window

LEAST_RADII, RATIOS = (0.3, 0.45, 0.6, 0.9), (0.7, 0.9, 0.98)


def worst_ratios(table: pd.DataFrame, covers: list[int]) -> dict[float, float]:
    """Return by least radius the highest realised cost over the stated one, of any cover and ratio."""
    drivers, periods = (
        table.drop(columns="demand") if list(table) != HISTORY else None,
        table["date"].nunique(),
    )
    first, windows = int(0.4 * periods), [Window(0, cover) for cover in covers]
    fitted = dn.forecast_demand(table[HISTORY], drivers=drivers, start=table["date"].max())._fitted
    chunks = fitted.extended(max(covers), periods - 1, periods - 1 - first).predict(windows).gather()
    sums = np.zeros((2, len(LEAST_RADII), len(windows), len(RATIOS)))
    for (at, least), (of, window), chunk in product(enumerate(LEAST_RADII), enumerate(windows), chunks):
        calibration.SAMPLING_RADIUS = sets.SAMPLING_RADIUS = least
        dates = np.unique(np.linspace(first, periods - 1 - window.length, 60).astype(int))
        rows, origins = np.repeat(chunk.now[0], len(dates)), np.tile(dates, len(chunk.now[0]))
        balls = sets.SetFitter(None, False).fit(chunk.distribution(rows, origins, window)).sets
        sold = window.totals(chunk.chunk.demand)[rows, origins]
        for number, ratio in enumerate(RATIOS):
            order = dn.robust_order(balls, critical_ratio=ratio)
            short = sold - order.quantity
            sums[:, at, of, number] += (
                np.maximum(ratio * short, (ratio - 1) * short).sum(),
                order.worst_case_cost.sum(),
            )
    return dict(zip(LEAST_RADII, (sums[0] / sums[1]).max(axis=(1, 2)), strict=True))


def main(folders: list[Path]) -> None:
    rows = {}
    for folder in folders:
        for name, cases in pd.read_csv(folder / "horizon_costs.csv").groupby("data"):
            rows[name] = worst_ratios(
                read(folder / f"{name}.csv.gz", drivers=True), sorted(set(cases["cover"]))
            )
    table = pd.DataFrame(rows).T
    holds = {name: table.drop(index=name).max() <= 1 for name in table.index}
    chosen = pd.Series(
        {name: held.idxmax() if held.any() else LEAST_RADII[-1] for name, held in holds.items()}
    )
    left_out = [table.loc[name, least] for name, least in chosen.items()]
    print(table.assign(chosen=chosen, left_out=left_out).round(2).to_string())


if __name__ == "__main__":
    main([Path(folder) for folder in sys.argv[1:]])
