"""The primal problem of a Wasserstein ball: where each sample's mass goes."""

import numpy as np
import pyomo.environ as pyo

from dro_newsvendor.ambiguity.wasserstein import Wasserstein, empirical_law
from dro_newsvendor.modeling.program import WorstCaseProblem
from dro_newsvendor.moments.arrays import Floats


def transport_model(problem: WorstCaseProblem) -> pyo.ConcreteModel:
    """Each sample stays or goes to zero, on either piece of the cost, and a sliver may go far out.

    Cost and distance are straight between those destinations, so no others are needed.
    """
    assert isinstance(problem.demand, Wasserstein)
    points, masses = empirical_law(problem.demand)
    b, h, unit = problem.underage, problem.overage, problem.unit
    q = unit if problem.q is None else problem.q
    routes: dict[str, Floats | float] = {"short": b * (points - q), "left": h * (q - points), "zero": h * q}

    model = pyo.ConcreteModel("worst law in a Wasserstein ball")
    model.samples = pyo.RangeSet(0, len(points) - 1)
    model.share = pyo.Var(model.samples, list(routes), within=pyo.NonNegativeReals, initialize=1 / 3)
    model.outwards = pyo.Var(within=pyo.NonNegativeReals, doc="distance moved upwards, in units of the mean")

    def total(route: str, weights: Floats | float) -> pyo.Expression:
        return sum(w * model.share[i, route] for i, w in enumerate((masses * weights).tolist()))

    model.whole = pyo.Constraint(model.samples, rule=lambda m, i: sum(m.share[i, :]) == 1)
    model.distance = pyo.Constraint(
        expr=total("zero", points / unit) + model.outwards <= problem.demand.radius / unit
    )
    if problem.q is None:  # with this split of the mass, q drops out of the cost
        model.split = pyo.Constraint(expr=total("short", (b + h) / h) == 1)
    gain = sum(total(route, gains) for route, gains in routes.items()) + b * unit * model.outwards
    model.worst_case = pyo.Expression(expr=gain)
    rough = masses @ np.maximum(routes["short"], routes["left"]) + b * problem.demand.radius
    model.objective = pyo.Objective(expr=gain / (float(rough) or unit), sense=pyo.maximize)
    return model
