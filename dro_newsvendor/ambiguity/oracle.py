"""How the rest of the package asks a set about plain float arrays, with no checks and no labels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dro_newsvendor.ambiguity import searches
from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.labels import Labels
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.three_atom import Tails

if TYPE_CHECKING:
    from dro_newsvendor.ambiguity.general_solver import GeneralSolver

_WIDEST_LOG_ODDS = 32.0  # float64 cannot tell a level much nearer to 1 from 1
_BISECTIONS = 46


@dataclass(frozen=True, eq=False)
class Oracle:
    """A set's answers for arrays that broadcast with its items. The caller has checked the numbers.

    Families implement underscored methods, and code outside `ambiguity` reaches them only from here.

    >>> from dro_newsvendor import MeanVariance
    >>> Oracle(MeanVariance([100, 50], [20, 10])).shortfall(np.array([115.0, 50.0]))
    array([5., 5.])
    """

    demand: AmbiguitySet

    @property
    def mean(self) -> Floats:
        """The mean of each item, or its central value where the set lets it vary."""
        return self.demand._mean

    @property
    def labels(self) -> Labels:
        """The labels with which to align arguments and to return results."""
        return self.demand._labels

    @property
    def mean_is_fixed(self) -> np.ndarray:
        """Which items have the same mean under every law in the set."""
        return searches.mean_is_fixed(self.demand)

    def scale(self, *arrays: Floats) -> Floats:
        """Return a positive amount of the size of each item's demand, broadcast with `arrays`."""
        return searches.order_scale(self.demand, *arrays)

    def select(self, positions: np.ndarray | int) -> Oracle:
        """Return the items at flat positions, without labels. A set of one item stands for any number."""
        return Oracle(self.demand._select(positions))

    def by_family(
        self, solve: Callable[..., Sequence[Floats]], results: int, *arrays: Floats
    ) -> list[Floats]:
        """Call ``solve(oracle, *flat arrays)`` for each family's items, and join its `results` arrays."""
        return self.demand._map(lambda part, *flat: solve(Oracle(part), *flat), results, *arrays)

    def shortfall(self, q: Floats) -> Floats:
        """Return the largest E (X - q)+."""
        return np.asarray(self.demand._shortfall(np.asarray(q)))

    def cost(self, q: Floats, underage: Floats, overage: Floats) -> Floats:
        """Return the largest ``underage E (X - q)+ + overage E (q - X)+``."""
        return np.asarray(self.demand._cost(np.asarray(q), np.asarray(underage), np.asarray(overage)))

    def best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        """Return the order with the lowest worst-case cost, and that cost."""
        quantity, cost = self.demand._best_order(np.asarray(underage), np.asarray(overage))
        return np.asarray(quantity), np.asarray(cost)

    def worst_case(
        self, q: Floats, costs: tuple[Floats, Floats] | None = None, labels: Labels | None = None
    ) -> WorstCase:
        """Return the law that is worst for the underage and overage `costs`, or else for the shortfall."""
        law = self.demand._worst_case(q) if costs is None else self.demand._worst_for_cost(q, *costs)
        return law if labels is None else law._labelled(labels)

    # The remaining methods are for the items of one family and flat arrays, as `by_family` gives them.

    def solvers(self, count: int) -> list[GeneralSolver] | None:
        """Return the general solver for each of `count` items, or None if the set states no moments."""
        from dro_newsvendor.ambiguity.general_solver import GeneralSolver

        solvers = []
        for item in range(count):
            if (solver := GeneralSolver.of(self.demand._select(item))) is None:
                return None
            solvers.append(solver)
        return solvers

    def least_order(self, allowed: Floats) -> Floats:
        """Return the least q >= 0 whose worst-case shortfall is at most `allowed`, or infinity."""
        found = self.demand._least_order(allowed)
        orders = np.full(len(allowed), np.nan) if found is None else found
        if (rest := np.flatnonzero(np.isnan(orders))).size:
            orders[rest] = searches.least_order(self.demand._select(rest), allowed[rest])
        return orders

    @property
    def has_quantile_formula(self) -> bool:
        """Whether the family has its own formula for `extreme_quantile`."""
        return type(self.demand)._extreme_quantile is not AmbiguitySet._extreme_quantile

    def extreme_quantile(self, level: Floats, side: Floats, until: Floats) -> Floats:
        """Return the highest (`side` 1) or lowest (-1) average of the quantiles from `level` to `until`.

        For a family without a formula, this is a safe bound.
        """
        found = self.demand._extreme_quantile(level, side, until)
        return searches.extreme_quantile(self.demand, level, side) if found is None else found

    def quantile_breaks(self) -> Sequence[Floats]:
        """Return the levels at which `extreme_quantile` may jump or change its form."""
        return self.demand._quantile_breaks()

    @property
    def has_tail_formula(self) -> bool:
        """Whether the family has its own formula for `tail_gain`."""
        return type(self.demand)._tail_gain is not AmbiguitySet._tail_gain

    def tail_gain(self, tails: Tails) -> Floats:
        """Return the largest gain of a lower and an upper tail, measured from the mean.

        For a family without a formula, each tail is at its own worst, which is a safe bound.
        """
        if (found := self.demand._tail_gain(tails)) is not None:
            return found
        side = np.ones(len(tails.low_mass))
        low = searches.extreme_quantile(self.demand, tails.low_mass, -side)
        high = searches.extreme_quantile(
            self.demand, np.minimum(1 - tails.high_mass, np.nextafter(1, 0)), side
        )
        return tails.gain(low - self.mean, high - self.mean)

    def most_profitable(self, underage: Floats, overage: Floats, margin: Floats) -> Floats | None:
        """Return the order with the best worst-case profit, or None if that needs a search."""
        found = self.demand._most_profitable(underage, overage, margin)
        return self.best_order(underage, overage)[0] if found is None and self.mean_is_fixed.all() else found

    def highest_quantile(self, level: Floats) -> Floats:
        """Return the least q >= 0 with P(X > q) <= 1 - level for every law: the worst-case VaR."""
        if not self.has_quantile_formula and (solvers := self.solvers(len(level))):
            return np.array([solver.highest_quantile(at) for solver, at in zip(solvers, level, strict=True)])
        return np.maximum(self.extreme_quantile(level, np.ones(len(level)), level), 0)

    def stockout_chance(self, q: Floats) -> Floats:
        """Return the largest P(X > q)."""
        if (found := self.demand._stockout_chance(q)) is not None:
            return found
        if not self.has_quantile_formula and (solvers := self.solvers(len(q))):
            return np.array([solver.stockout_chance(at) for solver, at in zip(solvers, q, strict=True)])
        # The highest quantile rises with the level. Find the log odds of the last level that q keeps.
        kept, width = np.full(len(q), -_WIDEST_LOG_ODDS), 2 * _WIDEST_LOG_ODDS
        for _ in range(_BISECTIONS):
            width /= 2
            level = 1 / (1 + np.exp(-(kept + width)))
            kept += width * (self.extreme_quantile(level, np.ones(len(q)), level) <= q)
        return np.where(kept > _WIDEST_LOG_ODDS - 1, 0, 1 / (1 + np.exp(kept)))
