"""The problem that both joint sets solve, on float arrays, and the bound that any law gives on it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.extras import load
from dro_newsvendor.moments.arrays import Floats

_NEGLIGIBLE = 1e-3  # as a share of the cost of ordering nothing


@dataclass(frozen=True, kw_only=True)
class JointProblem:
    """Minimise the worst mean of a loss over its highest `tail` share, subject to ``usage @ q <= limit``.

    The loss is the sum over items of ``underage (x - q)+ + overage (q - x)+ - margin x``. With no margin it
    is the cost, and with the margin of a sale it is minus the profit. A tail of 1 gives the expectation, and
    a tail of ``1 - level`` the CVaR. `usage` has a row for each limit, and may have none.
    """

    underage: Floats
    overage: Floats
    margin: Floats
    tail: float
    usage: Floats
    limit: Floats

    @property
    def kink(self) -> Floats:
        """How much the loss's slope changes where demand passes the order."""
        return self.underage + self.overage

    @property
    def rise(self) -> Floats:
        """How much the loss grows for each unit by which demand rises above the order."""
        return np.maximum(self.underage - self.margin, 0)

    @property
    def fall(self) -> Floats:
        """How much the loss grows for each unit by which demand falls below the order."""
        return self.overage + self.margin

    def scale(self, value: float, mean: Floats) -> float:
        """Return the size against which an error in `value` is judged, also where the value is near zero."""
        return max(abs(value), _NEGLIGIBLE * float(self.underage @ mean))

    def loss(self, q: Floats, points: Floats) -> Floats:
        """Return the total loss at each row of `points`."""
        return np.maximum(points - q, 0) @ self.rise + np.maximum(q - points, 0) @ self.fall - self.margin @ q

    def within_limits(self, q: Floats) -> Floats:
        """Cut the orders of the items that use an exceeded limit, in proportion."""
        q = np.maximum(q, 0)
        for usage, limit in zip(self.usage, self.limit, strict=True):
            if usage @ q > limit:
                q = np.where(usage > 0, q * (limit / (usage @ q)), q)
        return q

    def best_response(self, points: Floats, masses: Floats, prices: Floats) -> Floats:
        """Return the orders that are best for one law when the limits are paid for at `prices`.

        No order exceeds what the limits would allow for that item alone.
        """
        ratio = np.clip((self.underage - prices @ self.usage) / self.kink, 0, 1)
        quantiles = [
            np.quantile(column, share, weights=masses, method="inverted_cdf")
            for column, share in zip(points.T, ratio, strict=True)
        ]
        unlimited = np.full(self.usage.shape, np.inf)
        most = np.divide(self.limit[:, None], self.usage, out=unlimited, where=self.usage > 0)
        return np.where(ratio > 0, np.minimum(quantiles, most.min(axis=0, initial=np.inf)), 0.0)

    def lower_bound(self, points: Floats, masses: Floats, prices: Floats) -> float:
        """Return a mean loss under this law that no orders within the limits can undercut.

        This is Lagrangian duality, and holds for any prices of zero or more.
        """
        q = self.best_response(points, masses, prices)
        return float(masses @ self.loss(q, points) + prices @ (self.usage @ q - self.limit))


@dataclass(frozen=True, kw_only=True)
class JointSolution:
    """Orders whose worst case is at most `upper`, and a law in the set that holds all orders to `lower`."""

    quantity: Floats
    upper: float
    lower: float
    shadow_prices: Floats
    points: Floats
    probabilities: Floats


def run_solver(program: Any, solver: str, **settings: Any) -> None:
    """Solve a CVXPY problem, or raise. The settings must make the status "inaccurate" accurate enough."""
    cp = load("cvxpy")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            program.solve(solver=solver, **settings)
        except cp.SolverError as error:
            raise _unsolved(solver, "a numerical error") from error
    if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise _unsolved(solver, f"the status {program.status}")


def _unsolved(solver: str, outcome: str) -> InputError:
    return InputError(
        f"{solver} ended with {outcome}, so there is no bound to give. This can happen where the items' "
        "demands or costs differ by many orders of magnitude. Plan the smallest items apart."
    )
