"""The formula for the structure that one instance has, in the user's symbols."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import count
from typing import Any

import sympy
from sympy import Expr, Symbol

from dro_newsvendor.moments.derivation import region
from dro_newsvendor.moments.derivation.algebra import Algebra, Clause, Inequality, NoDerivation, to_float
from dro_newsvendor.moments.derivation.conditions import Certificate, certificates
from dro_newsvendor.moments.derivation.elimination import Roots, solve_equations
from dro_newsvendor.moments.derivation.problem import ParametricProblem, Point
from dro_newsvendor.moments.derivation.result import DerivedBound
from dro_newsvendor.moments.derivation.structure import Structure
from dro_newsvendor.moments.derivation.support import SymbolicSupport
from dro_newsvendor.moments.derivation.tidy import regrouped, tidy, with_positive_factors
from dro_newsvendor.moments.derivation.time_limit import within
from dro_newsvendor.moments.general.arithmetic import working_precision
from dro_newsvendor.moments.general.column_generation import Solution, maximise_objective
from dro_newsvendor.moments.general.feasibility import find_feasible
from dro_newsvendor.moments.general.problem import prepare
from dro_newsvendor.moments.general.space import Space
from dro_newsvendor.moments.general.statement import Moment

_GAP = Decimal("1e-52")  # of the instance, which gives its atoms and dual to half as many digits


def derive_case(problem: ParametricProblem, point: Point, seconds: float) -> DerivedBound:
    """Derive the formula that holds around a generic point. Each optional step may take `seconds`."""
    names = _working_symbols(problem, point)
    algebra = Algebra({names[symbol]: to_float(value) for symbol, value in point.items()})
    with working_precision():
        solution = _solve_instance(problem, point)
        support = SymbolicSupport(algebra, problem, names, solution.slack.space.problem.breaks)
        moments = [_renamed(moment, names) for moment in problem.moments]
        structure = Structure(support, solution, moments)
        for certificate in certificates(structure):
            unknowns = [atom.x for atom in certificate.atoms if atom.piece is not None]
            solve = partial(solve_equations, algebra, certificate.equations, unknowns)
            roots = within(seconds, solve) or Roots(equations=certificate.equations)
            left = [unknown for unknown in unknowns if unknown not in dict(roots.steps)]
            if len(left) <= len(roots.equations):
                return _Writer(problem, names, structure, roots, left, seconds).write(certificate)
    raise NoDerivation("no law and dual of a simple structure meet the optimality conditions")


def _working_symbols(problem: ParametricProblem, point: Point) -> dict[Symbol, Expr]:
    """Return a real symbol for each of the user's. One in an exponent keeps its sign, for limits."""
    exponents = [
        power.exp for function in problem.functions for power in function.atoms(sympy.Pow, sympy.exp)
    ]
    names = {problem.x: sympy.Dummy(problem.x.name, real=True)}
    for symbol, value in point.items():
        keeps_sign = symbol.is_positive or symbol.is_negative or any(e.has(symbol) for e in exponents)
        sign = {"positive" if value > 0 else "negative": True} if keeps_sign else {}
        names[symbol] = sympy.Dummy(symbol.name, real=True, **sign)
    return names


def _renamed(moment: Moment, names: dict[Symbol, Expr]) -> Moment:
    limits = {name: getattr(moment, name) for name in ("value", "lower", "upper")}
    return replace(
        moment, **{name: limit.xreplace(names) for name, limit in limits.items() if limit is not None}
    )


def _solve_instance(problem: ParametricProblem, point: Point) -> Solution:
    whole = Space(prepare(problem.instance(point)))
    feasibility = find_feasible(whole)
    if feasibility.verdict != "feasible" or feasibility.space.problem.support != whole.problem.support:
        raise NoDerivation("the moments are on the edge of what laws can have")
    solution = maximise_objective(feasibility.space, feasibility.columns, _GAP)
    if solution.outcome != "optimal":
        raise NoDerivation("the bound is not finite nearby")
    return solution


class _Writer:
    """Puts the roots into a certificate, and writes the results in the user's symbols."""

    def __init__(
        self,
        problem: ParametricProblem,
        names: dict[Symbol, Expr],
        structure: Structure,
        roots: Roots,
        unknowns: list[Symbol],
        seconds: float,
    ) -> None:
        self._problem, self._structure, self._roots, self._seconds = problem, structure, roots, seconds
        self._algebra, self._unknowns = structure.support.algebra, unknowns
        self._names = {working: symbol for symbol, working in names.items()}
        self._names |= dict(zip(unknowns, _new_symbols({symbol.name for symbol in names}), strict=False))

    def write(self, certificate: Certificate) -> DerivedBound:
        algebra, centre = self._algebra, self._structure.support.centre
        sign = 1 if self._problem.sense == "max" else -1
        self._deadline = time.monotonic() + self._seconds  # for tidying the formula, the law and the dual
        law = list(zip(certificate.atoms, certificate.masses, strict=True))
        by_law = sympy.Add(*(mass * atom.vector[-1] for atom, mass in law))
        by_dual = sympy.Add(*(z * m for z, m in zip(certificate.dual, self._structure.targets, strict=True)))
        formula = min((self._solved(sign * value) for value in (by_law, by_dual)), key=sympy.count_ops)
        atoms = [(atom.x, mass) for atom, mass in law if atom.vector[0] != 0]
        if centre is not None:
            pairs = [{x, 2 * centre - x} for x, _ in atoms]
            atoms = [
                (x, mass / len(pair)) for pair, (_, mass) in zip(pairs, atoms, strict=True) for x in pair
            ]
        atoms.sort(key=lambda atom: algebra.value(atom[0]))
        equations = [regrouped(algebra, equation) for equation in self._roots.equations]
        points, masses = self._written(x for x, _ in atoms), self._written(mass for _, mass in atoms)
        dual = self._written(sign * z for z in certificate.dual)
        condition = self._condition(certificate, formula)
        return DerivedBound(
            formula=formula.xreplace(self._names),
            valid_where=condition,
            points=points,
            probabilities=masses,
            dual=dual,
            law_valid_where=condition,
            attained=all(atom.kind in ("point", "slack") for atom in certificate.atoms),
            equations=tuple(sympy.Eq(e.xreplace(self._names), 0, evaluate=False) for e in equations),
            unknowns={self._names[unknown]: float(algebra.values[unknown]) for unknown in self._unknowns},
            _sense=self._problem.sense,
            _objective=self._problem.objective,
        )

    def _solved(self, expression: Expr) -> Expr:
        if expression.is_infinite:
            return expression
        if self._algebra.is_zero(expression):
            return sympy.S.Zero
        solved = self._roots.substitute(self._algebra, self._algebra.cancel(expression))
        return within(self._deadline - time.monotonic(), partial(tidy, self._algebra, solved)) or solved

    def _written(self, expressions: Iterator[Expr]) -> tuple[Expr, ...]:
        return tuple(self._solved(expression).xreplace(self._names) for expression in expressions)

    def _condition(self, certificate: Certificate, formula: Expr) -> Any:
        algebra, roots = self._algebra, self._roots
        poles = [p.base for p in formula.atoms(sympy.Pow) if p.exp.is_negative and p.base.free_symbols]
        nonzero = list(
            dict.fromkeys(f for pole in poles for f, power in algebra.factors(pole)[1] if power > 0)
        )
        clauses = certificate.clauses + algebra.assumed
        deadline = time.monotonic() + self._seconds

        def simplified(clauses: list[Clause], nonzero: list[Expr]) -> tuple[list[Clause], list[Expr]]:
            work = partial(region.simplify, algebra, clauses, nonzero)
            return within(deadline - time.monotonic(), work) or (clauses, nonzero)

        # Most conditions are easiest to prove redundant while the atoms are still symbols.
        for step in roots.steps:
            put = partial(Roots([step]).substitute, algebra)
            clauses = [
                tuple(Inequality(put(e), strict) for e, strict in c) for c in simplified(clauses, [])[0]
            ]
            clauses += region.domain(algebra, step[1:])
        clauses += region.domain(algebra, [formula, *(e for clause in clauses for e, _ in clause)])
        clauses, nonzero = simplified(clauses, nonzero)
        # These stay even if implied, so that the condition is false, not an error, where it is undefined.
        for guard in region.domain(algebra, [e for clause in clauses for e, _ in clause]):
            clauses += simplified([guard], [])[0]
        signs = [
            s > 0 if w.is_positive else s < 0
            for w, s in self._names.items()
            if w.is_positive or w.is_negative
        ]
        differ = [sympy.Ne(regrouped(algebra, e).xreplace(self._names), 0) for e in nonzero]
        condition = sympy.And(*signs, *differ, *map(self._relation, clauses))
        return condition.replace(sympy.LambertW, LambertW)

    def _relation(self, clause: Clause) -> Any:
        """Write each inequality with its negative terms on the right."""
        relations = []
        for expression, strict in clause:
            terms = sympy.Add.make_args(regrouped(self._algebra, expression))
            signed = [(-1, -term) if term.could_extract_minus_sign() else (1, term) for term in terms]
            if all(sign < 0 for sign, _ in signed):
                signed = [with_positive_factors(self._algebra, term) for term in terms]
            left, right = (
                sympy.Add(*(term for sign, term in signed if sign == side)).xreplace(self._names)
                for side in (1, -1)
            )
            relation = (sympy.Gt if strict else sympy.Ge)(left, right)
            relations.append(relation.reversed if relation.is_Relational and left == 0 else relation)
        return sympy.Or(*relations)


class LambertW(sympy.LambertW):
    """Lambert's W, for use in conditions.

    SymPy calls its lower branch non-real wherever it cannot tell, and then refuses to compare it. That
    happens half way through `subs`, which puts in one value at a time.
    """

    def _eval_is_extended_real(self) -> bool | None:
        return super()._eval_is_extended_real() if self.args[0].is_number else None


def _new_symbols(taken: set[str]) -> Iterator[Symbol]:
    names = (f"{letter}{number or ''}" for number in count() for letter in "vuw")
    return (Symbol(name, real=True) for name in names if name not in taken)
