"""The conditions of a derivation, reduced to a few inequalities in the parameters with no radicals."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import sympy
from sympy import Expr
from sympy.polys.rings import PolyElement, PolyRing

from dro_newsvendor.moments.derivation.algebra import Algebra, Clause, Inequality
from dro_newsvendor.moments.derivation.implication import Fact, implies


def split_factors(algebra: Algebra, clause: Clause) -> list[Clause]:
    """Ask that each factor of a lone inequality keeps the sign that it has at the instance."""
    if any(algebra.is_zero(expression) for expression, _ in clause):
        return []
    if len(clause) > 1:
        return [clause]
    ((expression, strict),) = clause
    factors = algebra.factors(expression)[1]
    return [(Inequality(algebra.sign(f) * f, strict or power < 0),) for f, power in factors if power % 2]


def domain(algebra: Algebra, expressions: Iterable[Expr]) -> Iterator[Clause]:
    """Yield the conditions under which the expressions are real."""
    for expression in expressions:
        for generator in algebra.generators_in(expression):
            if isinstance(generator, sympy.Pow | sympy.log):
                yield (Inequality(generator.args[0], not (generator.is_Pow and generator.exp.is_Rational)),)
            elif isinstance(generator, sympy.LambertW):
                yield from _lambert_domain(algebra, generator)
            if isinstance(generator, sympy.Pow | sympy.log | sympy.exp | sympy.LambertW):
                poles = [f for part in generator.args for f, power in algebra.factors(part)[1] if power < 0]
                yield from ((Inequality(algebra.sign(pole) * pole, True),) for pole in poles)
                yield from domain(algebra, generator.args)


def _lambert_domain(algebra: Algebra, generator: Expr) -> Iterator[Clause]:
    argument = generator.args[0]
    if not any(algebra.cancel(argument / power - power.exp) == 0 for power in argument.atoms(sympy.exp)):
        yield (Inequality(argument + sympy.exp(-1)),)  # which every t exp(t) meets
    if generator.args[1:] == (-1,):
        yield (Inequality(-argument, True),)


def follows(relation: Any, known: Iterable[Any]) -> bool:
    """Say whether an inequality is proved to follow from some conditions."""
    goal, *facts = (
        (Inequality(r.gts - r.lts, r.rel_op in ("<", ">")),) for r in (relation, *known) if is_inequality(r)
    )
    return _Prover(Algebra({}), [clause[0].expression for clause in (goal, *facts)]).proves(goal, facts)


def is_inequality(condition: Any) -> bool:
    return isinstance(condition, sympy.Ge | sympy.Gt | sympy.Le | sympy.Lt) and not condition.has(
        sympy.Lambda
    )


def simplify(
    algebra: Algebra, clauses: Sequence[Clause], nonzero: Sequence[Expr]
) -> tuple[list[Clause], list[Expr]]:
    """Return clauses that imply the given ones, and those of the expressions that may still be zero."""
    pending = [new for clause in dict.fromkeys(clauses) for new in _without_radicals(algebra, clause)]
    pending = [
        (Inequality(e, s or e in nonzero or -e in nonzero),) if len(c) == 1 else c
        for c in pending
        for e, s in c[:1]
    ]
    prover = _Prover(algebra, [e for clause in pending for e, _ in clause] + list(nonzero))
    while True:
        pending = sorted(dict.fromkeys(pending), key=_length)
        kept: list[Clause] = []
        for clause in pending:
            kept += prover.reduce(_resolved(clause, pending), kept)
        if set(kept) == set(pending):
            break
        pending = kept
    for clause in reversed(pending):
        if prover.proves(clause, [other for other in kept if other != clause]):
            kept.remove(clause)
    unproved = [e for e in nonzero if not prover.proves((Inequality(algebra.sign(e) * e, True),), pending)]
    return kept, unproved


def _resolved(clause: Clause, others: list[Clause]) -> Clause:
    """Drop e >= 0 from the clause if another one has e <= 0 in its place, and is otherwise part of it."""
    for inequality in clause if len(clause) > 1 else ():
        rest = tuple(other for other in clause if other != inequality)
        opposite = {Inequality(-inequality.expression, strict) for strict in (False, True)}
        if any(len(other) > 1 and set(other) - opposite <= set(rest) for other in others):
            return rest
    return clause


def _length(clause: Clause) -> tuple[int, int, bool, str]:
    return len(clause), sum(sympy.count_ops(e) for e, _ in clause), not clause[0].strict, str(clause)


def _without_radicals(algebra: Algebra, clause: Clause) -> Iterator[Clause]:
    """Replace a + b sqrt(d) >= 0 by clauses in a, b and a^2 - b^2 d."""
    for part in split_factors(algebra, tuple(Inequality(algebra.rationalise(e), s) for e, s in clause)):
        radicals = [algebra.last_radical(expression) for expression, _ in part]
        place = next((k for k, radical in enumerate(radicals) if radical and radical.free_symbols), None)
        if place is None:
            yield part
            continue
        (expression, strict), radical, rest = part[place], radicals[place], part[:place] + part[place + 1 :]
        assert radical is not None
        a, b = algebra.split_radical(expression, radical)
        norm = a**2 - b**2 * radical.base
        cases = [
            (Inequality(a, strict), Inequality(b, strict)),
            (Inequality(a), Inequality(-norm, strict)),
            (Inequality(b), Inequality(norm, strict)),
        ]
        for case in cases if a != 0 else [(Inequality(b, strict),)]:
            yield from _without_radicals(algebra, (*rest, *case))


class _Prover:
    def __init__(self, algebra: Algebra, expressions: list[Expr]) -> None:
        self._algebra = algebra
        self._polynomial = cache(self._to_polynomial)
        symbols = list(sympy.ordered({s for e in expressions for s in algebra.rational(e).free_symbols}))
        self._ring = PolyRing(symbols or [sympy.Dummy()], sympy.ZZ)
        meanings = {self._ring(symbol): algebra.restore(symbol) for symbol in symbols}
        self._given: list[Fact] = [
            (sign * variable, True)
            for variable, meaning in meanings.items()
            for sign in (1, -1)
            if (sign * meaning).is_positive or (sign > 0 and isinstance(meaning, sympy.Pow | sympy.exp))
        ]
        for variable, meaning in meanings.items():
            if isinstance(meaning, sympy.LambertW):  # its two real branches meet at -1
                self._given.append((-variable - 1 if meaning.args[1:] == (-1,) else variable + 1, False))

    def _to_polynomial(self, expression: Expr) -> PolyElement:
        numerator, denominator = self._algebra.fraction(expression)
        return self._ring(numerator) * self._ring(denominator)

    def _implies(self, known: Sequence[Clause], expression: Expr, strict: bool) -> bool:
        facts = [
            (self._polynomial(clause[0].expression), clause[0].strict) for clause in known if len(clause) == 1
        ]
        return implies((*self._given, *facts), self._polynomial(expression), strict)

    def proves(self, clause: Clause, known: Sequence[Clause]) -> bool:
        """Say whether one inequality of the clause follows, given that the others fail."""
        if any(set(other) <= set(clause) for other in known):
            return True
        for inequality in clause:
            denied: list[Clause] = [(Inequality(-e, not s),) for e, s in clause if (e, s) != inequality]
            if self._implies([*known, *denied], *inequality):
                return True
        return False

    def reduce(self, clause: Clause, known: list[Clause]) -> list[Clause]:
        """Drop the factors whose sign is known, the inequalities that cannot hold, and a clause that must."""
        algebra = self._algebra
        if len(clause) == 1:
            # A sum of squares counts as positive, since it vanishes only where several conditions meet.
            trivial = self._implies([], clause[0].expression, False)
            return [] if trivial or self.proves(clause, known) else [clause]
        shorter = []
        for expression, strict in clause:
            constant, factors = algebra.factors(expression)
            product = sympy.sign(constant)
            for factor in (factor for factor, power in factors if power % 2):
                sign = algebra.sign(factor)
                product *= sign if self._implies(known, sign * factor, False) else factor
            if product == 1:
                return []
            if product != -1:
                shorter.append(Inequality(product, strict))
        if not shorter or not algebra.holds([tuple(shorter)]):
            return [clause]
        reduced = split_factors(algebra, tuple(dict.fromkeys(shorter)))
        return [new for new in reduced if not self.proves(new, known)]
