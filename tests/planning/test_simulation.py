"""The backtest's stock, against a plain simulation that calls `plan_orders` in each period."""

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.panel import panel

TESTED = 10


def play(sales, lead_time, shelf_life=None, backorders=False, **options):
    """Return one item's orders, and the units short, wasted and held after the first one has arrived."""
    demand, first = sales.set_index("date")["demand"], len(sales) - TESTED + 1
    usual = demand.loc[first - 13 : first - 1].mean()
    due = dict(enumerate(np.diff((np.arange(lead_time + 1) * usual).round()), first))
    lots, owed, orders, totals = [], 0, [], np.zeros(3)
    for now in range(first, first + TESTED):
        if now + lead_time < first + TESTED:
            state = {
                "items": pd.DataFrame({"item": ["i0"], "on_hand": sum(q for _, q in lots), "backlog": owed}),
                "open_orders": pd.DataFrame(
                    {"item": "i0", "date": list(due), "quantity": list(due.values())}
                ),
                "lots": pd.DataFrame(lots * bool(shelf_life), columns=["expires", "quantity"]).assign(
                    item="i0"
                ),
            }
            terms = {"lead_time": lead_time, "shelf_life": shelf_life, "backorders": backorders}
            due[now + lead_time] = dn.plan_orders(sales, start=now, **terms, **state, **options)["order"][0]
            orders.append(due[now + lead_time])
        lots.append([now + (shelf_life or 999) - 1, due.pop(now)])
        asked = demand[now] + owed
        for lot in lots:
            lot[1], asked = max(lot[1] - asked, 0), max(asked - lot[1], 0)
        wasted, owed = sum(q for last, q in lots if last == now), asked * backorders
        lots = [lot for lot in lots if lot[0] > now and lot[1]]
        totals += np.array([min(asked, demand[now]), wasted, sum(q for _, q in lots)]) * (
            now >= first + lead_time
        )
    return orders, totals


@pytest.mark.parametrize(
    "options",
    [
        {"lead_time": 2, "underage": 4, "pack_size": 3},
        {"lead_time": 1, "underage": 9, "overage": 2, "shelf_life": 2},
        {"lead_time": 1, "underage": 2, "backorders": True, "fixed_cost": 20},
        {"lead_time": 2, "fill_rate": 0.8},
    ],
)
def test_the_backtest_is_the_plan_run_period_by_period(long_form, options):
    sales = long_form(np.random.default_rng(3).geometric(0.15, 60) - 1, range(1, 61))
    options = {"holding_cost": 1, "forecast": "history", **options}
    orders, totals = play(sales, **options)
    result = dn.backtest(sales, test_periods=TESTED, by="period", **options).query("model == 'auto'")
    assert result["order"].tolist() == orders
    np.testing.assert_allclose(result[["shortage", "waste", "average_stock"]].sum(), totals)


@pytest.mark.parametrize("goods", [{"holding_cost": 1}, {"overage": 1}])
def test_each_sale_counts_once_whatever_the_lead_time(shop, goods):
    options = {"underage": 4, "lead_time": 2, "test_periods": 20, "forecast": "history", "models": "auto"}
    result = dn.backtest(shop, by="period", **options, **goods).groupby("model")["demand"].sum()
    assert (result == shop.groupby("item")["demand"].apply(lambda sold: sold[-18:].sum()).sum()).all()


def test_own_deliveries_of_goods_that_keep_are_scored_by_hand(long_form):
    sales = long_form([10] * 12).assign(ordered=[np.nan] * 6 + [30, np.nan, np.nan, 25, np.nan, 0])
    options = {"underage": 4, "holding_cost": 1, "test_periods": 6, "forecast": "history"}
    result = dn.backtest(sales, **options).set_index("model")
    # The sales show that 5 were in stock at the start, so the shelf held 25, 15, 5, 20, 10 and 0.
    assert result.loc["ordered", ["cost", "shortage", "average_stock"]].tolist() == [75, 0, 12.5]
    assert result.loc["auto", ["saving", "rival", "rival_saving"]].tolist() == [75, "ordered", 75]


def test_the_simple_rules_are_worked_out_by_hand(long_form):
    demand = np.tile([10, 10, 10, 10, 10, 45, 10], 6)
    options = {"critical_ratio": 0.8413447, "test_periods": 7, "pack_size": 0, "forecast": "history"}
    result = dn.backtest(long_form(demand), models="scarf", by="period", **options).set_index("model")
    np.testing.assert_allclose(result["order"]["moving_average"], 15 + demand[:28].std(ddof=1), rtol=1e-6)
    np.testing.assert_allclose(result["order"]["same_weekday"], demand[:7])
    table = dn.backtest(long_form(demand), models="scarf", **options)
    assert " ".join(table["model"]) == "scarf moving_average same_weekday weeks_of_cover normal empirical"
    np.testing.assert_allclose(table["saving"], table["cost"].iloc[-1] - table["cost"])
    np.testing.assert_allclose(table["rival_saving"], -table["cost"])


@pytest.mark.parametrize("goods", [{}, {"holding_cost": 0.1, "lead_time": 1}])
def test_every_rule_keeps_to_the_budget_of_each_period(shop, goods, monkeypatch):
    options = {"price": 5, "cost": 2, "budget": 500, "test_periods": 5, "forecast": "history", **goods}
    result = dn.backtest(shop, by="period", **options)
    spent = 2 * result.groupby(["model", "date"])["bought"].sum()
    assert spent.max() <= 500 and spent["auto"].min() > 490
    monkeypatch.setattr(panel, "_CELLS_IN_CHUNK", 1)
    pd.testing.assert_frame_equal(dn.backtest(shop, by="period", **options), result)


def test_orders_are_placed_on_the_stated_weekdays(shop):
    options = {"underage": 4, "holding_cost": 0.1, "lead_time": 1, "forecast": "history", "test_periods": 22}
    result = dn.backtest(shop, order_days="Mon, Thu", by="period", **options)
    assert set(result["date"].dt.day_name()) == {"Tuesday", "Friday"}
    own = result.query("model == 'auto'")
    assert own["demand"].sum() == shop["demand"][shop["date"].between(own["date"].min(), "2024-05-16")].sum()


def test_lost_sales_cost_little_more_than_zipkins_optimum(long_form):
    """With geometric demand of mean 5, a penalty of 4 and a lead time of 4, the optimum is 10.61."""
    sales = long_form(np.random.default_rng(0).geometric(1 / 6, (400, 60)) - 1, range(400))
    options = {"underage": 4, "holding_cost": 1, "lead_time": 4, "forecast": "history"}
    result = dn.backtest(sales, **options).set_index("model")
    average = result["cost"] / result["orders"]
    assert average["auto"] == pytest.approx(10.61, rel=0.04) and average["empirical"] > 1.25 * 10.61


def test_a_simple_rule_orders_the_economic_quantity_and_discontinued_items_are_left_out(long_form):
    items = pd.DataFrame({"item": ["i0", "i1"], "discontinued": [False, True]})
    options = {"underage": 9, "holding_cost": 1, "fixed_cost": 80, "forecast": "history", "test_periods": 8}
    result = dn.backtest(long_form([[10, 10]] * 30), items=items, by="period", **options)
    assert result.query("model == 'moving_average'")["order"].tolist() == [40, 0, 0, 0] * 2
