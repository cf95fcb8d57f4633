"""Solve a Pyomo model with IPOPT through cyipopt, with no solver executable and no ASL library."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr import identify_variables
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.network import Arc, Port
from pyomo.repn import generate_standard_repn

from dro_newsvendor.errors import InputError
from dro_newsvendor.extras import load
from dro_newsvendor.modeling.derivatives import Derivatives
from dro_newsvendor.moments.arrays import Floats

_DEFAULTS = {
    "sb": "yes",
    "print_level": 0,
    "bound_relax_factor": 0.0,  # a fractional power has no value just outside its bound
    "s_max": 1e8,  # a thin interior makes multipliers huge, which would otherwise pass for convergence
}
_ROOM = 1e-10  # beyond the bounds of the variables that enter only linearly
_STEEPEST = 100.0  # the slope to which IPOPT scales a steep objective down
_STATUSES = {0: "optimal", 1: "inaccurate", 2: "infeasible", 3: "inaccurate", 4: "unbounded"}
_UNDERSTOOD = (
    ContinuousSet,
    Port,
    pyo.Block,
    pyo.BuildAction,
    pyo.BuildCheck,
    pyo.Constraint,
    pyo.Expression,
    pyo.Objective,
    pyo.Param,
    pyo.RangeSet,
    pyo.Set,
    pyo.SetOf,
    pyo.Suffix,
    pyo.Var,
)
_DISCRETISE = "Discretise the model first, as with TransformationFactory('dae.collocation')."
_CURES = {
    DerivativeVar: _DISCRETISE,
    Integral: _DISCRETISE,
    Arc: "Expand the arcs first, with TransformationFactory('network.expand_arcs').",
}


@dataclass(frozen=True, kw_only=True)
class IpoptResult:
    """How a run of IPOPT ended. The model's variables hold its last point.

    Attributes
    ----------
    status
        "optimal" (locally, if the model is not convex), "inaccurate", "infeasible", "unbounded" or "failed".
    objective
        The objective at the last point.
    message
        IPOPT's own words.
    """

    status: str
    objective: float
    message: str


def solve_with_ipopt(model: pyo.Block, **options: float | str) -> IpoptResult:
    """Solve a smooth model with exact first and second derivatives, from the values its variables hold.

    `options` are IPOPT's, such as ``max_iter=500`` or ``print_level=5``. An import suffix named `dual`
    gets each constraint's multiplier: the rate at which the objective changes with its bound. Variables
    are scaled by any suffix named `scaling_factor`. A run that does not end "optimal" is repeated once
    with the adaptive barrier rule, and warns if that does not either. This needs the extra ``ipopt``.
    """
    problem = IpoptProblem(model)
    start = [variable.value for variable in problem.variables]
    result = problem.solve(**options)
    if result.status != "optimal" and "mu_strategy" not in options:
        for variable, number in zip(problem.variables, start, strict=True):
            variable.set_value(number, skip_validation=True)
        result = problem.solve(mu_strategy="adaptive", **options)
    if result.status != "optimal":
        warnings.warn(f"IPOPT ended as {result.status}: {result.message}", stacklevel=2)
    return result


class IpoptProblem:
    """A model, differentiated once, that can be solved from many starts."""

    def __init__(self, model: pyo.Block) -> None:
        self._cyipopt = load("cyipopt")
        self.model, self.objective = model, _only_objective(model)
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        rows = [self.objective.expr, *(constraint.body for constraint in self.constraints)]
        self.variables = list(
            ComponentSet(
                variable for row in rows for variable in identify_variables(row, include_fixed=False)
            )
        )
        _require_continuous(model, self.variables)
        self._sign = 1.0 if self.objective.is_minimizing() else -1.0
        self._derivatives = Derivatives(rows, self.variables)
        factors = ComponentMap()
        for suffix in model.component_data_objects(pyo.Suffix, active=True):
            if suffix.local_name == "scaling_factor":
                factors.update(suffix)
        self._units = 1 / np.array(
            [factors.get(v, factors.get(v.parent_component(), 1.0)) for v in self.variables]
        )

    def solve(self, **options: float | str) -> IpoptResult:
        bounds = _bounds(self.variables) / self._units
        # A constraint that pins a variable to its bound, as a budget of zero does, leaves IPOPT no interior.
        hessian, room = self._derivatives.hessian, np.full(len(self.variables), _ROOM)
        room[hessian.rows] = room[hessian.columns] = 0
        problem = self._cyipopt.Problem(
            len(self.variables),
            len(self.constraints),
            self._callbacks(),
            bounds[0] - room,
            bounds[1] + room,
            *_bounds(self.constraints),
        )
        start = np.array([variable.value or 0.0 for variable in self.variables])
        for name, setting in {**_DEFAULTS, "obj_scaling_factor": self._gain(), **options}.items():
            _set_option(problem, name, setting)
        point, report = problem.solve(start / self._units)
        for variable, number in zip(
            self.variables, (point.clip(*bounds) * self._units).tolist(), strict=True
        ):
            variable.set_value(number, skip_validation=True)
        duals = self.model.component("dual")
        if isinstance(duals, pyo.Suffix) and duals.import_enabled():
            duals.update(zip(self.constraints, (-self._sign * report["mult_g"]).tolist(), strict=True))
        return IpoptResult(
            status=_STATUSES.get(report["status"], "failed"),
            objective=self._sign * float(report["obj_val"]),
            message=report["status_msg"].decode(),
        )

    def _gain(self) -> float:
        """Return a factor for a small objective, since IPOPT only scales down and its tolerance is absolute.

        Only a linear objective shows its size at the start: another may just be near its minimum there.
        """
        if self.objective.polynomial_degree() != 1:
            return 1.0
        terms = generate_standard_repn(self.objective.expr)
        units = ComponentMap(zip(self.variables, self._units.tolist(), strict=True))
        slopes = [abs(a) * units[v] for a, v in zip(terms.linear_coefs, terms.linear_vars, strict=True)]
        return max(_STEEPEST / max(slopes, default=1.0), 1.0)

    def _callbacks(self) -> SimpleNamespace:
        sign, parts = self._sign, self._derivatives
        rows, columns, units = parts.jacobian.rows, parts.jacobian.columns, self._units
        values = self._scaled(parts.values, 1.0)
        jacobian = self._scaled(parts.jacobian, units[columns])
        hessian = self._scaled(parts.hessian, units[parts.hessian.rows] * units[parts.hessian.columns])
        own, count = rows == 0, len(self.variables)
        # cyipopt takes an empty structure for a dense one, so each gets a zero entry at the end.
        spare = [0] * bool(self.constraints)
        return SimpleNamespace(
            objective=lambda x: sign * values(x)[0],
            constraints=lambda x: values(x)[1:],
            gradient=lambda x: sign * np.bincount(columns[own], jacobian(x)[own], count),
            jacobian=lambda x: np.append(jacobian(x)[~own], spare),
            jacobianstructure=lambda: (np.append(rows[~own] - 1, spare), np.append(columns[~own], spare)),
            hessian=lambda x, duals, factor: np.append(hessian(x, np.append(sign * factor, duals)), 0),
            hessianstructure=lambda: (np.append(parts.hessian.rows, 0), np.append(parts.hessian.columns, 0)),
        )

    def _scaled(self, function: Callable[..., Floats], factors: Floats | float) -> Callable[..., Floats]:
        """Change to scaled variables, and have IPOPT shorten its step where a function has no value."""

        def call(point: Floats, *weights: Floats) -> Floats:
            try:
                with np.errstate(all="ignore"):
                    result = factors * function(point * self._units, *weights)
            except (ValueError, ArithmeticError):
                raise self._cyipopt.CyIpoptEvaluationError from None
            if not np.isfinite(result).all():
                raise self._cyipopt.CyIpoptEvaluationError
            return result

        return call


def _set_option(problem: Any, name: str, setting: Any) -> None:
    """Set an option in the type that IPOPT has for it. cyipopt goes by the Python type of the value."""
    forms = [np.asarray(setting).item()] if np.ndim(setting) == 0 else []
    match forms:
        case [bool(switch)]:
            forms = ["yes" if switch else "no"]
        case [int(whole)]:
            forms.append(float(whole))
        case [float(real)] if real.is_integer():
            forms.append(int(real))
    for form in forms:
        with suppress(TypeError, ValueError, OverflowError):
            problem.add_option(name, form)
            return
    raise InputError(
        f"IPOPT refuses the option {name}={setting!r}. Check its name and its range in IPOPT's manual."
    )


def _only_objective(model: pyo.Block) -> Any:
    if not (hasattr(model, "component_data_objects") and model.is_constructed()):
        raise InputError(
            "IPOPT needs a ConcreteModel, or the result of an AbstractModel's create_instance()."
        )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"The model has {len(objectives)} active objectives. Give it exactly one.")
    return objectives[0]


def _require_continuous(model: pyo.Block, variables: list[Any]) -> None:
    for kind in model.collect_ctypes(active=True):
        if kind not in _UNDERSTOOD:
            cure = _CURES.get(kind, "Turn it into constraints, or deactivate it.")
            raise InputError(f"IPOPT cannot take the model's {kind.__name__}. {cure}")
    if not variables:
        raise InputError("The model has no free variable, so there is nothing to solve. Unfix one.")
    for variable in variables:
        if not variable.is_continuous():
            raise InputError(
                f"{variable.name} is discrete, and IPOPT takes continuous variables only. Fix or relax it, "
                "or use the linear formulation with a MIP solver."
            )


def _bounds(components: list[Any]) -> Floats:
    lower = [-math.inf if component.lb is None else component.lb for component in components]
    upper = [math.inf if component.ub is None else component.ub for component in components]
    return np.array([lower, upper], dtype=float)
