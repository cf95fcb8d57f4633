"""Where the mass of laws in two variables lies, as far as their moments tell."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean
from sympy.polys.matrices import DomainMatrix
from sympy.polys.rings import PolyElement

from dro_newsvendor.moments.bivariate.smooth import RING, VARIABLES, Point, Smooth, to_decimal, to_rational
from dro_newsvendor.moments.general.arithmetic import INFINITY, ONE, ZERO, clean_dot
from dro_newsvendor.moments.general.inputs import Interval


@dataclass(frozen=True)
class Scale:
    centre: Point
    spread: Point

    def lengths(self, point: Point) -> Point:
        """Return the distances along each axis over which things change near a point."""
        return abs(point[0] - self.centre[0]) + self.spread[0], abs(point[1] - self.centre[1]) + self.spread[
            1
        ]

    def distance(self, point: Point) -> Decimal:
        """Return how many spreads a point lies from the centre."""
        return max(abs(value - c) / s for value, c, s in zip(point, self.centre, self.spread, strict=True))

    def restored(self, point: Point) -> Point:
        """Return the point that has these standardised coordinates."""
        return self.centre[0] + self.spread[0] * point[0], self.centre[1] + self.spread[1] * point[1]

    def standardised(self, function: Smooth) -> Smooth:
        """Return a function of the point as a function of its standardised coordinates."""
        changes = [(to_rational(c), to_rational(s)) for c, s in zip(self.centre, self.spread, strict=True)]
        inner = [(g, RING(c) + RING(s) * g) for g, (c, s) in zip(RING.gens, changes, strict=True)]
        symbols = {v: c + s * v for v, (c, s) in zip(VARIABLES, changes, strict=True)}
        return Smooth(function.polynomial.compose(inner), function.rest.xreplace(symbols))


class Span:
    """The polynomials whose means follow from the moments."""

    def __init__(self, functions: Sequence[Any], limits: Sequence[Interval]) -> None:
        self.limits = limits
        self._polynomials: dict[int, PolyElement] = {}
        for row, function in enumerate(functions):
            is_condition = isinstance(function, Boolean) and not function.is_Symbol
            if not is_condition and function.is_polynomial(*VARIABLES):
                smooth = Smooth.of(function)
                self._polynomials |= {row: smooth.polynomial} if smooth.is_polynomial else {}
        self._plain = self._reduced((ZERO, ZERO))

    def _reduced(self, centre: Point) -> list[tuple[list[tuple[int, int]], list[Decimal]]]:
        """Return a basis with few powers of the distance from `centre`: those, and the factor of each row."""
        shifts = [(g, g + RING(to_rational(c))) for g, c in zip(RING.gens, centre, strict=True)]
        shifted = {row: polynomial.compose(shifts) for row, polynomial in self._polynomials.items()}
        powers = sorted({p for polynomial in shifted.values() for p in polynomial}, key=lambda p: (sum(p), p))
        zero, rows = sympy.QQ.zero, range(len(self.limits))
        table = [
            [*(polynomial.get(p, zero) for p in powers), *(sympy.QQ(int(row == k)) for k in rows)]
            for row, polynomial in shifted.items()
        ]
        reduced = DomainMatrix.from_list(table, sympy.QQ).rref()[0].to_list()
        basis = [
            ([p for p, c in zip(powers, line, strict=False) if c], list(map(to_decimal, line[len(powers) :])))
            for line in reduced
        ]
        return [(held, factors) for held, factors in basis if held]

    def centred_basis(self, centre: Point) -> list[list[Decimal]]:
        """Return combinations of the rows that span them all, without the cancellation of raw moments."""
        rows = range(len(self.limits))
        others = [[Decimal(row == k) for k in rows] for row in rows if row not in self._polynomials]
        return [factors for _, factors in self._reduced(centre)] + others

    def mean(self, *powers: int) -> Interval:
        """Return the range of the mean of a monomial."""
        factors = next((factors for held, factors in self._plain if held == [powers]), None)
        if factors is None:
            return -INFINITY, INFINITY
        ends = [sorted((c * a, c * b)) for c, (a, b) in zip(factors, self.limits, strict=True) if c]
        return sum((end[0] for end in ends), ZERO), sum((end[1] for end in ends), ZERO)


def find_scale(
    span: Span,
    support: Sequence[Sequence[Interval]],
    corners: Sequence[Point],
    vector_at: Callable[[Point], Sequence[Decimal]],
) -> Scale:
    centres, spreads = [], []
    for axis, parts in enumerate(support):
        lower, upper = parts[0][0], parts[-1][1]
        known = [end for end in span.mean(1 - axis, axis) if end.is_finite()]
        centre = min(max(sum(known, ZERO) / (len(known) or 1), lower), upper)
        square = span.mean(2 - 2 * axis, 2 * axis)[1]
        variance = clean_dot((square, centre), (ONE, -centre)) if square.is_finite() else ZERO
        spread = (
            variance.sqrt() if variance > Decimal("1e-15") * square or variance > 0 == square % 1 else ZERO
        )
        if not spread and known:
            spread = min((d for d in (centre - lower, upper - centre) if 0 < d < INFINITY), default=ZERO)
        centres.append(centre)
        spreads.append(spread or (upper - lower if upper - lower < INFINITY else ZERO))
    for axis in (axis for axis in range(2) if not spreads[axis]):
        landmarks = [abs(corner[axis] - centres[axis]) for corner in corners]
        found = _reaching(span.limits, centres, axis, vector_at)
        spreads[axis] = found or max(landmarks, default=ZERO) or abs(centres[axis]) or max(spreads) or ONE
    first, second = (Decimal(f"{spread:.1e}") for spread in spreads)
    x, y = (
        centre if centre == Decimal(f"{centre:.14e}") else centre.quantize(ONE.scaleb(spread.adjusted() - 3))
        for centre, spread in zip(centres, (first, second), strict=True)
    )
    return Scale((x, y), (first, second))


def _reaching(
    limits: Sequence[Interval],
    centre: Sequence[Decimal],
    axis: int,
    vector_at: Callable[[Point], Sequence[Decimal]],
) -> Decimal:
    """Return the greatest distance along an axis at which a moment function passes its mean, or 0."""
    steps, found = [Decimal(4) ** k for k in range(-20, 21)], ZERO
    for side in (-1, 1):
        points = [(centre[0] + side * step * (1 - axis), centre[1] + side * step * axis) for step in steps]
        for step, (near, far) in zip(steps[1:], pairwise(map(vector_at, points)), strict=True):
            passed = any(
                (a - end) * (b - end) < 0
                for a, b, ends in zip(near, far, limits, strict=False)
                for end in ends
            )
            found = max(found, step) if passed else found
    return found
