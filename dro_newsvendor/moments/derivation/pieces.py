"""The support cut into smooth pieces, with ends and functions that are expressions of the parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise
from typing import Any

import sympy
from sympy import Expr, S, Symbol

from dro_newsvendor.moments.derivation.algebra import Algebra, Inequality, NoDerivation, to_float
from dro_newsvendor.moments.derivation.elimination import closed_root
from dro_newsvendor.moments.general.roots import inner_points

Vector = tuple[Expr, ...]  # (1, h_1, ..., h_n, g)

_CONNECTIVES = (sympy.And, sympy.Or, sympy.Not, sympy.Xor, sympy.ITE)
_SWITCHES = (*_CONNECTIVES, sympy.Max, sympy.Min, sympy.Abs, sympy.sign, sympy.Heaviside)


@dataclass(frozen=True)
class Piece:
    lower: Expr
    upper: Expr
    vector: Vector
    switches: tuple[Inequality, ...] = ()  # the functions have these forms while these hold


def to_decimal(algebra: Algebra, expression: Expr) -> Decimal:
    return Decimal(str(algebra.value(expression)).replace("oo", "Infinity").lstrip("+"))


def inside(algebra: Algebra, piece: Piece) -> list[Expr]:
    """Return a few numbers inside the piece at the instance."""
    ends = (to_decimal(algebra, piece.lower), to_decimal(algebra, piece.upper))
    return [to_float(point) for point in inner_points(*ends, 6)]


def limit(algebra: Algebra, function: Expr, x: Symbol, end: Expr, side: int) -> Expr:
    """Return the limit as x tends to `end` from above (`side` 1) or below (-1). It is NaN if unknown."""
    if is_finite(end):
        if not is_finite(value := function.xreplace({x: end})):
            terms = sympy.Add.make_args(sympy.expand_mul(function, deep=False))
            value = sympy.Add(*(sympy.powsimp(sympy.factor(term)).xreplace({x: end}) for term in terms))
        for power in value.atoms(sympy.Pow):
            if power.base == 0 and algebra.sign(power.exp) > 0:
                algebra.assume(power.exp, strict=True)
                value = value.xreplace({power: S.Zero})
        if is_finite(value):
            return value
    function = algebra.cancel(function)
    if any(power.base.has(x) and power.exp.free_symbols for power in function.atoms(sympy.Pow)):
        return S.NaN  # SymPy guesses the sign of such an exponent
    try:
        return sympy.limit(function, x, end, "+" if side > 0 else "-")
    except (NotImplementedError, ValueError, TypeError):
        return S.NaN


def is_finite(expression: Expr) -> bool:
    unknown = (S.NaN, S.ComplexInfinity, S.Infinity, S.NegativeInfinity, sympy.Limit, sympy.AccumBounds)
    return not expression.has(*unknown) and not any(p.base == 0 for p in expression.atoms(sympy.Pow))


@dataclass
class Branches:
    """Picks the smooth branch of each function that applies at a given x."""

    algebra: Algebra
    x: Symbol
    functions: list[Any]  # in the user's symbols
    names: dict[Symbol, Expr]  # the symbol used here for each of the user's

    def at(self, number: Expr) -> tuple[Vector, tuple[Inequality, ...]]:
        """Return the branches, and the inequalities that select them."""
        self.algebra.values[self.x] = number
        self._switches: list[Inequality] = []
        vector = (S.One, *map(self._branch, self.functions))
        return vector, tuple(dict.fromkeys(self._switches))

    def cut(self, lower: Expr, upper: Expr, breaks: frozenset[Decimal]) -> list[Piece]:
        """Cut an interval at those of the instance's breaks at which some function changes its form."""
        first, last = (to_decimal(self.algebra, end) for end in (lower, upper))
        near = Decimal("1e-40")
        inner = sorted(b for b in breaks if first < b - near * abs(b) and b + near * abs(b) < last)
        inner = [b for a, b in pairwise([first, *inner]) if b - a > near * abs(b)]
        pieces: list[Piece] = []
        for a, b in pairwise([first, *inner, last]):
            vector, switches = self.at(to_float(inner_points(a, b, 6)[2]))
            start = self._break(to_float(a), pieces[-1].switches + switches) if pieces else lower
            if start is not None:
                pieces[-1:] = [replace(piece, upper=start) for piece in pieces[-1:]]
                pieces.append(Piece(start, upper, vector, switches))
        return pieces

    def _break(self, number: Expr, switches: tuple[Inequality, ...]) -> Expr | None:
        self.algebra.values[self.x] = number
        zero = [switch for switch, _ in switches if switch.has(self.x) and self.algebra.is_zero(switch)]
        for switch in zero:
            if steps := closed_root(self.algebra, switch, self.x):
                return steps[-1][1]
        if zero:
            raise NoDerivation(f"the break of a function near {float(number):.6g} has no closed form")
        return None

    def _sign(self, expression: Expr, jumps: bool = True) -> int:
        sign = self.algebra.sign(expression)
        if sign and expression.free_symbols:
            self._switches.append(Inequality(sign * expression, jumps))
        return sign

    def _is_undefined(self, expression: Expr) -> bool:
        return bool(self.algebra.value(expression).has(S.NaN, S.ComplexInfinity))

    def _branch(self, expression: Any) -> Expr:
        if expression in (S.true, S.false):
            return S(int(bool(expression)))
        if expression.is_Symbol or expression.is_number:
            return self.names.get(expression, expression)
        if isinstance(expression, sympy.Piecewise):
            for value, condition in expression.args:
                if truth := self._branch(condition):
                    return S.NaN if truth is S.NaN else self._branch(value)
            return S.NaN
        if isinstance(expression, sympy.Mod | sympy.frac):
            number, modulus = (*expression.args, S.One)[:2]
            return self._branch(number - modulus * sympy.floor(number / modulus))
        kind, parts = expression.func, [self._branch(argument) for argument in expression.args]
        if (expression.is_Relational or kind in _SWITCHES) and any(map(self._is_undefined, parts)):
            return S.NaN  # as for Min(1, 1 / x) at 0, where the function takes its limit
        if expression.is_Relational:
            return self._branch(kind(self._sign(parts[0] - parts[1]), 0))
        if kind in _CONNECTIVES:
            return self._branch(kind(*map(bool, parts)))
        if kind in (sympy.Max, sympy.Min):
            chosen = (max if kind is sympy.Max else min)(parts, key=self.algebra.value)
            for part in parts:
                self._sign(chosen - part, jumps=False)
            return chosen
        if kind is sympy.Abs:
            return self._sign(parts[0], jumps=False) * parts[0]
        if kind in (sympy.sign, sympy.Heaviside):
            return kind(self._sign(parts[0]), *parts[1:])
        if kind in (sympy.floor, sympy.ceiling):
            nearest = sympy.floor(self.algebra.value(parts[0]) + S.Half)
            side = self._sign(parts[0] - nearest)
            self._sign(parts[0] - nearest - side)
            return kind(nearest + S.Half * side)
        if kind is sympy.log or (kind is sympy.Pow and not (parts[1].is_Integer and parts[1] > 0)):
            if self._is_undefined(parts[0]):
                return S.NaN
            self._sign(parts[0], jumps=kind is sympy.log or not parts[1].is_positive)
        return kind(*parts)


def averaged(algebra: Algebra, x: Symbol, pieces: list[Piece], mode: Expr) -> list[Piece]:
    """Return the pieces of the functions' means between the mode and x. No piece may straddle the mode."""
    above = [piece for piece in pieces if is_finite(piece.lower) and algebra.sign(piece.lower - mode) >= 0]
    means = {}
    for side, outward in ((1, above), (-1, [piece for piece in reversed(pieces) if piece not in above])):
        areas = [S.Zero] * len(pieces[0].vector)
        for piece in outward:
            near, far = (piece.lower, piece.upper)[::side]
            primitives = [sympy.integrate(sympy.expand(f), x, conds="none") for f in piece.vector]
            if any(primitive.has(sympy.Integral) for primitive in primitives):
                raise NoDerivation("the mean of a function from the mode has no closed form")
            totals = [
                a + p - limit(algebra, p, x, near, side) for a, p in zip(areas, primitives, strict=True)
            ]
            means[piece] = tuple(algebra.cancel(total / (x - mode)) for total in totals)
            areas = [total.xreplace({x: far}) for total in totals]
    return [replace(piece, vector=means[piece]) for piece in pieces]
