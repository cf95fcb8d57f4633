import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import dro_newsvendor as dn
from dro_newsvendor.ambiguity.mixed import MixedSet

COSTS = {"underage": 4, "overage": 1}
NAMES = pd.Index(["tea", "jam", "oats", "rye", "figs"], name="item")
SCARF = dn.MeanVariance([100, 50], [20, 10])
BALL = dn.Wasserstein([[2, 9], [4, 1], [6, 5]], radius=1)
MAD = dn.MeanAbsoluteDeviation(30, 6, upper=60)
ALONE = dict(zip(NAMES, [SCARF[1], BALL[0], MAD, SCARF[0], BALL[1]], strict=True))
SHOP = MixedSet([([3, 0], SCARF), ([1, 4], BALL), ([2], MAD)], NAMES)


def test_each_item_is_solved_by_its_own_family():
    ratios = pd.Series([0.9, 0.8, 0.7, 0.6, 0.3], NAMES[::-1])
    best = dn.robust_order(SHOP, critical_ratio=ratios)
    for name, demand in ALONE.items():
        alone = dn.robust_order(demand, critical_ratio=ratios[name])
        assert repr(SHOP[name]) == repr(demand)
        assert (best.quantity[name], best.worst_case_cost[name]) == (alone.quantity, alone.worst_case_cost)
        law, atoms = best.worst_case, len(alone.worst_case.points)
        assert law.points.loc[name][:atoms].tolist() == alone.worst_case.points.tolist()
        assert law.probabilities.loc[name].sum() == pytest.approx(1)


def test_orders_broadcast_against_the_items():
    orders = np.array([[3.0], [40.0]])
    expected = np.array([demand.shortfall(orders[:, 0]) for demand in ALONE.values()]).T
    np.testing.assert_array_equal(SHOP.shortfall(orders), expected)
    np.testing.assert_array_equal(SHOP.worst_case(orders).shortfall, expected)


def test_mixed_sets_are_selected_joined_and_pickled():
    joined = MixedSet([([2, 0], SHOP[["figs", "rye"]]), ([1], MAD), ([], SHOP[[]])])
    copy = pickle.loads(pickle.dumps(joined))
    assert copy.labels.tolist() == ["rye", 1, "figs"]
    assert [repr(copy[k]) for k in copy.labels] == [repr(ALONE[name]) for name in ("rye", "oats", "figs")]
    assert dn.robust_order(MixedSet([]), **COSTS).worst_case.gap.shape == (0,)


def test_allocate_and_the_block_agree_on_a_budget():
    model = pyo.ConcreteModel()
    model.stock = dn.RobustNewsvendorBlock(demand=SHOP, tolerance=1e-6, **COSTS)
    model.budget = pyo.Constraint(expr=sum(model.stock[:].order) <= 170)
    model.total = pyo.Objective(expr=sum(model.stock[:].worst_case_cost))
    pyo.SolverFactory("highs").solve(model)
    assert dn.allocate(SHOP, limit=170, **COSTS).worst_case_cost.sum() == pytest.approx(model.total())


def test_cross_check_takes_many_items():
    orders = pd.Series({"jam": 3, "rye": 115})
    table = dn.cross_check(SHOP[["rye", "jam"]], orders, methods="lp")
    assert table["value"].to_dict() == pytest.approx({("rye", "lp"): 5, ("jam", "lp"): 4 / 3 + 1})
    assert table.index.names == ["item", "method"]
    pairs = SCARF.with_labels(pd.MultiIndex.from_tuples([("a", 1), ("b", 2)]))
    assert dn.cross_check(pairs, methods="lp", **COSTS)["status"].tolist() == ["agrees"] * 2


def test_with_labels_leaves_the_original_alone():
    assert SCARF.with_labels(["a", "b"]).mean.to_dict() == {"a": 100, "b": 50}
    assert SCARF.labels is None
    assert SHOP.with_labels(None).labels is None


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: MixedSet([([0, 2], SCARF)]), "position 1 is in none"),
        (lambda: MixedSet([([0, 1], SCARF), ([1], MAD)]), "position 2 is in none"),
        (lambda: MixedSet([([0], SCARF)]), "1 positions"),
        (lambda: MixedSet([([0.5], MAD)]), "whole numbers"),
        (lambda: MixedSet([([0], [1, 2])]), "holds list"),
        (lambda: SCARF.with_labels(["a"]), "1 labels"),
    ],
)
def test_bad_parts_are_refused(make, cause):
    with pytest.raises(dn.InputError, match=cause):
        make()
