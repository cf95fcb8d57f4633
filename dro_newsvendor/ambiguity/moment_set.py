"""The set of laws with any given moments, support and shape."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.utilities.lambdify import implemented_function

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.labels import NO_LABELS
from dro_newsvendor.ambiguity.statement import Condition, MomentStatement, demand_symbol
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.blocks import Floats
from dro_newsvendor.moments.general import Moment, MomentBound
from dro_newsvendor.moments.general.solve import solve
from dro_newsvendor.moments.general.statement import (
    Statement,
    is_plain_callable,
    read_moments,
    read_number,
    read_support,
)

_ORDER_TOLERANCE = 1e-13


class MomentSet(AmbiguitySet):
    """All demand for one item with the given moments, support and shape.

    The arguments are those of `moment_bound`, which solves each worst case. The mean may be a range, or
    follow only from the other moments. The dual vector multiplies 1 and the moment functions, in order.
    With a `mode`, each point of a worst law stands for the uniform law between the mode and that point.

    Examples
    --------
    Scarf's order for mean 50 and standard deviation 20 is 76.67 at this ratio. A known maximum of 100
    rules out his worst law, which has an atom at 110:

    >>> from dro_newsvendor import Moment, robust_order
    >>> x = sympy.Symbol("x")
    >>> demand = MomentSet([Moment(x, 50), Moment(x**2, 2900)], support=(0, 100))
    >>> best = robust_order(demand, underage=9, overage=1)
    >>> best.quantity, best.worst_case_cost
    (100.0, 50.0)
    """

    def __init__(
        self,
        moments: Iterable[Moment],
        support: Any = (0, math.inf),
        *,
        integer: bool = False,
        mode: float | None = None,
        symmetric_about: float | None = None,
        kinks: Iterable[float] = (),
    ) -> None:
        listed = read_moments(moments)
        symbols = [symbol for m in listed for symbol in getattr(m.function, "free_symbols", ())]
        self._x = symbols[0] if symbols else demand_symbol()
        self._problem = Statement(
            objective=self._x,
            moments=listed,
            support=support,
            sense="max",
            integer=integer,
            mode=mode,
            symmetric_about=symmetric_about,
            kinks=kinks,
        )
        least, most = (self._solve(sense=sense).value for sense in ("min", "max"))
        if not math.isfinite(most - least):
            raise InputError(
                "These moments allow any mean demand, so every order has an infinite worst-case cost. "
                "Add a moment that limits the mean, or bound the support."
            )
        self._mean_is_fixed = most - least <= 1e-14 * abs(most)
        self._hold(NO_LABELS, _mean=np.array((least + most) / 2))

    @property
    def moments(self) -> tuple[Moment, ...]:
        """The moments that define the set."""
        return self._problem.moments

    def __repr__(self) -> str:
        problem = self._problem
        shape = {name: getattr(problem, name) for name in ("support", "integer", "mode", "symmetric_about")}
        given = "".join(
            f", {name}={value!r}" for name, value in shape.items() if value is not None and value is not False
        )
        return f"MomentSet({list(problem.moments)}{given})"

    def _solve(self, **changes: Any) -> MomentBound:
        bound = solve(replace(self._problem, **changes))
        if bound.status == "unverified":
            raise InputError(f"The worst case over {self} could not be verified: {bound.message}.")
        return bound

    def _worst(self, q: float, underage: float, overage: float) -> MomentBound:
        """Return the worst case of the cost. Exact fractions keep its kink exactly at q."""
        excess = self._x - _exact(q)
        return self._solve(
            objective=sympy.Max(_exact(underage) * excess, -_exact(overage) * excess, evaluate=False)
        )

    def _worst_case(self, q: Floats) -> WorstCase:
        bounds = [self._worst(order, 1, 0) for order in q.ravel().tolist()]
        return _stack(bounds, [bound.value for bound in bounds], q.shape, len(self.moments) + 1)

    def _cost(self, q: Floats, underage: Floats, overage: Floats) -> Floats:
        cases = np.broadcast(q, underage, overage)
        return np.reshape([self._worst(*case).value for case in cases], cases.shape)

    def _worst_for_cost(self, q: Floats, underage: Floats, overage: Floats) -> WorstCase:
        if self._mean_is_fixed:
            return super()._worst_for_cost(q, underage, overage)
        bounds, shortfalls = [], []
        for order, b, h in (cases := np.broadcast(q, underage, overage)):
            bounds.append(bound := self._worst(order, b, h))
            # Mass that escapes to infinity is in the cost but not among the atoms, and it is all short.
            shortfalls.append(max(bound.value - h * self._left_over(bound, order), 0) / b)
        return _stack(bounds, shortfalls, cases.shape, len(self.moments) + 1)

    def _best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        problem = self._problem
        shaped = problem.mode is not None or problem.symmetric_about is not None
        best = self._order_by_slope if shaped or self._support[0][0] < 0 else self._order_by_minimax
        cases = np.broadcast(underage, overage)
        found = np.reshape([best(*case) for case in cases], (*cases.shape, 2))
        return found[..., 0], found[..., 1]

    def _order_by_minimax(self, underage: float, overage: float) -> tuple[float, float]:
        """Return the best order and its cost from one moment problem.

        Let y = X where demand is above the order and y = -X elsewhere. The cost is then
        E max(b y, h y) + q (h - (b + h) P(y > 0)). Its least value over q >= 0, at the worst law, is the
        largest first term given P(y > 0) <= h / (b + h), and (b + h) q is the multiplier of that limit.
        """
        y, b, h = sympy.Symbol("y", real=True), _exact(underage), _exact(overage)
        bound = self._solve(
            objective=sympy.Max(b * y, h * y, evaluate=False)
            if b >= h
            else sympy.Min(b * y, h * y, evaluate=False),
            moments=(*self._unfolded_moments, Moment(y > 0, upper=h / (b + h))),
            support=[pair for a, c in self._support for pair in ((a, c), (c.copy_negate(), a.copy_negate()))],
            kinks=[0, *(side * kink for kink in self._problem.kinks for side in (-1, 1))],
        )
        if bound._on_edge:
            return self._order_by_slope(underage, overage)  # on the edge, the multiplier is only near
        order = float(f"{bound.dual[-1] / (underage + overage):.15g}")
        return order if order > _ORDER_TOLERANCE * self._mean else 0.0, bound.value

    @cached_property
    def _support(self) -> list[Any]:
        return read_support(self._problem.support, any(map(is_plain_callable, self._problem.functions)))

    @cached_property
    def _unfolded_moments(self) -> list[Moment]:
        def unfolded(function: Any) -> Any:
            if is_plain_callable(function):
                return lambda y: function(abs(y))
            with sympy.evaluate(False):
                return sympy.sympify(function).xreplace({self._x: sympy.Abs(sympy.Symbol("y", real=True))})

        return [replace(moment, function=unfolded(moment.function)) for moment in self.moments]

    def _order_by_slope(self, underage: float, overage: float) -> tuple[float, float]:
        """Return the best order and its cost. Each worst law gives the slope of the convex cost."""

        def tangent(q: float) -> _Tangent:
            bound = self._worst(q, underage, overage)
            below, above = self._sides(bound, q)
            at = max(1 - below - above, 0) if q in bound.points else 0
            left, right = overage * below - underage * (above + at), overage * (below + at) - underage * above
            return _Tangent(q, bound.value, min(max(left, 0), right))

        return _lowest(tangent, abs(float(self._mean)) or 1.0)

    def _ends(self, bound: MomentBound) -> tuple[Floats, Floats]:
        """Return the ends of the uniform law that each atom stands for."""
        other = bound.points if self._problem.mode is None else float(self._problem.mode)
        return np.minimum(bound.points, other), np.maximum(bound.points, other)

    def _sides(self, bound: MomentBound, q: float) -> tuple[float, float]:
        """Return P(X < q) and P(X > q)."""
        low, high = self._ends(bound)
        width = np.where(high > low, high - low, 1)
        below = np.where(high > low, np.clip((q - low) / width, 0, 1), low < q)
        above = np.where(high > low, np.clip((high - q) / width, 0, 1), low > q)
        return float(bound.probabilities @ below), float(bound.probabilities @ above)

    def _left_over(self, bound: MomentBound, q: float) -> float:
        low, high = self._ends(bound)
        cut = np.maximum(q - low, 0) ** 2 / (2 * np.where(high > low, high - low, 1))
        return float(bound.probabilities @ np.where(q >= high, q - (low + high) / 2, cut))

    def _statement(self) -> MomentStatement:
        x, problem = demand_symbol(), self._problem
        conditions = []
        for number, moment in enumerate(self.moments, 1):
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
            mode=None if problem.mode is None else float(problem.mode),
            symmetric_about=None if problem.symmetric_about is None else float(problem.symmetric_about),
        )


def _exact(number: float) -> sympy.Rational:
    return sympy.Rational(*Fraction(read_number(number, "Each order and cost")).as_integer_ratio())


def _stack(
    bounds: list[MomentBound], shortfalls: list[float], shape: tuple[int, ...], rows: int
) -> WorstCase:
    """Gather worst cases in arrays. Shorter laws repeat their last point, with no mass."""
    atoms = max((len(bound.points) for bound in bounds), default=0)
    points = [np.pad(b.points, (0, atoms - len(b.points)), "edge") for b in bounds]
    masses = [np.pad(b.probabilities, (0, atoms - len(b.points))) for b in bounds]
    return WorstCase(
        shortfall=np.reshape(shortfalls, shape),
        points=np.reshape(points, (*shape, atoms)),
        probabilities=np.reshape(masses, (*shape, atoms)),
        dual=np.reshape([bound.dual for bound in bounds], (*shape, rows)),
        gap=np.reshape([bound.gap for bound in bounds], shape),
        attained=np.reshape([bound.attained for bound in bounds], shape),
    )


class _Tangent(NamedTuple):
    q: float
    cost: float
    slope: float


def _lowest(tangent: Callable[[float], _Tangent], start: float) -> tuple[float, float]:
    """Minimise a convex function on q >= 0, given its tangents.

    Secant steps on the slope converge where it is smooth, and the crossing of two tangents at a kink.
    """
    low = tangent(0.0)
    if low.slope >= 0:
        return low.q, low.cost
    high = tangent(start)
    while high.slope < 0:
        low, high = high, tangent(2 * high.q)
    before, last, smooth = low, high, False
    while last.slope and high.q - low.q > _ORDER_TOLERANCE * high.q:
        q = last.q - last.slope * (last.q - before.q) / (last.slope - before.slope) if smooth else math.nan
        if not low.q <= q <= high.q:
            q = low.q + (low.cost - high.cost + high.slope * (high.q - low.q)) / (high.slope - low.slope)
        if min(q - low.q, high.q - q) <= _ORDER_TOLERANCE * high.q:
            last = low if q - low.q < high.q - q else high
            break
        before, last = last, tangent(q)
        smooth = abs(last.slope) < 0.7 * min(-low.slope, high.slope)
        low, high = (last, high) if last.slope < 0 else (low, last)
    return last.q, last.cost
