"""SymPy expressions as functions: their values in long decimals, and their breaks, read from the tree.

SymPy's own `solve`, `limit` and `lambdify` each take longer than a whole bound, so only its tree is used.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from itertools import combinations
from typing import Any

import mpmath
import sympy

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general.arithmetic import ELEMENTARY, NAN, ONE, ZERO
from dro_newsvendor.moments.general.functions import Function, cut
from dro_newsvendor.moments.general.inputs import Interval, read_number
from dro_newsvendor.moments.general.roots import Scalar, inner_points

_MOST_STEPS = 2000  # of floor and ceiling over the support
_HIGHEST_DEGREE = 12  # above it, finding every root costs more than sampling
_TIE = Decimal("1e-55")  # a computed break, such as sqrt(2), lies this close to the true one
_RELATIONS = {
    ">=": operator.ge,
    ">": operator.gt,
    "<=": operator.le,
    "<": operator.lt,
    "==": operator.eq,
    "!=": operator.ne,
}
_LOGIC: dict[Any, Callable[[list[Decimal]], bool]] = {
    sympy.And: all,
    sympy.Or: any,
    sympy.Not: lambda truths: not truths[0],
    sympy.Xor: lambda truths: bool(sum(truths) % 2),
    sympy.ITE: lambda truths: bool(truths[1] if truths[0] else truths[2]),
}
_MPMATH = mpmath.mp.clone()
_MPMATH.dps = ELEMENTARY.prec
_MPMATH_NAMES = {"LambertW": "lambertw", "Ei": "ei", "Si": "si", "Ci": "ci", "uppergamma": "gammainc"}


@dataclass(frozen=True)
class _Node:
    at: Scalar
    degree: int | None
    breaks: frozenset[Decimal] = frozenset()


def as_expression(function: Any) -> Any:
    try:
        expression = sympy.sympify(function, strict=True)
    except sympy.SympifyError:
        raise InputError(
            f"{function!r} is not a function. Give a SymPy expression or a vectorised callable."
        ) from None
    return expression.expr if isinstance(expression, sympy.Lambda) else expression


def compile_expression(expression: Any, span: Interval, binary: bool) -> Function:
    """Compile an expression in one symbol. Breaks are sought within `span`."""
    compiler = _Compiler(span, binary)
    node = compiler.compile(expression)
    return Function(
        values=lambda points: [node.at(x) for x in points],
        breaks=node.breaks,
        degree=node.degree,
        landmarks=frozenset(compiler.landmarks),
        periods=frozenset(compiler.periods),
        doubt=compiler.doubt,
    )


def _combine(at: Scalar, parts: Iterable[_Node], degree: Callable[[list[int]], int] | None) -> _Node:
    parts = list(parts)
    degrees = [part.degree for part in parts if part.degree is not None]
    breaks = frozenset().union(*(part.breaks for part in parts))
    if len(degrees) == len(parts) and not any(degrees):
        return _Node(at, 0, breaks)
    if degree is None or len(degrees) < len(parts) or degree(degrees) > _HIGHEST_DEGREE:
        return _Node(at, None, breaks)
    return _Node(at, degree(degrees), breaks)


def _difference(left: Decimal, right: Decimal) -> Decimal:
    gap = left - right
    return ZERO if gap.is_finite() and abs(gap) <= _TIE * abs(left) else gap


def real_power(base: Decimal, exponent: Decimal) -> Decimal:
    if exponent == exponent.to_integral_value():
        return base**exponent if exponent else ONE
    if 2 * exponent == (2 * exponent).to_integral_value():
        return ELEMENTARY.sqrt(base) ** (2 * exponent)
    return ELEMENTARY.exp(exponent * ELEMENTARY.ln(base))


def mpmath_name(expression: Any) -> str | None:
    """Return the name under which mpmath has the outermost function of an expression, if it has it."""
    name = _MPMATH_NAMES.get(expression.func.__name__, expression.func.__name__)
    return name if isinstance(expression, sympy.Function) and hasattr(_MPMATH, name) else None


def by_mpmath(name: str, arguments: list[Decimal]) -> Decimal:
    if not all(argument.is_finite() and argument.adjusted() < 100 for argument in arguments):
        return NAN
    try:
        value = getattr(_MPMATH, name)(*(_MPMATH.mpf(str(argument)) for argument in arguments))
    except (ValueError, ZeroDivisionError, OverflowError):
        return NAN
    return NAN if value.imag else ELEMENTARY.create_decimal(str(value.real))


@dataclass
class _Compiler:
    span: Interval
    binary: bool
    landmarks: set[Decimal] = field(default_factory=set)
    periods: set[Decimal] = field(default_factory=set)
    doubt: str = ""

    def compile(self, expression: Any) -> _Node:
        if expression.is_Symbol:
            return _Node(lambda x: x, 1)
        if expression in (sympy.true, sympy.false) or expression.is_number:
            number = bool(expression) if expression.is_Boolean else expression
            constant = read_number(number, "Each constant in an expression", self.binary)
            return _Node(lambda x: constant, 0)
        if expression.is_Relational:
            holds = _RELATIONS[expression.rel_op]
            gap = self._switch(*(self.compile(side) for side in expression.args))
            return _Node(lambda x: ONE if holds(gap.at(x), ZERO) else ZERO, 0, gap.breaks)
        if isinstance(expression, sympy.Piecewise):
            return self._piecewise(expression)
        if isinstance(expression, sympy.Mod):
            number, modulus = expression.args
            return self.compile(number - modulus * sympy.floor(number / modulus))
        if isinstance(expression, sympy.frac):
            return self.compile(expression.args[0] - sympy.floor(expression.args[0]))
        return self._operation(expression, [self.compile(argument) for argument in expression.args])

    def _operation(self, expression: Any, parts: list[_Node]) -> _Node:
        kind, calls = expression.func, [part.at for part in parts]
        if kind is sympy.Add:
            return _combine(lambda x: _sum([call(x) for call in calls]), parts, max)
        if kind is sympy.Mul:
            return _combine(lambda x: math.prod([call(x) for call in calls], start=ONE), parts, sum)
        if kind is sympy.Pow:
            return self._power(expression, *parts)
        if kind in (sympy.Max, sympy.Min):
            choose = Decimal.max if kind is sympy.Max else Decimal.min
            switches = [self._switch(*pair) for pair in combinations(parts, 2)]
            return _combine(lambda x: _fold(choose, [call(x) for call in calls]), switches, max)
        if kind in _LOGIC:
            return _combine(lambda x: Decimal(_LOGIC[kind]([call(x) for call in calls])), parts, max)
        if kind in (sympy.floor, sympy.ceiling):
            return self._steps(expression, parts[0])
        if kind in (sympy.re, sympy.im, sympy.conjugate):
            return _Node(lambda x: ZERO, 0) if kind is sympy.im else parts[0]
        if kind in (sympy.Abs, sympy.sign, sympy.Heaviside):
            inner = self._switch(parts[0])
            if kind is sympy.Abs:
                return _Node(lambda x: abs(inner.at(x)), inner.degree, inner.breaks)
            levels = {-ONE: -ONE, ZERO: ZERO, ONE: ONE}
            if kind is sympy.Heaviside:
                levels = {-ONE: ZERO, ZERO: calls[1](ZERO), ONE: ONE}
            return _Node(lambda x: levels.get(inner.at(x).compare(ZERO), NAN), 0, inner.breaks)
        return self._smooth(expression, parts)

    def _roots_and_turns(self, node: _Node, level: Decimal = ZERO) -> tuple[list[Decimal], list[Decimal]]:
        if node.degree == 0:
            return [], []
        function = Function(
            values=lambda points: [node.at(x) for x in points],
            breaks=node.breaks,
            degree=node.degree,
            landmarks=frozenset(self.landmarks),
        )
        return function.roots_and_turns(self.span, level)

    def _switch(self, left: _Node, right: _Node | None = None) -> _Node:
        """Return left - right, with its roots among its breaks."""
        gap = left
        if right is not None:
            gap = _combine(lambda x: _difference(left.at(x), right.at(x)), (left, right), max)
        # Rounding makes a break such as 3 exact, whatever nodes it was interpolated from.
        roots = {ELEMENTARY.plus(root) for root in self._roots_and_turns(gap)[0]}
        return _Node(
            gap.at,
            gap.degree,
            gap.breaks | {ZERO if not gap.at(ZERO) and abs(root) < _TIE else root for root in roots},
        )

    def _piecewise(self, expression: Any) -> _Node:
        cases = [(self.compile(value), self.compile(condition)) for value, condition in expression.args]

        def at(x: Decimal) -> Decimal:
            return next((value.at(x) for value, condition in cases if condition.at(x)), NAN)

        return _combine(at, (part for case in cases for part in case), max)

    def _power(self, expression: Any, base: _Node, exponent: _Node) -> _Node:
        if expression.exp.is_number and (power := exponent.at(ZERO)) == int(power) and power > 0:
            whole = int(power)
            node = _combine(lambda x: base.at(x) ** whole, [base], lambda degrees: degrees[0] * whole)
            if node.degree is None:
                self._mark(base)
            return node
        self._mark(base, exponent)
        inner = self._switch(base)
        return _combine(lambda x: real_power(inner.at(x), exponent.at(x)), (inner, exponent), None)

    def _mark(self, *arguments: _Node) -> None:
        """A spike or a steep step in f(u(x)) sits where u is zero or turns."""
        for argument in arguments:
            roots, turns = self._roots_and_turns(argument)
            self.landmarks.update(ELEMENTARY.plus(x) for x in roots + turns)

    def _steps(self, expression: Any, inner: _Node) -> _Node:
        rounding = ROUND_FLOOR if expression.func is sympy.floor else ROUND_CEILING

        def at(x: Decimal) -> Decimal:
            value = inner.at(x)
            nearest = value.to_integral_value()
            return value.to_integral_value(rounding) if _difference(value, nearest) else nearest

        ends = [end for piece in cut(self.span, inner.breaks) for end in (*piece, *inner_points(*piece, 1))]
        reached = [inner.at(x) for x in ends + self._roots_and_turns(inner)[1]] or [ZERO]
        if not all(value.is_finite() for value in reached) or max(reached) - min(reached) > _MOST_STEPS:
            self.doubt = f"{expression} has over {_MOST_STEPS} steps on the support; bound the support"
            return _Node(at, None, inner.breaks)
        levels = range(math.floor(min(reached)), math.ceil(max(reached)) + 1)
        steps = {ELEMENTARY.plus(x) for k in levels for x in self._roots_and_turns(inner, Decimal(k))[0]}
        return _Node(at, 0, inner.breaks | steps)

    def _smooth(self, expression: Any, parts: list[_Node]) -> _Node:
        self._mark(*parts)
        kind, inner = expression.func, parts[0]
        if kind is sympy.exp:
            return _combine(lambda x: ELEMENTARY.exp(inner.at(x)), parts, None)
        if kind is sympy.log and len(parts) == 1:
            return _combine(lambda x: ELEMENTARY.ln(inner.at(x)), [self._switch(inner)], None)
        if (name := mpmath_name(expression)) is None:
            raise InputError(f"{expression} cannot be evaluated. Give it as a vectorised callable instead.")
        if kind in (sympy.sin, sympy.cos) and inner.degree == 1 and not inner.breaks:
            self.periods.add(Decimal.from_float(math.tau) / abs(inner.at(ONE) - inner.at(ZERO)))
        elif isinstance(expression, sympy.functions.elementary.trigonometric.TrigonometricFunction):
            self.doubt = f"{expression} may oscillate or diverge between samples"
        return _combine(lambda x: by_mpmath(name, [part.at(x) for part in parts]), parts, None)


def _sum(terms: list[Decimal]) -> Decimal:
    """Add, giving an exact zero at a computed root, so that a jump or a pole there is seen."""
    return _difference(terms[0], -sum(terms[1:], ZERO))


def _fold(choose: Callable[[Decimal, Decimal], Decimal], values: list[Decimal]) -> Decimal:
    best = values[0]
    for value in values[1:]:
        best = NAN if best.is_nan() or value.is_nan() else choose(best, value)
    return best
