"""Everything that needs a solver: the Pyomo blocks, and checks of the formulas by other means."""

from dro_newsvendor.modeling.block import RobustNewsvendorBlock
from dro_newsvendor.modeling.bounds import das_bounds
from dro_newsvendor.modeling.check import atom_model, cross_check, grid_model
from dro_newsvendor.modeling.ipopt import solve_with_ipopt
from dro_newsvendor.modeling.recourse import (
    RecourseResult,
    RobustRecourseBlock,
    WorstDistribution,
    solve_with_recourse,
)

__all__ = [
    "RecourseResult",
    "RobustNewsvendorBlock",
    "RobustRecourseBlock",
    "WorstDistribution",
    "atom_model",
    "cross_check",
    "das_bounds",
    "grid_model",
    "solve_with_ipopt",
    "solve_with_recourse",
]
