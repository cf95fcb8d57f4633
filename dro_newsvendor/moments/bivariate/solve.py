"""A problem in two variables from start to finish: feasibility, the bound, its law and its status."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import partial

import numpy as np

from dro_newsvendor.errors import InfeasibleMoments
from dro_newsvendor.moments.bivariate import law
from dro_newsvendor.moments.bivariate.exact_proof import ExactProof
from dro_newsvendor.moments.bivariate.feasibility import Feasibility, find_feasible, widened
from dro_newsvendor.moments.bivariate.generation import Generation, Solution
from dro_newsvendor.moments.bivariate.interval_proof import IntervalProof
from dro_newsvendor.moments.bivariate.line import find_line
from dro_newsvendor.moments.bivariate.problem import Problem
from dro_newsvendor.moments.bivariate.proof import Proof
from dro_newsvendor.moments.bivariate.smooth import Point
from dro_newsvendor.moments.bivariate.space import Column, Space
from dro_newsvendor.moments.general.arithmetic import GAP_ACCEPTED, ZERO, dot, working_precision
from dro_newsvendor.moments.general.conflict import explain_conflict
from dro_newsvendor.moments.general.result import MomentBound, without_law
from dro_newsvendor.moments.general.rounding import ROUNDING_ACCEPTED, rounding_fault
from dro_newsvendor.moments.general.statement import Statement, function_name

_REACH = Decimal("1e20")  # how much further each space reaches than the last, or than the furthest corner
_MOST_STEPS = 10  # each is a larger space, or a check of the dual
_SMALL_RISE = Decimal("1e-3")
_HAIR = Decimal("1e-12")  # of each row's resolution
_NOISE, _NEGLIGIBLE = Decimal("1e-35"), Decimal("1e-12")  # shares of the size of the objective
_SETTLED = Decimal("1e-12")  # a rise of the value by this share, from one space to the next, is none
_GROWING = "the value keeps growing as mass moves out, so it may be infinite"
_ON_EDGE = "the moments are on the edge of what laws can have, and the bound may jump there"


def solve_bivariate(statement: Statement) -> MomentBound:
    briefly = partial(_solve, explain=Statement.describe_laws)
    return _solve(statement, partial(explain_conflict, conflicts=_conflicts, solve=briefly))


def _prepare(statement: Statement) -> tuple[Space, Proof]:
    problem = Problem(statement)
    space = Space(problem, _REACH * problem.extent)
    return space, ExactProof(problem) if problem.pieces.is_polynomial else IntervalProof(problem)


def _conflicts(statement: Statement) -> bool:
    return find_feasible(*_prepare(replace(statement, objective=0))).verdict == "infeasible"


def _solve(statement: Statement, explain: Callable[[Statement], str]) -> MomentBound:
    with working_precision():
        space, proof = _prepare(statement)
        feasibility = find_feasible(space, proof)
        if feasibility.verdict == "infeasible":
            raise InfeasibleMoments(explain(statement))
        if feasibility.verdict == "unknown":
            return without_law(statement, math.nan, "unverified", "no law with these moments was found")
        if feasibility.verdict == "edge" and (line := find_line(space.problem)):
            try:
                return replace(line.solve(statement), dual=_dual_just_inside(space, proof, feasibility))
            except InfeasibleMoments:
                raise InfeasibleMoments(explain(statement)) from None
        space, solution = _maximise(space, proof, feasibility)
        if solution.outcome == "unbounded" and feasibility.verdict == "interior":
            message = "the objective outgrows the moment functions"
            return without_law(statement, space.problem.sign * math.inf, "unbounded", message)
        if solution.outcome != "optimal":
            reason = _ON_EDGE if feasibility.verdict == "edge" else "the linear program did not finish"
            return without_law(statement, math.nan, "unverified", reason)
        return _bound(space, solution, feasibility)


def _maximise(space: Space, proof: Proof, feasibility: Feasibility) -> tuple[Space, Solution]:
    """Solve in ever larger spaces, until the value settles and the dual holds beyond them.

    The value is infinite if remote mass raises it twice, the second time by no less than the first.
    """
    problem = space.problem
    generation = Generation(problem, widened(problem.limits, feasibility.slack), feasibility.columns)
    solution = generation.solve(space, partial(_is_vast, space))
    rises: list[Decimal] = []
    is_settled = False
    for _ in range(_MOST_STEPS):
        if solution.outcome != "optimal":
            return space, solution
        if _is_vast(space, solution) or (len(rises) > 1 and rises[-1] > rises[-2] * Decimal("0.9")):
            return space, replace(solution, outcome="unbounded")
        before = solution
        if solution.beyond or (_gains_far_out(space, solution) and not is_settled):
            space = Space(problem, _REACH.scaleb(max(space.reach, solution.beyond).adjusted()))
            solution = generation.solve(space, partial(_is_vast, space))
            rise = _rise(before, solution)
            is_settled = not rise
        else:
            solution = generation.prove(space, proof, solution)
            rise, is_settled = _rise(before, solution) * _gains_far_out(space, solution), False
            if not (solution.beyond or rise):
                # A large rise that far out may have stopped only for want of digits.
                is_sure = sum(rises) <= _SMALL_RISE * max(abs(solution.value), problem.sizes[-1])
                return space, solution if is_sure else replace(solution, doubt=_GROWING)
        rises += [rise] * bool(rise)
    return space, replace(solution, doubt=_GROWING)


def _rise(before: Solution, after: Solution) -> Decimal:
    rise = after.value - before.value
    return rise if rise > _SETTLED * abs(after.value) + before.gap else ZERO


def _dual_just_inside(space: Space, proof: Proof, feasibility: Feasibility) -> np.ndarray:
    """Return a dual that holds on the whole support, from moments that may each be off by a hair."""
    problem = space.problem
    wider = [
        ZERO,
        *(by + _HAIR * unit for by, unit in zip(feasibility.slack[1:], problem.resolution[1:], strict=True)),
    ]
    _, solution = _maximise(space, proof, replace(feasibility, slack=wider))
    if solution.outcome != "optimal" or solution.doubt:
        return np.full(len(wider), np.nan)
    return _dual(problem, solution)


def _is_remote(space: Space, column: Column) -> bool:
    return column.kind == "pole" or space.scale.distance(column.point) > space.reach / _REACH.sqrt()


def _gains_far_out(space: Space, solution: Solution) -> bool:
    return any(mass and _is_remote(space, column) for column, mass in solution.masses.items())


def _is_vast(space: Space, solution: Solution) -> bool:
    """Say whether remote mass has made the value too large for a float."""
    is_vast = solution.outcome == "optimal" and solution.value > Decimal("1e310")
    return is_vast and _gains_far_out(space, solution)


def _bound(space: Space, solution: Solution, feasibility: Feasibility) -> MomentBound:
    problem = space.problem
    limits = widened(problem.limits, feasibility.slack)
    masses = law.best_law(space, limits, solution)
    atoms, limit_notes = _limit_law(space, solution, masses)
    dual = solution.weights[:-1]
    gained = dot(map(abs, dual), feasibility.slack)  # by the widening of the limits
    value, doubt = solution.value - gained, dot(map(abs, dual), problem.rounding)
    gap, on_edge = solution.gap + 2 * max(gained - doubt, ZERO), feasibility.verdict == "edge"
    is_zero = max(abs(value), gap + doubt) <= _NEGLIGIBLE * problem.sizes[-1]
    faults = [solution.doubt] * bool(solution.doubt)
    if on_edge and limit_notes and not law.is_approached(space, limits, solution):
        faults.append(_ON_EDGE)
    if not is_zero and gap > GAP_ACCEPTED * abs(value):
        faults.append(f"the gap is still {float(gap):.2g}")
    if not is_zero and doubt > ROUNDING_ACCEPTED * abs(value):
        faults.append(rounding_fault(doubt))
    notes = faults + limit_notes + [solution.remark] * bool(solution.remark and not faults)
    if on_edge and _ON_EDGE not in faults:
        notes.append(
            "the moments are on the edge of what laws can have, where a dual may only approach the bound"
        )
    points = np.array(sorted(atoms)).reshape(-1, 2)
    return MomentBound(
        value=0.0
        if abs(value) <= 4 * gap + _NOISE * problem.sizes[-1] and not faults
        else float(problem.sign * value),
        points=points,
        modes=points,
        probabilities=np.array([float(atoms[point]) for point in sorted(atoms)]),
        dual=_dual(problem, solution),
        gap=float(gap + doubt),
        attained=not limit_notes,
        status="unverified" if faults else "optimal",
        message="; ".join(notes),
        _statement=problem.statement,
        _on_edge=on_edge,
    )


def _dual(problem: Problem, solution: Solution) -> np.ndarray:
    """Return the user's dual, with zeros for entries that are far below what the gap can tell from zero."""
    pairs = zip(solution.weights[:-1], problem.sizes, strict=False)
    return (
        np.array(
            [
                float(problem.sign * z)
                if abs(z) * size > solution.depth / 100 or not problem.pieces.is_polynomial
                else 0
                for z, size in pairs
            ]
        )
        + 0.0
    )


def _limit_law(
    space: Space, solution: Solution, masses: law.Masses
) -> tuple[dict[tuple[float, ...], Decimal], list[str]]:
    """Return the mass at each point, and the ways in which that is only a limit of laws."""
    problem = space.problem
    atoms: dict[tuple[float, ...], Decimal] = defaultdict(Decimal)
    notes = []
    for column, mass in masses.items():
        escapes_to = law.destination(space, solution, column, mass)
        point = escapes_to or (law.in_floats(column) if column.kind == "point" else column.site.point)
        if (escapes_to or column.kind == "pole") and mass < law.VANISHING:
            rows = zip(problem.statement.functions, column.vector[1:], problem.sizes[1:], strict=True)
            carried = [
                f"E[{function_name(f)}]"
                for f, entry, size in rows
                if mass * abs(entry) > law.VANISHING * size
            ]
            where = "infinity" if escapes_to else _spell(point)
            notes.append(
                f"approached as a vanishing mass tends to {where}"
                + f", carrying part of {' and '.join(carried)}" * bool(carried)
            )
            continue
        atoms[tuple(float(value) + 0.0 for value in point)] += mass
        notes += [f"approached as an atom tends to {_spell(point)}"] * bool(
            escapes_to or column.kind != "point"
        )
    return atoms, list(dict.fromkeys(notes))


def _spell(point: Point) -> str:
    return f"({float(point[0]) + 0.0:.7g}, {float(point[1]) + 0.0:.7g})"
