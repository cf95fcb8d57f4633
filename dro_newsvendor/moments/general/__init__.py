"""Sharp, verified bounds for any moment problem in one variable."""

from dro_newsvendor.moments.general.bound import moment_bound
from dro_newsvendor.moments.general.check import OptimalityCheck, check_optimality
from dro_newsvendor.moments.general.result import MomentBound
from dro_newsvendor.moments.general.risk import RiskBound, cvar_bound, value_at_risk_bound
from dro_newsvendor.moments.general.statement import Moment

__all__ = [
    "Moment",
    "MomentBound",
    "OptimalityCheck",
    "RiskBound",
    "check_optimality",
    "cvar_bound",
    "moment_bound",
    "value_at_risk_bound",
]
