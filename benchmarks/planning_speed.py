"""Speed and memory of plan_orders and backtest, beside statsforecast's AutoETS on the same series.

    python benchmarks/planning_speed.py [--full]

Times are processor seconds on one core. `--full` also plans 30,000 items by 1,900 days, which takes minutes.
statsforecast comes with the extra `bench`.
"""

import argparse
import resource
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import dro_newsvendor as dn

PEER_ITEMS = 7
plan = partial(dn.plan_orders, critical_ratio=0.9, progress=False)


def shop(items: int, days: int) -> pd.DataFrame:
    """Return seeded daily sales, from slow to busy, with a weekly pattern and a wandering level."""
    rng = np.random.default_rng(0)
    demand = np.empty((items, days))
    for row in demand:
        level = rng.lognormal(1.5, 1.3) * np.exp(rng.normal(0, 0.015, days).cumsum())
        row[:] = rng.poisson(level * np.resize(rng.gamma(20, 1 / 20, 7), days) * rng.gamma(8, 1 / 8, days))
    names = pd.Index([f"item {number}" for number in range(items)])
    dates = np.tile(pd.date_range("2020-01-01", periods=days), items)
    return pd.DataFrame({"item": names.repeat(days), "date": dates, "demand": demand.ravel()}, copy=False)


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the best of several runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def beside_autoets() -> None:
    from statsforecast.models import AutoETS

    print("Per item: plan_orders, and AutoETS (season 7, one period ahead with an interval)")
    histories = {
        "restaurant": dn.load_dataset("yaz"),
        "short": shop(300, 124),
        "year": shop(300, 365),
        "long": shop(300, 1900),
    }
    for name, sales in histories.items():
        series = sales.pivot(index="item", columns="date", values="demand").to_numpy(float)
        peer = [
            seconds(partial(AutoETS(season_length=7).forecast, y, h=1, level=[80]), 2)
            for y in series[:PEER_ITEMS]
        ]
        ours = seconds(partial(plan, sales)) / len(series)
        print(
            f"  {name:10} {len(series):4} x {series.shape[1]:5,}: {ours * 1e3:5.2f} ms, "
            f"AutoETS {np.mean(peer) * 1e3:4.0f} ms, {np.mean(peer) / ours:4.0f} times faster"
        )


def backtests() -> None:
    print("In plans of one period: a backtest of 100 periods with every model, and a list of 28 periods")
    for items, days in ((7, 765), (300, 124), (300, 365), (300, 1900)):
        sales = shop(items, days)
        replay = seconds(partial(dn.backtest, sales, critical_ratio=0.9, test_periods=100, progress=False), 2)
        one, listed = seconds(partial(plan, sales)), seconds(partial(plan, sales, periods=28), 2)
        print(f"  {items:4} x {days:5,}: backtest {replay / one:4.1f}, list {listed / one:4.1f}")


def command() -> None:
    root = Path(__file__).parents[1]
    words = ["plan", root / "datasets" / "yaz.csv", "--items", root / "examples" / "restaurant_stock.csv"]
    line = [sys.executable, "-m", "dro_newsvendor", *words]
    run = partial(subprocess.run, line, capture_output=True, check=True)
    print(f"The README's command: {min(timeit.repeat(run, number=1, repeat=3)):.1f} s")


def growth(items: int, days: int) -> None:
    few, many = (seconds(partial(plan, shop(count, days)), 1) for count in (items // 10, items))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{items:,} items x {days:,} days: {many:.1f} s, {many / few:.1f} times a tenth of the items; "
        f"peak memory of the process, with the input, {peak / 1e9:.2f} GB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full
    command()
    plan(shop(100, 100))  # Imports are not timed.
    growth(30_000 if full else 3_000, 1900)
    backtests()
    beside_autoets()
