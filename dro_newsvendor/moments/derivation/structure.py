"""Step 1: read the structure of an extreme law from a solved instance.

The instance shows where H is zero: at ends, at points of tangency, and on whole pieces. On such a flat
piece many laws are optimal, and the one with the fewest atoms that the moments determine is sought.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import combinations, pairwise

import sympy
from sympy import Expr, S

from dro_newsvendor.moments.derivation.algebra import ZERO_SHARE, to_float
from dro_newsvendor.moments.derivation.pieces import Piece, inside, is_finite, to_decimal
from dro_newsvendor.moments.derivation.support import Atom, SymbolicSupport
from dro_newsvendor.moments.general import law
from dro_newsvendor.moments.general.arithmetic import ONE, SHORT, ZERO, dot, eliminate
from dro_newsvendor.moments.general.column_generation import Solution
from dro_newsvendor.moments.general.roots import polynomial_roots
from dro_newsvendor.moments.general.statement import Moment

_ZERO_SHARE = Decimal(ZERO_SHARE)
_AT_END = Decimal("1e-15")  # in spreads: an atom this near an end of its piece is at that end
_FAR = 10**9  # in spreads: an atom further out stands for a ray
_PINNED_DIGITS = (1, 3, 12)  # of an atom that the moments leave free, tried in turn


class Structure:
    """Where H is zero at the instance, and the laws there that have the moments."""

    def __init__(self, support: SymbolicSupport, solution: Solution, moments: Sequence[Moment]) -> None:
        self.support, self._algebra, self._space = support, support.algebra, solution.slack.space
        sizes = self._space.sizes
        usual = max(abs(z) * size for z, size in zip(solution.slack.weights, sizes, strict=True))
        pairs = zip(solution.slack.weights, sizes, strict=True)
        self._weights = [z if abs(z) * size > _ZERO_SHARE**2 * usual else ZERO for z, size in pairs]
        self._masses = law.significant(self._space, solution.masses)
        self.targets, slacks = self._targets(moments)
        escapes = [c for c in self._space.boundary if c.kind == "ray" or c.x.is_infinite()]
        self.touching = [atom for atom in support.boundary + slacks if self._is_tight(self._numbers(atom))]
        self.touching += dict.fromkeys(support.escape(c) for c in escapes if self._is_tight(c.vector))
        self.flat = [piece for piece in support.pieces if self._is_flat(piece)]
        atoms = [c.x for c in law.atoms(self._space, self._masses) if c.kind == "point"]
        self.tangent = [
            self._unknown(piece, x)
            for piece in support.pieces
            for x in atoms
            if piece not in self.flat and self._is_inside(piece, x)
        ]

    def laws(self) -> Iterator[list[Atom]]:
        """Yield the sets of atoms that carry the moments at the instance, the simplest first."""
        nodes = [self._unknown(piece, x) for piece in self.flat for x in self._nodes(piece)]
        yield from self._subsets(self.touching + nodes, [])
        for digits in _PINNED_DIGITS:
            pinned = [
                self._pinned(piece, column.x, digits)
                for piece in self.flat
                for column in self._masses
                if column.kind == "point" and self._is_inside(piece, column.x)
            ]
            yield from self._subsets(self.touching + pinned, pinned)

    def _targets(self, moments: Sequence[Moment]) -> tuple[list[Expr], list[Atom]]:
        """Return the limit that each row is measured from, and a slack for each row with a range."""
        targets, slacks = [S.One], []
        for row, moment in enumerate(moments, 1):
            limits = [moment.value] if moment.value is not None else [moment.lower, moment.upper]
            limits = [limit if limit is not None and is_finite(limit) else None for limit in limits]
            from_upper = limits[-1] is not None and (limits[0] is None or self._weights[row] > 0)
            targets.append(limits[-1] if from_upper else limits[0] or S.Zero)
            if len(limits) == 2:
                width = S.Infinity if None in limits else limits[1] - limits[0]
                vector = [S(1 if from_upper else -1) * int(k == row) for k in range(len(moments) + 2)]
                slacks.append(Atom(width, tuple(vector), "slack"))
        self.slacks = slacks
        return targets, slacks

    def _numbers(self, atom: Atom) -> list[Decimal]:
        return [ZERO if self._algebra.is_zero(f) else to_decimal(self._algebra, f) for f in atom.vector]

    def _is_tight(self, vector: Sequence[Decimal]) -> bool:
        terms = [weight * entry for weight, entry in zip(self._weights, vector, strict=True)]
        floor = _ZERO_SHARE * self._space.sizes[-1] * vector[0]
        largest = max([floor, *map(abs, terms)])
        return all(map(Decimal.is_finite, terms)) and abs(sum(terms, ZERO)) <= _ZERO_SHARE * largest

    def _atom(self, piece: Piece, x: Expr, free: bool = False) -> Atom:
        vector = tuple(f.xreplace({self.support.x: x}) for f in piece.vector)
        return Atom(x, vector, "point", piece if free else None)

    def _is_flat(self, piece: Piece) -> bool:
        vectors = (self._atom(piece, x).vector for x in inside(self._algebra, piece))
        return all(self._is_tight([to_decimal(self._algebra, f) for f in vector]) for vector in vectors)

    def _ends(self, piece: Piece) -> tuple[Decimal, Decimal]:
        return to_decimal(self._algebra, piece.lower), to_decimal(self._algebra, piece.upper)

    def _is_inside(self, piece: Piece, x: Decimal) -> bool:
        (lower, upper), scale = self._ends(piece), self._space.scale
        return min(x - lower, upper - x) > _AT_END * scale.spread and scale.distance(x) < _FAR

    def _unknown(self, piece: Piece, x: Decimal) -> Atom:
        symbol = sympy.Dummy(f"u{len(self._algebra.values):03}", real=True)
        self._algebra.values[symbol] = to_float(x if abs(x) > _ZERO_SHARE * self._space.scale.spread else 0)
        self._algebra.unknowns.append(symbol)
        return self._atom(piece, symbol, free=True)

    def _pinned(self, piece: Piece, x: Decimal, digits: int) -> Atom:
        """Return an atom near x, at a fixed share of the piece or a fixed distance from its one end."""
        ends = [end for end in (piece.lower, piece.upper) if is_finite(end)] or [S.Zero]
        unit = ends[-1] - ends[0] or S.One
        share = (x - to_decimal(self._algebra, ends[0])) / to_decimal(self._algebra, unit)
        return self._atom(piece, ends[0] + sympy.Rational(f"{share:.{digits}g}") * unit)

    def _nodes(self, piece: Piece) -> list[Decimal]:
        """Return places for the fewest atoms that stand for the mass on a flat piece, if it is polynomial."""
        x, (lower, upper) = self.support.x, self._ends(piece)
        functions = piece.vector[:-1]
        if not all(function.is_polynomial(x) for function in functions):
            return []
        row = max(range(len(functions)), key=lambda row: sympy.degree(functions[row], x))
        near = _AT_END * self._space.scale.spread
        held = [
            (c.x, p) for c, p in self._masses.items() if c.vector[0] and lower - near <= c.x <= upper + near
        ]
        powers = range(sympy.degree(functions[row], x) + 1)
        moments = [sum((p * (at**k if k else ONE) for at, p in held), ZERO) for k in powers]
        nodes = _quadrature_nodes(moments, lower, upper)
        if (upper - lower).is_infinite():  # it can also hold what the instance's law sends to infinity
            escaped = sum(p * c.vector[row] for c, p in self._masses.items() if c.kind == "ray")
            moments[-1] += escaped / to_decimal(self._algebra, sympy.LC(functions[row], x))
            nodes += _quadrature_nodes(moments, lower, upper)
        return list({SHORT.plus(node): node for node in nodes if self._is_inside(piece, node)}.values())

    def _subsets(self, optional: list[Atom], required: list[Atom]) -> Iterator[list[Atom]]:
        rows = len(self.targets)
        numbers = {atom: self._numbers(atom)[:-1] for atom in optional + self.tangent}
        target = [to_decimal(self._algebra, target) for target in self.targets]
        found = []
        for count in range(rows - len(self.tangent) + 1):
            for chosen in combinations(optional, count):
                atoms = [*self.tangent, *chosen]
                determined = len(atoms) + sum(atom.piece is not None for atom in chosen) <= rows
                wanted = not required or any(atom in required for atom in chosen)
                if atoms and determined and wanted and self._carries([numbers[a] for a in atoms], target):
                    found.append(atoms)
        return iter(
            sorted(found, key=lambda atoms: (any(a.kind in ("limit", "ray") for a in atoms), len(atoms)))
        )

    def _carries(self, columns: list[list[Decimal]], target: list[Decimal]) -> bool:
        """Say whether positive masses on the columns give the target."""
        rows = [[*row, wanted] for *row, wanted in zip(*columns, target, strict=True)]
        masses = [mass for (mass,) in eliminate(rows, len(columns))]
        sizes = self._space.sizes
        shares = [
            max(abs(p * v) / size for v, size in zip(c, sizes, strict=False))
            for p, c in zip(masses, columns, strict=True)
        ]
        return (
            min(masses) > 0
            and min(shares) > _ZERO_SHARE
            and all(
                abs(dot(masses, row) - row[-1]) <= _ZERO_SHARE * max(size, dot(masses, map(abs, row)))
                for row, size in zip(rows, sizes, strict=False)
            )
        )


def _quadrature_nodes(moments: list[Decimal], lower: Decimal, upper: Decimal) -> list[Decimal]:
    """Return the free nodes of each Gauss rule for these moments, and of each rule with a node at an end."""
    with_end = [[b - end * a for a, b in pairwise(moments)] for end in (lower, upper) if end.is_finite()]
    nodes = []
    for known in (moments, *with_end):
        for count in range(1, len(known) // 2 + 1):
            hankel = [[*known[k : k + count], -known[k + count]] for k in range(count)]
            orthogonal = [*(coefficient for (coefficient,) in eliminate(hankel, count)), ONE]
            nodes += polynomial_roots(orthogonal, lower, upper)
    return nodes
