"""Whether a second stage has a solution at every demand, and a least cost."""

import itertools
from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn
from scipy import sparse

from dro_newsvendor.errors import InputError
from dro_newsvendor.modeling.recourse.stage import DualProgram, Stage
from dro_newsvendor.moments.arrays import Floats

_MOST_CORNERS = 256
_CURE = "Add a variable for unmet demand or for what is left over, with its cost."


def hardest_demands(stage: Stage, offsets: list[Any], upper: Floats, items: list[Any]) -> Floats:
    """Return demands such that a first stage which is feasible at these is feasible at all, or raise.

    The stage is infeasible where a ray of its dual gains. If no ray gains from an item's demand rising, zero
    is that item's hardest demand, and if none gains from its falling, its upper bound is.
    """
    if DualProgram(stage).highest(np.zeros(len(offsets)))[0] == -np.inf:
        raise InputError(
            "The second stage's cost has no lower bound. Bound its variables, as with "
            "within=NonNegativeReals, and check the signs of its costs."
        )
    rays, ends = DualProgram(stage, cone=True), []
    for item, load, top in zip(items, stage.loads.T, upper.tolist(), strict=True):
        if rays.shortest_ray(load) is None:
            ends.append([0.0])
        elif top == np.inf:
            raise InputError(f"The second stage is infeasible when the demand for {item!r} is high. {_CURE}")
        else:
            ends.append([top] if rays.shortest_ray(-load) is None else [0.0, top])
    if np.prod([float(len(own)) for own in ends]) > _MOST_CORNERS:
        raise InputError(
            f"The second stage may be infeasible at both high and low demand for many items. {_CURE}"
        )
    corners = np.array(list(itertools.product(*ends)))
    _try_first_stages(stage, offsets, corners, upper, items)
    return corners


def _try_first_stages(
    stage: Stage, offsets: list[Any], corners: Floats, upper: Floats, items: list[Any]
) -> None:
    """Raise if no first stage is feasible, or if one at its bounds is feasible for some demands only."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    constants, links, low, high = _first_stage(offsets)
    matrix = sparse.hstack([stage.matrix, -links, -stage.loads])
    rows = LinearConstraint(matrix, constants, np.where(stage.is_equality, constants, np.inf))
    floor = np.where(stage.is_non_negative, 0, -np.inf)

    def is_feasible(least: Floats, most: Floats, lowest: Floats, highest: Floats) -> bool:
        bounds = Bounds(np.r_[floor, least, lowest], np.r_[np.full(len(floor), np.inf), most, highest])
        return milp(np.zeros(matrix.shape[1]), constraints=rows, bounds=bounds).status != 2

    least = np.where(low > -np.inf, low, np.minimum(high, 0))
    trials = {"": (low, high), "lower": (least, least), "upper": (np.where(high < np.inf, high, least),) * 2}
    for corner, (side, (start, end)) in itertools.product(corners, trials.items()):
        if not is_feasible(start, end, corner, corner) and (
            not side or is_feasible(start, end, np.zeros(len(upper)), upper)
        ):
            when = f"with the first stage at its {side} bounds" if side else "whatever the first stage"
            demand = dict(zip(items, corner.tolist(), strict=True))
            raise InputError(f"The second stage is infeasible at the demand {demand}, {when}. {_CURE}")


def _first_stage(offsets: list[Any]) -> tuple[Floats, sparse.csr_array, Floats, Floats]:
    """Return the offsets as constants plus a matrix times the first stage, and the first stage's bounds."""
    variables: dict[int, tuple[int, Any]] = {}
    constants, rows, columns, values = [], [], [], []
    for row, offset in enumerate(offsets):
        terms = generate_standard_repn(offset, quadratic=False)
        constants.append(terms.constant)
        rows += [row] * len(terms.linear_vars)
        columns += [variables.setdefault(id(v), (len(variables), v))[0] for v in terms.linear_vars]
        values += terms.linear_coefs
    links = sparse.csr_array((values, (rows, columns)), shape=(len(offsets), len(variables)))
    low, high = np.array([variable.bounds for _, variable in variables.values()], float).reshape(-1, 2).T
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    return np.array(constants, float), links, low, high
