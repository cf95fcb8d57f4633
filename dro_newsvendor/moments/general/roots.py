"""Roots and minima of functions of one long decimal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from itertools import pairwise

from dro_newsvendor.moments.general.arithmetic import INFINITY, ONE, SHORT, ZERO, clean_dot

Scalar = Callable[[Decimal], Decimal]
Polynomial = list[Decimal]  # coefficients, the constant first

FULL_PRECISION = Decimal("1e-125")
_GOLDEN = Decimal("0.381966")


def inner_points(lower: Decimal, upper: Decimal, count: int) -> list[Decimal]:
    """Return `count` increasing points strictly inside an interval, which may be infinite."""
    if lower.is_finite() and upper.is_finite():
        start, step = lower, (upper - lower) / (count + 1)
    elif upper.is_finite():
        step = abs(upper) or ONE
        start = upper - (count + 1) * step
    else:
        start = lower if lower.is_finite() else ZERO
        step = abs(start) or ONE
    return [start + step * k for k in range(1, count + 1)]


def interpolate(nodes: Sequence[Decimal], values: Sequence[Decimal]) -> Polynomial:
    """Return the polynomial through the points, by Newton's divided differences."""
    differences = list(values)
    for order in range(1, len(nodes)):
        for k in range(len(nodes) - 1, order - 1, -1):
            rise = clean_dot((ONE, -ONE), (differences[k], differences[k - 1]))
            differences[k] = rise / (nodes[k] - nodes[k - order])
    result: Polynomial = []
    for node, difference in zip(reversed(nodes), reversed(differences), strict=True):
        result = [a - node * b for a, b in zip([difference, *result], [*result, ZERO], strict=True)]
    return result


def horner(polynomial: Polynomial, x: Decimal) -> Decimal:
    total = ZERO
    for coefficient in reversed(polynomial):
        total = total * x + coefficient
    return total


def derivative(polynomial: Polynomial) -> Polynomial:
    return [power * coefficient for power, coefficient in enumerate(polynomial)][1:]


def polynomial_roots(
    polynomial: Polynomial, lower: Decimal, upper: Decimal, tolerance: Decimal = FULL_PRECISION
) -> list[Decimal]:
    """Return every real root strictly between the ends, in order.

    The polynomial is monotone between the roots of its derivative, so none is missed.
    """
    while polynomial and not polynomial[-1]:
        polynomial = polynomial[:-1]
    if len(polynomial) <= 3:
        return [root for root in _quadratic_roots(polynomial) if lower < root < upper]
    radius = 1 + max(map(abs, polynomial)) / abs(polynomial[-1])  # Cauchy's bound on the roots
    lower, upper = max(lower, -2 * radius), min(upper, 2 * radius)
    if lower >= upper:
        return []
    turns = polynomial_roots(derivative(polynomial), lower, upper, tolerance)
    at = partial(horner, polynomial)
    roots = _crossings(at, [(x, at(x)) for x in (lower, *turns, upper)], tolerance)
    touching = [x for x in turns if not clean_dot(polynomial, _powers(x, len(polynomial)))]
    return sorted({root for root in roots + touching if lower < root < upper})


def _powers(x: Decimal, count: int) -> list[Decimal]:
    return [ONE, *(x**power for power in range(1, count))]


def _quadratic_roots(polynomial: Polynomial) -> list[Decimal]:
    if len(polynomial) < 3:
        return [-polynomial[0] / polynomial[1]] if len(polynomial) == 2 else []
    c, b, a = polynomial
    discriminant = clean_dot((b, -4 * a), (b, c))
    if discriminant <= 0:
        return [] if discriminant else [-b / (2 * a)]
    larger = -(b + discriminant.sqrt().copy_sign(b)) / 2
    return sorted((larger / a, c / larger))


def sampled_roots(
    function: Scalar, samples: Sequence[Decimal], values: Sequence[Decimal], tolerance: Decimal
) -> tuple[list[Decimal], list[Decimal]]:
    """Return the roots and the turning points that show in the values at the sorted samples."""
    known = [(x, value) for x, value in zip(samples, values, strict=True) if value.is_finite()]
    turns = []
    for (a, left), (x, value), (b, right) in zip(known, known[1:], known[2:], strict=False):
        sign = 1 if value < left else -1
        margin = abs(value) * Decimal("1e-12")
        if sign * (left - value) > margin and sign * (right - value) > margin:
            turns.append(minimise(lambda t, sign=sign: sign * function(t), a, x, b))  # type: ignore[misc]
    return _crossings(function, sorted(known + [(x, function(x)) for x in turns]), tolerance), turns


def _crossings(
    function: Scalar, known: Sequence[tuple[Decimal, Decimal]], tolerance: Decimal
) -> list[Decimal]:
    points, values = [x for x, _ in known], [value for _, value in known]
    roots = [
        _bracketed_root(function, a, b, left, right, tolerance)
        for (a, left), (b, right) in pairwise(known)
        if left * right < 0
    ]
    isolated = [
        points[k] for k in range(1, len(points) - 1) if not values[k] and (values[k - 1] or values[k + 1])
    ]
    return sorted(roots + isolated)


def _bracketed_root(
    function: Scalar, a: Decimal, b: Decimal, at_a: Decimal, at_b: Decimal, tolerance: Decimal
) -> Decimal:
    """Take secant steps inside a bracket, and split it whenever they stop shrinking."""
    old, at_old, x, value = a, at_a, b, at_b
    steps = [INFINITY, INFINITY]
    for _ in range(600):
        guess = x - value * (x - old) / (value - at_old)
        if not (a < guess < b and abs(guess - x) < steps[-2] / 2) or _is_wide(a, b):
            guess = split(a, b)
        steps.append(abs(guess - x))
        old, at_old, x, value = x, value, guess, function(guess)
        if not value or value.is_nan() or steps[-1] <= tolerance * abs(x):
            break
        a, b = (x, b) if (value < 0) == (at_a < 0) else (a, x)
    return x


def _is_wide(a: Decimal, b: Decimal) -> bool:
    return a * b <= 0 or abs(a.adjusted() - b.adjusted()) > 1


def split(a: Decimal, b: Decimal) -> Decimal:
    """Return the middle of a < b, on a log scale if they are orders of magnitude apart."""
    if a < 0 < b:
        return ZERO
    if not a or not b:
        far = a + b
        return far.scaleb(-1 - abs(far.adjusted()) // 2)
    return SHORT.sqrt(a * b).copy_sign(a) if _is_wide(a, b) else (a + b) / 2


def minimise(
    function: Scalar, a: Decimal, x: Decimal, b: Decimal, tolerance: Decimal = Decimal("1e-14")
) -> Decimal:
    """Return a local minimum in [a, b], given an x that is no higher than the ends.

    Parabolic steps alternate with golden sections where they stall, so kinks and jumps are found too.
    `tolerance` is relative to the width of the bracket.
    """
    at_a, value, at_b = function(a), function(x), function(b)
    best = sorted([(value, x), (at_a, a), (at_b, b)])
    resolution = tolerance * (b - a)
    steps = [INFINITY, INFINITY]
    for _ in range(200):
        if a * b > 0 and _is_wide(a, b):
            resolution = tolerance * min(abs(a), abs(b))
            guess = (
                split(a, x)
                if abs(a.adjusted() - x.adjusted()) > abs(b.adjusted() - x.adjusted())
                else split(x, b)
            )
        elif b - a <= 4 * resolution:
            break
        else:
            far = a if x - a > b - x else b
            guess = _vertex(best)
            if not (a < guess < b and abs(guess - x) < steps[-2] / 2):
                guess = x + _GOLDEN * (far - x)
            elif abs(guess - x) < resolution:
                guess = x + resolution.copy_sign(far - x)
        steps.append(abs(guess - x))
        found = function(guess)
        if found < value:
            a, b = (a, x) if guess < x else (x, b)
            x, value = guess, found
        else:
            a, b = (guess, b) if guess < x else (a, guess)
        if found.is_finite():
            best = sorted([*best, (found, guess)])[:3]
    return x


def _vertex(points: list[tuple[Decimal, Decimal]]) -> Decimal:
    (at_x, x), (at_v, v), (at_w, w) = points
    near, far = (x - v) * (at_x - at_w), (x - w) * (at_x - at_v)
    return x - ((x - v) * near - (x - w) * far) / (2 * (near - far))


def minimise_whole(function: Scalar, a: Decimal, x: Decimal, b: Decimal) -> Decimal:
    """Return a local minimum over the integers in [a, b], given one that is no higher than the ends."""
    value = function(x)
    while max(x - a, b - x) > 1:
        guess = ((x + (a if x - a > b - x else b)) / 2).to_integral_value()
        found = function(guess)
        if found < value:
            a, b = (a, x) if guess < x else (x, b)
            x, value = guess, found
        else:
            a, b = (guess, b) if guess < x else (a, guess)
    return x
