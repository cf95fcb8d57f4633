"""Prepare four meat dishes each day, when a guest whose dish has run out may be offered a better one.

    python examples/substitution.py

The sales are the YAZ restaurant's, and the costs are made up. Each of the last days is planned from the
forecast's scenarios on the evening before, and then charged its real demand. The rival is the same model with
a radius of zero, which is the sample average.
"""

import argparse

import pandas as pd
import pyomo.environ as pyo

import dro_newsvendor as dn

dishes = pd.DataFrame(
    {"price": [11, 12, 16, 21], "cost": [3.0, 3.0, 5.5, 8.0]}, index=["koefte", "chicken", "lamb", "steak"]
)
UPGRADES = [
    ("chicken", "koefte"),
    ("lamb", "koefte"),
    ("lamb", "chicken"),
    ("steak", "lamb"),
]  # served, asked
APOLOGY = 1.5  # what an upgrade costs, besides the dearer dish


def serve(block, demand):
    """Return the cost of the day: margins lost, dishes wasted, and upgrades."""
    names, prepared = list(dishes.index), block.model().prepared
    block.served = pyo.Var([(name, name) for name in names] + UPGRADES, within=pyo.NonNegativeReals)
    block.stock = pyo.Constraint(names, rule=lambda b, dish: sum(b.served[dish, :]) <= prepared[dish])
    block.guests = pyo.Constraint(names, rule=lambda b, dish: sum(b.served[:, dish]) <= demand[dish])
    price, cost = dishes["price"], dishes["cost"]
    ideal = sum((price[dish] - cost[dish]) * demand[dish] for dish in names)
    takings = sum((price[asked] - APOLOGY * (dish != asked)) * n for (dish, asked), n in block.served.items())
    return ideal - takings + sum(cost[dish] * prepared[dish] for dish in names)


def plan(demand):
    model = pyo.ConcreteModel()
    model.prepared = pyo.Var(list(dishes.index), within=pyo.NonNegativeReals)
    model.later = dn.RobustRecourseBlock(demand=demand, recourse=serve)
    model.total = pyo.Objective(expr=model.later.worst_case_cost)
    promised = dn.solve_with_recourse(model).upper_bound
    return {dish: portions() for dish, portions in model.prepared.items()}, promised


def real_cost(prepared, demand):
    model = pyo.ConcreteModel()
    model.prepared, model.day = pyo.Param(list(prepared), initialize=prepared), pyo.Block()
    model.total = pyo.Objective(expr=serve(model.day, demand))
    pyo.SolverFactory("highs").solve(model)
    return model.total()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--days", type=int, default=56, help="how many of the last days to plan")
parser.add_argument("--history", type=int, default=56, help="how many days of sales each plan may use")
given = parser.parse_args()

sales = dn.load_dataset("yaz").query("item in @dishes.index")
rows = []
for date, day in list(sales.groupby("date"))[-given.days :]:
    past = sales[sales["date"].between(date - pd.Timedelta(days=given.history), date, inclusive="left")]
    scenarios = dn.forecast_demand(past, horizon=1).scenarios()
    for name, radius in (("robust", None), ("sample average", 0)):
        prepared, promised = plan(dn.JointWasserstein.fit(scenarios, radius, norm=1, upper=scenarios.max()))
        cost = real_cost(prepared, day.set_index("item")["demand"])
        rows.append({"plan": name, "portions": sum(prepared.values()), "promised": promised, "real": cost})

table = pd.DataFrame(rows).groupby("plan").mean()
print(f"Daily means over the last {given.days} days, each planned from the {given.history} before it")
print(table.round(1))
