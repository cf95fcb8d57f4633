"""Changing a line and sending the orders, in both browsers."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.output.order_lists import read_order_list
from dro_newsvendor.routine import write_orders

ENTER, UP, ESCAPE = "\ue007", "\ue013", "\ue00c"
LAMB = "#orders tr:nth-child(5) input"


def lamb(page):
    return page.rows("#orders")[4]


def test_a_change_is_followed_kept_and_undone(browser, kitchen_page, kitchen_report):
    plan = kitchen_report.plan
    now = plan.drop_duplicates("item").set_index("item")
    planned, others = now.at["lamb", "order"], now.drop("lamb").groupby("supplier")["value"].sum()
    browser.open(kitchen_page)
    browser.type(LAMB, "1,200", ENTER)
    assert [lamb(browser)[name] for name in ("Order", "Packs", "Value")] == ["1,200", "200", "4,680.00"]
    assert browser.rows("#suppliers")[1]["Value"] == f"{others['Hill Farm'] + 4680:,.2f}"
    over = plan["value"].sum() + 3.9 * (1200 - planned) - 5000
    assert f"{over:,.2f} over the budget of 5,000.00" in browser.texts("#changes")[0]
    assert browser.rows("#money")[0]["Purchases"] == f"{others.sum() + 4680:,.2f}"
    assert browser.run("document.activeElement.ariaLabel") == "Order of shrimp"

    browser.type("#orders tr:nth-child(6) input", "0")
    browser.type("#orders tr:nth-child(3) input", "1")
    missing = 50 - now.at["calamari", "value"] - 4.2
    assert browser.rows("#suppliers")[0]["Minimum"] == f"{missing:.2f} below 50.00"
    assert "Not whole packs of 5. Harbour Fish is" in browser.rows("#orders")[2]["Note"]

    browser.reload()
    assert [browser.rows("#orders")[row]["Order"] for row in (2, 4, 5)] == ["1", "1,200", "0"]
    browser.find("#restore").click()
    assert lamb(browser)["Order"] == f"{planned:.0f}"
    for _ in range(3):  # The first brings all three changes back.
        browser.find("#undo").click()
    assert browser.texts("#changes b")[0] == "1 line changed. " and lamb(browser)["Order"] == "1,200"


def test_nonsense_is_refused_and_the_order_stays(chromium, kitchen_page):
    chromium.open(kitchen_page)
    before = lamb(chromium)
    for typed in ("1e3", "-6", "6.5", "9999999"):
        chromium.type(LAMB, typed, ENTER)
        assert lamb(chromium) | {"Note": ""} == before | {"Note": ""}
        assert typed in chromium.texts("#orders [role=alert]")[0]
    assert chromium.run("document.getElementById('bar').hidden")
    chromium.find(LAMB).send_keys(UP, UP)
    assert int(lamb(chromium)["Order"]) == int(before["Order"]) + 12
    chromium.find(LAMB).send_keys(ESCAPE)
    assert lamb(chromium) == before


def test_changes_are_in_every_export_and_a_supplier_sees_only_its_order(
    browser, kitchen_page, kitchen_report, tmp_path
):
    changed = kitchen_report.plan.copy()
    changed.loc[changed["item"].eq("lamb").idxmax(), "order"] = 126
    browser.open(kitchen_page)
    browser.type(LAMB, "126")
    whole = read_order_list(browser.downloaded("#download-all"))
    assert whole["order"].tolist() == changed["order"].tolist()
    assert whole["suggested"].tolist() == kitchen_report.plan["order"].tolist()

    def assert_as_from_python(path, format, number):
        expected = write_orders(changed, tmp_path, format=format)[number]
        assert path.name == expected.name
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(expected))

    for format in ("odoo", "erpnext"):
        assert_as_from_python(browser.downloaded(f"[data-layout={format}]"), format, 0)
    browser.click("#suppliers tr:nth-child(2) a")
    browser.wait("document.title === 'Hill Farm 2015-11-08'")
    for format in ("shopify", "csv"):
        browser.find(f"#layout [value={format}]").click()
        assert_as_from_python(browser.downloaded("#download-order"), format, 1)
    (sheet,) = (" ".join(sheet.split()) for sheet in browser.printed())
    assert re.search("Hill Farm.*Sun 8 Nov 2015.*Mon 9 Nov 2015.*Lamb shoulder 21 6 126 3.90 491.40", sheet)
    assert not re.search("(?i)harbour|stock|expected|changed|10 Nov", sheet)
    browser.find("#copy-order").click()
    browser.wait("document.getElementById('sent').textContent")
    assert (
        pd.read_csv(io.StringIO(browser.pasted()), sep="\t").set_index("Item").at["lamb", "Quantity"] == 126
    )


def test_the_page_projects_stock_as_the_plan_does(chromium, kitchen_page, kitchen_report):
    chromium.open(kitchen_page)
    drawn = chromium.run("items.map((item) => stockSeries(item).left)")
    for item, left in zip(kitchen_report.plan["item"].unique(), drawn, strict=True):
        bars = kitchen_report.plot_stock(item).axes[0].containers[0]
        assert left == pytest.approx([bar.get_height() for bar in bars], rel=0.01, abs=0.05)


def test_the_stock_and_the_cost_of_a_change_are_those_worked_out_by_hand(chromium):
    days = pd.date_range("2026-03-02", periods=30)
    sales = pd.DataFrame({"item": "tea", "date": days, "demand": np.resize([80, 120], 30)})
    options = {"price": 5, "cost": 1, "model": "scarf", "forecast": "history", "periods": 2}
    chromium.open(dn.build_report(sales, test_periods=2, **options).to_html())

    def scarf(order):
        return order - 100 + 5 * (np.hypot(20, order - 100) - (order - 100)) / 2

    for order in (0, 60, 130, 400):
        chromium.type("#orders input", str(order))
        said = re.search(
            r"Changed from 115\. Expected cost \+([\d.]+\d)", chromium.rows("#orders")[0]["Note"]
        )
        assert float(said[1]) == pytest.approx(scarf(order) - scarf(115), rel=0.03)
    assert chromium.rows("#orders")[0]["Cover"] == "4 days"
    stock = chromium.run("stockSeries(items[0])")
    assert stock["left"] == stock["expiring"] == [300, 15]


def test_a_changed_transfer_moves_the_warehouses_stock_and_is_no_purchase(chromium):
    places = pd.DataFrame({"store": ["Mall", "Pier"], "product": "tea", "demand": [10, 20]})
    sales = places.merge(pd.DataFrame({"date": pd.date_range("2026-03-02", periods=30)}), "cross")
    items = pd.DataFrame(
        {"store": ["Depot", "Mall", "Pier"], "product": "tea", "supplied_by": ["", "Depot", "Depot"]}
    )
    items = items.assign(
        supplier="Leaf", price=5, cost=2, holding_cost=0.01, lead_time=[3, 1, 1], on_hand=[70, 10, 20]
    )
    report = dn.build_report(sales, keys=["store", "product"], items=items, test_periods=6)
    mall, pier, _ = report.plan["order"]
    chromium.open(report.to_html())
    depot = chromium.rows("#places")[0]
    assert (depot["In stock"], depot["To send on"]) == ("70", f"{mall + pier:.0f}")
    assert [row["Order or picking list"] for row in chromium.rows("#suppliers")] == [
        "Leaf",
        "Depot to Mall",
        "Depot to Pier",
    ]
    assert chromium.run("stockSeries(items[2]).left")[0] == 70 - mall - pier
    chromium.type("#orders tr:nth-child(1) input", f"{75 - pier:.0f}")
    assert "Depot has 5 too few" in chromium.rows("#orders")[0]["Note"]
    assert chromium.run("stockSeries(items[2]).left")[0] == 0
    assert f"worth {report.plan['value'].sum():,.2f}" in chromium.texts("#changes")[0]
