"""Points in every region that polynomial curves cut the plane into (cylindrical algebraic decomposition).

Between two consecutive roots of the curves' resultants, discriminants and leading coefficients, no two
branches meet, turn back or leave for infinity. So one vertical line there passes through every region of
that strip, however thin or far out. The resultants are exact, and their roots are found in long decimals.
"""

from __future__ import annotations

import decimal
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import combinations, pairwise

import sympy
from sympy.polys.rings import PolyElement, PolyRing

from dro_newsvendor.moments.bivariate.smooth import Point, Smooth, X, Y, restricted
from dro_newsvendor.moments.general.arithmetic import INFINITY, ONE, ZERO
from dro_newsvendor.moments.general.inputs import Interval
from dro_newsvendor.moments.general.roots import polynomial_roots

_BY_Y = PolyRing((Y, X), sympy.ZZ)  # resultants eliminate the first variable
_HEIGHT_PRECISION = Decimal("1e-75")
_DIGITS = 250  # the roots of a discriminant come in clusters, which cost digits
_DISTINCT = Decimal("1e-100")  # roots that are relatively closer than this are one root


def _whole(polynomial: PolyElement) -> PolyElement:
    return _BY_Y({(b, a): int(c) for (a, b), c in polynomial.clear_denoms()[1].items()})


def _roots(polynomial: PolyElement) -> list[Decimal]:
    """Return the real roots of a polynomial in one variable with whole coefficients."""
    if not isinstance(polynomial, PolyElement) or polynomial.is_ground:
        return []
    simple = polynomial.sqf_part() if polynomial.degree() > 2 else polynomial
    with decimal.localcontext(prec=_DIGITS):
        return polynomial_roots([Decimal(int(c)) for c in reversed(simple.to_dense())], -INFINITY, INFINITY)


def turning_places(curve: PolyElement) -> list[Decimal]:
    """Return each x at which a curve is vertical or singular, or has an asymptote."""
    whole = _whole(curve)
    leading = whole.coeff_wrt(0, whole.degree(0)).drop(0)
    if whole.degree(0) < 2:
        return _roots(leading)
    if not (discriminant := whole.discriminant()):
        discriminant = whole.sqf_part().discriminant()
    return _roots(leading) + _roots(discriminant)


def meeting_places(curve: PolyElement, irreducible: PolyElement) -> list[Decimal]:
    """Return each x at which two curves meet, unless one of them is made of vertical lines."""
    while curve and not curve.rem(irreducible):
        curve = curve.quo(irreducible)
    if min(curve.degree(1), irreducible.degree(1)) < 1:
        return []
    return _roots(_whole(curve).resultant(_whole(irreducible)))


def critical_places(curves: Sequence[PolyElement]) -> list[Decimal]:
    turning = [x for curve in curves for x in turning_places(curve)]
    return turning + [x for pair in combinations(curves, 2) for x in meeting_places(*pair)]


def vertices(curves: Sequence[Smooth]) -> list[Point]:
    """Return the points at which polynomial curves meet, turn back or are singular."""
    algebraic = [curve for curve in curves if curve.is_polynomial]
    places = [(x, curve) for curve in algebraic for x in turning_places(curve.polynomial)]
    upright = [x for x, curve in places if curve.polynomial.degree(1) < 1]
    places += [(x, curve) for x in upright for curve in algebraic]
    for first, second in combinations(algebraic, 2):
        places += [(x, first) for x in meeting_places(first.polynomial, second.polynomial)]
    return list(dict.fromkeys(point for x, curve in places for point in curve.crossings(0, +x, ())))


def heights(curve: PolyElement, x: Decimal, span: Interval) -> list[Decimal]:
    """Return each y within `span` at which the vertical line through x meets a curve."""
    return polynomial_roots(restricted(curve, 0, x), *span, _HEIGHT_PRECISION)


def between(roots: Iterable[Decimal]) -> list[Decimal]:
    """Return a short number in each of the open intervals that the roots cut the line into."""
    ordered = sorted(roots)
    if not ordered:
        return [ZERO]
    ends = [ordered[0] - 2 * abs(ordered[0]) - 2, *ordered, ordered[-1] + 2 * abs(ordered[-1]) + 2]
    return [
        ((a + b) / 2).quantize(ONE.scaleb((b - a).adjusted() - 1))
        for a, b in pairwise(ends)
        if b - a > _DISTINCT * max(abs(a), abs(b))
    ]
