"""The primal problem of a Wasserstein ball: where each sample's mass goes."""

import numpy as np
import pyomo.environ as pyo

from dro_newsvendor.ambiguity.wasserstein import Wasserstein
from dro_newsvendor.modeling.program import Question
from dro_newsvendor.moments.blocks import Floats


def samples(demand: Wasserstein) -> tuple[Floats, Floats]:
    """Return the distinct samples of one item, and their masses."""
    points, masses = demand._points[demand._row], demand._masses[demand._row]
    points, places = np.unique(points[masses > 0], return_inverse=True)
    return points, np.asarray(np.bincount(places, masses[masses > 0]), dtype=float)


def transport_model(question: Question) -> pyo.ConcreteModel:
    """Each sample stays or goes to zero, on either piece of the cost, and a sliver may go far out.

    Cost and distance are straight between those destinations, so no others are needed.
    """
    assert isinstance(question.demand, Wasserstein)
    points, masses = samples(question.demand)
    b, h, unit = question.underage, question.overage, question.unit
    q = unit if question.q is None else question.q
    routes: dict[str, Floats | float] = {"short": b * (points - q), "left": h * (q - points), "zero": h * q}

    model = pyo.ConcreteModel("worst law in a Wasserstein ball")
    model.samples = pyo.RangeSet(0, len(points) - 1)
    model.share = pyo.Var(model.samples, list(routes), within=pyo.NonNegativeReals, initialize=1 / 3)
    model.outwards = pyo.Var(within=pyo.NonNegativeReals, doc="distance moved upwards, in units of the mean")

    def total(route: str, weights: Floats | float) -> pyo.Expression:
        return sum(w * model.share[i, route] for i, w in enumerate((masses * weights).tolist()))

    model.whole = pyo.Constraint(model.samples, rule=lambda m, i: sum(m.share[i, :]) == 1)
    model.distance = pyo.Constraint(
        expr=total("zero", points / unit) + model.outwards <= question.demand.radius / unit
    )
    if question.q is None:  # with this split of the mass, q drops out of the cost
        model.split = pyo.Constraint(expr=total("short", (b + h) / h) == 1)
    gain = sum(total(route, gains) for route, gains in routes.items()) + b * unit * model.outwards
    model.worst_case = pyo.Expression(expr=gain)
    rough = masses @ np.maximum(routes["short"], routes["left"]) + b * question.demand.radius
    model.objective = pyo.Objective(expr=gain / (float(rough) or unit), sense=pyo.maximize)
    return model
