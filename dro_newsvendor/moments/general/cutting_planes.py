"""The minimum of a convex function of one float, from its tangents."""

import math
from collections.abc import Callable
from typing import NamedTuple

TOLERANCE = 1e-13  # of the point of the minimum, relative to the ends of its bracket
_SMOOTH = 0.7  # a step that cuts the slope to this share shows that the function is smooth there


class Tangent(NamedTuple):
    x: float
    value: float
    slope: float


def minimise_convex(tangent: Callable[[float], Tangent], low: Tangent, high: Tangent) -> Tangent:
    """Return the tangent at the minimum, between one that falls and one that does not.

    Secant steps on the slope converge where it is smooth, and the crossing of two tangents at a kink.
    """
    before, last, smooth = low, high, False
    while last.slope and high.x - low.x > (near := TOLERANCE * max(abs(low.x), abs(high.x))):
        secant = smooth and last.slope != before.slope
        x = last.x - last.slope * (last.x - before.x) / (last.slope - before.slope) if secant else math.nan
        if not low.x <= x <= high.x:
            x = low.x + (low.value - high.value + high.slope * (high.x - low.x)) / (high.slope - low.slope)
        if min(x - low.x, high.x - x) <= near:
            return low if x - low.x < high.x - x else high
        before, last = last, tangent(x)
        smooth = abs(last.slope) < _SMOOTH * min(-low.slope, high.slope)
        low, high = (last, high) if last.slope < 0 else (low, last)
    return last
