"""Moments that confine every law to one line, which leaves a problem in one variable.

A variance of zero does so, as do a correlation of 1 or -1, and a mean at an end of the support.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import sympy

from dro_newsvendor.errors import InfeasibleMoments
from dro_newsvendor.moments.bivariate.problem import Problem
from dro_newsvendor.moments.bivariate.smooth import VARIABLES, to_rational
from dro_newsvendor.moments.general.arithmetic import INFINITY, ONE, ZERO, clean_dot
from dro_newsvendor.moments.general.inputs import Interval
from dro_newsvendor.moments.general.result import MomentBound
from dro_newsvendor.moments.general.solve import solve_briefly
from dro_newsvendor.moments.general.statement import Statement


@dataclass(frozen=True)
class Line:
    """Variable `axis` equals `offset` plus `slope` times the other one."""

    problem: Problem
    axis: int
    offset: Decimal
    slope: Decimal = ZERO

    def solve(self, statement: Statement) -> MomentBound:
        """Return the bound. Its dual holds on the line alone."""
        fixed, free = list(statement.support)[:: 1 - 2 * self.axis]
        value = to_rational(self.offset) + to_rational(self.slope) * free
        *functions, objective = (
            function.xreplace({VARIABLES[self.axis]: value, VARIABLES[1 - self.axis]: free})
            for function in self.problem.functions[1:]
        )
        moments = tuple(replace(m, function=f) for m, f in zip(statement.moments, functions, strict=True))
        bound = solve_briefly(
            replace(statement, objective=objective, moments=moments, support=self._support())
        )
        others = float(self.offset) + (
            float(self.slope) * bound.points if self.slope else np.zeros_like(bound.points)
        )
        points = np.column_stack([others, bound.points][:: 1 - 2 * self.axis])
        short = value.xreplace({n: sympy.Float(n, 6) for n in value.atoms(sympy.Rational) if n.q > 100})
        note = f"every law with these moments has {fixed} = {short}, where a dual may only approach the bound"
        return replace(
            bound,
            points=points,
            modes=points,
            message="; ".join(filter(None, (note, bound.message))),
            _statement=statement,
            _atoms={},
            _on_edge=True,
        )

    def _support(self) -> list[tuple[Any, Any]]:
        """Return the values of the free variable at which the line lies in the support."""
        own, other = self.problem.support[self.axis], self.problem.support[1 - self.axis]
        if self.slope:
            allowed = [sorted((end - self.offset) / self.slope for end in part) for part in own]
        else:
            allowed = [[-INFINITY, INFINITY] for lower, upper in own if lower <= self.offset <= upper]
        parts = [(max(a, c), min(b, d)) for a, b in allowed for c, d in other if max(a, c) <= min(b, d)]
        if not parts:
            raise InfeasibleMoments("The line misses the support.")
        return parts


def find_line(problem: Problem) -> Line | None:
    """Return the line that the first two moments confine every law to, if they do."""
    means = [problem.span.mean(1 - axis, axis) for axis in range(2)]
    for axis, (parts, (lowest, highest)) in enumerate(zip(problem.support, means, strict=True)):
        if highest == parts[0][0] or lowest == parts[-1][1]:
            return Line(problem, axis, highest if highest == parts[0][0] else lowest)
    x, y = map(_known, means)
    variances = [_less_product(problem.span.mean(2 - 2 * k, 2 * k)[1], m, m) for k, m in enumerate((x, y))]
    for axis, (mean, variance) in enumerate(zip((x, y), variances, strict=True)):
        if variance == 0:
            return Line(problem, axis, mean)
    covariance = _less_product(_known(problem.span.mean(1, 1)), x, y)
    if _less_product(variances[0] * variances[1], covariance, covariance) == 0:
        slope = covariance / variances[0]
        return Line(problem, 1, clean_dot((y, -slope), (ONE, x)), slope)
    return None


def _known(limits: Interval) -> Decimal:
    return limits[0] if limits[0] == limits[1] else Decimal("NaN")


def _less_product(value: Decimal, first: Decimal, second: Decimal) -> Decimal:
    """Return value - first * second, as zero where that is only rounding, and as NaN if one is unknown."""
    is_known = (value + first + second).is_finite()
    return clean_dot((value, -first), (ONE, second)) if is_known else Decimal("NaN")
