"""The order with the least worst-case conditional value at risk (CVaR) of its cost.

The costliest outcomes are a lower and an upper tail of demand whose masses add up to ``1 - level``. For
given masses, the worst law is the one with the widest tails, whatever the order. Their gain is concave in
the split of the mass, so the CVaR of an order is one search over that split. By the minimax theorem the
best order belongs to the split at which the order drops out, the ratio of the two costs, and it is the
slope of the gain there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.search import golden_section
from dro_newsvendor.moments.three_atom import Tails
from dro_newsvendor.ordering.criteria import Criterion

_SHRINK = 1e-10  # of the search over the split
_STEP = 1e-5  # of the central difference, as a share of the smaller tail
_DIGITS = 9  # that the central difference resolves, from the leading digit of the spread of demand
_NEGLIGIBLE = 1e-7  # a smaller order, as a share of the mean, is zero and rounding


@dataclass(frozen=True, eq=False)
class CVaR(Criterion):
    """The worst-case average cost of the costliest outcomes: the worst 5% at a `level` of 0.95."""

    underage: Floats
    overage: Floats
    level: Floats

    def _best(self, demand: Oracle) -> tuple[Floats, Floats]:
        if not demand.has_tail_formula and (solvers := demand.solvers(len(self.level))):
            cases = zip(solvers, self.underage, self.overage, self.level, strict=True)
            quantity, value = np.transpose([solver.least_cvar(*case) for solver, *case in cases])
            return quantity, value
        total = self.underage + self.overage
        split = self.overage / total
        step = _STEP * np.minimum(split, self.underage / total)
        before, at, after = (
            self._average_gain(demand, share) for share in (split - step, split, split + step)
        )
        quantity = demand.mean + (after - before) / (((split + step) - (split - step)) * total)
        # Drop the digits that are only the difference's rounding, so that a whole number stays whole.
        per_digit = 10 ** (_DIGITS - np.floor(np.log10(np.where(at > 0, at / total, 1))))
        quantity = np.where(at > 0, np.round(quantity * per_digit) / per_digit, quantity)
        return np.where(quantity > _NEGLIGIBLE * demand.scale(split), quantity, 0), at

    def _value(self, demand: Oracle, quantity: Floats) -> Floats:
        if not demand.has_tail_formula and (solvers := demand.solvers(len(self.level))):
            cases = zip(solvers, quantity, self.underage, self.overage, self.level, strict=True)
            return np.array([solver.cvar(*case) for solver, *case in cases])

        def loss(split: Floats) -> Floats:
            slope = self.overage * (1 - split) - self.underage * split
            return (demand.mean - quantity) * slope - self._average_gain(demand, split)

        return -golden_section(loss, np.zeros(len(quantity)), np.ones(len(quantity)), shrink=_SHRINK)[1]

    def _average_gain(self, demand: Oracle, split: Floats) -> Floats:
        """Return the largest gain per unit of mass, when the upper tail has the share `split` of it."""
        mass = 1 - self.level
        return demand.tail_gain(Tails(mass * (1 - split), mass * split, self.overage, self.underage)) / mass
