"""A stated problem from start to finish: feasibility, the bound, its law and its status."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import partial

import numpy as np

from dro_newsvendor.errors import InfeasibleMoments
from dro_newsvendor.moments.general import law, rounding
from dro_newsvendor.moments.general.arithmetic import (
    INFINITY,
    NAN,
    ZERO,
    working_precision,
)
from dro_newsvendor.moments.general.attainment import best_law
from dro_newsvendor.moments.general.column_generation import Solution, maximise_objective
from dro_newsvendor.moments.general.components import components_at
from dro_newsvendor.moments.general.conflict import explain_conflict
from dro_newsvendor.moments.general.feasibility import find_feasible, inward_direction
from dro_newsvendor.moments.general.problem import Problem, prepare
from dro_newsvendor.moments.general.result import MomentBound, without_law
from dro_newsvendor.moments.general.space import Column, Space
from dro_newsvendor.moments.general.statement import Statement, function_name
from dro_newsvendor.moments.general.unknown_mode import search_modes
from dro_newsvendor.moments.general.verification import verify


def solve(statement: Statement) -> MomentBound:
    if not statement.has_mode_range:
        return _solve(statement, partial(explain_conflict, conflicts=_conflicts, solve=solve))
    return replace(search_modes(statement, solve_briefly, solve), _laws=statement.describe_laws())


def solve_briefly(statement: Statement) -> MomentBound:
    """Solve one of many problems. If its moments conflict, take no time to say which of them do."""
    return _solve(statement, Statement.describe_laws)


def _solve(statement: Statement, explain: Callable[[Statement], str]) -> MomentBound:
    with working_precision():
        whole = Space(prepare(statement))
        feasibility = find_feasible(whole)
        if feasibility.verdict == "infeasible" and not whole.doubts:
            raise InfeasibleMoments(explain(statement))
        if feasibility.verdict != "feasible":
            reasons = ["no law with these moments was found", *sorted(whole.doubts)]
            reasons += [rounding.CURE] * any(whole.problem.rounding)
            return without_law(statement, math.nan, "unverified", "; ".join(reasons))
        space = feasibility.space
        if any(column.vector[-1] == INFINITY for column in space.boundary):
            return _unbounded(space)
        solution = maximise_objective(space, feasibility.columns)
        if solution.outcome == "unbounded":
            return _unbounded(space)
        if solution.outcome != "optimal":
            return without_law(statement, math.nan, "unverified", "the linear program did not finish")
        return _bound(space, solution, whole, feasibility.on_edge)


def _unbounded(space: Space) -> MomentBound:
    message = "; ".join(sorted(space.doubts)) or "the objective outgrows the moment functions"
    status = "unverified" if space.doubts else "unbounded"
    return without_law(space.problem.statement, float(space.problem.sign * INFINITY), status, message)


def _bound(space: Space, solution: Solution, whole: Space, on_edge: bool) -> MomentBound:
    """Verify and report a solution. On the edge, `space` is the part of `whole` where laws have mass."""
    problem = space.problem
    masses = best_law(space, solution)
    atoms = law.atoms(space, masses)
    doubt = rounding.rounding_gap(whole, solution, on_edge, [column.x for column in atoms])
    faults = verify(space, solution) + rounding.rounding_faults(space, solution, doubt)
    value = ZERO if abs(solution.value) <= 4 * solution.gap and not faults else solution.value
    notes = faults + _non_attainment_notes(problem, masses)
    dual = solution.slack.weights[:-1]
    if on_edge:
        dual = _dual_just_inside(whole, space)
        notes.append(
            "the moments are on the edge of what laws can have, where a dual may only approach the bound"
        )
    points, modes, probabilities = _law(problem, atoms)
    return MomentBound(
        value=float(problem.sign * value) + 0.0,
        points=points,
        modes=modes,
        probabilities=probabilities,
        dual=np.array([float(problem.sign * z) for z in dual]) + 0.0,
        gap=float(solution.gap + doubt),
        attained=all(column.kind == "point" for column in masses),
        status="unverified" if faults else "optimal",
        message="; ".join(notes),
        _statement=problem.statement,
        _on_edge=on_edge,
        _atoms={column.x: mass for column, mass in atoms.items()},
    )


def _dual_just_inside(whole: Space, face: Space) -> list[Decimal]:
    """Return a dual that holds on the whole support, from moments moved slightly into the interior."""
    step = Decimal("1e-9" if whole.problem.in_floats else "1e-24")
    moves = zip(face.problem.limits, inward_direction(whole), strict=False)
    limits = tuple((lower + step * move, upper + step * move) for (lower, upper), move in moves)
    inside = maximise_objective(Space(replace(whole.problem, limits=limits), whole))
    if inside.outcome != "optimal" or any(column.vector[-1] == INFINITY for column in whole.boundary):
        return [NAN] * len(limits)
    return list(inside.slack.weights[:-1])


def _non_attainment_notes(problem: Problem, masses: dict[Column, Decimal]) -> list[str]:
    notes = []
    for column in masses:
        where = f"{float(_ends(problem, column.x)[0]):.10g}" if column.x.is_finite() else "infinity"
        if column.kind == "limit":
            notes.append(f"approached as an atom tends to {where}")
        elif column.kind == "ray":
            carried = zip(problem.statement.functions, column.vector[1:], strict=True)
            names = " and ".join(f"E[{function_name(function)}]" for function, entry in carried if entry)
            notes.append(f"approached as a vanishing mass tends to {where}, carrying part of {names}")
    return list(dict.fromkeys(notes))


def _ends(problem: Problem, x: Decimal) -> tuple[Decimal, Decimal | None]:
    """Return the point that x on the solver's axis stands for, and the mode of its component, if any."""
    if not problem.components:
        return x, None
    part = components_at(problem.components, x)
    is_floor = part.power < problem.components[0].power  # the uniform part of a convex, monotone density
    return x - part.shift, NAN if is_floor else part.mode


def _law(problem: Problem, atoms: dict[Column, Decimal]) -> np.ndarray:
    """Return the points, the modes and the probabilities, as three rows."""
    masses: dict[tuple[float, float], Decimal] = defaultdict(Decimal)
    for column, mass in atoms.items():
        point, mode = _ends(problem, column.x)
        images = [point] if problem.centre is None else [point, 2 * problem.centre - point]
        for x in images:
            masses[float(x) + 0.0, float(x if mode is None else mode) + 0.0] += mass / len(images)
    return np.reshape([(*key, float(masses[key])) for key in sorted(masses)], (-1, 3)).T


def _conflicts(statement: Statement) -> bool:
    return find_feasible(Space(prepare(statement))).verdict == "infeasible"
