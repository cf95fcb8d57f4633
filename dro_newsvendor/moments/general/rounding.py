"""What the rounding of moments that were computed in floats does to a bound.

A float is known only to its last bits. Raw moments of data with a small spread hold their information in
just those bits, so the bound for the floats can be far from the bound for the data.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal

from dro_newsvendor.moments.general.arithmetic import INFINITY, ZERO, dot
from dro_newsvendor.moments.general.column_generation import Solution, maximise_objective
from dro_newsvendor.moments.general.feasibility import widened_by_rounding
from dro_newsvendor.moments.general.space import Space

ROUNDING_ACCEPTED = Decimal("1e-7")  # the largest share of an optimal value that rounding may account for
CURE = (
    "give central moments such as Moment((x - mean)**2, variance), or exact ones as fractions, "
    "or use MomentSet.fit on the samples"
)
_NEGLIGIBLE = Decimal("1e-14")  # beside the size of the objective, where the value is zero
_TYPED_DIGITS = 6


def rounding_gap(whole: Space, solution: Solution, on_edge: bool, atoms: Sequence[Decimal]) -> Decimal:
    """Return how much more extreme the bound may be for moments within rounding of those given.

    The bound is concave in the moments, so the dual's slope limits its rise. On the edge of what laws can
    have that slope may be infinite, so the problem is solved again with a range for each moment.
    """
    problem = whole.problem
    if not on_edge or not any(problem.rounding):
        return dot(map(abs, solution.slack.weights), problem.rounding)
    if len(atoms) == 1 and _is_typed_constant(whole, float(atoms[0])):
        return ZERO
    widened = maximise_objective(widened_by_rounding(whole), solution.columns)
    if widened.outcome != "optimal" or any(column.vector[-1] == INFINITY for column in whole.boundary):
        return INFINITY
    return abs(widened.value - solution.value) + widened.gap


def rounding_faults(space: Space, solution: Solution, gap: Decimal) -> list[str]:
    """Return the reason not to call the solution optimal, if this gap from rounding is one."""
    value = abs(solution.value)
    if gap <= ROUNDING_ACCEPTED * value or max(gap, value) <= _NEGLIGIBLE * space.sizes[-1]:
        return []
    return [rounding_fault(gap)]


def rounding_fault(gap: Decimal) -> str:
    return f"the rounding of the moments to floats may move the bound by {float(gap):.2g}; {CURE}"


def _is_typed_constant(space: Space, atom: float) -> bool:
    """Say whether the moments are just what floats give for a short constant, as 0.1 and 0.1**2 are."""
    short = float(f"{atom:.{_TYPED_DIGITS}g}")
    (vector,) = space.problem.vectors([Decimal.from_float(short)])
    rows = zip(vector, space.problem.limits, space.problem.rounding, strict=False)
    return math.isclose(short, atom, rel_tol=1e-14) and all(
        float(value) in map(float, limits) for value, limits, error in rows if error
    )
