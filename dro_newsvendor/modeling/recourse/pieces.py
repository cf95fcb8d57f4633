"""All the linear pieces of a small second stage, by the double description method (Motzkin et al., 1953).

The duals form a polyhedron. With a last coordinate t that multiplies the costs it becomes a cone, whose
extreme rays with t > 0 are the vertices. The method starts from the whole space and adds one constraint at a
time. The arithmetic is in whole numbers, so that no tolerance decides which pieces exist.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from dro_newsvendor.modeling.recourse.stage import Stage
from dro_newsvendor.moments.arrays import Floats

_MOST_ROWS = 150
_SPARE = 2  # along the way, the cone may have this many times the rays that the answer may have
_BATCH = 2000


def list_pieces(stage: Stage, most: int) -> Floats | None:
    """Return the dual of each piece, or None if there are more than about `most`."""
    count = len(stage.loads) + 1
    if count > _MOST_ROWS or most < 1:
        return None
    lines, rays = np.eye(count, dtype=int).astype(object), np.zeros((0, count), object)
    tight = np.zeros((0, 0), bool)  # which of the constraints so far each ray meets with equality
    for columns, values, is_equality in _constraints(stage):
        on_lines, on_rays = lines[:, columns] @ values, rays[:, columns] @ values
        tight = np.column_stack([tight, on_rays == 0])
        if (crossing := np.flatnonzero(on_lines)).size:
            # A line that crosses the plane slides everything else onto the plane, and half of it is a ray.
            first = crossing[0]
            step, line = abs(on_lines[first]), lines[first] * (1 if on_lines[first] > 0 else -1)
            for array, heights in ((lines, on_lines), (rays, on_rays)):
                moved = np.flatnonzero(heights)
                array[moved] = _reduced(step * array[moved] - heights[moved, None] * line)
            lines, tight[:, -1] = np.delete(lines, first, axis=0), True
            if not is_equality:
                rays = np.vstack([rays, line])
                tight = np.vstack([tight, np.arange(tight.shape[1]) < tight.shape[1] - 1])
            continue
        inside, outside = _neighbours(tight[:, :-1], on_rays > 0, on_rays < 0, count - len(lines) - 2)
        kept = on_rays == 0 if is_equality else on_rays >= 0
        if kept.sum() + len(inside) > _SPARE * most + count:
            return None
        new = _reduced(on_rays[inside, None] * rays[outside] - on_rays[outside, None] * rays[inside])
        shared = tight[inside] & tight[outside]
        shared[:, -1] = True
        rays, tight = np.vstack([rays[kept], new]), np.vstack([tight[kept], shared])
    vertices = rays[rays[:, -1] > 0]
    return (vertices[:, :-1] / vertices[:, -1:]).astype(float) if 0 < len(vertices) <= most else None


def _constraints(stage: Stage) -> Iterator[tuple[list[int], np.ndarray, bool]]:
    """Yield the columns and values of each form that is zero or more, and whether it is zero."""
    last = len(stage.loads)
    for column in [last, *np.flatnonzero(~stage.is_equality).tolist()]:
        yield [column], np.array([1], object), False
    matrix = stage.matrix.T.tocsr()
    # Equalities, short forms and cheap variables come first, which keeps the cones along the way small.
    for row in np.lexsort([stage.cost, np.diff(matrix.indptr), stage.is_non_negative]).tolist():
        cells = slice(*matrix.indptr[row : row + 2])
        values = [Fraction(f"{value:.14g}") for value in (*-matrix.data[cells], stage.cost[row])]
        scale = math.lcm(*(value.denominator for value in values))
        whole = np.array([int(value * scale) for value in values], object)
        yield [*matrix.indices[cells].tolist(), last], whole, not stage.is_non_negative[row]


def _neighbours(
    tight: np.ndarray, inside: np.ndarray, outside: np.ndarray, least: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of rays on opposite sides whose common constraints no third ray meets as well."""
    marks, first, second = tight.astype(np.float32), np.flatnonzero(inside), np.flatnonzero(outside)
    rows, columns = np.nonzero(marks[first] @ marks[second].T >= least)
    first, second, adjacent = first[rows], second[columns], np.zeros(len(rows), bool)
    for start in range(0, len(rows), _BATCH):
        batch = slice(start, start + _BATCH)
        common = marks[first[batch]] * marks[second[batch]]
        adjacent[batch] = (common @ (1 - marks.T) == 0).sum(axis=1) == 2
    return first[adjacent], second[adjacent]


def _reduced(rays: np.ndarray) -> np.ndarray:
    divisors = np.array([math.gcd(*ray) or 1 for ray in rays], object)
    return rays // divisors[:, None]
