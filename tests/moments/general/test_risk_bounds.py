import math

import pytest
import sympy

from dro_newsvendor import InputError, Moment
from dro_newsvendor.moments.general import cvar_bound, value_at_risk_bound

x = sympy.Symbol("x")
LINE = (-math.inf, math.inf)
STANDARD = [Moment(x, 0), Moment(x**2, 1)]


@pytest.mark.parametrize(
    ("loss", "moments", "options", "quantile", "tail_mean"),
    [
        (x, STANDARD, {"support": LINE}, 19**0.5, 19**0.5),
        (-x, [Moment(x, 1000), Moment(x**2, 10**6 + 4)], {}, 76**0.5 - 1000, 76**0.5 - 1000),
        (x, [Moment(x, 1)], {}, 20, 20),
        (x, [Moment(x, 1)], {"support": (0, 7)}, 7, 7),
        (x, STANDARD, {"support": LINE, "symmetric_about": 0}, 10**0.5, 10**0.5),
        (x, STANDARD, {"support": LINE, "mode": 0, "symmetric_about": 0}, (40 / 9) ** 0.5, 2 * 20**0.5 / 3),
        (x, [Moment(x, 0.3)], {"support": {0, 10}}, 0, 6),
        (sympy.Max(x - 5, 0), [Moment(x, 1)], {}, 15, 20),
        (x**2, [Moment(x, 1)], {}, 400, math.inf),
        (x, [], {}, math.inf, math.inf),
    ],
)
def test_against_classical_inequalities(loss, moments, options, quantile, tail_mean):
    for solve, expected in ((value_at_risk_bound, quantile), (cvar_bound, tail_mean)):
        bound = solve(loss, moments, level=0.95, **options)
        assert bound.value == pytest.approx(expected, rel=1e-11)
        assert bound.status == ("optimal" if math.isfinite(expected) else "unbounded")


def test_the_certificate_proves_the_value():
    bound = cvar_bound(x, STANDARD, LINE, level=0.9)
    assert bound.threshold + bound.certificate.dual @ [1, 0, 1] / 0.1 == pytest.approx(3)


def test_refusals():
    with pytest.raises(InputError, match="between 0 and 1"):
        cvar_bound(x, STANDARD, LINE, level=95)
    with pytest.raises(InputError, match="SymPy expression"):
        value_at_risk_bound(abs, STANDARD, LINE, level=0.5)
