"""How far a guess of a new item's level may be wrong, and how its own first sales correct that guess.

The level is the guess times a gamma factor with the mean 1. Sales update that factor as Poisson counts
would, in units of their dispersion.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.panel.panel import Chunk

#: The relative error of a guess, before any launch has been seen.
USUAL_ERROR = 0.3

_PRIOR_LAUNCHES = 2.0  # So many launches count as much as the usual error.
_LARGEST_ERROR = 1.0
_MISSED_SALES = 8.0  # An item is new if so many periods with a sale were to be expected before its first.
_FEWEST_SALES = 10.0  # in units of their dispersion, for a launch to say anything
_FIRST_PERIODS = 100  # of a launch, over which its level is measured


class Launches(NamedTuple):
    """Items' sales from their first on, beside what was guessed. Arrays are by item."""

    sold: np.ndarray  # in units of the dispersion, so that their variance is their mean
    expected: np.ndarray  # likewise

    def updated(self, error: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the factor on each guess, and its relative error, if guesses have this `error`."""
        # A guess that the sales contradict was worse than most, and counts for less.
        miss = np.log((self.sold + 0.5) / (self.expected + 0.5)) ** 2 - 2 / (self.sold + 0.5)
        shape = 1 / np.maximum(error**2, miss)
        return (shape + self.sold) / (shape + self.expected), 1 / np.sqrt(shape + self.sold)


def compared(demand: np.ndarray, guess: np.ndarray, dispersion: np.ndarray) -> Launches:
    """Compare `demand` with the `guess` [item, period], from each item's first sale on."""
    on_sale = np.logical_or.accumulate(demand > 0, axis=1) & ~np.isnan(demand) & ~np.isnan(guess)
    return Launches(
        *(quotient(np.where(on_sale, part, 0).sum(axis=1), dispersion) for part in (demand, guess))
    )


def dispersion_of(demand: np.ndarray) -> np.ndarray:
    """Return each item's variance over its mean, from the changes between successive periods."""
    changes = np.diff(demand, axis=1)
    variance = quotient(np.nansum(changes**2, axis=1), 2 * np.count_nonzero(~np.isnan(changes), axis=1))
    mean = quotient(np.nansum(demand, axis=1), np.count_nonzero(~np.isnan(demand), axis=1))
    return np.where(variance > 0, quotient(variance, mean), 1e-3 * mean + 1e-9)


def is_launch(demand: np.ndarray) -> np.ndarray:
    """Return which items sold for the first time too late in the history for that to be chance."""
    first = np.argmax(demand > 0, axis=1)
    return first * np.count_nonzero(demand > 0, axis=1) > _MISSED_SALES * (demand.shape[1] - first)


def launch_levels(chunk: Chunk) -> np.ndarray:
    """Return [2, launch] the logarithm of the level at which items began, and its variance from noise."""
    demand = chunk.demand[is_launch(chunk.demand)]
    age = np.logical_or.accumulate(demand > 0, axis=1).cumsum(axis=1)
    demand = np.where((age > 0) & (age <= _FIRST_PERIODS), demand, np.nan)
    total, periods = np.nansum(demand, axis=1), np.count_nonzero(~np.isnan(demand), axis=1)
    sales = total / dispersion_of(demand)
    return np.array([np.log(total / periods), 1 / sales])[:, (sales >= _FEWEST_SALES) & (periods > 3)]


def error_of_guesses(guessed: Launches, levels: np.ndarray) -> float:
    """Return the relative error to expect of a guess.

    Launches that had a guess show it directly. The `levels` of all launches show how hard the guessing is:
    the error is at most their spread, and is taken to lie halfway from the usual error to a wider spread.
    """
    sold, expected = (part[np.maximum(*guessed) >= _FEWEST_SALES] + 0.5 for part in guessed)
    squares = np.minimum(np.log(sold / expected) ** 2, 4 * _LARGEST_ERROR**2) - 1 / sold
    prior = USUAL_ERROR**2
    if (count := levels.shape[1] - 1) > 0:
        variance = max(levels[0].var(ddof=1) - levels[1].mean(), 0)
        shown = min(variance, USUAL_ERROR * np.sqrt(variance))
        prior += (shown - prior) * count / (count + 2 * _PRIOR_LAUNCHES)
    variance = (_PRIOR_LAUNCHES * prior + max(squares.sum(), 0)) / (_PRIOR_LAUNCHES + len(squares))
    return float(min(np.sqrt(variance), _LARGEST_ERROR))
