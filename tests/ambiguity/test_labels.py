import datetime

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import dro_newsvendor as dn

SALES = {"tea": [8, 14, 11, 20], "jam": [5, 1, 4, 2]}
DATES = [datetime.date(2024, 1, day) for day in (1, 2, 3, 4)]
FAMILIES = [dn.MeanVariance, dn.PowerMoment, dn.Wasserstein, dn.MeanCovariance, dn.JointWasserstein]
PLAIN = dn.MeanVariance([100, 50], [20, 10])


@pytest.fixture
def pl():
    return pytest.importorskip("polars")


@pytest.mark.parametrize("family", FAMILIES)
def test_a_polars_frame_is_read_as_pandas_is(family, pl):
    expected = family.fit(pd.DataFrame(SALES)).mean
    wide = pl.DataFrame({"date": DATES, **SALES})
    long = wide.unpivot(index="date", variable_name="item", value_name="demand")
    for frame in (wide.drop("date"), wide.drop("date").lazy(), wide.drop("date").to_arrow(), long):
        assert dict(family.fit(frame).mean) == dict(expected)
    with pytest.raises(dn.InputError, match="column 'date' holds text or dates"):
        family.fit(wide)


def test_polars_arguments_align_by_their_column_names(pl):
    sales = pd.DataFrame(SALES, index=DATES)
    weights = pl.DataFrame({"jam": [1, 0, 0, 0], "tea": [0, 0, 0, 1]})
    assert dict(dn.MeanVariance.fit(sales, weights=weights).mean) == {"tea": 20, "jam": 5}
    stated = dn.MeanCovariance({"tea": 9, "jam": 3}, pl.DataFrame({"jam": [1.0, 0.5], "tea": [0.5, 4.0]}))
    assert stated.covariance.to_numpy().tolist() == [[4, 0.5], [0.5, 1]]
    with pytest.raises(dn.InputError, match="dates"):
        dn.MeanVariance.fit(pl.Series(DATES))


def block_orders(*index, **options):
    model = pyo.ConcreteModel()
    model.stock = dn.RobustNewsvendorBlock(*index, tolerance=0.1, **options)
    return {item: block.order.value for item, block in model.stock.items()}


@pytest.mark.parametrize("underage", [pd.Series({1: 1, 0: 4}), {1: 1, 0: 4}, [4, 1]])
def test_labels_that_are_positions_mean_those_positions_everywhere(underage):
    costs, expected = {"underage": underage, "overage": 1}, pytest.approx({0: 115, 1: 50})
    assert dict(enumerate(dn.robust_order(PLAIN, **costs).quantity)) == expected
    assert dict(enumerate(dn.allocate(PLAIN, limit=1000, **costs).quantity)) == expected
    assert block_orders(demand=PLAIN, **costs) == expected
    assert block_orders([1, 0], demand=PLAIN, **costs) == expected


def test_unlabelled_items_take_labels_only_if_the_arguments_agree_on_their_order():
    underage = pd.Series({"tea": 4, "jam": 1})
    assert dict(dn.robust_order(PLAIN, underage=underage, overage=1).quantity) == {"tea": 115, "jam": 50}
    with pytest.raises(dn.InputError, match="not known which item is which"):
        dn.allocate(PLAIN, underage=underage, overage=1, usage=underage[::-1], limit=90)


def test_an_index_with_no_order_takes_labelled_values_only():
    names, labelled = {"tea", "jam"}, PLAIN.with_labels(["tea", "jam"])
    found = block_orders(names, demand=labelled, underage={"jam": 1, "tea": 4}, overage=1)
    assert found == pytest.approx({"tea": 115, "jam": 50})
    with pytest.raises(dn.InputError, match="demand has no labels"):
        block_orders(names, demand=PLAIN, underage=4, overage=1)
    with pytest.raises(dn.InputError, match="underage has no labels"):
        block_orders(names, demand=labelled, underage=[4, 1], overage=1)
    model = pyo.ConcreteModel()
    model.names = pyo.Set(initialize=names)
    with pytest.raises(dn.InputError, match="demand has no labels"):
        model.stock = dn.RobustNewsvendorBlock(model.names, demand=PLAIN, underage=4, overage=1)


def test_a_mixed_set_keeps_and_matches_the_labels_of_its_parts():
    first, second = PLAIN.with_labels(["tea", "jam"]), dn.Wasserstein(pd.DataFrame({"oats": [2, 4]}), 1)
    parts, means = [([2, 0], first), ([1], second)], {"jam": 50, "oats": 3, "tea": 100}
    assert list(dn.MixedSet(parts).mean.items()) == list(means.items())
    assert dict(dn.MixedSet(parts, pd.Index(["tea", "oats", "jam"])).mean) == means
    assert dn.MixedSet([([2, 0], first), ([1], second["oats"])]).labels.tolist() == ["jam", 1, "tea"]
    with pytest.raises(dn.InputError, match="lacks 'oats'"):
        dn.MixedSet(parts, pd.Index(["oats", "tea", "jam"]))
    with pytest.raises(dn.InputError, match="Two items have the label 'tea'"):
        dn.MixedSet([([0, 1], first), ([2, 3], first)])


def test_a_square_table_of_usage_is_turned_by_its_labels_or_refused(pl):
    pytest.importorskip("cvxpy")
    ball, costs = dn.JointWasserstein(np.transpose(list(SALES.values())), 1), {"underage": 4, "overage": 1}
    usage = pd.DataFrame({"money": [3, 1], "litres": [0.1, 2]}, index=["tea", "jam"])
    limit = pd.Series({"litres": 6, "money": 30})
    expected = dn.joint_order(ball, usage=[[3, 1], [0.1, 2]], limit=[30, 6], **costs).quantity
    for table in (usage, usage.T, usage.reset_index(drop=True), pl.from_pandas(usage)):
        assert list(dn.joint_order(ball, usage=table, limit=limit, **costs).quantity) == list(expected)
    with pytest.raises(dn.InputError, match="square table"):
        dn.joint_order(ball, usage=usage, limit=[30, 6], **costs)
