"""Summaries in the style of statsmodels' ``summary2``, whose tables are DataFrames."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from robustglm.report.summary import Table

if TYPE_CHECKING:
    from statsmodels.iolib.summary2 import Summary


def second_style_summary(
    facts: Table,
    estimates: pd.DataFrame,
    others: Sequence[Table],
    notes: Sequence[str],
    float_format: str,
) -> "Summary":
    from statsmodels.iolib.summary2 import Summary

    summary = Summary()
    summary.add_df(pd.DataFrame(facts.printed_rows), index=False, header=False, align="l")
    estimates = estimates.rename(columns={"coef": "Coef.", "std err": "Std.Err."})
    summary.add_df(estimates, float_format=float_format)
    for table in others:
        summary.add_df(pd.DataFrame(table.printed_rows, columns=table.header), index=False)
    summary.add_title(facts.title)
    for note in notes:
        summary.add_text(note)
    return summary
