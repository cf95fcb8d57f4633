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
from dro_newsvendor.forecasting.segmentation import segments
from dro_newsvendor.forecasting.smoothing import TINY, lagged, quotient

_LONGEST = 1300  # periods
_SLOWER = (16, 32, 64, 112)  # From each of these origins on, the fits are twice as far apart.
_PILOT = 16  # So many items of the sample show whether demand is steady, before all are fitted.
_CELLS_AT_ONCE = 2**15
_FEWEST_PERIODS, _FEWEST_IN_ALL = 12, 45  # of an item, and of all items times the root of their number
_SHORTEST = 3  # periods of a stretch
_BACKS = (1, 2, 4, 7, 14, 28)  # the runs of latest periods that must agree with a fit
_SURPRISING = 3.5  # standard errors of such a run
_LEAST_WEIGHT = 0.03
_UNUSUAL = 3.2  # standard errors
_NOTABLE = 0.1  # the effect of a date that explains an outlier
_YEARS = 3
_USUAL_SPIKES = 0.003  # in a period
#: Smoothers do so badly after a large step, in standard deviations, that more misfit is borne there.
_LARGE_STEP, _AFTER_STEPS = 4.0, 1.5
_FEW_SALES = 12.0
_PROVEN_STEP = 25.0  # a chi-square. The smoothers hedge a step that may still be chance.
_SLIGHT = 0.2  # An average misfit of so many standard errors does no harm, however sure it is.
_PROVING_PERIODS = 2000  # of all items together


class _Fit(NamedTuple):
    """Arrays [item, fit, ...]. See `Segments` for most of them."""

    starts: np.ndarray  # periods of the history, or -1 for a stretch that is not there
    levels: np.ndarray
    sales: np.ndarray
    exposure: np.ndarray
    proof: np.ndarray
    periods: np.ndarray  # that are known
    dispersion: np.ndarray
    dispersion_error: np.ndarray
    unit: np.ndarray
    mean_error: np.ndarray
    misfit: np.ndarray
    age: np.ndarray  # of the stretch in force
    phases: np.ndarray  # [item, fit, phase]: the standard score of each month or quarter
    spikes: np.ndarray  # the outliers that no date explains


class _Verdict(NamedTuple):
    """What the items show together. Arrays are [fit, ...]."""

    steady: np.ndarray  # from 0 to 1
    items: np.ndarray
    phases: np.ndarray
    log_dispersion: np.ndarray  # its mean
    log_variance: np.ndarray  # and its variance among items


class _Anniversaries(NamedTuple):
    """What the steps of earlier years say about a period. Arrays are by cell."""

    factor: np.ndarray  # on the level
    doubt: np.ndarray  # its standard deviation
    recurring: np.ndarray  # whether the last step repeats one of an earlier year
    unsure: np.ndarray  # whether a step may or may not come again until then
    near: np.ndarray  # whether there was one near the like period of an earlier year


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
        self._exposure = series.known * self._factor(0, slice(None))
        self._dates = np.broadcast_to(parts.yearly("effect", 0), self._exposure.shape)
        self._first_times = timeline.times[series.known.argmax(axis=1)]
        self.weight = np.zeros((len(series.known), len(self._origins)))
        # Each origin uses the last fit before it, and those come less often as the history grows.
        apart, rows = (
            2 ** np.searchsorted(_SLOWER, self._origins, "right"),
            np.arange(len(self.weight))[:, None],
        )
        ends, in_force = np.unique(self._origins - self._origins % apart, return_inverse=True)
        if ends[-1] < _FEWEST_PERIODS:
            return

        fits: list[_Fit] = []

        def is_worth_fitting() -> np.ndarray:
            fits.append(self._fit(rows[:_PILOT], ends))
            return _verdict(fits[0], len(rows)).steady > 0.1

        if not (worth := pool.learn("pilot", is_worth_fitting)[-len(ends) :]).any():
            return
        fits = [_Fit(*(part[:, worth] for part in fit)) for fit in fits]
        if not fits or len(rows) > _PILOT:
            fits.append(self._fit(rows[_PILOT * len(fits) :], ends[worth]))
        fit = _Fit(*(np.concatenate(part) for part in zip(*fits, strict=True)))
        verdict = _Verdict(*(part[-worth.sum() :] for part in pool.learn("steady", lambda: _verdict(fit))))
        if verdict.steady.max() > _LEAST_WEIGHT:
            at = (worth.cumsum() - 1).clip(0)[in_force]
            verdict = _Verdict(*(part[at] for part in verdict))
            verdict.steady[~worth[in_force]] = 0
            self._settle(_Fit(*(part[:, at] for part in fit)), verdict, self._origins - ends[in_force])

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
            weight *= ~self._unusual[:, np.arange(len(step)), step % self._phases]
        if self._year and len((at := np.nonzero((self._begins[..., 1] > -np.inf) & (weight > 0)))[0]):
            factor, doubt, _, unsure, near = self._anniversaries(at, step[at[1]])
            error[at], level[at], weight[at] = level[at] * doubt, level[at] * factor, weight[at] * ~unsure
            # Beside a step, a period differs from its neighbourhood without being a special date.
            dates[at], date_error[at] = np.where(near, 1, dates[at]), date_error[at] * ~near
        factor = self._factor(ahead, origins)
        return Estimate(weight, level * factor * dates, error * factor, (level * factor * date_error) ** 2)

    def _factor(self, ahead: int, origins: slice) -> np.ndarray:
        """Return the factor of the short seasons and the drivers."""
        index = np.ones((1, 1)) if self._phases else self._parts.season.at(ahead, origins)
        return index if self._parts.drivers is None else index * self._parts.drivers.at(ahead, origins)

    def _fit(self, rows: np.ndarray, ends: np.ndarray) -> _Fit:
        """Fit the histories of the `rows` up to the `ends`. The result has the shape that those share."""
        series, steps = self._parts.series, self._parts.pool.timeline.steps
        width, shape = min(ends.max(), _LONGEST), np.broadcast(rows, ends).shape
        items, rows = np.unique(np.broadcast_to(rows, shape).ravel(), return_inverse=True)
        ends, exposure = np.broadcast_to(ends, shape).ravel(), self._exposure[items]
        histories = [
            sliding_window_view(np.pad(part, ((0, 0), (width, 0))), width, axis=1)
            for part in (
                series.drawn[items] * (exposure > 0),
                exposure,
                np.abs(self._dates[items] - 1) < _NOTABLE,
                (series.age[items] == 0) & lagged(series.recorded[items]),
            )
        ]
        batches, size = [], max(_CELLS_AT_ONCE // width, 1)
        for first in range(0, len(rows), size):
            row, end = rows[first : first + size], ends[first : first + size, None]
            sales, exposure, ordinary, opening = (part[row, end[:, 0]] for part in histories)
            # The zeros before a first sale are left out, so that sale would make a rare item's mean too high.
            opening &= np.count_nonzero(sales, axis=1, keepdims=True) > 1
            sales[opening] = exposure[opening] = 0
            starts, *rest, residuals, outliers = segments(sales, exposure, self._year)
            phases = np.zeros((len(row), self._phases))
            if self._phases:
                places = steps[(end + np.arange(-width, 0)).clip(0)] % self._phases
                places += self._phases * np.arange(len(row))[:, None]
                sums, years = (
                    np.bincount(places.ravel(), part.ravel(), phases.size)
                    for part in (residuals, exposure > 0)
                )
                phases = (sums / np.sqrt(years.clip(1))).reshape(phases.shape)
                ordinary = np.abs(phases.take(places)) <= _UNUSUAL
            spikes = outliers & ordinary & (residuals > 0)
            count = np.count_nonzero(spikes > lagged(spikes), axis=1)
            batches.append((np.where(starts, (end - starts).clip(0), -1), *rest, starts[:, 0], phases, count))
        parts = map(np.concatenate, zip(*batches, strict=True))
        return _Fit(*(part.reshape(shape + part.shape[1:]) for part in parts))

    def _settle(self, fit: _Fit, verdict: _Verdict, unseen: np.ndarray) -> None:
        """Set the weights, the levels and the noise, from fits that have not seen so many periods."""
        series, shape = self._parts.series, self.weight.shape
        weight, unseen = _trust(fit, verdict), np.tile(unseen, (shape[0], 1))
        self._hold(fit, verdict)
        latest = np.zeros((len(_BACKS) + 3, *shape))
        at = np.nonzero(_is_telling(fit) & (verdict.steady > _LEAST_WEIGHT))
        latest[:, at[0], at[1]] = self._latest(fit, at, unseen[at])
        # Where the periods since a fit do not agree with it, they may hold a step, and it is made again.
        at = np.nonzero((np.abs(latest[3:]).max(axis=0) > _SURPRISING - 0.5) & (unseen > 0))
        if len(at[0]):
            for held, new in zip(fit, self._fit(at[0], self._origins[at[1]]), strict=True):
                held[at] = new
            weight = _trust(fit, verdict)
            self._hold(fit, verdict)
            latest[:, at[0], at[1]] = self._latest(fit, at, 0 * unseen[at])

        (sales, exposure, is_long), scores = latest[:3], latest[3:]
        shared = self._parts.pool.learn("still steady", lambda: np.abs(scores.sum(axis=1)).max(axis=0))
        shared = shared[-shape[1] :] / np.sqrt(verdict.items.clip(1))
        weight *= expit(6 * (_SURPRISING - np.maximum(np.abs(scores).max(axis=0), shared - 0.7)))
        weight *= is_long * ~series.stopped[:, self._origins] * (sales > 0)
        self.weight = ((weight - _LEAST_WEIGHT) / (1 - 2 * _LEAST_WEIGHT)).clip(0, 1)
        self._level, self.level_error = quotient(sales, exposure), self.dispersion / (sales + (sales == 0))

    def _hold(self, fit: _Fit, verdict: _Verdict) -> None:
        """Keep the fits' steps and noise."""
        stretches = np.s_[..., : max(np.count_nonzero(fit.starts >= 0, axis=2).max(), 2)]
        starts, times = fit.starts[stretches], self._parts.pool.timeline.times
        self._begins, self._logs = (
            np.where(starts >= 0, times[starts], -np.inf),
            np.log(fit.levels[stretches] + TINY),
        )
        self._unusual = np.maximum(np.abs(fit.phases), np.abs(verdict.phases)) > _UNUSUAL
        # Items that are alike in their dispersion show it better together. This is empirical Bayes.
        logs = np.log(fit.dispersion) - verdict.log_dispersion
        variance = np.maximum(verdict.log_variance, logs**2 - 6 * fit.dispersion_error)
        self.dispersion = np.exp(verdict.log_dispersion + logs * variance / (variance + fit.dispersion_error))
        self.mean_error = fit.mean_error

    def _latest(self, fit: _Fit, at: tuple[np.ndarray, ...], unseen: np.ndarray) -> np.ndarray:
        """Return [..., cell] what the latest periods of the stretch in force say, for the cells `at`.

        First come the sales and the exposure that the level rests on with them, and whether the stretch is
        long enough to go by. The standard scores of the last few periods against the fit follow.
        """
        origins, backs, level = (
            self._origins[at[1]],
            np.arange(1, _BACKS[-1] + 1)[:, None],
            fit.levels[*at, 0],
        )
        periods = at[0], (origins - backs).clip(0)
        seen = (self._exposure * self._dates)[periods] * (origins - backs >= fit.starts[*at, 0])
        is_long = np.count_nonzero(seen, axis=0) >= _SHORTEST
        if self._year and (stepped := self._begins[*at, 1] > -np.inf).any():
            # A step that comes every year is believed at once, and its first period is no surprise.
            times = self._parts.pool.timeline.times[origins[stepped] - 1]
            found = self._anniversaries(tuple(part[stepped] for part in at), times)
            seen[0, stepped] *= found.factor == 1
            is_long[stepped] |= found.recurring
        deviation = np.sqrt(self.dispersion[at] * level * seen)
        error = (self._parts.series.drawn[periods] - level * seen).clip(-4 * deviation, 4 * deviation)
        totals, counts = (
            part.cumsum(axis=0)[np.array(_BACKS) - 1] for part in (quotient(error, deviation), seen > 0)
        )
        sales, exposure = ((part * (backs <= unseen)).sum(axis=0) for part in (level * seen + error, seen))
        return np.vstack(
            [fit.sales[at] + sales, fit.exposure[at] + exposure, is_long, totals / np.sqrt(counts.clip(1))]
        )

    def _anniversaries(self, at: tuple[np.ndarray, ...], step: np.ndarray) -> _Anniversaries:
        """Return what the steps of earlier years say about the period at `step`, for the cells `at`."""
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
        untested = times - year - slack < self._first_times[at[0], None]
        due = (times + year > now - slack) & (times + year < step[:, None] + slack)
        unsure = (due & (repeated | (undone & untested))).any(axis=1) & (count == 0)
        reach = 0 if self._phases else reach_of(timeline)
        near = (np.abs((step[:, None] - times + reach) % year - reach) < reach) & (
            step[:, None] - times > reach
        )
        return _Anniversaries(factor, doubt, count > 0, unsure, near.any(axis=1))


def _trust(fit: _Fit, verdict: _Verdict) -> np.ndarray:
    """Return from 0 to 1 how well the stretches describe each history."""
    allowed = 2.2 + 1.8 * verdict.items / (verdict.items + 3) + _AFTER_STEPS / 2 * _stepped(fit)
    trust = verdict.steady * expit(4 * (allowed - fit.misfit.max(axis=2))) * _is_telling(fit)
    trust *= expit((fit.proof - _PROVEN_STEP) / 2)
    # Two recent steps the same way are more likely a slope, which the smoothers follow.
    rises, lengths = -np.diff(fit.levels[..., :3]), -np.diff(fit.starts[..., :3])
    trust *= (fit.starts[..., 2] < 0) | (rises.prod(axis=2) < 0) | (fit.age > 3 * lengths[..., 0])
    trust /= 1 + ((fit.spikes - 1).clip(0) / (0.7 + 0.003 * fit.periods)) ** 4
    return trust / (1 + (_FEWEST_IN_ALL / (fit.periods * np.sqrt(verdict.items) + 1)) ** 6)


def _is_telling(fit: _Fit) -> np.ndarray:
    """Return whether a history is long enough to judge, and has any noise."""
    return (fit.periods >= _FEWEST_PERIODS) & (fit.dispersion > 1e-8 * fit.levels[..., 0])


def _stepped(fit: _Fit) -> np.ndarray:
    """Return from 0 to 1 whether a history has a large step."""
    steps = 2 * np.abs(np.diff(np.sqrt(fit.levels))) * (fit.starts[..., 1:] >= 0)
    return (2 * steps.max(axis=2) / (_LARGE_STEP * np.sqrt(fit.dispersion)) - 1).clip(0, 1)


def _verdict(fit: _Fit, offered: int = 0) -> _Verdict:
    """Judge by several items whether demand is steady. A drift that is too slight for one shows in many.

    The items may be the first of so many that are `offered`.
    """
    counted = _is_telling(fit)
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
