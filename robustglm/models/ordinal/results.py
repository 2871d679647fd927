"""The results of WML."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.diagnostics.breakdown import BreakdownPoint
from robustglm.diagnostics.efficiency import efficiency_series
from robustglm.exceptions import FragileFitWarning, InferenceWarning, _warn
from robustglm.inference import parallel_slopes
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inference.prediction import Prediction
from robustglm.inputs.checks import require_choice, require_positive
from robustglm.models.base.estimate import FinishedFit
from robustglm.models.base.inference_results import InferenceResults
from robustglm.models.base.model import with_spec
from robustglm.models.base.results import row_property
from robustglm.models.base.unsupported import OF_ORDINAL, explaining
from robustglm.models.ordinal import breakdown
from robustglm.models.ordinal.estimate import OrdinalEstimate
from robustglm.models.ordinal.fitted import FittedOrdinal, error_rate
from robustglm.models.ordinal.fitting import fit_ordinal
from robustglm.models.ordinal.notes import notes_from_rows, notes_on_levels
from robustglm.models.ordinal.plots import plot_ordinal_fit
from robustglm.models.ordinal.spec import OrdinalSolution, OrdinalSpec
from robustglm.notes import Note, raise_warnings
from robustglm.report.journal import Statistic
from robustglm.report.summary import Fact, Number, Table
from robustglm.storage.records import record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from robustglm.models.ordinal.model import WML


@record("wml results")
@explaining(OF_ORDINAL)
class WMLResults(InferenceResults["WML", OrdinalSpec]):
    """The results of an ordinal regression by weighted maximum likelihood (WML).

    Print ``summary()`` and read the notes under its table. ``predict()`` gives the probability of
    each level, and ``classical`` is the same model fitted by ordinary maximum likelihood.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The estimates, their standard errors, test statistics and p-values. The slopes come first,
        and then the thresholds, which are named like ``Poor|Average``.
    llf : float
        The maximised log-likelihood, with the rows' weights.
    cov_type : str
        The kind of standard errors.
    converged : bool
        Whether the iteration converged. If it did not, do not trust the figures.
    """

    _title = "Ordinal Regression"
    _solution: OrdinalSolution
    _saved = InferenceResults._saved | {
        "llf": "llf",
        "llnull": "llnull",
        "maxiter": "_maxiter",
        "error_rate": "_error_rate",
    }

    def __init__(self, model: "WML", fit: FinishedFit[OrdinalEstimate]) -> None:
        super().__init__(model, fit)
        self.llf = fit.estimate.solution.llf
        self._maxiter = fit.estimate.maxiter

    @property
    def _fitted(self) -> FittedOrdinal:
        return FittedOrdinal(self._spec, self._params)

    @row_property
    def _estimate(self) -> OrdinalEstimate:
        return OrdinalEstimate(self._spec, self._solution, self._maxiter)

    @property
    def thresholds(self) -> pd.Series:
        """The cut-points."""
        return self.params.iloc[self.df_model :]

    @property
    def scale(self) -> float:
        """1, as in statsmodels' discrete models."""
        return 1.0

    @property
    def weights(self) -> pd.Series:
        """Each row's leverage weight, without its frequency or sampling weight."""
        return self._by_row(self._estimate.weights())

    @property
    def robust_distances(self) -> pd.Series:
        """How far each row's continuous predictors lie from their robust centre.

        These are Mahalanobis distances, not squared, from the minimum covariance determinant
        estimate.
        """
        return self._by_row(self._leverage(np.random.default_rng(0)).distances(self._spec.sample))

    # Predictions

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fitted probabilities, rows by levels."""
        return self.predict()

    def predict(
        self, exog: Any = None, which: str = "prob", *, offset: Any = None
    ) -> pd.Series | pd.DataFrame:
        """Predict probabilities or levels for new rows, or for the fitted ones.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, matched by column name. By default the fitted rows are used. A row with a
            missing value gives NaN.
        which : {"prob", "cumprob", "class", "linear"}, default "prob"
            Each level's probability, ``P(Y <= level)``, the likeliest level, or ``x'b + offset``.
        offset : array_like or str, optional
            The offset of the new rows. It is needed if the model was given its offset as an array.

        Returns
        -------
        DataFrame or Series
            Probabilities have a column per level; classes are an ordered Categorical. With
            ``nonparallel``, "linear" has a column per threshold, and a row whose cumulative
            probabilities would cross gets NaN, with a warning.
        """
        require_choice("which", which, ("prob", "cumprob", "class", "linear"))
        rows = self._spec.new_rows(exog, {"offset": offset})
        if which != "linear":
            raise_warnings(self._fitted.crossing_notes(rows))
        return self._fitted.predict(rows, which)

    def get_prediction(
        self, exog: Any = None, which: str = "prob", *, offset: Any = None
    ) -> Prediction:
        """Predict with standard errors and confidence intervals.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, matched by column name. By default the fitted rows are used. A row with a
            missing value gives NaN.
        which : {"prob", "cumprob", "linear"}, default "prob"
            Whether to predict each level's probability, ``P(Y <= level)``, or ``x'b + offset``.
        offset : array_like or str, optional
            The offset of the new rows. It is needed if the model was given its offset as an array.

        Returns
        -------
        Prediction
        """
        require_choice("which", which, ("prob", "cumprob", "linear"))
        rows = self._spec.new_rows(exog, {"offset": offset})
        # The lowest cumulative probability stands for all of a row's predictions.
        design = self._spec.layout.design(rows.exog.T, np.zeros(len(rows), int)).T
        self._covariance.warn_if_understated(design, "predictions")
        return self._fitted.prediction(rows, self._covariance.matrix, self._df, which)

    def pred_table(self, new: Any = None, *, offset: Any = None) -> pd.DataFrame:
        """Count observed levels (rows) against predicted ones (columns).

        Parameters
        ----------
        new : DataFrame or tuple, optional
            New rows, with their responses. For a model without a formula, give ``(endog, exog)``.
            By default the fitted rows are used.
        offset : array_like or str, optional
            The offset of the new rows. It is needed if the model was given its offset as an array.

        Returns
        -------
        DataFrame
        """
        extras = {"offset": offset}
        spec = self._spec
        cases = spec.new_rows(None, extras) if new is None else spec.new_cases(new, extras)
        return self._fitted.prediction_table(cases)

    def misclassification_rate(self, new: Any = None, *, offset: Any = None) -> float:
        """Compute the share of observations whose most likely level is not the observed one.

        Parameters
        ----------
        new : DataFrame or tuple, optional
            New rows, with their responses. For a model without a formula, give ``(endog, exog)``.
            By default the fitted rows are used.
        offset : array_like or str, optional
            The offset of the new rows. It is needed if the model was given its offset as an array.

        Returns
        -------
        float
        """
        return error_rate(self.pred_table(new, offset=offset))

    def plot_fit(
        self, x: str | None = None, y: str | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the rows by level, with the robust and the classical fit.

        Over one or two columns, the lines are where the linear predictor meets a threshold, with
        other columns at their medians; rows that ``get_influence`` finds unusual are labelled. That
        suits few rows and continuous columns. Otherwise the levels are drawn against the linear
        predictor, with the mean level that each fit expects.

        Parameters
        ----------
        x, y : str, optional
            Columns of the design; by default the first continuous ones.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        return plot_ordinal_fit(self._fitted, x, y, self.get_influence, ax)

    def _fit_again(self, spec: OrdinalSpec, choice: CovarianceChoice) -> Self:
        fit = fit_ordinal(spec, choice, self._maxiter, choice.seed)
        return type(self)(with_spec(self.model, spec), fit)

    def _weights_for_effects(self) -> Array:
        sample = self._spec.sample
        for note in self._fitted.crossing_notes(sample):
            _warn(f"{note.text} The effects leave them out.", FragileFitWarning)
        return self._weights_without_set_aside() * ~self._fitted.crossed(sample)

    # The likelihood and tests

    @property
    def aic(self) -> float:
        """Akaike's criterion. NaN, with a warning, for a weighted fit."""
        return self._unweighted_only("aic", -2 * self.llf + 2 * self._params.size)

    @property
    def bic(self) -> float:
        """Schwarz's criterion. NaN, with a warning, for a weighted fit."""
        return self._unweighted_only("bic", -2 * self.llf + np.log(self.nobs) * self._params.size)

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood with thresholds alone, under the same weights."""
        return self._estimate.null_log_likelihood()

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic of all slopes. NaN, with a warning, for a weighted fit."""
        return self._unweighted_only("llr", max(2 * (self.llf - self.llnull), 0.0))

    @property
    def llr_pvalue(self) -> float:
        """The p-value of ``llr``. NaN, with a warning, under weights or a robust covariance."""
        if self.cov_type != "nonrobust":
            _warn("llr is not chi-squared under this cov_type. Use wald_test.", InferenceWarning)
            return np.nan
        return float(special.chdtrc(self.df_model, self.llr)) if self.df_model else np.nan

    def test_proportional_odds(
        self, *, method: str = "brant"
    ) -> parallel_slopes.ProportionalOddsTest:
        """Test that the slopes are the same at every threshold.

        Both methods use this fit's link, weights and ``cov_type``, though a plain sandwich in place
        of HC3 or the bootstrap. A sandwich is computed under the null hypothesis, and its p-values
        allow for the number of clusters or rows. Terms in ``nonparallel`` are not tested.

        Parameters
        ----------
        method : {"brant", "score"}
            "brant" compares binary fits at each threshold. "score" needs no further fit, so it
            also works where one of those is separated.

        Returns
        -------
        ProportionalOddsTest
        """
        require_choice("method", method, ("brant", "score"))
        return self._estimate.test_parallel_slopes(method, self._covariance.choice)

    def _unweighted_only(self, name: str, value: float) -> float:
        if not self._is_weighted:
            return float(value)
        remedy = "Compare models with compare_nested or wald_test"
        if "sampling_weights" not in self._spec.recipe.extra_columns:
            remedy += ", or fit with weight_function=None"
        _warn(f"{name} is not valid for a weighted likelihood. {remedy}.", InferenceWarning)
        return np.nan

    @property
    def _is_weighted(self) -> bool:
        return self._spec.is_weighted(self._solution)

    # Robustness

    def breakdown_point(self) -> BreakdownPoint:
        """What is known about the share of added rows that drives the slopes to 0 or infinity.

        Returns
        -------
        BreakdownPoint
        """
        return breakdown.breakdown_point(self._spec, self._solution, self.nobs)

    def implosion_rows(self, bound: float) -> pd.DataFrame:
        """Construct outliers that push the maximum likelihood slopes towards 0.

        They show that a few added rows can ruin an unweighted fit: it takes one for each pair of a
        predictor and a level (Proposition 3 of Croux, Haesbroeck and Ruwet).

        Parameters
        ----------
        bound : float
            With these rows added, the norm of the unweighted fit's slopes is at most this.

        Returns
        -------
        DataFrame
            The design's columns and the response: every level, far out on every axis.
        """
        return breakdown.implosion_rows(self._spec, self.nobs, require_positive("bound", bound))

    def asymptotic_efficiency(self) -> pd.Series:
        """Compute the large-sample efficiency of this estimator, if the fitted model is true.

        It is the variance of maximum likelihood divided by that of this estimator, for these
        predictors. A value of 1 means that robustness costs no precision.

        Returns
        -------
        Series
            The mean ratios for ``"thresholds"`` and ``"slopes"``, then each parameter's.
        """
        ratios = self._estimate.efficiency()
        return efficiency_series(ratios, self._spec.is_slope, self._spec.names, "efficiency")

    # The summary

    @cached_property
    def _error_rate(self) -> float:
        return self.misclassification_rate()

    @property
    def _estimator(self) -> str:
        return "Weighted ML" if self._is_weighted else "ML"

    def _journal_statistics(self) -> dict[str, Statistic | None]:
        statistics = super()._journal_statistics()
        if self._is_weighted:
            return statistics
        llnull = self.llnull if self._spec.rows is not None else vars(self).get("llnull")
        return statistics | {"ll": self.llf, "llnull": llnull, "aic": self.aic, "bic": self.bic}

    def _all_notes(self) -> list[Note]:
        return [*notes_on_levels(self._spec), *super()._all_notes()]

    def _notes_from_rows(self) -> list[Note]:
        return notes_from_rows(self._estimate, self._covariance)

    def _facts_and_tables(self, alpha: float) -> tuple[list[Fact], list[Table]]:
        spec = self._spec
        weighted = self._is_weighted
        leverage = self._solution.leverage
        function = spec.weight_function.label if leverage and leverage.names else "none"
        model_based = "sandwich" if weighted else "nonrobust"
        converged = "yes" if self.converged else "NO"
        facts: list[Fact] = [
            ("Method", "Weighted ML" if weighted else "Maximum likelihood"),
            ("Link Function", spec.distr),
            ("Weight function", "auto" if spec.screens else function),
            ("Converged", f"{converged} ({self._solution.iterations} steps)"),
            ("Covariance Type", model_based if self.cov_type == "nonrobust" else self.cov_type),
            ("Weighted log-lik." if weighted else "Log-Likelihood", Number(self.llf, ".6g")),
            ("Misclassified", Number(self._error_rate, ".1%")),
            *self._overall_test(),
        ]
        if not weighted:
            facts += [("AIC", Number(self.aic, ".6g")), ("BIC", Number(self.bic, ".6g"))]
            if self.df_model and self.cov_type == "nonrobust":
                facts += [
                    ("LL-Null", Number(self.llnull, ".6g")),
                    ("LLR p-value", Number(self.llr_pvalue, ".3g")),
                ]
        return facts, self._estimate_tables("", alpha)
