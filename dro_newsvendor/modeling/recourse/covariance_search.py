"""The worst law with a given mean and covariance, for a given first stage."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from dro_newsvendor.ambiguity.joint.covariance_law import into_the_set
from dro_newsvendor.errors import InputError
from dro_newsvendor.extras import load
from dro_newsvendor.modeling.recourse.family import Law, Search
from dro_newsvendor.modeling.recourse.stage import DualProgram, Stage
from dro_newsvendor.moments.arrays import Floats

_LEAST_MASS = 1e-9
_STEP_FRACTIONS = (0.99, 0.8)  # where Clarabel stalls, it tries again with shorter steps
_SOLVED = 2e-7
_ATOMS, _ATOMS_PER_ITEM = 60, 4
_MOST_STEPS = 12
_STALLED = 1e-4


def money_unit(slopes: Floats) -> float:
    """Return how much the pieces' costs differ over one standard deviation of demand."""
    return float(np.sqrt(slopes.var(axis=0).sum())) or 1.0


class ConicSearch(Search):
    """Solves the semidefinite program in `covariance`, whose multipliers are an atom for each piece."""

    def __init__(self, stage: Stage, mean: Floats, loadings: Floats, pieces: Floats) -> None:
        self._stage, self._mean, self._loadings, self._pieces = stage, mean, loadings, pieces
        self._clarabel = load("clarabel")
        (count, _), (items, rank) = pieces.shape, loadings.shape
        slopes = pieces @ stage.loads @ loadings
        self._money = money_unit(slopes)
        # Clarabel holds a matrix as its upper triangle by columns, times sqrt(2) off the diagonal. The
        # variables are the quadratic's own matrix in that form, and then each piece's floors.
        columns, rows = np.tril_indices(rank + 1)
        units = np.maximum(np.maximum(mean, np.linalg.norm(loadings, axis=1)), np.finfo(float).tiny)
        floors = np.vstack([np.zeros((len(rows) - rank - 1, items)), loadings.T / np.sqrt(2), mean]) / units
        above = sparse.kron(np.ones((count, 1)), -sparse.eye_array(len(rows)))
        self._matrix = sparse.block_array(
            [[above, sparse.kron(sparse.eye_array(count), floors)], [None, -sparse.eye_array(count * items)]]
        ).tocsc()
        self._objective = np.append(rows == columns, np.zeros(count * items))
        self._sides = np.zeros((count, len(rows)))
        self._sides[:, -rank - 1 : -1] = (slopes.mean(axis=0) - slopes) / self._money / np.sqrt(2)

    def worst(self, offsets: Floats, *, prove_until: float = 0.0, enough: float = np.inf) -> Law:
        laws = []
        for step in _STEP_FRACTIONS:
            if (law := self._solve(offsets, step)) is not None:
                laws.append(law)
                if law.upper - law.lower <= _SOLVED * self._money:
                    break
        if not laws:
            raise InputError(
                "Clarabel found no worst distribution. This can happen where the demands or the costs differ "
                "by many orders of magnitude."
            )
        return replace(max(laws, key=lambda law: law.lower), upper=min(law.upper for law in laws))

    def _solve(self, offsets: Floats, step: float) -> Law | None:
        """Repair the solver's answer on both sides, so that the bounds hold however it ended."""
        clarabel, (items, rank), count = self._clarabel, self._loadings.shape, len(self._pieces)
        at_mean = self._pieces @ (offsets + self._stage.loads @ self._mean)
        self._sides[:, -1] = (at_mean.max() - at_mean) / self._money
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_step_fraction = False, step
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
        found = clarabel.DefaultSolver(
            sparse.csc_matrix((len(self._objective),) * 2),
            self._objective,
            sparse.csc_matrix(self._matrix),
            np.append(self._sides, np.zeros(count * items)),
            [clarabel.PSDTriangleConeT(rank + 1)] * count + [clarabel.NonnegativeConeT(count * items)],
            settings,
        ).solve()
        edges = np.reshape(found.z[: self._sides.size], self._sides.shape)[:, -rank - 1 :]
        edges = edges[edges[:, -1] > _LEAST_MASS]
        if not (len(edges) and np.isfinite(edges).all() and np.isfinite(found.x).all()):
            return None

        columns, rows = np.tril_indices(rank + 1)
        solution = np.append(found.x[: len(rows)], np.maximum(found.x[len(rows) :], 0))
        entries = self._sides - (self._matrix @ solution)[: self._sides.size].reshape(self._sides.shape)
        slacks = np.zeros((count, rank + 1, rank + 1))
        slacks[:, columns, rows] = entries / np.where(rows == columns, 1, np.sqrt(2))
        upper = self._objective @ solution + (rank + 1) * max(-np.linalg.eigvalsh(slacks).min(), 0)

        masses = edges[:, -1] / edges[:, -1].sum()
        points = into_the_set(edges[:, :-1] / edges[:, -1:] / np.sqrt(2), masses, self._mean, self._loadings)
        costs = (offsets + points @ self._stage.loads.T) @ self._pieces.T
        return Law(
            points=points,
            masses=masses,
            pieces=self._pieces[costs.argmax(axis=1)],
            costs=costs.max(axis=1),
            upper=float(at_mean.max() + self._money * upper),
        )


class AscentSearch(Search):
    """Improves atoms of equal mass, where the pieces are too many to list. `bound` gives an upper bound.

    While each atom keeps its piece the cost is linear in the atoms, and the best atoms with the given
    covariance are the polar factor of the pieces' slopes.
    """

    is_exact = False

    def __init__(
        self, stage: Stage, mean: Floats, loadings: Floats, bound: Callable[[Floats], float]
    ) -> None:
        self._stage, self._mean, self._loadings, self._bound = stage, mean, loadings, bound
        self._program = DualProgram(stage)
        count = _ATOMS + _ATOMS_PER_ITEM * loadings.shape[1]
        self._slopes = np.random.default_rng(0).standard_normal((count, loadings.shape[1]))

    def worst(self, offsets: Floats, *, prove_until: float = 0.0, enough: float = np.inf) -> Law:
        slopes, best = self._slopes, None
        masses, upper = np.full(len(slopes), 1 / len(slopes)), self._bound(offsets) if prove_until else np.inf
        for _ in range(_MOST_STEPS):
            # A little of the first atoms keeps those with one piece apart, and so able to find others.
            slopes = (slopes - slopes.mean(axis=0)) / money_unit(slopes) + 1e-3 * self._slopes
            left, _, right = np.linalg.svd(slopes - slopes.mean(axis=0), full_matrices=False)
            points = into_the_set(left @ right * np.sqrt(len(masses)), masses, self._mean, self._loadings)
            pieces = self._program.pieces_at(offsets, points)
            costs = self._stage.costs(offsets, pieces, points)
            law = Law(points=points, masses=masses, pieces=pieces, costs=costs, upper=upper)
            if best is not None and law.lower <= best.lower + _STALLED * abs(best.lower):
                break
            best, slopes = law, pieces @ self._stage.loads @ self._loadings
        assert best is not None
        return best
