"""Step 3, separation: find where the dual constraint H(x; z) = z . h(x) - g(x) >= 0 is most violated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from operator import mul

from dro_newsvendor.moments.general.arithmetic import ZERO, clean_dot, dot
from dro_newsvendor.moments.general.roots import derivative, minimise, minimise_whole, polynomial_roots
from dro_newsvendor.moments.general.space import Column, Piece, Space

_TURN_PRECISION = Decimal("1e-45")


@dataclass(frozen=True)
class Slack:
    """The slack H of the dual constraint, which is also the reduced cost of a column."""

    space: Space
    weights: Sequence[Decimal]  # (z, -1), or (z, 0) to leave the objective out
    sizes: Sequence[Decimal]  # E |h| for each row

    def of(self, column: Column) -> Decimal:
        if column.vector[-1].is_infinite() and not self.weights[-1]:
            return dot(self.weights[:-1], column.vector)
        return dot(self.weights, column.vector)

    def at(self, x: Decimal) -> Decimal:
        return dot(self.weights, self.space.problem.vectors((x,))[0])

    def terms(self, column: Column) -> list[Decimal]:
        return [
            abs(w * v) if w and v.is_finite() else ZERO
            for w, v in zip(self.weights, column.vector, strict=True)
        ]

    def noise(self, column: Column) -> Decimal:
        noise = dot(self.terms(column), self.space.problem.noise)
        if column.vector[0]:
            return noise
        return noise + sum(self.terms(column)) * Decimal("1e-14" if self.space.problem.in_floats else "1e-24")

    def violation(self, column: Column) -> Decimal:
        """Return the most that a law could gain by mass on this column, beyond the dual's bound.

        Far out, H may be very negative and still harmless, since the moments allow little mass there.
        """
        depth = -self.of(column) - 2 * self.noise(column)
        if depth <= 0:
            return ZERO
        rows = zip(column.vector, self.space.problem.limits, self.sizes, strict=False)
        return depth / max(abs(v) / size if limits[v > 0].is_finite() else ZERO for v, limits, size in rows)


def separate(slack: Slack) -> list[Column]:
    """Return every local minimum of H inside a piece, and the most violated sample or boundary column."""
    space = slack.space
    minima: list[Column] = []
    below = [column for column in space.boundary if slack.of(column) < 0]
    for piece in space.pieces:
        values = [sum(map(mul, slack.weights, column.vector), ZERO) for column in piece.samples]
        below += [column for column, value in zip(piece.samples, values, strict=True) if value < 0]
        points = (
            _polynomial_turns(slack, piece) if piece.polynomials else _sampled_minima(slack, piece, values)
        )
        minima += space.columns(x for x in points if piece.lower < x < piece.upper)
    return [*minima, max(below, key=slack.violation)] if below else minima


def _polynomial_turns(slack: Slack, piece: Piece) -> set[Decimal]:
    problem = slack.space.problem
    polynomial = [clean_dot(slack.weights, column) for column in zip(*piece.polynomials, strict=True)]
    origin, power = problem.denominator(piece.lower)
    # H = P(t) / t^k has the slope (t P' - k P) / t^(k + 1).
    slope = [(j - power) * c for j, c in enumerate(polynomial)] if power else derivative(polynomial)
    roots = polynomial_roots(slope, piece.lower - origin, piece.upper - origin, _TURN_PRECISION)
    if problem.integer:
        return {x.to_integral_value(rounding) for x in roots for rounding in (ROUND_FLOOR, ROUND_CEILING)}
    return {origin + root for root in roots}


def _sampled_minima(slack: Slack, piece: Piece, values: list[Decimal]) -> set[Decimal]:
    problem, samples = slack.space.problem, piece.samples
    minima = set()
    for k, value in enumerate(values):
        left, right = max(k - 1, 0), min(k + 1, len(values) - 1)
        rise = max(values[left], values[right]) - value
        if value > min(values[left], values[right]) or rise <= 8 * slack.noise(samples[k]):
            continue
        a, x, b = samples[left].x, samples[k].x, samples[right].x
        if problem.integer:
            minima.add(minimise_whole(slack.at, a, x, b))
            continue
        if x in (a, b):  # at an end, an inner minimum needs H to fall inwards
            inward = (a + b - 2 * x) * Decimal("1e-7" if problem.in_floats else "1e-15")
            if not slack.at(x + inward) < value:
                continue
            a, x, b = sorted((x + inward / 2, x + inward, a + b - x))
        minima.add(minimise(slack.at, a, x, b, Decimal("1e-11" if problem.in_floats else "1e-14")))
    return minima
