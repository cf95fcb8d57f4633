"""Estimate the demand that went unserved in periods that sold out.

A sold-out period says only that demand was at least the sales. A Kalman filter for level and season
takes it as just that (a Tobit filter, by matching moments). It works on the cube root of demand, which
is nearly normal for gamma demand (Wilson and Hilferty, 1931), and so can reach beyond anything sold.
"""

from __future__ import annotations

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp, softmax

from dro_newsvendor.forecasting.smoothing import discounted, lagged
from dro_newsvendor.forecasting.timeline import Timeline

_POWER = 3
_LOWEST_SURPRISE = -1.6  # a holiday's low sales say nothing about how high demand can go
#: One filter runs for each column: the noise and the spread of the season before any evidence, as shares of
#: the first cube root, and the factor on the drifts. Sell-outs teach so little that a wrong start would last.
_STARTS = np.array([[0.15, 0.05, 0.05], [0.22, 0.12, 0.01], [1.0, 0.5, 0.1]])
_FIRST_LEVEL_ERROR = 0.22
_LEVEL_DRIFT, _SEASON_DRIFT = 0.01, 0.005  # variances per period and per cycle, as shares of the noise's
_EVIDENCE_DECAY = 0.99
_MOSTLY = 0.5  # For an item that sells out more often than this, a run of sell-outs is nothing new.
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
    centre, spread = _likeliest(roots.T, sides.T, timeline)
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


def _likeliest(roots: np.ndarray, side: np.ndarray, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and standard deviation [period, item] of each root, given the earlier ones.

    The filters are weighted by how likely they made those earlier roots.
    """
    shape = len(roots), _STARTS.shape[1], roots.shape[1]
    roots, side = (np.tile(part, shape[1]) for part in (roots, side))
    centres, spreads = _filter(roots, side, np.repeat(_STARTS, shape[2], axis=1), timeline)
    seen = (spreads > 0) & ~np.isnan(roots)
    z, sides = ((roots[seen] - centres[seen]) / spreads[seen]).clip(-4, 4), side[seen]
    logs = -(z**2) / 2 - np.log(spreads[seen])
    logs[sides != 0] = log_ndtr(-(sides * z)[sides != 0])
    evidence = np.zeros(roots.shape)
    evidence[seen] = logs
    weights = softmax(lagged(discounted(evidence.T, _EVIDENCE_DECAY)).T.reshape(shape), axis=1)
    # A run of sell-outs may be a peak, and only the widest filter climbs after one.
    sold_out = lagged(((side > 0) & (roots > 0))[:, : shape[2]].T * 1.0)
    usual = sold_out.cumsum(axis=1) / np.arange(1, shape[0] + 1)
    is_peak = (sold_out * lagged(sold_out) > 0) & (usual < _MOSTLY)
    weights = np.where(is_peak.T[:, None], np.eye(shape[1])[0, :, None], weights)
    centre, spread = ((weights * part.reshape(shape)).sum(axis=1) for part in (centres, spreads))
    return centre, spread


def _filter(
    roots: np.ndarray, side: np.ndarray, starts: np.ndarray, timeline: Timeline
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and standard deviation of each root by one filter, whose `starts` are by item."""
    sold = (roots > 0) & (side >= 0)
    first = np.argmax(sold, axis=0)
    level = np.where(sold, roots, 0)[first, np.arange(roots.shape[1])]
    started = (np.arange(len(roots))[:, None] >= first) & (level > 0)
    informative = started & ~np.isnan(roots)
    gains = informative * np.maximum(1.5 / (informative.cumsum(axis=0) + 4), _SLOWEST_NOISE_GAIN)
    roots, unit = np.nan_to_num(roots), np.where(level > 0, level, 1) ** 2
    noise, level_doubt = starts[0] ** 2 * unit, _FIRST_LEVEL_ERROR**2 * unit
    level_drift, season_drift = _LEVEL_DRIFT * starts[2], _SEASON_DRIFT * starts[2]
    season = np.zeros((timeline.cycle, len(level)))
    season_doubt = season + starts[1] ** 2 * unit * (timeline.cycle > 1)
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
        level_doubt += seen * level_drift * noise - learnt * level_doubt**2 / variance
        season_doubt[phase] += seen * season_drift * noise - learnt * season_doubt[phase] ** 2 / variance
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
