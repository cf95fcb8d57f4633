"""The simple laws that a mode or a shape of density makes every law a mixture of.

A unimodal law mixes uniform laws with one end at the mode (Khinchine's theorem), and a monotone density
has its mode at an end of the support. A convex density mixes triangular ones that peak at an end of the
support. The solver finds the mixing law, over the other end t of each component.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general import shapes
from dro_newsvendor.moments.general.arithmetic import ZERO
from dro_newsvendor.moments.general.functions import Function
from dro_newsvendor.moments.general.inputs import Interval, read_finite
from dro_newsvendor.moments.general.statement import Statement

UNIFORM, TRIANGULAR = 1, 2


@dataclass(frozen=True)
class Components:
    """The laws between `mode` and a point t of `ends`, with a density proportional to |x - t|^(power - 1).

    The solver has one axis, so it holds t at t + `shift`, clear of any other components.
    """

    mode: Decimal
    power: int
    ends: Interval
    shift: Decimal = ZERO

    @property
    def shifted_ends(self) -> Interval:
        return self.ends[0] + self.shift, self.ends[1] + self.shift


def read_components(statement: Statement, support: list[Interval], binary: bool) -> tuple[Components, ...]:
    """Return the components that the statement's shape allows, or none if it has no such shape."""
    if statement.density is not None:
        return _of_density(statement.density, support)
    if statement.mode is None:
        return ()
    mode = read_finite(statement.mode, "mode", binary)
    around = [Components(mode, UNIFORM, ends) for ends in support if ends[0] <= mode <= ends[1]]
    if not around:
        raise InputError(f"The mode {statement.mode} is outside the support. Move it, or widen the support.")
    return tuple(around)


def _of_density(density: str, support: list[Interval]) -> tuple[Components, ...]:
    lower, upper = ends = support[0]
    if len(support) > 1 or lower == upper:
        raise InputError("density= needs a support that is one interval. Give a pair such as (0, math.inf).")
    modes = [lower] if "decreasing" in density else [upper] if "increasing" in density else [lower, upper]
    modes = [mode for mode in modes if mode.is_finite()]
    if not modes:
        raise InputError(
            f"No density on ({float(lower):g}, {float(upper):g}) is {density}. "
            "Give the support a finite end at which the density is highest."
        )
    if "convex" not in density:
        return (Components(modes[0], UNIFORM, ends),)
    first, shift = Components(modes[0], TRIANGULAR, ends), 2 * (upper - lower)
    if shift.is_infinite():
        return (first,)
    if len(modes) == 2:
        return first, Components(upper, TRIANGULAR, ends, shift)
    far = upper if modes[0] == lower else lower  # on a bounded support, a monotone density may have a floor
    return first, Components(modes[0], UNIFORM, (far, far), shift)


def components_at(components: Sequence[Components], x: Decimal) -> Components:
    """Return the components that this point of the solver's axis belongs to."""
    return components[-1] if x >= components[-1].shifted_ends[0] else components[0]


def mean_under(
    components: Sequence[Components], function: Function, in_floats: Callable[[], Any]
) -> Function:
    """Return the mean of the function under each component, as a function on the solver's axis."""
    span = components[0].ends
    means = {
        part: (shapes.averaged if part.power == UNIFORM else shapes.triangular_average)(
            function, part.mode, span, in_floats
        )
        for part in components
    }
    first = means[components[0]]
    if len(components) == 1:
        return first

    def at(x: Decimal) -> Decimal:
        part = components_at(components, x)
        return means[part].at(min(max(x - part.shift, span[0]), span[1]))

    def shifted(points: frozenset[Decimal]) -> frozenset[Decimal]:
        inside = [x for x in points if span[0] <= x <= span[1]]
        return frozenset(x + part.shift for x in inside for part in components)

    return replace(
        first,
        values=lambda points: [at(x) for x in points],
        breaks=shifted(first.breaks | set(span)),
        landmarks=shifted(first.landmarks),
    )
