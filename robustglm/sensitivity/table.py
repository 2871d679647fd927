"""The robustness table: each estimate beside those of three other fits."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from robustglm.inputs.checks import require_positive
from robustglm.report.markup import frame_as_html
from robustglm.report.number_formats import column_format
from robustglm.report.plots.sensitivity import plot_sensitivity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEGEND = "Standard errors are in parentheses."
FITS = ("estimate", "classical", "without_extremes", "without_row")
COLUMNS = (
    "estimate",
    "estimate_se",
    "classical",
    "classical_se",
    "without_extremes",
    "without_extremes_se",
    "n_extremes",
    "without_row",
    "without_row_se",
    "row",
)


class Sensitivity(pd.DataFrame):
    """What ``sensitivity`` returns: a DataFrame with a row for each term, and a plot.

    The columns ``estimate``, ``classical``, ``without_extremes`` and ``without_row`` hold the four
    estimates, and the same names with ``_se`` their standard errors. ``n_extremes`` counts the
    extreme rows, and ``row`` is the label of the most influential one. Both ``.loc[term]`` and
    ``[term]`` give a term's row, unless a column has that name. Selections are plain DataFrames.
    """

    @property
    def table(self) -> pd.DataFrame:
        """The same figures as a plain DataFrame."""
        return pd.DataFrame(self, copy=True)

    def plot(self, *, alpha: float = 0.05) -> "Figure":
        """Plot the four estimates with their confidence intervals, in a panel for each term.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals. With ``use_t`` they take the t quantile of the
            fit to all rows.

        Returns
        -------
        Figure
        """
        alpha = require_positive("alpha", alpha, below=1)
        df = self.attrs.get("df")
        quantile = -special.ndtri(alpha / 2) if df is None else -special.stdtrit(df, alpha / 2)
        labels = {
            str(term): [
                "estimate",
                "classical",
                f"without {count:.0f} extremes",
                f"without row {row}",
            ]
            for term, count, row in zip(self.index, self["n_extremes"], self["row"], strict=True)
        }
        estimates = self[list(FITS)].to_numpy(float)
        errors = self[[f"{fit}_se" for fit in FITS]].to_numpy(float)
        title = f"Estimates with {100 * (1 - alpha):g}% confidence intervals"
        return plot_sensitivity(labels, estimates, quantile * errors, title)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.columns and key in self.index:
            return self.loc[key]
        return super().__getitem__(key)

    def __repr__(self) -> str:
        if tuple(self.columns) != COLUMNS:
            return repr(self.table)
        return "\n".join([*map(str.rstrip, self._printed().to_string().splitlines()), _LEGEND])

    def _repr_html_(self) -> str:
        if tuple(self.columns) != COLUMNS:
            return frame_as_html(self.table)
        return f"{self._printed().to_html()}\n<p>{_LEGEND}</p>"

    def _printed(self) -> pd.DataFrame:
        """Each estimate above its standard error, all in one format."""
        pattern = column_format(self[[*FITS, *(f"{fit}_se" for fit in FITS)]].to_numpy(float).flat)
        lines = []
        labels = []
        # iterrows would turn integer labels into floats.
        for term, own in zip(self.index, self.to_dict("records"), strict=True):
            lines.append([*(_cell("{:{}}", own[fit], pattern) for fit in FITS), str(own["row"])])
            lines.append([*(_cell("({:{}})", own[f"{fit}_se"], pattern) for fit in FITS), ""])
            labels += [term, ""]
        return pd.DataFrame(lines, labels, [*FITS, "row"])


def _cell(template: str, value: float, pattern: str) -> str:
    return "" if np.isnan(value) else template.format(value, pattern)
