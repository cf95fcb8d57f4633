"""The borders of a formula's region, which the derivation leaves open where the extreme law degenerates.

The formula often still holds on such a border. That is tested there with `moment_bound`, and again at its
corners, where it meets another border or a parameter is zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product
from typing import Any

import sympy
from sympy import Expr

from dro_newsvendor.moments.derivation.checks import agrees, holds
from dro_newsvendor.moments.derivation.problem import ParametricProblem, Point
from dro_newsvendor.moments.derivation.region import follows, is_inequality
from dro_newsvendor.moments.derivation.result import DerivedBound

_CHECKS, _CORNER_CHECKS = 6, 2
_SAMPLES = 60  # the most points that are moved onto a border to find them


def with_border(problem: ParametricProblem, derived: DerivedBound) -> DerivedBound | None:
    """Return the result with the border that `at` lies on added to its region, if the formula holds there."""
    parts = set(sympy.And.make_args(derived.valid_where))
    for missed in sympy.ordered([part for part in parts if not holds(part, problem.at)]):
        if not missed.is_Relational or not holds(sympy.Eq(missed.lhs, missed.rhs), problem.at):
            return None
        if (others := _valid_on(problem, derived, missed.lhs - missed.rhs, parts - {missed})) is None:
            return None
        parts = others | {_closed(missed)}
    region = sympy.And(*parts)
    note = "the given values lie on the border of the region, where the formula was checked but not derived"
    return replace(derived, valid_where=region, message=note) if holds(region, problem.at) else None


def joined(problem: ParametricProblem, derived: DerivedBound, regions: list[Any]) -> list[Any]:
    """Join the last region to an earlier one, if the two are the halves of one set of inequalities."""
    *earlier, last = regions
    for other in earlier:
        first, second = (set(sympy.And.make_args(region)) for region in (other, last))
        for a, b in product(*(filter(is_inequality, sympy.ordered(parts)) for parts in (first, second))):
            if sympy.expand(a.gts - a.lts + b.gts - b.lts) != 0:
                continue
            # A border that one half leaves out is left out of the whole, unless `at` lies on it.
            gaps = {c for c in first | second if isinstance(c, sympy.Ne) and holds(c, problem.at)}
            if not (_all_follow(first - {a} - gaps, second) and _all_follow(second - {b} - gaps, first)):
                continue
            whole = _without_implied((first - {a}) | (second - {b}))
            is_covered = any(_closed(half) == half for half in (a, b))
            kept = whole if is_covered else _valid_on(problem, derived, a.lhs - a.rhs, whole)
            region = sympy.And(*(kept if kept is not None else whole | {sympy.Ne(a.lhs, a.rhs)}))
            return joined(problem, derived, [*(r for r in earlier if r is not other), region])
    return regions


def _all_follow(conditions: set[Any], known: set[Any]) -> bool:
    return all(c in known or (is_inequality(c) and follows(c, known)) for c in conditions)


def _without_implied(conditions: set[Any]) -> set[Any]:
    """Drop the inequalities that follow from the rest, unless they may guard a function that is undefined."""
    kept = set(conditions)
    if all(c.is_Relational and (c.lhs - c.rhs).is_polynomial() for c in kept):
        for condition in reversed(list(sympy.ordered(conditions))):
            kept -= {condition} if _all_follow({condition}, kept - {condition}) else set()
    return kept


def _closed(relation: Any) -> Any:
    """Return a relation that also holds where its sides are equal."""
    closed = {sympy.Gt: sympy.Ge, sympy.Lt: sympy.Le}.get(relation.func, relation.func)
    return sympy.true if closed is sympy.Ne else closed(*relation.args)


def _valid_on(
    problem: ParametricProblem, derived: DerivedBound, border: Expr, others: set[Any]
) -> set[Any] | None:
    """Return the conditions under which the formula holds where `border` is zero, or None if it fails."""
    points = list(islice(_points_on(problem, [border], others), _CHECKS))
    if len(points) < min(_CHECKS, len(problem.at)) or not all(
        agrees(problem, derived, point) for point in points
    ):
        return None
    corners = [
        (c, c.lhs - c.rhs, sympy.Gt(c.gts, c.lts))
        for c in sympy.ordered(others)
        if is_inequality(c) and _closed(c) == c
    ]
    corners += [(None, symbol, sympy.Ne(symbol, 0)) for symbol in problem.at if not symbol.is_nonzero]
    for condition, corner, stricter in corners:
        points = list(islice(_points_on(problem, [corner, border], others - {condition}), _CORNER_CHECKS))
        if not all(agrees(problem, derived, point) for point in points):
            others = others - {condition} | {stricter}
    return others


def _points_on(problem: ParametricProblem, zeros: list[Expr], conditions: set[Any]) -> Iterator[Point]:
    """Yield different points at which the expressions are zero and the conditions hold."""
    solutions = list(_solutions(zeros, list(problem.at)))
    seen = []
    for sample, solution in product(islice(problem.samples(), _SAMPLES), solutions):
        point = sample | {symbol: value.xreplace(sample) for symbol, value in solution.items()}
        allowed = all(
            value.is_real and sympy.check_assumptions(value, symbol) for symbol, value in point.items()
        )
        if allowed and point not in seen and all(holds(condition, point) for condition in conditions):
            seen.append(point)
            yield point


def _solutions(zeros: list[Expr], symbols: list[sympy.Symbol]) -> Iterator[Point]:
    """Yield ways to make the expressions zero, each by a symbol in which it is linear or quadratic."""
    if not zeros:
        yield {}
        return
    first, *rest = zeros
    if sympy.expand(first) == 0:
        yield from _solutions(rest, symbols)
    polynomials = [
        p for symbol in symbols if (p := first.as_poly(symbol)) is not None and p.degree() in (1, 2)
    ]
    lowest = min((polynomial.degree() for polynomial in polynomials), default=0)
    for polynomial in (polynomial for polynomial in polynomials if polynomial.degree() == lowest):
        for root in sympy.roots(polynomial):
            for later in _solutions([zero.xreplace({polynomial.gen: root}) for zero in rest], symbols):
                yield later | {polynomial.gen: root.xreplace(later)}
