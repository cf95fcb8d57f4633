"""Sharp, verified bounds for any moment problem in one variable."""

from dro_newsvendor.moments.general.bound import moment_bound
from dro_newsvendor.moments.general.check import OptimalityCheck, check_optimality
from dro_newsvendor.moments.general.result import MomentBound
from dro_newsvendor.moments.general.statement import Moment

__all__ = ["Moment", "MomentBound", "OptimalityCheck", "check_optimality", "moment_bound"]
