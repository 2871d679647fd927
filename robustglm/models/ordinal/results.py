"""The results of WML."""

import re
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.diagnostics.breakdown import BreakdownPoint, unknown_breakdown
from robustglm.diagnostics.efficiency import efficiency_series, variance_ratios
from robustglm.exceptions import (
    ConvergenceWarning,
    FragileFitWarning,
    InferenceWarning,
    InputError,
    NoEstimateError,
    _warn,
)
from robustglm.inference import parallel_slopes
from robustglm.inference.covariance import CovarianceChoice, require_spare_rows
from robustglm.inference.wald import wald_table
from robustglm.inputs.checks import listing, require_choice, require_positive
from robustglm.inputs.sample import Sample
from robustglm.leverage.rule import decisive_notes
from robustglm.leverage.weights import low_weights
from robustglm.models.base.model import spec_of
from robustglm.models.base.results import row_property
from robustglm.models.ordinal.plots import OrdinalPlots
from robustglm.models.ordinal.predictions import error_rate
from robustglm.models.ordinal.spec import OrdinalFit, OrdinalSpec
from robustglm.numerics.information import inverse, sandwich
from robustglm.numerics.scaling import Scaling
from robustglm.report.summary import Table
from robustglm.solvers.ordinal.layout import Layout
from robustglm.solvers.ordinal.likelihood import (
    OrdinalScores,
    draw_classes,
)
from robustglm.solvers.ordinal.newton import maximise
from robustglm.storage.records import record

if TYPE_CHECKING:
    from robustglm.models.ordinal.model import WML


@record("wml results")
class WMLResults(OrdinalPlots):
    """A weighted maximum likelihood fit of an ordinal model.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The slopes, then the cut-points, named like ``Poor|Average``.
    llf : float
        The maximised log-likelihood, with the rows' weights.
    cov_type : str
    converged : bool
    """

    _title = "Ordinal Regression"
    _saved = OrdinalPlots._saved | {
        "llf": "llf",
        "llnull": "llnull",
        "iterations": "_iterations",
        "clusters": "_clusters",
        "use_correction": "_use_correction",
        "crossed_note": "_crossed_note",
        "error_rate": "_error_rate",
        "downweighted_note": "_downweighted_note",
    }

    def __init__(
        self, model: "WML", fit: OrdinalFit, choice: CovarianceChoice, maxiter: int, seed: int
    ) -> None:
        spec, maximum = spec_of(model), fit.maximum
        params = spec.to_original @ maximum.params
        super().__init__(model, params, spec.sample.counts.sum(), spec.layout.n_slopes)
        self.llf, self.converged = maximum.value, maximum.converged
        self._mcd, self._set_aside = fit.leverage, fit.set_aside
        self._clusters, self._use_correction = choice.clusters, choice.corrected
        self._iterations, self._maxiter = maximum.iterations, maxiter
        self._scaled_params, self._curvature = maximum.params, maximum.curvature
        if fit.set_aside is not None:
            fit.set_aside.warn(spec.sample.index)
        self._set_covariance(choice, seed)
        if self._crossed_note:
            _warn(self._crossed_note, FragileFitWarning)
        if not self.converged:
            _warn(
                f"The iteration stopped after {maximum.iterations} steps without converging, so "
                "do not trust these figures. Raise maxiter, or check for extreme predictors.",
                ConvergenceWarning,
            )

    @property
    def scale(self) -> float:
        """1, as in statsmodels' discrete models."""
        return 1.0

    @property
    def weights(self) -> pd.Series:
        """Each row's leverage weight, without its frequency or sampling weight."""
        return self._by_row(self._weights)

    @property
    def robust_distances(self) -> pd.Series:
        """The distances of the continuous predictors from their MCD centre, not squared."""
        return self._by_row(self._leverage(np.random.default_rng(0)).distances(self._spec.sample))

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
        likelihood, spec = self._spec.likelihood(), self._spec
        layout = Layout.parallel(0, len(spec.levels) - 1)
        null = replace(likelihood, columns=likelihood.columns[:0], layout=layout)
        return maximise(null, spec.sample.case_weights, self._weights, [], spec.levels, 200).value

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
        of HC3 or the bootstrap. Terms in ``nonparallel`` are not tested.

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
        spec, p = self._spec, len(self._spec.recipe.exog_names)
        if len(spec.levels) < 3 or spec.layout.is_free.all():
            raise InputError("The test needs at least three levels and one slope that they share.")
        if p * (len(spec.levels) - 1) > 2000:
            raise InputError(
                "The test is limited to 2,000 slopes over all thresholds. Merge levels."
            )
        rows = (
            self._spec.likelihood(),
            self._scaled_params,
            spec.sample.counts,
            self._weights * spec.sample.sampling_weights,
        )
        outer = None if self.cov_type == "nonrobust" else self._outer_product
        if method == "brant":
            parts = parallel_slopes.brant_departures(
                *rows, spec.recipe.exog_names, spec.levels, outer
            )
        else:
            parts = parallel_slopes.score_departures(*rows, outer)
        return parallel_slopes.chi_squared_tests(
            *parts, spec.recipe.terms, spec.nonparallel, method
        )

    def breakdown_point(self) -> BreakdownPoint:
        """What is known about the share of added rows that drives the slopes to 0 or infinity.

        Returns
        -------
        BreakdownPoint
        """
        if self._spec.screens:
            return unknown_breakdown(
                "No value is proved. Leverage points are set aside only beyond a gap, and up to "
                "25% of the rows. See breakdown_curve() for these data."
            )
        if self._spec.nonparallel and self._mcd is None:
            return unknown_breakdown("No value is proved with nonparallel. See breakdown_curve().")
        if self._is_weighted:
            return unknown_breakdown(
                "No value is proved for the weighted fit. Its weights rest on an MCD that "
                "withstands 25% of outliers. See breakdown_curve() for these data."
            )
        if not self.df_model:
            return unknown_breakdown("The model has no slopes to break down.")
        rows = self.df_model * len(self._spec.levels)
        return BreakdownPoint(
            rows / (self.nobs + rows),
            "upper bound",
            rows,
            f"Added rows cannot make the estimates explode, but pJ = {rows} of them drive the "
            "slopes to 0 (implosion); see implosion_rows().",
        )

    def implosion_rows(self, bound: float) -> pd.DataFrame:
        """The pJ rows of Proposition 3, which push the maximum likelihood slopes towards 0.

        Parameters
        ----------
        bound : float
            With these rows added, the norm of the unweighted fit's slopes is at most this.

        Returns
        -------
        DataFrame
            The design's columns and the response: every level, far out on every axis.
        """
        p, levels, exog = self.df_model, self._spec.levels, self._spec.exog
        if self._spec.offset_of(self._spec.sample).any() or self._spec.nonparallel:
            raise InputError("Proposition 3 does not cover models with an offset or nonparallel.")
        floor = -(self.nobs + p * len(levels)) * np.log(len(levels))
        reach = 1.05 ** np.arange(3000.0)
        enough = (
            np.maximum(self._spec.latent.log_cdf(-reach), self._spec.latent.log_sf(reach)) < floor
        )
        if not enough.any():
            raise NoEstimateError(
                "With this link's heavy tails the rows lie beyond floating point."
            )
        margin = reach[enough.argmax()] / require_positive("bound", bound)
        distance = np.sqrt(p) * (2 * margin + np.linalg.norm(exog, axis=1).max())
        rows = pd.DataFrame(np.repeat(np.eye(p), len(levels), axis=0) * distance)
        rows.columns = self._spec.names[:p]
        rows[self._spec.endog_name] = levels * p
        return rows

    def asymptotic_efficiency(self) -> pd.Series:
        """Maximum likelihood's variance over this estimator's, at the fitted design and model.

        Returns
        -------
        Series
            The mean ratios for ``"thresholds"`` and ``"slopes"``, then each parameter's.
        """
        frequencies, weights = self._spec.sample.case_weights, self._weights
        information = partial(self._spec.likelihood().information, self._scaled_params)
        ratios = variance_ratios(information, frequencies, weights, self._spec.to_original)
        return efficiency_series(ratios, self._spec.is_slope, self._spec.names, "efficiency")

    def remove_data(self) -> None:
        """Drop every row. Estimates, tests, ``predict(new)`` and ``summary`` still work."""
        super().remove_data()
        self._clusters, self._downweighted_note = None, ""
        self._crossed_note = re.sub(r" rows \(.*?\), so", " rows, so", self._crossed_note)

    @property
    def _is_weighted(self) -> bool:
        smooth = self._mcd is not None and bool(self._mcd.names)
        is_survey = "sampling_weights" in self._spec.recipe.extra_columns
        return smooth or is_survey or self._set_aside is not None

    @row_property
    def _scaled_params(self) -> Array:
        return self._spec.layout.to_scaled(self._spec.scaling, self._params)

    @row_property
    def _curvature(self) -> Array:
        weights = self._spec.sample.case_weights * self._weights
        return self._spec.likelihood().totals(self._scaled_params, weights)[2]

    @property
    def _bread(self) -> Array:
        """What turns the total score into a change of the design's parameters."""
        return self._spec.to_original @ inverse(self._curvature)

    @cached_property
    def _crossed_note(self) -> str:
        return "" if self._spec.rows is None else self._crossing_note(self._spec.sample)

    @row_property
    def _weights(self) -> Array:
        sample, aside = self._spec.sample, self._set_aside
        return self._weights_of(sample) if aside is None else aside.weights(len(sample))

    @cached_property
    def _error_rate(self) -> float:
        return self.misclassification_rate()

    def _weights_of(self, sample: Sample) -> Array:
        if self._mcd is None:
            return np.ones(len(sample))
        return self._mcd.weights(sample, self._spec.weight_function)

    def _outer_product(self, scores: Array) -> Array:
        lags = self.cov_kwds.get("maxlags", 0)
        choice = CovarianceChoice(self.cov_type, self._clusters, self._use_correction, lags)
        return choice.outer_product(scores, self._spec.sample.counts, self._params.size)

    def _analytic_covariance(self, choice: CovarianceChoice) -> Array:
        sample, params, meat = self._spec.sample, self._scaled_params, self._curvature
        weights = self._weights * sample.sampling_weights * (sample.counts > 0)
        if choice.name == "HC3":
            likelihood = self._spec.likelihood()
            scores, leverages = likelihood.scores_without_own_row(params, weights, inverse(meat))
            require_spare_rows(leverages, sample)
            meat = choice.outer_product(scores, sample.counts, params.size)
        elif choice.name != "nonrobust":
            scores = self._spec.likelihood().scores(params) * weights
            meat = choice.outer_product(scores, sample.counts, params.size)
        elif self._is_weighted and self._spec.distr == "cauchit":
            # Its rows' observed information can be negative, so the expected one is used.
            meat = self._spec.likelihood().information(params, sample.counts * weights**2)
        elif self._is_weighted:
            meat = self._spec.likelihood().totals(params, sample.counts * weights**2)[2]
        return sandwich(self._bread, meat)

    @cached_property
    def _weight_notes(self) -> list[str]:
        if self._spec.rows is None:
            return []
        terms = self._spec.likelihood().intervals(self._scaled_params)
        curvatures = np.abs(terms.by_lower_twice + terms.by_upper_twice + 2 * terms.by_both)
        decisive = decisive_notes(self._spec.sample, self._weights * np.nan_to_num(curvatures))
        return [low_weights(self._weights, self._weights, self._spec.sample.counts), *decisive]

    def _unweighted_only(self, name: str, value: float) -> float:
        if not self._is_weighted:
            return float(value)
        _warn(
            f"{name} is not valid for a weighted likelihood. Compare models with wald_test, or "
            "fit with weight_function=None.",
            InferenceWarning,
        )
        return np.nan

    def _influence_at(self, cases: Sample) -> Array:
        scores = self._spec.likelihood(cases).scores(self._scaled_params)
        bread = self.nobs * self._bread
        return (bread @ (scores * self._weights_of(cases))).T

    def _score_model(self, scaling: Scaling) -> OrdinalScores:
        matrix = self._spec.layout.to_original(scaling)
        likelihood, params = (
            self._spec.likelihood(scaling=scaling),
            self._spec.layout.to_scaled(scaling, self._params),
        )
        return OrdinalScores(likelihood, params, matrix, self._spec.is_slope)

    def _refit(self, spec: OrdinalSpec) -> Array | None:
        return spec.estimate(self._maxiter)

    def _simulated(self, rng: np.random.Generator) -> Sample:
        sample = self._spec.sample.take(self._spec.sample.repeated_rows)
        sample.extras.pop("freq_weights", None)
        linear, cuts = self._linear(sample, self._params), self._cuts(sample, self._params)
        return replace(sample, endog=draw_classes(self._spec.latent, cuts, linear, rng))

    def _curve_entries(self, params: Array) -> dict[str, float]:
        rate = error_rate(self._table(self._spec.sample, params))
        return super()._curve_entries(params) | {"misclassification_rate": rate}

    @cached_property
    def _downweighted_note(self) -> str:
        if (
            self._mcd is None
            or not self._mcd.names
            or self._spec.rows is None
            or self._spec.screens
        ):
            return ""
        order = np.argsort(-self.robust_distances.to_numpy(), kind="stable")
        order = order[np.argsort(self._weights[order], kind="stable")]
        order = order[self._spec.sample.case_weights[order] > 0]
        low = order[self._weights[order] < min(self._weights.max(), 1.0)][:10]
        rows = [f"{self._spec.sample.index[i]} ({self._weights[i]:.2g})" for i in low]
        return f"Most downweighted rows (weight): {listing(rows, 10) or 'none'}."

    def _report(self, alpha: float) -> tuple[list[tuple[str, str]], list[Table], list[str]]:
        spec, weighted, p = self._spec, self._is_weighted, self.df_model
        trusting = "sandwich" if weighted else "nonrobust"
        function = spec.weight_function.label if self._mcd and self._mcd.names else "none"
        facts = [
            ("Method", "Weighted ML" if weighted else "Maximum likelihood"),
            ("Link Function", spec.distr),
            ("Weight function", "auto" if spec.screens else function),
            (
                "Converged",
                f"{'yes' if self.converged else 'NO'} ({self._iterations} steps)",
            ),
            ("Covariance Type", trusting if self.cov_type == "nonrobust" else self.cov_type),
            ("Weighted log-lik." if weighted else "Log-Likelihood", f"{self.llf:.6g}"),
            ("Misclassified", f"{self._error_rate:.1%}"),
            *self._overall_test(),
        ]
        if not weighted:
            facts += [("AIC", f"{self.aic:.6g}"), ("BIC", f"{self.bic:.6g}")]
            if p and self.cov_type == "nonrobust":
                facts += [
                    ("LL-Null", f"{self.llnull:.6g}"),
                    ("LLR p-value", f"{self.llr_pvalue:.3g}"),
                ]
        notes = [
            f"Levels: {' < '.join(map(str, spec.levels))}.",
            "P(Y <= j) = F(threshold_j - x'b), so a positive slope favours higher levels.",
        ]
        if spec.nonparallel:
            notes.append(f"A slope for each threshold: {listing(spec.nonparallel, 20)}.")
        if self._mcd is not None:
            notes.append(self._mcd.describe())
        notes.append(self._downweighted_note)
        tables, aside = self._set_aside_report()
        notes += [*aside, *self._weight_notes, self._crossed_note, *self._inference_notes()]
        return facts, [wald_table("", self._wald_frame(alpha)), *tables], list(filter(None, notes))
