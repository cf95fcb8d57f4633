"""The two-moment sets against 240 hard cases that were solved to 80 digits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dro_newsvendor as dn


@pytest.fixture(params=["power", "exponential"])
def table(request, project_root):
    table = pd.read_csv(project_root / "tests/reference/two_moment_sets.csv", dtype=str)
    table = table.rename(columns={"mean": "mean_"})
    return table[table.pop("kind") == request.param].map(float).assign(kind=request.param)


def build(case, kind):
    if kind == "power":
        return dn.PowerMoment(case.mean_, case.moment, t=case.parameter)
    return dn.ExponentialMoment(case.mean_, log_moment=case.moment, rate=case.parameter)


@pytest.fixture
def demand(table):
    return build(table, table["kind"].iloc[0])


def test_direct_order_cost_and_shortfall(table, demand):
    best = dn.robust_order(demand, critical_ratio=table.critical_ratio)
    assert_allclose(best.quantity, table.order, rtol=1e-10)
    assert_allclose(best.worst_case_cost, table.cost, rtol=1e-10)
    assert_allclose(demand.shortfall(table.q), table.shortfall, rtol=1e-10)
    assert_allclose(
        demand.worst_case_cost(table.order, critical_ratio=table.critical_ratio), table.cost, rtol=1e-10
    )


def test_golden_section(table, demand):
    best = dn.robust_order(demand, critical_ratio=table.critical_ratio, method="golden")
    assert_allclose(best.quantity, table.order, rtol=1e-5)
    assert_allclose(best.worst_case_cost, table.cost, rtol=1e-9)


def test_an_item_alone_gets_its_answer_in_the_array(table, demand):
    together = dn.robust_order(demand, critical_ratio=table.critical_ratio).quantity
    alone = [
        dn.robust_order(build(row, row.kind), critical_ratio=row.critical_ratio).quantity
        for row in table.itertuples()
    ]
    assert all(type(quantity) is float for quantity in alone)
    assert_allclose(alone, together, rtol=1e-13)


def test_the_gap_closes_and_the_law_gives_the_shortfall(table, demand):
    worst = demand.worst_case(table.q)
    assert worst.attained.all()
    assert (worst.gap <= 1e-10 * worst.shortfall).all()
    assert_allclose((worst.probabilities * worst.points).sum(axis=1), table.mean_, rtol=1e-11)
    unmet = np.maximum(worst.points.sub(table.q, axis=0), 0)
    assert_allclose((worst.probabilities * unmet).sum(axis=1), table.shortfall, rtol=1e-9)
