"""Standard errors, tests and effects, for the results that have a covariance."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError, NoEstimateError, _silenced
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inference.few_units import overstated_significance
from robustglm.inference.hypotheses import WaldTests
from robustglm.inference.margins import MarginalEffects
from robustglm.inference.nested import NestedComparison
from robustglm.inference.wald import critical_value, ratio_tables, wald_frame, wald_table
from robustglm.inputs import checks
from robustglm.inputs.design import linear_constraint
from robustglm.inputs.variables import Variables
from robustglm.leverage.distances import Leverage
from robustglm.models.base import journal_facts, plots
from robustglm.models.base.effect_inputs import effects_of
from robustglm.models.base.error_notes import DOUBTS_ABOUT_ERRORS, about_errors
from robustglm.models.base.estimate import Estimate, FinishedFit
from robustglm.models.base.model import ModelT, SpecT, spec_of
from robustglm.models.base.nesting import compare_models
from robustglm.models.base.notes import warn_of_stored_functions
from robustglm.models.base.results import Results, row_property
from robustglm.models.base.sensitivity_table import chosen_parameters, sensitivity_table
from robustglm.notes import Note
from robustglm.report.journal import Statistic
from robustglm.report.second_style import second_style_summary
from robustglm.report.summary import Cell, Fact, Number, RobustSummary, Table, ratio_decimals
from robustglm.sensitivity.comparison import ClassicalComparison, compare_estimates
from robustglm.sensitivity.overturn import OVERTURN_SHARE, Overturning, checked_term, overturn
from robustglm.sensitivity.overturn_fits import Internals, RobustRefitter
from robustglm.sensitivity.table import Sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary2 import Summary
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults


class InferenceResults(Results[ModelT, SpecT]):
    """Results of an estimator that is asymptotically normal."""

    _saved = Results._saved | {
        "solution": "_solution",
        "covariance": "_covariance",
        "cov_type": "cov_type",
        "use_t": "use_t",
        "converged": "converged",
        "is_slope": "_is_slope",
        "share_without_weight": "_share_without_weight",
    }

    def __init__(self, model: ModelT, fit: FinishedFit[Estimate[SpecT]]) -> None:
        solution = fit.estimate.solution
        super().__init__(model, solution.params, fit.notes)
        # The estimate is otherwise rebuilt on demand, as it is after loading.
        vars(self)["_estimate"] = fit.estimate
        self._solution = solution
        self._covariance = fit.covariance
        self.converged = solution.converged
        self.cov_type = fit.covariance.choice.name
        self.use_t = fit.covariance.choice.use_t

    @property
    @abstractmethod
    def _estimate(self) -> Estimate[SpecT]:
        """The solution with its rows."""

    @abstractmethod
    def _fit_again(self, spec: SpecT, choice: CovarianceChoice) -> Self:
        """A fit of another spec from scratch, under this fit's options."""

    @abstractmethod
    def _weights_for_effects(self) -> Array:
        """How much each row counts in an average effect."""

    @property
    @abstractmethod
    def _estimator(self) -> str:
        """The estimator's name in a regression table."""

    # Standard errors and tests

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._by_parameter(self._covariance.standard_errors)

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics, or t with ``use_t``."""
        return self._wald_frame(0.05).iloc[:, 2].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        return self._wald_frame(0.05).iloc[:, 3].rename(None)

    @property
    def cov_kwds(self) -> dict[str, int]:
        """The counts behind the covariance, such as ``n_groups``, ``n_strata`` or ``reps``."""
        return dict(self._covariance.facts)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute Wald confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper in column 1.
        """
        return self._wald_frame(alpha).iloc[:, 4:].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        names = self._spec.names
        return pd.DataFrame(self._covariance.matrix, names, names, copy=True)

    def t_test(self, r_matrix: Any) -> "ContrastResults":
        """Test linear hypotheses one by one, with z statistics or, under ``use_t``, t.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses ``R b = q``. Give text in the names of ``params``, such as
            ``"x1 = x2, x3 = 0"``, or the matrix R (with q = 0), or the pair (R, q).

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._tests.one_by_one(*linear_constraint(r_matrix, self._spec.names))

    def wald_test(
        self, r_matrix: Any, *, scalar: bool = True, use_f: bool | None = None
    ) -> "ContrastResults":
        """Test linear hypotheses jointly, with a chi-squared or F statistic.

        With few clusters, ``pvalue`` is too small for a test of several hypotheses. So under
        clustered errors, such a test also has a ``hotelling_pvalue`` that corrects for this.
        A warning says if that changes the verdict.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses ``R b = q``. Give text in the names of ``params``, such as
            ``"x1 = x2, x3 = 0"``, or the matrix R (with q = 0), or the pair (R, q).
        scalar : bool, default True
            Whether the statistic is a number, or a 1 by 1 array as in older statsmodels.
        use_f : bool, optional
            Whether to give an F statistic. By default it is given if the fit has ``use_t``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        matrix, values = linear_constraint(r_matrix, self._spec.names)
        return self._tests.jointly(matrix, values, scalar=scalar, use_f=use_f)

    def f_test(self, r_matrix: Any) -> "ContrastResults":
        """Test linear hypotheses jointly, with an F statistic.

        It is the Wald statistic divided by the number of hypotheses.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses ``R b = q``. Give text in the names of ``params``, such as
            ``"x1 = x2, x3 = 0"``, or the matrix R (with q = 0), or the pair (R, q).

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self.wald_test(r_matrix, use_f=True)

    def wald_test_terms(
        self, *, skip_single: bool = False, scalar: bool = True
    ) -> "WaldTestResults":
        """Test each term of the formula, with all its columns at once.

        Parameters
        ----------
        skip_single : bool, default False
            Whether to leave out terms with one column.
        scalar : bool, default True
            Whether the statistic is a number, or a 1 by 1 array as in older statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        fewest = 2 if skip_single else 1
        terms = {term: own for term, own in self._spec.terms.items() if len(own) >= fewest}
        return self._tests.by_term(terms, scalar=scalar)

    def compare_nested(self, smaller: Results) -> NestedComparison:
        """Test a model with fewer terms against this one.

        Parameters
        ----------
        smaller : results
            A fit to the same rows and response, with the same family, offset, weights and absorbed
            effects. Its columns must be linear combinations of this model's, under any names.

        Returns
        -------
        NestedComparison
            It has ``statistic``, ``df`` and ``pvalue``.

        Notes
        -----
        The smaller model holds if ``R b = 0`` for a certain matrix R, and this is ``wald_test(R)``.
        So it uses this fit's estimates and covariance, and of the smaller fit only the design.
        """
        if not isinstance(smaller, Results):
            raise InputError(
                f"compare_nested needs robustglm results, not {type(smaller).__name__}. Fit the "
                "smaller model in the same way as this one, and pass what fit() returns."
            )
        if not self.converged:
            raise NoEstimateError("The larger fit did not converge. Raise maxiter.")
        doubts = [note.text for note in self._fit_notes if note.kind in DOUBTS_ABOUT_ERRORS]
        return compare_models(self._spec, spec_of(smaller.model), self._tests, doubts)

    @property
    def _tests(self) -> WaldTests:
        df = self._covariance.degrees_of_freedom(self.df_resid)
        return WaldTests(self._params, self._covariance, df, self.df_resid, self.use_t)

    @property
    def _df(self) -> float | None:
        """The degrees of freedom of t statistics; None stands for the normal distribution."""
        return self._tests.df if self.use_t else None

    def _wald_frame(self, alpha: float) -> pd.DataFrame:
        errors = self._covariance.standard_errors
        return wald_frame(self._params, errors, self._spec.names, alpha, self._df)

    # Summaries

    def summary(
        self,
        *,
        alpha: float = 0.05,
        title: str | None = None,
        eform: bool = False,
        digits: int | None = None,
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
        digits : int, optional
            The decimals of the estimates. A column gets more if a number would otherwise print as
            0. By default there are four, or enough for three significant digits.

        Returns
        -------
        Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.
        """
        facts, estimates, *others = self._tables(alpha, title)
        notes = [note.text for note in self.notes]
        if not eform:
            return RobustSummary([facts, estimates, *others], notes, digits)
        if (name := self._fitted.ratio_name()) is None:
            raise InputError(
                "eform=True needs a logit, log or (for GLMs) cloglog link: under this one the "
                "exponential of a coefficient is no ratio. See get_margeff()."
            )
        n_ratios = self.df_model if self._spec.has_thresholds else self._params.size
        remark = f"Each test asks whether the {name} is 1."
        if n_ratios > self.df_model:
            remark += " An intercept's row gives the baseline."
        ratios = ratio_tables(self._wald_frame(alpha), name, n_ratios)
        remote = self._remote_row_tables(n_ratios)
        return RobustSummary([facts, *ratios, *remote], [*notes, remark], digits)

    def summary2(
        self, *, alpha: float = 0.05, title: str | None = None, float_format: str = "%.4f"
    ) -> "Summary":
        """Summarise the fit in statsmodels' second style, whose ``tables`` are DataFrames.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level: 0.05 gives 95% intervals.
        title : str, optional
            A heading to replace the default one.
        float_format : str, default "%.4f"
            How the estimates are printed.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
        """
        facts, _, *others = self._tables(alpha, title)
        notes = [note.text for note in self.notes]
        return second_style_summary(facts, self._wald_frame(alpha), others, notes, float_format)

    def _all_notes(self) -> list[Note]:
        notes = [*super()._all_notes(), *about_errors(self._spec, self._covariance)]
        if self._covariance.blind_spot is None or not self.df_model:
            return notes
        if (test := self._test_of_all_slopes()) is None:
            text = "There is no test of all slopes together: their covariance is (nearly) singular."
            notes.append(Note("covariance", text))
        elif doubt := overstated_significance(test, "all slopes"):
            notes.append(Note("joint_test", doubt))
        return notes

    def _estimate_tables(self, title: str, alpha: float) -> list[Table]:
        return [wald_table(title, self._wald_frame(alpha)), *self._remote_row_tables()]

    def _remote_row_tables(self, n_ratios: int = 0) -> list[Table]:
        """The estimates without and with the rows set aside; the first ``n_ratios`` as ratios."""
        aside = self._solution.set_aside
        if aside is None or aside.params_with is None:
            return []
        rows: list[list[Cell]] = []
        for k, name in enumerate(self._spec.names):
            pair = np.array([self._params[k], aside.params_with[k]])
            with np.errstate(over="ignore"):
                values = np.exp(pair) if k < n_ratios else pair
            least = ratio_decimals(np.abs(pair).max()) if k < n_ratios else 0
            rows.append([name, *(Number(float(value), None, least) for value in values)])
        header = ["", "set aside (as above)", "kept (weight_function=None)"]
        return [Table("Estimates without and with the rows set aside", header, rows)]

    def _test_of_all_slopes(self) -> "ContrastResults | None":
        if self._is_slope is None:
            return None
        return self._tests.overall(self._is_slope, has_thresholds=self._spec.has_thresholds)

    def _overall_test(self) -> list[Fact]:
        """The summary's facts on the test that no predictor matters."""
        if (test := self._test_of_all_slopes()) is None:
            return []
        name = f"F({self.df_model}, {self._df:g})" if self.use_t else f"chi2({self.df_model})"
        return [
            (f"Wald {name}", Number(float(test.statistic), ".5g")),
            ("Prob (Wald)", Number(float(test.pvalue), ".3g")),
        ]

    @cached_property
    def _is_slope(self) -> Array | None:
        """Kept, since a GLM needs its rows to tell. None for old results saved without them."""
        knows = self._spec.rows is not None or self._spec.has_thresholds
        return self._spec.is_slope if knows else None

    def _journal_statistics(self) -> dict[str, Statistic | None]:
        return super()._journal_statistics() | journal_facts.about_inference(
            self._estimator, self.converged, self._covariance, self._share_without_weight
        )

    @cached_property
    def _share_without_weight(self) -> float:
        """NaN for old results saved without their rows."""
        if self._spec.rows is None:
            return np.nan
        return journal_facts.share_without_weight(self._spec, self._estimate.weights())

    # The classical fit

    @row_property
    def classical(self) -> Self:
        """Results of the same model and covariance type, by least squares or maximum likelihood.

        Every row counts in full. A NegativeBinomial model keeps this fit's ``alpha``.
        """
        choice = replace(self._covariance.choice_for_refits(), use_t=self.use_t)
        # Its summary holds whatever it would warn of.
        with _silenced():
            return self._fit_again(self._spec.classical(), choice)

    def compare_classical(self) -> ClassicalComparison:
        """Test whether these estimates and the classical ones differ by more than chance.

        Returns
        -------
        ClassicalComparison
            Both sets of estimates with their differences in ``table``, and the joint test in
            ``statistic``, ``df`` and ``pvalue``.

        Notes
        -----
        With d the difference of the estimates, the statistic is ``d' inverse(V) d``, as in
        Hausman's (1978) test. V comes from the difference of the two influence functions (Dehon,
        Gassner and Verardi, 2012), so it follows this fit's weights, clusters and lags. In ordinary
        samples that V is often too small, since the two estimators differ only in rare rows. So
        the test is also made with the V that the model implies, and the weaker result is reported.
        """
        classical = self.classical
        if not (self.converged and classical.converged):
            which = "classical" if self.converged else "robust"
            raise NoEstimateError(f"The {which} fit did not converge. Raise maxiter.")
        return compare_estimates(
            self.params,
            classical.params,
            self._estimate.row_influence() - classical._estimate.row_influence(),
            self._estimate.covariance_of_difference(),
            self._estimate.default_errors(),
            self._covariance.choice,
            self._spec.sample.counts,
        )

    # Effects and influence

    def get_margeff(
        self,
        at: str | Mapping[str, Any] = "overall",
        *,
        by: Any = None,
        wrt: str | None = None,
        method: str = "dydx",
        dummy: bool = False,
    ) -> MarginalEffects:
        """Compute marginal effects: how the prediction changes with each predictor.

        The effects are on the mean response or, in an ordinal model, on each level's probability.
        Use them where coefficients are hard to read, as in a logit model.

        Parameters
        ----------
        at : {"overall", "mean", "median"} or dict, default "overall"
            The average effect over the rows, or the effect at their mean or median. Rows that are
            set aside are left out, and so are those that a GLM's norm rejects (weight 0). A dict
            such as ``{"age": [30, 60]}`` gives the average effect with these values set in every
            row, for each combination of them.
        by : str, array_like or list of them, optional
            Column names, or labels for the rows. Each group gets the effects in its own rows.
        wrt : {"columns", "variables"}, optional
            "columns" moves one column of the design at a time, as statsmodels does, even if terms
            share a variable. "variables" moves a variable through all its terms, and compares each
            level of a factor with its reference; at a mean or median, factors keep their shares.
            The default is "variables" with chosen values or groups, and otherwise "columns".
        method : {"dydx", "eyex", "dyex", "eydx"}, default "dydx"
            Derivatives, elasticities, or the two semi-elasticities. For a response such as
            ``np.log(wage)``, ey is a proportional change of ``wage``.
        dummy : bool, default False
            Whether 0/1 numbers get the change from 0 to 1 in place of a derivative.

        Returns
        -------
        MarginalEffects
        """
        effects = effects_of(
            self._fitted,
            self._covariance.matrix,
            self._df,
            self._weights_for_effects(),
            [note.text for note in self._fit_notes if note.kind in DOUBTS_ABOUT_ERRORS],
            at=at,
            by=by,
            wrt=wrt,
            method=method,
            dummy=dummy,
        )
        return replace(
            effects,
            _statistics=journal_facts.about_effects(self._journal_statistics(), at, method),
            _absorbed=tuple(factor.name for factor in self._spec.recipe.absorbed),
            _parameters=tuple(self._spec.names),
        )

    def sensitivity(self, terms: str | Iterable[str] | None = None) -> Sensitivity:
        """Show how each estimate depends on the estimator, on extreme values and on one row.

        Parameters
        ----------
        terms : str or list of str, optional
            Names in ``params``, or terms of the formula. By default all slopes.

        Returns
        -------
        Sensitivity
            A DataFrame by term, with a ``plot`` method. It has the estimate, the classical one,
            the one without the predictor's extremes and the one without the most influential
            row, each with its standard error under this fit's ``cov_type``.

        Notes
        -----
        The extremes are the 7% of rows at each end of the term's column; a dummy has none. That
        refit keeps this fit's norm and leverage weights. The most influential row is the one with
        the longest Newton step, and the model is fitted afresh without it. A row with a frequency
        weight loses one copy. With the bootstrap, every refit is bootstrapped too. With absorbed
        effects, the column is first measured from the medians of its levels.
        """
        estimate = self._estimate
        parameters = chosen_parameters(self._spec, terms)
        table = sensitivity_table(
            estimate, self._covariance, parameters, lambda: self.classical, self._fit_again
        )
        table.attrs["df"] = self._df
        return table

    def influence_function(self, new: Any, **offsets: Any) -> pd.DataFrame:
        """Compute the influence function, which shows how a new row would move the estimates.

        Parameters
        ----------
        new : DataFrame or tuple
            New rows, with their responses. For a model without a formula, give ``(endog, exog)``.
        **offsets
            ``offset``, ``exposure`` or ``var_weights``, where the model was given arrays.

        Returns
        -------
        DataFrame
            Rows by parameters. Adding a row with a small weight w changes the estimates by about
            ``w / nobs`` times its influence.

        Notes
        -----
        It is ``inverse(M) @ psi(x, y)``, where psi is the row's term in the estimating equation
        and M is minus that equation's mean derivative over the fitted rows.
        """
        cases = self._spec.new_cases(new, offsets)
        return pd.DataFrame(self._estimate.influence_function(cases), cases.index, self._spec.names)

    def plot_effect(
        self, variable: str, *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the predicted mean or probabilities along a variable, beside the classical fit's.

        The variable is set to each value in every row, the other variables keep their own values,
        and the predictions are averaged. Both curves use the rows and weights of ``get_margeff``;
        beyond 4,000 rows, an even sample of them. Absorbed effects have no standard errors, so the
        band is then that of the change from the observed values of the variable.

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
        sample = self._spec.sample
        checks.require_choice("variable", variable, Variables(self._spec.recipe, sample).names)
        warn_of_stored_functions(sample, variable)
        kept = self._weights_without_set_aside() > 0
        return plots.plot_effect(
            self._fitted,
            self._covariance,
            self._df,
            variable,
            kept,
            self._weights_for_effects(),
            alpha,
            ax,
        )

    def plot_influence_function(
        self,
        new: pd.DataFrame | None = None,
        x: str | None = None,
        parameter: str | None = None,
        *,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot how one added row would move a parameter, in this fit and in the classical one.

        Parameters
        ----------
        new : DataFrame, optional
            A grid of rows with their responses. By default ``x`` runs over and beyond its range,
            with other numbers at their medians and factors at their commonest levels. There is a
            curve for each level of a 0/1 or ordinal response, and otherwise for its 5%, 50% and
            95% quantiles.
        x : str, optional
            The variable on the horizontal axis. By default the one behind ``parameter``, or the
            first continuous one.
        parameter : str, optional
            A name in ``params``. By default the slope of ``x``.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        if parameter is not None and parameter not in self._spec.names:
            raise InputError(f"{parameter!r} is not one of {checks.quoted(self._spec.names, 20)}.")
        estimates = [self._estimate]
        with suppress(NoEstimateError), _silenced():
            if self.classical.converged:
                estimates.append(self.classical._estimate)
        kept = self._weights_without_set_aside() > 0
        return plots.plot_influence_function(self._fitted, estimates, new, x, parameter, kept, ax)

    def rows_to_overturn(
        self,
        term: str | int,
        *,
        target: str = "significance",
        alpha: float = 0.05,
        groups: Any = None,
        max_share: float = OVERTURN_SHARE,
        progress: bool | None = None,
    ) -> Overturning:
        """Find a small set of rows whose removal overturns the conclusion about a coefficient.

        A real refit under the same options confirms the set, but a smaller one may exist.

        Parameters
        ----------
        term : str or int
            A name in ``params``, or its position.
        target : {"significance", "sign", "reverse"}, default "significance"
            Whether the estimate is to lose its significance, change its sign, or become significant
            with the other sign.
        alpha : float, default 0.05
            The level of the two-sided test.
        groups : str or array_like, optional
            A column name, or a label for each row. Whole groups are then removed and counted.
        max_share : float, default 0.25
            The largest share of the rows, or of the groups, to remove.
        progress : bool, optional
            Whether to show a progress bar. By default it appears after a few seconds.

        Returns
        -------
        Overturning
            It has ``count``, ``rows``, ``path``, ``refit`` and ``plot()``.
        """

        def internals(fit: Self, positions: Array) -> Internals:
            estimate = fit._estimate
            return Internals(
                fit,
                estimate,
                replace(fit._covariance.choice_for_refits(), use_t=fit.use_t),
                fit._df,
                positions,
                without=lambda rows: internals(*fit._refit_without(rows)),
                under=lambda choice: internals(fit._fit_again(estimate.spec, choice), positions),
            )

        # Results without their rows are refused here.
        everything = np.arange(len(self._spec.sample))
        refitter = RobustRefitter(internals(self, everything), checked_term(term, self._spec.names))
        return overturn(
            refitter,
            target=target,
            alpha=alpha,
            groups=groups,
            max_share=max_share,
            progress=progress,
        )

    def _errors_and_interval(self) -> tuple[Array, tuple[str, float]]:
        interval = ("95% confidence interval", float(critical_value(0.05, self._df)))
        return self._covariance.standard_errors, interval

    def _weights_without_set_aside(self) -> Array:
        weights = self._spec.sample.case_weights
        aside = self._solution.set_aside
        return weights if aside is None else weights * aside.weights(weights.size)

    def _leverage(self, rng: np.random.Generator) -> Leverage:
        """The robust distances that the fit itself used, if it used any."""
        return self._solution.leverage or super()._leverage(rng)

    def _estimate_with_errors(self) -> Estimate[SpecT]:
        return self._estimate

    def _refit(self, spec: SpecT) -> Array | None:
        return self._estimate.refit(spec)

    def _refit_without(self, rows: Array) -> tuple[Self, Array]:
        """The results of the same call without the rows at these positions, and those it keeps."""
        sample = self._spec.sample
        kept = self._spec.informative_among(np.delete(np.arange(len(sample)), rows))
        choice = replace(self._covariance.choice_for_refits().take(kept), use_t=self.use_t)
        return self._fit_again(self._spec.with_sample(sample.take(kept)).compacted(), choice), kept

    def _drop_rows(self) -> None:
        # It outlives the rows, so it is computed while they are there.
        _ = self._share_without_weight
        super()._drop_rows()
        aside = self._solution.set_aside
        self._solution = replace(self._solution, set_aside=aside and aside.without_rows())
        self._covariance = self._covariance.without_rows()


def estimate_of(results: InferenceResults[Any, SpecT]) -> Estimate[SpecT]:
    return results._estimate


def iterations_of(results: InferenceResults) -> int:
    return results._solution.iterations


def estimate_tables(results: InferenceResults, title: str, alpha: float) -> list[Table]:
    return results._estimate_tables(title, alpha)
