"""One item of a `RobustNewsvendorBlock`: what is worked out for it beforehand, and its constraints."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.costs import reduce_costs
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.ambiguity.wasserstein import Wasserstein
from dro_newsvendor.errors import InputError
from dro_newsvendor.modeling.block_terms import may_change
from dro_newsvendor.modeling.cells import NotApplicable
from dro_newsvendor.modeling.dual import write_transport_dual
from dro_newsvendor.modeling.linear import ChordFitter, Chords, money_unit
from dro_newsvendor.modeling.program import WorstCaseProblem
from dro_newsvendor.modeling.smooth import write_smooth
from dro_newsvendor.moments.arrays import Floats

TARGETS = ("fill_rate", "service_level")
#: Chords of the cost at this underage and an overage of 1 follow the leftovers. With those of the
#: shortfall, they keep the tolerance at any critical ratio above this one.
_LEAST_RATIO = 1e-3
#: The shortfall's tolerance over the cost's. At 1, its long tail would make the block four times as large.
_SHORTFALL_FACTOR = 10
_LEAST_CHANGING_COST = 1e-9  # the steps are not scaled for costs that may change
_SLACK = 1e-9  # of a target's limit on the shortfall, as a share of it


@dataclass(frozen=True)
class BlockItem:
    """An item's set, its arguments as they were given, and the point at which its variables start."""

    demand: AmbiguitySet
    terms: dict[str, Any]
    costs: tuple[float, float] | None  # the present underage and overage
    follows_costs: bool  # whether the constraints hold the costs as Pyomo expressions
    start: tuple[float, float, float]  # the order, its shortfall and its cost
    chords: Chords | None

    def write(self, block: pyo.Block) -> None:
        """Give the block its variables and constraints."""
        order, shortfall, cost = self.start
        block.order = pyo.Var(within=pyo.NonNegativeReals, initialize=order)
        block.shortfall = pyo.Var(initialize=shortfall)
        if self.costs is not None:
            block.worst_case_cost = pyo.Var(initialize=cost)
        with_cost = self.costs is not None and not self.follows_costs
        if self.chords is not None:
            self.chords.write(block, with_cost=with_cost)
        else:
            try:
                write_smooth(
                    block, WorstCaseProblem(self.demand, order, *self.costs or ()), with_cost=with_cost
                )
            except NotApplicable as error:
                raise InputError(
                    f"{block.name} has no exact smooth form, because {error}. Use formulation='linear', "
                    "which takes any set and which IPOPT solves too."
                ) from None
        if self.follows_costs:
            self._write_changing_cost(block)

    def _write_changing_cost(self, block: pyo.Block) -> None:
        """State the cost with the model's own parameters, so that it follows them."""
        assert self.costs is not None
        underage, overage = reduce_costs({k: v for k, v in self.terms.items() if k not in TARGETS})
        if min(self.costs) < _LEAST_CHANGING_COST:
            warnings.warn(
                f"{block.name} has a unit cost of {min(self.costs):g}, which a solver may take for zero. "
                "State the mutable costs in a smaller unit of money.",
                stacklevel=2,
            )
        unit, size = float(Oracle(self.demand).scale()), sum(self.costs)
        if self.chords is None:
            block.scaling_factor[block.worst_case_cost] = 1 / (unit * size)
        row = unit * size if self.chords is None else money_unit(size)
        if isinstance(self.demand, Wasserstein):
            block.cost_dual = pyo.Block()
            bound = write_transport_dual(
                block.cost_dual, self.demand, block.order / unit, underage / size, overage / size
            )
            cost = unit * size * bound
        else:
            cost = (underage + overage) * block.shortfall + overage * (block.order - self.demand.mean)
        block.cost_bound = pyo.Constraint(expr=block.worst_case_cost / row == cost / row)

    def write_targets(self, block: pyo.Block, least: float) -> None:
        """Keep the targets. `least` is the least order that keeps those that cannot change."""
        block.targets = pyo.ConstraintList()
        if least > 0:
            block.targets.add(block.order >= least)
            # This excludes no order. It keeps the shortfall tight at the least one, whatever the objective.
            slack = _SLACK * self.demand.shortfall(0)
            block.targets.add(block.shortfall <= self.demand.shortfall(least) + slack)
        if may_change(self.terms.get("fill_rate")):
            block.targets.add(block.shortfall <= (1 - self.terms["fill_rate"]) * self.demand.mean)


def prepare_items(
    demand: Oracle,
    terms: list[dict[str, Any]],
    costs: tuple[Floats, Floats] | None,
    least: Floats,
    tolerance: float | None,
) -> list[BlockItem]:
    """Work out a flat array of items together. `least` is the least order that keeps an item's targets."""
    items = [demand.select(k).demand for k in range(len(terms))]
    changing = np.array([any(may_change(v) for k, v in own.items() if k not in TARGETS) for own in terms])
    followed = changing & (demand.mean_is_fixed | [isinstance(item, Wasserstein) for item in items])
    if (changing & ~followed).any():
        warn_read_once("The costs of a set whose mean may vary")
    if costs is None:
        orders, values = least, np.full(len(items), np.nan)
        underage, overage = np.ones((2, len(items)))
    else:
        orders = np.maximum(demand.best_order(*costs)[0], least)
        values = demand.cost(orders, *costs)
        underage, overage = np.where(followed, _LEAST_RATIO, costs[0]), np.where(followed, 1, costs[1])
    if not np.isfinite(orders).all():
        raise InputError("No finite order was found for these costs. Bound the demand more tightly.")
    starts = np.transpose([orders, demand.shortfall(orders), values]).tolist()
    chords = None
    if tolerance is not None:
        for_shortfall = tolerance if followed.any() else _SHORTFALL_FACTOR * tolerance
        chords = ChordFitter(demand, underage, overage, tolerance, for_shortfall).chords([orders, least])
    return [
        BlockItem(
            item,
            terms[k],
            None if costs is None else (float(costs[0][k]), float(costs[1][k])),
            bool(followed[k]),
            starts[k],
            chords[k] if chords else None,
        )
        for k, item in enumerate(items)
    ]


def warn_read_once(what: str) -> None:
    """Warn that the block will not follow a mutable parameter."""
    warnings.warn(
        f"{what} cannot follow a mutable Param, so the block reads it once. Build the block again after "
        "a change, or give its present value with pyomo.environ.value.",
        stacklevel=2,
    )
