"""Files that the first release read or wrote still open, whole."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import dro_newsvendor as dn
from dro_newsvendor.cli import main

SAVED = Path(__file__).with_name("saved")


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "xlsx", "parquet", "json"])
def test_a_saved_history_opens(suffix):
    expected = pd.read_parquet(SAVED / "history.parquet")
    history = dn.read_sales(SAVED / f"history.{suffix}")
    pd.testing.assert_frame_equal(history[expected.columns], expected, check_dtype=False)


def test_an_item_table_opens():
    expected = pd.read_csv(SAVED / "items.csv", index_col="item")
    pd.testing.assert_frame_equal(
        dn.read_items(SAVED / "items.csv")[expected.columns], expected, check_dtype=False
    )


def test_a_settings_file_means_what_its_keys_say(tmp_path):
    folder = shutil.copytree(SAVED, tmp_path / "routine")
    for command in ("plan", "backtest", "report"):
        assert main([command, "--config", str(folder / "settings.toml")]) == 0
    history = dn.read_sales(SAVED / "history.csv", until="2026-04-10")
    options = {"model": "power:3", "periods": 2, "confidence": 0.8, "critical_ratio": 0.9}
    expected = dn.plan_orders(history, items=SAVED / "items.csv", **options)
    assert pd.read_csv(folder / "orders.csv")["order"].tolist() == expected["order"].tolist()
    assert pd.read_csv(folder / "backtest.csv")["item"].nunique() == 3
    assert "Orders for the shops" in (folder / "orders.html").read_text(encoding="utf-8")
