"""Buy parts now, and assemble bicycles from them once the orders are in.

    python examples/assemble_to_order.py

Only the mean and the covariance of demand are known. All figures are made up. This needs the extra `conic`.
"""

import pandas as pd
import pyomo.environ as pyo

import dro_newsvendor as dn

bikes = pd.DataFrame({"price": [420, 610, 1150], "mean": [60, 35, 20]}, index=["city", "touring", "electric"])
covariance = pd.DataFrame([[324, -60, -45], [-60, 144, 24], [-45, 24, 100]], bikes.index, bikes.index)
parts = pd.DataFrame(
    {
        "cost": [110, 45, 90, 380],
        "salvage": [60, 30, 40, 200],
        "city": [1, 2, 0, 0],
        "touring": [1, 2, 1, 0],
        "electric": [1, 2, 1, 1],
    },
    index=["frame", "wheel", "gears", "motor"],
)

model = pyo.ConcreteModel()
model.bought = pyo.Var(list(parts.index), within=pyo.NonNegativeIntegers)


def assemble(block, demand):
    """Return minus what the bicycles and the unused parts bring in."""
    block.built = pyo.Var(list(bikes.index), bounds=lambda _, bike: (0, demand[bike]))
    unused = {
        part: model.bought[part] - sum(parts.loc[part, bike] * block.built[bike] for bike in bikes.index)
        for part in parts.index
    }
    block.enough = pyo.Constraint(list(parts.index), rule=lambda _, part: unused[part] >= 0)
    sales = sum(price * block.built[bike] for bike, price in bikes["price"].items())
    return -sales - sum(value * unused[part] for part, value in parts["salvage"].items())


demand = dn.MeanCovariance(bikes["mean"], covariance)
model.later = dn.RobustRecourseBlock(demand=demand, recourse=assemble, formulation="bound")
spent = sum(cost * model.bought[part] for part, cost in parts["cost"].items())
model.profit = pyo.Objective(expr=-spent - model.later.worst_case_cost, sense=pyo.maximize)
result = dn.solve_with_recourse(model)

bought = pd.Series({part: round(units()) for part, units in model.bought.items()})
print(pd.DataFrame({"bought": bought, "for the mean": parts[bikes.index] @ bikes["mean"]}))
print(f"\n{result.status}: the expected profit is at least {result.lower_bound:,.0f}")
worst = model.later.worst_distribution()
atoms = worst.points.round().assign(probability=worst.probabilities.round(3))
print(
    "\nThe likeliest demands in the worst case:",
    atoms.nlargest(5, "probability").to_string(index=False),
    sep="\n",
)
