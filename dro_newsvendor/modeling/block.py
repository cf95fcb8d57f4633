"""Robust orders as a part of the user's own Pyomo model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from numbers import Real
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, IndexedBlock, ScalarBlock
from pyomo.core.base.global_set import UnindexedComponent_index
from pyomo.core.base.set import SortedSetData

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.costs import CostArguments, require_cost_names, unit_costs
from dro_newsvendor.ambiguity.labels import are_positions, match
from dro_newsvendor.ambiguity.mixed import MixedSet
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.errors import InputError
from dro_newsvendor.modeling.block_items import TARGETS, BlockItem, prepare_items, warn_read_once
from dro_newsvendor.modeling.block_terms import entries, may_change, no_order, numbers
from dro_newsvendor.ordering.order import require_set, robust_order

_DEFAULT_TOLERANCE = 1e-4
_FINEST_TOLERANCE = 1e-9

Demand = AmbiguitySet | Mapping[Any, AmbiguitySet]


class RobustNewsvendorBlock(pyo.Block):
    """An order with its worst-case shortfall and cost, for one item or indexed by item.

    Each item's block has the variables `order`, `shortfall` and `worst_case_cost`. The last two are
    upper bounds, which become tight when the objective minimises the cost. The objective, all other
    constraints and the solver are yours. The variables start at the answer of `robust_order`.

    Parameters
    ----------
    *indexes
        Pyomo sets or lists of items. By default the labels or positions of `demand`, if it has several.
    demand
        A set whose items match the index by label, or else by position; or a dict of one-item sets, of
        any families.
    formulation
        "linear" suits any set and any LP or MIP solver. "smooth" is exact, for `solve_with_ipopt`.
    tolerance
        Of the linear formulation, by default 1e-4. At every order, the lowest `worst_case_cost` that the
        block allows lies between the true one and ``1 + tolerance`` times it. The lowest `shortfall`
        keeps ten times the tolerance, down to 1e-4 of the mean.
    fill_rate, service_level
        Targets that every order must keep, as in `robust_order`. With one, costs are optional, and
        without costs the block has no `worst_case_cost`.
    **costs
        As in `robust_order`, or as dicts, Pyomo parameters or expressions of parameters. Their labels
        match the block's index or some of its levels. The block follows a mutable parameter, or warns
        if it cannot.

    Examples
    --------
    >>> from dro_newsvendor import MeanVariance
    >>> model = pyo.ConcreteModel()
    >>> model.tea = RobustNewsvendorBlock(demand=MeanVariance(100, 20), underage=4, overage=1)
    >>> model.shelf = pyo.Constraint(expr=model.tea.order <= 100)
    >>> model.total = pyo.Objective(expr=model.tea.worst_case_cost)
    >>> results = pyo.SolverFactory("highs").solve(model)
    >>> print(f"{model.tea.order():.1f} {model.tea.shortfall():.1f} {model.tea.worst_case_cost():.1f}")
    100.0 10.0 50.0
    """

    def __new__(cls, *indexes: Any, demand: Demand | None = None, **_: Any) -> "RobustNewsvendorBlock":
        if cls is RobustNewsvendorBlock:
            indexed = indexes or _own_index(demand)
            cls = IndexedRobustNewsvendorBlock if indexed else ScalarRobustNewsvendorBlock
        return super().__new__(cls)

    def __init__(
        self,
        *indexes: Any,
        demand: Demand,
        formulation: Literal["linear", "smooth"] = "linear",
        tolerance: float | None = None,
        doc: str | None = None,
        fill_rate: Any = None,
        service_level: Any = None,
        **costs: Unpack[CostArguments],
    ) -> None:
        for part in demand.values() if isinstance(demand, Mapping) else [demand]:
            require_set(part)
        require_cost_names(costs)
        terms = {**costs, "fill_rate": fill_rate, "service_level": service_level}
        terms = {name: value for name, value in terms.items() if value is not None}
        rule = _Rule(demand, terms, _checked_tolerance(formulation, tolerance))
        pyo.Block.__init__(self, *(indexes or _own_index(demand)), rule=rule, doc=doc)


class ScalarRobustNewsvendorBlock(RobustNewsvendorBlock, ScalarBlock):
    def __init__(self, **options: Any) -> None:
        BlockData.__init__(self, component=self)
        RobustNewsvendorBlock.__init__(self, **options)
        self._data[None], self._index = self, UnindexedComponent_index


class IndexedRobustNewsvendorBlock(RobustNewsvendorBlock, IndexedBlock):
    pass


@dataclass(eq=False)
class _Rule:
    """Pyomo's rule for the block. On its first call it prepares all items at once."""

    demand: Demand
    terms: dict[str, Any]  # the costs and the targets
    tolerance: float | None
    waiting: dict[Any, tuple[BlockItem, float]] = field(default_factory=dict)

    def __call__(self, block: BlockData, *_: Any) -> None:
        if block.index() not in self.waiting:
            self._prepare(block.parent_component())
        item, least = self.waiting.pop(block.index())
        item.write(block)
        if self.terms.keys() & TARGETS:
            item.write_targets(block, least)

    def _prepare(self, component: pyo.Block) -> None:
        keys, ordered = _keys(component, self.demand)
        index = pd.Index(keys)
        demand = MixedSet(_groups(self.demand, index))
        listed = {
            name: entries(name, value, component, keys, ordered=ordered) for name, value in self.terms.items()
        }
        present: Any = {name: numbers(name, values) for name, values in listed.items()}
        # The checks get labels for their messages, which name no item in a block without an index.
        named = demand.with_labels(index) if component.is_indexed() else demand[0]
        present = {name: values.reshape(named.shape) for name, values in present.items()}
        targets = {name: present.pop(name) for name in TARGETS if name in present}
        costs = None
        if present or not targets:
            unit = unit_costs(present, Oracle(named).labels, named.shape)
            costs = np.ravel(unit.underage), np.ravel(unit.overage)

        start, least = np.zeros((2, len(keys)))
        for name, target in targets.items():
            orders = np.ravel(robust_order(named, **{name: target}).quantity)
            changing = np.array([may_change(entry) for entry in listed[name]])
            if name == "service_level" and changing.any():
                warn_read_once("A service level")
            # A fill rate that may change is kept by a limit on the shortfall, not on the order.
            lasting = np.where(changing & (name == "fill_rate"), 0, orders)
            start, least = np.maximum(start, orders), np.maximum(least, lasting)

        terms = [{name: values[k] for name, values in listed.items()} for k in range(len(keys))]
        items = prepare_items(Oracle(demand), terms, costs, start, self.tolerance)
        self.waiting = dict(zip(keys, zip(items, least.tolist(), strict=True), strict=True))


def _keys(block: pyo.Block, demand: Demand) -> tuple[list[Any], bool]:
    """Return the members of the index in the order that unlabelled values follow, and whether it has one."""
    keys = list(block.index_set())
    ordered = len(keys) < 2 or all(_is_ordered(factor) for factor in block.index_set().subsets())
    if isinstance(demand, Mapping) or not demand.shape or demand.labels is not None:
        return keys, ordered
    if are_positions(pd.Index(keys), len(keys)):
        return sorted(keys), True
    if len(demand.shape) > 1 and set(keys) == set(np.ndindex(demand.shape)):
        return sorted(keys), True
    if not ordered:
        raise no_order("demand")
    return keys, True


def _is_ordered(members: Any) -> bool:
    """Say whether a Pyomo set has an order. One made from a Python set claims the order of its hashes."""
    source = getattr(getattr(getattr(members, "_init_values", None), "_init", None), "val", None)
    is_sorted = isinstance(members, SortedSetData)
    return is_sorted or (members.isordered() and not isinstance(source, set | frozenset))


def _groups(demand: Demand, index: pd.Index) -> list[tuple[np.ndarray, AmbiguitySet]]:
    """Return flat sets, or sets of one item, each with the places in `index` of its items."""
    places = np.arange(len(index))
    if isinstance(demand, Mapping):
        sets = [list(demand.values())[k] for k in _places_in(pd.Index(list(demand)), index)]
        if any(part.shape for part in sets):
            raise InputError("A set in the dict holds several items. Give one item's set for each key.")
        return [(places[k : k + 1], part) for k, part in enumerate(sets)]
    if not demand.shape:
        return [(places, demand)]
    if demand.labels is not None:
        chosen = _places_in(pd.Index(_own_index(demand)[0]), index)
    elif np.size(demand.mean) == len(index):
        chosen = places
    else:
        raise InputError(
            f"The set has {np.size(demand.mean)} items, but the block's index has {len(index)}. "
            "Make them match."
        )
    return [(places, Oracle(demand).select(chosen).demand)]


def _places_in(given: pd.Index, wanted: pd.Index) -> np.ndarray:
    return np.arange(len(given))[match(wanted, given, "demand")[1]]


def _own_index(demand: object) -> tuple[list[Any], ...]:
    """Return the items of `demand` as the block's indexes: none for one item."""
    if isinstance(demand, Mapping):
        return (list(demand),)
    if not (isinstance(demand, AmbiguitySet) and demand.shape):
        return ()
    mean = demand.mean
    if isinstance(mean, pd.DataFrame):
        return (list(product(mean.index, mean.columns)),)
    if isinstance(mean, pd.Series):
        return (mean.index.tolist(),)
    return (list(np.ndindex(demand.shape)) if len(demand.shape) > 1 else list(range(len(mean))),)


def _checked_tolerance(formulation: str, tolerance: float | None) -> float | None:
    """Return the tolerance of the linear formulation, or None for the smooth one."""
    if formulation not in ("linear", "smooth"):
        raise InputError(f"There is no formulation {formulation!r}. Use 'linear' or 'smooth'.")
    if tolerance is None:
        return _DEFAULT_TOLERANCE if formulation == "linear" else None
    if formulation == "smooth":
        raise InputError("The smooth formulation is exact. Leave out tolerance, or use formulation='linear'.")
    if not (isinstance(tolerance, Real) and _FINEST_TOLERANCE <= tolerance < 1):
        raise InputError(
            f"tolerance is {tolerance!r}. Give a share of the cost, from {_FINEST_TOLERANCE:g} to below 1."
        )
    return float(tolerance)
