"""The levels of stock that the simple rules would have set in the past."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.empirical import EmpiricalForecast
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.inventory.textbook import history_levels, normal_level, recent_moments, textbook_ratio
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.sales.calendar import Calendar

_AVERAGED_PERIODS = {"day": 28, "week": 13, "month": 12, "quarter": 8, "year": 5, "period": 13}
_AVERAGED_WEEKDAYS = 4


class SimpleRules:
    """The simple rules for a chunk's items. They see the sales as recorded, and nothing from the future."""

    def __init__(self, chunk: Chunk, calendar: Calendar, by_day: bool) -> None:
        self._chunk, self._calendar, self._by_day = chunk, calendar, by_day
        self._raw = EmpiricalForecast(chunk)
        #: The mean and variance [2, item, origin] of the latest periods.
        self.recent = recent_moments(chunk.demand, _AVERAGED_PERIODS[calendar.unit])

    def levels(
        self, rows: np.ndarray, origins: np.ndarray, policy: Policy, terms: Terms
    ) -> dict[str, np.ndarray]:
        """Return each rule's level for the demand that stock and order must meet under the policy."""
        length = policy.end - policy.counts_from
        ratio, missed = textbook_ratio(terms, policy.cover), (1 - terms.fill_rate) * policy.cover / length
        moments = {"moving_average": length * self.recent[:, rows, origins]}
        if self._by_day:
            periods = origins + np.arange(policy.counts_from, policy.end)[:, None]
            moments["same_weekday"] = self._by_weekday[:, self._weekdays[periods], rows, origins].sum(axis=1)
        levels = {
            name: normal_level(mean, np.sqrt(variance), ratio, missed)
            for name, (mean, variance) in moments.items()
        }
        return levels | history_levels(self._raw.past_totals(rows, origins, length), ratio, missed)

    @cached_property
    def _weekdays(self) -> np.ndarray:
        return pd.DatetimeIndex(self._calendar.periods).day_of_week.to_numpy()

    @cached_property
    def _by_weekday(self) -> np.ndarray:
        """The mean and variance [2, weekday, item, origin] of each weekday's latest sales."""
        found = []
        for weekday in range(7):
            alike = self._weekdays == weekday
            moments = recent_moments(self._chunk.demand[:, alike], _AVERAGED_WEEKDAYS)
            seen = np.r_[0, alike.cumsum()]
            found.append(np.where(seen > 0, moments[..., seen], self.recent))
        return np.stack(found, axis=1)
