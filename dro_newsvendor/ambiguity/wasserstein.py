"""The laws near the observed one: a 1-Wasserstein ball."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Self

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.confidence_limits import miss_chance, standard_errors
from dro_newsvendor.ambiguity.labels import Numbers, Values, align, require_non_negative
from dro_newsvendor.ambiguity.samples import Sample, Samples, read_sample
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments import transport
from dro_newsvendor.moments.arrays import BATCH_SIZE, Floats
from dro_newsvendor.moments.three_atom import Tails

_MEAN_ABSOLUTE_NORMAL = math.sqrt(2 / math.pi)


class Wasserstein(AmbiguitySet):
    r"""All non-negative demand that the samples reach by moving, on average, at most `radius`.

    The worst-case shortfall is the samples' own plus the radius. At critical ratios of 0.5 and above
    the best order is the samples' quantile, and the radius adds ``underage * radius`` to its cost.
    Below 0.5, a radius large enough to push all the mass under that quantile to zero cuts the order
    to twice the ratio times the quantile.

    The dual vector z multiplies 1 and the radius: ``z[1]`` is the price of distance, and ``z[0]`` the
    samples' average of :math:`\max_{y \ge 0} f(y) - z_1 |y - x|` for the objective f.

    Parameters
    ----------
    samples
        A row per period, a column per item, NaN if missing.
    radius
        In units of demand.
    weights
        One for each period, or one for each sample.

    Examples
    --------
    >>> from dro_newsvendor import robust_order
    >>> demand = Wasserstein([2, 4, 6, 8, 10, 12, 14, 16, 18, 20], radius=1)
    >>> print(f"{demand.shortfall(18):.1f}")
    1.2
    >>> robust_order(demand, critical_ratio=[0.25, 0.75]).quantity
    array([ 3., 16.])
    """

    _per_item = ("_mean", "_radius", "_row")
    _shown = ("mean", "radius")
    _radius: Floats
    _row: np.ndarray  # the item's row in `_points` and `_masses`, which selections share

    def __init__(self, samples: Samples, radius: Numbers, weights: Numbers | None = None) -> None:
        sample = read_sample(samples, weights)
        self._sort(sample)
        self._set_radius(sample, radius)

    @classmethod
    def fit(
        cls,
        samples: Samples,
        radius: Numbers | None = None,
        *,
        weights: Numbers | None = None,
        confidence: Numbers | None = None,
    ) -> Self:
        r"""Centre the ball on `samples`, with the radius by which such a sample misses its law.

        The distance is :math:`\int |F_n - F|`, and :math:`F_n(x)` has the standard error
        :math:`\sqrt{F (1 - F) / n}`. So the default radius is :math:`z \int \sqrt{F_n (1 - F_n) / n}`
        with :math:`z = \sqrt{2 / \pi}`, the average miss. `confidence` raises z to Student's two-sided
        quantile, so that the ball holds the true law with about that probability or more.

        >>> print(f"{Wasserstein.fit([0, 0, 8, 8]).radius:.3f}")  # 0.798 * 8 * sqrt(0.25 / 4)
        1.596
        """
        if radius is not None and confidence is not None:
            raise InputError("Both radius and confidence are given, and each sets the radius. Give only one.")
        sample = read_sample(samples, weights)
        if radius is not None:
            return cls(sample, radius)
        errors = np.asarray(_MEAN_ABSOLUTE_NORMAL)
        if confidence is not None:
            errors = np.maximum(errors, standard_errors(sample, miss_chance(sample, confidence) / 2))
        made = cls.__new__(cls)
        made._sort(sample)
        (spread,) = _in_rows(_spread, made._points, made._masses, _rows(sample))
        made._set_radius(sample, errors * spread / np.sqrt(sample.size))
        return made

    @property
    def radius(self) -> Values:
        """The largest distance from the samples, in units of demand."""
        return self._labels.attach(self._radius, "radius")

    def _sort(self, sample: Sample) -> None:
        periods = len(sample.values)
        values = np.ascontiguousarray(sample.values.reshape(periods, -1).T)
        order = np.argsort(values, axis=1)
        self._points = np.take_along_axis(values, order, axis=1)
        self._masses = np.take_along_axis(sample.weights.reshape(periods, -1).T, order, axis=1)

    def _set_radius(self, sample: Sample, radius: Numbers) -> None:
        labels, (radii,) = align(sample.labels, sample.mean.shape, radius=radius)
        require_non_negative("radius", radii, labels)
        self._hold(labels, _mean=sample.mean, _radius=radii, _row=_rows(sample))

    def _solve(self, kernel: Callable[..., tuple[Floats, ...]], *arguments: Floats) -> tuple[Floats, ...]:
        return _in_rows(kernel, self._points, self._masses, self._row, self._radius, *arguments)

    def _shortfall(self, q: Floats) -> Floats:
        return self._cost(q, np.ones(()), np.zeros(()))

    def _cost(self, q: Floats, underage: Floats, overage: Floats) -> Floats:
        return self._solve(transport.largest_expectation, q, underage, overage)[0]

    def _worst_case(self, q: Floats) -> WorstCase:
        return self._worst_for_cost(q, np.ones(()), np.zeros(()))

    def _worst_for_cost(self, q: Floats, underage: Floats, overage: Floats) -> WorstCase:
        shortfall, points, masses, dual, gap, attained = self._solve(
            transport.certificate, q, underage, overage
        )
        return WorstCase(
            shortfall=shortfall, points=points, probabilities=masses, dual=dual, gap=gap, attained=attained
        )

    def _best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        quantity, cost = self._solve(transport.best_q, underage, overage)
        return quantity, cost

    def _least_order(self, allowed: Floats) -> Floats:
        return self._solve(transport.least_q, allowed)[0]

    def _extreme_quantile(self, level: Floats, side: Floats, until: Floats) -> Floats:
        return self._solve(transport.extreme_quantile, level, side, until)[0]

    def _tail_gain(self, tails: Tails) -> Floats:
        return self._solve(transport.tail_gain, self._mean, *tails)[0]

    def _most_profitable(self, underage: Floats, overage: Floats, margin: Floats) -> Floats:
        return self._solve(transport.most_profitable_q, underage, overage, margin)[0]

    def _stockout_chance(self, q: Floats) -> Floats:
        return self._solve(transport.stockout_chance, q)[0]


def empirical_law(demand: Wasserstein) -> tuple[Floats, Floats]:
    """Return the distinct samples of one item, and their masses."""
    points, masses = demand._points[demand._row], demand._masses[demand._row]
    points, places = np.unique(points[masses > 0], return_inverse=True)
    return points, np.asarray(np.bincount(places, masses[masses > 0]), dtype=float)


def _rows(sample: Sample) -> np.ndarray:
    return np.arange(sample.mean.size).reshape(sample.mean.shape)


def _spread(points: Floats, masses: Floats) -> tuple[Floats]:
    """Return the integral of sqrt(F (1 - F))."""
    below = np.cumsum(masses, axis=1)[:, :-1]
    return (np.einsum("ij,ij->i", np.sqrt(below * np.maximum(1 - below, 0)), np.diff(points, axis=1)),)


def _in_rows(
    kernel: Callable[..., tuple[Floats, ...]],
    points: Floats,
    masses: Floats,
    row: np.ndarray,
    *arguments: Floats,
) -> tuple[Floats, ...]:
    """Broadcast `row` with `arguments`, and apply `kernel` to a cache-sized batch of laws at a time."""
    shape = np.broadcast(row, *arguments).shape
    rows, *columns = (np.broadcast_to(array, shape).reshape(-1) for array in (row, *arguments))
    step = max(BATCH_SIZE // points.shape[1], 1)
    batches = (slice(start, start + step) for start in range(0, max(len(rows), 1), step))
    with np.errstate(all="ignore"):
        results = [
            kernel(points[rows[batch]], masses[rows[batch]], *(column[batch, None] for column in columns))
            for batch in batches
        ]
    return tuple(
        np.concatenate(parts).reshape(shape + parts[0].shape[1:]) for parts in zip(*results, strict=True)
    )
