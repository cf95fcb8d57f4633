"""The linear formulation: chords of any set's worst-case cost and shortfall, to a guaranteed tolerance.

Both are convex in the order, so chords lie above them. With corners ``0 = q_0 < q_1 < ...``::

    0 <= step[k] <= q_(k+1) - q_k                        the last step has no upper bound
    order           = sum(step[k])
    worst_case_cost = cost(0)      + sum(cost slope[k] * step[k])
    shortfall       = shortfall(0) + sum(shortfall slope[k] * step[k])

The slopes rise, so a solver that wants a low cost fills the steps in turn, with no binary variable.
Only values of the two functions are used, so a new family of sets needs nothing here. A step whose slope
a solver would take for zero is counted in a larger unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats

_ROUNDING = 1e-13
_MOST_DOUBLINGS = 60  # further out, LP solvers take a bound for infinite
#: A shortfall below this share of the mean is held to the same absolute error as one of this size.
_SMALL_SHORTFALL = 1e-4
#: HiGHS drops coefficients up to 1e-9, and takes a gain per unit below 1e-7 for none.
_LEAST_COEFFICIENT, _LEAST_GAIN = 1e-8, 1e-4
_LARGEST_UNIT = 1e5  # of a step; in a larger one, the solver's slack on a bound would show in the order
_LARGEST_COST = 1e7  # of a unit, in a row; HiGHS refuses coefficients from 1e15


def money_unit(cost: float) -> float:
    """Return the unit in which to state a row of costs of this size, so that a solver can read it."""
    return min(cost, max(1, cost / _LARGEST_COST))


@dataclass(frozen=True)
class Chords:
    """One item's corners, with its cost and shortfall there, and the unit costs that they were made for."""

    orders: Floats
    costs: Floats
    shortfalls: Floats
    underage: float
    overage: float

    def write(self, block: pyo.Block, *, with_cost: bool) -> None:
        """Tie the block's shortfall to its order, and also its cost if asked."""
        widths = np.diff(self.orders)
        cost_slopes = np.append(np.diff(self.costs) / widths, self.overage)
        shortfall_slopes = np.append(np.diff(self.shortfalls) / widths, 0)
        units = _LEAST_COEFFICIENT / np.where(shortfall_slopes < 0, -shortfall_slopes, np.inf)
        units = np.clip(np.maximum(units, _LEAST_GAIN / min(self.underage, self.overage)), 1, _LARGEST_UNIT)

        filled = np.clip(block.order.value - self.orders, 0, np.append(widths, np.inf)) / units
        limits = [*(widths / units[:-1]).tolist(), None]
        block.step = pyo.Var(
            range(len(units)),
            bounds={k: (0, limit) for k, limit in enumerate(limits)},
            initialize=dict(enumerate(filled.tolist())),
        )

        def line(start: float, slopes: Floats) -> LinearExpression:
            terms = zip((slopes * units).tolist(), block.step.values(), strict=True)
            return LinearExpression([float(start), *map(MonomialTermExpression, terms)])

        block.order_steps = pyo.Constraint(expr=block.order == line(0, np.ones(len(units))))
        # A solver's tolerance is absolute, so the row of a small demand is stated in a smaller unit.
        row = min(self.shortfalls[0], 1) or 1
        block.shortfall_steps = pyo.Constraint(
            expr=block.shortfall / row == line(self.shortfalls[0] / row, shortfall_slopes / row)
        )
        if with_cost:
            size = money_unit(self.underage + self.overage)
            block.cost_steps = pyo.Constraint(
                expr=block.worst_case_cost / size == line(self.costs[0] / size, cost_slopes / size)
            )


@dataclass(frozen=True)
class ChordFitter:
    """Finds the chords for a flat array of items. All are worked on together, because calls take the time."""

    demand: Oracle
    underage: Floats
    overage: Floats
    tolerance: float
    shortfall_tolerance: float

    def chords(self, corners: Sequence[Floats]) -> list[Chords]:
        """Return chords that overstate each item's cost and shortfall by at most these shares.

        The orders in `corners` become corners, and so does the order with the least cost.
        """
        items = np.arange(len(self.underage))
        best = self.demand.best_order(self.underage, self.overage)[0]
        ends = [self._at(items, q) for q in np.sort([np.zeros(len(items)), best, *corners], axis=0)]
        pending, kept = [*pairwise(ends), *self._tail(ends[-1])], [ends[0]]
        left, right = (np.hstack(ends) for ends in zip(*pending, strict=True))
        while left.size:
            wide = right[1] > left[1] * (1 + _ROUNDING)
            left, right = left[:, wide], right[:, wide]
            middle = self._at(left[0].astype(int), (left[1] + right[1]) / 2)
            # A convex function is nowhere further under a chord than twice what it is at the middle.
            error = 2 * ((left[2:] + right[2:]) / 2 - middle[2:])
            # The best order is a corner, so on each chord both functions are lowest at an end.
            least = np.minimum(left[2:], right[2:])
            least[1] = np.maximum(least[1], self._small_shortfall(left))
            allowed = [[self.tolerance], [self.shortfall_tolerance]] * least + _ROUNDING * np.maximum(
                left[2:], right[2:]
            )
            split = (error > allowed).any(axis=0) & (right[1] - left[1] > 4 * _ROUNDING * right[1])
            kept.append(right[:, ~split])
            left = np.hstack([left[:, split], middle[:, split]])
            right = np.hstack([middle[:, split], right[:, split]])
        found = np.hstack(kept)
        found = found[:, np.lexsort(found[1::-1])]
        groups = np.split(found[1:], np.searchsorted(found[0], items[1:]), axis=1)
        return [self._item(item, group) for item, group in zip(items.tolist(), groups, strict=False)]

    def _at(self, items: np.ndarray, orders: Floats) -> Floats:
        """Return a column for each point: item, order, cost and shortfall."""
        if not items.size:
            return np.zeros((4, 0))
        demand, b, h = self.demand.select(items), self.underage[items], self.overage[items]
        shortfall = demand.shortfall(orders)
        if self._mean_is_fixed:  # which saves a second worst case
            cost = b * shortfall + h * np.maximum(shortfall + (orders - demand.mean), 0)
        else:
            cost = demand.cost(orders, b, h)
        points = np.array([items, orders, cost, shortfall])
        if not np.isfinite(points).all():
            raise InputError(
                "The worst-case cost is not finite at every order. Bound the demand more tightly."
            )
        return points

    @cached_property
    def _mean_is_fixed(self) -> bool:
        return bool(self.demand.mean_is_fixed.all())

    def _small_shortfall(self, points: Floats) -> Floats:
        return _SMALL_SHORTFALL * self.demand.scale(self.overage)[points[0].astype(int)]

    def _tail(self, start: Floats) -> list[tuple[Floats, Floats]]:
        """Double the order until the cost is straight, and the shortfall is too flat to follow."""
        chords, left = [], start
        for _ in range(_MOST_DOUBLINGS):
            items = left[0].astype(int)
            right = self._at(items, np.maximum(2 * left[1], self.demand.scale(self.overage)[items]))
            chords.append((left, right))
            rise, slope = (right[2:] - left[2:]) / (right[1] - left[1])
            bent = self.overage[items] - rise > self.tolerance * rise
            falling = (left[3] - right[3] > self.shortfall_tolerance * self._small_shortfall(left)) & (
                -slope * _LARGEST_UNIT > _LEAST_COEFFICIENT
            )
            left = right[:, bent | falling]
            if not left.size:
                return chords
        raise InputError(
            f"The tail is so heavy that at an order of {left[1, 0]:g} the cost is still not straight to "
            f"within {self.tolerance:g}. Raise the tolerance, or bound the demand more tightly."
        )

    def _item(self, item: int, corners: Floats) -> Chords:
        # Bisection leaves many corners along a straight piece that ends in a kink.
        slopes = np.diff(corners[1:]) / np.diff(corners[0])
        bent = (np.abs(np.diff(slopes)) > _ROUNDING * np.abs(slopes[:, 1:])).any(axis=0)
        orders, costs, shortfalls = corners[:, np.concatenate([[True], bent, [True]])]
        return Chords(orders, costs, shortfalls, float(self.underage[item]), float(self.overage[item]))
