"""What the goods are when few options are given, and what no combination of options may do."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dro_newsvendor as dn

WEEKS = pd.date_range("2024-01-01", periods=104, freq="W-MON")
DAYS = pd.date_range("2025-10-13", periods=140)  # The plan starts on Monday, 2 March 2026.
PRICES = {"price": 10, "cost": 7}


def stock(**columns):
    return pd.DataFrame({"item": ["i0"], **columns})


@pytest.fixture(scope="module")
def weekly(long_form):
    return dn.Planner(long_form(np.random.default_rng(0).poisson(100, 104), WEEKS), critical_ratio=0.9)


@pytest.fixture(scope="module")
def daily(long_form):
    return dn.Planner(long_form(np.random.default_rng(0).poisson(100, 140), DAYS), critical_ratio=0.9)


@pytest.fixture(scope="module")
def steady(long_form):
    def plan(dates, level=100, **options):
        sales = long_form([level] * len(dates), dates)
        return dn.plan_orders(sales, **{"critical_ratio": 0.9, "forecast": "history"} | options)

    return plan


def order(planner, **options):
    return planner.plan(**options)["order"].item()


def test_keeping_is_never_free(restaurant):
    plan = dn.plan_orders(restaurant, **PRICES, shelf_life=30, cover=7)
    assert (plan["order"] / plan["mean"]).between(1.2, 2.2).all()
    assert "25% of the cost a year" in " ".join(plan.attrs["assumptions"])


def test_priced_goods_with_stock_keep_at_a_quarter_of_their_cost(weekly):
    options = {**PRICES, "items": stock(on_hand=300), "lead_time": 3}
    assert order(weekly, **options) == pytest.approx(129, abs=8)
    for holding_cost in (
        "25%",
        "25 % per year",
        "2,0833% a month",
        7 * 0.25 * 7 / 365.25,
        pd.Series({"i0": "25 %"}),
    ):
        assert order(weekly, **options, holding_cost=holding_cost) == order(weekly, **options)
    assert order(weekly, **options, holding_cost="400%") < order(weekly, **options)


@pytest.mark.parametrize(
    "goal", [{"fill_rate": 0.95}, {"critical_ratio": 0.6}, {"underage": 3, "overage": 2}]
)
def test_sales_lost_in_the_wait_are_not_bought_again(weekly, goal):
    assert 90 <= order(weekly, items=stock(on_hand=0), lead_time=8, **goal) <= 110
    assert order(weekly, lead_time=8, **goal) > 850  # Without any stock the order is the level.


@pytest.mark.parametrize("more", [{"lead_time": 1}, {"items": stock(on_hand=5)}, {"fixed_cost": 5}])
def test_daily_prices_alone_are_a_real_doubt(daily, more):
    bread = {"price": 1, "cost": 0.3, **more}
    with pytest.raises(dn.InputError, match=r"--shelf-life 1.*--holding-cost 25%"):
        daily.plan(**bread)
    assert 90 < order(daily, **bread, shelf_life=1) < 115 < order(daily, **bread, holding_cost="25%")


def test_numbered_periods_keep_if_the_lead_time_is_counted_in_weeks():
    sales = pd.DataFrame({"item": "i0", "date": range(1, 31), "demand": 10})
    items = stock(**PRICES, on_hand=25)
    plan = dn.plan_orders(sales, items=items.assign(**{"Lead time (weeks)": 2}), forecast="history")
    assert plan["order"].item() == 5
    for header in ("lead_time", "Lead time (days)"):
        with pytest.raises(dn.InputError, match="--holding-cost 25%"):
            dn.plan_orders(sales, items=items.assign(**{header: 2}), forecast="history")


def test_a_quick_item_among_slow_ones_gets_an_exception(long_form):
    items = pd.DataFrame({"item": ["i0", "i1", "i2"], **PRICES, "on_hand": 500, "lead_time": [2, 10, 14]})
    plan = dn.plan_orders(long_form([[10] * 3] * 30), items=items, forecast="history")
    assert plan["exception"].tolist() == ["may not keep", "", ""]


@pytest.mark.parametrize(
    "goods", [{"shelf_life": 3}, {"holding_cost": "25%", "cost": 7}, {"items": stock(on_hand=0, **PRICES)}]
)
@pytest.mark.parametrize("ratio", [0.5, 0.99])
def test_a_critical_ratio_always_sets_the_order(daily, goods, ratio):
    found = order(daily, critical_ratio=ratio, **goods)
    assert found == pytest.approx(stats.poisson.ppf(ratio, 100), rel=0.05)
    compared = daily.compare(critical_ratio=[ratio], **goods).set_index("model")["order"]
    assert compared["auto"] == found


def test_goods_with_a_salvage_value_are_not_kept_and_lost_sales_are_not_bought(steady):
    options = {"critical_ratio": None, **PRICES, "salvage": 2, "lead_time": 3, "periods": 3}
    assert steady(WEEKS, **options, items=stock(on_hand=330))["order"].tolist() == [70, 100, 100]
    assert steady(WEEKS, **options, items=stock(on_hand=900))["order"].tolist() == [0, 100, 100]


@pytest.mark.parametrize("items", [None, stock(on_hand=350)])
def test_later_orders_add_up_to_demand(weekly, items):
    options = {"critical_ratio": 0.95, "lead_time": 3, "items": items}
    plan = weekly.plan(periods=8, **options)
    assert plan["order"][0] == order(weekly, **options)
    assert plan["order"][4:].mean() == pytest.approx(100, abs=4)
    pd.testing.assert_frame_equal(weekly.plan(until=plan["date"].iloc[-1], **options), plan)


@pytest.mark.parametrize("goal", [PRICES, {"cost": 7, "service_level": 0.9}, PRICES | {"shelf_life": 6}])
def test_there_is_one_reorder_point_whatever_the_stock(weekly, goal):
    lines = [
        weekly.plan(**goal, fixed_cost=50, lead_time=3, items=stock(on_hand=n)) for n in (0, 200, 400, 600)
    ]
    table = pd.concat(lines)
    assert table["reorder_point"].nunique() == table["order_up_to"].nunique() == 1
    assert ((table["order"] > 0) == (table["stock_counted"] <= table["reorder_point"])).all()
    assert table["order"].is_monotonic_decreasing


def test_a_plan_does_not_ask_to_put_off_its_own_orders(weekly):
    plan = weekly.plan(**PRICES, items=stock(on_hand=350), lead_time=3, fixed_cost=50, periods=6)
    assert (plan["order"] == 0).any() and (plan["exception"] == "").all()


def test_a_part_of_a_period_counts_as_that_part(steady):
    months = pd.date_range("2023-01-01", periods=36, freq="MS")
    assert steady(months, 300, lead_time="4 days")["order"].item() == pytest.approx(
        300 * (1 + 4 / 30.44), abs=1
    )
    assert steady(WEEKS, 70, lead_time="10 days", items=stock(on_hand=130))["order"].item() == 40
    for name in ("shelf_life", "cover"):
        with pytest.raises(dn.InputError, match=f"{name} is shorter than a period"):
            steady(months, 300, **{name: "4 days"})


@pytest.mark.parametrize(("due", "wanted"), [("2026-01-01", 10), ("2026-01-08", 10), ("2026-01-17", 40)])
def test_an_open_order_counts_by_its_day_beside_a_lead_time_in_days(steady, due, wanted):
    """Ten sell each day from 29 December, and the next order comes on 15 January."""
    coming = pd.DataFrame({"item": ["i0"], "date": due, "quantity": 30})
    line = steady(WEEKS, 70, lead_time="10 days", items=stock(on_hand=130), open_orders=coming).iloc[0]
    assert line["order"] == wanted


@pytest.mark.parametrize(("expires", "wanted"), [("2025-12-30", 50), ("2026-01-04", 0), ("2025-12-29", 0)])
def test_a_lot_sells_only_until_its_day_unless_it_is_dated_as_the_week_is(steady, expires, wanted):
    lots = pd.DataFrame({"item": ["i0"], "expires": expires, "quantity": 70})
    line = steady(WEEKS, 70, shelf_life=8, lots=lots).iloc[0]
    assert line["order"] == wanted and ("about 50 more reach their date" in line["note"]) == bool(wanted)


def test_the_days_of_a_shelf_life_beyond_the_cover_are_used(weekly):
    one, part, two = (order(weekly, **PRICES, shelf_life=f"{days} days") for days in (7, 11, 14))
    assert one + 15 < part == two


def test_an_order_that_is_placed_within_a_month_comes_after_its_lead_time(steady):
    months = pd.date_range("2023-01-01", periods=36, freq="MS")
    line = steady(months, 300, lead_time="5 days", items=stock(on_hand=200), start="2026-01-20").iloc[0]
    assert line["delivery"] == pd.Timestamp("2026-01-25")


def test_a_backtest_counts_the_part_of_a_period(long_form):
    options = {"critical_ratio": 0.9, "items": stock(on_hand=0), "forecast": "history", "test_periods": 12}
    result = dn.backtest(long_form([70] * 104, WEEKS), lead_time="10 days", by="period", **options)
    settled = result.query("model == 'auto'").tail(5)
    np.testing.assert_allclose(settled[["order", "shortage", "average_stock"]], [[70, 0, 0]] * 5, atol=1e-6)


def test_a_cover_beside_order_days_is_counted_on_the_calendar(steady):
    plan = steady(DAYS[DAYS.day_of_week < 6], order_days="Mon", cover=7, periods=3)
    assert plan["order"].tolist() == [600] * 3 and (plan["date"].diff().dt.days[1:] == 7).all()


def test_orders_and_deliveries_move_off_a_closed_day(steady):
    options = {"closed": ["2026-03-06"], "shelf_life": 30, "periods": 2}
    ordered = steady(DAYS, order_days="Fri", **options)
    assert ordered["order_date"].dt.day.tolist() == [7, 13] and ordered["order"].tolist() == [600, 700]
    assert steady(DAYS, lead_time=4, cover=7, **options)["arrival"].dt.day.tolist() == [7, 13]


def test_a_long_gap_before_the_start_is_said_first(long_form):
    plan = dn.plan_orders(long_form([100] * 104, WEEKS), critical_ratio=0.9, start="2026-09-28")
    assert "39 weeks before the plan starts" in plan.attrs["assumptions"][-1] and plan["order"].item() > 110


def test_a_blank_lead_time_is_the_calls_or_the_suppliers_or_an_exception(long_form):
    items = pd.DataFrame(
        {"item": ["i0", "i1", "i2", "i3"], "supplier": list("AABC"), "lead_time": [5, None, 5, None]}
    ).assign(lead_time=[5, None, 9, None])
    planner = dn.Planner(long_form([[10] * 4] * 30), items=items, critical_ratio=0.9, forecast="history")
    assert planner.plan(lead_time=2)["order"].tolist() == [60, 30, 100, 30]
    plan = planner.plan()
    assert plan["order"][:3].tolist() == [60, 60, 100] and plan["order"][3] >= 60
    assert plan["exception"].tolist() == ["", "", "", "no lead time"]


def test_an_order_far_beyond_any_sales_and_years_of_stock_are_exceptions(weekly):
    line = weekly.plan(fill_rate=0.9, items=stock(minimum_order=1e5, cost=2)).iloc[0]
    assert (line["exception"], line["at_stake"]) == ("implausible order", 2e5)
    line = weekly.plan(items=stock(on_hand=52_000, cost=2)).iloc[0]
    assert line["exception"] == "excess" and line["at_stake"] == pytest.approx(2 * 46_800, rel=0.01)
    assert line["cover_days"] == pytest.approx(3640, rel=0.03)


def test_a_target_holds_under_a_dearer_tier(steady):
    tiers = pd.DataFrame({"item": "i0", "supplier": "A", "minimum_order": [1, 50], "cost": [1.0, 2.0]})
    line = steady(DAYS, critical_ratio=None, service_level=0.95, items=tiers).iloc[0]
    assert (line["order"], line["unit_cost"]) == (100, 2)


@pytest.fixture(scope="module")
def range_of_items(long_form):
    rng = np.random.default_rng(4)
    demand = np.c_[rng.poisson([0.3, 4, 100], (104, 3)), rng.negative_binomial(2, 0.05, 104)]
    return dn.Planner(long_form(demand, WEEKS), critical_ratio=0.9), demand


def random_terms(rng):
    """Return a goal with the levels to try it at, and some other options."""
    goal = ["critical_ratio", "fill_rate", "service_level", "price"][rng.integers(4)]
    choices = {
        "lead_time": [0, 1, 3, "10 days"],
        "cover": [1, 1, 4],
        "shelf_life": [None, None, 2, 6],
        "holding_cost": [None, None, "40%", 0.1],
        "pack_size": [None, None, 6],
        "backorders": [False, False, False, True],
    }
    options = {name: values[rng.integers(len(values))] for name, values in choices.items()}
    return goal, [6, 8, 15, 60] if goal == "price" else [0.6, 0.9, 0.98, 0.999], options | {"cost": 5}


@pytest.mark.parametrize("seed", range(9))
def test_orders_move_the_right_way_and_stay_plausible(range_of_items, seed):
    (planner, demand), rng = range_of_items, np.random.default_rng(seed)
    goal, levels, options = random_terms(rng)

    def orders(level, periods_of_stock, **more):
        items = pd.DataFrame({"item": ["i0", "i1", "i2", "i3"], "on_hand": demand.mean(0) * periods_of_stock})
        return (
            planner.plan(items=items.round(), **{goal: level}, **options | more)
            .groupby("item")["order"]
            .first()
        )

    level, held = levels[rng.integers(4)], rng.uniform(0, 4)
    # The manual states this limit: under a target, stock that will only expire can move the order a little.
    glut = [30] * (goal in ("critical_ratio", "price") or (options["shelf_life"] or 9) >= options["cover"])
    by_stock = np.array([orders(level, periods) for periods in (0, 0.5, 1, 2, 3, 4, 6, *glut)])
    by_level = np.array([orders(one, held) for one in levels])
    assert (
        np.diff(by_stock, axis=0) <= 0.005 * by_stock[1:] + (not glut) * (options["pack_size"] or 0)
    ).all()
    assert (np.diff(by_level, axis=0) >= 0).all()
    assert (by_level[-2] <= 6 + 4 * 8 * demand.max(axis=0)).all()
    restated = {"periods": 3, "model": "auto", "criterion": "cost", "once": False, "fixed_cost": 0}
    if options["holding_cost"] is None and (options["shelf_life"] or 9) > options["cover"]:
        restated["holding_cost"] = "25%"
    np.testing.assert_array_equal(orders(level, held, **restated), orders(level, held))
