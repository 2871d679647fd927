"""Summaries in statsmodels' look, in which names stay text in HTML, LaTeX and CSV."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, Self

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from robustglm.report.markup import TextTable, csv_text, latex_text
from robustglm.report.number_formats import column_format, require_digits
from robustglm.storage import Saveable
from robustglm.storage.records import record

_WIDTH = 78
# Test statistics and p-values, as statsmodels prints them.
TEST_FORMAT = ".3f"


@record("number")
@dataclass(frozen=True)
class Number:
    """A value with the format that it is printed in. Estimates leave that to their column."""

    value: float
    pattern: str | None = None
    # What an estimate asks of its column's default format.
    least_decimals: int = 0

    def __str__(self) -> str:
        if np.isnan(self.value):
            return "-"
        # Adding 0 takes the sign off -0.0.
        return format(self.value + 0, self.pattern or column_format([self.value]))


Cell = str | int | Number
Fact = tuple[str, Cell]


@record("table")
@dataclass(frozen=True)
class Table:
    """Rows of cells, each starting with its label. An empty ``header`` means label-value pairs."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    @classmethod
    def of_estimates(cls, title: str, names: Sequence[str], columns: Mapping[str, Any]) -> "Table":
        rows = zip(names, *columns.values(), strict=True)
        cells = [[name, *(Number(float(value)) for value in values)] for name, *values in rows]
        return cls(title, ["", *columns], cells)

    @classmethod
    def of_facts(cls, title: str, facts: Sequence[Fact]) -> "Table":
        half = (len(facts) + 1) // 2
        cells = [(f"{label}:", value) for label, value in facts]
        pairs = zip_longest(cells[:half], cells[half:], fillvalue=("", ""))
        return cls(title, (), [left + right for left, right in pairs])

    @classmethod
    def from_statsmodels(cls, table: SimpleTable) -> "Table":
        width = max(map(len, table), default=0)
        lines = [[*map(str, row.data), *[""] * (width - len(row))] for row in table]
        if lines and table[0].datatype == "header":
            return cls(table.title or "", lines[0], lines[1:])
        return cls(table.title or "", (), lines)

    @property
    def alignment(self) -> str:
        if self.header:
            return "l" + "r" * (len(self.header) - 1)
        return "".join("lr"[j % 2] for j in range(max(map(len, self.rows), default=0)))

    @property
    def lines(self) -> list[Sequence[str]]:
        return [self.header, *self.printed_rows] if self.header else list(self.printed_rows)

    @property
    def printed_rows(self) -> list[list[str]]:
        return [[str(cell) for cell in row] for row in self.formatted().rows]

    def formatted(self, digits: int | None = None) -> "Table":
        """The table with one format for the estimates of each column."""
        columns = [_formatted(column, digits) for column in zip(*self.rows, strict=True)]
        return replace(self, rows=list(zip(*columns, strict=True))) if self.header else self

    @property
    def aligned_lines(self) -> list[Sequence[str]]:
        """The lines, with numbers padded so that their decimal points stand above each other."""
        if not self.header or not self.rows:
            return self.lines
        labels, *columns = zip(*self.printed_rows, strict=True)
        padded = []
        for column in columns:
            tails = [len(cell) - cell.find(".") if "." in cell else 0 for cell in column]
            padded.append([c + " " * (max(tails) - t) for c, t in zip(column, tails, strict=True)])
        return [self.header, *zip(labels, *padded, strict=True)]

    def column_widths(self, total: int = 0) -> list[int]:
        widths = [max(map(len, column)) for column in zip(*self.aligned_lines, strict=True)]
        spare = max(total - sum(widths) - 2 * (len(widths) - 1), 0)
        growing = range(1, len(widths), 1 if self.header else 2)
        for k, j in enumerate(growing):
            widths[j] += (spare + k) // len(growing)
        return widths

    def in_statsmodels(self) -> SimpleTable:
        rows = self.printed_rows
        labels = [row[0] for row in rows]
        header = list(self.header[1:]) or None
        return TextTable([row[1:] for row in rows], header, labels, self.title)

    def as_text(self, width: int) -> str:
        widths = self.column_widths(width)
        lines = [
            "  ".join(
                cell.ljust(size) if side == "l" else cell.rjust(size)
                for cell, size, side in zip(line, widths, self.alignment, strict=True)
            ).rstrip()
            for line in self.aligned_lines
        ]
        if self.header:
            lines.insert(1, "-" * width)
        title = [self.title.center(width).rstrip(), ("-" if self.header else "=") * width]
        return "\n".join([*(title if self.title else []), *lines, "=" * width])

    def as_compact_text(self) -> str:
        """The header and rows alone, without rules."""
        header, _, *rows, _ = replace(self, title="").as_text(0).split("\n")
        return "\n".join([header, *rows])

    def as_html(self) -> str:
        def row(line: Sequence[str], heading: bool) -> str:
            tags = ["th" if heading or side == "l" else "td" for side in self.alignment]
            cells = (f"<{t}>{html.escape(c)}</{t}>" for c, t in zip(line, tags, strict=True))
            return f"<tr>{''.join(cells)}</tr>"

        rows = [row(line, line is self.header) for line in self.lines]
        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        return "\n".join([f'<table class="simpletable">{caption}', *rows, "</table>"])

    def as_latex(self) -> str:
        rows = [" & ".join(map(latex_text, line)) + r" \\" for line in self.lines]
        if self.header:
            rows.insert(1, r"\midrule")
        title = [rf"\textbf{{{latex_text(self.title)}}}\\[2pt]"] if self.title else []
        begin, end = rf"\begin{{tabular}}{{{self.alignment}}}", r"\end{tabular}"
        body = [*title, begin, r"\toprule", *rows, r"\bottomrule", end]
        return "\n".join([r"\begin{center}", *body, r"\end{center}"])


@record("summary")
class RobustSummary(Saveable, Summary):
    """A statsmodels ``Summary``: print it, or call ``as_html``, ``as_latex`` or ``as_csv``."""

    def __init__(
        self, tables: Sequence[Table], notes: Sequence[str], digits: int | None = None
    ) -> None:
        super().__init__()
        require_digits(digits)
        self.tables = [table.formatted(digits).in_statsmodels() for table in tables]
        self.extra_txt = "\n".join(notes)

    @property
    def _tables(self) -> list[Table]:
        """As in statsmodels, what is printed is ``tables``, which the user may have edited."""
        return [Table.from_statsmodels(table) for table in self.tables]

    @property
    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def as_text(self) -> str:
        needed = (table.column_widths() for table in self._tables)
        width = max([_WIDTH, *(sum(widths) + 2 * (len(widths) - 1) for widths in needed)])
        notes = [
            textwrap.fill(note, width, subsequent_indent="  ", break_on_hyphens=False)
            for note in self._notes
        ]
        return "\n".join([*(table.as_text(width) for table in self._tables), *notes])

    def as_html(self) -> str:
        notes = (f"<p>{html.escape(note)}</p>" for note in self._notes)
        return "\n".join([*(table.as_html() for table in self._tables), *notes])

    def as_latex(self) -> str:
        notes = map(latex_text, self._notes)
        return "\n\n".join([*(table.as_latex() for table in self._tables), *notes])

    def as_csv(self) -> str:
        tables = (TextTable.of(table).as_csv() for table in self.tables)
        notes = ["", csv_text([note] for note in self._notes)] if self._notes else []
        return "\n".join([*tables, *notes])

    def _saved_fields(self) -> dict[str, object]:
        return {"tables": self._tables, "notes": self._notes}

    @classmethod
    def _from_saved(cls, fields: Mapping[str, Any]) -> Self:
        return cls(**fields)

    def __repr__(self) -> str:
        return self.as_text()


def ratio_decimals(distance: float) -> int:
    """The decimals of ratios about this far from 1, if four would hide that distance; else 0."""
    if not 0 < distance < 0.001:
        return 0
    return min(2 - int(np.floor(np.log10(distance))), 15)


def _formatted(column: Sequence[Cell], digits: int | None) -> list[Cell]:
    estimates = [cell for cell in column if isinstance(cell, Number) and not cell.pattern]
    least_decimals = max((cell.least_decimals for cell in estimates), default=0)
    shared = column_format((cell.value for cell in estimates), digits, least_decimals)
    patterns = {None: shared, TEST_FORMAT: f".{max(digits or 0, 3)}f"}
    return [
        replace(cell, pattern=patterns.get(cell.pattern, cell.pattern))
        if isinstance(cell, Number)
        else cell
        for cell in column
    ]
