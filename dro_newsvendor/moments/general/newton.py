"""Step 2: solve PriCond, SlackCond and TagntCond for the structure that the linear program shows.

Guo, He, Jiang and Wang, Theorem 1. A linear program can only straddle a point of tangency, with a column
on either side of a minimum of H. Each such minimum becomes one atom that is free to move.
"""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal

from dro_newsvendor.moments.general.arithmetic import SHORT, ZERO, dot, eliminate
from dro_newsvendor.moments.general.problem import Problem, Vector
from dro_newsvendor.moments.general.separation import Slack
from dro_newsvendor.moments.general.space import Column, Piece

_MOST_STEPS = 12


@dataclass
class _Atom:
    x: Decimal
    mass: Decimal
    vector: Vector
    piece: Piece | None = None  # where it may move, if it may
    step: Decimal = ZERO  # of its finite differences, and the accuracy sought for it


def tangent_points(
    slack: Slack, masses: dict[Column, Decimal], active: dict[int, Decimal], minima: list[Column]
) -> list[Decimal]:
    """Return a close pair of points around each atom of tangency, or none if Newton's method fails.

    On such pairs the linear program reproduces Newton's law and dual, and so confirms that the masses
    are non-negative and that the right limits bind.
    """
    atoms = _structure(slack, masses, minima)
    weights = list(slack.weights)
    for _ in range(_MOST_STEPS):
        free = [atom for atom in atoms if atom.piece]
        moves = _step(slack.space.problem, atoms, weights, active) if free else None
        if moves is None:
            break
        if all(abs(move) <= atom.step for atom, move in zip(free, moves, strict=True)):
            return [atom.x + side * atom.step for atom in free for side in (-1, 1)]
    return []


def _structure(slack: Slack, masses: dict[Column, Decimal], minima: list[Column]) -> list[_Atom]:
    space = slack.space
    loose = dict(masses)
    atoms = []
    for least in minima:
        piece = space.piece_at(least.x) if least.kind == "point" and slack.of(least) < 0 else None
        if piece is None:
            continue
        inside = [c for c in loose if c.vector[0] and piece.lower <= c.x <= piece.upper and c.x.is_finite()]
        inside = [c for c in inside if piece.lower < c.x < piece.upper or c in piece.samples]
        left = sorted((c for c in inside if c.x < least.x), key=lambda c: c.x)[-1:]
        right = sorted((c for c in inside if c.x > least.x), key=lambda c: c.x)[:1]
        sides = [c for c in left + right if slack.at((least.x + 99 * c.x) / 100) < 0]
        if sides:
            width = max(abs(c.x - least.x) for c in sides)
            step = SHORT.multiply(width, Decimal("1e-3" if space.problem.in_floats else "1e-11"))
            atoms.append(_Atom(least.x, sum((loose.pop(c) for c in sides), ZERO), least.vector, piece, step))
    return atoms + [_Atom(column.x, mass, column.vector) for column, mass in loose.items()]


def _step(
    problem: Problem, atoms: list[_Atom], weights: list[Decimal], active: dict[int, Decimal]
) -> list[Decimal] | None:
    """Take one Newton step in place, and return how far each free atom moved."""
    free = [atom for atom in atoms if atom.piece]
    slopes, curvatures = [], []
    for atom in free:
        left, atom.vector, right = problem.vectors([atom.x - atom.step, atom.x, atom.x + atom.step])
        slopes.append([(b - a) / (2 * atom.step) for a, b in zip(left, right, strict=True)])
        curvatures.append(
            (dot(weights, left) - 2 * dot(weights, atom.vector) + dot(weights, right)) / atom.step**2
        )
    if not all(curvature.is_finite() for curvature in curvatures):
        return None

    # The unknowns are the changes in the dual, the masses and the free points, in that order.
    equations = []
    no_mass, no_move = [ZERO] * len(atoms), [ZERO] * len(free)
    for atom in atoms:  # SlackCond; its term in the move, H' dx, vanishes at the solution
        equations.append(
            [*(atom.vector[row] for row in active), *no_mass, *no_move, -dot(weights, atom.vector)]
        )
    for k, (slope, curvature) in enumerate(zip(slopes, curvatures, strict=True)):  # TagntCond
        moves = [curvature if j == k else ZERO for j in range(len(free))]
        equations.append([*(slope[row] for row in active), *no_mass, *moves, -dot(weights, slope)])
    for row, target in active.items():  # PriCond
        entries = [atom.vector[row] for atom in atoms]
        moves = [atom.mass * slope[row] for atom, slope in zip(free, slopes, strict=True)]
        equations.append(
            [*[ZERO] * len(active), *entries, *moves, target - dot(entries, (a.mass for a in atoms))]
        )
    changes = [change for (change,) in eliminate(equations, len(equations))]

    for row, change in zip(active, changes, strict=False):
        weights[row] += change
    for atom, change in zip(atoms, changes[len(active) :], strict=False):
        atom.mass += change
    moves = changes[-len(free) :]
    for atom, move in zip(free, moves, strict=True):
        atom.x += move
        if not (
            atom.piece and atom.piece.lower < atom.x - atom.step and atom.x + atom.step < atom.piece.upper
        ):
            return None
    return moves
