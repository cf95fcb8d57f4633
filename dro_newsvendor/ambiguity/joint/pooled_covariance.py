r"""The sum of non-negative demands with a given mean and at most a given covariance.

Write demand as ``mean + loadings @ z``, where z has a mean of zero and a covariance of at most the identity.
The cost of one stock has two linear pieces, so a worst law needs two atoms. If the upper one has the mass p,
and ``u = E[z; upper atom]``, the worst shortfall of an order q is

    maximise    sum(loadings @ u) + p (sum(mean) - q)
    subject to  |u|^2 <= p (1 - p),   -p mean <= loadings @ u <= (1 - p) mean.

The first constraint is a ball in (u, p), and alone gives Scarf's bound. The others keep each item's demand
from going below zero on either atom.
"""

from __future__ import annotations

import math

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.joint.problem import run_solver
from dro_newsvendor.ambiguity.joint.semidefinite import SETTINGS
from dro_newsvendor.ambiguity.labels import NO_LABELS
from dro_newsvendor.extras import load
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.three_atom import Tails

_LONGEST_STEP = 1e9  # as a multiple of the step that reaches the sphere without constraints
_MOST_STEPS = 100
_SETTLED = 1e-12
_NEGLIGIBLE = 1e-8  # a smaller order, as a share of the mean, is zero and rounding


class PooledCovariance(AmbiguitySet):
    """The laws of the sum of a `MeanCovariance`'s demands, each of which is non-negative.

    The dual vector holds a weight w for each item. The shortfall is at most ``(1 - w)+ @ x + (w @ x - q)+``
    at any demands x, and the mean and the variance of ``w @ x`` bound the expectation of that.
    """

    _per_item = ("_mean",)
    _shown = ("mean", "std")

    def __init__(self, means: Floats, loadings: Floats) -> None:
        self._means, self._loadings = means, loadings
        self._hold(NO_LABELS, _mean=np.asarray(means.sum()))

    @property
    def std(self) -> float:
        """The largest standard deviation of the sum."""
        return float(np.linalg.norm(self._loadings.sum(axis=0)))

    def _worst_case(self, q: Floats) -> WorstCase:
        solve = np.vectorize(self._worst_at, signature="()->(),(2),(2),(n),()", otypes=[float] * 5)
        shortfall, points, masses, dual, gap = solve(q)
        attained = np.ones(gap.shape, bool)
        return WorstCase(
            shortfall=shortfall, points=points, probabilities=masses, dual=dual, gap=gap, attained=attained
        )

    def _shortfall(self, q: Floats) -> Floats:
        return np.vectorize(lambda order: self._worst_at(order)[0], otypes=[float])(q)

    def _worst_at(self, q: float) -> tuple[float, Floats, Floats, Floats, float]:
        means, loadings, mean = self._means, self._loadings, float(self._mean)
        if q <= 0:
            return mean - q, np.full(2, mean), np.array([0.0, 1.0]), np.ones(len(means)), 0.0
        rows, gains = np.column_stack([loadings, means]), np.append(loadings.sum(axis=0), mean - q)
        best, prices, _ = _highest_in_ball(gains, rows, means, means)  # twice (u, p - 1/2)
        weights = 1 - prices
        spread, excess = float(np.linalg.norm(weights @ loadings)), float(weights @ means) - q
        root = math.hypot(spread, excess)
        scarf = (root + excess) / 2 if excess >= 0 else spread**2 / (root - excess) / 2
        bound = scarf + float(np.maximum(prices, 0) @ means)

        gain, high = gains[:-1] @ best[:-1] / 2, min(max((1 + best[-1]) / 2, 0.0), 1.0)
        masses = np.array([1 - high, high])
        points = np.maximum(mean + np.divide([-gain, gain], masses, out=np.zeros(2), where=masses > 0), 0)
        return bound, points, masses, weights, abs(bound - masses @ np.maximum(points - q, 0))

    def _best_order(self, underage: Floats, overage: Floats) -> tuple[Floats, Floats]:
        return np.vectorize(self._best_for, otypes=[float, float])(underage, overage)

    def _best_for(self, underage: float, overage: float) -> tuple[float, float]:
        """Fix the upper atom's mass where the order drops out. The order is the gain's slope in that mass."""
        means, mean = self._means, float(self._mean)
        odds, spread = math.sqrt(underage / overage), math.sqrt(underage * overage)
        gains = self._loadings.sum(axis=0)
        best, prices, radius_price = _highest_in_ball(gains, self._loadings, means / odds, means * odds)
        quantity = mean - prices @ means + radius_price * (underage - overage) / (2 * spread)
        if quantity <= _NEGLIGIBLE * mean:
            return 0.0, underage * mean
        return float(quantity), spread * float(gains @ best)

    def _tail_gain(self, tails: Tails) -> Floats:
        return np.vectorize(self._widest_tails, otypes=[float])(*tails)

    def _widest_tails(self, low_mass: float, high_mass: float, fall: float, rise: float) -> float:
        """Solve for three atoms, as a semidefinite program. `basis` spans their deviations from the mean."""
        cp = load("cvxpy")
        roots = np.sqrt([low_mass, 1 - low_mass - high_mass, high_mass])
        basis = np.linalg.svd(roots[None])[2][1:].T
        gains = np.outer(self._loadings.sum(axis=0), (roots * [-fall, 0, rise]) @ basis)
        if not (size := float(np.linalg.norm(gains))):
            return 0.0
        unit = np.maximum(np.linalg.norm(self._loadings, axis=1), self._means)[:, None]
        mixing = cp.Variable(gains.shape)
        constraints = [
            cp.sigma_max(mixing) <= 1,
            self._loadings / unit @ mixing @ basis.T + self._means[:, None] / unit * roots >= 0,
        ]
        program = cp.Problem(cp.Maximize(cp.sum(cp.multiply(gains / size, mixing))), constraints)
        run_solver(program, "CLARABEL", **SETTINGS)
        return size * float(program.value)


def _highest_in_ball(
    gains: Floats, rows: Floats, below: Floats, above: Floats
) -> tuple[Floats, Floats, float]:
    """Maximise ``gains @ w`` subject to ``|w| <= 1`` and ``-below <= rows @ w <= above``, which 0 meets.

    Return w, the rows' multipliers (positive at `above`), and that of the ball. The answer is the projection
    of ``step * gains`` on the polyhedron, at the step that puts it on the sphere. While the same rows bind,
    the projection moves along a line, so that step has a formula.
    """
    from scipy.optimize import nnls

    sizes, length = np.linalg.norm(rows, axis=1), float(np.linalg.norm(gains))
    sizes[sizes == 0] = 1
    normals, limits = np.vstack([rows, -rows]) / np.tile(sizes, 2)[:, None], np.append(above, below)
    limits, direction = limits / np.tile(sizes, 2), gains / length
    last, prices = np.append(np.zeros(len(gains)), 1), np.zeros(len(limits))
    if (normals @ direction <= limits).all():
        return direction, prices[: len(rows)], length
    near = np.flatnonzero(limits < 1)  # the other rows do not cut the ball
    normals, limits = normals[near], limits[near]
    low, step, high = 1.0, 1.0, _LONGEST_STEP
    for _ in range(_MOST_STEPS):
        # The projection is a least-distance problem, which Lawson and Hanson solve by NNLS.
        weights = nnls(np.vstack([-normals.T, normals @ direction - limits / step]), last)[0]
        binding = np.flatnonzero(weights > 0)
        inverse = np.linalg.pinv(normals[binding])
        start, along = inverse @ limits[binding], direction - inverse @ (normals[binding] @ direction)
        speed, room = float(np.linalg.norm(along)), 1 - float(start @ start)
        along = along * (speed > _SETTLED)
        best = start + step * along
        found = inverse.T @ (direction - best / step)
        wanted = math.sqrt(max(room, 0)) / speed if speed > _SETTLED else math.copysign(math.inf, room)
        if wanted == math.inf and (inverse.T @ direction >= -_SETTLED).all():
            found, step = inverse.T @ direction, math.inf  # a vertex inside the ball is best
            break
        low, high = (step, high) if wanted > step else (low, step)
        if abs(wanted - step) <= _SETTLED * step or high - low <= _SETTLED * step:
            break
        step = wanted if low < wanted < high else min(math.sqrt(low * high), 10 * low)
    prices[near[binding]] = found * length
    return best, (prices[: len(rows)] - prices[len(rows) :]) / sizes, length / step
