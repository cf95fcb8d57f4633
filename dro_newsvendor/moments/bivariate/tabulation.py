"""A bound in two variables on a grid, for a picture."""

from __future__ import annotations

from decimal import Decimal

import numpy as np

from dro_newsvendor.moments.bivariate.problem import Problem
from dro_newsvendor.moments.general.arithmetic import dot, working_precision
from dro_newsvendor.moments.general.result import MomentBound

_STEPS = 120


def tabulate(bound: MomentBound) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return x and y around the atoms, and by [y, x] the objective and its distance from the dual."""
    with working_precision():
        problem = Problem(bound._statement)
        x, y = (_axis(problem, bound, axis) for axis in range(2))
        weights = [problem.sign * Decimal(z) for z in bound.dual] + [Decimal(-1)]
        table = np.full((2, len(y), len(x)), np.nan)
        for row, column in np.ndindex(table.shape[1:]):
            if problem.contains(point := (Decimal(x[column]), Decimal(y[row]))):
                vector = problem.vector_at(point)
                table[:, row, column] = problem.sign * vector[-1], dot(weights, vector)
    objective, slack = np.where(np.isfinite(table), table, np.nan)
    return x, y, objective, slack


def _axis(problem: Problem, bound: MomentBound, axis: int) -> np.ndarray:
    centre, spread = float(problem.scale.centre[axis]), float(problem.scale.spread[axis])
    atoms = bound.points[:, axis]
    shown = [centre - 2 * spread, centre + 2 * spread, *atoms[np.isfinite(atoms)]]
    margin = (max(shown) - min(shown)) / 10
    lower, upper = float(problem.support[axis][0][0]), float(problem.support[axis][-1][1])
    ends = [float(end) for end in problem.ends[axis]]
    low, high = max(min(shown) - margin, lower), min(max(shown) + margin, upper)
    return np.unique([*np.linspace(low, high, _STEPS), *(end for end in ends if low <= end <= high)])
