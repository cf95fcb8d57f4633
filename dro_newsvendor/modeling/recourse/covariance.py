r"""The worst expected cost of a second stage for a mean and a covariance, as linear constraints.

Write demand as ``mean + loadings @ z``. By duality (Bertsimas, Doan, Natarajan and Teo, 2010) the worst case
is the least ``level + trace(Q)`` over the convex quadratics ``level + tilt @ z + z @ Q @ z`` that lie above
every piece wherever demand is not negative. With multipliers ``floor >= 0`` of that sign, each piece needs::

    level >= piece(mean) + floor @ mean + w @ inverse(Q) @ w / 4,    w = (slopes + floor) @ loadings - tilt

Let Q be a sum of ``t[j] * outer(v[j], v[j])`` over fixed directions v. Then the last term is the least sum of
``u[j]**2 / (4 t[j])`` with ``w = u @ v``. These are cones in three dimensions, and a few linear rows follow
each from the safe side to many digits (Ben-Tal and Nemirovski, 2001). The directions lose nothing unless the
best Q is close to singular.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from dro_newsvendor.errors import InputError
from dro_newsvendor.modeling.recourse.covariance_search import AscentSearch, ConicSearch, money_unit
from dro_newsvendor.modeling.recourse.family import Family, Law, Search, add_if_violated
from dro_newsvendor.modeling.recourse.pieces import list_pieces
from dro_newsvendor.modeling.recourse.slopes import MOST_PAIRED, Slopes
from dro_newsvendor.modeling.recourse.stage import Stage
from dro_newsvendor.modeling.recourse.writing import Term, Writer, negated, terms
from dro_newsvendor.moments.arrays import Floats

_USUAL_CONES, _MOST_CONES, _MOST_CONES_ON_REQUEST = 160, 400, 5000
_MOST_ENTRIES = 40_000  # in the matrices of the semidefinite program
_FOLDS = 11  # a cone is followed to within 1 / cos(pi / 2**(folds + 1)) - 1
_LONGEST_REACH = 6
_LARGEST_QUADRATIC = 20  # in the number of its dimensions


class CovarianceFamily(Family):
    """The formulation "cones" is safe and very close, and "bound" is safe."""

    def __init__(self, stage: Stage, mean: Floats, loadings: Floats, formulation: str | None) -> None:
        if formulation not in (None, "cones", "bound"):
            raise InputError(f"A MeanCovariance has no formulation {formulation!r}. Use 'cones' or 'bound'.")
        self.stage, self.mean, self._loadings, self.slopes = stage, mean, loadings, Slopes(stage)
        rank = loadings.shape[1]
        self._pieces = list_pieces(stage, min(_MOST_ENTRIES // (rank + 1) ** 2, 2000))
        directions = 8 if rank == 2 else (3**rank - 1) // 2
        cones = math.inf if self._pieces is None else len(self._pieces) * directions
        self.formulation = formulation or ("cones" if cones <= _MOST_CONES else "bound")
        # The directions are sparse in three dimensions, and may miss a Q that the floors have turned far.
        is_often_zero = bool((np.linalg.norm(loadings, axis=1) > mean).any())
        self.may_be_loose = self.formulation == "bound" or rank > (1 if is_often_zero else 2)
        if self.formulation == "bound":
            self.require_finite_slopes()
        elif cones > _MOST_CONES_ON_REQUEST:
            raise InputError(
                "There are too many cones to list. Leave out formulation, and use solve_with_recourse."
            )

    def search(self) -> Search:
        if self._pieces is None:
            return AscentSearch(self.stage, self.mean, self._loadings, self._bound_at)
        return ConicSearch(self.stage, self.mean, self._loadings, self._pieces)

    def write(self, writer: Writer) -> list[Term]:
        return self._write_cones(writer) if self.formulation == "cones" else self._write_bound(writer)

    def _write_cones(self, writer: Writer) -> list[Term]:
        assert self._pieces is not None
        slopes = self._pieces @ self.stage.loads @ self._loadings
        money = money_unit(slopes)
        slopes = (slopes - slopes.mean(axis=0)) / money
        directions = _directions(slopes, self._loadings)
        units = np.maximum(self.mean, np.linalg.norm(self._loadings, axis=1))
        units[units == 0] = 1
        (level,), tilt, weights = (
            writer.free(1),
            writer.free(slopes.shape[1]),
            writer.positive(len(directions)),
        )
        for dual, slope in zip(self._pieces, slopes, strict=True):
            floors, parts, heights = (
                writer.positive(len(units)),
                writer.free(len(weights)),
                writer.positive(len(weights)),
            )
            for axis, loads in enumerate(self._loadings.T):
                listed = terms(directions[:, axis], parts) + terms(-loads / units, floors)
                writer.equal([*listed, (1.0, tilt[axis])], slope[axis])
            for cone in zip(parts, heights, weights, strict=True):
                _write_cone(writer, *cone)
            first_stage, constant = writer.piece(dual, self.mean)
            listed = terms(-self.mean / units, floors) + [(-1.0, height) for height in heights]
            writer.at_least([(1 / money, level), *listed, *negated(first_stage, 1 / money)], constant / money)
        return [(1.0, level), *terms(money * (directions**2).sum(axis=1), weights)]

    def _write_bound(self, writer: Writer) -> list[Term]:
        """Plan for one demand of the solver's choice, and charge the difference at the steepest slopes.

        The slopes lie in a box, which separates the items and gives each Scarf's bound. They also lie in a
        narrower box moved along the diagonal, which charges the rest on total demand, and so knows that stock
        is pooled. The solver shares the difference between these two.
        """
        count, stds = len(self.mean), np.linalg.norm(self._loadings, axis=1)
        shapes = [(self.slopes.low, self.slopes.high)]
        if (
            pooled := _pooled_slopes(self.slopes, stds, float(np.linalg.norm(self._loadings.sum(axis=0))))
        ) is not None:
            shapes.append(pooled)
        shares, moves = writer.positive(len(shapes)), writer.free(count)
        writer.equal([(1.0, share) for share in shares], 1)
        total, parts = writer.copy(self.mean, moves), [writer.free(count) for _ in shapes]
        for item, move in enumerate(moves):
            writer.equal([(1.0, move), *((1.0, own[item]) for own in parts)])
        sums = np.vstack([np.eye(count), np.ones(count)])
        for (low, high), share, own in zip(shapes, shares, parts, strict=True):
            for weights, least, most in zip(sums, low.tolist(), high.tolist(), strict=False):
                shift, spread = terms(weights, own), float(np.linalg.norm(weights @ self._loadings))
                excess = _write_excess(writer, float(weights @ self.mean), spread, share, shift)
                total += negated(shift, -least) + negated(excess, least - most)
        return total

    def _bound_at(self, offsets: Floats) -> float:
        """Return the formulation "bound" for one first stage."""
        model = pyo.ConcreteModel()
        listed = self._write_bound(Writer(model, self.stage, offsets.tolist()))
        model.total = pyo.Objective(expr=sum(coefficient * variable for coefficient, variable in listed))
        pyo.SolverFactory("highs").solve(model)
        return float(model.total())

    def write_relaxation(self, writer: Writer) -> tuple[list[Term], Callable[[Law], int]]:
        """The quadratic need lie above the cost only at the atoms found so far."""
        rank, inverse = self._loadings.shape[1], np.linalg.pinv(self._loadings)
        if rank > _LARGEST_QUADRATIC:
            return self._write_law_by_law(writer)
        rows, columns = np.triu_indices(rank)
        (level,), tilt, square = writer.free(1), writer.free(rank), writer.free(len(rows))

        def squared(z: Floats) -> list[Term]:
            return terms(z[rows] * z[columns] * np.where(rows == columns, 1, 2), square)

        def add(law: Law) -> int:
            atoms, size, added = (law.points - self.mean) @ inverse.T, self.scale(law.lower), 0
            for z, piece, point in zip(atoms, law.pieces, law.points, strict=True):
                added += add_if_violated(
                    writer, [(1.0, level), *terms(z, tilt), *squared(z)], piece, point, size
                )
            # The law may use less than the whole covariance, and a convex quadratic gains from the rest.
            left, directions = np.linalg.eigh(np.eye(rank) - (atoms.T * law.masses) @ atoms)
            for direction in directions.T[left > 1e-9]:
                writer.at_least(squared(direction))
            return added

        for axis in np.eye(rank):
            writer.at_least(squared(axis))
        return [(1.0, level), *terms((rows == columns) * 1.0, square)], add

    def _write_law_by_law(self, writer: Writer) -> tuple[list[Term], Callable[[Law], int]]:
        """A weaker relaxation with one row for each law, where a quadratic has too many coefficients."""
        (cost,) = writer.free(1)

        def add(law: Law) -> int:
            piece = law.masses @ law.pieces
            spread = law.masses @ self.stage.costs(np.zeros(len(piece)), law.pieces, law.points - self.mean)
            first_stage, constant = writer.piece(piece, self.mean)
            writer.at_least([(1.0, cost), *negated(first_stage)], constant + float(spread))
            return 1

        return [(1.0, cost)], add


def _directions(slopes: Floats, loadings: Floats) -> Floats:
    """Return directions that are spread about a guess at Q, which is the root of the slopes' covariance.

    A Q that is singular lies along one item's demand, or along the difference of two pieces' slopes. So
    those directions come next, and then evenly spread ones fill any room that is left.
    """
    count, rank = slopes.shape
    _, sizes, axes = np.linalg.svd(np.vstack([slopes, np.zeros((rank, rank))]), full_matrices=False)
    shaped = _lattice(rank, 2 if rank == 2 else 1) * np.sqrt(np.maximum(sizes / (sizes[0] or 1), 1e-3))
    first, second = np.triu_indices(count, 1)
    flat = _distinct_lines(np.vstack([loadings, slopes[first] - slopes[second]]))
    flat = flat[: max(int(_USUAL_CONES / count) - len(shaped), rank) * (rank > 1)]
    even, room = np.zeros((0, rank)), _USUAL_CONES / count - len(shaped) - len(flat)
    for reach in range(1, _LONGEST_REACH + 1) if rank > 1 else ():
        if len(finer := _lattice(rank, reach)) > room:
            break
        even = finer
    directions = np.vstack([shaped @ axes, flat, even @ axes])
    return np.where(np.abs(directions) > 1e-8, directions, 0)


def _distinct_lines(vectors: Floats) -> Floats:
    """Return a unit vector on each line that the vectors span, in their order."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    units = (vectors / np.maximum(lengths, np.finfo(float).tiny))[lengths[:, 0] > 0]
    squares = np.einsum("ij,ik->ijk", units, units).round(9) + 0.0
    return units[np.sort(np.unique(squares, axis=0, return_index=True)[1])] if len(units) else units


def _lattice(rank: int, reach: int) -> Floats:
    """Return the directions of the points with whole coordinates up to `reach`, one for each line."""
    points = itertools.product(range(-reach, reach + 1), repeat=rank)
    lines = np.array([point for point in points if point > (0,) * rank and math.gcd(*point) == 1])
    return lines / np.linalg.norm(lines, axis=1, keepdims=True)


def _pooled_slopes(slopes: Slopes, stds: Floats, total_std: float) -> tuple[Floats, Floats] | None:
    """Write every piece's slopes as a part for each item plus one for all, in ranges as narrow as can be.

    Return the ranges' low and high ends, with the common part's last, or None if that part gains nothing.
    """
    from scipy.optimize import linprog

    count, unit = len(stds), float((slopes.high - slopes.low).max())
    if not 2 <= count <= MOST_PAIRED or not unit or not stds.any():
        return None
    low, high = np.eye(2 * count + 2).reshape(2, count + 1, -1)
    first, second = np.divmod(np.arange(count**2), count)
    rows = np.vstack(
        [low[second] - high[first], low[:-1] + low[-1], -high[:-1] - high[-1], low[-1] - high[-1]]
    )
    limits = np.r_[-slopes.leads.ravel(), slopes.low, -slopes.high, 0] / unit
    widths = np.append(stds, total_std) / stds.max()
    ends = unit * linprog(widths @ (high - low), rows, limits, low[-1:], [0], (None, None)).x
    return (low @ ends, high @ ends) if (high - low)[-1] @ ends > 1e-6 * unit else None


def _write_excess(writer: Writer, mean: float, std: float, share: Any, shift: list[Term]) -> list[Term]:
    """Return terms that are at least ``E (share * (X - mean) + shift)+`` for all X >= 0 with these moments.

    A part of the share may be counted in full, at its mean. The rest has Scarf's bound, which is a cone.
    """
    unit = std or mean or 1.0
    in_full, part, height, weight = writer.positive(4)
    writer.equal([(1.0, part), (-std / unit, share), (std / unit, in_full)])
    writer.equal([(1.0, weight), (-1.0, height), (-mean / unit, in_full), *negated(shift, -1 / unit)])
    _write_cone(writer, part, height, weight)
    return [(mean, in_full), (unit, height)]


def _write_cone(writer: Writer, part: Any, height: Any, weight: Any) -> None:
    """Require ``part**2 <= 4 height weight``: that (part, height - weight) is no longer than their sum.

    Each fold turns that point and mirrors it, which halves the angle in which it can lie.
    """
    folded = writer.positive(_FOLDS + 1)
    across = [[(1.0, part)], [(1.0, height), (-1.0, weight)]]
    along = [(1.0, folded[0])]
    for fold, mirrored in enumerate(folded[1:], start=2):
        cos, sin = math.cos(math.pi / 2**fold), math.sin(math.pi / 2**fold)
        across.append([*negated(along, sin), (cos, mirrored)])
        along = [*negated(along, -cos), (sin, mirrored)]
    for mirrored, listed in zip(folded, across, strict=False):
        writer.at_least([(1.0, mirrored), *listed])
        writer.at_least([(1.0, mirrored), *negated(listed)])
    writer.at_least([(cos, height), (cos, weight), *negated(along)])
