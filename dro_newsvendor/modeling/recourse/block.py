"""The worst expected cost of the user's own second stage, as a part of a Pyomo model."""

from __future__ import annotations

import math
import time
import warnings
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock
from pyomo.core.expr import identify_variables, is_constant

from dro_newsvendor.ambiguity.joint import JointSet, JointWasserstein, MeanCovariance
from dro_newsvendor.ambiguity.joint.covariance import loadings
from dro_newsvendor.ambiguity.joint.wasserstein import ball_of
from dro_newsvendor.ambiguity.labels import Labels, Values
from dro_newsvendor.errors import InputError
from dro_newsvendor.modeling.recourse.ball import BallFamily
from dro_newsvendor.modeling.recourse.covariance import CovarianceFamily
from dro_newsvendor.modeling.recourse.family import Family
from dro_newsvendor.modeling.recourse.feasibility import hardest_demands
from dro_newsvendor.modeling.recourse.reading import Recourse, read_stage
from dro_newsvendor.modeling.recourse.writing import Writer, negated
from dro_newsvendor.moments.arrays import Floats

OPTIMAL_GAP = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class WorstDistribution:
    """A law in the set that is bad for one first stage, with how far from the worst it may be.

    Attributes
    ----------
    points, probabilities
        The demands, with a row for each atom and a column for each item, and their masses.
    costs
        The second stage's least cost at each atom.
    lower_bound, upper_bound
        The expected cost under this law, and the most that it is under any law in the set.
    status
        "optimal" if the bounds agree to six digits, and otherwise "bounded".
    """

    lower_bound: float
    upper_bound: float
    status: Literal["optimal", "bounded"]
    points: Values = field(repr=False)
    probabilities: Floats = field(repr=False)
    costs: Floats = field(repr=False)


class RobustRecourseBlock(ScalarBlock):
    """The worst expected cost of decisions that are made once demand is known.

    The variable `worst_case_cost` is never below that cost, whichever LP or MIP solver is used, and falls to
    it where the objective minimises it. If the model is too large to list exactly, it falls only to a safe
    bound, and the block warns of that. `solve_with_recourse` then closes the gap.

    Parameters
    ----------
    demand
        A `JointWasserstein` with ``norm=1``, or a `MeanCovariance`.
    recourse
        ``recourse(block, demand)`` adds the second stage's continuous variables and linear constraints to
        `block`, and returns its cost. ``demand[item]`` is an item's demand, by label or else by position.
        Any variable from outside `block` belongs to the first stage, and may be an integer.
    formulation
        By default the smallest that is exact, or else the closest that is not too large. A ball has "points"
        and "pieces", which are exact, and "affine". A `MeanCovariance` has "cones", and both have "bound".
        The attribute of this name says which was used.

    Examples
    --------
    The samples' own cost of an order of 6 is 2. A move of 0.5 upwards costs 4 a unit:

    >>> from dro_newsvendor import JointWasserstein
    >>> model = pyo.ConcreteModel()
    >>> model.order = pyo.Var(within=pyo.NonNegativeIntegers)
    >>> def second_stage(block, demand):
    ...     block.short = pyo.Var(within=pyo.NonNegativeReals)
    ...     block.left = pyo.Var(within=pyo.NonNegativeReals)
    ...     block.balance = pyo.Constraint(expr=model.order + block.short == demand[0] + block.left)
    ...     return 4 * block.short + block.left
    >>> ball = JointWasserstein([2, 4, 6], radius=0.5, norm=1)
    >>> model.later = RobustRecourseBlock(demand=ball, recourse=second_stage)
    >>> model.total = pyo.Objective(expr=model.later.worst_case_cost)
    >>> results = pyo.SolverFactory("highs").solve(model)
    >>> print(f"{model.order():.0f} {model.total():.1f}")
    6 4.0
    """

    def __init__(
        self,
        *,
        demand: JointSet,
        recourse: Recourse,
        formulation: Literal["points", "pieces", "affine", "cones", "bound"] | None = None,
        doc: str | None = None,
    ) -> None:
        if not isinstance(demand, JointWasserstein | MeanCovariance):
            raise InputError(
                f"Demand must be a joint set, not {type(demand).__name__}. Make one first, as in "
                "JointWasserstein.fit(samples, norm=1) or MeanCovariance.fit(samples)."
            )
        if not callable(recourse):
            raise InputError(f"recourse is {recourse!r}. Give a function of a block and the demand.")
        if demand.labels is not None and not demand.labels.is_unique:
            raise InputError("Two items of the set have the same label. Make the labels unique.")
        ScalarBlock.__init__(self, rule=_build, doc=doc)
        self._arguments: Any = demand, recourse, formulation

    @property
    def formulation(self) -> str:
        """How the worst case is stated: only "points" and "pieces" are exact."""
        return str(self._family.formulation)

    def worst_distribution(self, *, time_limit: float | None = None) -> WorstDistribution:
        """Return the worst law for the present values of the first stage, which a solve has usually set.

        After `time_limit` seconds the proof that no law is worse stops, and the bounds may then differ. For
        a `MeanCovariance` this needs the extra ``conic``.
        """
        until = deadline(time_limit)
        law = self._family.search().worst(present_offsets(self), prove_until=until)
        _, first, places = np.unique(law.points, axis=0, return_index=True, return_inverse=True)
        agreed = law.upper - law.lower <= OPTIMAL_GAP * self._family.scale(law.lower)
        return WorstDistribution(
            lower_bound=law.lower,
            upper_bound=float(max(law.upper, law.lower)),
            status="optimal" if agreed else "bounded",
            points=Labels(self._labels).attach(law.points[first]),
            probabilities=np.bincount(places.ravel(), law.masses).astype(float),
            costs=law.costs[first],
        )


def _build(block: RobustRecourseBlock) -> None:
    demand, recourse, formulation = block._arguments
    block._arguments, block._labels = None, demand.labels  # so that the model pickles without the function
    mean = np.asarray(demand.mean)
    items = list(range(len(mean))) if demand.labels is None else demand.labels.tolist()
    stage, block._expressions = read_stage(block, recourse, items, mean)
    is_ball = isinstance(demand, JointWasserstein)
    upper = ball_of(demand).upper if is_ball else np.full(len(mean), np.inf)
    corners = hardest_demands(stage, block._expressions, upper, items)
    if is_ball:
        block._family = BallFamily(stage, ball_of(demand), formulation)
    else:
        block._family = CovarianceFamily(stage, mean, loadings(demand), formulation)
    if formulation is None and block._family.may_be_loose:
        warnings.warn(
            f"{block.name} cannot be listed exactly, so a solver gets a safe upper bound on its "
            "cost. solve_with_recourse(model) narrows it, and gives a lower bound too. Give "
            f"formulation={block.formulation!r} to accept this without a warning.",
            stacklevel=2,
        )

    # The rows reach the first stage through one variable for each offset that is not a plain number.
    block.worst_case_cost = pyo.Var()
    linked = [row for row, expression in enumerate(block._expressions) if not is_constant(expression)]
    block.offset = pyo.Var(linked)
    block.link = pyo.Constraint(linked, rule=_link)
    block.feasible, block.listed = pyo.Block(), pyo.Block()
    writer = writer_for(block, block.feasible)
    for corner in corners:
        writer.copy(corner)
    writer = writer_for(block, block.listed)
    writer.at_least([(1.0, block.worst_case_cost), *negated(block._family.write(writer))])


def _link(block: RobustRecourseBlock, row: int) -> Any:
    return block.offset[row] == block._expressions[row]


def family_of(block: RobustRecourseBlock) -> Family:
    """Return the block's second stage and set."""
    return block._family


def writer_for(block: RobustRecourseBlock, part: pyo.Block) -> Writer:
    """Return a writer of rows about the block's second stage to `part`."""
    offsets = [
        block.offset[row] if row in block.offset else float(pyo.value(expression))
        for row, expression in enumerate(block._expressions)
    ]
    return Writer(part, block._family.stage, offsets)


def present_offsets(block: RobustRecourseBlock) -> Floats:
    """Return the offsets at the present values of the first stage."""
    for expression in block._expressions:
        for variable in identify_variables(expression):
            if variable.value is None:
                raise InputError(f"{variable.name} has no value. Solve the model first, or set it.")
    return np.array([pyo.value(expression) for expression in block._expressions], float)


def deadline(time_limit: float | None) -> float:
    """Return what the clock will read when the time is up."""
    if time_limit is None:
        return math.inf
    if isinstance(time_limit, bool) or not (
        isinstance(time_limit, int | float | np.number) and time_limit > 0
    ):
        raise InputError(f"time_limit is {time_limit!r}. Give a number of seconds above zero, or None.")
    return time.monotonic() + float(time_limit)
