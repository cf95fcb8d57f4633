"""Decide whether some law attains the bound, when the solver has found only a limit of laws."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from decimal import Decimal

from dro_newsvendor.moments.general.arithmetic import INFINITY, ZERO, dot
from dro_newsvendor.moments.general.column_generation import Solution, maximise_objective
from dro_newsvendor.moments.general.law import significant
from dro_newsvendor.moments.general.space import Column, Piece, Space

_MARGIN = Decimal("1e-4")  # in standard deviations: how far a true law is to keep from an open end
_REACH = 10**6  # in spreads: how far from the anchors its atoms may lie
_TIE = Decimal("1e-14")


def best_law(space: Space, solution: Solution) -> dict[Column, Decimal]:
    """Return optimal masses, and prefer a true law to a limit of laws.

    A true law may have the same value as the limit, so the problem is solved again, away from the open ends.
    """
    found = significant(space, solution.masses)
    width = min(_deviation(found) or space.scale.spread, space.scale.spread)
    masses: dict[Column, Decimal] = defaultdict(Decimal)
    for column, mass in found.items():
        masses[_at_infinity(solution, _at_jump(space, column, width), mass)] += mass
    if all(column.kind == "point" for column in masses):
        return masses

    support = [_trimmed(solution, piece, width) for piece in space.pieces]
    support += [(column.x, column.x) for column in space.boundary if column.kind == "point"]
    inner = Space(replace(space.problem, support=sorted(support)), space)
    known = [c for c in solution.columns if c.kind == "point" and any(a <= c.x <= b for a, b in support)]
    interior = maximise_objective(inner, known)
    if interior.outcome != "optimal" or interior.gap.is_infinite():
        return masses
    interior_masses = significant(space, interior.masses)
    ties = solution.value - interior.value <= 4 * (solution.gap + interior.gap) + _TIE * abs(solution.value)
    real = all(column.kind == "point" and _touches(solution, column) for column in interior_masses)
    return interior_masses if ties and real else masses


def _deviation(masses: dict[Column, Decimal]) -> Decimal:
    atoms = [(column.x, mass) for column, mass in masses.items() if column.vector[0] and column.x.is_finite()]
    points, weights = [x for x, _ in atoms], [mass for _, mass in atoms]
    mean = dot(points, weights)
    deviation = dot(((x - mean) ** 2 for x in points), weights).sqrt()
    return deviation if deviation > abs(mean) * Decimal("1e-10") else ZERO


def _touches(solution: Solution, column: Column, floor: Decimal = _TIE) -> bool:
    """Say whether H is zero here. This rejects a far atom whose loss of value is too small to see."""
    size = sum(solution.slack.terms(column))
    return abs(solution.slack.of(column)) <= Decimal("1e-9") * size + floor * abs(solution.value)


def _at_jump(space: Space, column: Column, width: Decimal) -> Column:
    """Recognise an atom so near a jump that functions in floats cannot tell it from the limit there."""
    piece = space.piece_at(column.x) if space.problem.in_floats and column.kind == "point" else None
    if piece is None:
        return column
    near = _MARGIN * min(piece.upper - piece.lower, width) / 2
    return next((c for c in piece.samples if c.kind == "limit" and abs(c.x - column.x) < near), column)


def _at_infinity(solution: Solution, column: Column, mass: Decimal) -> Column:
    """Recognise an atom so far out that the linear program cannot tell it from infinity."""
    space = solution.slack.space
    piece = space.piece_at(column.x) if column.kind == "point" else None
    if piece is None or (distance := space.scale.distance(column.x)) < 10:
        return column
    side = 1 if column.x > space.scale.anchors[-1] else -1
    limits = [column for column in space.boundary if column.x == side * INFINITY]
    ties = distance >= _REACH and any(_touches(solution, limit, ZERO) for limit in limits)
    not_tight = space.is_remote(column) and not _touches(solution, column)
    on_asymptote = side * (column.x - _before_asymptote(solution, piece, side)) > 0
    if not limits or not (ties or not_tight or on_asymptote):
        return column
    return Column(side * INFINITY, column.vector, "limit") if mass > _MARGIN else limits[0]


def _before_asymptote(solution: Solution, piece: Piece, side: int) -> Decimal:
    """Return the last sample before H decays to zero, as it does for the largest E tanh X.

    Beyond that sample H is zero only because of rounding, unless it is zero on the whole piece.
    """
    inwards = piece.samples[::-side]
    clear = [c for c in inwards if abs(solution.slack.of(c)) > Decimal("1e-8") * abs(solution.value)]
    decays = clear and clear[0] is not inwards[0] and not piece.polynomials
    return clear[0].x if decays and not all(_touches(solution, c) for c in clear) else side * INFINITY


def _trimmed(solution: Solution, piece: Piece, width: Decimal) -> tuple[Decimal, Decimal]:
    space, ends = solution.slack.space, []
    for end, other, side in ((piece.lower, piece.upper, -1), (piece.upper, piece.lower, 1)):
        if end not in piece.open_ends:
            ends.append(end)
        elif end.is_finite():
            ends.append(end - side * _MARGIN * min(abs(end - other), width))
        else:
            last = _before_asymptote(solution, piece, side)
            near = [c for c in piece.samples if side * (c.x - last) <= 0 and not space.is_remote(c)]
            usable = [c for c in near if space.scale.distance(c.x) <= _REACH] or piece.samples
            ends.append(usable[-(side > 0)].x)
    return min(ends), max(ends)
