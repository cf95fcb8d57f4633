"""The quantiles of standardised errors: those of all items that are about as uncertain, and the item's own.

A distribution is its centre plus its scale times these quantiles, kept as a fixed set of weighted atoms.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gamma, gammainc, gammaincinv

from dro_newsvendor.forecasting.calibration import CHECKED_ORIGINS, excess_radius, expected_costs
from dro_newsvendor.forecasting.pooling import Pool
from dro_newsvendor.forecasting.ridge import before_each_epoch, epoch_in_force, epochs
from dro_newsvendor.forecasting.smoothing import lagged, quotient
from dro_newsvendor.forecasting.spread import Errors
from dro_newsvendor.panel.periods import Window

# Each atom stands for the probability around its level. Levels crowd where orders are placed.
LEVELS = np.r_[
    0.002, 0.01, 0.025, np.arange(2, 20) / 40, np.arange(20, 37) / 40,
    0.92, 0.935, 0.95, 0.96, 0.97, 0.975, 0.98, 0.985, 0.99, 0.9925, 0.995, 0.997, 0.998, 0.999, 0.9997,
]  # fmt: skip
MASSES = np.diff(np.r_[0, (LEVELS[1:] + LEVELS[:-1]) / 2, 1])
OWN_ERRORS = 730  # the most origins that an item's own quantiles look back

_SPREAD_BOUNDS = 0.0411 * 1.83 ** np.arange(6)  # of scale over centre
_SPREAD_MIDDLES = _SPREAD_BOUNDS / 1.35
_INTERMITTENT = len(_SPREAD_BOUNDS)  # the first group that is told by how rarely it sells
_RARITY_BOUNDS = 1.3 * 1.7 ** np.arange(8)  # of the usual sale over the centre
GROUPS = _INTERMITTENT + len(_RARITY_BOUNDS) + 1
_SPIKE = 7.0  # scales above the centre
_NO_SALE = 0.15  # The bins blur such an item's zeros by about this many scales.
_LOWEST, _STEP, _BINS = -3.2, 0.06, 150  # The bins are even in asinh of the standardised error.
_EDGES = np.sinh(_LOWEST + _STEP * (np.arange(_BINS + 1) - 0.5))
_NEIGHBOUR_WEIGHT, _RARE_NEIGHBOUR_WEIGHT = 0.15, 0.02
_BORROWED, _GUESSED = 200.0, 30.0  # errors' worth of the neighbouring groups' shape, and of a gamma law's


def is_intermittent(centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return where demand is so uncertain that its group is told by how rarely it sells."""
    return scale > _SPREAD_BOUNDS[-1] * centre


def group_of(centre: np.ndarray, scale: np.ndarray, usual_sale: np.ndarray) -> np.ndarray:
    """Return the group, from the steadiest demand to the rarest."""
    group = np.searchsorted(_SPREAD_BOUNDS, quotient(scale, centre))
    rarity = np.searchsorted(_RARITY_BOUNDS, quotient(usual_sale, centre))
    return (group + rarity * (group == _INTERMITTENT)).astype(np.int8)


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantiles:
    """Standardised errors at `LEVELS`, for the epochs in force at the origins from a first one on."""

    epoch: np.ndarray  # by origin from the first, as an index into the arrays
    pooled: np.ndarray  # [level, epoch, group]
    radius: np.ndarray  # by origin, as `excess_radius` gives it
    bias: np.ndarray  # [origin, group]: the part of their mean that is proven
    excess: np.ndarray  # the rest of it
    steady: np.ndarray  # [item, origin]: how sure it is that the level is constant
    unbiased: np.ndarray  # [item, origin]: how sure it is that the centre is the mean
    own: np.ndarray  # [level, item, epoch]
    own_count: np.ndarray  # [item, epoch], over the number of errors at which they count half

    def values(
        self,
        centre: np.ndarray,
        scale: np.ndarray,
        usual_sale: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
    ) -> np.ndarray:
        """Return the atoms [level, cell] of cells with this centre and scale."""
        epoch, group = self.epoch[columns], group_of(centre, scale, usual_sale)
        values, steady = self.pooled[:, epoch, group], self.steady[rows, columns] * (group < _INTERMITTENT)
        values += steady * (_plain_quantiles().take(group, axis=1, mode="clip") - values)
        beyond = np.square(np.minimum(LEVELS, 1 - LEVELS)[:, None] * self.own_count[rows, epoch])
        # The errors of an intermittent item mostly show when it last sold, so it keeps to the pool.
        room = 1 + np.abs(values)
        change = (self.own[:, rows, epoch] - values).clip(-room, room)
        values += change * (beyond / (beyond + 1) * (group < _INTERMITTENT))
        np.maximum.accumulate(values, axis=0, out=values)
        values *= scale
        values += centre
        values[values <= _NO_SALE * scale * (group >= _INTERMITTENT)] = 0
        mean, bias = np.einsum("l,lc->c", MASSES, values), (1 - steady) * scale * self.excess[columns, group]
        bias += self.unbiased[rows, columns] * (mean - centre - bias)
        values *= (1 - quotient(bias, mean)).clip(0.5, 2)
        return values


def error_quantiles(
    errors: Errors, nearest: Quantiles | None, window: Window, first: int, pool: Pool
) -> Quantiles:
    """Return the quantiles in force at each origin from `first` on."""
    origins = errors.scale.shape[1]
    standard = np.where(errors.weight > 0, quotient(errors.outcome - errors.centre, errors.scale), np.nan)
    epoch = epoch_in_force(origins, window.end)[first:]
    used = np.arange(epoch[0], epoch[-1] + 1)
    periods = pool.learn(("periods", window), lambda: _periods_scored(errors, pool))
    pooled, radius = pool.learn(
        ("quantiles", window), lambda: _checked(standard, errors, window, first, periods, pool)
    )
    # The sample may have been forecast from an earlier origin than this chunk.
    pooled, radius = pooled[:, -len(used) :], radius[-len(epoch) :]
    windows = periods[epoch, None] / window.end
    mean = np.tensordot(MASSES, pooled, 1)[epoch - epoch[0]]
    # The next period's errors soon show any bias, which is then expected further ahead too.
    expected, trust = 0 if nearest is None else nearest.bias, windows / (windows + pool.settings.bias_windows)
    bias = expected + trust * (mean - expected)
    own, count = np.zeros((len(LEVELS), len(standard), len(used))), np.zeros((len(standard), len(used)))
    counted = np.where(errors.weight > 0.5, standard.clip(_EDGES[0], _EDGES[-1]), np.nan)
    for column, end in enumerate(np.searchsorted(epochs(origins), used)):
        ordered = np.sort(counted[:, max(end - OWN_ERRORS, 0) : max(end, 1)], axis=1)  # NaN comes last.
        count[:, column] = np.count_nonzero(~np.isnan(ordered), axis=1) * (end > 0)
        ranks = (LEVELS * count[:, column, None]).astype(int)
        own[..., column] = np.nan_to_num(np.take_along_axis(ordered, ranks, axis=1).T)
    count /= (
        window.length * pool.settings.own_quantile_errors
    )  # Overlapping windows are fewer than they seem.
    # An item with recurring spikes keeps to the measured tails, however steady its level is.
    spikes = lagged((standard > _SPIKE).cumsum(axis=1), window.end)[:, first:] / window.length
    steady = errors.steady[:, first:] / (1 + (spikes / (1 + 0.004 * np.arange(first, origins))) ** 4)
    return Quantiles(
        epoch=epoch - epoch[0],
        pooled=pooled,
        radius=radius,
        bias=bias,
        excess=mean - bias,
        steady=steady,
        unbiased=np.zeros(steady.shape),
        own=own,
        own_count=count,
    )


def _periods_scored(errors: Errors, pool: Pool) -> np.ndarray:
    scored = np.bincount(epochs(errors.weight.shape[1]), (errors.weight > 0).any(axis=0))
    return before_each_epoch(scored, pool.settings.epoch_decay)


def _checked(
    standard: np.ndarray, errors: Errors, window: Window, first: int, periods: np.ndarray, pool: Pool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pooled quantiles in force from `first` on, and the radius that earlier ones called for."""
    memory = int(np.clip(pool.timeline.per_year, *CHECKED_ORIGINS))
    start = max(first - window.end - memory, 0)
    epoch, at = epoch_in_force(standard.shape[1], window.end)[start:], np.s_[:, start:]
    pooled = _pooled(standard, errors, window, np.arange(epoch[0], epoch[-1] + 1), periods, pool)
    epoch, group = epoch - epoch[0], group_of(errors.centre[at], errors.scale[at], errors.usual_sale[at])
    orders, costs = expected_costs(pooled, LEVELS, MASSES)[:, :, epoch, group]
    radius = excess_radius(
        errors.sales[at] - errors.centre[at], errors.scale[at], orders, costs, window, memory
    )
    return pooled[:, epoch[first - start] :], radius[first - start :]


def _pooled(
    standard: np.ndarray, errors: Errors, window: Window, used: np.ndarray, periods: np.ndarray, pool: Pool
) -> np.ndarray:
    """Return the quantiles [level, epoch, group] in the epochs that are `used`, after so many `periods`."""
    counted, decay = errors.weight > 0, pool.settings.epoch_decay
    scale, epoch = errors.scale[counted], epochs(counted.shape[1])
    # Large items cost more when wrong, but a few of them must not be the whole sample.
    weight = errors.weight[counted] * np.sqrt(scale)
    place = ((np.arcsinh(standard[counted]) - _LOWEST) / _STEP).clip(0, _BINS - 1.001)
    row = (
        epoch[np.nonzero(counted)[1]] * GROUPS
        + group_of(errors.centre[counted], scale, errors.usual_sale[counted])
    ) * (_BINS + 1)
    # Sharing an error between two bins makes the histogram continuous in the data.
    lower, share = row + place.astype(int), place % 1
    places = np.concatenate([lower, lower + 1, row + _BINS])
    masses = np.concatenate([weight * (1 - share), weight * share, weight**2 * window.length])
    counts = np.bincount(places, masses, (epoch[-1] + 1) * GROUPS * (_BINS + 1)).astype(float, copy=False)
    counts = counts.reshape(-1, GROUPS, _BINS + 1)

    # Each histogram is scaled to its effective sample size, which the number of periods limits.
    own = before_each_epoch(counts[..., :-1], decay)[used]
    own *= own.sum(axis=-1, keepdims=True) / np.maximum(
        before_each_epoch(counts[..., -1:], decay**2)[used], 1e-300
    )
    most = pool.settings.independent_items * periods[used, None, None] / window.length
    own *= quotient(most, most + own.sum(axis=(1, 2), keepdims=True))

    distance = np.abs(np.subtract.outer(np.arange(GROUPS), np.arange(GROUPS)))
    rare = np.arange(GROUPS) > _INTERMITTENT
    near = (
        np.where(rare[:, None] | rare, _RARE_NEIGHBOUR_WEIGHT, _NEIGHBOUR_WEIGHT) ** distance
    ) @ own + _GUESSED * _gamma_shapes()
    cumulative = (own + _BORROWED * near / near.sum(axis=-1, keepdims=True)).cumsum(axis=-1)
    rows = np.insert(cumulative / cumulative[..., -1:], 0, 0, axis=-1).reshape(-1, _BINS + 1)
    return np.array([np.interp(LEVELS, row, _EDGES) for row in rows]).T.reshape(
        len(LEVELS), len(used), GROUPS
    )


@cache
def _plain_quantiles() -> np.ndarray:
    """Return the quantiles [level, group] of a steady item before its own errors are known."""
    shape = 1 / (1.27 * _SPREAD_MIDDLES) ** 2
    return (gammaincinv(shape, LEVELS[:, None]) / shape - 1) / _SPREAD_MIDDLES


@cache
def _gamma_shapes() -> np.ndarray:
    """Return the histogram to expect by group before any errors are seen.

    It is a mixture of two gamma laws, or for intermittent demand a Poisson number of gamma sales.
    """
    spread = _SPREAD_MIDDLES[:, None]
    shape, relative = 1 / ((1.15 * spread) ** 2 * (1 + spread**2)), np.maximum(1 + spread * _EDGES, 0)
    steady = 0.7 * gammainc(shape, shape * relative) + 0.3 * gammainc(shape / 2, shape / 2 * relative)
    sales, count = (
        1.3 / np.r_[_RARITY_BOUNDS, 1.7 * _RARITY_BOUNDS[-1]][:, None],
        np.arange(1, 9)[:, None, None],
    )
    relative = 1 + np.maximum(2 * np.exp(-sales), 1) * _EDGES
    chances = np.exp(-sales) * sales**count / gamma(count + 1)
    rare = np.exp(-sales) * (relative > 0) + (
        chances * gammainc(3 * count, 3 * sales * relative.clip(0))
    ).sum(axis=0)
    return np.diff(np.vstack([steady, rare]))
