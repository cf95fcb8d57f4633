"""Orders for a fill rate or a service level."""

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn

SCARF = {"model": "scarf", "forecast": "history", "pack_size": 0}


@pytest.fixture(scope="module")
def bread(long_form):
    """A mean of 100 and a standard deviation of 20."""
    return long_form([80, 120] * 20)


@pytest.mark.parametrize(
    ("target", "order"),
    [
        ({"fill_rate": 0.98}, 100 + 20**2 / (4 * 2) - 2),  # Scarf's bound, solved for a shortfall of 2.
        ({"service_level": 0.9}, 100 + 20 * 3),  # Cantelli's.
        ({"fill_rate": 0.98, "service_level": 0.8}, 148),
        ({"fill_rate": 0.98, "service_level": 0.9}, 160),
    ],
)
@pytest.mark.parametrize("goods", [{}, {"shelf_life": 1}, {"holding_cost": 1}])
def test_a_target_needs_no_costs(bread, target, order, goods):
    found = dn.plan_orders(bread, **SCARF, **target, **goods).iloc[0]
    assert found["order"] == pytest.approx(order) and np.isnan(found["worst_case_cost"])


def test_a_target_sets_the_order_and_prices_value_it(bread):
    items = pd.DataFrame({"item": ["i0"], "price": 3, "cost": 2, "fill_rate": 0.98})
    found = dn.plan_orders(bread, items=items, **SCARF).iloc[0]
    assert found["order"] == pytest.approx(148) and found["worst_case_cost"] == pytest.approx(2 + 2 * 50)


def test_a_promised_order_is_rounded_up(bread):
    assert dn.plan_orders(bread, **SCARF | {"pack_size": 70}, fill_rate=0.98)["order"][0] == 210


def test_a_fixed_cost_makes_the_order_larger_but_not_earlier(bread):
    options = SCARF | {"fill_rate": 0.98, "holding_cost": 1, "fixed_cost": 800}
    stocks = (pd.DataFrame({"item": ["i0"], "on_hand": [stock]}) for stock in (140, 150))
    orders = [dn.plan_orders(bread, items=items, **options)["order"][0] for items in stocks]
    assert orders == pytest.approx([8 + 400 - 100, 0])


def test_a_target_out_of_reach_gets_a_note(bread):
    options = {"fill_rate": 0.98, "holding_cost": 1, **SCARF}
    cramped = pd.DataFrame({"item": ["i0"], "maximum_stock": [90]})
    assert "out of reach before the delivery" in dn.plan_orders(bread, lead_time=2, **options)["note"][0]
    assert "it needs an order of 148" in dn.plan_orders(bread, items=cramped, **options)["note"][0]
    ball = dn.plan_orders(bread, **options | {"model": "wasserstein:5"}).iloc[0]
    assert np.isnan(ball["order"]) and "no finite order" in ball["note"]


def test_one_items_bad_target_stops_no_other(shop):
    targets = pd.Series(0.9, shop["item"].unique()).mask(lambda s: s.index == "i3", 90)
    plan = dn.plan_orders(shop, fill_rate=targets, **SCARF).set_index("item")
    assert plan.index[plan["order"].isna()].tolist() == ["i3"] and "between 0 and 1" in plan["note"]["i3"]


def test_compare_shows_the_stock_that_each_rule_needs(bread):
    table = dn.compare(bread, fill_rate=[0.9, 0.98], models="scarf", forecast="history", pack_size=0)
    found = table.set_index(["fill_rate", "model"])
    assert found["order"][0.98].drop("auto").to_dict() == pytest.approx(
        {"scarf": 148, "empirical": 116, "normal": 118.4}, abs=0.05
    )
    assert found.loc[0.9, "scarf"][["order", "worst_case_shortfall"]].tolist() == pytest.approx([100, 10])


def test_the_curve_of_stock_against_service_rises(shop):
    targets = [0.8, 0.9, 0.99]
    curve = dn.compare(shop, fill_rate=targets, by="model", forecast="history", pack_size=0)
    own = curve.query("model == 'power:3'")
    assert own["fill_rate"].tolist() == targets and (np.diff(own["stock"]) > 0).all()
    np.testing.assert_allclose(own["worst_case_fill_rate"], targets)
    assert (own["expected_fill_rate"] > own["fill_rate"]).all()


def test_items_that_were_launched_pile_up_no_stock_for_the_others(long_form):
    demand = np.random.default_rng(0).poisson(20, (80, 40))
    launched = demand * (np.arange(80)[:, None] >= np.r_[np.zeros(20), np.arange(30, 70, 2)])
    usual, found = (dn.plan_orders(long_form(one), fill_rate=0.98)["order"] for one in (demand, launched))
    assert found[:20].mean() == pytest.approx(usual[:20].mean(), rel=0.05)


def test_a_target_sees_the_same_season_as_a_ratio(long_form):
    """The season of numbered periods comes from the whole history, not from the part before past promises."""
    sales = long_form(np.random.default_rng(0).poisson(np.resize([20] * 11 + [80], 59), (5, 59)).T, range(59))
    by_target, by_ratio = dn.plan_orders(sales, fill_rate=0.9), dn.plan_orders(sales, critical_ratio=0.9)
    np.testing.assert_allclose(by_target["mean"], by_ratio["mean"])
