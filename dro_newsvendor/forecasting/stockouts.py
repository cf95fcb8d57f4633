"""Estimate the demand that went unserved in periods that sold out.

A sold-out period says only that demand was at least the sales. A Kalman filter for level and season
takes it as just that (a Tobit filter, by matching moments). It works on the cube root of demand, which
is nearly normal for gamma demand (Wilson and Hilferty, 1931), and so can reach beyond anything sold.
"""

from __future__ import annotations

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from dro_newsvendor.forecasting.timeline import Timeline

_POWER = 3
_LOWEST_SURPRISE = -1.6  # a holiday's low sales say nothing about how high demand can go
_FIRST_NOISE = 0.15  # before any evidence, as a share of the first cube root
_SEASON_SPREAD = 0.22  # likewise
_LEVEL_DRIFT, _SEASON_DRIFT = 0.01, 0.005  # variances per period and per cycle, as shares of the noise's
_JUMP_DRIFT = 0.08
_SLOWEST_NOISE_GAIN = 0.02
_GOLDEN = (5**0.5 - 1) / 2
_TAIL_NODES, _TAIL_WEIGHTS = np.polynomial.laguerre.laggauss(4)


def restore(sales: np.ndarray, stockout: np.ndarray, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """Return demand with each sold-out period at its expected value, and at a typical draw from its law.

    The first is for learning the level, and the second for the spread, which expected values would hide.
    """
    expected, drawn = sales.copy(), sales.copy()
    rows = np.flatnonzero(stockout.any(axis=1))
    if not len(rows):
        return expected, drawn
    bounds, sides = _evidence(sales[rows], stockout[rows])
    roots = bounds ** (1 / _POWER)
    centre, spread = _filter(roots.T.copy(), sides.T.copy(), timeline)
    row, period = np.nonzero(stockout[rows] & (spread.T > 0) & ~np.isnan(sales[rows]))
    centre, spread, sold = centre[period, row], spread[period, row], sales[rows[row], period]
    log_tail = np.nan_to_num(log_ndtr((centre - roots[row, period]) / spread))

    def beyond(log_share: np.ndarray) -> np.ndarray:
        return np.maximum(np.maximum(centre - spread * ndtri_exp(log_tail + log_share), 0) ** _POWER, sold)

    expected[rows[row], period] = _TAIL_WEIGHTS @ beyond(-_TAIL_NODES[:, None])
    # Multiples of the golden ratio spread evenly over (0, 1), with no random numbers.
    drawn[rows[row], period] = beyond(np.log(0.01 + 0.98 * (period * _GOLDEN % 1)))
    return expected, drawn


def _evidence(sales: np.ndarray, sold_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a value for each period (NaN if none), and whether demand was above it (1) or below (-1)."""
    half = 0.5 * np.logical_and.accumulate(~(sales % 1 > 0), axis=1)  # whole units stand for intervals
    # Where the same sales once passed without the flag, the flag means that a customer was turned away.
    turned_away = np.fmax.accumulate(np.where(sold_out, -1, sales), axis=1) == sales
    least = np.where((sales > 0) | turned_away, sales + np.where(turned_away, half, -half), np.nan)
    sides = np.where(sold_out, 1.0, np.where(sales == 0, -1.0, 0.0))
    return np.where(sold_out, least, np.maximum(sales, half)), sides


def _filter(roots: np.ndarray, side: np.ndarray, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and standard deviation [period, item] of each root, given the earlier ones."""
    sold = (roots > 0) & (side >= 0)
    first = np.argmax(sold, axis=0)
    level = np.where(sold, roots, 0)[first, np.arange(roots.shape[1])]
    started = (np.arange(len(roots))[:, None] >= first) & (level > 0)
    informative = started & ~np.isnan(roots)
    gains = informative * np.maximum(1.5 / (informative.cumsum(axis=0) + 4), _SLOWEST_NOISE_GAIN)
    roots, unit = np.nan_to_num(roots), np.where(level > 0, level, 1) ** 2
    noise, level_doubt = _FIRST_NOISE**2 * unit, _SEASON_SPREAD**2 * unit
    season = np.zeros((timeline.cycle, len(level)))
    season_doubt = season + level_doubt * (timeline.cycle > 1)
    centres, spreads = np.empty_like(roots), np.empty_like(roots)
    for period, phase in enumerate(timeline.steps[: len(roots)] % timeline.cycle):
        variance = noise + level_doubt + season_doubt[phase]
        centres[period], spreads[period] = level + season[phase], np.sqrt(variance)
        surprise, learnt = _censored_moments(
            (roots[period] - centres[period]) / spreads[period], side[period]
        )
        seen = informative[period]
        step, learnt = seen * surprise.clip(_LOWEST_SURPRISE, 4) / spreads[period], seen * learnt
        level += level_doubt * step
        season[phase] += season_doubt[phase] * step
        level_doubt += seen * _LEVEL_DRIFT * noise - learnt * level_doubt**2 / variance
        season_doubt[phase] += seen * _SEASON_DRIFT * noise - learnt * season_doubt[phase] ** 2 / variance
        # A jump is more likely a new level than a new amount of noise.
        level_doubt += seen * _JUMP_DRIFT * noise * (surprise.clip(2, 4) ** 2 - 4)
        noise *= 1 + gains[period] * (surprise.clip(_LOWEST_SURPRISE, 2.2) ** 2 - learnt)
        np.maximum(noise, 1e-4 * unit, out=noise)
    return centres, spreads * started


def _censored_moments(z: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and one minus the variance of a standard normal that is above, at or below `z`."""
    bound = (side * z).clip(-8, 8)
    hazard = np.sqrt(2 / np.pi) / erfcx(bound / np.sqrt(2))
    return np.where(side, side * hazard, z), np.where(side, hazard * (hazard - bound), 1)
