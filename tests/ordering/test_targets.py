import numpy as np
import pandas as pd
import pytest
import sympy

import dro_newsvendor as dn
from dro_newsvendor.ambiguity.costs import item_costs
from dro_newsvendor.ambiguity.general_solver import GeneralSolver
from dro_newsvendor.ambiguity.mixed import MixedSet
from dro_newsvendor.ordering.criteria import ServiceLevel, Shortfall

SALES = [12, 7, 9, 15, 11, 8, 21, 10, 13, 9, 6, 14]
SCARF = dn.MeanVariance(100, 20)
x = sympy.Symbol("x")


def test_the_order_for_a_fill_rate_is_the_root_of_the_shortfall(fit, samples):
    demand, targets = fit(samples), np.array([[0.05], [0.5], [0.9], [0.985]])
    orders, allowed = dn.robust_order(demand, fill_rate=targets).quantity, (1 - targets) * demand.mean
    assert (demand.shortfall(orders * (1 + 1e-10)) <= allowed).all()
    assert (demand.shortfall(orders * (1 - 1e-10)) > allowed)[:, :-1].all()
    assert (orders[:, -1] == 0).all()


@pytest.mark.parametrize("level", [0.04, 0.9])
def test_the_order_for_a_service_level_agrees_with_the_general_solver(fit, level):
    demand = fit([0, 1, 0, 2, 9, 4, 1, 0, 3, 3, 5, 2])
    order = dn.robust_order(demand, service_level=level).quantity
    chance = ServiceLevel(level).value(demand, np.array([order * (1 + 1e-9), order * (1 - 1e-7)]))
    assert chance[0] <= 1 - level and (chance[1] > 1 - level or order == 0)
    if solver := GeneralSolver.of(demand):
        assert solver.stockout_chance(order * (1 + 1e-9)) == pytest.approx(chance[0], abs=1e-7)
        assert solver.stockout_chance(order * (1 - 1e-7)) > 1 - level


def test_service_levels_by_hand(mean_ceiling):
    # Cantelli's bound, then Markov's.
    assert dn.robust_order(SCARF, service_level=[0.9, 0.02]).quantity == pytest.approx([160, 100 / 0.98])
    # Lifting 6 and 8, a quarter each, to 9 takes the radius of 1.
    assert dn.robust_order(dn.Wasserstein([2, 4, 6, 8], 1), service_level=0.5).quantity == pytest.approx(9)
    assert dn.robust_order(dn.Wasserstein([2, 4, 6, 8], 0), service_level=0.5).quantity == 4
    own = mean_ceiling([2, 5], 10)
    assert dn.robust_order(own, service_level=0.6).quantity == pytest.approx([5, 10])
    assert dn.robust_order(own, fill_rate=0.9).quantity == pytest.approx([9, 9])


def test_a_moment_set_keeps_both_targets():
    demand = dn.MomentSet([dn.Moment(x, 100), dn.Moment(x**2, 10400)])
    assert dn.robust_order(demand, fill_rate=0.95).quantity == pytest.approx(115, rel=1e-10)
    assert dn.robust_order(demand, service_level=0.9).quantity == pytest.approx(160, rel=1e-10)
    whole = dn.MomentSet([dn.Moment(x, 2)], support=(0, 50), integer=True)
    assert dn.robust_order(whole, service_level=0.7).quantity == 6  # P(X >= 7) <= 2 / 7
    with pytest.raises(dn.InputError, match="No finite order keeps fill_rate"):
        dn.robust_order(dn.MomentSet([dn.Moment(x, 2)]), fill_rate=0.5)


def test_a_target_sets_the_order_and_costs_value_it():
    shop = MixedSet([([1], SCARF), ([0], dn.Wasserstein([2, 4, 6, 8], 0.25))], ["jam", "tea"])
    target = pd.Series({"tea": 0.95, "jam": 0.9})
    plain, priced = (
        dn.robust_order(shop, fill_rate=target, **costs) for costs in ({}, {"critical_ratio": 0.2})
    )
    assert plain.quantity.to_dict() == pytest.approx({"jam": 7, "tea": 115})
    assert plain.worst_case_cost.isna().all()
    assert plain.worst_case.shortfall.to_dict() == pytest.approx({"jam": 0.5, "tea": 5})
    assert priced.quantity.equals(plain.quantity)
    assert priced.worst_case_cost["tea"] == pytest.approx(0.2 * 5 + 0.8 * 20)


def test_two_targets_are_both_kept():
    both = dn.robust_order(SCARF, fill_rate=[0.95, 0.995], service_level=0.9)
    assert both.quantity == pytest.approx([160, 299.5])


def test_an_allowed_shortfall_out_of_reach_gives_infinity(mean_ceiling):
    parts = [SCARF, dn.PowerMoment(1, 4, t=3), dn.MeanSemivariance(9, 4, 1), dn.Wasserstein(SALES, 1)]
    parts += [dn.MeanAbsoluteDeviation(5, 1, upper=9), mean_ceiling(2, 10), dn.MeanSemivariance(3, 0, 0)]
    shop = MixedSet([([k], part) for k, part in enumerate(parts)])
    assert Shortfall(0).best(shop)[0] == pytest.approx([np.inf] * 4 + [9, 10, 3])
    assert (Shortfall(1000).best(shop)[0] == 0).all()


def test_an_item_takes_the_first_complete_form_of_costs():
    own = {"critical_ratio": np.array([0.75, np.nan, np.nan]), "price": np.array([9, 9, np.nan])}
    underage, overage, margin = item_costs(own, {"price": own["price"], "cost": 4, "goodwill": 1})
    np.testing.assert_array_equal(underage, [0.75, 6, np.nan])
    np.testing.assert_array_equal(overage, [0.25, 4, np.nan])
    np.testing.assert_array_equal(margin, [np.nan, 5, np.nan])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fill_rate": 98}, "For 98%, give 0.98"),
        ({"service_level": 1}, "strictly between"),
        ({"fill_rate": 0.99}, "radius of at most the allowed shortfall, 0.1125"),
        ({"fill_rate": 0.5, "price": 3}, "cannot be read"),
        ({"fill_rate": 0.5, "method": "golden"}, "only minimises the cost"),
    ],
)
def test_bad_targets_are_refused(options, cause):
    with pytest.raises(dn.InputError, match=cause):
        dn.robust_order(dn.Wasserstein(SALES, 1), **options)
