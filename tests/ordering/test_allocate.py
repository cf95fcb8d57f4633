import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import dro_newsvendor as dn
from dro_newsvendor.ordering.allocate import Claim, share_limit


def random_items(seed, family, count=12):
    random = np.random.default_rng(seed)
    shape = random.uniform(0.4, 30, count)
    samples = random.gamma(shape, 10 ** random.uniform(0, 3, count) / shape, (40, count))
    costs = {"underage": random.uniform(1, 9, count), "overage": random.uniform(0.2, 3, count)}
    return family(samples), random.uniform(0.2, 4, count), costs


def assert_optimal(demand, shared, usage, limit, costs, tolerance=1e-9):
    """By weak duality: the limit is met exactly, and at the price no item has a better order on a grid."""
    quantity = np.asarray(shared.quantity)
    assert np.sum(usage * quantity) == pytest.approx(limit, rel=1e-12)
    cost = demand.worst_case_cost(quantity, **costs)
    np.testing.assert_allclose(shared.worst_case_cost, cost, rtol=1e-9)
    nearby = quantity * (1 + np.outer([-1, 1], np.geomspace(1e-6, 0.5, 12)).reshape(-1, 1))
    others = np.vstack([nearby, np.linspace(0, 3, 31)[:, None] * demand.mean])
    charge = shared.shadow_price * usage
    least = (demand.worst_case_cost(others, **costs) + charge * others).min(axis=0)
    assert np.all(cost + charge * quantity <= least * (1 + tolerance))


@pytest.mark.parametrize("family", [dn.MeanVariance.fit, dn.PowerMoment.fit, dn.ExponentialMoment.fit])
@pytest.mark.parametrize("share", [0.999999, 0.8, 0.4, 0.01])
def test_the_price_proves_the_orders_optimal(family, share):
    for seed in range(3):
        demand, usage, costs = random_items(seed, family)
        limit = share * usage @ dn.robust_order(demand, **costs).quantity
        assert_optimal(demand, dn.allocate(demand, usage=usage, limit=limit, **costs), usage, limit, costs)


def test_the_shadow_price_is_the_slope_of_the_total_cost():
    demand, usage, costs = random_items(4, dn.PowerMoment.fit)
    limit = 0.85 * usage @ dn.robust_order(demand, **costs).quantity
    less, at, more = (dn.allocate(demand, usage=usage, limit=limit + d, **costs) for d in (-0.01, 0, 0.01))
    slope = (less.worst_case_cost.sum() - more.worst_case_cost.sum()) / 0.02
    assert at.shadow_price == pytest.approx(slope, rel=1e-6)


def test_identical_items_share_their_jump():
    # Up to 52 the cost falls by 5 * 100^2 / (100^2 + 20^2) - 1 for each unit.
    shared = dn.allocate(dn.MeanVariance(np.full(1000, 100), 20), underage=4, overage=1, limit=30_000)
    np.testing.assert_allclose(shared.quantity, 30, rtol=1e-12)
    assert shared.shadow_price == pytest.approx(5 / 1.04 - 1, rel=1e-10)


def test_constant_demand_is_a_knapsack():
    demand = dn.PowerMoment([10, 20, 30, 0], excess=0)
    shared = dn.allocate(demand, underage=[6, 6, 1, 9], overage=1, usage=[1, 2, 1, 1], limit=30)
    np.testing.assert_allclose(shared.quantity, [10, 10, 0, 0], atol=1e-10)
    np.testing.assert_allclose(shared.worst_case_cost, [0, 60, 30, 0], atol=1e-9)
    assert shared.shadow_price == pytest.approx(3)
    # At a corner the price is what one more unit would save.
    corner = dn.allocate(demand, underage=[6, 6, 1, 9], overage=1, usage=[1, 2, 1, 1], limit=50)
    assert corner.shadow_price == pytest.approx(1)


def test_a_limit_of_zero_leaves_only_items_that_use_none():
    shared = dn.allocate(dn.MeanVariance(100, 20), underage=4, overage=1, usage=[0, 2], limit=0)
    assert shared.quantity.tolist() == [115, 0]
    assert shared.worst_case_cost.tolist() == pytest.approx([40, 400])
    assert shared.shadow_price == pytest.approx((5 / 1.04 - 1) / 2)


@pytest.mark.parametrize("limit", [115, 1000, np.inf])
def test_a_slack_limit_changes_nothing(limit):
    shared = dn.allocate(dn.MeanVariance(100, 20), underage=4, overage=1, limit=limit)
    assert (shared.quantity, shared.worst_case_cost, shared.shadow_price) == (115, 40, 0)


def test_labels_are_matched_and_kept():
    demand = dn.MeanVariance(pd.Series({"tea": 100, "jam": 50}), pd.Series({"jam": 10, "tea": 20}))
    shared = dn.allocate(demand, underage=4, overage=1, usage=pd.Series({"jam": 0, "tea": 1}), limit=100)
    assert shared.quantity.to_dict() == pytest.approx({"tea": 100, "jam": 57.5})
    assert shared.worst_case_cost.index.tolist() == ["tea", "jam"]


def test_a_table_of_items_keeps_its_shape():
    mean = pd.DataFrame([[100, 50], [10, 20]], index=["north", "south"], columns=["tea", "jam"])
    shared = dn.allocate(dn.MeanVariance(mean, mean / 5), underage=4, overage=1, limit=180)
    pd.testing.assert_frame_equal(shared.quantity, mean.astype(float))


def test_families_share_a_limit():
    first, second = dn.MeanVariance(100, 20), dn.PowerMoment(80, excess=0.5)
    b, h = np.array(4.0), np.array(1.0)
    one, two = share_limit([Claim(first, b, h, 2.0), Claim(second, b, h, 1.0)], 265)

    def total(q):
        return first._cost(np.array(q), b, h) + second._cost(np.array(265 - 2 * q), b, h)

    best = minimize_scalar(total, bounds=(30, 130), method="bounded", options={"xatol": 1e-9})
    assert one.quantity == pytest.approx(best.x, rel=1e-6)
    assert two.quantity == pytest.approx(265 - 2 * best.x, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"limit": -1}, "limit is -1"),
        ({"limit": np.nan}, "limit is nan"),
        ({"limit": [1, 2]}, "Give one number"),
        ({"limit": 5, "usage": [1, -2]}, "Item 1: usage is -2"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(dn.InputError, match=message):
        dn.allocate(dn.MeanVariance([100, 50], 20), critical_ratio=0.9, **arguments)
