import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae, network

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


@pytest.mark.parametrize("scheme, size", [("collocation", 5), ("finite_difference", 100)])
def test_a_discretised_control_problem(scheme, size):
    """The least integral of x^2 + u^2 over [0, 1], with x' = u and x(0) = 1, is tanh(1)."""
    model = pyo.ConcreteModel()
    model.t = dae.ContinuousSet(bounds=(0, 1))
    model.x, model.u = pyo.Var(model.t), pyo.Var(model.t)
    model.rate = dae.DerivativeVar(model.x)
    model.motion = pyo.Constraint(model.t, rule=lambda m, t: m.rate[t] == m.u[t])
    model.spent = pyo.Var(model.t)
    model.spending = dae.DerivativeVar(model.spent)
    model.effort = pyo.Constraint(model.t, rule=lambda m, t: m.spending[t] == m.x[t] ** 2 + m.u[t] ** 2)
    model.area = dae.Integral(model.t, wrt=model.t, rule=lambda m, t: m.x[t])
    model.total = pyo.Objective(expr=model.spent[1])
    model.spent[0].fix(0)
    model.x[0].fix(1)
    with pytest.raises(dn.InputError, match="Discretise"):
        dn.solve_with_ipopt(model)
    pyo.TransformationFactory(f"dae.{scheme}").apply_to(model, nfe=size)
    assert dn.solve_with_ipopt(model).objective == pytest.approx(np.tanh(1), rel=1e-2)
    assert model.area() == pytest.approx(np.tanh(1), rel=1e-2)  # x is cosh(1 - t) / cosh(1)


def test_ports_are_taken_once_their_arcs_are_expanded():
    model = pyo.ConcreteModel()
    model.sent, model.received = pyo.Var(), pyo.Var()
    model.outlet = network.Port(initialize={"flow": model.sent})
    model.inlet = network.Port(initialize={"flow": model.received})
    model.pipe = network.Arc(source=model.outlet, destination=model.inlet)
    model.total = pyo.Objective(expr=(model.sent - 1) ** 2 + (model.received - 3) ** 2)
    with pytest.raises(dn.InputError, match="expand_arcs"):
        dn.solve_with_ipopt(model)
    pyo.TransformationFactory("network.expand_arcs").apply_to(model)
    assert dn.solve_with_ipopt(model).objective == pytest.approx(2)


@pytest.mark.parametrize("fixed, best", [(-2.5, 2.5 + 3), (0, 0), (1.5, 1.5 - 1)])
def test_a_kink_in_fixed_variables_is_a_number(fixed, best):
    model = pyo.ConcreteModel()
    x, y = model.x, model.y = pyo.Var(), pyo.Var()
    model.size = pyo.Expression(expr=abs(y))
    model.total = pyo.Objective(expr=pyo.Expr_if(y <= 9, (x - model.size + pyo.floor(y)) ** 2, abs(x)))
    with pytest.raises(dn.InputError, match="two derivatives"):
        dn.solve_with_ipopt(model)
    y.fix(fixed)
    dn.solve_with_ipopt(model)
    assert x.value == pytest.approx(best, abs=1e-7)


def test_options_may_be_numpy_values(model):
    options = {"tol": np.float32(1e-6), "mu_strategy": np.str_("adaptive")}
    options |= {"max_cpu_time": np.int32(600), "acceptable_iter": 15.0, "print_user_options": np.False_}
    assert dn.solve_with_ipopt(model, max_iter=np.int64(100), **options).status == "optimal"
    with pytest.warns(UserWarning, match="Maximum number of iterations"):
        dn.solve_with_ipopt(model, max_iter=np.int64(1))
