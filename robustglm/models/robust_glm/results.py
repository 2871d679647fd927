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
    InputError,
    NoEstimateError,
    _silenced,
    _warn,
)
from robustglm.families.response import Response
from robustglm.inference.covariance import CovarianceChoice, require_spare_rows
from robustglm.inference.determination import robust_rsquared
from robustglm.inference.effects import Curves
from robustglm.inference.margins import Fit
from robustglm.inference.prediction import Noise, Prediction, standard_errors
from robustglm.inference.wald import wald_table
from robustglm.inputs.sample import Sample, repeat_rows
from robustglm.inputs.variables import Variables
from robustglm.leverage.rule import decisive_notes
from robustglm.leverage.weights import low_weights
from robustglm.models.base.glm_results import GLMResults
from robustglm.models.base.inference_results import InferenceResults
from robustglm.models.base.model import spec_of, with_spec
from robustglm.models.base.results import row_property
from robustglm.models.robust_glm.cautions import tied_majority
from robustglm.models.robust_glm.estimation import estimate
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.numerics.information import inverse, sandwich
from robustglm.numerics.linear_algebra import gram, linear_predictor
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
    alpha : float
        NegativeBinomial's alpha, given or estimated; NaN for other families.
    cov_type : str
    converged : bool
    """

    _title = "Robust GLM (M-estimate)"
    _alpha_option: float | str | None = None
    _saved = (
        GLMResults._saved
        | InferenceResults._saved
        | {
            "norm": "_norm",
            "weight_function": "_weight_function",
            "start": "_start",
            "scale_option": "_scale_option",
            "alpha_option": "_alpha_option",
            "rsquared": "rsquared",
            "prior_weights": "_prior_weights",
            "refinement_note": "_refinement_note",
        }
    )

    def __init__(
        self, model: "RobustGLM", options: SolveOptions, cov_type: Any, cov_kwds: Any, use_t: Any
    ) -> None:
        given = spec_of(model)
        choice = CovarianceChoice.of(given.sample, given.cluster_codes, cov_type, cov_kwds, use_t)
        with given.naming_levels(given.response.saturated == end for end in (-np.inf, np.inf)):
            spec, solution = estimate(given, options)
        root = solution.estimate
        super().__init__(
            model if spec is given else with_spec(model, spec), root.params, root.scale
        )
        self.converged, self._maxiter = root.converged, options.maxiter
        self._scale_option, self._alpha_option = options.scale, options.alpha
        self._norm, self._weight_function = solution.norm, solution.weight_function
        self._start, self._mcd = solution.start, solution.leverage
        self._set_aside, self._notes = solution.set_aside, [*solution.notes, *options.notes]
        if solution.is_fallback:
            _warn(" ".join(solution.notes), FragileFitWarning)
        is_nominal = options.scale is None and not options.estimates_alpha
        self._announce(is_nominal and not spec.family.distribution.has_dispersion)
        if self.scale == 0:
            self._notes.append("Exact fit: the scale is 0, so there are no tests or intervals.")
        self._set_covariance(choice, options.seed, is_exact=self.scale == 0)
        if not self.converged:
            note = (
                f"The iteration stopped after {root.iterations} steps without converging, so "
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
    def alpha(self) -> float:
        """NegativeBinomial's alpha, given or estimated; NaN for other families."""
        return self._spec.alpha

    @cached_property
    def rsquared(self) -> float:
        """A robust R squared.

        For the linear model it is Renaud and Victoria-Feser's, as in R's ``lmrob``. Otherwise it
        is the share of the deviance that the predictors explain, with rows counted by ``weights``.
        """
        if self._spec.rows is None:
            return np.nan
        weights = self.weights.to_numpy() * self._spec.sample.masses
        has_intercept = self.df_model < self._params.size
        psi, response = Psi.of(self._norm), self._spec.response
        return robust_rsquared(response, self._linear, weights, psi, has_intercept)

    @property
    def rsquared_adj(self) -> float:
        """``rsquared``, adjusted for the number of parameters as in OLS."""
        return 1 - (1 - self.rsquared) * (self.df_resid + self.df_model) / self.df_resid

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
        kept, masses = self._equation.keep(self._linear, self.scale), self._equation.masses
        classical = replace(
            robust,
            equation=Equation(self._spec.response, Psi.of(norms.LEAST_SQUARES), kept, masses),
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
        sample, weights = self._spec.sample, self.weights.to_numpy()
        rows = repeat_rows(sample.masses) if sample.is_weighted else np.arange(len(sample))
        note = tied_majority(response.take(rows), weights[rows], self._spec.endog_name)
        if self.df_model and note:
            self._notes.append(note)
            _warn(note, FragileFitWarning)
        if scale_is_nominal:
            kept = rows[self._equation.leverage_weights[rows] > 0]
            found = overdispersion(response.take(kept), self._linear[kept], self._params.size)
            self._notes += self._overdispersion_note(found)

    @row_property
    def _equation(self) -> Equation:
        spec, psi = self._spec, Psi.of(self._norm)
        weights = spec.leverage_weights(self._mcd, self._weight_function, self._set_aside)
        masses = spec.sample.masses if spec.sample.is_weighted else None
        return Equation(spec.response, psi, weights, masses)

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

    @cached_property
    def _weight_notes(self) -> list[str]:
        if self._spec.rows is None:
            return []
        weights = self.weights.to_numpy()
        precisions = weights * np.minimum(self._spec.response.sensitivity(self._linear) ** 2, 1e100)
        decisive = decisive_notes(self._spec.sample, precisions)
        return [
            low_weights(weights, self._equation.leverage_weights, self._spec.sample.counts),
            *decisive,
        ]

    @cached_property
    def _refinement_note(self) -> str:
        """Why ``refine`` came to other estimates than a direct fit, if it did."""
        if not self._spec.refines or self._spec.rows is None or self.scale == 0:
            return ""
        try:
            with _silenced():
                other = estimate(replace(self._spec, refines=False), self._options)[1]
        except NoEstimateError:
            return ""
        shift = float((np.abs(other.estimate.params - self.params) / self.bse).max())
        if not shift > SAME_FIT:
            return ""
        reason = "they start from different fits, and these data support more than one root"
        if Psi.of(other.norm).redescends != Psi.of(self._norm).redescends:
            reason = f"it takes {norms.label(other.norm)} for these responses"
        return f"rglm() differs from this by up to {shift:.2g} standard errors: {reason}."

    def _analytic_covariance(self, choice: CovarianceChoice) -> Array:
        scaling, linearisation = self._linearised()
        if choice.name == "nonrobust":
            scaled = self._model_covariance(linearisation, self._spec.has_published_covariance)
            return sandwich(scaling.matrix, scaled)
        sample, p = self._spec.sample, self._params.size
        equation = replace(self._equation, masses=sample.importance)
        scores = linearisation.scores(linearisation.columns, equation, self._linear)
        hidden = np.zeros(len(sample))
        if choice.name == "HC3":
            prior = self._spec.leverage_weights(self._mcd, self._weight_function, None)
            importance = sample.importance * (sample.counts > 0)
            leverages, added, hidden = linearisation.leaving_out(importance, prior)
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
        se = pd.Series(np.abs(link.slope(eta)) * errors, rows.index)
        return Prediction(mean, se, eta, errors, self._df, self._spec.family)

    def _outcomes_at(self, rows: Sample, params: Array) -> Array:
        return self._spec.family.link.mean(self._predictor(rows, params))[:, None]

    def _margins_fit(self) -> Fit:
        spec, p, link = self._spec, self._params.size, self._spec.family.link
        slots, signs = np.append(np.arange(p), 0)[:, None], np.append(np.ones(p), 0.0)
        curves = Curves(
            self._params, self._covariance, slots, signs, np.ones((1, 1)), link.mean, link.slope
        )
        counted = (self.weights.to_numpy() > 0) * spec.sample.masses
        variables = Variables(spec.recipe, spec.sample)
        return Fit(curves, variables, spec.response.offset, counted, spec.is_slope, None, self._df)

    def _ratio_name(self) -> str | None:
        link, has_counts = (
            type(self.family.link).__name__.lower(),
            not self._spec.family.distribution.has_dispersion,
        )
        if link == "log":
            return (
                "risk ratio"
                if self._spec.family.name == "Binomial"
                else "rate ratio"
                if has_counts
                else "mean ratio"
            )
        return {"logit": "odds ratio", "cloglog": "hazard ratio"}.get(link)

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
        return SolveOptions.of(self._scale_option, self._maxiter, alpha=self._alpha_option)

    def _refit(self, spec: RobustSpec) -> Array | None:
        root = estimate(spec, self._options)[1].estimate
        return root.params if root.converged else None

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
        notes += [*self._notes, self._refinement_note, *self._inference_notes()]
        return [wald_table(title, self._wald_frame(alpha)), *tables], list(filter(None, notes))

    def _report(self, alpha: float) -> tuple[list[tuple[str, str]], list[Table], list[str]]:
        facts = [
            *self._family_facts(),
            *self._choices(),
            ("Converged", "yes" if self.converged else "NO"),
            ("Scale", f"{self.scale:.5g}"),
            ("Df Model", str(self.df_model)),
            *self._overall_test(),
        ]
        if self.df_model and np.isfinite(self.rsquared):
            kind = "R-squared" if self._spec.family.is_linear else "deviance R-sq."
            facts.append((f"Robust {kind}", f"{self.rsquared:.3f}"))
        if self._options.estimates_alpha:
            facts.append(("Alpha (robust)", f"{self.alpha:.4g}"))
        tables, notes = self._estimates("", alpha)
        return facts, tables, notes + self._invalid_mean_note()


def estimates_report(
    results: RobustGLMResults, title: str, alpha: float
) -> tuple[list[tuple[str, str]], list[Table], list[str]]:
    """The choices, tables and notes of a fit, for the summary of the raw fit that it refines."""
    return results._choices(), *results._estimates(title, alpha)
