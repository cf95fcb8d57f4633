"""The built-in forecaster's distributions: of single periods, of totals, and as sample paths.

All three come from one forecast. A total's mean is the sum of its periods' means, and paths have the
periods' distributions with the correlation that the total's spread implies.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dro_newsvendor.ambiguity.labels import NO_LABELS
from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.calibration import effective_size
from dro_newsvendor.forecasting.counts import count_quantiles
from dro_newsvendor.forecasting.notes import Finding
from dro_newsvendor.forecasting.paths import JointRanks, even_levels, path_ranks, with_totals
from dro_newsvendor.forecasting.residuals import LEVELS, MASSES, Quantiles
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.forecasting.supplied import SuppliedQuantiles
from dro_newsvendor.panel.periods import Window

_MEMORY = 100  # A distribution counts as resting on at most so many observations.
_LARGEST_TILT = 0.25  # A mean is moved by weights up to so many standard deviations, and by scaling beyond.
_TILT_STEPS = 6
#: Of a total's variance over that of independent periods. The step is in its logarithm.
_LEAST_INFLATION, _INFLATION_STEP = 0.5, 0.2
_SCORES = ndtri(LEVELS)[:, None]
_NORMAL_ERROR = 0.3  # of the level
_MEDIAN = int(np.searchsorted(LEVELS, 0.5))
_BODY = int(np.searchsorted(LEVELS, 0.99))  # Atoms beyond this one would make a variance too noisy.


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictive:
    """The distributions of one window. Arrays are [item, origin from the first one asked for]."""

    centre: np.ndarray
    scale: np.ndarray
    usual_sale: np.ndarray
    quantiles: Quantiles
    errors: np.ndarray  # [2, item, latest origins]: past errors in units, and standardised
    counts: np.ndarray | None = None  # [3, ...]: the weight of an exact law of counts, its unit and variance

    def values(self, rows: np.ndarray, columns: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        """Return the cells' atoms [level, cell], with their own scale or with this one."""
        centre, scale = self.centre[rows, columns], self.scale[rows, columns] if scale is None else scale
        values = self.quantiles.values(centre, scale, self.usual_sale[rows, columns], rows, columns)
        if self.counts is not None and (exact := self.counts[0, rows, columns] > 0).any():
            weight, unit, variance = self.counts[:, rows[exact], columns[exact]]
            counts = unit * count_quantiles(centre[exact] / unit, variance / unit**2)
            values[:, exact] += weight * (counts - values[:, exact])
        return values

    def __getitem__(self, rows: np.ndarray) -> Predictive:
        own = replace(
            self.quantiles,
            steady=self.quantiles.steady[rows],
            unbiased=self.quantiles.unbiased[rows],
            own=self.quantiles.own[:, rows],
            own_count=self.quantiles.own_count[rows],
        )
        return Predictive(
            centre=self.centre[rows],
            scale=self.scale[rows],
            usual_sale=self.usual_sale[rows],
            quantiles=own,
            errors=self.errors[:, rows],
            counts=None if self.counts is None else self.counts[:, rows],
        )


class Step(NamedTuple):
    """One period ahead. Arrays are [item, origin from the first one asked for]."""

    predictive: Predictive
    scale_left: np.ndarray  # the share of the scale that the trees do not explain
    log_effects: dict[str, np.ndarray]
    supplied: np.ndarray  # whether the centre is the user's


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelDistributions:
    """See `Distributions` for the methods."""

    demand: np.ndarray
    first: int
    steps: dict[int, Step]
    totals: dict[Window, Predictive]
    age: np.ndarray
    sale_unit: np.ndarray
    findings: dict[Window, list[Finding]]
    supplied: SuppliedQuantiles | None
    level_error: np.ndarray | None = None  # relative, and beyond what past errors show
    _means: dict[int, np.ndarray] = field(default_factory=dict)

    atoms = len(LEVELS)

    def means(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> np.ndarray:
        found, columns = np.empty((window.length, len(rows))), origins - self.first
        for mean, ahead in zip(found, range(window.offset, window.end), strict=True):
            known = self._means.setdefault(ahead, np.full(self.age.shape, np.nan))
            if (new := np.isnan(known[rows, columns])).any():
                values = self._period(ahead, rows[new], columns[new])
                known[rows[new], columns[new]] = _average(values, MASSES[:, None])
            mean[:] = known[rows, columns]
        return found

    def distribution(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> Sample:
        columns = origins - self.first
        if window.length == 1:
            values = self._period(window.offset, rows, columns)
            weights = np.broadcast_to(MASSES[:, None], values.shape)
        else:
            mean = self.means(rows, origins, window).sum(axis=0)
            values, weights = _with_mean(
                self._total(window, rows, columns), mean, self.sale_unit[rows, columns]
            )
        size = np.minimum(self.age[rows, columns] / window.length, _MEMORY)
        excess = self._of(window).quantiles.radius[columns]
        return Sample(values, weights, NO_LABELS, effective_size(size, excess))

    def paths(
        self, rows: np.ndarray, origins: np.ndarray, window: Window, count: int, joint: JointRanks | None
    ) -> np.ndarray:
        columns, length = origins - self.first, window.length
        values = np.array([self._period(ahead, rows, columns) for ahead in range(window.offset, window.end)])
        atoms = np.searchsorted(MASSES.cumsum()[:-1], even_levels(count))
        if length == 1:
            ranks = path_ranks(1, count)[None] if joint is None else joint(np.ones(len(rows)))
            return values[0, atoms[ranks[:, 0].T], np.arange(len(rows))][None]
        means, unit = _average(values.swapaxes(0, 1), MASSES[:, None, None]), self.sale_unit[rows, columns]
        total = self._total(window, rows, columns)
        each = _deviation(values.swapaxes(0, 1))
        apart = np.square(each).sum(axis=0)
        correlation = quotient(_deviation(total) ** 2 - apart, np.maximum(each.sum(axis=0) ** 2 - apart, 0))
        inflation = (1 + (length - 1) * correlation).clip(_LEAST_INFLATION, 0.95 * length)
        # Cells come first here, so that those with the same ranks are filled at once.
        values = np.ascontiguousarray(values.transpose(2, 0, 1))
        if joint is not None:
            paths = np.take_along_axis(values, atoms[joint(inflation)], axis=2)
        else:
            paths, starts = np.empty((len(rows), length, count)), self.atoms * np.arange(length)[:, None]
            steps = np.rint(np.log(inflation) / _INFLATION_STEP)
            for step in np.unique(steps):
                places = atoms[path_ranks(length, count, np.exp(step * _INFLATION_STEP))] + starts
                paths[steps == step] = (
                    values[steps == step].reshape(-1, length * self.atoms).take(places, axis=1)
                )
        totals = _at_even_levels(*_with_mean(total, means.sum(axis=0), unit), count)
        return with_totals(np.ascontiguousarray(paths.transpose(1, 2, 0)), totals, means, unit)

    def effects(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> dict[str, np.ndarray]:
        at, steps = (rows, origins - self.first), [self.steps[k] for k in range(window.offset, window.end)]
        logs = {
            name: np.array([step.log_effects[name][at] * ~step.supplied[at] for step in steps])
            for name in steps[0].log_effects
        }
        # The factors multiply, so their joint lift is shared out in proportion to their logarithms.
        joint = sum(logs.values(), np.zeros(()))
        joint = np.where(np.abs(joint) < 1e-9, 1e-9, joint)
        per_log = self.means(rows, origins, window) * -np.expm1(-joint) / joint
        return {name: per_log * values for name, values in logs.items()}

    def errors(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        return self._of(window).errors[0], self._of(window).errors[1]

    def doubts(self, window: Window) -> Iterator[Finding]:
        return iter(self.findings[window])

    def __getitem__(self, rows: np.ndarray) -> ModelDistributions:
        """Return the distributions of some of the items."""
        steps = {
            ahead: Step(
                step.predictive[rows],
                step.scale_left[rows],
                {name: values[rows] for name, values in step.log_effects.items()},
                step.supplied[rows],
            )
            for ahead, step in self.steps.items()
        }
        return ModelDistributions(
            demand=self.demand[rows],
            first=self.first,
            steps=steps,
            totals={window: predictive[rows] for window, predictive in self.totals.items()},
            age=self.age[rows],
            sale_unit=self.sale_unit[rows],
            findings={
                window: [(marked[rows], wording, values[rows]) for marked, wording, values in findings]
                for window, findings in self.findings.items()
            },
            supplied=None if self.supplied is None else self.supplied[rows],
        )

    def _of(self, window: Window) -> Predictive:
        return self.totals[window] if window.length > 1 else self.steps[window.offset].predictive

    def _period(self, ahead: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the atoms [level, cell] of the period `ahead`."""
        predictive, unit = self.steps[ahead].predictive, self.sale_unit[rows, columns]
        values = self._widened(predictive.values(rows, columns), rows, columns)
        if (unbiased := predictive.quantiles.unbiased[rows, columns]).any():
            # The point between two counts is moved, so that rounding nearly keeps a mean that is well known.
            lost = (MASSES[:, None] * (values - _rounded(values, unit))).sum(axis=0)
            values = np.maximum(values + unbiased * lost.clip(-0.4 * unit, 0.4 * unit), 0)
        values = _rounded(values, unit)
        if self.supplied is None:
            return values
        theirs = self.supplied.values(ahead, rows, columns)
        return np.where(np.isnan(theirs), values, theirs)

    def _total(self, window: Window, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the atoms of the window's total, before they are rounded or given their mean."""
        total = self.totals[window]
        scale = total.scale[rows, columns]
        if self.supplied is not None:
            # The user's quantiles set the periods' spread, and the history says how their errors add up.
            steps = range(window.offset, window.end)
            theirs = np.square([_deviation(self._period(ahead, rows, columns)) for ahead in steps]).sum(
                axis=0
            )
            own = (
                self._widened(self.steps[k].predictive.values(rows, columns), rows, columns) for k in steps
            )
            ours = np.square([_deviation(values) for values in own]).sum(axis=0)
            scale = np.where(ours > 0, scale * np.sqrt(quotient(theirs, ours)), 0.8 * np.sqrt(theirs))
        return self._widened(total.values(rows, columns, scale), rows, columns)

    def _widened(self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the atoms of demand times a random factor, which is the level's error. The mean stays.

        The two deviations from the median are independent, so they add in their squares.
        """
        if self.level_error is None or not (unsure := self.level_error[rows, columns] > 0).any():
            return values
        own, error = values[:, unsure], self.level_error[rows, columns][unsure]
        # A small error is normal. A large one is skewed, up to Wilson and Hilferty's form of a gamma law.
        power = (error / _NORMAL_ERROR).clip(1, 3)
        factor = np.maximum(1 + error / power * _SCORES, 0) ** power
        size = np.minimum(own, np.sqrt(MASSES @ own**2))  # So a period without demand stays that way.
        deviation = np.hypot(own - own[_MEDIAN], size * (factor - factor[_MEDIAN]))
        wide = np.maximum(own[_MEDIAN] * factor[_MEDIAN] + np.sign(_SCORES) * deviation, 0)
        wide = np.maximum.accumulate(wide, axis=0)
        values[:, unsure] = wide * quotient(MASSES @ own, MASSES @ wide)
        return values


def _average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the mean over the first axis, which is exact where all the values are equal."""
    return (values * weights).sum(axis=0).clip(values[0], values[-1])


def _deviation(values: np.ndarray) -> np.ndarray:
    """Return the standard deviation over the first axis, with the far tail cut off."""
    values = np.minimum(values, values[_BODY])
    return np.sqrt(np.tensordot(MASSES, np.square(values - np.tensordot(MASSES, values, 1)), 1))


def _at_even_levels(values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Return `count` equally likely values [path, cell] in ascending order, from atoms [level, cell]."""
    ends = np.rint(weights.cumsum(axis=0) * count).astype(int)
    repeats = np.diff(ends, axis=0, prepend=0)
    return np.repeat(values.T.ravel(), repeats.T.ravel()).reshape(-1, count).T


def _rounded(values: np.ndarray, unit: np.ndarray) -> np.ndarray:
    return np.where(unit > 0, np.rint(values / np.where(unit > 0, unit, 1)) * unit, values)


def _with_mean(values: np.ndarray, mean: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return atoms and weights with the given mean. The weights are tilted, so that counts stay whole."""
    weights = np.broadcast_to(MASSES[:, None], values.shape)
    found, room = _average(values, weights), _LARGEST_TILT * _deviation(values)
    values = _rounded(values * quotient(found.clip(mean - room, mean + room), found), unit)
    spread = np.sqrt((weights * np.square(values - mean)).sum(axis=0))
    standard = quotient(values - mean, spread) * ((values[0] < mean) & (mean < values[-1]))
    direction = np.arcsinh(standard)
    for _ in range(_TILT_STEPS):  # Newton's method on the exponent of the tilt.
        gap = (weights * standard).sum(axis=0)
        slope = (weights * (standard - gap) * direction).sum(axis=0)
        weights = weights * np.exp(-quotient(gap, np.maximum(slope, 0)).clip(-1, 1) * direction)
        weights /= weights.sum(axis=0)
    found = _average(values, weights)
    exact = np.abs(found - mean) <= 1e-11 * mean
    return np.where(exact, values, np.where(found > 0, values * quotient(mean, found), mean)), weights
