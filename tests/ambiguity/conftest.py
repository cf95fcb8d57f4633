import numpy as np
import pytest
import sympy
from scipy.optimize import linprog


def _largest_cost(statement, q, underage, overage, reach):
    """Maximise the cost over laws on a grid that is refined around the atoms it finds."""
    ((start, end),) = statement.support
    end = min(end, reach)
    functions = [sympy.lambdify(statement.x, c.function) for c in statement.conditions]
    limits = np.array([c.upper for c in statement.conditions] + [-c.lower for c in statement.conditions])
    kinks = [float(sympy.solve(statement.conditions[0].function - 1)[0]), q]
    base = np.r_[start + (end - start) * np.linspace(0, 1, 200) ** 2, kinks]
    grid, step = base, (end - start) / 50
    for _ in range(4):
        grid = np.unique(np.clip(grid, start, end))
        rows = np.array([function(grid) for function in functions])
        found = linprog(
            -np.maximum(underage * (grid - q), overage * (q - grid)),
            A_ub=np.vstack([rows, -rows])[np.isfinite(limits)],
            b_ub=limits[np.isfinite(limits)],
            A_eq=np.ones((1, len(grid))),
            b_eq=[1],
        )
        assert found.success
        atoms = grid[found.x > 0]
        grid, step = np.r_[base, (atoms[:, None] + step * np.linspace(-1, 1, 41)).ravel()], step / 10
    return -found.fun


@pytest.fixture(scope="session")
def largest_cost():
    """A linear program's worst-case cost for a `MomentStatement`, on demand up to `reach`."""
    return _largest_cost
