"""Take stock of what the items are: refuse what is in real doubt, and say what was assumed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from dro_newsvendor.business.catalogue import Catalogue
from dro_newsvendor.business.options import Options
from dro_newsvendor.business.schedule import Timing
from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.terms import HOLDING_RATE
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.options import counted

_LONG_GAP = 4  # periods between the history and the plan's start
_SENTENCES = {
    "written_off": "What is left after each cover is written off{}.",
    "level": "No stock is stated, so each order must last for the lead time and the cover{}.",
    "keeps": "The goods keep, and what is left carries over{}.",
    "expires": "The goods carry over until their shelf life ends{}.",
    "assumes_holding": f"Keeping is taken to cost {HOLDING_RATE:.0%} of the cost a year{{}}.",
    "no_stock": "No stock is stated, so the shelf is taken to be empty{}.",
    "lost": "Demand that finds no stock is lost, and is not bought again{}.",
    "by_ratio": "The critical ratio sets the order, and the prices do not{}.",
    "guessed": "A missing lead time is taken to be the usual one of the other items{}.",
}


class Survey(NamedTuple):
    """The timings that occur among the items, and sentences on what was assumed about them."""

    timings: list[Timing]
    assumptions: list[str]


def survey(panel: DemandPanel, catalogue: Catalogue, options: Options) -> Survey:
    """Check that the items can be planned."""
    options.check_costs(catalogue.in_table)
    found = panel.chunks.map(partial(_look_over, catalogue=catalogue)).gather()
    counts = sum((own for _, own, _ in found), Counter[str]())
    examples = {kind: example for _, _, own in reversed(found) for kind, example in own.items()}
    if not counts["planned"]:
        item, fault = examples["fault"]
        cure = (
            " Give each item a cost above zero and a higher price, under the name that it has in the sales. "
            "Or give a critical_ratio or a fill_rate for all."
        )
        reason = fault.partition(": ")[2]
        cure *= "its costs" in reason or "price" in reason
        raise InputError(f"No item can be planned. For {item!r}, the first: {reason}.{cure}")
    # In a range of goods that mostly take weeks to come, the few that come sooner get an exception instead.
    if counts["may_not_keep"] and 2 * counts["may_not_keep"] >= counts["assumes_holding"]:
        raise InputError(
            f"Prices alone do not say whether {counted(counts['may_not_keep'], 'item')}, such as "
            f"{examples['doubt'][0]!r}, can be kept, and the order depends on it. If the goods perish, add "
            f"--shelf-life with the time for which they sell, such as --shelf-life 1. If they keep, add "
            f"--holding-cost {HOLDING_RATE:.0%}. In Python these are shelf_life=1 and "
            f'holding_cost="{HOLDING_RATE:.0%}".'
        )
    if counts["fixed_cost"] and options.criterion != "cost":
        raise InputError(
            f"A fixed cost is weighed against expected costs, so it cannot be used with the criterion "
            f"{options.criterion!r}. Leave out one of them."
        )
    timings = sorted({timing for own, _, _ in found for timing in own})
    return Survey(timings, list(_sentences(counts, catalogue, options)))


def _look_over(
    chunk: Chunk, catalogue: Catalogue
) -> tuple[list[Timing], Counter[str], dict[str, tuple[str, str]]]:
    assortment = catalogue.assortment(chunk)
    terms = assortment.terms
    is_planned, expires = terms.fault == "", np.isfinite(terms.shelf_life)
    kinds = {
        "planned": is_planned,
        "written_off": ~terms.carries_over & ~terms.is_level,
        "level": terms.is_level,
        "keeps": terms.carries_over & ~expires,
        "expires": terms.carries_over & expires,
        "assumes_holding": terms.assumes_holding,
        "no_stock": terms.carries_over & (terms.shelf_life > 1) & (not catalogue.states_stock),
        "lost": terms.carries_over & ~terms.backorders,
        "by_ratio": terms.has_costs & ~terms.in_money & (terms.price > 0) & ~terms.has_target,
        "guessed": assortment.guessed_lead_time,
        "may_not_keep": terms.may_not_keep,
        "fixed_cost": terms.fixed_cost > 0,
    }
    counts = Counter({kind: int((marked & is_planned).sum()) for kind, marked in kinds.items()})
    examples = {
        kind: (str(chunk.keys["item"].iloc[marked.argmax()]), terms.fault[marked.argmax()])
        for kind, marked in (("fault", ~is_planned), ("doubt", terms.may_not_keep))
        if marked.any()
    }
    return list(assortment.timings), counts, examples


def _sentences(counts: Counter[str], catalogue: Catalogue, options: Options) -> Iterator[str]:
    for kind, sentence in _SENTENCES.items():
        if counts[kind]:
            yield sentence.format(f" ({counted(counts[kind], 'item')})" * (counts[kind] < counts["planned"]))
    calendar = catalogue.calendar
    by_the_year = counts["assumes_holding"] or "holding_rate" in catalogue.names
    if by_the_year and not isinstance(calendar.periods, pd.DatetimeIndex):
        yield "The periods have no dates, so for a yearly holding cost they are taken to be weeks."
    if options.start is not None:
        following, start = calendar.following(1), calendar.following(1, options.start)
        if (gap := int(calendar.steps(start)[0] - calendar.steps(following)[0])) >= _LONG_GAP:
            unit = calendar.unit if calendar.step == 1 else "period"
            yield (
                f"The history ends on {period_label(calendar.periods[-1])}, {counted(gap, unit)} before the "
                "plan starts, so the forecast is less certain. Stated stock is taken to be that of the start."
            )
