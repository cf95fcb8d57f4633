import io
from pathlib import Path

import pandas as pd
import pytest

from dro_newsvendor import inspect_sales


@pytest.fixture(scope="session")
def inputs():
    return Path(__file__).parent / "inputs"


@pytest.fixture(scope="session")
def clean(inputs):
    """The reference history, read without the code under test."""
    return pd.read_csv(inputs / "clean.csv", dtype={"item": str, "demand": float}, parse_dates=["date"])


@pytest.fixture(scope="session")
def inspect():
    """Read text or any other source, and check that the account reconciles."""

    def read(source, **options):
        reading = inspect_sales(io.StringIO(source) if isinstance(source, str) else source, **options)
        total = reading.quantity_read + sum(step.change for step in reading.adjustments)
        assert total == pytest.approx(reading.history["demand"].sum())
        return reading

    return read


@pytest.fixture(scope="session")
def demand(inspect):
    """Read a source into a list of demands for each item."""

    def read(source, **options):
        return inspect(source, **options).history.groupby("item")["demand"].agg(list).to_dict()

    return read
