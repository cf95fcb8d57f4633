"""The linear formulation: chords of the worst-case cost, to a guaranteed tolerance, for any set.

Cost and shortfall are convex in the order, so chords lie above them. With corners ``0 = q_0 < q_1 < ...``::

    0 <= step[k] <= q_(k+1) - q_k                        the last step has no upper bound
    order           = sum(step[k])
    worst_case_cost = cost(0)      + sum(cost slope[k] * step[k])
    shortfall       = shortfall(0) + sum(shortfall slope[k] * step[k])

The slopes rise, so a solver that wants a low cost fills the steps in turn, with no binary variable.
Only values of the two functions are used, so a new family of sets needs nothing here.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats

_ROUNDING = 1e-13
_MOST_DOUBLINGS = 60  # further out, LP solvers take a bound for infinite


@dataclass(frozen=True)
class Chords:
    """One item's corners, with its cost and shortfall there, and the cost's slope past the last."""

    orders: Floats
    costs: Floats
    shortfalls: Floats
    overage: float

    def write(self, block: pyo.Block) -> None:
        """Tie the block's order, shortfall and cost together."""
        widths = np.diff(self.orders)
        limits = [*widths.tolist(), None]
        block.step = pyo.Var(range(len(limits)), bounds=lambda _, k: (0, limits[k]))
        filled = np.clip(block.order.value - self.orders, 0, np.append(widths, np.inf))
        block.step.set_values(dict(enumerate(filled.tolist())))

        def line(values: Floats, last_slope: float) -> pyo.Expression:
            slopes = np.append(np.diff(values) / widths, last_slope).tolist()
            return float(values[0]) + sum(
                a * step for a, step in zip(slopes, block.step.values(), strict=True)
            )

        block.order_steps = pyo.Constraint(expr=block.order == sum(block.step.values()))
        block.cost_steps = pyo.Constraint(expr=block.worst_case_cost == line(self.costs, self.overage))
        block.shortfall_steps = pyo.Constraint(expr=block.shortfall == line(self.shortfalls, 0.0))


@dataclass(frozen=True)
class Curves:
    """The costs of a flat array of items. All are worked on together, because calls are what takes time."""

    demand: AmbiguitySet
    underage: Floats
    overage: Floats

    def chords(self, best: Floats, tolerance: float) -> list[Chords]:
        """Return chords that overstate each item's cost by at most `tolerance` times that cost, at any order.

        The shortfall times the sum of the unit costs is overstated by no more. `best` becomes a corner.
        """
        items = np.arange(len(best))
        zero, top = self._at(items, np.zeros(len(best))), self._at(items, best)
        pending, kept = [(zero, top), *self._tail(top, tolerance)], [zero]
        left, right = (np.hstack(ends) for ends in zip(*pending, strict=True))
        while left.size:
            wide = right[1] > left[1]
            left, right = left[:, wide], right[:, wide]
            middle = self._at(left[0].astype(int), (left[1] + right[1]) / 2)
            # A convex function is nowhere further under a chord than twice what it is at the middle.
            error = 2 * ((left[2:] + right[2:]) / 2 - middle[2:]).max(axis=0)
            # The best order is a corner, so on each chord the cost is lowest at an end.
            allowed = tolerance * np.minimum(left[2], right[2]) + _ROUNDING * np.maximum(left[2], right[2])
            split = (error > allowed) & (right[1] - left[1] > _ROUNDING * right[1])
            kept.append(right[:, ~split])
            left = np.hstack([left[:, split], middle[:, split]])
            right = np.hstack([middle[:, split], right[:, split]])
        corners = np.hstack(kept)
        corners = corners[:, np.lexsort(corners[1::-1])]
        groups = np.split(corners[1:], np.searchsorted(corners[0], items[1:]), axis=1)
        return [self._item(item, group) for item, group in zip(items.tolist(), groups, strict=False)]

    def _at(self, items: np.ndarray, orders: Floats) -> Floats:
        """Return a column for each point: item, order, cost, and shortfall in the unit of cost."""
        if not items.size:
            return np.zeros((4, 0))
        demand, b, h = Oracle(self.demand).select(items), self.underage[items], self.overage[items]
        points = np.array([items, orders, demand.cost(orders, b, h), (b + h) * demand.shortfall(orders)])
        if not np.isfinite(points).all():
            raise InputError(
                "The worst-case cost is not finite at every order. Bound the demand more tightly."
            )
        return points

    def _tail(self, start: Floats, tolerance: float) -> list[tuple[Floats, Floats]]:
        """Double the order until the slopes are near enough to their limits, the overage and 0."""
        mean = np.broadcast_to(Oracle(self.demand).mean, self.overage.shape)
        chords, left = [], start
        for _ in range(_MOST_DOUBLINGS):
            items = left[0].astype(int)
            right = self._at(items, np.maximum(2 * left[1], np.where(mean > 0, mean, 1)[items]))
            chords.append((left, right))
            rise, fall = (right[2:] - left[2:]) / (right[1] - left[1])
            left = right[:, np.maximum(self.overage[items] - rise, -fall) > tolerance * rise]
            if not left.size:
                return chords
        raise InputError(
            f"The tail is so heavy that at an order of {left[1, 0]:g} the cost is still not straight to "
            f"within {tolerance:g}. Raise the tolerance, or bound the demand more tightly."
        )

    def _item(self, item: int, corners: Floats) -> Chords:
        # Bisection leaves many corners along a straight piece that ends in a kink.
        slopes = np.diff(corners[1:]) / np.diff(corners[0])
        bent = np.abs(np.diff(slopes)).max(axis=0) > _ROUNDING * np.abs(slopes[0, 1:])
        orders, costs, shortfalls = corners[:, np.concatenate([[True], bent, [True]])]
        overage = float(self.overage[item])
        return Chords(orders, costs, shortfalls / (self.underage[item] + overage), overage)
