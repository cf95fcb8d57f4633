"""Verification of a solution: the reasons, if any, not to call it optimal."""

from __future__ import annotations

from decimal import Decimal

from dro_newsvendor.moments.general.arithmetic import GAP_ACCEPTED, NEGLIGIBLE
from dro_newsvendor.moments.general.column_generation import Solution
from dro_newsvendor.moments.general.separation import Slack
from dro_newsvendor.moments.general.space import Column, Space


def verify(space: Space, solution: Solution) -> list[str]:
    faults = sorted(space.doubts)
    value, gap, in_floats = abs(solution.value), solution.gap, space.problem.in_floats
    is_zero = max(gap, value) <= (Decimal("1e-13") if in_floats else NEGLIGIBLE) * space.sizes[-1]
    if not (is_zero or gap <= GAP_ACCEPTED * value):
        faults.append(
            f"the gap is still {float(gap):.2g}" + "; SymPy expressions may give more digits" * in_floats
        )
    size = max(value, space.sizes[-1])
    for atom, mass in solution.masses.items():
        if mass <= 0 or atom.kind != "point" or not space.piece_at(atom.x):
            continue
        if _is_on_peak(solution.slack, atom, size / mass):
            faults.append(
                f"a function has a pole or a sharp peak near {float(atom.x):.12g}; name it in kinks"
            )
        if _is_still_rising(space, atom, mass, size):
            faults.append("the value keeps growing as mass moves out on both sides, so it may be infinite")
    return list(dict.fromkeys(faults))


def _is_on_peak(slack: Slack, atom: Column, size: Decimal) -> bool:
    """Say whether H rises steeply on both sides of an atom, as it does at a pole that is not in `kinks`."""
    space = slack.space
    if space.problem.degree is not None or space.problem.integer:
        return False
    step = min(abs(atom.x - anchor) for anchor in space.scale.anchors) * Decimal("1e-8")
    allowed = size * Decimal("1e-4") + 100 * slack.noise(atom)
    return all(slack.at(atom.x + side * step) > allowed for side in (-1, 1))


def _is_still_rising(space: Space, atom: Column, mass: Decimal, size: Decimal) -> bool:
    """Say whether a far atom, whose moments cancel against another's, would add value further out.

    The moments then put no limit on the mass out there, and the gap does not account for it.
    """
    rows = zip(atom.vector, space.problem.limits, space.sizes, strict=False)
    cancels = any(mass * abs(v) > 10**9 * usual and limits[v > 0].is_finite() for v, limits, usual in rows)
    if not cancels:
        return False
    nearer = space.problem.vectors([atom.x / 1000])[0]
    return mass * (atom.vector[-1] - nearer[-1]) > GAP_ACCEPTED * size
