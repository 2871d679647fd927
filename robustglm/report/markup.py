"""Text that stays text in HTML, LaTeX and CSV."""

import copy
import csv
import html
import io
import re
from collections.abc import Callable, Iterable
from typing import Any, Self

from statsmodels.iolib.table import SimpleTable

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
