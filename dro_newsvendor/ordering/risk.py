"""The order for a buyer who is averse to risk as well as to ambiguity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.ambiguity.costs import unit_costs
from dro_newsvendor.ambiguity.labels import Numbers, Values, align, require, require_non_negative
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.ambiguity.variance import MeanVariance
from dro_newsvendor.display import Tabular
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats, elementwise


@dataclass(frozen=True, kw_only=True, eq=False)
class RiskAverseOrder(Tabular):
    """The best order against both ambiguity and risk.

    Attributes
    ----------
    quantity
        Units to order, not rounded.
    worst_case_objective
        The least, over the set, of that order's expected profit minus `risk_aversion` times its
        standard deviation.
    expected_profit, profit_std
        The two terms, under the worst law.
    points, probabilities
        The worst law. No other order does better against it, which proves this one optimal.
    """

    quantity: Values
    worst_case_objective: Values
    expected_profit: Values
    profit_std: Values
    points: Values
    probabilities: Values


def risk_averse_order(
    demand: MeanVariance,
    *,
    risk_aversion: Numbers,
    price: Numbers,
    cost: Numbers,
    salvage: Numbers = 0,
    goodwill: Numbers = 0,
) -> RiskAverseOrder:
    r"""Return the order with the best worst case of expected profit less `risk_aversion` times its deviation.

    This is the model of Han, Du and Zuluaga (2014). Profit is linear in sales :math:`\min(X, q)`, whose
    largest variance for given expected sales is what `partial_moment_bound` solves. With the critical
    ratio :math:`\eta`, the aversion :math:`\lambda` and :math:`R = \sqrt{\lambda^2 + 4 \eta (1 - \eta)}`,

    .. math:: q^* = \mu + \sigma (2 \eta - 1) / R, \qquad u = \mu - \sigma (\lambda + R) / 2 \eta.

    The worst law has its lower atom at u, and the objective is ``(price - cost) * u``. If u is negative,
    the best order is zero instead. At zero aversion this is Scarf's order.

    Parameters
    ----------
    demand
        The mean :math:`\mu` and standard deviation :math:`\sigma`, for one item or many.
    risk_aversion
        :math:`\lambda`, zero or more: the expected profit given up to take one from its standard deviation.
    price, cost, salvage
        Per unit. They and `risk_aversion` broadcast with the items, and pandas objects align by label.
    goodwill
        Must be zero. With it, profit would depend on more than sales.

    Examples
    --------
    >>> best = risk_averse_order(MeanVariance(100, 20), risk_aversion=0.6, price=10, cost=2)  # R = 1
    >>> print(f"{best.quantity:.1f} {best.worst_case_objective:.1f}")
    112.0 640.0
    """
    if not isinstance(demand, MeanVariance):
        raise InputError(
            f"risk_averse_order needs a known mean and standard deviation, not {type(demand).__name__}. "
            "Give MeanVariance(mean, std), or MeanVariance.fit(samples) with no confidence."
        )
    labels, (aversion, penalty) = align(
        Oracle(demand).labels, demand.shape, risk_aversion=risk_aversion, goodwill=goodwill
    )
    require_non_negative("risk_aversion", aversion, labels)
    require(
        penalty == 0,
        labels,
        lambda goodwill: (
            f"goodwill is {goodwill:g}, but then profit depends on unmet demand as well as on sales, "
            "and the bound on its variance does not hold. Leave goodwill out, or use robust_order."
        ),
        penalty,
    )
    shape = np.broadcast_shapes(demand.shape, aversion.shape)
    unit = unit_costs({"price": price, "cost": cost, "salvage": salvage}, labels, shape)
    quantity, objective, profit, spread, points, masses = elementwise(
        _saddle_point, Oracle(demand).mean, np.asarray(demand.std), aversion, unit.underage, unit.overage
    )
    return RiskAverseOrder(
        quantity=unit.labels.attach(quantity, "quantity"),
        worst_case_objective=unit.labels.attach(objective, "worst_case_objective"),
        expected_profit=unit.labels.attach(profit, "expected_profit"),
        profit_std=unit.labels.attach(spread, "profit_std"),
        points=unit.labels.attach_vectors(points),
        probabilities=unit.labels.attach_vectors(masses),
    )


def _saddle_point(
    mean: Floats, std: Floats, aversion: Floats, underage: Floats, overage: Floats
) -> tuple[Floats, ...]:
    """Return the order, its objective with both terms, and the worst law.

    The objective is not concave in the order, so optimality rests on a saddle point. The law's lower
    atom has the mass r with ``r + aversion sqrt(r (1 - r)) = ratio``. Against it every order between
    the atoms scores the same and none scores more, and it is the worst law at this one. If the atom
    would be negative, the law on zero and one other value leaves no order a positive score.
    """
    total = underage + overage
    ratio = underage / total
    root = np.hypot(aversion, 2 * np.sqrt(ratio * (overage / total)))
    below = std * (aversion + root) / (2 * ratio)
    quantity = np.where(below > mean, 0, mean + std * ((underage - overage) / total) / root)
    below = np.minimum(below, mean)
    low, odds = mean - below, np.where(std > 0, np.square(std / below), 0)
    low_mass, high_mass = odds / (1 + odds), 1 / (1 + odds)
    spread = total * (quantity - low) * np.sqrt(low_mass * high_mass)
    objective = underage * low
    points, masses = np.stack([low, mean + odds * below], axis=1), np.stack([low_mass, high_mass], axis=1)
    return quantity, objective, objective + aversion * spread, spread, points, masses
