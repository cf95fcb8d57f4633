"""Speed and accuracy of the other criteria beside the general solver, and what regret costs on real sales.

    python benchmarks/criteria.py [FOLDER [DATA ...]]

Items are fitted to 100 draws of gamma laws of shape 0.3 to 50, with critical ratios from 0.1 to 0.99. Times
are CPU times. The peer is the same question put to a MomentSet, which searches with the general solver.
With FOLDER, which is as for real_sales.py, orders by cost and by regret are backtested instead.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
import sympy
from real_sales import read

import dro_newsvendor as dn

ITEMS, DRAWS = 10_000, 100
FAMILIES = {
    "scarf": dn.MeanVariance.fit,
    "power": dn.PowerMoment.fit,
    "exponential": dn.ExponentialMoment.fit,
    "mad": dn.MeanAbsoluteDeviation.fit,
    "semivariance": dn.MeanSemivariance.fit,
    "wasserstein": lambda samples: dn.Wasserstein(samples, 0.01 * samples.mean(axis=0)),
}
MODELS = ["scarf", "power", "exponential", "wasserstein"]
RATIOS = (0.3, 0.5, 0.9)
MOST_ITEMS, MOST_PERIODS = 100, 20


def questions(ratio: np.ndarray | float) -> dict[str, dict]:
    return {
        "cost": {"critical_ratio": ratio},
        "fill_rate": {"fill_rate": 0.98},
        "service_level": {"service_level": 0.95},
        "regret": {"critical_ratio": ratio, "criterion": "regret"},
        "cvar": {"critical_ratio": ratio, "criterion": "cvar", "level": 0.9},
    }


def timed(demand: dn.AmbiguitySet, options: dict) -> tuple[dn.RobustOrder, float]:
    start = time.process_time()
    return dn.robust_order(demand, **options), time.process_time() - start


def speed() -> None:
    rng = np.random.default_rng(0)
    samples = rng.gamma(np.geomspace(0.3, 50, ITEMS), size=(DRAWS, ITEMS))
    asked = questions(rng.uniform(0.1, 0.99, ITEMS))
    dn.PowerMoment(1, 2).shortfall(5)  # loads SciPy's solvers
    rows = {
        name: {question: timed(fit(samples), options)[1] for question, options in asked.items()}
        for name, fit in FAMILIES.items()
    }
    print(f"Microseconds an item, in an array of {ITEMS:,}")
    print((pd.DataFrame(rows).T * 1e6 / ITEMS).round(2).to_string())


def accuracy() -> None:
    x, rows = sympy.Symbol("x"), {}
    pairs = {
        "scarf": (dn.MeanVariance(10, 5), dn.Moment(x**2, 125)),
        "power": (dn.PowerMoment(10, 2000, t=3), dn.Moment(x**3, 2000)),
        "exponential": (dn.ExponentialMoment(10, 4, rate=0.125), dn.Moment(sympy.exp(x / 8), 4)),
    }
    for name, (demand, moment) in pairs.items():
        for question, options in questions(0.8).items():
            ours = dn.robust_order(demand, **options)
            peer, seconds = timed(dn.MomentSet([dn.Moment(x, 10), moment]), options)
            value = f"worst_case_{question}" if "critical_ratio" in options else "quantity"
            rows[name, question] = {
                "quantity": f"{abs(ours.quantity / peer.quantity - 1):.0e}",
                "value": f"{abs(getattr(ours, value) / getattr(peer, value) - 1):.0e}",
                "peer's seconds": round(seconds, 2),
            }
    print("Relative distance from the general solver", pd.DataFrame(rows).T.to_string(), sep="\n")


def real_sales(folder: Path, names: list[str]) -> None:
    periods = pd.read_csv(folder / "peer_costs.csv").groupby("data")["test_periods"].first()
    rows = []
    for name in names or periods.index:
        sales = read(folder / f"{name}.csv.gz")
        items = sales["item"].drop_duplicates()
        sales = sales[sales["item"].isin(items.sample(min(len(items), MOST_ITEMS), random_state=0))]
        options = {"test_periods": min(periods[name], MOST_PERIODS), "pack_size": 0, "models": MODELS}
        for ratio in RATIOS:
            for criterion in ("cost", "regret"):
                orders = dn.backtest(sales, critical_ratio=ratio, criterion=criterion, by="period", **options)
                for model, part in orders[orders["model"].isin(MODELS)].groupby("model"):
                    rows.append(
                        (name, ratio, model, criterion, part["cost"].sum(), (part["order"] == 0).mean())
                    )
    table = pd.DataFrame(rows, columns=["data", "ratio", "model", "criterion", "cost", "zero"])
    table = table.set_index(["data", "ratio", "model", "criterion"]).unstack()
    relative = (table["cost", "regret"] / table["cost", "cost"]).unstack()[MODELS]
    print("Realised cost by regret over that by cost", relative.round(3).to_string(), sep="\n")
    print("Geometric mean", np.exp(np.log(relative).groupby("ratio").mean()).round(3).to_string(), sep="\n")
    zeros = table["zero"].groupby(["ratio", "model"]).mean().unstack()
    print("Orders of zero, % (mean over the data sets)", (100 * zeros).round().to_string(), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("names", nargs="*", metavar="DATA")
    arguments = parser.parse_args()
    if arguments.folder:
        real_sales(arguments.folder, arguments.names)
    else:
        speed()
        accuracy()
