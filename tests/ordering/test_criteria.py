import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.optimize import linprog

import dro_newsvendor as dn
from dro_newsvendor.ambiguity.general_solver import GeneralSolver
from dro_newsvendor.ambiguity.mixed import MixedSet
from dro_newsvendor.ordering.cvar import CVaR
from dro_newsvendor.ordering.regret import Regret

LUMPY = [0, 1, 0, 2, 9, 4, 1, 0, 3, 3, 5, 2]
PLAIN = ("scarf", "heavy", "exponential", "mad", "semivariance", "wasserstein")
SCARF = dn.MeanVariance(100, 20)
x = sympy.Symbol("x")


def largest_in_ball(samples, radius, objective, kinks):
    """Solve the transport problem to the samples, the objective's kinks, zero and a far point."""
    places = np.r_[samples, kinks, 0, 1e8]
    distance = np.abs(np.subtract.outer(samples, places))
    scale = 1 + distance.ravel()
    found = linprog(
        -np.tile(objective(places), len(samples)) / scale,
        A_ub=[distance.ravel() / scale],
        b_ub=[radius],
        A_eq=np.kron(np.eye(len(samples)), np.ones(len(places))) / scale,
        b_eq=np.full(len(samples), 1 / len(samples)),
    )
    return -found.fun


def cost(demand, q, ratio):
    return np.maximum(ratio * (demand - q), (1 - ratio) * (q - demand))


@pytest.mark.parametrize("ratio", [0.1, 0.6, 0.95])
def test_scarfs_regret_agrees_with_the_formulas_of_perakis_and_roels(ratio):
    mean, std = 10, 8
    best = dn.robust_order(dn.MeanVariance(mean, std), critical_ratio=ratio, criterion="regret")
    y, q = np.linspace(0, 80, 800_001), best.quantity
    cantelli = std**2 / (std**2 + (y - mean) ** 2)
    above = np.where(y > mean, np.minimum(cantelli, mean / np.maximum(y, mean)), 1)
    too_little = ((above - (1 - ratio)) * (y - q))[y > q].max()
    too_much = ((np.where(y < mean, cantelli, 1) - ratio) * (q - y))[y < q].max()
    assert [too_little, too_much] == pytest.approx([best.worst_case_regret] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "ratio"),
    [
        (lambda: dn.PowerMoment.fit(LUMPY, t=3), 0.8),
        (lambda: dn.MeanAbsoluteDeviation.fit(LUMPY), 0.1),
        (lambda: dn.MeanSemivariance.fit(LUMPY), 0.15),
    ],
)
def test_regret_and_cvar_agree_with_the_general_solver(make, ratio, monkeypatch):
    monkeypatch.setattr("dro_newsvendor.ambiguity.general_solver._SEARCH_TOLERANCE", 1e-6)
    demand = make()
    solver = GeneralSolver.of(demand)
    best = dn.robust_order(demand, critical_ratio=ratio, criterion="regret")
    sides = solver.regrets(best.quantity, ratio, 0, 20)
    assert [regret for regret, _ in sides] == pytest.approx([best.worst_case_regret] * 2, rel=1e-6)
    assert CVaR(ratio, 1 - ratio, 0.6).value(demand, 3) == pytest.approx(
        solver.cvar(3, ratio, 1 - ratio, 0.6)
    )


@pytest.mark.parametrize("ratio", [0.2, 0.75])
def test_regret_and_cvar_in_a_ball_agree_with_a_transport_problem(ratio):
    samples, radius, level = np.array([1.0, 2, 4, 9]), 0.5, 0.4
    ball = dn.Wasserstein(samples, radius)
    best = dn.robust_order(ball, critical_ratio=ratio, criterion="regret")
    q = best.quantity

    def regret(y):
        return largest_in_ball(samples, radius, lambda d: cost(d, q, ratio) - cost(d, y, ratio), [q, y])

    def peak(function, low, high):
        for _ in range(5):
            grid = np.linspace(low, high, 11)
            values = [function(point) for point in grid]
            low, high = grid[np.clip(np.argmax(values) + np.array([-1, 1]), 0, 10)]
        return max(values)

    assert [peak(regret, 0, q), peak(regret, q, 15)] == pytest.approx([best.worst_case_regret] * 2, rel=2e-3)

    best = dn.robust_order(ball, critical_ratio=ratio, criterion="cvar", level=level)

    def cvar_bound(threshold):
        beyond = largest_in_ball(
            samples, radius, lambda d: (cost(d, best.quantity, ratio) - threshold).clip(0), []
        )
        return -threshold - beyond / (1 - level)

    assert -peak(cvar_bound, 0, 4) == pytest.approx(best.worst_case_cvar, rel=1e-3)


@pytest.mark.parametrize(
    ("fit", "criterion"),
    [(name, Regret(3, 1)) for name in (*PLAIN, "mad with confidence")]
    + [(name, CVaR(3, 1, 0.8)) for name in (*PLAIN, "semivariance with confidence")],
    indirect=["fit"],
)
def test_no_nearby_order_is_better(fit, samples, criterion):
    samples = samples[:, 1::3]
    demand = fit(samples)
    quantity, least = criterion.best(demand)
    step = np.array([[-1e-3], [0], [1e-3]]) * (samples.std(axis=0) + 1e-3)
    values = criterion.value(demand, np.maximum(quantity + step, 0))
    np.testing.assert_allclose(values[1], least, rtol=1e-6, atol=1e-12)
    assert (values >= least * (1 - 1e-7)).all()
    assert quantity[-1] == 0


@pytest.mark.parametrize(
    "demand", [dn.ExponentialMoment.fit([999, 1000, 1002]), dn.PowerMoment.fit(LUMPY, t=20)]
)
def test_cvar_holds_where_the_moment_barely_sees_the_lower_tail(demand):
    criterion = CVaR(np.array([0.01, 0.5, 50]), 1, np.array([[0.7], [0.999]]))
    quantity, least = criterion.best(demand)
    assert criterion.value(demand, quantity) == pytest.approx(least, rel=1e-6)


def test_cvar_by_hand(mean_ceiling):
    # With equal costs the order is the mean, and the worst law has 10% on each side at std / sqrt(0.2).
    best = dn.robust_order(SCARF, underage=1, overage=1, criterion="cvar", level=0.8)
    assert (best.quantity, best.worst_case_cvar) == pytest.approx((100, 20 / np.sqrt(0.2)))
    # Demand is 0 or 10, and the order makes both cost 7.5.
    best = dn.robust_order(mean_ceiling(5, 10), underage=3, overage=1, criterion="cvar", level=0.9)
    assert (best.quantity, best.worst_case_cvar) == pytest.approx((7.5, 7.5))


def test_a_users_own_set_has_a_least_regret(mean_ceiling):
    own = dn.robust_order(mean_ceiling(3, 10), critical_ratio=0.6, criterion="regret")
    stated = dn.MomentSet([dn.Moment(x, 3)], support=(0, 10))
    solved = dn.robust_order(stated, critical_ratio=0.6, criterion="regret")
    assert (own.quantity, own.worst_case_regret) == pytest.approx((solved.quantity, solved.worst_case_regret))


def test_profit_differs_from_cost_where_the_mean_may_fall():
    ball = dn.Wasserstein(range(2, 21, 2), radius=1)
    by_cost, by_profit = (
        dn.robust_order(ball, price=4, cost=3, criterion=name) for name in ("cost", "profit")
    )
    # Ordering 3 buys for 9. The radius takes the sales from 2.9 to 2.2, which bring in 8.8.
    assert (by_cost.quantity, by_cost.worst_case_profit) == pytest.approx((3, -0.2))
    assert (by_profit.quantity, by_profit.worst_case_profit) == (0, 0)


@pytest.mark.parametrize("goodwill", [0, 0.5, 9])
@pytest.mark.parametrize(
    "demand",
    [
        dn.Wasserstein(LUMPY[3:6], 0.2),
        dn.Wasserstein(LUMPY[3:6], 2),
        dn.MeanSemivariance.fit(LUMPY, confidence=0.5),
    ],
)
def test_the_most_profitable_order_beats_a_grid(demand, goodwill):
    prices = {"price": 5, "cost": 3, "salvage": 1, "goodwill": goodwill}
    best = dn.robust_order(demand, criterion="profit", **prices)
    orders = np.linspace(0, 20, 801)
    profits = 2 * orders - demand.worst_case_cost(orders, underage=goodwill + 1e-12, overage=4)
    assert profits.max() - 1e-9 <= best.worst_case_profit <= profits.max() + 0.05


def test_results_with_prices_state_the_profit():
    assert dn.robust_order(SCARF, price=5, cost=1).worst_case_profit == 4 * 100 - 40
    assert dn.robust_order(SCARF, price=5, cost=1, fill_rate=0.95).worst_case_profit == pytest.approx(360)
    assert dn.allocate(SCARF, price=5, cost=1, limit=100).worst_case_profit == pytest.approx(350)
    assert dn.robust_order(SCARF, critical_ratio=0.8).worst_case_profit is None


def test_a_mixed_set_keeps_its_labels():
    ball = dn.Wasserstein(LUMPY, 0.3)
    shop, level = MixedSet([([0], SCARF), ([1], ball)], ["tea", "jam"]), pd.Series({"jam": 0.5, "tea": 0.9})
    best = dn.robust_order(shop, critical_ratio=0.7, criterion="cvar", level=level)
    alone = dn.robust_order(ball, critical_ratio=0.7, criterion="cvar", level=0.5)
    assert (best.quantity["jam"], best.worst_case_cvar["jam"]) == (alone.quantity, alone.worst_case_cvar)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"criterion": "risk"}, "no criterion 'risk'"),
        ({"criterion": "cvar"}, "needs a level"),
        ({"criterion": "cvar", "level": 95}, "For 95%, give 0.95"),
        ({"level": 0.9}, "belongs to the criterion 'cvar'"),
        ({"criterion": "regret", "fill_rate": 0.9}, "Give only one"),
    ],
)
def test_bad_criteria_are_refused(options, cause):
    with pytest.raises(dn.InputError, match=cause):
        dn.robust_order(SCARF, critical_ratio=0.8, **options)
