"""What follows from an M-estimate's equation: weights, the sandwich, influence and efficiency."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError
from robustglm.inference.blind_spot import InformationRows
from robustglm.inference.covariance import Covariance, CovarianceChoice, require_spare_rows
from robustglm.inputs.sample import Sample
from robustglm.models.base.estimate import Estimate
from robustglm.models.base.fitted_glm import FittedGLM
from robustglm.models.robust_glm.solution import RobustSolution
from robustglm.models.robust_glm.solving import equation_of, nearest_root, solve
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.numerics.information import inverse, sandwich
from robustglm.numerics.linear_algebra import gram, linear_predictor, symmetric_inverse
from robustglm.sensitivity.expansion import Expansion
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.equation import Equation, Psi
from robustglm.solvers.m_estimation.variance import Linearisation


@dataclass(frozen=True, eq=False)
class RobustEstimate(Estimate[RobustSpec]):
    """A root of Cantoni and Ronchetti's (2001) equation, ``sum_i s_i(b) = 0``."""

    solution: RobustSolution
    options: SolveOptions

    @cached_property
    def fitted(self) -> FittedGLM:
        return FittedGLM(
            self.spec, self.solution.params, self.solution.scale, self.solution.effects
        )

    @cached_property
    def equation(self) -> Equation:
        return equation_of(self.spec, self.solution)

    @property
    def to_design(self) -> Array:
        """The matrix that turns the coefficients of the scaled columns into the design's."""
        return self.spec.scaling.matrix

    def columns_for(self, weights: Array) -> Array:
        """The scaled columns, less what absorbed effects explain of them under these weights."""
        return self.spec.scaling.columns(self.spec.exog)

    def weights(self) -> Array:
        """``psi(r) / r``, scaled to 1 at r = 0, times the leverage weight."""
        if self.solution.scale == 0:
            robustness = self.fitted.standardised_residuals() == 0
        else:
            robustness = self.equation.robustness_weights(self.fitted.linear, self.solution.scale)
        return robustness * self.equation.leverage_weights

    def refit(self, spec: RobustSpec) -> Array | None:
        solution = solve(spec, self.options.for_refits())[1]
        return solution.params if solution.converged else None

    def covariance(self, choice: CovarianceChoice) -> Covariance:
        if self.solution.scale > 0:
            return super().covariance(choice)
        k = self.solution.params.size
        return Covariance.of(np.zeros((k, k)), choice, self.spec.sample)

    def covariance_matrix(self, choice: CovarianceChoice) -> Array:
        """The sandwich ``inverse(J) M inverse(J)'`` (Huber, 1967).

        J is minus the Jacobian of ``sum_i s_i``, and the meat M is the covariance of that sum.
        "nonrobust" takes both as the model expects them. The other types take both from the
        rows, and an estimated dispersion adds its own equation to s_i. All is computed for scaled
        columns, and ``to_design`` turns it into the coefficients of the design.
        """
        if choice.name == "nonrobust":
            expected = self.linearisation_under_model(self.equation)
            scaled = _model_covariance(expected, self.spec.has_published_covariance)
            return sandwich(self.to_design, scaled)
        linearisation = self.linearisation()
        bread = self.to_design @ _bread(linearisation)
        return sandwich(bread, self._meat(linearisation, choice))

    def influence_function(self, cases: Sample) -> Array:
        """``n inverse(J) s(x, y)`` (Hampel, 1974)."""
        linearisation = self.linearisation()
        solution = self.solution
        scaling = self.spec.scaling
        weights = np.ones(len(cases))
        if solution.leverage is not None:
            weights = solution.leverage.weights(cases, solution.weight_function)
        equation = Equation(self.spec.response_of(cases), self.equation.psi, weights)
        linear = linear_predictor(cases.exog.T, solution.params)
        scores = linearisation.scores(scaling.columns(cases.exog), equation, linear)
        return (self.spec.sample.counts.sum() * scaling.matrix @ _bread(linearisation) @ scores).T

    def row_influence(self) -> Array:
        linearisation = self.linearisation()
        return self.to_design @ _bread(linearisation) @ self._scores(linearisation)

    def information_rows(self) -> InformationRows:
        weights = np.nan_to_num(self._working_weights()) * self.spec.sample.counts
        roots = self.linearisation().columns * np.sqrt(np.maximum(weights, 0.0))
        return InformationRows(roots, np.arange(weights.size), self.to_design)

    def hat_values(self) -> Array:
        """``w_i x_i' inverse(X'WX) x_i``, with the GLM's working weights times ``weights``."""
        sample = self.spec.sample
        columns = self.spec.scaling.columns(self.spec.exog)
        weights = self._working_weights()
        precision = symmetric_inverse(gram(columns, weights * sample.counts))
        return weights * (precision @ columns * columns).sum(axis=0) * (sample.counts > 0)

    def _working_weights(self) -> Array:
        sensitivity = np.clip(self.spec.response.sensitivity(self.fitted.linear), -1e60, 1e60)
        return self.weights() * sensitivity**2 * self.spec.sample.sampling_weights

    def dfbetas(self) -> Array:
        """``inverse(J) s_i / (1 - h_i)``, over the standard errors.

        Least squares takes those from the fit without the row, as statsmodels' OLS does.
        """
        unexplained = 1 - self.hat_values()
        unexplained[unexplained < 1e-8] = np.nan
        changes = self.row_influence() / unexplained / self.default_errors()[:, None]
        sample = self.spec.sample
        is_least_squares = self.equation.psi.is_identity and self.spec.response.is_linear
        if not is_least_squares or self.options.scale is not None or sample.is_survey:
            return changes
        df = sample.counts.sum() - self.solution.params.size - self.spec.n_effects
        squares = self.weights() * self.fitted.standardised_residuals() ** 2 / unexplained
        with np.errstate(all="ignore"):
            return changes / np.sqrt((df - squares) / (df - 1))

    def covariance_of_difference(self) -> Array:
        """Under the model, a row's term covaries with the classical one as its mean derivative."""
        sample = self.spec.sample
        linear = self.fitted.linear
        sigma = np.sqrt(self.solution.scale)
        one_each = replace(self.equation, case_weights=None)
        derivatives, variances, _ = one_each.expected(linear, self.solution.scale)
        information = np.clip(self.spec.response.sensitivity(linear), -1e60, 1e60) ** 2
        columns = self.columns_for(information * sample.case_weights)
        robust = inverse(gram(columns, derivatives * sample.case_weights))
        classical = sigma * symmetric_inverse(gram(columns, information * sample.case_weights))
        squared_weights = sample.case_weights * sample.sampling_weights
        cross = robust @ gram(columns, sigma * derivatives * squared_weights) @ classical
        scaled = (
            sandwich(robust, gram(columns, variances * squared_weights))
            + sandwich(classical, gram(columns, information * squared_weights))
            - (cross + cross.T)
        )
        return sandwich(self.to_design, scaled)

    def efficiency(self) -> Array:
        """Each coefficient's variance under maximum likelihood, over that under this norm."""
        self._require_scale()
        kept = self.equation.keep(self.fitted.linear, self.solution.scale)
        psi = Psi.of(norms.LEAST_SQUARES)
        classical = Equation(self.spec.response, psi, kept, self.equation.case_weights)
        classical_variance, robust_variance = (
            np.diag(
                sandwich(self.to_design, _model_covariance(self.linearisation_under_model(own)))
            )
            for own in (classical, self.equation)
        )
        return classical_variance / robust_variance

    def linearisation(self) -> Linearisation:
        scale = self._require_scale()
        scale_is_estimated = self.spec.fixed_scale(self.options.scale) is None
        columns = self.spec.scaling.columns(self.spec.exog)
        return Linearisation(columns, self.equation, self.fitted.linear, scale, scale_is_estimated)

    def linearisation_under_model(self, equation: Equation) -> Linearisation:
        """That of any equation at this fit, for the Jacobian that the model expects."""
        return replace(self.linearisation(), equation=equation)

    def _require_scale(self) -> float:
        if self.solution.scale == 0:
            raise NoEstimateError("An exact fit has no efficiency, influence function or tests.")
        return self.solution.scale

    def _scores(self, linearisation: Linearisation) -> Array:
        """The score of one observation in each row. ``outer_product`` allows for frequencies."""
        equation = replace(self.equation, case_weights=self.spec.sample.sampling_weights)
        return linearisation.scores(linearisation.columns, equation, self.fitted.linear)

    def _meat(self, linearisation: Linearisation, choice: CovarianceChoice) -> Array:
        sample = self.spec.sample
        columns = linearisation.columns
        p = len(columns)
        scores = self._scores(linearisation)
        if choice.name != "HC3":
            return choice.outer_product(scores, sample.counts, p)

        # HC3 divides each score by one minus its hat value. ``hc3_corrections`` explains the rest.
        solution = self.solution
        prior = self.spec.leverage_weights(solution.leverage, solution.weight_function, None)
        sampling_weights = sample.sampling_weights * (sample.counts > 0)
        hat_values, corrections, absorbed = linearisation.hc3_corrections(sampling_weights, prior)
        require_spare_rows(hat_values, sample)
        scores /= 1 - hat_values
        scores[:p] += columns * corrections
        meat = choice.outer_product(scores, sample.counts, p)
        meat[:p, :p] += gram(columns, absorbed * sample.counts)
        return meat

    def expansion(self) -> Expansion:
        values, derivatives = self._terms_of_one_observation
        counts = self.spec.sample.counts
        columns = self.linearisation().columns

        def jacobian_of(rows: Array) -> Array:
            return gram(columns[:, rows], derivatives[rows] * counts[rows])

        jacobian = gram(columns, derivatives * counts)
        leverages = derivatives * (inverse(jacobian) @ columns * columns).sum(axis=0)
        scores = columns * values
        return Expansion(scores, counts, jacobian, jacobian_of, leverages, self.to_design)

    @cached_property
    def _terms_of_one_observation(self) -> tuple[Array, Array]:
        """Each row's term in the equation, and minus its derivative in the linear predictor."""
        linear = self.fitted.linear
        scale = self.solution.scale
        if scale == 0:
            raise NoEstimateError("An exact fit has no standard errors or influential rows.")
        one_each = replace(self.equation, case_weights=self.spec.sample.sampling_weights)
        terms = one_each.evaluate(linear, scale)
        # Differences miss the jumps of a norm such as the trimmed mean.
        if one_each.psi.jumps:
            return terms.values, terms.derivatives
        return terms.values, one_each.observed_derivatives(linear, scale, terms)

    def without(self, rows: Array) -> Self:
        spec, aside = self._start_without(rows)
        start = replace(self.solution, set_aside=aside)
        return replace(self, spec=spec, solution=nearest_root(spec, start, self.options))


def _bread(linearisation: Linearisation) -> Array:
    """The coefficients' rows of ``inverse(J)``."""
    return inverse(linearisation.observed_jacobian())[: len(linearisation.columns)]


def _model_covariance(linearisation: Linearisation, as_published: bool = False) -> Array:
    jacobian, meat = linearisation.expected(as_published=as_published)
    return sandwich(inverse(jacobian), meat)
