"""The paper's three steps with symbolic parameters, and the check of their result."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import sympy

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.derivation.algebra import Algebra, NoDerivation
from dro_newsvendor.moments.derivation.borders import joined, with_border
from dro_newsvendor.moments.derivation.checks import agrees, check, holds, in_region, with_roots
from dro_newsvendor.moments.derivation.one_case import derive_case
from dro_newsvendor.moments.derivation.problem import ParametricProblem, Point, read_problem
from dro_newsvendor.moments.derivation.result import DerivedBound
from dro_newsvendor.moments.derivation.time_limit import within
from dro_newsvendor.moments.general.solve import solve
from dro_newsvendor.moments.general.statement import Moment

_MOVES = (1e-5, 1e-5, 1e-5, 1e-5, 1e-8, 1e-8)  # relative steps from `at` to a generic instance, in turn
_CHECKS = 8  # points inside the region, and at most as many near its border
_HALVINGS = 6  # of the way to the border
_SAMPLES = 200  # the most points that are drawn to find them
_EXPLORED = 40  # points outside the region at which the formula is tried too
_STEP_SHARE = 0.2  # of the time limit, for each step that can be given up


def derive_bound(
    objective: Any,
    moments: Iterable[Moment],
    support: Any = (0, math.inf),
    sense: str = "max",
    *,
    at: Mapping[sympy.Symbol, Any],
    mode: Any = None,
    symmetric_about: Any = None,
    time_limit: float = 60.0,
) -> DerivedBound:
    """Return the sharp bound on an expectation as a formula in the parameters of the problem.

    One numerical instance shows the structure of the extreme law. The optimality conditions of Guo, He,
    Jiang and Wang (Theorem 1) are then solved for that structure in symbols, and the result is compared
    with `moment_bound` at other points. A bound with several branches gives the branch that holds at `at`.

    Parameters
    ----------
    objective, moments, support, sense, mode, symmetric_about
        As for `moment_bound`, in SymPy expressions that may hold parameters.
    at
        A typical value for each parameter. The one symbol that it leaves out is the random variable.
    time_limit
        The most seconds to take. A step that runs out of time leaves its equations unsolved, or its
        conditions unsimplified.

    Raises
    ------
    InputError
        If the bound at `at` is not finite, or no verified formula or reduced equation is found in time.

    Examples
    --------
    Scarf's bound on the shortfall of an order q:

    >>> x, m, s, q = sympy.symbols("x m s q", positive=True)
    >>> known = [Moment(x, m), Moment(x**2, m**2 + s**2)]
    >>> scarf = derive_bound(sympy.Max(x - q, 0), known, at={m: 100, s: 20, q: 115})
    >>> scarf.formula
    m/2 - q/2 + sqrt(s**2 + (m - q)**2)/2
    >>> scarf.valid_where
    2*m*q >= m**2 + s**2
    """
    if not (isinstance(time_limit, int | float) and time_limit > 0):
        raise InputError(f"time_limit is {time_limit!r}. Give a positive number of seconds.")
    deadline, step = time.monotonic() + time_limit, _STEP_SHARE * time_limit
    problem = read_problem(objective, moments, support, sense, at, mode, symmetric_about)
    try:
        derived = within(time_limit, lambda: _verified(problem, _around_at(problem, step)))
    except NoDerivation as reason:
        raise InputError(
            f"No formula was derived: {reason}. Try other values in at, or use moment_bound for numbers."
        ) from None
    if derived is None:
        raise InputError(
            f"No formula was derived within {time_limit:g} seconds. Raise time_limit, or replace some "
            "parameters by numbers."
        )
    if not derived.closed_form:
        roots = ", ".join(f"{symbol} = {value:.10g}" for symbol, value in derived.unknowns.items())
        notes = (
            f"no closed form was found; at the given values the reduced equation has {roots}",
            derived.message,
        )
        return replace(derived, message="; ".join(filter(None, notes)))
    stages = [derived]
    within(min(step, deadline - time.monotonic()), lambda: stages.extend(_widened(problem, derived, step)))
    return stages[-1]


def _around_at(problem: ParametricProblem, seconds: float) -> DerivedBound:
    """Derive the case that holds at `at`. On a border between cases, several sides may have to be tried."""
    bound = solve(problem.instance(problem.at))
    if bound.status != "optimal":
        raise NoDerivation(f"the bound at these values is {bound.status}, as {bound.message}")
    reason = NoDerivation("the values in at lie on a border at which the bound jumps")
    sides: list[DerivedBound] = []
    for seed, share in enumerate(_MOVES):
        moved = problem.moved(share, seed)
        if any(in_region(side, moved) for side in sides):
            continue
        try:
            derived = derive_case(problem, moved, seconds)
        except NoDerivation as error:
            reason = error
            continue
        except InputError:  # the move left the range of a moment, or emptied the support
            continue
        if (point := with_roots(derived, problem.at)) is None or not agrees(problem, derived, point):
            continue
        derived = replace(derived, unknowns={symbol: float(point[symbol]) for symbol in derived.unknowns})
        if holds(derived.valid_where, point):
            return derived
        sides.append(derived)
    if not sides:
        raise reason
    sides.sort(key=lambda side: sympy.count_ops(side.formula) + sympy.count_ops(side.valid_where))
    for side in (side for side in sides if side.closed_form):
        if (closed := with_border(problem, side)) is not None:
            return closed
    # The point that was asked about has been checked, so the region gains at least that one point.
    itself = sympy.And(*(sympy.Eq(symbol, value) for symbol, value in problem.at.items()))
    region = sides[0].valid_where | itself if sides[0].closed_form else sides[0].valid_where
    note = "the given values lie on the border of the region, and were checked on their own"
    return replace(sides[0], valid_where=region, message=note)


def _verified(problem: ParametricProblem, derived: DerivedBound) -> DerivedBound:
    """Check the formula inside its region, and just inside its border, where a missed condition shows."""
    inner: list[Point] = []
    outer: list[Point] = []
    nearby = (problem.moved(share, -seed) for seed, share in enumerate(_MOVES * _CHECKS, 1))
    for sample in (*islice(problem.samples(), _SAMPLES), *nearby):
        if (point := in_region(derived, sample)) is not None:
            inner.append(point)
        else:
            outer.append(sample)
        if len(inner) == _CHECKS:
            break
    borders = [_border(problem, derived, a, b) for a, b in zip(inner, outer, strict=False)]
    checked = sum(check(problem, derived, point) for point in inner + borders)
    if not checked:
        raise NoDerivation("no other point was found at which to check the formula")
    return replace(derived, checked=checked)


def _border(problem: ParametricProblem, derived: DerivedBound, inner: Point, outer: Point) -> Point:
    """Return a point of the region near where the line between two points leaves it."""
    for _ in range(_HALVINGS):
        middle = {symbol: (inner[symbol] + outer[symbol]) / 2 for symbol in problem.at}
        point = in_region(derived, middle)
        inner, outer = (inner, middle) if point is None else (point, outer)
    return inner


def _widened(problem: ParametricProblem, derived: DerivedBound, seconds: float) -> Iterable[DerivedBound]:
    """Yield the result with ever wider regions, from points outside at which the formula is right too.

    The extreme law may change its structure while the bound keeps its formula.
    """
    regions, samples = [derived.valid_where], list(islice(problem.samples(), _SAMPLES))
    outside = (point for point in samples if not holds(derived.valid_where, point))
    for point in islice(outside, _EXPLORED):
        if not agrees(problem, derived, point):
            continue
        with suppress(NoDerivation, InputError):
            other = derive_case(problem, point, seconds)
            explicit = other.closed_form and not other.valid_where.has(sympy.Lambda)
            if explicit and Algebra({}).cancel(other.formula - derived.formula) == 0:
                checked = _verified(problem, other).checked
                regions = _needed([*regions, other.valid_where], [problem.at, *samples])
                regions = joined(problem, derived, regions)
                derived = replace(derived, valid_where=_union(regions), checked=derived.checked + checked)
                yield derived


def _needed(regions: list[Any], points: list[Point]) -> list[Any]:
    """Drop each region that holds no point beyond those of the last one, and is no shorter."""
    *earlier, last = regions
    beyond = [point for point in points if not holds(last, point)]
    return [*(region for region in earlier if any(holds(region, point) for point in beyond)), last]


def _union(regions: list[Any]) -> Any:
    parts = [set(sympy.And.make_args(region)) for region in regions]
    common = set.intersection(*parts)
    return sympy.And(*common, sympy.Or(*(sympy.And(*(part - common)) for part in parts)))
