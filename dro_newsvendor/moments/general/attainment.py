"""Whether a law reaches the bound, when the one found is only a limit of laws."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from decimal import ROUND_CEILING, Decimal

from dro_newsvendor.moments.general.arithmetic import INFINITY, ZERO
from dro_newsvendor.moments.general.generation import Solution, maximise_objective
from dro_newsvendor.moments.general.law import significant
from dro_newsvendor.moments.general.space import Column, Piece, Space

_MARGIN = Decimal("1e-4")  # in spreads: how far a true law is to keep from an open end
_REACH = Decimal("1e6")  # and how near to the marks
_TIE = Decimal("1e-14")


def best_law(space: Space, solution: Solution) -> dict[Column, Decimal]:
    """Return optimal masses, on true points alone if there are such.

    A limit may merely tie with a true law. So the problem is solved again, away from the open ends.
    """
    masses: dict[Column, Decimal] = defaultdict(Decimal)
    for column, mass in significant(space, solution.masses).items():
        masses[_as_ray(solution, _as_limit(space, column))] += mass
    if all(column.kind == "point" for column in masses):
        return masses
    support = [_trimmed(space, piece) for piece in space.pieces]
    support += [(column.x, column.x) for column in space.corners if column.kind == "point"]
    inner = Space(replace(space.problem, support=sorted(support)), space)
    known = [c for c in solution.columns if c.kind == "point" and any(a <= c.x <= b for a, b in support)]
    rival = maximise_objective(inner, known)
    if rival.outcome != "optimal" or rival.gap.is_infinite():
        return masses
    rival_masses = significant(space, rival.masses)
    ties = solution.value - rival.value <= 4 * (solution.gap + rival.gap) + _TIE * abs(solution.value)
    real = all(column.kind == "point" and _touches(solution, column) for column in rival_masses)
    return rival_masses if ties and real else masses


def _touches(solution: Solution, column: Column) -> bool:
    """Say whether H is zero here. A far atom can lose too little value to see, but it fails this test."""
    size = sum(solution.slack.terms(column))
    return abs(solution.slack.of(column)) <= Decimal("1e-9") * size + _TIE * abs(solution.value)


def _as_limit(space: Space, column: Column) -> Column:
    """Recognise an atom so near a jump that functions in floats cannot tell it from the limit there."""
    piece = space.piece_at(column.x) if space.problem.in_floats and column.kind == "point" else None
    if piece is None:
        return column
    near = min(piece.upper - piece.lower, space.scale.spread) / _REACH
    return next((c for c in piece.samples if c.kind == "limit" and abs(c.x - column.x) < near), column)


def _as_ray(solution: Solution, column: Column) -> Column:
    """Recognise an atom so far out that the linear program cannot tell it from infinity."""
    space = solution.slack.space
    distance = space.scale.distance(column.x) if column.kind == "point" else ZERO
    end = INFINITY.copy_sign(column.x)
    ties = distance >= _REACH and any(c.x == end and _touches(solution, c) for c in space.corners)
    if distance < 10 or (_touches(solution, column) and not ties):
        return column
    shares = [abs(entry) / size for entry, size in zip(column.vector, space.sizes, strict=True)]
    kept = (v if share > _TIE * max(shares) else ZERO for v, share in zip(column.vector, shares, strict=True))
    ray = Column(end, tuple(kept), "ray")
    return column if ray.vector[0] else ray


def _trimmed(space: Space, piece: Piece) -> tuple[Decimal, Decimal]:
    scale = space.scale
    reach = (
        (scale.spread * _REACH).to_integral_value(ROUND_CEILING)
        if space.problem.integer
        else scale.spread * _REACH
    )
    margin = _MARGIN * min(piece.upper - piece.lower, scale.spread)
    lower, upper = piece.lower, piece.upper
    if lower in piece.open_ends:
        lower = lower + margin if lower.is_finite() else min(scale.marks[0], upper) - reach
    if upper in piece.open_ends:
        upper = upper - margin if upper.is_finite() else max(scale.marks[-1], lower) + reach
    return lower, upper
