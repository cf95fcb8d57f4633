r"""The worst case for a mean and a covariance, as a semidefinite program.

The loss is linear in demand once it is known which items are short. So a worst law needs one atom for each
such pattern, the mean of demand given the pattern. With masses p and standardised atoms y / p, the program is

    maximise    the loss, which is linear in p and y
    subject to  sum(p) = 1,  sum(y) = 0,  sum(y y' / p) <= I,  and demand is not negative.

Minimising over the orders adds the limits' prices as variables, and the orders come back as multipliers.
For the CVaR, the atoms describe the tail, and one more atom balances their mean.

There are 2^n patterns. With many items, each group of a few gets its own atoms. That ignores the covariances
between groups, but for their limit on the tail's mean, so the value is an upper bound.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dro_newsvendor.ambiguity.joint.problem import JointProblem, run_solver
from dro_newsvendor.extras import load
from dro_newsvendor.moments.arrays import Floats

_MOST_PATTERNS = 512
_LARGEST_GROUP = 8
_LEAST_EIGENVALUE = 1e-12
_TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
SETTINGS = dict.fromkeys(_TOLERANCES, 1e-10) | {f"reduced_{name}": 1e-7 for name in _TOLERANCES}


@dataclass(frozen=True, kw_only=True)
class Relaxation:
    """The program's answer. `short` and `shift` are each item's chance of a shortage, and the change of its
    mean, in the tail. `atoms` holds the tail's masses and standardised points, if the items form one group.
    """

    value: float
    quantity: Floats
    shadow_prices: Floats
    short: Floats
    shift: Floats
    atoms: tuple[Floats, Floats] | None


def correlation_factor(correlation: Floats) -> Floats:
    """Return F with ``F @ F.T == correlation``, and as few columns as the rank allows, but at least one."""
    values, vectors = np.linalg.eigh(correlation)
    values[values < _LEAST_EIGENVALUE] = 0
    return (vectors * np.sqrt(values))[:, -max(int(np.count_nonzero(values)), 1) :]


def group_items(correlation: Floats) -> list[list[int]]:
    """Split the items into groups that are small enough to solve, joining the most correlated first."""
    count = len(correlation)
    sizes = range(1, _LARGEST_GROUP + 1)
    size = max((size for size in sizes if math.ceil(count / size) * 2**size <= _MOST_PATTERNS), default=1)
    strength, left, groups = np.triu(correlation**2, 1), list(range(count)), []
    strength += strength.T
    while left:
        group = [left.pop(int(strength[np.ix_(left, left)].max(axis=1).argmax()))]
        while left and len(group) < size:
            group.append(left.pop(int(strength[np.ix_(left, group)].sum(axis=1).argmax())))
        groups.append(sorted(group))
    return groups


def solve_relaxation(
    mean: Floats, std: Floats, correlation: Floats, problem: JointProblem, orders: Floats | None = None
) -> Relaxation:
    """Return the least worst case over all orders within the limits, or the worst case of these `orders`."""
    cp = load("cvxpy")
    spread = std / math.sqrt(problem.tail)  # so that the standardised tail has second moments near 1
    money = float(problem.kink @ spread or problem.kink @ mean or 1)
    groups = [
        _Group(cp, items, mean, spread, correlation, problem.tail) for items in group_items(correlation)
    ]
    in_order = np.argsort(np.concatenate([group.items for group in groups]))
    short, excess, shift = (
        cp.hstack([getattr(group, name) for group in groups])[in_order]
        for name in ("short", "excess", "shift")
    )
    constraints = [constraint for group in groups for constraint in group.constraints]
    if problem.tail < 1 and len(groups) > 1:
        factor = correlation_factor(correlation)
        direction = cp.Variable(factor.shape[1])
        constraints += [shift == factor @ direction, cp.norm(direction) <= math.sqrt(1 - problem.tail)]

    # The mean loss is linear in the orders: its value where they equal the mean, plus a slope.
    at_mean = (problem.kink * spread) @ excess - (problem.fall * spread) @ shift
    slope = problem.overage / problem.kink - short  # in units of the kink
    price_unit = _price_units(problem, mean, money)
    prices: Any = cp.Variable(len(problem.limit), nonneg=True) if len(problem.limit) else np.zeros(0)
    if orders is None:
        # The least over orders of zero or more is finite only if no slope, with the prices, is negative.
        slack = cp.Variable(len(mean), nonneg=True)
        balance = slope + (problem.usage.T * price_unit / problem.kink[:, None]) @ prices == slack
        constraints.append(balance)
        away = (price_unit * (problem.usage @ mean - problem.limit)) @ prices - (problem.kink * mean) @ slack
    else:
        away = (problem.kink * (orders - mean)) @ slope
    program = cp.Problem(cp.Maximize((at_mean + away) / money), constraints)
    run_solver(program, "CLARABEL", **SETTINGS)

    shadow_prices = np.zeros(len(problem.limit))
    if orders is None:
        orders = problem.within_limits(mean - balance.dual_value * money / problem.kink)
        if len(problem.limit):
            shadow_prices = np.maximum(prices.value, 0) * price_unit
    return Relaxation(
        value=float(program.value * money - problem.margin @ mean),
        quantity=orders,
        shadow_prices=shadow_prices,
        short=np.clip(short.value, 0, 1),
        shift=shift.value * spread,
        atoms=groups[0].atoms() if len(groups) == 1 else None,
    )


def _price_units(problem: JointProblem, mean: Floats, money: float) -> Floats:
    """Return a typical price for each limit.

    That is what the items' kinks come to for each unit of it, or less if the limit leaves much to spare.
    """
    total = problem.usage.sum(axis=1)
    full = np.divide((problem.usage > 0) @ problem.kink, total, out=np.ones(len(total)), where=total > 0)
    return full / np.maximum(full * (problem.limit - problem.usage @ mean) / money, 1)


class _Group:
    """The atoms of a few items, one for each pattern of shortages, with the constraints on them.

    By item, `short` is the chance of a shortage. In units of the spread, `shift` is the mean of demand less
    its given mean, and `excess` the part of that which falls in a shortage.
    """

    def __init__(
        self, cp: Any, items: list[int], mean: Floats, spread: Floats, correlation: Floats, tail: float
    ) -> None:
        self.items, self._tail = items, tail
        mean, spread = mean[items], spread[items]
        factor = correlation_factor(correlation[np.ix_(items, items)])
        patterns = np.array(list(itertools.product((0.0, 1.0), repeat=len(items))))
        rank = factor.shape[1]
        # The corner of each block is at least y y' / p, by its Schur complement.
        blocks = [cp.Variable((rank + 1, rank + 1), PSD=True) for _ in patterns]
        edges = cp.vstack([block[rank] for block in blocks])
        self._masses, self._moments = edges[:, rank], edges[:, :rank]
        total = cp.sum(blocks)
        deviations = self._moments @ factor.T
        self.short = self._masses @ patterns
        self.excess = cp.sum(cp.multiply(patterns, deviations), axis=0)
        self.shift = factor @ total[rank, :rank]

        unit = np.where(mean > 0, np.maximum(mean, spread), 1.0)
        self.constraints = [
            total[rank, rank] == 1,
            deviations @ np.diag(spread / unit) + cp.outer(self._masses, mean / unit) >= 0,
        ]
        room = np.eye(rank) - total[:rank, :rank]
        if tail == 1:
            self.constraints += [total[rank, :rank] == 0, room >> 0]
        else:
            odds = tail / (1 - tail)
            rest = math.sqrt(odds) * total[rank:, :rank]
            self.constraints += [
                cp.bmat([[room, rest.T], [rest, np.ones((1, 1))]]) >> 0,
                cp.multiply(odds * spread / unit, self.shift) <= mean / unit,
            ]

    def atoms(self) -> tuple[Floats, Floats]:
        """Return the masses, and the atoms in the coordinates of `correlation_factor`."""
        masses = self._masses.value
        kept = masses > 0
        points = self._moments.value[kept] / masses[kept, None] / math.sqrt(self._tail)
        return masses[kept] / masses[kept].sum(), points
