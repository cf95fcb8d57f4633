"""A local search for the points where the dual function lies furthest below the objective.

H is the dual function less the objective, and the depth of a column is -H / load. From a site, the search
takes Newton steps into each region and along each curve that touches it, and stops at the curves it meets.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from decimal import Decimal
from operator import mul

from dro_newsvendor.moments.bivariate.pieces import Piece
from dro_newsvendor.moments.bivariate.smooth import Point
from dro_newsvendor.moments.bivariate.space import Column, Side, Site, Space
from dro_newsvendor.moments.general.arithmetic import ELEMENTARY, INFINITY, ONE, ZERO

_MOST_STEPS = 12
_MOST_CUTS = 10  # times that a step is shortened
_LONGEST = Decimal(3)  # step, in units of the distance from the centre
_WORTHWHILE = Decimal("0.02")  # a step must promise this share of the depth


class Descent:
    def __init__(self, space: Space, weights: Sequence[Decimal], negligible: Decimal) -> None:
        """H is the product of `weights` and a column's vector. A depth below `negligible` is not sought."""
        self.space, self.weights, self._negligible = space, weights, negligible

    def depth(self, column: Column) -> Decimal:
        return -sum(map(mul, self.weights, column.vector), ZERO) / column.load

    def _deepest(self, site: Site) -> tuple[Decimal, Column | None]:
        found = [(self.depth(column), column) for column in site.columns]
        return max(found, key=lambda pair: pair[0], default=(-INFINITY, None))

    def descend(self, start: Column) -> Column:
        """Return the deepest column that steps from this one lead to."""
        best, site = start, start.site
        depth, column = self._deepest(site)
        best = column or best
        for _ in range(_MOST_STEPS):
            reached = depth
            for promise, trials in self._moves(site, best, depth):
                if depth - reached >= promise / 4:
                    break
                for trial in trials:
                    deeper, found = self._deepest(trial)
                    if found and deeper > depth:
                        site, best, depth = trial, found, deeper
                    if deeper > reached:
                        break
            if depth == reached:
                break
        return best

    def _moves(self, site: Site, column: Column, depth: Decimal) -> Iterator[tuple[Decimal, Iterator[Site]]]:
        """Yield the gain in depth that each side of a site promises, the most first, and the sites to try."""
        # Lowering H + depth * load below zero is the same as going deeper (Dinkelbach).
        problem = self.space.problem
        signs = [value.compare(ZERO) for value in problem.gauged(column.vector)]
        weights = problem.raised(self.weights, max(depth, ZERO), signs)
        least = column.load * max(_WORTHWHILE * abs(depth), self._negligible)
        slopes: dict[Piece, list[Decimal]] = {}
        steps = []
        for side in site.sides:
            if side.piece not in slopes:
                slopes[side.piece] = self._derivatives(side.piece, weights, site.point)
            known = slopes[side.piece]
            if not all(map(Decimal.is_finite, known)):  # an infinite slope, as that of a root at 0
                known = self._derivatives(side.piece, weights, self._just_inside(site))
                known = known if side.curve is not None else [*known[:2], ZERO, ZERO, ZERO]
            if all(map(Decimal.is_finite, known)):
                steps += [(*step, side) for step in self._steps(site, side, known) if step[0] > least]
        for promise, step, side in sorted(steps, key=lambda found: -found[0]):
            yield promise / column.load, self._trials(site, side, step, promise / least)

    def _just_inside(self, site: Site) -> Point:
        return next((side.probe for side in site.sides if side.curve is None), site.point)

    def _derivatives(self, piece: Piece, weights: Sequence[Decimal], point: Point) -> list[Decimal]:
        totals = [ZERO] * 5
        for weight, function in self.space.problem.terms(piece, weights):
            for k, derivative in function.varying_derivatives:
                totals[k] += weight * derivative(point)
        return totals

    def _steps(self, site: Site, side: Side, derivatives: list[Decimal]) -> Iterator[tuple[Decimal, Point]]:
        """Yield Newton's step for a side, with the fall that it promises, if it leads into that side."""
        width, height = self.space.scale.lengths(site.point)
        gx, gy, xx, xy, yy = derivatives
        if side.curve is None:
            ways = _principal_axes(xx * width * width, xy * width * height, yy * height * height)
        else:
            cx, cy, cxx, cxy, cyy = (d(site.point) for d in self.space.curves[side.curve].derivatives)
            a, b = cx * width, cy * height
            multiplier = (gx * width * a + gy * height * b) / (a * a + b * b)
            xx, xy, yy = xx - multiplier * cxx, xy - multiplier * cxy, yy - multiplier * cyy
            ways = [(-b, a)]
        promise = dx = dy = ZERO
        for a, b in ways:
            size = max(abs(a), abs(b))
            a, b = a * width / size, b * height / size
            slope, bend = gx * a + gy * b, xx * a * a + 2 * xy * a * b + yy * b * b
            length = -slope / bend if abs(slope) < _LONGEST * bend else _LONGEST.copy_sign(-slope)
            promise -= length * (slope + bend * length / 2)
            dx, dy = dx + length * a, dy + length * b
        if promise.is_finite() and all(self._enters(site, side, curve, dx, dy) for curve in site.on):
            yield promise, (dx, dy)

    def _enters(self, site: Site, side: Side, curve: int, dx: Decimal, dy: Decimal) -> bool:
        by_x, by_y = self.space.curves[curve].gradient
        return not side.signs[curve] * (by_x(site.point) * dx + by_y(site.point) * dy) < 0

    def _trials(self, site: Site, side: Side, step: Point, room: Decimal) -> Iterator[Site]:
        """Yield the sites along ever shorter steps, and the first place where they leave the side."""
        space, (x, y), share = self.space, site.point, ONE
        kept = [] if side.curve is None else [side.curve]
        for _ in range(_MOST_CUTS):
            point = space.project((x + share * step[0], y + share * step[1]), kept)
            if point is not None:
                signs = space.signs(point)
                crossed = [k for k, sign in enumerate(signs) if sign * side.signs[k] < 0 and k not in site.on]
                if crossed:
                    part, curve = min((self._share_before(k, site.point, point), k) for k in crossed)
                    share *= part
                    met = space.project((x + share * step[0], y + share * step[1]), [*kept, curve])
                    yield from [space.site(met)] if met else []
                else:
                    yield space.site(point)
            share /= 4
            if share * room < ONE / 2:
                return

    def _share_before(self, curve: int, start: Point, end: Point) -> Decimal:
        """Return about what share of a step comes before a curve that it crosses."""
        function, low, high = self.space.curves[curve], ZERO, ONE
        before, after = function(start), function(end)
        for _ in range(0 if function.is_linear else 12):
            middle = (low + high) / 2
            value = function(
                (start[0] + middle * (end[0] - start[0]), start[1] + middle * (end[1] - start[1]))
            )
            low, before, high, after = (
                (middle, value, high, after) if value * before > 0 else (low, before, middle, value)
            )
        share = low + (high - low) * before / (before - after)
        return share if share.is_finite() else high


def _principal_axes(xx: Decimal, xy: Decimal, yy: Decimal) -> list[Point]:
    if not xy:
        return [(ONE, ZERO), (ZERO, ONE)]
    half = (xx - yy) / 2
    larger = half + ELEMENTARY.sqrt(half * half + xy * xy).copy_sign(half)
    return [(larger, xy), (-xy, larger)]
