"""The joint laws near the observed one: a 1-Wasserstein ball."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal, Self

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.joint.ball import Ball
from dro_newsvendor.ambiguity.joint.base import JointSet, by_item, read_scenarios
from dro_newsvendor.ambiguity.joint.cutting_planes import best_orders
from dro_newsvendor.ambiguity.joint.pooled_ball import PooledWasserstein
from dro_newsvendor.ambiguity.joint.problem import JointProblem, JointSolution
from dro_newsvendor.ambiguity.joint.transport import worst_moves
from dro_newsvendor.ambiguity.labels import (
    NO_LABELS,
    Numbers,
    Values,
    align,
    as_floats,
    require,
    require_non_negative,
)
from dro_newsvendor.ambiguity.mixed import MixedSet
from dro_newsvendor.ambiguity.wasserstein import Wasserstein
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats


class JointWasserstein(JointSet):
    """All non-negative joint demand that the samples reach by moving, on average, at most `radius`.

    A sample is a whole row, and its distance adds up units of all items, so count them in like units.

    Parameters
    ----------
    samples
        A row per period or scenario, and a column per item. Rows with a missing value are left out, with a
        warning.
    radius
        One number, in units of demand.
    weights
        One for each row.
    norm
        2 for the Euclidean distance, or 1 for the sum of the items' moves. `RobustRecourseBlock` needs 1.
    upper
        The most that demand can be: one number, or one for each item. It needs ``norm=1``.

    Examples
    --------
    A move of 1 can raise each of four demands by a half, and so their sum by 2:

    >>> JointWasserstein([[1, 2, 3, 4], [5, 5, 5, 5]], radius=1).total()
    PooledWasserstein(mean=15, radius=2)
    """

    def __init__(
        self,
        samples: Numbers,
        radius: float,
        weights: Numbers | None = None,
        *,
        norm: Literal[1, 2] = 2,
        upper: Numbers | None = None,
    ) -> None:
        size = as_floats("radius", radius)
        if size.ndim:
            raise InputError(f"radius has shape {size.shape}. A joint ball has one radius: give one number.")
        require_non_negative("radius", size, NO_LABELS)
        if np.ndim(norm) or norm not in (1, 2):
            raise InputError(
                f"norm is {norm!r}. Give 1 for the sum of the moves, or 2 for the Euclidean one."
            )
        labels, values, masses = read_scenarios(samples, weights)
        count, largest = values.shape[1], values.max(axis=0)
        self._labels, (tops,) = align(labels, (count,), upper=math.inf if upper is None else upper)
        tops = by_item("upper", tops, count).copy()
        require(
            tops >= largest,
            self._labels,
            lambda top, most: f"upper is {top:g}, but a sample is {most:g}. Raise upper, or cap the samples.",
            tops,
            largest,
        )
        if norm == 2 and np.isfinite(tops).any():
            raise InputError("upper cannot be used with the Euclidean distance. Add norm=1, or leave it out.")
        self._ball, self._mean = Ball(values, masses, float(size), int(norm), tops), masses @ values
        self._mean.flags.writeable = tops.flags.writeable = False

    @classmethod
    def fit(
        cls,
        samples: Numbers,
        radius: float | None = None,
        *,
        weights: Numbers | None = None,
        norm: Literal[1, 2] = 2,
        upper: Numbers | None = None,
    ) -> Self:
        """Centre the ball on `samples`. By default, the radius allows for each item's sampling error.

        It is the length of the vector of the radii that `Wasserstein.fit` gives the items. That does not
        make the ball hold the true joint law, from which a sample of many items lies much further.

        >>> print(f"{JointWasserstein.fit([[0, 6], [0, 0], [8, 0], [8, 6]]).radius:.3f}")  # 1.596 and 1.197
        1.995
        """
        made = cls(samples, 0.0 if radius is None else radius, weights, norm=norm, upper=upper)
        if radius is None:
            radii = Wasserstein.fit(made._ball.samples, weights=made._ball.weights).radius
            made._ball = replace(made._ball, radius=float(np.linalg.norm(radii, norm)))
        return made

    @property
    def radius(self) -> float:
        """The largest distance from the samples, in units of demand."""
        return self._ball.radius

    @property
    def norm(self) -> int:
        """2 if the distance is Euclidean, and 1 if it is the sum of the items' moves."""
        return self._ball.norm

    @property
    def upper(self) -> Values:
        """The most that each item's demand can be, which may be infinite."""
        return self._labels.attach(self._ball.upper, "upper")

    @property
    def marginals(self) -> AmbiguitySet:
        """The set of each item on its own, which may use the whole radius."""
        ball = self._ball
        if np.isinf(ball.upper).all():
            return Wasserstein(self._labels.attach(ball.samples), ball.radius, ball.weights)
        alone = enumerate(np.eye(len(ball.upper), dtype=bool))
        return MixedSet([([item], self._total(chosen)) for item, chosen in alone], self.labels)

    def __repr__(self) -> str:
        rows, items = self._ball.samples.shape
        norm = ", norm=1" * (self.norm == 1)
        return f"JointWasserstein(items={items}, samples={rows}, radius={self.radius:g}{norm})"

    def _total(self, chosen: np.ndarray) -> AmbiguitySet:
        ball = self._ball
        samples, upper = ball.samples[:, chosen], float(ball.upper[chosen].sum())
        if ball.norm == 1:  # the sum moves by the length of the move, whichever items make it
            samples = samples.sum(axis=1, keepdims=True)
        if ball.radius == 0 or (samples.shape[1] == 1 and upper == math.inf):
            return Wasserstein(samples.sum(axis=1), ball.radius, ball.weights)
        return PooledWasserstein(samples, ball.weights, ball.radius, upper)

    def _worst_value(self, problem: JointProblem, q: Floats) -> float:
        return worst_moves(self._ball, problem, q)[0]

    def _best_orders(self, problem: JointProblem) -> JointSolution:
        return best_orders(self._ball, problem)


def ball_of(demand: JointWasserstein) -> Ball:
    """Return the set as float arrays."""
    return demand._ball
