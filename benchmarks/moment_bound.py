"""Time and error of moment_bound on the reference problems, beside one HiGHS solve on 20,000 points.

    python benchmarks/moment_bound.py

Our time runs from SymPy expressions to a verified result, with SymPy's cache cleared before each run.
HiGHS is timed on its solve alone, with the matrix already built and scaled. Its grid is even, and stops at
20 times the size of the moments where the support does not. Each time is the best of three runs.
"""

import math
import runpy
import time
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import sympy
from scipy.integrate import cumulative_trapezoid

import dro_newsvendor as dn

GRID = 20_000
RUNS = 3
READER = runpy.run_path(str(Path(__file__).parents[1] / "tests/moments/general/reference_problems.py"))


def ours(problem: Any) -> tuple[float | None, float]:
    sympy.core.cache.clear_cache()
    start = time.perf_counter()
    try:
        value = dn.moment_bound(problem.objective, problem.moments, **problem.options).value
    except dn.InfeasibleMoments:
        value = None
    return value, time.perf_counter() - start


def grid_table(problem: Any) -> np.ndarray:
    """Return a row of values for each moment function, then for the objective."""
    options = problem.options
    reach = 20 * max(1.0, abs(float(problem.moments[0].limits()[0])))
    points = np.linspace(*np.clip(options["support"], -reach, reach), GRID)
    points = np.unique(points.round()) if options["integer"] else points
    functions = [*(moment.function for moment in problem.moments), problem.objective]
    evaluate = sympy.lambdify(READER["x"], functions, "numpy")
    with np.errstate(all="ignore"):
        table = np.array(evaluate(points), dtype=float)
        if "symmetric_about" in options:
            table = (table + evaluate(2 * options["symmetric_about"] - points)) / 2
        if "mode" in options:
            area = cumulative_trapezoid(table, points, initial=0)
            at_mode = [[np.interp(options["mode"], points, row)] for row in area]
            table = (area - at_mode) / (points - options["mode"])
    return table[:, np.isfinite(table).all(axis=0)]


def highs(problem: Any) -> tuple[float | None, float]:
    table = grid_table(problem)
    limits = np.array([(1, 1), *(moment.limits() for moment in problem.moments)], dtype=float)
    sizes = np.maximum(np.where(np.isfinite(limits), abs(limits), 0).max(axis=1, keepdims=True), 1)
    matrix = np.vstack([np.ones(table.shape[1]), table[:-1]]) / sizes
    count = matrix.shape[1]
    solver = highspy.Highs()
    solver.silent()
    solver.addVars(count, np.zeros(count), np.full(count, np.inf))
    solver.changeColsCost(count, np.arange(count), table[-1])
    for row, (lower, upper) in zip(matrix, limits / sizes, strict=True):
        solver.addRow(lower, upper, count, np.arange(count), row)
    if problem.options["sense"] == "max":
        solver.changeObjectiveSense(highspy.ObjSense.kMaximize)
    start = time.perf_counter()
    solver.run()
    seconds = time.perf_counter() - start
    solved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver.getObjectiveValue() if solved else None, seconds


def error(value: float | None, truth: float | None) -> float:
    if value == truth:
        return 0.0
    if value is None or truth is None or math.isinf(truth):
        return math.inf
    return abs(value - truth) / (abs(truth) or 1)


def main() -> None:
    print(f"{'':26}{'moment_bound':>20}{'HiGHS on a grid':>20}")
    print(" " * 26 + f"{'ms':>9}{'error':>11}" * 2)
    rows = []
    for problem in READER["read_problems"]():
        row = []
        for method in (ours, highs):
            value, seconds = min((method(problem) for _ in range(RUNS)), key=lambda run: run[1])
            row += [1000 * seconds, error(value, problem.value)]
        rows.append(row)
        show(problem.name, row)
    show("median", np.median(rows, axis=0))
    show("worst", np.max(rows, axis=0))


def show(name: str, row: Any) -> None:
    print(f"{name:26}{row[0]:9.1f}{row[1]:11.1e}{row[2]:9.1f}{row[3]:11.1e}")


if __name__ == "__main__":
    main()
