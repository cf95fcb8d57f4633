"""The passes over the chunks that a plan, a comparison and a backtest share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.predictive import HistoryLaws, Laws, OutlookLaws
from dro_newsvendor.forecasting.regressions import outlooks
from dro_newsvendor.forecasting.residuals import GROUPS, count_errors, shapes_from
from dro_newsvendor.forecasting.series import Series, Survey, survey
from dro_newsvendor.forecasting.sets import Rule, rule_named
from dro_newsvendor.forecasting.smoothing import lagged
from dro_newsvendor.forecasting.supplied import UserForecasts
from dro_newsvendor.forecasting.timeline import (
    Timeline,
    Window,
    calendar_cycle,
    cycle_evidence,
    likeliest_cycle,
)
from dro_newsvendor.panel.chunks import Chunk, Chunks
from dro_newsvendor.panel.loading import DemandPanel
from dro_newsvendor.planning.catalogue import Catalogue
from dro_newsvendor.planning.choice import Choice, trial_starts, try_the_candidates, winners
from dro_newsvendor.planning.options import Options


@dataclass(frozen=True, eq=False, kw_only=True)
class Engine:
    """Laws and choices of set at the origins from `first` to the end of the history."""

    history: DemandPanel
    future: pd.Index  # the open periods after the history, as far as any window reaches
    first: int
    options: Options

    @property
    def origins(self) -> np.ndarray:
        return np.arange(self.first, len(self.history.calendar.periods) + 1)

    @property
    def raw(self) -> bool:
        return isinstance(self.options.forecast, str) and self.options.forecast == "history"

    def rule(self, model: str) -> Rule:
        return rule_named(model, raw=self.raw)

    def laws(self, window: Window) -> Chunks[Laws]:
        """Return each chunk's laws, from early enough for any trial."""
        if self.raw:
            return self.history.chunks.map(partial(HistoryLaws, window=window))
        found = outlooks(*self._survey, window, self.user_forecasts)
        first = int(trial_starts(self._active, self.origins, window.delay).min())
        shapes = shapes_from(found.total(count_errors), self.origins[-1] + 1, window.delay, first)
        return found.map(partial(OutlookLaws, shapes=shapes, first=first))

    def choices(
        self, laws: Chunks[Laws], window: Window, rules: Sequence[Rule], catalogue: Catalogue
    ) -> list[Choice]:
        """Return each rule with its picks. One trial serves all of them."""
        candidates = list(dict.fromkeys(candidate for rule in rules if len(rule) > 1 for candidate in rule))
        starts = trial_starts(self._active, self.origins, window.delay)
        ends = np.maximum(self.origins + 1 - window.delay, 0)
        tried = np.arange(starts.min(), ends.max())
        picks = {}
        if candidates and len(tried):
            costs = laws.total(
                partial(try_the_candidates, catalogue=catalogue, candidates=candidates, origins=tried)
            )
            for rule in (rule for rule in rules if len(rule) > 1):
                columns = [*map(candidates.index, rule), -1]
                picks[rule] = winners(costs[..., columns], starts - tried[0], ends - tried[0])
        default = np.zeros((len(starts), GROUPS), int)
        return [Choice(rule, self.first, picks.get(rule, default), self.options.confidence) for rule in rules]

    @cached_property
    def timeline(self) -> Timeline:
        calendar = self.history.calendar
        cycle = calendar_cycle(calendar)
        if cycle is None:
            steps = calendar.steps(calendar.periods[: self.first])
            cycle = likeliest_cycle(self.history.chunks.total(partial(_find_the_season, steps=steps)))
        return Timeline.of(calendar, self.future, cycle)

    @cached_property
    def user_forecasts(self) -> UserForecasts | None:
        forecast = self.options.forecast
        if isinstance(forecast, str) and forecast in ("auto", "history"):
            return None
        return UserForecasts.of(forecast, self.history, self.future)

    @cached_property
    def _survey(self) -> tuple[Chunks[Series], Survey]:
        return survey(self.history.chunks, self.timeline)

    @cached_property
    def _active(self) -> np.ndarray:
        return self.history.chunks.total(_count_the_items)


def _find_the_season(chunk: Chunk, steps: np.ndarray) -> np.ndarray:
    return cycle_evidence(chunk.demand[:, : len(steps)], steps)


def _count_the_items(chunk: Chunk) -> np.ndarray:
    """Return by origin how many items had sold before it."""
    return lagged(np.append(np.logical_or.accumulate(chunk.demand > 0, axis=1).sum(axis=0), 0))
