"""The scales of a problem, and meshes of sample points that resolve them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

from dro_newsvendor.moments.general.arithmetic import ONE, SHORT, ZERO
from dro_newsvendor.moments.general.problem import Problem
from dro_newsvendor.moments.general.roots import inner_points

_FAR = [Decimal(10) ** power for power in (2, 3, 4, 6, 8, 12, 16, 20, 24)]
_ROUGHLY = Decimal("1e-18")


@dataclass(frozen=True)
class Scale:
    anchors: list[Decimal]  # breaks, ends, and points where a moment function equals its moment
    spread: Decimal  # the distance that the anchors cover
    typical: list[Decimal]  # points where the mass is likely to be

    def distance(self, x: Decimal) -> Decimal:
        """Return how many spreads x lies outside the anchors."""
        return max(self.anchors[0] - x, x - self.anchors[-1], ZERO) / self.spread


def find_scale(problem: Problem) -> Scale:
    span = (problem.support[0][0], problem.support[-1][1])
    typical: set[Decimal] = set()
    rows = sorted(
        zip(problem.functions, problem.limits[1:], strict=False), key=lambda row: row[0].degree is None
    )
    for function, limits in rows:
        if function.degree is None and len(typical) > 1:
            break  # sampling for roots is slow, and the scale is known by now
        for level in {limit for limit in limits if limit.is_finite()}:
            typical.update(map(SHORT.plus, function.roots_and_turns(span, level, _ROUGHLY)[0][:8]))
    ends = {end for interval in problem.support for end in interval if end.is_finite()}
    landmarks = {x for function in problem.functions for x in function.landmarks}
    anchors = sorted(x for x in typical | ends | problem.breaks | landmarks if span[0] <= x <= span[1]) or [
        ZERO
    ]
    spread = SHORT.plus(anchors[-1] - anchors[0])
    if spread <= abs(anchors[0]) * Decimal("1e-14"):
        spread = abs(anchors[0]) or ONE
    return Scale(anchors, max(spread, ONE) if problem.integer else spread, sorted(typical) or anchors)


def graded(anchors: Iterable[Decimal], spread: Decimal, ratio: Decimal, depth: Decimal) -> set[Decimal]:
    """Return points that crowd towards each anchor, down to `depth` times the gap to its neighbour."""
    ordered = sorted(set(anchors))
    ends = [ordered[0] - 60 * spread, *ordered, ordered[-1] + 60 * spread]
    gaps = [b - a for a, b in pairwise(ends)]
    points = set(ordered)
    for anchor, left, right in zip(ordered, gaps, gaps[1:], strict=False):
        finest = max(min(left, right, spread), spread * Decimal("1e-12")) * depth
        for reach in (-left, right):
            offset = SHORT.divide(reach, 2)
            while abs(offset) >= finest:
                points.add(anchor + offset)
                offset = SHORT.divide(offset, ratio)
    return points


def coarse_points(scale: Scale) -> set[Decimal]:
    """Return the points of the first linear program, with a few far out on each side."""
    far = {
        x
        for multiple in _FAR
        for x in (scale.anchors[0] - multiple * scale.spread, scale.anchors[-1] + multiple * scale.spread)
    }
    return graded(scale.anchors, scale.spread, Decimal(3), Decimal("0.1")) | far


def fine_points(problem: Problem, scale: Scale) -> set[Decimal]:
    """Return the samples that stand in for the whole support, where H is not a polynomial."""
    crowded = len(scale.anchors) > 40
    ratio = Decimal(2 if crowded else "1.1" if problem.in_floats else "1.3")
    points = graded(scale.anchors, scale.spread, ratio, Decimal("0.03"))
    if not crowded:
        points |= graded(scale.anchors, scale.spread, Decimal(10), Decimal("1e-7"))
    for landmark in {x for function in problem.functions for x in function.landmarks}:
        points |= graded([landmark], scale.spread, Decimal(2), Decimal("1e-10"))
    for power in range(4, 36):
        offset = scale.spread * Decimal((1, 3)[power % 2]).scaleb(power // 2)
        points |= {scale.anchors[0] - offset, scale.anchors[-1] + offset}
    lower = max(problem.support[0][0], scale.anchors[0] - 2 * scale.spread)
    upper = min(problem.support[-1][1], scale.anchors[-1] + 2 * scale.spread)
    if problem.integer:
        start = int(lower if upper - lower <= 2000 else scale.typical[0] - 1000)
        points |= set(map(Decimal, range(start, min(start + 2000, int(upper)) + 1)))
    points |= set(inner_points(lower, upper, 1999 if problem.in_floats else 49))
    for period in {period for function in problem.functions for period in function.periods}:
        step = SHORT.divide(period, 8)
        points |= {
            (x / period).to_integral_value() * 8 * step + k * step for x in points for k in range(-4, 5)
        }
    return points


def points_around(atoms: list[Decimal], scale: Scale) -> set[Decimal]:
    """Return samples at the scale of a law, which may be far finer or wider than that of the anchors."""
    if not atoms:
        return set()
    spread = max(atoms) - min(atoms) or scale.spread
    return graded(atoms, spread, Decimal("1.7"), Decimal("0.02"))
