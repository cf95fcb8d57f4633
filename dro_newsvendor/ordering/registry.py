"""The criteria that weigh costs, by the names that calls, plans and the command use."""

from __future__ import annotations

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.ordering.criteria import Cost, Criterion, Profit
from dro_newsvendor.ordering.cvar import CVaR
from dro_newsvendor.ordering.regret import Regret

CRITERIA = ("cost", "profit", "regret", "cvar")


def check_criterion(name: object, level: object = None) -> None:
    """Refuse an unknown criterion, "cvar" without a level, and a level for any other."""
    if name not in CRITERIA:
        raise InputError(f"There is no criterion {name!r}. Use one of {', '.join(CRITERIA)}.")
    if name == "cvar" and level is None:
        raise InputError("The criterion 'cvar' needs a level. Give 0.95 for the costliest 5% of outcomes.")
    if name != "cvar" and level is not None:
        raise InputError(
            f"level belongs to the criterion 'cvar', not to {name!r}. Leave it out, or use 'cvar'."
        )


def make_criterion(
    name: str, underage: Floats, overage: Floats, margin: Floats | None = None, level: Floats | None = None
) -> Criterion:
    """Return the criterion of this name. Where the margin is None or NaN, it is the whole underage."""
    check_criterion(name, level)
    if level is not None:
        return CVaR(underage, overage, level)
    if name == "profit":
        return Profit(underage, overage, underage if margin is None else np.fmin(margin, underage))
    return (Regret if name == "regret" else Cost)(underage, overage)
