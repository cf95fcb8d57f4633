"""The worst case over a range of modes.

Laws with different modes do not mix to a unimodal law, so this is no single moment problem. Each mode is
one: the range is scanned, and the highest local maxima are refined.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any, ClassVar, Protocol, TypeVar

from dro_newsvendor.errors import InfeasibleMoments
from dro_newsvendor.moments.general import mesh
from dro_newsvendor.moments.general.arithmetic import INFINITY, working_precision
from dro_newsvendor.moments.general.inputs import Interval, read_number, read_support
from dro_newsvendor.moments.general.problem import prepare
from dro_newsvendor.moments.general.result import MomentBound
from dro_newsvendor.moments.general.roots import inner_points, minimise
from dro_newsvendor.moments.general.statement import Statement, is_plain_callable


class _Result(Protocol):
    """A dataclass such as `MomentBound` or `RiskBound`."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def value(self) -> float: ...

    @property
    def message(self) -> str: ...


Bound = TypeVar("Bound", bound=_Result)

_SCANS = (15, 63, 255)  # the numbers of modes tried; a finer scan follows while few of them are feasible
_FEW = 5
_REFINED = 3  # the number of local maxima that are refined
_TOLERANCE = Decimal("1e-10")  # of the mode, relative to the step of the scan
_LEVEL = Decimal("1e-13")  # values that differ by less than this share count as equal


def search_modes(
    statement: Statement, solve: Callable[[Statement], Bound], solve_moments: Callable[..., MomentBound]
) -> Bound:
    """Return the most extreme result of `solve` over the statement's range of modes."""
    results: dict[Decimal, Bound] = {}
    losses: dict[Decimal, Decimal] = {}

    def loss(mode: Decimal) -> Decimal:
        if mode not in losses:
            losses[mode] = INFINITY
            try:
                results[mode] = result = solve(replace(statement, mode=mode))
            except InfeasibleMoments:
                return INFINITY
            if not math.isnan(result.value):
                losses[mode] = Decimal(-result.value if statement.sense == "max" else result.value)
        return losses[mode]

    with working_precision():
        unshaped = replace(statement, mode=None)
        problem = prepare(unshaped)
        ranges = _possible_modes(statement, lambda **changes: solve_moments(replace(unshaped, **changes)))
        special = problem.breaks | {end for ends in ranges for end in ends}
        if not all(end.is_finite() for end in special):
            special |= mesh.coarse_points(mesh.find_scale(problem))
        for count in _SCANS:
            scans = [_scan(ends, special, count) for ends in ranges]
            if sum(loss(mode) < INFINITY for scan in scans for mode in scan) >= _FEW:
                break
        if not results:
            raise InfeasibleMoments(
                f"No {statement.describe_laws()} was found that has "
                f"{' and '.join(map(str, statement.moments))}. Correct a moment, or widen the range of mode."
            )
        brackets = [bracket for scan in scans for bracket in _local_minima(loss, scan)]
        for lower, mode, upper in sorted(brackets, key=lambda bracket: loss(bracket[1]))[:_REFINED]:
            _refine(loss, lower, mode, upper)
        worst = min(results, key=loss)
    note = f"the extreme mode is {float(worst):.10g}, found by a search of {len(losses)} modes"
    return replace(results[worst], message="; ".join(filter(None, (results[worst].message, note))))


def _possible_modes(statement: Statement, solve: Callable[..., MomentBound]) -> list[Interval]:
    """Cut the range of modes to the support, and to the root of 3 standard deviations from the mean."""
    lower, upper = (read_number(end, "Each end of mode") for end in statement.mode)
    symbols = [s for f in statement.functions for s in getattr(f, "free_symbols", ())]
    binary = any(map(is_plain_callable, statement.functions))

    def extreme(function: Callable[..., object], sense: str) -> Decimal:
        bound = solve(objective=function(symbols[0]) if symbols else function, sense=sense)
        value = bound.value + (bound.gap if sense == "max" else -bound.gap)
        return Decimal(repr(value)) if math.isfinite(value) else INFINITY * (1 if sense == "max" else -1)

    least, most = extreme(lambda x: x, "min"), extreme(lambda x: x, "max")
    if (most - least).is_finite():
        middle = float(least + most) / 2
        reach = (3 * abs(extreme(lambda x: (x - middle) ** 2, "max"))).sqrt()
        lower, upper = max(lower, least - reach), min(upper, most + reach)
    ranges = [(max(a, lower), min(b, upper)) for a, b in read_support(statement.support, binary)]
    return [(a, b) for a, b in ranges if a <= b]


def _scan(ends: Interval, special: frozenset[Decimal], count: int) -> list[Decimal]:
    inside = {mode for mode in special if ends[0] <= mode <= ends[1] and mode.is_finite()}
    even = inner_points(*ends, count) if (ends[1] - ends[0]).is_finite() else []
    return sorted(inside | set(even))


def _local_minima(loss: Callable[[Decimal], Decimal], scan: list[Decimal]) -> list[tuple[Decimal, ...]]:
    """Return each mode that is no worse than its neighbours and not on a plateau, between those two."""
    return [
        (lower, mode, upper)
        for lower, mode, upper in zip(scan[:1] + scan, scan, scan[1:] + scan[-1:], strict=False)
        if loss(mode).is_finite()
        and loss(mode) <= min(loss(lower), loss(upper))
        and max(loss(lower), loss(upper)) - loss(mode) > _LEVEL * abs(loss(mode))
    ]


def _refine(loss: Callable[[Decimal], Decimal], lower: Decimal, mode: Decimal, upper: Decimal) -> None:
    """Minimise on each side of `mode` on which the loss falls. The results are kept by `loss`."""
    start = _TOLERANCE.sqrt()

    def along(step: Decimal, t: Decimal) -> Decimal:
        return loss(mode + step * (t - 1))  # t runs from 1 to 2, since `minimise` is slow near zero

    for step in {lower - mode, upper - mode} - {0}:
        if along(step, 1 + start) < loss(mode) - _LEVEL * abs(loss(mode)):
            minimise(partial(along, step), Decimal(1), 1 + start, Decimal(2), _TOLERANCE)
