import pickle

import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn

pytest.importorskip("cvxpy")

SALES = pd.DataFrame({"tea": [8, 14, 11, 20, 6], "jam": [5, 1, 4, 2, 9], "rye": [30, 22, 41, 25, 28]})
PRICES = {"price": pd.Series({"rye": 5, "tea": 9, "jam": 4}), "cost": 2}
each_family = pytest.mark.parametrize("family", [dn.MeanCovariance, dn.JointWasserstein])


@each_family
def test_everything_aligns_by_label(family):
    usage = pd.DataFrame({"litres": [1, 3, 2], "money": [2, 2, 1], "staff": 1}, index=["jam", "rye", "tea"])
    limit = pd.Series({"staff": np.inf, "money": 500, "litres": 70})
    found = dn.joint_order(family.fit(SALES), usage=usage, limit=limit, **PRICES)
    plain = dn.joint_order(family.fit(SALES.to_numpy()), usage=[2, 1, 3], limit=70, price=[9, 4, 5], cost=2)
    assert dict(found.quantity) == pytest.approx(dict(zip(SALES, plain.quantity, strict=True)), abs=1e-3)
    expected = {"litres": plain.shadow_price, "money": 0, "staff": 0}
    assert dict(found.shadow_price) == pytest.approx(expected, abs=1e-4)
    assert list(found.points.columns) == list(SALES)


@each_family
@pytest.mark.parametrize("criterion, sign", [("cost", -1), ("profit", 1)])
def test_the_shadow_price_is_what_more_of_the_limit_gains(family, criterion, sign):
    less, found, more = (
        dn.joint_order(family.fit(SALES), limit=35.3 + step, criterion=criterion, **PRICES)
        for step in (-0.01, 0, 0.01)
    )
    gain = sign * (more.upper_bound - less.upper_bound) / 0.02
    assert found.shadow_price == pytest.approx(gain, rel=1e-3) and gain > 0


@each_family
def test_each_criterion_is_best_by_its_own_measure(family):
    cost, profit, cvar = (
        pickle.loads(pickle.dumps(dn.joint_order(family.fit(SALES), **options, **PRICES)))
        for options in ({}, {"criterion": "profit"}, {"criterion": "cvar", "level": 0.8})
    )
    assert cost.worst_case_cost <= min(profit.worst_case_cost, cvar.worst_case_cost) + 1e-6
    assert profit.worst_case_profit >= max(cost.worst_case_profit, cvar.worst_case_profit) - 1e-6
    assert cvar.worst_case_cvar > cvar.worst_case_cost


@each_family
def test_a_limit_of_zero_and_no_demand_order_nothing(family):
    assert list(dn.joint_order(family.fit(SALES), limit=0, **PRICES).quantity) == [0, 0, 0]
    found = dn.joint_order(family.fit(SALES * 0), critical_ratio=0.9)
    assert found.status == "optimal" and found.quantity.max() < 1e-7 and found.worst_case_profit is None


@pytest.mark.parametrize(
    "options, message",
    [
        ({"usage": 2}, "without a limit"),
        ({"limit": [5, 6]}, "a row of usage for each"),
        ({"limit": np.nan}, "limit is nan"),
        ({"limit": 5, "usage": [1, -1, 1]}, "'jam': usage is -1"),
        ({"level": 0.9}, "belongs to the criterion 'cvar'"),
        ({"criterion": "cvar", "level": 95}, "give 0.95"),
        ({"criterion": "regret"}, "no criterion 'regret'"),
        ({"cost": 0, "limit": 9, "usage": [1, 1, 0]}, "'rye': Leftovers cost nothing"),
        ({"cost": [[1], [2]]}, "one for each item"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(dn.InputError, match=message):
        dn.joint_order(dn.MeanCovariance.fit(SALES), **PRICES | options)


def test_a_set_of_separate_items_is_sent_to_allocate():
    with pytest.raises(dn.InputError, match="use allocate"):
        dn.joint_order(dn.MeanVariance.fit(SALES), **PRICES)


@each_family
@pytest.mark.parametrize("criterion, level", [("profit", None), ("cvar", 0.7)])
@pytest.mark.parametrize("costs", [{"price": 4, "cost": 3, "goodwill": 0.5}, {"critical_ratio": 0.8}])
def test_one_item_agrees_with_robust_order(family, criterion, level, costs):
    demand, options = family.fit(SALES[["tea"]]), {"criterion": criterion, "level": level, **costs}
    joint, alone = dn.joint_order(demand, **options), dn.robust_order(demand.marginals["tea"], **options)
    name = f"worst_case_{criterion}"
    assert getattr(joint, name) == pytest.approx(getattr(alone, name), rel=1e-6)
