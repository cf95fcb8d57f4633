"""Everything that needs a solver: the Pyomo block, and checks of the formulas by other means."""

from dro_newsvendor.modeling.block import RobustNewsvendorBlock
from dro_newsvendor.modeling.bounds import das_bounds
from dro_newsvendor.modeling.check import atom_model, cross_check, grid_model
from dro_newsvendor.modeling.ipopt import solve_with_ipopt

__all__ = [
    "RobustNewsvendorBlock",
    "atom_model",
    "cross_check",
    "das_bounds",
    "grid_model",
    "solve_with_ipopt",
]
