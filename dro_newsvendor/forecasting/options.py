"""What a user can tell the forecast."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, kw_only=True)
class ForecastOptions:
    """The arguments of these names, as `forecast_demand` describes them."""

    forecast: Any = "auto"
    start: Any = None

    @property
    def on_history(self) -> bool:
        """Whether the raw history stands in for a forecast."""
        return isinstance(self.forecast, str) and self.forecast == "history"
