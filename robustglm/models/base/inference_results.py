"""Wald inference, for the results that have a covariance."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError, NoEstimateError
from robustglm.inference.margins import Fit
from robustglm.inference.wald import wald_frame
from robustglm.inputs.checks import listing, quoted
from robustglm.inputs.design import linear_constraint
from robustglm.inputs.sample import Sample
from robustglm.leverage.rule import SetAside
from robustglm.models.base.diagnosed_results import DiagnosedResults
from robustglm.models.base.model import ModelT, SpecT
from robustglm.report import plots
from robustglm.report.summary import Table, number
from robustglm.tuning import MUCH_LARGER_ERRORS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults


class InferenceResults(DiagnosedResults[ModelT, SpecT]):
    """Results of an estimator that is asymptotically normal."""

    _saved = DiagnosedResults._saved | {
        "covariance": "_covariance",
        "cov_type": "cov_type",
        "converged": "converged",
        "maxiter": "_maxiter",
        "set_aside": "_set_aside",
        "weight_notes": "_weight_notes",
        "variance_note": "_variance_note",
    }
    _set_aside: SetAside | None = None
    _maxiter: int
    _covariance: Array
    cov_type: str
    converged: bool

    @abstractmethod
    def _influence_at(self, cases: Sample) -> Array:
        """The influence function, a row per case."""

    @abstractmethod
    def _sandwich_errors(self) -> Array | None:
        """The standard errors that ``cov_type="HC1"`` would give."""

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._by_parameter(np.sqrt(np.maximum(np.diag(self._covariance), 0.0)))

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics."""
        return self._wald_frame(0.05)["z"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from the normal distribution."""
        return self._wald_frame(0.05)["P>|z|"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald confidence intervals.

        Parameters
        ----------
        alpha : float
            One minus their level.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper in column 1.
        """
        return self._wald_frame(alpha).iloc[:, 4:].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        names = self._spec.names
        return pd.DataFrame(self._covariance, names, names, copy=True)

    def t_test(self, r_matrix: Any) -> "ContrastResults":
        """Test linear hypotheses one by one, with z statistics.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text in the printed names, such as ``"x1 = x2"``; a matrix R; or the pair (R, q).

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        from statsmodels.stats.contrast import ContrastResults

        matrix, values = linear_constraint(r_matrix, self._spec.names)
        effect = matrix @ self._params
        sd = np.sqrt(np.diag(self._testable_covariance(matrix, jointly=False)))
        return ContrastResults(
            effect=effect,
            statistic=(effect - values) / sd,
            sd=sd,
            df_denom=self.df_resid,
            distribution="norm",
        )

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> "ContrastResults":
        """Test linear hypotheses jointly, with a chi-squared statistic.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in ``t_test``; separate hypotheses by commas.
        scalar : bool
            Whether the statistic is a number, or a 1 by 1 array as in older statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        from statsmodels.stats.contrast import ContrastResults

        matrix, values = linear_constraint(r_matrix, self._spec.names)
        covariance = self._testable_covariance(matrix, jointly=True)
        sd = np.sqrt(np.diag(covariance))
        z = (matrix @ self._params - values) / sd
        statistic = float(z @ np.linalg.solve(covariance / np.outer(sd, sd), z))
        shaped = statistic if scalar else np.array([[statistic]])
        return ContrastResults(
            chi2=shaped, df_denom=z.size, statistic=shaped, distribution="chi2", distargs=(z.size,)
        )

    def wald_test_terms(
        self, *, skip_single: bool = False, scalar: bool = True
    ) -> "WaldTestResults":
        """Test each term of the formula, with all its columns at once.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out terms with one column.
        scalar : bool
            As in ``wald_test``.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        from statsmodels.stats.contrast import WaldTestResults

        rows, identity = {}, np.eye(self._params.size)
        for term, columns in self._spec.recipe.terms.items():
            if len(columns) > 1 or not skip_single:
                test = self.wald_test(identity[columns], scalar=scalar)
                rows[term] = (test.statistic, float(test.pvalue), len(columns))
        names = ["statistic", "pvalue", "df_constraint"]
        table = pd.DataFrame(list(rows.values()), list(rows), names)
        return WaldTestResults(None, "chi2", None, table=table)

    def influence_function(self, new: Any, **offsets: Any) -> pd.DataFrame:
        """The estimator's influence function at new rows.

        Parameters
        ----------
        new : DataFrame, or (endog, exog) for a model without a formula
            The rows, with their responses.
        **offsets
            ``offset``, ``exposure`` or ``var_weights``, where the model was given arrays.

        Returns
        -------
        DataFrame
            Rows by parameters. Adding a row with a small weight w changes the estimates by about
            ``w / nobs`` times its line.

        Notes
        -----
        It is ``inverse(M) @ psi(x, y)``, where psi is the row's term in the estimating equation
        and M is minus that equation's mean derivative over the fitted rows.
        """
        cases = self._spec.new_cases(new, offsets)
        return pd.DataFrame(self._influence_at(cases), cases.index, self._spec.names)

    def plot_influence_function(
        self, new: pd.DataFrame, x: str, parameter: str, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the influence on one parameter along a column, a curve for each response.

        Parameters
        ----------
        new : DataFrame
            A grid of rows with their responses.
        x : str
            The column of ``new`` on the horizontal axis.
        parameter : str
            A name in ``params``.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        choices: Mapping[str, Any] = {x: new.columns, parameter: self._spec.names}
        for name, known in choices.items():
            if name not in known:
                raise InputError(f"{name!r} is not one of {quoted(known, 20)}.")
        cases = self._spec.new_cases(new, {})
        responses = pd.Series(self._spec.response_labels(cases), name=self._spec.endog_name)
        influence = self.influence_function(new)[parameter]
        return plots.plot_influence_curves(new[x], influence, responses, ax)

    def remove_data(self) -> None:
        """Drop every row. Estimates, tests, ``predict(new)`` and ``summary`` still work."""
        super().remove_data()
        self._set_aside = self._set_aside and self._set_aside.without_rows()

    def _for_margins(self) -> Fit:
        spec = self._spec
        return Fit(
            self._params, self._covariance, spec.exog, spec.names, spec.is_slope, spec.recipe.terms
        )

    @cached_property
    def _variance_note(self) -> str:
        """Say so if the model's standard errors are much smaller than the rows' own."""
        if self.cov_type != "nonrobust" or self._spec.rows is None or not self.converged:
            return ""
        try:
            errors = self._sandwich_errors()
        except NoEstimateError:
            return ""
        ratios = pd.Series(dtype=float) if errors is None else errors / self.bse
        ratios = ratios[ratios > MUCH_LARGER_ERRORS].sort_values(ascending=False)
        if ratios.empty:
            return ""
        named = listing((f"{name} ({ratio:.1f} times)" for name, ratio in ratios.items()), 4)
        return (
            f"Heteroskedasticity-robust standard errors are much larger for {named}, so the "
            'variance may not be as the model says. cov_type="HC1" reports them.'
        )

    def _set_aside_report(self) -> tuple[list[Table], list[str]]:
        if (aside := self._set_aside) is None:
            return [], []
        note = aside.describe(None if self._spec.rows is None else self._spec.sample.index)
        if aside.params_with is None:
            return [], [note]
        columns = zip(self._spec.names, self._params, aside.params_with, strict=True)
        rows = [[name, number(without), number(kept)] for name, without, kept in columns]
        header = ["", "set aside (as above)", "kept (weight_function=None)"]
        return [Table("Estimates without and with the remote rows", header, rows)], [note]

    def _wald_frame(self, alpha: float) -> pd.DataFrame:
        return wald_frame(self._params, self.bse.to_numpy(), self._spec.names, alpha)

    def _testable_covariance(self, matrix: Array, *, jointly: bool) -> Array:
        covariance = matrix @ self._covariance @ matrix.T
        sd = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        if not sd.all() or (jointly and np.linalg.cond(covariance / np.outer(sd, sd)) > 1e13):
            raise InputError(
                "The hypotheses have a singular covariance: they repeat each other, there are "
                "too few clusters, or the fit is exact. Test fewer of them."
            )
        return covariance
