"""Exact algebra that takes every decision from one numerical instance.

Whether a pivot is zero, which factor of an equation vanishes and which root is meant are all read from the
instance. It is generic, so what is zero there is zero for all parameters nearby.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import sympy
from sympy import Expr, S, Symbol
from sympy.polys.fields import FracElement, FracField
from sympy.polys.rings import PolyElement, PolyRing

DIGITS = 60
ZERO_SHARE = 1e-21  # a sum this far below its largest term is zero, since the instance has about 25 digits


class Inequality(NamedTuple):
    """``expression >= 0``, or ``> 0`` if strict."""

    expression: Expr
    strict: bool = False


Clause = tuple[Inequality, ...]  # at least one of them holds


class NoDerivation(Exception):
    """This attempt leads to no formula. The message says why."""


def to_float(number: object) -> sympy.Float:
    return sympy.Float(number if isinstance(number, Expr) else str(number), DIGITS)


def is_radical(expression: Expr) -> bool:
    return bool(expression.is_Pow and expression.exp == S.Half)


@lru_cache(maxsize=256)
def _field(symbols: frozenset[Symbol]) -> FracField:
    return FracField(sorted(symbols, key=sympy.default_sort_key) or [sympy.Dummy()], sympy.ZZ)


@lru_cache(maxsize=4096)
def _fraction(rational: Expr) -> FracElement:
    field = _field(frozenset(rational.free_symbols))
    return field.new(*_over_one_denominator(rational, field.ring))


def _over_one_denominator(rational: Expr, ring: PolyRing) -> tuple[PolyElement, PolyElement]:
    """Return a numerator and a denominator. SymPy's own conversion cancels after each term, slowly."""
    if rational.is_Rational:
        return ring(rational.p), ring(rational.q)
    if rational.is_Symbol:
        return ring.gens[ring.symbols.index(rational)], ring.one
    if rational.is_Pow:
        above, below = _over_one_denominator(rational.base, ring)[:: 1 if rational.exp > 0 else -1]
        return above ** abs(int(rational.exp)), below ** abs(int(rational.exp))
    (above, below), *parts = (_over_one_denominator(part, ring) for part in rational.args)
    for numerator, denominator in parts:
        if rational.is_Mul:
            above, below = above * numerator, below * denominator
        elif denominator == below:
            above += numerator
        else:
            _, own, other = below.cofactors(denominator)
            above, below = above * other + numerator * own, below * other
    return above, below


@lru_cache(maxsize=4096)
def _expanded(rational: Expr) -> tuple[Expr, Expr]:
    fraction = _fraction(rational)
    return fraction.numer.as_expr(), fraction.denom.as_expr()


@lru_cache(maxsize=4096)
def _factor_list(rational: Expr) -> tuple[Expr, tuple[tuple[Expr, int], ...]]:
    fraction = _fraction(rational)
    (above, numerator), (below, denominator) = fraction.numer.factor_list(), fraction.denom.factor_list()
    factors = [(f.as_expr(), k) for f, k in numerator] + [(f.as_expr(), -k) for f, k in denominator]
    return sympy.Rational(int(above), int(below)), tuple(factors)


@dataclass
class Algebra:
    """Rational functions of symbols and of generators: the roots, powers and other functions of symbols."""

    values: dict[Symbol, Expr]  # of the parameters and unknowns at the instance
    unknowns: list[Symbol] = field(default_factory=list)
    assumed: list[Clause] = field(default_factory=list)  # what the steps so far have relied on
    generators: dict[Expr, Symbol] = field(default_factory=dict)  # inner ones come first

    def assume(self, expression: Expr, strict: bool = False) -> None:
        self.assumed.append((Inequality(expression, strict),))

    def rational(self, expression: Expr) -> Expr:
        """Replace each generator by a symbol that stands for it."""
        if expression.is_Symbol or expression.is_Rational:
            return expression
        if expression.is_Add or expression.is_Mul:
            return expression.func(*map(self.rational, expression.args))
        if expression.is_Pow:
            base, exponent = self.rational(expression.base), expression.exp
            if exponent.is_Integer:
                return base**exponent
            if exponent.is_Rational:
                whole, rest = divmod(exponent.p, exponent.q)
                return base**whole * self._symbol(expression.base, sympy.Rational(1, exponent.q)) ** rest
            whole, rest = exponent.as_coeff_Add()
            whole, rest = (whole, rest) if whole.is_Integer else (S.Zero, exponent)
            sign = -1 if rest.could_extract_minus_sign() else 1
            return base**whole * self._symbol(expression.base, sign * rest) ** sign
        if expression.has(S.NaN, S.ComplexInfinity) or expression.is_infinite:
            raise NoDerivation("an expression is not finite")
        if isinstance(expression, sympy.exp) and expression.exp.could_extract_minus_sign():
            return 1 / self._symbol(1 / expression)
        return self._symbol(expression)

    def _symbol(self, base: Expr, exponent: Expr | None = None) -> Symbol:
        generator = base if exponent is None else sympy.Pow(base, exponent, evaluate=False)
        if generator not in self.generators:
            self.generators[generator] = sympy.Dummy(f"g{len(self.generators):03}")
        return self.generators[generator]

    def restore(self, rational: Expr) -> Expr:
        return rational.xreplace({symbol: generator for generator, symbol in self.generators.items()})

    def generators_in(self, expression: Expr, symbol: Symbol | None = None) -> list[Expr]:
        """Return the outermost generators of an expression, or those of them that depend on `symbol`."""
        used = self.rational(expression).free_symbols
        return [g for g, s in self.generators.items() if s in used and (symbol is None or g.has(symbol))]

    def value(self, expression: Expr) -> Expr:
        return expression.xreplace(self.values).evalf(DIGITS)

    def cancel(self, expression: Expr) -> Expr:
        numerator, denominator = self.fraction(expression)
        return self.restore(numerator / denominator)

    def fraction(self, expression: Expr) -> tuple[Expr, Expr]:
        """Return the expanded numerator and denominator, with symbols for the generators."""
        return _expanded(self.rational(expression))

    def factors(self, expression: Expr) -> tuple[Expr, list[tuple[Expr, int]]]:
        """Return the constant and the irreducible factors, with negative powers for the denominator's."""
        constant, factors = _factor_list(self.rational(expression))
        return constant, [(self.restore(factor), power) for factor, power in factors]

    def residual(self, expression: Expr) -> Expr:
        """Return the size of the expression's numerator at the instance, as a share of its largest term."""
        terms = [self.value(self.restore(t)) for t in sympy.Add.make_args(self.fraction(expression)[0])]
        if not all(term.is_Number and term.is_finite for term in terms):
            return S.One
        return abs(sum(terms)) / (max(map(abs, terms)) or 1)

    def is_zero(self, expression: Expr) -> bool:
        return bool(self.residual(expression) < ZERO_SHARE)

    def sign(self, expression: Expr) -> int:
        if self.is_zero(expression):
            return 0
        if not (value := self.value(expression)).is_extended_real:
            raise NoDerivation("an expression is not real")
        return 1 if value > 0 else -1

    def holds(self, clauses: Sequence[Clause]) -> bool:
        return all(any(self.sign(expression) >= 0 for expression, _ in clause) for clause in clauses)

    def coefficients(self, expression: Expr, variable: Expr) -> list[Expr]:
        """Return the numerator's coefficients of a symbol or generator, the constant first."""
        terms: dict[int, list[Expr]] = {0: []}
        symbol = self.rational(variable)
        for term in sympy.Add.make_args(self.fraction(expression)[0]):
            coefficient, power = term.as_coeff_exponent(symbol)
            terms.setdefault(int(power), []).append(coefficient)
        return [self.restore(sympy.Add(*terms.get(power, ()))) for power in range(max(terms) + 1)]

    def square_root(self, expression: Expr) -> Expr:
        """Return a square root of either sign, with all squares taken out of the radical."""
        constant, factors = self.factors(expression)
        outside, inside = sympy.sqrt(abs(constant)).as_coeff_Mul()
        radicand = sympy.sign(constant) * inside**2 * sympy.Mul(*(f for f, power in factors if power % 2))
        squares = sympy.Mul(*(f ** (power // 2) for f, power in factors))
        return outside * squares * sympy.sqrt(self.cancel(radicand))

    def split_radical(self, polynomial: Expr, radical: Expr) -> tuple[Expr, Expr]:
        """Return a and b, free of the radical, such that the polynomial is a + b radical."""
        terms = [c * radical.base ** (k // 2) for k, c in enumerate(self.coefficients(polynomial, radical))]
        scale = self.restore(self.fraction(polynomial)[1])
        return sympy.Add(*terms[::2]) / scale, sympy.Add(*terms[1::2]) / scale

    def last_radical(self, expression: Expr) -> Expr | None:
        """Return the outermost square root, leaving out those of unknowns, which are simpler as they are."""
        radicals = filter(is_radical, reversed(self.generators_in(expression)))
        return next((radical for radical in radicals if not radical.has(*self.unknowns)), None)

    def rationalise(self, expression: Expr) -> Expr:
        """Return the expression as a + b radical, and so on for the radicals in a and b."""
        expression = self.cancel(expression)
        radical = self.last_radical(expression)
        if radical is None:
            return expression
        (a, b), (c, d) = (self.split_radical(self.restore(p), radical) for p in self.fraction(expression))
        if d != 0 and self.is_zero(c - d * radical):
            c = 2 * c
        elif d != 0:
            a, b, c = a * c - b * d * radical.base, b * c - a * d, c**2 - d**2 * radical.base
        return self.rationalise(a / c) + self.rationalise(b / c) * radical

    def solve_linear(self, rows: Sequence[Sequence[Expr]]) -> tuple[list[Expr | None], list[Expr]]:
        """Solve the rows of [A | b]. Return the solution, and the residuals that must vanish for it.

        An unknown that the rows leave free is None, and the others are solved as if it were zero.
        """
        waiting = [list(row) for row in rows]
        solved: dict[int, list[Expr]] = {}
        for column in range(len(rows[0]) - 1):
            usable = [row for row in waiting if not self.is_zero(row[column])]
            if not usable:
                continue
            pivot = min(usable, key=lambda row: sum(map(sympy.count_ops, row)))
            waiting.remove(pivot)
            pivot = [self.cancel(entry / pivot[column]) for entry in pivot]
            for row in (*waiting, *solved.values()):
                if (factor := row[column]) != 0:
                    row[:] = [self.cancel(entry - factor * by) for entry, by in zip(row, pivot, strict=True)]
            solved[column] = pivot
        solution = [solved[k][-1] if k in solved else None for k in range(len(rows[0]) - 1)]
        return solution, [row[-1] for row in waiting if row[-1] != 0]
