import re
import runpy

import pytest


@pytest.fixture
def example(project_root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr("sys.argv", [name, *arguments])
        return runpy.run_path(str(project_root / "examples" / f"{name}.py"), run_name="__main__")

    return run


def test_the_tour_of_moment_bounds(example, tmp_path, capsys):
    example("moment_bounds")
    printed = capsys.readouterr().out
    assert printed.count("0.8452994616") == printed.count("6.1803") == 2  # ours, and the closed form
    assert "With this dual: optimal." in printed
    assert "is refused" in printed
    assert (tmp_path / "tail_bound.png").stat().st_size > 10_000


def test_the_papers_experiments(example, tmp_path, capsys):
    example("paper_experiments", "--quick")
    printed = capsys.readouterr().out
    checks = re.findall(r"baselines within (\S+), (\d+) values outside", printed)
    assert len(checks) == 4 and all(float(error) < 1e-5 and outside == "0" for error, outside in checks)
    assert "root 11.099020, upper atom 11.099020" in printed  # 6 + sqrt(26), by Scarf's formula
    assert len(list(tmp_path.glob("figures/*.png"))) == 5


def test_the_purchasing_plan_fits_the_shelf_and_states_true_costs(example):
    found = example("purchasing_mip")
    plan, items = found["plan"], found["items"]
    assert plan["portions"] @ items["litres"] <= found["shelf_litres"] < plan["if_alone"] @ items["litres"]
    true = found["demand"].worst_case_cost(plan["portions"], price=items["price"], cost=items["list_cost"])
    assert dict(plan["worst_case_cost"]) == pytest.approx(dict(true), rel=1e-4)


def test_the_nonlinear_plan_keeps_its_promise(example):
    pytest.importorskip("cyipopt")
    found = example("nonlinear_ipopt")
    rye, order = found["demand"]["rye"], found["plan"]["order"]["rye"]
    assert found["result"].status == "optimal"
    assert rye.shortfall(order) == pytest.approx(0.04 * rye.mean, rel=1e-5)


def test_shops_that_ship_to_each_other_pay_less(example):
    found = example("transshipment")
    assert found["result"].status == found["worst"].status == "optimal"
    apart = found["demand"].worst_case_cost(found["orders"], underage=5, overage=1)
    pooled = found["demand"].total().worst_case_cost(found["orders"].sum(), underage=5, overage=1)
    assert pooled < found["result"].upper_bound < apart


def test_the_bicycles_earn_what_they_promise_in_the_worst_case(example):
    pytest.importorskip("clarabel")
    found = example("assemble_to_order")
    worst, spent = found["worst"], found["bought"] @ found["parts"]["cost"]
    assert found["result"].status == "optimal"
    assert -spent - worst.probabilities @ worst.costs == pytest.approx(found["result"].lower_bound)


def test_the_robust_dishes_allow_for_more_than_the_sample_average(example):
    table = example("substitution", "--days", "2", "--history", "28")["table"]
    assert table.loc["robust", "promised"] > table.loc["sample average", "promised"] > 0
    assert (table["real"] > 0).all()
