"""The examples in the README and the manual run, and their links lead somewhere."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

from dro_newsvendor.cli import main
from dro_newsvendor.cli.commands import COMMANDS
from dro_newsvendor.cli.options import READING

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console|toml|csv)(?: title=\"(.+?)\")?\n(.*?)^```", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
NEEDS = {"solve_with_ipopt": "cyipopt", '"ipopt"': "cyipopt"}


def run_python(text, namespace, name):
    if ">>>" not in text:
        exec(compile(text, name, "exec"), namespace)
        return
    test = doctest.DocTestParser().get_doctest(text, namespace, name, name, 0)
    assert not doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed
    namespace.update(test.globs)


def run_console(text, capsys):
    """Run each `$ dro-newsvendor ...` as on a terminal, and compare any output that the page shows."""
    for line, shown in re.findall(r"^\$ dro-newsvendor (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
        capsys.readouterr()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("sys.stdout.isatty", lambda: True)
            status = main(shlex.split(line))
        printed, said = capsys.readouterr()
        assert status == 0, said
        assert not shown.strip() or doctest.OutputChecker().check_output(shown, printed, FLAGS), printed


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    for folder in ("datasets", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, file_name, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        for module in {module for word, module in NEEDS.items() if word in text}:
            pytest.importorskip(module)
        if file_name:
            Path(file_name).write_text(text, encoding="utf-8")
        elif language == "python":
            run_python(text, namespace, page.name)
        elif language == "console":
            run_console(text, capsys)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]


def test_the_manual_lists_every_option():
    commands, formats = (
        (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") for name in ("command", "formats")
    )
    assert [option.name for option in READING if f"| `{option.name}` |" not in formats] == []
    flags = {option.flag for command in COMMANDS.values() for option in command.options.values()}
    flags -= {"--sales", "--orders", *(option.flag for option in READING)}
    assert sorted(flag for flag in flags if not re.search(rf"`(-\w, )?{flag}[ `]", commands)) == []
