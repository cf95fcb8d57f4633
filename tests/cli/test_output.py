"""The output is whole, or the run fails with a message."""

import os
import signal
import sys
import warnings

import pytest

from dro_newsvendor.cli import main

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's devices and signals")


@pytest.fixture
def plan(tmp_path):
    (sales := tmp_path / "sales.csv").write_text("demand\n3\n5\n4\n6")
    return ["plan", str(sales), "--critical-ratio", "0.9"]


def test_a_full_device_is_found_before_the_work(plan, monkeypatch, capsys):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        monkeypatch.setattr(sys, "stdout", full)
        assert main(plan) == 2
    assert capsys.readouterr().err.startswith("error: Cannot write to standard output: No space left")


def test_a_closed_standard_output(plan, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(sys, "stdout", None)
    assert main(plan) == 2 and "--output" in capsys.readouterr().err
    assert main([*plan, "-o", str(tmp_path / "plan.csv")]) == 0


@pytest.mark.parametrize("name", [None, "plan.csv", "plan.xlsx", "plan.parquet"])
def test_a_disk_that_fills_up(name, plan, tmp_path, monkeypatch, capsys):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with (tmp_path / "out").open("w") as out:
        monkeypatch.setattr(sys, "stdout", out)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20, before[1]))
        try:
            status = main(plan + ["-o", str(tmp_path / str(name))] * bool(name))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert status == 2 and "error: Cannot write" in capsys.readouterr().err
    assert {path.name for path in tmp_path.iterdir()} == {"sales.csv", "out"}


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_leaves_no_draft(number, status, plan, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(number))
    with pytest.raises(SystemExit) as stopped:
        sys.exit(main([*plan, "-o", str(tmp_path / "plan.csv")]))
    assert stopped.value.code == status
    assert [path.name for path in tmp_path.iterdir()] == ["sales.csv"]


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_plain_line(plan, monkeypatch, capsys):
    monkeypatch.setattr(os, "fsync", lambda _: warnings.warn("Look here.", stacklevel=1))
    assert main([*plan, "-o", plan[1].replace("sales.csv", "plan.csv")]) == 0
    assert "warning: Look here." in capsys.readouterr().err.splitlines()
