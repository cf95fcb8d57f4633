"""The curves along which functions of two variables have kinks or jumps, and the smooth pieces between them.

A point's signs say on which side of each curve it lies, or are 0 if it lies on the curve. They decide which
branch of every Max, Min, Abs, Piecewise and condition applies.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import combinations, product
from typing import Any

import sympy
from sympy import Expr, S
from sympy.logic.boolalg import Boolean

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.bivariate.smooth import Smooth

Signs = tuple[int, ...]
Piece = tuple[Smooth, ...]  # every function, where all are smooth

_MOST_CURVES = 60
_STEPPED = (sympy.floor, sympy.ceiling, sympy.Mod, sympy.frac)
_BY_SIGN = (sympy.Abs, sympy.sign, sympy.Heaviside)
_SWITCHING = (sympy.Max, sympy.Min, sympy.Piecewise, *_BY_SIGN, *_STEPPED)
_ALLOWED_SIGNS = {">=": (0, 1), ">": (1,), "<=": (-1, 0), "<": (-1,), "==": (0,), "!=": (-1, 1)}


class Pieces:
    def __init__(self, functions: Sequence[Any], borders: Iterable[Expr]) -> None:
        """Find the curves of the functions. The zeros of `borders` count as curves too."""
        self.curves: list[Smooth] = []
        self._functions = [_as_number(function) for function in functions]
        self._places: dict[Any, int] = {}
        self._factors: dict[Expr, tuple[int, list[tuple[int, int]]]] = {}
        self._smooth = cache(Smooth.of)
        self._pieces: dict[Signs, Piece] = {}
        branches = [branch for function in self._functions for branch in self._branches(function)]
        self._deciding = len(self.curves)  # the later curves do not change the piece
        for branch in branches:
            for part in sorted(branch.atoms(sympy.Pow, sympy.log), key=sympy.default_sort_key):
                is_regular = part.is_Pow and part.exp.is_Integer and part.exp > 0
                if not is_regular and self._smooth(part.args[0]).is_polynomial:
                    self._add_switch(part.args[0])  # a pole, or an infinite slope
        for border in borders:
            self._add_switch(border)
        smooth = [*self.curves, *map(self._smooth, branches)]
        self.is_polynomial = all(function.is_polynomial for function in smooth)

    def at(self, signs: Signs) -> Piece:
        key = signs[: self._deciding]
        if key not in self._pieces:
            self._pieces[key] = tuple(self._smooth(self._branch(f, key)) for f in self._functions)
        return self._pieces[key]

    @property
    def deciding(self) -> range:
        """Return the places of the curves that separate pieces."""
        return range(self._deciding)

    def _branches(self, expression: Any) -> list[Expr]:
        """Return every smooth form that an expression can take, and note the curves between them."""
        if isinstance(expression, _STEPPED):
            raise InputError(
                f"{expression.func.__name__} is not taken in two variables. Write its steps with Piecewise."
            )
        if (not isinstance(expression, Boolean) and not expression.has(*_SWITCHING)) or expression.is_Symbol:
            return [expression]
        if isinstance(expression, sympy.Piecewise):
            for case in expression.args:
                self._branches(case.cond)
            return [branch for case in expression.args for branch in self._branches(_as_number(case.expr))]
        parts = [self._branches(argument) for argument in expression.args]
        if expression.is_Relational or isinstance(expression, sympy.Max | sympy.Min):
            for left, right in (pair for two in combinations(parts, 2) for pair in product(*two)):
                self._add_switch(left - right)
            return list(dict.fromkeys(branch for part in parts for branch in part))
        if isinstance(expression, Boolean):
            return []
        if isinstance(expression, _BY_SIGN):
            for branch in parts[0]:
                self._add_switch(branch)
            forms = (_by_sign(expression, branch, sign) for branch in parts[0] for sign in (-1, 0, 1))
            return list(dict.fromkeys(forms))
        if expression.is_Add and math.prod(map(len, parts)) > _MOST_CURVES**2:
            raise InputError("A sum has too many kinks for two variables. Use fewer Max, Min and Abs in it.")
        return list(dict.fromkeys(expression.func(*chosen) for chosen in product(*parts)))

    def _add_switch(self, expression: Expr) -> None:
        """Write an expression's sign as a product of the signs of curves."""
        if expression in self._factors:
            return
        function = self._smooth(expression) if expression.is_finite is not False else None
        if function is None or expression.is_number:
            self._factors[expression] = (int(sympy.sign(expression)), [])
        elif function.is_polynomial:
            constant, factors = function.polynomial.factor_list()
            sign = (constant > 0) - (constant < 0)
            self._factors[expression] = (sign, [(self._place(f, Smooth(f)), power) for f, power in factors])
        else:
            sign = -1 if expression.could_extract_minus_sign() else 1
            place = self._place(sign * expression, self._smooth(sign * expression))
            self._factors[expression] = (sign, [(place, 1)])

    def _place(self, key: Any, curve: Smooth) -> int:
        if key not in self._places:
            if len(self.curves) == _MOST_CURVES:
                raise InputError(
                    f"The functions and the support have over {_MOST_CURVES} curves of kinks and ends, "
                    "which is the limit in two variables. Use fewer pieces."
                )
            self._places[key] = len(self.curves)
            self.curves.append(curve)
        return self._places[key]

    def _sign(self, expression: Expr, signs: Signs) -> int:
        sign, factors = self._factors[expression]
        return sign * math.prod(signs[place] ** power for place, power in factors)

    def _branch(self, expression: Any, signs: Signs) -> Any:
        """Return the smooth form, or the truth, of an expression where the curves have these signs."""
        if (not isinstance(expression, Boolean) and not expression.has(*_SWITCHING)) or expression.is_Symbol:
            return expression
        if isinstance(expression, sympy.Piecewise):
            chosen = (case.expr for case in expression.args if self._branch(case.cond, signs))
            return self._branch(_as_number(next(chosen, S.NaN)), signs)
        parts = [self._branch(argument, signs) for argument in expression.args]
        if S.NaN in parts:
            return S.false if isinstance(expression, Boolean) else S.NaN
        if expression.is_Relational:
            return S(self._sign(parts[0] - parts[1], signs) in _ALLOWED_SIGNS[expression.rel_op])
        if isinstance(expression, sympy.Max | sympy.Min):
            best, beaten = parts[0], -1 if isinstance(expression, sympy.Max) else 1
            for part in parts[1:]:
                best = part if self._sign(best - part, signs) == beaten else best
            return best
        if isinstance(expression, _BY_SIGN):
            return _by_sign(expression, parts[0], self._sign(parts[0], signs))
        return expression.func(*parts) if parts else expression


def _as_number(function: Any) -> Any:
    """Return the indicator of a condition, and any other function as it is."""
    if isinstance(function, Boolean) and not function.is_Symbol:
        return sympy.Piecewise((1, function), (0, True), evaluate=False)
    return function


def _by_sign(expression: Expr, argument: Expr, sign: int) -> Expr:
    if isinstance(expression, sympy.Abs):
        return -argument if sign < 0 else argument
    return expression.func(sign, *expression.args[1:])
