"""The number system of the general solver, and its tolerances.

Raw moments cancel: with a mean of 1,000 and a variance of 1, the sixth moment holds its information in
the 19th digit. No rescaling undoes that for arbitrary functions, so the solver works in long decimals.
Its linear algebra has a row per moment, and the standard library's `decimal` does that in microseconds.
"""

from __future__ import annotations

import decimal
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from decimal import Decimal
from operator import mul

ZERO, ONE, INFINITY, NAN = Decimal(0), Decimal(1), Decimal("Infinity"), Decimal("NaN")

CANCELLED = Decimal("1e-105")  # a sum this far below its terms is rounding, and counts as zero
EXPRESSION_NOISE = Decimal("1e-60")  # relative error allowed for in the value of an expression
GAP_SOUGHT = Decimal("1e-15")  # relative gap at which the search stops
GAP_ACCEPTED = Decimal("1e-9")  # the largest relative gap that is called optimal
NEGLIGIBLE = Decimal("1e-25")  # a value this far below the size of the objective counts as zero


def _context(digits: int) -> decimal.Context:
    # Without traps, overflow and 0/0 give infinity and NaN, as they do in NumPy.
    return decimal.Context(prec=digits, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN, traps=[])


WORKING = _context(150)
ELEMENTARY = _context(70)  # exp and log, whose cost grows fast with the digits
SHORT = _context(19)  # where only the size of a number matters


def working_precision() -> AbstractContextManager[decimal.Context]:
    """Enter the solver's arithmetic, for this thread only."""
    return decimal.localcontext(WORKING)


def dot(left: Iterable[Decimal], right: Iterable[Decimal]) -> Decimal:
    return sum(map(mul, left, right), ZERO)


def clean_dot(left: Iterable[Decimal], right: Iterable[Decimal]) -> Decimal:
    """Return the dot product, as an exact zero where all that is left of it is rounding."""
    terms = list(map(mul, left, right))
    total = sum(terms, ZERO)
    return total if total and abs(total) > CANCELLED * max(map(abs, terms)) else ZERO


def eliminate(rows: list[list[Decimal]], unknowns: int) -> list[list[Decimal]]:
    """Solve A X = B by Gauss-Jordan elimination, given the rows of [A | B], and return the rows of X.

    An unknown that the equations leave free is set to zero.
    """
    waiting = [list(row) for row in rows]
    solved: dict[int, list[Decimal]] = {}
    for column in range(unknowns):
        sizes = [abs(row[column]) for row in waiting]
        if not any(sizes):
            continue
        pivot = waiting.pop(sizes.index(max(sizes)))
        scale = 1 / pivot[column]
        filled = [k for k in range(column + 1, len(pivot)) if pivot[k]]
        for k in filled:
            pivot[k] *= scale
        for row in (*waiting, *solved.values()):
            _subtract(row, row[column], pivot, filled)
        solved[column] = pivot
    free = [ZERO] * len(rows[0])
    return [solved.get(column, free)[unknowns:] for column in range(unknowns)]


def exchange(inverse: list[list[Decimal]], solved: Sequence[Decimal], place: int) -> None:
    """Update the inverse of a matrix whose column `place` is replaced by c, given `solved` = inverse @ c."""
    scale = 1 / solved[place]
    inverse[place] = pivot = [entry * scale for entry in inverse[place]]
    filled = [k for k, entry in enumerate(pivot) if entry]
    for row, factor in zip(inverse, solved, strict=True):
        if row is not pivot:
            _subtract(row, factor, pivot, filled)


def _subtract(row: list[Decimal], factor: Decimal, pivot: Sequence[Decimal], filled: list[int]) -> None:
    if factor:
        digits = CANCELLED.adjusted()
        for k in filled:
            old = row[k]
            new = old - factor * pivot[k]
            row[k] = new if new and not (old and new.adjusted() - old.adjusted() < digits) else ZERO
