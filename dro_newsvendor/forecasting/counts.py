"""The exact law of small counts at a steady rate, which standardised errors describe only coarsely."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.forecasting.residuals import LEVELS
from dro_newsvendor.forecasting.smoothing import quotient

_LARGEST_MEAN, _LARGEST_COUNT = 3.0, 30


def poisson_share(mean: np.ndarray, dispersion: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Return from 0 to 1 whether demand is a few single sales of the `unit`, which come at random."""
    random = (3 - 8 * np.abs(quotient(dispersion, unit) - 1)).clip(0, 1)
    return random * (_LARGEST_MEAN - quotient(mean, unit)).clip(0, 1) * (unit > 0)


def count_quantiles(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the atoms [level, cell] of negative binomial counts, or of Poisson ones if they vary no more."""
    odds = np.maximum(quotient(variance, mean) - 1, 1e-9)
    size = mean / odds
    chance = below = np.exp(-size * np.log1p(odds))
    values = np.zeros((len(LEVELS), len(mean)))
    for count in range(_LARGEST_COUNT):
        if (below >= LEVELS[-1]).all():
            break
        values += LEVELS[:, None] > below
        chance = chance * (size + count) / (count + 1) * odds / (1 + odds)
        below = below + chance
    return values
