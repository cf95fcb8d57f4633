"""The order with the lowest worst-case cost."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, Unpack

import numpy as np

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.costs import CostArguments, UnitCosts, unit_costs
from dro_newsvendor.ambiguity.labels import Values, require
from dro_newsvendor.display import Tabular
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.blocks import Floats
from dro_newsvendor.moments.search import doubling_bracket, golden_section

# Far past where a smooth cost stops changing, because a nearly constant demand has a sharp minimum.
_GOLDEN_SHRINK = 1e-13


@dataclass(frozen=True, eq=False)
class RobustOrder(Tabular):
    """The best order against a set.

    Attributes
    ----------
    quantity
        Units to order, not rounded.
    worst_case_cost
        The largest expected underage plus overage cost of that order, over the set.
    """

    quantity: Values
    worst_case_cost: Values
    _demand: AmbiguitySet = field(repr=False)
    _costs: UnitCosts = field(repr=False)

    @cached_property
    def worst_case(self) -> WorstCase:
        """The law in the set that makes the order cost that much. It is computed on first use."""
        costs, quantity = self._costs, np.asarray(self.quantity, dtype=float)
        return self._demand._worst_for_cost(quantity, costs.underage, costs.overage)._labelled(costs.labels)


def robust_order(
    demand: AmbiguitySet, *, method: Literal["direct", "golden"] = "direct", **costs: Unpack[CostArguments]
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
    """
    require_set(demand)
    if method not in ("direct", "golden"):
        raise InputError(f"There is no method {method!r}. Use 'direct' or 'golden'.")
    unit = unit_costs(costs, demand._labels, demand.shape)
    if method == "direct":
        quantity, cost = demand._best_order(unit.underage, unit.overage)
    else:
        quantity, cost = _golden_order(demand, unit)
    quantity, cost = np.asarray(quantity), np.asarray(cost)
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
    return RobustOrder(
        unit.labels.attach(quantity, "quantity"), unit.labels.attach(cost, "worst_case_cost"), demand, unit
    )


def require_set(demand: object) -> None:
    """Refuse samples or a distribution where a set is needed."""
    if not isinstance(demand, AmbiguitySet):
        raise InputError(
            f"Demand must be an ambiguity set, not {type(demand).__name__}. "
            "Make one first, as in MeanVariance(mean, std) or PowerMoment.fit(samples)."
        )


def _golden_order(demand: AmbiguitySet, unit: UnitCosts) -> tuple[Floats, Floats]:
    def cost(q: Floats) -> Floats:
        return np.asarray(demand._cost(np.asarray(q), unit.underage, unit.overage))

    mean = np.broadcast_arrays(demand._mean, unit.underage, unit.overage)[0]
    zero = np.zeros(mean.shape)
    high = doubling_bracket(cost, np.where(mean > 0, mean, 1.0))
    quantity, least = golden_section(cost, zero, high, shrink=_GOLDEN_SHRINK)
    # The search only approaches a kink: the mean of constant demand, or an order of zero.
    for kink in (mean, zero):
        at_kink = cost(kink)
        better = at_kink <= least * (1 + 4 * np.finfo(float).eps)
        quantity, least = np.where(better, kink, quantity), np.where(better, at_kink, least)
    return quantity, least
