"""The one loop: in each period a rule decides and purchases, and then the stock advances.

A plan is one step. A plan of several periods is a run on the forecast, and a backtest one on the history.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from dro_newsvendor.forecasting.predictive import ChunkForecast
from dro_newsvendor.panel.chunks import Chunks, LocalChunks, Made
from dro_newsvendor.planning.ledger import Ledger, Order
from dro_newsvendor.planning.lines import Lines
from dro_newsvendor.planning.run import Run
from dro_newsvendor.planning.shelf import Review, Shelf


class Rule(Protocol):
    """A way to order. With `variants`, every array has a first axis of that many versions of the rule."""

    variants: tuple[int, ...]

    def order(self, reviews: Sequence[Review], ledgers: Mapping[Shelf, Ledger]) -> Sequence[Order]:
        """Return the orders of one period's reviews, which come in the order of their tiers."""


def play(shelves: Sequence[Shelf], rule: Rule) -> list[Ledger]:
    """Play a run under a rule, for shelves that share the budget and the suppliers."""
    ledgers = {shelf: Ledger.opened(shelf, rule.variants) for shelf in shelves}
    for period in range(shelves[0].run.periods):
        if reviews := [review for ledger in ledgers.values() for review in ledger.reviews(period)]:
            for review, order in zip(reviews, rule.order(reviews, ledgers), strict=True):
                ledgers[review.shelf].book(review, order)
        for shelf, ledger in ledgers.items():
            ledger.advance(period, shelf.demand[:, period])
    return list(ledgers.values())


def over_shelves(
    forecasts: Chunks[ChunkForecast],
    run: Run,
    work: Callable[[list[Shelf]], Made],
    label: str,
    *,
    together: bool,
) -> Chunks[Made]:
    """Work on each chunk's shelf where it lies, or on all `together` in this process."""
    if together:
        return LocalChunks([work([Shelf(forecast, run) for forecast in forecasts.gather()])])
    return forecasts.map(partial(_on_one_shelf, run=run, work=work), label)


def _on_one_shelf(forecast: ChunkForecast, run: Run, work: Callable[[list[Shelf]], Made]) -> Made:
    return work([Shelf(forecast, run)])


def in_line(lines: Sequence[Review | Lines]) -> tuple[np.ndarray, np.ndarray]:
    """Return an order of the lines that no chunking changes, and the period in which each is placed."""
    placed = np.concatenate([np.full(len(one.labels), one.period + one.policy.placed) for one in lines])
    return np.lexsort([placed, np.concatenate([one.labels for one in lines])]), placed
