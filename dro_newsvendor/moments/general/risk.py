"""The worst-case value at risk and conditional value at risk, given moments."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cache, partial
from typing import Any

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general.arithmetic import working_precision
from dro_newsvendor.moments.general.cutting_planes import Tangent, minimise_convex
from dro_newsvendor.moments.general.inputs import read_finite
from dro_newsvendor.moments.general.problem import prepare
from dro_newsvendor.moments.general.result import MomentBound
from dro_newsvendor.moments.general.solve import solve
from dro_newsvendor.moments.general.space import Space
from dro_newsvendor.moments.general.statement import Moment, Statement, read_moments
from dro_newsvendor.moments.general.unknown_mode import search_modes

_TOLERANCE = 1e-14  # of a threshold, relative to its bracket
_DIGITS = 12  # a threshold with this many digits is preferred, so that one at an atom is exact
_WIDENINGS = 14  # the k-th multiplies the step by 2^k, so the last step is 1e27 times the first


@dataclass(frozen=True, kw_only=True)
class RiskBound:
    """The largest value at risk, or conditional value at risk, over all laws with given moments.

    Attributes
    ----------
    value
        The bound, which may be infinite.
    threshold
        The loss t at which `certificate` was solved. For the value at risk it equals `value`.
    status, message
        As in `MomentBound`.
    certificate
        The moment bound that proves `value`, with its law and dual: the largest P(loss > t) for the
        value at risk, and the largest E (loss - t)+ for the conditional one.
    """

    value: float
    threshold: float
    status: str
    message: str
    certificate: MomentBound = field(repr=False)


def value_at_risk_bound(
    loss: Any, moments: Iterable[Moment], support: Any = (0, math.inf), *, level: float, **shape: Any
) -> RiskBound:
    """Return the largest `level` quantile of a loss over all laws with the given moments.

    That is the least t for which every law has ``P(loss > t) <= 1 - level``. `loss` is a SymPy expression
    in one symbol. `shape` takes `integer`, `mode`, `density`, `symmetric_about` and `kinks`, and all but
    `level` mean what they do in `moment_bound`.

    Examples
    --------
    With mean 0 and variance 1, the worst 95% quantile is the root of 19.

    >>> import sympy
    >>> x = sympy.Symbol("x")
    >>> known = [Moment(x, 0), Moment(x**2, 1)]
    >>> round(value_at_risk_bound(x, known, (-math.inf, math.inf), level=0.95).value ** 2, 9)
    19.0
    """
    return _bound(_value_at_risk, loss, moments, support, level, shape)


def cvar_bound(
    loss: Any, moments: Iterable[Moment], support: Any = (0, math.inf), *, level: float, **shape: Any
) -> RiskBound:
    """Return the largest mean of the worst ``1 - level`` of a loss, over all laws with the given moments.

    That is the least value over t of ``t + max E (loss - t)+ / (1 - level)``. The arguments are those of
    `value_at_risk_bound`.

    Examples
    --------
    >>> import sympy
    >>> x = sympy.Symbol("x")
    >>> known = [Moment(x, 0), Moment(x**2, 1)]
    >>> round(cvar_bound(x, known, (-math.inf, math.inf), level=0.95).value ** 2, 9)
    19.0
    """
    return _bound(_cvar, loss, moments, support, level, shape)


def _bound(
    measure: Callable[..., RiskBound],
    loss: Any,
    moments: Any,
    support: Any,
    level: Any,
    shape: dict[str, Any],
) -> RiskBound:
    import sympy

    if not isinstance(loss, sympy.Expr):
        raise InputError(f"loss is {loss!r}. Give a SymPy expression in one symbol, such as x or -x.")
    tail = 1 - read_finite(level, "level")
    if not 0 < tail < 1:
        raise InputError(f"level is {level}. Give a number between 0 and 1, such as 0.95.")
    statement = Statement(
        objective=loss, moments=read_moments(moments), support=support, sense="max", **shape
    )
    at_one_mode = partial(measure, tail=float(tail))
    return search_modes(statement, at_one_mode, solve) if statement.has_mode_range else at_one_mode(statement)


def _value_at_risk(statement: Statement, tail: float) -> RiskBound:
    from scipy.optimize import brentq

    solved: dict[float, MomentBound] = {}

    def margin(t: float) -> float:
        """Return a number that is positive if t is high enough, and negative if it is not."""
        if t not in solved:
            solved[t] = solve(replace(statement, objective=_above(statement.objective, t)))
        return (tail - solved[t].value) or math.ulp(tail)

    lower, upper = _bracket(statement, margin)
    if math.isinf(upper - lower):
        return _result(upper if math.isinf(upper) else lower, solved[lower if math.isinf(upper) else upper])
    brentq(margin, lower, upper, xtol=_TOLERANCE * (upper - lower), rtol=_TOLERANCE, maxiter=500)
    least = min(t for t in solved if margin(t) > 0)
    short = 0.0 if abs(least) < 10 * _TOLERANCE * (upper - lower) else float(f"{least:.{_DIGITS}g}")
    if short < least and margin(short) > 0:
        least = short
    return _result(least, solved[least], least)


def _cvar(statement: Statement, tail: float) -> RiskBound:
    import sympy

    loss = statement.objective

    @cache
    def excess(t: float) -> MomentBound:
        return solve(replace(statement, objective=sympy.Max(loss - _exact(t), 0, evaluate=False)))

    def tangent(t: float) -> Tangent:
        bound = excess(t)
        if not math.isfinite(bound.value):
            return Tangent(t, bound.value, math.nan)
        return Tangent(t, t + bound.value / tail, 1 - bound._expectation(_above(loss, t)) / tail)

    lower, upper = _bracket(statement, lambda t: tangent(t).slope)
    if math.isinf(upper - lower):
        last = lower if math.isinf(upper) else upper
        return _result(tangent(last).value, excess(last))
    best = minimise_convex(tangent, tangent(lower), tangent(upper))
    return _result(best.value, excess(best.x), best.x)


def _above(loss: Any, threshold: float) -> Any:
    """Return the event unevaluated, since the assumptions on its symbol need not match the support."""
    import sympy

    return sympy.Gt(loss, _exact(threshold), evaluate=False)


def _exact(number: float) -> Any:
    import sympy

    return sympy.Rational(repr(number))


def _bracket(statement: Statement, rising: Callable[[float], float]) -> tuple[float, float]:
    """Return losses on both sides of the root of a rising function. An end that was not found is infinite."""
    with working_precision():
        space = Space(prepare(replace(statement, mode=None, density=None, symmetric_about=None)))
        points = [column for column in space.initial_columns if column.kind == "point"]
        typical = min(points, key=lambda column: abs(column.x - space.scale.typical[-1]))
        t, step = float(typical.vector[-1]), float(space.sizes[-1] * Decimal("0.5"))
    if math.isnan(first := rising(t)):
        return t, math.inf
    direction = 1 if first < 0 else -1
    for widening in range(_WIDENINGS):
        step *= 2**widening
        if math.isnan(found := rising(t + direction * step)):
            return t + direction * step, math.inf
        if (found < 0) != (first < 0):
            return min(t, t + direction * step), max(t, t + direction * step)
        t += direction * step
    return (t, math.inf) if direction > 0 else (-math.inf, t)


def _result(value: float, certificate: MomentBound, threshold: float = math.nan) -> RiskBound:
    status, message = certificate.status, certificate.message
    if status == "optimal":
        status, message = (
            ("optimal", "") if math.isfinite(value) else ("unbounded", "no loss limits the tail")
        )
    value = math.nan if math.isnan(certificate.value) else value
    return RiskBound(
        value=value, threshold=threshold, status=status, message=message, certificate=certificate
    )
