"""Estimates with standard errors, tests and intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.inputs.checks import require_positive
from robustglm.report.summary import Table, number


def critical_value(alpha: float) -> float:
    return float(-special.ndtri(require_positive("alpha", alpha, below=1) / 2))


def wald_frame(estimates: Array, errors: Array, index: Any, alpha: float) -> pd.DataFrame:
    """Estimates with standard errors, z, p and interval. With no error there is no test."""
    z = estimates / np.where(errors > 0, errors, np.nan)
    reach = critical_value(alpha) * errors
    columns = [
        estimates,
        errors,
        z,
        2 * special.ndtr(-np.abs(z)),
        estimates - reach,
        estimates + reach,
    ]
    names = ["coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return pd.DataFrame(np.column_stack(columns), index, names)


def wald_table(title: str, frame: pd.DataFrame) -> Table:
    rows = [
        [str(name), number(b), number(se), *("-" if np.isnan(v) else f"{v:.3f}" for v in (z, p)),
         number(low), number(high)]
        for name, (b, se, z, p, low, high) in zip(frame.index, frame.to_numpy(), strict=True)
    ]  # fmt: skip
    return Table(title, ["", *frame.columns], rows)
