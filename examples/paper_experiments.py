"""The figures of Guo, He, Jiang and Wang: Theta, and the numerical experiments of their Section 6.

    python examples/paper_experiments.py --output docs/figures

The two conic baselines need the extra "conic". Without it the figures leave them out.
"""

import argparse
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter
from scipy import optimize, stats

import dro_newsvendor as dn

MEAN, ORDER = 50.0, 100.0
BASELINES = {"sdp": ("semidefinite", "o", "C1"), "relative_entropy": ("relative entropy", "+", "C2")}
LAWS = {  # with the range of one minus the critical ratio
    "exponential": (stats.expon(scale=50), 1e-4, 1e-6),
    "gamma": (stats.gamma(100, scale=0.5), 0.02, 1e-4),
    "weibull": (stats.weibull_min(100, scale=50), 0.02, 1e-4),
}
SETS = {"Scarf": dn.MeanVariance, "1st and 5th": dn.PowerMoment, "exponential": dn.ExponentialMoment}


def panels(rows, columns):
    figure = Figure(figsize=(max(3.9 * columns, 5.5), 3.2 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def baselines(demand, q):
    try:
        return dn.cross_check(demand, q, methods=list(BASELINES))
    except dn.MissingDependency:
        return pd.DataFrame(np.nan, index=list(BASELINES), columns=["value", "error", "seconds", "status"])


def theta(quick):
    """The function of Theorem 2, whose root inside the bracket is the upper atom of the worst law."""
    t, moment = 2, 2
    figure, axes = panels(1, 2)
    for ax, q in zip(axes[0], (6, 1.5), strict=True):

        def function(y, q=q):
            low = t * q / (t - 1) * (y ** (t - 1) - moment) / (y**t - moment)
            return (y**t - moment) / (y - 1) * (1 - low) + low**t - moment

        start, stop = max(moment ** (1 / (t - 1)), q), t * q / (t - 1)
        root = optimize.brentq(function, start * (1 + 1e-6), stop)
        atom = dn.PowerMoment(1, moment, t=t).worst_case(q).points[1]
        print(f"Theta at q = {q}: root {root:.6f}, upper atom {atom:.6f}, left end {function(start):.3f}")
        y = np.linspace(start, stop, 20 if quick else 200)
        ax.axhline(0, color="0.7", linewidth=0.8)
        ax.plot(y, function(y))
        ax.plot(atom, 0, "o", color="C3", label="upper atom of the worst law")
        ax.set(title=f"t = {t}, $M_t$ = {moment}, q = {q}", xlabel="y", ylabel=r"$\Theta(y)$")
    axes[0, 0].legend()
    return figure


def draw_values(ax, x, demand, q, quick):
    """Draw the worst-case shortfall and both bounds along `x`, with the baselines at some points."""
    q, value, bounds = np.broadcast_to(q, x.shape), demand.shortfall(q), dn.das_bounds(demand, q)
    ax.plot(x, value, color="C0", label="closed form")
    ax.plot(x, bounds.upper, "--", color="C3", label="upper bound")
    ax.plot(x, bounds.lower, ":", color="C4", label="lower bound")
    some = np.linspace(0, len(x) - 1, 2 if quick else 12).astype(int)
    checks = pd.concat([baselines(demand[i], q[i]) for i in some])
    for method, (label, marker, color) in BASELINES.items():
        ax.plot(x[some], checks.value[method], marker, color=color, fillstyle="none", label=label)
    ax.set(ylabel="worst-case shortfall", ylim=(0, 1.6 * value.max()))
    outside = np.count_nonzero((value < bounds.lower) | (value > bounds.upper))
    print(f"{ax.get_title()}: baselines within {checks.error.max():.0e}, {outside} values outside the bounds")


def value_by_moment(quick):
    figure, axes = panels(1, 2)
    for ax, t, most in zip(axes[0], (1.5, 3), (2.0, 12.0), strict=True):
        ratio = np.linspace(1.02, most, 200)
        ax.set(title=f"t = {t}, q = {ORDER:g}", xlabel="$M_t / M_1^t$")
        draw_values(ax, ratio, dn.PowerMoment(MEAN, excess=ratio - 1, t=t), ORDER, quick)
    axes[0, 0].legend(fontsize="small")
    return figure


def value_by_order(quick):
    figure, axes = panels(1, 2)
    q = np.linspace(10, 200, 200)
    for ax, t in zip(axes[0], (1.5, 3), strict=True):
        ax.set(title=f"t = {t}, $M_t = 1.5 M_1^t$", xlabel="q")
        draw_values(ax, q, dn.PowerMoment(np.full_like(q, MEAN), excess=0.5, t=t), q, quick)
    axes[0, 1].legend(fontsize="small")
    return figure


def running_time(quick):
    figure, axes = panels(1, 2)
    ks = np.arange(1, 3 if quick else 21)
    for ax, base in zip(axes[0], (1.5, 3), strict=True):
        sets = [dn.PowerMoment(MEAN, excess=MEAN**-t, t=t) for t in base + 1 / ks]
        ours = [min(timeit.repeat(lambda s=s: s.shortfall(ORDER), number=1, repeat=5)) for s in sets]
        ax.plot(ks, ours, ".-", color="C0", label="closed form")
        checks = pd.concat([baselines(demand, ORDER) for demand in sets])
        for method, (label, marker, color) in BASELINES.items():
            rows = checks.loc[method]
            ax.plot(ks, rows.seconds, marker=marker, color=color, fillstyle="none", label=label)
            failed = (rows.status == "failed").to_numpy()
            ax.plot(ks[failed], rows.seconds[failed], "x", color="k", markersize=8)
            print(f"t = {base} + 1/k, {label}: {rows.status.value_counts().to_dict()}")
        ax.set(title=f"t = {base} + 1/k, $M_t = M_1^t + 1$", xlabel="k", ylabel="seconds", yscale="log")
        ax.set_xticks(ks[1::2])
    axes[0, 0].plot([], [], "x", color="k", label="missed 1e-5")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def orders(quick):
    figure, axes = panels(2, 3)
    for column, (name, (law, first, last)) in zip(axes.T, LAWS.items(), strict=True):
        ratios = 1 - np.geomspace(first, last, 3 if quick else 12)
        true, samples = law.ppf(ratios), dn.load_dataset(name).demand
        for ax, source in zip(column, ("exact moments", f"{len(samples):,} samples"), strict=True):
            table = {"true": true}
            for label, family in SETS.items():
                demand = family.from_distribution(law) if ax is column[0] else family.fit(samples)
                table[label] = dn.robust_order(demand, critical_ratio=ratios).quantity
                ax.loglog(true, table[label], ".-", label=label)
            ax.loglog(true, true, "--", color="0.3", label="true order")
            ax.set(title=f"{name}, {source}", xlabel="true order", ylabel="robust order")
            for axis in (ax.xaxis, ax.yaxis):
                axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=ScalarFormatter())
                axis.set_minor_formatter(NullFormatter())
            print(f"\n{ax.get_title()}\n{pd.DataFrame(table, ratios).iloc[[0, -1]].round(2)}")
    axes[0, 0].legend(fontsize="small")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("figures"), help="folder for the PNG files")
    parser.add_argument("--quick", action="store_true", help="use only a few points")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    for experiment in (theta, value_by_moment, value_by_order, running_time, orders):
        experiment(options.quick).savefig(options.output / f"{experiment.__name__}.png", dpi=80)
    print(f"\nThe figures are in {options.output}")


if __name__ == "__main__":
    main()
