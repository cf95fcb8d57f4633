"""The exact formulation for a Wasserstein ball, and for any set whose dual has finitely many constraints."""

import math
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
import sympy

from dro_newsvendor.ambiguity.statement import MomentStatement
from dro_newsvendor.ambiguity.wasserstein import Wasserstein, empirical_law
from dro_newsvendor.modeling.cells import Cell, NotApplicable, cut
from dro_newsvendor.modeling.program import WorstCaseProblem, numeric, scaled_conditions
from dro_newsvendor.moments.arrays import Floats

_MOST_POINTS = 20_000


def write_dual(block: pyo.Block, problem: WorstCaseProblem, order: Any, share: float) -> Any:
    """Return a bound on the cost for an underage of `share` and an overage of one minus it.

    The order and the bound are in units of the mean. The dual's variables and constraints go in `block`.
    """
    if isinstance(problem.demand, Wasserstein):
        return write_transport_dual(block, problem.demand, order, share, 1 - share)
    return _moment_dual(block, problem, order, share)


def write_transport_dual(
    block: pyo.Block, demand: Wasserstein, order: Any, underage: Any, overage: Any
) -> Any:
    """Return a linear bound on a ball's cost, like `write_dual`. The costs may be parameters.

    At a `price` for distance, each sample earns the better of staying and of going to zero.
    """
    points, masses = empirical_law(demand)
    unit = demand.mean or 1.0
    block.price = pyo.Var(initialize=pyo.value(underage))
    # These are no bounds of the variable, since Pyomo takes no named expression or fixed variable there.
    block.least_price = pyo.Constraint(expr=block.price >= underage)
    block.most_price = pyo.Constraint(expr=block.price <= 2 * underage + overage)
    block.earned = pyo.Var(range(len(points)), initialize=1)
    block.moves = pyo.ConstraintList()
    may_descend = not isinstance(underage, float) or not isinstance(overage, float) or underage < overage
    for earned, x in zip(block.earned.values(), (points / unit).tolist(), strict=True):
        block.moves.add(earned >= underage * (x - order))
        block.moves.add(earned >= overage * (order - x))
        if may_descend:
            block.moves.add(earned >= overage * order - x * block.price)
    earned = sum(mass * earned for mass, earned in zip(masses.tolist(), block.earned.values(), strict=True))
    return earned + demand.radius / unit * block.price


def _moment_dual(block: pyo.Block, problem: WorstCaseProblem, order: Any, share: float) -> Any:
    """Price the moments so that they cover each straight piece of the cost on each cell."""
    statement = problem.demand.statement()
    if statement is None:
        raise NotApplicable("it does not state its moment functions as expressions")
    if statement.mode is not None:
        raise NotApplicable("a mode bends the pieces of the cost")
    x, centre, unit = statement.x, float(problem.demand.mean), problem.unit
    rows, bounds = scaled_conditions(statement, centre, unit)
    block.price = pyo.Var(range(len(rows) + 1), initialize=0)
    block.worth = pyo.Var(range(len(rows) + 1), initialize=0)
    block.covers, block.squares = pyo.ConstraintList(), pyo.VarList()
    for price, worth, ends in zip(block.price.values(), block.worth.values(), [(1, 1), *bounds], strict=True):
        price.bounds = (0 if ends[0] == -math.inf else None, 0 if ends[1] == math.inf else None)
        for end in {float(end) for end in ends if math.isfinite(end)} or {0.0}:
            block.covers.add(worth >= end * price)

    # A piece is ``rise * x / unit + level``. A mirrored pair may also lie on both sides of the order.
    pieces = [(share, -share * order), (share - 1, (1 - share) * order)]
    if statement.symmetric_about is not None:
        middle = statement.symmetric_about / unit
        pieces = [(0, rise * middle + level) for rise, level in pieces]
        pieces.append((0.5, (0.5 - share) * order - (1 - share) * middle))
    for cell in cut(statement, [sympy.S.One, *rows]):
        cell = Cell(cell.low, cell.high, (*cell.functions, x / unit))
        table, shape = _tabulate(statement, cell, centre, unit)
        for rise, level in pieces:
            first, *others = block.price.values()
            weights = [first - level, *others, -rise]
            room = [
                sum(a * weight for a, weight in zip(line, weights, strict=True)) for line in table.tolist()
            ]
            _require_non_negative(block, room, shape)
    return sum(block.worth.values())


def _tabulate(
    statement: MomentStatement, cell: Cell, centre: float, unit: float
) -> tuple[Floats, list[Floats]]:
    """Return the functions' values at the deciding points, or their coefficients with the cell's factors."""
    x = statement.x
    polynomials = all(function.is_polynomial(x) for function in cell.functions)
    degree = int(max(sympy.degree(function, x) for function in cell.functions)) if polynomials else None
    if cell.low == cell.high or (statement.integer and degree != 1):
        if cell.high - cell.low > _MOST_POINTS:
            raise NotApplicable(f"it has more than {_MOST_POINTS:,} whole numbers to cover")
        table = numeric(x, cell.functions)(np.arange(cell.low, cell.high + 0.5)).T
        table = table[np.isfinite(table).all(axis=1)]
        return table / np.abs(table).max(axis=1, keepdims=True), []
    if degree is None:
        raise NotApplicable("its moment functions are not piecewise polynomials")
    if cell.low == -math.inf:
        raise NotApplicable("its demand has no lower end")

    origin = min(max(centre, cell.low), cell.high)
    table = np.zeros((degree + 1, len(cell.functions)))
    for column, function in zip(table.T, cell.functions, strict=True):
        terms = sympy.Poly(function.subs(x, origin + unit * x), x).all_coeffs()[::-1]
        column[: len(terms)] = terms
    # Measure demand in the distance over which the highest power reaches one.
    spread = min(np.abs(table[-1]).max() ** (-1 / degree), 1.0)
    table *= spread ** np.arange(degree + 1)[:, None]
    low, high = ((end - origin) / (unit * spread) for end in (cell.low, cell.high))
    if degree == 1:
        return np.array([[1, low], [1, high] if high < math.inf else [0, 1]]) @ table, []
    one, above = np.ones(1), np.array([-low, 1]) / (1 - low)
    if high == math.inf:
        return table, [one, above]
    below = np.array([high, -1]) / (1 + high)
    return table, [above, below] if degree % 2 else [one, np.convolve(above, below)]


def _require_non_negative(block: pyo.Block, room: list[Any], factors: list[Floats]) -> None:
    """Without `factors`, `room` holds values. With them it holds a polynomial's coefficients.

    A polynomial is non-negative on an interval just when it adds up from a sum of squares times each
    factor (Markov and Lukacs).
    """
    if not factors:
        for value in room:
            block.covers.add(value >= 0)
        return
    total: list[Any] = [0] * len(room)
    for factor in factors:
        for i, term in enumerate(_sum_of_squares(block, (len(room) - len(factor)) // 2)):
            for j, coefficient in enumerate(factor.tolist()):
                total[i + j] += coefficient * term
    for coefficient, squares in zip(room, total, strict=True):
        block.covers.add(coefficient == squares)


def _sum_of_squares(block: pyo.Block, degree: int) -> list[Any]:
    """Return the coefficients of any sum of squares of polynomials up to this degree."""

    if degree == 0:
        weight = block.squares.add()
        weight.bounds, weight.value = (0, None), 1
        return [weight]
    # The squares of a triangular set of polynomials. Convex forms of this cone are not smooth at its
    # tip, where the solution often lies, and IPOPT fails on them more often.
    coefficients: list[Any] = [0] * (2 * degree + 1)
    for first in range(degree + 1):
        root = {power: block.squares.add() for power in range(first, degree + 1)}
        for power, variable in root.items():
            variable.value = float(power == first)
        for i, j in product(root, root):
            coefficients[i + j] += root[i] * root[j]
    return coefficients
