"""The robustness table: each estimate beside those of three other fits."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from robustglm.inputs.checks import require_positive
from robustglm.report.plots.sensitivity import plot_sensitivity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
        lines = []
        labels = []
        # iterrows would turn integer labels into floats.
        for term, own in zip(self.index, self.to_dict("records"), strict=True):
            lines.append([*(_cell("{:.4g}", own[fit]) for fit in FITS), str(own["row"])])
            lines.append([*(_cell("({:.3g})", own[f"{fit}_se"]) for fit in FITS), ""])
            labels += [term, ""]
        text = pd.DataFrame(lines, labels, [*FITS, "row"]).to_string()
        return "\n".join(
            [*map(str.rstrip, text.splitlines()), "Standard errors are in parentheses."]
        )


def _cell(template: str, value: float) -> str:
    return "" if np.isnan(value) else template.format(value)
