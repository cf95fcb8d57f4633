"""Whether a law reaches the bound, when the one found is only a limit of laws."""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal

from dro_newsvendor.moments.general.generation import Solution, maximise_objective
from dro_newsvendor.moments.general.law import significant
from dro_newsvendor.moments.general.space import Column, Piece, Space

_MARGIN = Decimal("1e-6")  # in spreads: keep this far from an open end, and within its inverse of the marks


def best_law(space: Space, solution: Solution) -> dict[Column, Decimal]:
    """Return optimal masses, on true points alone if there are such.

    A limit may merely tie with a true law. So the problem is solved again, away from the open ends.
    """
    masses = significant(space, solution.masses)
    if all(column.kind == "point" for column in masses):
        return masses
    support = [_trimmed(space, piece) for piece in space.pieces]
    support += [(column.x, column.x) for column in space.corners if column.kind == "point"]
    inner = Space(replace(space.problem, support=sorted(support)), space)
    known = [c for c in solution.columns if c.kind == "point" and any(a <= c.x <= b for a, b in support)]
    rival = maximise_objective(inner, known)
    if rival.outcome != "optimal":
        return masses
    rival_masses = significant(space, rival.masses)
    loss_allowed = 4 * (solution.gap + rival.gap) + Decimal("1e-14") * abs(solution.value)
    # A far atom can lose too little value to see, but H there is then nowhere near zero.
    touching = all(
        column.kind == "point"
        and solution.slack.of(column) <= Decimal("1e-9") * sum(solution.slack.terms(column))
        for column in rival_masses
    )
    return (
        rival_masses if touching and solution.value - rival.value <= loss_allowed < Decimal("inf") else masses
    )


def _trimmed(space: Space, piece: Piece) -> tuple[Decimal, Decimal]:
    scale = space.scale
    reach = (
        (scale.spread / _MARGIN).to_integral_value() + 1 if space.problem.integer else scale.spread / _MARGIN
    )
    margin = _MARGIN * min(piece.upper - piece.lower, scale.spread)
    lower, upper = piece.lower, piece.upper
    if lower in piece.open_ends:
        lower = lower + margin if lower.is_finite() else min(scale.marks[0], upper) - reach
    if upper in piece.open_ends:
        upper = upper - margin if upper.is_finite() else max(scale.marks[-1], lower) + reach
    return lower, upper
