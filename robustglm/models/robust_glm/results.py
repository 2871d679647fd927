"""The results of RobustGLM."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.diagnostics.breakdown import BreakdownPoint, unknown_breakdown
from robustglm.diagnostics.efficiency import efficiency_series
from robustglm.exceptions import InputError
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inference.prediction import Noise, Prediction
from robustglm.inference.rsquared import pseudo_rsquared, robust_rsquared, within_rsquared
from robustglm.inputs.copies import own_copy
from robustglm.models.base.estimate import FinishedFit
from robustglm.models.base.fitted_glm import FittedGLM
from robustglm.models.base.glm_mixin import GLMMixin
from robustglm.models.base.inference_results import InferenceResults, estimate_tables
from robustglm.models.base.journal_facts import m_estimator
from robustglm.models.base.model import with_spec
from robustglm.models.base.results import row_property
from robustglm.models.base.unsupported import OF_ROBUST_GLM, explaining
from robustglm.models.robust_glm.estimate import RobustEstimate
from robustglm.models.robust_glm.fitting import fit_robust_glm
from robustglm.models.robust_glm.notes import notes_from_rows
from robustglm.models.robust_glm.panel_estimate import estimate_for
from robustglm.models.robust_glm.solution import RobustSolution
from robustglm.models.robust_glm.spec import RobustSpec
from robustglm.notes import Note
from robustglm.report.compatibility import is_asked_by_table_maker
from robustglm.report.journal import Statistic
from robustglm.report.summary import Fact, Number, Table
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.equation import Psi
from robustglm.storage.records import record

if TYPE_CHECKING:
    from robustglm.models.robust_glm.model import RobustGLM

# The summary's words for starting values whose internal names would tell a reader nothing.
_START_LABELS = {"plain": "simple fit", "pairs": "differences"}


@record("rglm results")
@explaining(OF_ROBUST_GLM)
class RobustGLMResults(GLMMixin, InferenceResults["RobustGLM", RobustSpec]):
    """The results of a robust regression, with standard errors and tests.

    Print ``summary()`` and read the notes under its table. ``classical`` is the same model fitted
    by least squares or maximum likelihood, and ``weights`` shows how much each row counted.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients, their standard errors, test statistics and two-sided p-values.
    scale : float
        The dispersion; ``sigma`` is its square root.
    alpha : float
        NegativeBinomial's alpha, given or estimated; NaN for other families.
    cov_type : str
        The kind of standard errors.
    converged : bool
        Whether the iteration converged. If it did not, do not trust the figures.
    """

    _title = "Robust GLM (M-estimate)"
    _solution: RobustSolution
    _saved = InferenceResults._saved | {
        "scale": "scale",
        "options": "_options",
        "classical_params": "_classical_params",
        "rsquared": "_rsquared",
        "pseudo_rsquared": "_pseudo_rsquared",
        "rsquared_within": "rsquared_within",
        "prior_weights": "_prior_weights",
    }

    def __init__(self, model: "RobustGLM", fit: FinishedFit[RobustEstimate]) -> None:
        super().__init__(model, fit)
        self.scale = fit.estimate.solution.scale
        self._options = fit.estimate.options

    @property
    def _fitted(self) -> FittedGLM:
        return FittedGLM(self._spec, self._params, self.scale, self._solution.effects)

    @row_property
    def _estimate(self) -> RobustEstimate:
        return estimate_for(self._spec, self._solution, self._options)

    @property
    def M(self) -> norms.Norm:
        """The loss function that was used, as a statsmodels norm."""
        norm = self._solution.norm
        return norm.in_statsmodels() if isinstance(norm, norms.OwnNorm) else own_copy(norm)

    @property
    def alpha(self) -> float:
        """NegativeBinomial's alpha, given or estimated; NaN for other families."""
        return self._spec.alpha

    @property
    def weights(self) -> pd.Series:
        """The weight that each row had in the fit. Outliers have weights near 0.

        It is ``psi(r) / r`` for the row's residual r, scaled to 1 at r = 0, times the row's
        leverage weight.
        """
        return self._by_row(self._estimate.weights())

    @property
    def leverage_weights(self) -> pd.Series:
        """The part of ``weights`` that comes from the predictors; 0 for rows set aside."""
        return self._by_row(self._estimate.equation.leverage_weights)

    @property
    def rsquared(self) -> float:
        """A robust R squared.

        For the linear model it is Renaud and Victoria-Feser's, as in R's ``lmrob``. For other
        models it is ``prsquared``.
        """
        if self._spec.family.is_linear:
            return self._rsquared
        if is_asked_by_table_maker():
            raise AttributeError("rsquared")
        return self._pseudo_rsquared

    @property
    def prsquared(self) -> float:
        """The pseudo R squared: the share of the deviance explained, without gross outliers.

        For 0/1 responses it is McFadden's. A linear model has ``rsquared`` in its place.
        """
        if self._spec.family.is_linear:
            raise AttributeError("A linear model has no pseudo R squared. Use rsquared.")
        return self._pseudo_rsquared

    @cached_property
    def _rsquared(self) -> float:
        if self._spec.rows is None:
            return np.nan
        weights = self._estimate.weights() * self._spec.sample.case_weights
        psi = self._estimate.equation.psi
        linear = self._fitted.linear
        return robust_rsquared(self._spec.response, linear, weights, psi, self._has_intercept)

    @cached_property
    def _pseudo_rsquared(self) -> float:
        if self._spec.rows is None:
            return np.nan
        equation = self._estimate.equation
        return pseudo_rsquared(equation, self._fitted.linear, self.scale, self._has_intercept)

    @property
    def _has_intercept(self) -> bool:
        return self.df_model < self._params.size or bool(self._spec.recipe.absorbed)

    @cached_property
    def rsquared_within(self) -> float:
        """``rsquared`` for the variation that absorbed effects leave; NaN unless linear."""
        spec = self._spec
        if spec.rows is None or not (spec.recipe.absorbed and spec.family.is_linear):
            return np.nan
        weights = self._estimate.weights() * spec.sample.case_weights
        psi = self._estimate.equation.psi
        return within_rsquared(spec.response, self._fitted.linear, weights, psi, spec.factors)

    @property
    def rsquared_adj(self) -> float:
        """``rsquared``, adjusted for the number of parameters as in OLS."""
        is_linear = self._spec.family.is_linear
        if not is_linear and is_asked_by_table_maker():
            raise AttributeError("rsquared_adj")
        null_df = self.nobs - 1
        if is_linear and not self._spec.recipe.absorbed:
            null_df = self.df_resid + self.df_model
        return 1 - (1 - self.rsquared) * null_df / self.df_resid

    def get_prediction(
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None, var_weights: Any = None
    ) -> Prediction:
        """Predict the mean response, with standard errors and confidence intervals.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, matched by column name. By default the fitted rows are used. A row with a
            missing value gives NaN.
        offset : array_like or str, optional
            The offset of the new rows. It is needed if the model was given its offset as an array.
        exposure : array_like or str, optional
            The exposure of the new rows. It is needed if the model was given its exposure as an
            array.
        var_weights : array_like or str, optional
            The new rows' precisions or Binomial trials, which ``conf_int(obs=True)`` needs if the
            fitted rows had some.

        Returns
        -------
        Prediction
        """
        if self._spec.recipe.absorbed:
            raise InputError(
                "Absorbed effects have no standard errors, so predictions have no intervals. "
                "predict() gives the values. For intervals, write the factor as C(name)."
            )
        extras = {"offset": offset, "exposure": exposure}
        column = self._spec.recipe.extra_columns.get("var_weights")
        if var_weights is not None or column in getattr(exog, "columns", ()):
            extras["var_weights"] = var_weights
        rows = self._spec.new_rows(exog, extras)
        weights = self._spec.response.weights if exog is None else rows.extras.get("var_weights")
        if weights is None and self._prior_weights == "none":
            weights = np.ones(len(rows))
        if weights is not None and np.any(weights <= 0):
            raise InputError("var_weights must be above 0.")
        noise = Noise(self.scale, weights, self._prior_weights == "precisions of counts")
        prediction = self._fitted.prediction(rows, self._covariance.matrix, self._df)
        self._covariance.warn_if_understated(rows.exog, "predictions")
        return replace(prediction, _noise=noise)

    def asymptotic_efficiency(self) -> pd.Series:
        """Compute the large-sample efficiency of this estimator, if the fitted model is true.

        It is the variance of maximum likelihood divided by that of this estimator, for these
        predictors. A value of 1 means that robustness costs no precision.

        Returns
        -------
        Series
            The mean ratios for ``"thresholds"`` (the intercept) and ``"slopes"``, then each
            parameter's. Rows that the fit rejects are left out of both variances.
        """
        ratios = self._estimate.efficiency()
        return efficiency_series(ratios, self._spec.is_slope, self._spec.names, "efficiency")

    def breakdown_point(self) -> BreakdownPoint:
        """What is known about the share of replaced rows that can ruin the estimate.

        Returns
        -------
        BreakdownPoint
        """
        psi = Psi.of(self._solution.norm)
        unweighted = self._solution.leverage is None
        tilts = unweighted and self.df_model > 0 and not psi.redescends
        if (
            self._spec.family.is_linear
            and self._spec.norm is not None
            and (psi.is_identity or tilts)
        ):
            text = "This norm lets one far row ruin the fit."
            return BreakdownPoint(1 / self.nobs, "exact", 1, text)
        if psi.redescends:
            basis = "The norm rejects outliers, so resistance depends on the initial estimate."
        elif psi.is_identity:
            basis = "Nothing limits the pull of a bad response, so expect it to be low."
        elif not self._spec.sample.carriers:
            basis = "The norm limits each row's pull, so it rests on the smallest group of rows."
        elif self._spec.screens and unweighted:
            basis = "Leverage points are set aside only beyond a gap, and up to 25% of the rows."
        elif unweighted:
            basis = "Nothing limits the pull of leverage points, so expect it to be low."
        else:
            basis = (
                "The leverage weights rest on an MCD (minimum covariance determinant) estimate, "
            )
            basis += "which withstands 25% of outliers."
        if self._spec.recipe.absorbed:
            basis += " A level's own effect is lost once half of its rows are bad."
        return unknown_breakdown(f"{basis} See breakdown_curve() for these data.")

    @cached_property
    def _prior_weights(self) -> str:
        """What the fitted rows' ``var_weights`` or trials were, which outlives the rows."""
        if self._spec.rows is None:
            is_plain = self._spec.family.name != "Binomial"
            return (
                "none"
                if is_plain and "var_weights" not in self._spec.recipe.extra_columns
                else "some"
            )
        response = self._spec.response
        if np.all(response.weights == 1):
            return "none"
        return "precisions of counts" if response.holds_counts else "some"

    def _fit_again(self, spec: RobustSpec, choice: CovarianceChoice) -> Self:
        options = replace(self._options.for_refits(), seed=self._options.seed)
        if spec.is_classical and not self._spec.is_classical:
            # The spec holds the alpha that this fit was given or found.
            options = replace(options, alpha=None)
        fit = fit_robust_glm(spec, options, choice)
        return type(self)(with_spec(self.model, fit.estimate.spec), fit)

    def _weights_for_effects(self) -> Array:
        return (self._estimate.weights() > 0) * self._spec.sample.case_weights

    def _notes_from_rows(self) -> list[Note]:
        return notes_from_rows(self._estimate, self._covariance)

    @property
    def _heading(self) -> str:
        if not self._spec.is_classical:
            return self._title
        return "Least Squares" if self._spec.family.is_linear else "GLM (Maximum Likelihood)"

    @property
    def _estimator(self) -> str:
        if self._spec.is_classical:
            return "Least squares" if self._spec.family.is_linear else "ML"
        return m_estimator(self._solution.norm, self._solution.leverage)

    def _journal_statistics(self) -> dict[str, Statistic | None]:
        statistics = super()._journal_statistics()
        if not self._spec.family.is_linear:
            return statistics | {"pseudo_r2": self.prsquared}
        fit = {"r2": self.rsquared, "adj_r2": self.rsquared_adj, "r2_within": self.rsquared_within}
        return statistics | fit

    def _choices(self) -> list[Fact]:
        solution = self._solution
        leverage = []
        if solution.set_aside is not None:
            leverage.append(f"{solution.set_aside.count} set aside")
        if solution.leverage is not None and solution.leverage.names:
            leverage.append(solution.weight_function.label)
        return [
            ("Norm", norms.label(solution.norm)),
            ("Leverage weights", ", ".join(leverage) or "none"),
            ("Starting values", _START_LABELS.get(solution.start, solution.start)),
            ("Covariance Type", "model-based" if self.cov_type == "nonrobust" else self.cov_type),
        ]

    def _facts_and_tables(self, alpha: float) -> tuple[list[Fact], list[Table]]:
        facts: list[Fact] = [
            *self._family_facts(),
            *self._choices(),
            ("Converged", "yes" if self.converged else "NO"),
            ("Scale", Number(self.scale, ".5g")),
            ("Df Model", self.df_model),
            *self._overall_test(),
        ]
        if self.df_model and np.isfinite(self.rsquared):
            kind = "Robust" if self._spec.family.is_linear else "Pseudo"
            facts.append((f"{kind} R-squared", Number(self.rsquared, ".3f")))
        if np.isfinite(self.rsquared_within):
            facts.append(("Within R-squared", Number(self.rsquared_within, ".3f")))
        if self._options.estimates_alpha:
            facts.append(("Alpha (robust)", Number(self.alpha, ".4g")))
        return facts, self._estimate_tables("", alpha)

    def _drop_rows(self) -> None:
        # These outlive the rows, so they are computed while the rows are there.
        _ = self._prior_weights, self._is_slope
        super()._drop_rows()


def refined_report(results: RobustGLMResults, alpha: float) -> tuple[list[Fact], list[Table]]:
    """The choices and tables of a fit, for the summary of the raw fit that it refines."""
    return results._choices(), estimate_tables(results, "Refined estimates, from .refine()", alpha)


def drop_rows(results: RobustGLMResults) -> None:
    """``remove_data`` for a fit that other results hold, which have done its checks."""
    results.summary()
    results._drop_rows()
