"""Packs, stock, minimum orders, item costs and budgets, against enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn

RAW = {"model": "scarf", "forecast": "history"}
SETS = dn.MeanVariance([100, 40, 12], [20, 10, 2])


@pytest.fixture
def sales(long_form):
    return long_form([[80, 30, 10], [120, 50, 14]] * 10)


def table(**columns):
    return pd.DataFrame({"item": ["i0", "i1", "i2"], **columns})


@pytest.mark.parametrize("seed", range(8))
def test_the_order_is_the_best_that_is_allowed(sales, seed):
    rng = np.random.default_rng(seed)
    pack, least, hand, due = rng.integers([1, 0, 0, 0], [30, 90, 30, 10], (3, 4)).T
    items = table(
        price=[10, 5, 8],
        cost=[2, 3, 1],
        salvage=[1, 0, 0],
        pack_size=pack,
        minimum_order=least,
        on_hand=hand,
        on_order=due,
    )
    plan = dn.plan_orders(sales, items=items, **RAW)
    orders = np.arange(300)[:, None] * pack
    costs = SETS.worst_case_cost(orders + hand + due, underage=[8, 2, 7], overage=[1, 3, 1])
    costs[(orders > 0) & (orders < least)] = np.inf
    assert plan["order"].tolist() == (costs.argmin(axis=0) * pack).tolist()
    np.testing.assert_allclose(plan["worst_case_cost"], costs.min(axis=0))


def test_only_whole_histories_are_rounded(long_form):
    orders = dn.plan_orders(long_form([[3, 3.5], [6, 6]] * 5), critical_ratio=0.9, **RAW)["order"]
    assert (orders % 1 == 0).tolist() == [True, False]


def test_one_fractional_sale_does_not_end_whole_orders(long_form):
    orders = dn.plan_orders(long_form([[3], [6]] * 20 + [[3.5]]), critical_ratio=0.9, **RAW)["order"]
    assert orders.tolist() == [7]  # 4.5 + 1.5 (3 - 1/3) / 2 is 6.5


def test_a_decimal_pack_gives_decimal_orders(long_form):
    tenths = [count / 10 for count in range(1, 40)]
    assert (
        dn.plan_orders(long_form([tenths] * 8), critical_ratio=0.9, pack_size=0.1, **RAW)["order"].tolist()
        == tenths
    )


def test_orders_of_zero_say_why(sales):
    items = table(on_hand=[500, 0, 0], minimum_order=[0, 900, 0], price=[4, 4, 3], cost=[1, 1, 5])
    plan = dn.plan_orders(sales, items=items, shelf_life=1, **RAW)
    assert plan["order"].tolist() == [0, 0, 0]
    for note, reason in zip(
        plan["note"], ["is enough", "smallest order", "cost 5 is not below price 3"], strict=True
    ):
        assert reason in note


def test_costs_match_by_label_and_a_missing_one_stops_nothing(sales):
    plan = dn.plan_orders(
        sales, underage=pd.Series({"i1": 9, "i0": 4, "other": 1}), overage=1, pack_size=0, **RAW
    )
    assert plan["order"][:2].tolist() == pytest.approx([115, 40 + 5 * (3 - 1 / 3)])
    assert np.isnan(plan["order"][2]) and "costs are missing" in plan["note"][2]


def test_the_table_comes_first_and_the_call_fills_its_gaps(sales):
    items = table(price=[5, None, None], cost=[1, 2, None], pack_size=[None, 25, None])
    plan = dn.plan_orders(sales, items=items, critical_ratio=0.5, **RAW)
    assert plan["order"].tolist() == [115, 50, 12]


def cost_forms(odds):
    return [
        {"underage": odds, "overage": 1},
        {"price": odds + 1, "cost": 1},
        {"critical_ratio": odds / (odds + 1)},
    ]


@pytest.mark.parametrize("listed", cost_forms(4))
@pytest.mark.parametrize("called", cost_forms(1))
def test_the_table_comes_first_whichever_way_the_costs_are_stated(sales, listed, called):
    items = table(**{name: [value, None, None] for name, value in listed.items()})
    assert dn.plan_orders(sales, items=items, **called, **RAW)["order"].tolist() == [115, 40, 12]


@pytest.mark.parametrize(
    ("listed", "called"), [({"price": 3, "cost": 1}, {"goodwill": 2}), ({"cost": 1}, {"price": 5})]
)
def test_the_call_completes_the_tables_prices(sales, listed, called):
    assert dn.plan_orders(sales, items=table(**listed), **called, **RAW)["order"][0] == 115


def test_each_item_has_its_own_lead_time(sales):
    plan = dn.plan_orders(sales, items=table(lead_time=[1, 0, 3]), critical_ratio=0.9, **RAW)
    assert plan["mean"].tolist() == pytest.approx([200, 40, 48])


def test_an_unrounded_budget_is_the_optimal_allocation(sales):
    plan = dn.plan_orders(
        sales, items=table(price=[10, 5, 8], cost=[2, 3, 1]), budget=290, pack_size=0, **RAW
    )
    best = dn.allocate(SETS, underage=[8, 2, 7], overage=[2, 3, 1], usage=[2, 3, 1], limit=290)
    np.testing.assert_allclose(plan["order"], best.quantity, rtol=1e-7)
    assert plan.attrs["shadow_price"] == pytest.approx(best.shadow_price)


@pytest.mark.parametrize("budget", [0, 60, 215, 290, 1000])
def test_a_budget_holds_after_rounding(sales, budget):
    cost, pack = np.array([2, 3, 1]), np.array([10, 6, 4])
    plan = dn.plan_orders(
        sales, items=table(price=[10, 5, 8], cost=cost, pack_size=pack), budget=budget, **RAW
    )
    orders = np.array(list(itertools.product(range(15), repeat=3))) * pack
    costs = SETS.worst_case_cost(orders[orders @ cost <= budget], underage=[8, 2, 7], overage=cost).sum(
        axis=1
    )
    assert plan["order"] @ cost <= budget and not (plan["order"] % pack).any()
    assert plan["worst_case_cost"].sum() == pytest.approx(costs.min(), rel=0.005)
    assert (plan.attrs["shadow_price"] == 0) == (budget == 1000)


def test_a_budget_is_units_without_costs_and_spans_the_plan(shop):
    plan = dn.plan_orders(shop, critical_ratio=0.9, budget=600, periods=2)
    assert plan["order"].sum() == 600 and plan.attrs["shadow_price"] > 0
    assert plan["note"].str.contains("budget").any()


def test_a_budget_cannot_mix_money_and_units(sales):
    with pytest.raises(dn.InputError, match="2 of 3 orders have no cost"):
        dn.plan_orders(sales, critical_ratio=0.9, items=table(cost=[1, None, None]), budget=10)


def test_equal_items_share_a_budget_alike_in_any_order(long_form):
    sales = long_form(np.repeat([[8], [12]] * 10, 5, axis=1))
    first, second = (
        dn.plan_orders(rows, critical_ratio=0.9, budget=43).set_index("item")["order"].sort_index()
        for rows in (sales, sales[::-1])
    )
    assert first.sum() == 43 and first.tolist() == second.tolist()


def test_items_that_the_table_lacks_are_pointed_out(sales):
    notes = dn.plan_orders(sales, critical_ratio=0.9, items=table(pack_size=6)[:2])["note"]
    assert notes.tolist() == ["", "", "not in the item table"]
    with pytest.raises(dn.InputError, match="No item in the item table"):
        dn.plan_orders(sales, critical_ratio=0.9, items=table(pack_size=6).assign(item=["a", "b", "c"]))
