"""Shapes of laws, as changes of the functions.

A symmetric law is a mixture of mirrored pairs, and a unimodal law a mixture of uniform laws with one end
at the mode (Khinchine's theorem). Averaging each function over the pair or the uniform law leaves a
moment problem with no shape constraint, in the mixing law (Guo, He, Jiang and Wang, Conclusion).
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general.arithmetic import EXPRESSION_NOISE, INFINITY, NAN, ZERO
from dro_newsvendor.moments.general.functions import Function, call, cut, to_decimals, to_floats
from dro_newsvendor.moments.general.inputs import Interval
from dro_newsvendor.moments.general.roots import horner, inner_points, interpolate

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_QUADRATURE_NOISE = 1e-15
_MOST_PANELS = 40_000


def mirrored_support(support: list[Interval], centre: Decimal) -> list[Interval]:
    """Return the points from `centre` upwards that lie in the support along with their mirror images."""
    overlaps = [
        (max(a, 2 * centre - d, centre), min(b, 2 * centre - c)) for a, b in support for c, d in support
    ]
    return sorted((lower, upper) for lower, upper in overlaps if lower <= upper)


def mirrored(curve: Function, centre: Decimal) -> Function:
    """Return the mean of the function at x and at its mirror image."""

    def means_and_errors(points: Sequence[Decimal]) -> list[tuple[Decimal, Decimal]]:
        pairs = zip(curve.values(points), curve.values([2 * centre - x for x in points]), strict=True)
        return [((a + b) / 2, curve.noise * abs(a - b)) for a, b in pairs]

    # Far out, the two values may cancel to noise. An odd function is then still at its central value.
    # Of any other nothing is known there, as if it had overflowed.
    central = at_centre if (at_centre := curve.at(centre)).is_finite() else ZERO
    probes = means_and_errors([centre + Decimal(10) ** power for power in range(-9, 10)])
    is_odd = not any(abs(mean - central) > 8 * (error + curve.noise * abs(central)) for mean, error in probes)
    lost = central if is_odd else INFINITY

    def values(points: Sequence[Decimal]) -> list[Decimal]:
        if curve.noise <= EXPRESSION_NOISE:
            return [mean for mean, _ in means_and_errors(points)]
        return [
            lost
            if error > Decimal("1e-12") * (abs(mean) + abs(central)) and (mean or central or is_odd)
            else mean
            for mean, error in means_and_errors(points)
        ]

    def folded(points: frozenset[Decimal]) -> frozenset[Decimal]:
        return frozenset(centre + abs(x - centre) for x in points)

    return replace(curve, values=values, breaks=folded(curve.breaks), landmarks=folded(curve.landmarks))


def averaged(curve: Function, mode: Decimal, span: Interval, in_floats: Callable[[], Any]) -> Function:
    """Return the mean of the function between `mode` and x.

    Polynomial pieces are integrated exactly. Anything else goes by quadrature of `in_floats()`.
    """
    breaks = curve.breaks | {mode}
    if curve.degree is None:
        integral, settled = _quadrature(in_floats(), mode, span, breaks | curve.landmarks)
        doubt = curve.doubt or ("" if settled else "the mean of a function from the mode did not converge")
        curve = replace(curve, noise=Decimal.from_float(_QUADRATURE_NOISE), doubt=doubt)
    else:
        integral = _exact_integral(curve, mode, cut(span, breaks))

    def values(points: Sequence[Decimal]) -> list[Decimal]:
        areas = zip(points, integral(points), strict=True)
        return [curve.at(x) if x == mode else area / (x - mode) for x, area in areas]

    return replace(curve, values=values, breaks=breaks)


def triangular_average(
    curve: Function, mode: Decimal, span: Interval, in_floats: Callable[[], Any]
) -> Function:
    """Return the mean of the function under the triangular density that falls from `mode` to zero at x.

    With A for the mean between the two, that is 2 A[f] - 2 A[(t - mode) f] / (x - mode).
    """

    def weighted_values(points: Sequence[Decimal]) -> list[Decimal]:
        return [(x - mode) * value for x, value in zip(points, curve.values(points), strict=True)]

    def weighted_in_floats() -> Any:
        function = in_floats()
        return lambda x: (x - float(mode)) * function(x)

    degree = None if curve.degree is None else curve.degree + 1
    plain = averaged(curve, mode, span, in_floats)
    weighted = averaged(replace(curve, values=weighted_values, degree=degree), mode, span, weighted_in_floats)

    def values(points: Sequence[Decimal]) -> list[Decimal]:
        means = zip(points, plain.values(points), weighted.values(points), strict=True)
        return [a if x == mode or a.is_infinite() else 2 * (a - b / (x - mode)) for x, a, b in means]

    return replace(plain, values=values, doubt=plain.doubt or weighted.doubt)


Integral = Callable[[Sequence[Decimal]], list[Decimal]]


def _exact_integral(curve: Function, mode: Decimal, pieces: list[Interval]) -> Integral:
    """Return the integral from the mode, as a polynomial in x - mode on each piece."""
    assert curve.degree is not None
    primitives = {}
    for side in ([p for p in pieces if p[0] >= mode], [p for p in reversed(pieces) if p[0] < mode]):
        area = ZERO
        for piece in side:
            near, far = sorted((end - mode for end in piece), key=abs)
            nodes = inner_points(*piece, curve.degree + 1)
            polynomial = interpolate([x - mode for x in nodes], curve.values(nodes))
            primitive = [ZERO, *(c / (power + 1) for power, c in enumerate(polynomial))]
            primitive[0] = area - horner(primitive, near)
            primitives[piece] = primitive
            area = horner(primitive, far) if far.is_finite() else NAN
    inner_ends = [upper for _, upper in pieces[:-1]]
    return lambda points: [
        horner(primitives[pieces[bisect_left(inner_ends, x)]], x - mode) if pieces else ZERO for x in points
    ]


def _values(function: Any, x: np.ndarray) -> np.ndarray:
    try:
        return call(function, x)
    except InputError:  # it takes no extended floats
        return call(function, x.astype(np.float64))


def _gauss(function: Any, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the integrals of the function and of its size over each panel."""
    half = (stops - starts) / 2
    nodes = (starts + half)[:, None] + half[:, None] * _NODES
    values = _values(function, nodes.ravel()).reshape(nodes.shape)
    with np.errstate(all="ignore"):
        return np.where(half == 0, 0, half * (values @ _WEIGHTS)), abs(half) * (abs(values) @ _WEIGHTS)


def _quadrature(
    function: Any, mode: Decimal, span: Interval, anchors: frozenset[Decimal]
) -> tuple[Integral, bool]:
    """Tabulate the integral from the mode on panels that shrink towards every anchor."""
    lower, upper = max(span[0], Decimal("-1e70")), min(span[1], Decimal("1e70"))
    centres = to_floats([x for x in {*anchors, *span} if abs(x) < INFINITY])
    offsets = 2.0 ** np.arange(-200, 234)
    near = offsets > 1e-14 * abs(centres[:, None])
    knots = np.concatenate([centres, *((centres[:, None] + sign * offsets)[near] for sign in (-1, 1))])
    between = to_floats([x for piece in cut(span, anchors) for x in inner_points(*piece, 1)])
    typical = abs(_values(function, between))
    knots = np.unique(np.clip(knots, *to_floats([lower, upper])))
    knots, settled = _refine(function, knots, min(typical[typical > 0], default=0.0))
    start = int(np.searchsorted(knots, to_floats([mode])[0]))
    areas = _gauss(function, knots[:-1], knots[1:])[0]
    with np.errstate(all="ignore"):
        table = np.concatenate([-np.cumsum(areas[:start][::-1])[::-1], [0], np.cumsum(areas[start:])])

    def integral(points: Sequence[Decimal]) -> list[Decimal]:
        x = to_floats(points)
        inner = np.where(x > knots[start], np.searchsorted(knots, x, "right") - 1, np.searchsorted(knots, x))
        inner = np.minimum(inner, len(knots) - 1)
        with np.errstate(all="ignore"):
            total = table[inner] + _gauss(function, knots[inner], x)[0]
            # x was rounded, so the mean over the rounded width is what carries over to the true width.
            mean = np.where(x == knots[start], _values(function, x), total / (x - knots[start]))
        means = to_decimals(np.where(abs(x) <= 1e70, mean, np.nan))
        return [value * (point - mode) for value, point in zip(means, points, strict=True)]

    return integral, settled


def _refine(function: Any, knots: np.ndarray, typical: float) -> tuple[np.ndarray, bool]:
    """Halve the panels on which halving changes the integral. Say whether that came to an end."""
    starts, stops = knots[:-1], knots[1:]
    for _ in range(60):
        middles = (starts + stops) / 2
        whole, size = _gauss(function, starts, stops)
        with np.errstate(all="ignore"):
            error = abs(_gauss(function, starts, middles)[0] + _gauss(function, middles, stops)[0] - whole)
            # Rounding the nodes alone moves the integral over a panel that is narrow for its position.
            allowed = size * (1e-13 + 1e-15 * abs(middles) / (stops - starts))
            allowed += 1e-15 * typical * (stops - starts)  # near a root, rounding is not relative
            rough = (error > allowed) & (size > 1e-200) & (stops - starts > 1e-59)
        if not rough.any() or len(knots) > _MOST_PANELS:
            break
        knots = np.union1d(knots, middles[rough])
        starts, stops = np.append(starts[rough], middles[rough]), np.append(middles[rough], stops[rough])
    return knots, not rough.any()
