"""Solving a model with recourse by generating only the points that matter.

Each block's listed rows give way to a relaxation that holds the atoms found so far. The model's optimum is
then a lower bound. The worst law for its first stage gives an upper bound and new atoms.
"""

from __future__ import annotations

import math
import time
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, TerminationCondition

from dro_newsvendor.errors import InputError
from dro_newsvendor.modeling.recourse.block import (
    OPTIMAL_GAP,
    RobustRecourseBlock,
    deadline,
    family_of,
    present_offsets,
    writer_for,
)
from dro_newsvendor.modeling.recourse.family import Law
from dro_newsvendor.modeling.recourse.writing import negated
from dro_newsvendor.moments.arrays import Floats

_MOST_ROUNDS, _MOST_ROUGH_ROUNDS = 500, 40
_AIM = 0.02  # the search aims at this share of the gap, since a flat cost leaves the decisions less exact
_ROUGH_GAP = 2e-3  # where the upper bound is loose in any case, the lower one is worked out to this share
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


@dataclass(frozen=True, kw_only=True)
class RecourseResult:
    """How good the decisions are that `solve_with_recourse` has left in the model.

    Attributes
    ----------
    lower_bound, upper_bound
        The best objective lies between these. The decisions guarantee the upper bound on a minimum, and the
        lower bound on a maximum.
    gap
        The distance between the bounds.
    status
        "optimal" if the bounds agree to within the gap that was asked for, and otherwise "bounded".
    rounds
        How many times the model was solved.
    """

    lower_bound: float
    upper_bound: float
    gap: float
    status: Literal["optimal", "bounded"]
    rounds: int


def solve_with_recourse(
    model: pyo.ConcreteModel, *, gap: float = OPTIMAL_GAP, time_limit: float | None = None
) -> RecourseResult:
    """Solve a linear or mixed-integer model with recourse blocks by HiGHS, and bound its optimum.

    It leaves the decisions in the model's variables, with each `worst_case_cost` at what they guarantee. The
    model is otherwise as it was. A `MeanCovariance` needs the extra ``conic``.

    Parameters
    ----------
    model
        A model with one objective.
    gap
        The distance between the bounds at which to stop, as a share of the objective.
    time_limit
        Seconds after which to stop searching, and return the best decisions so far.
    """
    if isinstance(gap, bool) or not (isinstance(gap, int | float | np.number) and 0 < gap < 1):
        raise InputError(f"gap is {gap!r}. Give a share of the objective above 0 and below 1, such as 1e-4.")
    until = deadline(time_limit)
    parts = model.block_data_objects(active=True) if isinstance(model, pyo.Block) else ()
    blocks = [part for part in parts if isinstance(part, RobustRecourseBlock)]
    if not blocks:
        raise InputError("The model has no RobustRecourseBlock. Add one, or give the model to any solver.")
    master = _Master(model, gap, time_limit)
    with ExitStack() as stack:
        relaxed = [_Relaxed(block, stack) for block in blocks if not family_of(block).is_quick]
        lower, upper = _generate(master, relaxed, gap, until) if relaxed else (master.solve(), master.value)
    lower = min(lower, upper)  # rounding may make them cross
    agreed = upper - lower <= gap * max(family_of(block).scale(upper) for block in blocks)
    return RecourseResult(
        lower_bound=lower if master.sign > 0 else -upper,
        upper_bound=upper if master.sign > 0 else -lower,
        gap=upper - lower,
        status="optimal" if agreed else "bounded",
        rounds=master.rounds,
    )


class _Unsolved(InputError):
    """HiGHS found no optimum."""


class _Master:
    """The user's model in HiGHS. Its values are those of a minimum, whichever the objective's sense."""

    def __init__(self, model: pyo.ConcreteModel, gap: float, time_limit: float | None) -> None:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"The model has {len(objectives)} active objectives. Give it exactly one.")
        self._model, self._objective, self.sign, self.rounds = (
            model,
            objectives[0],
            int(objectives[0].sense),
            0,
        )
        self._solver = SolverFactory("highs")
        self._options = {"mip_rel_gap": gap * _AIM, "mip_abs_gap": 0.0, "output_flag": False}
        # A linear program that is cut short has nothing to give, but a mixed-integer one has.
        self._until, self._least_time = math.inf, 0.0
        if time_limit and not all(
            v.fixed or v.is_continuous() for v in model.component_data_objects(pyo.Var)
        ):
            self._until, self._least_time = deadline(time_limit), max(time_limit / 10, 1.0)

    @property
    def value(self) -> float:
        return self.sign * float(pyo.value(self._objective))

    def _run(self, tolerances: dict[str, float]) -> Results:
        return self._solver.solve(
            self._model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=self._options | tolerances,
        )

    def solve(self) -> float:
        """Load the best solution that is found, and return a value that no solution is below."""
        self.rounds += 1
        self._options["time_limit"] = max(self._until - time.monotonic(), self._least_time)
        results = self._run(_TIGHT)
        if results.termination_condition in (TerminationCondition.error, TerminationCondition.unknown):
            self._solver = SolverFactory("highs")  # start again without the old basis, at the usual accuracy
            results = self._run({})
        if results.termination_condition == TerminationCondition.maxTimeLimit:
            if results.incumbent_objective is None:
                raise _Unsolved("HiGHS found no solution in the time. Raise time_limit.")
        elif results.termination_condition != TerminationCondition.convergenceCriteriaSatisfied:
            raise _Unsolved(
                f"HiGHS ended with the status {results.termination_condition.name}. Check that the first "
                "stage has a solution, and that the objective cannot improve without end, as when it rewards "
                "a high worst_case_cost."
            )
        results.solution_loader.load_vars()
        bound = results.objective_bound
        return min(self.value, math.inf if bound is None else self.sign * bound)


class _Relaxed:
    """One block while its listed rows are switched off. Leaving `stack` puts the block back as it was."""

    def __init__(self, block: RobustRecourseBlock, stack: ExitStack) -> None:
        self.block, self.family, self.cost = block, family_of(block), block.worst_case_cost
        self.search = self.family.search()
        block.listed.deactivate()
        block.generated = pyo.Block()
        stack.callback(block.listed.activate)
        stack.callback(block.del_component, block.generated)
        # The cost at the mean is a lower bound, which keeps the first rounds from being unbounded.
        writer = writer_for(block, block.generated)
        writer.at_least([(1.0, self.cost), *negated(writer.copy(self.family.mean))])
        total, self.add = self.family.write_relaxation(writer)
        writer.at_least([(1.0, self.cost), *negated(total)])
        block.generated.held = pyo.ConstraintList()

    def hold(self, offsets: Floats, cost: float) -> None:
        """Keep the first stage at these offsets, and the block's cost at this or more."""
        for row, variable in self.block.offset.items():
            self.block.generated.held.add(variable == float(offsets[row]))
        self.block.generated.held.add(self.cost >= cost)

    def restore(self) -> None:
        """Go back to the listed rows, which are safe for any first stage."""
        self.block.generated.deactivate()
        self.block.listed.activate()


def _generate(master: _Master, relaxed: list[_Relaxed], gap: float, until: float) -> tuple[float, float]:
    """Return both bounds, with the decisions that keep the upper one loaded."""
    lower, least, best = -math.inf, math.inf, list[Floats]()
    for _ in range(_MOST_ROUNDS if all(part.search.is_exact for part in relaxed) else _MOST_ROUGH_ROUNDS):
        lower = max(lower, master.solve())
        offsets = [present_offsets(part.block) for part in relaxed]
        laws = [part.search.worst(own) for part, own in zip(relaxed, offsets, strict=True)]
        if not _refine(master, relaxed, laws, gap):
            laws = _proved(relaxed, offsets, until, [_allowed(master, part, gap) for part in relaxed])
            if not _refine(master, relaxed, laws, gap):
                return lower, _settle(master, relaxed, offsets, laws, gap)
        estimate = master.value + sum(
            law.lower - part.cost.value for part, law in zip(relaxed, laws, strict=True)
        )
        if estimate < least:
            least, best = estimate, offsets
        if time.monotonic() > until:
            break
    lower = max(lower, master.solve())
    return lower, _settle(
        master, relaxed, best, _proved(relaxed, best, until, [math.inf] * len(relaxed)), gap
    )


def _proved(relaxed: list[_Relaxed], offsets: list[Floats], until: float, enough: list[float]) -> list[Law]:
    return [
        part.search.worst(own, prove_until=until if part.search.is_exact else 0, enough=cost)
        for part, own, cost in zip(relaxed, offsets, enough, strict=True)
    ]


def _allowed(master: _Master, part: _Relaxed, gap: float) -> float:
    """Return the most that a law may cost before the block's relaxation needs to learn of it."""
    share, cost = gap * _AIM if part.search.is_exact else max(gap, _ROUGH_GAP), part.cost.value
    return float(cost + share * part.family.scale(min(abs(cost), abs(master.value))))


def _refine(master: _Master, relaxed: list[_Relaxed], laws: list[Law], gap: float) -> bool:
    """Add the laws that cost more than the model allowed for, and say whether that added any row."""
    pairs = zip(relaxed, laws, strict=True)
    return sum(part.add(law) for part, law in pairs if law.lower > _allowed(master, part, gap)) > 0


def _settle(
    master: _Master, relaxed: list[_Relaxed], offsets: list[Floats], laws: list[Law], gap: float
) -> float:
    """Load decisions that allow for each block's upper bound, and return their objective."""
    is_close = all(
        np.array_equal(own, present_offsets(part.block))
        and law.upper - part.cost.value <= gap * part.family.scale(law.upper)
        for part, own, law in zip(relaxed, offsets, laws, strict=True)
    )
    for part, own, law in zip(relaxed, offsets, laws, strict=True):
        if part.search.is_exact and law.upper < math.inf:
            part.hold(own, law.upper)
        else:
            part.restore()
    try:
        master.solve()
    except _Unsolved:  # a constraint limits a worst-case cost, and these decisions pass that limit
        if not is_close:
            for part in relaxed:
                part.restore()
            master.solve()
    for part, law in zip(relaxed, laws, strict=True):
        if part.block.generated.active:  # the solver's tolerance must not understate the guarantee
            part.cost.set_value(max(part.cost.value, law.upper), skip_validation=True)
    return master.value
