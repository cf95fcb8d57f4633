"""Column generation: the paper's three steps in a loop, a linear program, Newton's method and separation."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

from dro_newsvendor.moments.general.arithmetic import GAP_SOUGHT, INFINITY, ONE, ZERO, dot
from dro_newsvendor.moments.general.newton import tangent_points
from dro_newsvendor.moments.general.separation import Slack, separate
from dro_newsvendor.moments.general.simplex import Outcome, Simplex
from dro_newsvendor.moments.general.space import Column, Space

_MOST_ROUNDS = 150
_STALL = 25  # the loop stops after this many rounds that do not halve the gap
_GAP_FLOOR = Decimal("1e-48")  # the least gap sought, relative to the terms of the dual's value


@dataclass(frozen=True, kw_only=True)
class Solution:
    outcome: Outcome
    value: Decimal
    masses: dict[Column, Decimal]
    slack: Slack
    gap: Decimal  # how far the true maximum may lie from the value
    columns: list[Column]


def maximise_objective(
    space: Space, columns: Iterable[Column] = (), tolerance: Decimal = GAP_SOUGHT
) -> Solution:
    """Maximise E g(X), to this relative gap. `columns` are points known to be useful."""
    return generate_columns(space, lambda column: column.vector[-1], -ONE, columns, tolerance=tolerance)


def generate_columns(
    space: Space,
    gain: Callable[[Column], Decimal],
    objective_weight: Decimal,
    columns: Iterable[Column],
    enough: Callable[[Decimal, list[Decimal]], bool] = lambda value, dual: False,
    tolerance: Decimal = GAP_SOUGHT,
) -> Solution:
    """Add columns until H is nowhere negative, or until `enough(value, dual)`."""
    program = Simplex(_perturbed_limits(space), space.sizes, gain)
    program.add(space.initial_columns)
    program.add(columns)
    gaps: list[Decimal] = []
    sampled_for: Decimal | None = None
    for _ in range(_MOST_ROUNDS):
        outcome = program.solve()
        masses, dual = program.masses, program.dual
        weights = [*dual, objective_weight if outcome == "optimal" else ZERO]
        slack = Slack(space, weights, _sizes(space, masses if outcome == "optimal" else {}))
        active = program.active
        value = dot(masses.values(), map(gain, masses))
        if outcome in ("unbounded", "stalled") or (outcome == "optimal" and enough(value, dual)):
            gap = INFINITY
            break
        if outcome == "infeasible":
            value, sought = _farkas_margin(space, dual), _farkas_margin(space, dual).copy_abs() / 100
        else:
            terms = sum(abs(dual[row] * limit) for row, limit in active.items())
            sought = tolerance * abs(value) * (100 if space.problem.in_floats else 1) + _GAP_FLOOR * terms
        minima, gap = _price(slack, masses)
        if gap <= sought and (sampled_for is None or abs(value - sampled_for) > 1000 * sought):
            space.refine(_distinct_atoms(space, masses))
            sampled_for = value
            if space.problem.degree is None:
                minima, gap = _price(slack, masses)
        gaps = [*gaps, gap] if outcome == "optimal" else []
        if gap <= sought or (len(gaps) > _STALL and min(gaps[-_STALL:]) > min(gaps[:-_STALL]) / 2):
            if sampled_for is not None:
                break
            space.refine(_distinct_atoms(space, masses))
            sampled_for, gaps = value, []
        program.add(minimum for minimum in minima if slack.violation(minimum))
        if outcome == "optimal" and not space.problem.integer:
            program.add(space.columns(tangent_points(slack, masses, active, minima)))
    else:
        gap = gap if sampled_for is not None else INFINITY
    if outcome == "optimal":
        gained = dot(map(abs, dual), perturbation(space))  # by the perturbation of the limits
        value, gap = value - gained, gap + gained + dot(masses.values(), map(slack.noise, masses))
    return Solution(
        outcome=outcome, value=value, masses=masses, slack=slack, gap=gap, columns=list(program.columns)
    )


def _price(slack: Slack, masses: dict[Column, Decimal]) -> tuple[list[Column], Decimal]:
    """Return the columns at the minima of H, and the duality gap that they imply."""
    space, minima = slack.space, separate(slack)
    if space.problem.degree is None and not space.problem.integer:
        # A search from the samples cannot resolve the minimum inside a very close pair of columns.
        points = sorted(column.x for column in masses if column.kind == "point")
        middles = [(a + b) / 2 for a, b in pairwise(points) if b - a < space.scale.spread / 10**10]
        minima = space.columns(filter(space.piece_at, middles)) + minima
    return minima, len(slack.space.problem.limits) * max(map(slack.violation, minima), default=ZERO)


def perturbation(space: Space) -> list[Decimal]:
    """Return how far each row may miss its limits: the noise of its function.

    Rows that depend on each other then agree, and unequal amounts keep the simplex method from cycling.
    """
    rows = enumerate(zip(space.problem.noise[:-1], space.sizes, strict=False))
    return [noise * size * (1 + Decimal(row * row) / 997) if row else ZERO for row, (noise, size) in rows]


def _perturbed_limits(space: Space) -> list[tuple[Decimal, Decimal]]:
    return [(a - by, b + by) for (a, b), by in zip(space.problem.limits, perturbation(space), strict=True)]


def _farkas_margin(space: Space, dual: list[Decimal]) -> Decimal:
    return sum(
        (z * limits[z > 0] for z, limits in zip(dual, _perturbed_limits(space), strict=True) if z), ZERO
    )


def _sizes(space: Space, masses: dict[Column, Decimal]) -> list[Decimal]:
    return [
        max(size, sum((abs(mass * column.vector[row]) for column, mass in masses.items()), ZERO))
        for row, size in enumerate(space.sizes[:-1])
    ]


def _distinct_atoms(space: Space, masses: dict[Column, Decimal]) -> list[Decimal]:
    points = sorted(column.x for column in masses if column.vector[0] and column.x.is_finite())
    near = (points[-1] - points[0]) * Decimal("1e-5") if points else ZERO
    return [x for k, x in enumerate(points) if not k or x - points[k - 1] > near]
