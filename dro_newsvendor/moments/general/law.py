"""From the columns of a solution to the atoms of a law."""

from __future__ import annotations

from decimal import Decimal

from dro_newsvendor.moments.general.arithmetic import ZERO, dot
from dro_newsvendor.moments.general.space import Column, Space

_ALL = slice(None)


def significant(space: Space, masses: dict[Column, Decimal]) -> dict[Column, Decimal]:
    """Leave out the masses that are noise: too small to show in any moment, or in the objective."""
    floor = Decimal("1e-14" if space.problem.is_rounded else "1e-40")
    gains = [abs(mass * column.vector[-1]) for column, mass in masses.items() if mass]
    sizes = [*space.sizes[:-1], max(sum(gains, ZERO), floor * space.sizes[-1])]
    return {
        column: mass
        for column, mass in masses.items()
        if mass > 0
        and any(abs(mass * v) > floor * size for v, size in zip(column.vector, sizes, strict=True))
    }


def atoms(space: Space, masses: dict[Column, Decimal], rows: slice = _ALL) -> dict[Column, Decimal]:
    """Return the columns that hold mass, in order. A close pair is one atom if that preserves `rows`."""
    merged: dict[Column, Decimal] = {}
    for column in sorted((column for column in masses if column.vector[0]), key=lambda column: column.x):
        merged[column] = masses[column]
        pair = dict(list(merged.items())[-2:])
        if len(pair) == 2 and (middle := _middle(space, pair, rows)):
            merged[middle] = merged.popitem()[1] + merged.popitem()[1]
    return merged


def _middle(space: Space, pair: dict[Column, Decimal], rows: slice) -> Column | None:
    """Return the centre of mass of two close points, if every function has their mean value there."""
    left, right = pair
    reach = space.scale.spread * (1 + space.scale.distance(left.x))
    if {left.kind, right.kind} != {"point"} or space.problem.integer or right.x - left.x > reach / 10**4:
        return None
    shares = [mass / sum(pair.values()) for mass in pair.values()]
    tolerance = Decimal("1e-11" if space.problem.in_floats else "1e-13")
    for middle in space.columns([dot(shares, (left.x, right.x))]):
        table = list(zip(middle.vector, left.vector, right.vector, space.sizes, strict=True))[rows]
        if all(abs(v - dot(shares, (a, b))) <= tolerance * max(abs(v), size) for v, a, b, size in table):
            return middle
    return None
