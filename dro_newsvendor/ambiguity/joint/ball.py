"""A Wasserstein ball of several items, as the float arrays that its solvers work on."""

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.moments.arrays import Floats


@dataclass(frozen=True, eq=False)
class Ball:
    """The laws on ``0 <= demand <= upper`` that the samples reach by moving at most `radius` on average.

    `norm` is 1 or 2, and only with 1 may `upper` be finite.
    """

    samples: Floats
    weights: Floats
    radius: float
    norm: int
    upper: Floats

    def distances(self, moves: Floats) -> Floats:
        """Return the length of each row of `moves`."""
        return np.linalg.norm(moves, self.norm, axis=1)

    def steepness(self, slopes: Floats) -> float:
        """Return the most that a function with these slopes changes over a unit of distance."""
        return float(np.linalg.norm(slopes, np.inf if self.norm == 1 else 2))

    def way_out(self, slopes: Floats) -> Floats:
        """Return the unit move that can go on without end and gains most, or zeros if none gains."""
        slopes = np.where(np.isinf(self.upper), np.maximum(slopes, 0), 0)
        if not slopes.any():
            return slopes
        return np.eye(len(slopes))[slopes.argmax()] if self.norm == 1 else slopes / np.linalg.norm(slopes)

    def least_price(self, slopes: Floats) -> float:
        """Return the price of distance below which a far atom gains without end."""
        return self.steepness(np.where(np.isinf(self.upper), np.maximum(slopes, 0), 0))
