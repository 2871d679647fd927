"""A GLM at given coefficients and dispersion."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from robustglm._typing import Array
from robustglm.diagnostics.binned import Moments
from robustglm.diagnostics.glm_scores import GLMScores
from robustglm.families.deviance import Normal
from robustglm.families.probabilities import probability_up_to, resolution
from robustglm.families.simulation import draw_responses
from robustglm.inference.effects import Curves
from robustglm.inference.prediction import Prediction, standard_errors
from robustglm.inputs.sample import Sample
from robustglm.models.base.fitted_model import FittedModel
from robustglm.models.base.glm_spec import GLMSpec
from robustglm.numerics.design import AbsorbedDesign
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.numerics.scaling import Scaling
from robustglm.solvers.least_quantile.degeneracy import fitted_exactly


@dataclass(frozen=True, eq=False)
class FittedGLM(FittedModel[GLMSpec]):
    """``E y = inverse_link(x'b + offset)`` and ``Var y = scale * V(E y) / var_weights``."""

    scale: float
    # Those of the absorbed factors, stacked, which add to x'b.
    effects: Array | None = None

    @cached_property
    def linear(self) -> Array:
        """``x'b`` of the fitted rows, without the offset."""
        return self.spec.linear(self.params, self.effects)

    def predictor(self, rows: Sample) -> Array:
        """``x'b + offset`` of any rows."""
        predictor = linear_predictor(rows.exog.T, self.params) + self.spec.offset_of(rows)
        return predictor + self.absorbed_part(rows)

    def absorbed_part(self, rows: Sample) -> Array | float:
        """The sum of each row's effects; NaN for a row with an unknown level."""
        parts = self.fixed_effects.items()
        return sum(np.append(own, np.nan)[rows.levels[name]] for name, own in parts)

    @cached_property
    def fixed_effects(self) -> dict[str, pd.Series]:
        """By factor. The first level of every factor but the first is a reference, with 0."""
        if self.effects is None:
            return {}
        factors = self.spec.recipe.absorbed
        ends = np.cumsum([len(factor.levels) for factor in factors])
        first, *others = np.split(self.effects, ends[:-1])
        parts = [first + sum(own[0] for own in others), *(own - own[0] for own in others)]
        return {
            factor.name: pd.Series(own, factor.levels.copy(), name=factor.name)
            for factor, own in zip(factors, parts, strict=True)
        }

    def effects_with_errors(self) -> tuple[str, ...] | None:
        """With absorbed effects, those methods in which the effects cancel."""
        if self.effects is None:
            return None
        if self.spec.family.link.is_identity:
            return ("dydx", "dyex")
        is_log = isinstance(self.spec.family.statsmodels.link, families.links.Log)
        return ("eydx", "eyex") if is_log else ()

    def means(self) -> Array:
        return self.spec.response.mean(self.linear)

    def outcomes(self, rows: Sample) -> Array:
        return self.spec.family.link.mean(self.predictor(rows))[:, None]

    def prediction(self, rows: Sample, covariance: Array, df: float | None) -> Prediction:
        """By the delta method, the mean has the error ``|dmu / deta| * sqrt(x' V x)``."""
        link = self.spec.family.link
        eta = self.predictor(rows)
        errors = standard_errors(rows.exog, covariance)
        mean = pd.Series(link.mean(eta), rows.labels)
        errors[mean.isna()] = np.nan
        se = pd.Series(np.abs(link.mean_derivative(eta)) * errors, rows.labels)
        return Prediction(mean, se, eta, errors, df, self.spec.family)

    def curves(self, covariance: Array) -> Curves:
        p = self.params.size
        link = self.spec.family.link
        slots = np.append(np.arange(p), 0)[:, None]
        signs = np.append(np.ones(p), 0.0)
        return Curves(
            self.params, covariance, slots, signs, np.ones((1, 1)), link.mean, link.mean_derivative
        )

    def standardised_residuals(self) -> Array:
        residuals = self.spec.response.deviance_residuals(self.linear)
        if self.scale > 0:
            return residuals / np.sqrt(self.scale)
        response = self.spec.response
        if self.effects is not None:
            offset = response.offset + self.spec.factors.predict(self.effects)
            response = replace(response, offset=offset)
        on_fit = fitted_exactly(self.spec.exog, response, self.params)
        return np.where(on_fit, 0.0, np.copysign(np.inf, residuals))

    def probability_range(self) -> tuple[Array, Array] | None:
        response = self.spec.response
        if isinstance(response.distribution, Normal) or self.scale == 0:
            return None
        mu = self.means()
        just_below = response.y - resolution(response, self.scale)
        below = probability_up_to(response, mu, self.scale, just_below)
        up_to = probability_up_to(response, mu, self.scale, response.y)
        return below * (response.y > 0), np.where(np.isfinite(mu), up_to, np.nan)

    def moments(self) -> Moments:
        """With ``s = scale / var_weights``, the variance is s V and the third moment s^2 V V'."""
        response = self.spec.response
        function = response.distribution.variance
        mu = self.means()
        dispersion = self.scale / response.weights
        step = 1e-6 * np.maximum(np.abs(mu), 1e-100)
        with np.errstate(all="ignore"):
            variance = dispersion * function(mu)
            derivative = (function(mu + step) - function(mu - step)) / (2 * step)
            return Moments(mu, variance, dispersion * variance * derivative, response.weights)

    def fitted_axis(self) -> pd.Series:
        return self.by_row(self.means()).rename("Fitted value")

    def simulated(self, rng: np.random.Generator) -> Sample:
        rows = self.spec.sample.repeated_rows
        sample = self.spec.sample.expanded()
        response = self.spec.response.take(rows)
        y = draw_responses(response, self.linear[rows], self.scale, rng)
        if not response.distribution.has_dispersion and self.scale != 1:
            y = np.round(y * response.weights) / response.weights
        return replace(sample, endog=y, extras=sample.extras | {"var_weights": response.weights})

    def score_model(self, scaling: Scaling) -> GLMScores:
        spec = self.spec
        columns = scaling.columns(spec.within_sample.exog)
        if self.effects is not None:
            precisions = np.minimum(spec.response.sensitivity(self.linear) ** 2, 1e100)
            design = AbsorbedDesign(columns, spec.factors)
            columns = design.within(precisions * spec.sample.case_weights)
        return GLMScores(
            columns, spec.response, self.linear, self.scale, scaling.matrix, spec.is_slope
        )

    def ratio_name(self) -> str | None:
        family = self.spec.family
        link = type(family.statsmodels.link).__name__.lower()
        if link != "log":
            return {"logit": "odds ratio", "cloglog": "hazard ratio"}.get(link)
        if family.name == "Binomial":
            return "risk ratio"
        return "mean ratio" if family.distribution.has_dispersion else "rate ratio"
