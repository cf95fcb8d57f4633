"""Plan a bakery's batch when the oven's cost rises faster than its load, with a promise on one fill rate.

The numbers are made up. The block is exact here, and IPOPT solves the model: it needs the extra "ipopt".
"""

import pandas as pd
import pyomo.environ as pyo

import dro_newsvendor as dn

demand = {
    "baguette": dn.MeanVariance(mean=220, std=45),
    "croissant": dn.PowerMoment.fit([120, 150, 90, 180, 135, 160, 110, 240, 125, 140], t=4),
    "rye": dn.ExponentialMoment.fit([30, 42, 38, 25, 51, 33, 36, 44, 29, 40]),
}
costs = {
    "price": {"baguette": 2.4, "croissant": 1.9, "rye": 5.0},
    "cost": {"baguette": 0.6, "croissant": 0.5, "rye": 1.6},
}
oven_minutes = {"baguette": 0.5, "croissant": 0.25, "rye": 1.5}

model = pyo.ConcreteModel()
model.bake = dn.RobustNewsvendorBlock(demand=demand, formulation="smooth", **costs)
model.hours = pyo.Var(bounds=(0, 6), initialize=4)
model.oven = pyo.Constraint(
    expr=60 * model.hours == sum(m * model.bake[i].order for i, m in oven_minutes.items())
)
# Whatever the law of demand, at most 4% of the demand for rye goes unmet.
model.promise = pyo.Constraint(expr=model.bake["rye"].shortfall <= 0.04 * demand["rye"].mean)
model.total = pyo.Objective(expr=sum(model.bake[:].worst_case_cost) + 4 * model.hours**2.2)
model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

result = dn.solve_with_ipopt(model)

plan = pd.DataFrame(
    {
        item: {
            "order": block.order(),
            "fill_rate": 1 - block.shortfall() / demand[item].mean,
            "worst_case_cost": block.worst_case_cost(),
        }
        for item, block in model.bake.items()
    }
).T
print(plan.round(3))
print(f"{result.status}: {model.hours():.2f} oven hours, total cost {result.objective:.2f}")
print(f"Allowing one more loaf of rye to go short would save at the rate of {-model.dual[model.promise]:.2f}")
