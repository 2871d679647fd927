"""The plots of an ordinal fit."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError, NoEstimateError
from robustglm.inputs.checks import quoted
from robustglm.models.ordinal.predictions import OrdinalPredictions
from robustglm.report.plots import fits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With more rows, the levels hide each other in a plane.
_MOST_IN_PLANE = 1000


class OrdinalPlots(OrdinalPredictions):
    """The part of ``WMLResults`` that draws."""

    def plot_fit(
        self, x: str | None = None, y: str | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the rows by level, with the robust and the classical fit.

        Over one or two columns, the lines are where the linear predictor meets a threshold, with
        other columns at their medians; rows that ``get_influence`` finds unusual are labelled. That
        suits few rows and continuous columns. Otherwise the levels are drawn against the linear
        predictor, with the mean level that each fit expects.

        Parameters
        ----------
        x, y : str, optional
            Columns of the design; by default the first continuous ones.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        sample, names = self._spec.sample, self._spec.recipe.exog_names
        asked = [name for name in (x, y) if name is not None]
        if set(asked) - set(names):
            raise InputError(f"x and y must be among the design's columns: {quoted(names, 20)}.")
        params = {"robust": self._params}
        with suppress(NoEstimateError):
            if (classical := self._spec.classical_estimate()) is not None:
                same = np.allclose(classical, self._params)
                params = ({} if same else params) | {"classical": classical}
        varied = [
            n for n, column in zip(names, sample.exog.T, strict=True) if np.unique(column).size > 2
        ]
        if not asked and (len(sample) > _MOST_IN_PLANE or len(varied) < np.clip(len(names), 1, 2)):
            return self._plot_along_predictor(params, ax)
        others = iter(name for name in dict.fromkeys([*varied, *names]) if name not in asked)
        x, y = x or next(others, None), y or next(others, None)
        return self._plot_in_plane([names.index(n) for n in (x, y) if n is not None], params, ax)

    def _plot_along_predictor(self, params: dict[str, Array], ax: "Axes | None") -> "Figure":
        spec, positions = self._spec, np.arange(len(self._spec.levels))
        return fits.plot_fit(
            self._fitted_axis(),
            self._by_row(spec.endog).rename(spec.endog_name),
            {name: self._outcomes_at(spec.sample, b) @ positions for name, b in params.items()},
            [] if spec.nonparallel else list(params)[:1],
            np.where(self.outliers(), self.resid_standardized.abs(), 0.0),
            ax,
            spec.levels,
        )

    def _plot_in_plane(
        self, shown: list[int], params: dict[str, Array], ax: "Axes | None"
    ) -> "Figure":
        spec, sample, slots = self._spec, self._spec.sample, self._spec.layout.slots
        middle, shift = np.median(sample.exog, axis=0), np.median(spec.offset_of(sample))
        middle[shown] = 0.0
        lines = {
            name: (
                np.pad(b[slots[shown]], ((0, 2 - len(shown)), (0, 0))),
                b[slots[-1]] - middle @ b[slots[:-1]] - shift,
            )
            for name, b in params.items()
        }
        axes = [self._by_row(sample.exog[:, j]).rename(spec.recipe.exog_names[j]) for j in shown]
        classes = pd.Series(self._classes(spec.endog), sample.index, name=spec.endog_name)
        influence = self.get_influence()
        extremes = np.maximum(
            influence.eif_slopes / influence.cutoff,
            influence.robust_distances / influence.distance_cutoff,
        )
        return fits.plot_classes(axes, classes, lines, np.where(extremes > 1, extremes, 0.0), ax)

    def _probability_range(self) -> tuple[Array, Array]:
        sample, codes = self._spec.sample, self._spec.endog
        ends = np.pad(self._predict(sample, "cumprob").to_numpy(), ((0, 0), (1, 0)))
        return ends[np.arange(codes.size), codes], ends[np.arange(codes.size), codes + 1]

    def _fitted_axis(self) -> pd.Series:
        return pd.DataFrame(self.predict(which="linear")).mean(axis=1).rename("Linear predictor")
