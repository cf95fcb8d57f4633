"""The options that a plan, a comparison and a backtest share, and their checks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from dro_newsvendor.ambiguity.costs import CostArguments, require_cost_names
from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.options import ForecastOptions
from dro_newsvendor.panel.periods import count_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Options(ForecastOptions):
    """The arguments of these names, as `plan_orders` describes them."""

    costs: CostArguments
    pack_size: Any = None
    items: Any = None
    cover: int = 1
    lead_time: int = 0
    periods: int = 1
    budget: float | None = None
    confidence: float | None = None

    @classmethod
    def from_call(cls, arguments: Mapping[str, Any]) -> Options:
        """Return the options among a public function's arguments, which it passes as ``locals()``."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})

    def __post_init__(self) -> None:
        require_cost_names(self.costs)
        for name, least in (("cover", 1), ("lead_time", 0), ("periods", 1)):
            object.__setattr__(self, name, count_of(name, getattr(self, name), least))
        if self.budget is not None and not (isinstance(self.budget, Real) and 0 <= self.budget < math.inf):
            raise InputError(f"budget is {self.budget!r}. Give a finite amount, zero or more.")
        if self.confidence is not None and not (
            isinstance(self.confidence, Real) and 0 < float(self.confidence) < 1
        ):
            raise InputError(
                f"confidence is {self.confidence!r}. Give a number between 0 and 1, such as 0.9."
            )
