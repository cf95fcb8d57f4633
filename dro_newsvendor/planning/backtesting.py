"""What the plan and its rivals would have cost, replayed on the user's own history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.registry import FAMILIES
from dro_newsvendor.business.schedule import UNIT_DAYS
from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.chunks import Chunks, LocalChunks
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.planning.deciding import RobustRule
from dro_newsvendor.planning.engine import over_shelves, play
from dro_newsvendor.planning.problem import Problem
from dro_newsvendor.planning.promises import Promises
from dro_newsvendor.planning.rivals import ORDERED, SIMPLE_RULES, SimpleRule, set_names
from dro_newsvendor.planning.run import Run
from dro_newsvendor.planning.scoring import Replay, summary
from dro_newsvendor.planning.shelf import Shelf
from dro_newsvendor.planning.trial import Outcome, Trial

VIEWS = ("model", "item", "period")
_GRID, _ZOOMS = np.linspace(0, 1, 9), 3
_MARGINS = (-4, 20)  # in standard deviations
_LONGEST_COVER = 12  # times the lead time and the cover
_RECENT_DAYS = 42
_WEEKS_A_YEAR = UNIT_DAYS["year"] / UNIT_DAYS["week"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Backtest:
    """Every rule's past orders and what came of them."""

    panel: DemandPanel
    replays: Chunks[Replay]
    rules: tuple[str, ...]  # Savings are measured against the last.
    dates: pd.Index  # the tested periods
    attrs: dict[str, Any]  # what was assumed, and the weeks of cover of that rule

    def table(self, by: str = "model") -> pd.DataFrame:
        """Return a row for each ``"model"``, each ``"item"`` and model, or each order by ``"period"``."""
        parts: Chunks[pd.DataFrame]
        if by == "model":
            sums, by_item = (self.replays.total(view) for view in (Replay.by_origin, Replay.over_items))
            columns = summary(sums[:, None][..., sums[0].any(axis=0)], by_item[:, None], self.rules)
            parts = LocalChunks([pd.DataFrame(columns)])
        else:
            parts = self.replays.map(Replay.by_item if by == "item" else Replay.by_period)
        table = self.panel.chunks.table([parts])
        if isinstance(table, pd.DataFrame):
            table.attrs |= self.attrs
        return table


def replay_orders(
    problem: Problem, run: Run, models: str | Sequence[str] | None = None, weeks_of_cover: float | None = None
) -> Backtest:
    """Return the backtest of some models beside the simple rules."""
    if weeks_of_cover is not None and not (isinstance(weeks_of_cover, Real) and 0 < weeks_of_cover < 1e3):
        raise InputError(f"weeks_of_cover is {weeks_of_cover!r}. Give a number of weeks, such as 4.")
    panel, model = problem.panel, problem.options.model
    if (
        models is None
    ):  # Without the shortcut each model takes a decision in each period, so only one is played.
        is_slow = run.is_joint or not all(policy.has_level for policy in run.policies)
        models = [model, *(name for name, family in FAMILIES.items() if not (is_slow or family.slow))]
    elif model != "auto":
        models = [model, *set_names(models)]
    forecasts = problem.forecasts(run)
    choices = {name: problem.choice(name, run) for name in set_names(models)}
    prepare = partial(_play_sets, choices=list(choices.values()), idle_days=_idle_days(panel, run))
    trials = over_shelves(forecasts, run, prepare, "Replaying the orders", together=run.is_joint)
    simple = [name for name in SIMPLE_RULES if name != "same_weekday" or run.schedule.by_day]
    periods_a_week = run.catalogue.periods_a_year / _WEEKS_A_YEAR
    margins = dict.fromkeys(simple, 0.0) | {"weeks_of_cover": (weeks_of_cover or 0) * periods_a_week}
    has_target = any(policy.goal is None for policy in run.policies)
    if free := [
        name for name in simple if (weeks_of_cover is None if name == "weeks_of_cover" else has_target)
    ]:
        margins |= _best_margins(trials, run, free, has_target)
    theirs = bool(panel.chunks.total(partial(_count_past_orders, first=run.known)))
    rules = (*choices, *simple, *[ORDERED] * theirs)
    replays = trials.map(partial(_replay, margins=margins, rules=rules))
    return Backtest(
        panel=panel,
        replays=LocalChunks(replays.gather()[0]) if run.is_joint else replays.map(itemgetter(0)),
        rules=rules,
        dates=panel.calendar.periods[run.known :],
        attrs=problem.attrs | {"weeks_of_cover": margins["weeks_of_cover"] / periods_a_week},
    )


def _play_sets(shelves: list[Shelf], choices: list[Promises], idle_days: list[int]) -> list[Trial]:
    trials = [Trial(shelf, idle_days) for shelf in shelves]
    for choice in choices:
        for trial, ledger in zip(trials, play(shelves, rule := RobustRule(choice)), strict=True):
            trial.played.append(trial.outcome(ledger, *rule.stated.get(trial.shelf, [ledger.bought])))
    return trials


def _play_simple(trials: list[Trial], names: list[str], margins: np.ndarray) -> list[Outcome]:
    rule = SimpleRule({trial.shelf: trial.levels for trial in trials}, names, margins)
    outcomes = []
    for trial, ledger in zip(trials, play([trial.shelf for trial in trials], rule), strict=True):
        # A plan for a level is stated for an empty shelf, so its order is the level itself.
        is_level = trial.shelf.terms.is_level[:, None] & (not trial.shelf.run.is_joint)
        outcomes.append(trial.outcome(ledger, np.where(is_level, ledger.level, ledger.bought)))
    return outcomes


def _best_margins(
    trials: Chunks[list[Trial]], run: Run, names: list[str], has_target: bool
) -> dict[str, float]:
    """Return each rule's margin in hindsight: the cheapest, or the least that matches the plan's service."""
    longest = _LONGEST_COVER * max(policy.end for policy in run.policies)
    low, high = np.arcsinh([(0, longest) if name == "weeks_of_cover" else _MARGINS for name in names]).T
    ours = trials.total(_our_burden)[1:, None, None]
    each, rules = np.repeat(names, len(_GRID)).tolist(), np.arange(len(names))
    for _ in range(_ZOOMS):
        grid = low[:, None] + (high - low)[:, None] * _GRID
        found = trials.total(partial(_burdens, names=each, margins=np.sinh(grid).ravel())).reshape(
            3, *grid.shape
        )
        excess = (found[1:] / (ours * (1 + 1e-9) + 1e-9) - 1).clip(0).sum(axis=0)
        best = (excess if has_target else found[0]).argmin(axis=1)
        low, high = (grid[rules, (best + step).clip(0, len(_GRID) - 1)] for step in (-1, int(not has_target)))
    return dict(zip(names, np.sinh(grid[rules, best]).tolist(), strict=True))


def _our_burden(trials: list[Trial]) -> np.ndarray:
    return np.sum([trial.burden(trial.played[0]) for trial in trials], axis=0)


def _burdens(trials: list[Trial], names: list[str], margins: np.ndarray) -> np.ndarray:
    outcomes = _play_simple(trials, names, margins)
    return np.sum([trial.burden(outcome) for trial, outcome in zip(trials, outcomes, strict=True)], axis=0)


def _replay(trials: list[Trial], margins: dict[str, float], rules: tuple[str, ...]) -> list[Replay]:
    simple = _play_simple(trials, list(margins), np.array(list(margins.values())))
    return [
        trial.replay([*trial.played, own, *([trial.own_orders()] if ORDERED in rules else [])], rules)
        for trial, own in zip(trials, simple, strict=True)
    ]


def _idle_days(panel: DemandPanel, run: Run) -> list[int]:
    """Return the weekdays on which nothing sold in the weeks before the test, though others always sold."""
    if not run.schedule.by_day or run.known < _RECENT_DAYS:
        return []
    recent = slice(run.known - _RECENT_DAYS, run.known)
    sold = pd.Series(panel.chunks.total(partial(_sales_in, periods=recent)) > 0)
    shares = sold.groupby(pd.DatetimeIndex(panel.calendar.periods[recent]).day_of_week).mean()
    return shares.index[shares == 0].tolist() if (shares == 1).any() else []


def _sales_in(chunk: Chunk, periods: slice) -> np.ndarray:
    return np.nansum(chunk.demand[:, periods], axis=0)


def _count_past_orders(chunk: Chunk, first: int) -> np.ndarray:
    return np.asarray(0 if chunk.ordered is None else np.isfinite(chunk.ordered[:, first:]).sum())
