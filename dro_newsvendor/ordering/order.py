"""The best order against a set, by cost or by another criterion."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Unpack

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.costs import CostArguments, UnitCosts, require_cost_names, unit_costs
from dro_newsvendor.ambiguity.labels import Labels, Numbers, Values, align, require, require_share
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.display import Tabular
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.search import convex_minimum
from dro_newsvendor.ordering.criteria import FillRate, Profit, ServiceLevel
from dro_newsvendor.ordering.registry import check_criterion, make_criterion

_TARGETS = {"fill_rate": FillRate, "service_level": ServiceLevel}


@dataclass(frozen=True, eq=False, repr=False)
class RobustOrder(Tabular):
    """The best order against a set.

    Attributes
    ----------
    quantity
        Units to order, not rounded.
    worst_case_cost
        The largest expected underage plus overage cost of that order, over the set. NaN without costs.
    worst_case_profit
        Its least expected profit, if the costs came as prices or the criterion is "profit". Else None.
    worst_case_regret, worst_case_cvar
        Its value under the criterion of that name. None under any other.
    """

    quantity: Values
    worst_case_cost: Values
    _demand: AmbiguitySet
    _costs: UnitCosts | None
    _item_labels: Labels
    worst_case_profit: Values = None
    worst_case_regret: Values = None
    worst_case_cvar: Values = None

    @cached_property
    def worst_case(self) -> WorstCase:
        """The law that is worst for the cost, or without costs for the shortfall. Found on first use."""
        costs = None if self._costs is None else (self._costs.underage, self._costs.overage)
        return Oracle(self._demand).worst_case(np.asarray(self.quantity, float), costs, self._item_labels)


def robust_order(
    demand: AmbiguitySet,
    *,
    method: Literal["direct", "golden"] = "direct",
    criterion: Literal["cost", "profit", "regret", "cvar"] = "cost",
    level: Numbers | None = None,
    fill_rate: Numbers | None = None,
    service_level: Numbers | None = None,
    **costs: Unpack[CostArguments],
) -> RobustOrder:
    r"""Return the order q >= 0 that minimises the worst case of :math:`b E (X - q)_+ + h E (q - X)_+`.

    Parameters
    ----------
    demand
        An ambiguity set, for one item or many.
    method
        "direct" uses that the worst law at the best order puts :math:`h / (b + h)` above the order,
        which leaves one root to find. "golden" is the golden-section search over the worst-case cost
        of Guo, He, Jiang and Wang (Algorithm 4): far slower, and good to about five digits.
    criterion
        What to judge an order by, each in its worst case over the set. "cost" is the expected cost above.
        "profit" is the expected profit, which differs only where the set lets the mean vary. "regret" is
        the expected cost beyond that of the best order for the true law. "cvar" is the average cost of the
        costliest outcomes.
    level
        For "cvar": at 0.95, the costliest 5% of outcomes count.
    fill_rate
        Return instead the least order whose worst-case shortfall is at most ``1 - fill_rate`` times the
        set's mean. If no finite order keeps that, `InputError` is raised.
    service_level
        Return instead the least order that covers all demand with at least this probability, under
        every law in the set. Neither target needs costs. If costs are given, they only value the order.
    **costs
        ``critical_ratio=`` (b is the ratio and h one minus it), ``underage=b, overage=h``, or
        ``price=, cost=`` with optional ``salvage=, goodwill=``. They broadcast with the items, and
        pandas objects align by label.

    Examples
    --------
    Scarf's order is :math:`\mu + \sigma (\sqrt{b/h} - \sqrt{h/b}) / 2`, and it costs
    :math:`\sigma \sqrt{b h}`:

    >>> from dro_newsvendor import MeanVariance
    >>> robust_order(MeanVariance(100, 20), underage=4, overage=1)
    RobustOrder(quantity=115.0, worst_case_cost=40.0)

    That order falls short by at most 5 of the 100 units that are expected:

    >>> print(f"{robust_order(MeanVariance(100, 20), fill_rate=0.95).quantity:.1f}")
    115.0
    """
    require_set(demand)
    require_cost_names(costs)
    if method not in ("direct", "golden"):
        raise InputError(f"There is no method {method!r}. Use 'direct' or 'golden'.")
    check_criterion(criterion, level)
    oracle, targets = Oracle(demand), {"fill_rate": fill_rate, "service_level": service_level}
    has_target = fill_rate is not None or service_level is not None
    if has_target and criterion != "cost":
        raise InputError(f"Both a target and the criterion {criterion!r} would set the order. Give only one.")
    if method == "golden" and (has_target or criterion != "cost"):
        raise InputError("The method 'golden' only minimises the cost. Leave it out for this order.")
    if has_target:
        return _order_for_target(oracle, targets, costs)
    unit = unit_costs(costs, oracle.labels, demand.shape)
    values: dict[str, Floats] = {}
    if criterion != "cost":
        unit, levels = _with_level(unit, level, demand.shape)
        quantity, value = make_criterion(criterion, unit.underage, unit.overage, unit.margin, levels).best(
            demand
        )
        values[criterion] = 0 - value if criterion == "profit" else value
        cost = oracle.cost(quantity, unit.underage, unit.overage) if np.isfinite(quantity).all() else quantity
    elif method == "direct":
        quantity, cost = oracle.best_order(unit.underage, unit.overage)
    else:
        scale = oracle.scale(unit.underage, unit.overage)
        quantity, cost = convex_minimum(lambda q: oracle.cost(q, unit.underage, unit.overage), scale)
    require(
        np.isfinite(quantity) & np.isfinite(cost),
        unit.labels,
        lambda underage, overage: (
            f"No finite order and cost were found for underage {underage:g} and overage "
            f"{overage:g}. Bound the demand more tightly, or state it and the costs in less extreme units."
        ),
        unit.underage,
        unit.overage,
    )
    return _result(oracle, quantity, {"cost": cost, **values}, unit, unit.labels)


def require_set(demand: object) -> None:
    """Refuse samples or a distribution where a set is needed."""
    if not isinstance(demand, AmbiguitySet):
        raise InputError(
            f"Demand must be an ambiguity set, not {type(demand).__name__}. "
            "Make one first, as in MeanVariance(mean, std) or PowerMoment.fit(samples)."
        )


def _order_for_target(
    oracle: Oracle, targets: dict[str, Numbers | None], costs: CostArguments
) -> RobustOrder:
    """Return the least order that keeps every target that is given."""
    given = {name: target for name, target in targets.items() if target is not None}
    labels, shares = align(oracle.labels, oracle.demand.shape, **given)
    quantity = np.zeros(np.broadcast(oracle.mean, *shares).shape)
    for name, share in zip(given, shares, strict=True):
        require_share(name, share, labels)
        least = _TARGETS[name](share).best(oracle.demand)[0]
        require(
            np.isfinite(least),
            labels,
            lambda share, mean, name=name: (
                f"No finite order keeps {name} {share:g} for every law in this set. Lower the target, or "
                "narrow the set."
                + (name == "fill_rate")
                * f" A ball needs a radius of at most the allowed shortfall, {(1 - share) * mean:g}."
            ),
            share,
            oracle.mean,
        )
        quantity = np.asarray(np.maximum(quantity, least))
    if all(value is None for value in costs.values()):
        return _result(oracle, quantity, {"cost": np.full(quantity.shape, np.nan)}, None, labels)
    unit = unit_costs(costs, labels, quantity.shape)
    cost = oracle.cost(quantity, unit.underage, unit.overage)
    return _result(oracle, np.broadcast_to(quantity, cost.shape).copy(), {"cost": cost}, unit, unit.labels)


def _with_level(
    unit: UnitCosts, level: Numbers | None, shape: tuple[int, ...]
) -> tuple[UnitCosts, Floats | None]:
    """Check the level of a CVaR. The costs take its labels, if it is the first argument to have any."""
    if level is None:
        return unit, None
    shape = np.broadcast_shapes(shape, unit.underage.shape, unit.overage.shape)
    labels, (levels,) = align(unit.labels, shape, level=level)
    require_share("level", levels, labels)
    return replace(unit, labels=labels), levels


def _result(
    oracle: Oracle, quantity: Floats, values: dict[str, Floats], unit: UnitCosts | None, labels: Labels
) -> RobustOrder:
    if unit is not None and unit.margin is not None and "profit" not in values:
        values["profit"] = worst_case_profit(oracle, quantity, values["cost"], unit)
    stated = {
        f"worst_case_{name}": labels.attach(np.asarray(value), f"worst_case_{name}")
        for name, value in values.items()
    }
    return RobustOrder(
        labels.attach(quantity, "quantity"), _demand=oracle.demand, _costs=unit, _item_labels=labels, **stated
    )


def worst_case_profit(oracle: Oracle, quantity: Floats, cost: Floats, unit: UnitCosts) -> Floats:
    """Return the least expected profit of orders with prices, given their worst-case `cost`."""
    assert unit.margin is not None
    if oracle.mean_is_fixed.all():
        return np.asarray(unit.margin * oracle.mean - cost)
    return np.asarray(0 - Profit(unit.underage, unit.overage, unit.margin).value(oracle.demand, quantity))
