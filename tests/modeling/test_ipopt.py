import numpy as np
import pyomo.environ as pyo
import pytest

import dro_newsvendor as dn

pytestmark = pytest.mark.usefixtures("ipopt")


@pytest.fixture
def model():
    """Problem 71 of Hock and Schittkowski (1981)."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    model.total = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    return model


def test_a_published_problem(model, capfd):
    result = dn.solve_with_ipopt(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(17.0140173))
    assert [v() for v in model.x.values()] == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], rel=1e-6)
    assert capfd.readouterr().out == ""


def test_the_derivatives_pass_ipopts_own_finite_differences(model, capfd):
    x = model.x
    model.mixed = pyo.Constraint(
        expr=pyo.exp(x[0] / x[1]) + pyo.log(x[2]) * pyo.sin(x[3]) + x[1] ** x[0] <= 99
    )
    dn.solve_with_ipopt(model, derivative_test="second-order", derivative_test_tol=1e-3, print_level=4)
    assert "No errors detected by derivative checker" in capfd.readouterr().out


def test_a_dual_is_the_rate_of_the_objective_when_maximising():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, None), initialize=1)
    model.cap = pyo.Constraint(expr=model.x <= 4)
    model.gain = pyo.Objective(expr=pyo.sqrt(model.x), sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert dn.solve_with_ipopt(model).objective == pytest.approx(2)
    assert model.dual[model.cap] == pytest.approx(0.25, rel=1e-5)


def test_an_unsolved_model_is_never_called_optimal(model):
    with pytest.warns(UserWarning, match="failed"):
        assert dn.solve_with_ipopt(model, max_iter=1).status == "failed"
    model.impossible = pyo.Constraint(expr=sum(model.x.values()) >= 4 * np.sqrt(10) + 1)
    with pytest.warns(UserWarning, match="infeasible"):
        assert dn.solve_with_ipopt(model).status == "infeasible"


def test_what_ipopt_cannot_take_is_refused(model):
    with pytest.raises(dn.InputError, match="refuses the option"):
        dn.solve_with_ipopt(model, no_such_option=1)
    model.x[1].domain = pyo.Integers
    with pytest.raises(dn.InputError, match=r"x\[1\] is discrete"):
        dn.solve_with_ipopt(model)
    model.total.deactivate()
    with pytest.raises(dn.InputError, match="0 active objectives"):
        dn.solve_with_ipopt(model)
