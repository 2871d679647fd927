"""The results of RobustGLM."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.base.covariance import CovarianceChoice, inverse, sandwich
from robustglm.base.glm_model import GLMModel
from robustglm.base.glm_results import GLMResults
from robustglm.base.inference import InferenceResults, wald_table
from robustglm.base.margins import MarginalEffects, marginal_effects
from robustglm.base.prediction import Prediction, standard_errors
from robustglm.base.sample import Sample
from robustglm.base.storage import row_property
from robustglm.base.summary import Table
from robustglm.exceptions import ConvergenceWarning, NoEstimateError, _warn
from robustglm.mestimation.roots import Solution
from robustglm.robustness.breakdown import BreakdownPoint
from robustglm.robustness.efficiency import efficiency_series
from robustglm.solvers import norms
from robustglm.solvers.least_quantile import default_q
from robustglm.solvers.m_equation import Equation, Psi
from robustglm.solvers.m_variance import Linearisation
from robustglm.solvers.quantile_scale import reweighted_scale
from robustglm.solvers.scaling import Scaling, linear_predictor


class RobustGLMResults(GLMResults, InferenceResults):
    """An M-estimate with its Wald inference.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
    scale : float
        The dispersion; ``sigma`` is its root.
    cov_type : str
    converged : bool
    """

    _title = "Robust GLM (M-estimate)"

    def __init__(
        self,
        model: GLMModel,
        solution: Solution,
        covariance: CovarianceChoice,
        scale_option: float | str | None,
        maxiter: int,
    ) -> None:
        estimate = solution.estimate
        super().__init__(model, estimate.params, estimate.scale)
        self.converged, self.cov_type = estimate.converged, covariance.name
        self._solution, self._scale_option, self._maxiter = solution, scale_option, maxiter
        self._fitted_leverage = solution.leverage
        self._notes = list(solution.notes)
        self._covariance = np.zeros((estimate.params.size,) * 2)
        if self.scale == 0:
            self._notes.append("Exact fit: the scale is 0, so there are no tests or intervals.")
            return
        if scale_option is None and not model._distribution.has_dispersion:
            deviances, (n, p) = model._response.deviances(self._linear), model.exog.shape
            self._notes += self._overdispersion_note(
                reweighted_scale(deviances, default_q(n, p), p)
            )
        scaling, linearisation = self._linearised()
        if covariance.name == "nonrobust":
            scaled = self._model_covariance(linearisation, type(self.model.M).__name__ == "HuberT")
        else:
            scores = linearisation.scores(linearisation.columns, self._equation, self._linear)
            meat = covariance.outer_product(scores, np.ones(len(self._linear)), self._params.size)
            scaled = sandwich(self._bread(linearisation), meat)
        self._covariance = sandwich(scaling.matrix, scaled)
        if not self.converged:
            note = (
                f"The iteration stopped after {estimate.iterations} steps without converging, so "
                "do not trust these figures. Raise maxiter, or try another link or norm."
            )
            self._notes.append(note)
            _warn(note, ConvergenceWarning)

    @property
    def M(self) -> Any:
        """The statsmodels norm that was used."""
        norm = self._solution.norm
        return norm.in_statsmodels() if isinstance(norm, norms.OwnNorm) else norm

    @property
    def weights(self) -> pd.Series:
        """Each row's weight: ``psi(r) / r`` scaled to 1 at r = 0, times its leverage weight."""
        equation = self._equation
        if self.scale == 0:
            return (self.resid_standardized == 0) * equation.leverage_weights
        robustness = equation.robustness_weights(self._linear, self.scale)
        return self._by_row(robustness * equation.leverage_weights)

    @property
    def leverage_weights(self) -> pd.Series:
        """The part of ``weights`` that comes from the predictors; 1 without a weight function."""
        return self._by_row(self._equation.leverage_weights)

    def get_prediction(
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None
    ) -> Prediction:
        """Predict the mean with confidence intervals.

        Parameters
        ----------
        exog, offset, exposure
            As in ``predict``.

        Returns
        -------
        Prediction
        """
        rows = self.model._new_rows(exog, {"offset": offset, "exposure": exposure})
        link, eta = self.model._link, self._predictor(rows, self._params)
        errors = standard_errors(rows.exog, self._covariance)
        mean = pd.Series(link.mean(eta), rows.index)
        errors[mean.isna()] = np.nan
        se = pd.Series(np.abs(link.slope(eta)) * errors, rows.index)
        return Prediction(mean, se, lambda z: link.mean_or_limit(eta + z * errors))

    def get_margeff(self, at: str = "overall", *, dummy: bool = False) -> MarginalEffects:
        """The effect of each column of the design on the mean.

        As in statsmodels, columns are moved one at a time, even if terms share a variable. Columns
        that make up the intercept, such as those of ``0 + g``, have no effect to report.

        Parameters
        ----------
        at : {"overall", "mean", "median"}
            The average effect over the rows, or the effect at their mean or median. Rows that
            the fit rejects (weight 0) are left out.
        dummy : bool
            Whether 0/1 columns get the change from the reference level in place of a derivative.

        Returns
        -------
        MarginalEffects
        """
        link = self.model._link

        def outcomes(eta: Array, params: Array) -> tuple[Array, Array]:
            return link.mean(eta)[:, None], link.slope(eta)[:, None]

        counted = (self.weights.to_numpy() > 0).astype(float)
        return marginal_effects(
            self, outcomes, self.model._response.offset, counted, None, at, dummy
        )

    def breakdown_point(self) -> BreakdownPoint:
        """What is known about the share of replaced rows that can ruin the estimate.

        Returns
        -------
        BreakdownPoint
        """
        psi, unweighted = Psi.of(self._solution.norm), self._solution.leverage is None
        tilts = unweighted and self.df_model > 0 and not psi.redescends
        if self.model._is_linear and (psi.is_identity or tilts):
            text = "This norm lets one far row ruin the fit."
            return BreakdownPoint(1 / self.nobs, "exact", 1, text)
        if psi.redescends:
            basis = "The norm rejects far rows, so resistance rests on the start."
        elif psi.is_identity:
            basis = "Nothing limits the pull of a bad response, so expect it to be low."
        elif not self.model._sample.carriers:
            basis = "The norm limits each row's pull, so it rests on the smallest group of rows."
        elif unweighted:
            basis = "Nothing limits the pull of leverage points, so expect it to be low."
        else:
            basis = "The leverage weights rest on an MCD that withstands 25% of outliers."
        return BreakdownPoint._unknown(f"{basis} See breakdown_curve() for these data.")

    def asymptotic_efficiency(self) -> pd.Series:
        """Maximum likelihood's variance over this estimator's, at the fitted design and model.

        Returns
        -------
        Series
            The mean ratios for ``"thresholds"`` (the intercept) and ``"slopes"``, then each
            parameter's. Rows that the fit rejects are left out of both variances.
        """
        scaling, robust = self._linearised()
        kept = self._equation.keep(self._linear, self.scale)
        classical = replace(
            robust, equation=Equation(self.model._response, Psi.of(norms.LEAST_SQUARES), kept)
        )
        variances = [
            np.diag(sandwich(scaling.matrix, self._model_covariance(part)))
            for part in (classical, robust)
        ]
        return efficiency_series(
            variances[0] / variances[1], self._is_slope, self.model.exog_names, "efficiency"
        )

    @row_property
    def _equation(self) -> Equation:
        return self._equation_for(self.model._sample, self.model._response)

    def _equation_for(self, sample: Sample, response: Any) -> Equation:
        leverage, weights = self._solution.leverage, np.ones(len(sample))
        if leverage is not None:
            weights = leverage.weights(sample, self._solution.weight_function)
        return Equation(response, Psi.of(self._solution.norm), weights)

    def _linearised(self) -> tuple[Scaling, Linearisation]:
        if self.scale == 0:
            raise NoEstimateError("An exact fit has no efficiency or influence function.")
        scaling = Scaling.of(self.model.exog)
        estimated = self.model._fixed_scale(self._scale_option) is None
        columns = scaling.columns(self.model.exog)
        return scaling, Linearisation(columns, self._equation, self._linear, self.scale, estimated)

    @staticmethod
    def _model_covariance(linearisation: Linearisation, as_published: bool = False) -> Array:
        slope, variance = linearisation.expected(as_published=as_published)
        return sandwich(inverse(slope), variance)

    def _bread(self, linearisation: Linearisation) -> Array:
        return inverse(linearisation.observed_slope())[: self._params.size]

    def _influence_at(self, cases: Sample) -> Array:
        scaling, linearisation = self._linearised()
        equation = self._equation_for(cases, self.model._response_of(cases))
        linear = linear_predictor(cases.exog.T, self._params)
        scores = linearisation.scores(scaling.columns(cases.exog), equation, linear)
        return (self.nobs * scaling.matrix @ self._bread(linearisation) @ scores).T

    def _refit(self, model: Any) -> "RobustGLMResults":
        return model.fit(scale=self._scale_option, maxiter=self._maxiter)

    def _report(self, alpha: float) -> tuple[list[tuple[str, str]], list[Table], list[str]]:
        solution = self._solution
        weighted = solution.leverage is not None and bool(solution.leverage.names)
        facts = [
            *self._family_facts(),
            ("Norm", norms.label(solution.norm)),
            ("Leverage weights", solution.weight_function.label if weighted else "none"),
            ("Start", solution.start),
            ("Converged", "yes" if self.converged else "NO"),
            ("Covariance Type", "model-based" if self.cov_type == "nonrobust" else self.cov_type),
            ("Scale", f"{self.scale:.5g}"),
            ("Df Model", str(self.df_model)),
        ]
        notes = [] if solution.leverage is None else [solution.leverage.describe()]
        return facts, [wald_table("", self._wald_frame(alpha))], notes + self._notes
