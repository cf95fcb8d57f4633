"""Proofs that polynomial inequalities imply another. A proof that is not found costs only brevity."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import count, islice

from sympy.polys.rings import PolyElement

Fact = tuple[PolyElement, bool]  # a polynomial that is non-negative, and whether it is positive

_State = tuple[PolyElement, list[Fact]]  # a goal and the facts

_MOST_STATES = 60
_MOST_TERMS = 60
_LONGEST_FACT = 12  # terms; a longer fact is not carried through a change of variable


@lru_cache(maxsize=1024)
def implies(facts: tuple[Fact, ...], goal: PolyElement, strict: bool) -> bool:
    """Search for changes of variable after which every term of the goal is plainly non-negative.

    A fact that is linear in a variable gives such a change: the fact's value becomes the variable.
    """
    waiting: deque[Iterable[_State]] = deque([[(goal, list(facts))]])
    states = (state for _ in count() for state in (waiting.popleft() if waiting else [None]))
    for state in islice(states, _MOST_STATES):
        if state is None:
            break
        goal, known = state
        signs = _signs(known)
        if _is_plain(goal, strict, signs) or any(goal == f and (s or not strict) for f, s in known):
            return True
        if len(goal) <= _MOST_TERMS:
            waiting.append(_changes(goal, known, signs))
    return False


def _signs(facts: Sequence[Fact]) -> dict[int, tuple[int, bool]]:
    """Return the sign of each variable that a fact gives, and whether it is strict."""
    signs = {}
    for fact, strict in sorted(facts, key=lambda fact: fact[1]):
        if len(fact) == 1 and sum(fact.LM) == 1:
            signs[fact.LM.index(1)] = (1 if fact.LC > 0 else -1, strict)
    return signs


def _is_plain(goal: PolyElement, strict: bool, signs: dict[int, tuple[int, bool]]) -> bool:
    """Say whether the goal holds term by term, or as a quadratic in one variable without real roots."""
    if _termwise(goal, strict, signs):
        return True
    for k, degree in enumerate(goal.degrees()):
        if degree == 2:
            c, b, a = (goal.coeff_wrt(k, power) for power in range(3))
            if _termwise(a, True, signs) and _termwise(4 * a * c - b**2, strict, signs):
                return True
    return False


def _termwise(goal: PolyElement, strict: bool, signs: dict[int, tuple[int, bool]]) -> bool:
    positive = False
    for powers, coefficient in goal.items():
        for k, power in enumerate(powers):
            if power % 2:
                coefficient *= signs.get(k, (0,))[0]
        if coefficient <= 0:
            return False
        positive |= all(k in signs and signs[k][1] for k, power in enumerate(powers) if power)
    return positive or not strict


def _changes(goal: PolyElement, facts: list[Fact], signs: dict[int, tuple[int, bool]]) -> Iterator[_State]:
    for fact, strict in sorted(facts, key=lambda fact: len(fact[0])):
        for k, degree in enumerate(fact.degrees()):
            if degree != 1 or len(fact) == 1 or goal.degree(k) < 1:
                continue
            rest, slope = fact.coeff_wrt(k, 0), fact.coeff_wrt(k, 1)
            for sign in (1, -1):
                if _termwise(sign * slope, True, signs):
                    change = (k, sign * (goal.ring.gens[k] - rest), sign * slope)
                    others = [
                        (_put(f, *change), s) for f, s in facts if f != fact and len(f) <= _LONGEST_FACT
                    ]
                    yield _put(goal, *change), [*others, (goal.ring.gens[k], strict)]


def _put(polynomial: PolyElement, k: int, above: PolyElement, below: PolyElement) -> PolyElement:
    """Substitute above / below for variable k, and clear the positive denominator."""
    if (degree := polynomial.degree(k)) < 1:
        return polynomial
    total, scale = polynomial.coeff_wrt(k, degree), polynomial.ring.one
    for power in reversed(range(degree)):  # Horner's rule
        scale *= below
        total = total * above + polynomial.coeff_wrt(k, power) * scale
    return total
