"""What the places that a warehouse supplies will ask it for, along joint paths of their demand.

Each place tops up to its level at each review, so by then it has asked for its level and what it has sold,
less the stock that it has now. A warehouse that is short does not lose those sales at once, because the
places' safety stock absorbs a part. Taking their slack off the requests turns the penalty of Clark and
Scarf (1960) into a newsvendor problem, which any ambiguity set can be fitted to.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dro_newsvendor.ambiguity.samples import Sample
from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.net_demand import PATHS, path_atoms, path_sample
from dro_newsvendor.inventory.rounding import packs_down
from dro_newsvendor.network.links import Links
from dro_newsvendor.network.sharing import PRICES
from dro_newsvendor.panel.panel import Chunk
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.supply.pipeline import shuffles

#: A place that loses sales does not make up for a high demand if it sells out before the delivery anyway. So
#: it passes on only a share of a surprise: its critical ratio, to this power for each cover of its wait. On
#: the cases of Alvo, Russo, Kanoria and Lee, any power from 2 to 3 does about as well.
_DAMPING = 2.5


class Requests:
    """What is known, in arrays by item, of how each supplied place orders. It lasts through a run."""

    def __init__(self, links: Links, early: np.ndarray) -> None:
        self.links, self.early, count = links, early, len(links.tier)
        #: The periods from a review to its delivery and to the next one, and the period of the next one.
        self.lead_time, self.cover, self.review = (
            np.zeros(count, int),
            np.ones(count, int),
            np.zeros(count, int),
        )
        self.is_active = np.zeros(count, bool)
        self.safety, self.position, self.asked, self.underage = np.zeros((4, count))
        self.passed_on = np.ones(count)
        #: The reserve is what a place asks for again if it is cut: its safety stock, and the rest of a batch.
        self.batch, self.leeway, self.reserve = np.zeros((3, count))
        self.spared = np.zeros((len(PRICES), count))

    def note(self, rows: np.ndarray, period: int, decision: Decision, asked: np.ndarray) -> None:
        """Record what some places have just decided."""
        end, lost = decision.arrival + decision.cover, decision.short_before * ~decision.terms.backorders
        self.lead_time[rows], self.cover[rows] = decision.arrival - decision.placed, decision.cover
        self.review[rows], self.asked[rows] = period + decision.placed + decision.cover, asked
        self.safety[rows] = decision.level + lost - decision.means[:, :end].sum(axis=1)
        self.position[rows], self.underage[rows] = decision.position + lost, decision.underage
        ratio = decision.underage / (decision.underage + decision.overage)
        is_damped = ~(decision.terms.backorders | decision.terms.has_target)
        self.passed_on[rows] = np.where(is_damped, ratio, 1) ** (
            _DAMPING * self.lead_time[rows] / decision.cover
        )
        self.batch[rows], self.leeway[rows] = _batches(decision, ratio)
        later = self.batch[rows] - decision.rate * decision.cover
        self.reserve[rows] = self.safety[rows].clip(0) + later.clip(0)
        self.is_active[rows] = (decision.terms.fault == "") & (decision.terms.maximum_stock > 0)

    def highest(self) -> np.ndarray:
        """Return by warehouse the most that a unit is worth to any of its places."""
        found, rows = np.zeros(len(self.underage)), np.flatnonzero(self.is_active)
        np.maximum.at(found, self.links.warehouse[rows], self.underage[rows])
        return found

    def adding(self, rows: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Return these warehouses' places, and the matrix [place, warehouse] that adds them up."""
        places = np.flatnonzero(self.is_active & np.isin(self.links.warehouse, rows))
        columns = np.searchsorted(rows, self.links.warehouse[places])
        return places, sparse.csr_array(
            (np.ones(len(places)), (np.arange(len(places)), columns)), (len(places), len(rows))
        )

    def demand(
        self, forecast: ChunkForecast, rows: np.ndarray, origin: int, period: int, window: Window, ahead: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the means [period, row] for so far `ahead`, and the paths [period, path, row] of the window.

        The last result has the paths if the places were to move in step, as when each holds its own stock.
        """
        origins, length = np.full(len(rows), origin), window.length
        means, paths = (
            forecast.means(rows, origins, Window(window.offset, ahead)),
            np.zeros((length, PATHS, len(rows))),
        )
        if (sells := means[:length].any(axis=0)).any():
            paths[..., sells] = forecast.paths(rows[sells], origins[sells], window, PATHS, joint=True)
        if self.early[rows].any():  # A place's own sales are counted from one delivery to the next.
            sooner = self.early[rows] * np.diff(means, axis=0, prepend=0)
            means, paths = means - sooner, paths - sooner[:length, None]
        places, adding = self.adding(rows)
        if not len(places):
            return means, paths, paths
        lead_time, cover = self.lead_time[places], self.cover[places]
        theirs, varied, _ = self.demand(
            forecast, places, origin, period, window, ahead + (lead_time + cover).max()
        )
        periods, wait = np.arange(ahead)[:, None], (self.review[places] - period).clip(0)
        latest = (wait + (periods - wait) // cover * cover).clip(0)
        expected = np.take_along_axis(theirs.cumsum(axis=0), latest + lead_time + cover - 1, axis=0)
        expected = np.where(periods >= wait, expected + (self.safety - self.position)[places], -np.inf)
        # A warehouse reviews after its own places have, so it also knows what they ask in that period.
        known = np.minimum(latest[:length] + (self.links.tier[places] > 0), length)
        surprise = np.pad((varied - theirs[:length, None]).cumsum(axis=0), ((1, 0), (0, 0), (0, 0)))
        surprise = np.take_along_axis(surprise, known[:, None], axis=0) * self.passed_on[places]
        steady, asked = (
            np.maximum.accumulate(np.maximum(total, self.asked[places]), axis=0)
            for total in (expected, expected[:length, None] + surprise)
        )
        if (lumpy := self.batch[places] > 1).any():
            now, batch, leeway = (own[places[lumpy]] for own in (self.asked, self.batch, self.leeway))
            asked[..., lumpy] = now + batch * np.ceil((asked[..., lumpy] - now - leeway) / batch - 1e-9).clip(
                0
            )
        joint, in_step = (
            np.diff((one.reshape(-1, len(places)) @ adding).reshape(paths.shape), axis=0, prepend=0)
            for one in (asked, np.sort(asked, axis=1))
        )
        own = np.diff(np.sort(paths.cumsum(axis=0), axis=1), axis=0, prepend=0)
        return means + np.diff(steady @ adding, axis=0, prepend=0), paths + joint, own + in_step

    def slack(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the places' reserve, and draws [path, warehouse] of what they can do without."""
        places, adding = self.adding(rows)
        at = (shuffles()[0] + 0.5) / PATHS * (len(PRICES) - 1)
        spared, batch = self.spared[:, places], self.batch[places]
        # A unit that is missing from a batch holds back all of it.
        spared, below = packs_down(spared, batch * (batch > 1)) @ adding, at.astype(int)
        return self.reserve[places] @ adding, spared[below] + (at - below)[:, None] * np.diff(spared, axis=0)[
            below
        ]


def _batches(decision: Decision, ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the amount in which each place orders, and how far below its level it goes before it does."""
    terms, usual = decision.terms, decision.rate * decision.cover
    batch = np.maximum(terms.pack_size, terms.minimum_order * (terms.minimum_order > usual))
    # A pack that is small beside the doubt about demand goes to the nearest, and a large one mostly up.
    largeness = quotient(batch, batch + decision.sample.std)
    leeway = batch * (0.5 + largeness * (0.5 - ratio)) * ~terms.has_target
    has_point = ~np.isnan(decision.reorder_point)
    economic = decision.order_up_to - decision.reorder_point + usual / 2
    return (
        np.where(has_point & (economic > usual), np.maximum(batch, economic), batch),
        np.where(has_point, decision.level - decision.reorder_point, leeway),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class RequestForecast:
    """Answers for some warehouses what a `ChunkForecast` does, in windows that count from `gap`."""

    chunk: Chunk
    rows: np.ndarray
    gap: int
    expected: np.ndarray  # [period, warehouse]
    varied: np.ndarray  # [period, path, warehouse]

    def means(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> np.ndarray:
        return self._within(self.expected, rows, window)

    def paths(self, rows: np.ndarray, origins: np.ndarray, window: Window, count: int) -> np.ndarray:
        return self._within(self.varied, rows, window)

    def distribution(self, rows: np.ndarray, origins: np.ndarray, window: Window) -> Sample:
        totals = self._within(self.varied, rows, window).sum(axis=0).clip(0)
        return path_sample(path_atoms(totals), np.minimum(origins / window.length, 100))

    def _within(self, values: np.ndarray, rows: np.ndarray, window: Window) -> np.ndarray:
        return values[window.offset - self.gap : window.end - self.gap][..., np.searchsorted(self.rows, rows)]
