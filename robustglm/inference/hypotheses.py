"""Wald tests of linear hypotheses ``R b = q``, for estimates b with covariance V."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InferenceWarning, InputError, _silenced, _warn
from robustglm.inference.covariance import Covariance
from robustglm.inference.few_units import clustered_wald_pvalue, overstated_significance
from robustglm.inputs.checks import listing
from robustglm.tuning import SINGULAR_CONDITION

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults


@dataclass(frozen=True, eq=False)
class WaldTests:
    """Tests on one fit. ``df`` are the denominator degrees of freedom of t and F statistics."""

    params: Array
    covariance: Covariance
    df: float
    df_resid: float
    use_t: bool

    def one_by_one(self, matrix: Array, values: Array) -> "ContrastResults":
        """For each row r of R, the statistic ``(r b - q) / sqrt(r V r')``."""
        from robustglm.report.contrasts import ContrastResults

        effect = matrix @ self.params
        sd = np.sqrt(np.diag(self._covariance_of(matrix, jointly=False)))
        statistic = (effect - values) / sd
        if self.use_t:
            return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=self.df)
        return ContrastResults(
            effect=effect, statistic=statistic, sd=sd, df_denom=self.df_resid, distribution="norm"
        )

    def statistic(self, matrix: Array, values: Array) -> float:
        """Wald's (1943) statistic, ``(R b - q)' inverse(R V R') (R b - q)``."""
        covariance = self._covariance_of(matrix, jointly=True)
        # Each contrast is divided by its standard error, so that their units do not matter.
        sd = np.sqrt(np.diag(covariance))
        z = (matrix @ self.params - values) / sd
        correlation = covariance / np.outer(sd, sd)
        return float(z @ np.linalg.solve(correlation, z))

    def jointly(
        self, matrix: Array, values: Array, *, scalar: bool = True, use_f: bool | None = None
    ) -> "ContrastResults":
        """The statistic W of m hypotheses as chi-squared(m), or ``W / m`` as F(m, df).

        With few clusters for so many hypotheses, neither holds. So the test also has a
        ``hotelling_pvalue``, and warns if that is less significant.
        """
        from statsmodels.stats.contrast import ContrastResults

        statistic = self.statistic(matrix, values)
        m = len(matrix)
        if self.use_t if use_f is None else use_f:
            ratio = statistic / m if scalar else np.array([[statistic / m]])
            test = ContrastResults(F=ratio, df_denom=self.df, df_num=m)
        else:
            shaped = statistic if scalar else np.array([[statistic]])
            test = ContrastResults(
                chi2=shaped, df_denom=m, statistic=shaped, distribution="chi2", distargs=(m,)
            )
        test.hotelling_pvalue = None
        if m > 1 and "n_groups" in self.covariance.facts:
            test.hotelling_pvalue = clustered_wald_pvalue(statistic, matrix, self.covariance)
        if doubt := overstated_significance(test, f"these {m} hypotheses"):
            _warn(doubt, InferenceWarning)
        return test

    def by_term(self, terms: Mapping[str, list[int]], *, scalar: bool) -> "WaldTestResults":
        """For each term, the joint test that its parameters are 0; NaN where there is none."""
        from statsmodels.stats.contrast import WaldTestResults

        identity = np.eye(self.params.size)
        rows = {}
        doubted = []
        for term, columns in terms.items():
            try:
                with _silenced():
                    test = self.jointly(identity[columns], np.zeros(len(columns)), scalar=scalar)
            except InputError:
                test = None
            if test is None or self.covariance.understates(identity[columns]).any():
                doubted.append(term)
            elif doubt := overstated_significance(test, term):
                _warn(doubt, InferenceWarning)
            figures = (np.nan, np.nan) if test is None else (test.statistic, float(test.pvalue))
            rows[term] = (*figures, len(columns))
        if doubted:
            _warn(
                f"The covariance supports no reliable test of {listing(doubted)}: too few clusters "
                "or rows decide it, or the fit is exact. Where it supports none, the test is NaN.",
                InferenceWarning,
            )
        names = ["statistic", "pvalue", "df_constraint"]
        table = pd.DataFrame(list(rows.values()), list(rows), names)
        if self.use_t:
            table["df_denom"] = self.df
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def overall(self, is_slope: Array, *, has_thresholds: bool) -> "ContrastResults | None":
        """The test that no predictor matters, if the covariance supports one."""
        identity = np.eye(is_slope.size)
        # Without a constant column, a factor's intercepts are compared with each other.
        intercepts = identity[~is_slope & (not has_thresholds)]
        matrix = np.vstack([identity[is_slope], intercepts[1:] - intercepts[:1]])
        try:
            # The summary's notes name the coefficients that few clusters decide.
            with _silenced():
                return self.jointly(matrix, np.zeros(len(matrix))) if len(matrix) else None
        except InputError:
            return None

    def _covariance_of(self, matrix: Array, *, jointly: bool) -> Array:
        """``R V R'``, unless it is singular."""
        covariance = matrix @ self.covariance.matrix @ matrix.T
        sd = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        if not sd.all() or (
            jointly and np.linalg.cond(covariance / np.outer(sd, sd)) > SINGULAR_CONDITION
        ):
            raise InputError(
                "The hypotheses have a singular covariance: they repeat each other, there are "
                "too few clusters, or the fit is exact. Test fewer of them."
            )
        if jointly and not self.covariance.supports_joint_test(matrix):
            raise InputError(
                "The hypotheses have a nearly singular covariance: there are too few clusters for "
                "so many, or a single cluster or row decides one of them. Test fewer or others."
            )
        self.covariance.warn_if_understated(matrix, "hypotheses")
        return covariance
