"""The global check for functions that are not piecewise polynomials: branch and bound on boxes.

A box is cleared when interval arithmetic shows that H is not too far below zero anywhere in it, and is split
otherwise. Where H touches zero along a whole curve, clearing every box to the last digit would take billions
of them. So all must meet a loose tolerance, and the worst of them are followed down to a tight one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import cache
from itertools import pairwise, product
from typing import Any

import numpy as np
import sympy

from dro_newsvendor.moments.bivariate.intervals import Boxes, Model, NoEnclosure, least_size, with_derivatives
from dro_newsvendor.moments.bivariate.pieces import Piece
from dro_newsvendor.moments.bivariate.problem import Problem
from dro_newsvendor.moments.bivariate.proof import Finding
from dro_newsvendor.moments.bivariate.scale import Scale
from dro_newsvendor.moments.bivariate.smooth import RING, Point, Smooth, to_rational
from dro_newsvendor.moments.general.arithmetic import ZERO

Slack = tuple[list[Any], list[Any]]  # the polynomial part of H and its rest, each with five derivatives
CurveSide = tuple[list[Any], int]  # a curve's function with five derivatives, and a sign of it

_LOOSE, _TIGHT = 1e-6, 1e-10  # shares of the value
_NEAR, _FAR = 1e3, 1e12  # spreads: the boxes within the first must be cleared, and none lie beyond the second
_CENTRAL = 6  # spreads within which floats must not overflow
_FOLLOWED = 400  # boxes that are split in each round though they need not be
_MOST_BOXES = 3_000_000
_SMALLEST = 1e-11  # relative half width of a box
_MOST_CURVES = 3  # a box that more curves cross is split unseen
_SUSPECTS = 24
_REMARK = "interval arithmetic confirms the dual to {:.0e} of the value, and a local search to the gap"
_TOO_MANY = f"interval arithmetic could not confirm the dual with {_MOST_BOXES:,} boxes"
_FLOAT_DIGITS = 300  # the range of floats, as a power of ten
_LEAST_UNIT = Decimal("1e-200")


class IntervalProof:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        centre, spread = problem.scale.centre, problem.scale.spread
        # Floats resolve a pole at 0 only if that stays the origin, and a far centre only if it becomes that.
        x, y = (c if abs(c) > 100 * s else ZERO for c, s in zip(centre, spread, strict=True))
        self._scale = Scale((x, y), spread)
        self._centre = np.array([[self._coordinate(axis, centre[axis])] for axis in range(2)])
        curves = (self._scale.standardised(problem.pieces.curves[k]) for k in problem.pieces.deciding)
        self._curves = [[a + b for a, b in zip(*with_derivatives(curve), strict=True)] for curve in curves]
        self._gauges = cache(self._gauges_of)

    def _coordinate(self, axis: int, value: Decimal) -> float:
        return float((value - self._scale.centre[axis]) / self._scale.spread[axis])

    def _combined(self, terms: list[tuple[Decimal, Smooth]]) -> Smooth:
        factors = [(to_rational(weight), f) for weight, f in terms if abs(weight.adjusted()) < _FLOAT_DIGITS]
        polynomial = sum((function.polynomial * RING(c) for c, function in factors), RING.zero)
        return self._scale.standardised(Smooth(polynomial, sympy.Add(*(c * f.rest for c, f in factors))))

    def _gauges_of(self, piece: Piece) -> list[Any]:
        combined = (self._combined([(c, piece[row]) for row, c in gauge]) for gauge in self._problem.gauges)
        return [gauge.polynomial.as_expr() + gauge.rest for gauge in combined]

    def _first_boxes(self) -> np.ndarray:
        """Return boxes that double in width away from the centre, as an array of [end, axis, box]."""
        steps, sides = 2.0 ** np.r_[0:10, 10 : np.log2(_FAR) + 1 : 3], []
        for axis, parts in enumerate(self._problem.support):
            marks = self._centre[axis] + np.r_[-steps, 0, steps]
            spans: list[tuple[float, float]] = []
            for part in parts:
                low, high = np.clip([self._coordinate(axis, end) for end in part], marks.min(), marks.max())
                spans += pairwise([low, *np.sort(marks[(low < marks) & (marks < high)]), high])
            sides.append(spans)
        return np.array(list(product(*sides))).transpose(2, 1, 0)

    def check(self, weights: Sequence[Decimal], depth: Decimal, unit: Decimal) -> Finding:
        unit = max(unit, _LEAST_UNIT)

        @cache
        def slack(piece: Piece) -> Slack:
            terms = self._problem.terms(piece, weights)
            return with_derivatives(self._combined([(weight / unit, function) for weight, function in terms]))

        try:
            with np.errstate(all="ignore"):
                return self._subdivide(slack, max(_TIGHT, float(depth / unit)))
        except NoEnclosure as name:
            return Finding(points=[], doubt=f"the dual was only sampled, as {name} has no interval form")

    def _subdivide(self, slack: Callable[[Piece], Slack], tight: float) -> Finding:
        boxes, seen, cleared, doubt = self._first_boxes(), 0, tight, ""
        suspects: list[Point] = []
        while boxes.size:
            if (seen := seen + boxes.shape[-1]) > _MOST_BOXES:
                return Finding(points=suspects, doubt=_TOO_MANY)
            examined = _Examination(boxes, self._centre)
            for chosen, piece, sides in self._cases(examined):
                examined.bound(chosen, slack(piece), self._gauges(piece), sides)
            worst_first = examined.centres[:, np.argsort(-examined.central_depth)]
            if failing := np.count_nonzero(examined.central_depth > 10 * tight):
                return Finding(points=self._points(worst_first[:, : failing : 1 + failing // _SUSPECTS]))
            is_open, is_near = examined.depth > tight, examined.distance < _NEAR
            is_needed = is_open & is_near & (examined.depth > _LOOSE)
            # At a corner or a pole the boxes never clear. The local search examines such a point itself.
            is_point = is_open & (examined.widths.max(axis=0) < _SMALLEST)
            suspects += self._points(np.c_[worst_first[:, :1], examined.centres[:, is_point][:, :_SUSPECTS]])
            if (is_needed & examined.overflows & (examined.distance < _CENTRAL)).any():
                doubt = "the dual was only sampled where the functions overflow in floats"
            is_open &= ~is_point & ~examined.overflows
            optional = np.flatnonzero(is_open & ~is_needed)
            suspicion = examined.central_depth + np.minimum(examined.depth, _LOOSE)
            left = optional[np.argsort(-suspicion[optional])][_FOLLOWED:]
            cleared = examined.depth[left][is_near[left]].max(initial=cleared)
            is_open[left] = False
            boxes = _split(boxes[..., is_open], examined.axes_to_split()[:, is_open])
        remark = _REMARK.format(cleared)
        return Finding(points=suspects, doubt=doubt, remark=remark if cleared > 10 * _TIGHT else "")

    def _points(self, centres: np.ndarray) -> list[Point]:
        points = (self._scale.restored((Decimal(x), Decimal(y))) for x, y in centres.T.tolist())
        return [self._problem.nearest(point) for point in points]

    def _cases(self, examined: _Examination) -> Iterator[tuple[np.ndarray, Piece, list[CurveSide]]]:
        """Yield groups of boxes, a piece that may hold in them, and the sides of curves where it does."""
        whole = Boxes(*examined.boxes)
        ends = [
            np.ones_like(examined.depth),
            *(end for curve in self._curves for end in whole.range(curve[0])),
        ]
        patterns, groups = _distinct_columns(np.sign(ends).astype(np.int8))
        for group, pattern in enumerate(patterns[1:].T.tolist()):
            chosen = np.flatnonzero(groups == group)
            choices = [range(low, high + 1) for low, high in zip(pattern[::2], pattern[1::2], strict=True)]
            crossing = [k for k, signs in enumerate(choices) if len(signs) > 1]
            if len(crossing) > _MOST_CURVES:
                examined.depth[chosen] = examined.need[:, chosen] = np.inf
                continue
            pieces = {signs: self._problem.pieces.at(signs) for signs in product(*choices)}
            for signs, piece in pieces.items():
                wider = (
                    (*signs[:k], side, *signs[k + 1 :]) for k in crossing if not signs[k] for side in (-1, 1)
                )
                if all(pieces.get(other) != piece for other in wider):
                    yield chosen, piece, [(self._curves[k], signs[k]) for k in crossing]


class _Examination:
    """What interval arithmetic shows of some boxes. Depths are shares of the value."""

    def __init__(self, boxes: np.ndarray, centre: np.ndarray) -> None:
        count, half = boxes.shape[-1], (boxes[1] - boxes[0]) / 2
        self.boxes, self.centres = boxes, boxes.mean(axis=0)
        self.distance = (abs(self.centres - centre) - half).max(axis=0)  # from the centre of the mass
        self.widths = half / (1 + abs(self.centres - centre))
        self.depth = np.full(count, -np.inf)  # no point of the box is deeper
        self.central_depth = np.full(count, -np.inf)
        self.need = np.zeros((2, count))  # how much a split along each axis would help
        self.overflows = np.zeros(count, bool)

    def bound(
        self,
        chosen: np.ndarray,
        slack: Slack,
        gauges: list[Any],
        sides: list[CurveSide],
    ) -> None:
        """Take in a piece that holds in the chosen boxes, on these sides of the curves that cross them."""
        lower, upper = self.boxes[..., chosen]
        middle, half = (lower + upper) / 2, (upper - lower) / 2
        boxes, centres = Boxes(lower, upper), Boxes(middle, middle)
        polynomial, rest = (Model.of(part, centres, boxes, half) for part in slack)
        whole = polynomial.plus(rest)
        least = (
            np.maximum(polynomial.lower_bound(), boxes.range(slack[0][0])[0]) + boxes.range(slack[1][0])[0]
        )
        least = np.fmax(least, whole.lower_bound())
        holds_at_centre = np.isfinite(whole.middle[0])
        for expressions, sign in sides:
            # On the side of a curve where it has this sign, taking off a multiple of it only lowers H.
            curve = Model.of(expressions, centres, boxes, half)
            factor = (whole.middle[1:3] * curve.middle[1:3]).sum(axis=0) / (curve.middle[1:3] ** 2).sum(
                axis=0
            )
            least = np.fmax(least, whole.plus(curve, -np.where(factor * sign >= 0, factor, 0)).lower_bound())
            holds_at_centre &= np.sign(curve.middle[0]) == sign
        load, central_load = (
            np.clip(sum(least_size(at.range(g)) for g in gauges), 1, 1e300) for at in (boxes, centres)
        )
        self.depth[chosen] = np.maximum(self.depth[chosen], -least / load)
        central = np.where(holds_at_centre & ~centres.overflows, -whole.middle[0] / central_load, -np.inf)
        self.central_depth[chosen] = np.maximum(self.central_depth[chosen], central)
        self.need[:, chosen] += np.inf if sides else whole.radius[::2] + whole.radius[1]
        self.overflows[chosen] |= boxes.overflows

    def axes_to_split(self) -> np.ndarray:
        """Mark the axes along which the curvatures are least known, or else those of most relative width."""
        is_known = np.isfinite(self.need.sum(axis=0)) & self.need.any(axis=0)
        need = np.where(is_known & (self.widths.min(axis=0) >= _SMALLEST), self.need, self.widths)
        return need >= need.max(axis=0) / 3


def _split(boxes: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Halve each box along the axes that are marked for it."""
    for axis in range(2):
        marked = along[axis]
        first, second = boxes[..., marked], boxes[..., marked]
        first[1, axis] = second[0, axis] = first[:, axis].mean(axis=0)
        boxes = np.concatenate([boxes[..., ~marked], first, second], axis=-1)
        along = np.concatenate([along[:, ~marked], along[:, marked], along[:, marked]], axis=-1)
    return boxes


def _distinct_columns(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct columns of a table of signs, and the place of each column among them."""
    groups = np.zeros(table.shape[1], int)
    for row in table:
        _, first, groups = np.unique(3 * groups + row, return_index=True, return_inverse=True)
    return table[:, first], groups
