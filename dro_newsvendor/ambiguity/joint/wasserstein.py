"""The joint laws near the observed one: a 1-Wasserstein ball with the Euclidean distance."""

from __future__ import annotations

import math
from typing import Self

import numpy as np

from dro_newsvendor.ambiguity.joint.base import JointSet, read_scenarios
from dro_newsvendor.ambiguity.joint.cutting_planes import best_orders
from dro_newsvendor.ambiguity.joint.problem import JointProblem, JointSolution
from dro_newsvendor.ambiguity.joint.transport import worst_moves
from dro_newsvendor.ambiguity.labels import NO_LABELS, Numbers, as_floats, require_non_negative
from dro_newsvendor.ambiguity.wasserstein import Wasserstein
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats


class JointWasserstein(JointSet):
    """All non-negative joint demand that the samples reach by moving, on average, at most `radius`.

    A sample is a whole row, and distance is Euclidean, so the items should be counted in like units.

    Parameters
    ----------
    samples
        A row per period or scenario, and a column per item. Rows with a missing value are left out, with a
        warning.
    radius
        One number, in units of demand.
    weights
        One for each row.

    Examples
    --------
    A move of 1 can raise each of four demands by a half, and so their sum by 2:

    >>> JointWasserstein([[1, 2, 3, 4], [5, 5, 5, 5]], radius=1).total()
    Wasserstein(mean=15, radius=2)
    """

    def __init__(self, samples: Numbers, radius: float, weights: Numbers | None = None) -> None:
        size = as_floats("radius", radius)
        if size.ndim:
            raise InputError(f"radius has shape {size.shape}. A joint ball has one radius: give one number.")
        require_non_negative("radius", size, NO_LABELS)
        self._labels, self._samples, self._weights = read_scenarios(samples, weights)
        self._radius, self._mean = float(size), self._weights @ self._samples
        self._mean.flags.writeable = False

    @classmethod
    def fit(cls, samples: Numbers, radius: float | None = None, *, weights: Numbers | None = None) -> Self:
        """Centre the ball on `samples`. By default, the radius allows for each item's sampling error.

        It is the length of the vector of the radii that `Wasserstein.fit` gives the items. That does not
        make the ball hold the true joint law, from which a sample of many items lies much further.

        >>> print(f"{JointWasserstein.fit([[0, 6], [0, 0], [8, 0], [8, 6]]).radius:.3f}")  # 1.596 and 1.197
        1.995
        """
        made = cls(samples, 0.0 if radius is None else radius, weights)
        if radius is None:
            made._radius = math.hypot(*Wasserstein.fit(made._samples, weights=made._weights).radius)
        return made

    @property
    def radius(self) -> float:
        """The largest distance from the samples, in units of demand."""
        return self._radius

    @property
    def marginals(self) -> Wasserstein:
        """The set of each item on its own, which may use the whole radius."""
        return Wasserstein(self._labels.attach(self._samples), self._radius, self._weights)

    def __repr__(self) -> str:
        rows, items = self._samples.shape
        return f"JointWasserstein(items={items}, samples={rows}, radius={self._radius:g})"

    def _total(self, chosen: np.ndarray) -> Wasserstein:
        return Wasserstein(self._samples @ chosen, self._radius * math.sqrt(chosen.sum()), self._weights)

    def _worst_value(self, problem: JointProblem, q: Floats) -> float:
        return worst_moves(self._samples, self._weights, self._radius, problem, q)[0]

    def _best_orders(self, problem: JointProblem) -> JointSolution:
        return best_orders(self._samples, self._weights, self._radius, problem)
