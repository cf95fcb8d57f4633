"""What the report says and draws, without a browser."""

import base64
import functools
import gzip
import html
import inspect
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dro_newsvendor as dn
from dro_newsvendor.report.arithmetic import STEPS, as_ordered, as_printed
from dro_newsvendor.report.verdict import verdict


@pytest.fixture(autouse=True)
def compare_few_sets(monkeypatch):
    """The sets side by side are half of a report's work, and the shared reports have them all."""
    monkeypatch.setattr("dro_newsvendor.report.content._SETS", ("scarf",))


@functools.cache
def words(report):
    """Return the page's text, without the cards."""
    text = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", report.to_html(), flags=re.DOTALL)
    return " ".join(html.unescape(text).split())


def first_screen(report):
    return words(report).partition("Order list")[0]


def unpacked(report):
    """Return the data of the list and of the cards."""
    parts = re.search(r'gzip">(.*?)<', report.to_html())[1].split()
    return {
        name: value
        for part in parts
        for name, value in json.loads(gzip.decompress(base64.b64decode(part))).items()
    }


def drawn(figure):
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}


def steady(demand, periods=30, **more):
    days = pd.date_range("2026-03-02", periods=periods)
    return pd.DataFrame({"item": "tea", "date": days, "demand": np.resize(demand, periods), **more})


def test_a_report_takes_every_argument_of_a_plan():
    ours, plans = (dict(inspect.signature(one).parameters) for one in (dn.build_report, dn.plan_orders))
    assert {name: ours.get(name) for name in plans} == plans


def test_the_page_names_no_other_file(daily_report):
    assert not re.search(r"<link|<[^>]* (src=\"|href=\"[^#])|url\(|@import", daily_report.to_html())


def test_the_tables_are_those_of_the_plan_and_the_backtest(daily_report, weeks):
    pd.testing.assert_frame_equal(daily_report.plan, dn.plan_orders(weeks, price=10, cost=3))
    pd.testing.assert_frame_equal(daily_report.backtest, dn.backtest(weeks, price=10, cost=3, models="auto"))


def test_the_first_screen_is_in_plain_words_and_names_the_best_rule(daily_report):
    said, costs = first_screen(daily_report), daily_report.backtest.set_index("model")["cost"]
    assert costs.drop("auto").idxmin() == "same_weekday"
    assert f"against {costs['same_weekday']:,.0f} for a same-weekday average" in said
    assert (
        "The test ran for 28 days, Mon 27 Apr to Sun 24 May 2026." in said
        and "same weekday in recent" in said
    )
    assert "for Mon 25 May 2026." in said and "A lost sale costs 7.00 and a unit thrown away 3.00" in said
    assert not re.search("wasserstein|quantile|critical ratio|worst-case", said)


def test_the_headline_is_against_the_users_own_orders():
    # Ordering 15 for a demand of 10 wastes five a day, and the plan wastes none.
    report = dn.build_report(steady(10, ordered=15), price=1.0, cost=0.3, test_periods=10)
    assert (
        report.headline
        == "On past sales, this plan lost 100% less to shortages and leftovers than your own orders."
    )
    assert "against 15 for your own orders" in first_screen(report) and "not money" not in words(report)


def test_an_order_for_eight_days_is_not_shown_as_one_days():
    report = dn.build_report(steady(10), critical_ratio=0.9, cover=8)
    assert "Order 80 units of 1 item for Wed 1 Apr to Wed 8 Apr 2026." in first_screen(report)
    assert "9 times as much" in first_screen(report) and "not money" in first_screen(report)


@pytest.mark.parametrize("periods", [1, 3])
def test_the_first_screen_says_what_the_budget_cut_and_the_backtest_keeps_to_it(periods):
    report = dn.build_report(
        steady(10), price=5, cost=2, budget=12 * periods, periods=periods, test_periods=3
    )
    assert report.plan["order"].sum() == 6 * periods
    assert report.backtest["fill_rate"][0] == pytest.approx(0.6)
    said = f"of {12 * periods}.00. Without the budget it would take {20 * periods}.00, so {8 * periods}.00"
    assert said in first_screen(report) and "1 item needs a look" in first_screen(report)


def test_a_promise_stands_beside_what_was_achieved():
    sales = steady(np.random.default_rng(0).poisson(20, 90), 90)
    report = dn.build_report(sales, fill_rate=0.93, shelf_life=1)
    served = f"{100 * report.backtest['fill_rate'][0]:.1f}".removesuffix(".0")
    assert report.headline == f"On past sales, this plan served {served}% of demand, where 93% was promised."
    assert f"This plan 93% {served}%" in words(report) and "nan" not in words(report)
    curve = dn.compare(sales, fill_rate=[0.8, 0.9, 0.93, 0.95, 0.98, 0.99], shelf_life=1, by="model")
    assert_allclose(drawn(report.plot_service())["auto"], curve.query("model == 'auto'")["stock"])


def test_a_card_traces_the_order():
    # Scarf's level for a mean of 100 and a deviation of 20 is 100 + 10 (2 - 1/2).
    # A stock of 110 then costs at most 40.9, and the next pack raises that to 41.3.
    items = pd.DataFrame({"item": ["tea"], "on_hand": 30, "on_order": 20, "pack_size": 12})
    options = {"underage": 4, "overage": 1, "model": "scarf", "forecast": "history", "shelf_life": 1}
    data = unpacked(dn.build_report(steady([80, 120]), items=items, **options))
    assert [data["numbers"][step][0] for step in (*STEPS, "suggested")] == [100, 0, 15, 30, 20, 0, -5, 0, 60]
    assert data["items"][0]["remarks"] == {
        "expected": "Wed 1 Apr 2026",
        "safety_stock": "a lost sale costs 4.00, and a unit left over 1.00; a delivery keeps for 1 day",
        "rounding": "to packs of 12",
    }


def test_any_arithmetic_adds_up_as_printed_and_stays_close_to_the_truth():
    rng, count = np.random.default_rng(0), 3000
    size, pack = 10 ** rng.uniform(-2, 4, count), rng.choice([0, 0.25, 1, 12], count)
    names = ["demand_to_cover", "short_before", "safety_stock", "stock_counted", "open_orders_counted"]
    lines = pd.DataFrame(rng.uniform([0.5, 0, -0.3, 0, 0], 1, (count, 5)) * size[:, None], columns=names)
    need = (lines @ np.array([1, 0, 1, -1, -1])).clip(lower=0)
    order = np.where(pack > 0, np.ceil(need / pack.clip(0.25)) * pack, need)
    lines = lines.assign(item=range(count), order=order, step=pack, rounding=order - need, adjustment=0)
    printed = as_printed(shown := as_ordered(lines))
    assert_allclose(printed[list(STEPS)] @ pd.Series(STEPS), shown["order"], atol=1e-9)
    assert_allclose(shown["order"], order, rtol=0.05, atol=1e-6)
    assert (
        (printed["safety_stock"] - lines["safety_stock"]).abs() <= 0.005 + 4 * 0.1 ** printed["decimals"]
    ).all()
    assert not printed["rounding"][pack == 0].any()


def test_the_first_screen_says_what_excess_stock_ties_up():
    items = pd.DataFrame({"item": ["tea"], "on_hand": 36_525, "price": 5, "cost": 2, "holding_cost": 0.001})
    assert "of 1 item, ties up 65,745.00" in first_screen(dn.build_report(steady(10), items=items))


def test_an_exception_that_most_items_share_is_said_once(long_form):
    sales = long_form(np.tile(np.arange(1, 41), (30, 1)))
    sales["stockout"] = (sales["date"].dt.day % 2 == 0) & (sales["item"] != "i39")
    said = first_screen(dn.build_report(sales, price=5, cost=2, model="scarf", test_periods=2))
    assert (
        "5 items need a look 39 of the 40 items have the same exception: doubtful forecast (often sold out)"
        in said
    )
    assert re.findall(r"\bi\d+", said) == ["i38", "i37", "i36", "i35", "i34"]


def test_stock_is_projected_through_deliveries_and_expiry():
    lots = pd.DataFrame({"item": ["tea"], "expires": "2026-04-01", "quantity": 25})
    due = pd.DataFrame({"item": ["tea"], "date": "2026-04-02", "quantity": 14})
    terms = {"underage": 9, "overage": 1, "shelf_life": 5, "lead_time": 2, "cover": 2}
    report = dn.build_report(steady(10), lots=lots, open_orders=due, **terms)
    # Of 25, ten sell and 15 expire. Of the 14 that come next four are left, so 16 more last for two days.
    assert unpacked(report)["items"][0]["supply"] == {"demand": "10,10,10,10", "open": ",14", "dated": "25"}
    assert drawn(report.plot_stock("tea"))["this order arrives"].tolist() == [16]
    assert [bar.get_height() for bar in report.plot_stock("tea").axes[0].containers[0]] == [15, 4, 10, 0]


def test_the_figures_and_the_page_draw_the_plans_numbers(daily_report, weeks):
    line = daily_report.plan.set_index("item").loc["bread"]
    history, sets = drawn(daily_report.plot_history("bread")), drawn(daily_report.plot_sets("bread"))
    replayed = dn.backtest(weeks, price=10, cost=3, models="auto", by="period")
    assert_allclose(history["sales"], weeks.query("item == 'bread'")["demand"])
    assert_allclose(
        history["orders in the test"], replayed.query("item == 'bread' and model == 'auto'")["order"]
    )
    assert history["this order"] == [line["order"]] == sets["auto"][1]  # The critical ratio is 0.7.
    assert history["forecast"] == pytest.approx([line["mean"]])
    curve = drawn(daily_report.plot_cost("bread"))["worst case over the set"]
    assert curve.min() == pytest.approx(line["worst_case_cost"]) and curve.max() > 1.2 * curve.min()
    bars = daily_report.plot_backtest().axes[0].patches
    assert [bar.get_width() for bar in bars] == daily_report.backtest["cost"].tolist()
    page = unpacked(daily_report)["items"][daily_report.plan["item"].tolist().index("bread")]["series"]
    assert page["history"]["sales"] == ",".join(f"{units:.0f}" for units in history["sales"])
    assert page["sets"]["scarf"] == ",".join(f"{units:.0f}" for units in sets["scarf"])


@pytest.mark.parametrize(("frequency", "year"), [("D", 364), ("W", 52), ("ME", 12)])
def test_last_year_lines_up_with_this_one(frequency, year):
    dates = pd.date_range("2020-01-01", periods=year + 5, freq=frequency)
    sales = pd.DataFrame({"item": "tea", "date": dates, "demand": 1000 + np.arange(year + 5)})
    report = dn.build_report(sales, critical_ratio=0.9, forecast="history", test_periods=2)
    assert drawn(report.plot_history("tea", 3))["a year earlier"].tolist() == [1002, 1003, 1004, 1005]


def test_an_outlier_is_cut_off_and_labelled(daily_report):
    axes = daily_report.plot_history("00417").axes[0]
    assert axes.get_ylim()[1] < 1000 and "25,000" in [text.get_text() for text in axes.texts]


def test_odd_items_can_be_drawn(daily_report, names):
    for plot in (daily_report.plot_history, daily_report.plot_stock, daily_report.plot_cost):
        for item in (names[5], "never"):
            plot(item).savefig(picture := io.BytesIO(), format="png", dpi=20)
            assert picture.getvalue().startswith(b"\x89PNG")


def test_what_cannot_be_drawn_is_refused(daily_report):
    with pytest.raises(dn.InputError, match="Did you mean 'bread'"):
        daily_report.plot_cost("bred")
    with pytest.raises(dn.InputError, match="fill_rate"):
        daily_report.plot_service()


def test_a_history_too_short_to_test_says_so():
    report = dn.build_report(pd.DataFrame({"item": ["a"], "date": [1], "demand": [3]}), critical_ratio=0.9)
    assert report.backtest is None and "has not been tested" in first_screen(report)


def test_items_without_costs_or_sales_have_rows_and_cards(weeks):
    items = pd.DataFrame({"item": ["bread", "00417", "new"], "price": 5, "cost": 2, "lead_time": [0, 2, 0]})
    report = dn.build_report(weeks, items=items, periods=3, test_periods=5, shelf_life=1)
    assert len(unpacked(report)["items"]) == 9 and "No order (6)" in first_screen(report)
    assert "never" in words(report).partition("Order list")[2]
    assert_allclose(
        drawn(report.plot_history("bread"))["this order"], report.plan.query("item == 'bread'")["order"]
    )


@pytest.mark.parametrize(
    ("saving", "low", "high", "outcome", "headline"),
    [
        (20, 5, 35, "better", "lost 20% less to shortages and leftovers than your own orders"),
        (-20, -35, -5, "worse", "lost 20% more to shortages and leftovers than your own orders"),
        (5, -5, 15, "unclear", "no clear difference"),
        (5, np.nan, np.nan, "unclear", "no clear difference"),
    ],
)
def test_the_verdict_does_not_flatter(daily_report, saving, low, high, outcome, headline):
    table = daily_report.backtest[:2].assign(
        model=["auto", "ordered"], cost=[100 - saving, 100], rival="ordered"
    )
    said = verdict(table.assign(rival_saving=saving, rival_saving_low=low, rival_saving_high=high))
    assert said.outcome == outcome and headline in said.headline
    assert ("%" in said.headline) == (outcome != "unclear")


def test_a_page_that_would_be_too_large_shows_fewer_periods(long_form, monkeypatch):
    rng = np.random.default_rng(1)
    sales = long_form(rng.gamma(2, 10 ** rng.uniform(-2, 4, 200), (120, 200)))
    report = dn.build_report(sales, price=5, cost=2, model="scarf", forecast="history", test_periods=2)
    room = len(report.to_html().encode()) - 20_000
    monkeypatch.setattr("dro_newsvendor.report.document._PAGE_BYTES", room)
    assert len(report.to_html().encode()) <= room
    assert 14 <= len(unpacked(report)["items"][0]["series"]["history"]["sales"].split(",")) < 91


def test_a_late_supplier_is_on_the_page_and_in_the_workbook(tmp_path):
    ordered = pd.date_range("2026-03-02", periods=4, freq="5D")
    receipts = pd.DataFrame(
        {"item": "tea", "ordered": ordered, "received": ordered + pd.to_timedelta([2, 2, 2, 6], "D")}
    )
    items = pd.DataFrame(
        {"item": ["tea"], "supplier": "Leaf", "on_hand": 30, "lead_time": 2, "holding_cost": 0.01}
    )
    report = dn.build_report(steady(10), items=items, receipts=receipts, price=5, cost=2, test_periods=3)
    assert "Leaf 4 2 2 6 25%" in words(report)
    dn.write_table(report.plan, tmp_path / "plan.xlsx")
    assert pd.read_excel(tmp_path / "plan.xlsx", "Suppliers", header=2)["Late"].tolist() == [0.25]


def test_a_promise_for_all_items_is_the_one_that_is_varied(weeks):
    report = dn.build_report(weeks, overall_fill_rate=0.93, shelf_life=1, model="scarf", test_periods=5)
    axes = report.plot_service().axes[0]
    assert axes.get_xlabel() == "share of all demand promised" and "where 93% was promised" in report.headline
    assert "Serve 93% of the demand for all items" in first_screen(report) and "with a target" not in words(
        report
    )
