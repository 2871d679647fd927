"""Summaries in the style of statsmodels' ``summary2``, whose tables are DataFrames."""

import html
from collections.abc import Sequence

import pandas as pd
from statsmodels.iolib.summary2 import Summary

from robustglm.report.markup import TextTable, latex_text
from robustglm.report.summary import Table

# Like statsmodels' own, these tables need no LaTeX package.
_RULES = dict.fromkeys(("table_dec_above", "table_dec_below", "header_dec_below"), r"\hline")


class SecondStyleSummary(Summary):
    """A statsmodels ``summary2.Summary`` whose labels, title and notes are never read as markup."""

    def as_html(self) -> str:
        tables = "\n".join(table.as_html() for table in self._printed_tables())
        return "<br/>\n".join([tables, *map(html.escape, self.extra_txt)])

    def as_latex(self, label: str = "") -> str:
        lines = [
            r"\begin{table}",
            rf"\caption{{{latex_text(self.title or '')}}}",
            rf"\label{{{label}}}",
            *(table.as_latex_tabular(True, **_RULES) for table in self._printed_tables()),
            r"\end{table}",
            r"\bigskip",
            " \\newline\n".join(map(latex_text, self.extra_txt)),
        ]
        return "\n".join(lines)

    def _printed_tables(self) -> list[TextTable]:
        tables = []
        for frame, settings in zip(self.tables, self.settings, strict=False):
            pattern = settings["float_format"]
            cells = [[_printed(cell, pattern) for cell in row] for row in frame.to_numpy(object)]
            header = list(map(str, frame.columns)) if settings["header"] else None
            labels = list(map(str, frame.index)) if settings["index"] else None
            side = settings["align"]
            tables.append(TextTable(cells, header, labels, data_aligns=side, header_align=side))
        return tables


def _printed(cell: object, float_format: str) -> str:
    return (float_format % cell).strip() if isinstance(cell, float) else str(cell)


def second_style_summary(
    facts: Table,
    estimates: pd.DataFrame,
    others: Sequence[Table],
    notes: Sequence[str],
    float_format: str,
) -> Summary:
    summary = SecondStyleSummary()
    # statsmodels prints every table in the first one's format.
    first = pd.DataFrame(facts.printed_rows)
    summary.add_df(first, index=False, header=False, float_format=float_format, align="l")
    estimates = estimates.rename(columns={"coef": "Coef.", "std err": "Std.Err."})
    summary.add_df(estimates, float_format=float_format)
    for table in others:
        summary.add_df(pd.DataFrame(table.printed_rows, columns=table.header), index=False)
    summary.add_title(facts.title)
    for note in notes:
        summary.add_text(note)
    return summary
