"""What the policies for carried stock cost beside published optima, and how fast they are.

    python benchmarks/stock.py [speed] [optima] [--folder DIR] [--forecast history]

`speed` gives processor time as a ratio to a plain plan of the same horizon, and peak memory.
`optima` needs a folder with lost_sales.csv (Zipkin, 2008), perishable.csv (De Moor, Gijsbrechts and Boute,
2022) and fixed_cost.csv (Zheng and Federgruen, 1991). The planner sees 400 periods and is not told the law.
"""

import argparse
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from planning_speed import seconds, shop

import dro_newsvendor as dn

SEEN, PLAYED, WARM_UP, COPIES = 400, 120, 20, 40
PLAIN = {"underage": 4, "overage": 1, "lead_time": 2, "progress": False}
POLICIES: dict[str, dict[str, Any]] = {
    "lost sales": {"holding_cost": 0.2},
    "backorders": {"holding_cost": 0.2, "backorders": True},
    "shelf life 5": {"holding_cost": 0.2, "shelf_life": 5},
    "fixed cost": {"holding_cost": 0.2, "fixed_cost": 30},
    "fill rate": {"holding_cost": 0.2, "fill_rate": 0.95},
}


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def speed(sizes: tuple[tuple[int, int], ...] = ((7, 765), (300, 365), (2000, 160))) -> None:
    dn.plan_orders(shop(100, 100), critical_ratio=0.9)  # Imports are not timed.
    for items, days in sizes:
        sales = shop(items, days)
        plain = seconds(partial(dn.plan_orders, sales, **PLAIN), 2)
        print(f"{items:,} items x {days} days: a plain plan takes {plain:.2f} s")
        for name, terms in POLICIES.items():
            plan = seconds(partial(dn.plan_orders, sales, **PLAIN, **terms), 2)
            test = seconds(partial(dn.backtest, sales, test_periods=100, **PLAIN, **terms), 1)
            print(f"  {name:13} plan {plan / plain:4.1f} plain plans, backtest {test / plan:4.1f} plans")
    for items in (1000, 4000):
        plan = partial(dn.plan_orders, shop(items, 100), **PLAIN)
        plain, carried = peak_megabytes(plan), peak_megabytes(partial(plan, holding_cost=0.2))
        print(f"Peak memory for {items:,} items: {plain:.0f} MB plain, {carried:.0f} MB with lost sales")


def draw(rng: np.random.Generator, cases: pd.DataFrame) -> np.ndarray:
    shape = len(cases), SEEN + PLAYED
    if "poisson_mean" in cases:
        return rng.poisson(cases["poisson_mean"].to_numpy()[:, None], shape)
    if "shelf_life" in cases:
        return rng.gamma(4, 1, shape).round()
    is_poisson = (cases["distribution"] == "poisson").to_numpy()[:, None]
    return np.where(is_poisson, rng.poisson(5, shape), rng.geometric(1 / 6, shape) - 1)


def optima(folder: Path, forecast: str) -> None:
    names = {"penalty": "underage", "backorder": "underage", "holding": "holding_cost", "cost": "optimal"}
    for bed in ("lost_sales", "perishable", "fixed_cost"):
        cases = pd.read_csv(folder / f"{bed}.csv").rename(columns=names)
        each = cases.loc[cases.index.repeat(COPIES)].reset_index(names="case")
        demand = pd.DataFrame(draw(np.random.default_rng(1), each))
        sales = demand.rename_axis(index="item", columns="date").stack().rename("demand").reset_index()
        terms = each.filter(["underage", "overage", "holding_cost", "fixed_cost", "lead_time", "shelf_life"])
        options = {"forecast": forecast, "test_periods": PLAYED, "backorders": bed == "fixed_cost"}
        played = dn.backtest(sales, by="period", **options, **terms).query(f"date >= {SEEN + WARM_UP}")
        case = each["case"].to_numpy()[played["item"].astype(int)]
        ratios = played.groupby([case, "model"])["cost"].mean().unstack().div(cases["optimal"], axis=0)
        means = np.exp(np.log(ratios).mean())
        print(
            f"{bed}: {means['auto']:.3f} of the optimum in geometric mean, at most "
            f"{ratios['auto'].max():.3f}; the moving average {means['moving_average']:.3f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tasks", nargs="*", default=["speed"])
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--forecast", default="auto")
    arguments = parser.parse_args()
    if "optima" in arguments.tasks:
        if arguments.folder is None:
            parser.error("optima needs --folder")
        optima(arguments.folder, arguments.forecast)
    if "speed" in arguments.tasks:
        speed()
