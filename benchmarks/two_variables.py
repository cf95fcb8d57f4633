"""Time and error of moment_bound on classical problems in two variables, beside one HiGHS solve on a grid.

    python benchmarks/two_variables.py

Our time runs from SymPy expressions to a verified result. HiGHS is timed on its solve alone, on an even
grid of 200 by 200 points that stops at 12 where the support does not. Both are processor times.
"""

import math
import runpy
import time
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from scipy.optimize import linprog

import dro_newsvendor as dn

GRID, REACH = 200, 12
TESTS = runpy.run_path(str(Path(__file__).parents[1] / "tests/moments/bivariate/test_two_variables.py"))


def problems() -> dict[str, Any]:
    """Return the classical problems of the tests, and three that are too slow for them."""
    x, y, plane, standard = TESTS["x"], TESTS["y"], TESTS["PLANE"], TESTS["second"](0, 0, 1, 1, 0)
    normal = (1, 0, 1, 0, 3)
    powers = [(i, j) for i in range(5) for j in range(5) if 0 < i + j <= 4]
    fourth = [dn.Moment(x**i * y**j, normal[i] * normal[j]) for i, j in powers]
    smooth_max = sympy.log(sympy.exp(x) + sympy.exp(y))
    return {name: case[:5] for name, case in TESTS["CLASSICAL"].items()} | {
        "inside a disc": ((x - 3) ** 2 + (y - 4) ** 2 <= 1, standard, plane, "max", 1 / 17),
        "a smooth maximum": (smooth_max, standard, plane, "max", math.log(2 * math.cosh(math.sqrt(0.5)))),
        "14 moments": (x + y >= 0, fourth, plane, "max", 5 / 6),
    }


def ours(*problem: Any) -> tuple[float, float]:
    start = time.process_time()
    bound = dn.moment_bound(*problem)
    return bound.value if bound.status == "optimal" else math.nan, time.process_time() - start


def highs(objective: Any, moments: list[dn.Moment], support: Any, sense: str) -> tuple[float, float]:
    axes = [np.linspace(*np.clip(ends, -REACH, REACH), GRID) for ends in support.values()]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    functions = (sympy.S.One, *(moment.function for moment in moments), objective)
    table = np.array([TESTS["values"](function, points) for function in functions])
    table, sign = table[:, np.isfinite(table).all(axis=0)], -1 if sense == "max" else 1
    start = time.process_time()
    result = linprog(sign * table[-1], A_eq=table[:-1], b_eq=[1, *(float(m.value) for m in moments)])
    return sign * result.fun if result.success else math.nan, time.process_time() - start


def main() -> None:
    print(f"{'':26}{'moment_bound':>20}{'HiGHS on a grid':>20}")
    print(" " * 26 + f"{'seconds':>9}{'error':>11}" * 2)
    rows = {}
    for name, (*problem, truth) in problems().items():
        runs = [method(*problem) for method in (ours, highs)]
        rows[name] = [n for value, seconds in runs for n in (seconds, abs(value - truth) / (abs(truth) or 1))]
    table = list(rows.values())
    for name, row in (rows | {"median": np.median(table, axis=0), "worst": np.max(table, axis=0)}).items():
        print(f"{name:26}{row[0]:9.2f}{row[1]:11.1e}{row[2]:9.2f}{row[3]:11.1e}")


if __name__ == "__main__":
    main()
