"""The joint laws with a given mean and covariance."""

from __future__ import annotations

from typing import Self

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.joint.base import JointSet, read_scenarios
from dro_newsvendor.ambiguity.joint.covariance_law import with_law
from dro_newsvendor.ambiguity.joint.pooled_covariance import PooledCovariance
from dro_newsvendor.ambiguity.joint.problem import JointProblem, JointSolution
from dro_newsvendor.ambiguity.joint.semidefinite import correlation_factor, solve_relaxation
from dro_newsvendor.ambiguity.labels import (
    Labels,
    Numbers,
    Values,
    align,
    as_floats,
    as_pandas,
    match,
    require_non_negative,
)
from dro_newsvendor.ambiguity.variance import MeanVariance
from dro_newsvendor.errors import InfeasibleMoments, InputError
from dro_newsvendor.moments.arrays import Floats

_ROUNDING = 1e-8  # how far a correlation matrix may be from symmetric and positive semidefinite


class MeanCovariance(JointSet):
    r"""All non-negative demand for several items with mean :math:`\mu` and covariance at most :math:`\Sigma`.

    "At most" means that no weighted sum of the demands has more variance than :math:`\Sigma` gives it. So the
    set holds every law with exactly that covariance, and for one item its worst case is `MeanVariance`'s.

    Parameters
    ----------
    mean
        One for each item.
    covariance
        A symmetric, positive semidefinite matrix. A DataFrame aligns with `mean` by label.

    Examples
    --------
    The sum of these two demands has the variance 400 + 225 - 2 * 112.5:

    >>> stores = MeanCovariance([100, 50], [[400, -112.5], [-112.5, 225]])
    >>> stores.total()
    PooledCovariance(mean=150, std=20)
    """

    def __init__(self, mean: Numbers, covariance: Numbers) -> None:
        labels, (means,) = align(mean=mean)
        items = labels.items
        if isinstance(table := as_pandas(covariance), pd.DataFrame):
            if table is not covariance and len(table) == len(table.columns):
                table = table.set_axis(table.columns)  # a Polars table has no labels for its rows
            items, columns = match(items, table.columns, "covariance")
            covariance = table.iloc[match(items, table.index, "covariance's index")[1], columns]
        means, matrix = np.atleast_1d(means), np.atleast_2d(as_floats("covariance", covariance))
        if means.ndim > 1 or means.size == 0 or matrix.shape != means.shape * 2:
            raise InputError(
                f"mean has shape {means.shape} and covariance has shape {matrix.shape}. "
                "Give a mean for each item, and a matrix with a row and a column for each."
            )
        self._labels = Labels(items)
        require_non_negative("mean", means, self._labels)
        require_non_negative("variance", np.diag(matrix), self._labels)
        self._mean, self._std = means.copy(), np.sqrt(np.diag(matrix))
        self._mean.flags.writeable = False
        self._marginals = MeanVariance(self.mean, self._std)
        self._correlation = _checked_correlation(matrix, self._std, self._labels)

    @classmethod
    def fit(cls, samples: Numbers, *, weights: Numbers | None = None) -> Self:
        """Match the plain averages of `samples`: a row per period or scenario, and a column per item.

        There may be a weight for each row. Rows with a missing value are left out, with a warning.

        >>> MeanCovariance.fit([[1, 6], [3, 2]]).covariance
        array([[ 1., -2.],
               [-2.,  4.]])
        """
        labels, values, masses = read_scenarios(samples, weights)
        mean = np.clip(masses @ values, values.min(axis=0), values.max(axis=0))
        return cls(labels.attach(mean), ((values - mean).T * masses) @ (values - mean))

    @property
    def covariance(self) -> Values:
        """The bound on the covariance matrix."""
        return Labels(self.labels, self.labels).attach(self._correlation * np.outer(self._std, self._std))

    @property
    def marginals(self) -> MeanVariance:
        """The set of each item on its own."""
        return self._marginals

    def __repr__(self) -> str:
        return f"MeanCovariance(items={len(self._mean)})"

    def _total(self, chosen: np.ndarray) -> AmbiguitySet:
        chosen, std = chosen & (self._mean > 0), self._std * chosen
        spread = np.sqrt(max(std @ self._correlation @ std, 0))
        if chosen.sum() < 2 or spread <= _ROUNDING * std.sum():
            return MeanVariance(self._mean @ chosen, spread)
        factor = correlation_factor(self._correlation[np.ix_(chosen, chosen)])
        return PooledCovariance(self._mean[chosen], std[chosen, None] * factor)

    def _worst_value(self, problem: JointProblem, q: Floats) -> float:
        return solve_relaxation(self._mean, self._std, self._correlation, problem, q).value

    def _best_orders(self, problem: JointProblem) -> JointSolution:
        moments = self._mean, self._std, self._correlation
        return with_law(*moments, problem, solve_relaxation(*moments, problem))


def loadings(demand: MeanCovariance) -> Floats:
    """Return L with ``L @ L.T`` equal to the covariance, and as few columns as its rank allows."""
    return demand._std[:, None] * correlation_factor(demand._correlation)


def _checked_correlation(covariance: Floats, std: Floats, labels: Labels) -> Floats:
    """Return the correlation matrix, in which a constant item has a row and a column of zeros."""

    def pair(faulty: np.ndarray) -> str:
        row, column = np.argwhere(faulty)[0]
        names = f"{labels.name((row,))} and {labels.name((column,))}"
        return f"The covariance of items {names} is {covariance[row, column]:g}"

    largest = np.outer(std, std)
    if (faulty := ~np.isfinite(covariance)).any():
        raise InputError(f"{pair(faulty)}. Give a finite number.")
    if (faulty := np.abs(covariance - covariance.T) > _ROUNDING * largest).any():
        raise InputError(f"{pair(faulty)}, but differs the other way round. Give a symmetric matrix.")
    if (faulty := np.abs(covariance) > (1 + _ROUNDING) * largest).any():
        raise InfeasibleMoments(
            f"{pair(faulty)}, but their standard deviations allow at most {largest[faulty][0]:g} in size. "
            "Check that the diagonal holds variances, and not standard deviations."
        )
    correlation = (covariance + covariance.T) / 2 / np.where(largest > 0, largest, 1)
    if (least := np.linalg.eigvalsh(correlation)[0]) < -_ROUNDING:
        raise InfeasibleMoments(
            f"No demand has this covariance: its correlation matrix has the eigenvalue {least:.3g}, so some "
            "weighted sum would have a negative variance. Estimate all entries from the same periods, as "
            f"MeanCovariance.fit does, or divide the entries off the diagonal by {1 - 1.01 * least:.9g}."
        )
    return correlation
