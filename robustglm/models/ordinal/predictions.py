"""What an ordinal fit predicts, and how well."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.exceptions import FragileFitWarning, _warn
from robustglm.inference.effects import Curves
from robustglm.inference.margins import Fit
from robustglm.inference.prediction import Prediction, standard_errors
from robustglm.inputs.checks import listing, require_choice
from robustglm.inputs.sample import Sample
from robustglm.inputs.variables import Variables
from robustglm.models.base.inference_results import InferenceResults
from robustglm.models.ordinal.spec import OrdinalSpec
from robustglm.solvers.ordinal.layout import crossing
from robustglm.solvers.ordinal.likelihood import class_probabilities, normal_scores

if TYPE_CHECKING:
    from robustglm.models.ordinal.model import WML  # noqa: F401


class OrdinalPredictions(InferenceResults["WML", OrdinalSpec]):
    """The part of ``WMLResults`` that follows from the estimates and their covariance."""

    @property
    def thresholds(self) -> pd.Series:
        """The cut-points."""
        return self.params.iloc[self.df_model :]

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fitted probabilities, rows by levels."""
        return self.predict()

    @property
    def resid_standardized(self) -> pd.Series:
        """Normal scores of the mid-probabilities ``P(Y < y) + P(Y = y) / 2``."""
        linear, codes = self._linear(self._spec.sample, self._params), self._spec.endog
        return self._by_row(
            normal_scores(
                self._spec.latent, self._cuts(self._spec.sample, self._params), codes, linear
            )
        )

    def predict(
        self, exog: Any = None, which: str = "prob", *, offset: Any = None
    ) -> pd.Series | pd.DataFrame:
        """Predict for new rows, or the fitted ones.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, matched by column name. A row with a missing value gives NaN.
        which : {"prob", "cumprob", "class", "linear"}
            Each level's probability, ``P(Y <= level)``, the likeliest level, or ``x'b + offset``.
        offset : array_like or str, optional
            For the new rows. Needed if the model was given it as an array.

        Returns
        -------
        DataFrame or Series
            Probabilities have a column per level; classes are an ordered Categorical. With
            ``nonparallel``, "linear" has a column per threshold, and a row whose cumulative
            probabilities would cross gets NaN, with a warning.
        """
        require_choice("which", which, ("prob", "cumprob", "class", "linear"))
        return self._predict_aloud(self._spec.new_rows(exog, {"offset": offset}), which)

    def get_prediction(
        self, exog: Any = None, which: str = "prob", *, offset: Any = None
    ) -> Prediction:
        """Predict with standard errors and confidence intervals.

        Parameters
        ----------
        exog, offset
            As in ``predict``.
        which : {"prob", "cumprob", "linear"}

        Returns
        -------
        Prediction
        """
        require_choice("which", which, ("prob", "cumprob", "linear"))
        return self._prediction_for(self._spec.new_rows(exog, {"offset": offset}), which)

    def _prediction_for(self, rows: Sample, which: str = "prob") -> Prediction:
        layout = self._spec.layout
        predicted = self._predict_aloud(rows, which)
        values = predicted.to_numpy().reshape(len(rows), -1)
        z = self._cuts(rows, self._params) - self._linear(rows, self._params)[:, None]
        densities = np.pad(self._spec.latent.density(z), ((0, 0), (0, 1)))
        errors, previous = np.empty(values.shape), np.zeros((len(rows), self._params.size))
        for j in range(values.shape[1]):
            design = layout.design(rows.exog.T, np.full(len(rows), j)).T
            gradient = design * (self._spec.is_slope if which == "linear" else densities[:, [j]])
            errors[:, j] = standard_errors(
                gradient - previous * (which == "prob"), self._covariance
            )
            previous = gradient
        errors[np.isnan(values)] = np.nan
        se = predicted.copy()
        se.iloc[:] = errors = errors.reshape(predicted.shape)
        if which == "linear":
            return Prediction(predicted, se, predicted.to_numpy(), errors, self._df, False)
        spread = errors / np.where(values * (1 - values) > 0, values * (1 - values), np.inf)
        return Prediction(predicted, se, special.logit(values), spread, self._df, True)

    def pred_table(self, new: Any = None, *, offset: Any = None) -> pd.DataFrame:
        """Count observed levels (rows) against predicted ones (columns).

        Parameters
        ----------
        new : DataFrame or tuple, optional
            Other rows, with their responses; without a formula, ``(endog, exog)``. By default
            the fitted ones.
        offset : array_like or str, optional
            As in ``predict``.

        Returns
        -------
        DataFrame
        """
        extras = {"offset": offset}
        spec = self._spec
        return self._table(
            spec.new_rows(None, extras) if new is None else spec.new_cases(new, extras)
        )

    def misclassification_rate(self, new: Any = None, *, offset: Any = None) -> float:
        """The share of observations off the diagonal of ``pred_table(new, offset=offset)``."""
        return error_rate(self.pred_table(new, offset=offset))

    def _outcomes_at(self, rows: Sample, params: Array) -> Array:
        return self._predict(rows, "prob", params).to_numpy()

    @property
    def _levels(self) -> pd.Index:
        return pd.Index(self._spec.levels, name=self._spec.endog_name)

    def _linear(self, rows: Sample, params: Array) -> Array:
        return self._spec.layout.linear(rows.exog.T, params) + self._spec.offset_of(rows)

    def _cuts(self, rows: Sample, params: Array) -> Array:
        return self._spec.layout.cuts(rows.exog.T, params)

    def _crossing_note(self, rows: Sample) -> str:
        crossed = crossing(self._cuts(rows, self._params)) & np.ones(len(rows), bool)
        if not crossed.any():
            return ""
        return (
            f"The cumulative probabilities cross for {crossed.sum()} of {len(rows)} rows "
            f"({listing(rows.index[crossed])}), so these have no probabilities and get NaN. The "
            f"slopes of {listing(self._spec.nonparallel)} differ too much for such values: take a "
            "term out of nonparallel, transform it, or merge levels."
        )

    def _predict_aloud(self, rows: Sample, which: str) -> pd.Series | pd.DataFrame:
        if which != "linear" and (note := self._crossing_note(rows)):
            _warn(note, FragileFitWarning)
        return self._predict(rows, which)

    def _margins_fit(self) -> Fit:
        spec, sample = self._spec, self._spec.sample
        latent, p, cuts = spec.latent, sample.exog.shape[1], len(spec.levels) - 1
        curves = Curves(
            self._params,
            self._covariance,
            spec.layout.slots,
            np.append(-np.ones(p), 1.0),
            np.eye(cuts, cuts + 1) - np.eye(cuts, cuts + 1, 1),
            lambda z: class_probabilities(
                latent, np.maximum.accumulate(z, axis=1), np.zeros(len(z))
            ),
            latent.density,
        )
        if note := self._crossing_note(sample):
            _warn(f"{note} The effects leave them out.", FragileFitWarning)
        counted = sample.case_weights * ~crossing(self._cuts(sample, self._params))
        counted[self._set_aside.rows if self._set_aside else []] = 0.0
        variables, offset = Variables(spec.recipe, sample), spec.offset_of(sample)
        return Fit(curves, variables, offset, counted, np.ones(p, bool), self._levels, self._df)

    def _ratio_name(self) -> str | None:
        return "odds ratio" if self._spec.distr == "logit" else None

    def _slope_of(self, column: int) -> float:
        return float(self._params[self._spec.layout.slots[column]].mean())

    def _classes(self, codes: Array) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, self._spec.levels, ordered=True)

    def _predict(
        self, rows: Sample, which: str, params: Array | None = None
    ) -> pd.Series | pd.DataFrame:
        params = self._params if params is None else params
        linear, cuts = self._linear(rows, params), self._cuts(rows, params)
        if which == "linear" and self._spec.nonparallel:
            each = linear[:, None] + params[self.df_model :] - cuts
            return pd.DataFrame(each, rows.index, self._spec.names[self.df_model :])
        if which == "linear":
            return pd.Series(linear, rows.index)
        if which == "cumprob":
            ends = np.pad(cuts, ((0, 0), (0, 1)), constant_values=np.inf)
            table = np.exp(self._spec.latent.log_cdf(ends - linear[:, None]))
            table = np.where(crossing(cuts)[:, None], np.nan, table)
        else:
            table = class_probabilities(self._spec.latent, cuts, linear)
        if which == "class":
            codes = np.where(np.isnan(table).any(axis=1), -1, table.argmax(axis=1))
            return pd.Series(self._classes(codes), rows.index)
        return pd.DataFrame(table, rows.index, self._levels)

    def _table(self, cases: Sample, params: Array | None = None) -> pd.DataFrame:
        size, predicted = (
            len(self._levels),
            self._predict(cases, "class", params).cat.codes.to_numpy(),
        )
        cells = np.asarray(cases.endog) * size + np.maximum(predicted, 0)
        counts = np.bincount(cells, cases.case_weights * (predicted >= 0), size * size)
        counts = counts.astype(int) if np.all(counts % 1 == 0) else counts
        labels = self._levels.rename("observed"), self._levels.rename("predicted")
        return pd.DataFrame(counts.reshape(size, size), *labels)


def error_rate(table: pd.DataFrame) -> float:
    return float(1 - np.trace(table) / table.to_numpy().sum())
