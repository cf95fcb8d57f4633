"""What the user states: moments, support and shape, checked."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from dro_newsvendor.errors import InfeasibleMoments, InputError
from dro_newsvendor.moments.general.arithmetic import INFINITY
from dro_newsvendor.moments.general.inputs import Interval, read_number, read_support

DENSITIES = ("decreasing", "increasing", "convex", "convex decreasing", "convex increasing")


@dataclass(frozen=True, repr=False)
class Moment:
    """What is known of E function(X): its `value`, or a range from `lower` to `upper`.

    `function` is a SymPy expression, or a vectorised callable of one variable. One end of a range may be
    left out. Integers, fractions and SymPy numbers are taken exactly. For `derive_bound`, the function and
    the numbers may hold parameters.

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
        if any(getattr(number, "free_symbols", None) for number in (self.value, self.lower, self.upper)):
            return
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
            return f"{name} = {_spell(self.value)}"
        if self.lower is None:
            return f"{name} <= {self.upper}"
        return f"{name} >= {self.lower}" if self.upper is None else f"{self.lower} <= {name} <= {self.upper}"

    def __repr__(self) -> str:
        given = {"": self.value, "lower=": self.lower, "upper=": self.upper}
        known = ", ".join(f"{key}{_spell(number)}" for key, number in given.items() if number is not None)
        return f"Moment({function_name(self.function)}, {known})"


@dataclass(frozen=True, kw_only=True)
class Statement:
    """A moment problem as the user gave it."""

    objective: Any
    moments: tuple[Moment, ...]
    support: Any
    sense: str
    integer: bool = False
    mode: Any = None  # a number, or a pair for a range
    density: str | None = None
    symmetric_about: Any = None
    kinks: Any = ()

    def __post_init__(self) -> None:
        if self.sense not in ("max", "min"):
            raise InputError(f'sense is {self.sense!r}. Use "max" or "min".')
        kinks = self.kinks if isinstance(self.kinks, Iterable) else [self.kinks]
        object.__setattr__(self, "kinks", tuple(kinks))
        if self.has_two_variables:
            self._refuse_options()
        object.__setattr__(self, "mode", _read_mode(self.mode, self.symmetric_about))
        if self.density not in (None, *DENSITIES):
            raise InputError(f"density is {self.density!r}. Use one of {', '.join(map(repr, DENSITIES))}.")
        if self.density is not None and (self.mode is not None or self.symmetric_about is not None):
            raise InputError("density= cannot go with mode= or symmetric_about=. Leave one of them out.")
        if self.integer and self.has_density:
            raise InputError(
                f"{'density' if self.mode is None else 'mode'}= mixes continuous laws, so it cannot go with "
                "integer=True. Leave one of them out."
            )
        if (
            self.has_density
            and len(parts := read_support(self.support)) > 1
            and all(a == b for a, b in parts)
        ):
            raise InputError("mode= and density= need an interval as support, not a list of points.")

    def _refuse_options(self) -> None:
        for name in ("integer", "mode", "density", "symmetric_about", "kinks"):
            value = getattr(self, name)
            if value is not None and value is not False and not (name == "kinks" and not value):
                raise InputError(f"{name}= applies to one variable, and the support names two. Leave it out.")

    @property
    def has_density(self) -> bool:
        """Say whether the laws are mixtures of uniform or triangular laws."""
        return self.mode is not None or self.density is not None

    @property
    def has_two_variables(self) -> bool:
        return isinstance(self.support, Mapping) and len(self.support) == 2

    @property
    def has_mode_range(self) -> bool:
        return isinstance(self.mode, tuple)

    @property
    def functions(self) -> list[Any]:
        return [*(moment.function for moment in self.moments), self.objective]

    def describe_laws(self) -> str:
        """Name the laws allowed, as in "law on [0, 4] with mode 1"."""
        if self.has_two_variables:
            return "law with " + " and ".join(f"{x} in {_spell_support(s)}" for x, s in self.support.items())
        where = _spell_support(self.support)
        words = f"law on the integers in {where}" if self.integer else f"law on {where}"
        if self.has_mode_range:
            limited = any(map(math.isfinite, self.mode))
            words = f"unimodal {words}" + f" with a mode in {_spell_interval(self.mode)}" * limited
        elif self.mode is not None:
            words = f"unimodal {words} with mode {float(self.mode):.12g}"
        if self.density is not None:
            words += f" whose density is {self.density}"
        if self.symmetric_about is not None:
            words += f" that is symmetric about {self.symmetric_about}"
        return words


def _spell(number: Any) -> str:
    return f"{float(number):.15g}" if isinstance(number, Decimal) else str(number)


def _spell_support(support: Any) -> str:
    parts = read_support(support)
    if len(parts) > 1 and all(lower == upper for lower, upper in parts):
        points = [f"{float(lower):.12g}" for lower, _ in parts]
        return "{" + ", ".join(points if len(points) < 9 else [*points[:3], "...", points[-1]]) + "}"
    return " or ".join(map(_spell_interval, parts))


def _spell_interval(ends: Any) -> str:
    lower, upper = map(float, ends)
    return f"{'(['[math.isfinite(lower)]}{lower:.12g}, {upper:.12g}{')]'[math.isfinite(upper)]}"


def _read_mode(mode: Any, centre: Any) -> Any:
    """Return None, one mode, or a range of them. True stands for any mode."""
    if isinstance(centre, bool | np.bool_):
        raise InputError(f"symmetric_about is {centre}. Give the centre of symmetry, or leave it out.")
    if isinstance(mode, bool | np.bool_):
        mode = (-math.inf, math.inf) if mode else None
    if not isinstance(mode, Iterable) or isinstance(mode, str) or getattr(mode, "ndim", 1) == 0:
        return mode
    pair = tuple(mode)
    ends = [read_number(end, "Each end of mode") for end in pair]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"mode is {mode!r}. Give a number, a pair (lowest, highest), or True for any mode.")
    if centre is None:
        return pair[0] if ends[0] == ends[1] else pair
    # A symmetric unimodal law has a mode at its centre. A range without the centre is refused later.
    return centre if ends[0] <= read_number(centre, "symmetric_about") <= ends[1] else pair[0]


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
