"""Rerun the manual's code for its printed output and pictures: python docs/refresh.py [PAGE ...].

A block of Python may be followed by a text block, which gets what it prints, and then by a picture,
which gets the figure that it draws. Each warning of robustglm counts as printed, in the form
"LeverageWarning: ...", and a block that warns is given a text block if it has none. The tests
compare every page with what this script would write.

A page in NOTEBOOKS is also written as an executed notebook, which needs the test extra.
"""

import contextlib
import io
import os
import re
import runpy
import sys
import tempfile
import textwrap
import warnings
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
from nbclient import NotebookClient

from robustglm import exceptions

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(
    r"(?P<block>```python\n(?P<code>(?:(?!```).)*)```)"
    r"(?P<output>\s*```text\n.*?```)?"
    r"(?P<picture>\s*!\[[^]]*\]\((?P<target>[^)]*)\))?",
    re.DOTALL,
)
# Other libraries' warnings change with their versions, so a page cannot quote them.
OUR_WARNINGS = [
    kind
    for kind in vars(exceptions).values()
    if isinstance(kind, type) and issubclass(kind, Warning)
]
SUMMARY_WIDTH = 78
NOTEBOOKS = {DOCS / "analysis-mortgages.md": DOCS.parent / "examples" / "mortgages.ipynb"}


def run(code, names):
    """Run a block. Return what it prints, warnings included, and whether it warned."""
    seen = set()

    def show(message, category, *location):
        text = f"{category.__name__}: {message}"
        if category in OUR_WARNINGS and text not in seen:
            seen.add(text)
            print(
                textwrap.fill(text, SUMMARY_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
            )

    if re.search(r"(simplefilter|filterwarnings)\(\s*.ignore|catch_warnings", code):
        raise ValueError(f"A page must show its warnings, but this block hides them:\n{code}")
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()) as printed:
        for kind in OUR_WARNINGS:
            warnings.simplefilter("always", kind)
        warnings.showwarning = show
        exec(code, names)
    return printed.getvalue(), bool(seen)


def refreshed(text, folder=None):
    """Return a page with its output renewed. Given the page's folder, redraw its pictures too."""
    return BLOCK.sub(partial(refreshed_block, {}, folder), text)


def refreshed_block(names, folder, match):
    printed, warned = run(match["code"], names)
    if folder and match["picture"]:
        plt.savefig(folder / match["target"])
    plt.close("all")
    output = ""
    if warned or (match["output"] and printed):
        lines = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
        output = f"\n\n```text\n{lines}```"
    return match["block"] + output + (match["picture"] or "")


def notebook_of(text):
    """Turn a page into a notebook that has not been run."""
    cells = []
    start = 0
    for match in BLOCK.finditer(text):
        cells.append(nbformat.v4.new_markdown_cell(text[start : match.start()].strip()))
        # A notebook displays the value of a cell's last line, as a table where it can.
        code = re.sub(r"^print\((.*)\)\Z", r"\1", match["code"].strip(), flags=re.MULTILINE)
        cells.append(nbformat.v4.new_code_cell(code))
        start = match.end()
    cells.append(nbformat.v4.new_markdown_cell(text[start:].strip()))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def executed(notebook):
    """Run a notebook in a Jupyter kernel, which is left to choose how it shows plots."""
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    client = NotebookClient(notebook, record_timing=False)
    return client.execute(cwd=str(DOCS.parent), env=environment)


def main():
    plt.rcParams["savefig.dpi"] = 90
    chosen = [Path(name).resolve() for name in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for page in chosen or PAGES:
            page.write_text(refreshed(page.read_text("utf-8"), page.parent), "utf-8")
            if page in NOTEBOOKS:
                nbformat.write(executed(notebook_of(page.read_text("utf-8"))), NOTEBOOKS[page])
    if not chosen:
        os.chdir(DOCS / "images")
        for script in ("bordeaux", "ordinal_breakdown", "ordinal_influence"):
            runpy.run_path(str(DOCS.parent / "examples" / f"{script}.py"))


if __name__ == "__main__":
    main()
