import itertools

import numpy as np
import pytest
from scipy import optimize

import dro_newsvendor as dn

cp = pytest.importorskip("cvxpy")


def dual_program(demand, case):
    """Return the least expectation of a convex quadratic that lies above every linear piece of the loss."""
    mean, covariance, count = demand.mean, demand.covariance, len(demand.mean)
    q, threshold = cp.Variable(count, nonneg=True), cp.Variable()
    square, slope, height = cp.Variable((count, count), PSD=True), cp.Variable(count), cp.Variable()
    pieces = [(np.zeros(count), 0)] * (case.tail < 1)
    for short in itertools.product((False, True), repeat=count):
        rates = np.where(short, case.underage, -case.overage)
        pieces.append((rates - case.margin, rates @ (mean - q) - case.margin @ mean - threshold))
    constraints = [case.usage @ q <= case.limit]
    for rates, at_mean in pieces:
        floor = cp.Variable(count, nonneg=True)
        edge = cp.reshape((slope - rates - floor) / 2, (count, 1), order="C")
        corner = cp.reshape(height - at_mean - floor @ mean, (1, 1), order="C")
        constraints.append(cp.bmat([[square, edge], [edge.T, corner]]) >> 0)
    bound = threshold + (height + cp.trace(square @ covariance)) / case.tail
    return case.sign * cp.Problem(cp.Minimize(bound), constraints).solve("CLARABEL")


def assert_in_the_set(demand, found):
    masses, centred = found.probabilities, found.points - demand.mean
    assert found.points.min() >= 0 and masses.min() > 0 and masses.sum() == pytest.approx(1)
    assert masses @ centred == pytest.approx(0, abs=1e-9)
    assert np.linalg.eigvalsh(demand.covariance - (centred.T * masses) @ centred)[0] > -1e-8


@pytest.mark.parametrize(
    "mean, std, ratio",
    [(100, 20, 0.8), (100, 20, 0.1), (10, 25, 0.7), (1e6, 300, 0.999), (1e-3, 1e-3, 0.9), (7, 0, 0.6)],
)
def test_one_item_gets_scarfs_order(mean, std, ratio):
    scarf = dn.robust_order(dn.MeanVariance(mean, std), critical_ratio=ratio)
    found = dn.joint_order(dn.MeanCovariance(mean, std**2), critical_ratio=ratio)
    assert found.status == "optimal"
    assert found.worst_case_cost == pytest.approx(scarf.worst_case_cost, rel=1e-7, abs=1e-8 * mean)
    assert found.quantity[0] == pytest.approx(scarf.quantity, abs=1e-3 * std + 1e-7 * mean)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6])
def test_a_few_items_match_the_dual_program_and_their_own_law(seed, random_case, best_for_law):
    case = random_case(seed, items=2 + seed // 3, rows=30)
    demand = dn.MeanCovariance.fit(case.samples)
    found = dn.joint_order(demand, **case.options)
    assert found.status == "optimal" and np.all(case.usage @ found.quantity <= case.limit * (1 + 1e-12))
    assert getattr(found, case.field) == pytest.approx(dual_program(demand, case), rel=1e-5)
    assert getattr(found, case.field) == pytest.approx(best_for_law(case, found), rel=1e-5)
    assert_in_the_set(demand, found)
    assert demand.worst_case_cost(
        found.quantity, underage=case.underage, overage=case.overage
    ) == pytest.approx(found.worst_case_cost, rel=1e-6)


def test_the_worst_cost_matches_a_grid_of_laws_with_exactly_that_covariance():
    mean, covariance, q = np.array([4, 5]), np.array([[9, -6], [-6, 8]]), np.array([6, 4])
    x, y = np.mgrid[0:16:0.25, 0:16:0.25].reshape(2, -1)
    points, second = np.column_stack([x, y]), covariance + np.outer(mean, mean)
    cost = np.maximum(4 * (points - q), q - points).sum(axis=1)
    moments = [1, *mean, second[0, 0], second[0, 1], second[1, 1]]
    on_grid = -optimize.linprog(-cost, A_eq=[x**0, x, y, x * x, x * y, y * y], b_eq=moments).fun
    assert (
        on_grid
        <= dn.MeanCovariance(mean, covariance).worst_case_cost(q, underage=4, overage=1)
        <= 1.002 * on_grid
    )


def test_items_that_move_as_one_are_one_item():
    found = dn.joint_order(
        dn.MeanCovariance([100, 50, 9], np.outer([20, 10, 0], [20, 10, 0])), underage=4, overage=1
    )
    assert (found.quantity[:2].sum(), found.quantity[2]) == pytest.approx((115 + 57.5, 9), abs=1e-2)
    assert (found.status, found.worst_case_cost) == ("optimal", pytest.approx(60))


@pytest.mark.parametrize("seed", range(3))
def test_groups_bracket_the_exact_answer(seed, random_case, monkeypatch):
    case = random_case(seed, items=4, rows=30)
    demand = dn.MeanCovariance.fit(case.samples)
    exact = dn.joint_order(demand, **case.options).upper_bound
    monkeypatch.setattr("dro_newsvendor.ambiguity.joint.semidefinite._LARGEST_GROUP", 2)
    found = dn.joint_order(demand, **case.options)
    assert found.status == "bounded" and found.lower_bound - 1e-6 < exact < found.upper_bound + 1e-6
    assert found.gap == pytest.approx(found.upper_bound - found.lower_bound) and found.gap < 0.15 * abs(exact)
    assert_in_the_set(demand, found)


def test_many_items_cost_no_more_than_each_on_its_own(random_case, monkeypatch):
    monkeypatch.setattr("dro_newsvendor.ambiguity.joint.semidefinite._LARGEST_GROUP", 3)
    case = random_case(0, items=5, rows=4)
    case.usage, case.limit = case.usage[:1], case.limit[:1]
    demand = dn.MeanCovariance.fit(case.samples)
    options = {
        "underage": case.underage,
        "overage": case.overage,
        "usage": case.usage[0],
        "limit": case.limit[0],
    }
    found = dn.joint_order(demand, **options)
    assert found.upper_bound < dn.allocate(demand.marginals, **options).worst_case_cost.sum()
    assert_in_the_set(demand, found)
