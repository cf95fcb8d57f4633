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

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.costs import CostArguments, unit_costs
from dro_newsvendor.ambiguity.labels import Labels, match
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.errors import InputError
from dro_newsvendor.modeling.cells import NotApplicable
from dro_newsvendor.modeling.linear import Chords, Curves
from dro_newsvendor.modeling.program import WorstCaseProblem
from dro_newsvendor.modeling.smooth import write_smooth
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
        block allows lies between the true one and ``1 + tolerance`` times it.
    **costs
        As in `robust_order`, or as dicts or Pyomo parameters by item. They are read once.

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
        **costs: Unpack[CostArguments],
    ) -> None:
        for part in demand.values() if isinstance(demand, Mapping) else [demand]:
            require_set(part)
        rule = _Rule(demand, costs, _checked_tolerance(formulation, tolerance))
        pyo.Block.__init__(self, *(indexes or _own_index(demand)), rule=rule, doc=doc)


class ScalarRobustNewsvendorBlock(RobustNewsvendorBlock, ScalarBlock):
    def __init__(self, **options: Any) -> None:
        BlockData.__init__(self, component=self)
        RobustNewsvendorBlock.__init__(self, **options)
        self._data[None], self._index = self, UnindexedComponent_index


class IndexedRobustNewsvendorBlock(RobustNewsvendorBlock, IndexedBlock):
    pass


@dataclass(frozen=True)
class _Item:
    demand: AmbiguitySet
    underage: float
    overage: float
    start: tuple[float, float, float]
    chords: Chords | None


@dataclass(eq=False)
class _Rule:
    """Pyomo's rule for the block. On its first call it prepares all items at once."""

    demand: Demand
    costs: CostArguments
    tolerance: float | None
    items: dict[Any, _Item] = field(default_factory=dict)

    def __call__(self, block: BlockData, *_: Any) -> None:
        if block.index() not in self.items:
            self._prepare(block.parent_component())
        item = self.items[block.index()]
        order, shortfall, cost = item.start
        block.order = pyo.Var(within=pyo.NonNegativeReals, initialize=order)
        block.shortfall = pyo.Var(initialize=shortfall)
        block.worst_case_cost = pyo.Var(initialize=cost)
        if item.chords is not None:
            item.chords.write(block)
            return
        try:
            write_smooth(block, WorstCaseProblem(item.demand, order, item.underage, item.overage))
        except NotApplicable as error:
            raise InputError(
                f"{block.name} has no exact smooth form, because {error}. Use formulation='linear', which "
                "takes any set and which IPOPT solves too."
            ) from None

    def _prepare(self, component: pyo.Block) -> None:
        keys = list(component.index_set())
        index = pd.Index(keys)
        labels, shape = (Labels(index), (len(keys),)) if component.is_indexed() else (Labels(), ())
        unit = unit_costs({name: _from_pyomo(value) for name, value in self.costs.items()}, labels, shape)  # type: ignore[arg-type]
        if (found := np.broadcast_shapes(unit.underage.shape, unit.overage.shape, shape)) != shape:
            raise InputError(
                f"The costs have shape {found}, but the block has {len(keys)} item(s). "
                "Give the block an index with one member for each."
            )
        underages, overages = (np.broadcast_to(cost, len(keys)) for cost in (unit.underage, unit.overage))
        for places, demand in _groups(self.demand, index):
            b, h = underages[places], overages[places]
            best = robust_order(demand, underage=b, overage=h)
            starts = np.array(
                [best.quantity, Oracle(demand).shortfall(best.quantity), best.worst_case_cost]
            ).T.tolist()
            chords = Curves(demand, b, h).chords(best.quantity, self.tolerance) if self.tolerance else None
            for k, place in enumerate(places):
                self.items[keys[place]] = _Item(
                    Oracle(demand).select(k).demand,
                    float(b[k]),
                    float(h[k]),
                    starts[k],
                    chords[k] if chords else None,
                )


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


def _from_pyomo(value: Any) -> Any:
    """Read costs the ways that a Pyomo model holds them."""
    if isinstance(value, pyo.Param):
        value = value.extract_values() if value.is_indexed() else pyo.value(value)
    if isinstance(value, pd.DataFrame):
        return value.stack()
    return pd.Series(value) if isinstance(value, Mapping) else value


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
