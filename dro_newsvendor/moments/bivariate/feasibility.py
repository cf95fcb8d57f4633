"""Whether any law in two variables has the moments, and whether they are on the edge of the possible."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from dro_newsvendor.moments.bivariate.generation import Generation, Solution
from dro_newsvendor.moments.bivariate.proof import Proof
from dro_newsvendor.moments.bivariate.space import Column, Space
from dro_newsvendor.moments.general.arithmetic import ZERO, dot
from dro_newsvendor.moments.general.inputs import Interval

_OUTWARD = Decimal("1e-14")  # moments are interior if laws can have moments this much further out
_INTERIOR_SLACK, _EDGE_SLACK = Decimal("1e-45"), Decimal("1e-26")  # by which a law may miss its moments
_HAIR = Decimal("1e-15")  # a conflict this small may rest on a mass that escapes to infinity


@dataclass(frozen=True)
class Feasibility:
    verdict: Literal["interior", "edge", "infeasible", "unknown"]
    slack: list[Decimal]  # by which each row's limits are widened, so that a linear program can meet them
    columns: list[Column]  # of one law that has the moments


def find_feasible(space: Space, proof: Proof) -> Feasibility:
    problem = space.problem
    inward = [
        sum((c.vector[row] / c.load for c in space.samples), ZERO) for row in range(len(problem.limits))
    ]
    if not inward[0]:
        return Feasibility("infeasible", [], [])
    outer = [
        (a - _OUTWARD * v / inward[0], b - _OUTWARD * v / inward[0])
        for (a, b), v in zip(problem.limits, inward, strict=True)
    ]
    central = [column for column in space.samples if problem.scale.distance(column.point) <= 2]
    slack = _slack(space, _INTERIOR_SLACK)
    solution = _seek(space, proof, widened(outer, slack), central)
    if solution.outcome == "optimal":
        return Feasibility("interior", slack, [*central, *solution.masses])
    exact = _slack(space, _EDGE_SLACK)
    rounded = [a + b for a, b in zip(exact, problem.rounding, strict=True)]
    for slack in (exact, rounded) if any(problem.rounding) else (exact,):
        if _margin(solution, widened(problem.limits, slack)) < -2 * solution.gap and not solution.doubt:
            continue
        solution = _seek(space, proof, widened(problem.limits, slack), [*central, *solution.masses])
        if solution.outcome == "optimal":
            return Feasibility("edge", slack, [*central, *solution.masses])
    is_hair = -solution.value <= _HAIR * dot(map(abs, solution.weights), problem.resolution)
    is_proved = not solution.doubt and solution.gap < -solution.value
    return Feasibility(
        "infeasible" if solution.outcome == "infeasible" and (is_proved or is_hair) else "unknown", [], []
    )


def widened(limits: list[Interval], slack: list[Decimal]) -> list[Interval]:
    return [(lower - by, upper + by) for (lower, upper), by in zip(limits, slack, strict=True)]


def _slack(space: Space, share: Decimal) -> list[Decimal]:
    """Unequal amounts keep the simplex method from cycling. The total mass gets none."""
    rows = enumerate(space.problem.resolution)
    return [share * unit * (1 + Decimal(row * row) / 997) if row else ZERO for row, unit in rows]


def _seek(space: Space, proof: Proof, limits: list[Interval], columns: list[Column]) -> Solution:
    generation = Generation(space.problem, limits, columns, optimise=False)
    solution = generation.solve(space)
    return solution if solution.outcome == "optimal" else generation.prove(space, proof, solution)


def _margin(solution: Solution, limits: list[Interval]) -> Decimal:
    """Return the greatest mean that these limits allow for a function that is nowhere negative."""
    return sum((z * ends[z > 0] for z, ends in zip(solution.weights, limits, strict=False) if z), ZERO)
