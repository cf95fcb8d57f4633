"""The paper's optimality conditions, checked for a law and a dual vector that the user brings."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general.arithmetic import INFINITY, ONE, ZERO, dot, working_precision
from dro_newsvendor.moments.general.inputs import read_finite
from dro_newsvendor.moments.general.problem import Problem, prepare
from dro_newsvendor.moments.general.separation import Slack, separate
from dro_newsvendor.moments.general.space import Column, Space
from dro_newsvendor.moments.general.statement import Moment, Statement, read_moments

_FLOAT_ERROR = Decimal("1e-15")
_TINY = Decimal("1e-300")  # a float dual cannot express less


@dataclass(frozen=True, kw_only=True)
class OptimalityCheck:
    """How a law and a dual vector fare against the optimality conditions.

    Attributes
    ----------
    optimal
        Whether all the conditions hold.
    failures
        A sentence for each fault, starting with the name of its condition: "Law", "PriCond",
        "SlackCond", "TagntCond" or "DualCond" (the sign of H).
    value
        The expectation of the objective under the law.
    bound
        The expectation of the dual function. It bounds every law if DualCond holds.
    """

    optimal: bool
    failures: tuple[str, ...]
    value: float
    bound: float

    def __bool__(self) -> bool:
        return self.optimal


def check_optimality(
    objective: Any,
    moments: Iterable[Moment],
    points: Iterable[float],
    probabilities: Iterable[float],
    dual: Iterable[float],
    support: Any = (0, math.inf),
    sense: str = "max",
    *,
    integer: bool = False,
    mode: float | None = None,
    density: str | None = None,
    symmetric_about: float | None = None,
    kinks: Iterable[float] = (),
    tolerance: float = 1e-9,
) -> OptimalityCheck:
    r"""Check that a law and a dual vector solve a moment problem (Guo, He, Jiang and Wang, Theorem 1).

    With :math:`H(x) = z_0 + \sum_i z_i h_i(x) - g(x)`, the law must have the moments (PriCond), H must be
    zero at its atoms (SlackCond) and flat at the smooth inner ones (TagntCond), and H must be non-negative
    over the whole support, or non-positive for a minimum (DualCond).

    The problem is given as to `moment_bound`, and the law and dual as it returns them. `tolerance` is
    relative: to each moment for PriCond, and to the value for the rest.

    Examples
    --------
    Markov's inequality, and a dual function that is too low to prove it:

    >>> import sympy
    >>> x = sympy.Symbol("x")
    >>> law = dict(points=[0, 4], probabilities=[0.75, 0.25])
    >>> check_optimality(x >= 4, [Moment(x, 1)], **law, dual=[0, 0.25]).optimal
    True
    >>> check_optimality(x >= 4, [Moment(x, 1)], **law, dual=[0, 0.2]).failures[-1]
    'DualCond: the dual function is below the objective at 4, by 0.2'
    """
    statement = Statement(
        objective=objective,
        moments=read_moments(moments),
        support=support,
        sense=sense,
        integer=integer,
        mode=mode,
        density=density,
        symmetric_about=symmetric_about,
        kinks=kinks,
    )
    if statement.has_mode_range:
        raise InputError("A dual vector proves a bound for one mode. Give that mode as a number.")
    with working_precision():
        space = Space(prepare(statement))
        if len(space.problem.components) > 1:
            raise InputError(
                "Points alone do not describe a convex density on a bounded support, so it is not checked. "
                "moment_bound verifies its own result."
            )
        binary = space.problem.in_floats
        law = [read_finite(x, "Each point", binary) for x in points]
        masses = [read_finite(mass, "Each probability") for mass in probabilities]
        multipliers = [read_finite(z, "Each entry of dual") for z in dual]
        if len(law) != len(masses) or len(multipliers) != len(statement.moments) + 1:
            raise InputError(
                f"There are {len(law)} points, {len(masses)} probabilities and {len(multipliers)} entries "
                f"in dual. Give a probability per point, and {len(statement.moments) + 1} entries: the "
                "constant, then one per moment."
            )
        if not 0 < tolerance < 1:
            raise InputError(f"tolerance is {tolerance}. Give a number between 0 and 1, such as 1e-9.")
        return _check(space, list(zip(law, masses, strict=True)), multipliers, Decimal(tolerance))


def _check(
    space: Space, law: list[tuple[Decimal, Decimal]], dual: list[Decimal], tolerance: Decimal
) -> OptimalityCheck:
    problem = space.problem
    atoms, failures = _read_law(space, law, tolerance)
    slack = Slack(space, [*(problem.sign * z for z in dual), -ONE], space.sizes[:-1])
    means = [dot(atoms.values(), (atom.vector[row] for atom in atoms)) for row in range(len(dual) + 1)]
    terms = [z * limits[z > 0] for z, limits in zip(slack.weights, problem.limits, strict=False) if z]
    value, bound = means[-1], sum(terms, ZERO)

    # Rounding the dual to floats moves H by this much. It is capped, or any huge dual would pass.
    size = sum((abs(mass * atom.vector[-1]) for atom, mass in atoms.items()), ZERO)
    rounding = _FLOAT_ERROR * dot(map(abs, dual), space.sizes)
    allowed = _TINY + tolerance * size + min(rounding, tolerance.sqrt() * max(size, space.sizes[-1]))

    failures += _primal_failures(problem, atoms, means, tolerance)
    loose = [atom for atom, mass in atoms.items() if abs(mass * slack.of(atom)) > allowed]
    failures += [
        f"SlackCond: H is {float(problem.sign * slack.of(a)):.3g} at the atom {float(a.x):.10g}"
        for a in loose
    ]
    if not loose and abs(bound - value) > allowed * (len(atoms) + 1):
        failures.append(
            f"SlackCond: the dual's bound differs from the law's value by {float(abs(bound - value)):.3g}"
        )
    failures += _tangent_failures(slack, atoms, tolerance)
    failures += _dual_failures(slack, atoms, allowed)
    return OptimalityCheck(
        optimal=not failures,
        failures=tuple(failures),
        value=float(problem.sign * value) + 0.0,
        bound=float(problem.sign * bound) + 0.0,
    )


def _read_law(
    space: Space, law: list[tuple[Decimal, Decimal]], tolerance: Decimal
) -> tuple[dict[Column, Decimal], list[str]]:
    """Return the atoms as columns, and what keeps them from being a law of the right shape."""
    centre, atoms, failures = space.problem.centre, {}, []
    for x, mass in law:
        if mass < -tolerance:
            failures.append(f"Law: the mass at {float(x):.10g} is negative")
        if centre is not None:
            near = _FLOAT_ERROR * (abs(x) + abs(centre))
            here, there = (
                sum((p for y, p in law if abs(y - at) <= near), ZERO) for at in (x, 2 * centre - x)
            )
            if abs(here - there) > tolerance:
                failures.append(f"Law: the mass at {float(x):.10g} differs from that at its mirror image")
        if column := _column_at(space, x if centre is None else centre + abs(x - centre)):
            atoms[Column(column.x, column.vector)] = mass
        elif mass:
            failures.append(f"Law: the point {float(x):.10g} is outside the support")
    return atoms, failures


def _column_at(space: Space, x: Decimal) -> Column | None:
    """Return the column at x, or at the break that x is the nearest float to."""
    boundary = [c for c in space.boundary if c.kind == "point" and float(c.x) == float(x)]
    if boundary:
        return min(boundary, key=lambda column: abs(column.x - x))
    if space.piece_at(x) and not (space.problem.integer and x % 1):
        return next(iter(space.columns([x])), None)
    return None


def _primal_failures(
    problem: Problem, atoms: dict[Column, Decimal], means: list[Decimal], tolerance: Decimal
) -> list[str]:
    failures = []
    for row, (wanted, (lower, upper)) in enumerate(
        zip(("total mass 1", *problem.statement.moments), problem.limits, strict=True)
    ):
        size = sum((abs(mass * atom.vector[row]) for atom, mass in atoms.items()), ZERO)
        if max(lower - means[row], means[row] - upper) > tolerance * size:
            failures.append(f"PriCond: the law has {float(means[row]):.12g} in place of {wanted}")
    return failures


def _tangent_failures(slack: Slack, atoms: dict[Column, Decimal], tolerance: Decimal) -> list[str]:
    space, failures = slack.space, []
    for atom, mass in atoms.items():
        piece = space.piece_at(atom.x)
        if piece is None or space.problem.integer or not mass:
            continue
        reach = min(atom.x - piece.lower, piece.upper - atom.x, space.scale.spread)
        step = reach * Decimal("1e-5" if space.problem.in_floats else "1e-15")
        left, right = space.problem.vectors([atom.x - step, atom.x + step])
        slopes = [w * (b - a) / (2 * step) for w, a, b in zip(slack.weights, left, right, strict=True)]
        # A slope s lets H fall by about s^2 nearby, hence the square root.
        if abs(sum(slopes, ZERO)) > tolerance.sqrt() * (sum(map(abs, slopes)) + space.sizes[-1] / reach):
            slope = float(space.problem.sign * sum(slopes))
            failures.append(f"TagntCond: H has the slope {slope:.3g} at the atom {float(atom.x):.10g}")
    return failures


def _dual_failures(slack: Slack, atoms: dict[Column, Decimal], allowed: Decimal) -> list[str]:
    space = slack.space
    space.refine([atom.x for atom in atoms])
    failures = [f"DualCond: not checked in full, as {doubt}" for doubt in sorted(space.doubts)]
    worst = max(separate(slack), key=slack.violation, default=None)
    if worst is not None and slack.violation(worst) > allowed:
        side = "below" if space.problem.sign > 0 else "above"
        where = f"{float(worst.x):.10g}" if abs(worst.x).compare(INFINITY) == -1 else "infinity"
        place = (
            f"at {where}, by {float(-slack.of(worst)):.3g}" if worst.kind == "point" else f"towards {where}"
        )
        failures.append(f"DualCond: the dual function is {side} the objective {place}")
    return failures
