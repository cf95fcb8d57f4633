"""Bounds on what one unit of demand can cost or save, over all pieces of a second stage."""

from functools import cached_property

import numpy as np

from dro_newsvendor.modeling.recourse.stage import DualProgram, Stage
from dro_newsvendor.moments.arrays import Floats

_MOST_FACES = 3000  # that the search for one bound may visit
MOST_PAIRED = 40  # with more items, the slopes are not compared in pairs
_ZERO = 1e-9


class Slopes:
    """`low` and `high` bound each item's slope, and `pieces` reach these bounds.

    A bound is infinite if the search for it is too long.
    """

    def __init__(self, stage: Stage) -> None:
        self._stage, vertices = stage, _Vertices(stage)
        found = [[vertices.highest(sign * load) for load in stage.loads.T] for sign in (-1, 1)]
        falls, self.high = (np.array([value for value, _ in side]) for side in found)
        self.low = -falls
        self.pieces = np.array([dual for side in found for value, dual in side if value < np.inf])

    @cached_property
    def leads(self) -> Floats:
        """The most by which the slope of each row's item exceeds that of each column's, on one piece.

        Where goods can move between two items, this is about the cost of moving them.
        """
        leads, loads = self.high[:, None] - self.low, self._stage.loads.T
        np.fill_diagonal(leads, 0)
        if len(leads) <= MOST_PAIRED:
            vertices = _Vertices(self._stage)
            for first, second in np.argwhere(leads > 0):
                found = vertices.highest(loads[first] - loads[second], enough=leads[first, second])[0]
                leads[first, second] = min(found, leads[first, second])
        return leads


class _Vertices:
    """Maximises over the vertices of the duals.

    The polyhedron may be unbounded, as when sales are at most demand and not negative. But a vertex cannot
    move backwards along a ray, so one of the inequalities that the ray loosens is tight there. The search
    branches on which.
    """

    def __init__(self, stage: Stage) -> None:
        self._stage, self._duals, self._rays = stage, DualProgram(stage), DualProgram(stage, cone=True)
        self._transposed, self._visits = stage.matrix.T.tocsr(), 0

    def highest(self, direction: Floats, enough: float = np.inf) -> tuple[float, Floats]:
        """Return a bound on ``direction @ dual``, and a dual that reaches it. Stop at `enough`."""
        self._visits = 0
        return self._search(direction, enough)

    def _search(self, direction: Floats, enough: float) -> tuple[float, Floats]:
        self._visits += 1
        best = self._duals.highest(direction)
        if best[0] < np.inf or self._visits > _MOST_FACES:
            return best
        if (ray := self._rays.shortest_ray(direction)) is None:
            return best
        slacks = np.append(ray * ~self._stage.is_equality, -(self._transposed @ ray))
        found = []
        for limit in np.flatnonzero(slacks > _ZERO * np.abs(ray).max()).tolist():
            for program in (self._duals, self._rays):
                program.hold(limit, tight=True)
            found.append(self._search(direction, enough))
            for program in (self._duals, self._rays):
                program.hold(limit, tight=False)
            if found[-1][0] >= enough:
                break
        return max(found, key=lambda pair: pair[0], default=best)
