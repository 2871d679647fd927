"""The results of LMS and LMD."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustglm._typing import Array, Seed
from robustglm.diagnostics.breakdown import (
    BreakdownPoint,
    most_rows_on_hyperplane,
    most_rows_tied_within,
)
from robustglm.diagnostics.efficiency import efficiency_series
from robustglm.exceptions import InferenceWarning, RobustGLMError, _silenced, _warn
from robustglm.inputs.checks import counted, require_positive
from robustglm.models.base.diagnosis import refits_with_each_row
from robustglm.models.base.estimate import Estimate
from robustglm.models.base.fitted_glm import FittedGLM
from robustglm.models.base.glm_mixin import GLMMixin
from robustglm.models.base.inference_results import estimate_of
from robustglm.models.base.model import model_of, spec_of
from robustglm.models.base.notes import invalid_means
from robustglm.models.base.results import Results
from robustglm.models.base.unsupported import OF_RAW_FIT, explaining
from robustglm.models.least_quantile.fitting import RawFit
from robustglm.models.least_quantile.spec import QuantileSpec
from robustglm.models.robust_glm.fitting import fit_robust_glm
from robustglm.models.robust_glm.model import RobustGLM
from robustglm.models.robust_glm.results import RobustGLMResults, drop_rows, refined_report
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.notes import Note, prefixed
from robustglm.report.summary import Fact, Number, Table
from robustglm.solvers.m_estimation import norms
from robustglm.storage.records import record
from robustglm.tuning import OUTLIER_CUTOFF

if TYPE_CHECKING:
    from robustglm.models.least_quantile.model import LeastQuantileModel


@record("lmd results")
@explaining(OF_RAW_FIT)
class LMDResults(GLMMixin, Results["LeastQuantileModel", QuantileSpec]):
    """The results of a least median of deviance (LMD) fit.

    Print ``summary()`` for an overview. ``outliers()`` flags the rows that do not follow the fit,
    and ``refine()`` gives a more precise fit with standard errors.

    Attributes
    ----------
    params : Series
        The coefficients. They have no standard errors.
    q : int
        The number of best-fitted rows that the objective looks at.
    objective : float
        The minimised value: the q-th smallest deviance or, in a linear model, squared residual.
    is_exact : bool
        Whether it is proved that no double-precision coefficients beat ``objective`` by a
        relative 1e-7.
    lower_bound : float
        No fit has an objective below this. It is 0 if nothing more has been proved.
    method : {"exact", "search"}
        The method that gave the result.
    scale : float
        The dispersion, as in OLS and GLM; ``sigma`` is its square root.
    """

    _title = "Least Median of Deviance"
    _why_no_errors = "it converges slowly, at the rate n^(1/3), to a limit that is not normal"
    _raw_title = "Coefficients (no standard errors exist)"
    # Format 1 does not say.
    _tried_proof: bool | None = None
    _effects: Array | None = None
    _saved = Results._saved | {
        **{name: name for name in ("q", "objective", "is_exact", "lower_bound", "method", "scale")},
        "classical_params": "_classical_params",
        "effects": "_effects",
        "options": "_options",
        "tried_proof": "_tried_proof",
        "row_sets": "_row_sets",
        "refined": "_refined",
    }

    def __init__(self, model: "LeastQuantileModel", fit: RawFit) -> None:
        optimum = fit.optimum
        super().__init__(model, optimum.params, fit.notes)
        self.scale = fit.scale
        self.q = optimum.q
        self.objective = optimum.objective
        self.is_exact = optimum.is_exact
        self.lower_bound = optimum.lower_bound
        self.method = "exact" if optimum.is_exact or fit.options.method == "exact" else "search"
        self._effects = optimum.effects
        self._options = fit.options
        self._tried_proof = optimum.tried_proof
        self._row_sets: tuple[Array, ...] = (optimum.inner, optimum.reference)

    @property
    def _fitted(self) -> FittedGLM:
        return FittedGLM(self._spec, self._params, self.scale, self._effects)

    @property
    def inner_set(self) -> pd.Index:
        """The labels of the q rows with the smallest deviances."""
        return self._spec.sample.index[self._row_sets[0]]

    @property
    def reference_set(self) -> pd.Index:
        """The labels of the rows that determine the fit.

        For LMS and LMD there is usually one more of them than there are coefficients, and
        minimising their largest deviance gives the objective. For LTS they are the q best-fitted
        rows.
        """
        return self._spec.sample.index[self._row_sets[1]]

    @property
    def bse(self) -> pd.Series:
        """NaN, with a warning: this estimator has no standard errors, but ``refine()`` has."""
        _warn(
            f"This estimator has no standard errors, tests or intervals: {self._why_no_errors}. "
            "Use refine() for a robust fit that has them.",
            InferenceWarning,
        )
        return self._by_parameter(np.full(self._params.size, np.nan))

    @property
    def tvalues(self) -> pd.Series:
        """NaN, with a warning: this estimator has no test statistics, but ``refine()`` has."""
        return self.bse

    @property
    def pvalues(self) -> pd.Series:
        """NaN, with a warning: this estimator has no p-values, but ``refine()`` has."""
        return self.bse

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """NaN, with a warning: this estimator has no intervals, but ``refine()`` has.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level. It does not change the result.
        """
        require_positive("alpha", alpha, below=1)
        return pd.DataFrame(dict.fromkeys((0, 1), self.bse))

    def refine(
        self,
        *,
        M: Any = None,
        weight_function: Any = "auto",
        alpha: float | str | None = None,
        cov_type: str | None = None,
        cov_kwds: Any = None,
        use_t: bool | None = None,
        maxiter: int = 200,
        rng: Seed = 0,
    ) -> RobustGLMResults:
        """Compute a more precise robust fit, with standard errors, beginning at this one.

        The result is an M-estimate, like that of ``rglm``. Use it for tests and intervals. The
        ``scale`` option of this fit carries over.

        Parameters
        ----------
        M : statsmodels RobustNorm, optional
            The loss function, which decides how much weight a large residual gets. The default is
            Tukey's biweight, with c = 4.685 unless a skewed family needs more. Overdispersed counts
            get Huber's.
        weight_function : {"auto", None, "student", "hard"} or callable, default "auto"
            How to treat leverage points, which are rows with unusual predictors. "auto" sets rows
            aside, with a warning, if a gap in the predictors separates them from the others and
            they contradict the fit to the others. None treats them like any other row, and so does
            "auto" if ``M`` is given. "student" lowers a row's weight smoothly as its robust
            distance from the centre of the predictors grows, and "hard" gives distant rows weight
            0. A function ``f(d, p)`` gets the squared distances d and the number of predictors p,
            and returns the weights.
        alpha : float or "robust", optional
            The overdispersion parameter of the NegativeBinomial family. Give a number to fix it, or
            "robust" to estimate it. By default the family's own value is used.
        cov_type : {"nonrobust", "HC0", "HC1", "HC3", "HAC", "cluster", "bootstrap"}, optional
            The kind of standard errors. The default, "nonrobust", assumes that the model's variance
            is right; with ``sampling_weights`` the default is "HC0". "HC0", "HC1" and "HC3" allow
            for heteroskedasticity, and "HC3" suits small samples. "HAC" also allows for
            autocorrelation in a time series, and "cluster" for correlation within groups.
            "bootstrap" repeats the whole fit on resampled data.
        cov_kwds : dict, optional
            The options of ``cov_type``. "cluster" takes ``groups`` (a column, an index level or an
            array, or two of them for two-way clusters), survey ``strata`` and ``use_correction``.
            "HAC" takes ``maxlags`` and ``use_correction``. "bootstrap" takes ``reps`` (500 by
            default), ``groups``, ``n_jobs`` and ``progress``.
        use_t : bool, optional
            Whether tests and intervals use the t and F distributions in place of the normal and
            chi-squared. By default they do so only with absorbed fixed effects. The degrees of
            freedom are ``df_resid`` or, with clusters, their number minus one (or minus the number
            of strata).
        maxiter : int, default 200
            The largest number of iterations.
        rng : int or Generator, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        RobustGLMResults
        """
        spec = RobustSpec.refining(self._spec, M, weight_function)
        options = SolveOptions.of(
            self._options.scale,
            maxiter,
            rng,
            lmd_params=self._params,
            alpha=alpha,
            start_name=self._spec.estimator,
        )
        fit = fit_robust_glm(spec, options, spec.covariance_choice(cov_type, cov_kwds, use_t))
        return RobustGLMResults(model_of(RobustGLM, fit.estimate.spec), fit)

    def refit_without_outliers(self, cutoff: float = OUTLIER_CUTOFF) -> RobustGLMResults:
        """Drop the flagged rows, and fit the rest by least squares or maximum likelihood.

        Many textbooks take this step. Its standard errors tend to be too small, because they ignore
        that the data chose the rows, so prefer ``refine``.

        Parameters
        ----------
        cutoff : float, default 2.5
            A row is flagged if its standardised residual exceeds this in absolute value. With 2.5,
            about 1% of the rows that follow the model are flagged.

        Returns
        -------
        RobustGLMResults
        """
        flagged = self.outliers(cutoff).to_numpy()
        kept = RobustSpec.refining(self._spec, norms.LEAST_SQUARES, None)
        rows = kept.informative_among(np.flatnonzero(~flagged))
        kept = kept.with_sample(kept.sample.take(rows)).compacted()
        text = (
            f"Classical refit without {flagged.sum()} flagged rows. The standard errors are "
            "optimistic: they ignore that the data chose those rows."
        )
        if stranded := int(np.count_nonzero(~flagged)) - rows.size:
            text += f" Also dropped: {counted(stranded, 'row')} in levels left without variation."
        fit = fit_robust_glm(kept, SolveOptions.of(self._options.scale), kept.covariance_choice())
        fit = replace(fit, notes=[*fit.notes, Note("classical_refit", text)])
        return RobustGLMResults(model_of(RobustGLM, kept), fit)

    def influence_function(
        self, new: Any, *, n_jobs: int | None = None, progress: bool | None = None, **offsets: Any
    ) -> pd.DataFrame:
        """Compute the sensitivity curve, which shows how much one more row changes the fit.

        Parameters
        ----------
        new : DataFrame or tuple
            New rows, with their responses. For a model without a formula, give ``(endog, exog)``.
        n_jobs : int, optional
            The number of parallel workers, counted as in joblib. The result does not depend on it.
        progress : bool, optional
            Whether to show a progress bar. By default it appears after a few seconds.
        **offsets
            ``offset``, ``exposure`` or ``var_weights``, where the model was given arrays.

        Returns
        -------
        DataFrame
            For each row, n + 1 times the change in the coefficients when the model is refitted
            with it. The column axis is named "sensitivity curve".
        """
        cases = self._spec.new_cases(new, offsets)
        refits = refits_with_each_row(self._fitted, self._refit, cases, n_jobs, progress)
        changes = refits.iloc[:, : self._params.size] - self._params
        return (changes * (self.nobs + 1)).rename_axis(columns="sensitivity curve")

    def breakdown_point(self) -> BreakdownPoint:
        """The smallest share of replaced rows that can carry the coefficients beyond any bound.

        Returns
        -------
        BreakdownPoint

        Notes
        -----
        For LMS and LTS it is ``min(n - q + 1, q - h) / n``, where h is the most rows whose
        predictors lie on one hyperplane, ``x'v = 0``. For other families only a bound is known.
        With an absorbed factor it is a bound for the slopes; one effect breaks with its level.
        """
        n = len(self._spec.sample)
        p = self._spec.n_parameters
        q = self.q
        response = self._spec.response
        if not response.is_linear:
            # q - p + 1 bad rows and p - 1 good ones can be fitted exactly.
            rows = q - min(p - 1, int(np.isfinite(response.saturated).sum()))
            if np.isinf([response.link.mean_range[1], response.link.eta_ends[1]]).all():
                rows = min(rows, n - q + 1)
            return BreakdownPoint(
                rows / n,
                "upper bound",
                rows,
                f"Replacing {rows} of {n} rows can ruin the fit. Fewer may do: with dummies, "
                "responses on the boundary or a bounded deviance, the exact value is not known.",
            )
        if self._effects is not None:
            (codes,) = self._spec.sample.levels.values()
            h = max(most_rows_tied_within(self._spec.exog, codes), p - 1)
            rows = max(min(n - q + 1, q - h), 1)
            text = (
                f"Replacing {rows} of {n} rows can ruin the slopes, for the worst responses, and "
                "fewer may do. The effect of a level can be ruined by that level's rows alone."
            )
            return BreakdownPoint(rows / n, "upper bound", rows, text)
        h, certain = most_rows_on_hyperplane(self._spec.exog, q - 1)
        rows = max(min(n - q + 1, q - h), 1)
        text = f"Replacing {rows} of {n} rows can ruin the fit"
        if certain:
            text += f"; replacing {rows - 1} cannot."
        else:
            text += (
                ". There are too many hyperplanes to try all; one with more rows would lower that."
            )
        if h > p - 1 and q - h < n - q + 1:
            text += (
                f" The design is not in general position ({h} rows lie on one hyperplane), and this"
                " is its worst case over all responses: with these responses it may take more."
            )
        if not self.is_exact:
            text += " This describes the exact optimum, which this fit is not proved to be."
        return BreakdownPoint(rows / n, "exact" if certain else "upper bound", rows, text)

    def asymptotic_efficiency(self) -> pd.Series:
        """0 for every parameter; the name of the Series gives the reason."""
        zeros, names = np.zeros(self._params.size), self._spec.names
        return efficiency_series(
            zeros, self._spec.is_slope, names, f"0, as {self._why_no_errors}; see refine()"
        )

    def _drop_rows(self) -> None:
        super()._drop_rows()
        self._row_sets = ()
        if not isinstance(self._refined, str):
            # A copy of these results may share the refined fit.
            self._refined = copy.copy(self._refined)
            drop_rows(self._refined)

    def _refit(self, spec: QuantileSpec) -> Array:
        return spec.solve(self._options, 1, False).params

    def _estimate_with_errors(self) -> Estimate | None:
        refined = self._refined
        if not isinstance(refined, str) and spec_of(refined.model).rows is None:
            # Older formats saved the refined fit without its rows.
            with _silenced():
                refined = self.refine()
        return None if isinstance(refined, str) else estimate_of(refined)

    @cached_property
    def _refined(self) -> RobustGLMResults | str:
        """The refined fit, or why there is none."""
        with _silenced():
            try:
                refined = self.refine()
            except RobustGLMError as error:
                return str(error)
        return refined if refined.converged else "The iteration did not converge."

    @property
    def _has_gap(self) -> bool:
        """Whether a proof was tried and fell short."""
        is_untried = self._tried_proof is False or self._options.method == "search"
        return not (self.is_exact or is_untried)

    @property
    def _proof_status(self) -> str:
        if self._has_gap:
            return f"no (gap {100 * (1 - self.lower_bound / (self.objective or 1.0)):.3g}%)"
        return "yes" if self.is_exact else "no (no proof tried)"

    def _facts_and_tables(self, alpha: float) -> tuple[list[Fact], list[Table]]:
        facts: list[Fact] = [
            *self._family_facts(),
            ("Method", self.method),
            ("q", self.q),
            ("Objective", Number(self.objective, ".6g")),
            ("Proved optimal", self._proof_status),
            ("Scale", Number(self.scale, ".5g")),
        ]
        classical = self._classical_params
        is_linear = self._spec.family.is_linear
        columns = {
            self._spec.estimator: self._params,
            "least squares" if is_linear else "classical GLM": (
                np.full(self._params.size, np.nan) if classical is None else classical
            ),
        }
        tables = [Table.of_estimates(self._raw_title, self._spec.names, columns)]
        if not isinstance(self._refined, str):
            tables += refined_report(self._refined, alpha)[1]
        return facts, tables

    def _all_notes(self) -> list[Note]:
        notes = [*self._notes_on_objective(), *super()._all_notes()]
        if isinstance(self._refined, str):
            return [*notes, Note("refinement", f"No refined estimates: {self._refined}")]
        choices = dict(refined_report(self._refined, 0.05)[0])
        start = choices["Starting values"]
        start = f"the {start} fit" if start in (self._spec.estimator, "Huber") else "a simple fit"
        text = (
            "Use the refined estimates for tests and intervals. They are an M-estimate with the "
            f"norm {choices['Norm']} and {choices['Covariance Type']} standard errors. The "
            f"iteration began at {start}."
        )
        # Both fits can raise the same caution, each with its own figures.
        said = {"flagged_rows", "invalid_means", *(note.kind for note in notes)}
        refined = [prefixed("Refined fit: ", n) for n in self._refined.notes if n.kind not in said]
        return [*notes, Note("refinement", text), *refined]

    def _notes_from_rows(self) -> list[Note]:
        return invalid_means(self._fitted)

    def _objective_in_words(self) -> str:
        measure = "squared residual" if self._spec.family.is_linear else "unit deviance"
        return f"The fit minimises the q-th smallest {measure}, shown as the objective."

    def _notes_on_objective(self) -> list[Note]:
        notes = [Note("objective", self._objective_in_words())]
        if self.objective == 0:
            text = f"Exact fit: at least {self.q} rows lie on it, so all others are outliers."
            notes.append(Note("exact_fit", text))
        if self._has_gap:
            text = (
                "The proof is unfinished, so a better fit may exist. No fit has an objective "
                f"below {self.lower_bound:.6g}, and the gap is the distance to that bound."
            )
            notes.append(Note("objective", text))
        if self._classical_params is None:
            notes.append(Note("classical", "The classical fit does not converge on these data."))
        return notes


@record("lms results")
class LMSResults(LMDResults):
    """The results of a least median of squares (LMS) fit.

    ``params`` holds the coefficients and ``objective`` the q-th smallest squared residual, and
    ``is_exact`` says whether that is proved to be the minimum. Print ``summary()`` for an overview.
    ``outliers()`` flags the rows that do not follow the fit, and ``refine()`` gives a more precise
    fit with standard errors. The other attributes are those of ``LMDResults``.
    """

    _title = "Least Median of Squares"
