"""The families that can be fitted to demand, by the names that plans and the command use."""

import difflib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dro_newsvendor.ambiguity.absolute_deviation import MeanAbsoluteDeviation
from dro_newsvendor.ambiguity.base import AmbiguitySet
from dro_newsvendor.ambiguity.exponential import ExponentialMoment
from dro_newsvendor.ambiguity.power import PowerMoment
from dro_newsvendor.ambiguity.samples import Samples
from dro_newsvendor.ambiguity.semivariance import MeanSemivariance
from dro_newsvendor.ambiguity.variance import MeanVariance
from dro_newsvendor.ambiguity.wasserstein import Wasserstein
from dro_newsvendor.errors import InputError


@dataclass(frozen=True)
class Family:
    """A family's ``fit(samples, weights=, confidence=)``, and the keyword that ``name:value`` sets.

    A `slow` family needs a solver for each item, so it is used only when it is asked for by name.
    """

    fit: Callable[..., AmbiguitySet]
    parameter: str | None = None
    slow: bool = False


def _fit_moments(samples: Samples, **options: Any) -> AmbiguitySet:
    from dro_newsvendor.ambiguity.moment_set import MomentSet  # brings SymPy, so only on first use

    return MomentSet.fit(samples, **options)


FAMILIES = {
    "scarf": Family(MeanVariance.fit),
    "power": Family(PowerMoment.fit, "t"),
    "exponential": Family(ExponentialMoment.fit, "rate"),
    "mad": Family(MeanAbsoluteDeviation.fit),
    "semivariance": Family(MeanSemivariance.fit),
    "wasserstein": Family(Wasserstein.fit, "radius"),
    "moments": Family(_fit_moments, "order", slow=True),
}


@dataclass(frozen=True)
class Model:
    """A family, with or without its parameter.

    >>> Model.parse("power:2.5").fit([1, 2, 3]).t
    2.5
    """

    family: str
    parameter: float | None = None

    @classmethod
    def parse(cls, text: str) -> "Model":
        """Read a spelling such as ``scarf`` or ``power:5``."""
        family, colon, value = (part.strip() for part in str(text).lower().partition(":"))
        if family not in FAMILIES:
            close = difflib.get_close_matches(family, FAMILIES, n=1)
            hint = f"Did you mean {close[0]!r}? " if close else ""
            raise InputError(f"There is no model {text!r}. {hint}The families are {', '.join(FAMILIES)}.")
        if not colon:
            return cls(family)
        keyword = FAMILIES[family].parameter
        if keyword is None:
            raise InputError(
                f"The model {text!r} has a parameter, but {family} takes none. Write {family!r}."
            )
        try:
            parameter = float(value)
        except ValueError:
            parameter = math.nan
        if not math.isfinite(parameter):
            raise InputError(
                f"In the model {text!r}, {keyword} is not a number. Write it as in '{family}:2'."
            )
        model = cls(family, parameter)
        model.fit([0.0])  # the family refuses a parameter out of range now, not once for every item
        return model

    def fit(self, samples: Samples, **options: Any) -> AmbiguitySet:
        """Fit the family. `options` go to its `fit`."""
        family = FAMILIES[self.family]
        if family.parameter is not None and self.parameter is not None:
            options[family.parameter] = self.parameter
        return family.fit(samples, **options)

    def __str__(self) -> str:
        return self.family if self.parameter is None else f"{self.family}:{self.parameter:.12g}"
