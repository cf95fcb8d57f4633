"""One fill rate for a group of items, shared out as the units that each of them may be short.

The stock with the least value gives all items the same odds of selling their last unit, per unit of cost.
So each item's shortfall is found for a range of such odds, and the group takes the lowest odds at which the
shortfalls add up to what its target allows. An item's share then acts as a fill rate of its own. It rests on
the forecast alone, so no item's stock or late delivery moves the order of another.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dro_newsvendor.business.catalogue import Catalogue
from dro_newsvendor.forecasting.promises import Keeper
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.inventory.terms import Terms
from dro_newsvendor.panel.chunks import Chunks
from dro_newsvendor.panel.panel import Chunk

#: The odds for an item of typical cost. The first step stocks no item, and the last gives each its most.
_ODDS = np.exp(np.arange(-8.5, 19, 0.5))
STEPS = len(_ODDS)
#: However cheap or steady an item is, it may miss this part of the share of demand that its group may.
_LEAST_SHARE = 0.01
#: The first of these fields that is stated says what a unit of stock costs.
_VALUES = {"cost": "unit_cost", "holding_cost": "holding_cost", "overage": "overage", "price": "price"}


@dataclass(frozen=True, eq=False)
class Groups:
    """The numbers of the groups that have an overall fill rate, and the typical cost of a unit in each."""

    numbers: np.ndarray
    typical: np.ndarray
    value: str  # the field of `Terms` that holds an item's cost

    @classmethod
    def of(cls, chunks: Chunks[Chunk], catalogue: Catalogue) -> Groups:
        value = next((field for name, field in _VALUES.items() if name in catalogue.names), "unit_cost")
        sums = pd.concat(chunks.map(partial(_log_costs, catalogue=catalogue, value=value)).gather())
        sums = sums.groupby(level=0).sum()
        return cls(sums.index.to_numpy(), np.exp(sums["sum"] / sums["count"].clip(1)).to_numpy(), value)

    def places(self, terms: Terms) -> np.ndarray:
        """Return the position of each item's group."""
        return np.searchsorted(self.numbers, terms.group).clip(0, len(self.numbers) - 1)

    def allowances(
        self, keeper: Keeper, terms: Terms, cover: int, mean: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """Return the items' allowances at `steps` [step, item], for each unit of a cover's `mean` demand."""
        cost = getattr(terms, self.value) / self.typical[self.places(terms)]
        # A unit that is left over is held for the whole cover.
        odds = _ODDS[steps] / np.where(_is_known(cost), cost, 1).clip(1e-6, 1e6) / cover
        shares = quotient(keeper.allowance_at(odds, terms.overall_fill_rate, terms.service_level), mean)
        shares = np.where((steps == 0) & np.isnan(terms.service_level), 1, shares.clip(0, 1))
        shares = np.maximum(shares * (steps < STEPS - 1), _LEAST_SHARE * (1 - terms.overall_fill_rate))
        return np.fmin(shares, keeper.allowance(terms.fill_rate)[:, None])

    def allowance(
        self, keeper: Keeper, terms: Terms, cover: int, mean: np.ndarray, position: np.ndarray
    ) -> np.ndarray:
        """Return the same at each item's `position`, which may lie between two steps."""
        step = position.astype(int).clip(0, STEPS - 2)
        below, above = self.allowances(keeper, terms, cover, mean, np.array([step, step + 1])).swapaxes(0, 1)
        return below + (position - step) * (above - below)


def least_position(excess: np.ndarray) -> np.ndarray:
    """Return where the shortfall in `excess` [..., step] of what is allowed first falls to zero."""
    step = np.count_nonzero(np.minimum.accumulate(excess, axis=-1) > 0, axis=-1).clip(1, STEPS - 1)
    before, after = (np.take_along_axis(excess, at[..., None], axis=-1)[..., 0] for at in (step - 1, step))
    return step - 1 + quotient(before.clip(0), (before - after).clip(0)).clip(0, 1)


def _is_known(cost: np.ndarray) -> np.ndarray:
    return (cost > 0) & (cost < np.inf)


def _log_costs(chunk: Chunk, catalogue: Catalogue, value: str) -> pd.DataFrame:
    terms = catalogue.assortment(chunk).terms
    terms = terms[~np.isnan(terms.overall_fill_rate)]
    logs = np.log(np.where(_is_known(cost := getattr(terms, value)), cost, np.nan))
    return pd.Series(logs).groupby(terms.group).agg(["sum", "count"])
