"""What does it save to meet several demands from one stock?

By default the demands are the seven dishes of the YAZ restaurant, each served with the same fresh side. Give
a sales file, with an item for each store, to ask the same about one product in several stores. The costs are
made up. This needs the extra `conic`.
"""

import argparse

import numpy as np
import pandas as pd

import dro_newsvendor as dn

COSTS = {"underage": 4, "overage": 1}
HELD_OUT = 0.15

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sales", nargs="?", help="a sales export (default: the restaurant's)")
path = parser.parse_args().sales
sales = dn.read_sales(path) if path else dn.load_dataset("yaz")

history = sales.pivot(index="date", columns="item", values="demand")
history = history[history.sum(axis=1) > 0].fillna(0)  # without closed days; a new store sold nothing before
split = round(len(history) * (1 - HELD_OUT))
past, later = history.iloc[:split], history.iloc[split:]


def mean_cost(order, demand):
    short = demand - order
    return np.maximum(COSTS["underage"] * short, -COSTS["overage"] * short).to_numpy().sum() / len(demand)


rows = {}
for family in (dn.MeanCovariance, dn.JointWasserstein):
    demand = family.fit(past)
    apart = dn.joint_order(demand, **COSTS)
    pooled = dn.robust_order(demand.total(), **COSTS)
    rows[family.__name__, "apart"] = (
        apart.quantity.sum(),
        apart.worst_case_cost,
        mean_cost(apart.quantity, later),
    )
    rows[family.__name__, "pooled"] = (
        pooled.quantity,
        pooled.worst_case_cost,
        mean_cost(pooled.quantity, later.sum(axis=1)),
    )
    if apart.status != "optimal":
        print(f"{family.__name__}: other orders apart might guarantee up to {apart.gap:.1f} less.")

table = pd.DataFrame.from_dict(rows, orient="index", columns=["stock", "worst_case_cost", "later_cost"])
table.index = pd.MultiIndex.from_tuples(table.index)
print(f"{history.shape[1]} demands, fitted to {len(past)} periods and tried on the {len(later)} after them")
print(table.round(1))
saving = 1 - table.xs("pooled", level=1) / table.xs("apart", level=1)
print("\nPooling saves:", saving.map("{:.0%}".format), sep="\n")
