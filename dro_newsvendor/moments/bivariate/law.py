"""The extreme law in two variables, read from the masses of a linear program."""

from __future__ import annotations

import math
from collections.abc import Iterator
from decimal import Decimal
from itertools import combinations

from dro_newsvendor.moments.bivariate.descent import Descent
from dro_newsvendor.moments.bivariate.generation import Generation, Solution
from dro_newsvendor.moments.bivariate.smooth import Point
from dro_newsvendor.moments.bivariate.space import Column, InnerSpace, Space
from dro_newsvendor.moments.general.arithmetic import INFINITY, ZERO
from dro_newsvendor.moments.general.inputs import Interval

Masses = dict[Column, Decimal]

_NEAR, _FAR = Decimal(20), Decimal(10**4)  # in spreads: where a true law is sought, in turn
_TIE = Decimal("1e-13")  # of the value, and of each gauge
_MARGIN, _CLOSE = Decimal("1e-4"), Decimal("1e-10")  # in spreads: how far true laws keep from a jump
_NUDGE, _WAYS = Decimal("1e-14"), 90
VANISHING = Decimal("1e-9")  # a smaller mass may be one that escapes


def best_law(space: Space, limits: list[Interval], solution: Solution) -> Masses:
    """Return optimal masses, and prefer a true law near the centre to a limit of laws."""
    masses = _merged(space, solution, solution.masses)
    floor = solution.value - 2 * solution.gap - _TIE * abs(solution.value) / 10
    for reach in dict.fromkeys([_NEAR, _FAR, _FAR * space.problem.extent]):
        if all(column.kind == "point" and space.scale.distance(column.point) <= reach for column in masses):
            break
        inner = InnerSpace(space, reach, _MARGIN, masses)
        if (found := _law_reaching(inner, limits, masses, floor)) is not None:
            return _merged(inner, solution, found)
    return masses


def is_approached(space: Space, limits: list[Interval], solution: Solution) -> bool:
    """Say whether true laws come close to a limit of laws. On the edge of the moments they may not."""
    inner = InnerSpace(space, space.problem.extent / _CLOSE, _CLOSE, solution.masses)
    floor = solution.value - 50 * _CLOSE * max(abs(solution.value), space.problem.sizes[-1] / 1000)
    return _law_reaching(inner, limits, solution.masses, floor) is not None


def _law_reaching(inner: InnerSpace, limits: list[Interval], near: Masses, floor: Decimal) -> Masses | None:
    """Return a law in this space whose value is at least `floor`, if there is one."""

    def is_decided(found: Solution) -> bool:
        return found.outcome == "optimal" and (found.value >= floor or found.value + 4 * found.gap < floor)

    columns = [column for site in inner.sites(c.site.point for c in near) for column in site.columns]
    found = Generation(inner.problem, limits, columns).solve(inner, is_decided)
    return found.masses if found.outcome == "optimal" and found.value >= floor else None


def destination(space: Space, solution: Solution, column: Column, mass: Decimal) -> Point | None:
    """Return where an atom tends if it stands for mass that escapes to infinity, or else None.

    It does if it lies far out, and H relative to the load is as near zero a million times further out.
    """
    scale, point = space.scale, column.point
    offsets = [(v - c) / s for v, c, s in zip(point, scale.centre, scale.spread, strict=True)]
    ends = [
        parts[-1][1] if k > 0 else parts[0][0]
        for k, parts in zip(offsets, space.problem.support, strict=True)
    ]
    leaves = [
        abs(k) >= _FAR * space.problem.extent and end.is_infinite()
        for k, end in zip(offsets, ends, strict=True)
    ]
    if not any(leaves):
        return None
    x, y = (end if leaving else v for v, end, leaving in zip(point, ends, leaves, strict=True))
    if scale.distance(point) >= space.reach.sqrt():
        return x, y
    whole = Space(space.problem, INFINITY)
    a, b = (k * 10**6 if leaving else k for k, leaving in zip(offsets, leaves, strict=True))
    further = whole.project(scale.restored((a, b)), [k for k in column.site.on if k < len(whole.curves)][:1])
    descent = Descent(whole, solution.weights, ZERO)
    ties = further and any(
        descent.depth(c) >= -VANISHING * abs(solution.value) - solution.gap
        for c in whole.site(further).columns
    )
    return (x, y) if ties and mass < VANISHING else None


def in_floats(column: Column) -> Point:
    """Return an atom, moved by a few bits into its own side of a jump that rounding could carry it across."""
    site, space = column.site, column.site.space
    curves = [space.curves[k] for k in site.on]
    is_upright = all(curve.is_linear and 0 in curve.polynomial.degrees() for curve in curves)
    if column.point != site.point or len(site.columns) < 2 or is_upright:
        return column.point
    piece, size = (
        space.problem.pieces.at(site.signs),
        [abs(v) + s for v, s in zip(site.point, space.scale.spread, strict=True)],
    )

    def moved(a: float, b: float) -> Point:
        return site.point[0] + _NUDGE * size[0] * Decimal(a), site.point[1] + _NUDGE * size[1] * Decimal(b)

    def is_inside(point: Point) -> bool:
        return space.contains(point) and space.problem.pieces.at(space.signs(point)) == piece

    ways = [(math.cos(k * math.tau / _WAYS), math.sin(k * math.tau / _WAYS)) for k in range(_WAYS)]
    inward = [way for way in ways if is_inside(moved(*way))]
    middle = moved(*(sum(way[axis] for way in inward) / (len(inward) or 1) for axis in range(2)))
    return middle if is_inside(middle) else column.point


def _merged(space: Space, solution: Solution, masses: Masses) -> Masses:
    """Drop the masses that change nothing, and join the columns that surround one atom."""
    problem = space.problem
    allowed = _TIE * abs(solution.value) + solution.gap
    share = min(allowed / (abs(solution.value) or problem.sizes[-1]), 1000 * _TIE)

    def is_slight(change: list[Decimal]) -> bool:
        return abs(change[-1]) <= allowed and problem.load(change) <= share

    merged = {c: mass for c, mass in masses.items() if not is_slight([1000 * mass * v for v in c.vector])}
    while True:
        for first, second, joint in _joints(space, merged):
            a, b = merged[first], merged[second]
            rows = zip(first.vector, second.vector, joint.vector, strict=True)
            if is_slight([a * u + b * v - (a + b) * w for u, v, w in rows]):
                merged = {c: mass for c, mass in merged.items() if c not in (first, second)} | {joint: a + b}
                break
        else:
            return merged


def _joints(space: Space, masses: Masses) -> Iterator[tuple[Column, Column, Column]]:
    """Yield pairs of columns with a column at their centre of mass, on the curves of the heavier."""
    for first, second in combinations(sorted(masses, key=masses.__getitem__, reverse=True), 2):
        share = masses[second] / (masses[first] + masses[second])
        x, y = (a + share * (b - a) for a, b in zip(first.point, second.point, strict=True))
        on = (
            [k for k in first.site.on if k < len(space.problem.pieces.curves)]
            if first.point == first.site.point
            else []
        )
        point = space.project((x, y), on[:2])
        columns = space.site(point).columns if point else []
        yield from ((first, second, joint) for joint in columns if joint.kind == first.kind)
