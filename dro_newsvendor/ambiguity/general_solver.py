"""Worst cases beyond the newsvendor's cost, for a moment set that has no formula for them.

Each one is a call of the general moment solver, for one item.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import sympy
from scipy.optimize import brentq
from sympy.core.function import AppliedUndef

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.moment_set import MomentSet
from dro_newsvendor.moments.general import Moment, MomentBound

_QUANTILE_TOLERANCE = 1e-13  # as a share of the search's range
_CHANCE_ROUNDING = 1e-13  # a chance that passes its limit by this share still keeps it
_SHOWN_DIGITS = 12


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
