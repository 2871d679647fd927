"""What follows from an M-estimate's equation: weights, covariances, influence and predictions."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.diagnostics.efficiency import efficiency_series
from robustglm.exceptions import (
    InputError,
    NoEstimateError,
)
from robustglm.families.response import Response
from robustglm.inference.covariance import CovarianceChoice, require_spare_rows
from robustglm.inference.effects import Curves
from robustglm.inference.margins import Fit
from robustglm.inference.prediction import Noise, Prediction, standard_errors
from robustglm.inputs.sample import Sample
from robustglm.inputs.variables import Variables
from robustglm.leverage.weights import WeightFunction
from robustglm.models.base.glm_results import GLMResults
from robustglm.models.base.inference_results import InferenceResults
from robustglm.models.base.results import row_property
from robustglm.models.robust_glm.spec import RobustSpec
from robustglm.numerics.information import inverse, sandwich
from robustglm.numerics.linear_algebra import gram, linear_predictor
from robustglm.numerics.scaling import Scaling
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.equation import Equation, Psi
from robustglm.solvers.m_estimation.variance import Linearisation

if TYPE_CHECKING:
    from robustglm.models.robust_glm.model import RobustGLM  # noqa: F401


class RobustInference(
    GLMResults["RobustGLM", RobustSpec], InferenceResults["RobustGLM", RobustSpec]
):
    """The part of ``RobustGLMResults`` that computes."""

    _norm: norms.Norm
    _weight_function: WeightFunction
    _scale_option: float | str | None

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
        """The part of ``weights`` that comes from the predictors; 0 for rows set aside."""
        return self._by_row(self._equation.leverage_weights)

    def get_prediction(
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None, var_weights: Any = None
    ) -> Prediction:
        """Predict the mean with confidence intervals.

        Parameters
        ----------
        exog, offset, exposure
            As in ``predict``.
        var_weights : array_like or str, optional
            The new rows' precisions or Binomial trials, which ``conf_int(obs=True)`` needs if the
            fitted rows had some.

        Returns
        -------
        Prediction
        """
        extras, kind = {"offset": offset, "exposure": exposure}, self._prior_weights
        column = self._spec.recipe.extra_columns.get("var_weights")
        if var_weights is not None or column in getattr(exog, "columns", ()):
            extras["var_weights"] = var_weights
        rows = self._spec.new_rows(exog, extras)
        weights = self._spec.response.weights if exog is None else rows.extras.get("var_weights")
        weights = np.ones(len(rows)) if weights is None and kind == "none" else weights
        if weights is not None and np.any(weights <= 0):
            raise InputError("var_weights must be above 0.")
        noise = Noise(self.scale, weights, kind == "precisions of counts")
        return replace(self._prediction_for(rows), _noise=noise)

    def asymptotic_efficiency(self) -> pd.Series:
        """Maximum likelihood's variance over this estimator's, at the fitted design and model.

        Returns
        -------
        Series
            The mean ratios for ``"thresholds"`` (the intercept) and ``"slopes"``, then each
            parameter's. Rows that the fit rejects are left out of both variances.
        """
        scaling, robust = self._linearised()
        kept, case_weights = (
            self._equation.keep(self._linear, self.scale),
            self._equation.case_weights,
        )
        classical = replace(
            robust,
            equation=Equation(self._spec.response, Psi.of(norms.LEAST_SQUARES), kept, case_weights),
        )
        variances = [
            np.diag(sandwich(scaling.matrix, self._model_covariance(part)))
            for part in (classical, robust)
        ]
        return efficiency_series(
            variances[0] / variances[1], self._spec.is_slope, self._spec.names, "efficiency"
        )

    @row_property
    def _equation(self) -> Equation:
        spec, psi = self._spec, Psi.of(self._norm)
        weights = spec.leverage_weights(self._mcd, self._weight_function, self._set_aside)
        case_weights = spec.sample.case_weights if spec.sample.is_weighted else None
        return Equation(spec.response, psi, weights, case_weights, spec.sample.trimming_factors)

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

    def remove_data(self) -> None:
        """Drop every row. Estimates, tests, ``predict(new)`` and ``summary`` still work."""
        _ = self._prior_weights
        super().remove_data()

    def _analytic_covariance(self, choice: CovarianceChoice) -> Array:
        scaling, linearisation = self._linearised()
        if choice.name == "nonrobust":
            scaled = self._model_covariance(linearisation, self._spec.has_published_covariance)
            return sandwich(scaling.matrix, scaled)
        sample, p = self._spec.sample, self._params.size
        equation = replace(self._equation, case_weights=sample.sampling_weights)
        scores = linearisation.scores(linearisation.columns, equation, self._linear)
        hidden = np.zeros(len(sample))
        if choice.name == "HC3":
            prior = self._spec.leverage_weights(self._mcd, self._weight_function, None)
            sampling_weights = sample.sampling_weights * (sample.counts > 0)
            leverages, added, hidden = linearisation.leaving_out(sampling_weights, prior)
            require_spare_rows(leverages, sample)
            scores /= 1 - leverages
            scores[:p] += linearisation.columns * added
        meat = choice.outer_product(scores, sample.counts, p)
        meat[:p, :p] += gram(linearisation.columns, hidden * sample.counts)
        return sandwich(scaling.matrix @ self._bread(linearisation), meat)

    def _prediction_for(self, rows: Sample) -> Prediction:
        link, eta = self._spec.family.link, self._predictor(rows, self._params)
        errors = standard_errors(rows.exog, self._covariance)
        mean = pd.Series(link.mean(eta), rows.index)
        errors[mean.isna()] = np.nan
        se = pd.Series(np.abs(link.mean_derivative(eta)) * errors, rows.index)
        return Prediction(mean, se, eta, errors, self._df, self._spec.family)

    def _outcomes_at(self, rows: Sample, params: Array) -> Array:
        return self._spec.family.link.mean(self._predictor(rows, params))[:, None]

    def _margins_fit(self) -> Fit:
        spec, p, link = self._spec, self._params.size, self._spec.family.link
        slots, signs = np.append(np.arange(p), 0)[:, None], np.append(np.ones(p), 0.0)
        curves = Curves(
            self._params,
            self._covariance,
            slots,
            signs,
            np.ones((1, 1)),
            link.mean,
            link.mean_derivative,
        )
        counted = (self.weights.to_numpy() > 0) * spec.sample.case_weights
        variables = Variables(spec.recipe, spec.sample)
        return Fit(curves, variables, spec.response.offset, counted, spec.is_slope, None, self._df)

    def _equation_for(self, sample: Sample, response: Response) -> Equation:
        leverage, weights = self._mcd, np.ones(len(sample))
        if leverage is not None:
            weights = leverage.weights(sample, self._weight_function)
        return Equation(response, Psi.of(self._norm), weights)

    def _linearised(self) -> tuple[Scaling, Linearisation]:
        if self.scale == 0:
            raise NoEstimateError("An exact fit has no efficiency or influence function.")
        scaling = self._spec.scaling
        estimated = self._spec.fixed_scale(self._scale_option) is None
        columns = scaling.columns(self._spec.exog)
        return scaling, Linearisation(columns, self._equation, self._linear, self.scale, estimated)

    @staticmethod
    def _model_covariance(linearisation: Linearisation, as_published: bool = False) -> Array:
        slope, variance = linearisation.expected(as_published=as_published)
        return sandwich(inverse(slope), variance)

    def _bread(self, linearisation: Linearisation) -> Array:
        return inverse(linearisation.observed_jacobian())[: self._params.size]

    def _influence_at(self, cases: Sample) -> Array:
        scaling, linearisation = self._linearised()
        equation = self._equation_for(cases, self._spec.response_of(cases))
        linear = linear_predictor(cases.exog.T, self._params)
        scores = linearisation.scores(scaling.columns(cases.exog), equation, linear)
        return (self.nobs * scaling.matrix @ self._bread(linearisation) @ scores).T
