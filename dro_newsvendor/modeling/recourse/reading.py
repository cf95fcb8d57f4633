"""The user's second stage, read from Pyomo into arrays."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.base.block import BlockData
from pyomo.core.expr import NumericValue, replace_expressions
from pyomo.repn import generate_standard_repn
from scipy import sparse

from dro_newsvendor.errors import InputError
from dro_newsvendor.modeling.block_items import warn_read_once
from dro_newsvendor.modeling.block_terms import may_change
from dro_newsvendor.modeling.recourse.stage import Stage
from dro_newsvendor.moments.arrays import Floats

Recourse = Callable[[BlockData, Any], Any]

_READ = (pyo.Var, pyo.Constraint, pyo.Block)
_HARMLESS = (pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.Suffix, pyo.BuildAction)


def read_stage(
    block: BlockData, recourse: Recourse, items: list[Any], mean: Floats
) -> tuple[Stage, list[Any]]:
    """Call `recourse` on a new part of `block`. Return the arrays, and each row's offset as an expression.

    The part stays on the block, switched off, because an offset may use its parameters.
    """
    # While demand has no value, a function that branches on it fails, where it would mislead.
    block.demand = pyo.Param(items, mutable=True, within=pyo.Reals)
    for item in items:  # A loop over such a parameter finds only the entries that were asked for before.
        block.demand[item]
    block.second_stage = pyo.Block()
    outside = _count_outside(block)
    cost = _called(recourse, block, items)
    if _count_outside(block) != outside:
        raise InputError(
            "recourse added variables or constraints to the model. Add those of the second stage to the "
            "block that it is given, and those of the first stage outside it."
        )
    if isinstance(cost, bool) or not isinstance(cost, NumericValue | int | float | np.number):
        raise InputError(f"recourse returned {cost!r}. Return the second stage's cost, as an expression.")
    for item, value in zip(items, mean.tolist(), strict=True):
        block.demand[item] = value

    reader = _Reader(block, items)
    for name, expression, is_equality in _conditions(block.second_stage, reader.variables):
        reader.add_row(name, expression, is_equality)
    stage = reader.with_cost(cost)
    if not stage.loads.any():
        raise InputError("The second stage does not depend on demand. Use each item's as demand[item].")
    if reader.read_once:
        warn_read_once("A coefficient of the second stage")
    block.second_stage.deactivate()
    return stage, reader.offsets


def _called(recourse: Recourse, block: BlockData, items: list[Any]) -> Any:
    """Return what the user's function does, and put Pyomo's errors about demand into plain words."""
    try:
        return recourse(block.second_stage, block.demand)
    except (KeyError, ValueError, PyomoException) as error:
        is_demand = f"{block.demand.name}[" in str(error) or f"'{block.demand.name}'" in str(error)
        if isinstance(error, KeyError) and is_demand:
            raise InputError(
                f"recourse asked for an item that the set lacks: {error.args[0]}. Its items are "
                f"{', '.join(map(repr, items[:5]))}{' and so on' * (len(items) > 5)}."
            ) from error
        if is_demand or "Cannot convert non-constant" in str(error):
            raise InputError(
                "The second stage is not linear: recourse compares demand or a variable, or asks for its "
                "value, as `if`, `max` and `min` do. For max(a, b), use a variable that is at least both."
            ) from error
        raise


def _count_outside(block: BlockData) -> int:
    parts = [part for part in block.model().block_data_objects() if not _is_inside(part, block.second_stage)]
    return sum(len(own) for part in parts for own in part.component_objects(_READ, descend_into=False))


def _is_inside(component: Any, block: BlockData) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block


def _conditions(part: BlockData, variables: list[Any]) -> Iterator[tuple[str, Any, bool]]:
    """Yield a name, an expression that must be zero or more, and whether it must be zero."""
    for component in part.component_objects(active=True):
        if component.ctype not in _READ + _HARMLESS:
            raise InputError(
                f"The second stage has the {component.ctype.__name__} {component.local_name}, but it must "
                "be a linear program. Keep to variables and constraints, and return the cost."
            )
    for constraint in part.component_data_objects(pyo.Constraint, active=True):
        low, body, high = constraint.to_bounded_expression()
        name = f"The constraint {constraint.getname(True, relative_to=part)}"
        if constraint.equality:
            yield name, body - high, True
        else:
            yield from ((name, side, False) for side in _sides(low, body, high))
    for variable in variables:
        # Pyomo merges a bound with the domain's by `max`, which would hide that a bound is linear in demand.
        domain, variable.domain = variable.domain, pyo.Reals
        stated, variable.domain = (variable.lower, variable.upper), domain
        for low, high in (stated, domain.bounds()):
            low = None if isinstance(low, int | float) and low == 0 else low  # that is `is_non_negative`
            for side in _sides(low, variable, high):
                yield f"A bound of {variable.getname(True, relative_to=part)}", side, False


def _sides(low: Any, body: Any, high: Any) -> Iterator[Any]:
    if low is not None and pyo.value(low) > -np.inf:
        yield body - low
    if high is not None and pyo.value(high) < np.inf:
        yield high - body


class _Reader:
    """Splits each expression into its terms in the second stage, in demand, and in anything else."""

    def __init__(self, block: BlockData, items: list[Any]) -> None:
        part = block.second_stage
        own = {id(v): v for v in part.component_data_objects(pyo.Var) if _is_inside(v, part) and not v.fixed}
        self.variables = list(own.values())
        for variable in self.variables:
            if not variable.is_continuous():
                raise InputError(
                    f"The second stage is not linear: {variable.getname(True, relative_to=part)} "
                    "is an integer. Make it continuous, or decide it in the first stage."
                )
        self._symbols = pyo.Var(range(len(items)), name="demand")
        self._symbols.construct()
        self._substitutes = {id(block.demand[item]): self._symbols[k] for k, item in enumerate(items)}
        self._columns = {id(v): k for k, v in enumerate([*self.variables, *self._symbols.values()])}
        self._entries: list[tuple[int, int, float]] = []
        self._is_equality: list[bool] = []
        self.offsets: list[Any] = []
        self.read_once = False

    def _split(self, name: str, expression: Any) -> tuple[dict[int, float], Any]:
        expression = replace_expressions(expression, self._substitutes)
        terms = generate_standard_repn(expression, compute_values=False, quadratic=False)
        if not terms.is_linear():
            raise InputError(
                f"{name} is not linear: it holds {terms.nonlinear_expr}. The second stage must be linear in "
                "its own variables, in the first stage's and in demand, all together."
            )
        known, rest = {}, terms.constant
        for variable, coefficient in zip(terms.linear_vars, terms.linear_coefs, strict=True):
            if id(variable) in self._columns:
                known[self._columns[id(variable)]] = float(pyo.value(coefficient))
                self.read_once |= may_change(coefficient)
            else:
                rest = rest + coefficient * variable
        if not np.isfinite([*known.values(), rest if isinstance(rest, int | float) else 0]).all():
            raise InputError(f"{name} holds a number that is missing or infinite. Give finite numbers.")
        return known, rest

    def add_row(self, name: str, expression: Any, is_equality: bool) -> None:
        self._append(*self._split(name, expression), is_equality)

    def _append(self, known: dict[int, float], rest: Any, is_equality: bool) -> None:
        self._entries += [(len(self.offsets), column, value) for column, value in known.items() if value]
        self.offsets.append(-rest)
        self._is_equality.append(is_equality)

    def with_cost(self, cost: Any) -> Stage:
        """Return the stage. One more variable, which a last row defines, holds the cost's other terms."""
        known, rest = self._split("The cost", cost)
        count, last = len(self.variables), len(self._columns)
        costs = np.append([known.pop(column, 0.0) for column in range(count)], 1.0)
        self._append({column: -value for column, value in known.items()} | {last: 1.0}, -rest, True)
        rows, columns, values = zip(*self._entries, strict=True)
        whole = sparse.csr_array((values, (rows, columns)), shape=(len(self.offsets), last + 1))
        return Stage(
            matrix=whole[:, [*range(count), last]],
            cost=costs,
            loads=-whole[:, count:last].toarray(),
            is_equality=np.array(self._is_equality),
            is_non_negative=np.array([*map(_starts_at_zero, self.variables), False]),
        )


def _starts_at_zero(variable: Any) -> bool:
    stated = variable.lower
    return variable.domain.bounds()[0] == 0 or (isinstance(stated, int | float) and stated >= 0)
