"""Realised cost of each set on real sales beside AutoETS, and what stock-out flags win back.

    python benchmarks/real_sales.py FOLDER [DATA ...]

FOLDER holds NAME.csv.gz (item, date, demand) and peer_costs.csv (data, test_periods, critical_ratio and each
peer's cost); docs/results.md names the sources. Each rule orders one period ahead from the earlier periods
alone. A unit short costs the ratio, and a unit left over one minus it. Orders are not rounded to packs.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import dro_newsvendor as dn

HISTORY = ["item", "date", "demand"]
MODELS = ["auto", "power", "scarf", "exponential"]
STOCK_QUANTILE, STOCKOUT_RATIO = 0.7, 0.9


def read(path: Path, *, drivers: bool = False) -> pd.DataFrame:
    """Return item, date and demand, and with `drivers` also the further columns but `stockout`."""
    sales = pd.read_csv(path, dtype={"item": str})
    sales = sales.drop(columns="stockout", errors="ignore") if drivers else sales[HISTORY]
    return sales if sales["date"].dtype.kind == "i" else sales.assign(date=pd.to_datetime(sales["date"]))


def print_means(ratios: pd.DataFrame, by: list[str]) -> None:
    """Print the ratios' geometric mean in each group and over all, and the largest ratio."""
    logs = np.log(ratios)
    print(np.exp(logs.groupby(by).mean()).round(3).to_string())
    print(np.exp(logs.agg(["mean", "max"])).round(3).rename({"mean": "all", "max": "worst"}).to_string())


def costs(sales: pd.DataFrame, case: pd.Series) -> dict[str, float]:
    """Return each set's cost over that of AutoETS, and auto's over its stated worst case."""
    options = {"critical_ratio": case["critical_ratio"], "test_periods": case["test_periods"], "pack_size": 0}
    ours = dn.backtest(sales, models=MODELS, **options).set_index("model")
    of_stated = ours.loc["auto", "cost"] / ours.loc["auto", "worst_case_cost"]
    return {**ours.loc[MODELS, "cost"] / case["autoets"], "of_stated": of_stated}


def true_cost(seen: pd.DataFrame, truth: pd.DataFrame, periods: int) -> float:
    """Return the cost, against the true demand, of orders that were planned from `seen`."""
    orders = dn.backtest(
        seen, critical_ratio=STOCKOUT_RATIO, test_periods=periods, pack_size=0, models="auto", by="period"
    )
    scored = orders.loc[orders["model"] == "auto", ["item", "date", "order"]].merge(truth)
    short = scored["demand"] - scored["order"]
    return float(np.maximum(STOCKOUT_RATIO * short, (STOCKOUT_RATIO - 1) * short).sum())


def stockouts(sales: pd.DataFrame, periods: int) -> dict[str, float]:
    """Cap each item's demand at a stock level, and plan with and without flags on the capped periods."""
    stock = sales.groupby("item")["demand"].transform("quantile", STOCK_QUANTILE)
    capped = sales.assign(demand=np.minimum(sales["demand"], stock))
    best, ignored = true_cost(sales, sales, periods), true_cost(capped, sales, periods)
    flags = {"won_back_unmet": sales["demand"] > stock, "won_back_empty": sales["demand"] >= stock}
    flagged = {name: true_cost(capped.assign(stockout=flag), sales, periods) for name, flag in flags.items()}
    return {"ignored_over_true": ignored / best} | {
        name: (ignored - cost) / (ignored - best) for name, cost in flagged.items()
    }


def main(folder: Path, names: list[str]) -> None:
    cases = pd.read_csv(folder / "peer_costs.csv")
    cases = cases[cases["data"].isin(names)] if names else cases
    periods = cases.groupby("data")["test_periods"].first()
    sales = {name: read(folder / f"{name}.csv.gz") for name in periods.index}

    table = pd.DataFrame([costs(sales[case["data"]], case) for _, case in cases.iterrows()])
    table.index = pd.MultiIndex.from_frame(cases[["data", "critical_ratio"]])
    print("Cost over that of AutoETS, in geometric mean over the critical ratios")
    print_means(table, ["data"])
    print()

    print(f"Stock at each item's {STOCK_QUANTILE:.0%} quantile, critical ratio {STOCKOUT_RATIO}.")
    print("The flag marks periods with unmet demand, or all periods that ended with an empty shelf.")
    print(
        pd.DataFrame({name: stockouts(sales[name], count) for name, count in periods.items()})
        .T.round(2)
        .to_string()
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="DATA")
    main(**vars(parser.parse_args()))
