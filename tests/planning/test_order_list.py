"""The order list from a stock export: its arithmetic, suppliers, new items and exceptions."""

import io

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.planning.exceptions import rank_exceptions

DAYS = pd.date_range("2026-03-02", periods=40)
START = pd.Timestamp("2026-04-11")
# Scarf's orders at an underage of 4 and an overage of 1 are 115 for Bolt and 47.5 for Nut.
SALES = pd.DataFrame({"Bolt": [80, 120] * 20, "Nut": [30, 50] * 20}, DAYS).rename_axis("date")
SALES = SALES.melt(var_name="item", value_name="demand", ignore_index=False).reset_index()
SETS = dn.MeanVariance([100, 40], [20, 10])


def plan(text=None, sales=SALES, **options):
    options = {"model": "scarf", "forecast": "history", "underage": 4, "overage": 1} | options
    return dn.plan_orders(sales, items=text and io.StringIO(text), **options).set_index("item")


def table(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize(
    ("text", "order", "note"),
    [
        ("Item,On Hand,Reserved\nBolt,30,28", 113, ""),
        ("Item,On Hand,Backlog\nBolt,10,25", 130, "owed: 15"),
        ("Item,On Hand\nBolt,-5", 115, "negative stock"),
        ("Item,Lot,Expiry,On Hand\nBolt,1,2026-04-10,40\nBolt,2,2026-04-11,2", 113, "expired: 40"),
        ("Item,On order,Due date\nBolt,5000,2026-10-01", 115, ""),
        ("Item,On order,Due date\nBolt,15,2026-04-11", 100, ""),
        ("Item,On order,Due date\nBolt,15,2026-04-01", 100, "overdue: 15"),
        ("Item,In transit D+1,In transit D+2\nBolt,15,1000", 100, ""),
        ("Item,On Hand,Min Quantity,Max Quantity,Multiple\nBolt,10,90,100,7", 84, "stock limit"),
        ("Item,Status\nBolt,Discontinued", 0, "discontinued"),
        ("Item,Status,Backlog\nBolt,Discontinued,3", 3, "discontinued"),
        ("Item,Overage,Shortage Cost\nBolt,0,0\nNut,1,1", 115, ""),
    ],
)
def test_each_column_of_a_stock_export_has_its_effect(text, order, note):
    line = plan(text).loc["Bolt"]
    assert line["order"] == order
    assert note in line["note"] and bool(note) == bool(line["note"])


def test_tables_of_open_orders_and_lots_date_the_totals_in_the_item_table():
    orders = table("item,date,quantity\nBolt,2026-04-11,10\nBolt,2026-09-01,500")
    lots = table("item,expires,quantity\nBolt,2026-04-01,20")
    line = plan("item,on_hand,on_order\nBolt,25,511", open_orders=orders, lots=lots).loc["Bolt"]
    assert line[["stock_counted", "open_orders_counted", "order"]].tolist() == [5, 11, 99]


def test_an_open_order_for_an_unknown_item_gets_a_row():
    line = plan(open_orders=table("item,date,quantity\nBlot,2026-04-11,10")).loc["Blot"]
    assert (line["order"], line["open_orders_counted"], line["exception"]) == (0, 10, "no sales")


def test_an_order_is_given_in_both_units():
    line = plan("Item,Purchase UOM,Conversion Factor\nBolt,Box,12").loc["Bolt"]
    assert line[["order", "packs", "purchase_unit"]].tolist() == [120, 10, "Box"]


@pytest.mark.parametrize(
    "options", [{}, {"budget": 90}, {"holding_cost": 0.1, "fixed_cost": 40}, {"fill_rate": 0.95}]
)
def test_the_arithmetic_adds_up(options):
    text = "Item,Stock,On order,Pack,Max,Lead time\nBolt,33,20,12,,1\nNut,0,0,1,30,0"
    lines = plan(text, **options)
    need = lines.eval("demand_to_cover + safety_stock - stock_counted - open_orders_counted").clip(lower=0)
    np.testing.assert_allclose(need + lines["rounding"] + lines["adjustment"], lines["order"], atol=1e-6)
    assert (lines["rounding"].abs() < lines["pack_size"]).all() and lines["adjustment"].any()


def test_a_line_carries_the_users_columns_and_its_dates():
    text = "SKU,Description,Vendor,Cost,Stock,Lead time (weeks)\nBolt,Hex bolt,Acme,2,250,1\nNut,,,1,9000,0"
    bolt, nut = (line for _, line in plan(text).iterrows())
    assert bolt[["description", "supplier", "value"]].tolist() == ["Hex bolt", "Acme", 2 * bolt["order"]]
    assert (bolt["runs_out"] - START).days == 2 and (bolt["arrival"] - START).days == 7
    assert (bolt["exception"], bolt["at_stake"]) == ("runs out before delivery", 4 * (700 - 250))
    assert (nut["exception"], nut["description"], (nut["runs_out"] - START).days) == ("", "", 225)


@pytest.mark.parametrize("least", [100, 130, 180, 900])
def test_the_price_break_with_the_most_profit_is_taken(least):
    line = plan(f"Item,Vendor,Min Qty,Cost,Price\nBolt,Acme,1,2,6\nBolt,Acme,{least},1.5,6").loc["Bolt"]
    orders = np.arange(1000.0)
    costs = np.where(orders >= least, 1.5, 2)
    profits = (6 - costs) * 100 - SETS[0].worst_case_cost(orders, underage=6 - costs, overage=costs)
    assert line[["order", "unit_cost"]].tolist() == [profits.argmax(), costs[profits.argmax()]]
    assert line["worst_case_profit"] == pytest.approx(profits.max())
    assert line["worst_case_cost"] == pytest.approx((6 - line["unit_cost"]) * 100 - profits.max())
    assert f"offer: Acme at {line['unit_cost']:g} each" in line["note"]


@pytest.mark.parametrize("minimum", [100, 400, 500, 5000])
def test_a_suppliers_minimum_is_met_at_the_least_cost_or_the_order_waits(minimum):
    lines = plan(f"Item,Supplier,Supplier minimum,Cost,Pack\nBolt,Acme,{minimum},2,10\nNut,Acme,,1,6")
    orders = np.stack(np.meshgrid(np.arange(0, 600, 10), np.arange(0, 600, 6)), -1).reshape(-1, 2)
    allowed = orders[(orders @ [2, 1] >= minimum) | ~orders.any(axis=1)]
    least = SETS.worst_case_cost(allowed, underage=4, overage=1).sum(axis=1).min()
    assert lines["worst_case_cost"].sum() == pytest.approx(least, rel=0.005)
    assert lines["value"].sum() >= minimum or not lines["order"].any()
    assert lines["note"].str.contains("waits").all() == (minimum == 5000)
    assert lines["note"].str.contains("raised").any() == (minimum in (400, 500))


def test_a_minimum_without_suppliers_holds_for_the_whole_list():
    assert 400 <= plan("Item,Minimum order value,Cost\nBolt,400,2\nNut,400,1")["value"].sum() <= 401


def test_a_slower_or_unpreferred_supplier_is_not_used():
    text = "Item,Vendor,MOQ,Cost,Lead time,Preferred\nBolt,A,900,1,0,\nBolt,B,1,2,5,\n"
    lines = plan(text + "Nut,A,1,1,0,no\nNut,B,1,2,0,yes")
    assert lines.loc["Bolt", "order"] == 0 and lines.loc["Nut", "supplier"] == "B"


def test_an_item_without_sales_gets_a_row_and_can_borrow_a_history():
    text = "Item,Sells like,Expected sales per week\nBolt,,\nScrew,Bolt,\nPin,,70\nWasher,,\nClip,Nail,"
    lines = plan(text, forecast="auto")
    assert lines.loc["Screw", "order"] > lines.loc["Bolt", "order"]  # A guess is less sure.
    assert lines.loc["Pin", "mean"] == pytest.approx(10, rel=0.1) and lines.loc["Pin", "order"] > 10
    assert lines.loc["Washer", ["order", "exception"]].tolist() == [0, "no sales"]
    assert "no sales of 'Nail'" in lines.loc["Clip", "note"]
    tested = dn.backtest(SALES, items=io.StringIO(text), critical_ratio=0.9, by="item")
    assert set(tested.loc[tested["orders"] > 0, "item"]) == {"Bolt", "Nut"}


def test_a_new_product_goes_to_the_stores_of_its_like():
    sales = pd.concat([SALES.assign(store="N"), SALES[:40].assign(store="S")]).rename(
        columns={"item": "product"}
    )
    lines = plan("product,sells_like\nScrew,Bolt\nPin,Nut", sales, keys=["store", "product"])
    assert lines["order"].drop(["N / Bolt", "S / Bolt", "N / Nut"]).to_dict() == {
        "N / Screw": 115,
        "S / Screw": 115,
        "N / Pin": lines.loc["N / Nut", "order"],
    }


def test_exceptions_are_ranked_by_money_and_ample_stock_is_none():
    sales = pd.concat([SALES, SALES[:40].assign(item="Pin")])
    text = "Item,Price,Cost,Stock\nBolt,2,1,0\nNut,30,10,0\nPin,2,1,9000"
    ranked = rank_exceptions(plan(text, sales, lead_time=2, holding_cost="25%").reset_index())
    assert ranked[["item", "at_stake"]].to_numpy().tolist() == [["Nut", 80 * 20], ["Bolt", 200]]


def test_a_lot_that_outlasts_the_order_is_still_seen_to_expire():
    line = plan("Item,Expiry,Stock,Cost\nBolt,2026-04-20,1500,2\nBolt,2027-01-01,300,2").loc["Bolt"]
    assert (line["exception"], line["at_stake"]) == ("will expire", 2 * (1500 - 10 * 100))
    assert (line["runs_out"] - START).days == 13


def test_days_without_stock_are_not_days_without_demand():
    sales = SALES[:40].assign(stockout=np.arange(40) >= 30)
    note = plan(sales=sales.assign(demand=sales["demand"].mask(sales["stockout"], 0)))["note"].item()
    assert "not selling" not in note and "often sold out" in note
