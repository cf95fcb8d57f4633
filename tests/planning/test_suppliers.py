"""Suppliers that are late, short or never deliver, against hand calculations and a plain simulation."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn

RAW = {"forecast": "history", "underage": 19, "holding_cost": 1}
TARGET = {"fill_rate": 0.98}


@pytest.fixture(scope="module")
def steady(long_form):
    """Ten a period, exactly. The plan starts in period 201."""
    return long_form([10] * 200, range(1, 201))


def receipts(lead_times, every=10, last=180, **columns):
    ordered = last - every * np.arange(len(lead_times))
    return pd.DataFrame(
        {"item": "i0", "ordered": ordered, "received": ordered + lead_times, "quantity": 10} | columns
    )


def stock(on_hand, **columns):
    return pd.DataFrame({"item": ["i0"], "on_hand": on_hand, **columns})


def due(*rows):
    return pd.DataFrame([("i0", *row) for row in rows], columns=["item", "ordered", "date", "quantity"])


def line(sales, **options):
    return dn.plan_orders(sales, **RAW | options).iloc[0]


def test_a_punctual_supplier_changes_nothing_and_a_slow_one_is_learnt(steady):
    options = {"items": stock(35), "lead_time": 3}
    plain, punctual = line(steady, **options), line(steady, receipts=receipts([3] * 15), **options)
    assert (punctual["order"], punctual["supplier_safety_stock"]) == (plain["order"], 0) == (5, 0)
    slow = line(steady, receipts=receipts([6] * 15), **options)
    assert (slow["lead_time"], slow["arrival"], slow["order"]) == (6, 207, 10)
    assert line(steady, items=stock(35), receipts=receipts([6] * 15))["lead_time"] == 6


@pytest.mark.parametrize(("ratio", "order"), [(0.4, 100), (0.95, 140)])
def test_the_order_lasts_until_a_late_next_delivery(steady, ratio, order):
    """Each delivery takes 2 periods or, one time in four, 6. The stock lasts for 2, and the cover is 10."""
    past = receipts([2, 2, 2, 6] * 20, every=2)
    options = {"underage": None, "critical_ratio": ratio, "cover": 10, "lead_time": 2}
    found = line(steady, items=stock(20), receipts=past, **options)
    assert found["order"] == order and found["supplier_safety_stock"] == max(found["safety_stock"], 0)


def test_a_range_is_an_even_distribution(steady):
    options = {"underage": None, "critical_ratio": 0.7, "cover": 20, "holding_cost": None, "overage": None}
    # Without stock the order is the level, which must last until the next delivery: 20 + 8 periods.
    assert line(steady, lead_time="1-10", **options)["order"] == pytest.approx(275, abs=5)


def test_an_order_older_than_any_delivery_may_never_come(steady):
    options = {"items": stock(0), "lead_time": 3, "receipts": receipts([2, 3, 4] * 5), "cover": 10}
    none, fresh, old = (
        line(steady, open_orders=due(*rows), **options) for rows in ([], [(200, 203, 90)], [(150, 153, 90)])
    )
    assert fresh["open_orders_counted"] == pytest.approx(90, abs=2) and fresh["order"] < none["order"] - 60
    assert old["open_orders_counted"] < 5 and old["order"] >= none["order"] and old["exception"]


def test_without_receipts_a_long_overdue_order_is_not_counted(steady):
    late, lost = (line(steady, items=stock(0), open_orders=due((1, date, 8))) for date in (200, 150))
    assert (late["order"], lost["order"], lost["exception"]) == (2, 10, "overdue order")


def test_open_orders_show_a_supplier_to_be_slower_than_its_receipts(steady):
    waiting = due(*((ordered, ordered + 2, 1) for ordered in range(186, 196)))
    options = {"items": stock(0), "lead_time": 2, "receipts": receipts([2, 2, 8, 12, 12], every=15)}
    assert line(steady, open_orders=waiting, **options)["lead_time"] > line(steady, **options)["lead_time"]


def test_slow_spells_are_learnt_and_call_for_more_stock_under_a_target(steady):
    """The same lead times come in spells of ten orders, or mixed."""
    spells = np.resize(np.repeat([4, 12], 10), 160) + np.resize([0, 1, -1], 160)
    on_the_way = due(*[(period, period + 8, 10) for period in range(193, 201)])
    planner = dn.Planner(steady, items=stock(35), open_orders=on_the_way, lead_time=8, **RAW)
    mixed, together = (
        [planner.plan(receipts=receipts(own, every=1), **goal)["order"].item() for goal in ({}, TARGET)]
        for own in (np.random.default_rng(0).permutation(spells), spells)
    )
    assert together[0] == mixed[0] and together[1] >= mixed[1] + 2


@pytest.mark.parametrize(
    ("freq", "stated", "taken", "days"),
    [
        ("7D", 21, [21], 28),
        ("7D", 21, [20, 21, 21, 23], 30),
        ("7D", 2, [6], 13),
        ("7D", 2, [1, 2, 3, 5], 12),
        ("14D", 10, [9, 10, 12], 26),
    ],
)
def test_delays_of_a_few_days_count_as_days_beside_longer_periods(long_form, freq, stated, taken, days):
    """Ten sell each day. The stock must last until the next order has come, at its latest."""
    periods = pd.date_range(end="2025-12-22", periods=60, freq=freq)
    sales, ordered = long_form([10 * (periods[1] - periods[0]).days] * 60, periods), periods[:48]
    past = pd.DataFrame(
        {"item": "i0", "ordered": ordered, "received": ordered + pd.to_timedelta(np.resize(taken, 48), "D")}
    )
    items = stock(held := 10 * days - 60, lead_time=f"{stated} days")
    assert held + line(sales, items=items, receipts=past)["order"] == pytest.approx(10 * days, abs=1)


@pytest.mark.parametrize(("before", "after"), [(8, 3), (3, 6)])
def test_a_supplier_that_has_changed_is_judged_by_its_later_deliveries(steady, before, after):
    found = line(
        steady, items=stock(0), lead_time=3, receipts=receipts([after] * 25 + [before] * 60, every=2)
    )
    assert (found["lead_time"], found["supplier_safety_stock"]) == (after, 0)


def test_one_delivery_or_one_other_supplier_does_not_overturn_the_stated_lead_time(steady):
    options = {"items": stock(40, supplier="New"), "lead_time": 3}
    for past in (receipts([12], supplier="New"), receipts([12] * 15, supplier="Old")):
        found = line(steady, receipts=past, **options)
        assert found["lead_time"] < 5 and found["supplier_safety_stock"] > 0


def test_short_deliveries_are_made_up_for(steady):
    past = receipts([1] * 15, quantity=8, quantity_ordered=10)
    assert line(steady, items=stock(10), lead_time=1, cover=8, receipts=past)["order"] == 100


def test_an_item_without_receipts_takes_its_suppliers_record_and_they_are_ranked(long_form):
    items = pd.DataFrame(
        {"item": ["i0", "i1", "i2"], "supplier": list("AAB"), "lead_time": [2, 5, 2], "cost": 3}
    )
    past = pd.concat([receipts([2, 5, 5, 8] * 4), receipts([2] * 16, item="i2")])
    planner = dn.Planner(
        long_form([[10] * 3] * 200, range(1, 201)), items=items.assign(on_hand=50), receipts=past, **RAW
    )
    assert planner.plan()["lead_time"].tolist() == [
        5,
        11,
        2,
    ]  # Both of A's take twice as long, counting from one.
    table = planner.suppliers().set_index("supplier")
    assert table[["deliveries", "late_share", "mean_delay"]].to_numpy().tolist() == [
        [16, 0.75, 3],
        [16, 0, 0],
    ]
    assert table["stock_value"]["A"] == pytest.approx(
        3 * planner.plan()["supplier_safety_stock"][:2].sum(), abs=0.1
    )


def test_a_receipt_before_its_order_gets_a_note_and_the_rest_is_used(steady):
    with pytest.warns(UserWarning, match="row 13"):
        found = line(steady, items=stock(0), receipts=receipts([6] * 12 + [-3]))
    assert found["lead_time"] == 6 and "before the order" in found["note"]


def test_the_backtest_replays_the_real_lead_times_and_is_the_plan(long_form):
    rng, first = np.random.default_rng(0), 89
    demand, lead = rng.poisson(10, 100), np.resize([1, 3, 3, 6, 3], 100)
    sales, periods = long_form(demand, range(1, 101)), np.arange(1, 101)
    past = pd.DataFrame({"item": "i0", "ordered": periods, "received": periods + lead, "quantity": 10})
    options = RAW | {"lead_time": 3, "receipts": past}
    tested = dn.backtest(sales, items=stock(0), test_periods=12, by="period", **options).query(
        "model == 'auto'"
    )
    # The opening orders hold half of the three periods by which the slowest are late.
    usual = np.diff((np.array([0, 2.5, 3.5, 4.5]) * demand[first - 14 : first - 1].mean()).round())
    waiting, on_hand, orders, short = [(first - 3 + k, first + k, usual[k]) for k in range(3)], 0, [], []
    for now in range(first, 101):
        listed = due(*((ordered, ordered + 3, quantity) for ordered, _, quantity in waiting))
        orders.append(
            dn.plan_orders(sales, start=now, items=stock(on_hand), open_orders=listed, **options)["order"][0]
        )
        waiting.append(
            (now, now + lead[now - 1], tested["order"].tolist()[now - first] if now < 98 else orders[-1])
        )
        on_hand += sum(quantity for _, comes, quantity in waiting if comes == now) - demand[now - 1]
        short.append(max(-on_hand, 0))
        waiting, on_hand = [one for one in waiting if one[1] > now], max(on_hand, 0)
    # The plans count the open orders once more as evidence, which may move an order a little.
    np.testing.assert_allclose(tested["order"], orders[:9], atol=2)
    assert tested["shortage"][:6].tolist() == short[3:9]


def test_a_shutdown_and_delivery_days_lengthen_the_cover(long_form):
    sales, options = (
        long_form([10] * 56, pd.date_range("2026-01-05", periods=56)),
        {"lead_time": 7, "cover": 7, "underage": 99},
    )
    shut = stock(70, shut_from="2026-03-10", shut_until="2026-03-29")
    assert line(sales, items=shut, **options)[["order", "covers_until"]].tolist() == [
        210,
        pd.Timestamp("2026-03-29"),
    ]
    assert line(sales, items=stock(70, delivery_days="Thu"), **options)["arrival"] == pd.Timestamp(
        "2026-03-12"
    )


@pytest.mark.parametrize(("quick_cost", "bridged"), [(2.1, 70), (11, 0)])
def test_a_quicker_offer_bridges_a_gap_if_that_pays(steady, quick_cost, bridged):
    offers = pd.DataFrame(
        {"item": "i0", "supplier": ["Slow", "Quick"], "cost": [2, quick_cost], "lead_time": [30, 2]}
    )
    options = {"forecast": "history", "price": 10, "holding_cost": 0.01, "cover": 7}
    plan = dn.plan_orders(steady, items=offers.assign(on_hand=20), **options)
    assert plan[["supplier", "order"]].to_numpy().tolist() == [["Quick", bridged], ["Slow", 70]]
    assert dn.plan_orders(steady, items=offers.assign(on_hand=500), **options)["supplier"].tolist() == [
        "Slow"
    ]


def test_open_orders_are_to_be_brought_forward_or_put_off(steady):
    options = {"lead_time": 7, "cover": 7, "underage": 99}
    sooner = line(steady, items=stock(80), open_orders=due((190, 216, 400)), **options)
    assert (sooner["order"], sooner["exception"]) == (60, "bring forward") and "400 due on 216" in sooner[
        "note"
    ]
    later = line(steady, items=stock(400), open_orders=due((190, 203, 100)), **options)
    assert later["exception"] == "put off" and "not needed until 241" in later["note"]


def test_dask_gives_the_same_orders(shop):
    ordered = pd.date_range("2024-02-01", periods=30, freq="3D")
    past = pd.DataFrame(
        {"supplier": "A", "ordered": ordered, "received": ordered + pd.to_timedelta([2, 3, 7] * 10, "D")}
    )
    items = pd.DataFrame({"item": shop["item"].unique(), "supplier": "A", "on_hand": 40})
    here, spread = (
        dn.plan_orders(sales, items=items, receipts=past, **RAW) for sales in (shop, dd.from_pandas(shop, 3))
    )
    assert spread.compute().set_index("item")["order"].to_dict() == here.set_index("item")["order"].to_dict()


def test_a_backtest_does_not_start_with_too_little_stock_for_a_late_supplier(long_form):
    rng, periods = np.random.default_rng(0), np.arange(1, 91)
    sales = long_form(np.full((90, 20), 50), periods)
    items = pd.DataFrame({"item": sales["item"].unique(), "supplier": "Acme", "on_hand": 0, "lead_time": 4})
    receipts = items[["item"]].merge(pd.DataFrame({"ordered": periods[:75]}), how="cross")
    receipts["received"] = receipts["ordered"] + rng.integers(1, 9, len(receipts))
    options = {"fill_rate": 0.95, "models": "auto", "by": "period", "forecast": "history"}
    played = dn.backtest(sales, items=items, receipts=receipts, **options).query("model == 'auto'")
    assert played.groupby("date")["shortage"].mean().iloc[0] < 10
