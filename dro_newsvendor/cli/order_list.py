"""A plan on a terminal: the columns that a buyer needs, and the exceptions with most at stake."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from dro_newsvendor.charts.labels import number
from dro_newsvendor.planning.exceptions import rank_exceptions
from dro_newsvendor.sales.options import counted

_MOST_EXCEPTIONS = 10
_FOR_THE_BUYER = ("description", "supplier", "packs", "value", "arrival", "runs_out")


def for_terminal(plan: pd.DataFrame) -> pd.DataFrame:
    """Return the plan without its arithmetic and without columns that say nothing. The note comes last."""
    first = list(plan.columns[: plan.columns.get_loc("note")])
    further = [name for name in _FOR_THE_BUYER if name in plan and name not in first and plan[name].count()]
    if (plan["arrival"] == plan["date"]).all():
        further.remove("arrival")
    return plan[[*first, *further, "note"]]


def closing_lines(plan: pd.DataFrame) -> Iterator[str]:
    """Yield the value of the orders, and the items that are worth a look."""
    if "value" in plan and plan["value"].count():
        lines = int((plan["order"] > 0).sum())
        yield f"To order: {counted(lines, 'line')}, worth {plan['value'].sum():,.2f}."
    ranked = rank_exceptions(plan).drop_duplicates("item")
    if len(ranked):
        unit = " units" * (plan.attrs.get("at_stake_in") == "units")
        yield f"Worth a look: {counted(len(ranked), 'item')}, most at stake first."
        for line in ranked.head(_MOST_EXCEPTIONS).itertuples():
            stake = f" ({number(line.at_stake)}{unit} at stake)" * bool(line.at_stake)
            yield f"  {line.item}: {line.exception}{stake}"
    if len(ranked) > _MOST_EXCEPTIONS:
        yield "  The columns exception and at_stake have the rest, as does a workbook's sheet Exceptions."
