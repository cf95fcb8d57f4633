"""The terms that a warehouse takes from its stores, and a component from what is made of it."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.forecasting.smoothing import quotient
from dro_newsvendor.network.links import Links

_GOALS = ("price", "underage", "critical_ratio", "fill_rate", "service_level", "overall_fill_rate")
_SHARED = ("cost", "overage", "salvage", "goodwill", "shelf_life", "shelf_life_unit", "backorders")
_HOLDING = ("holding_cost", "holding_rate", "holding_cost_unit")


def inherit(values: dict[str, np.ndarray], links: Links, sales: np.ndarray) -> None:
    """Fill the blanks in `values` by field, in place. `sales` is each item's own demand in a period."""
    values |= {name: values[name].copy() for name in (*_GOALS, *_SHARED, *_HOLDING)}
    demand, cost = links.passed_on(np.nan_to_num(sales), links.flows), values["cost"]
    for depth in reversed(range(links.depth.max() + 1)):  # What is made costs what goes into it.
        is_bought_in = (links.warehouse >= 0) & (links.depth == depth) & np.isnan(cost)
        cost[is_bought_in] = cost[links.warehouse[is_bought_in]]
        is_made = links.is_made & (links.depth == depth) & np.isnan(cost)
        cost[is_made] = (np.nan_to_num(cost) @ links.uses)[is_made]
    for depth in range(1, links.depth.max() + 1):
        flows, is_here = links.flows.tocoo(), links.depth == depth
        is_warehouse = is_here & (links.tier > 0)
        lacks_goal = is_here & np.isnan([values[name] for name in _GOALS]).all(axis=0)
        lacks_holding = is_warehouse & np.isnan([values[name] for name in _HOLDING[:2]]).all(axis=0)
        fills = dict.fromkeys(_GOALS, lacks_goal & is_warehouse) | dict.fromkeys(_GOALS[2:], lacks_goal)
        fills |= {name: is_warehouse & np.isnan(values[name]) for name in _SHARED}
        for name, is_blank in (fills | dict.fromkeys(_HOLDING, lacks_holding)).items():
            highest = np.full(len(sales), np.nan)
            np.fmax.at(highest, flows.row, values[name][flows.col])
            values[name][is_blank] = highest[is_blank]
        # A unit short loses the margin of what it would have gone into, on average over its uses.
        margin = np.fmax(values["underage"], values["price"] - cost + np.nan_to_num(values["goodwill"]))
        weights = (margin > 0) * np.maximum(demand, 1e-12)
        at_risk = quotient((links.uses > 0) @ (weights * np.nan_to_num(margin)), links.uses @ weights)
        is_at_risk = lacks_goal & (at_risk > 0) & np.isnan(values["price"])
        values["price"][is_at_risk] = (cost + at_risk)[is_at_risk]
        values["underage"][is_at_risk & np.isnan(cost)] = at_risk[is_at_risk & np.isnan(cost)]
    # A promise on the total is made at the stores, so the places behind them keep it each for itself.
    is_behind = (links.tier > 0) & ~np.isnan(values["overall_fill_rate"])
    values["fill_rate"][is_behind] = np.fmax(values["fill_rate"], values["overall_fill_rate"])[is_behind]
    values["overall_fill_rate"][is_behind] = np.nan
