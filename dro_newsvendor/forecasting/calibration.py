"""How much more past forecasts cost than they said they would. The radius of the ball allows for that.

A Wasserstein radius adds just itself to the shortfall that a ball expects. So the radius that would have
made past statements true is the excess of the realised cost over the expected one, per unit of underage.
"""

from __future__ import annotations

import numpy as np

from dro_newsvendor.forecasting.smoothing import lagged, quotient, window_sums
from dro_newsvendor.panel.periods import Window

#: The costs are compared at the origins of the last year, but at no fewer and no more than these.
CHECKED_ORIGINS = (52, 156)
#: The least radius, which allows for sampling, in standard errors of the mean. It is one standard error
#: of the shortfall of a normal law at its median.
SAMPLING_RADIUS = 0.6

_RATIOS = np.array([0.6, 0.9, 0.98])
_LARGEST_EXCESS = 20.0  # One period counts as at most so many times its expected cost.
_SCALES_IN_DEVIATION = 1.25


def expected_costs(quantiles: np.ndarray, levels: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return [2, ratio, ...] the order and its expected cost, from atoms `quantiles` [level, ...]."""
    orders = quantiles[np.searchsorted(levels, _RATIOS)]
    costs = [
        np.tensordot(masses, _cost(quantiles - order, ratio), 1)
        for order, ratio in zip(orders, _RATIOS, strict=True)
    ]
    return np.array([orders, costs])


def excess_radius(
    errors: np.ndarray, scale: np.ndarray, orders: np.ndarray, costs: np.ndarray, window: Window, memory: int
) -> np.ndarray:
    """Return by origin the radius, in scales, that the last `memory` errors known there call for.

    `errors` and `scale` are [item, origin], with NaN for an unknown error. `orders` and `costs` [ratio, item,
    origin] are in scales. Items that err together are one observation, and two standard errors are added.
    """
    known, ratios = ~np.isnan(errors), _RATIOS[:, None]
    realised = np.nansum(_cost(errors - orders * scale, ratios[..., None]), axis=1)
    expected, size = (costs * scale * known).sum(axis=1), (scale * known).sum(axis=0)
    excess = np.minimum(realised - expected, _LARGEST_EXCESS * expected) / ratios

    def recent(values: np.ndarray) -> np.ndarray:
        return lagged(window_sums(values, 1 - memory, memory), window.end)

    total = recent(size)
    mean = quotient(recent(excess), total)
    squares = recent(excess**2) - 2 * mean * recent(excess * size) + mean**2 * recent(size**2)
    return np.maximum(mean + 2 * quotient(np.sqrt(np.maximum(squares, 0) * window.length), total), 0).max(
        axis=0
    )


def effective_size(size: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Return `size`, or a smaller one if it takes that for the sampling radius to reach the `excess`."""
    return np.minimum(size, quotient(np.asarray(_SCALES_IN_DEVIATION * SAMPLING_RADIUS), excess) ** 2)


def _cost(short: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    return np.maximum(ratio * short, (ratio - 1) * short)
