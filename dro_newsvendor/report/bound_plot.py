"""A picture of why a moment bound holds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.general import MomentBound
from dro_newsvendor.moments.general.statement import function_name
from dro_newsvendor.moments.general.tabulation import trace

_OBJECTIVE, _DUAL, _LAW = "#1f2933", "#0072b2", "#d55e00"


def plot_bound(bound: MomentBound) -> Figure:
    """Draw the objective, the dual function that bounds it, and the extreme law where the two touch.

    With a shape, the curves are the averages that the bound is solved in: over the uniform or triangular
    law between the mode and x, or over x and its mirror image. With two variables, the objective and its
    distance from the dual function are drawn side by side, under the atoms.

    Examples
    --------
    >>> import sympy
    >>> from dro_newsvendor import Moment, moment_bound
    >>> x = sympy.Symbol("x")
    >>> plot_bound(moment_bound(x >= 3, [Moment(x, 1), Moment(x**2, 2)])).axes[0].get_title()
    'max E[x >= 3] = 0.2'
    """
    if not isinstance(bound, MomentBound):
        raise InputError(f"plot_bound takes the result of moment_bound, not {type(bound).__name__}.")
    if not np.isfinite(bound.dual).all():
        raise InputError(f"This bound has no dual function to draw: {bound.message}.")
    if bound._statement.has_two_variables:
        return _plot_plane(bound)
    statement, curves = bound._statement, trace(bound)
    figure = Figure(figsize=(7, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))

    averaged = ", averaged" if statement.has_density or statement.symmetric_about is not None else ""
    dots = {"marker": ".", "linestyle": ":", "linewidth": 1} if statement.integer else {}
    top.plot(curves.x, curves.objective, color=_OBJECTIVE, label=f"objective{averaged}", **dots)
    top.plot(curves.x, curves.dual, color=_DUAL, label=f"dual function{averaged}", **dots)
    face = _LAW if bound.attained else "white"
    top.plot(curves.atoms, curves.touches, "o", color=_LAW, markerfacecolor=face, label="where they touch")
    _frame(top, np.append(curves.objective, curves.touches), curves.dual)
    top.legend(frameon=False)
    top.set_title(_title(bound), parse_math=False)

    masses = bound.probabilities[np.isfinite(bound.points)]
    bottom.vlines(curves.atoms, 0, masses, color=_LAW, linewidth=3)
    for atom, mass in zip(curves.atoms, masses, strict=True):
        bottom.annotate(f"{mass:.3g}", (atom, mass), (0, 3), textcoords="offset points", ha="center")
    bottom.set(ylim=(0, 1.3), yticks=(0, 0.5, 1), ylabel="probability")
    kind = "triangular" if "convex" in (statement.density or "") else "uniform"
    modes = " or ".join(f"{mode:.6g}" for mode in np.unique(bound.modes) if np.isfinite(mode))
    bottom.set_xlabel(f"x, the far end of a {kind} law from {modes}" if statement.has_density else "x")
    for axes in (top, bottom):
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _title(bound: MomentBound) -> str:
    name = function_name(bound._statement.objective)
    remarks = [bound.status] * (bound.status != "optimal") + ["not attained"] * (not bound.attained)
    title = f"{bound._statement.sense} E[{name if len(name) <= 50 else 'objective'}] = {bound.value:.6g}"
    return ", ".join([title, *remarks])


def _plot_plane(bound: MomentBound) -> Figure:
    from dro_newsvendor.moments.bivariate.tabulation import tabulate  # loads SymPy

    x, y, objective, slack = tabulate(bound)
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    figure.suptitle(_title(bound), parse_math=False)
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    figure.colorbar(left.pcolormesh(x, y, objective, cmap="Greys", alpha=0.6))
    # The root spreads the colours over the small distances, where the functions nearly touch.
    distance = np.maximum(slack, 0)
    figure.colorbar(right.pcolormesh(x, y, distance, cmap="Blues", norm=PowerNorm(0.4, vmin=0), alpha=0.8))
    first, second = map(str, bound._statement.support)
    left.set(title="objective, and the law's probabilities", xlabel=first, ylabel=second)
    right.set(title="distance from the dual function", xlabel=first)
    shown = np.isfinite(bound.points).all(axis=1)
    atoms, masses = bound.points[shown], bound.probabilities[shown]
    for axes in (left, right):
        face = _LAW if bound.attained else "white"
        axes.scatter(*atoms.T, s=15 + 200 * masses, facecolor=face, edgecolor=_LAW, clip_on=False, zorder=3)
    for atom, mass in zip(atoms, masses, strict=True):
        left.annotate(f"{mass:.3g}", tuple(atom), (6, 6), textcoords="offset points")
    return figure


def _frame(axes: Axes, objective: np.ndarray, dual: np.ndarray) -> None:
    """Keep the objective in view. A steep dual function may leave the picture."""
    low, high = np.nanmin(objective), np.nanmax(objective)
    height = (high - low) or abs(high) or 1.0
    low = max(min(low, np.nanmin(dual)), low - height / 2)
    high = min(max(high, np.nanmax(dual)), high + height / 2)
    axes.set_ylim(low - height / 20, high + height / 20)
