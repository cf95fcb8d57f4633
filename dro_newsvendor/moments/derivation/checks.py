"""A derived formula, compared with `moment_bound` at other points."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import mpmath
import sympy

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.derivation.algebra import DIGITS, ZERO_SHARE, NoDerivation, to_float
from dro_newsvendor.moments.derivation.problem import ParametricProblem, Point
from dro_newsvendor.moments.derivation.result import DerivedBound
from dro_newsvendor.moments.general.solve import solve_briefly

_AGREEMENT = 1e-9  # relative
_NEWTON_STEPS = 20
_DIVERGED = 1e30
_ROOT_MARGIN = sympy.Rational(1, 10**12)


def in_region(derived: DerivedBound, point: Point) -> Point | None:
    """Return the point, with the roots of any reduced equations, if the formula is claimed there."""
    full = with_roots(derived, point)
    if full is None:
        return None
    # A false root lies on the border of the region, where rounding alone could let it in.
    shifts = (1 - _ROOT_MARGIN, 1 + _ROOT_MARGIN) if derived.unknowns else (1,)
    moved = (full | {symbol: full[symbol] * shift for symbol in derived.unknowns} for shift in shifts)
    return full if all(holds(derived.valid_where, near) for near in moved) else None


def with_roots(derived: DerivedBound, point: Point) -> Point | None:
    """Add the roots of the reduced equations to a point, by Newton's method from those of the instance."""
    if derived.closed_form:
        return point
    parameters = tuple(symbol for symbol in point if symbol not in derived.unknowns)
    with mpmath.workdps(DIGITS), suppress(ArithmeticError, ValueError, TypeError):
        compiled = _compiled(derived.equations, (*parameters, *derived.unknowns))
        residuals = partial(compiled, *(mpmath.mpf(to_float(point[symbol])) for symbol in parameters))
        roots = mpmath.matrix(list(derived.unknowns.values()))
        for _ in range(_NEWTON_STEPS):
            step = mpmath.lu_solve(mpmath.jacobian(residuals, roots), residuals(*roots))
            roots -= step
            if any(root.imag for root in roots) or not mpmath.norm(roots) < _DIVERGED:
                break
            if mpmath.norm(step) <= ZERO_SHARE * mpmath.norm(roots):
                return point | {s: to_float(r.real) for s, r in zip(derived.unknowns, roots, strict=True)}
    return None


@lru_cache(maxsize=8)
def _compiled(equations: tuple[sympy.Eq, ...], symbols: tuple[sympy.Symbol, ...]) -> Any:
    return sympy.lambdify(symbols, [equation.lhs for equation in equations], "mpmath", cse=True)


def holds(condition: Any, point: Point) -> bool:
    """Say whether a condition is true at a point. A comparison of numbers that are not real is false."""
    if isinstance(condition, sympy.And | sympy.Or):
        parts = sorted(condition.args, key=lambda part: part.has(sympy.Lambda))  # these take a solver
        return (all if isinstance(condition, sympy.And) else any)(holds(part, point) for part in parts)
    exact = not condition.is_Relational or (condition.lhs - condition.rhs).is_rational_function()
    try:
        return bool(condition.xreplace(point if exact else _rounded(point)))
    except (TypeError, InputError):
        return False


def _rounded(point: Point) -> Point:
    return {symbol: to_float(value) for symbol, value in point.items()}


def agrees(problem: ParametricProblem, derived: DerivedBound, point: Point) -> bool | None:
    """Say whether the formula is the bound at a point, or return None if the solver cannot tell."""
    value = derived.formula.xreplace(_rounded(point)).evalf(DIGITS)
    if not (value.is_Number and value.is_finite):
        return False
    try:
        bound = solve_briefly(problem.instance({symbol: point[symbol] for symbol in problem.at}))
    except (InputError, TypeError, ValueError):
        return False
    if bound.status == "unverified":
        return None
    return math.isclose(value, bound.value, rel_tol=_AGREEMENT, abs_tol=bound.gap + 1e-40)


def check(problem: ParametricProblem, derived: DerivedBound, point: Point) -> bool:
    """Raise if the formula is wrong at a point where it is claimed. Say whether it could be compared."""
    verdict = agrees(problem, derived, point)
    if verdict is False:
        place = ", ".join(f"{symbol} = {float(value):.8g}" for symbol, value in point.items())
        raise NoDerivation(f"the formula found, {derived.formula}, is not the bound at {place}")
    return bool(verdict)
