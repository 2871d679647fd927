"""The plots that the results of every model have."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array, Seed
from robustglm.inputs import checks
from robustglm.models.base.diagnosed_results import DiagnosedResults
from robustglm.models.base.model import ModelT, SpecT
from robustglm.report.plots import canvas, residuals
from robustglm.tuning import OUTLIER_CUTOFF

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PlottedResults(DiagnosedResults[ModelT, SpecT]):
    """Results with residuals, distances and influences to draw."""

    @abstractmethod
    def plot_fit(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the data with the robust and the classical fit."""

    @abstractmethod
    def _probability_range(self) -> tuple[Array, Array] | None:
        """Each row's ``P(Y < y)`` and ``P(Y <= y)``; None if its residual is normal as it is."""

    def plot(self, *, rng: Seed = 0) -> "Figure":
        """Draw the fit, the residuals, the Q-Q plot and the outlier map on one sheet.

        Parameters
        ----------
        rng : int or Generator
            As in ``plot_qq`` and ``plot_outlier_map``.

        Returns
        -------
        Figure
        """
        _ = self._spec.sample
        about = self._spec.recipe.formula or self._spec.endog_name
        figure, (fit, scatter, quantiles, kinds) = canvas.new_sheet(f"{self._title}: {about}")
        self.plot_fit(ax=fit)
        self._plot_residuals(OUTLIER_CUTOFF, "Residuals", scatter)
        self.plot_qq(rng=rng, ax=quantiles)
        self.plot_outlier_map(rng=rng, ax=kinds)
        return figure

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
        cutoff, leverage = (
            checks.require_positive("cutoff", cutoff),
            self._leverage(checks.generator(rng)),
        )
        distances, observed = (
            leverage.distances(self._spec.sample),
            self._spec.sample.case_weights > 0,
        )
        return residuals.plot_outlier_map(
            distances[observed], leverage.cutoff, self.resid_standardized[observed], cutoff, ax
        )

    def plot_qq(self, *, alpha: float = 0.05, rng: Seed = 0, ax: "Axes | None" = None) -> "Figure":
        """Plot the residuals against normal quantiles, in an envelope simulated from the fit.

        Beyond the Gaussian family these are Dunn and Smyth's quantile residuals, which are normal
        under any true model; for a discrete response they are randomised. Rows count by their
        sampling weights.

        Parameters
        ----------
        alpha : float
            The chance that any one point leaves the envelope, if the fit is the true model.
        rng : int or Generator
            Seeds the envelope and the randomisation.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        alpha, random = checks.require_positive("alpha", alpha, below=1), checks.generator(rng)
        repeated = self._spec.sample.repeated_rows
        values = self.resid_standardized.iloc[repeated].rename("Standardised residual")
        if (ends := self._probability_range()) is not None:
            low, high = (end[repeated] for end in ends)
            shares = low + random.random(repeated.size) * (high - low)
            # Far in a tail the probability has rounded, and the other residual is as good.
            usable = (shares > 1e-12) & (shares < 1 - 1e-12)
            values = values.mask(usable, special.ndtri(np.where(usable, shares, 0.5)))
            values = values.rename("Quantile residual")
        return residuals.plot_qq(
            values, self._spec.sample.sampling_weights[repeated], alpha, random, ax
        )

    def plot_residuals(
        self, *, cutoff: float = OUTLIER_CUTOFF, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot standardised residuals against fitted values, and label the flagged rows.

        Parameters
        ----------
        cutoff : float
            Where the band is drawn.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        cutoff = checks.require_positive("cutoff", cutoff)
        return self._plot_residuals(cutoff, self._title, ax)

    def _plot_residuals(self, cutoff: float, title: str, ax: "Axes | None") -> "Figure":
        observed = self._spec.sample.case_weights > 0
        return residuals.plot_residuals(
            self._fitted_axis()[observed], self.resid_standardized[observed], cutoff, title, ax
        )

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
            As in ``get_influence``.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        checks.require_choice("which", which, ("slopes", "thresholds"))
        return residuals.plot_diagnostics(self.get_influence(rng=rng), which, ax)

    def _fitted_axis(self) -> pd.Series:
        return self.fittedvalues.rename("Fitted value")
