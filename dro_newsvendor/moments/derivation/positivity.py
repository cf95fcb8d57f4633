"""Step 3: the conditions on the parameters under which a function is non-negative on a piece (DualCond)."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import sympy
from sympy import Expr, S, Symbol

from dro_newsvendor.moments.derivation.algebra import Algebra, Clause, Inequality, NoDerivation
from dro_newsvendor.moments.derivation.pieces import Piece, inside, is_finite, limit
from dro_newsvendor.moments.general import moment_bound

_DEPTH = 3  # how many times an argument may rest on the sign of a further derivative
_ROUNDING = sympy.Rational(1, 10**13)  # of the terms of a function whose parameters are floats


class SignOfMinimum(sympy.Function):
    """1 if a function is non-negative between two ends, and else -1. It is computed once given numbers."""

    is_real = True

    @classmethod
    def eval(cls, function: sympy.Lambda, lower: Expr, upper: Expr) -> Any:
        if function.free_symbols or lower.free_symbols or upper.free_symbols:
            return None
        if not lower < upper:
            return S.One
        terms = sympy.Add.make_args(sympy.expand_mul(function.expr))
        allowance = _ROUNDING * sympy.Add(*(sympy.Abs(term, evaluate=False) for term in terms))
        bound = moment_bound(function.expr + allowance, [], (lower, upper), "min")
        return S.One if bound.status == "optimal" and bound.value >= 0 else S.NegativeOne


def non_negative(
    algebra: Algebra, function: Expr, x: Symbol, piece: Piece, tangents: Sequence[Symbol] = ()
) -> list[Clause]:
    """Return conditions under which the function is non-negative on the piece. It touches zero at `tangents`.

    They are exact for a rational function whose other zeros are at most three. Where no argument is
    found, the condition is stated as it stands, with a `SignOfMinimum`.
    """
    found = _by_factors(algebra, function, x, piece, tangents)
    found = _by_derivatives(algebra, function, x, piece, tangents, _DEPTH) if found is None else found
    if found is None:
        y = Symbol(x.name, real=True)  # unlike x, it has no value at the instance
        return [
            (Inequality(SignOfMinimum(sympy.Lambda(y, function.xreplace({x: y})), piece.lower, piece.upper)),)
        ]
    return found


def _sign_inside(algebra: Algebra, function: Expr, x: Symbol, piece: Piece) -> int:
    algebra.values[x] = inside(algebra, piece)[2]
    return algebra.sign(function)


def _by_factors(
    algebra: Algebra, function: Expr, x: Symbol, piece: Piece, tangents: Sequence[Symbol]
) -> list[Clause] | None:
    """Treat a function that is rational in x, but for positive factors such as exp(x)."""
    if not _sign_inside(algebra, function, x, piece):
        return []
    polynomial, factors = algebra.factors(function)
    clauses: list[Clause] = []
    for factor, power in factors:
        if not factor.has(x):
            polynomial *= factor**power
        elif isinstance(factor, sympy.exp | sympy.Pow):
            continue
        elif algebra.generators_in(factor, x):
            return None
        elif power > 0:
            polynomial *= factor**power
        elif power % 2:
            sign = _sign_inside(algebra, factor, x, piece)
            polynomial *= sign
            clauses += non_negative(algebra, sign * factor, x, piece)
    scale = algebra.restore(algebra.fraction(polynomial)[1])
    coefficients = [c / scale for c in algebra.coefficients(polynomial, x)]
    while algebra.is_zero(coefficients[-1]):
        coefficients.pop()
    for tangent in (*tangents, *tangents):
        coefficients = _divide(algebra, coefficients, tangent)[0]
    for end, side in ((piece.lower, 1), (piece.upper, -1)):
        while is_finite(end) and len(coefficients) > 1:
            quotient, remainder = _divide(algebra, coefficients, end)
            if not algebra.is_zero(remainder):
                break
            coefficients = [side * c for c in quotient]
    found = _of_polynomial(algebra, coefficients, piece)
    return None if found is None else clauses + found


def _divide(algebra: Algebra, coefficients: list[Expr], root: Expr) -> tuple[list[Expr], Expr]:
    """Return the quotient and the remainder of a division by x - root."""
    partial = [S.Zero]
    for coefficient in reversed(coefficients):
        partial.append(algebra.cancel(partial[-1] * root + coefficient))
    return partial[-2:0:-1], partial[-1]


def _of_polynomial(algebra: Algebra, coefficients: list[Expr], piece: Piece) -> list[Clause] | None:
    """Map the piece onto y >= 0. Up to degree 3, a negative coefficient then needs complex roots."""
    y, degree = sympy.Dummy("y"), len(coefficients) - 1
    lower, upper = (end if is_finite(end) else None for end in (piece.lower, piece.upper))
    if lower is None and upper is None:
        halves = [
            _of_polynomial(algebra, coefficients, Piece(*ends, ()))
            for ends in ((-S.Infinity, S.Zero), (S.Zero, S.Infinity))
        ]
        return None if halves[0] is None or halves[1] is None else halves[0] + halves[1]
    above, below = (
        (upper - y, 1) if lower is None else (lower + y, 1) if upper is None else (lower + upper * y, 1 + y)
    )
    mapped = sympy.Add(*(c * above**k * below ** (degree - k) for k, c in enumerate(coefficients)))
    scale = algebra.restore(algebra.fraction(mapped)[1])
    signs = [Inequality(c / scale) for c in algebra.coefficients(mapped, y)]
    if degree > 3:
        sufficient: list[Clause] = [(sign,) for sign in signs]
        return sufficient if algebra.holds(sufficient) else None
    if len(signs) < 3:
        return [(sign,) for sign in signs]
    generic = sympy.symbols(f"c:{degree + 1}", cls=sympy.Dummy)
    discriminant = sympy.discriminant(sympy.Poly(generic[::-1], y)).xreplace(
        dict(zip(generic, coefficients, strict=True))
    )
    return [(signs[0],), (signs[-1],), *((sign, Inequality(-discriminant)) for sign in signs[1:-1])]


def _by_derivatives(
    algebra: Algebra, function: Expr, x: Symbol, piece: Piece, tangents: Sequence[Symbol], depth: int
) -> list[Clause] | None:
    """Argue from the sign of a derivative, by the mean value theorem for divided differences.

    If f has k known zeros with the product w, then f / w has the sign of the k-th derivative somewhere.
    And if the next derivative keeps its sign, f / w is monotone, so its lower end decides.
    """
    ends = {1: piece.lower, -1: piece.upper}
    values = {side: limit(algebra, function, x, end, side) for side, end in ends.items() if is_finite(end)}
    zero = [side for side, value in values.items() if is_finite(value) and algebra.is_zero(value)]
    count, sign = 2 * len(tangents) + len(zero), -1 if -1 in zero else 1

    def of_derivative(derivative: Expr, recurse: bool) -> list[Clause] | None:
        if recurse:
            return _by_derivatives(algebra, derivative, x, piece, (), depth - 1) if depth else None
        return _by_factors(algebra, derivative, x, piece, ())

    def direct(recurse: bool) -> list[Clause] | None:
        return of_derivative(sign * function.diff(x, count), recurse) if count else None

    def monotone(recurse: bool) -> list[Clause] | None:
        derivative = sign * function.diff(x, count + 1)
        side = _sign_inside(algebra, derivative, x, piece) or 1
        if (clauses := of_derivative(side * derivative, recurse)) is None:
            return None
        if side in zero:
            least = side * limit(algebra, function.diff(x), x, ends[side], side)
        elif side in values:
            least = values[side]
        else:
            least = limit(algebra, function / (-side * x) ** count, x, ends[side], side)
        return [*clauses, (Inequality(least),)] if is_finite(least) else None

    for argument, recurse in ((direct, False), (monotone, False), (monotone, True), (direct, True)):
        assumptions = len(algebra.assumed)
        with suppress(NoDerivation):
            if (clauses := argument(recurse)) is not None and algebra.holds(clauses):
                return clauses
        del algebra.assumed[assumptions:]
    return None
