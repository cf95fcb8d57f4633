"""Fixed probability levels from which sample paths are made, so that results repeat exactly."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.special import ndtri


@lru_cache(maxsize=256)
def path_levels(periods: int, count: int, correlation: float = 0.0) -> np.ndarray:
    """Return levels [period, path] that cover (0, 1) evenly in each period (a Latin hypercube).

    Their ranks follow a Gaussian copula with this `correlation` between any two periods.

    >>> np.sort(path_levels(1, 4))
    array([[0.125, 0.375, 0.625, 0.875]])
    """
    levels = (np.arange(count) + 0.5) / count
    normal = ndtri(levels)
    own = np.array([np.random.default_rng(period).permutation(normal) for period in range(periods)])
    mixed = np.sqrt(correlation) * normal + np.sqrt(1 - correlation) * own
    found = levels[mixed.argsort(axis=1).argsort(axis=1)]
    found.flags.writeable = False
    return found
