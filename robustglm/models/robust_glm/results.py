"""The results of RobustGLM."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from robustglm._typing import Array
from robustglm.diagnostics.breakdown import BreakdownPoint, unknown_breakdown
from robustglm.exceptions import (
    ConvergenceWarning,
    FragileFitWarning,
    NoEstimateError,
    _silenced,
    _warn,
)
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inference.rsquared import robust_rsquared
from robustglm.inference.wald import wald_table
from robustglm.inputs.sample import repeat_rows
from robustglm.leverage.rule import decisive_notes
from robustglm.leverage.weights import low_weights
from robustglm.models.base.glm_results import GLMResults
from robustglm.models.base.inference_results import InferenceResults
from robustglm.models.base.model import spec_of, with_spec
from robustglm.models.robust_glm.cautions import tied_majority
from robustglm.models.robust_glm.estimation import estimate
from robustglm.models.robust_glm.inference import RobustInference
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.report.summary import Table
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.dispersion import overdispersion
from robustglm.solvers.m_estimation.equation import Psi
from robustglm.storage.records import record
from robustglm.tuning import SAME_FIT

if TYPE_CHECKING:
    from robustglm.models.robust_glm.model import RobustGLM


@record("rglm results")
class RobustGLMResults(RobustInference):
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
        weights = self.weights.to_numpy() * self._spec.sample.case_weights
        has_intercept = self.df_model < self._params.size
        psi, response = Psi.of(self._norm), self._spec.response
        return robust_rsquared(response, self._linear, weights, psi, has_intercept)

    @property
    def rsquared_adj(self) -> float:
        """``rsquared``, adjusted for the number of parameters as in OLS."""
        return 1 - (1 - self.rsquared) * (self.df_resid + self.df_model) / self.df_resid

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

    def _announce(self, scale_is_nominal: bool) -> None:
        """Warn of whatever changed the model or undermines it."""
        response = self._spec.response
        if self._set_aside is not None:
            self._set_aside.warn(self._spec.sample.index)
        sample, weights = self._spec.sample, self.weights.to_numpy()
        rows = repeat_rows(sample.case_weights) if sample.is_weighted else np.arange(len(sample))
        note = tied_majority(response.take(rows), weights[rows], self._spec.endog_name)
        if self.df_model and note:
            self._notes.append(note)
            _warn(note, FragileFitWarning)
        if scale_is_nominal:
            kept = rows[self._equation.leverage_weights[rows] > 0]
            found = overdispersion(response.take(kept), self._linear[kept], self._params.size)
            self._notes += self._overdispersion_note(found)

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
