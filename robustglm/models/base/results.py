"""What all results offer: estimates, notes, the summary, diagnostics, plots and saving."""

import copy
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
import pandas as pd

from robustglm._typing import Array, Seed
from robustglm.diagnostics.breakdown import BreakdownPoint
from robustglm.diagnostics.influence import Influence
from robustglm.exceptions import DataWarning, InputError, NoEstimateError, _warn
from robustglm.inference.wald import wald_frame
from robustglm.inputs import checks
from robustglm.leverage.distances import Leverage
from robustglm.models.base import diagnosis, journal_facts, plots
from robustglm.models.base.estimate import Estimate
from robustglm.models.base.fitted_model import FittedModel
from robustglm.models.base.model import ModelT, SpecT, spec_of, users_attributes, with_spec
from robustglm.models.base.notes import flagged_rows, missing_codes
from robustglm.models.base.panel_notes import absorbed_facts, notes_on_absorbing
from robustglm.models.base.unsupported import HidingUnsupported, supported_names
from robustglm.notes import Note, in_order_of_importance, without_row_labels
from robustglm.report.compatibility import Unwrapped
from robustglm.report.journal import ESTIMATOR, MODEL, JournalColumn, Statistic, coefficient_table
from robustglm.report.plots import canvas, residuals
from robustglm.report.summary import Fact, Number, RobustSummary, Table
from robustglm.storage import Saveable
from robustglm.storage.files import File, read_file, write_file
from robustglm.storage.foreign import holds_rows
from robustglm.tuning import OUTLIER_CUTOFF

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    # An untyped base would let any misspelt attribute pass.
    class ResultsWrapper: ...  # noqa: D101

else:
    from statsmodels.base.wrapper import ResultsWrapper

Cached = TypeVar("Cached")


class row_property(cached_property[Cached]):
    """A cached result that holds rows. It is never saved, and goes with ``remove_data``."""


class Results(Saveable, ResultsWrapper, Generic[ModelT, SpecT], metaclass=HidingUnsupported):
    """Base class of all results.

    It derives from ``ResultsWrapper`` because table makers such as stargazer look for that
    class, but it wraps nothing.
    """

    __getattribute__ = object.__getattribute__
    __dir__ = supported_names
    use_t: bool = False
    _title: ClassVar[str]
    # The saved name of each attribute. Cached ones are saved once they have been computed.
    _saved: ClassVar[dict[str, str]] = {
        "model": "model",
        "params": "_params",
        "nobs": "nobs",
        "df_model": "df_model",
        "df_resid": "df_resid",
        "n_flagged": "_n_flagged",
        "fit_notes": "_fit_notes",
        "row_notes": "_row_notes",
    }

    def __init__(self, model: ModelT, params: Array, notes: list[Note]) -> None:
        self.model = model
        self._spec: SpecT = spec_of(model)
        self._params = params
        self._fit_notes = notes
        nobs = float(self._spec.sample.counts.sum())
        self.nobs = int(nobs) if nobs.is_integer() else nobs
        self.df_model = self._spec.df_model
        self.df_resid = self.nobs - params.size - self._spec.n_effects

    # What each kind of results supplies

    @property
    @abstractmethod
    def _fitted(self) -> FittedModel:
        """The model at these estimates."""

    @abstractmethod
    def _refit(self, spec: SpecT) -> Array | None:
        """The estimates on other rows under this fit's options, unless the iteration fails."""

    @abstractmethod
    def _estimate_with_errors(self) -> Estimate | None:
        """The estimate whose standard errors the summary shows."""

    @abstractmethod
    def _facts_and_tables(self, alpha: float) -> tuple[list[Fact], list[Table]]:
        """The summary's own facts and tables."""

    @abstractmethod
    def _notes_from_rows(self) -> list[Note]:
        """The notes that take work on the rows, and so wait until they are asked for."""

    @abstractmethod
    def breakdown_point(self) -> BreakdownPoint:
        """What is known about the share of bad rows that ruins the estimate."""

    # Estimates and the summary

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._by_parameter(self._params)

    @property
    def resid_standardized(self) -> pd.Series:
        """Residuals that are about standard normal for rows that follow the model.

        For a GLM they are deviance residuals divided by ``sigma``, and in an exact fit 0 or
        infinite. For an ordinal model they are normal scores of ``P(Y < y) + P(Y = y) / 2``.
        """
        return self._by_row(self._fitted.standardised_residuals())

    @property
    def notes(self) -> list[Note]:
        """What the summary prints under its tables: records with a kind, terms and text."""
        return in_order_of_importance(self._all_notes())

    def outliers(self, cutoff: float = OUTLIER_CUTOFF) -> pd.Series:
        """Flag the rows that lie far from the fit, as possible outliers.

        Parameters
        ----------
        cutoff : float, default 2.5
            A row is flagged if its standardised residual exceeds this in absolute value. With 2.5,
            about 1% of the rows that follow the model are flagged.

        Returns
        -------
        Series of bool
            True for the flagged rows.
        """
        cutoff = checks.require_positive("cutoff", cutoff)
        return (self.resid_standardized.abs() > cutoff).rename("outlier")

    def summary(
        self, *, alpha: float = 0.05, title: str | None = None, digits: int | None = None
    ) -> RobustSummary:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float
            One minus the level of the confidence intervals.
        title : str, optional
            Replaces the heading.
        digits : int, optional
            The decimals of the estimates. A column gets more if a number would otherwise print as
            0. By default there are four, or enough for three significant digits.

        Returns
        -------
        Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.
        """
        notes = [note.text for note in self.notes]
        return RobustSummary(self._tables(alpha, title), notes, digits)

    @property
    def _heading(self) -> str:
        return self._title

    def _tables(self, alpha: float, title: str | None) -> list[Table]:
        own_facts, tables = self._facts_and_tables(checks.require_positive("alpha", alpha, below=1))
        facts: list[Fact] = [
            ("Dep. Variable", self._spec.endog_name),
            *own_facts,
            ("No. Observations", Number(self.nobs, ".10g")),
            ("Rows dropped (missing)", self._spec.n_dropped),
            *absorbed_facts(self._spec),
            ("Df Residuals", Number(self.df_resid, ".10g")),
            ("Flagged rows", self._n_flagged),
        ]
        return [Table.of_facts(title or self._heading, facts), *tables]

    def _all_notes(self) -> list[Note]:
        codes = missing_codes(self._spec.recipe.suspected_codes or {})
        return [*codes, *self._fit_notes, *self._row_notes, *notes_on_absorbing(self._spec)]

    @cached_property
    def _row_notes(self) -> list[Note]:
        return [*flagged_rows(self.resid_standardized[self._flagged]), *self._notes_from_rows()]

    @cached_property
    def _n_flagged(self) -> int:
        return int(self._flagged.sum())

    @property
    def _flagged(self) -> Array:
        """A row with weight 0 is no observation."""
        return self.outliers().to_numpy() & (self._spec.sample.case_weights > 0)

    def _by_parameter(self, values: Array) -> pd.Series:
        return pd.Series(values, self._spec.names, copy=True)

    def _by_row(self, values: Array) -> pd.Series:
        return pd.Series(values, self._spec.sample.labels, copy=True)

    def __repr__(self) -> str:
        about = self._spec.recipe.formula or self._spec.endog_name
        name = f"<{type(self).__name__}: {about}, {self.nobs:.10g} observations; see .summary()>"
        estimates = self._wald_frame(0.05).iloc[:, :2].dropna(axis=1, how="all")
        table = Table.of_estimates("", self._spec.names, dict(estimates.items()))
        return f"{name}\n{table.as_compact_text()}"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _wald_frame(self, alpha: float) -> pd.DataFrame:
        """Without a covariance, all but the estimates are NaN."""
        return wald_frame(self._params, np.full(self._params.size, np.nan), self._spec.names, alpha)

    # Regression tables

    def to_list(self) -> list[JournalColumn]:
        """The fit as a column of a table. ``maketables.ETable`` calls it, so you need not."""
        statistics = journal_facts.known(self._journal_statistics())
        absorbed = tuple(factor.name for factor in self._spec.recipe.absorbed)
        coefficients = coefficient_table(self._wald_frame)
        return [JournalColumn(self._spec.endog_name, coefficients, statistics, absorbed)]

    def _journal_statistics(self) -> dict[str, Statistic | None]:
        return {
            MODEL: journal_facts.model_name(self._spec),
            ESTIMATOR: type(self.model).__name__,
            "se_type": "None",
            "N": self.nobs,
            "df_model": self.df_model,
            "df_resid": self.df_resid,
        }

    # Diagnostics

    def get_influence(self, *, rng: Seed = 0) -> Influence:
        """Measure how strongly each row would influence the classical estimates.

        The influence is evaluated at this robust fit, so outliers cannot hide one another.

        Parameters
        ----------
        rng : int or Generator, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        Influence
            Empirical influences, their cutoff, the kind of each row, hat values and ``dfbetas``.

        Notes
        -----
        This is section 6 of Croux, Haesbroeck and Ruwet. Row i has the empirical influence
        ``inverse(I) @ score_i``, with the classical score and information at the robust
        estimate, and I averaged over the rows without leverage.
        """
        random = checks.generator(rng)
        leverage = self._leverage(random)
        return diagnosis.influence(self._fitted, self._estimate_with_errors(), leverage, random)

    def breakdown_curve(
        self,
        outliers: Any = None,
        *,
        shares: Sequence[float] | None = None,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **offsets: Any,
    ) -> pd.DataFrame:
        """Refit along a moving outlier, or with a growing share of outliers.

        Parameters
        ----------
        outliers : DataFrame, optional
            Rows with their responses. Without ``shares``, each is added to the data in turn.
            By default they are bad leverage points: large responses, 20 standard deviations out
            along the first continuous predictor, on the side where small ones are expected.
        shares : sequence of float, optional
            The shares of rows, chosen at random, to replace by ``outliers`` (which are reused as
            needed). With no argument at all, 0 to 0.5 in steps of 0.05.
        rng : int or Generator
            Seeds the choice of rows.
        n_jobs : int, optional
            joblib workers. The result does not depend on it.
        progress : bool, optional
            Whether to show a bar. By default it appears after a few seconds.
        **offsets
            ``offset``, ``exposure`` or weights of ``outliers``, where the model was given arrays.

        Returns
        -------
        DataFrame
            A row per outlier or share: the estimates, ``slope_norm``, and for ordinal models
            the ``misclassification_rate`` on the original rows. The same follow for the classical
            fit, with ``classical_`` before each name. NaN where no estimate exists.
        """
        checks.require_jobs(n_jobs)
        if offsets and outliers is None:
            raise TypeError(f"unexpected keyword argument {next(iter(offsets))!r} without outliers")
        fitted = self._fitted
        random = checks.generator(rng)
        n = len(self._spec.sample)
        if outliers is None:
            bad = diagnosis.bad_leverage_points(fitted, self._leverage(random))
        else:
            bad = self._spec.new_cases(outliers, offsets)
        if outliers is not None and shares is None:
            return diagnosis.refits_with_each_row(fitted, self._refit, bad, n_jobs, progress)
        return diagnosis.refits_with_growing_share(
            fitted, self._refit, bad, shares, random.permutation(n), n_jobs, progress
        )

    def simulate_efficiency(
        self,
        *,
        reps: int = 1000,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.Series:
        """Simulate how much precision this estimator loses on data without outliers.

        Responses are drawn from the fitted model at these predictors. The efficiency is the mean
        squared error of maximum likelihood divided by that of this estimator.

        Parameters
        ----------
        reps : int, default 1000
            The number of samples.
        rng : int or Generator, default 0
            The seed of the random numbers. The same seed gives the same result.
        n_jobs : int, optional
            The number of parallel workers, counted as in joblib. The result does not depend on it.
        progress : bool, optional
            Whether to show a progress bar. By default it appears after a few seconds.

        Returns
        -------
        Series
            ``"thresholds"`` (the intercept of a GLM) and ``"slopes"`` are the mean efficiencies.
            ``"thresholds_se"`` and ``"slopes_se"`` are their simulation errors. ``"n_failed"`` of
            the ``"reps"`` samples lacked an estimate and are left out.
        """
        checks.require_jobs(n_jobs)
        reps = checks.require_count("reps", reps)
        random = checks.generator(rng)
        return diagnosis.efficiency(self._fitted, self._refit, reps, random, n_jobs, progress)

    def _leverage(self, rng: np.random.Generator) -> Leverage:
        chosen = self._spec.continuous
        return Leverage.fit(self._spec.within_sample, chosen, rng, strict=chosen is not None)

    # Plots

    @abstractmethod
    def plot_fit(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the data with the robust and the classical fit."""

    def plot(self, *, rng: Seed = 0) -> "Figure":
        """Draw the fit, the residuals, the Q-Q plot and the outlier map on one sheet.

        With several slopes that are not the classical ones, ``plot_slopes`` is drawn below them.

        Parameters
        ----------
        rng : int or Generator
            The seed of the simulated envelope and of the robust distances.

        Returns
        -------
        Figure
        """
        _ = self._spec.sample
        about = self._spec.recipe.formula or self._spec.endog_name
        listed = plots.count_slopes_for_sheet(self._fitted)
        figure, axes = canvas.new_sheet(f"{self._heading}: {about}", listed)
        fit, scatter, quantiles, kinds = axes[:4]
        self.plot_fit(ax=fit)
        if plots.has_stripes(self._fitted):
            plots.plot_binned_residuals(self._fitted, scatter)
        else:
            plots.plot_residuals(self._fitted, OUTLIER_CUTOFF, "Residuals", scatter)
        self.plot_qq(rng=rng, ax=quantiles)
        self.plot_outlier_map(rng=rng, ax=kinds)
        if listed:
            self.plot_slopes(ax=axes[4])
        return figure

    def plot_slopes(
        self, terms: str | Iterable[str] | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot how far each classical slope lies from the robust one, and list both.

        Distances are in the robust fit's standard errors, so the predictors' units do not matter.
        A fit without standard errors borrows those of ``refine()``. The bars are 95% confidence
        intervals of the robust slopes; ``compare_classical()`` tests the differences.

        Parameters
        ----------
        terms : str or list of str, optional
            Names in ``params``, or terms of the formula. By default the slopes, or the 12 that
            differ most.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        return plots.plot_slopes(self._fitted, *self._errors_and_interval(), terms, ax)

    def _errors_and_interval(self) -> tuple[Array | None, tuple[str, float] | None]:
        """Standard errors to measure slopes in, and the name and half width of their interval."""
        with suppress(NoEstimateError):
            if (estimate := self._estimate_with_errors()) is not None:
                return estimate.default_errors(), None
        return None, None

    def plot_outlier_map(
        self, *, cutoff: float = OUTLIER_CUTOFF, rng: Seed = 0, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot standardised residuals against robust distances (Rousseeuw and van Zomeren).

        A far row is a good leverage point if it follows the fit, and a bad one if it does not.

        Parameters
        ----------
        cutoff : float
            The residual beyond which a row does not follow the fit.
        rng : int or Generator
            Seeds the robust distances, unless the fit has its own.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        cutoff = checks.require_positive("cutoff", cutoff)
        leverage = self._leverage(checks.generator(rng))
        return plots.plot_outlier_map(self._fitted, leverage, cutoff, ax)

    def plot_qq(self, *, alpha: float = 0.05, rng: Seed = 0, ax: "Axes | None" = None) -> "Figure":
        """Plot the residuals against normal quantiles, in the envelope of a normal sample.

        Beyond the Gaussian family these are Dunn and Smyth's quantile residuals, which are normal
        under any true model; for a discrete response they are randomised. Rows count by their
        sampling weights.

        Parameters
        ----------
        alpha : float
            The chance that any one point leaves the envelope, if the fit is the true model.
        rng : int or Generator
            Seeds the randomisation. The envelope and the named rows do not depend on it.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        alpha = checks.require_positive("alpha", alpha, below=1)
        return plots.plot_qq(self._fitted, alpha, checks.generator(rng), ax)

    def plot_residuals(
        self, *, cutoff: float | None = None, binned: bool | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the residuals against the fitted values, row by row or averaged in bins.

        Row by row, the residuals are standardised and the flagged rows are labelled. In bins, they
        are observed minus expected responses. If the model is true and the rows are independent,
        all bins stay within the band with a probability of about 95% or more.

        Parameters
        ----------
        cutoff : float, optional
            The standardised residual beyond which a row is flagged; 2.5 by default. Giving it asks
            for the plot row by row.
        binned : bool, optional
            By default, bins are used for 0/1 responses, ordinal responses and small counts, whose
            residuals would form stripes.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        checks.require_choice("binned", binned, (None, True, False))
        if binned and cutoff is not None:
            raise InputError("cutoff flags single rows, which bins do not show. Drop one of them.")
        if binned or (binned is None and cutoff is None and plots.has_stripes(self._fitted)):
            return plots.plot_binned_residuals(self._fitted, ax)
        cutoff = checks.require_positive("cutoff", OUTLIER_CUTOFF if cutoff is None else cutoff)
        return plots.plot_residuals(self._fitted, cutoff, self._heading, ax)

    def plot_breakdown_curve(
        self,
        outliers: Any = None,
        *,
        parameter: str | None = None,
        rng: Seed = 0,
        ax: "Axes | None" = None,
        **options: Any,
    ) -> "Figure":
        """Plot ``breakdown_curve`` for this fit and the classical one.

        Parameters
        ----------
        outliers : DataFrame, optional
            Rows with their responses. Without ``shares``, each is added to the data in turn.
            By default they are bad leverage points: large responses, 20 standard deviations out
            along the first continuous predictor, on the side where small ones are expected.
        rng : int or Generator
            Seeds the choice of rows.
        parameter : str, optional
            A name in ``params``, "slope_norm" or, for ordinal models, "misclassification_rate".
            By default the only slope, or the one that the default outliers attack, or else
            "slope_norm".
        ax : Axes, optional
            Where to draw.
        **options
            The other arguments of ``breakdown_curve``, such as ``shares``.

        Returns
        -------
        Figure
        """
        fitted = self._fitted
        if parameter is None:
            slopes = list(self.params.index[self._spec.is_slope])
            if outliers is None:
                slopes = [diagnosis.planted_column(fitted, self._leverage(checks.generator(0)))]
            is_clear = len(slopes) == 1 and slopes[0] in self._spec.names
            parameter = slopes[0] if is_clear else "slope_norm"
        checks.require_choice("parameter", parameter, list(fitted.breakdown_measures()))
        curve = self.breakdown_curve(outliers, rng=rng, **options)
        is_by_share = outliers is None or options.get("shares") is not None
        return plots.plot_breakdown(curve, parameter, is_by_share, ax)

    def plot_diagnostics(
        self, *, which: str = "slopes", rng: Seed = 0, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot influence against robust distance, in four labelled regions.

        This is the plot of Croux, Haesbroeck and Ruwet. It shows which rows would move the
        classical fit, so it calls a far row "bad" even for a modest residual. To see which rows
        follow the fit, use ``plot_outlier_map``.

        Parameters
        ----------
        which : {"slopes", "thresholds"}
            The parameters whose influence is shown. A GLM's threshold is its intercept.
        rng : int or Generator
            The seed of the simulated cutoff and of the robust distances.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        checks.require_choice("which", which, ("slopes", "thresholds"))
        return residuals.plot_diagnostics(self.get_influence(rng=rng), which, ax)

    # Saving

    def remove_data(self) -> None:
        """Remove the rows of data from these results, to make them smaller.

        The estimates, the tests, ``summary`` and predictions for new rows still work.
        """
        self.summary()
        namespace = getattr(self._spec.recipe, "namespace", None)
        if namespace and self._spec.rows and holds_rows(namespace, len(self._spec.sample)):
            _warn(
                "The formula refers to a table or array of yours, which stays in these results "
                "because predict needs it. Use column names, center() or plain numbers instead.",
                DataWarning,
            )
        self._drop_rows()

    def _drop_rows(self) -> None:
        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), row_property):
                delattr(self, name)
        self._fit_notes = without_row_labels(self._fit_notes)
        self._row_notes = without_row_labels(self._row_notes)
        self._spec = self._spec.without_rows()
        self.model = with_spec(self.model, self._spec)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the results in a versioned format that later releases read.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool, default False
            Whether to leave the rows out of the file. These results keep theirs.
        """
        saved = copy.copy(self)
        if remove_data:
            saved.remove_data()
        write_file(saved, fname)

    @classmethod
    def load(cls, fname: File) -> Self:
        """Load saved results. Like any pickle, the file can run code: load only what you trust.

        Parameters
        ----------
        fname : path or binary file
            What ``save`` wrote.

        Returns
        -------
        Results
        """
        loaded = read_file(fname)
        if not isinstance(loaded, Results):
            raise InputError(f"The file holds a {type(loaded).__name__}, not robustglm results.")
        return cast(Self, loaded)

    def _saved_fields(self) -> dict[str, object]:
        if self._spec.uses_own_code and self._spec.rows is not None:
            # The summary must not depend on code that another Python cannot load.
            self.summary()
        fields = {key: vars(self)[name] for key, name in self._saved.items() if name in vars(self)}
        added = {k: v for k, v in users_attributes(self).items() if k not in self._saved.values()}
        # The model's norm or link may have been set anew since this fit.
        return fields | {"model": with_spec(self.model, self._spec), "attributes": added}

    @classmethod
    def _from_saved(cls, fields: Mapping[str, Any]) -> Self:
        results = object.__new__(cls)
        vars(results).update(
            {name: fields[key] for key, name in cls._saved.items() if key in fields}
        )
        vars(results).update(fields["attributes"], _spec=spec_of(fields["model"]))
        return results

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        # Unlike saving, this lets the model keep its table.
        return self._from_saved(copy.deepcopy(self._saved_fields(), memo))

    @property
    def _results(self) -> Unwrapped:
        """Where statsmodels' tools look for results without labels."""
        return Unwrapped(self)
