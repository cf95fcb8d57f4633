import io
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dro_newsvendor.business.options import Options
from dro_newsvendor.business.user_tables import UserTables
from dro_newsvendor.cli import main
from dro_newsvendor.panel.routes import load_panel

INPUTS = Path(__file__).with_name("inputs")
START = "2026-03-02"


@pytest.fixture(scope="session")
def inputs():
    return INPUTS


@pytest.fixture(scope="session")
def facts():
    """Return what the planner learns about A10 from some tables, each a sample file, a text or a frame."""
    panel = load_panel(INPUTS / "sales.csv", None, START, None)

    def source(one):
        if isinstance(one, list):
            return list(map(source, one))
        if not isinstance(one, str):
            return one
        return io.StringIO(one.replace("|", "\n")) if "|" in one or "\n" in one else INPUTS / one

    def read(**sources):
        options = Options.of({"start": START} | {name: source(one) for name, one in sources.items()})
        with warnings.catch_warnings(action="ignore"):
            tables = UserTables.of(panel, options, {})
        stock = tables.position(
            pd.DataFrame({"item": ["A10"]}), panel.calendar.following(14), np.zeros(1), np.full(1, 1e9)
        ).stock
        own = tables.items.loc["A10"].dropna().to_dict() if "A10" in tables.items.index else {}
        return own | {"stock": stock.on_hand[0], "due": stock.arrivals[0, :14].sum(), "tables": tables}

    return read


@pytest.fixture
def plan(capsys, monkeypatch):
    """Run `plan` among the sample files. With `answering`, each question gets the first option it prints."""
    monkeypatch.chdir(INPUTS)

    def run(line, answering=False):
        quick = (
            f"--start {START} --service-level 0.95 --lead-time 7 --cover 7 --model scarf --forecast history"
        )
        status = main(["plan", *shlex.split(line), *shlex.split(quick)])
        out, err = capsys.readouterr()
        if status and answering:
            questions = re.split(r"\n(?=In )", err[err.index("error: ") :])[:-1]
            return run(" ".join([line, *(re.search(r"\((--.*)\)", one)[1] for one in questions)]))
        return err if status else pd.read_csv(io.StringIO(out), index_col="item")

    return run
