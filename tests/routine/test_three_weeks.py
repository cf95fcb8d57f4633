"""A buyer's three weeks through the command, with a shop that sells exactly ten of each item a day."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.cli import main

SETTINGS = 'sales = "sales.csv"\nitems = "stock.csv"\ncover = 7\nholding_cost = "25%"\nsent = "sent.csv"\n'
SETTINGS += 'model = "scarf"\nforecast = "history"\n'


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("weekly.toml").write_text(SETTINGS)

    def run(line):
        status, said = main([*line.split(), "--config", "weekly.toml"]), capsys.readouterr().err
        assert status == 0, said
        return said

    return run


def export(sunday, tea, rum):
    """Write the sales until a Sunday, and the stock on its evening. Tea takes 2 days to come, and rum 10."""
    days = pd.date_range("2026-01-05", sunday)
    pd.DataFrame({"tea": 10, "rum": 10}, days.rename("date")).to_csv("sales.csv")
    rows = f"tea,Leaf,5,2,2,{tea}\nrum,Cask,30,20,10,{rum}\n"
    Path("stock.csv").write_text("item,supplier,price,cost,lead_time,on_hand\n" + rows)


def orders(name):
    return (pd.read_excel if name.endswith("xlsx") else pd.read_csv)(name).set_index("item")


def test_three_weeks(run):
    export("2026-03-01", tea=20, rum=100)
    run("plan -o week1.xlsx")
    assert orders("week1.xlsx")["order"].to_dict() == {"rum": 70, "tea": 70}
    book = openpyxl.load_workbook("week1.xlsx")
    book["Plan"]["C2"], book["Plan"]["C3"] = 90, 50
    book.save("week1.xlsx")
    assert "2 changed by hand" in run("send week1.xlsx --folder out --format csv")
    assert pd.read_csv("out/Cask 2026-03-02.csv")[["Quantity", "Value"]].to_numpy().tolist() == [[90, 1800]]

    # Tea has come and gone. The rum is on its way, whether the file, the list or a stock system says so.
    export("2026-03-08", tea=0, rum=30)
    Path("erp.csv").write_text("SKU,Due date,Quantity\nrum,2026-03-11,90\n")
    for more in (
        "--open-orders erp.csv",
        "--open-orders week1.xlsx",
        "--open-orders week1.xlsx --sent none.csv",
        "",
    ):
        said = run(f"plan -o week2.csv --previous week1.xlsx {more}")
        assert orders("week2.csv")[["order", "previous_order"]].to_numpy().tolist() == [[50, 90], [70, 50]]
    assert "expected sales of 140 units by now, and 140 were sold" in said
    assert "your changes to 1 line, 20 fewer units were sold" in said and "That cost 60.00" in said
    run("send week2.csv")
    before = [Path(name).read_bytes() for name in ("week2.csv", "sent.csv")]
    run("plan -o week2.csv --previous week1.xlsx")
    run("send week2.csv")
    assert [Path(name).read_bytes() for name in ("week2.csv", "sent.csv")] == before

    # Only 60 of the 90 bottles came. The other 30 are awaited beside the second week's 50.
    export("2026-03-15", tea=20, rum=20)
    receipts = [
        "rum,2026-03-02,2026-03-12,60",
        "tea,2026-03-02,2026-03-04,50",
        "tea,2026-03-09,2026-03-11,70",
    ]
    Path("receipts.csv").write_text("\n".join(["item,ordered,received,quantity", *receipts]))
    assert "2 are still to come" in run("plan -o week3.csv --previous week2.csv --receipts receipts.csv")
    third = orders("week3.csv")
    assert 50 < third.at["rum", "open_orders_counted"] <= 80 and "overdue" in third.at["rum", "note"]
    assert third.at["tea", "open_orders_counted"] == 0
    run("send week3.csv --receipts receipts.csv")
    assert pd.read_csv("sent.csv")["received"].tolist() == [60, 50, 0, 70, 0, 0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("send --sent s.csv", "No order list"),
        ("send stock.csv", "--folder"),
        ("send stock.csv --sent s.csv", "not an order list"),
    ],
)
def test_a_mistake_names_its_cure(run, capsys, line, message):
    export("2026-03-01", 1, 1)
    assert main(line.split()) == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize(("frequency", "due"), [("W-MON", "2026-01-08"), ("MS", "2026-02-04")])
def test_goods_that_come_within_a_period_are_in_stock_by_the_next(frequency, due, tmp_path):
    dates = pd.date_range(end="2026-02-01" if frequency == "MS" else "2026-01-05", periods=30, freq=frequency)
    sales = pd.DataFrame({"item": "tea", "date": dates, "demand": 700})
    stock = pd.DataFrame({"item": ["tea"], "on_hand": 300, "price": 5, "cost": 2})
    terms = {"items": stock, "lead_time": "3 days", "sent": tmp_path / "sent.csv", "forecast": "history"}
    first = dn.plan_orders(sales[:-1], **terms)
    assert dn.record_orders(first, terms["sent"])["due"].tolist() == [pd.Timestamp(due)]
    second = dn.plan_orders(sales, previous=first, **terms).iloc[0]
    assert second["open_orders_counted"] == 0
    assert [second["previous_forecast"], second["previous_sales"]] == pytest.approx([700, 700], rel=0.01)
