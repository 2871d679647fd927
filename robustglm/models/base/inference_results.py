"""Wald inference, for the results that have a covariance."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InferenceWarning, InputError, NoEstimateError, _warn
from robustglm.inference.bootstrap import bootstrap
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inference.margins import Fit, MarginalEffects, marginal_effects
from robustglm.inference.prediction import Prediction
from robustglm.inference.wald import exponentiated, wald_frame, wald_table
from robustglm.inputs import checks
from robustglm.inputs.checks import listing, quoted
from robustglm.inputs.sample import Sample
from robustglm.inputs.variables import Variables
from robustglm.leverage.distances import underived
from robustglm.leverage.rule import SetAside
from robustglm.models.base.diagnosed_results import DiagnosedResults
from robustglm.models.base.model import ModelT, SpecT
from robustglm.models.base.tested_results import TestedResults
from robustglm.report.plots import fits, residuals
from robustglm.report.summary import RobustSummary, Table, number
from robustglm.tuning import FEW_EFFECTIVE_ROWS, MUCH_LARGER_ERRORS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary2 import Summary


class InferenceResults(TestedResults[ModelT, SpecT]):
    """Results of an estimator that is asymptotically normal."""

    _saved = DiagnosedResults._saved | {
        "covariance": "_covariance",
        "cov_type": "cov_type",
        "cov_kwds": "_cov_facts",
        "use_t": "use_t",
        "is_slope": "_is_slope",
        "converged": "converged",
        "maxiter": "_maxiter",
        "set_aside": "_set_aside",
        "weight_notes": "_weight_notes",
        "variance_note": "_variance_note",
    }
    _set_aside: SetAside | None = None
    _maxiter: int
    cov_type: str
    converged: bool

    @abstractmethod
    def _influence_at(self, cases: Sample) -> Array:
        """The influence function, a row per case."""

    @abstractmethod
    def _analytic_covariance(self, choice: CovarianceChoice) -> Array:
        """The covariance under any choice but the bootstrap."""

    @abstractmethod
    def _margins_fit(self) -> Fit:
        """The fit as marginal effects need it."""

    @abstractmethod
    def _ratio_name(self) -> str | None:
        """What the exponential of a slope is, if the link gives it a meaning."""

    @abstractmethod
    def _prediction_for(self, rows: Sample) -> Prediction:
        """Means or probabilities with their errors."""

    @abstractmethod
    def _outcomes_at(self, rows: Sample, params: Array) -> Array:
        """Means or probabilities under other parameters, a column for each."""

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._by_parameter(np.sqrt(np.maximum(np.diag(self._covariance), 0.0)))

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics, or t with ``use_t``."""
        return self._wald_frame(0.05).iloc[:, 2].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        return self._wald_frame(0.05).iloc[:, 3].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald confidence intervals.

        Parameters
        ----------
        alpha : float
            One minus their level.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper in column 1.
        """
        return self._wald_frame(alpha).iloc[:, 4:].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        names = self._spec.names
        return pd.DataFrame(self._covariance, names, names, copy=True)

    def summary(
        self, *, alpha: float = 0.05, title: str | None = None, eform: bool = False
    ) -> RobustSummary:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float
            One minus the level of the confidence intervals.
        title : str, optional
            Replaces the heading.
        eform : bool
            Whether to show odds, rate or other ratios: the exponentials of the coefficients.

        Returns
        -------
        Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.
        """
        (facts, estimates, *others), notes = self._summary_parts(alpha, title)
        tables = [estimates]
        if eform:
            if (name := self._ratio_name()) is None:
                raise InputError(
                    "eform=True needs a logit, log or (for GLMs) cloglog link: under this one the "
                    "exponential of a coefficient is no ratio. See get_margeff()."
                )
            frame = self._wald_frame(alpha)
            plain = np.arange(len(frame)) >= (
                self.df_model if self._spec.has_thresholds else np.inf
            )
            tables = [wald_table("", exponentiated(frame[~plain], name))]
            tables += [wald_table("Thresholds", frame[plain])] * bool(plain.any())
            baseline = " An intercept's row gives the baseline." * bool(self.df_model < sum(~plain))
            notes.append(f"The tests are of {name}s of 1.{baseline}")
        return RobustSummary([facts, *tables, *others], notes)

    def summary2(
        self, *, alpha: float = 0.05, title: str | None = None, float_format: str = "%.4f"
    ) -> "Summary":
        """Summarise the fit in statsmodels' second style, whose ``tables`` are DataFrames.

        Parameters
        ----------
        alpha, title
            As in ``summary``.
        float_format : str
            How the estimates are printed.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
        """
        from statsmodels.iolib.summary2 import Summary

        (facts, _, *others), notes = self._summary_parts(alpha, title)
        frame = self._wald_frame(alpha).rename(columns={"coef": "Coef.", "std err": "Std.Err."})
        summary = Summary()
        summary.add_df(pd.DataFrame(facts.printed_rows), index=False, header=False, align="l")
        summary.add_df(frame, float_format=float_format)
        for table in others:
            summary.add_df(pd.DataFrame(table.printed_rows, columns=table.header), index=False)
        summary.add_title(facts.title)
        for note in notes:
            summary.add_text(note)
        return summary

    def get_margeff(
        self,
        at: str = "overall",
        *,
        wrt: str = "columns",
        method: str = "dydx",
        dummy: bool = False,
    ) -> MarginalEffects:
        """Marginal effects on the mean, or on each level's probability.

        Parameters
        ----------
        at : {"overall", "mean", "median"}
            The average effect over the rows, or the effect at their mean or median. Rows that are
            set aside are left out, and so are those that a GLM's norm rejects (weight 0).
        wrt : {"columns", "variables"}
            "columns" moves one column of the design at a time, as statsmodels does, even if terms
            share a variable. "variables" moves a variable through all its terms, and compares each
            level of a factor with its reference; at a mean or median, factors keep their shares.
        method : {"dydx", "eyex", "dyex", "eydx"}
            Derivatives, elasticities, or the two semi-elasticities.
        dummy : bool
            Whether 0/1 numbers get the change from 0 to 1 in place of a derivative.

        Returns
        -------
        MarginalEffects
        """
        fit = self._margins_fit()
        notes = self._stored_function_notes(None) if wrt == "variables" else []
        return marginal_effects(fit, at, wrt, method, dummy, notes)

    def _stored_function_notes(self, variable: str | None) -> list[str]:
        """Warn of columns such as ``expersq``, which stay put while ``exper`` moves."""
        sample = self._spec.sample
        stored = set(sample.carriers) - set(underived(sample))
        if variable is not None and variable not in stored:
            others = {k: v for k, v in sample.carriers.items() if k != variable}
            stored &= set(underived(replace(sample, carriers=others)))
        if not stored:
            return []
        note = (
            f"{listing(sorted(stored))} follows from other columns, but effects move each column "
            "alone. Write it in the formula, as I(x**2) or x:z, so that it moves with them."
        )
        _warn(note, InferenceWarning)
        return [note]

    def influence_function(self, new: Any, **offsets: Any) -> pd.DataFrame:
        """The estimator's influence function at new rows.

        Parameters
        ----------
        new : DataFrame or tuple
            The rows, with their responses; without a formula, ``(endog, exog)``.
        **offsets
            ``offset``, ``exposure`` or ``var_weights``, where the model was given arrays.

        Returns
        -------
        DataFrame
            Rows by parameters. Adding a row with a small weight w changes the estimates by about
            ``w / nobs`` times its line.

        Notes
        -----
        It is ``inverse(M) @ psi(x, y)``, where psi is the row's term in the estimating equation
        and M is minus that equation's mean derivative over the fitted rows.
        """
        cases = self._spec.new_cases(new, offsets)
        return pd.DataFrame(self._influence_at(cases), cases.index, self._spec.names)

    def plot_effect(
        self, variable: str, *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the predicted mean or probabilities along a variable, beside the classical fit's.

        Other numbers, offsets and exposures are held at their medians, and other factors at their
        commonest level.

        Parameters
        ----------
        variable : str
            A column of the data that the formula reads. It moves through all its terms.
        alpha : float
            One minus the level of the confidence bands, which hold point by point.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        spec, sample = self._spec, self._spec.sample
        variables = Variables(spec.recipe, sample)
        checks.require_choice("variable", variable, variables.names)
        kept = sample.case_weights > 0
        kept[self._set_aside.rows if self._set_aside else []] = False
        grid, observed = variables.grid(variable, kept)
        self._stored_function_notes(variable)
        offsets = {
            name: grid.to_numpy(float)
            if spec.recipe.extra_columns.get(name) == variable
            else np.full(len(grid), np.median(values))
            for name, values in sample.extras.items()
            if name in spec.offsets
        }
        design = variables.design(
            variables.typical() | {variable: grid.to_numpy()}, np.zeros(len(grid), int)
        )
        rows = Sample(None, design, grid.index, offsets, {})
        prediction = self._prediction_for(rows)
        low, high = prediction.conf_int(alpha).to_numpy().T.reshape(2, len(grid), -1)
        try:
            classical = spec.classical_estimate()
        except NoEstimateError:
            classical = None
        return fits.plot_effect(
            grid,
            (pd.DataFrame(prediction.predicted), low, high),
            None if classical is None else self._outcomes_at(rows, classical),
            observed,
            f"{'Probability of' if spec.has_thresholds else 'Predicted'} {spec.endog_name}",
            ax,
        )

    def plot_influence_function(
        self, new: pd.DataFrame, x: str, parameter: str, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the influence on one parameter along a column, a curve for each response.

        Parameters
        ----------
        new : DataFrame
            A grid of rows with their responses.
        x : str
            The column of ``new`` on the horizontal axis.
        parameter : str
            A name in ``params``.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        choices: Mapping[str, Any] = {x: new.columns, parameter: self._spec.names}
        for name, known in choices.items():
            if name not in known:
                raise InputError(f"{name!r} is not one of {quoted(known, 20)}.")
        cases = self._spec.new_cases(new, {})
        responses = pd.Series(self._spec.response_labels(cases), name=self._spec.endog_name)
        influence = self.influence_function(new)[parameter]
        return residuals.plot_influence_curves(new[x], influence, responses, ax)

    def remove_data(self) -> None:
        """Drop every row. Estimates, tests, ``predict(new)`` and ``summary`` still work."""
        super().remove_data()
        self._set_aside = self._set_aside and self._set_aside.without_rows()

    def _set_covariance(self, choice: CovarianceChoice, seed: int, is_exact: bool = False) -> None:
        spec, k = self._spec, self._params.size
        self.cov_type, self.use_t = choice.name, choice.use_t
        facts = {"maxlags": choice.maxlags} if choice.name == "HAC" else {}
        if groups := choice.count_clusters(spec.sample.counts):
            facts["n_groups"] = groups
        if is_exact:
            self._covariance = np.zeros((k, k))
        elif choice.name == "bootstrap":
            self._covariance, facts["n_failed"] = bootstrap(
                spec.sample, lambda rows: self._refit(spec.with_sample(rows)), choice, seed
            )
            facts["reps"] = choice.reps
        else:
            self._covariance = self._analytic_covariance(choice)
        self._cov_facts = facts
        sampling_weights, counts = spec.sample.sampling_weights, spec.sample.counts
        effective = (sampling_weights @ counts) ** 2 / (sampling_weights**2 @ counts)
        if effective < min(FEW_EFFECTIVE_ROWS * k, counts.sum() / 4):
            self._variance_note = (
                f"The sampling weights are so unequal that they are worth {effective:.0f} equal "
                "rows. The heaviest decide the fit and its flags, and the standard errors are "
                "unreliable. Check the weights, or trim them."
            )
            _warn(self._variance_note, InferenceWarning)

    def _inference_notes(self) -> list[str]:
        facts, notes = self.cov_kwds, [self._variance_note]
        if "sampling_weights" in self._spec.recipe.extra_columns:
            notes.append("With sampling weights the estimates describe the weighted population.")
        if "reps" in facts:
            drawn = f"{facts['n_groups']} clusters" if "n_groups" in facts else "rows"
            notes.append(
                f"Bootstrap of {drawn}: {facts['reps']} refits, {facts['n_failed']} failed."
            )
        elif "n_groups" in facts:
            notes.append(f"Standard errors allow for {facts['n_groups']} clusters.")
        elif "maxlags" in facts:
            notes.append(f"HAC errors take the rows in order, with {facts['maxlags']} lags.")
        return notes

    @cached_property
    def _variance_note(self) -> str:
        """Say so if the model's standard errors are much smaller than the rows' own."""
        if self.cov_type != "nonrobust" or self._spec.rows is None or not self.converged:
            return ""
        try:
            errors = np.sqrt(np.abs(np.diag(self._analytic_covariance(CovarianceChoice("HC1")))))
        except NoEstimateError:
            return ""
        ratios = errors / self.bse
        ratios = ratios[ratios > MUCH_LARGER_ERRORS].sort_values(ascending=False)
        if ratios.empty:
            return ""
        named = listing((f"{name} ({ratio:.1f} times)" for name, ratio in ratios.items()), 4)
        return (
            f"Heteroskedasticity-robust standard errors are much larger for {named}, so the "
            'variance may not be as the model says. cov_type="HC1" reports them; "HC3" is safer in '
            "small samples."
        )

    def _set_aside_report(self) -> tuple[list[Table], list[str]]:
        if (aside := self._set_aside) is None:
            return [], []
        note = aside.describe(None if self._spec.rows is None else self._spec.sample.index)
        if aside.params_with is None:
            return [], [note]
        columns = zip(self._spec.names, self._params, aside.params_with, strict=True)
        rows = [[name, number(without), number(kept)] for name, without, kept in columns]
        header = ["", "set aside (as above)", "kept (weight_function=None)"]
        return [Table("Estimates without and with the remote rows", header, rows)], [note]

    def _wald_frame(self, alpha: float) -> pd.DataFrame:
        return wald_frame(self._params, self.bse.to_numpy(), self._spec.names, alpha, self._df)
