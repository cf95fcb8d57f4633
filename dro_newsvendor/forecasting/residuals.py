"""The shape of the errors, pooled over items whose demand is about as uncertain.

An item's law is its mean plus its scale times this shape, kept as a fixed set of weighted atoms.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammainc

from dro_newsvendor.forecasting.regressions import Outlook
from dro_newsvendor.forecasting.ridge import before_each_epoch, epoch_in_force, epochs
from dro_newsvendor.forecasting.smoothing import fading_peak, lagged, past_ratio, quotient

# Each atom stands for the probability around its level. Levels crowd where orders are placed.
LEVELS = np.r_[
    0.002, 0.01, 0.025, np.arange(2, 20) / 40, np.arange(20, 37) / 40,
    0.92, 0.935, 0.95, 0.96, 0.97, 0.975, 0.98, 0.985, 0.99, 0.9925, 0.995, 0.997, 0.998, 0.999, 0.9997,
]  # fmt: skip
MASSES = np.diff(np.r_[0, (LEVELS[1:] + LEVELS[:-1]) / 2, 1])

_SPREAD_BOUNDS = 0.0411 * 1.83 ** np.arange(6)  # of scale over mean
_RARITY_BOUNDS = 1.71 * 1.6 ** np.arange(6)  # of periods per sale
_CHANCES = 1 / (1.27 * _RARITY_BOUNDS)  # of a sale, in the middle of each group of rare items
_FIRST_RARE = len(_SPREAD_BOUNDS) + 1
GROUPS = _FIRST_RARE + len(_RARITY_BOUNDS)
_NO_SALE = 0.15  # in scales: the bins blur a rare item's zeros by about this much
_FREAK_MEMORY = 0.997
_LOWEST, _STEP, _BINS = -3.2, 0.06, 150  # the bins are even in asinh of the standardised error
_EDGES = np.sinh(_LOWEST + _STEP * (np.arange(_BINS + 1) - 0.5))
_MEMORY = 0.97  # from one epoch to the next
_NEIGHBOUR_WEIGHT = 0.15
_BORROWED, _GUESSED = 200.0, 30.0  # errors' worth of the neighbouring groups' shape, and of a gamma law's


@dataclass(frozen=True, eq=False)
class Shapes:
    """Standardised errors [atom, epoch, group] for the origins from `first` on."""

    atoms: np.ndarray
    epoch: np.ndarray  # by origin, as an index into `atoms`

    def laws(self, mean: np.ndarray, scale: np.ndarray, group: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Return the atoms of each law along a new first axis."""
        seats = self.epoch[origins] * GROUPS + group
        values = self.atoms.reshape(len(self.atoms), -1).take(seats, axis=1)
        values *= scale
        values += mean
        return np.where(values > _NO_SALE * scale * (group >= _FIRST_RARE), values, 0)


def group_of(spread: np.ndarray, rarity: np.ndarray) -> np.ndarray:
    """Return the group, from the steadiest demand to the rarest, by scale over mean and periods per sale."""
    group = np.searchsorted(_SPREAD_BOUNDS, spread)
    return group + (group == len(_SPREAD_BOUNDS)) * np.searchsorted(_RARITY_BOUNDS, rarity)


def standards(outlook: Outlook) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each cell's centre, scale and group [item, origin].

    The errors of an item that rarely sells show mostly when it last sold. So the rarer it is, the more its
    law rests on the size of its sales, and on its group's chance of one.
    """
    series, length, sold = outlook.series, outlook.window.length, outlook.series.demand > 0
    selling = past_ratio(sold, series.known, 0.98)
    chance = 1 - (1 - selling) ** length
    size = past_ratio(np.minimum(series.drawn, series.ceiling), sold, 0.98) * quotient(
        length * selling, chance
    )
    rarity = np.sqrt(quotient(size, outlook.mean * chance))  # between the rates that the two of them imply
    group = group_of(quotient(outlook.scale, outlook.mean), rarity)
    centre, scale = outlook.mean.copy(), outlook.scale.copy()
    rare = (group >= _FIRST_RARE) & (scale > 0) & ~outlook.given
    own = _CHANCES[group[rare] - _FIRST_RARE]
    centre[rare] = centre[rare] ** own * (own * size[rare]) ** (1 - own)
    scale[rare] = scale[rare] ** own * (2 * own * (1 - own) * size[rare]) ** (1 - own)
    return centre, scale, group


def count_errors(outlook: Outlook) -> np.ndarray:
    """Return by epoch and group a histogram of standardised errors, then the sum of squared weights."""
    means, scales, groups = standards(outlook)
    series, counted = outlook.series, outlook.scored & (scales > 0)
    # A freak is cut down, but a second one like it is a risk to plan for.
    ceiling = np.maximum(series.ceiling, 1.5 * lagged(fading_peak(series.drawn, _FREAK_MEMORY)))
    outcome = outlook.outcome(ceiling)[counted]
    mean, scale = means[counted], scales[counted]
    epoch = np.broadcast_to(epochs(counted.shape[1]), counted.shape)
    # Large items cost more when wrong, but a few of them must not be the whole sample.
    weight = outlook.weight()[counted] * np.sqrt(scale)
    place = ((np.arcsinh((outcome - mean) / scale) - _LOWEST) / _STEP).clip(0, _BINS - 1.001)
    row = (epoch[counted] * GROUPS + groups[counted]) * (_BINS + 1)
    # Sharing an error between two bins makes the histogram continuous in the data.
    lower, share = row + place.astype(int), place % 1
    size = (epoch[0, -1] + 1) * GROUPS * (_BINS + 1)
    seats = np.concatenate([lower, lower + 1, row + _BINS])
    squares = weight**2 * outlook.window.length  # overlapping windows are fewer errors than they seem
    counts = np.bincount(seats, np.concatenate([weight * (1 - share), weight * share, squares]), size)
    return counts.reshape(-1, GROUPS, _BINS + 1).astype(float, copy=False)


def shapes_from(counts: np.ndarray, origins: int, delay: int, first: int) -> Shapes:
    """Return the shapes in force at each origin from `first` on."""
    epoch = epoch_in_force(origins, delay)
    used = np.arange(epoch[first], epoch[-1] + 1)
    own = before_each_epoch(counts[..., :-1], _MEMORY)[used]
    squares = before_each_epoch(counts[..., -1:], _MEMORY**2)[used]
    own *= own.sum(axis=-1, keepdims=True) / np.maximum(
        squares, 1e-300
    )  # now it sums to the effective sample size
    distance = np.abs(np.subtract.outer(np.arange(GROUPS), np.arange(GROUPS)))
    near = _NEIGHBOUR_WEIGHT**distance @ own + _GUESSED * _gamma_shapes()
    cumulative = (own + _BORROWED * near / near.sum(axis=-1, keepdims=True)).cumsum(axis=-1)
    rows = np.insert(cumulative / cumulative[..., -1:], 0, 0, axis=-1).reshape(-1, _BINS + 1)
    atoms = np.array([np.interp(LEVELS, row, _EDGES) for row in rows])
    return Shapes(atoms.T.reshape(len(LEVELS), len(used), GROUPS).copy(), epoch - epoch[first])


@cache
def _gamma_shapes() -> np.ndarray:
    """The histogram to expect before any errors are seen: a mixture of two gamma laws for each group."""
    spread = np.r_[_SPREAD_BOUNDS / 1.35, 1.0, 2 - 1.6 / _RARITY_BOUNDS][:, None]
    variance = (1.15 * spread) ** 2 * (1 + spread**2)
    variance[-len(_RARITY_BOUNDS) :, 0] = 2.2 * _RARITY_BOUNDS - 1
    shape, relative = 1 / variance, np.maximum(1 + spread * _EDGES, 0)
    return np.diff(0.7 * gammainc(shape, shape * relative) + 0.3 * gammainc(shape / 2, shape / 2 * relative))
