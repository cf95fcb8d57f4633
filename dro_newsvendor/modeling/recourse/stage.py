"""A linear second stage as arrays, and its dual in HiGHS.

The stage's cost is the least ``cost @ y`` with ``matrix @ y >= offsets + loads @ demand``, where some rows
are equalities and some y are not negative. The offsets hold the first stage. By duality that cost is the
greatest ``dual @ (offsets + loads @ demand)`` over a polyhedron which depends on neither. So each vertex of
it is one linear *piece* of a convex cost, and ``dual @ loads`` holds the piece's *slopes* in demand.
"""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats

_OPTIMAL, _INFEASIBLE = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible
_UNBOUNDED = (highspy.HighsModelStatus.kUnbounded, highspy.HighsModelStatus.kUnboundedOrInfeasible)


@dataclass(frozen=True, eq=False)
class Stage:
    """The arrays of a second stage. `is_equality` marks rows, and `is_non_negative` variables."""

    matrix: sparse.csr_array
    cost: Floats
    loads: Floats
    is_equality: np.ndarray
    is_non_negative: np.ndarray

    @property
    def size(self) -> int:
        """About how many coefficients a copy of the stage adds to a model."""
        return self.matrix.nnz + len(self.cost) + len(self.loads)

    def costs(self, offsets: Floats, pieces: Floats, points: Floats) -> Floats:
        """Return the cost of each row of `pieces` at the same row of `points`."""
        return pieces @ offsets + np.einsum("ij,ij->i", pieces @ self.loads, points)

    def dual_limits(self, *, cone: bool = False) -> tuple[Floats, Floats]:
        """Return the bounds on a dual, or in the `cone` on a ray, and then those on ``matrix.T @ dual``."""
        cost = self.cost * (not cone)
        low = np.append(np.where(self.is_equality, -np.inf, 0), np.where(self.is_non_negative, -np.inf, cost))
        return low, np.append(np.full(len(self.loads), np.inf), cost)


class DualProgram:
    """Maximises over a stage's duals, or over their rays, starting each solve from the last one's basis."""

    def __init__(self, stage: Stage, *, cone: bool = False) -> None:
        self._stage, self._count = stage, len(stage.loads)
        self._low, self._high = stage.dual_limits(cone=cone)
        count, matrix = self._count, stage.matrix.T.tocsr()
        self._columns = np.arange(count, dtype=np.int32)
        self._highs = highspy.Highs()
        self._highs.silent()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_strategy", 4)  # primal, since only the objective changes
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
        # The duals are solved for in units of a typical cost.
        self._unit = (
            1.0 if cone or not stage.cost.any() else float(np.median(np.abs(stage.cost[stage.cost != 0])))
        )
        low, high = self._low / self._unit, self._high / self._unit
        self._highs.addVars(count, low[:count], high[:count])
        self._highs.addRows(
            matrix.shape[0], low[count:], high[count:], matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )

    def highest(self, direction: Floats) -> tuple[float, Floats]:
        """Return the greatest ``direction @ dual`` and that dual. It is -inf if there is none, or inf."""
        self._highs.changeColsCost(self._count, self._columns, -direction / (np.abs(direction).max() or 1))
        self._highs.run()
        if self._highs.getModelStatus() not in (_OPTIMAL, _INFEASIBLE, *_UNBOUNDED):
            self._highs.clearSolver()
            self._highs.run()
        if (status := self._highs.getModelStatus()) == _OPTIMAL:
            dual = np.array(self._highs.getSolution().col_value) * self._unit
            return float(direction @ dual), dual
        if status != _INFEASIBLE and status not in _UNBOUNDED:
            raise InputError(
                f"HiGHS could not solve the second stage ({self._highs.modelStatusToString(status)}). Choose "
                "units in which its coefficients are of like size."
            )
        return -np.inf if status == _INFEASIBLE else np.inf, np.zeros(self._count)

    def pieces_at(self, offsets: Floats, points: Floats) -> Floats:
        """Return the piece on which the cost lies at each row of `points`."""
        duals = np.empty((len(points), self._count))
        for row, sides in enumerate(offsets + points @ self._stage.loads.T):
            value, duals[row] = self.highest(sides)
            if value == np.inf:  # a solver leaves a first stage a little outside its constraints
                value, duals[row] = self.highest(
                    np.where(abs(sides) > 1e-6 * max(abs(sides).max(), 1), sides, 0)
                )
            if value == np.inf:
                raise InputError(
                    f"The second stage is infeasible at the demand {points[row].round(6).tolist()}, for the "
                    "present values of the first stage. Solve the model first, or give feasible values."
                )
        return duals

    def shortest_ray(self, direction: Floats) -> Floats | None:
        """Return a ray that gains along `direction` and loosens few inequalities, or None if none gains."""
        stage, used = self._stage, np.flatnonzero(direction).astype(np.int32)
        self._highs.addRow(1, 1, len(used), used, direction[used] / (np.abs(direction).max() or 1))
        value, ray = self.highest(stage.matrix @ stage.is_non_negative.astype(float) - ~stage.is_equality)
        self._highs.deleteRows(1, np.array([len(stage.cost)], np.int32))
        return ray if np.isfinite(value) else None

    def hold(self, limit: int, *, tight: bool) -> None:
        """Make one of the inequalities in `Stage.dual_limits` an equality, or release it."""
        low, high = self._low[limit] / self._unit, self._high[limit] / self._unit
        if limit < self._count:
            self._highs.changeColBounds(limit, low, low if tight else high)
        else:
            self._highs.changeRowBounds(limit - self._count, high if tight else low, high)

    def limit_slopes(self, low: Floats, high: Floats) -> None:
        """Keep each item's slope between these bounds."""
        first, loads = len(self._stage.cost), self._stage.loads
        if self._highs.getNumRow() == first:
            rows = sparse.csr_array(loads.T)
            self._highs.addRows(len(low), low, high, rows.nnz, rows.indptr, rows.indices, rows.data)
        for item, (least, most) in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
            self._highs.changeRowBounds(first + item, least / self._unit, most / self._unit)
