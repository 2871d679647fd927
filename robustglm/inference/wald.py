"""Estimates with standard errors, tests and intervals.

Wherever ``df`` is None the normal distribution is used, and otherwise Student's t.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.inputs.checks import require_positive
from robustglm.report.summary import TEST_FORMAT, Cell, Number, Table, ratio_decimals


def critical_value(alpha: float, df: float | None = None) -> float:
    tail = require_positive("alpha", alpha, below=1) / 2
    return float(-(special.ndtri(tail) if df is None else special.stdtrit(df, tail)))


def wald_frame(
    estimates: Array, errors: Array, index: Any, alpha: float, df: float | None = None
) -> pd.DataFrame:
    """Estimates with standard errors, statistic, p and interval. With no error there is no test."""
    z = estimates / np.where(errors > 0, errors, np.nan)
    tail = special.ndtr(-np.abs(z)) if df is None else special.stdtr(df, -np.abs(z))
    reach = critical_value(alpha, df) * errors
    letter = "z" if df is None else "t"
    columns = [estimates, errors, z, 2 * tail, estimates - reach, estimates + reach]
    names = ["coef", "std err", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return pd.DataFrame(np.column_stack(columns), index, names)


def exponentiated(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """A Wald frame as ratios, with delta-method errors and the same tests."""
    ratios = frame.rename(columns={"coef": name})
    with np.errstate(over="ignore"):
        ratios.iloc[:, [0, 4, 5]] = np.exp(frame.iloc[:, [0, 4, 5]].to_numpy())
    ratios["std err"] *= ratios[name]
    return ratios


def wald_table(title: str, frame: pd.DataFrame, *, has_ratios: bool = False) -> Table:
    rows: list[list[Cell]] = []
    for name, values in zip(frame.index, frame.to_numpy().tolist(), strict=True):
        estimate, error = values[:2]
        least = ratio_decimals(np.fmax(abs(estimate - 1), error)) if has_ratios else 0
        patterns = (None, None, TEST_FORMAT, TEST_FORMAT, None, None)
        rows.append([str(name), *map(Number, values, patterns, (least, 0, 0, 0, least, least))])
    return Table(title, ["", *frame.columns], rows)


def ratio_tables(frame: pd.DataFrame, name: str, n_ratios: int) -> list[Table]:
    """The first rows of a Wald frame as ratios. Any others are thresholds, and stay as they are."""
    tables = [wald_table("", exponentiated(frame.iloc[:n_ratios], name), has_ratios=True)]
    if n_ratios < len(frame):
        tables.append(wald_table("Thresholds", frame.iloc[n_ratios:]))
    return tables
