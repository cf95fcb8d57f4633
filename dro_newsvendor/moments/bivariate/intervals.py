"""Interval arithmetic in floats, on many boxes at once: ranges of smooth functions, and lower bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import sympy
from scipy import special

from dro_newsvendor.moments.bivariate.smooth import VARIABLES, Smooth

Range = tuple[np.ndarray, np.ndarray]

_TINY = 1e-300  # stands for 0 under a logarithm or a pole, so that x log x has a finite range
_LARGEST_EXPONENT = 300  # beyond it, floats are about to overflow
_MONOTONE: dict[Any, Callable[[np.ndarray], np.ndarray]] = {
    sympy.exp: np.exp,
    sympy.log: lambda x: np.log(np.maximum(x, _TINY)),
    sympy.tanh: np.tanh,
    sympy.sinh: np.sinh,
    sympy.asinh: np.arcsinh,
    sympy.atan: np.arctan,
    sympy.asin: lambda x: np.arcsin(np.clip(x, -1, 1)),
    sympy.acos: lambda x: np.arccos(np.clip(x, -1, 1)),
    sympy.erf: special.erf,
    sympy.erfc: special.erfc,
}


class NoEnclosure(Exception):
    """The range of this function, whose name is the message, cannot be computed."""


class Boxes:
    """Boxes, as arrays of [axis, box]. It remembers the range of each expression that it has evaluated."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._known: dict[Any, Range] = {symbol: (lower[k], upper[k]) for k, symbol in enumerate(VARIABLES)}
        self._zero = np.zeros(lower.shape[1])
        self.overflows = np.zeros(lower.shape[1], bool)  # the whole box is beyond what floats can tell

    def range(self, expression: Any) -> Range:
        if expression not in self._known:
            low, high = self._evaluate(expression)
            self._known[expression] = np.fmax(low, -np.inf), np.fmin(high, np.inf)
        return self._known[expression]

    def _evaluate(self, expression: Any) -> Range:
        if expression.is_number:
            return (self._zero + (float(expression) if expression.is_extended_real else np.nan),) * 2
        if expression.is_Pow and not expression.exp.is_number:
            exponent = expression.exp * sympy.log(expression.base)
            return self.range(sympy.exp(exponent, evaluate=False))
        parts = list(map(self.range, expression.args))
        (low, high), kind = parts[0], expression.func
        if expression.is_Add:
            return sum((part[0] for part in parts), self._zero), sum((part[1] for part in parts), self._zero)
        if expression.is_Mul:
            return reduce(_product, parts)
        if expression.is_Pow:
            return _power(low, high, float(expression.exp))
        if kind in (sympy.sin, sympy.cos):
            shift = np.pi / 2 * (kind is sympy.sin)
            return -_highest_cosine(low - shift + np.pi, high - shift + np.pi), _highest_cosine(
                low - shift, high - shift
            )
        if kind is sympy.cosh:
            return np.cosh(least_size((low, high))), np.cosh(np.maximum(-low, high))
        if kind not in _MONOTONE:
            raise NoEnclosure(kind.__name__)
        self.overflows |= (kind is sympy.exp) & (low > _LARGEST_EXPONENT) | (kind is sympy.log) & (
            high < _TINY
        )
        return _ordered(_MONOTONE[kind](low), _MONOTONE[kind](high))


def least_size(values: Range) -> np.ndarray:
    return np.maximum(np.maximum(values[0], -values[1]), 0)


def _ordered(first: np.ndarray, second: np.ndarray) -> Range:
    return np.minimum(first, second), np.maximum(first, second)


def _product(first: Range, second: Range) -> Range:
    # Zero times infinity is NaN. No value reaches an infinite end, so fmin and fmax rightly pass over it.
    products = [a * b for a in first for b in second]
    return reduce(np.fmin, products), reduce(np.fmax, products)


def _power(low: np.ndarray, high: np.ndarray, exponent: float) -> Range:
    if exponent % 1:
        low, high = np.maximum(low, 0), np.maximum(high, 0)
    elif not exponent % 2:
        low, high = least_size((low, high)), np.maximum(-low, high)
    elif exponent < 0:
        low, high = np.where(low == 0, 0.0, low), np.where(high == 0, -0.0, high)
        has_pole = np.signbit(low) != np.signbit(high)
        return np.where(has_pole, -np.inf, high**exponent), np.where(has_pole, np.inf, low**exponent)
    return _ordered(low**exponent, high**exponent)


def _highest_cosine(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    has_peak = np.floor(high / (2 * np.pi)) >= np.ceil(low / (2 * np.pi))
    return np.where(has_peak, 1.0, np.maximum(np.cos(low), np.cos(high)))


@dataclass(frozen=True)
class Model:
    """Taylor's formula on each box: the value and slopes at its centre, and the ranges of its curvatures.

    The steps from the centre are in units of the box's half widths, so each lies between -1 and 1.
    """

    middle: np.ndarray  # [value, x, y, xx, xy, yy] by box
    radius: np.ndarray  # [xx, xy, yy] by box

    @classmethod
    def of(cls, expressions: list[Any], centres: Boxes, boxes: Boxes, half: np.ndarray) -> Model:
        """`expressions` are a function and its five derivatives."""
        at_centre = [centres.range(expression) for expression in expressions[:3]]
        low, high = np.moveaxis(np.array(at_centre + [boxes.range(e) for e in expressions[3:]]), 1, 0)
        x, y = half
        units = np.array([np.ones_like(x), x, y, x * x, x * y, y * y])
        middle, radius = (np.where(units == 0, 0, (high + side * low) / 2 * units) for side in (1, -1))
        return cls(middle, radius[3:])

    def plus(self, other: Model, factor: Any = 1) -> Model:
        return Model(self.middle + factor * other.middle, self.radius + abs(factor) * other.radius)

    def lower_bound(self) -> np.ndarray:
        """Return the least value of the quadratic on each box, less what the curvatures may take off."""
        value, gx, gy, xx, xy, yy = self.middle
        xx, yy = xx - self.radius[0], yy - self.radius[2]
        determinant = xx * yy - xy * xy
        steps = [((xy * gy - yy * gx) / determinant, (xy * gx - xx * gy) / determinant)]
        for end in (-1, 1):
            steps += [(end, -1), (end, 1), (end, -(gy + xy * end) / yy), (-(gx + xy * end) / xx, end)]
        clipped = [(np.fmin(np.fmax(a, -1), 1), np.fmin(np.fmax(b, -1), 1)) for a, b in steps]
        falls = [a * (gx + xx * a / 2 + xy * b) + b * (gy + yy * b / 2) for a, b in clipped]
        bound = value + reduce(np.minimum, falls) - self.radius[1]
        return np.where(np.isfinite(bound), bound, -np.inf)


def with_derivatives(function: Smooth) -> tuple[list[Any], list[Any]]:
    """Return the polynomial of a function, and its rest, each as a list with its five derivatives."""
    forms = (function, *function.derivatives)
    return [form.polynomial.as_expr() for form in forms], [form.rest for form in forms]
