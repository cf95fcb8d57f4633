"""A plan on a terminal: the columns that a buyer needs, and the exceptions with most at stake."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from dro_newsvendor.charts.labels import number
from dro_newsvendor.output.purchases import money_by_period, order_lines
from dro_newsvendor.routine.triage import triage
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.options import counted

_MOST_EXCEPTIONS, _MOST_SUPPLIERS = 10, 3
_FOR_THE_BUYER = (
    *("description", "supplier", "supplied_by", "packs", "value", "order_date", "arrival", "runs_out"),
    *("cover_days", "previous_order", "why_moved"),
)


def for_terminal(plan: pd.DataFrame) -> pd.DataFrame:
    """Return the plan without its arithmetic and without columns that say nothing. The note comes last."""
    first = list(plan.columns[: plan.columns.get_loc("note")])
    idle = {
        "order_date": plan["order_date"].nunique() == 1 or (plan["order_date"] == plan["date"]).all(),
        "arrival": (plan["arrival"] == plan["date"]).all(),
        "cover_days": not plan["runs_out"].count(),  # Without stock, the cover is only that of the order.
    }
    further = [name for name in _FOR_THE_BUYER if name in plan and plan[name].count() and not idle.get(name)]
    return plan[[*dict.fromkeys([*first, *further]), "note"]]


def closing_lines(plan: pd.DataFrame) -> Iterator[str]:
    """Yield how the previous list fared, the money, and the items that are worth a look."""
    yield from plan.attrs.get("previous", ())
    if "value" in plan and plan["value"].count():
        yield from _money(plan)
    yield from _late_suppliers(plan.attrs.get("suppliers", []))
    ranked, widespread = triage(plan)
    if len(ranked := ranked.drop_duplicates("item")):
        unit = " units" * (plan.attrs.get("at_stake_in") == "units")
        yield from (one.sentence(plan["item"].nunique()) for one in widespread)
        yield f"Worth a look: {counted(len(ranked), 'item')}, most at stake first."
        for line in ranked.head(_MOST_EXCEPTIONS).itertuples():
            stake = f" ({number(line.at_stake)}{unit} at stake)" * bool(line.at_stake)
            yield f"  {line.item}: {line.exception}{stake}"
    if len(ranked) > _MOST_EXCEPTIONS:
        yield "  The columns exception and at_stake have the rest, as does a workbook's sheet Exceptions."


def _late_suppliers(records: list[dict[str, Any]]) -> Iterator[str]:
    for one in [one for one in records if one["late_share"] > 0][:_MOST_SUPPLIERS]:
        cost = f", which costs {one['yearly_cost']:,.2f} a year in safety stock" * (one["yearly_cost"] > 0)
        deliveries = f"{one['late_share']:.0%} of {one['deliveries']:,.0f} deliveries"
        yield f"{one['supplier'] or 'The supplier'} was late with {deliveries}{cost}."


def _money(plan: pd.DataFrame) -> Iterator[str]:
    lines = order_lines(plan)
    bought = lines[(lines["order"] > 0) & ~lines["is_transfer"]]
    yield f"To order: {counted(len(bought), 'line')}, worth {bought['value'].sum():,.2f}."
    if not lines["now"].all():
        for date, purchases, stock in money_by_period(plan).itertuples(index=False):
            yield f"  {period_label(date)}: purchases {purchases:,.2f}, closing stock {stock:,.2f}"
    if len(excess := plan[plan["exception"] == "excess"]):
        yield f"Excess stock of {counted(len(excess), 'item')} ties up {excess['at_stake'].sum():,.2f}."
