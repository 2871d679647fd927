"""The results of LMS and LMD."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustglm._typing import Array, Seed
from robustglm.diagnostics.breakdown import BreakdownPoint, most_rows_on_hyperplane
from robustglm.diagnostics.efficiency import efficiency_series
from robustglm.exceptions import InferenceWarning, RobustGLMError, _silenced, _warn
from robustglm.inputs.checks import require_positive
from robustglm.models.base.glm_results import GLMResults
from robustglm.models.base.model import model_of
from robustglm.models.least_quantile.cautions import cautions
from robustglm.models.least_quantile.spec import FitOptions, QuantileSpec
from robustglm.models.robust_glm.model import RobustGLM
from robustglm.models.robust_glm.results import RobustGLMResults, estimates_report
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.numerics.parallel import run_tasks
from robustglm.report.summary import Table, number
from robustglm.solvers.least_quantile.scale import reweighted_scale
from robustglm.solvers.least_quantile.solve import QuantileFit
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.dispersion import median_overdispersion
from robustglm.storage.records import record
from robustglm.tuning import OUTLIER_CUTOFF

if TYPE_CHECKING:
    from robustglm.models.least_quantile.model import LeastQuantileModel

_SLOW_RATE = "it converges at the rate n^(1/3) to a limit that is not normal"


@record("lmd results")
class LMDResults(GLMResults["LeastQuantileModel", QuantileSpec]):
    """A least median of deviance fit.

    Attributes
    ----------
    params : Series
        The raw coefficients. They have no standard errors: see ``refine``.
    q : int
    objective : float
        The q-th smallest unit deviance; for LMS, squared residual.
    is_exact : bool
        Whether it is proved that no double-precision coefficients beat ``objective`` by a
        relative 1e-7.
    lower_bound : float
        A proved bound on the objective; 0 if nothing better is known.
    method : {"exact", "search"}
        What ``method="auto"`` came to.
    scale : float
        The dispersion, as in OLS and GLM; ``sigma`` is its root.
    """

    _title = "Least Median of Deviance"
    # Format 1 does not say.
    _tried_proof: bool | None = None
    _saved = GLMResults._saved | {
        **{name: name for name in ("q", "objective", "is_exact", "lower_bound", "method")},
        "options": "_options",
        "tried_proof": "_tried_proof",
        "row_sets": "_row_sets",
        "refined": "_refined",
    }

    def __init__(self, model: "LeastQuantileModel", fit: QuantileFit, options: FitOptions) -> None:
        super().__init__(model, fit.params, 0.0)
        fixed_scale = self._spec.fixed_scale(options.scale)
        self.q, self.objective = fit.q, fit.objective
        self.is_exact, self.lower_bound = fit.is_exact, fit.lower_bound
        self.method = "exact" if fit.is_exact or options.method == "exact" else "search"
        self._options, self._tried_proof = options, fit.tried_proof
        self._row_sets: tuple[Array, ...] = (fit.inner, fit.reference)
        deviances = self._spec.response.deviances(self._linear)
        robust = reweighted_scale(deviances, fit.q, fit.params.size) if fit.objective else 0.0
        self.scale = robust if fixed_scale is None else fixed_scale

        for note, kind in cautions(self._spec, fit, self._linear, self.df_model > 0):
            self._notes.append(note)
            _warn(note, kind)
        if options.scale is None and fixed_scale is not None:
            self._notes += self._overdispersion_note(
                median_overdispersion(deviances, fit.params.size, fit.q)
            )

    @property
    def inner_set(self) -> pd.Index:
        """The labels of the q rows with the smallest deviances."""
        return self._spec.sample.index[self._row_sets[0]]

    @property
    def reference_set(self) -> pd.Index:
        """The labels of the inner rows, p + 1 as a rule, whose minimax fit has the objective."""
        return self._spec.sample.index[self._row_sets[1]]

    @property
    def bse(self) -> pd.Series:
        """NaN, with a warning: the raw fit has no standard errors. See ``refine``."""
        _warn(
            f"The raw fit has no standard errors, tests or intervals: {_SLOW_RATE}. Use refine().",
            InferenceWarning,
        )
        return self._by_parameter(np.full(self._params.size, np.nan))

    @property
    def tvalues(self) -> pd.Series:
        """NaN, like ``bse``."""
        return self.bse

    @property
    def pvalues(self) -> pd.Series:
        """NaN, like ``bse``."""
        return self.bse

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """NaN for every ``alpha``, like ``bse``."""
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
        """Go on from this fit to an efficient one with valid standard errors.

        Parameters
        ----------
        M : statsmodels RobustNorm, optional
            Tukey's biweight by default, with c = 4.685 unless a skewed family needs more.
            Overdispersed counts get Huber's norm.
        weight_function : {"auto", None, "student", "hard"} or callable
            Leverage weights, as in ``RobustGLM``.
        alpha, cov_type, cov_kwds, use_t, maxiter, rng
            As in ``RobustGLM.fit``. The ``scale`` option of this fit carries over.

        Returns
        -------
        RobustGLMResults
        """
        spec = RobustSpec.refining(self._spec, M, weight_function)
        options = SolveOptions.of(
            self._options.scale, maxiter, rng, lmd_params=self._params, alpha=alpha
        )
        return RobustGLMResults(model_of(RobustGLM, spec), options, cov_type, cov_kwds, use_t)

    def refit_without_outliers(self, cutoff: float = OUTLIER_CUTOFF) -> RobustGLMResults:
        """Drop the flagged rows and fit the rest by maximum likelihood.

        This is the textbook step. Its standard errors are optimistic, since they ignore that
        the data chose the rows; prefer ``refine``.

        Parameters
        ----------
        cutoff : float
            As in ``outliers``.

        Returns
        -------
        RobustGLMResults
        """
        flagged = self.outliers(cutoff).to_numpy()
        kept = RobustSpec.refining(self._spec, norms.LEAST_SQUARES, None)
        kept = kept.with_sample(kept.sample.take(~flagged))
        note = (
            f"Classical refit without {flagged.sum()} flagged rows. The standard errors are "
            "optimistic: they ignore that the data chose those rows."
        )
        options = SolveOptions.of(self._options.scale, notes=(note,))
        return RobustGLMResults(model_of(RobustGLM, kept), options, None, None, None)

    def influence_function(
        self, new: Any, *, n_jobs: int | None = None, progress: bool | None = None, **offsets: Any
    ) -> pd.DataFrame:
        """The sensitivity curve, since the estimator has no influence function.

        Parameters
        ----------
        new : DataFrame or tuple
            The rows, with their responses; without a formula, ``(endog, exog)``.
        n_jobs, progress
            As in ``breakdown_curve``.
        **offsets
            ``offset``, ``exposure`` or ``var_weights``, where the model was given arrays.

        Returns
        -------
        DataFrame
            For each row, n + 1 times the change in the coefficients when the model is refitted
            with it. The column axis is named "sensitivity curve".
        """
        cases, sample = self._spec.new_cases(new, offsets), self._spec.sample
        refits = run_tasks(
            lambda k: self._curve_point(sample.append(cases.take(np.array([k])))),
            range(len(cases)),
            "Refitting",
            n_jobs,
            progress,
        )
        names = pd.Index(self._spec.names, name="sensitivity curve")
        return (pd.DataFrame(refits, cases.index, names, dtype=float) - self._params) * (
            self.nobs + 1
        )

    def breakdown_point(self) -> BreakdownPoint:
        """The smallest share of replaced rows that can carry the coefficients beyond any bound.

        Returns
        -------
        BreakdownPoint

        Notes
        -----
        For LMS it is ``min(n - q + 1, q - h) / n``, where h is the largest number of rows whose
        predictors lie on one hyperplane, ``x'v = 0``. For other families only a bound is known.
        """
        (n, p), q, response = self._spec.exog.shape, self.q, self._spec.response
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
        h, certain = most_rows_on_hyperplane(self._spec.exog, q - 1)
        rows = max(min(n - q + 1, q - h), 1)
        text = f"Replacing {rows} of {n} rows can ruin the fit"
        if certain:
            text += f"; replacing {rows - 1} cannot."
        else:
            text += ". There are too many hyperplanes to try all; a fuller one would lower that."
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
            zeros, self._spec.is_slope, names, f"0, as {_SLOW_RATE}; see refine()"
        )

    def remove_data(self) -> None:
        """Drop every row. The estimates, ``predict(new)`` and ``summary`` still work."""
        super().remove_data()
        self._row_sets = ()

    def _refit(self, spec: QuantileSpec) -> Array:
        return spec.solve(self._options, 1, False).params

    @cached_property
    def _refined(self) -> RobustGLMResults | str:
        """The refined fit without its rows, or why there is none."""
        with _silenced():
            try:
                refined = self.refine()
            except RobustGLMError as error:
                return str(error)
            refined.remove_data()
        return refined if refined.converged else "The iteration did not converge."

    @property
    def _proof_status(self) -> str:
        if self.is_exact:
            return "yes"
        if self._tried_proof is False or self._options.method == "search":
            return "no (no proof tried)"
        return f"no (gap {100 * (1 - self.lower_bound / (self.objective or 1.0)):.3g}%)"

    def _report(self, alpha: float) -> tuple[list[tuple[str, str]], list[Table], list[str]]:
        linear = self._spec.family.is_linear
        facts = [
            *self._family_facts(),
            ("Method", self.method),
            ("q", str(self.q)),
            ("Objective", f"{self.objective:.6g}"),
            ("Proved optimal", self._proof_status),
            ("Scale", f"{self.scale:.5g}"),
        ]
        classical = self._classical_params
        beside = np.full(self._params.size, np.nan) if classical is None else classical
        rows = zip(self._spec.names, self._params, beside, strict=True)
        tables = [
            Table(
                "Raw coefficients (no standard errors exist)",
                ["", "LMS" if linear else "LMD", "least squares" if linear else "classical GLM"],
                [[name, number(robust), number(other)] for name, robust, other in rows],
            )
        ]
        measure = "squared residual" if linear else "unit deviance"
        notes = [f"The objective is the q-th smallest {measure}."]
        if self.objective == 0:
            notes.append(
                f"Exact fit: at least {self.q} rows lie on it, so all others are outliers."
            )
        if "gap" in self._proof_status:
            notes.append(f"No fit has an objective below {self.lower_bound:.6g}; that is the gap.")
        if classical is None:
            notes.append("The classical fit does not converge on these data.")
        notes += [*self._notes, *self._invalid_mean_note()]
        refined = self._refined
        if isinstance(refined, str):
            return facts, tables, [*notes, f"No refined estimates: {refined}"]
        choices, more_tables, more_notes = estimates_report(
            refined, "Refined estimates, from .refine()", alpha
        )
        listed = "; ".join(f"{name.lower()}: {value}" for name, value in choices)
        # Both fits can raise the same caution, each with its own figure.
        said = {note[:30] for note in notes}
        notes += [f"Refined fit ({listed}):", *(f"- {n}" for n in more_notes if n[:30] not in said)]
        return facts, tables + more_tables, notes


@record("lms results")
class LMSResults(LMDResults):
    """A least median of squares fit. It has the attributes and methods of ``LMDResults``."""

    _title = "Least Median of Squares"
