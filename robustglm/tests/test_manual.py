"""The code of the README, the manual and the examples runs, and prints and warns as shown."""

import re
import runpy
import sys

import nbformat
import pytest

from robustglm.tests.support import ROOT

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning", "ignore:.*non-interactive"
)
REFRESH = runpy.run_path(str(ROOT / "docs" / "refresh.py"))
refreshed = REFRESH["refreshed"]

WARNS = """```python
from robustglm.exceptions import DataWarning, _warn
_warn("Look here.", DataWarning)
```"""
SILENT = "```python\nx = 1\n```"
QUOTATION = "\n\n```text\nDataWarning: Look here.\n```"


@pytest.mark.parametrize("page", REFRESH["PAGES"], ids=lambda page: page.name)
def test_page_prints_and_warns_as_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert refreshed(text).split() == text.split(), f"Run python docs/refresh.py on {page.name}."
    prose = REFRESH["BLOCK"].sub("", text)
    assert not re.findall(r"\w+Warning: .*", prose), (
        "Quote a warning under the code that raises it."
    )
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_a_page_cannot_hide_a_warning():
    assert refreshed(WARNS) == WARNS + QUOTATION
    with pytest.raises(ValueError, match="hides them"):
        refreshed('```python\nimport warnings\nwarnings.simplefilter("ignore")\n```')


def test_a_page_cannot_quote_a_warning_that_is_not_raised():
    assert refreshed(WARNS + QUOTATION) == WARNS + QUOTATION
    assert refreshed(SILENT + QUOTATION) == SILENT


def kinds_of_output(notebook):
    """For each output, the name of its stream or its formats."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return [output.get("name") or sorted(output.data) for output in outputs]


@pytest.mark.parametrize("page", REFRESH["NOTEBOOKS"], ids=lambda page: page.name)
def test_notebook_follows_its_page_and_runs_in_a_kernel(page):
    text = page.read_text(encoding="utf-8")
    saved = nbformat.read(REFRESH["NOTEBOOKS"][page], as_version=4)
    fresh = REFRESH["notebook_of"](text)
    assert [cell.source for cell in saved.cells] == [cell.source for cell in fresh.cells]
    for notebook in (saved, REFRESH["executed"](fresh)):
        kinds = kinds_of_output(notebook)
        assert sum("image/png" in kind for kind in kinds) == text.count("![")
        assert any("text/html" in kind for kind in kinds)
    # Warnings and progress bars would bring the paths of a machine with them.
    assert "stderr" not in kinds_of_output(saved)


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, "10"])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or list(tmp_path.glob("*.png"))
