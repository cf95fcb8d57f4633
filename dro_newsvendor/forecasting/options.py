"""What a user can tell the forecast."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, kw_only=True)
class ForecastOptions:
    """The arguments of these names, as `forecast_demand` describes them."""

    forecast: Any = "auto"
    start: Any = None
    drivers: Any = None
    holidays: str | None = None
    closed: Any = None
    adjustments: Any = None
    booked: Any = None

    @property
    def driver_columns(self) -> list[str] | None:
        """The columns of the sales that `drivers` names, unless it is a table."""
        named = isinstance(self.drivers, list | tuple) and all(isinstance(name, str) for name in self.drivers)
        return list(self.drivers) if named else None

    @property
    def on_history(self) -> bool:
        """Whether the raw history stands in for a forecast."""
        return isinstance(self.forecast, str) and self.forecast == "history"
