"""Bounds known from the literature or from 80-digit solutions."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import sympy

import dro_newsvendor as dn
from dro_newsvendor.moments.general.arithmetic import working_precision
from dro_newsvendor.moments.general.problem import prepare
from dro_newsvendor.moments.general.statement import Statement

READER = runpy.run_path(str(Path(__file__).with_name("reference_problems.py")))
PROBLEMS = READER["read_problems"]()
FEASIBLE = [problem for problem in PROBLEMS if problem.value is not None]


def each(problems):
    return pytest.mark.parametrize("problem", problems, ids=lambda problem: problem.name)


def in_numpy(expression):
    return sympy.lambdify(READER["x"], expression, "numpy")


def kinks_of(problem):
    statement = Statement(
        objective=problem.objective, moments=problem.moments, support=problem.options["support"], sense="max"
    )
    with working_precision():
        return [float(kink) for kink in prepare(statement).breaks]


def assert_matches(bound, problem):
    assert bound.value == pytest.approx(problem.value, rel=1e-12, abs=0)
    assert bound.attained == problem.attained
    assert bound.status == ("optimal" if np.isfinite(problem.value) else "unbounded")


@each(FEASIBLE)
def test_expressions(problem):
    assert_matches(dn.moment_bound(problem.objective, problem.moments, **problem.options), problem)


@each(FEASIBLE[::2])
def test_callables(problem):
    moments = [
        dn.Moment(in_numpy(m.function), m.value, lower=m.lower, upper=m.upper) for m in problem.moments
    ]
    bound = dn.moment_bound(in_numpy(problem.objective), moments, kinks=kinks_of(problem), **problem.options)
    assert_matches(bound, problem)


@each([problem for problem in FEASIBLE if problem.attained and problem.name != "zero_variance"])
def test_the_law_and_dual_meet_the_optimality_conditions(problem):
    bound = dn.moment_bound(problem.objective, problem.moments, **problem.options)
    evidence = (bound.points, bound.probabilities, bound.dual)
    check = dn.check_optimality(problem.objective, problem.moments, *evidence, **problem.options)
    assert check.failures == ()
    assert (check.value, check.bound) == pytest.approx((problem.value, problem.value), rel=1e-10)
    assert bound.gap <= 1e-13 * abs(bound.value)


@each([problem for problem in PROBLEMS if problem.value is None])
def test_infeasible(problem):
    with pytest.raises(dn.InfeasibleMoments, match=r"with E\[x\] = 1.0, E\[x\*\*2\] is at most 4\."):
        dn.moment_bound(problem.objective, problem.moments, **problem.options)
