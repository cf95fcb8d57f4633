import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import linprog

import dro_newsvendor as dn
from dro_newsvendor.ambiguity.registry import Model

EVEN = np.arange(2.0, 21, 2)


def transport_program(samples, weights, radius, q, underage, overage):
    targets = np.r_[0, samples, max(q, 0), 1e9]
    cost = np.maximum(underage * (targets - q), overage * (q - targets))
    distance = np.abs(samples[:, None] - targets)
    scale = 1 / np.maximum(distance, 1).ravel() ** 0.5
    found = linprog(
        -np.tile(cost, len(samples)) * scale,
        A_ub=[distance.ravel() * scale],
        b_ub=[radius],
        A_eq=np.kron(np.eye(len(samples)), np.ones(len(targets))) * scale,
        b_eq=weights / weights.sum(),
    )
    return -found.fun


@pytest.mark.parametrize("seed", range(40))
def test_cost_law_and_dual_agree_with_a_transport_program(seed):
    rng = np.random.default_rng(seed)
    samples, weights = rng.poisson(3, 6) * rng.choice([1, 1.7], 6), rng.random(6)
    radius, q = rng.choice([0, 0.2, 1, 6]), rng.choice([-1, 0, *samples[:2], *rng.uniform(0, 14, 5)])
    underage, overage = rng.uniform(0.1, 3), rng.uniform(0.1, 6)
    ball = dn.Wasserstein(samples, radius, weights)

    cost = ball.worst_case_cost(q, underage=underage, overage=overage)
    assert cost == pytest.approx(transport_program(samples, weights, radius, q, underage, overage), abs=1e-5)
    assert ball.shortfall(q) == pytest.approx(
        np.average(np.maximum(samples - q, 0), weights=weights) + radius
    )

    law = ball._worst_for_cost(*map(np.asarray, (q, underage, overage)))
    assert law.probabilities.sum() == pytest.approx(1) and (np.diff(law.points) >= 0).all()
    assert law.probabilities @ np.maximum(
        underage * (law.points - q), overage * (q - law.points)
    ) == pytest.approx(cost)
    assert (
        stats.wasserstein_distance(samples, law.points, weights, law.probabilities) <= radius * 1.0001 + 1e-12
    )
    assert law.dual @ [1, radius] == pytest.approx(cost) and law.gap < 1e-8


@pytest.mark.parametrize("ratio", [0.03, 0.2, 0.45, 0.5, 0.9])
def test_no_order_beats_the_best_one(ratio):
    rng = np.random.default_rng(1)
    ball = dn.Wasserstein(rng.poisson(4, (9, 60)), rng.exponential(0.5, 60), rng.random((9, 60)))
    best = dn.robust_order(ball, critical_ratio=ratio)
    assert ball.worst_case_cost(best.quantity, critical_ratio=ratio) == pytest.approx(best.worst_case_cost)
    golden = dn.robust_order(ball, critical_ratio=ratio, method="golden")
    assert golden.worst_case_cost == pytest.approx(best.worst_case_cost)
    assert best.worst_case.gap.max() < 1e-8


def test_the_floor_at_zero_binds_only_below_one_half():
    orders = dn.robust_order(dn.Wasserstein(EVEN, [[0.5], [1]]), critical_ratio=[0.25, 0.7, 0.8]).quantity
    assert orders.tolist() == [[6, 14, 16], [3, 14, 16]]


def test_an_order_above_every_sample_has_no_worst_law():
    ball = dn.Wasserstein(EVEN, 1)
    assert ball.worst_case([20, 21]).attained.tolist() == [True, False]
    assert dn.Wasserstein(EVEN, 0).worst_case(21).attained
    law = ball.worst_case(21)
    assert law.probabilities @ law.points == pytest.approx(12)
    assert law.probabilities @ np.maximum(law.points - 21, 0) == pytest.approx(law.shortfall) == 1


def test_labels_missing_values_and_selection():
    table = pd.DataFrame({"a": [1, 5, np.nan, 3], "b": [0, 0, 0, 0]})
    balls = dn.Wasserstein(table, pd.Series({"b": 0, "a": 2}))
    assert balls.shortfall(3).to_dict() == pytest.approx({"a": 2 + 2 / 3, "b": 0})
    assert balls["a"].shortfall(3) == pytest.approx(dn.Wasserstein([1, 5, 3], 2).shortfall(3))
    assert dn.robust_order(balls, critical_ratio=0.9).quantity.to_dict() == {"a": 5, "b": 0}
    assert balls["a"].statement() is None


def test_the_default_radius_is_the_average_miss_in_any_unit():
    samples = np.random.default_rng(0).gamma(4, size=(200, 300))
    truth = stats.gamma(4).ppf((np.arange(2000) + 0.5) / 2000)
    misses = np.array([stats.wasserstein_distance(column, truth) for column in samples.T])
    radius = dn.Wasserstein.fit(samples).radius
    assert radius.mean() == pytest.approx(misses.mean(), rel=0.1)
    assert dn.Wasserstein.fit(12 * samples).radius == pytest.approx(12 * radius)
    assert np.mean(misses <= dn.Wasserstein.fit(samples, confidence=0.9).radius) >= 0.9


def test_refusals_and_registration():
    assert Model.parse("wasserstein:1.5").fit(EVEN).radius == 1.5
    with pytest.raises(dn.InputError, match="radius is -1"):
        dn.Wasserstein(EVEN, -1)
    with pytest.raises(dn.InputError, match="only one"):
        dn.Wasserstein.fit(EVEN, 1, confidence=0.9)
