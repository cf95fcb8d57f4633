"""The exact formulation: the dual of the worst case, as smooth constraints.

Every feasible point proves that cost and shortfall are at most the block's variables, and the best proof
is exact. This module has the sets with a mean and one convex moment h; `dual` has the others.

Work in units of the mean. Take two tangents to h, with the slopes ``w g`` and ``(w + d) g``, where
``g = h'(1)``. The height of h over the first, divided by ``d g``, lies above ``(x - q)+`` for the q at
which they cross. With C the convex conjugate of h's height over its tangent at 1, and `excess` the
expectation of that height::

    shortfall <= (excess + C(w)) / (d g)
    leftovers <= (excess + C(w + d)) / (d g)
    q = 1 + leftovers - shortfall
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from dro_newsvendor.ambiguity.convex_form import ConvexMoment, convex_moment
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.modeling.cells import NotApplicable
from dro_newsvendor.modeling.dual import write_dual
from dro_newsvendor.modeling.program import WorstCaseProblem

_CONSTANT = 1e-16  # an excess that float64 cannot tell from none
_LARGEST_EXCESS = 1e100
_NEGLIGIBLE = 1e-14  # a shortfall, as a share of the spread of demand
_LARGEST_EXPONENT = 300.0


def write_smooth(block: pyo.Block, problem: WorstCaseProblem, *, with_cost: bool) -> None:
    """Tie the block's shortfall to its order, and also its cost if asked. Start at the problem's order."""
    unit, total = problem.unit, problem.underage + problem.overage
    block.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    block.scaling_factor[block.order] = block.scaling_factor[block.shortfall] = 1 / unit
    order, shortfall = block.order / unit, block.shortfall / unit
    block.bounds = pyo.ConstraintList()

    moment, ends = convex_moment(problem.demand), []
    if moment is None:
        block.shortfall_dual = pyo.Block()
        block.bounds.add(shortfall >= write_dual(block.shortfall_dual, problem, order, 1.0))
    else:
        ends = _shortfalls(block, moment, problem, order)
        for _, bound in ends:
            block.bounds.add(shortfall >= bound)
    if not with_cost:  # then nothing else would keep the shortfall from drifting upwards
        block.shortfall.setub(problem.demand.shortfall(0) + unit)
        return

    block.scaling_factor[block.worst_case_cost] = 1 / (unit * total)
    cost, share = block.worst_case_cost / (unit * total), problem.underage / total
    if Oracle(problem.demand).mean_is_fixed:
        block.bounds.add(cost == shortfall + (1 - share) * (order - problem.demand.mean / unit))
        return
    if moment is None:
        block.cost_dual = pyo.Block()
        block.bounds.add(cost >= write_dual(block.cost_dual, problem, order, share))
    for mean, bound in ends:
        block.bounds.add(cost >= bound + (1 - share) * (order - mean))
    block.bounds.add(share * shortfall <= 2 * cost)  # which keeps the shortfall from drifting upwards


def _shortfalls(
    block: pyo.Block, moment: ConvexMoment, problem: WorstCaseProblem, order: Any
) -> list[tuple[float, Any]]:
    """Return each end of the mean's range, with a bound on the shortfall of the laws with that mean."""
    if moment.excess > _LARGEST_EXCESS:
        raise NotApplicable("its moment is too large for float64")
    if moment.excess <= _CONSTANT:
        return [(moment.lowest, 0), (moment.highest, moment.highest - order)]
    if moment.lowest == moment.highest:
        return [(1.0, _with_fixed_mean(block, moment, problem, order))]
    return _with_mean_range(block, moment, problem, order)


def _with_fixed_mean(block: pyo.Block, moment: ConvexMoment, problem: WorstCaseProblem, order: Any) -> Any:
    """Follow the tangents, and continue along a line at each end.

    For small orders the worst case is `straight`, with the slope that it has at zero. Far `beyond`
    demand it is flat. So w and log d stay in a box where the formulas are well scaled.
    """
    g, spread, floor = moment.parameter, min(1.0, math.sqrt(moment.excess)), _slope(moment, 0.0)
    low, high = _start(moment, problem)
    block.low_slope = pyo.Var(bounds=((floor - 1) / spread, 1))
    block.low_slope.value = max((low - 1) / spread, block.low_slope.lb * (1 - 1e-9))
    widest = math.log(max(moment.excess / spread, 1) / (g * _NEGLIGIBLE))
    start = math.log(high - low)
    block.log_width = pyo.Var(
        bounds=(min(math.log(spread / (1 + g)), start) - 10, max(widest, start + 1)), initialize=start
    )
    w, d = 1 + spread * block.low_slope, pyo.exp(block.log_width)
    short, left = ((moment.excess + _conjugate(moment, slope)) / (g * d) for slope in (w, w + d))

    block.straight = pyo.Var(
        within=pyo.NonNegativeReals, initialize=max(pyo.value(1 + left - short - order), 0)
    )
    block.beyond = pyo.Var(within=pyo.NonNegativeReals, initialize=0)
    block.bounds.add(order == 1 + left - short - block.straight + block.beyond)
    steepest = problem.demand.worst_case(1e-12 * problem.unit).probabilities[-1]
    return short + float(steepest) * block.straight


def _with_mean_range(
    block: pyo.Block, moment: ConvexMoment, problem: WorstCaseProblem, order: Any
) -> list[tuple[float, Any]]:
    """Mix a share `kept` of the tangents' bound with that of ordering nothing, since no piece is straight.

    In ``price = kept / (d g)`` and ``lift = price g (w - floor)`` the constraints are convex.
    """
    g, floor = moment.parameter, _slope(moment, 0.0)
    low, high = _start(moment, problem)
    size = 1 / (g * (high - low))
    block.kept = pyo.Var(bounds=(0, 1), initialize=0.9)
    block.price = pyo.Var(within=pyo.NonNegativeReals, initialize=1)
    block.lift = pyo.Var(within=pyo.NonNegativeReals, initialize=max(low - floor, 1e-3))
    price, w = size * block.price, floor + block.lift / block.price
    short, left = (
        price * (moment.excess + _conjugate(moment, slope)) for slope in (w, w + block.kept / (g * price))
    )
    block.short = pyo.Var(initialize=pyo.value(short))
    block.bounds.add(block.short >= short)
    block.bounds.add(block.short + order - block.kept >= left)
    mass = g * size * ((1 - floor) * block.price - block.lift)
    return [
        (end, block.short + mass * (end - 1) + (1 - block.kept) * end)
        for end in (moment.lowest, moment.highest)
    ]


def _conjugate(moment: ConvexMoment, w: Any) -> Any:
    t = moment.parameter
    if moment.exponential:
        return w * pyo.log(w) - w + 1
    return (w - 1) ** 2 if t == 2 else (t - 1) * w ** (t / (t - 1)) - t * w + 1


def _slope(moment: ConvexMoment, x: float) -> float:
    """Return h'(x) / h'(1)."""
    g = moment.parameter
    return math.exp(min(g * (x - 1), _LARGEST_EXPONENT)) if moment.exponential else math.pow(x, g - 1)


def _start(moment: ConvexMoment, problem: WorstCaseProblem) -> tuple[float, float]:
    """Return the slopes at the atoms of the worst law at the problem's order."""
    order = max(problem.q or 0.0, 1e-9 * problem.unit)
    law = Oracle(problem.demand).worst_case(
        np.asarray(order), (np.asarray(problem.underage), np.asarray(problem.overage))
    )
    low, high = (_slope(moment, float(point) / problem.unit) for point in law.points)
    return low, high
