import io
from types import SimpleNamespace

import pandas as pd
import pytest

from dro_newsvendor.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in a folder with sales.csv: bread with mean 100 and std 20, and a constant 00417."""
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2026-03-02", periods=28)
    bread = pd.DataFrame({"item": "bread", "date": days, "demand": [80, 120] * 14})
    pd.concat([bread, bread.assign(item="00417", demand=5)]).to_csv("sales.csv", index=False)

    def command(line, *words):
        status = main([*line.split(), *words])
        out, err = capsys.readouterr()

        def table():
            return pd.read_csv(io.StringIO(out), dtype={"item": str})

        return SimpleNamespace(status=status, out=out, err=err, table=table)

    return command
