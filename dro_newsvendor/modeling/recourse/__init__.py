"""Decisions after demand is known: the worst expected cost of a linear second stage, as a Pyomo block."""

from dro_newsvendor.modeling.recourse.block import RobustRecourseBlock, WorstDistribution
from dro_newsvendor.modeling.recourse.solve import RecourseResult, solve_with_recourse

__all__ = ["RecourseResult", "RobustRecourseBlock", "WorstDistribution", "solve_with_recourse"]
