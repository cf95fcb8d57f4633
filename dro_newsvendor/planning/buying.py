"""Fix a plan's orders under the choice of offers, the suppliers' minimums and the budget."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from dro_newsvendor.inventory.budget import budget_usage
from dro_newsvendor.inventory.offers import NO_MINIMUM, Offers, Purchase
from dro_newsvendor.inventory.purchasing import Basket
from dro_newsvendor.inventory.rounding import packs_down, packs_up
from dro_newsvendor.inventory.suppliers import best_purchase
from dro_newsvendor.panel.chunks import Chunks, LocalChunks
from dro_newsvendor.planning.basis import Basis
from dro_newsvendor.planning.lines import Lines, gathered
from dro_newsvendor.planning.stock_records import among
from dro_newsvendor.planning.user_tables import UserTables, whole_purchase_units

#: The columns of an offer that the order list shows.
SHOWN = ["supplier", "supplier_code", "purchase_unit", "conversion_factor", "pack_size", "cost"]
_JUST_BELOW = 1 - 1e-6
_DAYS_IN = {"week": 7, "month": 30}


def placed(lines: Chunks[list[Lines]], basis: Basis) -> Chunks[list[Lines]]:
    """Return the lines with their final orders. A budget or a supplier's minimum gathers them here."""
    tables, budget = basis.catalogue.tables, basis.options.budget
    if budget is not None or "supplier_minimum" in basis.catalogue.names:
        return LocalChunks([_buy(gathered(lines), tables, budget)])
    return lines.map(partial(_buy, tables=tables, budget=None)) if len(tables.offers) else lines


def _buy(parts: list[Lines], tables: UserTables, budget: float | None) -> list[Lines]:
    keys = pd.concat([part.table for part in parts], ignore_index=True).astype({"item": str})
    keys = keys.sort_values(["item", "date"])
    basket = Basket([part.decision for part in parts], np.argsort(keys.index.to_numpy()))
    rows = _offer_rows(basket, keys, tables)
    offers = _as_offers(rows, basket, budgeted=budget is not None)
    # A target must be kept, so only a budget that is too small may cut an order below it.
    promised = basket.values(lambda decision: decision.is_target * np.minimum(decision.wanted, decision.room))
    least = np.minimum(packs_up(promised, offers.pack_size), offers.largest)
    keeping_targets = replace(offers, minimum_order=np.maximum(offers.minimum_order, least))
    alone = Purchase(np.zeros(len(keys), int), basket.rounded)
    has_choice = among(tables.labels(keys), tables.offers.index[tables.offers.index.duplicated()].unique())
    if has_choice.any():
        best = best_purchase(basket.cost, basket.wanted, keeping_targets.without_minimums())
        alone = alone.replacing(has_choice, best.purchase)
    final, price = alone, 0.0
    if len(short := offers.below_minimum(alone)):
        # Only a choice of suppliers can carry a change over to the lines of other suppliers.
        involved = np.isin(offers.supplier[0], short) | has_choice.any()
        final = alone.replacing(involved, best_purchase(basket.cost, basket.wanted, keeping_targets).purchase)
    if budget is not None and not offers.fits(final, budget):
        best = best_purchase(basket.cost, basket.wanted, offers, budget)
        final, price = best.purchase, best.shadow_price
    purchase = _account(rows, offers, basket, alone, final).assign(has_choice=has_choice)
    return [
        replace(
            part,
            orders=final.quantity[own],
            purchase=purchase.iloc[own],
            shadow_price=None if budget is None else price,
        )
        for part, own in zip(parts, basket.split(np.arange(len(keys))), strict=True)
    ]


def _offer_rows(basket: Basket, keys: pd.DataFrame, tables: UserTables) -> pd.DataFrame:
    """Return a row for each offer of each line, indexed by both. The terms assume the first."""
    labels, columns = tables.labels(keys), [*SHOWN, "minimum_order", "supplier_minimum"]
    first = tables.items.reindex(index=labels, columns=columns).assign(
        line=np.arange(len(keys)),
        cost=basket.values(lambda decision: decision.terms.unit_cost),
        pack_size=basket.values(lambda decision: decision.terms.pack_size),
    )
    rows = first.reset_index(drop=True)
    if len(others := _further_offers(tables.offers)):
        others = first[["line"]].join(others.reindex(columns=columns), how="inner").reset_index(drop=True)
        for name in ("cost", "pack_size"):
            others[name] = others[name].fillna(rows[name].iloc[others["line"]].set_axis(others.index))
        rows = pd.concat([rows, others.astype(rows.dtypes)], ignore_index=True)
    rows["supplier"] = rows["supplier"].astype(object).where(rows["supplier"].notna(), "")
    rows["supplier_minimum"] = rows["supplier"].map(_minimums(tables)).fillna(rows["supplier_minimum"])
    rows["turn"] = keys.groupby("item").cumcount().to_numpy()[rows["line"]]
    rows["placed"] = basket.values(lambda decision: decision.placed)[rows["line"]]
    return rows.set_index([rows.groupby("line").cumcount().rename("offer"), "line"])


def _minimums(tables: UserTables) -> dict[str, float]:
    """Return each supplier's minimum, which may stand on any of its rows."""
    columns = ["supplier_minimum", "supplier"]
    stated = [table.reindex(columns=columns).dropna().to_numpy() for table in (tables.items, tables.offers)]
    return {supplier: minimum for minimum, supplier in sorted(map(tuple, np.concatenate(stated)))}


def _further_offers(offers: pd.DataFrame) -> pd.DataFrame:
    """Return each item's other offers that arrive no later than the one on which its plan is based."""
    if "lead_time" in offers:
        units = offers.get("lead_time_unit", pd.Series("", offers.index))
        days = offers["lead_time"] * np.array([_DAYS_IN.get(unit, 1) for unit in units])
        is_first, in_time = ~offers.index.duplicated(), ~(days > days.groupby(level=0).transform("first"))
        offers = offers[is_first | in_time.to_numpy()]
    offers = offers.assign(pack_size=whole_purchase_units(offers))
    return offers[offers.index.duplicated()]


def _as_offers(rows: pd.DataFrame, basket: Basket, *, budgeted: bool) -> Offers:
    offer, line = (rows.index.get_level_values(level) for level in (0, 1))

    def grid(values: pd.Series | np.ndarray, blank: float = 0) -> np.ndarray:
        table = np.full((offer.max() + 1, len(basket.wanted)), blank)
        table[offer, line] = values
        return table

    price, pack_size = grid(rows["cost"], np.nan), grid(rows["pack_size"], 0.0)
    # Goods that are not expected to sell are never bought to fill up an order.
    sells = basket.is_sound & ((basket.wanted > 0) | basket.values(lambda decision: decision.rate > 0))
    room = np.where(sells, basket.values(lambda decision: decision.room), 0)
    maximum_order = np.minimum(room, packs_down(grid(_next_break(rows), 0.0), pack_size))
    usage = basket.values(lambda decision: decision.terms.usage)
    usage = np.where(usage == price[0], price, usage)
    if budgeted:
        usage = np.where(np.isnan(usage), budget_usage(usage[0], sells), usage)
    # Without costs in money, a unit left over is taken to lose its purchase price.
    in_money = basket.values(lambda decision: decision.terms.in_money)
    overage = basket.values(lambda decision: decision.overage)
    money = np.where(in_money, 1, overage / np.where(price[0] > 0, price[0], np.inf))
    has_minimum = (rows["supplier_minimum"] > 0) & (rows["cost"] > 0)
    # A minimum holds for each of a supplier's successive orders.
    orders = rows.groupby(["supplier", "turn", "placed"]).ngroup()
    return Offers(
        pack_size=pack_size,
        minimum_order=np.nan_to_num(grid(rows["minimum_order"], 0.0)),
        maximum_order=maximum_order,
        usage=np.nan_to_num(usage),
        price=np.nan_to_num(price),
        surcharge=np.nan_to_num(money * (price - price[0])),
        supplier=grid(orders.where(has_minimum, NO_MINIMUM), NO_MINIMUM),
        supplier_minimum=np.nan_to_num(grid(rows["supplier_minimum"].groupby(orders).transform("max"), 0.0)),
    )


def _next_break(rows: pd.DataFrame) -> np.ndarray:
    """Return the largest order to which each row's price applies, just below its supplier's next break."""
    breaks = rows[["supplier", "minimum_order"]].reset_index().fillna({"minimum_order": 0})
    ascending = breaks.sort_values("minimum_order", kind="stable")
    following = ascending.groupby(["line", "supplier"])["minimum_order"].shift(-1)
    return (
        _JUST_BELOW * following.where(following > ascending["minimum_order"], np.inf).sort_index().to_numpy()
    )


def _account(
    rows: pd.DataFrame, offers: Offers, basket: Basket, alone: Purchase, final: Purchase
) -> pd.DataFrame:
    """Return each line's offer, and how its order compares with the one that it would place alone."""
    final = final.replacing(final.quantity == 0, replace(alone, quantity=0 * alone.quantity))
    supplier = alone.pick(offers.supplier)
    shares = [np.append(offers.share_of_minimum(purchase), np.nan)[supplier] for purchase in (alone, final)]
    costs = [basket.cost(p.quantity) + p.pick(offers.surcharge) * p.quantity for p in (alone, final)]
    taken = rows.loc[list(zip(final.offer, range(len(supplier)), strict=True))].reset_index(drop=True)
    return taken[[*SHOWN, "minimum_order", "supplier_minimum"]].assign(
        alone=alone.quantity,
        added_cost=(costs[1] - costs[0]).clip(0),
        share_alone=shares[0],
        waits=(shares[0] < 1) & (shares[1] == 0) & (alone.quantity > 0) & (final.quantity == 0),
    )
