"""The columns of a problem with parameters: its pieces, and the places at their ends that mass can go."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

import sympy
from sympy import Expr, S, Symbol

from dro_newsvendor.moments.derivation.algebra import Algebra, Inequality, NoDerivation
from dro_newsvendor.moments.derivation.pieces import (
    Branches,
    Piece,
    Vector,
    averaged,
    is_finite,
    limit,
    to_decimal,
)
from dro_newsvendor.moments.derivation.problem import ParametricProblem
from dro_newsvendor.moments.general.space import Column


@dataclass(frozen=True)
class Atom:
    """A column in symbols. A "slack" is the distance of a moment from the limit of its range."""

    x: Expr
    vector: Vector
    kind: str = "point"  # or "limit", "ray" or "slack"
    piece: Piece | None = None  # the piece inside which x is an unknown


class SymbolicSupport:
    def __init__(
        self,
        algebra: Algebra,
        problem: ParametricProblem,
        names: dict[Symbol, Expr],
        breaks: frozenset[Decimal],
    ) -> None:
        """Lay out the support. `breaks` are those of the instance, and `names` replace the user's symbols."""
        self.algebra, self.x = algebra, names[problem.x]
        self.mode, self.centre = (
            None if p is None else p.xreplace(names) for p in (problem.mode, problem.centre)
        )
        functions = [_as_number(function) for function in problem.functions]
        functions[-1] = functions[-1] if problem.sense == "max" else -functions[-1]
        intervals = self._intervals([(a.xreplace(names), b.xreplace(names)) for a, b in problem.support])
        if problem.centre is not None:
            mirror = {problem.x: 2 * problem.centre - problem.x}
            functions = [(function + function.xreplace(mirror)) / 2 for function in functions]
        self._branches = Branches(algebra, self.x, functions, names)
        self.pieces = [piece for a, b in intervals if a != b for piece in self._branches.cut(a, b, breaks)]
        if self.mode is not None:
            self.pieces = averaged(algebra, self.x, self.pieces, self.mode)
        ends = [end for pair in (*intervals, *((p.lower, p.upper) for p in self.pieces)) for end in pair]
        self.has_jumps = False
        self.boundary = [a for end in dict.fromkeys(ends) if is_finite(end) for a in self._atoms_at(end)]

    def _before(self, first: Expr, second: Expr) -> bool:
        """Say whether one end is no higher than another, and assume that they stay in this order."""
        if not is_finite(first - second):
            return bool(self.algebra.value(first) <= self.algebra.value(second))
        sign = self.algebra.sign(second - first)
        self.algebra.assume(sign * (second - first))
        return sign >= 0

    def _intervals(self, given: list[tuple[Expr, Expr]]) -> list[tuple[Expr, Expr]]:
        given = sorted(given, key=lambda pair: self.algebra.value(pair[0]))
        if not all(self._before(a, b) for a, b in pairwise(end for pair in given for end in pair)):
            raise NoDerivation("parts of the support overlap")
        if (mode := self.mode) is not None:
            lower, upper = next((a, b) for a, b in given if self._before(a, mode) and self._before(mode, b))
            given = [(lower, mode), (mode, upper)]
        if (centre := self.centre) is None:
            return given
        folded = []
        for (a, b), (c, d) in ((one, other) for one in given for other in given):
            lower = a if self._before(2 * centre - d, a) else 2 * centre - d
            lower = lower if self._before(centre, lower) else centre
            upper = b if self._before(b, 2 * centre - c) else 2 * centre - c
            folded += [(lower, upper)] * self._before(lower, upper)
        return list(dict.fromkeys(folded))

    def _atoms_at(self, end: Expr) -> list[Atom]:
        """Return the point at an end or a break, and the one-sided limits that differ from it."""
        algebra, x = self.algebra, self.x
        sides = [(p, side) for p in self.pieces for side, at in ((1, p.lower), (-1, p.upper)) if at == end]
        limits = [tuple(limit(algebra, f, x, end, side) for f in piece.vector) for piece, side in sides]
        if self.mode is not None and end != self.mode:
            point = limits[0]
        else:
            branches, switches = self._branches.at(algebra.value(end))
            algebra.assumed += [
                (Inequality(switch.xreplace({x: end}), strict),) for switch, strict in switches
            ]
            point = tuple(f.xreplace({x: end}) for f in branches)
            point = tuple(f if is_finite(f) or not limits else limits[0][row] for row, f in enumerate(point))
        atoms: list[Atom] = []
        for kind, vector in (("point", point), *(("limit", vector) for vector in limits)):
            if all(map(is_finite, vector)) and not any(self._equal(vector, atom.vector) for atom in atoms):
                atoms.append(Atom(end, tuple(map(algebra.cancel, vector)), kind))
        self.has_jumps |= len(atoms) > 1
        return atoms

    def ends_of(self, piece: Piece) -> list[Atom]:
        """Return the atoms at the ends of a piece at which the functions have their limits from within it."""
        return [
            atom
            for atom in self.boundary
            for end, side in ((piece.lower, 1), (piece.upper, -1))
            if atom.x == end
            and all(
                map(
                    is_finite,
                    vector := tuple(limit(self.algebra, f, self.x, end, side) for f in piece.vector),
                )
            )
            and self._equal(vector, atom.vector)
        ]

    def _equal(self, one: Vector, other: Vector) -> bool:
        return all(self.algebra.is_zero(a - b) for a, b in zip(one, other, strict=True))

    def escape(self, column: Column) -> Atom:
        """Return in symbols a column of the instance for mass that tends to a pole or to infinity."""
        algebra, x = self.algebra, self.x
        if column.x.is_nan():  # equal parts go to both tails
            left, right = self.pieces[0].vector, self.pieces[-1].vector
            functions = [a.xreplace({x: -x}) + b for a, b in zip(left, right, strict=True)]
            end, side = S.Infinity, -1
        else:
            ends = [(p.vector, e, side) for p in self.pieces for e, side in ((p.lower, 1), (p.upper, -1))]
            misses = [
                0 if (at := to_decimal(algebra, e)) == column.x else abs(at - column.x) for _, e, _ in ends
            ]
            vector, end, side = ends[misses.index(min(misses))]
            functions = list(vector)
        fastest = next(row for row, entry in enumerate(column.vector) if abs(entry) == 1)
        scale = functions[fastest] * int(column.vector[fastest])
        self._assume_growth(functions, scale, end)
        pairs = zip(functions, column.vector, strict=True)
        vector = tuple(limit(algebra, f / scale, x, end, side) if entry else S.Zero for f, entry in pairs)
        if not all(map(is_finite, vector)):
            raise NoDerivation(f"the limit of the functions at {float(column.x):g} has no closed form")
        return Atom(end, vector, column.kind)

    def _assume_growth(self, functions: list[Expr], fastest: Expr, end: Expr) -> None:
        """Assume that powers and exponentials keep their order of growth, and the fastest its sign."""
        algebra, x = self.algebra, self.x
        powers = {p.exp for f in functions for p in f.atoms(sympy.Pow) if p.base.has(x) and not p.exp.has(x)}
        rates = {e.exp.diff(x) for f in functions for e in f.atoms(sympy.exp) if not e.exp.diff(x).has(x)}
        for speeds in (powers | {S.Zero, S.One}, rates | {S.Zero}):
            for slower, faster in pairwise(sorted(speeds, key=algebra.value)):
                algebra.assume(faster - slower, strict=True)
        is_polynomial = fastest.is_polynomial(x) and not is_finite(end)
        leading = sympy.LC(fastest, x) if is_polynomial else fastest.as_independent(x, as_Add=False)[0]
        algebra.assume(algebra.sign(leading) * leading, strict=True)


def _as_number(function: Expr) -> Expr:
    is_condition = not isinstance(function, Expr)
    return sympy.Piecewise((1, function), (0, True), evaluate=False) if is_condition else function
