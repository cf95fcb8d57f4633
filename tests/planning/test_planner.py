"""One fit for many plans, one engine for plan and backtest, and rivals that are fair."""

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.forecasting import model
from dro_newsvendor.inventory import purchase_mip
from dro_newsvendor.planning import deciding, order_list


@pytest.fixture
def fits(monkeypatch):
    """The chunks that the forecaster has decomposed."""
    found, decompose = [], model.decompose
    monkeypatch.setattr(model, "decompose", lambda *arguments: found.append(1) or decompose(*arguments))
    return found


def test_changed_terms_give_the_plan_of_a_new_call_without_a_new_fit(shop, fits):
    stock = pd.DataFrame({"item": shop["item"].unique(), "on_hand": 30})
    changes = [
        {"critical_ratio": 0.6},
        {"underage": 9, "overage": 2, "cover": 3},
        {"price": 5, "cost": 2, "items": stock, "lead_time": 8},
    ]
    planner = dn.Planner(shop, critical_ratio=0.9)
    first, count = planner.plan(), len(fits)
    plans = [planner.plan(**terms) for terms in changes]
    pd.testing.assert_frame_equal(planner.plan(), first)
    assert len(fits) == count == 1
    for terms, plan in zip(changes, plans, strict=True):
        pd.testing.assert_frame_equal(plan, dn.plan_orders(shop, **terms))
    with pytest.raises(dn.InputError, match="Make a new Planner"):
        planner.plan(start="2024-06-01")
    with pytest.raises(TypeError, match="lead_time"):
        planner.plan(leadtime=2)


def test_a_forecast_that_was_made_is_planned_on(shop, fits):
    forecast = dn.forecast_demand(shop, horizon=7, closed=["2024-05-22"])
    plan = dn.plan_orders(shop, forecast=forecast, critical_ratio=0.9, cover=7)
    assert len(fits) == 1
    pd.testing.assert_frame_equal(
        plan, dn.plan_orders(shop, critical_ratio=0.9, cover=7, closed=["2024-05-22"])
    )
    for sales, options, message in (
        (shop[:-140], {}, "other sales"),
        (shop, {"holidays": "US"}, "to forecast_demand"),
    ):
        with pytest.raises(dn.InputError, match=message):
            dn.plan_orders(sales, forecast=forecast, critical_ratio=0.9, **options)


def test_the_backtests_order_is_the_plan_of_its_day_with_suppliers_offers_and_a_budget(long_form):
    demand = np.random.default_rng(5).poisson([4, 12, 30], (70, 3))
    sales = long_form(demand)
    offers = pd.DataFrame(
        [("i0", "A", 1, 3.0), ("i1", "A", 1, 2.0), ("i2", "B", 1, 1.0), ("i2", "B", 130, 0.9)],
        columns=["item", "supplier", "minimum_order", "cost"],
    ).assign(price=5, pack_size=[2, 6, 10, 10], supplier_minimum=[150, 150, None, None])
    options = {"forecast": "history", "order_days": "Mon, Thu", "holding_cost": 0.05, "budget": 260}
    tested = dn.backtest(sales, items=offers, test_periods=21, by="period", **options).query(
        "model == 'auto'"
    )
    bought, on_hand = tested.pivot(index="date", columns="item", values="order"), np.zeros(3)
    for day, sold in zip(sales["date"][49:70], demand[49:], strict=True):
        if day in bought.index:
            stock = offers.assign(on_hand=on_hand[[0, 1, 2, 2]])
            plan = dn.plan_orders(sales, items=stock, start=day, **options)
            assert plan["order"].tolist() == bought.loc[day].tolist()
            on_hand = on_hand + plan["order"].to_numpy()
        on_hand = (on_hand - sold).clip(0)
    assert len(bought) == 6 and (bought @ [3, 2, 0.9]).max() > 245


@pytest.mark.parametrize("options", [{"cover": 2, "pack_size": 6}, {"shelf_life": 1, "lead_time": 2}])
def test_the_shortcut_of_a_level_equals_the_loop(shop, options, monkeypatch):
    planner = dn.Planner(shop, price=5, cost=2, forecast="history", **options)
    quick = planner.backtest(by="period", test_periods=10, models="scarf")
    monkeypatch.setattr(deciding, "_takes_shortcut", lambda review: False)
    pd.testing.assert_frame_equal(planner.backtest(by="period", test_periods=10, models="scarf"), quick)


def test_the_rivals_spend_the_budget(shop):
    options = {"price": 5, "cost": 2, "pack_size": 6, "budget": 240, "forecast": "history", "test_periods": 7}
    spent = (
        2
        * dn.backtest(shop, by="period", weeks_of_cover=1, **options)
        .groupby(["model", "date"])["bought"]
        .sum()
    )
    assert spent.between(229, 240).all()


def test_the_rivals_order_nothing_for_a_day_that_is_closed(long_form):
    sales, closed = long_form([10, 10, 10, 10, 10, 10, 0] * 10), ["2024-03-06"]
    sales.loc[sales["date"] == closed[0], "demand"] = 0
    result = dn.backtest(
        sales, critical_ratio=0.9, closed=closed, test_periods=14, forecast="history", models="auto"
    )
    assert result.set_index("model")["cost"].drop("auto").tolist() == [0] * 5


def test_under_a_target_the_rivals_serve_as_well_as_the_plan(shop):
    options = {"fill_rate": 0.95, "shelf_life": 1, "pack_size": 0, "forecast": "history", "models": "auto"}
    served = dn.backtest(shop, **options)["fill_rate"]
    assert (served[1:] - served[0]).between(0, 0.002).all()


def test_weeks_of_cover_are_the_users_or_the_best_in_hindsight(shop):
    planner = dn.Planner(shop, underage=9, holding_cost=0.2, lead_time=2, cover=7, forecast="history")
    best = planner.backtest()
    weeks, cost = best.attrs["weeks_of_cover"], best.set_index("model")["cost"]["weeks_of_cover"]
    for other in (0.8 * weeks, 1.25 * weeks):
        assert planner.backtest(weeks_of_cover=other).set_index("model")["cost"]["weeks_of_cover"] > cost
    levels = planner.backtest(weeks_of_cover=2, by="period").query(
        "model == 'weeks_of_cover' and item == 'i11'"
    )
    assert levels["level"].to_numpy() == pytest.approx(200 * (2 + 14), rel=0.04)


def test_a_search_for_packs_that_is_stopped_states_its_gap(long_form, monkeypatch):
    rng = np.random.default_rng(0)
    items = pd.DataFrame(
        {"item": [f"i{k}" for k in range(30)], "supplier": rng.choice(list("ABCDEF"), 30), "price": 30}
    )
    items = items.assign(
        cost=rng.uniform(8, 20, 30), pack_size=rng.choice([12, 24, 30], 30), supplier_minimum=1500
    )
    planner = dn.Planner(long_form(rng.poisson(25, (20, 30))), items=items, budget=5000, forecast="history")
    assert "stopped" not in " ".join(planner.plan().attrs["assumptions"])
    monkeypatch.setattr(purchase_mip, "_MOST_NODES", (1, 1))
    monkeypatch.setattr(purchase_mip, "_RELATIVE_GAP", 0)
    for module in (purchase_mip, order_list):
        monkeypatch.setattr(module, "PROMISED_GAP", 0)
    assert "stopped within" in " ".join(planner.plan().attrs["assumptions"])
