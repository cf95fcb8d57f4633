"""How a run keeps its service targets: those of single items, and those of groups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.business.catalogue import Catalogue
from dro_newsvendor.forecasting.fitting import FittedForecast
from dro_newsvendor.forecasting.lumpy import with_pareto_tail
from dro_newsvendor.forecasting.predictive import ChunkForecast, cells
from dro_newsvendor.forecasting.promises import AutoKeeper, Keeper, NamedKeeper, Promise, target_fitter
from dro_newsvendor.forecasting.sets import SetFitter
from dro_newsvendor.forecasting.surprises import Surprises, covers_seen
from dro_newsvendor.forecasting.track_record import TrackRecord, lookback_of
from dro_newsvendor.inventory.policy import Policy
from dro_newsvendor.inventory.requirement import Requirement
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.planning.overall import STEPS, Groups, least_position
from dro_newsvendor.planning.run import Run
from dro_newsvendor.planning.shelf import Shelf

#: The track record knows only of demand. Where all the risk is the supplier's, this share more is kept back.
_FOR_THE_SUPPLIER = 0.2
#: A warehouse keeps back more. Its stores use most of the allowance, and cannot bridge a missing delivery.
_FOR_THE_STORES = 0.7


def lookback(run: Run, known: int) -> int:
    """Return how many origins before `known` the run's promises are checked on."""
    promised = (policy for policy in run.policies if policy.goal is None)
    return max((lookback_of(known, Window(run.gap, policy.end)) for policy in promised), default=0)


def promised_window(policy: Policy, gap: int) -> Window:
    """Return the periods whose demand the stock and the order of a policy must meet together."""
    return Window(gap + policy.counts_from, policy.end - policy.counts_from)


class Outlook(NamedTuple):
    """Some items at their origins, with their demand in the policy's `promised_window`."""

    policy: Policy
    gap: int
    origins: np.ndarray
    demand: Sample
    covers_seen: np.ndarray

    @property
    def cover_share(self) -> float:
        return self.policy.cover / promised_window(self.policy, self.gap).length

    @property
    def mean(self) -> np.ndarray:
        """The demand of a cover, at the window's average rate."""
        return self.demand.mean * self.cover_share


@dataclass(frozen=True, eq=False)
class Promises:
    """What the chunks of a run share about its targets.

    Attributes
    ----------
    records
        For `auto`, the track record of each policy that has a target.
    positions
        [period, group] how far each group's stock must rise, in the steps of `Groups.allowances`.
    """

    fitter: SetFitter
    records: dict[Policy, TrackRecord]
    start: int  # the run's first period, counted from the beginning of the history
    groups: Groups | None = None
    positions: np.ndarray | None = None

    @classmethod
    def of(cls, forecast: FittedForecast, run: Run, fitter: SetFitter) -> Promises:
        left_out, catalogue = partial(_is_borrowed, catalogue=run.catalogue), run.catalogue
        records = {
            policy: TrackRecord.of(forecast, promised_window(policy, run.gap), policy.cover, left_out)
            for policy in run.policies
            if policy.goal is None and target_fitter(fitter).model is None
        }
        promises = cls(fitter, records, run.known + run.gap)
        if "overall_fill_rate" not in catalogue.given.keys() | catalogue.listed.keys():
            return promises
        if not len((groups := Groups.of(forecast.panel.chunks, catalogue)).numbers):
            return promises
        excess = forecast.predict(run.windows).total(
            partial(promises._excess, run=run, groups=groups), "Sharing out the promise"
        )
        return replace(promises, groups=groups, positions=least_position(excess))

    @property
    def is_auto(self) -> bool:
        """Whether targets are kept by the track record, and not in the worst case of a named model."""
        return target_fitter(self.fitter).model is None

    def outlook(
        self, forecast: ChunkForecast, rows: np.ndarray, origins: np.ndarray, gap: int, policy: Policy
    ) -> Outlook:
        demand = forecast.distribution(rows, origins, window := promised_window(policy, gap))
        demand = with_pareto_tail(demand, window.length) if self.is_auto else demand
        return Outlook(
            policy, gap, origins, demand, covers_seen(forecast.chunk.demand, rows, origins, policy.cover)
        )

    def keep(self, outlook: Outlook, need: Requirement, terms: Terms) -> Promise:
        """Return the sets for some items' requirement, their names, and the stock that keeps the targets."""
        keeper = self._keeper(outlook)
        allowance = keeper.allowance(terms.fill_rate)
        if self.groups is not None and self.positions is not None:
            position = self.positions[outlook.origins + outlook.gap - self.start, self.groups.places(terms)]
            shared = self.groups.allowance(keeper, terms, outlook.policy.cover, outlook.mean, position)
            allowance = np.where(np.isnan(terms.overall_fill_rate), allowance, shared)
        if self.is_auto:
            kept_back = _FOR_THE_STORES if outlook.policy.tier else _FOR_THE_SUPPLIER
            allowance[0] *= 1 - kept_back * need.supplier_share
        return keeper.keep(
            need.sample, allowance * need.usual_demand, terms.service_level, terms.pack_size >= 1
        )

    def _keeper(self, outlook: Outlook) -> Keeper:
        if (fitter := target_fitter(self.fitter)).model is not None:
            return NamedKeeper(fitter, outlook.demand)
        record = self.records.get(outlook.policy) or TrackRecord.empty()
        surprises = Surprises(outlook.demand, outlook.cover_share, outlook.covers_seen, fitter.on_history)
        return AutoKeeper(record, outlook.origins, surprises)

    def _excess(self, forecast: ChunkForecast, run: Run, groups: Groups) -> np.ndarray:
        """Return [period, group, step] a chunk's worst-case shortfall per period, less what is allowed."""
        shelf, excess = Shelf(forecast, run), np.zeros((run.periods, len(groups.numbers), STEPS))
        for policy, gap, rows, periods in _promised_cells(shelf):
            outlook = self.outlook(shelf.forecast, rows, run.origin(periods), gap, policy)
            terms, steps = shelf.terms[rows], np.arange(STEPS)[:, None]
            shares = groups.allowances(self._keeper(outlook), terms, policy.cover, outlook.mean, steps)[1]
            units = (shares - (1 - terms.overall_fill_rate)) * outlook.mean / policy.cover
            np.add.at(excess, (periods, groups.places(terms)), units.T)
        return excess


def _promised_cells(shelf: Shelf) -> Iterator[tuple[Policy, int, np.ndarray, np.ndarray]]:
    """Yield a policy and its gap, with the rows and periods of the cells that have an overall fill rate.

    In a period in which an item is not ordered, it takes part with its next order, or else with its last.
    """
    run, terms = shelf.run, shelf.terms
    periods = np.unique([cycle.decided for cycles in run.cycles.values() for cycle in cycles])
    counted = (~np.isnan(terms.overall_fill_rate) & (terms.maximum_stock > 0))[:, None]
    counted = counted & (shelf.is_planned[:, periods] if run.is_past else periods >= 0)
    wanted: dict[tuple[Policy, int], np.ndarray] = defaultdict(lambda: np.zeros(counted.shape, bool))
    for timing, rows in shelf.assortment.timings.items():
        if cycles := run.cycles[timing]:
            coming = np.searchsorted([cycle.decided for cycle in cycles[:-1]], periods)
            for column, cycle in enumerate(cycles[number] for number in coming):
                wanted[cycle.policy, run.ahead(cycle.decided)][rows, column] = counted[rows, column]
    for (policy, gap), marked in wanted.items():
        for rows, at in cells(marked, periods, max(shelf.forecast.atoms, STEPS)):
            yield policy, gap, rows, at


def _is_borrowed(chunk: Chunk, catalogue: Catalogue) -> np.ndarray:
    new_items, labels = catalogue.tables.new_items, pd.Index(list(map(str, chunk.items)), dtype=object)
    return np.zeros(len(labels), bool) if new_items is None else new_items.is_borrowed(labels)
