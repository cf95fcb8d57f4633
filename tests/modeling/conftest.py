import pytest
import sympy

import dro_newsvendor as dn

SALES = [12, 7, 9, 15, 11, 8, 21, 10, 13, 9, 6, 14]
x = sympy.Symbol("x", real=True)
SETS = {
    "scarf": lambda: dn.MeanVariance.fit(SALES),
    "power": lambda: dn.PowerMoment.fit(SALES, t=3.5),
    "heavy": lambda: dn.PowerMoment.fit(SALES, t=1.5),
    "exponential": lambda: dn.ExponentialMoment.fit(SALES),
    "mad": lambda: dn.MeanAbsoluteDeviation.fit(SALES),
    "semivariance": lambda: dn.MeanSemivariance.fit(SALES),
    "wasserstein": lambda: dn.Wasserstein.fit(SALES),
    "widened": lambda: dn.MeanVariance.fit(SALES, confidence=0.9),
    "capped": lambda: dn.MomentSet([dn.Moment(x, 11), dn.Moment(x**2, 137)], support=(0, 20)),
}


@pytest.fixture(params=SETS, scope="session")
def demand(request):
    """One item's set, of each kind."""
    return SETS[request.param]()


@pytest.fixture
def turn(request):
    """The number of the kind of set, by which the kinds take turns at a test's further choices."""
    return list(SETS).index(request.node.callspec.params["demand"])


@pytest.fixture
def ipopt():
    pytest.importorskip("cyipopt")
