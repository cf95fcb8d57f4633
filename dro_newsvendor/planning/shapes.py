"""The shape of the errors, pooled over items whose demand is about as uncertain.

An item's law is its mean plus its scale times this shape, kept as a fixed set of weighted atoms.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammainc

from dro_newsvendor.planning.outlook import Outlook
from dro_newsvendor.planning.regression import before_each_epoch, epoch_in_force, epochs
from dro_newsvendor.planning.smoothing import quotient

# Each atom stands for the probability around its level. Levels crowd where orders are placed.
LEVELS = np.r_[
    0.002, 0.01, 0.025, np.arange(2, 20) / 40, np.arange(20, 37) / 40,
    0.92, 0.935, 0.95, 0.96, 0.97, 0.975, 0.98, 0.985, 0.99, 0.9925, 0.995, 0.997, 0.998, 0.999, 0.9997,
]  # fmt: skip
MASSES = np.diff(np.r_[0, (LEVELS[1:] + LEVELS[:-1]) / 2, 1])

_GROUP_BOUNDS = 0.0411 * 1.83 ** np.arange(7)  # of scale over mean
GROUPS = len(_GROUP_BOUNDS) + 1
_LOWEST, _STEP, _BINS = -3.2, 0.06, 130  # the bins are even in asinh of the standardised error
_EDGES = np.sinh(_LOWEST + _STEP * (np.arange(_BINS + 1) - 0.5))
_MEMORY = 0.97  # from one epoch to the next
_MOST_INDEPENDENT = 1500.0  # items share their shocks, and the shape drifts
_NEIGHBOUR_WEIGHT = 0.15
_BORROWED, _GUESSED = 400.0, 30.0  # errors' worth of the neighbouring groups' shape, and of a gamma law's


@dataclass(frozen=True, eq=False)
class Shapes:
    """Standardised errors [atom, epoch, group] for the origins from `first` on."""

    atoms: np.ndarray
    sizes: np.ndarray  # [epoch, group]: how many independent errors a shape rests on
    epoch: np.ndarray  # by origin, as an index into those

    def laws(self, mean: np.ndarray, scale: np.ndarray, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the atoms of each law along a new first axis, and the number of errors behind it."""
        seats = self.epoch[origins] * GROUPS + group_of(mean, scale)
        values = self.atoms.reshape(len(self.atoms), -1).take(seats, axis=1)
        values *= scale
        values += mean
        return np.maximum(values, 0, out=values), self.sizes.take(seats)


def group_of(mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the group, from the steadiest demand to the lumpiest."""
    return np.searchsorted(_GROUP_BOUNDS, quotient(scale, mean))


def count_errors(outlook: Outlook) -> np.ndarray:
    """Return by epoch and group a histogram of standardised errors, then the sum of squared weights."""
    counted = outlook.scored & (outlook.scale > 0)
    mean, scale = outlook.mean[counted], outlook.scale[counted]
    epoch = np.broadcast_to(epochs(counted.shape[1]), counted.shape)
    # Large items cost more when wrong, but a few of them must not be the whole sample.
    weight = outlook.weight()[counted] * np.sqrt(scale)
    place = ((np.arcsinh((outlook.outcome()[counted] - mean) / scale) - _LOWEST) / _STEP).clip(
        0, _BINS - 1.001
    )
    row = (epoch[counted] * GROUPS + group_of(mean, scale)) * (_BINS + 1)
    # Sharing an error between two bins makes the histogram continuous in the data.
    lower, share = row + place.astype(int), place % 1
    size = (epoch[0, -1] + 1) * GROUPS * (_BINS + 1)
    seats = np.concatenate([lower, lower + 1, row + _BINS])
    counts = np.bincount(seats, np.concatenate([weight * (1 - share), weight * share, weight**2]), size)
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
    sizes = 1 / (1 / near.sum(axis=-1) + 1 / _MOST_INDEPENDENT)
    return Shapes(atoms.T.reshape(len(LEVELS), len(used), GROUPS).copy(), sizes, epoch - epoch[first])


@cache
def _gamma_shapes() -> np.ndarray:
    """The histogram to expect before any errors are seen: a mixture of two gamma laws for each group."""
    spread = np.r_[_GROUP_BOUNDS, _GROUP_BOUNDS[-1] * 1.83][:, None] / 1.35
    shape = 1 / ((1.15 * spread) ** 2 * (1 + spread**2))
    relative = np.maximum(1 + spread * _EDGES, 0)
    return np.diff(0.7 * gammainc(shape, shape * relative) + 0.3 * gammainc(shape / 2, shape / 2 * relative))
