"""Plain means, which take over where an item's history is a few stretches of steady demand.

Smoothers hedge against a drift, so their forecasts are noisier than a plain mean, and their errors remember
a step long after it. Where the items show no drift but for such steps, the mean and the variance since the
last step are the best forecast. Steps that came at the same time in earlier years are expected again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from dro_newsvendor.forecasting.decomposition import Decomposition
from dro_newsvendor.forecasting.recurring import reach_of
from dro_newsvendor.forecasting.ridge import epochs
from dro_newsvendor.forecasting.segmentation import segments
from dro_newsvendor.forecasting.smoothing import TINY, lagged, quotient

_LONGEST = 1300  # periods
_PILOT = 16  # So many items of the sample show whether demand is steady, before all are fitted.
_CELLS_AT_ONCE = 2**15
_FEWEST_PERIODS, _FEWEST_IN_ALL = 12, 45  # of an item, and of all items times the root of their number
_SHORTEST = 3  # periods of a stretch
_RECENT = 28  # periods
_LEAST_WEIGHT = 0.03
_UNUSUAL = 3.2  # standard errors
_NOTABLE = 0.1  # the effect of a date that explains an outlier
_YEARS = 3
_USUAL_SPIKES = 0.003  # in a period
#: Smoothers do so badly after a large step, in standard deviations, that more misfit is borne there.
_LARGE_STEP, _AFTER_STEPS = 4.0, 1.5
_FEW_SALES = 12.0
_SLIGHT = 0.2  # An average misfit of so many standard errors does no harm, however sure it is.
_PROVING_PERIODS = 2000  # of all items together


class _Fit(NamedTuple):
    """Arrays [item, fit, ...]. See `Segments` for most of them."""

    starts: np.ndarray  # periods of the history, or -1 for a stretch that is not there
    levels: np.ndarray
    sales: np.ndarray
    exposure: np.ndarray
    periods: np.ndarray  # that are known
    dispersion: np.ndarray
    dispersion_error: np.ndarray
    unit: np.ndarray
    mean_error: np.ndarray
    misfit: np.ndarray
    phases: np.ndarray  # [item, fit, phase]: the standard score of each month or quarter
    spikes: np.ndarray  # the outliers that no date explains


class _Verdict(NamedTuple):
    """What the items show together. Arrays are [fit, ...]."""

    steady: np.ndarray  # from 0 to 1
    items: np.ndarray
    phases: np.ndarray
    log_dispersion: np.ndarray  # its mean
    log_variance: np.ndarray  # and its variance among items


class Estimate(NamedTuple):
    """Arrays [item, origin] about one period ahead."""

    weight: np.ndarray  # how far it replaces the smoothers, from 0 to 1
    mean: np.ndarray
    step_error: np.ndarray  # the standard deviation that comes from a step whose date is unsure
    date_variance: np.ndarray


class Stretches:
    """A chunk's stretches at the origins from `first` on. Results are [item, origin from `first`].

    Attributes
    ----------
    weight
        How far they describe each item, from 0 to 1. If it is zero throughout, nothing else is set.
    dispersion, mean_error
        A period's variance over its mean, and the mean size of its error in standard deviations.
    level_error
        The relative variance of the level.
    """

    def __init__(self, parts: Decomposition, first: int) -> None:
        pool, timeline, series = parts.pool, parts.pool.timeline, parts.series
        self._parts, self._origins = parts, np.arange(first, timeline.origins)
        # A season of months is too poorly known to divide by, so its phases are tested instead.
        self._phases = timeline.cycle if timeline.has_yearly_cycle else 0
        self._year = self._phases or timeline.year
        # The zeros before the first sale are left out, so that sale would make a rare item's mean too high.
        counted = series.known & ((series.age > 0) | ~lagged(series.recorded))
        self._exposure = counted * self._factor(0, slice(None))
        self._dates = np.broadcast_to(parts.yearly("effect", 0), self._exposure.shape)
        epoch = epochs(timeline.origins)
        ends, self._in_force = np.unique(np.searchsorted(epoch, epoch[first:]), return_inverse=True)
        self._ends, self.weight = ends, np.zeros((len(series.known), len(self._origins)))
        if ends[-1] < _FEWEST_PERIODS:
            return

        fits: list[_Fit] = []

        def is_worth_fitting() -> np.ndarray:
            fits.append(self._fit(slice(_PILOT)))
            return _verdict(fits[0], len(self.weight)).steady > 0.1

        if not (worth := pool.learn("pilot", is_worth_fitting)[-len(ends) :]).any():
            return
        self._ends, self._tried = ends[worth], worth[self._in_force]
        self._in_force = (worth.cumsum() - 1).clip(0)[self._in_force]
        fits = [_Fit(*(part[:, worth] for part in fit)) for fit in fits]
        if not fits or len(self.weight) > _PILOT:
            fits.append(self._fit(slice(_PILOT * len(fits), None)))
        fit = _Fit(*(np.concatenate(part) for part in zip(*fits, strict=True)))
        verdict = _Verdict(*(part[-worth.sum() :] for part in pool.learn("steady", lambda: _verdict(fit))))
        if verdict.steady.max() > _LEAST_WEIGHT:
            self._settle(fit, verdict)

    def estimate(self, ahead: int) -> Estimate:
        """Return the forecast of the period `ahead` of each origin."""
        timeline, origins = self._parts.pool.timeline, slice(self._origins[0], None)
        step, weight, level = timeline.times[self._origins + ahead], self.weight.copy(), self._level.copy()
        dates = self._parts.yearly("effect", ahead, origins) * np.ones(level.shape)
        error, date_error = (
            np.zeros(level.shape),
            self._parts.yearly("doubt", ahead, origins, 0.0) + 0 * dates,
        )
        if self._phases:
            weight *= ~self._unusual[:, self._in_force, step % self._phases]
        if self._year and len((at := np.nonzero((self._begins[..., 1] > -np.inf) & (weight > 0)))[0]):
            factor, doubt, unsure, near = self._anniversaries(at, step[at[1]])
            error[at], level[at], weight[at] = level[at] * doubt, level[at] * factor, weight[at] * ~unsure
            # Beside a step, a period differs from its neighbourhood without being a special date.
            dates[at], date_error[at] = np.where(near, 1, dates[at]), date_error[at] * ~near
        factor = self._factor(ahead, origins)
        return Estimate(weight, level * factor * dates, error * factor, (level * factor * date_error) ** 2)

    def _factor(self, ahead: int, origins: slice) -> np.ndarray:
        """Return the factor of the short seasons and the drivers."""
        index = np.ones((1, 1)) if self._phases else self._parts.season.at(ahead, origins)
        return index if self._parts.drivers is None else index * self._parts.drivers.at(ahead, origins)

    def _fit(self, rows: slice) -> _Fit:
        """Fit the items' histories up to each of the ends."""
        ends, series, width = self._ends, self._parts.series, min(self._ends[-1], _LONGEST)
        histories = [
            sliding_window_view(np.pad(part[rows], ((0, 0), (width, 0))), width, axis=1)
            for part in (
                series.drawn * (self._exposure > 0),
                self._exposure,
                np.abs(self._dates - 1) < _NOTABLE,
            )
        ]
        steps = self._parts.pool.timeline.steps[(ends[:, None] + np.arange(-width, 0)).clip(0)]
        in_phase = 1.0 * (steps[..., None] % max(self._phases, 1) == np.arange(self._phases))
        batches, size = [], max(_CELLS_AT_ONCE // (width * len(ends)), 1)
        for first in range(0, len(histories[0]), size):
            sales, exposure, ordinary = (part[first : first + size, ends] for part in histories)
            found = segments(sales.reshape(-1, width), exposure.reshape(-1, width), self._year)
            starts, *rest, residuals, outliers = (p.reshape(sales.shape[:2] + p.shape[1:]) for p in found)
            sums, years = (np.einsum("ifp,fpk->ifk", part, in_phase) for part in (residuals, exposure > 0))
            phases = sums / np.sqrt(years.clip(1))
            outliers &= ordinary & (np.einsum("ifk,fpk->ifp", np.abs(phases) > _UNUSUAL, in_phase) == 0)
            spikes = np.count_nonzero(
                (outliers[..., 1:] > outliers[..., :-1]) & (residuals[..., 1:] > 0), axis=2
            )
            batches.append((np.where(starts, (ends[:, None] - starts).clip(0), -1), *rest, phases, spikes))
        return _Fit(*map(np.concatenate, zip(*batches, strict=True)))

    def _settle(self, fit: _Fit, verdict: _Verdict) -> None:
        """Set the weights, the levels and the noise at each origin."""
        series, timeline, now = self._parts.series, self._parts.pool.timeline, np.s_[:, self._in_force]
        pooled = verdict.items / (verdict.items + 3)
        weight = verdict.steady * expit(
            4 * (2.2 + 1.8 * pooled + _AFTER_STEPS / 2 * _stepped(fit) - fit.misfit.max(axis=2))
        )
        weight /= 1 + ((fit.spikes - 1).clip(0) / (0.7 + 0.003 * fit.periods)) ** 4
        weight /= 1 + (_FEWEST_IN_ALL / (fit.periods * np.sqrt(verdict.items) + 1)) ** 6
        weight *= (fit.periods >= _FEWEST_PERIODS) & (fit.dispersion > 1e-8 * fit.levels[..., 0])
        self._unusual = np.maximum(np.abs(fit.phases), np.abs(verdict.phases)) > _UNUSUAL

        # Items that are alike in their dispersion show it better together. This is empirical Bayes.
        logs = np.log(fit.dispersion) - verdict.log_dispersion
        variance = np.maximum(verdict.log_variance, logs**2 - 6 * fit.dispersion_error)
        self.dispersion = np.exp(
            verdict.log_dispersion + logs * variance / (variance + fit.dispersion_error)
        )[now]
        self.mean_error = fit.mean_error[now]

        # The periods since the fit add to the level, and they and the latest before them must agree with it.
        begin, level = fit.starts[..., 0][now], fit.levels[..., 0][now]
        sales, exposure, unseen = (
            fit.sales[now],
            fit.exposure[now],
            (self._origins - self._ends[self._in_force]) * self._tried,
        )
        total, count, scores = np.zeros(level.shape), np.zeros(level.shape), []
        for back in range(1, _RECENT + 1):
            at = (self._origins - back).clip(0)
            seen = self._exposure[:, at] * self._dates[:, at] * (self._origins - back >= begin)
            deviation = np.sqrt(self.dispersion * level * seen)
            error = (series.drawn[:, at] - level * seen).clip(-4 * deviation, 4 * deviation)
            total, count = total + quotient(error, deviation), count + (seen > 0)
            if back <= unseen.max():
                sales, exposure = (
                    sales + (level * seen + error) * (back <= unseen),
                    exposure + seen * (back <= unseen),
                )
            if back in (1, 2, 4, 7, 14, _RECENT):
                scores.append(total / np.sqrt(count.clip(1)))
        own = np.array(scores)
        pilot = own * (weight > 0)[now]
        shared = self._parts.pool.learn("still steady", lambda: np.abs(pilot.sum(axis=1)).max(axis=0))
        shared = shared[-len(unseen) :] / np.sqrt(verdict.items[self._in_force].clip(1))
        self.weight = weight[now] * expit(6 * (3.5 - np.maximum(np.abs(own).max(axis=0), shared - 0.7)))
        self.weight *= self._tried & (count >= _SHORTEST) & ~series.stopped[:, self._origins] & (level > 0)
        self.weight = ((self.weight - _LEAST_WEIGHT) / (1 - 2 * _LEAST_WEIGHT)).clip(0, 1)
        self._level, self.level_error = quotient(sales, exposure), quotient(self.dispersion, sales)

        stretches = np.s_[..., : max(np.count_nonzero(fit.starts >= 0, axis=2).max(), 2)]
        self._begins = np.where(fit.starts >= 0, timeline.times[fit.starts], -np.inf)[stretches][now]
        self._logs = np.log(fit.levels[stretches] + TINY)[now]
        self._first_steps = timeline.times[series.known.argmax(axis=1)]

    def _anniversaries(self, at: tuple[np.ndarray, ...], step: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return what the steps of earlier years say about the period at `step`, for the cells `at`.

        That is a factor on the level, its standard deviation, whether a step may or may not come again
        until then, and whether there was one near the like period of an earlier year.
        """
        timeline, year, begins, logs = self._parts.pool.timeline, self._year, self._begins[at], self._logs[at]
        now, slack, cells = timeline.times[self._origins[at[1]], None], year / 26 + 0.5, np.arange(len(step))
        times = np.where(begins[:, 1:] > -np.inf, begins[:, :-1], np.nan)
        rises, apart = logs[:, :-1] - logs[:, 1:], times[..., None] - times[:, None]
        alike = np.abs(rises[..., None] - rises[:, None]) < np.abs(rises[..., None] + rises[:, None]) / 3

        # If the last step repeats one of an earlier year, then so will the steps that followed that one.
        factors, years = np.ones((_YEARS, len(step))), np.zeros((_YEARS, len(step)), bool)
        for back in range(_YEARS):
            same = alike[:, 0] & (np.abs(apart[:, 0] - (back + 1) * year) < slack)
            then = np.count_nonzero(begins > (step - (back + 1) * year + 0.5)[:, None], axis=1)
            change = logs[cells, np.minimum(then, same.argmax(axis=1))] - logs[cells, same.argmax(axis=1)]
            factors[back] = np.exp(change.clip(-9, 9))
            years[back] = same.any(axis=1) & (step - (back + 1) * year < now[:, 0])
        years &= now[:, 0] - times[:, 0] < year
        count = years.sum(axis=0)
        factor = 1 + ((factors - 1) * years).sum(axis=0) / count.clip(1)
        doubt = np.sqrt((np.square(factors - factor) * years).sum(axis=0) / count.clip(1))

        # A step that was undone again may be a season, unless the year before it had no such step.
        undone = ((rises[..., None] * rises[:, None] < 0) & (np.abs(apart) < year)).any(axis=2)
        repeated = (alike & (np.abs(apart - year) < 3 * slack)).any(axis=2)
        untested = times - year - slack < self._first_steps[at[0], None]
        due = (times + year > now - slack) & (times + year < step[:, None] + slack)
        unsure = (due & (repeated | (undone & untested))).any(axis=1) & (count == 0)
        reach = 0 if self._phases else reach_of(timeline)
        near = (np.abs((step[:, None] - times + reach) % year - reach) < reach) & (
            step[:, None] - times > reach
        )
        return factor, doubt, unsure, near.any(axis=1)


def _stepped(fit: _Fit) -> np.ndarray:
    """Return from 0 to 1 whether a history has a large step."""
    steps = 2 * np.abs(np.diff(np.sqrt(fit.levels))) * (fit.starts[..., 1:] >= 0)
    return (2 * steps.max(axis=2) / (_LARGE_STEP * np.sqrt(fit.dispersion)) - 1).clip(0, 1)


def _verdict(fit: _Fit, offered: int = 0) -> _Verdict:
    """Judge by several items whether demand is steady. A drift that is too slight for one shows in many.

    The items may be the first of so many that are `offered`.
    """
    counted = (fit.periods >= _FEWEST_PERIODS) & (fit.dispersion > 1e-8 * fit.levels[..., 0])
    items = counted.sum(axis=0)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.einsum("if,if...->...f", counted, values) / items.clip(1)

    misfit = mean(fit.misfit[..., :-1].clip(-2, 3)).max(axis=0) + mean(fit.misfit[..., -1].clip(0, 3))
    logs = np.log(fit.dispersion)
    squares = mean((logs - mean(logs)) ** 2) * items / (items - 1).clip(1)
    error = mean(fit.dispersion_error)
    # Sales that vary more than Poisson counts have hidden causes, which mostly drift. They need more proof.
    excess = mean(
        (np.log(np.maximum(fit.dispersion / fit.unit, 0.5)) - np.sqrt(fit.dispersion_error)).clip(-1, 1)
    )
    periods = mean(fit.periods) * np.maximum(items, offered)
    # So do a few sales, which can hardly show a drift.
    few = mean(np.exp(-fit.sales / fit.dispersion / _FEW_SALES))
    allowed = 2.5 - 4.5 * (np.maximum(3 * excess, 0) + 1.5 * few).clip(0, 1) / (
        1 + periods / _PROVING_PERIODS
    )
    allowed += _AFTER_STEPS * mean(_stepped(fit))
    # Outliers that are too rare to count against any one item are a heavy tail if many items have them.
    spiking = (mean(fit.spikes) - 1 / items.clip(1)).clip(0) / (_USUAL_SPIKES * mean(fit.periods) + TINY)

    return _Verdict(
        steady=expit(5 * (allowed - (misfit - _SLIGHT) * np.sqrt(items))) * (items > 0) / (1 + spiking**4),
        items=items,
        phases=(mean(fit.phases) * np.sqrt(items)).T,
        log_dispersion=mean(logs),
        log_variance=(squares - error).clip(0) + 2 * error / items.clip(1) + TINY,
    )
