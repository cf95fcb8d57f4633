"""How much to order when the demand distribution is unknown.

>>> import dro_newsvendor as dn
>>> dn.robust_order(dn.MeanVariance(mean=100, std=20), underage=4, overage=1).quantity
115.0
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dro_newsvendor.errors import InfeasibleMoments, InputError, MissingDependency

if TYPE_CHECKING:
    from dro_newsvendor.ambiguity.absolute_deviation import MeanAbsoluteDeviation
    from dro_newsvendor.ambiguity.base import AmbiguitySet, WorstCase
    from dro_newsvendor.ambiguity.exponential import ExponentialMoment
    from dro_newsvendor.ambiguity.joint import JointWasserstein, MeanCovariance
    from dro_newsvendor.ambiguity.mixed import MixedSet
    from dro_newsvendor.ambiguity.moment_set import MomentSet
    from dro_newsvendor.ambiguity.power import PowerMoment
    from dro_newsvendor.ambiguity.semivariance import MeanSemivariance
    from dro_newsvendor.ambiguity.variance import MeanVariance
    from dro_newsvendor.ambiguity.wasserstein import Wasserstein
    from dro_newsvendor.datasets import load_dataset
    from dro_newsvendor.forecasting.demand_forecast import DemandForecast, forecast_demand
    from dro_newsvendor.forecasting.supplied import Forecaster
    from dro_newsvendor.modeling import (
        RecourseResult,
        RobustNewsvendorBlock,
        RobustRecourseBlock,
        WorstDistribution,
        atom_model,
        cross_check,
        das_bounds,
        grid_model,
        solve_with_ipopt,
        solve_with_recourse,
    )
    from dro_newsvendor.moments.derivation import DerivedBound, derive_bound
    from dro_newsvendor.moments.general import (
        Moment,
        MomentBound,
        RiskBound,
        check_optimality,
        cvar_bound,
        moment_bound,
        value_at_risk_bound,
    )
    from dro_newsvendor.moments.partial_moment import partial_moment_bound
    from dro_newsvendor.ordering.allocate import Allocation, allocate
    from dro_newsvendor.ordering.joint import JointOrder, joint_order
    from dro_newsvendor.ordering.order import RobustOrder, robust_order
    from dro_newsvendor.ordering.risk import risk_averse_order
    from dro_newsvendor.output import write_table
    from dro_newsvendor.panel.reading import inspect_sales, read_sales
    from dro_newsvendor.planning import backtest, compare, plan_orders
    from dro_newsvendor.planning.exceptions import rank_exceptions
    from dro_newsvendor.planning.planner import Planner
    from dro_newsvendor.report.bound_plot import plot_bound
    from dro_newsvendor.report.report import Report, build_report
    from dro_newsvendor.routine import record_orders, write_orders
    from dro_newsvendor.sales import SalesReading
    from dro_newsvendor.tables import (
        read_booked,
        read_items,
        read_lots,
        read_open_orders,
        read_receipts,
        read_recipes,
        read_series,
    )

__all__ = [
    "Allocation",
    "AmbiguitySet",
    "DemandForecast",
    "DerivedBound",
    "ExponentialMoment",
    "Forecaster",
    "InfeasibleMoments",
    "InputError",
    "JointOrder",
    "JointWasserstein",
    "MeanAbsoluteDeviation",
    "MeanCovariance",
    "MeanSemivariance",
    "MeanVariance",
    "MissingDependency",
    "MixedSet",
    "Moment",
    "MomentBound",
    "MomentSet",
    "Planner",
    "PowerMoment",
    "RecourseResult",
    "Report",
    "RiskBound",
    "RobustNewsvendorBlock",
    "RobustOrder",
    "RobustRecourseBlock",
    "SalesReading",
    "Wasserstein",
    "WorstCase",
    "WorstDistribution",
    "allocate",
    "atom_model",
    "backtest",
    "build_report",
    "check_optimality",
    "compare",
    "cross_check",
    "cvar_bound",
    "das_bounds",
    "derive_bound",
    "forecast_demand",
    "grid_model",
    "inspect_sales",
    "joint_order",
    "load_dataset",
    "moment_bound",
    "partial_moment_bound",
    "plan_orders",
    "plot_bound",
    "rank_exceptions",
    "read_booked",
    "read_items",
    "read_lots",
    "read_open_orders",
    "read_receipts",
    "read_recipes",
    "read_sales",
    "read_series",
    "record_orders",
    "risk_averse_order",
    "robust_order",
    "solve_with_ipopt",
    "solve_with_recourse",
    "value_at_risk_bound",
    "write_orders",
    "write_table",
]

# Names load on first use, so that the package imports at once and loads only the libraries that are needed.
_LAZY = {
    "ambiguity.absolute_deviation": "MeanAbsoluteDeviation",
    "ambiguity.base": "AmbiguitySet WorstCase",
    "ambiguity.exponential": "ExponentialMoment",
    "ambiguity.joint": "JointWasserstein MeanCovariance",
    "ambiguity.mixed": "MixedSet",
    "ambiguity.moment_set": "MomentSet",
    "ambiguity.power": "PowerMoment",
    "ambiguity.semivariance": "MeanSemivariance",
    "ambiguity.variance": "MeanVariance",
    "ambiguity.wasserstein": "Wasserstein",
    "datasets": "load_dataset",
    "forecasting.demand_forecast": "DemandForecast forecast_demand",
    "forecasting.supplied": "Forecaster",
    "modeling": "RobustNewsvendorBlock atom_model cross_check das_bounds grid_model solve_with_ipopt",
    "modeling.recourse": "RecourseResult RobustRecourseBlock WorstDistribution solve_with_recourse",
    "moments.derivation": "DerivedBound derive_bound",
    "moments.general": "Moment MomentBound check_optimality moment_bound",
    "moments.general.risk": "RiskBound cvar_bound value_at_risk_bound",
    "moments.partial_moment": "partial_moment_bound",
    "ordering.allocate": "Allocation allocate",
    "ordering.joint": "JointOrder joint_order",
    "ordering.order": "RobustOrder robust_order",
    "ordering.risk": "risk_averse_order",
    "planning": "backtest compare plan_orders",
    "planning.exceptions": "rank_exceptions",
    "planning.planner": "Planner",
    "report.bound_plot": "plot_bound",
    "report.report": "Report build_report",
    "panel.reading": "inspect_sales read_sales",
    "output": "write_table",
    "sales": "SalesReading",
    "routine": "record_orders write_orders",
    "tables": "read_booked read_items read_lots read_open_orders read_receipts read_recipes read_series",
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        for module, names in _LAZY.items():
            if name in names.split():
                return globals().setdefault(name, getattr(import_module(f"{__name__}.{module}"), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
