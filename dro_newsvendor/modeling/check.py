"""Checks of the formulas: general solvers solve the same problem, and the values are compared."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.costs import CostArguments, unit_costs
from dro_newsvendor.ambiguity.labels import NO_LABELS, Numbers, align, as_floats, require_finite
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.ambiguity.wasserstein import Wasserstein
from dro_newsvendor.errors import InputError, MissingDependency
from dro_newsvendor.extras import load
from dro_newsvendor.modeling.atoms import AtomModel, solve_on_atoms
from dro_newsvendor.modeling.cells import NotApplicable
from dro_newsvendor.modeling.conic import solve_relative_entropy, solve_semidefinite
from dro_newsvendor.modeling.grid import solve_on_grid, solve_with_highs
from dro_newsvendor.modeling.ipopt import IpoptProblem
from dro_newsvendor.modeling.program import (
    Program,
    SolverFailure,
    SolverValue,
    WorstCaseProblem,
    needs_search,
)
from dro_newsvendor.modeling.transport import transport_model
from dro_newsvendor.ordering.order import require_set, robust_order


def _lp(problem: WorstCaseProblem) -> SolverValue:
    if not isinstance(problem.demand, Wasserstein):
        return _primal(problem, lambda program: solve_on_grid(program)[0])
    model = transport_model(problem)
    if not solve_with_highs(model):
        raise SolverFailure("HiGHS did not solve the transport problem")
    return _read(model, 1e-9)


def _ipopt(problem: WorstCaseProblem) -> SolverValue:
    if not isinstance(problem.demand, Wasserstein):
        return _primal(problem, solve_on_atoms)
    model = transport_model(problem)
    result = IpoptProblem(model).solve(tol=1e-13, nlp_scaling_method="none")
    if result.status != "optimal":
        raise SolverFailure(result.message)
    return _read(model, 1e-12 * model.nvariables())


class _Method(NamedTuple):
    solve: Callable[[WorstCaseProblem], SolverValue]
    tolerance: float
    needs: str | None = None


_METHODS = {
    "lp": _Method(_lp, 1e-6),
    "ipopt": _Method(_ipopt, 1e-6, "cyipopt"),
    "sdp": _Method(solve_semidefinite, 1e-5, "cvxpy"),
    "relative_entropy": _Method(solve_relative_entropy, 1e-5, "cvxpy"),
}


def cross_check(
    demand: AmbiguitySet,
    q: Numbers | None = None,
    *,
    methods: str | Iterable[str] | None = None,
    **costs: Unpack[CostArguments],
) -> pd.DataFrame:
    """Recompute a worst case with general solvers, none of which sees our answer.

    Parameters
    ----------
    demand
        An ambiguity set, for one item or for a row of items.
    q, **costs
        With `q`, check the worst-case shortfall. With costs, as in `robust_order`, check the cost of the
        best order. With both, check the worst-case cost of `q`.
    methods
        Any of "lp" and "ipopt", which solve the primal to 1e-6, and "sdp" and "relative_entropy", which
        solve the dual to 1e-5. By default all. Naming one that is not installed raises `MissingDependency`.

    Returns
    -------
    DataFrame
        A row per method: its `value`, its relative `error` against ours, `seconds`, `status` and a `note`.
        The status is "agrees"; "disagrees", if the solver's own residuals cannot explain the error;
        "failed", if they can or there is no value; "not applicable"; or "not installed". For many
        items, the index has the levels `item` and `method`.

    Examples
    --------
    >>> from dro_newsvendor import MeanVariance
    >>> cross_check(MeanVariance(100, 20), 115, methods=["lp"])[["value", "status"]].round(5)
            value  status
    method
    lp        5.0  agrees
    """
    require_set(demand)
    names, named = _method_names(methods), methods is not None
    if len(demand.shape) != 1:
        return _check(_one_problem(demand, q, costs), names, named=named)
    items = pd.RangeIndex(demand.shape[0]) if demand.labels is None else demand.labels
    tables = [_check(problem, names, named=named) for problem in _for_each_item(demand, q, costs)]
    return pd.concat(tables, keys=items, names=[*(items.names if items.nlevels > 1 else ["item"]), "method"])


def _for_each_item(demand: AmbiguitySet, q: Numbers | None, costs: CostArguments) -> list[WorstCaseProblem]:
    oracle = Oracle(demand)
    if not oracle.mean.size:
        raise InputError("This set holds no items, so there is nothing to check.")
    given: dict[str, Any] = {} if q is None else {"q": q}
    if any(value is not None for value in costs.values()):
        unit = unit_costs(costs, oracle.labels, demand.shape)
        given |= {"underage": unit.underage, "overage": unit.overage}
    _, (*arrays, means) = align(oracle.labels, demand.shape, **given, mean=oracle.mean)
    *arrays, means = np.broadcast_arrays(*arrays, means)
    if means.shape != demand.shape:
        raise InputError(f"q and the costs have shape {means.shape}. Give one number, or one for each item.")
    rows: list[Any] = [dict(zip(given, row, strict=False)) for row in zip(*arrays, means, strict=True)]
    return [_one_problem(oracle.select(k).demand, row.pop("q", None), row) for k, row in enumerate(rows)]


def _check(problem: WorstCaseProblem, names: list[str], *, named: bool) -> pd.DataFrame:
    demand, underage, overage = problem.demand, problem.underage, problem.overage
    if problem.q is None:
        exact = robust_order(demand, underage=underage, overage=overage).worst_case_cost
    elif overage:
        exact = demand.worst_case_cost(problem.q, underage=underage, overage=overage)
    else:
        exact = demand.shortfall(problem.q)
    if not math.isfinite(exact):
        raise InputError("The worst case is infinite, so there is nothing to check. Bound the demand's mean.")
    rows = [_row(_METHODS[name], problem, exact, named=named) for name in names]
    columns = ["value", "error", "seconds", "status", "note"]
    return pd.DataFrame(rows, index=pd.Index(names, name="method"), columns=columns)


def grid_model(
    demand: AmbiguitySet, q: float | None = None, **costs: Unpack[CostArguments]
) -> pyo.ConcreteModel:
    """Return the linear program of the "lp" check, on its refined grid and solved.

    The arguments are those of `cross_check`. The law has `point` and `mass` over `atoms`, and
    `worst_case` is its value. The variables `scaled_mass`, the rows `moments` and the `objective` are
    scaled for the solver. A Wasserstein ball gets a transport problem instead.

    >>> from dro_newsvendor import MeanVariance
    >>> model = grid_model(MeanVariance(100, 20), 115)
    >>> sorted({round(model.point[j]) for j in model.atoms if model.mass[j]() > 1e-6})
    [90, 140]
    """
    problem = _one_problem(demand, q, costs)
    try:
        if not isinstance(demand, Wasserstein):
            return solve_on_grid(_program(problem))[1]
    except (NotApplicable, SolverFailure) as error:
        raise InputError(f"There is no grid model here: {error}. Try another q.") from None
    model = transport_model(problem)
    solve_with_highs(model)
    return model


def atom_model(
    demand: AmbiguitySet, q: float | None = None, **costs: Unpack[CostArguments]
) -> pyo.ConcreteModel:
    """Return the nonlinear program of the "ipopt" check, at its first start and not solved.

    It has the components of `grid_model`, and each `point` moves with a variable `position`. It is not
    convex, so one solve may end at a local maximum.
    """
    problem = _one_problem(demand, q, costs)
    try:
        return (
            transport_model(problem)
            if isinstance(demand, Wasserstein)
            else AtomModel(_program(problem)).model
        )
    except NotApplicable as error:
        raise InputError(f"There is no atom model here: {error}. Try grid_model at a given q.") from None


def _one_problem(demand: AmbiguitySet, q: Numbers | None, costs: CostArguments) -> WorstCaseProblem:
    require_set(demand)
    if demand.shape:
        raise InputError(f"This set holds items in the shape {demand.shape}. Pick one, as in sets[item].")
    numbers = {} if q is None else {"q": as_floats("q", q)}
    if any(value is not None for value in costs.values()):
        unit = unit_costs(costs)
        numbers |= {"underage": unit.underage, "overage": unit.overage}
    if not numbers:
        raise InputError(
            "Give q to check a shortfall, or costs such as critical_ratio to check the best order."
        )
    for name, number in numbers.items():
        if number.ndim:
            raise InputError(f"{name} has shape {number.shape}. Check one number at a time.")
        require_finite(name, number, NO_LABELS)
    checked = {name: float(number) for name, number in numbers.items()}
    return WorstCaseProblem(demand, checked.pop("q", None), **checked)


def _method_names(methods: str | Iterable[str] | None) -> list[str]:
    names = list(
        dict.fromkeys(_METHODS if methods is None else [methods] if isinstance(methods, str) else methods)
    )
    unknown = [name for name in names if name not in _METHODS]
    if unknown or not names:
        fault = f"There is no method {unknown[0]!r}" if unknown else "No method is named"
        raise InputError(f"{fault}. Choose from {', '.join(_METHODS)}.")
    return names


def _row(
    method: _Method, problem: WorstCaseProblem, exact: float, *, named: bool
) -> tuple[float, float, float, str, str]:
    if method.needs:
        with contextlib.suppress(MissingDependency):  # which matters only if the method applies
            load(method.needs)
    start = time.perf_counter()
    try:
        value, error_bound = method.solve(problem)
    except MissingDependency as error:
        if named:
            raise
        return math.nan, math.nan, math.nan, "not installed", str(error)
    except NotApplicable as error:
        return math.nan, math.nan, math.nan, "not applicable", str(error)
    except SolverFailure as error:
        return math.nan, math.nan, time.perf_counter() - start, "failed", str(error)
    seconds = time.perf_counter() - start

    size = exact if exact > 0 else problem.unit * (problem.underage + problem.overage)
    miss = abs(value - exact)
    if miss <= method.tolerance * size:
        return value, miss / size, seconds, "agrees", ""
    if miss > method.tolerance * size + 10 * error_bound:
        return value, miss / size, seconds, "disagrees", f"ours is {exact:.10g}"
    return (
        value,
        miss / size,
        seconds,
        "failed",
        f"the solver's residuals allow an error of {error_bound / size:.0e}",
    )


def _program(problem: WorstCaseProblem) -> Program:
    statement = problem.demand.statement()
    if statement is None:
        raise NotApplicable("the set does not state its moment functions as expressions")
    return Program(problem, statement)


def _primal(problem: WorstCaseProblem, solve: Callable[[Program], SolverValue]) -> SolverValue:
    statement = problem.demand.statement()
    if problem.q is not None or statement is None or not needs_search(statement):
        return solve(_program(problem))

    from scipy.optimize import minimize_scalar

    answers = [solve(_program(replace(problem, q=0.0)))]

    def cost(q: float) -> float:
        answers.append(solve(_program(replace(problem, q=float(q)))))
        return answers[-1].value

    # Past this order, the leftovers alone cost more than ordering nothing.
    high = answers[0].value * (1 / problem.underage + 1 / problem.overage)
    minimize_scalar(cost, bounds=(0, high), method="bounded", options={"xatol": 1e-8 * problem.unit})
    return SolverValue(min(answers).value, max(answer.error_bound for answer in answers))


def _read(model: pyo.ConcreteModel, accuracy: float) -> SolverValue:
    value, scaled = pyo.value(model.worst_case), pyo.value(model.objective)
    return SolverValue(value, accuracy * abs(value / scaled) if scaled else math.inf)
