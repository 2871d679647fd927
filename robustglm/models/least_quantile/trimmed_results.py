"""The results of least trimmed squares."""

import numpy as np
import pandas as pd

from robustglm.diagnostics.efficiency import efficiency_series
from robustglm.models.least_quantile.results import LMDResults
from robustglm.solvers.least_quantile.strategy import MOST_SAMPLED_LEVELS
from robustglm.solvers.mcd.reweighted import consistency
from robustglm.storage.records import record


@record("lts results")
class LTSResults(LMDResults):
    """The results of a least trimmed squares (LTS) fit.

    ``params`` holds the coefficients, and ``is_exact`` says whether they are proved optimal. Print
    ``summary()`` for an overview. ``outliers()`` flags the rows that do not follow the fit, and
    ``refine()`` gives a more precise fit with standard errors. The attributes not listed here are
    those of ``LMDResults``.

    Attributes
    ----------
    objective : float
        The sum of the q smallest squared residuals.
    inner_set, reference_set : Index
        Both hold the labels of those q rows. ``params`` is their least squares fit.
    """

    _title = "Least Trimmed Squares"
    _why_no_errors = "its normal limit is a poor guide at ordinary sample sizes"
    _raw_title = "Coefficients (without standard errors)"

    def asymptotic_efficiency(self) -> pd.Series:
        """The variance of least squares over that of LTS, for normal errors and many rows.

        Returns
        -------
        Series
            The same figure for each parameter, after its mean over the slopes. It is NaN with an
            absorbed factor, where it depends on the rows per level: use ``simulate_efficiency``.

        Notes
        -----
        With a = q / n, and z the (1 + a) / 2 quantile of the normal distribution, it is
        ``a - 2 z phi(z)``, or 7.1% for a = 1 / 2 (Rousseeuw and Leroy, 1987).
        """
        share = self.q / self.nobs
        value = share / consistency(share, 1)
        title = f"LTS that keeps {share:.0%} of the rows, against least squares"
        if self._effects is not None:
            value = np.nan
            title = "Not known with absorbed effects; see simulate_efficiency()"
        ratios = np.full(self._params.size, value)
        return efficiency_series(ratios, self._spec.is_slope, self._spec.names, title)

    def _objective_in_words(self) -> str:
        text = "The fit minimises the sum of the q smallest squared residuals, the objective."
        n_levels = sum(len(factor.levels) for factor in self._spec.recipe.absorbed)
        if n_levels > MOST_SAMPLED_LEVELS and not self.is_exact:
            text += (
                f" With over {MOST_SAMPLED_LEVELS} absorbed levels this is the best fit that a "
                "search found, and a better one may exist."
            )
        return text
