import runpy

import pandas as pd
import pytest

pytest.importorskip("cvxpy")


def test_stores_that_offset_each_other_pool_at_no_cost(project_root, tmp_path, monkeypatch):
    stores = pd.DataFrame({"date": pd.date_range("2026-03-02", periods=40), "north": [4, 16] * 20})
    stores.assign(south=20 - stores["north"]).to_csv(tmp_path / "stores.csv", index=False)
    monkeypatch.setattr("sys.argv", ["pooling.py", str(tmp_path / "stores.csv")])
    table = runpy.run_path(str(project_root / "examples/pooling.py"))["table"]
    assert list(table.loc["MeanCovariance", "pooled"]) == pytest.approx([20, 0, 0], abs=1e-5)
    assert list(table.loc["JointWasserstein", "apart"][["stock", "later_cost"]]) == pytest.approx([32, 12])


def test_pooling_saves_in_the_restaurant(project_root, monkeypatch):
    monkeypatch.setattr("sys.argv", ["pooling.py"])
    saving = runpy.run_path(str(project_root / "examples/pooling.py"))["saving"]
    assert list(saving["later_cost"]) == pytest.approx([0.35, 0.37], abs=0.005)
