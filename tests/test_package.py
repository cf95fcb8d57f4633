import ast
import pydoc
import subprocess
import sys

import pandas as pd
import pytest
from scipy import stats

import dro_newsvendor as dn

HEAVY = "pyomo highspy cyipopt cvxpy clarabel sympy mpmath matplotlib dask scipy.optimize scipy.stats"
MAY_IMPORT = {
    "moments": set(),
    "sales": set(),
    "ambiguity": {"moments"},
    "ordering": {"ambiguity", "moments"},
    "modeling": {"ordering", "ambiguity", "moments"},
    "panel": {"sales"},
    "forecasting": {"panel", "sales", "ambiguity", "ordering"},
    "inventory": {"sales", "ordering", "ambiguity", "moments"},
    "planning": {"inventory", "forecasting", "panel", "sales", "ordering", "ambiguity", "moments"},
    "report": {"planning", "inventory", "forecasting", "panel", "sales", "ordering", "ambiguity", "moments"},
}


def test_importing_and_ordering_load_no_heavy_library():
    script = (
        "import sys, dro_newsvendor as dn; dn.robust_order(dn.PowerMoment(1, 2), critical_ratio=0.9);"
        f"print([name for name in {HEAVY.split()} if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(project_root, folder):
    imported = {
        node.module.split(".")[1]
        for path in (project_root / "dro_newsvendor" / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dro_newsvendor.")
    }
    assert imported - {folder, "errors", "extras", "display"} <= MAY_IMPORT[folder]


def test_every_public_name_loads_and_is_documented():
    assert [name for name in dn.__all__ if not getattr(dn, name).__doc__] == []
    assert set(dn.__all__) <= set(dir(dn))


def test_help_names_the_argument_types_without_spelling_out_numpys_unions():
    pages = {name: pydoc.render_doc(getattr(dn, name), renderer=pydoc.plaintext) for name in dn.__all__}
    assert "Numbers" in pages["PowerMoment"]
    assert [name for name, page in pages.items() if "_SupportsArray" in page] == []


def test_the_script_makes_the_samples_that_ship(project_root, tmp_path):
    subprocess.run(
        [sys.executable, project_root / "scripts/make_datasets.py", "--folder", tmp_path], check=True
    )
    laws = {
        "exponential": stats.expon(0, 50),
        "gamma": stats.gamma(100, 0, 0.5),
        "weibull": stats.weibull_min(100, 0, 50),
    }
    for name, law in laws.items():
        shipped = dn.load_dataset(name)
        pd.testing.assert_frame_equal(dn.read_sales(tmp_path / f"{name}.csv"), shipped, atol=1e-4)
        assert stats.kstest(shipped["demand"], law.cdf).pvalue > 0.01


def test_an_unknown_data_set_is_refused():
    with pytest.raises(dn.InputError, match="gamma, weibull, yaz"):
        dn.load_dataset("../README")
