"""What the functions tend to at a jump, at a pole and at infinity.

Limits are read from two points, one far closer to the end than the other. A quantity has settled if it is
the same at both, vanishes if it shrinks, and diverges if it grows. Anything else is reported as in doubt.
"""

from __future__ import annotations

import decimal
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

from dro_newsvendor.moments.general.arithmetic import INFINITY, ZERO
from dro_newsvendor.moments.general.mesh import Scale
from dro_newsvendor.moments.general.problem import Problem, Vector

_SHRINKS = Decimal("0.75")  # squaring the distance halves 1 / log, the slowest decay that is recognised
_SETTLED = Decimal("1e-10")
_PROBE_DISTANCES = (1e30, 1e15, 1e8, 1e4, 1e3, 300, 100, 30, 10, 3, 1, 0.3, 0.1, 0.01)


@dataclass(frozen=True)
class Limit:
    vectors: list[Vector]  # with mass 1 where every function stays finite, else directions with mass 0
    settled: bool = True
    slow: bool = False  # approached like 1 / log, so points far beyond the usual ones may still matter


def _trend(before: Decimal, after: Decimal, tolerance: Decimal = _SETTLED) -> Decimal | None:
    if abs(after - before) <= tolerance * abs(after):
        return after
    if abs(after) <= _SHRINKS * abs(before):
        return ZERO
    if abs(before) <= _SHRINKS * abs(after) and before * after >= 0:
        return INFINITY.copy_sign(after)
    return None


def _finite(vector: Vector) -> bool:
    return all(value.is_finite() for value in vector)


def limit_at(problem: Problem, end: Decimal, at_end: Vector, reach: Decimal) -> Limit:
    """Return the limit at a finite end, from the side that `reach` points to."""
    offsets = [reach.scaleb(-k * (15 if problem.degree is None else 20)) for k in (1, 2)]
    if problem.in_floats:
        last = max(abs(end) * Decimal("5e-16"), abs(reach) * Decimal("1e-16")).copy_sign(reach)
        offsets = [(last * reach).sqrt().copy_sign(reach) / 10, last]
    before, after = problem.vectors([end + offset for offset in offsets])
    if not (_finite(before) and _finite(after)):
        return Limit([], settled=False)
    values = []
    for exact, first, second, noise in zip(at_end, before, after, problem.noise, strict=True):
        continuous = exact.is_finite() and abs(second - exact) <= max(
            _SHRINKS * abs(first - exact), 8 * noise * abs(exact)
        )
        values.append(exact if continuous else _trend(first, second, Decimal("1e-6")))
    finite = {row: value for row, value in enumerate(values) if value is not None and value.is_finite()}
    before, after = (tuple(finite.get(row, v) for row, v in enumerate(near)) for near in (before, after))
    return Limit([after]) if len(finite) == len(values) else _directions(problem, before, after)


def limit_at_infinity(problem: Problem, scale: Scale, sides: Sequence[int]) -> Limit:
    """Return the limit of mass sent ever further out, to one side or in equal parts to both."""
    size = max(scale.spread, abs(scale.anchors[0]), abs(scale.anchors[-1]))

    def vector(multiple: Decimal) -> Vector:
        distance = (size * multiple).to_integral_value() if problem.integer else size * multiple
        if multiple < 1000 and len(sides) == 1:  # so near that the anchors matter
            distance += sides[0] * scale.anchors[-(sides[0] > 0)].to_integral_value()
        columns = problem.vectors([side * distance for side in sides])
        return tuple(sum(values, ZERO) / len(sides) for values in zip(*columns, strict=True))

    limit = Limit([], settled=False)
    for before, after in _far_pairs(problem, vector):
        limit = _directions(problem, before, after)
        if limit.settled:
            break
    return limit


def _far_pairs(problem: Problem, vector: Callable[[Decimal], Vector]) -> Iterator[tuple[Vector, Vector]]:
    """Yield the furthest pair short of overflow, then pairs further still, for slow trends."""
    if problem.degree is not None:
        yield vector(Decimal("1e30")), vector(Decimal("1e60"))
        return
    for far, near in pairwise(Decimal(str(multiple)) for multiple in _PROBE_DISTANCES):
        if _finite(after := vector(far)) and _finite(before := vector(near)):
            yield before, after
            yield vector(far / 3), after  # `near` may be too near for a ratio to have settled
            break
    for power in (30, 140, 10**4, 10**8, 10**15):
        before, after = (vector(Decimal(1).scaleb(k * power)) for k in (1, 2))
        if _finite(before) and _finite(after):
            yield before, after


def _directions(problem: Problem, before: Vector, after: Vector) -> Limit:
    """Divide by the fastest-growing moment function, and take the limit of each ratio.

    If that moment has no limit on that side, the next fastest function gives a second direction.
    """
    rounded = decimal.Context(prec=15 if problem.in_floats else 25).plus
    vectors: list[Vector] = []
    rows = list(range(len(problem.limits)))
    slow = False
    while True:
        fastest = max(rows, key=lambda row: _growth(before[row], after[row]))
        ratios = {
            row: (before[row] / abs(before[fastest]), after[row] / abs(after[fastest])) for row in (*rows, -1)
        }
        trends = {row: _trend(*pair) for row, pair in ratios.items()}
        known = {row: trend for row, trend in trends.items() if trend is not None}
        if len(known) < len(trends) or not all(known[row].is_finite() for row in rows):
            return Limit(vectors, settled=False)
        slow |= any(not known[row] and abs(b) > abs(a) * Decimal("1e-6") for row, (a, b) in ratios.items())
        vectors.append(tuple(rounded(known.get(row, ZERO)) for row in (*range(len(problem.limits)), -1)))
        leading = [row for row in rows if known[row]]
        if any(problem.limits[row][known[row] > 0].is_finite() for row in leading):
            return Limit(vectors, slow=slow)
        rows = [row for row in rows if row not in leading]


def _growth(before: Decimal, after: Decimal) -> Decimal:
    """Rank by growth, with mass first among the functions that do not grow."""
    growth = abs(after / before) if before else ZERO
    return growth if growth > Decimal("1.001") else ZERO
