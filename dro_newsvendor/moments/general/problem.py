"""A stated problem in the form that is solved: a maximum, over laws of any shape."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from functools import cached_property, partial
from typing import Any

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general import shapes
from dro_newsvendor.moments.general.arithmetic import EXPRESSION_NOISE, ONE, ZERO
from dro_newsvendor.moments.general.components import Components, components_at, mean_under, read_components
from dro_newsvendor.moments.general.functions import Function, compile_callable
from dro_newsvendor.moments.general.inputs import Interval, read_finite, read_support, rounding_errors
from dro_newsvendor.moments.general.roots import inner_points
from dro_newsvendor.moments.general.statement import Statement, is_plain_callable

Vector = tuple[Decimal, ...]


@dataclass(frozen=True, kw_only=True)
class Problem:
    statement: Statement
    functions: tuple[Function, ...]  # the moment functions, then the objective
    sign: Decimal  # -1 turns the user's minimum into a maximum
    limits: tuple[Interval, ...]  # of each row: total mass, then the moments
    rounding: Vector  # how far each row's limits may be from the numbers meant
    support: list[Interval]
    components: tuple[Components, ...]  # what the laws mix, given a mode or a shape of density
    centre: Decimal | None  # of symmetry
    holes: frozenset[Decimal] = frozenset()  # breaks and ends that are left out of the support

    def vectors(self, points: Sequence[Decimal]) -> list[Vector]:
        """Return (1, h_1, ..., h_n, g) at each point, with g signed to be maximised."""
        *moments, objective = (curve.values(points) for curve in self.functions)
        gains = objective if self.sign > 0 else [-value for value in objective]
        return list(zip([ONE] * len(points), *moments, gains, strict=True))

    def denominator(self, x: Decimal) -> tuple[Decimal, int]:
        """Return a and k such that (x - a)^k times a polynomial's mean under a component is a polynomial."""
        part = components_at(self.components, x) if self.components else None
        return (part.mode + part.shift, part.power) if part else (ZERO, 0)

    @property
    def integer(self) -> bool:
        return self.statement.integer

    @cached_property
    def breaks(self) -> frozenset[Decimal]:
        return frozenset().union(*(curve.breaks for curve in self.functions))

    @cached_property
    def degree(self) -> int | None:
        """Return the highest degree, if every function is a polynomial between the breaks."""
        degrees = [curve.degree for curve in self.functions if curve.degree is not None]
        return max(degrees) if len(degrees) == len(self.functions) else None

    @cached_property
    def noise(self) -> Vector:
        return (EXPRESSION_NOISE, *(curve.noise for curve in self.functions))

    @cached_property
    def in_floats(self) -> bool:
        """Say whether some function is known only to the precision of floats."""
        return max(self.noise) > EXPRESSION_NOISE

    @property
    def is_rounded(self) -> bool:
        """Say whether some function or moment is known only to the precision of floats."""
        return self.in_floats or any(self.rounding)


def prepare(statement: Statement) -> Problem:
    binary = any(map(is_plain_callable, statement.functions))
    support = read_support(statement.support, binary)
    components = read_components(statement, support, binary)
    centre = _read_centre(statement, components, binary)
    span = components[0].ends if components else (support[0][0], support[-1][1])
    functions = _compile(statement, span, components, binary)
    support = [part.shifted_ends for part in components] or support
    if centre is not None:
        functions = [shapes.mirrored(function, centre) for function in functions]
        support = shapes.mirrored_support(support, centre)
    if statement.integer:
        rounded = [(a.to_integral_value(ROUND_CEILING), b.to_integral_value(ROUND_FLOOR)) for a, b in support]
        support = [(lower, upper) for lower, upper in rounded if lower <= upper]
    if not support:
        raise InputError(f"There is no {statement.describe_laws()}. Widen the support.")
    return Problem(
        statement=statement,
        functions=tuple(functions),
        sign=ONE if statement.sense == "max" else -ONE,
        limits=((ONE, ONE), *(moment.limits() for moment in statement.moments)),
        rounding=(ZERO, *rounding_errors(statement.moments)),
        support=support,
        components=components,
        centre=centre,
    )


def _read_centre(statement: Statement, components: Sequence[Components], binary: bool) -> Decimal | None:
    if statement.symmetric_about is None:
        return None
    centre = read_finite(statement.symmetric_about, "symmetric_about", binary)
    if components and components[0].mode != centre:
        raise InputError(
            f"A unimodal law that is symmetric about {statement.symmetric_about} has a mode there. "
            f"Use mode={statement.symmetric_about} in place of {statement.mode}."
        )
    if statement.integer and (2 * centre) % 1:
        raise InputError(
            f"No law on the integers is symmetric about {statement.symmetric_about}. "
            "Use a whole number or a half."
        )
    return centre


def _compile(
    statement: Statement, span: Interval, components: Sequence[Components], binary: bool
) -> list[Function]:
    kinks = frozenset(read_finite(kink, "Each kink", binary) for kink in statement.kinks)
    probe = inner_points(*span, 1)[0]
    probe = probe.to_integral_value() if statement.integer else probe
    functions = []
    symbols = set(statement.support) if isinstance(statement.support, Mapping) else set()
    for given in statement.functions:
        if is_plain_callable(given):
            function = compile_callable(given, kinks, probe)
        else:
            from dro_newsvendor.moments.general import expressions  # loads SymPy

            given = expressions.as_expression(given)
            symbols |= given.free_symbols
            if len(symbols) > 1:
                raise InputError(
                    f"The problem holds the symbols {', '.join(sorted(map(str, symbols)))}. "
                    "Use one and the same Symbol throughout, and numbers for the rest. Only moment_bound "
                    "takes two variables, as in support={x: (0, 1), y: (0, 1)}, and nothing takes more."
                )
            function = expressions.compile_expression(given, span, binary)
        if components:
            function = mean_under(components, function, partial(_in_floats, given))
        functions.append(function)
    return functions


def _in_floats(function: Any) -> Any:
    if is_plain_callable(function):
        return function
    import sympy

    return sympy.lambdify(list(function.free_symbols), function, ["scipy", "numpy"])
