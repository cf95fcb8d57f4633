import math
import pickle

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import stats
from scipy.optimize import linprog

import dro_newsvendor as dn
from dro_newsvendor import Moment, MomentSet

d = sympy.Symbol("d", positive=True)
SCARF = [Moment(d, 50), Moment(d**2, 2900)]
RANGE = [Moment(d, lower=45, upper=52), Moment(d**2, 2900)]
RATIOS = np.array([0.05, 0.5, 0.9, 0.9999])


@pytest.mark.parametrize(
    ("moment", "closed_form"),
    [
        (Moment(d**2, 2900), dn.MeanVariance(50, 20)),
        (Moment(d**2.5, 25000), dn.PowerMoment(50, 25000, t=2.5)),
        (Moment(sympy.exp(d / 100), 2), dn.ExponentialMoment(50, 2, rate=0.01)),
    ],
)
def test_it_agrees_with_the_closed_forms(moment, closed_form):
    demand, q = MomentSet([Moment(d, 50), moment]), np.array([10, 60, 200])
    ours, exact = (dn.robust_order(s, critical_ratio=RATIOS) for s in (demand, closed_form))
    assert ours.quantity == pytest.approx(exact.quantity, rel=1e-10)
    assert ours.worst_case_cost == pytest.approx(exact.worst_case_cost, rel=1e-12)
    for field in ("shortfall", "points", "probabilities", "dual"):
        expected = getattr(closed_form.worst_case(q), field)
        assert getattr(demand.worst_case(q), field) == pytest.approx(expected, rel=1e-9, abs=1e-12)


def minimax_on_grid(points, underage, overage):
    """The dual linear program in (q, z0, z1 for each end of the mean's range, z2), for RANGE."""
    z = np.column_stack([np.ones_like(points), points, -points, points**2])
    rows = np.block([[np.full((points.size, 1), slope), -z] for slope in (-underage, overage)])
    limits = np.r_[-underage * points, overage * points]
    free, signed = (None, None), (0, None)
    return linprog([0, 1, 52, -45, 2900], rows, limits, bounds=[signed, free, signed, signed, free])


@pytest.mark.parametrize("ratio", [0.2, 0.6, 0.95])
def test_whole_demand_with_a_range_for_the_mean(ratio):
    demand = MomentSet(RANGE, support=(0, 120), integer=True)
    best = dn.robust_order(demand, critical_ratio=ratio)
    assert best.worst_case_cost == pytest.approx(minimax_on_grid(np.arange(121.0), ratio, 1 - ratio).fun)
    assert demand.worst_case_cost(best.quantity, critical_ratio=ratio) == pytest.approx(best.worst_case_cost)
    law = best.worst_case
    excess = law.points - best.quantity
    assert law.probabilities @ np.maximum(excess, 0) == pytest.approx(law.shortfall)
    costs = np.maximum(ratio * excess, (ratio - 1) * excess)
    assert law.probabilities @ costs == pytest.approx(best.worst_case_cost)


@pytest.mark.parametrize(
    "options",
    [
        {"moments": RANGE},
        {"moments": SCARF[1:]},
        {"moments": SCARF, "support": [(0, 30), (45, 105)]},
        {"moments": SCARF, "mode": 45},
        {"moments": RANGE, "mode": 45},
        {"moments": SCARF, "symmetric_about": 50},
        {"moments": SCARF[:1], "density": "convex"},
    ],
)
def test_no_order_near_the_direct_one_costs_less(options):
    demand = MomentSet(**options)
    best = dn.robust_order(demand, underage=4, overage=1)
    costs = demand.worst_case_cost(best.quantity * np.array([1, 1 - 1e-6, 1 + 1e-6]), underage=4, overage=1)
    assert costs[0] == pytest.approx(best.worst_case_cost, rel=1e-12)
    assert costs.min() >= costs[0] * (1 - 1e-14)  # This is enough, as the cost is convex.


def test_on_the_whole_line_scarfs_formula_has_no_cut_off():
    x = sympy.Symbol("x")
    demand = MomentSet([Moment(x, 50), Moment(x**2, 2900)], support=(-math.inf, math.inf))
    assert dn.robust_order(demand, underage=1, overage=9).quantity == pytest.approx(50 - 80 / 3, rel=1e-10)


def test_constant_demand_is_ordered_exactly():
    best = dn.robust_order(MomentSet([Moment(d, 50), Moment(d**2, 2500)]), critical_ratio=0.9)
    assert (best.quantity, best.worst_case_cost) == (50, 0)


def test_callables():
    demand = MomentSet([Moment(lambda x: x, 100), Moment(np.square, 10400)])
    assert dn.robust_order(demand, underage=4, overage=1).quantity == pytest.approx(115, rel=1e-8)


def test_laws_of_different_lengths_share_one_labelled_table():
    worst = MomentSet(SCARF[:1], support=(0, 100)).worst_case(pd.Series({"low": 20.0, "high": 60.0}))
    assert worst.shortfall.to_dict() == pytest.approx({"low": 40, "high": 20})
    assert worst.probabilities.loc["high"].tolist() == pytest.approx([0.5, 0.5])
    assert not MomentSet(SCARF[:1]).worst_case(60).attained


def test_allocate():
    options = {"underage": np.array([4, 9]), "overage": 1, "limit": 120}
    ours, exact = (dn.allocate(s, **options) for s in (MomentSet(SCARF), dn.MeanVariance(50, 20)))
    assert ours.quantity == pytest.approx(exact.quantity, rel=1e-9)


def test_the_statement_describes_the_same_set():
    demand = pickle.loads(pickle.dumps(MomentSet([*RANGE, Moment(d >= 90, upper=0.02)], (0, 150), mode=40)))
    stated = demand.statement()
    moments = [Moment(c.function, lower=c.lower, upper=c.upper) for c in stated.conditions]
    bound = dn.moment_bound(sympy.Max(stated.x - 70, 0), moments, stated.support, mode=stated.mode)
    assert bound.value == pytest.approx(demand.shortfall(70), rel=1e-12)


def test_refusals():
    with pytest.raises(dn.InfeasibleMoments, match="is at most 2750"):
        MomentSet(SCARF, support=(0, 55))
    with pytest.raises(dn.InputError, match="limits the mean"):
        MomentSet([Moment(d, lower=5)])
    with pytest.raises(dn.InputError, match="could not be verified"):
        MomentSet([*SCARF, Moment(sympy.floor(d), 49.5)])


@pytest.mark.parametrize(("mean", "std", "order"), [(5000, 1, 4), (100, 5, 8), (1e-6, 2e-7, 3)])
def test_a_fitted_set_holds_its_samples_and_is_inside_scarfs(mean, std, order):
    samples = np.random.default_rng(1).normal(mean, std, 200)
    shortfall = MomentSet.fit(samples, order=order).shortfall(mean + std)
    assert np.maximum(samples - mean - std, 0).mean() < shortfall
    assert shortfall <= dn.MeanVariance.fit(samples).shortfall(mean + std) * (1 + 1e-9)


def test_two_fitted_moments_are_scarfs_set_item_by_item():
    sales = pd.DataFrame({"tea": [3, 9, np.nan, 4, 7], "jam": [0, 0, 5, 0, 1], "oil": 2.5})
    sets = (MomentSet.fit(sales, order=2, weights=range(5)), dn.MeanVariance.fit(sales, weights=range(5)))
    ours, exact = (dn.robust_order(s, critical_ratio=0.9) for s in sets)
    pd.testing.assert_series_equal(ours.quantity, exact.quantity, rtol=1e-10)
    assert sets[0]["jam"].shortfall(2) == pytest.approx(sets[1]["jam"].shortfall(2))


@pytest.mark.parametrize(
    ("samples", "order", "cost"),
    [([0, 0], 0, 0), ([0.1] * 3, 0.1, 0), ([0, 0, 0, 1], 1, 0.15), ([0.3, 0.3, 0.7], 0.7, 0.16 / 3)],
)
def test_few_distinct_values_leave_only_their_own_law(samples, order, cost):
    best = dn.robust_order(MomentSet.fit(samples), critical_ratio=0.8)
    assert (best.quantity, best.worst_case_cost) == pytest.approx((order, cost))


def test_fit_refuses_what_it_cannot_do():
    with pytest.raises(dn.InputError, match="whole number of moments"):
        MomentSet.fit([1, 2], order=2.5)
    with pytest.raises(dn.InputError, match="no confidence limits"):
        MomentSet.fit([1, 2], confidence=0.9)


def test_a_truncated_random_variable_gives_its_moments():
    new, frozen = stats.truncate(stats.Normal(mu=10, sigma=8), lb=0), stats.truncnorm(-1.25, np.inf, 10, 8)
    ours, exact = (dn.PowerMoment.from_distribution(law, t=3) for law in (new, frozen))
    assert ours.shortfall(20) == pytest.approx(exact.shortfall(20), rel=1e-8)
