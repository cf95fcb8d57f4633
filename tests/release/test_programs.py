"""The first release's example scripts, and the code in its manual, still run."""

import doctest
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import dro_newsvendor as dn
from dro_newsvendor.cli import main

PROGRAMS = Path(__file__).with_name("programs")
ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(\w+)(?: title=\"(.+?)\")?\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def _beside_the_data(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)


def is_current(script):
    """Tell whether the script is still in examples/ as it was, where the tests of the examples run it."""
    return script.read_bytes() in [path.read_bytes() for path in (ROOT / "examples").glob("*.py")]


@pytest.mark.parametrize(
    "script",
    [
        path.stem
        for path in sorted(PROGRAMS.glob("*.txt"))
        if path.stem == "purchasing_mip" or not is_current(path)
    ],
)
def test_an_example_runs(script, monkeypatch, capsys):
    if "ipopt" in script or script == "paper_experiments":
        pytest.importorskip("cyipopt")
    monkeypatch.setattr("sys.argv", [script, "--quick"])
    runpy.run_path(str(PROGRAMS / f"{script}.txt"), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", sorted(path.name for path in PROGRAMS.glob("*.md")))
def test_the_code_on_a_page_of_the_manual_runs(page):
    namespace = {"__name__": "__main__"}
    for language, file_name, text in BLOCK.findall((PROGRAMS / page).read_text(encoding="utf-8")):
        if "ipopt" in text:
            pytest.importorskip("cyipopt")
        if file_name:
            Path(file_name).write_text(text, encoding="utf-8")
        elif language == "console":
            for line in text.splitlines():
                assert main(shlex.split(line)[2:]) == 0, line
        else:
            for example in doctest.DocTestParser().get_examples(text) or [doctest.Example(text, "")]:
                if example.exc_msg:
                    with pytest.raises(dn.InfeasibleMoments):
                        exec(example.source, namespace)
                else:
                    exec(example.source, namespace)
