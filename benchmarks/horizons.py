"""Realised cost for one period, a short cover and a long one, beside a spreadsheet, LightGBM and Chronos-2.

    python benchmarks/horizons.py FOLDER [DATA ...]

FOLDER holds NAME.csv.gz (item, date, demand and any drivers) and horizon_costs.csv (data, cover,
critical_ratio and each peer's cost). docs/results.md gives the method and the sources.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import dro_newsvendor as dn

PEERS = ["spreadsheet", "lightgbm", "chronos2"]
HISTORY = ["item", "date", "demand"]


def our_costs(path: Path, cover: int, ratios: list[float]) -> pd.DataFrame:
    """Return by ratio the realised and the stated worst-case cost, at the dates that the peers had."""
    table = pd.read_csv(path, dtype={"item": str}).drop(columns="stockout", errors="ignore")
    if table["date"].dtype.kind != "i":
        table["date"] = pd.to_datetime(table["date"])
    sales, drivers = table[HISTORY], table.drop(columns="demand") if list(table) != HISTORY else None
    wide = sales.pivot(index="date", columns="item", values="demand")
    count = min(max(2000 // wide.shape[1], 8), 100)
    costs = pd.DataFrame(0.0, ratios, ["ours", "stated"])
    for first in sorted({int(place) for place in np.linspace(0.4 * len(wide), len(wide) - cover, count)}):
        start, sold = wide.index[first], wide.iloc[first : first + cover].sum()
        forecast = dn.forecast_demand(
            sales[sales["date"] < start], horizon=cover, start=start, drivers=drivers
        )
        for ratio in ratios:
            order = dn.robust_order(forecast.sets(cover=cover), critical_ratio=ratio)
            short = sold - order.quantity
            costs.loc[ratio, "ours"] += (short.clip(lower=0) - (1 - ratio) * short).sum()
            costs.loc[ratio, "stated"] += order.worst_case_cost.sum()
    return costs.rename_axis("critical_ratio")


def main(folder: Path, names: list[str]) -> None:
    peers = pd.read_csv(folder / "horizon_costs.csv").set_index(["data", "cover", "critical_ratio"])
    peers = peers.loc[names] if names else peers
    ours = {
        (name, cover): our_costs(folder / f"{name}.csv.gz", cover, list(rows.index.unique("critical_ratio")))
        for (name, cover), rows in peers.groupby(["data", "cover"])
    }
    costs = peers.join(pd.concat(ours, names=["data", "cover"]))
    logs = np.log(costs[["ours", *PEERS[1:]]].div(costs["spreadsheet"], axis=0))
    logs["of_best"] = np.log(costs["ours"] / costs[PEERS].min(axis=1))
    logs["of_stated"] = np.log(costs["ours"] / costs["stated"])
    print("Cost over the spreadsheet's, in geometric mean over the critical ratios")
    print(np.exp(logs.groupby(["data", "cover"]).mean()).round(3).to_string())
    print(np.exp(logs.agg(["mean", "max"])).round(3).rename({"mean": "all", "max": "worst"}).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="DATA")
    main(**vars(parser.parse_args()))
