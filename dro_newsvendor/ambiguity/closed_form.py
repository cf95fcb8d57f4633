"""What the sets with a fixed mean and a closed form share."""

from collections.abc import Callable
from types import ModuleType
from typing import ClassVar

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.moments.arrays import Floats, elementwise
from dro_newsvendor.moments.three_atom import Tails


class ClosedFormSet(AmbiguitySet):
    """A set solved by a module's `shortfall_and_leftover`, `certificate`, `best_q` and `tail_gain`.

    Each takes the attributes in `_per_item`, in that order, and then its own arguments.
    """

    _kernel: ClassVar[ModuleType]

    def _solve(self, function: Callable[..., tuple[Floats, ...]], *arguments: Floats) -> tuple[Floats, ...]:
        parameters = (getattr(self, name) for name in self._per_item)
        return elementwise(function, *parameters, *map(np.asarray, arguments))

    def _shortfall(self, q: Floats) -> Floats:
        return self._solve(self._kernel.shortfall_and_leftover, q)[0]

    def _cost(self, q: Floats, underage: Floats, overage: Floats) -> Floats:
        shortfall, leftover = self._solve(self._kernel.shortfall_and_leftover, q)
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
        quantity = self._solve(self._kernel.best_q, underage / overage)[0]
        return quantity, self._cost(quantity, underage, overage)

    def _tail_gain(self, tails: Tails) -> Floats:
        def solve(*flat: Floats) -> tuple[Floats]:
            return (self._kernel.tail_gain(*flat[: -len(tails)], Tails(*flat[-len(tails) :])),)

        return self._solve(solve, *tails)[0]
