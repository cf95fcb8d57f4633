"""Some lines of a plan, on their way from a policy's decision to the order list."""

from __future__ import annotations

from calendar import FRIDAY
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.offers import Quotes
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.inventory.purchasing import Bought
from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.panel.period_length import period_days
from dro_newsvendor.planning.notes import Note
from dro_newsvendor.sales.calendar import Calendar


@dataclass(frozen=True, eq=False, kw_only=True)
class Lines:
    """The lines that one policy decided on in one period of the plan."""

    keys: pd.DataFrame
    labels: np.ndarray
    period: int
    dates: pd.Index  # the open periods from that one, from which the policy and the decision count
    policy: Policy
    decision: Decision
    quotes: Quotes
    notes: list[Note]  # on the history, the forecast and the terms
    past_mean: np.ndarray  # the sales in a period of the last year
    past_peak: np.ndarray  # the most that ever sold in one
    lacks_history: np.ndarray  # whether there is nothing to plan the item from
    is_stated: np.ndarray  # whether the line starts from a stock that the user has stated
    is_bridged: np.ndarray  # whether another line orders it from a quicker supplier
    used_by: np.ndarray  # text
    bought: Bought | None  # None unless a budget, a supplier or a warehouse had a say

    @property
    def orders(self) -> np.ndarray:
        return self.decision.order() if self.bought is None else self.bought.quantity

    def first_day(self, period: int, calendar: Calendar) -> Any:
        """Return the day on which one of the policy's periods begins. It may lie within a week or month."""
        dates, early = self.dates, self.policy.early * (period > 0)
        placed, before = calendar.first_days(dates[[self.policy.placed, period - bool(early)]])
        # A week that is dated near its end may be dated by its last day, so no day within it can be named.
        is_unsure = calendar.unit == "week" and not calendar.dated_by and before.day_of_week >= FRIDAY
        if is_unsure or not period_days(calendar) > 1:
            return before
        # An order that is placed within a week or month comes that much later.
        steps = calendar.steps(dates[[self.policy.placed, period - bool(early), period]])
        begins, before, after = calendar.first_days(calendar.at(steps))
        return before + (placed - begins) + ((after - before) * (1 - early)).round("D")

    @property
    def offer_rows(self) -> np.ndarray:
        """Each line's row in the `OfferBook`."""
        offer = 0 if self.bought is None else self.bought.offer
        return self.quotes.row[offer, np.arange(len(self.labels))]


def gathered(parts: Chunks[list[Lines]]) -> list[Lines]:
    """Return all of a plan's lines, in this process."""
    return [lines for part in parts.gather() for lines in part]
