"""Rerun the manual's code for its printed output and pictures: python docs/refresh.py [PAGE ...].

A block of Python may be followed by a text block, which gets what it prints, or by a picture, which
gets the figure that it draws.
"""

import contextlib
import io
import os
import re
import runpy
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(
    r"(```python\n((?:(?!```).)*)```)(?:(\s*```text\n).*?```|(\s*!\[[^]]*\]\(([^)]*)\)))?",
    re.DOTALL,
)


def rerun(page, names, match):
    block, code, text, picture, target = match.groups()
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    if picture:
        plt.savefig(page.parent / target)
    plt.close("all")
    if not text:
        return match[0]
    return (
        block
        + text
        + "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        + "```"
    )


warnings.simplefilter("ignore")
plt.rcParams["savefig.dpi"] = 90
chosen = [Path(name).resolve() for name in sys.argv[1:]]
with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    for page in chosen or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        page.write_text(BLOCK.sub(partial(rerun, page, {}), page.read_text("utf-8")), "utf-8")
if not chosen:
    os.chdir(DOCS / "images")
    for script in ("bordeaux", "ordinal_breakdown", "ordinal_influence"):
        runpy.run_path(str(DOCS.parent / "examples" / f"{script}.py"))
