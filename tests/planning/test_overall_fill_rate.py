"""One fill rate for all items together, or for each group of them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import dro_newsvendor as dn

RAW = {"forecast": "history", "pack_size": 0}
MEAN, STD, COST = np.array([[100, 40, 200, 60], [20, 16, 10, 30], [1, 5, 2, 10]], float)
ITEMS = pd.DataFrame({"item": ["i0", "i1", "i2", "i3"], "cost": COST, "aisle": list("aabb")})


@pytest.fixture(scope="module")
def four(long_form):
    return long_form(MEAN + STD * np.resize([-1, 1], 40)[:, None])


@pytest.fixture(scope="module")
def mixed(long_form):
    """Steady and lumpy items."""
    rng, shapes = np.random.default_rng(0), np.resize([20, 4, 1, 0.4], 24)
    return long_form(rng.gamma(shapes, 20 / shapes, (40, 24)).round())


def scarf_shortfall(order):
    return (np.hypot(STD, order - MEAN) - (order - MEAN)) / 2


def scarf_orders(sales, **options):
    return dn.plan_orders(sales, model="scarf", **RAW, **options)["order"].to_numpy()


@pytest.mark.parametrize("cost", [COST, None])
def test_a_named_model_keeps_it_exactly_on_the_least_stock(four, cost):
    orders = scarf_orders(four, overall_fill_rate=0.98, items=None if cost is None else ITEMS)
    assert scarf_shortfall(orders).sum() == pytest.approx(0.02 * MEAN.sum())

    def left_over(order):
        return (order - MEAN + scarf_shortfall(order)) @ (np.ones(4) if cost is None else cost)

    kept = {"type": "ineq", "fun": lambda order: 0.02 * MEAN.sum() - scarf_shortfall(order).sum()}
    best = minimize(left_over, MEAN + STD, constraints=kept, tol=1e-10)
    np.testing.assert_allclose(orders, best.x, rtol=2e-3)
    assert left_over(orders) < 0.8 * left_over(scarf_orders(four, fill_rate=0.98))


def test_each_group_keeps_its_own(four):
    short = scarf_shortfall(scarf_orders(four, overall_fill_rate=0.97, items=ITEMS, promise_by="aisle"))
    np.testing.assert_allclose(short.reshape(2, 2).sum(axis=1), 0.03 * MEAN.reshape(2, 2).sum(axis=1))


@pytest.mark.parametrize("floor", [{"fill_rate": 0.98}, {"service_level": 0.95}])
def test_an_items_own_target_is_a_floor_that_spares_the_others(four, floor):
    own = ITEMS.assign(**{name: [np.nan] * 3 + [target] for name, target in floor.items()})
    free, held = (scarf_orders(four, overall_fill_rate=0.97, items=items) for items in (ITEMS, own))
    assert held[3] == pytest.approx(scarf_orders(four, **floor)[3]) and (held[:3] < free[:3]).all()
    assert scarf_shortfall(held).sum() == pytest.approx(0.03 * MEAN.sum())


def test_certain_demand_needs_no_margin(long_form):
    sales = long_form(np.tile([100, 50], (30, 1)))
    for target in ("overall_fill_rate", "fill_rate"):
        assert dn.plan_orders(sales, **{target: 0.9}, **RAW)["order"].tolist() == pytest.approx([90, 45])


def test_items_with_different_covers_count_by_their_rates(four):
    items = ITEMS.assign(cover=[1, 3, 1, 3], shelf_life=[1, 3, 1, 3])
    table = dn.compare(four, overall_fill_rate=0.97, items=items, models="scarf", **RAW)
    for model in ("auto", "scarf"):
        short = table.loc[table["model"] == model, "worst_case_shortfall"].to_numpy() / items["cover"]
        assert short.sum() == pytest.approx(0.03 * MEAN.sum())


def test_the_curve_of_stock_lies_below_that_of_a_promise_for_each_item(mixed):
    planner, targets = dn.Planner(mixed, fill_rate=0.9, pack_size=0), [0.5, 0.9, 0.95, 0.99, 0.999]
    together, each = (
        planner.compare(models="auto", by="model", **{name: targets}).query("model == 'auto'")
        for name in ("overall_fill_rate", "fill_rate")
    )
    assert together["overall_fill_rate"].tolist() == targets
    np.testing.assert_allclose(together["worst_case_fill_rate"], targets)
    assert (together["stock"].to_numpy() < each["stock"].to_numpy()).all()
    orders = [planner.plan(overall_fill_rate=target)["order"] for target in targets]
    assert (np.diff(orders, axis=0) >= 0).all()


def test_it_holds_on_new_demand_and_uses_most_of_the_allowance(long_form):
    rng, shapes = np.random.default_rng(1), np.resize([20, 4, 1], 45)
    demand = rng.gamma(shapes, 20 / shapes, (2060, 45))
    orders = dn.plan_orders(long_form(demand[:60]), overall_fill_rate=0.95).set_index("item")["order"]
    short = (demand[60:] - orders[[f"i{k}" for k in range(45)]].to_numpy()).clip(0)
    assert 0.65 < short.sum() / (0.05 * demand[60:].sum()) < 1


def test_no_items_stock_moves_the_order_of_another(four):
    options = {"overall_fill_rate": 0.97, "lead_time": 2, "holding_cost": 1, **RAW}
    bare, full = (dn.plan_orders(four, items=ITEMS.assign(on_hand=[x, 0, 0, 0]), **options) for x in (0, 900))
    assert bare["order"][0] > 100 and full["order"].tolist() == [0, *bare["order"][1:]]


def test_a_budget_cuts_it_and_later_periods_keep_it(four):
    options = {"overall_fill_rate": 0.97, "items": ITEMS, "shelf_life": 1, **RAW}
    free = dn.plan_orders(four, **options)
    cut = dn.plan_orders(four, budget=(budget := 0.9 * free["value"].sum()), **options)
    assert cut["value"].sum() == pytest.approx(budget, rel=1e-3)
    np.testing.assert_allclose(dn.plan_orders(four, periods=3, **options)["order"], free["order"].repeat(3))


def test_a_backtest_orders_as_that_days_plan_and_states_the_promise(mixed):
    planner = dn.Planner(mixed, overall_fill_rate=0.95, shelf_life=1)
    past = planner.backtest(models="auto", test_periods=10, by="period").query("model == 'auto'")
    day = past["date"].iloc[4]
    plan = dn.plan_orders(mixed[mixed["date"] < day], overall_fill_rate=0.95, shelf_life=1)
    assert plan["order"].tolist() == past.query("date == @day")["order"].tolist()
    total = planner.backtest(models="auto", test_periods=10).iloc[0]
    assert total["promised_fill_rate"] == pytest.approx(0.95) and np.isnan(total["items_on_target"])
    assert total["achieved_fill_rate"] == pytest.approx(1 - past["shortage"].sum() / past["demand"].sum())


def test_dask_gives_the_same_orders(long_form):
    sales = long_form(np.random.default_rng(0).poisson([2, 5, 20, 60, 9, 1], (40, 6)))
    items = pd.DataFrame({"item": sales["item"].unique(), "cost": [9, 1, 4, 2, 7, 3], "shelf_life": 1})
    here, spread = (
        dn.plan_orders(table, items=items, overall_fill_rate=0.95)
        for table in (sales, dd.from_pandas(sales, 3))
    )
    assert spread.compute().set_index("item")["order"].to_dict() == here.set_index("item")["order"].to_dict()


def test_a_few_items_keep_back_more_than_many_whose_misses_even_out(long_form):
    demand = np.random.default_rng(0).gamma(4, 25, (200, 3))
    few, many = (
        dn.plan_orders(
            long_form(np.tile(demand, copies)), overall_fill_rate=0.95, shelf_life=1, forecast="history"
        )
        for copies in (1, 4)
    )
    assert few["order"].mean() > 1.01 * many["order"].mean()
