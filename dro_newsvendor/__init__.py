"""How much to order when the demand distribution is unknown.

>>> import dro_newsvendor as dn
>>> dn.robust_order(dn.MeanVariance(mean=100, std=20), underage=4, overage=1).quantity
115.0
"""

from importlib import import_module
from typing import Any

from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
from dro_newsvendor.ambiguity.exponential import ExponentialMoment
from dro_newsvendor.ambiguity.power import PowerMoment
from dro_newsvendor.ambiguity.variance import MeanVariance
from dro_newsvendor.errors import InfeasibleMoments, InputError, MissingDependency
from dro_newsvendor.ordering.order import RobustOrder, robust_order

# These load on first use, so that importing the package loads no solver, plotting or symbolic library.
_LAZY = {
    "load_dataset": "datasets",
    "read_sales": "sales",
    "inspect_sales": "sales",
    "read_items": "sales",
    "write_table": "sales",
    "plan_orders": "planning",
    "compare": "planning",
    "backtest": "planning",
    "Moment": "moments.general",
    "MomentBound": "moments.general",
    "moment_bound": "moments.general",
    "check_optimality": "moments.general",
    "MomentSet": "ambiguity.moment_set",
    "plot_bound": "report.bound_plot",
    "build_report": "report.report",
    "Report": "report.report",
    "allocate": "ordering.allocate",
    "cross_check": "modeling",
    "RobustNewsvendorBlock": "modeling",
    "solve_with_ipopt": "modeling",
    "Wasserstein": "ambiguity.wasserstein",
    "MeanAbsoluteDeviation": "ambiguity.absolute_deviation",
    "MeanSemivariance": "ambiguity.semivariance",
    "partial_moment_bound": "moments.partial_moment",
    "risk_averse_order": "ordering.risk",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
