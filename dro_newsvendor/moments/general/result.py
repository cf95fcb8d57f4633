"""The result of a moment problem."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dro_newsvendor.moments.general.arithmetic import dot, working_precision
from dro_newsvendor.moments.general.problem import prepare
from dro_newsvendor.moments.general.statement import Statement, function_name


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MomentBound:
    """A sharp bound on an expectation, with the law that reaches it and the dual vector that proves it.

    Attributes
    ----------
    value
        The largest (or least) expectation, which may be infinite.
    points, probabilities
        The atoms of an extreme law, ascending, and their masses. If the bound is not attained, this is
        the limit of laws that approach it. With a mode or a monotone density, each point stands for the
        uniform law between it and its entry in `modes`. With a convex density it stands for the triangular
        law that is highest at that entry. With two variables, `points` has a row for each atom, and a
        column for each variable in the order of the support.
    modes
        The mode of the law that each point stands for. Without such a shape, the points themselves.
        NaN marks the uniform part of a convex and monotone density on a bounded support.
    dual
        z, in the order of the moments after z[0]. ``z[0] + z[1] h1(x) + ...`` lies above the objective
        for a maximum and below it for a minimum, and its expectation is the bound.
    gap
        How far the true bound may be from `value`, before `value` is rounded to a float. It includes the
        effect of rounding in moments that were computed in floats.
    attained
        Whether some law reaches the bound.
    status
        "optimal" if verified, "unbounded" if the value is infinite, and otherwise "unverified".
    message
        Why the bound is unverified or not attained, or what else is unusual. Often empty.
    """

    value: float
    points: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    dual: NDArray[np.float64]
    gap: float
    attained: bool
    status: str
    message: str
    modes: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    _statement: Statement  # with the extreme mode, if a range of modes was searched
    _laws: str = ""  # the laws allowed, if they are more than the statement's
    _atoms: dict[Decimal, Decimal] = field(default_factory=dict)  # the law on the solver's axis, unrounded
    _on_edge: bool = False  # the moments are on the boundary of what laws can have

    def _expectation(self, function: Any) -> float:
        """Return the mean of another function under the extreme law."""
        with working_precision():
            (compiled,) = prepare(replace(self._statement, moments=(), objective=function)).functions
            return float(dot(self._atoms.values(), compiled.values(list(self._atoms))))

    def __repr__(self) -> str:
        def spell(numbers: NDArray[np.float64]) -> str:
            return ", ".join(f"({spell(entry)})" if entry.ndim else f"{entry:.6g}" for entry in numbers)

        statement = self._statement
        reached = "attained" if self.attained else "not attained"
        lines = {
            "given": ", ".join(map(str, statement.moments)),
            "over": f"every {self._laws or statement.describe_laws()}",
            "status": f"{self.status}, {reached}",
            "points": spell(self.points),
            "modes": spell(self.modes) if statement.density else "",
            "probabilities": spell(self.probabilities),
            "dual": spell(self.dual) if len(self.points) else "",
            "note": self.message,
        }
        head = f"MomentBound: {statement.sense} E[{function_name(statement.objective)}] = {self.value:.10g}"
        return "\n".join([head, *(f"  {name:<14}{text}" for name, text in lines.items() if text)])


def without_law(statement: Statement, value: float, status: str, message: str) -> MomentBound:
    return MomentBound(
        value=value,
        points=np.empty((0, 2) if statement.has_two_variables else 0),
        modes=np.empty(0),
        probabilities=np.empty(0),
        dual=np.full(len(statement.moments) + 1, np.nan),
        gap=0.0 if status == "unbounded" else math.inf,
        attained=False,
        status=status,
        message=message,
        _statement=statement,
    )
