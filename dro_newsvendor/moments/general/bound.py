"""The sharp bound on an expectation, given moments."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general.result import MomentBound
from dro_newsvendor.moments.general.solve import solve
from dro_newsvendor.moments.general.statement import Moment, Statement, read_moments


def moment_bound(
    objective: Any,
    moments: Iterable[Moment],
    support: Any = (0, math.inf),
    sense: str = "max",
    *,
    integer: bool = False,
    mode: float | tuple[float, float] | bool | None = None,
    density: str | None = None,
    symmetric_about: float | None = None,
    kinks: Iterable[float] = (),
) -> MomentBound:
    r"""Return the largest or least :math:`E\,g(X)` over all laws with the given moments.

    This is the framework of Guo, He, Jiang and Wang (Section 2). A linear program finds the rough
    structure of the law, Newton's method solves the optimality conditions for it, and a search of
    :math:`H(x; z) = z_0 + \sum_i z_i h_i(x) - g(x)` over the whole support verifies the result.

    Parameters
    ----------
    objective
        g: a SymPy expression in one or two symbols, or a vectorised callable of one variable. A condition
        such as ``x >= 3`` stands for its indicator.
    moments
        What is known of each :math:`E\,h_i(X)`.
    support
        A pair of ends, or a list of such pairs and of points. Ends are closed, except where a function
        diverges. Two numbers are always a pair of ends, so write two points as a set: ``{0, 4}``.
        For two variables, give a dict with the support of each symbol. The options after `sense` are for
        one variable only.
    sense
        "max" or "min".
    integer
        Allow only the whole numbers in the support.
    mode
        Allow only unimodal laws: with this mode, with a mode in this range, or with any mode if True.
    density
        Allow only densities that are "decreasing", "increasing", "convex", "convex decreasing" or
        "convex increasing" on the support.
    symmetric_about
        Allow only laws that are symmetric about this point.
    kinks
        Where the callables have kinks, jumps, poles or narrow spikes. Expressions need none.

    Raises
    ------
    InfeasibleMoments
        If no law has the moments. The message names those that conflict.

    Examples
    --------
    Cantelli's inequality: with mean 1 and variance 1, :math:`P(X \ge 3) \le 1 / (1 + 2^2)`.

    >>> import sympy
    >>> x = sympy.Symbol("x")
    >>> moment_bound(x >= 3, [Moment(x, 1), Moment(x**2, 2)], support=(-math.inf, math.inf))
    MomentBound: max E[x >= 3] = 0.2
      given         E[x] = 1, E[x**2] = 2
      over          every law on (-inf, inf)
      status        optimal, attained
      points        0.5, 3
      probabilities 0.8, 0.2
      dual          0.04, -0.16, 0.16

    The larger of two uncorrelated standardised variables has a mean of at most :math:`1 / \sqrt{2}`.

    >>> y, line = sympy.Symbol("y"), (-math.inf, math.inf)
    >>> known = [Moment(x, 0), Moment(y, 0), Moment(x**2, 1), Moment(y**2, 1), Moment(x * y, 0)]
    >>> round(moment_bound(sympy.Max(x, y), known, support={x: line, y: line}).value ** 2, 9)
    0.5
    """
    if isinstance(support, Mapping) and len(support) not in (1, 2):
        raise InputError(
            f"The support names {len(support)} variables, and moment_bound takes one or two. If the "
            "objective depends only on one or two combinations of them, such as their sum, state the "
            "moments of those."
        )
    statement = Statement(
        objective=objective,
        moments=read_moments(moments),
        support=support,
        sense=sense,
        integer=integer,
        mode=mode,
        density=density,
        symmetric_about=symmetric_about,
        kinks=kinks,
    )
    if statement.has_two_variables:
        from dro_newsvendor.moments.bivariate.solve import solve_bivariate  # loads SymPy

        return solve_bivariate(statement)
    return solve(statement)
