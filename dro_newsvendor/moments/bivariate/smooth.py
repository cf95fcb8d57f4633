"""Smooth functions of two variables, with their derivatives, in long decimals."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache, reduce
from typing import Any

import sympy
from sympy.polys.rings import PolyElement, PolyRing

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general.arithmetic import ELEMENTARY, NAN, ONE, WORKING, ZERO
from dro_newsvendor.moments.general.expressions import by_mpmath, mpmath_name, real_power
from dro_newsvendor.moments.general.inputs import read_number
from dro_newsvendor.moments.general.roots import polynomial_roots, sampled_roots

Point = tuple[Decimal, Decimal]

X, Y = VARIABLES = (sympy.Dummy("x", real=True), sympy.Dummy("y", real=True))
RING = PolyRing(VARIABLES, sympy.QQ)

_HIGHEST_DEGREE = 8  # above it, the resultants of an exact proof take too long
_TIE = Decimal("1e-55")  # a sum this far below its terms is zero, as it is at a computed root

# A function and its five derivatives share their exponentials and logarithms.
_exp, _log, _power = (lru_cache(maxsize=64)(f) for f in (ELEMENTARY.exp, ELEMENTARY.ln, real_power))


def to_rational(number: Any) -> sympy.Rational:
    """Return the fraction that a number is, or else its first 70 digits."""
    exact = Fraction(read_number(number, "Each constant in an expression"))
    short = exact.limit_denominator(10**40)
    if abs(short - exact) * 10**140 > abs(exact):
        short = Fraction(ELEMENTARY.divide(exact.numerator, exact.denominator))
    return sympy.Rational(short)


def to_decimal(fraction: Any) -> Decimal:
    return WORKING.divide(int(fraction.numerator), int(fraction.denominator))


class Smooth:
    """A polynomial with rational coefficients, plus a `rest` that is an expression with no kinks."""

    def __init__(self, polynomial: PolyElement, rest: sympy.Expr = sympy.S.Zero) -> None:
        self.polynomial, self.rest = polynomial, rest
        self.is_polynomial = rest == 0
        self.is_linear = self.is_polynomial and polynomial.is_linear
        self._monomials = [(to_decimal(c), (0,) * a + (1,) * b) for (a, b), c in polynomial.items()]
        self._others = [] if self.is_polynomial else list(map(_compile, sympy.Add.make_args(rest)))

    @classmethod
    def of(cls, expression: sympy.Expr) -> Smooth:
        polynomial, rest = RING.zero, []
        for term in sympy.Add.make_args(expression):
            part = _as_polynomial(term)
            polynomial += part or 0
            rest += [term] * (part is None)
        return cls(polynomial, sympy.Add(*rest))

    def _terms(self, point: Point) -> list[Decimal]:
        terms = []
        for term, axes in self._monomials:
            for axis in axes:
                term *= point[axis]
            terms.append(term)
        return terms + [other(point) for other in self._others] if self._others else terms

    def __call__(self, point: Point) -> Decimal:
        return sum(self._terms(point), ZERO)

    def sign(self, point: Point) -> int:
        """Return 0 on the curve where the function vanishes, and else its sign. No value counts as 1."""
        terms = self._terms(point)
        total = sum(terms, ZERO)
        if total.is_finite() and abs(total) <= _TIE * max(map(abs, terms), default=ZERO):
            return 0
        return -1 if total < 0 else 1

    @cached_property
    def gradient(self) -> tuple[Smooth, Smooth]:
        first, second = (
            Smooth(self.polynomial.diff(generator), self.rest.diff(symbol))
            for generator, symbol in zip(RING.gens, VARIABLES, strict=True)
        )
        return first, second

    @cached_property
    def derivatives(self) -> tuple[Smooth, ...]:
        """Return the derivatives by x, y, xx, xy and yy."""
        by_x, by_y = self.gradient
        return (by_x, by_y, *by_x.gradient, by_y.gradient[1])

    @cached_property
    def varying_derivatives(self) -> list[tuple[int, Smooth]]:
        """Return the derivatives that are not zero everywhere, each with its place among the five."""
        return [(k, d) for k, d in enumerate(self.derivatives) if d.polynomial or not d.is_polynomial]

    def crossings(self, axis: int, value: Decimal, samples: Sequence[Decimal]) -> list[Point]:
        """Return the zeros on the line where coordinate `axis` has this value.

        A polynomial gives them all. Another function gives those that show on the sorted samples.
        """

        def point(other: Decimal) -> Point:
            return (other, value) if axis else (value, other)

        if not self.is_polynomial:
            values = [self(point(other)) for other in samples]
            roots = sampled_roots(lambda other: self(point(other)), samples, values, Decimal("1e-62"))[0]
            return list(map(point, roots))
        coefficients = restricted(self.polynomial, axis, value)
        return list(map(point, polynomial_roots(coefficients, Decimal("-Infinity"), Decimal("Infinity"))))


def restricted(polynomial: PolyElement, axis: int, value: Decimal) -> list[Decimal]:
    """Return the coefficients in the other variable, the constant first, when `axis` has this value."""
    coefficients = [ZERO] * (1 + max((powers[1 - axis] for powers in polynomial), default=0))
    for powers, c in polynomial.items():
        term = Decimal(int(c.numerator)) / int(c.denominator)
        coefficients[powers[1 - axis]] += term * value ** powers[axis] if powers[axis] else term
    return coefficients


def _as_polynomial(expression: sympy.Expr) -> PolyElement | None:
    if expression.is_number:
        return RING(to_rational(expression)) if expression.is_real else None
    if expression.is_Symbol:
        return RING(expression)
    if expression.is_Pow and expression.exp.is_Integer and 0 < expression.exp <= _HIGHEST_DEGREE:
        parts = [_as_polynomial(expression.base)] * int(expression.exp)
    elif expression.is_Add or expression.is_Mul:
        parts = list(map(_as_polynomial, expression.args))
    else:
        return None
    if any(part is None for part in parts):
        return None
    whole: PolyElement = reduce(operator.add if expression.is_Add else operator.mul, parts)
    return whole if max(map(sum, whole), default=0) <= _HIGHEST_DEGREE else None


def _compile(expression: sympy.Expr) -> Callable[[Point], Decimal]:
    if expression.is_Symbol:
        axis = VARIABLES.index(expression)
        return lambda point: point[axis]
    if expression.is_number:
        constant = read_number(expression, "Each constant") if expression.is_extended_real else NAN
        return lambda point: constant
    parts = list(map(_compile, expression.args))
    first = parts[0]
    if expression.is_Add:
        return lambda point: sum([part(point) for part in parts], ZERO)
    if expression.is_Mul:
        return lambda point: math.prod([part(point) for part in parts], start=ONE)
    if expression.is_Pow:
        return lambda point: _power(first(point), parts[1](point))
    if isinstance(expression, sympy.exp | sympy.log) and len(parts) == 1:
        elementary = _exp if isinstance(expression, sympy.exp) else _log
        return lambda point: elementary(first(point))
    if (name := mpmath_name(expression)) is None:
        raise InputError(
            f"{expression.func.__name__} cannot be evaluated in two variables. Write the function with "
            "powers, exp, log, Abs, Max, Min and Piecewise."
        )
    return lambda point: by_mpmath(name, [part(point) for part in parts])
