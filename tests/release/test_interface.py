"""The names, arguments, flags and columns of the first release are all still there."""

import contextlib
import functools
import inspect
import io
import json
import re
import typing
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
import sympy

import dro_newsvendor as dn
from dro_newsvendor.cli import main

RECORD = Path(__file__).with_name("interface.json")
RELEASE = json.loads(RECORD.read_text(encoding="utf-8"))
HISTORY = str(Path(__file__).with_name("saved") / "history.csv")
X = sympy.Symbol("x")
MOMENTS = [dn.Moment(X, 1), dn.Moment(X**2, 2)]
SCARF = dn.MeanVariance(100, 20)
SAMPLES = [12, 7, 9, 15, 11, 8, 21, 10]
COSTS = {"price": 12, "cost": 3}


def sales():
    return dn.read_sales(HISTORY)


@functools.cache
def report():
    return dn.build_report(sales(), test_periods=4, **COSTS)


def block():
    model = pyo.ConcreteModel()
    model.stock = dn.RobustNewsvendorBlock(demand=SCARF, **COSTS)
    return model.stock


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        assert main(words) == 0
    return out.getvalue()


def piped(line):
    command, *options = line.split()
    return pd.read_csv(io.StringIO(printed(command, HISTORY, "--critical-ratio", "0.9", *options)))


def solved():
    pytest.importorskip("cyipopt")
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=model.x**2)
    return dn.solve_with_ipopt(model)


RESULTS = {
    "MeanVariance": lambda: SCARF,
    "PowerMoment": lambda: dn.PowerMoment.fit(SAMPLES),
    "ExponentialMoment": lambda: dn.ExponentialMoment.fit(SAMPLES),
    "MeanSemivariance": lambda: dn.MeanSemivariance.fit(SAMPLES),
    "MeanAbsoluteDeviation": lambda: dn.MeanAbsoluteDeviation.fit(SAMPLES),
    "Wasserstein": lambda: dn.Wasserstein.fit(SAMPLES),
    "fit with confidence": lambda: dn.MeanVariance.fit(SAMPLES, confidence=0.9),
    "MomentSet": lambda: dn.MomentSet(MOMENTS),
    "Moment": lambda: MOMENTS[0],
    "statement": SCARF.statement,
    "worst_case": lambda: SCARF.worst_case(115),
    "robust_order": lambda: dn.robust_order(SCARF, **COSTS),
    "allocate": lambda: dn.allocate(dn.MeanVariance([100, 50], 10), limit=140, **COSTS),
    "risk_averse_order": lambda: dn.risk_averse_order(SCARF, risk_aversion=0.6, **COSTS),
    "moment_bound": lambda: dn.moment_bound(X >= 3, MOMENTS),
    "check_optimality": lambda: dn.check_optimality(
        X >= 3, MOMENTS, points=[0.5, 3], probabilities=[0.8, 0.2], dual=[0.04, -0.16, 0.16]
    ),
    "partial_moment_bound": lambda: dn.partial_moment_bound(1, 2, 0.25, q=1),
    "das_bounds": lambda: dn.das_bounds(dn.PowerMoment(50, excess=0.5, t=3), 100),
    "solve_with_ipopt": solved,
    "inspect_sales": lambda: dn.inspect_sales(HISTORY),
    "build_report": report,
}
TABLES = {
    "load_dataset": lambda: dn.load_dataset("yaz"),
    "read_sales": sales,
    "read_items": lambda: dn.read_items(Path(HISTORY).with_name("items.csv")),
    "plan_orders": lambda: dn.plan_orders(sales(), **COSTS),
    "compare": lambda: dn.compare(sales(), critical_ratio=[0.7, 0.9]),
    "backtest": lambda: dn.backtest(sales(), test_periods=4, **COSTS),
    "backtest by item": lambda: dn.backtest(sales(), test_periods=4, by="item", **COSTS),
    "backtest by period": lambda: dn.backtest(sales(), test_periods=4, by="period", **COSTS),
    "Report.plan": lambda: report().plan,
    "Report.backtest": lambda: report().backtest,
    "cross_check": lambda: dn.cross_check(SCARF, 115, methods=["lp"]).reset_index(),
    "the plan command": lambda: piped("plan"),
    "the compare command": lambda: piped("compare"),
    "the backtest command": lambda: piped("backtest --test-periods 4"),
    "the check command": lambda: piped("check --model scarf --methods lp"),
}


def members(thing):
    """Return the public attributes, without those that come from another library's base class."""
    kind = thing if inspect.isclass(thing) else type(thing)
    foreign = [base for base in kind.__mro__ if not base.__module__.startswith("dro_newsvendor")]
    return sorted(set(filter(re.compile("[^_]").match, dir(thing))).difference(*map(dir, foreign)))


def arguments(function):
    """Return each argument as its name, its kind and the text of its default."""
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def typed_options(function):
    """Return the keywords that a function declares as ``**options: Unpack[SomeTypedDict]``."""
    last = list(inspect.signature(function).parameters.values())[-1]
    hint = last.annotation
    if isinstance(hint, str):
        hint = eval(hint, inspect.unwrap(function).__globals__)
    return {name for options in typing.get_args(hint) for name in getattr(options, "__annotations__", ())}


def flags(command):
    return sorted(set(re.findall(r"(?:^  |, )(--?[a-z][a-z-]*)", printed(command, "--help"), re.MULTILINE)))


def look_up(path):
    return functools.reduce(getattr, path.split("."), dn)


def test_the_names_are_exported():
    assert set(RELEASE["names"]) <= set(dn.__all__)
    assert issubclass(dn.InfeasibleMoments, dn.InputError) and issubclass(dn.InputError, ValueError)
    assert issubclass(dn.MissingDependency, ImportError)


@pytest.mark.parametrize("path", RELEASE["arguments"])
def test_a_call_keeps_its_arguments(path):
    function = look_up(path)
    before, today = RELEASE["arguments"][path], arguments(function)
    by_name = {name: (position, kind, default) for position, (name, kind, default) in enumerate(today)}
    kinds = {kind for _, kind, _ in today}
    for position, (name, kind, default) in enumerate(before):
        if kind.startswith("VAR_"):
            assert kind in kinds
        elif kind == "KEYWORD_ONLY" and name not in by_name:
            assert "VAR_KEYWORD" in kinds and name in typed_options(function), f"{name} is gone"
        else:
            new_position, new_kind, new_default = by_name[name]
            assert kind == "KEYWORD_ONLY" or (new_position, new_kind) == (position, kind), f"{name} has moved"
            assert default is None or new_default == default, f"{name} has another default"
    required = {name for name, kind, default in today if default is None and not kind.startswith("VAR_")}
    assert required <= {name for name, _, _ in before}


@pytest.mark.parametrize("name", ["plan_orders", "compare", "backtest", "build_report"])
def test_the_planner_takes_every_keyword_at_its_old_default(name):
    defaults = {key: eval(default) for key, _, default in RELEASE["arguments"][name] if default is not None}
    chosen = {"critical_ratio": 0.9} | ({"test_periods": 2} if "test_periods" in defaults else {})
    spelt_out, implied = (getattr(dn, name)(sales(), **options) for options in (defaults | chosen, chosen))
    pd.testing.assert_frame_equal(getattr(spelt_out, "plan", spelt_out), getattr(implied, "plan", implied))


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_keeps_its_members(name):
    result = RESULTS[name]()
    assert [member for member in RELEASE["members"][name] if not hasattr(result, member)] == []


def test_the_block_keeps_its_components():
    assert all(hasattr(block(), name) for name in ("order", "shortfall", "worst_case_cost"))


@pytest.mark.parametrize("name", TABLES)
def test_a_table_starts_with_its_old_columns(name):
    before = RELEASE["columns"][name]
    assert list(TABLES[name]().columns)[: len(before)] == before


@pytest.mark.parametrize("command", RELEASE["flags"])
def test_a_command_keeps_its_flags(command):
    assert set(RELEASE["flags"][command]) - set(flags(command)) == set()


def record():
    results = {name: make() for name, make in RESULTS.items()}
    owners = {name: getattr(dn, name) for name in dn.__all__ if name != "RobustNewsvendorBlock"}
    built_by_users = {*RESULTS, "WorstCase"}
    calls = {name: one for name, one in owners.items() if inspect.isfunction(one) or name in built_by_users}
    for name, owner in owners.items():
        for member in members(owner) if inspect.isclass(owner) else []:
            if callable(getattr(owner, member)):
                calls[f"{name}.{member}"] = getattr(owner, member)
    interface = {
        "names": dn.__all__,
        "arguments": {path: arguments(function) for path, function in calls.items()},
        "members": {name: members(result) for name, result in results.items()},
        "columns": {name: list(make().columns) for name, make in TABLES.items()},
        "flags": {
            name: flags(name) for name in ("plan", "compare", "backtest", "report", "inspect", "check")
        },
    }
    one_to_a_line = re.sub(r"\n {3,}|\n  (?=\])", "", json.dumps(interface, indent=1))
    RECORD.write_text(one_to_a_line + "\n", encoding="utf-8")


if __name__ == "__main__":
    record()
