"""Step 2: PriCond, SlackCond and TagntCond for one structure, solved with symbolic parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import sympy
from sympy import Expr, S

from dro_newsvendor.moments.derivation.algebra import Clause, Inequality
from dro_newsvendor.moments.derivation.pieces import Piece, is_finite, limit
from dro_newsvendor.moments.derivation.positivity import non_negative
from dro_newsvendor.moments.derivation.structure import Structure
from dro_newsvendor.moments.derivation.support import Atom


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """A law and a dual vector, in the parameters and the unknown atoms."""

    atoms: list[Atom]
    masses: list[Expr]
    dual: list[Expr]
    equations: list[Expr]  # for the unknown atoms
    clauses: list[Clause]  # under which the law and the dual are feasible


def certificates(structure: Structure) -> Iterator[Certificate]:
    """Yield the solutions of the conditions that are feasible at the instance, the simplest first.

    The conditions are linear in the masses and in the dual. What is left over determines the atoms.
    """
    algebra = structure.support.algebra
    for dual, of_dual, dual_clauses in _duals(structure):
        for atoms in structure.laws():
            rows = [[*(a.vector[k] for a in atoms), target] for k, target in enumerate(structure.targets)]
            solved, of_law = algebra.solve_linear(rows)
            masses = [mass for mass in solved if mass is not None]
            if len(masses) == len(atoms) and algebra.holds(clauses := _law_clauses(structure, atoms, masses)):
                yield Certificate(
                    atoms=atoms,
                    masses=masses,
                    dual=dual,
                    equations=of_law + of_dual,
                    clauses=clauses + dual_clauses,
                )
        return


def _law_clauses(structure: Structure, atoms: list[Atom], masses: list[Expr]) -> list[Clause]:
    support = structure.support
    # If the law is only a limit, the border of the region may have another bound, or no law at all.
    strict = any(atom.kind in ("limit", "ray") for atom in atoms)
    inequalities = [Inequality(mass, strict) for mass in masses]
    for atom, mass in zip(atoms, masses, strict=True):
        if atom.piece is not None:
            inequalities += [
                Inequality(gap, strict) for gap in (atom.x - atom.piece.lower, atom.piece.upper - atom.x)
            ]
        elif atom.kind == "slack":
            inequalities.append(Inequality(atom.x - mass))
    inequalities += [Inequality(slack.x) for slack in structure.slacks]
    inequalities += [Inequality(piece.upper - piece.lower, support.has_jumps) for piece in support.pieces]
    return [(inequality,) for inequality in inequalities if is_finite(inequality.expression)]


def _duals(structure: Structure) -> Iterator[tuple[list[Expr], list[Expr], list[Clause]]]:
    """Yield feasible duals, each with the equations that it leaves and the conditions for its feasibility."""
    support = structure.support
    algebra, x = support.algebra, support.x
    rows = [list(atom.vector) for atom in structure.touching]
    rows += [row for piece in structure.flat for row in _identity(structure, piece)]
    for atom in structure.tangent:
        rows += [list(atom.vector), [f.diff(atom.x) for f in atom.vector]]
    free = algebra.solve_linear(rows)[0].count(None)
    # A dual that is not unique is made tangent to one side of a kink, or gets zeros.
    sides = [(p, end, side) for p in support.pieces for end, side in ((p.lower, 1), (p.upper, -1))]
    ends = {atom.x for atom in structure.touching if is_finite(atom.x)} if free else set()
    slopes = [
        [limit(algebra, f.diff(x), x, end, side) for f in p.vector] for p, end, side in sides if end in ends
    ]
    slopes = [row for row in slopes if all(map(is_finite, row))]
    for extra in (chosen for count in range(free + 1) for chosen in combinations(slopes, count)):
        solved, equations = algebra.solve_linear([*rows, *extra])
        dual = [z or S.Zero for z in solved]
        if all(map(algebra.is_zero, equations)) and algebra.holds(clauses := _dual_clauses(structure, dual)):
            yield dual, equations, clauses


def _identity(structure: Structure, piece: Piece) -> list[list[Expr]]:
    """Return the equations that make H zero on a whole piece: one for each independent function of x."""
    algebra, x = structure.support.algebra, structure.support.x
    weights = [sympy.Dummy() for _ in piece.vector]
    combination = _dot(weights, piece.vector)
    parts = [algebra.restore(algebra.fraction(combination)[0])]
    for variable in (*algebra.generators_in(combination, x), x):
        parts = [c for part in parts for c in algebra.coefficients(part, variable)]
    return [[part.diff(weight) for weight in weights] for part in parts]


def _dot(weights: Sequence[Expr], vector: Sequence[Expr]) -> Expr:
    return sympy.Add(*(weight * entry for weight, entry in zip(weights, vector, strict=True)))


def _dual_clauses(structure: Structure, dual: list[Expr]) -> list[Clause]:
    support = structure.support
    algebra, x = support.algebra, support.x
    weights = [*(S.Zero if algebra.is_zero(z) else z for z in dual), S.NegativeOne]
    clauses: list[Clause] = []
    covered = list(structure.touching)
    for piece in support.pieces:
        tangents = [atom.x for atom in structure.tangent if atom.piece == piece]
        found = non_negative(algebra, _dot(weights, piece.vector), x, piece, tangents)
        clauses += found
        # Where H is continuous, what shows its sign on a piece shows it at the ends too, in far fewer terms.
        if not any(expression.has(sympy.Lambda) for clause in found for expression, _ in clause):
            covered += support.ends_of(piece)
        for switch in piece.switches:
            varies = switch.expression.has(x)
            clauses += non_negative(algebra, switch.expression, x, piece) if varies else [(switch,)]
    others = [atom for atom in support.boundary + structure.slacks if atom not in covered]
    return clauses + [(Inequality(_dot(weights, atom.vector)),) for atom in others]
