"""The numbers and supports that users give, read into long decimals."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from typing import Any

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general.arithmetic import INFINITY, WORKING, ZERO

Interval = tuple[Decimal, Decimal]

_TYPED_DIGITS = 12  # a float that prints in this many digits was typed, not computed


def read_number(number: Any, name: str, binary: bool = False) -> Decimal:
    """Read a number without loss. A float that prints in 15 digits stands for that decimal.

    So a mean of 0.1 with a second moment of 0.01 has a variance of exactly zero. With `binary`, a float
    stands for itself, as it does inside a callable.
    """
    if isinstance(number, numbers.Rational):
        return WORKING.divide(int(number.numerator), int(number.denominator))
    if isinstance(number, Decimal) and not number.is_nan():
        return number
    try:
        rounded = math.nan if isinstance(number, str) else float(number)
    except (TypeError, ValueError):
        rounded = math.nan
    if getattr(number, "free_symbols", None):
        raise InputError(
            f"{name} holds a symbol: {number}. Give a number, or use derive_bound for a formula."
        )
    if math.isnan(rounded):
        raise InputError(f"{name} must be a real number, not {number!r}.")
    if _holds_more_digits(number, rounded):
        return Decimal(str(number.evalf(WORKING.prec) if hasattr(number, "evalf") else number))
    return Decimal(repr(rounded)) if not binary and _prints_in(rounded, 15) else Decimal.from_float(rounded)


def _holds_more_digits(number: Any, rounded: float) -> bool:
    if hasattr(number, "evalf"):
        return not number.is_infinite and (not number.is_Float or number._prec > 53 or math.isinf(rounded))
    return hasattr(number, "_mpf_") and number != rounded


def _prints_in(number: float, digits: int) -> bool:
    return float(f"{number:.{digits}g}") == number


def rounding_errors(moments: Iterable[Any]) -> list[Decimal]:
    """Return how far each moment, if it is a computed float, may be from the number meant.

    A short decimal is exact. So is a long whole number, unless another moment shows that they were computed.
    """
    rows = [[n for n in map(_as_float, (m.value, m.lower, m.upper)) if _is_long(n)] for m in moments]
    computed = any(n % 1 or np.spacing(abs(n)) > 1 for row in rows for n in row)
    return [Decimal(2 * float(np.spacing(max(map(abs, row))))) if row and computed else ZERO for row in rows]


def _as_float(number: Any) -> Any:
    """Unwrap a float that SymPy or a NumPy array holds."""
    if getattr(number, "is_Float", False) and not _holds_more_digits(number, float(number)):
        return float(number)
    return number[()] if isinstance(number, np.ndarray) else number


def _is_long(number: Any) -> bool:
    return isinstance(number, float | np.floating) and not _prints_in(float(number), _TYPED_DIGITS)


def read_finite(number: Any, name: str, binary: bool = False) -> Decimal:
    value = read_number(number, name, binary)
    if not value.is_finite():
        raise InputError(f"{name} must be finite, not {number}.")
    return value


def support_pairs(support: Any) -> list[tuple[Any, Any]]:
    """Return the ends of each part of the support. Two numbers are an interval, unless they are in a set."""
    if isinstance(support, Mapping):
        if len(support) != 1:
            raise InputError(
                f"The support names {len(support)} variables, and this takes one. Only moment_bound takes "
                "two, and nothing takes more."
            )
        (support,) = support.values()
    try:
        parts = list(support)
        if len(parts) == 2 and not isinstance(support, Set | range) and not isinstance(parts[0], Iterable):
            parts = parts if isinstance(parts[1], Iterable) else [parts]
        pairs = [(a, b) for a, b in (part if isinstance(part, Iterable) else (part, part) for part in parts)]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError(
            f"support is {support!r}. Give a pair such as (0, math.inf), or a list of pairs or of points."
        )
    return pairs


def read_support(support: Any, binary: bool = False) -> list[Interval]:
    """Return the support as sorted, disjoint, closed intervals."""
    ends = [
        [read_number(end, "Each end of the support", binary) for end in p] for p in support_pairs(support)
    ]
    merged: list[Interval] = []
    for lower, upper in sorted(ends):
        if lower > upper or lower == INFINITY or upper == -INFINITY:
            raise InputError(
                f"The support ({float(lower):g}, {float(upper):g}) is empty. Give the lower end first."
            )
        if merged and lower <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(upper, merged[-1][1]))
        else:
            merged.append((lower, upper))
    return merged
