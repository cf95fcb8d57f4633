import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize_scalar

import dro_newsvendor as dn

PRICES = {"price": 10, "cost": 4, "salvage": 1}


def score(q, sales, variance, aversion):
    return 9 * (sales - aversion * np.sqrt(np.maximum(variance, 0))) - 3 * q


def worst_on_a_grid(mean, std, q, aversion):
    """Search over expected sales, with a linear program for their largest variance."""
    x = np.unique(np.r_[np.linspace(0, mean + 5 * std, 120), mean + std * np.array([10, 30, 300]), q]) / mean
    sales, rows, moments = np.minimum(x, q / mean), [x**0, x, x**2], [1, 1, 1 + (std / mean) ** 2]
    least, most = (sign * linprog(sign * sales, A_eq=rows, b_eq=moments).fun for sign in (1, -1))

    def at(level):
        square = -linprog(-(sales**2), A_eq=[*rows, sales], b_eq=[*moments, level]).fun
        return score(q, mean * level, mean**2 * (square - level**2), aversion)

    return minimize_scalar(at, bounds=(least, most), options={"xatol": 1e-4}).fun


@pytest.mark.parametrize(("std", "aversion"), [(20, 0.5), (20, 2.5), (60, 0.4), (60, 1.2)])
def test_brute_force_finds_no_better_order(std, aversion):
    best = dn.risk_averse_order(dn.MeanVariance(100, std), risk_aversion=aversion, **PRICES)
    others = [worst_on_a_grid(100, std, q, aversion) for q in (10, 50, 85, 100, 125, 170)]
    assert max(others) < best.worst_case_objective
    if best.quantity:
        assert worst_on_a_grid(100, std, best.quantity, aversion) == pytest.approx(
            best.worst_case_objective, abs=0.5
        )
    else:
        assert best.worst_case_objective == 0


@pytest.mark.parametrize("std", [5, 30, 70, 120])
@pytest.mark.parametrize("aversion", [0.1, 0.8, 4])
def test_it_is_the_optimum_over_the_partial_moment_bound(std, aversion):
    demand = dn.MeanVariance(100, std)
    best = dn.risk_averse_order(demand, risk_aversion=aversion, **PRICES)
    q = np.r_[best.quantity, 0:300:2.0][:, None]
    least = np.maximum(100 - q, 0)
    short = least + (demand.shortfall(q) - least) * np.sin(np.linspace(1e-4, np.pi / 2, 400)) ** 2
    variance = (
        std**2 - dn.partial_moment_bound(100, 100**2 + std**2, short, q).value - 2 * short * (short + q - 100)
    )
    worst = score(q, 100 - short, variance, aversion).min(axis=1)
    assert worst[0] == pytest.approx(best.worst_case_objective, abs=0.01) and worst.max() <= worst[0] + 0.01


def test_the_worst_law_has_the_moments_and_the_stated_profit():
    mean, std = np.array([100, 100, 100, 0]), np.array([20, 150, 0, 0])
    best = dn.risk_averse_order(dn.MeanVariance(mean, std), risk_aversion=0.7, **PRICES)
    x, masses = best.points.T, best.probabilities.T
    profit = 9 * np.minimum(x, best.quantity) - 3 * best.quantity
    for values, centre, spread in ((x, mean, std), (profit, best.expected_profit, best.profit_std)):
        assert (masses * values).sum(axis=0) == pytest.approx(centre)
        assert (masses * (values - centre) ** 2).sum(axis=0) == pytest.approx(spread**2)
    assert best.quantity[1:].tolist() == [0, 100, 0]


def test_no_aversion_gives_scarfs_order_with_labels():
    demand = dn.MeanVariance(pd.Series({"a": 100, "b": 5, "c": 9}), [20, 30, 4])
    costs = {"price": pd.Series({"c": 5, "a": 10, "b": 6}), "cost": 4}
    best, scarf = dn.risk_averse_order(demand, risk_aversion=0, **costs), dn.robust_order(demand, **costs)
    pd.testing.assert_series_equal(best.quantity, scarf.quantity)
    profit = (costs["price"] - 4) * demand.mean - scarf.worst_case_cost
    assert best.worst_case_objective.to_dict() == pytest.approx(profit.to_dict())


def test_refusals():
    demand = dn.MeanVariance(100, 20)
    with pytest.raises(dn.InputError, match="unmet demand"):
        dn.risk_averse_order(demand, risk_aversion=1, goodwill=2, **PRICES)
    with pytest.raises(dn.InputError, match="risk_aversion is -1"):
        dn.risk_averse_order(demand, risk_aversion=-1, **PRICES)
    with pytest.raises(dn.InputError, match="not PowerMoment"):
        dn.risk_averse_order(dn.PowerMoment.fit([1, 2]), risk_aversion=1, **PRICES)
