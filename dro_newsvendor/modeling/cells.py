"""A moment statement, cut into intervals on which every function is one smooth expression."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import sympy
from sympy.core.relational import Relational

from dro_newsvendor.ambiguity.statement import MomentStatement

_KINKED = (sympy.Max, sympy.Min, sympy.Abs, sympy.Heaviside, sympy.sign, sympy.Piecewise)
_STEPPED = (sympy.floor, sympy.ceiling, sympy.Mod, sympy.frac)
_OFF_THE_MODE = 1e-6  # an average from the mode is 0 / 0 there, and loses its digits nearer than this
_SAME_POINT = 1e-13


class NotApplicable(Exception):
    """A method or a formulation cannot express this set. The message says why."""


@dataclass(frozen=True)
class Cell:
    """The closed interval from `low` to `high`, with the form that each function takes inside it."""

    low: float
    high: float
    functions: tuple[sympy.Expr, ...]


def cut(statement: MomentStatement, functions: Sequence[sympy.Expr]) -> list[Cell]:
    """Cut the support at every kink and jump of `functions`.

    With a shape, a point of a cell stands for a mirrored pair or for a uniform law with one end at the
    mode, and the functions are their averages over it.
    """
    x, centre, mode = statement.x, statement.symmetric_about, statement.mode
    if not statement.integer and any(function.has(*_STEPPED) for function in functions):
        raise NotApplicable("a moment function has endlessly many steps")
    support = list(statement.support)
    if centre is not None:
        functions = [(function + function.subs(x, 2 * centre - x)) / 2 for function in functions]
        overlaps = [
            (max(a, 2 * centre - d, centre), min(b, 2 * centre - c)) for a, b in support for c, d in support
        ]
        support = [(low, high) for low, high in overlaps if low <= high]
        mode = None if mode is None else centre
    if mode is not None:
        support = [(low, high) for low, high in support if low <= mode <= high]

    forms = [
        function.rewrite(sympy.Piecewise) if function.has(*_KINKED) else function for function in functions
    ]
    kinks = {root for form in forms for test in form.atoms(Relational) for root in _roots(test, x)}
    if mode is not None:
        kinks.add(mode)
    cells = [cell for interval in support for cell in _split(x, forms, interval, kinks, statement.integer)]
    return cells if mode is None else _averaged(x, cells, forms, mode)


def _roots(test: Relational, x: sympy.Symbol) -> list[float]:
    difference = sympy.piecewise_fold(test.lhs - test.rhs)
    branches = [pair.expr for pair in difference.args] if difference.is_Piecewise else [difference]
    roots: list[float] = []
    for branch in (branch for branch in branches if branch.has(x)):
        if branch.is_polynomial(x):
            found = [root for root in sympy.Poly(branch, x).nroots(17, maxsteps=200) if root.is_real]
        elif not (found := sympy.solveset(branch, x, sympy.Reals)).is_FiniteSet:  # type: ignore[attr-defined]
            raise NotApplicable(f"the points where {test} changes cannot be listed")
        roots += map(float, found)
    return roots


def _split(
    x: sympy.Symbol, forms: list[sympy.Expr], interval: tuple[float, float], kinks: set[float], integer: bool
) -> Iterator[Cell]:
    low, high = interval
    ends = [low]
    for point in sorted(kink for kink in kinks if low < kink < high):
        if not any(math.isclose(point, end, rel_tol=_SAME_POINT) for end in (ends[-1], high)):
            ends.append(point)
    ends += [high] * (high > low)
    inner = [Cell(a, b, _branches(x, forms, _inside(a, b))) for a, b in pairwise(ends)]
    if integer:
        # A whole number on a kink takes the functions' values there, never their limits.
        ends = [end for end in ends if float(end).is_integer()]
        inner = [replace(cell, low=np.floor(cell.low) + 1, high=np.ceil(cell.high) - 1) for cell in inner]
        inner = [cell for cell in inner if cell.low <= cell.high]
    yield from inner
    for end in filter(math.isfinite, ends):
        lone = Cell(end, end, _branches(x, forms, end))
        if not any(cell.low <= end <= cell.high and _meet(x, cell, lone) for cell in inner):
            yield lone


def _inside(low: float, high: float) -> float:
    if math.isfinite(high - low):
        return (low + high) / 2
    return 2 * abs(low) + 1 if math.isfinite(low) else -2 * abs(high) - 1 if math.isfinite(high) else 0.0


def _branches(x: sympy.Symbol, forms: list[sympy.Expr], point: float) -> tuple[sympy.Expr, ...]:
    def branch(form: sympy.Expr) -> sympy.Expr:
        if not form.has(sympy.Piecewise):
            return form
        if form.is_Piecewise:
            return next((branch(pair.expr) for pair in form.args if pair.cond.subs(x, point)), sympy.nan)
        return form.func(*map(branch, form.args))

    return tuple(map(branch, forms))


def _meet(x: sympy.Symbol, cell: Cell, point: Cell) -> bool:
    """Say whether the cell's functions reach the values that they have at the point."""
    jumps = [
        (a - b).subs(x, point.low) for a, b in zip(cell.functions, point.functions, strict=True) if a != b
    ]
    return all(jump.is_finite and abs(jump) <= _SAME_POINT * (1 + abs(point.low)) for jump in jumps)


def _averaged(x: sympy.Symbol, cells: list[Cell], forms: list[sympy.Expr], mode: float) -> list[Cell]:
    """Average each function from the mode to x, which by Khinchine's theorem removes the shape."""
    averaged = [Cell(mode, mode, _branches(x, forms, mode))]
    above = [cell for cell in cells if mode <= cell.low < cell.high]
    below = [cell for cell in reversed(cells) if cell.low < cell.high <= mode]
    for side in (above, below):
        areas = [sympy.S.Zero] * len(forms)
        for cell in side:
            near, far = (cell.low, cell.high) if side is above else (cell.high, cell.low)
            primitives = [_primitive(function, x) for function in cell.functions]
            integrals = [area + f - f.subs(x, near) for area, f in zip(areas, primitives, strict=True)]
            areas = [integral.subs(x, far) for integral in integrals]
            if near == mode:
                near += math.copysign(min(_OFF_THE_MODE * (mode or 1), abs(far - near) / 2), far - near)
                means = [
                    sympy.quo(f, x - mode, x) if f.is_polynomial(x) else f / (x - mode) for f in integrals
                ]
            else:
                means = [integral / (x - mode) for integral in integrals]
            averaged.append(Cell(min(near, far), max(near, far), tuple(means)))
    return averaged


def _primitive(function: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    primitive = sympy.integrate(function, x)
    if primitive.has(sympy.Integral):
        raise NotApplicable(f"a mode needs the integral of {function}, which has no closed form")
    return primitive
