"""What the sets with a fixed mean and a closed form share."""

from collections.abc import Callable
from types import ModuleType
from typing import ClassVar

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.moments.blocks import Floats, in_blocks


class ClosedFormSet(AmbiguitySet):
    """A set solved by a module's `expected_misses`, `certificate` and `crossing`.

    Each takes the attributes in `_per_item`, in that order, and then an order or the odds of the costs.
    """

    _kernel: ClassVar[ModuleType]

    def _solve(self, function: Callable[..., tuple[Floats, ...]], argument: Floats) -> tuple[Floats, ...]:
        return in_blocks(function, *(getattr(self, name) for name in self._per_item), np.asarray(argument))

    def _shortfall(self, q: Floats) -> Floats:
        return self._solve(self._kernel.expected_misses, q)[0]

    def _cost(self, q: Floats, underage: Floats, overage: Floats) -> Floats:
        shortfall, leftover = self._solve(self._kernel.expected_misses, q)
        return underage * shortfall + overage * leftover

    def _worst_case(self, q: Floats) -> WorstCase:
        points, masses, dual, gap = self._solve(self._kernel.certificate, q)
        attained = np.isfinite(points).all(axis=-1)
        return WorstCase(
            shortfall=self._shortfall(q),
            points=points,
            probabilities=masses,
            dual=dual,
            gap=gap,
            attained=attained,
        )

    def _best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        quantity = self._solve(self._kernel.crossing, underage / overage)[0]
        return quantity, self._cost(quantity, underage, overage)
