"""Orders for several items whose demands depend on each other, under shared limits."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.costs import CostArguments, unit_costs
from dro_newsvendor.ambiguity.joint.base import JointSet, best_orders, by_item, worst_value
from dro_newsvendor.ambiguity.joint.problem import JointProblem
from dro_newsvendor.ambiguity.labels import (
    NO_LABELS,
    Labels,
    Numbers,
    Values,
    align,
    are_positions,
    as_floats,
    as_pandas,
    match,
    require,
    require_non_negative,
    require_share,
)
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.ordering.registry import check_criterion

_OPTIMAL_GAP = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class JointOrder:
    """Orders against a joint set, with how far from the best they may be.

    Attributes
    ----------
    quantity
        Units to order of each item, not rounded.
    lower_bound, upper_bound
        The best worst case of the criterion, over all orders within the limits, lies between these. The
        orders guarantee the upper bound on a cost or a CVaR, and the lower bound on a profit.
    gap
        The distance between the bounds.
    status
        "optimal" if the bounds agree to six digits, and otherwise "bounded".
    shadow_price
        For each limit, the rate at which the guarantee improves as the limit rises.
    points, probabilities
        A law in the set, with a row for each atom, under which no orders within the limits do better than
        the bound that is not the guarantee. It is bad for this cost only, and understates the risk of
        any other model: for that, use `RobustRecourseBlock`.
    worst_case_cvar
        The most that the CVaR of the orders' total cost can be. None under any other criterion.
    """

    quantity: Values
    lower_bound: float
    upper_bound: float
    gap: float
    status: Literal["optimal", "bounded"]
    shadow_price: Values
    points: Values = field(repr=False)
    probabilities: Floats = field(repr=False)
    worst_case_cvar: float | None = field(repr=False)
    _expected_loss: Callable[[Floats], float] = field(repr=False)
    _margin: Floats | None = field(repr=False)

    @cached_property
    def worst_case_cost(self) -> float:
        """The most that the orders' total expected cost can be. It is computed on first use."""
        return self._expected_loss(np.zeros(len(self.quantity)))

    @cached_property
    def worst_case_profit(self) -> float | None:
        """The least that the orders' total expected profit can be. None without prices or that criterion."""
        return None if self._margin is None else -self._expected_loss(self._margin)


def joint_order(
    demand: JointSet,
    *,
    usage: Numbers | None = None,
    limit: Numbers | None = None,
    criterion: Literal["cost", "profit", "cvar"] = "cost",
    level: float | None = None,
    **costs: Unpack[CostArguments],
) -> JointOrder:
    """Return the orders with the best worst case in total, subject to ``usage @ quantity <= limit``.

    Each item's demand is met from its own order. A `MeanCovariance` is solved exactly for up to 8 items, and
    with a safe bound beyond that. A `JointWasserstein` has no such limit, but a large problem may stop with a
    small gap. The result says which happened. This needs the extra ``conic``.

    Parameters
    ----------
    demand
        A `MeanCovariance` or a `JointWasserstein`.
    usage
        What a unit of each item takes of the resource, by default 1. For several resources, a table with a
        row for each resource and a column for each item. A DataFrame may also be the other way round.
    limit
        How much there is of each resource. By default there is no limit.
    criterion
        "cost" is the expected underage plus overage cost. "profit" is the expected profit. Without
        prices, a sale earns the underage. "cvar" is the mean of the total cost over its worst ``1 - level``
        share of outcomes.
    level
        The level of the CVaR, such as 0.95.
    **costs
        As in `robust_order`. Leftovers of an item may cost nothing, if a limit holds its order back.

    Examples
    --------
    Alone, each of these items could cost 40. They move too far against each other for both to do so:

    >>> from dro_newsvendor import MeanCovariance
    >>> best = joint_order(MeanCovariance([100, 100], [[400, -360], [-360, 400]]), underage=4, overage=1)
    >>> print(best.status, best.quantity.round(1), f"{best.worst_case_cost:.1f}")
    optimal [116.3 116.3] 72.6
    """
    if not isinstance(demand, JointSet):
        raise InputError(
            f"Demand must be a joint set, not {type(demand).__name__}. Make one first, as in "
            "MeanCovariance.fit(samples), or use allocate for items that each have a set of their own."
        )
    (count,) = demand.shape
    unit = unit_costs(costs, Labels(demand.labels), demand.shape, zero_overage=True)
    labels, resources, usages, limits = _read_limits(usage, limit, unit.labels, count)
    margin = None if unit.margin is None else by_item("price", unit.margin, count)
    if criterion == "profit" and margin is None:
        margin = by_item("underage", unit.underage, count)
    finite = np.isfinite(limits.ravel())
    problem = JointProblem(
        underage=by_item("underage", unit.underage, count),
        overage=by_item("overage", unit.overage, count),
        margin=margin if criterion == "profit" and margin is not None else np.zeros(count),
        tail=_tail(criterion, level),
        usage=usages[finite],
        limit=limits.ravel()[finite],
    )
    require(
        (problem.overage > 0) | problem.usage.any(axis=0),
        labels,
        lambda: "Leftovers cost nothing, so no order is too large. Give them a cost, or give a limit.",
    )

    solution = best_orders(demand, problem)
    upper, lower = solution.upper, min(solution.lower, solution.upper)  # rounding may make them cross
    agreed = abs(upper - solution.lower) <= _OPTIMAL_GAP * problem.scale(upper, np.asarray(demand.mean))
    prices = np.zeros(len(finite))
    prices[finite] = solution.shadow_prices
    held = solution.probabilities > 0
    profit = criterion == "profit"
    return JointOrder(
        quantity=labels.attach(solution.quantity.copy(), "quantity"),
        lower_bound=-upper if profit else lower,
        upper_bound=-lower if profit else upper,
        gap=upper - lower,
        status="optimal" if agreed else "bounded",
        shadow_price=resources.attach(prices.reshape(limits.shape), "shadow_price"),
        points=labels.attach(solution.points[held]),
        probabilities=solution.probabilities[held],
        worst_case_cvar=upper if criterion == "cvar" else None,
        _expected_loss=partial(_expected_loss, demand, problem, solution.quantity, upper),
        _margin=margin,
    )


def _expected_loss(demand: JointSet, solved: JointProblem, q: Floats, value: float, margin: Floats) -> float:
    """Return the worst expected loss of `q` with this margin, reusing the `value` of the problem `solved`."""
    if solved.tail == 1 and np.array_equal(margin, solved.margin):
        return value
    return worst_value(demand, replace(solved, margin=margin, tail=1.0), q)


def _tail(criterion: str, level: float | None) -> float:
    """Return the share of the worst outcomes over which the criterion averages."""
    if criterion not in ("cost", "profit", "cvar"):
        raise InputError(f"A joint order has no criterion {criterion!r}. Use 'cost', 'profit' or 'cvar'.")
    check_criterion(criterion, level)
    if level is None:
        return 1.0
    if np.ndim(level):
        raise InputError("The CVaR of the total has one level. Give one number, as in level=0.95.")
    share = as_floats("level", level)
    require_share("level", share, NO_LABELS)
    return 1 - float(share)


def _has_a_row_per_item(usage: pd.DataFrame, limit: Numbers | None, labels: Labels, count: int) -> bool:
    """Say which way round a table of usage is: by the items' labels, the limits' labels, or its shape."""
    resources = limit.index if isinstance(limit, pd.Series) else None
    for known, across, down in ((labels.items, False, True), (resources, True, False)):
        if known is not None:
            in_rows, in_columns = (axis.isin(known).sum() for axis in usage.axes)
            if in_rows != in_columns:
                return down if in_rows > in_columns else across
    if usage.shape != (count, count) or count == 1:
        return usage.shape[1] != count
    numbered = [are_positions(axis, count) for axis in usage.axes]
    if labels.items is None and not any(numbered):
        raise InputError(
            "usage is a square table and the items have no labels, so it is not known whether its rows or "
            "its columns are the items. Label the set, or give limit as a Series by resource."
        )
    return numbered == [True, False]


def _read_limits(
    usage: Numbers | None, limit: Numbers | None, labels: Labels, count: int
) -> tuple[Labels, Labels, Floats, Floats]:
    """Return the items' and the resources' labels, a row of usage for each resource, and the limits."""
    if limit is None and usage is not None:
        raise InputError("usage is given without a limit. Give limit too, or leave usage out.")
    limit = pd.Series(limit) if isinstance(limit, Mapping) else limit
    if isinstance(table := as_pandas(usage), pd.DataFrame):
        if _has_a_row_per_item(table, limit, labels, count):
            # A Polars table has no labels for its rows, so they follow the items.
            has_labels = table is usage or labels.items is None or len(table) != count
            usage = (table if has_labels else table.set_axis(labels.items)).T
        elif table is not usage and isinstance(limit, pd.Series) and len(limit) == len(table):
            usage = table.set_axis(limit.index)
    both, (usages,) = align(labels, (count,), usage=1 if usage is None else usage)
    require_non_negative("usage", usages, both)
    resources = both.rows
    if isinstance(limit, pd.Series):
        resources, order = match(resources, limit.index, "limit")
        limit = limit.iloc[order]
    limits = as_floats("limit", np.inf if limit is None else limit)
    rows = len(usages) if usages.ndim == 2 else 1
    if (
        usages.ndim > 2
        or limits.ndim > 1
        or limits.size != rows
        or usages.shape[-1:] not in ((), (1,), (count,))
    ):
        raise InputError(
            f"usage has shape {usages.shape} and limit has shape {limits.shape}. Give one limit with a "
            "usage for each item, or several limits with a row of usage for each."
        )
    require(
        limits >= 0,
        Labels(resources),
        lambda value: f"limit is {value:g}, which even ordering nothing does not meet. Give zero or more.",
        limits,
    )
    return Labels(both.items), Labels(resources), np.broadcast_to(usages, (rows, count)), limits
