"""What a backtest's orders cost, added up by rule, by item or not at all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dro_newsvendor.inventory.terms import Terms

ORDERED = "ordered"  # the rule that stands for the user's own past orders
_SUMS = (
    "orders",
    "cost",
    "waste",
    "shortage",
    "sellouts",
    "demand",
    "worst_case_cost",
    "estimated",
    "saving",
)
_LEVEL = 0.95


@dataclass(frozen=True, eq=False, kw_only=True)
class Replay:
    """A chunk's past orders [rule, item, origin], NaN where a rule placed none."""

    keys: pd.DataFrame
    terms: Terms
    rules: tuple[str, ...]  # the last is the one to beat
    dates: pd.Index
    stride: int  # periods from one order to the next
    orders: np.ndarray
    promised: np.ndarray
    demand: np.ndarray  # [item, origin]
    estimated: np.ndarray  # where that is more than the sales, because the item sold out

    def by_origin(self) -> np.ndarray:
        """Return the measures' sums over items, which add up over chunks."""
        return self._measures(~np.isnan(self.orders[-1])).sum(axis=2)

    def by_item(self) -> pd.DataFrame:
        shared = ~np.isnan(self.orders[-1])
        alone = ~shared.any(axis=1)  # with none of the user's orders there is no saving to state
        measures = self._measures(shared | alone[:, None]).swapaxes(1, 2)
        measures[_SUMS.index("saving"), alone] = np.nan
        keys = self.keys.iloc[np.repeat(np.arange(len(self.keys)), len(self.rules))]
        tested = measures[..., :: self.stride].reshape(len(_SUMS), len(keys), -1)
        frame = keys.assign(**summary(tested, self.rules * len(self.keys)))
        return frame[frame["orders"] > 0]

    def by_period(self) -> pd.DataFrame:
        item, rule, origin = np.nonzero(~np.isnan(self.orders).swapaxes(0, 1))
        return self.keys.iloc[item].assign(
            model=np.array(self.rules)[rule],
            date=self.dates[origin],
            demand=self.demand[item, origin],
            order=self.orders[rule, item, origin],
            cost=self._outcomes()[0][rule, item, origin],
            worst_case_cost=self.promised[rule, item, origin],
            estimated=self.estimated[item, origin],
        )

    def _outcomes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the cost, the waste and the shortage."""
        left, short = np.maximum(self.orders - self.demand, 0), np.maximum(self.demand - self.orders, 0)
        return self.terms.underage[:, None] * short + self.terms.overage[:, None] * left, left, short

    def _measures(self, counted: np.ndarray) -> np.ndarray:
        """Return `_SUMS` as [measure, rule, item, origin]. Only the `counted` orders are compared."""
        cost, left, short = self._outcomes()
        placed = ~np.isnan(cost)
        demand, estimated = self.demand * placed, self.estimated & placed
        saving = cost[-1] - cost
        measures = np.array([placed, cost, left, short, short > 0, demand, self.promised, estimated, saving])
        np.copyto(measures, 0, where=np.isnan(measures) | ~counted)
        return measures


def summary(measures: np.ndarray, rules: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Return the columns of a result from measures [measure, row, origin]."""
    sums = dict(zip(_SUMS, measures.sum(axis=-1), strict=True))
    margin = _margin(measures[_SUMS.index("saving")])
    served = 1 - sums["shortage"] / np.where(sums["demand"] > 0, sums["demand"], 1)
    promises = ~np.isin(rules, ("empirical", "normal", ORDERED))
    return {
        "model": np.array(rules),
        "orders": sums["orders"].astype(int),
        "cost": sums["cost"],
        "saving": sums["saving"],
        "saving_low": sums["saving"] - margin,
        "saving_high": sums["saving"] + margin,
        "waste": sums["waste"],
        "shortage": sums["shortage"],
        "sellouts": sums["sellouts"].astype(int),
        "fill_rate": served,
        "worst_case_cost": np.where(promises, sums["worst_case_cost"], np.nan),
        "estimated": sums["estimated"].astype(int),
    }


def _margin(savings: np.ndarray) -> np.ndarray:
    """Return half the interval for each row's total, by batch means.

    Items move together and good spells last, so the evidence is runs of periods, not single orders.
    """
    periods = savings.shape[-1]
    batches = min(periods, max(int(np.sqrt(periods)), 4))
    if batches < 2:
        return np.full(len(savings), np.nan)
    edges = np.arange(batches + 1) * periods // batches
    means = np.add.reduceat(savings, edges[:-1], axis=-1) / np.diff(edges)
    return stdtrit(batches - 1, (1 + _LEVEL) / 2) * periods * means.std(axis=-1, ddof=1) / np.sqrt(batches)
