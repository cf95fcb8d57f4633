"""Turn a shelf's decisions into the lines of a plan, with what there is to note on each."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from dro_newsvendor.forecasting.notes import about_history
from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.inventory.decision import Decision
from dro_newsvendor.inventory.purchasing import Bought
from dro_newsvendor.panel.periods import Window
from dro_newsvendor.planning.lines import Lines
from dro_newsvendor.planning.notes import Note, Severity, doubts
from dro_newsvendor.planning.shelf import Review, Shelf

_MOST_USES = 8


def described(shelf: Shelf, decided: list[tuple[Review, Decision, Bought | None]]) -> Iterator[Lines]:
    run, chunk, forecast = shelf.run, shelf.chunk, shelf.forecast
    about_items = [note for note in (*_about_items(shelf), *_about_stock(shelf)) if note.marked.any()]
    about_sales = cache(lambda reach: list(doubts(about_history(chunk, forecast.timeline.cycle, reach))))
    sales = np.nan_to_num(chunk.demand)
    mean, peak = sales[:, -round(run.catalogue.periods_a_year) :].mean(axis=1), sales.max(axis=1)
    is_bridged, assortment = np.zeros(len(sales), bool), shelf.assortment
    used_by = _used_by(shelf, mean)
    for review, decision, bought in decided:
        _, period, policy, rows, terms = review
        # Only an order that serves its cover alone can be compared with past demand.
        level = np.full(len(shelf.terms), np.nan)
        level[rows] = np.where(
            policy.has_level | ~terms.carries_over, decision.level - decision.consumed, np.nan
        )
        window = Window(run.ahead(period) + policy.first, policy.end - policy.first)
        notes = [*about_sales(policy.end), *about_items, *doubts(forecast.notes(window, level))]
        yield Lines(
            keys=chunk.keys.iloc[rows],
            labels=review.labels,
            period=period,
            dates=run.schedule.dates[period:],
            policy=policy,
            decision=decision,
            quotes=review.quotes,
            notes=[note.of_rows(rows) for note in notes if not (period and note.severity is Severity.STOCK)],
            past_mean=mean[rows],
            past_peak=peak[rows],
            lacks_history=assortment.lacks_history[rows],
            is_stated=shelf.position.is_stated[rows] & (not period),
            is_bridged=is_bridged[rows],
            used_by=used_by[rows],
            bought=bought,
        )
        if policy.source == "quick supplier" and not period:
            is_bridged[rows] = decision.order() > 0


def _used_by(shelf: Shelf, sales: np.ndarray) -> np.ndarray:
    """Return for each component what is made from it, with each use's share of the last year's demand."""
    texts, links = np.full(len(sales), "", object), shelf.assortment.links
    for row in [] if links is None else np.flatnonzero(np.diff(links.uses.indptr)).tolist():
        uses = shelf.links.uses[[row]]
        shares = pd.Series(quotient(uses.data * sales[uses.indices], sales[row]), shelf.labels[uses.indices])
        largest = shares.sort_index().nlargest(_MOST_USES)
        more = [f"{len(shares) - _MOST_USES} more"] * (len(shares) > _MOST_USES)
        texts[row] = ", ".join([*(f"{name} {share:.0%}" for name, share in largest.items()), *more])
    return texts


def _about_items(shelf: Shelf) -> Iterator[Note]:
    """Yield where the item table lacks something, or a term cannot have its effect."""
    run, tables, assortment = shelf.run, shelf.run.catalogue.tables, shelf.assortment
    unlisted = (assortment.quotes.row[0] < 0) & bool(len(tables.items))
    yield Note(unlisted, "not in the item table", unlisted, Severity.RECORD)
    if tables.new_items is not None:
        yield from doubts(tables.new_items.findings(shelf.chunk.items.astype(str)))
    unstocked, lead_time, has_days = np.zeros((3, len(unlisted)))
    for timing, rows in assortment.timings.items():
        cycle = run.cycles[timing][0]
        unstocked[rows] = np.count_nonzero(~run.schedule.closed[cycle.policy.end : cycle.next_arrival])
        lead_time[rows] = cycle.policy.arrival - cycle.policy.placed - cycle.policy.early
        has_days[rows] = timing.order_days + timing.delivery_days
    yield Note(
        unstocked > 0, "short shelf life: the order expires {:g} period(s) before the next arrives", unstocked
    )
    is_idle = (has_days > 0) & (not run.schedule.by_day)
    yield Note(is_idle, "order days not used: the history is not kept by the day", is_idle)
    yield Note(
        assortment.guessed_lead_time, "no lead time: {:g} period(s) are assumed, as for most items", lead_time
    )
    yield Note(
        shelf.terms.may_not_keep,
        "may not keep: it is taken to, so give a shelf_life if it perishes",
        lead_time,
    )


def _about_stock(shelf: Shelf) -> Iterator[Note]:
    """Yield what is odd about the records of today's stock, and what is done with late orders."""
    lost, supply = shelf.written_off, shelf.assortment.supply
    late, is_learnt = shelf.position.overdue - lost, np.asarray(supply is not None and supply.is_learnt)
    findings = [
        *shelf.position.findings(),
        (lost > 0, "long overdue: {:g} on order are not counted, as they may never come", lost),
        (
            (late > 0) & is_learnt,
            "overdue: {:g} on order are late, and count as far as they are likely to come",
            late,
        ),
        ((late > 0) & ~is_learnt, "overdue: {:g} on order are late and are counted as arriving now", late),
    ]
    return (Note(*finding, Severity.STOCK) for finding in findings)
