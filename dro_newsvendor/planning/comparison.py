"""The sets side by side, for each item or for the whole range of items."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.inventory.terms import TARGETS
from dro_newsvendor.panel.chunks import stacked
from dro_newsvendor.planning.deciding import RobustRule
from dro_newsvendor.planning.engine import over_shelves, play
from dro_newsvendor.planning.problem import Problem
from dro_newsvendor.planning.promises import Promises
from dro_newsvendor.planning.rivals import RuleLevels, SimpleRule, set_names
from dro_newsvendor.planning.shelf import Shelf

#: The arguments of which a comparison can try several values.
VARIED = ("critical_ratio", *TARGETS)
VIEWS = ("item", "model")
_DEFAULT_MODELS = ("scarf", "power:5", "exponential")
_DEFAULT_FOR_TARGETS = ("auto", "scarf", "power:3", "power:5", "exponential")
_SIMPLE = ("empirical", "normal")
_ADDED_UP = ["order", "worst_case_cost", "stock", "demand", "expected_shortfall", "worst_case_shortfall"]


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray) and np.ndim(value) == 1 and len(value) > 0


def compare_sets(
    problem: Problem,
    models: str | Sequence[str] | None,
    by: str,
    varied: dict[str, Sequence[float]],
    *,
    purchases: bool = True,
) -> pd.DataFrame:
    """Return the table of `compare`. Each of the `varied` values is used for all items in turn.

    Without `purchases`, the orders are those before any budget, supplier's minimum or choice of offers.
    """
    problem.require_local()
    cases = list(_cases(problem, varied)) or [problem]
    runs = [case.coming.first_step(problem.options.budget) for case in cases]
    targeted = any(policy.goal is None for run in runs for policy in run.policies)
    default = _DEFAULT_FOR_TARGETS if targeted else _DEFAULT_MODELS
    names = set_names([*set_names(default if models is None else models), problem.options.model])
    forecasts, frames = problem.forecasts(*runs), []
    for number, run in enumerate(runs):
        choices = {name: problem.choice(name, run) for name in names}
        work = partial(_compare, choices=choices, purchases=purchases)
        compared = over_shelves(
            forecasts, run, work, "Comparing the sets", together=purchases and run.is_joint
        )
        frames += [frame.assign(case=number) for frame in compared.gather()]
    table = stacked(frames)
    unused = [name for name in TARGETS if table[name].isna().all()]
    table = _totals(table) if by == "model" else table.drop(columns=["case", *_ADDED_UP[2:] * (not targeted)])
    table.attrs = cases[0].attrs
    return table.drop(columns=unused)


def _cases(problem: Problem, varied: dict[str, Sequence[float]]) -> Iterator[Problem]:
    for name, values in varied.items():
        for value in values:
            options = problem.options.changed({name: value})
            yield Problem(
                problem.history, problem.fit, problem.catalogue.overruled(name, float(value)), options
            )


def _compare(shelves: list[Shelf], choices: dict[str, Promises], purchases: bool) -> pd.DataFrame:
    rules = {name: RobustRule(choice, purchases=purchases) for name, choice in choices.items()}
    ledgers = {name: dict(zip(shelves, play(shelves, rule), strict=True)) for name, rule in rules.items()}
    simple = SimpleRule({shelf: RuleLevels(shelf) for shelf in shelves}, _SIMPLE, np.zeros(len(_SIMPLE)))
    theirs, first, frames = (
        dict(zip(shelves, play(shelves, simple), strict=True)),
        next(iter(rules.values())),
        [],
    )
    for number, ((shelf, _, _, rows, terms), leading, _) in enumerate(first.decided):
        found = [
            (name, rules[name].decided[number][1], ledgers[name][shelf].bought[rows, 0]) for name in rules
        ]
        found += [
            (name, leading, order)
            for name, order in zip(_SIMPLE, theirs[shelf].bought[:, rows, 0], strict=True)
        ]
        sample = leading.sample
        for name, decision, order in found:
            is_planned, stock = decision.terms.fault == "", decision.position + order
            ratio = (decision.underage / (decision.underage + decision.overage)).round(14)
            measures = {
                "worst_case_cost": decision.worst_case_cost(order),
                "fill_rate": terms.fill_rate,
                "service_level": terms.service_level,
                "overall_fill_rate": terms.overall_fill_rate,
                "stock": stock,
                "demand": decision.rate * decision.cover,
                "expected_shortfall": sample.average((sample.values + decision.consumed - stock).clip(0)),
                "worst_case_shortfall": decision.shortfall(order),
            }
            columns = {
                "critical_ratio": np.where(terms.has_costs & ~terms.has_target, ratio, np.nan),
                "model": name,
                "order": np.where(is_planned, order, terms.forced),
                **{label: np.where(is_planned, values, np.nan) for label, values in measures.items()},
            }
            frames.append(pd.DataFrame(dict(shelf.chunk.keys.iloc[rows]) | columns))
    return pd.concat(frames)


def _totals(table: pd.DataFrame) -> pd.DataFrame:
    """Return the stock and the service of each case and rule, over all items."""
    groups = table.groupby(["case", "model"], sort=False)
    stated = groups[list(VARIED)]
    totals = stated.first().where(stated.nunique() == 1).join(groups[_ADDED_UP].sum(min_count=1))
    for kind in ("expected", "worst_case"):
        totals[f"{kind}_fill_rate"] = 1 - totals.pop(f"{kind}_shortfall") / totals["demand"]
    totals = totals.reset_index().sort_values("case", kind="stable").drop(columns="case")
    return totals[["critical_ratio", *totals.columns.drop("critical_ratio")]].reset_index(drop=True)
