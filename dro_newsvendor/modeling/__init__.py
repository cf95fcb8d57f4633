"""Everything that needs a solver: the Pyomo block, and checks of the formulas by other means."""

from dro_newsvendor.modeling.check import atom_model, cross_check, grid_model
from dro_newsvendor.modeling.ipopt import IpoptResult, solve_with_ipopt

__all__ = ["IpoptResult", "atom_model", "cross_check", "grid_model", "solve_with_ipopt"]
