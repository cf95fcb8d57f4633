"""The message for moments that no law has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from dro_newsvendor.errors import InfeasibleMoments
from dro_newsvendor.moments.general.inputs import rounding_errors
from dro_newsvendor.moments.general.result import MomentBound
from dro_newsvendor.moments.general.rounding import CURE
from dro_newsvendor.moments.general.statement import Moment, Statement, function_name, is_plain_callable

Solver = Callable[[Statement], MomentBound]


def explain_conflict(statement: Statement, conflicts: Callable[[Statement], bool], solve: Solver) -> str:
    """Name a least set of moments that conflict, and say how far the last of them can go."""
    conflict = list(statement.moments)
    for moment in reversed(statement.moments):
        rest = [other for other in conflict if other is not moment]
        if rest and conflicts(replace(statement, moments=tuple(rest))):
            conflict = rest
    *others, last = conflict
    cause = f"No {statement.describe_laws()} has {' and '.join(map(str, conflict))}"
    if any(is_plain_callable(moment.function) for moment in conflict):  # their names may say nothing
        places = [f"moments[{k}]" for k, m in enumerate(statement.moments) if any(m is c for c in conflict)]
        cause += f" ({', '.join(places)})"
    cure = "Correct a moment, or widen the support."
    if any(rounding_errors(conflict)):
        cure += f" If the moments are averages of samples, rounding may be the cause: {CURE}."
    reach = _feasible_limit(replace(statement, moments=tuple(others), objective=last.function), last, solve)
    if not reach:
        return f"{cause}. {cure}"
    given = f"with {' and '.join(map(str, others))}, " if others else ""
    return f"{cause}: {given}E[{function_name(last.function)}] is {reach}. {cure}"


def _feasible_limit(statement: Statement, moment: Moment, solve: Solver) -> str:
    lower, upper = map(float, moment.limits())
    for sense, words in (("max", ("at most", "below")), ("min", ("at least", "above"))):
        try:
            bound = solve(replace(statement, sense=sense))
        except InfeasibleMoments:
            continue
        if bound.status == "optimal" and (bound.value <= lower if sense == "max" else bound.value >= upper):
            return f"{words[not bound.attained]} {bound.value:.{12 if statement.has_two_variables else 15}g}"
    return ""
