import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dro_newsvendor as dn
from dro_newsvendor.moments.arrays import BATCH_SIZE

ITEMS = pd.Index(["rye", "bun", "tart"])
DEMAND = dn.MeanVariance(pd.Series([100, 50, 10], ITEMS), pd.Series([20, 5, 30], ITEMS))


def test_scarfs_rule_by_hand():
    best = dn.robust_order(DEMAND, underage=4, overage=1)
    assert best.quantity.to_dict() == {"rye": 115, "bun": 53.75, "tart": 0}
    assert best.worst_case_cost.to_dict() == {"rye": 40, "bun": 10, "tart": 40}
    assert_allclose(best.worst_case.points.loc["rye"], [90, 140])
    assert_allclose(best.worst_case.probabilities.loc["rye"], [0.8, 0.2])


def test_the_three_ways_to_state_costs_agree():
    by_unit = dn.robust_order(DEMAND, underage=8, overage=2)
    by_price = dn.robust_order(DEMAND, price=10, cost=3, salvage=1, goodwill=1)
    by_ratio = dn.robust_order(DEMAND, critical_ratio=0.8)
    assert_allclose([by_price.quantity, by_ratio.quantity], [by_unit.quantity] * 2)
    assert_allclose([by_price.worst_case_cost, 10 * by_ratio.worst_case_cost], [by_unit.worst_case_cost] * 2)


@pytest.mark.parametrize("method", ["direct", "golden"])
def test_the_order_jumps_from_zero_at_the_cut_off(method):
    demand = dn.ExponentialMoment(50, 2, rate=0.01)
    best = dn.robust_order(demand, critical_ratio=[0.6, 0.61, 0.9], method=method)
    assert_allclose(best.quantity, [0, 76.647, 139.4186], rtol=1e-5)


def test_the_papers_gamma_example():
    law = stats.gamma(100, scale=0.5)
    sets = (
        dn.MeanVariance.from_distribution(law),
        dn.PowerMoment.from_distribution(law, t=5),
        dn.ExponentialMoment.from_distribution(law, rate=0.5),
    )
    orders = [dn.robust_order(demand, critical_ratio=0.9999).quantity for demand in sets]
    assert_allclose(orders, [299.96, 161.32, 73.91], atol=0.005)


def test_many_blocks_give_the_answers_of_one():
    rng = np.random.default_rng(5)
    size = 3 * BATCH_SIZE + 17
    demand = dn.PowerMoment(rng.uniform(1, 9, size), excess=10 ** rng.uniform(-9, 3, size), t=4)
    ratio = rng.uniform(0.05, 0.99, size)
    some = rng.choice(size, 500)
    whole, part = (
        dn.robust_order(demand, critical_ratio=ratio),
        dn.robust_order(demand[some], critical_ratio=ratio[some]),
    )
    assert_allclose(whole.quantity[some], part.quantity, rtol=1e-13)


def test_costs_align_by_label_and_broadcast():
    ratio = pd.Series({"tart": 0.99, "rye": 0.8, "bun": 0.5})
    quantity = dn.robust_order(DEMAND, critical_ratio=ratio).quantity
    assert list(quantity.index) == list(ITEMS)
    assert_allclose(quantity[["rye", "bun"]], [115, 50])
    table = dn.robust_order(
        DEMAND, critical_ratio=pd.DataFrame({"a": ratio, "b": ratio * 0 + 0.5}).T
    ).quantity
    assert_allclose(table.loc["a"], quantity)
    assert table.loc["b", "rye"] == 100
    assert DEMAND["bun"].shortfall(50) == 2.5
    assert list(DEMAND[["tart", "rye"]].mean.items()) == [("tart", 10), ("rye", 100)]


def test_no_items_give_no_orders():
    best = dn.robust_order(dn.PowerMoment([], []), critical_ratio=0.9)
    assert best.quantity.shape == (0,)
    assert best.worst_case.points.shape == (0, 2)


def test_a_set_does_not_follow_the_array_it_was_made_from():
    mean = np.array([100.0])
    demand = dn.MeanVariance(mean, 20)
    mean[0] = -1
    assert demand.mean.tolist() == [100]


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        ({}, "No costs are given"),
        ({"critical_ratio": 90}, "For 90%, give 0.9"),
        ({"critical_ratio": 1}, "strictly between 0 and 1"),
        ({"critical_ratio": np.nan}, "critical_ratio is nan"),
        ({"critical_ratio": "high"}, "must be numbers"),
        ({"critical_ratio": [0.5, 0.6]}, r"shape \(2,\)"),
        ({"critical_ratio": 0.9, "price": 3}, "exactly one of"),
        ({"underage": 1}, "exactly one of"),
        ({"underage": 1, "overage": 0}, "overage is 0"),
        (
            {"price": pd.Series([5, 2, 1], ITEMS), "cost": 3},
            "Item 'bun': cost 3 is above price 2.*goes for 'tart'",
        ),
        ({"price": 5, "cost": 3, "salvage": 3}, "salvage 3 is not below cost 3"),
        (
            {"critical_ratio": pd.Series({"rye": 0.5, "bun": 0.5, "pie": 0.5})},
            "lacks 'tart' and has the unknown 'pie'",
        ),
        ({"critical_ratio": 0.9, "method": "newton"}, "no method 'newton'"),
    ],
)
def test_bad_costs_are_refused(costs, message):
    with pytest.raises(dn.InputError, match=message):
        dn.robust_order(DEMAND, **costs)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: dn.MeanVariance(-1, 1), dn.InputError, "mean is -1"),
        (lambda: dn.MeanVariance(1, [1, np.nan]), dn.InputError, "Item 1: std is nan"),
        (lambda: dn.MeanVariance(0, 1), dn.InfeasibleMoments, "always zero"),
        (lambda: dn.PowerMoment(10, 99, t=2), dn.InfeasibleMoments, "at least 100"),
        (lambda: dn.PowerMoment(10, 0, t=2), dn.InfeasibleMoments, "at least 100"),
        (lambda: dn.PowerMoment(10, excess=-0.1), dn.InfeasibleMoments, "excess -0.1"),
        (lambda: dn.PowerMoment(10, 200, t=1), dn.InputError, "t is 1"),
        (lambda: dn.PowerMoment(10), dn.InputError, "either moment"),
        (lambda: dn.ExponentialMoment(1, 2, rate=1), dn.InfeasibleMoments, "at least 2.718"),
        (lambda: dn.ExponentialMoment(1, -2, rate=1), dn.InfeasibleMoments, "at least 2.718"),
        (lambda: dn.ExponentialMoment(0, 2, rate=1), dn.InfeasibleMoments, "exactly 1"),
        (lambda: dn.ExponentialMoment(1, np.inf, rate=1), dn.InputError, "log_moment"),
        (lambda: dn.ExponentialMoment(1, 3, rate=0), dn.InputError, "rate is 0"),
        (lambda: DEMAND.shortfall(np.nan), dn.InputError, "q is nan"),
        (lambda: dn.robust_order([1, 2], critical_ratio=0.9), dn.InputError, "must be an ambiguity set"),
    ],
)
def test_bad_sets_are_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()
