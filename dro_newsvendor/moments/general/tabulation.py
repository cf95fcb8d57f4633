"""The objective and the dual function of a bound, tabulated around its law for drawing."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.general.arithmetic import INFINITY, NAN, dot, working_precision
from dro_newsvendor.moments.general.components import components_at
from dro_newsvendor.moments.general.problem import Problem, prepare
from dro_newsvendor.moments.general.result import MomentBound

_POINTS = 600


@dataclass(frozen=True)
class Trace:
    x: Floats
    objective: Floats  # NaN off the support, and at each break so that no line crosses a jump
    dual: Floats
    atoms: Floats
    touches: Floats  # the dual function at the atoms


def trace(bound: MomentBound) -> Trace:
    with working_precision():
        problem = prepare(bound._statement)
        atoms = bound.points[np.isfinite(bound.points)]
        shifts = [float(part.shift) for part in problem.components] or [0.0]
        last = problem.components[0].ends[1] if problem.components else INFINITY
        breaks = [float(x) for x in problem.breaks if any(a <= x <= min(b, last) for a, b in problem.support)]
        if problem.centre is not None:
            breaks += [2 * float(problem.centre) - x for x in breaks]
        lower, upper = _window([*atoms, *breaks[: 4 * (len(breaks) <= 4)]])
        x = np.union1d(np.linspace(lower, upper, _POINTS), atoms)
        if problem.integer:
            x = np.unique(x.round())
        else:
            beside = np.add.outer(breaks, np.array([-1e-9, 0, 1e-9]) * (upper - lower))
            x = np.union1d(x, beside[(lower < beside) & (beside < upper)])
        tables = [_tabulate(problem, bound.dual, x + shift) for shift in shifts]
        for table in tables:
            table[np.isin(x, breaks) & (not problem.integer)] = np.nan
        # Each kind of component has a pair of curves, and a row of NaN keeps them apart.
        table = np.concatenate([np.vstack([table, [np.nan, np.nan]]) for table in tables])[:-1]
        on_axis = atoms
        if len(shifts) > 1:
            places = sorted((x - components_at(problem.components, x).shift, x) for x in bound._atoms)
            atoms, on_axis = np.array(places, float).T
        touches = _tabulate(problem, bound.dual, on_axis, True)[:, 1]
        return Trace(np.tile(np.append(x, x[-1]), len(shifts))[:-1], table[:, 0], table[:, 1], atoms, touches)


def _window(points: list[float]) -> tuple[float, float]:
    lower, upper = min(points, default=0.0), max(points, default=0.0)
    margin = 0.25 * (upper - lower) or abs(upper) or 1.0
    return lower - margin, upper + margin


def _tabulate(problem: Problem, dual: Floats, x: Floats, anywhere: bool = False) -> Floats:
    weights = [Decimal.from_float(z) for z in dual.tolist()]
    table = np.full((len(x), 2), np.nan)
    for row, point in enumerate(map(Decimal.from_float, x.tolist())):
        point = point if problem.centre is None else problem.centre + abs(point - problem.centre)
        if anywhere or any(lower <= point <= upper for lower, upper in problem.support):
            (vector,) = problem.vectors([point])
            table[row] = [
                float(v if v.is_finite() else NAN) for v in (problem.sign * vector[-1], dot(weights, vector))
            ]
    return table
