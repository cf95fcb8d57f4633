import gc
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # the garbage collector need not go through the imported libraries again and again
    gc.set_threshold(50_000)  # nor through the many small objects of Pyomo and SymPy


@pytest.fixture(scope="session")
def project_root():
    return Path(__file__).parents[1]


def _no_skips_in_ci(report):
    """CI installs every solver and the browser, so a skip there hides a broken set-up."""
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _no_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _no_skips_in_ci((yield))


@pytest.fixture(scope="session")
def long_form():
    """Turn an array [period, item] into a history of the items i0, i1, ..."""

    def convert(values, dates=None, name="demand"):
        values = np.asarray(values, float).reshape(len(values), -1)
        dates = pd.date_range("2024-01-01", periods=len(values)) if dates is None else pd.Index(dates)
        items = [f"i{column}" for column in range(values.shape[1])]
        return pd.DataFrame(
            {"item": np.repeat(items, len(dates)), "date": np.tile(dates, len(items)), name: values.T.ravel()}
        )

    return convert


@pytest.fixture(scope="session")
def restaurant(project_root):
    return pd.read_csv(project_root / "datasets" / "yaz.csv", parse_dates=["date"])[
        ["item", "date", "demand"]
    ]


@pytest.fixture(scope="session")
def shop(long_form):
    """Twelve items from rare to busy, with a weekly pattern, over 20 weeks."""
    week = np.tile([0.8, 0.8, 0.9, 1.0, 1.3, 1.7, 0.5], 20)[:, None]
    return long_form(np.random.default_rng(1).poisson(week * np.geomspace(0.2, 200, 12)))
