from pathlib import Path

import pandas as pd
import pytest

WEEKLY = """
sales = "../sales.csv"
output = "orders.csv"
critical-ratio = 0.8
model = "scarf"
forecast = "history"
start = 2026-03-31

[compare]
critical_ratio = [0.5, 0.8]
"""


@pytest.fixture
def weekly(run):
    Path("shop").mkdir()
    Path("shop/weekly.toml").write_text(WEEKLY)
    return "--config shop/weekly.toml"


def test_next_week_is_one_short_command(run, weekly):
    assert run(f"plan {weekly}").status == 0
    orders = pd.read_csv("shop/orders.csv")
    assert orders["order"].tolist() == [5, 115]
    assert set(orders["date"]) == {"2026-03-31"}


def test_flags_override_the_file_even_with_another_form_of_costs(run, weekly):
    run(f"plan {weekly} --underage 1 --overage 1")
    assert pd.read_csv("shop/orders.csv")["order"].tolist() == [5, 100]


def test_a_table_serves_one_command_and_only_plan_writes_the_order_list(run, weekly):
    assert set(run(f"compare {weekly}").table()["critical_ratio"]) == {0.5, 0.8}
    assert not Path("shop/orders.csv").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("critcal_ratio = 0.9", "Did you mean 'critical_ratio'"),
        ("[reprot]\ntitle = 'x'", "Did you mean 'report'"),
        ("[report]\ntitel = 'x'", "Did you mean 'title'"),
        ("plan = 3", "Write [plan]"),
        ("lead_time = 1\nlead-time = 2", "twice"),
        ("critical_ratio = true", "a number such as 0.9"),
        ("critical_ratio = [0.8, 0.9]", "a number such as 0.9"),
        ("negate = 'yes'", "true or false"),
        ("date_order = 'dym'", "dmy or mdy or ymd"),
        ("model = scarf", "line 1"),
    ],
)
def test_a_bad_file_is_refused(run, text, message):
    Path("bad.toml").write_text(text)
    result = run("plan sales.csv --config bad.toml")
    assert result.status == 2
    assert message in result.err
