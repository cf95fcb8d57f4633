"""Orders for a fill rate or a service level."""

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.ambiguity.samples import read_sample
from dro_newsvendor.forecasting.surprises import Surprises
from dro_newsvendor.forecasting.track_record import _RISKS as RISKS
from dro_newsvendor.forecasting.track_record import FILL_RATE, TrackRecord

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


@pytest.mark.parametrize("target", [{"fill_rate": 0.95}, {"service_level": 0.9}])
@pytest.mark.parametrize(("periods", "least_used"), [(5, 0.2), (40, 0.3)])
def test_auto_holds_on_new_demand_with_little_to_spare(long_form, target, periods, least_used):
    rng, shapes = np.random.default_rng(0), np.resize([20, 4, 2], 60)
    demand = rng.gamma(shapes, 20 / shapes, (2000, 60))
    plan = dn.plan_orders(long_form(demand[:periods]), pack_size=0, **target).set_index("item")
    short = (demand - plan["order"][[f"i{k}" for k in range(60)]].to_numpy()).clip(0)
    missed = short.sum() / demand.sum() if "fill_rate" in target else np.mean(short > 0)
    assert least_used < missed / (1 - sum(target.values())) < 1


def test_the_worst_case_of_auto_is_within_the_target_and_whole_units_stay_near(long_form):
    sales = long_form(np.random.default_rng(0).poisson(np.geomspace(0.15, 30, 30), (40, 30)))
    planner = dn.Planner(sales, fill_rate=0.95)
    exact, whole = (
        planner.compare(models="auto", pack_size=size).query("model == 'auto'") for size in (0, 1)
    )
    np.testing.assert_allclose(exact["worst_case_shortfall"], 0.05 * exact["demand"])
    assert (whole["worst_case_shortfall"] <= 0.05 * whole["demand"] + 1e-9).all()
    rounding = whole["order"] - exact["order"]
    assert (rounding.abs() < 1).all() and abs(rounding.mean()) < 0.25


def test_rare_single_sales_get_a_unit_or_two(long_form):
    """One unit serves 97.5% of a Poisson demand of 0.05."""
    sales = long_form(np.random.default_rng(0).permuted(np.tile(np.arange(60) < 3, (40, 1)), axis=1).T)
    assert dn.plan_orders(sales, fill_rate=0.95)["order"].mean() < 1.5


def test_a_lead_time_adds_little_stock_for_rare_sales_and_the_promise_holds(long_form):
    """One period in ten has a sale, so a second one seldom comes before the first is replaced."""
    rng = np.random.default_rng(0)
    demand = (rng.random((3060, 80)) < 0.1) * rng.lognormal(2, 0.6, (3060, 80))
    planner = dn.Planner(long_form(demand[:60], range(60)), fill_rate=0.95, pack_size=0)
    at_once, level = (planner.plan(lead_time=wait).set_index("item")["order"] for wait in (0, 2))
    assert level.sum() < 1.25 * at_once.sum()
    level = level[[f"i{k}" for k in range(80)]].to_numpy()
    short = (demand[62:] + demand[61:-1] + demand[60:-2] - level).clip(0, demand[62:])
    assert 0.3 < short.sum() / demand[62:].sum() / 0.05 < 1


def test_a_record_of_misses_raises_the_stock_only_for_demand_of_its_kind():
    """Lumpy demand has missed three times what was forecast, and steady demand just that."""
    missed, exposed = np.zeros((2, 2, 60, len(RISKS))), np.full((2, 2, 60), 1e6)
    missed[:, 0], missed[:, 1] = 1e6 * RISKS, 3e6 * RISKS
    record, demand = (
        TrackRecord(0, 1, missed, exposed),
        read_sample(np.tile([[9, 0]] * 3 + [[11, 8]], (50, 1))),
    )
    risk, cover = np.full(2, 0.05), Surprises(demand, 1, np.full(2, 200), False)
    early, late = (record.share(FILL_RATE, risk, cover, np.full(2, origin)) for origin in (1, 59))
    assert FILL_RATE.first_share < early[0] < late[0] == pytest.approx(FILL_RATE.most_share, rel=1e-3)
    assert 1 / 3 < late[1] < 0.45 < early[1] < early[0]


def test_a_higher_target_never_lowers_an_order_and_more_stock_never_raises_one(long_form):
    rng = np.random.default_rng(0)
    demand = rng.gamma([20, 1, 0.2], [1, 4, 20], (40, 3)).round()
    planner = dn.Planner(long_form(demand), fill_rate=0.9, lead_time=2, holding_cost=1)
    for name in ("fill_rate", "service_level"):
        orders = [planner.plan(**{name: target})["order"] for target in (0.5, 0.9, 0.98, 0.9999)]
        assert (np.diff(orders, axis=0) >= 0).all()
    stocks = (pd.DataFrame({"item": ["i0", "i1", "i2"], "on_hand": held}) for held in (0, 2, 10, 30, 45, 70))
    assert (np.diff([planner.plan(items=items)["order"] for items in stocks], axis=0) <= 0).all()


def test_demand_that_is_lost_during_a_long_wait_is_not_bought(long_form):
    sales = long_form(np.random.default_rng(0).poisson(100, (60, 3)), range(60))
    orders = dn.plan_orders(sales, fill_rate=0.95, lead_time=8, holding_cost=1)["order"]
    assert orders.between(95, 118).all()


def test_steady_items_do_not_follow_their_lumpy_neighbours(long_form):
    rng = np.random.default_rng(0)
    demand = np.hstack([rng.poisson(30, (60, 15)), rng.lognormal(1, 1.8, (60, 30)).round()])
    alone, listed = (
        dn.plan_orders(long_form(own), fill_rate=0.98).set_index("item")["order"]
        for own in (demand[:, :15], demand)
    )
    assert listed[alone.index].sum() == pytest.approx(alone.sum(), rel=0.05)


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


@pytest.mark.parametrize("periods", [26, 100])
def test_a_promise_holds_for_steady_demand_with_a_heavy_tail(long_form, periods):
    demand = np.random.default_rng(0).lognormal(2, 1, (periods + 1000, 100))
    plan = dn.plan_orders(long_form(demand[:periods], range(periods)), fill_rate=0.95).set_index("item")
    short = (demand[periods:] - plan["order"][[f"i{k}" for k in range(100)]].to_numpy()).clip(0)
    assert 0.3 < short.sum() / demand[periods:].sum() / 0.05 < 1
