"""The support in two variables: what lies at and around each point, and a first set of points to try."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from itertools import product
from typing import Literal

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.bivariate.pieces import Piece, Signs
from dro_newsvendor.moments.bivariate.problem import Problem, Vector
from dro_newsvendor.moments.bivariate.smooth import RING, Point, Smooth, to_rational
from dro_newsvendor.moments.general.arithmetic import ONE, ZERO
from dro_newsvendor.moments.general.statement import function_name

_GRID = [
    Decimal(k) for k in ("0", "0.5", "1", "2", "4", "12", "100", "1e4", "1e10")
]  # spreads from the centre
_ALONG, _ACROSS = Decimal("1e-16"), Decimal("1e-42")  # relative steps from a curve to what is beside it
_SAME = Decimal("1e-34")  # values that are relatively closer than this show no jump
_REMOVABLE = (Decimal("1e-44"), Decimal("1e-54"))  # a function with a limit is the same at these distances
_SNAP = Decimal("1e-85")
_COMPASS = [(Decimal(a), Decimal(b)) for a, b in product((-1, 0, 1), repeat=2) if a or b]


@dataclass(eq=False, slots=True)
class Column:
    """A unit of mass at a point, or the "limit" of mass that tends to it across a jump or to a "pole"."""

    point: Point
    vector: Vector
    load: Decimal
    kind: Literal["point", "limit", "pole"]
    site: Site = field(repr=False)


@dataclass(frozen=True, slots=True)
class Side:
    """A region, or a stretch of one curve, that touches a site. `probe` is a point of it, very near."""

    signs: Signs
    piece: Piece
    probe: Point
    curve: int | None


@dataclass(eq=False, slots=True)
class Site:
    space: Space
    point: Point
    signs: Signs
    on: list[int]  # the curves through it
    sides: list[Side]
    columns: list[Column]


class Space:
    """The part of the support within `reach` spreads of the centre. Its edges stand for infinity."""

    def __init__(self, problem: Problem, reach: Decimal) -> None:
        self.problem, self.reach, self.scale = problem, reach, problem.scale
        self.curves = list(problem.pieces.curves)
        self.support, self.ends = [], []
        for axis, parts in enumerate(problem.support):
            low, high = (self.scale.centre[axis] + side * reach * self.scale.spread[axis] for side in (-1, 1))
            kept = [(max(a, low), min(b, high)) for a, b in parts if a <= high and b >= low]
            self.support.append(kept)
            self.ends.append(sorted({end for part in kept for end in part if end.is_finite()}))
            added = [end for end in self.ends[axis] if end not in problem.ends[axis]]
            self.curves += [Smooth(RING.gens[axis] - RING(to_rational(end))) for end in added]

    def contains(self, point: Point) -> bool:
        (x, y), (across, up) = point, self.support
        return any(a <= x <= b for a, b in across) and any(a <= y <= b for a, b in up)

    def signs(self, point: Point) -> Signs:
        return tuple([curve.sign(point) for curve in self.curves])

    def site(self, point: Point) -> Site:
        """Return what lies at a point. Outside the support, that has no columns."""
        point = self._snapped(point)
        if not self.contains(point):
            return Site(self, point, (), [], [], [])
        signs = self.signs(point)
        on = [curve for curve, sign in enumerate(signs) if not sign]
        piece = self.problem.pieces.at(signs)
        site = Site(
            self,
            point,
            signs,
            on,
            self._sides(point, signs, on) if on else [Side(signs, piece, point, None)],
            [],
        )
        vector = self.problem.vector(piece, point)
        if _is_finite(vector):
            self._add_column(site, point, vector, "point")
        for other, side in {side.piece: side for side in site.sides}.items():
            if on and (other != piece or not _is_finite(vector)):
                self._add_limit(site, side)
        return site

    def _add_column(
        self, site: Site, point: Point, vector: Vector, kind: Literal["point", "limit", "pole"]
    ) -> None:
        site.columns.append(Column(point, vector, self.problem.load(vector), kind, site))

    def _add_limit(self, site: Site, side: Side) -> None:
        """Add the column of mass that tends to the site from one side, unless the site has it already."""
        problem = self.problem
        vector, point = problem.vector(side.piece, site.point), site.point
        kind: Literal["point", "limit", "pole"] = "limit"
        if not _is_finite(vector):
            # A function with no value here takes its limit, as x log x does at 0, or else has a pole.
            vector, nearer = (problem.vector(side.piece, self._towards(site, side, by)) for by in _REMOVABLE)
            kind = "limit" if site.columns else "point"
            if not self._agree(vector, nearer, Decimal("1e-14")):
                point, kind = self._towards(site, side, 1 / self.reach), "pole"
                vector = problem.vector(side.piece, point)
        if _is_finite(vector) and not any(self._agree(vector, c.vector, _SAME) for c in site.columns):
            self._add_column(site, point, vector, kind)

    def _towards(self, site: Site, side: Side, distance: Decimal) -> Point:
        """Return the point at this relative distance from a site, on the way to the probe of a side."""
        (x, y), (a, b), (width, height) = site.point, side.probe, self._lengths(site.point)
        share = distance / max(abs(a - x) / width, abs(b - y) / height)
        return x + share * (a - x), y + share * (b - y)

    def _agree(self, first: Vector, second: Vector, tolerance: Decimal) -> bool:
        rows = zip(first, second, self.problem.sizes, strict=True)
        return all(abs(a - b) <= tolerance * (abs(a) + size) for a, b, size in rows)

    def _sides(self, point: Point, signs: Signs, on: list[int]) -> list[Side]:
        probes: list[tuple[Point, int | None]] = []
        for curve in on:
            normal = self.normal(curve, point)
            if normal is None:
                probes += [(self._moved(point, way, _ALONG), None) for way in _COMPASS]
                continue
            ways = [(-side * normal[1], side * normal[0]) for side in (-1, 1)]
            along = (
                [self.project(self._moved(point, way, _ALONG), [curve]) for way in ways]
                if on[1:]
                else [point]
            )
            for near in filter(None, along):
                probes += [
                    (near, curve),
                    *((self._moved(near, normal, side * _ACROSS), None) for side in (-1, 1)),
                ]
        sides = {}
        for probe, curve_of_side in probes:
            if self.contains(probe):
                beside = tuple([sign or c.sign(probe) for sign, c in zip(signs, self.curves, strict=True)])
                sides[beside] = Side(beside, self.problem.pieces.at(beside), probe, curve_of_side)
        return list(sides.values())

    def _lengths(self, point: Point) -> Point:
        return abs(point[0]) + self.scale.spread[0], abs(point[1]) + self.scale.spread[1]

    def _moved(self, point: Point, way: Point, share: Decimal) -> Point:
        width, height = self._lengths(point)
        return point[0] + share * way[0] * width, point[1] + share * way[1] * height

    def normal(self, curve: int, point: Point) -> Point | None:
        """Return the direction across a curve in units of the point's size, or None where it has none."""
        by_x, by_y = self.curves[curve].gradient
        width, height = self._lengths(point)
        a, b = by_x(point) * width, by_y(point) * height
        size = max(abs(a), abs(b))
        return (a / size, b / size) if size and a.is_finite() and b.is_finite() else None

    def project(self, point: Point, curves: Sequence[int]) -> Point | None:
        """Return a point near this one that lies on one curve or on two, by Newton's method."""
        functions = [self.curves[curve] for curve in curves]
        for _ in range(25):
            if not any(function.sign(point) for function in functions):
                return point
            width, height = self._lengths(point)
            rows = [
                (f.gradient[0](point) * width, f.gradient[1](point) * height, f(point)) for f in functions
            ]
            (a, b, e), (c, d, f) = rows[0], rows[1] if rows[1:] else (-rows[0][1], rows[0][0], ZERO)
            way = ((e * d - b * f) / (a * d - b * c), (a * f - e * c) / (a * d - b * c))
            if not (abs(way[0]) < 100 and abs(way[1]) < 100):
                return None
            point = self._snapped(self._moved(point, way, -ONE))
        return None

    def _snapped(self, point: Point) -> Point:
        """Move each coordinate onto zero or an end of the support, if it misses that only by rounding."""
        snapped = list(point)
        for axis, value in enumerate(point):
            near = _SNAP * (abs(value) + self.scale.spread[axis])
            for end in (ZERO, *self.ends[axis]):
                if abs(value - end) <= near:
                    snapped[axis] = end
        return snapped[0], snapped[1]

    def _lines(self, axis: int) -> list[Decimal]:
        centre, spread, ends = self.scale.centre[axis], self.scale.spread[axis], self.ends[axis]
        values = {centre + side * k * spread for k in _GRID for side in (-1, 1)} | set(ends)
        for lower, upper in self.problem.support[axis]:
            if upper - lower < 12 * spread or len(ends) > 2:
                values |= {lower + (upper - lower) * k / 4 for k in (1, 2, 3)}
        return sorted(v for v in values if any(lower <= v <= upper for lower, upper in self.support[axis]))

    def _sample_points(self) -> Iterator[Point]:
        lines = [self._lines(axis) for axis in range(2)]
        yield from product(*lines)  # type: ignore[misc]
        yield from self.problem.corners
        for curve, axis in product(self.problem.pieces.curves, range(2)):
            if not (
                curve.is_linear and min(curve.polynomial.degrees()) == 0 and curve.polynomial.degree(axis)
            ):
                yield from (p for value in lines[axis] for p in curve.crossings(axis, value, lines[1 - axis]))

    def sites(self, points: Iterable[Point]) -> list[Site]:
        return [
            self.site(point) for point in dict.fromkeys(map(self._snapped, points)) if self.contains(point)
        ]

    @cached_property
    def samples(self) -> list[Column]:
        """Return the columns of a grid that widens away from the centre, and of curves and corners."""
        sites = self.sites(self._sample_points())
        for site in sites:
            if not site.columns and not site.on and self.scale.distance(site.point) <= _GRID[-3]:
                self._refuse_undefined(site)
        return [column for site in sites for column in site.columns]

    def _refuse_undefined(self, site: Site) -> None:
        vector = self.problem.vector(site.sides[0].piece, site.point)
        statement = self.problem.statement
        for function, value in zip(statement.functions, vector[1:], strict=True):
            if value.is_nan():
                place = ", ".join(
                    f"{s} = {float(v):.6g}" for s, v in zip(statement.support, site.point, strict=True)
                )
                raise InputError(
                    f"{function_name(function)} has no real value at {place}. Narrow the support."
                )


class InnerSpace(Space):
    """The true points of a space that keep a margin from every jump, so that laws on them are no limits."""

    def __init__(self, whole: Space, reach: Decimal, margin: Decimal, columns: Iterable[Column]) -> None:
        """`margin` is in spreads. `columns` may show jumps that the samples of `whole` miss."""
        super().__init__(whole.problem, reach)
        self._margin = margin
        jumps = (c.site.on for c in (*whole.samples, *columns) if c.kind != "point" and len(c.site.on) == 1)
        self._jumps = [
            self.curves[k] for k in {on[0] for on in jumps} if k < len(whole.problem.pieces.curves)
        ]

    def site(self, point: Point) -> Site:
        site = super().site(point)
        limits = [column for column in site.columns if column.kind != "point"]
        site.columns = [c for c in site.columns if c.kind == "point" and self._is_clear(c.point)]
        for way in _COMPASS if limits else ():
            x, y = (
                v + 3 * self._margin * w * s for v, w, s in zip(point, way, self.scale.spread, strict=True)
            )
            beside = super().site((x, y)).columns
            site.columns += [c for c in beside if c.kind == "point" and self._is_clear(c.point)]
        return site

    def _is_clear(self, point: Point) -> bool:
        for curve in self._jumps:
            slope = sum(abs(by(point)) * s for by, s in zip(curve.gradient, self.scale.spread, strict=True))
            if curve.sign(point) and abs(curve(point)) < self._margin * slope:
                return False
        return True


def _is_finite(vector: Vector) -> bool:
    return all(map(Decimal.is_finite, vector))
