import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.cli.commands import COMMANDS
from dro_newsvendor.cli.output import aligned

SCARF = "sales.csv --model scarf --forecast history"


@pytest.fixture
def terminal(run, monkeypatch):
    monkeypatch.setattr(type(sys.stdout), "isatty", lambda self: True, raising=False)


@pytest.mark.parametrize(
    "costs",
    ["--critical-ratio 0.8", "--critical-ratio 80%", "--underage 4 --overage 1", "--price 5 --cost 1"],
)
def test_a_pipe_gets_scarfs_order_as_csv_and_messages_go_elsewhere(run, costs):
    result = run(f"plan {SCARF} {costs}")
    assert result.status == 0
    assert list(result.table())[:7] == ["item", "date", "order", "mean", "model", "worst_case_cost", "note"]
    assert result.table().set_index("item")["order"].to_dict() == {"00417": 5, "bread": 115}
    assert result.err.startswith("Read 2,940 units of 2 items")


def test_the_main_job_runs_as_a_module_and_matches_python(project_root):
    words = ["plan", "datasets/yaz.csv", "--critical-ratio", "0.9"]
    done = subprocess.run(
        [sys.executable, "-m", "dro_newsvendor", *words], cwd=project_root, capture_output=True
    )
    expected = dn.plan_orders(dn.load_dataset("yaz"), critical_ratio=0.9)
    assert done.returncode == 0
    assert pd.read_csv(io.BytesIO(done.stdout))["order"].tolist() == expected["order"].tolist()


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("sales.csv").read_bytes())))
    assert run("plan - --model scarf --forecast history --critical-ratio 0.8").table()["order"].tolist() == [
        5,
        115,
    ]


def test_a_terminal_gets_a_table(run, terminal):
    lines = run(f"plan {SCARF} --critical-ratio 0.8").out.splitlines()
    assert lines[2].split() == ["bread", "2026-03-30", "115", "100", "scarf", "8"]


def test_no_name_can_steer_the_terminal(run):
    assert aligned(pd.DataFrame({"item": ["a\x1b[2J\nb"]})) == "item\na\\x1b[2J\\nb"
    assert "\x1b" not in run("inspect", "missing\x1b[2J.csv").err


def test_order_rules_reach_the_plan(run):
    Path("items.csv").write_text("item,price,cost,pack_size,on_hand\nbread,5,1,12,20\n00417,5,1,1,0\n")
    assert run(f"plan {SCARF} --items items.csv --shelf-life 1").table()["order"].tolist() == [5, 96]
    limited = run(f"plan {SCARF} --items items.csv --shelf-life 1 --budget 65")
    assert limited.table()["order"].tolist() == [5, 60]
    assert "One more unit of budget" in limited.err
    listed = run(f"plan {SCARF} --critical-ratio 0.8 --periods 2 --start 2026-04-01").table()
    assert sorted(set(listed["date"])) == ["2026-04-01", "2026-04-02"]


@pytest.mark.parametrize("ratios", ["0.5 0.8", "0.5,0.8", "0.5 --critical-ratio 0.8"])
def test_compare_takes_several_ratios_before_the_file(run, ratios):
    table = run(f"compare --forecast history --critical-ratio {ratios} sales.csv").table()
    assert set(table["model"]) == {"auto", "scarf", "power:5", "exponential", "empirical", "normal"}
    assert table.query("item == 'bread' and model == 'scarf'")["order"].tolist() == [100, 115]


def test_compare_is_side_by_side_on_a_terminal(run, terminal):
    header, _, bread = run("compare sales.csv --forecast history --underage 4 --overage 1").out.splitlines()
    assert bread[header.index("scarf") :].startswith("115 (40)")


def test_backtest_states_its_verdict(run):
    result = run(f"backtest {SCARF} --underage 4 --overage 1 --test-periods 10")
    assert result.table().set_index("model").loc["empirical", "cost"] == 200
    assert "% more to shortages and leftovers than" in result.err


def test_inspect_shows_the_account_and_writes_the_history(run):
    assert "2,940" in run("inspect sales.csv -o clean.parquet").out
    pd.testing.assert_frame_equal(dn.read_sales("clean.parquet"), dn.read_sales("sales.csv"))


def test_report_writes_a_page(run):
    assert run("report sales.csv --critical-ratio 0.8 --title Monday").status == 0
    assert "<h1>Monday</h1>" in Path("report.html").read_text(encoding="utf-8")


def test_an_output_file_takes_the_place_of_standard_output(run):
    assert run(f"plan {SCARF} --critical-ratio 0.8 -o orders.json").out == ""
    assert [row["item"] for row in json.loads(Path("orders.json").read_text())] == ["00417", "bread"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan sales.csv", "--critical-ratio"),
        ("plan --critical-ratio 0.9", "No sales file"),
        ("plan missing.csv --critical-ratio 0.9", "missing.csv"),
        ("plan sales.csv --critical-ratio 90", "give 0.9"),
        ("plan sales.csv --critical-ratio 0,9", "a number such as 0.9"),
        ("plan sales.csv --price 3 --cost 4", "cost 4 is above price 3"),
        ("plan sales.csv --critical-ratio 0.9 --budget -5", "-5"),
        ("plan sales.csv --critical-ratio 0.9 --model scraf", "Did you mean 'scarf'"),
        ("plan sales.csv --critical-ratio 0.9 --model power:1", "t is 1"),
        ("plan sales.csv --critical-ratio 0.9 --demand-column units", "units"),
        ("plan sales.csv --critical-ratio 0.9 --start soon", "soon"),
        ("plan sales.csv --critical-ratio 0.9 --lead-time 1.5", "a whole number"),
        ("plan sales.csv --critcal-ratio 0.9", "Did you mean '--critical-ratio'"),
        ("plan sales.csv --critical-ratio", "expected one argument"),
        ("order sales.csv", "invalid choice"),
        ("check --mean 50 --std 20", "nothing to check"),
        ("check --mean 50 -q 60", "No set is given"),
        ("check --mean 50 --moment 10 --t 2 -q 60", "at least 2500"),
        ("check sales.csv -q 60 --item bred", "Did you mean 'bread'"),
    ],
)
def test_bad_input_exits_2_and_keeps_the_old_output(run, line, message):
    Path("orders.csv").write_text("last week")
    result = run(line, "-o", "orders.csv")
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert Path("orders.csv").read_text() == "last week"


@pytest.mark.parametrize(
    ("output", "message"),
    [("sales.csv", "also an input"), ("no/orders.csv", "no folder"), ("orders.doc", ".xlsx")],
)
def test_a_bad_output_is_refused_before_any_work(run, output, message):
    result = run(f"plan sales.csv --critical-ratio 0.9 -o {output}")
    assert result.status == 2
    assert result.err.startswith("error: ") and message in result.err


@pytest.mark.parametrize("option", ["items", "open-orders", "lots", "drivers", "adjustments", "in-stock"])
def test_no_input_table_is_overwritten(run, option):
    Path("table.csv").write_text("kept")
    result = run(f"plan sales.csv --critical-ratio 0.9 --{option} table.csv -o table.csv")
    assert result.status == 2 and "also an input" in result.err
    assert Path("table.csv").read_text() == "kept"


@pytest.mark.parametrize(
    ("output", "status"), [("orders.csv", 2), ("out/orders.parquet", 2), ("out/orders.csv", 0)]
)
def test_no_output_is_left_where_the_next_run_would_read_it(run, output, status):
    Path("out").mkdir()
    results = [run(f"plan . --critical-ratio 0.9 -o {output}") for _ in range(2)]
    assert [result.status for result in results] == [status] * 2
    assert ("read it as sales" in results[0].err) == (status == 2)
    assert Path(output).exists() == (status == 0)


def test_a_closed_pipe_is_quiet(run):
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "dro_newsvendor", "inspect", "sales.csv"]
    done = subprocess.run(words, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("name", COMMANDS)
def test_help_lists_every_option(run, capsys, name):
    with pytest.raises(SystemExit, match="0"):
        run(f"{name} --help")
    text = capsys.readouterr().out
    assert all(
        option.flag in text
        for key, option in COMMANDS[name].options.items()
        if option is not COMMANDS[name].positional
    )


@pytest.mark.parametrize(
    ("moments", "model"),
    [("--std 20", "scarf"), ("--moment 10400 --t 2", "power"), ("--excess 0.04 --model power:2", "power")],
)
def test_check_confirms_a_hand_calculation(run, moments, model):
    result = run(f"check --mean 100 {moments} -q 115 --methods lp")
    assert result.status == 0
    assert result.table().iloc[0][["model", "value", "status"]].tolist() == [
        model,
        pytest.approx(5),
        "agrees",
    ]


def test_check_passes_over_a_method_that_does_not_apply(run):
    pytest.importorskip("cvxpy")
    result = run("check sales.csv --item bread --model exponential --critical-ratio 0.9 --methods sdp,lp")
    assert result.status == 0
    assert result.table()["status"].tolist() == ["not applicable", "agrees"]


def test_check_exits_1_when_the_formula_is_wrong(run, monkeypatch):
    monkeypatch.setattr(dn.MeanVariance, "shortfall", lambda self, q: 5.01)
    result = run("check --mean 100 --std 20 -q 115 --methods lp")
    assert (result.status, result.table()["status"].tolist()) == (1, ["disagrees"])


def test_the_item_table_is_accounted_for_and_a_header_can_be_named(run):
    Path("items.csv").write_text("item,price,cost,Qx\nbread,5,1,15\n00417,5,1,0\n")
    line = "plan sales.csv --items items.csv --model scarf --forecast history --shelf-life 1"
    assert "Read 2 items from items.csv: item, price, cost; not used: 'Qx'" in run(line).err
    assert run(f"{line} --item-column on_hand=Qx").table()["order"].tolist() == [5, 100]
    assert "Did you mean 'on_hand'" in run(f"{line} --item-column onhand=Qx").err


def test_an_item_table_may_have_some_of_the_keys(run):
    sales = pd.read_csv("sales.csv", dtype=str).query("item == 'bread'")
    pd.concat([sales.assign(store="A"), sales.assign(store="B")]).to_csv("sales.csv", index=False)
    for table, orders in (("item,stock\nbread,15", [108, 108]), ("store,item,stock\nB,bread,5", [115, 110])):
        Path("items.csv").write_text(table)
        result = run("plan sales.csv --items items.csv --critical-ratio 0.8 --model scarf --forecast history")
        assert result.table()["order"].tolist() == orders


def test_a_backtest_says_where_demand_is_an_estimate(run):
    sales = pd.read_csv("sales.csv", dtype={"item": str})
    sales.assign(stockout=sales["demand"] == 120).to_csv("sales.csv", index=False)
    result = run("backtest sales.csv --critical-ratio 0.8 --test-periods 6 --models auto")
    assert set(result.table()["estimated"]) == {3} and "In 3 of them the item sold out" in result.err


def test_a_file_whose_name_starts_with_a_tilde_is_not_a_home_folder(run):
    Path("sales.csv").rename("~$sales.csv")
    assert run("plan ~$sales.csv --critical-ratio 0.8 -o orders.csv").status == 0
