"""What the user states: moments, support and shape, checked and read into long decimals."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import Any

from dro_newsvendor.errors import InfeasibleMoments, InputError
from dro_newsvendor.moments.general.arithmetic import INFINITY, WORKING, ZERO

Interval = tuple[Decimal, Decimal]


@dataclass(frozen=True, repr=False)
class Moment:
    """What is known of E function(X): its `value`, or a range from `lower` to `upper`.

    `function` is a SymPy expression in one symbol, or a vectorised callable. One end of a range may be
    left out. Integers, fractions and SymPy numbers are taken exactly.

    Examples
    --------
    >>> import sympy
    >>> x = sympy.Symbol("x")
    >>> Moment(x, 50), Moment(x**2, upper=2900)
    (Moment(x, 50), Moment(x**2, upper=2900))
    """

    function: Any
    value: Any = None
    _: KW_ONLY
    lower: Any = None
    upper: Any = None

    def __post_init__(self) -> None:
        name = f"E[{function_name(self.function)}]"
        if (self.value is None) == (self.lower is None and self.upper is None):
            raise InputError(f"Give {name} either a value or a range (lower=, upper= or both).")
        lower, upper = self.limits()
        if lower == INFINITY or upper == -INFINITY:
            raise InputError(f"{self} asks for an infinite moment. Give a finite number.")
        if lower > upper:
            raise InfeasibleMoments(f"No law has {self}: lower exceeds upper. Swap or correct them.")

    def limits(self) -> Interval:
        """Return the least and the greatest value allowed."""
        name = f"E[{function_name(self.function)}]"
        lower, upper = (self.lower, self.upper) if self.value is None else (self.value, self.value)
        return (
            -INFINITY if lower is None else read_number(lower, name),
            INFINITY if upper is None else read_number(upper, name),
        )

    def __str__(self) -> str:
        name = f"E[{function_name(self.function)}]"
        if self.value is not None:
            return f"{name} = {self.value}"
        if self.lower is None:
            return f"{name} <= {self.upper}"
        return f"{name} >= {self.lower}" if self.upper is None else f"{self.lower} <= {name} <= {self.upper}"

    def __repr__(self) -> str:
        given = {"": self.value, "lower=": self.lower, "upper=": self.upper}
        known = ", ".join(f"{key}{number}" for key, number in given.items() if number is not None)
        return f"Moment({function_name(self.function)}, {known})"


@dataclass(frozen=True, kw_only=True)
class Statement:
    """A moment problem as the user gave it."""

    objective: Any
    moments: tuple[Moment, ...]
    support: Any
    sense: str
    integer: bool
    mode: Any
    symmetric_about: Any
    kinks: Any

    def __post_init__(self) -> None:
        if self.sense not in ("max", "min"):
            raise InputError(f'sense is {self.sense!r}. Use "max" or "min".')
        kinks = self.kinks if isinstance(self.kinks, Iterable) else [self.kinks]
        object.__setattr__(self, "kinks", tuple(kinks))

    @property
    def functions(self) -> list[Any]:
        return [*(moment.function for moment in self.moments), self.objective]

    def describe_laws(self) -> str:
        """Name the laws allowed, as in "law on [0, 4] with mode 1"."""
        where = " or ".join(
            f"{'[' if lower.is_finite() else '('}{float(lower):.12g}, "
            f"{float(upper):.12g}{']' if upper.is_finite() else ')'}"
            for lower, upper in read_support(self.support)
        )
        words = f"law on the integers in {where}" if self.integer else f"law on {where}"
        if self.mode is not None:
            words = f"unimodal {words} with mode {self.mode}"
        if self.symmetric_about is not None:
            words += f" that is symmetric about {self.symmetric_about}"
        return words


def is_plain_callable(function: Any) -> bool:
    return callable(function) and not hasattr(function, "free_symbols")


def function_name(function: Any) -> str:
    if is_plain_callable(function):
        name = getattr(function, "__name__", type(function).__name__)
        return f"{name}(x)" if name.isidentifier() and not name.startswith("_") else "function(x)"
    return str(function)


def read_moments(moments: Any) -> tuple[Moment, ...]:
    listed = tuple(moments) if isinstance(moments, Iterable) else (moments,)
    for moment in listed:
        if not isinstance(moment, Moment):
            raise InputError(f"moments holds {moment!r}. Give a list such as [Moment(x, 50)].")
    return listed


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


def rounding_error(number: Any) -> Decimal:
    """Return how far a computed float may be from the number meant. A short decimal is exact."""
    if getattr(number, "is_Float", False) and not _holds_more_digits(number, float(number)):
        number = float(number)
    if not isinstance(number, float) or _prints_in(number, 12):
        return ZERO
    return ZERO if number.is_integer() and abs(number) < 2**53 else Decimal.from_float(2 * math.ulp(number))


def read_finite(number: Any, name: str, binary: bool = False) -> Decimal:
    value = read_number(number, name, binary)
    if not value.is_finite():
        raise InputError(f"{name} must be finite, not {number}.")
    return value


def read_support(support: Any, binary: bool = False) -> list[Interval]:
    """Return the support as sorted, disjoint, closed intervals."""
    try:
        pairs = list(support) if isinstance(next(iter(support)), Iterable) else [support]
        pairs = [(lower, upper) for lower, upper in pairs]
    except (TypeError, ValueError, StopIteration):
        raise InputError(
            f"support is {support!r}. Give a pair such as (0, math.inf), or a list of pairs."
        ) from None
    ends = [[read_number(end, "Each end of the support", binary) for end in pair] for pair in pairs]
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
