"""Text that stays text in HTML, LaTeX and CSV."""

import copy
import csv
import html
import io
import re
from collections.abc import Callable, Iterable
from typing import Any, Self

import pandas as pd
from statsmodels.iolib.table import SimpleTable

from robustglm.report.number_formats import column_format

_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: f"${sign}$" for sign in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"[": "{[}", "*": "{*}", "\n": " ", "\r": " "}
)
# A lone minus sign stands for a value that does not exist.
_SIGNED_NUMBER = re.compile(r"[-+]((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?%?|inf)?")


def latex_text(text: str) -> str:
    # statsmodels deletes any $$ from a table.
    return text.translate(_LATEX).replace("$$", "${}$")


def frame_as_html(frame: pd.DataFrame, text: str = "") -> str:
    """Any text, and then a frame with one format for each column, cut short as pandas would."""
    formats = {
        name: f"{{:{column_format(column)}}}".format
        for name, column in frame.select_dtypes(float).items()
    }
    is_long = len(frame) > (pd.get_option("display.max_rows") or len(frame))
    max_rows = pd.get_option("display.min_rows") if is_long else None
    table = frame.to_html(formatters=formats, max_rows=max_rows, show_dimensions="truncate")
    return f"<p>{html.escape(text)}</p>\n{table}" if text else str(table)


def csv_text(lines: Iterable[Iterable[object]], delimiter: str = ",") -> str:
    """Lines of cells, quoted where they need it, of which a spreadsheet runs none."""
    content = io.StringIO()
    written = []
    for line in lines:
        # The writer quotes a cell with a line break only if its own line ending has that break.
        csv.writer(content, delimiter=delimiter).writerow(_inert(str(cell)) for cell in line)
        written.append(content.getvalue().removesuffix("\r\n"))
        content.seek(0)
        content.truncate()
    return "\n".join(written)


def _inert(cell: str) -> str:
    """An apostrophe tells a spreadsheet that what follows is no formula."""
    bare = cell.strip()
    is_formula = bare.startswith(("=", "+", "-", "@")) and not _SIGNED_NUMBER.fullmatch(bare)
    return f"'{cell}" if is_formula else cell


class TextTable(SimpleTable):
    """A statsmodels ``SimpleTable`` whose cells and title are never read as markup."""

    title: str

    @classmethod
    def of(cls, table: SimpleTable) -> Self:
        twin = cls.__new__(cls)
        twin.__dict__.update(vars(table))
        twin.extend(table)
        return twin

    def as_html(self, **formats: Any) -> str:
        return SimpleTable.as_html(self._escaped(html.escape), **formats)

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        # statsmodels' own replacements cover only some signs, and only in the labels.
        formats = {"replacements": {}} | formats
        return SimpleTable.as_latex_tabular(self._escaped(latex_text), center, **formats)

    def as_csv(self, **formats: Any) -> str:
        title = [[self.title]] if self.title else []
        return csv_text([*title, *self.data], formats.get("colsep", ",").strip(" ") or " ")

    def _escaped(self, escape: Callable[[str], str]) -> Self:
        twin = copy.deepcopy(self)
        twin.title = escape(self.title or "")
        for row in twin:
            for cell in row:
                cell.data = escape(cell.data) if isinstance(cell.data, str) else cell.data
        return twin
