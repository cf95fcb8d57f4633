"""Orders for many items that share one budget or capacity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.costs import CostArguments, unit_costs
from dro_newsvendor.ambiguity.labels import Numbers, Values, align, as_floats, require_non_negative
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.display import Tabular
from dro_newsvendor.errors import InputError
from dro_newsvendor.ordering.order import require_set, worst_case_profit
from dro_newsvendor.ordering.shadow_price import Claim, PriceResponse, find_shadow_price


@dataclass(frozen=True, eq=False, repr=False)
class Allocation(Tabular):
    """The orders with the lowest total worst-case cost within a limit.

    Attributes
    ----------
    quantity, worst_case_cost
        For each item, the units to order, not rounded, and their worst-case cost.
    shadow_price
        The rate at which the total cost falls as the limit rises. Zero if the limit does not bind.
    worst_case_profit
        Each item's least expected profit, if the costs came as prices. Else None.
    """

    quantity: Values
    worst_case_cost: Values
    shadow_price: float
    worst_case_profit: Values = None


def allocate(
    demand: AmbiguitySet, *, usage: Numbers = 1, limit: float, **costs: Unpack[CostArguments]
) -> Allocation:
    r"""Minimise the total worst-case cost of many items, subject to ``sum(usage * quantity) <= limit``.

    At a price :math:`\lambda` for the resource, an item with usage a orders as if its underage were
    :math:`b - \lambda a` and its overage :math:`h + \lambda a` (Hadley and Whitin, 1963). The shadow
    price is the lowest at which these orders fit. Items whose order jumps at that price are
    indifferent along the jump, and each takes the same share of it.

    Parameters
    ----------
    demand
        An ambiguity set for the items. Where it lets the mean vary, the rule above does not hold, and
        each price needs a search over the cost: slower, and good to about seven digits in the orders.
    usage
        What a unit takes of the resource, such as its purchase price or its volume. Zero or more.
    limit
        How much of the resource there is.
    **costs
        As in `robust_order`.

    Examples
    --------
    Alone, these items would order 115 and 57.5. At a price of 1.5 both costs are 2.5, so each
    orders its mean:

    >>> from dro_newsvendor import MeanVariance
    >>> shared = allocate(MeanVariance([100, 50], [20, 10]), underage=4, overage=1, limit=150)
    >>> shared.quantity.round(6), round(shared.shadow_price, 6)
    (array([100.,  50.]), 1.5)
    """
    require_set(demand)
    unit = unit_costs(costs, Oracle(demand).labels, demand.shape)
    shape = np.broadcast_shapes(demand.shape, unit.underage.shape, unit.overage.shape)
    labels, (usages,) = align(unit.labels, shape, usage=usage)
    require_non_negative("usage", usages, labels)
    (shared,) = share_limit([Claim(demand, unit.underage, unit.overage, usages)], limit)
    profit = None
    if unit.margin is not None:
        profit = worst_case_profit(Oracle(demand), shared.quantity, shared.worst_case_cost, unit)
    return Allocation(
        labels.attach(shared.quantity, "quantity"),
        labels.attach(shared.worst_case_cost, "worst_case_cost"),
        shared.shadow_price,
        None if profit is None else labels.attach(profit, "worst_case_profit"),
    )


def share_limit(claims: Sequence[Claim], limit: float) -> list[Allocation]:
    """Share `limit` among sets of any families. Each claim gets plain arrays, and all get one price."""
    limit = checked_limit(limit)
    responses = [PriceResponse(claim) for claim in claims]
    price = find_shadow_price(responses, limit)
    return [Allocation(response.quantity, response.cost, price) for response in responses]


def checked_limit(limit: float) -> float:
    """Refuse anything but one number, zero or more."""
    value = as_floats("limit", limit)
    if value.ndim:
        raise InputError(
            f"limit has shape {value.shape}. Give one number; for several limits, use RobustNewsvendorBlock."
        )
    if not value >= 0:
        raise InputError(f"limit is {value:g}, which even ordering nothing does not meet. Give zero or more.")
    return float(value)
