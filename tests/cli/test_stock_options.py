"""The flags and settings for stock that carries over."""

import io

import pandas as pd
import pytest

from dro_newsvendor.cli import main
from dro_newsvendor.cli.parser import parse


@pytest.fixture
def folder(tmp_path, long_form, monkeypatch):
    long_form([10] * 28).to_csv(tmp_path / "sales.csv", index=False)
    (tmp_path / "due.csv").write_text("item,date,quantity\ni0,2024-02-05,14\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_settings_file_plans_goods_that_keep(folder, capsys, monkeypatch):
    (folder / "shop.toml").write_text(
        'sales = "sales.csv"\nopen_orders = "due.csv"\nlead_time = "1 week"\norder_days = "Mon, Thu"\n'
        'underage = 9\nholding_cost = 0.1\nforecast = "history"\n'
    )
    monkeypatch.chdir(folder.parent)
    assert main(["plan", "--config", str(folder / "shop.toml")]) == 0
    plan = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert plan.loc[0, ["date", "order"]].tolist() == ["2024-02-05", 30 - 14]


def test_a_flag_replaces_the_files_target(folder):
    (folder / "shop.toml").write_text("fill_rate = 0.9\nprice = 3\ncost = 1\n")
    assert parse(["plan", "--config", "shop.toml", "--critical-ratio", "0.8"])[1] == {"critical_ratio": 0.8}
    settings = parse(["plan", "--config", "shop.toml", "--service-level", "95%"])[1]
    assert settings == {"price": 3, "cost": 1, "service_level": 0.95}


def test_compare_draws_stock_against_service(folder, capsys):
    command = [
        "compare",
        "sales.csv",
        "--forecast",
        "history",
        "--plot",
        "curve.png",
        "--fill-rate",
        "80%,90%",
    ]
    assert main(command) == 2 and "--by model" in capsys.readouterr().err
    assert main([*command, "--by", "model"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).groupby("fill_rate")["stock"].max().tolist() == [
        8,
        9,
    ]
    assert (folder / "curve.png").read_bytes().startswith(b"\x89PNG")
