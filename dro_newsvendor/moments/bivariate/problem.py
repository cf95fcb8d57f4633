"""A stated problem in two variables, in the form that is solved: a maximum over smooth pieces."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from itertools import product
from typing import Any

import sympy

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.bivariate.algebraic import vertices
from dro_newsvendor.moments.bivariate.pieces import Piece, Pieces
from dro_newsvendor.moments.bivariate.scale import Scale, Span, find_scale
from dro_newsvendor.moments.bivariate.smooth import VARIABLES, Point, Smooth, to_decimal, to_rational
from dro_newsvendor.moments.general.arithmetic import ONE, SHORT, ZERO, dot
from dro_newsvendor.moments.general.expressions import as_expression
from dro_newsvendor.moments.general.inputs import read_support, rounding_errors
from dro_newsvendor.moments.general.statement import Statement, is_plain_callable

Vector = tuple[Decimal, ...]
Gauge = list[tuple[int, Decimal]]  # a combination of rows: the place of each, and its factor


class Problem:
    """The rows are the total mass and the moments. A vector holds their functions, then the objective."""

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        self.sign = 1 if statement.sense == "max" else -1
        self.limits = [(ONE, ONE), *(moment.limits() for moment in statement.moments)]
        self.rounding = [ZERO, *rounding_errors(statement.moments)]
        self.support = [
            [(_exact_end(lower), _exact_end(upper)) for lower, upper in read_support(part)]
            for part in statement.support.values()
        ]
        self.ends = [sorted({e for part in parts for e in part if e.is_finite()}) for parts in self.support]
        self.functions = [sympy.S.One, *_read_functions(statement)]
        borders = [v - to_rational(e) for v, ends in zip(VARIABLES, self.ends, strict=True) for e in ends]
        self.pieces = Pieces(self.functions, borders)
        self.corners = [
            point for point in vertices(self.pieces.curves) if self.contains(point, Decimal("1e-90"))
        ]
        self.span = Span(self.functions[:-1], self.limits)
        self.scale: Scale = find_scale(self.span, self.support, self.corners, self.vector_at)

    @cached_property
    def extent(self) -> Decimal:
        """Return a power of ten: within how many spreads each curve comes nearest, and they all meet."""
        centre = self.scale.centre
        distances = [ONE, *map(self.scale.distance, self.corners)]
        for curve in (curve for curve in self.pieces.curves if curve.is_polynomial):
            met = [point for axis in range(2) for point in curve.crossings(axis, centre[axis], ())]
            distances.append(min(map(self.scale.distance, met), default=ONE))
        return ONE.scaleb(max(distances).adjusted())

    def contains(self, point: Point, margin: Decimal = ZERO) -> bool:
        return all(
            any(lower - margin <= value <= upper + margin for lower, upper in parts)
            for value, parts in zip(point, self.support, strict=True)
        )

    def nearest(self, point: Point) -> Point:
        """Return the point of the support that is nearest along each axis."""
        x, y = (
            min((min(max(value, lower), upper) for lower, upper in parts), key=lambda near: abs(near - value))
            for value, parts in zip(point, self.support, strict=True)
        )
        return x, y

    def vector(self, piece: Piece, point: Point) -> Vector:
        *rows, objective = (function(point) for function in piece)
        return (*rows, self.sign * objective)

    def vector_at(self, point: Point) -> Vector:
        return self.vector(self.pieces.at(tuple(curve.sign(point) for curve in self.pieces.curves)), point)

    @cached_property
    def _typical(self) -> list[Vector]:
        """Return the vectors at a few points where laws with these moments typically have mass."""
        axes = [
            [min(max(centre + spread * Decimal(k) / 10, parts[0][0]), parts[-1][1]) for k in (-9, 1, 11)]
            for centre, spread, parts in zip(self.scale.centre, self.scale.spread, self.support, strict=True)
        ]
        return [v for v in map(self.vector_at, product(*axes)) if all(e.is_finite() for e in v)]  # type: ignore[arg-type]

    @cached_property
    def sizes(self) -> list[Decimal]:
        """Return the usual size of each entry of a vector."""
        known = [[abs(end) for end in limits if end.is_finite()] for limits in self.limits] + [[]]
        return [
            max([*ends, *(abs(v[row]) for v in self._typical)], default=ZERO) or ONE
            for row, ends in enumerate(known)
        ]

    @cached_property
    def gauges(self) -> list[Gauge]:
        """Return combinations of the rows that span them all, each with a usual size of 1.

        The sum of their absolute values at a point is its `load`. Laws with these moments put a mass of
        about 1 / load there at most, so an error in the dual function counts in proportion to that.
        """
        gauges = []
        for combination in self.span.centred_basis(self.scale.centre):
            values = [dot(combination, vector) for vector in self._typical]
            if all(self.limits[row][0] == self.limits[row][1] for row, c in enumerate(combination) if c):
                values.append(
                    sum((c * a for c, (a, _) in zip(combination, self.limits, strict=True) if c), ZERO)
                )
            size = max(map(abs, values), default=ZERO) or dot(map(abs, combination), self.sizes)
            unit = Decimal(f"{1 / size:.1e}")
            gauges.append([(row, c * unit) for row, c in enumerate(combination) if c])
        return gauges

    @cached_property
    def resolution(self) -> list[Decimal]:
        """Return the change in each row that changes some gauge by 1."""
        factors = [
            [abs(c) for gauge in self.gauges for r, c in gauge if r == row] for row in range(len(self.limits))
        ]
        return [
            SHORT.divide(1, max(found, default=1 / size))
            for found, size in zip(factors, self.sizes, strict=False)
        ]

    def gauged(self, vector: Sequence[Decimal]) -> list[Decimal]:
        return [sum([vector[row] * factor for row, factor in gauge], ZERO) for gauge in self.gauges]

    def load(self, vector: Sequence[Decimal]) -> Decimal:
        return SHORT.plus(sum(map(abs, self.gauged(vector)), ZERO))

    def raised(self, weights: Sequence[Decimal], by: Decimal, signs: Sequence[Any]) -> list[Decimal]:
        """Return the weights of H + by * load, for points where the gauges have these signs."""
        raised = list(weights)
        for gauge, sign in zip(self.gauges, signs, strict=True):
            for row, factor in gauge:
                raised[row] += by * factor * sign
        return raised

    def terms(self, piece: Piece, weights: Sequence[Decimal]) -> list[tuple[Decimal, Smooth]]:
        """Return the functions of a piece that a combination of a vector's entries holds, with factors."""
        signed = [*weights[:-1], self.sign * weights[-1]]
        return [(weight, function) for weight, function in zip(signed, piece, strict=True) if weight]


def _exact_end(end: Decimal) -> Decimal:
    return to_decimal(to_rational(end)) if end.is_finite() else end


def _read_functions(statement: Statement) -> list[Any]:
    """Return the moment functions and the objective, in the solver's own symbols and without floats."""
    if not all(isinstance(symbol, sympy.Symbol) for symbol in statement.support):
        raise InputError(
            f"The support has the keys {list(statement.support)}. Use the Symbols that the functions hold."
        )
    if any(map(is_plain_callable, statement.functions)):
        raise InputError(
            "A bound in two variables cannot be verified for a callable. Write it as a SymPy expression."
        )
    functions = [as_expression(function) for function in statement.functions]
    if others := set().union(*(function.free_symbols for function in functions)) - set(statement.support):
        raise InputError(
            f"The functions hold {', '.join(sorted(map(str, others)))}, which the support does not name. "
            "moment_bound takes at most two variables: use the same two Symbols throughout, and numbers for "
            "the rest."
        )
    floats = {f: to_rational(f) for function in functions for f in function.atoms(sympy.Float)}
    renamed = dict(zip(statement.support, VARIABLES, strict=True))
    return [function.xreplace(renamed | floats) for function in functions]
