"""What an ordinal fit predicts, and how well."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inference.margins import MarginalEffects, marginal_effects
from robustglm.inference.prediction import Prediction, standard_errors
from robustglm.inputs.checks import quoted, require_choice
from robustglm.inputs.sample import Sample
from robustglm.models.base.inference_results import InferenceResults
from robustglm.models.ordinal.spec import OrdinalSpec
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.report import plots
from robustglm.solvers.ordinal.likelihood import class_probabilities, normal_scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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
            normal_scores(self._spec.latent, self._params[self.df_model :], codes, linear)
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
            Probabilities have a column per level; classes are an ordered Categorical.
        """
        require_choice("which", which, ("prob", "cumprob", "class", "linear"))
        return self._predict(self._spec.new_rows(exog, {"offset": offset}), which)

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
        rows, p = self._spec.new_rows(exog, {"offset": offset}), self.df_model
        predicted = self._predict(rows, which)
        values = predicted.to_numpy()
        if which == "linear":
            errors = standard_errors(rows.exog, self._covariance[:p, :p])
            return Prediction(
                predicted, pd.Series(errors, rows.index), lambda z: values + z * errors
            )

        densities = self._spec.latent.density(
            self._params[p:] - self._linear(rows, self._params)[:, None]
        )
        errors, previous = np.empty(values.shape), np.zeros((len(rows), self._params.size))
        for j in range(values.shape[1]):
            gradient = np.zeros_like(previous)
            if j < densities.shape[1]:
                gradient[:, :p], gradient[:, p + j] = (
                    -rows.exog * densities[:, [j]],
                    densities[:, j],
                )
            errors[:, j] = standard_errors(
                gradient - previous * (which == "prob"), self._covariance
            )
            previous = gradient
        errors[np.isnan(values)] = np.nan
        spread = errors / np.where(values * (1 - values) > 0, values * (1 - values), np.inf)
        return Prediction(
            predicted,
            pd.DataFrame(errors, rows.index, predicted.columns),
            lambda z: special.expit(special.logit(values) + z * spread),
        )

    def pred_table(self, new: Any = None, *, offset: Any = None) -> pd.DataFrame:
        """Count observed levels (rows) against predicted ones (columns).

        Parameters
        ----------
        new : DataFrame, or (endog, exog) for a model without a formula, optional
            Other rows, with their responses. By default the fitted ones.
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

    def get_margeff(self, at: str = "overall", *, dummy: bool = False) -> MarginalEffects:
        """The effect of each column of the design on each level's probability.

        As in statsmodels, columns are moved one at a time, even if terms share a variable.

        Parameters
        ----------
        at : {"overall", "mean", "median"}
            The average effect over all rows, or the effect at their mean or median.
        dummy : bool
            Whether 0/1 columns get the change from the reference level in place of a derivative.

        Returns
        -------
        MarginalEffects
        """
        latent, p, sample = self._spec.latent, self.df_model, self._spec.sample

        def outcomes(linear: Array, params: Array) -> tuple[Array, Array]:
            densities = latent.density(params[p:] - linear[:, None])
            slopes = -np.diff(densities, axis=1, prepend=0.0, append=0.0)
            return class_probabilities(latent, params[p:], linear), slopes

        offset = self._spec.offset_of(sample)
        return marginal_effects(
            self._for_margins(), outcomes, offset, sample.frequencies, self._levels, at, dummy
        )

    def plot_fit(
        self, x: str | None = None, y: str | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the rows by level over two columns, with the robust and classical boundaries.

        A boundary is where the linear predictor meets a threshold. Other columns are held at
        their medians. With one column, the levels are drawn against it. Rows that
        ``get_influence`` finds unusual are labelled.

        Parameters
        ----------
        x, y : str, optional
            Columns of the design; by default the first two.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        sample, p = self._spec.sample, self.df_model
        names = self._spec.names[:p]
        asked = [name for name in (x, y) if name is not None]
        if not names:
            raise InputError("The model has no predictors to plot against.")
        if set(asked) - set(names):
            raise InputError(f"x and y must be among the design's columns: {quoted(names, 20)}.")
        others = iter(name for name in names if name not in asked)
        x, y = x or next(others, None), y or next(others, None)
        shown = [names.index(name) for name in (x, y) if name is not None]
        middle = np.median(sample.exog, axis=0)
        middle[shown] = 0.0
        shift = np.median(self._spec.offset_of(sample))

        fits: dict[str, Any] = {
            "robust": self._params,
            "classical": self._spec.classical_estimate(),
        }
        if np.allclose(
            fits["classical"] if fits["classical"] is not None else np.nan, self._params
        ):
            del fits["robust"]
        lines = {
            name: (np.append(b[shown], 0.0)[:2], b[p:] - middle @ b[:p] - shift)
            for name, b in fits.items()
            if b is not None
        }
        axes: Sequence[pd.Series] = [
            self._by_row(sample.exog[:, j]).rename(names[j]) for j in shown
        ]
        classes = pd.Series(
            self._classes(self._spec.endog), sample.index, name=self._spec.endog_name
        )
        unusual = self.get_influence().classification.to_numpy() != "regular"
        return plots.plot_classes(axes, classes, lines, unusual, ax)

    @property
    def _levels(self) -> pd.Index:
        return pd.Index(self._spec.levels, name=self._spec.endog_name)

    def _linear(self, rows: Sample, params: Array) -> Array:
        return linear_predictor(rows.exog.T, params[: self.df_model]) + self._spec.offset_of(rows)

    def _classes(self, codes: Array) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, self._spec.levels, ordered=True)

    def _predict(
        self, rows: Sample, which: str, params: Array | None = None
    ) -> pd.Series | pd.DataFrame:
        params = self._params if params is None else params
        linear, thresholds = self._linear(rows, params), params[self.df_model :]
        if which == "linear":
            return pd.Series(linear, rows.index)
        if which == "cumprob":
            table = np.exp(
                self._spec.latent.log_cdf(np.append(thresholds, np.inf) - linear[:, None])
            )
        else:
            table = class_probabilities(self._spec.latent, thresholds, linear)
        if which == "class":
            codes = np.where(np.isnan(linear), -1, table.argmax(axis=1))
            return pd.Series(self._classes(codes), rows.index)
        return pd.DataFrame(table, rows.index, self._levels)

    def _table(self, cases: Sample, params: Array | None = None) -> pd.DataFrame:
        size, predicted = (
            len(self._levels),
            self._predict(cases, "class", params).cat.codes.to_numpy(),
        )
        counts = np.bincount(
            np.asarray(cases.endog) * size + predicted, cases.frequencies, size * size
        )
        counts = counts.astype(int) if np.all(counts % 1 == 0) else counts
        labels = self._levels.rename("observed"), self._levels.rename("predicted")
        return pd.DataFrame(counts.reshape(size, size), *labels)

    def _fitted_axis(self) -> pd.Series:
        return self.predict(which="linear").rename("Linear predictor")


def error_rate(table: pd.DataFrame) -> float:
    return float(1 - np.trace(table) / table.to_numpy().sum())
