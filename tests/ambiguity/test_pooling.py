import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import dro_newsvendor as dn

UNEVEN = dn.MeanCovariance([10, 100], [[900, 0], [0, 25]])


def test_a_volatile_small_item_cannot_go_below_zero():
    # At the upper atom's mass of 0.4, the first item moves by 10 sqrt(1.5) and leaves 5/6 of the variance.
    best = dn.robust_order(UNEVEN.total(), underage=3, overage=2)
    assert best.worst_case_cost == pytest.approx(30 + 5 * np.sqrt(5), rel=1e-12)
    assert best.quantity == pytest.approx(101.86, abs=0.005)
    assert (
        best.worst_case_cost < dn.robust_order(UNEVEN.marginals, underage=3, overage=2).worst_case_cost.sum()
    )


def test_an_item_at_zero_takes_no_part_in_a_fall():
    pooled = pickle.loads(pickle.dumps(dn.JointWasserstein([[0, 10]], 1).total()))
    assert dn.robust_order(pooled, underage=1, overage=4).worst_case_cost <= np.sqrt(17)
    assert pooled.worst_case_cost(10, underage=1, overage=4) == pytest.approx(4)


def samples_for(seed, items):
    random = np.random.default_rng(seed)
    mixed = random.normal(size=(7, items)) @ random.normal(size=(items, items))
    return np.maximum(random.uniform(1, 30, items) * (0.6 + mixed), 0).round(1), *random.uniform(0.2, 5, 2)


def conic_cost(demand, samples, underage, overage, tail=1.0):
    """Solve the textbook dual for the best pooled order: a quadratic, or a cone, above each piece."""
    cp = pytest.importorskip("cvxpy")
    rows, items = samples.shape
    q, threshold = cp.Variable(nonneg=True), cp.Variable()
    pieces = [(underage, -underage * q - threshold), (-overage, overage * q - threshold)]
    pieces += [(0, 0)] * (tail < 1)
    if isinstance(demand, dn.MeanCovariance):
        square, line, level = cp.Variable((items, items), PSD=True), cp.Variable(items), cp.Variable()
        bound, constraints = level + cp.trace(demand.covariance @ square), []
        for slope, constant in pieces:
            slopes, block = slope + cp.Variable(items, nonneg=True), cp.Variable((items + 1,) * 2, PSD=True)
            constraints += [block[:-1, :-1] == square, 2 * block[-1, :-1] == line - slopes]
            constraints += [block[-1, -1] == level - constant - slopes @ demand.mean]
    else:
        price, gains, constraints = cp.Variable(), cp.Variable(rows), []
        bound, top = price * demand.radius + cp.sum(gains) / rows, np.minimum(demand.upper, 1e4)
        for slope, constant in pieces:
            low, high = cp.Variable((rows, items), nonneg=True), cp.Variable((rows, items), nonneg=True)
            slopes = slope + low - high
            constraints += [gains >= constant + cp.sum(cp.multiply(slopes, samples), axis=1) + high @ top]
            constraints += [cp.norm(slopes, "inf" if demand.norm == 1 else 2, axis=1) <= price]
            constraints += [high == 0] * bool(np.isinf(demand.upper).all())
    return cp.Problem(cp.Minimize(threshold + bound / tail), constraints).solve("CLARABEL")


SETS = {
    "covariance": dn.MeanCovariance.fit,
    "euclidean": lambda samples: dn.JointWasserstein(samples, 6),
    "capped": lambda samples: dn.JointWasserstein(samples, 25, norm=1, upper=samples.max(axis=0) + 1),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", SETS)
def test_the_pooled_order_is_the_conic_programs_and_its_law_proves_it(family, seed):
    samples, underage, overage = samples_for(seed, 2 + seed)
    demand, costs = SETS[family](samples), {"underage": underage, "overage": overage}
    best = dn.robust_order(demand.total(), **costs)
    assert best.worst_case_cost == pytest.approx(conic_cost(demand, samples, underage, overage), rel=1e-5)
    assert demand.total().worst_case_cost(best.quantity, **costs) == pytest.approx(best.worst_case_cost)
    law = best.worst_case
    assert law.gap < 1e-7 * best.worst_case_cost and law.points.min() >= 0
    assert law.probabilities.sum() == pytest.approx(1)
    careful = dn.robust_order(demand.total(), criterion="cvar", level=0.6, **costs).worst_case_cvar
    assert careful == pytest.approx(conic_cost(demand, samples, underage, overage, 0.4), rel=1e-5)


@pytest.mark.parametrize("family", SETS)
def test_a_total_serves_targets_regret_and_the_block(family):
    pooled = SETS[family](samples_for(5, 3)[0]).total()
    order = dn.robust_order(pooled, fill_rate=0.6).quantity
    assert pooled.shortfall(order) == pytest.approx(0.4 * pooled.mean)
    model = pyo.ConcreteModel()
    model.stock = dn.RobustNewsvendorBlock(demand=pooled, underage=3, overage=2, tolerance=0.05)
    model.total = pyo.Objective(expr=model.stock.worst_case_cost)
    pyo.SolverFactory("highs").solve(model)
    assert model.total() == pytest.approx(dn.robust_order(pooled, underage=3, overage=2).worst_case_cost)


def test_the_regret_of_a_pooled_ball_says_that_it_is_a_bound():
    with pytest.warns(UserWarning, match="safe bound"):
        dn.robust_order(
            dn.JointWasserstein([[0, 10], [3, 4]], 1).total(), critical_ratio=0.3, criterion="regret"
        )


@pytest.mark.parametrize("upper", [None, [12, 30], [12, np.inf]])
@pytest.mark.parametrize("radius", [1, 9])
def test_orders_in_the_one_norm_agree_with_a_program_that_lists_every_point(upper, radius):
    pytest.importorskip("cvxpy")
    samples, underage, overage = np.array([[2, 10], [8, 25], [5, 3.0]]), np.array([4, 1]), np.array([1, 3])
    demand = dn.JointWasserstein(samples, radius, norm=1, upper=upper)
    rows, limits = [], []  # the variables are two orders, the price, and a gain for each sample
    for (i, sample), short in itertools.product(enumerate(samples), itertools.product((0, 1), repeat=2)):
        slopes = np.where(short, underage, -overage)
        for point in itertools.product(*zip((0, 0), sample, np.minimum(demand.upper, 1e9), strict=True)):
            size = 1 + np.abs(point - sample).sum()
            rows.append(np.r_[-slopes, 1 - size, -np.eye(3)[i]] / np.sqrt(size))
            limits.append(-slopes @ point / np.sqrt(size))
    listed = linprog([0, 0, radius, 1 / 3, 1 / 3, 1 / 3], rows, limits).fun
    found = dn.joint_order(demand, underage=underage, overage=overage)
    assert found.status == "optimal" and found.worst_case_cost == pytest.approx(listed)
    assert (found.points <= demand.upper).all()


def test_each_item_of_a_capped_ball_keeps_its_cap():
    demand = dn.JointWasserstein([[2, 10], [8, 25]], 5, norm=1, upper=[9, np.inf])
    assert demand.marginals.shortfall([8, 25]) == pytest.approx([1, 5])
    assert dn.JointWasserstein.fit([[0, 6], [0, 0], [8, 0], [8, 6]], norm=1).radius == pytest.approx(
        2.7926, 1e-4
    )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"norm": 3}, "norm is 3"),
        ({"upper": 30}, "Add norm=1"),
        ({"norm": 1, "upper": 20}, "Item 1: upper is 20, but a sample is 25"),
        ({"norm": 1, "upper": np.nan}, "upper is nan"),
        ({"norm": 1, "upper": [30, 30, 30]}, "one for each item"),
    ],
)
def test_a_bad_norm_or_cap_is_refused(options, message):
    with pytest.raises(dn.InputError, match=message):
        dn.JointWasserstein([[2, 10], [8, 25]], 5, **options)
