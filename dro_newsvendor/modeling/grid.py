"""The primal problem on a grid of demands: a linear program, refined where its dual says the grid is thin."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from dro_newsvendor.modeling.cells import Cell
from dro_newsvendor.modeling.program import Program, SolverFailure, SolverValue
from dro_newsvendor.moments.arrays import Floats

# The tightest that HiGHS takes. Its own scaling and presolve would undo the program's.
_OPTIONS = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    "simplex_scale_strategy": 0,
    "presolve": "off",
    "time_limit": 30.0,
}
_SMALLEST_COEFFICIENT = 2e-12
_GOAL = 1e-8
_MOST_ROUNDS = 40
_PENALTY = 1e5

Grid = dict[Cell, Floats]


def solve_on_grid(program: Program) -> tuple[SolverValue, pyo.ConcreteModel]:
    """Refine the grid until no point off it would gain, and return the answer with the last model."""
    grid = {cell: _first_points(program, cell) for cell in program.cells}
    best = None
    for _ in range(_MOST_ROUNDS):
        model = _model(program, grid)
        feasible = solve_with_highs(model)
        if not feasible and not solve_with_highs(_softened(model)):
            break
        duals = program.scale * np.array([model.dual[row] for row in model.moments.values()])
        splits = np.cumsum([len(points) for points in grid.values()])[:-1]
        loads = dict(
            zip(grid, np.split(np.array([v.value for v in model.scaled_mass.values()]), splits), strict=True)
        )
        answer = program.judge(grid, loads, duals)
        if feasible and (best is None or answer.error_bound < best[0].error_bound):
            best = answer, model
        finer = {cell: _refined(program, cell, grid[cell], duals) for cell in grid}
        if answer.error_bound <= _GOAL * abs(answer.value) or all(
            len(finer[c]) == len(grid[c]) for c in grid
        ):
            break
        grid = finer
    if best is None:
        raise SolverFailure("HiGHS found no law on the grid that has the moments")
    return best


def solve_with_highs(model: pyo.ConcreteModel) -> bool:
    """Solve a linear model tightly. If it is optimal, load the solution and say so."""
    results = pyo.SolverFactory("highs").solve(model, load_solutions=False, options=_OPTIONS)
    optimal = bool(pyo.check_optimal_termination(results))
    if optimal:
        model.solutions.load_from(results)
    return optimal


def add_totals(model: pyo.ConcreteModel, program: Program, totals: list[Any]) -> None:
    """Bound the totals of the rows, and maximise that of the gain, which is last."""
    bounds = zip(program.lower.tolist(), totals, program.upper.tolist(), strict=False)
    rows = [(total, low) if low == high else (low, total, high) for low, total, high in bounds]
    model.moments = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i])
    model.objective = pyo.Objective(expr=totals[-1] / program.scale, sense=pyo.maximize)
    model.worst_case = pyo.Expression(expr=totals[-1])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)


def _model(program: Program, grid: Grid) -> pyo.ConcreteModel:
    parts = [program.columns(cell, points) for cell, points in grid.items()]
    columns, masses = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    columns[:-1][np.abs(columns[:-1]) < _SMALLEST_COEFFICIENT] = 0
    model = pyo.ConcreteModel("worst law on a grid")
    model.atoms = pyo.RangeSet(0, len(masses) - 1)
    model.point = pyo.Param(
        model.atoms, initialize=dict(enumerate(np.concatenate([*grid.values()]).tolist()))
    )
    model.scaled_mass = pyo.Var(model.atoms, within=pyo.NonNegativeReals, initialize=0)
    model.mass = pyo.Expression(model.atoms, rule=lambda m, j: float(masses[j]) * m.scaled_mass[j])
    loads = list(model.scaled_mass.values())
    add_totals(
        model, program, [sum(a * v for a, v in zip(row, loads, strict=True)) for row in columns.tolist()]
    )
    return model


def _softened(model: pyo.ConcreteModel) -> pyo.ConcreteModel:
    """Let the rows be missed at a price. The dual then points to the demands that the grid lacks."""
    model.miss = pyo.Var(model.moments.index_set(), [-1, 1], within=pyo.NonNegativeReals)
    for i, row in model.moments.items():
        row.set_value((row.lower, row.body + model.miss[i, 1] - model.miss[i, -1], row.upper))
    model.objective.expr -= _PENALTY * sum(model.miss.values())
    return model


def _first_points(program: Program, cell: Cell) -> Floats:
    points = program.candidates[cell]
    columns, _ = program.columns(cell, points)
    # Space the points by how far the columns have turned, so that none is nearly a copy of the next.
    turned = np.cumsum(np.append(0, np.linalg.norm(np.diff(columns[:-1]), axis=0)))
    spaced = np.unique(np.round(turned / 0.05), return_index=True)[1]
    nearest = np.abs(points - program.centre).argmin()
    return points[
        np.unique([*spaced, nearest, columns[-1].argmax(), np.searchsorted(turned, turned[-1] - 1e-13)])
    ]


def _refined(program: Program, cell: Cell, points: Floats, duals: Floats) -> Floats:
    peaks, surplus = program.peaks(cell, duals, points)
    peaks = np.setdiff1d(peaks[surplus > 1e-10 * program.scale], points)
    after = np.searchsorted(points, peaks)
    left, right = points[np.maximum(after - 1, 0)], points[np.minimum(after, len(points) - 1)]
    nearer = np.minimum(np.abs(peaks - left), np.abs(right - peaks))
    around = peaks + np.outer([-1 / 2, -1 / 8, 0, 1 / 8, 1 / 2], nearer)
    reach = program.candidates[cell]
    return np.union1d(points, program.snap(np.clip(around, reach[0], reach[-1])))
