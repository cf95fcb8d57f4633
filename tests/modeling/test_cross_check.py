import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats

import dro_newsvendor as dn

TOLERANCES = {"lp": 1e-6, "ipopt": 1e-6, "sdp": 1e-5, "relative_entropy": 1e-5}


def stated_case(seed):
    """A set and a question from the range in which the tolerances are promised. Half lie on its corners."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return rng.choice([low, high]) if seed % 2 else np.exp(rng.uniform(np.log(low), np.log(high)))

    mean, variation, t = between(0.01, 1e6), between(0.05, 2), round(4 * between(1.5, 8)) / 4
    law = stats.gamma(variation**-2, scale=mean * variation**2)
    demand = [
        lambda: dn.MeanVariance.from_distribution(law),
        lambda: dn.PowerMoment.from_distribution(law, t=t),
        lambda: dn.ExponentialMoment.from_distribution(law, rate=0.75 / law.std() / max(variation, 1)),
    ][seed % 3]()
    if seed % 5 < 2:
        return demand, {"critical_ratio": rng.choice([0.1, 0.5, 0.9, 0.999])}
    shortfall = between(1e-4, 0.9) * mean
    power = optimize.brentq(lambda power: demand.shortfall(mean * 2**power) - shortfall, -12, 80)
    return demand, {"q": mean * 2**power}


@pytest.mark.parametrize("method", TOLERANCES)
@pytest.mark.parametrize("seed", range(6))
def test_each_method_meets_its_tolerance(request, method, seed):
    if method == "ipopt":
        request.getfixturevalue("ipopt")
    demand, question = stated_case(seed)
    row = dn.cross_check(demand, methods=[method], **question).loc[method]
    if method == "sdp" and isinstance(demand, dn.ExponentialMoment):
        assert row["status"] == "not applicable"
        return
    ours = (
        demand.shortfall(**question)
        if "q" in question
        else dn.robust_order(demand, **question).worst_case_cost
    )
    assert row["status"] == "agrees"
    assert row["value"] == pytest.approx(ours, rel=TOLERANCES[method], abs=0)
    assert method != "lp" or row["value"] <= ours * (1 + 1e-7)


def test_every_kind_of_set_can_be_checked(demand, turn):
    question = ({"q": 14}, {"critical_ratio": 0.8}, {"q": 9, "critical_ratio": 0.3})[turn % 3]
    status = dn.cross_check(demand, **question)["status"]
    assert status["lp"] == "agrees"
    assert set(status) <= {"agrees", "not applicable", "not installed"}


def test_a_wrong_formula_is_caught(monkeypatch):
    demand = dn.PowerMoment(50, excess=0.8, t=3)
    right = demand.shortfall(80)
    monkeypatch.setattr(dn.PowerMoment, "_shortfall", lambda self, q: right * 1.001)
    monkeypatch.setattr(dn.PowerMoment, "_worst_case", None)  # no solver may start from our law
    table = dn.cross_check(demand, 80).query("status != 'not installed'")
    assert set(table["status"]) == {"disagrees"}
    assert table["value"].to_numpy() == pytest.approx(right, rel=1e-5)


def test_an_irrational_power_has_no_semidefinite_form():
    table = dn.cross_check(dn.PowerMoment(1, 2, t=np.pi), 2, methods=["sdp", "relative_entropy"])
    assert table["status"].tolist() == ["not applicable", "agrees"]


def test_far_beyond_the_stated_range_a_solver_may_fail_but_not_disagree():
    assert "disagrees" not in set(dn.cross_check(dn.PowerMoment(1, 2, t=50), 3)["status"])


@pytest.mark.parametrize(
    ("package", "method", "command"), [("cyipopt", "ipopt", "conda install"), ("cvxpy", "sdp", r"\[conic\]")]
)
def test_a_missing_solver_gives_the_install_command(monkeypatch, package, method, command):
    monkeypatch.setitem(sys.modules, package, None)
    demand = dn.MeanVariance(100, 20)
    with pytest.raises(dn.MissingDependency, match=command):
        dn.cross_check(demand, 115, methods=method)
    assert dn.cross_check(demand, 115).loc[["lp", method], "status"].tolist() == ["agrees", "not installed"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "Give q"),
        ({"q": [1, 2]}, "one number"),
        ({"q": np.nan}, "q"),
        ({"q": 1, "methods": ["simplex"]}, "no method 'simplex'"),
        ({"q": 1, "methods": []}, "No method"),
    ],
)
def test_bad_questions_are_refused(arguments, cause):
    with pytest.raises(dn.InputError, match=cause):
        dn.cross_check(dn.MeanVariance(100, 20), **arguments)


def test_the_grid_model_can_be_changed_and_written(tmp_path):
    model = dn.grid_model(dn.MeanVariance(100, 20), 115)
    assert pyo.value(model.worst_case) == pytest.approx(5, rel=1e-6)
    model.thin = pyo.Constraint(expr=sum(model.mass[j] for j in model.atoms if model.point[j] > 115) <= 0.1)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    assert 4 < pyo.value(model.worst_case) <= 4.5 + 1e-6  # a tenth of the mass at 160, the rest at 93.3
    model.write(str(tmp_path / "grid.lp"))
    assert (tmp_path / "grid.lp").stat().st_size > 1000


def test_the_atom_model_can_be_solved(ipopt):
    model = dn.atom_model(dn.MeanVariance(100, 20), 115)
    assert dn.solve_with_ipopt(model).status == "optimal"
    assert pyo.value(model.worst_case) == pytest.approx(5, rel=1e-5)


@pytest.mark.parametrize("t", [1.2, 1.5, 2, 3, 5])
def test_the_published_bounds_hold_where_they_are_given(t):
    demand, q = dn.PowerMoment(50, excess=[[0.1], [0.5], [3]], t=t), np.geomspace(1, 1e7, 200)
    bounds, value = dn.das_bounds(demand, q), demand.shortfall(q)
    assert not (bounds.lower > value * (1 + 1e-12)).any() and not (bounds.upper < value * (1 - 1e-12)).any()
    assert np.isnan([bounds.lower[:, 0], bounds.upper[:, 0]]).all()
    assert (bounds.upper[:, -1] / bounds.lower[:, -1] < 1.2).all()
