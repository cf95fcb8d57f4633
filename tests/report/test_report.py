import html
import io
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dro_newsvendor as dn
from dro_newsvendor.report.wording import verdict

HOSTILE = [
    "</script><script>document.title='hacked'</script>",
    "<img src=x onerror=alert(1)>",
    r"$\frac{$ =1+1",
]

# Runs after the page's own script, and leaves what it saw in the page.
DRIVER = """<script>
const texts = (selector) => [...document.querySelectorAll(selector)].map((node) => node.textContent);
const names = () => texts("#orders tbody td:first-child");
const seen = { title: document.title, names: names(), images: document.images.length };
seen.cards = texts("article h3");
seen.plots = document.querySelectorAll("figure > svg").length;
seen.broken = [...document.querySelectorAll("path")].filter((p) => /NaN|Infinity/.test(p.outerHTML)).length;
document.querySelectorAll("#orders th button")[1].click();
seen.largestFirst = names();
document.querySelectorAll("#orders th button")[1].click();
seen.smallestFirst = names();
document.querySelector("#look [data-item]").click();
seen.jumped = texts("article h3")[0];
Object.assign(document.getElementById("search"), { value: "BREAD" }).dispatchEvent(new Event("input"));
seen.found = [names(), texts("article h3")];
document.body.append(Object.assign(document.createElement("pre"), { textContent: JSON.stringify(seen) }));
</script>"""


@pytest.fixture(scope="module")
def sales():
    rng = np.random.default_rng(0)
    week = np.tile([1, 1, 1, 1, 2, 3, 1], 12)
    levels = dict(zip(["bread", "00417", *HOSTILE, "never"], [900, 90, 20, 9, 3, 0], strict=True))
    days = pd.date_range("2026-03-02", periods=len(week))
    return pd.concat(
        pd.DataFrame({"item": item, "date": days, "demand": rng.poisson(level * week)})
        for item, level in levels.items()
    )


@pytest.fixture(scope="module")
def report(sales):
    return dn.build_report(sales, price=10, cost=3)


def in_browser(page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("Chromium is not installed")
    path = tmp_path / "report.html"
    path.write_text(page, encoding="utf-8")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    flags += ["disable-component-update", "disable-sync", f"user-data-dir={tmp_path / 'profile'}", "dump-dom"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [browser, *(f"--{flag}" for flag in flags), path.as_uri()]
    return subprocess.run(words, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout


def test_the_page_draws_under_its_own_security_policy(report, tmp_path):
    assert in_browser(report.to_html(), tmp_path).count("<figure>") == 18


def test_the_page_sorts_searches_and_keeps_text_as_text(report, tmp_path):
    # Without the policy the driver can run, and so could any name that was not escaped.
    page = re.sub(r"<meta http-equiv[^>]*>", "", report.to_html()).replace("</body>", DRIVER + "</body>")
    seen = json.loads(html.unescape(re.search(r"<pre>(.*)</pre>", in_browser(page, tmp_path))[1]))
    by_size = ["bread", "00417", *HOSTILE, "never"]
    assert (seen["title"], seen["images"], seen["plots"], seen["broken"]) == ("Order plan", 0, 18, 0)
    assert seen["names"] == seen["cards"] == report.plan["item"].tolist()
    assert seen["largestFirst"] == by_size and seen["smallestFirst"] == by_size[::-1]
    assert seen["jumped"] == "never"
    assert seen["found"] == [["bread"], ["bread"]]


def test_the_page_names_no_other_file(report):
    assert not re.search(r"<link|<[^>]* (src|href)=\"|url\(|@import", report.to_html())


def test_the_report_shows_the_plan_and_the_backtest(report, sales):
    pd.testing.assert_frame_equal(report.plan, dn.plan_orders(sales, price=10, cost=3))
    pd.testing.assert_frame_equal(report.backtest, dn.backtest(sales, price=10, cost=3, models="auto"))
    share = 1 - report.backtest["cost"].iloc[0] / report.backtest["cost"].iloc[-1]
    assert f"{share:.0%} less than the empirical quantile" in report.to_html()


def test_the_figures_draw_those_numbers(report, sales):
    line = report.plan.set_index("item").loc["00417"]
    sold, past, coming = report.plot_history("00417").axes[0].lines
    replayed = dn.backtest(sales, price=10, cost=3, models="auto", by="period")
    assert_allclose(sold.get_ydata(), sales.query("item == '00417'")["demand"])
    assert_allclose(past.get_ydata(), replayed.query("item == '00417' and model == 'auto'")["order"])
    assert coming.get_ydata() == [line["order"]]
    curve = report.plot_cost("00417").axes[0].lines[0].get_ydata()
    assert curve.min() == pytest.approx(line["worst_case_cost"], rel=0.01) and curve.max() > 1.2 * curve.min()
    sets = {drawn.get_label(): drawn.get_ydata() for drawn in report.plot_sets("00417").axes[0].lines}
    assert sets["auto"][1] == line["order"]  # the critical ratio is 0.7
    assert [bar.get_width() for bar in report.plot_backtest().axes[0].patches] == report.backtest[
        "cost"
    ].tolist()


@pytest.mark.parametrize("item", [HOSTILE[2], "never"])
def test_odd_items_can_be_drawn(report, item):
    for figure in (report.plot_history(item), report.plot_sets(item), report.plot_cost(item)):
        figure.savefig(picture := io.BytesIO(), format="png", dpi=30)
        assert picture.getvalue().startswith(b"\x89PNG")


def test_an_unknown_item_is_refused(report):
    with pytest.raises(dn.InputError, match="Did you mean 'bread'"):
        report.plot_cost("bred")


def test_a_history_too_short_to_test_says_so():
    report = dn.build_report(pd.DataFrame({"item": ["a"], "date": [1], "demand": [3]}), critical_ratio=0.9)
    assert report.backtest is None
    assert "has not been tested" in report.to_html()


def test_stock_several_periods_and_an_item_without_costs(sales):
    items = pd.DataFrame(
        {"item": ["bread", "00417"], "price": 5, "cost": 2, "on_hand": 50, "lead_time": [0, 2]}
    )
    report = dn.build_report(sales, items=items, periods=3, budget=3000)
    first = report.plan.query("item == 'bread'")["order"].to_numpy()
    assert_allclose(report.plot_history("bread").axes[0].lines[-1].get_ydata(), first + np.array([50, 0, 0]))
    assert "No order (4)" in report.to_html()


@pytest.mark.parametrize(
    ("saving", "low", "high", "outcome", "words"),
    [
        (20, 5, 35, "better", "20% less"),
        (-20, -35, -5, "worse", "20% more"),
        (5, -5, 15, "unclear", "may be chance"),
    ],
)
def test_the_verdict_does_not_flatter(saving, low, high, outcome, words):
    columns = {"model": ["auto", "ordered"], "orders": 10, "cost": [100 - saving, 100], "saving": [saving, 0]}
    said = verdict(pd.DataFrame(columns).assign(saving_low=low, saving_high=high, estimated=0))
    assert said.outcome == outcome
    assert words in said.headline + said.detail and "your own orders" in said.headline


def test_five_thousand_items_stay_under_ten_megabytes():
    items = [f"Store {number % 40:02} / Organic wholemeal loaf {number:05}" for number in range(5000)]
    rng = np.random.default_rng(1)
    demand = rng.gamma(2, 10 ** rng.uniform(-2, 4, (5000, 1)), (5000, 70))
    sales = pd.DataFrame(
        {"item": np.repeat(items, 70), "date": np.tile(np.arange(70), 5000), "demand": demand.ravel()}
    )
    sales["stockout"] = rng.random(len(sales)) < 0.3
    report = dn.build_report(sales, critical_ratio=0.9, model="scarf", forecast="history", test_periods=60)
    assert len(report.to_html().encode()) < 10_000_000
