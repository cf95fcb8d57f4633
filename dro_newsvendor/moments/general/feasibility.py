"""Whether any law has the moments, and where it can put mass.

Strong duality, and the use of limits as columns, need moments in the interior of what laws can reach. On
the boundary, as with a variance of zero, some combination Y(x) >= 0 of the moment functions has mean zero.
Every law then lives where Y is zero, and on that smaller support the moments are interior (facial reduction).
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Literal

from dro_newsvendor.moments.general import law
from dro_newsvendor.moments.general.arithmetic import NAN, SHORT, ZERO, dot
from dro_newsvendor.moments.general.column_generation import Solution, generate_columns, perturbation
from dro_newsvendor.moments.general.inputs import Interval
from dro_newsvendor.moments.general.problem import Vector
from dro_newsvendor.moments.general.separation import separate
from dro_newsvendor.moments.general.space import Column, Space

_ROUNDING_DEPTH = Decimal("1e-6")  # moments further than this outside the feasible set are not just rounded


@dataclass(frozen=True)
class Feasibility:
    verdict: Literal["feasible", "infeasible", "unknown"]
    space: Space  # the part of the support on which laws with these moments can have mass
    columns: list[Column]  # the columns of one law that has the moments
    on_edge: bool = False


def find_feasible(space: Space) -> Feasibility:
    inward = inward_direction(space)
    if not inward[0]:
        return Feasibility("infeasible", space, [])
    ways = {Column(NAN, tuple(sign * v for v in inward), "ray"): Decimal(sign) for sign in (1, -1)}
    errors = [r + 8 * e for r, e in zip(space.problem.rounding, perturbation(space), strict=True)]

    def is_interior(depth: Decimal, dual: list[Decimal]) -> bool:
        return depth > dot(map(abs, dual), errors)

    # The depth is how much of the inward direction can be taken out of the moments, leaving a law.
    depth = generate_columns(space, lambda column: ways.get(column, ZERO), ZERO, ways, is_interior)
    dual = list(depth.slack.weights[:-1])
    masses = {column: mass for column, mass in depth.masses.items() if column not in ways}
    if depth.outcome == "optimal" and is_interior(depth.value, dual):
        return Feasibility("feasible", space, list(masses))
    if depth.outcome == "infeasible" and is_interior(abs(depth.value) - depth.gap, dual):
        return Feasibility("infeasible", space, [])
    if depth.outcome == "optimal" and is_interior(-depth.value - depth.gap, dual):
        return Feasibility("infeasible", space, [])
    precision = Decimal("1e-13" if space.problem.in_floats else "1e-20")
    converged = depth.outcome == "optimal" and depth.gap <= precision * dot(map(abs, dual), space.sizes)
    if not converged or depth.value < -_ROUNDING_DEPTH:
        return (
            find_feasible(widened_by_rounding(space))
            if any(space.problem.rounding)
            else Feasibility("unknown", space, [])
        )
    face = _face(space, depth, masses)
    if face is None:
        return Feasibility("infeasible", space, [])
    if (face.problem.support, face.problem.holes) == (space.problem.support, space.problem.holes):
        return Feasibility("feasible", face, list(masses), on_edge=True)
    return replace(find_feasible(face), on_edge=True)


def widened_by_rounding(space: Space) -> Space:
    """Widen each limit by its rounding. Moments that depend on each other, as under symmetry, then agree."""
    problem = space.problem
    limits = [(a - error, b + error) for (a, b), error in zip(problem.limits, problem.rounding, strict=True)]
    return Space(replace(problem, limits=tuple(limits), rounding=(ZERO,) * len(limits)), space)


def inward_direction(space: Space) -> Vector:
    """Return the moments of a measure that is spread over the whole support."""
    points = [column for column in space.initial_columns if column.kind == "point"]
    rows = range(len(space.problem.limits))
    weights = [
        SHORT.divide(1, max(abs(SHORT.divide(c.vector[i], space.sizes[i])) for i in rows)) for c in points
    ]
    return (
        *(dot(weights, (column.vector[row] for column in points)) / (len(points) or 1) for row in rows),
        ZERO,
    )


def _face(space: Space, depth: Solution, masses: dict[Column, Decimal]) -> Space | None:
    """Return the part of the support on which Y vanishes, or None if there is none."""
    problem = space.problem
    tolerance = Decimal("1e-14" if problem.in_floats else "1e-28")
    usual = dot(map(abs, depth.slack.weights), space.sizes)
    # A weight that is only noise would make Y positive on pieces where laws can live.
    pairs = zip(depth.slack.weights, space.sizes, strict=True)
    slack = replace(
        depth.slack, weights=[y if abs(y) * size > tolerance * usual else ZERO for y, size in pairs]
    )

    def vanishes(column: Column) -> bool:
        return slack.of(column) <= tolerance * (sum(slack.terms(column)) + tolerance * usual)

    flat = [(piece.lower, piece.upper) for piece in space.pieces if all(map(vanishes, piece.samples))]
    found = _edge_law(space, masses)
    points = {column.x for column in found}
    apart = space.scale.spread * Decimal("1e-6") * (not problem.integer)
    for column in (*space.boundary, *separate(slack)):
        if column.kind == "point" and vanishes(column) and all(abs(column.x - x) > apart for x in points):
            points.add(column.x)
    holes = {c.x for c in space.boundary if c.kind == "point" and not vanishes(c) and c.x not in points}
    support = sorted(flat + [(x, x) for x in points if not any(a <= x <= b for a, b in flat)])
    if not support:
        return None
    limits = _limits_met(space, found)
    holes = {x for x in holes if any(x in interval for interval in flat)}
    return Space(replace(problem, support=support, limits=limits, holes=problem.holes | holes), space)


def _edge_law(space: Space, masses: dict[Column, Decimal]) -> dict[Column, Decimal]:
    """Return the true atoms among the masses. The objective, and so its jumps, play no part here."""
    knots = {(c.x, c.vector[:-1]): c for c in space.boundary if c.kind == "point"}
    real: dict[Column, Decimal] = defaultdict(Decimal)
    for column, mass in masses.items():
        if point := column if column.kind == "point" else knots.get((column.x, column.vector[:-1])):
            real[point] += mass
    found: dict[Column, Decimal] = defaultdict(Decimal)
    for atom, mass in law.atoms(space, law.significant(space, real), slice(-1)).items():
        found[_snapped(space, atom)] += mass
    return found


def _snapped(space: Space, atom: Column) -> Column:
    """Move an atom onto a break that it misses only by rounding: a jump there would magnify the miss."""
    near = Decimal("2e-14" if space.problem.is_rounded else "1e-22") * (abs(atom.x) + space.scale.spread)
    close = [c for c in space.boundary if c.kind == "point" and abs(c.x - atom.x) <= near]
    return min(close, key=lambda column: abs(column.x - atom.x), default=atom)


def _limits_met(space: Space, found: dict[Column, Decimal]) -> tuple[Interval, ...]:
    """Move the limits that the law misses only by rounding onto the law's own moments."""
    limits = list(space.problem.limits)
    for row, (lower, upper) in enumerate(limits):
        moment = dot(found.values(), (column.vector[row] for column in found)) / sum(found.values(), ZERO)
        if found and 0 < max(lower - moment, moment - upper) <= Decimal("1e-11") * space.sizes[row]:
            limits[row] = (moment, moment) if lower == upper else (min(lower, moment), max(upper, moment))
    return tuple(limits)
