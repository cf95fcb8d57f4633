"""Exponential smoothers of an item's level, at several speeds and with or without its seasons."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.special import expit

from dro_newsvendor.forecasting.decomposition import ALL, Decomposition
from dro_newsvendor.forecasting.smoothing import TINY, discounted, lagged, quotient, running_mean, window_sums

#: What a smoother's level is multiplied by: nothing, the short seasons, or those and the yearly course.
FLAT, SEASONAL, YEARLY = range(3)

_MIDDLE = 3  # the position of a seasonal smoother that is neither fast nor slow
_ANCHOR = 0.05  # periods' worth of that smoother's level, which every smoother starts from
_NOISE_DECAY, _STEADY_DECAY = 0.98, 0.998
_LEAST_INDEX = 0.2  # A period with a lower seasonal index says too little to be part of a run.
_FEWEST = 35  # periods, before which no level counts as steady
_STEADY_DRIFT = 1.5  # standard errors, up to which a drift is taken for chance
_JUMP_RUNS = (4, 7, 14, 28)  # the lengths of the runs of periods in which a new level is looked for
_RUNS = (3, 12, 48)  # the lengths of the runs of errors in which a drift is looked for


class Smoothers:
    """The smoothers' `levels` [smoother, item, origin], with each one's kind and decay."""

    def __init__(self, parts: Decomposition) -> None:
        settings, self._parts = parts.pool.settings, parts
        by_kind = {
            SEASONAL: settings.seasonal_decays,
            FLAT: settings.flat_decays,
            YEARLY: settings.yearly_decays,
        }
        self.kinds = np.array([kind for kind, decays in by_kind.items() for _ in decays])
        self.decays = np.concatenate(list(by_kind.values()))
        #: For each smoother, the seasonal one of the same speed.
        self.twins = np.array([settings.seasonal_decays.index(decay) for decay in self.decays])
        self.slowest = len(settings.seasonal_decays) - 1

        # A level is a ratio of sums, so gaps do not move it. A period that was expected to sell next to
        # nothing would make a fast one explode, which the anchor prevents.
        profiles, middle = self.profiles(0), self.decays[_MIDDLE]
        sales = {
            decay: discounted(parts.adjusted * parts.weight, decay) for decay in settings.seasonal_decays
        }
        anchor = _ANCHOR * quotient(sales[middle], discounted(parts.weight, middle))
        anchors = [_ANCHOR * running_mean(profile, parts.weight, middle) for profile in profiles]
        levels = np.array(
            [
                quotient(
                    sales[decay] + anchor, discounted(parts.weight * profiles[kind], decay) + anchors[kind]
                )
                for kind, decay in zip(self.kinds, self.decays, strict=True)
            ]
        )
        seasonal = levels[: self.slowest + 1]
        #: [item, origin], from 0 to 1. A steady item is left to its slowest smoother and its own errors.
        self.steady = self._steadiness(lagged(seasonal[-1]), profiles[SEASONAL])
        shifted = self._after_jumps(self._following_shifts(seasonal, profiles[SEASONAL]), profiles[SEASONAL])
        self.levels = lagged(levels * quotient(shifted, seasonal)[self.twins])

    def profiles(self, ahead: int, origins: slice = ALL) -> list[np.ndarray]:
        """Return for each kind the factor on its level in the period `ahead` of each origin."""
        index = self._parts.season.at(ahead, origins)
        # A phase that sells next to nothing does so even for the smoothers without a season.
        return [
            index + (1 - index) * (index / _LEAST_INDEX - 0.5).clip(0, 1),
            index,
            index * self._parts.yearly("course", ahead, origins),
        ]

    def _steadiness(self, slowest: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return how sure it is that an item's level is constant, and well measured by its own sales."""
        parts, settings = self._parts, self._parts.pool.settings
        counted = parts.weight * (parts.series.age > 2)
        errors = (parts.adjusted - slowest * index) * counted
        squared = errors**2
        count, squares = discounted(counted, _STEADY_DECAY), discounted(squared, _STEADY_DECAY)
        drift = np.zeros(errors.shape)
        for length in _RUNS:
            # This is the variance ratio test (Lo and MacKinlay, 1988), in standard errors.
            runs = discounted(window_sums(errors, 1 - length, length) ** 2, _STEADY_DECAY)
            apart = discounted(window_sums(squared, 1 - length, length), _STEADY_DECAY)
            drift = np.maximum(drift, (quotient(runs, apart) - 1) * np.sqrt(0.75 * count / (length - 1)))
        error = quotient(np.sqrt(squares), discounted(parts.adjusted * counted, _STEADY_DECAY))
        precise = 1 / (1 + np.minimum(error / settings.steady_precision, 1e6) ** 4)
        old_enough = 1 / (1 + (_FEWEST / (count + 0.01)) ** 4)
        return lagged(expit(4 * (_STEADY_DRIFT - drift)) * precise * old_enough)

    def _following_shifts(self, levels: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Keep each slow level within the confidence interval of the next faster one (Lepski, 1991).

        So a slow smoother averages a long steady past, and still follows a clear shift within days.
        """
        parts, settings = self._parts, self._parts.pool.settings
        power, fast = settings.level_power, lagged(levels[1])
        counted = parts.weight * (fast > 0)
        squares = discounted((parts.adjusted - fast * index) ** 2 * counted, _NOISE_DECAY)
        sizes = discounted((levels[_MIDDLE] * index + TINY) ** (2 * power) * counted, _NOISE_DECAY)
        variance = quotient(squares, sizes) * (1 + self.decays[1]) / 2
        variance += levels[_MIDDLE] ** (2 - 2 * power) * np.exp(-counted.cumsum(axis=1) / 5)
        zeros = 1 - running_mean(parts.adjusted > 0, parts.series.known, _NOISE_DECAY).clip(0, 1)
        limited = levels.copy()
        for slow in range(_MIDDLE, len(levels)):
            decay, faster = self.decays[slow - 1], limited[slow - 1]
            # After a gap, a level rests on fewer periods than its decay suggests.
            periods = quotient(discounted(parts.weight, decay) ** 2, discounted(parts.weight, decay**2))
            error = np.sqrt(quotient(variance, periods)) * (faster + zeros * levels[slow]) ** power
            margin = settings.shift_errors * error
            gap = levels[slow] - faster
            limited[slow] = faster + gap * np.minimum(quotient(margin, np.abs(gap)), 1) ** 2
        return limited

    def _after_jumps(self, levels: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Start the levels anew where the last periods all lie far to one side of the level before them.

        This is a run rule of control charts. The noise is measured before the run, so a jump cannot hide
        behind the errors that it causes itself.
        """
        parts, settings = self._parts, self._parts.pool.settings
        usable = (parts.weight > 0.5) & (index > _LEAST_INDEX)
        plain, level = quotient(parts.adjusted, index), levels[_MIDDLE]
        noise = np.sqrt(
            running_mean((plain - lagged(level)) ** 2, usable & (parts.series.age > 2), _NOISE_DECAY)
        )
        margin = np.where(parts.series.age > _FEWEST / 2, settings.jump_deviations * noise, np.inf)
        new = np.full(level.shape, np.nan)
        lows, highs = np.where(usable, plain, np.inf), np.where(usable, plain, -np.inf)
        for length in _JUMP_RUNS:
            lowest = minimum_filter1d(lows, length, origin=(length - 1) // 2)
            highest = maximum_filter1d(highs, length, origin=(length - 1) // 2)
            before, room = lagged(level, length), lagged(margin, length)
            rows, periods = np.nonzero(((lowest > before + room) | (highest < before - room)) & (room > 0))
            run = rows[:, None], periods[:, None] - np.arange(length)
            exposure = np.broadcast_to(index, usable.shape)[run] * usable[run]
            mean = quotient((plain[run] * exposure).sum(axis=1), exposure.sum(axis=1))
            enough = usable[run].sum(axis=1) >= max(_JUMP_RUNS[0], length / 2)
            new[rows[enough], periods[enough]] = mean[enough]
        return np.where(np.isnan(new), levels, new)
