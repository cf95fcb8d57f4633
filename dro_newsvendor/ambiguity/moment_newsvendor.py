"""The worst cases and the best order for one item with any moments, each from a moment problem."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy
from sympy.utilities.lambdify import implemented_function

from dro_newsvendor.ambiguity.statement import Condition, MomentStatement, demand_symbol
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general import Moment, MomentBound
from dro_newsvendor.moments.general.cutting_planes import TOLERANCE, Tangent, minimise_convex
from dro_newsvendor.moments.general.inputs import read_number, read_support
from dro_newsvendor.moments.general.solve import solve
from dro_newsvendor.moments.general.statement import Statement, is_plain_callable

_SAME_MEAN = 1e-14  # means that differ by less than this share count as one


class MomentNewsvendor:
    """One item of a `MomentSet`. The objective of `problem` is the symbol for demand."""

    def __init__(self, problem: Statement, mean: float | None = None) -> None:
        self.problem, self._x = problem, problem.objective
        least, most = (self.solve(sense=sense).value if mean is None else mean for sense in ("min", "max"))
        if not math.isfinite(most - least):
            raise InputError(
                "These moments allow any mean demand, so every order has an infinite worst-case cost. "
                "Add a moment that limits the mean, or bound the support."
            )
        self.mean = (least + most) / 2
        self.mean_is_fixed = most - least <= _SAME_MEAN * abs(most)

    def __repr__(self) -> str:
        names = ("support", "integer", "mode", "density", "symmetric_about")
        shape = {name: getattr(self.problem, name) for name in names}
        given = "".join(
            f", {name}={value!r}" for name, value in shape.items() if value is not None and value is not False
        )
        return f"MomentSet({list(self.problem.moments)}{given})"

    def worst(self, q: float, underage: float, overage: float) -> MomentBound:
        """Return the worst case of the cost. Exact fractions keep its kink exactly at q."""
        excess = self._x - _exact(q)
        return self.solve(
            objective=sympy.Max(_exact(underage) * excess, -_exact(overage) * excess, evaluate=False)
        )

    def left_over(self, bound: MomentBound, q: float) -> float:
        """Return E (q - X)+ under the bound's law."""
        return bound._expectation(sympy.Max(_exact(q) - self._x, 0, evaluate=False))

    def best_order(self, underage: float, overage: float) -> tuple[float, float]:
        """Return the best order and its cost."""
        shaped = self.problem.has_density or self.problem.symmetric_about is not None
        best = self._order_by_slope if shaped or self._support[0][0] < 0 else self._order_by_minimax
        return best(underage, overage)

    def solve(self, **changes: Any) -> MomentBound:
        """Solve the problem with these changes to its statement, and refuse a doubtful result."""
        bound = solve(replace(self.problem, **changes))
        if bound.status == "unverified":
            raise InputError(f"The worst case over {self} could not be verified: {bound.message}.")
        return bound

    def _order_by_minimax(self, underage: float, overage: float) -> tuple[float, float]:
        """Return the best order and its cost from one moment problem.

        Let y = X where demand is above the order and y = -X elsewhere. The cost is then
        E max(b y, h y) + q (h - (b + h) P(y > 0)). Its least value over q >= 0, at the worst law, is the
        largest first term given P(y > 0) <= h / (b + h), and (b + h) q is the multiplier of that limit.
        """
        y, b, h = sympy.Symbol("y", real=True), _exact(underage), _exact(overage)
        bound = self.solve(
            objective=sympy.Max(b * y, h * y, evaluate=False)
            if b >= h
            else sympy.Min(b * y, h * y, evaluate=False),
            moments=(*self._unfolded_moments, Moment(y > 0, upper=h / (b + h))),
            support=[pair for a, c in self._support for pair in ((a, c), (c.copy_negate(), a.copy_negate()))],
            kinks=[0, *(side * kink for kink in self.problem.kinks for side in (-1, 1))],
        )
        if bound._on_edge:
            return self._order_by_slope(underage, overage)  # on the edge, the multiplier is only near
        order = float(f"{bound.dual[-1] / (underage + overage):.15g}")
        return order if order > TOLERANCE * self.mean else 0.0, bound.value

    @cached_property
    def _support(self) -> list[Any]:
        return read_support(self.problem.support, any(map(is_plain_callable, self.problem.functions)))

    @cached_property
    def _unfolded_moments(self) -> list[Moment]:
        def unfolded(function: Any) -> Any:
            if is_plain_callable(function):
                return lambda y: function(abs(y))
            with sympy.evaluate(False):
                return sympy.sympify(function).xreplace({self._x: sympy.Abs(sympy.Symbol("y", real=True))})

        return [replace(moment, function=unfolded(moment.function)) for moment in self.problem.moments]

    def _order_by_slope(self, underage: float, overage: float) -> tuple[float, float]:
        """Return the best order and its cost. Each worst law gives the slope of the convex cost."""

        def tangent(q: float) -> Tangent:
            bound = self.worst(q, underage, overage)
            below, up_to = (
                bound._expectation(event) for event in (self._x < _exact(q), self._x <= _exact(q))
            )
            left, right = ((underage + overage) * share - underage for share in (below, up_to))
            return Tangent(q, bound.value, min(max(left, 0), right))

        low = tangent(0.0)
        if low.slope >= 0:
            return low[:2]
        high = tangent(abs(self.mean) or 1.0)
        while high.slope < 0:
            low, high = high, tangent(2 * high.x)
        return minimise_convex(tangent, low, high)[:2]

    def statement(self) -> MomentStatement | None:
        """Return the conditions on the law, or None for a shape that a `MomentStatement` cannot hold."""
        x, problem = demand_symbol(), self.problem
        if problem.has_mode_range or "convex" in (problem.density or ""):
            return None
        mode = problem.mode
        if problem.density is not None:
            mode = self._support[0][problem.density == "increasing"]
        conditions = []
        for number, moment in enumerate(self.problem.moments, 1):
            if is_plain_callable(moment.function):
                function = implemented_function(f"moment_{number}", moment.function)(x)
            else:
                function = sympy.sympify(moment.function).xreplace({self._x: x})
            if not isinstance(function, sympy.Expr):
                function = sympy.Piecewise((1, function), (0, True))
            limits = [float(limit) for limit in moment.limits()]
            size = max((abs(limit) for limit in limits if math.isfinite(limit)), default=0) or 1.0
            size = 2.0 ** round(math.log2(size))  # dividing by a power of two changes no digit
            conditions.append(Condition(function / sympy.Rational(size), limits[0] / size, limits[1] / size))
        return MomentStatement(
            x=x,
            conditions=tuple(conditions),
            support=tuple((float(lower), float(upper)) for lower, upper in self._support),
            integer=problem.integer,
            mode=None if mode is None else float(mode),
            symmetric_about=None if problem.symmetric_about is None else float(problem.symmetric_about),
        )


def _exact(number: float) -> sympy.Rational:
    return sympy.Rational(*Fraction(read_number(number, "Each order and cost")).as_integer_ratio())
