"""Stock five shops that can send goods to each other once the day's demand is known.

    python examples/transshipment.py

Deliveries come in whole crates. The demand history, the map and the costs are made up.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import dro_newsvendor as dn

SHOPS = ["harbour", "station", "market", "campus", "airport"]
UNDERAGE, OVERAGE, CRATE, MOST_DEMAND = 5, 1, 6, 90

random = np.random.default_rng(0)
places = pd.DataFrame(random.random((len(SHOPS), 2)), index=SHOPS)
history = pd.DataFrame(random.gamma(8, 4, (25, len(SHOPS))).round(), columns=SHOPS)
routes = {(a, b): 2 * np.linalg.norm(places.loc[a] - places.loc[b]) for a in SHOPS for b in SHOPS if a != b}

model = pyo.ConcreteModel()
model.crates = pyo.Var(SHOPS, within=pyo.NonNegativeIntegers)


def send_goods(block, demand):
    block.sent = pyo.Var(list(routes), within=pyo.NonNegativeReals)
    block.short = pyo.Var(SHOPS, within=pyo.NonNegativeReals)
    block.left = pyo.Var(SHOPS, within=pyo.NonNegativeReals)

    @block.Constraint(SHOPS)
    def balance(block, shop):
        stock = CRATE * model.crates[shop] + sum(block.sent[:, shop]) - sum(block.sent[shop, :])
        return stock + block.short[shop] == demand[shop] + block.left[shop]

    carriage = sum(cost * block.sent[route] for route, cost in routes.items())
    return carriage + UNDERAGE * sum(block.short.values()) + OVERAGE * sum(block.left.values())


demand = dn.JointWasserstein.fit(history, norm=1, upper=MOST_DEMAND)
model.later = dn.RobustRecourseBlock(demand=demand, recourse=send_goods, formulation="bound")
model.total = pyo.Objective(expr=model.later.worst_case_cost)
result = dn.solve_with_recourse(model)

orders = pd.Series({shop: CRATE * round(crates()) for shop, crates in model.crates.items()})
worst = model.later.worst_distribution()
table = {
    "order": orders,
    "past mean": history.mean(),
    "worst-case mean": worst.probabilities @ worst.points,
}
print(pd.DataFrame(table).round(1))
print(f"\n{result.status}: the least cost is from {result.lower_bound:.2f} to {result.upper_bound:.2f}")
