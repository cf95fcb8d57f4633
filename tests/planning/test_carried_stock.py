"""Plans for stock that carries over, against hand calculations and published optima."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dro_newsvendor as dn
from dro_newsvendor.ambiguity.registry import FAMILIES
from dro_newsvendor.inventory import carried
from dro_newsvendor.panel import panel

KEEPS = {"underage": 4, "holding_cost": 1, "forecast": "history"}


@pytest.fixture(scope="module")
def steady(long_form):
    """Ten a period, exactly. The plan starts in period 31."""
    return long_form([10] * 30, range(1, 31))


@pytest.fixture(scope="module")
def poisson(long_form):
    return long_form(np.random.default_rng(0).poisson([0.3, 5, 40], (300, 3)), range(1, 301))


def table(column, *rows):
    return pd.DataFrame([("i0", *row) for row in rows], columns=["item", column, "quantity"])


def on_hand(quantity):
    return pd.DataFrame({"item": ["i0"], "on_hand": [quantity]})


def line(sales, **options):
    return dn.plan_orders(sales, **KEEPS | options).iloc[0]


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({}, 10),
        ({"cover": 3}, 30),
        ({"lead_time": 2}, 10),  # What is lost during the wait is not bought.
        ({"lead_time": 2, "backorders": True}, 30),
        ({"lead_time": 2, "items": on_hand(24)}, 6),
        ({"lead_time": 2, "items": on_hand(5), "open_orders": table("date", (32, 13))}, 7),
        ({"lead_time": 2, "open_orders": table("date", (57, 5000))}, 10),
        ({"cover": 3, "open_orders": table("date", (33, 5000))}, 20),
        ({"shelf_life": 3, "lots": table("expires", (30, 50))}, 10),
        ({"shelf_life": 3, "lead_time": 1, "lots": table("expires", (31, 50), (32, 4))}, 6),
        ({"shelf_life": 3, "lead_time": 1, "lots": table("expires", (31, 7), (32, 9))}, 4),
        ({"shelf_life": 2, "lead_time": 2, "items": on_hand(100)}, 10),
        ({"shelf_life": 2, "cover": 5}, 20),
        ({"cover": 8, "underage": 2.5}, 30),  # A unit that is held three periods costs more than it saves.
        ({"lead_time": 16, "cover": 13, "once": True, "holding_cost": None, "overage": 1}, 130),
        ({"lead_time": 2, "cover": 3, "once": True, "items": on_hand(25)}, 25),
    ],
)
def test_known_demand_gives_the_order_worked_out_by_hand(steady, options, order):
    assert line(steady, **options)["order"] == order


def test_the_line_is_dated_by_the_arrival_and_costs_the_cover(steady):
    found = line(steady, lead_time=2, cover=3)
    assert found[["date", "mean", "worst_case_cost"]].tolist() == [33, 30, 20 + 10 + 0]


def test_successive_orders_count_on_the_earlier_ones(steady):
    plan = dn.plan_orders(steady, **KEEPS, periods=4, pack_size=20, items=on_hand(10))
    assert plan["order"].tolist() == [0, 20, 0, 20]


@pytest.mark.parametrize("model", [name for name, family in FAMILIES.items() if not family.slow])
@pytest.mark.parametrize(
    ("carrying", "plain"),
    [
        ({"holding_cost": 1}, {}),
        ({"overage": 1, "shelf_life": 1, "holding_cost": 7}, {}),
        ({"overage": 1, "shelf_life": 1, "lead_time": 3}, {}),
        ({"overage": 1, "once": True, "lead_time": 5, "cover": 3}, {"cover": 3}),
        ({"holding_cost": 1, "backorders": True, "lead_time": 2}, {"lead_time": 2}),
    ],
)
def test_the_special_cases_are_the_newsvendor_for_every_set(poisson, model, carrying, plain):
    shared = {"underage": 9, "model": model, "forecast": "history", "pack_size": 0}
    columns = ["order", "worst_case_cost"]
    expected = dn.plan_orders(poisson, overage=1, **shared, **plain)[columns]
    np.testing.assert_allclose(dn.plan_orders(poisson, **shared, **carrying)[columns], expected, rtol=1e-9)


def test_prices_and_a_critical_ratio_state_the_same_costs(poisson):
    options = {"holding_cost": 0.5, "lead_time": 2, "backorders": True, "forecast": "history"}
    plans = [
        dn.plan_orders(poisson, **options, **costs)
        for costs in ({"underage": 4.5}, {"price": 7, "cost": 2.5}, {"critical_ratio": 0.9})
    ]
    for plan in plans[1:]:
        np.testing.assert_allclose(plan["worst_case_cost"], plans[0]["worst_case_cost"])


def test_a_slow_item_is_stocked_if_its_sales_pay_for_its_waste(long_form):
    """A unit expires with the chance 0.8^10 = 0.11, and otherwise earns 9."""
    sales = long_form([1, 0, 0, 0, 0] * 40)
    orders = [line(sales, underage=9, overage=waste, holding_cost=0, shelf_life=10) for waste in (20, 200)]
    assert [found["order"] for found in orders] == [1, 0]


def test_a_long_shelf_life_matters_only_to_the_slow_item(long_form):
    sales = long_form(np.tile([[1, 60], *[[0, 40]] * 49], (6, 1)))
    options = {"underage": 9, "overage": 100, "holding_cost": 0.01, "forecast": "history"}
    keeping, expiring = (dn.plan_orders(sales, shelf_life=life, **options)["order"] for life in (None, 40))
    assert (keeping[0], expiring[0]) == (1, 0) and keeping[1] == expiring[1] == pytest.approx(60, abs=1)


def test_less_is_bought_before_demand_ends(long_form):
    demand = np.random.default_rng(0).poisson(50, 120)
    sales = long_form(demand, range(1, 121))

    def order(later):
        forecast = long_form([50] * 121 + [later] * 9, range(1, 131), "forecast")
        return line(sales, forecast=forecast)["order"]

    assert order(0) < order(50) - 3


@pytest.mark.parametrize(("mean", "s", "up_to"), [(10, 6, 40), (25, 19, 56), (75, 67, 86)])
def test_reorder_points_and_levels_are_near_zheng_and_federgruens(long_form, mean, s, up_to):
    sales = long_form(stats.poisson(mean).ppf((np.arange(400) + 0.5) / 400))
    options = {"underage": 9, "fixed_cost": 64, "backorders": True, "model": "wasserstein:0"}
    found = line(sales, **options)
    assert np.floor(found["reorder_point"]) == pytest.approx(s, abs=1)
    assert found["order"] == found["order_up_to"] == pytest.approx(up_to, abs=2)
    assert line(sales, items=on_hand(s + 2), **options)["order"] == 0


def test_a_fixed_cost_stops_a_newsvendors_small_order(steady):
    options = {"holding_cost": None, "overage": 1, "fixed_cost": 10}
    assert [line(steady, items=on_hand(stock), **options)["order"] for stock in (7, 8)] == [3, 0]


def test_a_batch_is_no_larger_than_what_sells_before_it_expires(steady):
    assert 90 <= line(steady, underage=40, fixed_cost=500)["order"] <= 110
    assert line(steady, underage=40, overage=20, fixed_cost=500, shelf_life=4)["order"] == 40


@pytest.mark.parametrize(
    ("options", "arrival", "order"),
    [
        ({"lead_time": "3 days"}, "2026-03-30", 30),  # Monday's order will arrive on Thursday.
        ({"lead_time": 3}, "2026-04-01", 10),
        ({"lead_time": "1 month", "cover": "1 week"}, "2026-04-27", 50),
        ({"order_days": "Tue, Fri"}, "2026-03-27", 20),
        ({"order_days": "Tue, Fri", "start": "2026-03-30", "lead_time": 1}, "2026-04-01", 30),
        ({"order_days": "Sun"}, "2026-03-30", 50),
        ({"cover": 5, "shelf_life": "4 days"}, "2026-03-27", 20),
    ],
)
def test_times_are_counted_on_the_calendar(long_form, options, arrival, order):
    """The plan starts on a Friday, and weekends are closed."""
    found = line(long_form([10] * 39, pd.bdate_range("2026-02-02", periods=39)), underage=100, **options)
    assert (found["date"], found["order"]) == (pd.Timestamp(arrival), order)


@pytest.mark.parametrize(
    ("frequency", "lead_time", "periods"),
    [("W-MON", "10 days", 2), ("W-MON", "2 weeks", 2), ("ME", "30 days", 1), ("MS", "6 weeks", 2)],
)
def test_a_lead_time_is_rounded_up_to_the_historys_periods(long_form, frequency, lead_time, periods):
    dates = pd.date_range("2020-01-01", periods=30, freq=frequency)
    assert line(long_form([10] * 25, dates[:25]), lead_time=lead_time)["date"] == dates[25 + periods]


def test_an_items_order_depends_on_no_other_item_or_row_order(shop, monkeypatch):
    names = shop["item"].unique()
    items = pd.DataFrame({"item": names, "on_hand": np.arange(12) ** 2, "lead_time": [0, 1, 3] * 4})
    items = items.assign(shelf_life=[1, 3, 40, np.nan] * 3, fixed_cost=[0, 0, 0, 0, 0, 30] * 2)
    options = KEEPS | {"overage": 3, "items": items, "pack_size": 0}
    together = dn.plan_orders(shop, **options).set_index("item")["order"]
    monkeypatch.setattr(carried, "_VALUES_AT_ONCE", 1)
    monkeypatch.setattr(carried, "_FEWEST_AT_ONCE", 1)
    monkeypatch.setattr(panel, "_CELLS_IN_CHUNK", 1)
    apart = dn.plan_orders(shop.sample(frac=1, random_state=0), **options).set_index("item")["order"]
    np.testing.assert_allclose(apart[names], together[names], rtol=1e-12)


@pytest.mark.parametrize("criterion", [{"criterion": "regret"}, {"criterion": "cvar", "level": 0.8}])
def test_a_criterion_gives_the_order_of_robust_order(poisson, criterion):
    samples = poisson.pivot(index="date", columns="item", values="demand")
    options = {"price": 4, "cost": 1, **criterion}
    expected = dn.robust_order(dn.MeanVariance.fit(samples), **options)
    planned = {"forecast": "history", "pack_size": 0, **options}
    plan = dn.plan_orders(poisson, model="scarf", **planned)
    np.testing.assert_allclose(plan["order"], expected.quantity, rtol=1e-6)
    np.testing.assert_allclose(plan["worst_case_profit"], expected.worst_case_profit, rtol=1e-6)
    compared = dn.compare(poisson, models="scarf", **planned).query("model == 'scarf'")
    np.testing.assert_array_equal(compared["order"], plan["order"])


def test_profit_orders_nothing_where_cost_orders_at_a_loss(long_form):
    options = {"price": 4, "cost": 3, "model": "wasserstein:1", "forecast": "history"}
    cost, profit = (
        dn.plan_orders(long_form(range(2, 22, 2)), criterion=name, **options).iloc[0]
        for name in ("cost", "profit")
    )
    assert cost["order"] == 3 and cost["worst_case_profit"] < 0 <= profit["worst_case_profit"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holding_cost": -1}, "holding_cost is -1"),
        ({"holding_cost": 0}, "holding_cost is zero"),
        ({"shelf_life": 0}, "shelf_life is 0"),
        ({"cover": 1001}, "to 1,000"),
        ({"items": pd.DataFrame({"item": ["i0"], "cover": [1001]})}, "limit is 1,000"),
        ({"items": pd.DataFrame({"item": ["i0"], "cover": [1e7]})}, "limit is 1,000"),
        ({"lead_time": "soon"}, "lead_time is 'soon'"),
        ({"lead_time": "2 weeks"}, "numbered periods"),
        ({"order_days": "Mon"}, "not kept by the day"),
        ({"backorders": "no"}, "True or False"),
        ({"once": True, "periods": 2}, "single order"),
        ({"fill_rate": 98}, "between 0 and 1"),
        ({"service_level": 0}, "between 0 and 1"),
        ({"criterion": "cvar"}, "needs a level"),
        ({"criterion": "regret", "fill_rate": 0.9}, "no effect"),
        ({"criterion": "regret", "fixed_cost": 5}, "fixed cost"),
        ({"underage": None}, "No costs"),
    ],
)
def test_bad_options_are_refused(steady, options, message):
    with pytest.raises(dn.InputError, match=message):
        line(steady, **options)


def test_a_cover_longer_than_the_shelf_life_gets_a_note(steady):
    assert "expires 3 period(s) before the next" in line(steady, shelf_life=2, cover=5)["note"]


@pytest.mark.parametrize("costs", [{"critical_ratio": 0.9}, {"underage": 9, "holding_cost": 1}])
@pytest.mark.parametrize(("pack", "order"), [(12, 12), (16, 16), (24, 0)])
def test_an_empty_shelf_gets_a_large_pack_if_its_average_stock_costs_less_than_the_lost_sales(
    costs, pack, order
):
    """A unit sells a day. Without stock a day costs 9, and with it (pack - 1) / 2 on average."""
    sales = pd.DataFrame({"item": "a", "date": pd.date_range("2025-01-01", periods=60), "demand": 1})
    items = pd.DataFrame({"item": ["a"], "on_hand": 0, "lead_time": 2, "pack_size": pack})
    assert dn.plan_orders(sales, items=items, **costs)["order"].item() == order


@pytest.mark.parametrize(("on_hand", "order"), [(35, 0), (20, 75)])
def test_a_perishable_pack_waits_a_day_if_that_saves_more_waste_than_it_loses_sales(on_hand, order):
    """20 sell a day. If 15 are left at the delivery, 10 expire at 9 each, and waiting loses 5 at 8."""
    sales = pd.DataFrame({"item": "a", "date": pd.date_range("2025-01-01", periods=60), "demand": 20})
    items = pd.DataFrame(
        {"item": ["a"], "on_hand": on_hand, "lead_time": 1, "pack_size": 75, "shelf_life": 4}
    )
    assert dn.plan_orders(sales, items=items, underage=8, overage=9)["order"].item() == order


def test_a_cover_is_stocked_for_the_periods_that_pay_for_their_holding(long_form):
    """The third week's units are held twice at 1, and the fourth's three times, against a loss of 2.5."""
    weeks = pd.date_range("2023-01-02", periods=160, freq="7D")
    sales = long_form(np.random.default_rng(0).poisson(20, (160, 3)), weeks)
    items = pd.DataFrame({"item": sales["item"].unique(), "on_hand": 0, "lead_time": "7 days"})
    plan = dn.plan_orders(sales, items=items, underage=2.5, holding_cost=1, cover=4)
    assert plan["order"].between(50, 66).all()


@pytest.mark.parametrize(
    ("rate", "terms"),
    [
        (3, {"shelf_life": 2, "underage": 100, "overage": 3, "fixed_cost": 60, "holding_cost": 1}),
        (20, {"shelf_life": 4, "underage": 1, "overage": 9, "fixed_cost": 28}),
    ],
)
def test_batches_of_goods_that_expire_cost_no_more_than_the_textbooks(long_form, rate, terms):
    sales = long_form(
        np.random.default_rng(0).poisson(rate, (200, 6)), pd.date_range("2025-01-01", periods=200)
    )
    items = pd.DataFrame({"item": sales["item"].unique(), "on_hand": 0, "lead_time": 1})
    costs = dn.backtest(sales, items=items, models="auto", **terms).set_index("model")["cost"]
    assert costs["auto"] < 1.05 * costs["normal"]


@pytest.mark.parametrize(
    ("discount", "terms", "taken"),
    [
        (0.03, {}, False),
        (0.07, {}, True),
        (0.03, {"fixed_cost": 20}, False),
        (0.15, {"shelf_life": 8}, False),
    ],
)
def test_a_price_break_is_taken_if_its_discount_exceeds_the_holding_and_the_waste(discount, terms, taken):
    """100 sell a week, so 2,000 are held for ten weeks on average. At 25% a year that costs 4.8%."""
    sales = pd.DataFrame(
        {"item": "a", "date": pd.date_range("2024-01-01", periods=60, freq="7D"), "demand": 100}
    )
    offers = pd.DataFrame(
        {"item": "a", "supplier": "Acme", "minimum_order": [0, 2000], "cost": [7, 7 - 7 * discount]}
    )
    plain, tiered = (
        dn.plan_orders(sales, items=table.assign(on_hand=200), price=10, lead_time=2, **terms)["order"].item()
        for table in (offers[:1], offers)
    )
    assert tiered == pytest.approx(2000 if taken else plain, rel=0.03)


@pytest.mark.parametrize(("goal", "minimum"), [({"price": 10}, 20_000), ({"critical_ratio": 0.95}, 3500)])
def test_a_large_suppliers_minimum_is_filled_in_proportion_to_sales(goal, minimum):
    """Keeping costs less than losing every sale, and it is least if both items run out together."""
    sales = pd.DataFrame({"slow": 10, "fast": 90}, pd.date_range("2024-01-01", periods=60, freq="7D"))
    items = pd.DataFrame(
        {"item": ["slow", "fast"], "supplier": "Acme", "supplier_minimum": minimum, "on_hand": 0}
    )
    orders = dn.plan_orders(sales, items=items, cost=7, lead_time=2, **goal).set_index("item")["order"]
    assert orders[["slow", "fast"]].tolist() == pytest.approx([minimum / 70, minimum / 70 * 9], rel=0.3)


def test_more_stock_does_not_raise_an_order_that_its_holding_limits(long_form):
    rng = np.random.default_rng(2)
    sales = long_form(rng.poisson(rng.gamma(4, 0.75, (400, 3))), pd.date_range("2019-01-07", periods=400))
    items = pd.DataFrame({"item": sales["item"].unique(), "on_hand": 0, "lead_time": 1})
    planner = dn.Planner(sales, items=items, underage=4, holding_cost=1, order_days="Mon")
    orders = np.array([planner.plan(items=items.assign(on_hand=units))["order"] for units in (0, 9, 24, 45)])
    assert (np.diff(orders, axis=0) <= 1).all() and (orders[0] >= 8).all()
