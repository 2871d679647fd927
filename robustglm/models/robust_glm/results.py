"""The results of RobustGLM."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.diagnostics.breakdown import BreakdownPoint, unknown_breakdown
from robustglm.diagnostics.efficiency import efficiency_series
from robustglm.exceptions import (
    ConvergenceWarning,
    FragileFitWarning,
    NoEstimateError,
    _silenced,
    _warn,
)
from robustglm.families.response import Response
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inference.margins import MarginalEffects, marginal_effects
from robustglm.inference.prediction import Prediction, standard_errors
from robustglm.inference.wald import wald_table
from robustglm.inputs.sample import Sample
from robustglm.leverage.rule import decisive_notes
from robustglm.leverage.weights import low_weights
from robustglm.models.base.glm_results import GLMResults
from robustglm.models.base.inference_results import InferenceResults
from robustglm.models.base.model import spec_of
from robustglm.models.base.results import row_property
from robustglm.models.robust_glm.cautions import tied_majority
from robustglm.models.robust_glm.screening import solve
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.numerics.information import inverse, sandwich
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.numerics.scaling import Scaling
from robustglm.report.summary import Table
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.dispersion import overdispersion
from robustglm.solvers.m_estimation.equation import Equation, Psi
from robustglm.solvers.m_estimation.variance import Linearisation
from robustglm.storage.records import record
from robustglm.tuning import SAME_FIT

if TYPE_CHECKING:
    from robustglm.models.robust_glm.model import RobustGLM


@record("rglm results")
class RobustGLMResults(
    GLMResults["RobustGLM", RobustSpec], InferenceResults["RobustGLM", RobustSpec]
):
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
    _saved = (
        GLMResults._saved
        | InferenceResults._saved
        | {
            "norm": "_norm",
            "weight_function": "_weight_function",
            "start": "_start",
            "scale_option": "_scale_option",
            "refinement_note": "_refinement_note",
        }
    )

    def __init__(
        self, model: "RobustGLM", options: SolveOptions, cov_type: Any, cov_kwds: Any
    ) -> None:
        spec = spec_of(model)
        covariance = CovarianceChoice.of(spec.cluster_codes, cov_type, cov_kwds)
        solution = solve(spec, options)
        estimate = solution.estimate
        super().__init__(model, estimate.params, estimate.scale)
        self.converged, self.cov_type = estimate.converged, covariance.name
        self._scale_option, self._maxiter = options.scale, options.maxiter
        self._norm, self._weight_function = solution.norm, solution.weight_function
        self._start, self._mcd, self._set_aside = (
            solution.start,
            solution.leverage,
            solution.set_aside,
        )
        self._notes = [*solution.notes, *options.notes]
        self._covariance = np.zeros((estimate.params.size,) * 2)
        if solution.is_fallback:
            _warn(" ".join(solution.notes), FragileFitWarning)
        self._announce(options.scale is None and not spec.family.distribution.has_dispersion)
        if self.scale == 0:
            self._notes.append("Exact fit: the scale is 0, so there are no tests or intervals.")
            return
        scaling, linearisation = self._linearised()
        if covariance.name == "nonrobust":
            scaled = self._model_covariance(linearisation, spec.has_published_covariance)
        else:
            scaled = self._empirical_covariance(linearisation, covariance)
        self._covariance = sandwich(scaling.matrix, scaled)
        if not self.converged:
            note = (
                f"The iteration stopped after {estimate.iterations} steps without converging, so "
                "do not trust these figures. Raise maxiter, or try another link or norm."
            )
            self._notes.append(note)
            _warn(note, ConvergenceWarning)

    @property
    def M(self) -> norms.Norm:
        """The statsmodels norm that was used."""
        norm = self._norm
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
        """The part of ``weights`` that comes from the predictors; 0 for rows set aside."""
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
        rows = self._spec.new_rows(exog, {"offset": offset, "exposure": exposure})
        link, eta = self._spec.family.link, self._predictor(rows, self._params)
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
        link = self._spec.family.link

        def outcomes(eta: Array, params: Array) -> tuple[Array, Array]:
            return link.mean(eta)[:, None], link.slope(eta)[:, None]

        counted = (self.weights.to_numpy() > 0).astype(float)
        return marginal_effects(
            self._for_margins(), outcomes, self._spec.response.offset, counted, None, at, dummy
        )

    def breakdown_point(self) -> BreakdownPoint:
        """What is known about the share of replaced rows that can ruin the estimate.

        Returns
        -------
        BreakdownPoint
        """
        psi, unweighted = Psi.of(self._norm), self._mcd is None
        tilts = unweighted and self.df_model > 0 and not psi.redescends
        if (
            self._spec.family.is_linear
            and self._spec.norm is not None
            and (psi.is_identity or tilts)
        ):
            text = "This norm lets one far row ruin the fit."
            return BreakdownPoint(1 / self.nobs, "exact", 1, text)
        if psi.redescends:
            basis = "The norm rejects far rows, so resistance rests on the start."
        elif psi.is_identity:
            basis = "Nothing limits the pull of a bad response, so expect it to be low."
        elif not self._spec.sample.carriers:
            basis = "The norm limits each row's pull, so it rests on the smallest group of rows."
        elif self._spec.screens and unweighted:
            basis = "Leverage points are set aside only beyond a gap, and up to 25% of the rows."
        elif unweighted:
            basis = "Nothing limits the pull of leverage points, so expect it to be low."
        else:
            basis = "The leverage weights rest on an MCD that withstands 25% of outliers."
        return unknown_breakdown(f"{basis} See breakdown_curve() for these data.")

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
            robust, equation=Equation(self._spec.response, Psi.of(norms.LEAST_SQUARES), kept)
        )
        variances = [
            np.diag(sandwich(scaling.matrix, self._model_covariance(part)))
            for part in (classical, robust)
        ]
        return efficiency_series(
            variances[0] / variances[1], self._spec.is_slope, self._spec.names, "efficiency"
        )

    def _announce(self, scale_is_nominal: bool) -> None:
        """Warn of whatever changed the model or undermines it."""
        response = self._spec.response
        if self._set_aside is not None:
            self._set_aside.warn(self._spec.sample.index)
        weights = self.weights.to_numpy()
        if self.df_model and (note := tied_majority(response, weights, self._spec.endog_name)):
            self._notes.append(note)
            _warn(note, FragileFitWarning)
        if scale_is_nominal:
            kept = self._equation.leverage_weights > 0
            found = overdispersion(response.take(kept), self._linear[kept], self._params.size)
            self._notes += self._overdispersion_note(found)

    @row_property
    def _equation(self) -> Equation:
        equation = self._equation_for(self._spec.sample, self._spec.response)
        if (aside := self._set_aside) is None:
            return equation
        weights = equation.leverage_weights * aside.weights(len(self._linear))
        return replace(equation, leverage_weights=weights)

    @cached_property
    def _weight_notes(self) -> list[str]:
        if self._spec.rows is None:
            return []
        weights = self.weights.to_numpy()
        precisions = weights * np.minimum(self._spec.response.sensitivity(self._linear) ** 2, 1e100)
        decisive = decisive_notes(self._spec.sample, precisions)
        return [low_weights(weights, self._equation.leverage_weights), *decisive]

    @cached_property
    def _refinement_note(self) -> str:
        """Why ``refine`` came to other estimates than a direct fit, if it did."""
        if not self._spec.refines or self._spec.rows is None or self.scale == 0:
            return ""
        try:
            with _silenced():
                other = solve(replace(self._spec, refines=False), self._options)
        except NoEstimateError:
            return ""
        shift = float((np.abs(other.estimate.params - self.params) / self.bse).max())
        if not shift > SAME_FIT:
            return ""
        reason = "they start from different fits, and these data support more than one root"
        if Psi.of(other.norm).redescends != Psi.of(self._norm).redescends:
            reason = f"it takes {norms.label(other.norm)} for these responses"
        return f"rglm() differs from this by up to {shift:.2g} standard errors: {reason}."

    def _sandwich_errors(self) -> Array | None:
        if self.scale == 0:
            return None
        scaling, linearisation = self._linearised()
        scaled = self._empirical_covariance(linearisation, CovarianceChoice("HC1"))
        return np.sqrt(np.abs(np.diag(sandwich(scaling.matrix, scaled))))

    def _empirical_covariance(
        self, linearisation: Linearisation, choice: CovarianceChoice
    ) -> Array:
        scores = linearisation.scores(linearisation.columns, self._equation, self._linear)
        meat = choice.outer_product(scores, np.ones(len(self._linear)), self._params.size)
        return sandwich(self._bread(linearisation), meat)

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
        return inverse(linearisation.observed_slope())[: self._params.size]

    def _influence_at(self, cases: Sample) -> Array:
        scaling, linearisation = self._linearised()
        equation = self._equation_for(cases, self._spec.response_of(cases))
        linear = linear_predictor(cases.exog.T, self._params)
        scores = linearisation.scores(scaling.columns(cases.exog), equation, linear)
        return (self.nobs * scaling.matrix @ self._bread(linearisation) @ scores).T

    @property
    def _options(self) -> SolveOptions:
        return SolveOptions.of(self._scale_option, self._maxiter)

    def _refit(self, spec: RobustSpec) -> Array | None:
        estimate = solve(spec, self._options).estimate
        return estimate.params if estimate.converged else None

    def _choices(self) -> list[tuple[str, str]]:
        weighted = self._mcd is not None and bool(self._mcd.names)
        leverage = self._weight_function.label if weighted else "none"
        if self._set_aside is not None:
            leverage = f"{self._set_aside.count} set aside" + f", {leverage}" * weighted
        return [
            ("Norm", norms.label(self._norm)),
            ("Leverage weights", leverage),
            ("Start", self._start),
            ("Covariance Type", "model-based" if self.cov_type == "nonrobust" else self.cov_type),
        ]

    def _estimates(self, title: str, alpha: float) -> tuple[list[Table], list[str]]:
        """The tables and notes, which the summaries of LMS and LMD show too."""
        tables, notes = self._set_aside_report()
        notes += [
            *self._weight_notes,
            "" if self._mcd is None else self._mcd.describe(),
        ]
        notes += [*self._notes, self._refinement_note, self._variance_note]
        return [wald_table(title, self._wald_frame(alpha)), *tables], list(filter(None, notes))

    def _report(self, alpha: float) -> tuple[list[tuple[str, str]], list[Table], list[str]]:
        facts = [
            *self._family_facts(),
            *self._choices(),
            ("Converged", "yes" if self.converged else "NO"),
            ("Scale", f"{self.scale:.5g}"),
            ("Df Model", str(self.df_model)),
        ]
        tables, notes = self._estimates("", alpha)
        return facts, tables, notes + self._invalid_mean_note()


def estimates_report(
    results: RobustGLMResults, title: str, alpha: float
) -> tuple[list[tuple[str, str]], list[Table], list[str]]:
    """The choices, tables and notes of a fit, for the summary of the raw fit that it refines."""
    return results._choices(), *results._estimates(title, alpha)
