"""The means, residuals and plot that the results of every GLM have."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs.copies import own_copy
from robustglm.models.base.fitted_glm import FittedGLM
from robustglm.models.base.plots import plot_glm_fit
from robustglm.report.compatibility import is_asked_by_stargazer
from robustglm.report.summary import Fact

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class GLMMixin(ABC):
    """For results with a mean, a family and a dispersion. It reads only ``_fitted``."""

    @property
    @abstractmethod
    def _fitted(self) -> FittedGLM:
        """The model at these estimates."""

    @property
    def family(self) -> families.Family:
        """A copy of the family."""
        return own_copy(self._fitted.spec.family.statsmodels)

    @property
    def sigma(self) -> float:
        """The square root of ``scale``."""
        return float(np.sqrt(self._fitted.scale))

    @property
    def fixed_effects(self) -> dict[str, pd.Series]:
        """The effects of each absorbed factor, as a Series by level.

        Only their sums are determined. The first factor holds the constant, and the first level of
        each other factor has the effect 0.
        """
        return {name: effects.copy() for name, effects in self._fitted.fixed_effects.items()}

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means; NaN for a row to which the link gives no valid mean."""
        fitted = self._fitted
        return fitted.by_row(fitted.means())

    @property
    def resid_response(self) -> pd.Series:
        """The response minus the fitted mean."""
        fitted = self._fitted
        response = fitted.spec.response
        return fitted.by_row(response.y - response.mean_or_limit(fitted.linear))

    @property
    def resid(self) -> pd.Series:
        """``resid_response``, under OLS's name."""
        if is_asked_by_stargazer():
            raise AttributeError("resid")
        return self.resid_response

    @property
    def resid_deviance(self) -> pd.Series:
        """Signed square roots of the unit deviances; infinite where the mean is invalid."""
        fitted = self._fitted
        return fitted.by_row(fitted.spec.response.deviance_residuals(fitted.linear))

    @property
    def resid_pearson(self) -> pd.Series:
        """Response residuals divided by the square root of the variance function."""
        fitted = self._fitted
        return fitted.by_row(fitted.spec.response.pearson_residuals(fitted.linear))

    def predict(
        self, exog: Any = None, *, which: str = "mean", offset: Any = None, exposure: Any = None
    ) -> pd.Series:
        """Predict the response for new rows, or for the fitted ones.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, matched by column name. By default the fitted rows are used. A row with a
            missing value gives NaN. So does a row with an absorbed level that the fit has not seen,
            with a warning.
        which : {"mean", "linear"}, default "mean"
            The mean, or the linear predictor with its offset.
        offset : array_like or str, optional
            The offset of the new rows. It is needed if the model was given its offset as an array.
        exposure : array_like or str, optional
            The exposure of the new rows. It is needed if the model was given its exposure as an
            array.

        Returns
        -------
        Series
        """
        if which not in ("mean", "linear"):
            raise InputError(f'which must be "mean" or "linear"; got {which!r}.')
        spec = self._fitted.spec
        rows = spec.new_rows(exog, {"offset": offset, "exposure": exposure})
        eta = self._fitted.predictor(rows)
        return pd.Series(eta if which == "linear" else spec.family.link.mean(eta), rows.labels)

    def plot_fit(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the data with the robust and the classical fit.

        A model with one predictor is drawn against it, any other against the robust linear
        predictor. Flagged rows are labelled. Absorbed effects are taken out of both axes.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        return plot_glm_fit(self._fitted, self._classical_params, ax)

    @cached_property
    def _classical_params(self) -> Array | None:
        return self._fitted.spec.classical_estimate()

    def _family_facts(self) -> list[Fact]:
        link = type(self.family.link).__name__
        spec = self._fitted.spec
        return [("Model Family", spec.family.name), ("Link Function", link)]
