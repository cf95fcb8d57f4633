import ast
import graphlib
import pydoc
import subprocess
import sys
from importlib.util import resolve_name

import pandas as pd
import pytest
from scipy import stats

import dro_newsvendor as dn

HEAVY = "pyomo highspy cyipopt cvxpy clarabel sympy mpmath matplotlib dask scipy.optimize scipy.stats"
MAY_IMPORT = {
    "moments": set(),
    "sales": set(),
    "charts": set(),
    "ambiguity": {"moments"},
    "ordering": {"ambiguity", "moments"},
    "modeling": {"ordering", "ambiguity", "moments"},
    "output": {"sales"},
    "tables": {"sales", "output"},
    "panel": {"sales", "tables"},
    "routine": {"sales", "output", "tables"},
    "forecasting": {"panel", "sales", "tables", "ambiguity", "ordering", "charts"},
    "inventory": {"sales", "tables", "ordering", "ambiguity", "moments"},
    "supply": {"inventory", "forecasting", "panel", "sales", "tables", "ambiguity", "ordering"},
}
MAY_IMPORT["network"] = {"supply", *MAY_IMPORT["supply"]}
MAY_IMPORT["business"] = {"network", "routine", *MAY_IMPORT["network"]}
MAY_IMPORT["planning"] = {"business", "moments", *MAY_IMPORT["business"]}
MAY_IMPORT["report"] = {"planning", "charts", "output", *MAY_IMPORT["planning"]}


def test_importing_and_ordering_load_no_heavy_library():
    script = (
        "import sys, dro_newsvendor as dn; dn.robust_order(dn.PowerMoment(1, 2), critical_ratio=0.9);"
        f"print([name for name in {HEAVY.split()} if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def imports_in(source, package):
    """Yield every dotted name that the source imports: at any depth, relatively, or by `import_module`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(
            ("import_module", "__import__", "load")
        ):
            yield from (name.value for name in node.args[:1] if isinstance(name, ast.Constant))


@pytest.fixture(scope="module")
def imports(project_root):
    """Return, for each module of the package, the package's modules that it imports."""
    paths = {
        ".".join(path.relative_to(project_root).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (project_root / "dro_newsvendor").rglob("*.py")
    }

    def module_of(name):
        return name if name in paths or not name else module_of(name.rpartition(".")[0])

    found = {}
    for module, path in paths.items():
        package = ".".join(path.parent.relative_to(project_root).parts)
        found[module] = set(map(module_of, imports_in(path.read_text(encoding="utf-8"), package))) - {
            "",
            module,
        }
    return found


def test_every_kind_of_import_is_seen():
    source = (
        "import a.b\nfrom a import c\nfrom .. import d\ndef f():\n  from .e import g\n  import_module('a.h')"
    )
    assert set(imports_in(source, "a.x")) == {"a.b", "a.c", "a.d", "a.x.e.g", "a.h"}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(imports, folder):
    inside = [module for module in imports if f"{module}.".startswith(f"dro_newsvendor.{folder}.")]
    imported = {[*name.split("."), "the package itself"][1] for module in inside for name in imports[module]}
    assert imported - {folder, "errors", "extras", "display"} <= MAY_IMPORT[folder]


def test_no_modules_import_each_other_in_a_circle(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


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
