"""The global check for piecewise polynomials, which covers the whole support out to infinity.

On each piece, and for each choice of signs of the gauges, H + depth * load is one polynomial. Its zeros and
the curves cut the plane into regions on which it keeps its sign, and one point of every region is tested.
The corners of the curves need no test here, since they are among the samples of every space.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cache, partial

import sympy
from sympy.polys.rings import PolyElement

from dro_newsvendor.moments.bivariate.algebraic import (
    between,
    critical_places,
    heights,
    meeting_places,
    turning_places,
)
from dro_newsvendor.moments.bivariate.descent import Descent
from dro_newsvendor.moments.bivariate.pieces import Piece
from dro_newsvendor.moments.bivariate.problem import Problem
from dro_newsvendor.moments.bivariate.proof import Finding
from dro_newsvendor.moments.bivariate.smooth import RING, Point, Smooth, restricted, to_rational
from dro_newsvendor.moments.bivariate.space import Space
from dro_newsvendor.moments.general.arithmetic import INFINITY, ONE, ZERO
from dro_newsvendor.moments.general.roots import horner

_ROUNDING = Decimal("1e-4")  # of the depth: how far a coefficient may be rounded, to keep resultants short
_MOST_FAILURES = 40
_FAR = Decimal("1e8")


class ExactProof:
    """Its polynomials are in standardised coordinates, where their roots are well apart."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._scale, self._space = problem, problem.scale, Space(problem, INFINITY)
        self._curves = [self._standardised(curve.polynomial) for curve in problem.pieces.curves]
        self._places = critical_places(self._curves)
        self._spans = [  # a little wider than the support
            ((parts[0][0] - centre) / spread - 1, (parts[-1][1] - centre) / spread + 1)
            for parts, centre, spread in zip(
                problem.support, self._scale.centre, self._scale.spread, strict=True
            )
        ]
        self._heights = cache(partial(heights, span=self._spans[1]))
        gauges = cache(self._gauges_of)
        pieces = dict.fromkeys(piece for _, piece, _ in self._parts())
        factors = [f for piece in pieces for g in gauges(piece) for f, _ in g.polynomial.factor_list()[1]]
        self._curves = list(dict.fromkeys(curve.monic() for curve in self._curves + factors))
        self._places = critical_places(self._curves)
        # For each piece and signs of the gauges, whether it holds somewhere on a curve alone.
        self._cases: dict[tuple[Piece, tuple[int, ...]], bool] = defaultdict(bool)
        for point, piece, is_thin in self._parts():
            self._cases[piece, tuple(gauge.sign(point) for gauge in gauges(piece))] |= is_thin

    def _standardised(self, polynomial: PolyElement) -> PolyElement:
        return self._scale.standardised(Smooth(polynomial)).polynomial

    def _gauges_of(self, piece: Piece) -> list[Smooth]:
        combined = (
            sum((piece[row].polynomial * RING(to_rational(factor)) for row, factor in gauge), RING.zero)
            for gauge in self._problem.gauges
        )
        return [self._scale.standardised(Smooth(polynomial)) for polynomial in combined]

    def _parts(self) -> Iterator[tuple[Point, Piece, bool]]:
        """Yield a point and the piece of each region, and of each curve that is unlike its sides."""
        for point in self._points(RING.one, self._places, True):
            site = self._space.site(self._scale.restored(point))
            if site.columns:
                piece = self._problem.pieces.at(site.signs)
                if not site.on or all(side.piece != piece for side in site.sides if side.curve is None):
                    yield point, piece, bool(site.on)

    def _points(self, polynomial: PolyElement, places: list[Decimal], on_curves: bool) -> Iterator[Point]:
        """Yield a point in each region between the curves and the polynomial's zeros, and on each curve."""
        upright = [
            x for curve in self._curves if on_curves and curve.degree(1) < 1 for x in turning_places(curve)
        ]
        left, right = self._spans[0]
        for x in between(x for x in places if left < x < right) + upright:
            crossings = [y for curve in self._curves for y in self._heights(curve, x)]
            for y in between(crossings + self._heights(polynomial, x)) + crossings * on_curves:
                yield +x, +y

    def check(self, weights: Sequence[Decimal], depth: Decimal, unit: Decimal) -> Finding:
        descent = Descent(self._space, weights, ZERO)
        failures: list[Point] = []
        for (piece, signs), on_curves in self._cases.items():
            polynomial = self._raised(piece, weights, depth, signs)
            places = [x for curve in self._curves for x in meeting_places(polynomial, curve)]
            places += self._places + turning_places(polynomial)
            # A region that never ends is tested far out too, where a narrow valley may be much deeper.
            far = _FAR * max([ONE, *map(abs, places)])
            for x, y in self._points(polynomial, [*places, -far, far], on_curves):
                if horner(restricted(polynomial, 0, x), y) < 0:
                    site = self._space.site(self._scale.restored((x, y)))
                    failures += [site.point] * any(descent.depth(c) > depth / 2 for c in site.columns)
            if len(failures) > _MOST_FAILURES:
                break
        return Finding(points=failures, failures=failures)

    def _raised(
        self, piece: Piece, weights: Sequence[Decimal], depth: Decimal, signs: Sequence[int]
    ) -> PolyElement:
        """Return H + depth * load, with weights that are rounded by far less than the depth."""
        problem = self._problem
        *raised, objective = problem.raised(weights, depth, signs)
        steps = [ONE.scaleb((_ROUNDING * depth / size).adjusted()) for size in problem.sizes]
        rounded = [(z / step).to_integral_value() * step for z, step in zip(raised, steps, strict=False)]
        terms = problem.terms(piece, [*rounded, objective])
        combined = (f.polynomial * sympy.QQ(*z.as_integer_ratio()) for z, f in terms)
        return self._standardised(sum(combined, RING.zero))
