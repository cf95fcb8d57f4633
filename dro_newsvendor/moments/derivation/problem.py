"""A moment problem with parameters, as the user states it."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import cycle
from typing import Any

import sympy
from sympy import Expr, Symbol

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general.expressions import as_expression
from dro_newsvendor.moments.general.inputs import read_finite, support_pairs
from dro_newsvendor.moments.general.statement import Moment, Statement, is_plain_callable, read_moments

Point = dict[Symbol, Expr]  # an exact value for each parameter

_SPREADS = (0.3, 1.0, 0.1, 1.0, 0.01, 2.0, 0.5, 1e-4)  # of the logarithm of a parameter, in turn
_SIGN_CHANGES = 0.15  # the chance that a sample of wide spread changes the sign of a parameter


@dataclass(frozen=True, kw_only=True)
class ParametricProblem:
    x: Symbol
    at: Point
    objective: Any
    moments: tuple[Moment, ...]
    support: list[tuple[Expr, Expr]]
    sense: str
    mode: Expr | None
    centre: Expr | None

    @property
    def functions(self) -> list[Any]:
        return [*(moment.function for moment in self.moments), self.objective]

    def instance(self, point: Point) -> Statement:
        """Return the numerical problem at a point."""

        def put(expression: Any) -> Any:
            return None if expression is None else expression.xreplace(point)

        return Statement(
            objective=put(self.objective),
            moments=tuple(_map_moment(put, moment) for moment in self.moments),
            support=[(put(lower), put(upper)) for lower, upper in self.support],
            sense=self.sense,
            mode=put(self.mode),
            symmetric_about=put(self.centre),
        )

    def moved(self, share: float, seed: int) -> Point:
        """Return a point very near `at`, at which no two quantities are equal by accident."""
        draw = random.Random(seed)
        shares = [sympy.Rational(f"{share * draw.uniform(1, 9) * draw.choice((-1, 1)):.5g}") for _ in self.at]
        pairs = zip(self.at.items(), shares, strict=True)
        return {symbol: value + by * (value or self._unit) for (symbol, value), by in pairs}

    def samples(self) -> Iterator[Point]:
        """Yield points near and far from `at` without end, the same ones on every call."""
        draw = random.Random(0)
        for spread in cycle(_SPREADS):
            point = {}
            for symbol, value in self.at.items():
                number = (
                    value * draw.lognormvariate(0, spread) if value else self._unit * draw.gauss(0, spread)
                )
                signed = symbol.is_nonnegative or symbol.is_nonpositive
                if spread >= 1 and not signed and draw.random() < _SIGN_CHANGES:
                    number = -number
                point[symbol] = sympy.Rational(
                    f"{float(abs(number) if symbol.is_nonnegative else number):.8g}"
                )
            yield point

    @property
    def _unit(self) -> Expr:
        return min((abs(value) for value in self.at.values() if value), default=sympy.S.One)


def read_problem(
    objective: Any, moments: Any, support: Any, sense: str, at: Any, mode: Any, centre: Any
) -> ParametricProblem:
    if not isinstance(at, Mapping) or not all(isinstance(symbol, Symbol) for symbol in at):
        raise InputError(f"at is {at!r}. Give a number for each parameter, as in {{m: 100, s: 20}}.")
    if isinstance(mode, bool | tuple | list) or isinstance(centre, bool):
        raise InputError(
            "derive_bound needs mode and symmetric_about as numbers or expressions of parameters."
        )
    problem = ParametricProblem(
        x=Symbol("x"),
        at={symbol: _read_value(symbol, at[symbol]) for symbol in sympy.ordered(at)},
        objective=_exact(objective),
        moments=tuple(_map_moment(_exact, moment) for moment in read_moments(moments)),
        support=[(_exact(lower), _exact(upper)) for lower, upper in support_pairs(support)],
        sense=sense,
        mode=_exact(mode),
        centre=_exact(centre),
    )
    limits = [limit for m in problem.moments for limit in (m.value, m.lower, m.upper)]
    numbers = [*limits, *(end for pair in problem.support for end in pair), problem.mode, problem.centre]
    in_numbers = {symbol for number in numbers if number is not None for symbol in number.free_symbols}
    in_functions = {symbol for function in problem.functions for symbol in function.free_symbols}
    variables = in_functions - in_numbers - set(at)
    if len(variables) > 1 or in_numbers - set(at):
        names = ", ".join(sorted(map(str, (in_numbers - set(at)) or variables)))
        raise InputError(f"at has no value for {names}. Give one for every symbol but the random variable.")
    if not variables:
        raise InputError("at gives a value to every symbol. Leave out the random variable.")
    used = {symbol: value for symbol, value in problem.at.items() if symbol in in_functions | in_numbers}
    return replace(problem, x=variables.pop(), at=used)


def _read_value(symbol: Symbol, given: Any) -> Expr:
    value = sympy.Rational(Fraction(read_finite(given, f"The value of {symbol}")).limit_denominator(10**40))
    if any(getattr(symbol, f"is_{sign}") and not getattr(value, f"is_{sign}") for sign in _SIGNS):
        raise InputError(f"at gives {symbol} the value {given}, against its assumptions. Change one of them.")
    return value


_SIGNS = ("positive", "negative", "nonnegative", "nonpositive")


def _exact(given: Any) -> Any:
    """Return an expression in which each float is the decimal that it prints as."""
    if given is None:
        return None
    if is_plain_callable(given):
        raise InputError(
            "derive_bound cannot look inside a callable. Write the function as a SymPy expression."
        )
    expression = as_expression(given)
    return expression.xreplace({f: sympy.Rational(repr(float(f))) for f in expression.atoms(sympy.Float)})


def _map_moment(change: Any, moment: Moment) -> Moment:
    return Moment(
        change(moment.function), change(moment.value), lower=change(moment.lower), upper=change(moment.upper)
    )
