"""The primal moment problem in numbers that a solver can hold, and the test of a solver's answer.

A law puts mass on points of the cells. The program maximises the total gain, and each row bounds a
total. Far in the tail a mass of 1e-12 carries all the gain, so solvers work with a point's *load*: its
mass times the length of its column of rows. Loads, and the coefficients per load, are of order one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.statement import MomentStatement
from dro_newsvendor.modeling.cells import Cell, NotApplicable, cut
from dro_newsvendor.moments.arrays import Floats

_OFFSETS = np.geomspace(1e-9, 1e18, 27 * 24 + 1)  # from each landmark, in units of the mean
_ZOOMS, _ZOOM_POINTS, _MOST_PEAKS = 5, 17, 6
_ROUNDING = 1e-15


@dataclass(frozen=True)
class WorstCaseProblem:
    """The worst case of ``underage E (X - q)+ + overage E (q - X)+``: at `q`, or at the best q if None."""

    demand: AmbiguitySet
    q: float | None
    underage: float = 1.0
    overage: float = 0.0

    @property
    def unit(self) -> float:
        return abs(float(self.demand.mean)) or 1.0


class SolverValue(NamedTuple):
    """A solver's value, and how far from the truth its own residuals allow that to be."""

    value: float
    error_bound: float


class SolverFailure(Exception):
    """The solver gave no answer. The message says how it ended."""


class Program:
    """The rows come first in each cell's functions, and the gain is last."""

    def __init__(self, problem: WorstCaseProblem, statement: MomentStatement) -> None:
        self.x, self.integer = statement.x, statement.integer
        self.centre, self.unit = float(problem.demand.mean), problem.unit
        rows, bounds = scaled_conditions(statement, self.centre, self.unit)
        b, h, q, one = problem.underage, problem.overage, problem.q, sympy.S.One
        if q is not None:
            cost = sympy.Piecewise((b * (self.x - q), self.x > q), (h * (q - self.x), True))
            self.cells, totals = cut(statement, [one, *rows, cost]), [(1.0, 1.0)]
        elif needs_search(statement):
            raise NotApplicable("for this set the best order is a search over models at a given q")
        else:
            # Swap min over q and max over laws. The best q for a law has the share h / (b + h) of the
            # mass above it, and with that split of the mass q drops out of the cost.
            sides = [
                (1 + h / b, 0.0, h * (self.centre - self.x)),
                (0.0, 1 + b / h, b * (self.x - self.centre)),
            ]
            self.cells = [
                replace(cell, functions=(one * under, one * over, *cell.functions, gain))
                for cell in cut(statement, rows)
                for under, over, gain in sides
            ]
            totals = [(1.0, 1.0)] * 2
        self.lower, self.upper = np.array(totals + bounds).T
        self._numeric = {cell: numeric(self.x, cell.functions) for cell in self.cells}
        self.candidates = {cell: self._reach(cell) for cell in self.cells}
        self.cells = [cell for cell in self.cells if self.candidates[cell].size]

    def columns(self, cell: Cell, points: Floats) -> tuple[Floats, Floats]:
        """Return the rows and the gain per load, a column for each point, and the mass per load."""
        with np.errstate(all="ignore"):
            values = self._numeric[cell](points)
            mass = 1 / np.linalg.norm(values[:-1], axis=0)
            return values * mass, mass

    @cached_property
    def scale(self) -> float:
        """The largest gain per load, which is about the size of the answer."""
        gains = [self.columns(cell, self.candidates[cell])[0][-1].max() for cell in self.cells]
        return max(gains) if max(gains) > 0 else self.unit

    def peaks(self, cell: Cell, duals: Floats, known: Floats) -> tuple[Floats, Floats]:
        """Return the points of a cell where the gain most exceeds what the rows cost, and by how much."""

        def surplus(points: Floats) -> Floats:
            columns = self.columns(cell, points.ravel())[0]
            return np.nan_to_num(columns[-1] - duals @ columns[:-1], nan=-np.inf).reshape(points.shape)

        points = np.union1d(self.candidates[cell], known)
        points = np.union1d(points, self.snap((points[1:] + points[:-1]) / 2))
        padded = np.pad(surplus(points), 1, constant_values=-np.inf)
        tops = np.flatnonzero((padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:]))
        tops = tops[np.argsort(-padded[tops + 1])[:_MOST_PEAKS]]
        window, each = np.tile(points, (len(tops), 1)), np.arange(len(tops))
        for _ in range(_ZOOMS):
            left, right = (window[each, np.clip(tops + step, 0, window.shape[1] - 1)] for step in (-1, 1))
            window = self.snap(np.linspace(left, right, _ZOOM_POINTS, axis=1))
            tops = surplus(window).argmax(axis=1)
        return window[each, tops], surplus(window[each, tops])

    def judge(self, points: dict[Cell, Floats], loads: dict[Cell, Floats], duals: Floats) -> SolverValue:
        """Return a law's gain, and a bound on its error from the law's residuals and the dual's."""
        totals = sum(self.columns(cell, points[cell])[0] @ np.maximum(loads[cell], 0) for cell in points)
        assert isinstance(totals, np.ndarray)
        rows, gain = totals[:-1], float(totals[-1])
        duals = np.where(np.isfinite(np.where(duals > 0, self.upper, self.lower)), duals, 0)
        priced = np.where(duals > 0, self.upper, np.where(duals < 0, self.lower, rows))
        missed = np.maximum(np.maximum(self.lower - rows, rows - self.upper), 0)
        surplus = max(self.peaks(cell, duals, points[cell])[1].max(initial=0) for cell in points)
        error_bound = np.abs(duals) @ (np.abs(priced - rows) + _ROUNDING) + self.scale * missed.sum()
        return SolverValue(gain, float(error_bound + abs(duals @ rows - gain) + 2 * len(rows) * surplus))

    def snap(self, points: Floats) -> Floats:
        return np.round(points) if self.integer else points

    def _reach(self, cell: Cell) -> Floats:
        """Return points of the cell at every distance from its ends and from the mean."""
        landmarks = np.array([cell.low, self.centre, cell.high])
        points = np.add.outer(landmarks, self.unit * np.concatenate([-_OFFSETS, [0], _OFFSETS]))
        points = np.unique(self.snap(np.clip(points[np.isfinite(points)], cell.low, cell.high)))
        columns, mass = self.columns(cell, points)
        return points[np.isfinite(columns).all(axis=0) & (mass > 1e-100)]


def needs_search(statement: MomentStatement) -> bool:
    """Say whether the best order is out of reach of one program.

    A uniform law or a mirrored pair lies on both sides of the order, so its mass cannot be split
    beforehand. And only for non-negative demand is the best q sure to be an order.
    """
    shaped = statement.mode is not None or statement.symmetric_about is not None
    return shaped or min(low for low, _ in statement.support) < 0


def numeric(x: sympy.Symbol, functions: Sequence[sympy.Expr]) -> Callable[[Any], Floats]:
    compiled = sympy.lambdify(x, list(functions), ["scipy", "numpy"], docstring_limit=0)
    return lambda points: np.array(np.broadcast_arrays(points, *compiled(points))[1:], dtype=float)


def scaled_conditions(
    statement: MomentStatement, centre: float, unit: float
) -> tuple[list[sympy.Expr], list[tuple[float, float]]]:
    """Restate the conditions as heights over each function's value at the mean, with bounds of order one.

    Where the mean is fixed, the tangent there comes off too: for a small variance it is nearly all of
    the function, and would make the rows nearly parallel.
    """
    x, conditions = statement.x, statement.conditions
    straight = [bool(c.function.is_polynomial(x)) and sympy.degree(c.function, x) == 1 for c in conditions]
    mean_is_fixed = any(line and c.lower == c.upper for line, c in zip(straight, conditions, strict=True))
    step = 1e-6 * unit
    with np.errstate(all="ignore"):
        near = numeric(x, [c.function for c in conditions])(centre + np.array([-step, 0, step, unit / 10]))
    rows, bounds = [], []
    for condition, line, (before, at, after, far) in zip(conditions, straight, near, strict=True):
        slope = (after - before) / (2 * step)
        smooth = abs(after + before - 2 * at) < 1e-3 * abs(after - before)
        tangent = float(slope) * (x - centre) if mean_is_fixed and smooth and not line else 0
        level = float(at) if np.isfinite(at) else 0.0
        ends = np.array([condition.lower, condition.upper], dtype=float) - level
        size = np.abs(ends[np.isfinite(ends)]).max(initial=0)
        if line or size <= 1e-12 * abs(level):
            size = abs(far - level) if 0 < abs(far - level) < np.inf else 1.0
        height = sympy.Add(condition.function, -level, -tangent, evaluate=False)
        rows.append(sympy.Mul(1 / float(size), height, evaluate=False))
        bounds.append(tuple(ends / size))
    return rows, bounds
