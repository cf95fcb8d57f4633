"""A plan or a backtest, as the orders that it is to place."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from dro_newsvendor.business.catalogue import Catalogue
from dro_newsvendor.business.schedule import OrderCycle, Schedule, Timing
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.panel.periods import Window


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """What the chunks of a plan or of a backtest share. It holds all that a worker needs."""

    catalogue: Catalogue
    schedule: Schedule
    cycles: dict[Timing, list[OrderCycle]]
    known: int  # the periods of the history that are known in the run's first period
    gap: int  # the periods that lie between those and the run's first
    budget: float | None  # for the orders of each period

    @property
    def is_past(self) -> bool:
        return self.known < len(self.schedule.calendar.periods)

    @cached_property
    def periods(self) -> int:
        """How many periods are played."""
        if self.is_past:
            return len(self.schedule.calendar.periods) - self.known
        return max(cycles[-1].decided for cycles in self.cycles.values()) + 1

    @cached_property
    def policies(self) -> set[Policy]:
        return {policy for cycles in self.cycles.values() for cycle in cycles for policy in cycle.policies}

    @cached_property
    def windows(self) -> set[Window]:
        """The windows after an origin that the policies ask about."""
        cycles = [cycle for own in self.cycles.values() for cycle in own]
        asked = {(self.ahead(cycle.decided), policy) for cycle in cycles for policy in cycle.policies}
        windows = {Window(gap + first, end - first) for gap, policy in asked for first, end in policy.spans}
        last = self.periods - 1
        if (network := self.catalogue.network) is not None:
            if network.has_recipes:  # Stock of what is made is used up from the start.
                windows |= {Window(self.gap, window.end - self.gap) for window in windows}
            # A warehouse looks past its own periods, to the end of the cover that its places then order for.
            # Its places may be of any lower tier, so each step down may be the longest of all.
            longest = max((one.end for one in self.policies if one.source == "warehouse"), default=0)
            last += max((one.horizon + one.tier * longest for one in self.policies if one.tier), default=0)
        singles = range(last - (self.periods - 1) * self.is_past)
        return windows | {Window(self.gap + period, 1) for period in singles}

    @property
    def is_joint(self) -> bool:
        """Whether one item's order bears on another's."""
        return self.budget is not None or self.catalogue.offers.has_minimums

    def first_step(self, budget: float | None) -> Run:
        """Return the run of each item's next order from its usual source."""
        cycles = {timing: [own[0]._replace(bridge=None)] for timing, own in self.cycles.items()}
        return replace(self, cycles=cycles, budget=budget)

    def origin(self, period: Any) -> Any:
        """Return how many periods of the history are known in a period of the run."""
        return self.known + period * self.is_past

    def ahead(self, period: int) -> int:
        """Return how far a period of the run lies after what is known in it."""
        return 0 if self.is_past else self.gap + period
