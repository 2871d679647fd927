"""What the results of LMS, LMD and RobustGLM share."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from robustglm._typing import Array
from robustglm.diagnostics.glm_scores import GLMScores
from robustglm.diagnostics.influence import ScoreModel
from robustglm.exceptions import InputError, OverdispersionWarning, _warn
from robustglm.families.deviance import Normal
from robustglm.families.probabilities import probability_up_to, resolution
from robustglm.families.simulation import draw_responses
from robustglm.inputs.checks import listing
from robustglm.inputs.sample import Sample
from robustglm.models.base.glm_spec import GLMSpec
from robustglm.models.base.model import ModelT, spec_of
from robustglm.models.base.plotted_results import PlottedResults
from robustglm.models.base.results import row_property
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.numerics.scaling import Scaling, constant_combination
from robustglm.report.compatibility import is_asked_by_stargazer
from robustglm.report.plots import fits
from robustglm.solvers.least_quantile.degeneracy import fitted_exactly

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


GLMSpecT = TypeVar("GLMSpecT", bound=GLMSpec)


class GLMResults(PlottedResults[ModelT, GLMSpecT]):
    """Results with a mean, a family and a dispersion."""

    _saved = PlottedResults._saved | {
        "scale": "scale",
        "notes": "_notes",
        "n_invalid_means": "_n_invalid_means",
        "classical_params": "_classical_params",
    }

    def __init__(self, model: ModelT, params: Array, scale: float) -> None:
        n, exog = spec_of(model).sample.counts.sum(), model.exog
        super().__init__(model, params, n, params.size - (constant_combination(exog) is not None))
        self.scale = scale
        self._notes: list[str] = []

    @property
    def family(self) -> families.Family:
        """The model's copy of the family."""
        return self._spec.family.statsmodels

    @property
    def sigma(self) -> float:
        """The root of ``scale``."""
        return float(np.sqrt(self.scale))

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means; NaN for a row to which the link gives no valid mean."""
        return self._by_row(self._spec.response.mean(self._linear))

    @property
    def resid_response(self) -> pd.Series:
        """The response minus the fitted mean."""
        response = self._spec.response
        return self._by_row(response.y - response.mean_or_limit(self._linear))

    @property
    def resid(self) -> pd.Series:
        """``resid_response``, under OLS's name."""
        if is_asked_by_stargazer():
            raise AttributeError("resid")
        return self.resid_response

    @property
    def resid_deviance(self) -> pd.Series:
        """Signed roots of the unit deviances; infinite where the mean is invalid."""
        return self._by_row(self._spec.response.deviance_residuals(self._linear))

    @property
    def resid_pearson(self) -> pd.Series:
        """Response residuals divided by the root of the variance function."""
        return self._by_row(self._spec.response.pearson_residuals(self._linear))

    @property
    def resid_standardized(self) -> pd.Series:
        """Deviance residuals divided by ``sigma``. In an exact fit they are 0 or infinite."""
        residuals = self.resid_deviance
        if self.scale > 0:
            return residuals / self.sigma
        on_fit = fitted_exactly(self._spec.exog, self._spec.response, self._params)
        return self._by_row(np.where(on_fit, 0.0, np.copysign(np.inf, residuals)))

    def predict(
        self, exog: Any = None, *, which: str = "mean", offset: Any = None, exposure: Any = None
    ) -> pd.Series:
        """Predict for new rows, or the fitted ones.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, matched by column name. A row with a missing value gives NaN.
        which : {"mean", "linear"}
            The mean, or the linear predictor with its offset.
        offset, exposure : array_like or str, optional
            For the new rows. Needed if the model was given them as arrays.

        Returns
        -------
        Series
        """
        if which not in ("mean", "linear"):
            raise InputError(f'which must be "mean" or "linear"; got {which!r}.')
        rows = self._spec.new_rows(exog, {"offset": offset, "exposure": exposure})
        eta = self._predictor(rows, self._params)
        return pd.Series(eta if which == "linear" else self._spec.family.link.mean(eta), rows.index)

    def plot_fit(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the data with the robust and the classical fit.

        A model with one predictor is drawn against it, any other against the robust linear
        predictor. Flagged rows are labelled.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        sample, link = self._spec.sample, self._spec.family.link
        params = {"robust": self._params, "classical": self._classical_params}
        means = {
            k: link.mean(self._predictor(sample, b)) for k, b in params.items() if b is not None
        }
        name, values = "Robust linear predictor", self._predictor(sample, self._params)
        single = len(sample.carriers) == 1 and not self._spec.response.offset.any()
        if single := single and not getattr(self._spec.recipe, "levels", None):
            ((name, values),) = sample.carriers.items()
        return fits.plot_fit(
            self._by_row(values).rename(name),
            self._by_row(self._spec.endog).rename(self._spec.endog_name),
            means,
            list(params) if single else ["robust"],
            np.where(self._flagged, self.resid_standardized.abs(), 0.0),
            ax,
        )

    def _probability_range(self) -> tuple[Array, Array] | None:
        response, scale = self._spec.response, self.scale
        if isinstance(response.distribution, Normal) or scale == 0:
            return None
        mu, y = response.mean(self._linear), response.y
        below = probability_up_to(response, mu, scale, y - resolution(response, scale))
        return below * (y > 0), probability_up_to(response, mu, scale, y) + 0 * mu

    @row_property
    def _linear(self) -> Array:
        return linear_predictor(self._spec.exog.T, self._params)

    @cached_property
    def _classical_params(self) -> Array | None:
        return self._spec.classical_estimate()

    def _simulated(self, rng: np.random.Generator) -> Sample:
        repeated = self._spec.sample.repeated_rows
        sample, response = self._spec.sample.take(repeated), self._spec.response.take(repeated)
        sample.extras.pop("freq_weights", None)
        y = draw_responses(response, self._linear[repeated], self.scale, rng)
        if not response.distribution.has_dispersion and self.scale != 1:
            y = np.round(y * response.weights) / response.weights
        return replace(sample, endog=y, extras=sample.extras | {"var_weights": response.weights})

    def _predictor(self, rows: Sample, params: Array) -> Array:
        return linear_predictor(rows.exog.T, params) + self._spec.offset_of(rows)

    def _family_facts(self) -> list[tuple[str, str]]:
        link = type(self.family.link).__name__
        return [("Model Family", self._spec.family.name), ("Link Function", link)]

    def _score_model(self, scaling: Scaling) -> ScoreModel:
        columns, response = scaling.columns(self._spec.exog), self._spec.response
        return GLMScores(
            columns, response, self._linear, self.scale, scaling.matrix, self._spec.is_slope
        )

    def _invalid_mean_note(self) -> list[str]:
        if not self._n_invalid_means:
            return []
        rows = self.fittedvalues.isna() if self._spec.rows is not None else None
        which = "" if rows is None else f" ({listing(rows.index[rows], 10)})"
        return [
            f"The link gives {self._n_invalid_means} of the rows no valid mean{which}, so their "
            "fitted values are NaN and they count as outliers. The log link has no such limit."
        ]

    @cached_property
    def _n_invalid_means(self) -> int:
        return 0 if self._spec.rows is None else int(self.fittedvalues.isna().sum())

    def _overdispersion_note(self, robust_scale: float | None) -> list[str]:
        if robust_scale is None:
            return []
        instead = ', or rglm(..., family=sm.families.NegativeBinomial(alpha=1)).fit(alpha="robust")'
        response = self._spec.response
        has_precisions = response.holds_counts and bool(np.any(response.weights != 1))
        instead *= response.link.mean_range[1] != 1 and not has_precisions
        note = (
            f"The counts look overdispersed: the bulk of the rows has a dispersion near "
            f"{robust_scale:.3g}, not {self.scale:g}, so many flagged rows are ordinary and "
            f'standard errors are too small. Use fit(scale="robust"){instead}.'
        )
        _warn(note, OverdispersionWarning)
        return [note]
