"""Values and exact sparse derivatives of Pyomo expressions, as a nonlinear solver asks for them."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core import expr as pe
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.core.expr.numvalue import is_fixed, is_potentially_variable, value

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats

_OPERATIONS: tuple[tuple[type, Callable[..., float]], ...] = (
    (pe.SumExpression, lambda *terms: sum(terms)),
    (pe.ProductExpression, operator.mul),
    (pe.DivisionExpression, operator.truediv),
    (pe.PowExpression, math.pow),  # raises for a negative base, where ** would turn complex
    (pe.NegationExpression, operator.neg),
)
_SMOOTH = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
_FUNCTIONS = {name: getattr(math, name) for name in _SMOOTH.split()}


class _Tape:
    """Expressions as one list of steps, in which a part that they share is computed once.

    Derivatives repeat their parts many times over, so this is far faster than Pyomo's `value`.
    """

    def __init__(self, variables: Sequence[Any]) -> None:
        self.values: list[float] = [math.nan] * len(variables)
        self.steps: list[tuple[int, Callable[..., float], tuple[int, ...]]] = []
        # Holding each node keeps its id from being used again.
        self._seen = {id(variable): (slot, variable) for slot, variable in enumerate(variables)}
        self._slots: dict[Any, int] = {}
        self._point, self._done = b"", 0

    def record(self, node: Any) -> int:
        """Return the slot of `values` that will hold the node's value."""
        if id(node) not in self._seen:
            self._seen[id(node)] = (self._record(node), node)
        return self._seen[id(node)][0]

    def _record(self, node: Any) -> int:
        if not (is_potentially_variable(node) and node.is_expression_type()):
            key: Any = float(value(node))
        elif node.is_named_expression_type():
            return self.record(node.expr)
        else:
            key = (_operation(node), tuple(self.record(argument) for argument in node.args))
        if key not in self._slots:
            self._slots[key] = len(self.values)
            if isinstance(key, tuple):
                self.steps.append((len(self.values), key[0], key[1]))
            self.values.append(math.nan if isinstance(key, tuple) else key)
        return self._slots[key]

    def run(self, point: Floats, stop: int) -> list[float]:
        """Take the first `stop` steps at `point`, but for those that the last call took there."""
        values = self.values
        if point.tobytes() != self._point:
            self._point, self._done = point.tobytes(), 0
            values[: len(point)] = point.tolist()
        for slot, operation, arguments in self.steps[self._done : stop]:
            values[slot] = operation(*[values[argument] for argument in arguments])
        self._done = max(self._done, stop)
        return values


class _Entries:
    """Sparse entries, each a sum of terms ``factor * expression`` that belong to some row."""

    def __init__(self, tape: _Tape, terms: list[tuple[tuple[int, int], int, float, Any]]) -> None:
        places: dict[tuple[int, int], int] = {}
        self._place = np.array([places.setdefault(term[0], len(places)) for term in terms], dtype=int)
        self.rows, self.columns = np.array(list(places), dtype=int).reshape(-1, 2).T
        self._owner = np.array([term[1] for term in terms], dtype=int)
        self._factor = np.array([term[2] for term in terms])
        self._slots = [tape.record(term[3]) for term in terms]
        self._tape, self._stop = tape, len(tape.steps)

    def __call__(self, point: Floats, weights: Floats | None = None) -> Floats:
        values = self._tape.run(point, self._stop)
        factor = self._factor if weights is None else self._factor * weights[self._owner]
        terms = factor * [values[slot] for slot in self._slots]
        return np.asarray(np.bincount(self._place, terms, len(self.rows)), dtype=float)


class Derivatives:
    """Callables for the `values` and the `jacobian` of some expressions, and the lower triangle of the
    `hessian` of their weighted sum. Fixed variables and parameters count as the numbers they hold now.
    """

    def __init__(self, expressions: Sequence[Any], variables: Sequence[Any]) -> None:
        column = {id(variable): j for j, variable in enumerate(variables)}
        values, slopes, bends = [], [], []
        for row, expression in enumerate(expressions):
            for factor, term in ((1.0, 0.0), *_terms(_settled(expression), 1.0)):
                values.append(((row, 0), row, factor, term))
                for i, slope in _gradient(term, column):
                    slopes.append(((row, i), row, factor, slope))
                    bends += [((i, j), row, factor, bend) for j, bend in _gradient(slope, column) if j <= i]
        tape = _Tape(variables)
        self.values, self.jacobian, self.hessian = (_Entries(tape, part) for part in (values, slopes, bends))


def _settled(expression: Any) -> Any:
    """Replace each part that is not smooth by what it comes to, where fixed values decide that.

    Examples are `abs` of a fixed variable, and an `Expr_if` whose condition is fixed.
    """
    replacements, waiting, seen = {}, [expression], set()
    while waiting:
        node = waiting.pop()
        if id(node) in seen or not (is_potentially_variable(node) and node.is_expression_type()):
            continue
        seen.add(id(node))
        if node.is_named_expression_type() or _smooth_operation(node):
            waiting += node.args
        elif is_fixed(node):
            replacements[id(node)] = value(node)
        elif isinstance(node, pe.Expr_ifExpression) and is_fixed(node.args[0]):
            replacements[id(node)] = _settled(node.args[1 if value(node.args[0]) else 2])
    return pe.replace_expressions(expression, replacements) if replacements else expression


def _terms(node: Any, factor: float) -> Iterator[tuple[float, Any]]:
    """Split a sum, so that each term is differentiated only by its own few variables."""
    if is_fixed(node):
        yield factor, value(node)
    elif node.is_named_expression_type():
        yield from _terms(node.expr, factor)
    elif isinstance(node, pe.SumExpression):
        for argument in node.args:
            yield from _terms(argument, factor)
    elif isinstance(node, pe.NegationExpression):
        yield from _terms(node.args[0], -factor)
    elif isinstance(node, pe.ProductExpression) and is_fixed(node.args[0]):
        yield from _terms(node.args[1], factor * value(node.args[0]))
    elif isinstance(node, pe.ProductExpression) and is_fixed(node.args[1]):
        yield from _terms(node.args[0], factor * value(node.args[1]))
    elif isinstance(node, pe.DivisionExpression) and is_fixed(node.args[1]):
        yield from _terms(node.args[0], factor / value(node.args[1]))
    else:
        yield factor, node


def _gradient(term: Any, column: dict[int, int]) -> list[tuple[int, Any]]:
    if id(term) in column:
        return [(column[id(term)], 1.0)]
    if not is_potentially_variable(term):
        return []
    variables = list(pe.identify_variables(term, include_fixed=False))
    try:
        slopes = differentiate(term, wrt_list=variables, mode=Modes.reverse_symbolic)
    except DifferentiationException:
        _Tape(variables).record(term)  # refuses what is not smooth; the rest is hyperbolic
        slopes = differentiate(term, wrt_list=variables, mode=Modes.sympy)
    return [(column[id(variable)], slope) for variable, slope in zip(variables, slopes, strict=True)]


def _smooth_operation(node: Any) -> Callable[..., float] | None:
    for kind, operation in _OPERATIONS:
        if isinstance(node, kind):
            return operation
    return _FUNCTIONS.get(node.getname()) if isinstance(node, pe.UnaryFunctionExpression) else None


def _operation(node: Any) -> Callable[..., float]:
    if operation := _smooth_operation(node):
        return operation
    raise InputError(
        f"IPOPT needs two derivatives, which {node.getname()} does not have in {str(node)[:80]}. "
        "Write it with smooth functions, or with a new variable and inequalities."
    )
