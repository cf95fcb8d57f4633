"""A function of a moment problem, with what is known of its shape."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from itertools import pairwise
from typing import Any

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general.arithmetic import EXPRESSION_NOISE, WORKING, ZERO
from dro_newsvendor.moments.general.inputs import Interval
from dro_newsvendor.moments.general.roots import (
    FULL_PRECISION,
    derivative,
    inner_points,
    interpolate,
    polynomial_roots,
    sampled_roots,
)
from dro_newsvendor.moments.general.statement import function_name

# Its range is that of the floats on every platform, so that NumPy reads its numbers without a warning.
_EXTENDED = Context(prec=40, Emin=-260, Emax=307, traps=[])


@dataclass(frozen=True, kw_only=True)
class Function:
    values: Callable[[Sequence[Decimal]], list[Decimal]]  # NaN where undefined
    breaks: frozenset[Decimal] = frozenset()  # kinks, jumps and poles: it is smooth between them
    degree: int | None = None  # its highest degree, if it is a polynomial between breaks
    landmarks: frozenset[Decimal] = frozenset()  # where it is smooth but may change fast
    periods: frozenset[Decimal] = frozenset()  # of the sines and cosines in it
    noise: Decimal = EXPRESSION_NOISE  # relative error of a value
    doubt: str = ""  # why sampling cannot verify a bound with this function, or empty

    def at(self, x: Decimal) -> Decimal:
        return self.values((x,))[0]

    def roots_and_turns(
        self, span: Interval, level: Decimal = ZERO, tolerance: Decimal = FULL_PRECISION
    ) -> tuple[list[Decimal], list[Decimal]]:
        """Return where the function meets `level` between its breaks, and where it turns."""
        roots: list[Decimal] = []
        turns: list[Decimal] = []
        for lower, upper in cut(span, self.breaks):
            if self.degree is None:
                samples = _wide_samples(lower, upper, self.landmarks)
                values = [value - level for value in self.values(samples)]
                found = sampled_roots(
                    lambda x: self.at(x) - level, samples, values, max(tolerance, self.noise)
                )
            else:
                nodes = inner_points(lower, upper, self.degree + 1)
                polynomial = interpolate(nodes, [value - level for value in self.values(nodes)])
                found = (
                    polynomial_roots(polynomial, lower, upper, tolerance),
                    polynomial_roots(derivative(polynomial), lower, upper, tolerance),
                )
            roots += found[0]
            turns += found[1]
        return roots, turns


def cut(span: Interval, breaks: frozenset[Decimal]) -> list[Interval]:
    """Split an interval at the breaks inside it."""
    lower, upper = span
    return list(pairwise([lower, *sorted(x for x in breaks if lower < x < upper), upper])) * (lower < upper)


def _wide_samples(lower: Decimal, upper: Decimal, landmarks: frozenset[Decimal]) -> list[Decimal]:
    """Sample an interval at every scale, since the function's own scale is unknown."""
    offsets = [Decimal(digit).scaleb(power) for power in range(-12, 16) for digit in (1, 3)]
    centres = [x for x in {lower, upper, ZERO, *landmarks} if x.is_finite()]
    samples = {centre + sign * offset for centre in centres for offset in offsets for sign in (-1, 1)}
    return sorted(x for x in {*samples, *centres, *inner_points(lower, upper, 40)} if lower < x < upper)


def compile_callable(function: Callable[..., Any], kinks: frozenset[Decimal], probe: Decimal) -> Function:
    """Wrap a vectorised function. It gets extended floats if it takes them, for three more digits."""
    kind: type = np.longdouble
    try:
        extended = call(function, np.full(2, float(probe), kind)).dtype != np.float64
    except InputError:
        kind, extended = np.float64, False
    noise = np.finfo(kind if extended else np.float64).eps / 2

    def values(points: Sequence[Decimal]) -> list[Decimal]:
        return to_decimals(call(function, to_floats(points).astype(kind)))

    return Function(values=values, breaks=kinks, noise=Decimal.from_float(float(noise)))


def call(function: Callable[..., Any], points: np.ndarray) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            result = np.broadcast_to(function(points), points.shape)
            return result if result.dtype == np.float64 else result.astype(points.dtype, casting="same_kind")
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{function_name(function)} must map an array of floats to an array of real numbers, but: "
            f"{error}. Write it with NumPy functions, or wrap it in numpy.vectorize."
        ) from error


def to_floats(points: Sequence[Decimal]) -> np.ndarray:
    """Round to extended floats, by way of text, since `float` would drop their last digits."""
    return np.array(
        [np.longdouble(_EXTENDED.to_sci_string(_EXTENDED.plus(x))) for x in points], np.longdouble
    )


def to_decimals(values: np.ndarray) -> list[Decimal]:
    is_finite = np.isfinite(values).tolist()
    return [
        WORKING.divide(*value.as_integer_ratio()) if finite else Decimal(str(value))
        for value, finite in zip(values, is_finite, strict=True)
    ]
