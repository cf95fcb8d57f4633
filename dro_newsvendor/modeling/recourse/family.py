"""What the block asks of each family of joint sets."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.modeling.recourse.slopes import Slopes
from dro_newsvendor.modeling.recourse.stage import Stage
from dro_newsvendor.modeling.recourse.writing import Term, Writer, negated
from dro_newsvendor.moments.arrays import Floats

_NEGLIGIBLE = 1e-3  # as a share of what the mean demand can cost


@dataclass(frozen=True, eq=False, kw_only=True)
class Law:
    """A law in the set, with the piece and the cost at each atom, and a bound on the cost of every law.

    `origins` holds the sample from which each atom came, in a ball.
    """

    points: Floats
    masses: Floats
    pieces: Floats
    costs: Floats
    upper: float
    origins: np.ndarray | None = None

    @property
    def lower(self) -> float:
        return float(self.masses @ self.costs)


class Search(ABC):
    """Finds the worst law for one first stage after another, and keeps what it learns on the way."""

    #: Whether a search that is given time ends with bounds that meet.
    is_exact = True

    @abstractmethod
    def worst(self, offsets: Floats, *, prove_until: float = 0.0, enough: float = np.inf) -> Law:
        """Return a bad law. With `prove_until`, work on the upper bound until the clock reads that.

        That work may also stop at a law that costs more than `enough`.
        """


class Family(ABC):
    """A second stage together with a joint set."""

    stage: Stage
    slopes: Slopes
    mean: Floats
    formulation: str
    #: Whether the formulation is exact, and small enough to solve whole in preference to generating it.
    is_quick: bool = False
    #: Whether the formulation may lie noticeably above the worst-case cost.
    may_be_loose: bool

    @abstractmethod
    def write(self, writer: Writer) -> list[Term]:
        """Write the formulation, and return terms that are never below the worst-case cost."""

    @abstractmethod
    def write_relaxation(self, writer: Writer) -> tuple[list[Term], Callable[[Law], int]]:
        """Return terms that can go below the worst-case cost, and a function that raises them to a law's.

        The function returns the number of rows that it added.
        """

    @abstractmethod
    def search(self) -> Search:
        """Return a new search for worst laws."""

    def scale(self, value: float) -> float:
        """Return the size against which an error in `value` is judged, also where the value is near zero."""
        steepest = np.abs(self.slopes.pieces @ self.stage.loads).max(axis=0, initial=0)
        return max(abs(value), _NEGLIGIBLE * float(steepest @ self.mean))

    def require_finite_slopes(self) -> None:
        """Refuse a large stage whose slopes could not be bounded."""
        if not np.isfinite([self.slopes.low, self.slopes.high]).all():
            raise InputError(
                "The second stage is too large to list, and no limit was found on what a unit of demand can "
                "cost or save. Give each constraint on demand a slack variable with a cost, both ways."
            )


def add_if_violated(writer: Writer, above: list[Term], piece: Floats, point: Floats, size: float) -> bool:
    """Require that `above` is at least a piece's cost at a point, unless it already is."""
    first_stage, constant = writer.piece(piece, point)
    listed = above + negated(first_stage)
    values: list[Any] = [variable.value for _, variable in listed]
    if None not in values and np.dot([c for c, _ in listed], values) >= constant - 1e-10 * size:
        return False
    # A far atom's coefficients span many orders of magnitude, so its row is centred among them.
    unit = max(abs(coefficient) for coefficient, _ in above) ** 0.5
    writer.at_least(negated(listed, -1 / unit), constant / unit)
    return True
