"""Buy a restaurant's ingredients from several suppliers, in whole cases, with little cold storage.

    python examples/purchasing_mip.py

The sets are those of tomorrow's plan, from the restaurant's sales file. The prices, suppliers and shelf
are made up. HiGHS solves the MIP.
"""

from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import dro_newsvendor as dn

sales = dn.read_sales(Path(__file__).parents[1] / "datasets" / "yaz.csv")
demand = dn.forecast_demand(sales, holidays="DE-BW").sets("power:3")

items = pd.DataFrame(
    {
        "price": [11, 14, 15, 12, 11, 16, 21],
        "list_cost": [3.5, 5.0, 5.5, 3.0, 3.0, 5.5, 8.0],
        "litres": [0.4, 0.5, 0.3, 0.5, 0.4, 0.5, 0.6],
    },
    index=["calamari", "fish", "shrimp", "chicken", "koefte", "lamb", "steak"],
)
fixed_charge = {"wholesaler": 25, "butcher": 12, "fishmonger": 15}
offers = {  # (supplier, item): portions in a case, and the price as a share of the list cost
    **{("wholesaler", item): (12, 0.95) for item in items.index},
    **{("butcher", item): (4, 1.0) for item in ["chicken", "koefte", "lamb", "steak"]},
    **{("fishmonger", item): (2, 1.1) for item in ["calamari", "fish", "shrimp"]},
}
shelf_litres = 55

model = pyo.ConcreteModel()
model.stock = dn.RobustNewsvendorBlock(demand=demand, price=items.price, cost=items.list_cost, tolerance=1e-4)
model.cases = pyo.Var(list(offers), within=pyo.NonNegativeIntegers)
model.delivers = pyo.Var(list(fixed_charge), within=pyo.Binary)
portions = {offer: size * model.cases[offer] for offer, (size, _) in offers.items()}


@model.Constraint(list(items.index))
def bought(model, item):
    return model.stock[item].order == sum(count for (_, name), count in portions.items() if name == item)


@model.Constraint(list(offers))
def only_if_delivered(model, supplier, item):
    return items.litres[item] * portions[supplier, item] <= shelf_litres * model.delivers[supplier]


model.shelf = pyo.Constraint(
    expr=sum(items.litres[i] * model.stock[i].order for i in items.index) <= shelf_litres
)

# The block prices each portion at its list cost, so only a supplier's difference from that is added.
markups = sum(
    (share - 1) * items.list_cost[item] * portions[s, item] for (s, item), (_, share) in offers.items()
)
charges = sum(charge * model.delivers[supplier] for supplier, charge in fixed_charge.items())
model.total = pyo.Objective(expr=sum(model.stock[:].worst_case_cost) + markups + charges)

pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))

cases = pd.Series(model.cases.extract_values()).round().astype(int).unstack(0, fill_value=0)
plan = cases.assign(
    portions=pd.Series({item: round(block.order()) for item, block in model.stock.items()}),
    if_alone=dn.robust_order(demand, price=items.price, cost=items.list_cost).quantity,
    worst_case_cost=pd.Series({item: block.worst_case_cost() for item, block in model.stock.items()}),
)
print("Cases from each supplier", plan.round(1), sep="\n")
print(f"Shelf: {model.shelf():.1f} of {shelf_litres} litres. Total worst-case cost: {model.total():.2f}")
