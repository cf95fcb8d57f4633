"""The support, cut into smooth pieces, with a column of the linear program for each place of mass."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from operator import mul
from typing import Literal

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general import mesh
from dro_newsvendor.moments.general.arithmetic import INFINITY, NAN, ONE, ZERO
from dro_newsvendor.moments.general.functions import cut
from dro_newsvendor.moments.general.limits import Limit, limit_at, limit_at_infinity
from dro_newsvendor.moments.general.problem import Problem, Vector
from dro_newsvendor.moments.general.roots import Polynomial, inner_points, interpolate
from dro_newsvendor.moments.general.statement import function_name

_REMOTE = Decimal("1e45")


@dataclass(eq=False, slots=True)
class Column:
    """A unit of mass at x, or the limit of mass that tends to x.

    A "limit" keeps its mass, as beside a jump. A "ray" is a vanishing mass that still adds to moments.
    """

    x: Decimal
    vector: Vector  # (1, h_1, ..., h_n, g)
    kind: Literal["point", "limit", "ray"] = "point"


@dataclass(eq=False)
class Piece:
    """An interval on which every function is smooth."""

    lower: Decimal
    upper: Decimal
    samples: list[Column] = field(default_factory=list)  # in order, with its finite limits at the ends
    open_ends: list[Decimal] = field(default_factory=list)  # ends that mass can approach but not reach
    polynomials: list[Polynomial] = field(default_factory=list)  # one per entry of a vector, if all are such


class Space:
    def __init__(self, problem: Problem, parent: Space | None = None) -> None:
        """Lay out the problem's support. A part of the `parent` space keeps that one's scales."""
        self.problem = problem
        self.scale: mesh.Scale = parent.scale if parent else mesh.find_scale(problem)
        self.pieces: list[Piece] = []
        self.boundary: list[Column] = []  # breaks, ends, isolated points and rays
        self.doubts = {function.doubt for function in problem.functions if function.doubt}
        self._knots: dict[Decimal, Column] = {}
        self._inherited: dict[Decimal, Column] = parent._knots if parent else {}
        self._slow_ends: list[tuple[Decimal, int]] = []
        self._refined = problem.degree is not None
        for interval in problem.support:
            self._add_interval(*interval)
        if problem.support[0][0] == -INFINITY and problem.support[-1][1] == INFINITY:
            # Odd moments cancel between the two tails, so mass in both can add to a lower moment alone.
            both = limit_at_infinity(problem, self.scale, (-1, 1))
            useful = [vector for vector in both.vectors if not vector[0] or vector[-1] == INFINITY]
            self.boundary += [Column(NAN, vector, "ray") for vector in useful]
        self.add_samples(mesh.coarse_points(self.scale))
        for piece in self.pieces:
            if len(piece.samples) < 5:
                self.add_samples(inner_points(piece.lower, piece.upper, 3), [piece])
        self.initial_columns = [
            *self.boundary,
            *(c for piece in self.pieces for c in piece.samples if self.scale.distance(c.x) <= 10_000),
        ]
        if not parent and not any(column.kind == "point" for column in self.initial_columns):
            raise InputError("The functions are not finite anywhere on the support. Change the support.")
        self.sizes: list[Decimal] = parent.sizes if parent else self._sizes()
        self.initial_columns = [
            c
            for c in self.initial_columns
            if c in self.boundary or not (self.scale.distance(c.x) and self.is_remote(c))
        ]

    def is_remote(self, column: Column) -> bool:
        """Say whether the moments allow so little mass here that the point acts as a ray."""
        return any(
            abs(entry) > _REMOTE * size for entry, size in zip(column.vector[:-1], self.sizes, strict=False)
        )

    def columns(self, points: Iterable[Decimal]) -> list[Column]:
        """Evaluate the functions, leaving out the points at which one overflows."""
        listed = list(points)
        found = []
        for x, vector in zip(listed, self.problem.vectors(listed), strict=True):
            if all(map(Decimal.is_finite, vector)):
                found.append(Column(x, vector))
            elif any(map(Decimal.is_nan, vector)) and not any(map(Decimal.is_infinite, vector)):
                self._refuse_undefined(x, vector)
        return found

    def add_samples(self, points: Iterable[Decimal], pieces: list[Piece] | None = None) -> None:
        wanted = {x.to_integral_value() for x in points} if self.problem.integer else set(points)
        for piece in pieces or self.pieces:
            new = {x for x in wanted if piece.lower < x < piece.upper}
            if new := new.difference(column.x for column in piece.samples):
                piece.samples = sorted(piece.samples + self.columns(new), key=lambda column: column.x)

    def refine(self, atoms: list[Decimal]) -> None:
        """Sample densely enough to verify a law on these atoms. Polynomials need no samples."""
        if self.problem.degree is None:
            points = mesh.points_around(atoms, self.scale)
            if not self._refined:
                points |= mesh.fine_points(self.problem, self.scale) | self._slow_limit_samples()
            self._refined = True
            self.add_samples(points)

    def piece_at(self, x: Decimal) -> Piece | None:
        return next((piece for piece in self.pieces if piece.lower < x < piece.upper), None)

    def _slow_limit_samples(self) -> set[Decimal]:
        points = set()
        for end, side in self._slow_ends:
            if end.is_infinite() or not end:
                powers = [8 * 2**k for k in range(6 if self.problem.in_floats else 45)]
                step = side * self.scale.spread
                points |= {-step.scaleb(power) if end else step.scaleb(-power) for power in powers}
            elif not self.problem.in_floats:
                points |= {end + side * self.scale.spread.scaleb(-power) for power in range(8, 52, 4)}
        return points

    def _add_interval(self, lower: Decimal, upper: Decimal) -> None:
        if lower == upper:
            self._knot(lower)
        for a, b in cut((lower, upper), self.problem.breaks):
            if self.problem.integer:
                a, b = self._whole_interior(a, b)
            if a < b:
                self._add_piece(Piece(a, b))

    def _whole_interior(self, a: Decimal, b: Decimal) -> tuple[Decimal, Decimal]:
        first, last = a.to_integral_value(ROUND_FLOOR) + 1, b.to_integral_value(ROUND_CEILING) - 1
        for x in (a, first, last, b):
            if x.is_finite() and a <= x <= b and x == x.to_integral_value():
                self._knot(x)
        return first, last

    def _knot(self, x: Decimal) -> Column:
        if x not in self._knots:
            self._knots[x] = column = self._inherited.get(x) or Column(x, self.problem.vectors([x])[0])
            if all(map(Decimal.is_finite, column.vector)) and x not in self.problem.holes:
                self.boundary.append(column)
        return self._knots[x]

    def _add_piece(self, piece: Piece) -> None:
        self.pieces.append(piece)
        self.columns(inner_points(piece.lower, piece.upper, 1)[: not self.problem.integer])  # may refuse it
        for end, side in ((piece.lower, 1), (piece.upper, -1)):
            if end.is_infinite():
                self._add_limit(piece, end, side, limit_at_infinity(self.problem, self.scale, [-side]))
                continue
            knot = self._knot(end)
            reach = side * min(piece.upper - piece.lower, self.scale.spread)
            whole = self.problem.integer
            limit = Limit([knot.vector]) if whole else limit_at(self.problem, end, knot.vector, reach)
            if (
                limit.vectors
                and limit.vectors[0][0]
                and not all(map(Decimal.is_finite, knot.vector))
                and not whole
            ):
                # A function with no value at a point, such as x log x at 0, takes its limit there.
                pairs = zip(knot.vector, limit.vectors[0], strict=True)
                knot.vector = tuple(value if value.is_finite() else near for value, near in pairs)
                self.boundary += [knot] * (knot.vector[-1].is_finite() and end not in self.problem.holes)
            if limit.vectors != [knot.vector] or knot.vector[-1].is_infinite():
                self._add_limit(piece, end, side, limit)
            elif knot in self.boundary:
                piece.samples.append(knot)
        if self.problem.degree is not None:
            piece.polynomials = self._polynomials(piece, self.problem.degree)

    def _add_limit(self, piece: Piece, end: Decimal, side: int, limit: Limit) -> None:
        piece.open_ends.append(end)
        if not limit.settled:
            self.doubts.add(f"the functions have no clear limit at {float(end):g}")
        if limit.slow:
            self._slow_ends.append((end, side))
        for vector in limit.vectors:
            column = Column(end, vector, "limit" if vector[0] else "ray")
            self.boundary.append(column)
            if vector[0] and end.is_finite() and vector[-1].is_finite():
                piece.samples.append(column)

    def _polynomials(self, piece: Piece, degree: int) -> list[Polynomial]:
        """Recover the coefficients of (x - a)^k times each function, in x - a. See `Problem.denominator`."""
        origin, power = self.problem.denominator(piece.lower)
        nodes = inner_points(piece.lower, piece.upper, degree + 1 + power)
        table = zip(*self.problem.vectors(nodes), strict=True)
        nodes = [x - origin for x in nodes]
        factors = [t**power if power else ONE for t in nodes]
        return [interpolate(nodes, list(map(mul, factors, values))) for values in table]

    def _sizes(self) -> list[Decimal]:
        """Estimate E |h| for each row, and the size of the objective."""
        points = [column for column in self.initial_columns if column.kind == "point"]
        lower, upper = self.scale.typical[0], self.scale.typical[-1]
        points.sort(key=lambda column: max(lower - column.x, column.x - upper))
        inside = sum(lower <= column.x <= upper for column in points)
        sizes = []
        for row, limits in enumerate((*self.problem.limits, ())):
            values = [column.vector[row] for column in points]
            size = max((abs(limit) for limit in limits if limit.is_finite()), default=ZERO)
            if not size or min(values) < 0 < max(values):
                size = max(size, *map(abs, values[: inside + 2]))
            sizes.append(size or next((abs(value) for value in values if value), ONE))
        return sizes

    def _refuse_undefined(self, x: Decimal, vector: Vector) -> None:
        if self.scale.distance(x) <= 2:  # further out, NaN comes of overflow, as in inf - inf
            row = next(row for row, value in enumerate(vector) if value.is_nan())
            name = function_name(self.problem.statement.functions[row - 1])
            raise InputError(f"{name} has no real value at {float(x):g}. Narrow the support to where it has.")
