"""The command on a scheduler of the test's own, on loopback, which may lack workers."""

import threading

import pandas as pd
import polars as pl
import pytest
from distributed import LocalCluster

from dro_newsvendor.cli import cluster, main


@pytest.fixture
def local(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options |= {"protocol": "tcp://", "local_directory": str(tmp_path), "silence_logs": 50}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as started:
        yield started


@pytest.fixture
def words(local, tmp_path, monkeypatch):
    """Plan a folder as Polars writes it, with Arrow's dates and the key both in the files and their paths."""
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 0.3)
    rows = pd.DataFrame({"date": pd.date_range("2026-03-02", periods=20).date, "demand": 4})
    rows = pl.from_pandas(pd.concat([rows.assign(item=7), rows.assign(item=8)] * 2))
    rows.write_parquet(tmp_path / "sales", partition_by="item")
    options = f"--critical-ratio 0.9 --duplicates sum --scheduler {local.scheduler_address}"
    return ["plan", str(tmp_path / "sales"), *options.split()]


def test_polars_partitions_with_dates(words, tmp_path):
    assert main([*words, "-o", str(tmp_path / "plan.json")]) == 0
    plan = pd.read_json(tmp_path / "plan.json")
    assert plan[["item", "order"]].to_numpy().tolist() == [[7, 8], [8, 8]]
    assert (plan["date"] == "2026-03-22").all()


def test_files_with_different_columns_are_refused(words, tmp_path, capsys):
    pd.DataFrame({"demand": [1], "status": ["void"]}).to_parquet(tmp_path / "sales" / "later.parquet")
    assert main(words) == 2 and "'status'" in capsys.readouterr().err


def test_a_scheduler_without_workers(words, local, capsys):
    local.scale(0)
    local.sync(local._correct_state)
    assert main(words) == 2 and "has no workers" in capsys.readouterr().err


@pytest.mark.parametrize("what", ["workers", "scheduler"])
def test_a_cluster_that_goes_away(what, words, local, monkeypatch, capsys):
    added_up = cluster._added_up

    def leave(history):
        local.scale(0)
        local.sync(local._correct_state)
        if what == "scheduler":
            threading.Timer(0.1, local.close).start()
        return added_up(history)

    monkeypatch.setattr(cluster, "_added_up", leave)
    assert main(words) == 2 and "went away" in capsys.readouterr().err
