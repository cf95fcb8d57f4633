"""Realised cost for one period, a short cover and a long one, beside a spreadsheet, LightGBM and Chronos-2.

    python benchmarks/horizons.py FOLDER [DATA ...]

FOLDER holds NAME.csv.gz (item, date, demand and any drivers) and horizon_costs.csv (data, cover,
critical_ratio and each peer's cost). docs/results.md gives the method and the sources.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from real_sales import HISTORY, print_means, read

import dro_newsvendor as dn

PEERS = ["spreadsheet", "lightgbm", "chronos2"]


def our_costs(table: pd.DataFrame, cover: int, ratios: list[float]) -> pd.DataFrame:
    """Return by ratio the realised and the stated worst-case cost, at the dates that the peers had."""
    sales, drivers = table[HISTORY], table.drop(columns="demand") if list(table) != HISTORY else None
    wide = sales.pivot(index="date", columns="item", values="demand")
    count = min(max(2000 // wide.shape[1], 8), 100)
    costs = pd.DataFrame(0.0, ratios, ["ours", "stated"])
    for first in sorted({int(place) for place in np.linspace(0.4 * len(wide), len(wide) - cover, count)}):
        start, sold = wide.index[first], wide.iloc[first : first + cover].sum()
        forecast = dn.forecast_demand(
            sales[sales["date"] < start], horizon=cover, start=start, drivers=drivers
        )
        sets = forecast.sets(cover=cover)
        for ratio in ratios:
            order = dn.robust_order(sets, critical_ratio=ratio)
            short = sold - order.quantity
            costs.loc[ratio, "ours"] += (short.clip(lower=0) - (1 - ratio) * short).sum()
            costs.loc[ratio, "stated"] += order.worst_case_cost.sum()
    return costs.rename_axis("critical_ratio")


def main(folder: Path, names: list[str]) -> None:
    peers = pd.read_csv(folder / "horizon_costs.csv").set_index(["data", "cover", "critical_ratio"])
    peers = peers.loc[names] if names else peers
    tables = {name: read(folder / f"{name}.csv.gz", drivers=True) for name in peers.index.unique("data")}
    ours = {
        (name, cover): our_costs(tables[name], cover, list(rows.index.unique("critical_ratio")))
        for (name, cover), rows in peers.groupby(["data", "cover"])
    }
    costs = peers.join(pd.concat(ours, names=["data", "cover"]))
    ratios = costs[["ours", *PEERS[1:]]].div(costs["spreadsheet"], axis=0)
    ratios["of_best"] = costs["ours"] / costs[PEERS].min(axis=1)
    ratios["of_stated"] = costs["ours"] / costs["stated"]
    print("Cost over the spreadsheet's, in geometric mean over the critical ratios")
    print_means(ratios, ["data", "cover"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="DATA")
    main(**vars(parser.parse_args()))
