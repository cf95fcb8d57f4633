"""The primal problem with a few free atoms and masses: a nonlinear program, solved from several starts."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
import sympy

from dro_newsvendor.modeling.cells import Cell, NotApplicable
from dro_newsvendor.modeling.grid import add_totals
from dro_newsvendor.modeling.ipopt import IpoptProblem
from dro_newsvendor.modeling.program import Program, SolverFailure, SolverValue

_OPTIONS: dict[str, Any] = {"tol": 1e-11, "max_iter": 300, "mu_init": 1e-2, "nlp_scaling_method": "none"}
_FEWEST_STARTS, _MOST_STARTS = 2, 16
_GOAL = 1e-7
_INSIDE = 1e-11  # keeps an atom off zero, where a fractional power has no second derivative
_FARTHEST = 1e-12  # a point whose mass per load is this share of the most gainful point's adds nothing
_FUNCTIONS = {
    name: getattr(pyo, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "atan", "tanh")
}


class AtomModel:
    """Each cell gets enough atoms to meet the moments by itself.

    An atom lies at ``mean + spread * sinh(position)``: a step in its position is a step in demand near
    the mean, and a factor in the tail.
    """

    def __init__(self, program: Program) -> None:
        if program.integer:
            raise NotApplicable("IPOPT cannot keep atoms on whole numbers")
        self.program, self.spread = program, _spread(program)
        share = (len(program.lower) + 1) // 2
        self.homes = [cell for cell in program.cells for _ in range(share if cell.low < cell.high else 1)]
        self.model = model = pyo.ConcreteModel("worst law on free atoms")
        model.atoms = pyo.RangeSet(0, len(self.homes) - 1)
        model.position = pyo.Var(model.atoms, bounds=lambda _, k: self._range(self.homes[k]))
        model.scaled_mass = pyo.Var(model.atoms, within=pyo.NonNegativeReals)
        model.point = pyo.Expression(model.atoms, rule=lambda _, k: self._point(k))
        columns = [_in_pyomo(program.x, cell, model.point[k].expr) for k, cell in enumerate(self.homes)]
        model.mass = pyo.Expression(
            model.atoms, rule=lambda m, k: m.scaled_mass[k] * sum(row**2 for row in columns[k][:-1]) ** -0.5
        )
        totals = [
            sum(f * model.mass[k].expr for k, f in enumerate(row)) for row in zip(*columns, strict=True)
        ]
        add_totals(model, program, totals)
        self.scatter(np.random.default_rng(0))

    def scatter(self, random: np.random.Generator) -> None:
        """Start each atom at random, a few steps from the point of its cell that is nearest to the mean."""
        for k, position in self.model.position.items():
            nearest = min(max(0.0, position.lb), position.ub)
            position.value = random.uniform(max(position.lb, nearest - 3), min(position.ub, nearest + 3))
            self.model.scaled_mass[k].value = random.uniform(0.5, 2) / len(self.homes)

    def judge(self) -> SolverValue:
        """Return the gain of the model's current law, with its error_bound."""
        model, cells = self.model, self.program.cells
        duals = self.program.scale * np.array([model.dual[row] for row in model.moments.values()])
        own = {cell: [k for k, home in enumerate(self.homes) if home is cell] for cell in cells}
        points, loads = (
            {cell: np.array([pyo.value(part[k]) for k in own[cell]]) for cell in cells}
            for part in (model.point, model.scaled_mass)
        )
        return self.program.judge(points, loads, duals)

    def _range(self, cell: Cell) -> tuple[float, float]:
        points = self.program.candidates[cell]
        columns, mass = self.program.columns(cell, points)
        gainful = np.flatnonzero(columns[-1] >= min(columns[-1].max() / 2, columns[-1].max()))[0]
        useful = points[mass >= _FARTHEST * min(mass[gainful], mass.max())]
        low, high = np.arcsinh((useful[[0, -1]] - self.program.centre) / self.spread).tolist()
        return low + min(_INSIDE, (high - low) / 2), high

    def _point(self, k: int) -> Any:
        if self.homes[k].low == self.homes[k].high:
            return self.homes[k].low
        growth = pyo.exp(self.model.position[k])
        return self.program.centre + self.spread / 2 * (growth - 1 / growth)


def solve_on_atoms(program: Program) -> SolverValue:
    """Return the best answer of several starts. More follow until one is shown to be the global maximum."""
    atoms, random = AtomModel(program), np.random.default_rng(1)
    solver = IpoptProblem(atoms.model)
    best = SolverValue(math.nan, math.inf)
    for start in range(1, _MOST_STARTS + 1):
        result = solver.solve(**_OPTIONS)
        if result.status in ("optimal", "inaccurate"):
            best = min(best, atoms.judge(), key=lambda answer: answer.error_bound)
        if start >= _FEWEST_STARTS and best.error_bound <= _GOAL * abs(best.value):
            break
        atoms.scatter(random)
    if math.isnan(best.value):
        raise SolverFailure(f"IPOPT converged from none of {_MOST_STARTS} starts")
    return best


def _spread(program: Program) -> float:
    """Return how far from the mean a point can lie and still hold half as much mass as one on it."""
    distances = []
    for cell, points in program.candidates.items():
        if points.size and cell.low <= program.centre <= cell.high:
            mass = program.columns(cell, points)[1]
            distances.append(np.abs(points[mass >= mass.max() / 2] - program.centre).max())
    return float(min((distance for distance in distances if distance > 0), default=program.unit))


def _in_pyomo(x: sympy.Symbol, cell: Cell, point: Any) -> list[Any]:
    try:
        return list(sympy.lambdify(x, list(cell.functions), [_FUNCTIONS, "math"], docstring_limit=0)(point))
    except Exception:  # a user's own function may raise anything when it meets a variable
        raise NotApplicable("a moment function has no Pyomo expression to differentiate") from None
