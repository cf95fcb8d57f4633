"""Worst cases beyond the newsvendor's cost, for a moment set that has no formula for them.

Each one is a call of the general moment solver, for one item.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from typing import Any

import numpy as np
import sympy
from scipy.optimize import brentq, minimize_scalar
from sympy.core.function import AppliedUndef

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.moment_set import MomentSet
from dro_newsvendor.moments.general import Moment, MomentBound

_QUANTILE_TOLERANCE = 1e-13  # as a share of the search's range
_CHANCE_ROUNDING = 1e-13  # a chance that passes its limit by this share still keeps it
_SHOWN_DIGITS = 12
_GRID_POINTS = 9  # on which a search for the order in hindsight starts, since it may have several peaks
_SEARCH_TOLERANCE = 1e-8  # as a share of the search's range
_SLOPE_STEP = 1e-6  # likewise


class GeneralSolver:
    """One item's set as a moment problem whose objective can change."""

    def __init__(self, demand: MomentSet) -> None:
        self.demand = demand

    @classmethod
    def of(cls, demand: AmbiguitySet) -> "GeneralSolver | None":
        """Return the solver for one item's set, or None if the set does not state its moments."""
        if isinstance(demand, MomentSet):
            return cls(demand)
        stated = demand.statement()
        if stated is None:
            return None
        moments = []
        for condition in stated.conditions:
            function: Any = condition.function
            if function.atoms(AppliedUndef):
                function = sympy.lambdify(stated.x, function)
            limits = {"lower": condition.lower, "upper": condition.upper}
            limits = {name: limit for name, limit in limits.items() if np.isfinite(limit)}
            is_equality = condition.lower == condition.upper
            moments.append(Moment(function, condition.lower) if is_equality else Moment(function, **limits))
        shape = {name: getattr(stated, name) for name in ("integer", "mode", "symmetric_about")}
        return cls(MomentSet(moments, list(stated.support), **shape))

    def largest(self, objective: Callable[..., Any], *numbers: float) -> MomentBound:
        """Return the largest ``E objective(X, *numbers)``. The numbers are passed as exact fractions."""
        exact = (sympy.Rational(*Fraction(float(number)).as_integer_ratio()) for number in numbers)
        return self.demand._solve(objective=objective(self.demand._x, *exact))

    def stockout_chance(self, q: float) -> float:
        """Return the largest P(X > q)."""
        return self.largest(lambda x, q: sympy.Piecewise((1, x > q), (0, True)), q).value

    def highest_quantile(self, level: float) -> float:
        """Return the least q >= 0 with P(X > q) <= 1 - level for every law."""
        allowed = (1 - level) * (1 + _CHANCE_ROUNDING)
        if self.stockout_chance(0) <= allowed:
            return 0.0
        # By Markov's inequality, this order keeps the level.
        high = 2 * float(self.demand.shortfall(0)) / (1 - level)
        search = partial(brentq, xtol=_QUANTILE_TOLERANCE * high * (1 - level), maxiter=200)
        root = search(lambda q: self.stockout_chance(q) - allowed, 0, high)
        # Where the chance jumps, as at a whole number, the root may lie a hair before the jump.
        rounded = float(f"{root:.{_SHOWN_DIGITS}g}")
        if self.stockout_chance(rounded) <= allowed:
            return rounded
        return root + 2 * _QUANTILE_TOLERANCE * high * (1 - level)

    def regrets(self, q: float, ratio: float, low: float, high: float) -> list[tuple[float, float]]:
        """Return the worst regret of ordering too little and of too much, each with its slope's size.

        The unit costs are `ratio` and one minus it. Every law's own best order lies from `low` to `high`.
        """
        low = max(low, 0)
        sides = ((max(q, low), high), (low, min(q, high)))
        return [self._regret(q, ratio, start, end) if start <= end else (0.0, 0.0) for start, end in sides]

    def _regret(self, q: float, ratio: float, start: float, end: float) -> tuple[float, float]:
        """Return the worst regret against an order from `start` to `end`, and the size of its slope in q."""
        bounds: dict[float, MomentBound] = {}

        def loss(other: float) -> float:
            if other not in bounds:
                bounds[other] = self.largest(_extra_cost, q, other, ratio)
            return -bounds[other].value

        grid = np.linspace(start, end, _GRID_POINTS)
        peak = int(np.argmin([loss(other) for other in grid]))
        _least(loss, grid[max(peak - 1, 0)], grid[min(peak + 1, _GRID_POINTS - 1)])
        # A law's own best order is one of its atoms, which finds a peak on a whole number exactly.
        for other in [*grid[max(peak - 1, 0) : peak + 2], min(bounds, key=loss)]:
            for atom in bounds[other].points:
                loss(float(np.clip(atom, start, end)))
        other = min(bounds, key=loss)
        if (regret := bounds[other].value) <= 0:
            return 0.0, 0.0
        step = _SLOPE_STEP * (other - q)
        return regret, abs((self.largest(_extra_cost, q + step, other, ratio).value - regret) / step)

    def cvar(self, q: float, underage: float, overage: float, level: float) -> float:
        """Return the largest CVaR of the cost of `q`, by the formula of Rockafellar and Uryasev."""

        @cache
        def bound(threshold: float) -> float:
            return threshold + self.largest(_cost_beyond, q, underage, overage, threshold).value / (1 - level)

        return _least(bound, 0, bound(0))[1]

    def least_cvar(self, underage: float, overage: float, level: float) -> tuple[float, float]:
        """Return the order with the least worst-case CVaR of its cost, and that CVaR."""
        mean = max(float(self.demand.mean), 0)
        at_mean = self.cvar(mean, underage, overage, level)
        # The CVaR is at least the cost against the mean, so no order outside this range does better.
        ends = max(mean - at_mean / underage, 0), mean + at_mean / overage
        return _least(lambda q: self.cvar(q, underage, overage, level), *ends)


def _extra_cost(x: Any, q: Any, other: Any, ratio: Any) -> Any:
    """Return the cost of ordering q less that of ordering `other`, at unit costs that add up to one."""
    sales = sympy.Min(x, other, evaluate=False) - sympy.Min(x, q, evaluate=False)
    return sales + (1 - ratio) * (q - other)


def _cost_beyond(x: Any, q: Any, underage: Any, overage: Any, threshold: Any) -> Any:
    return sympy.Max(underage * (x - q) - threshold, overage * (q - x) - threshold, 0, evaluate=False)


def _least(function: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """Minimise a function with one trough from `low` to `high`: the point and the value."""
    at_low = function(low)
    if high <= low:
        return low, at_low
    options = {"xatol": _SEARCH_TOLERANCE * (high - low)}
    found = minimize_scalar(function, bounds=(low, high), method="bounded", options=options)
    return (low, at_low) if at_low <= found.fun else (float(found.x), float(found.fun))
