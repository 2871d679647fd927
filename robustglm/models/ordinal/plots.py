"""What goes into the plot of an ordinal fit."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.diagnostics.influence import Influence
from robustglm.exceptions import InputError, NoEstimateError
from robustglm.inputs.checks import quoted
from robustglm.models.base.plots import observed_in_bins
from robustglm.models.ordinal.fitted import FittedOrdinal
from robustglm.report.plots import fits
from robustglm.tuning import OUTLIER_CUTOFF

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With more rows, the levels hide each other in a plane.
_MOST_IN_PLANE = 1000


def plot_ordinal_fit(
    fitted: FittedOrdinal,
    x: str | None,
    y: str | None,
    get_influence: Callable[[], Influence],
    ax: "Axes | None",
) -> "Figure":
    sample = fitted.spec.sample
    names = fitted.spec.recipe.exog_names
    asked = [name for name in (x, y) if name is not None]
    if set(asked) - set(names):
        raise InputError(f"x and y must be among the design's columns: {quoted(names, 20)}.")
    params = {"robust": fitted.params}
    with suppress(NoEstimateError):
        if (classical := fitted.spec.classical_estimate()) is not None:
            same = np.allclose(classical, fitted.params)
            params = ({} if same else params) | {"classical": classical}
    varied = [
        n for n, column in zip(names, sample.exog.T, strict=True) if np.unique(column).size > 2
    ]
    if not asked and (len(sample) > _MOST_IN_PLANE or len(varied) < np.clip(len(names), 1, 2)):
        return _plot_along_predictor(fitted, params, ax)
    others = iter(name for name in dict.fromkeys([*varied, *names]) if name not in asked)
    x = x or next(others, None)
    y = y or next(others, None)
    shown = [names.index(name) for name in (x, y) if name is not None]
    return _plot_in_plane(fitted, shown, params, get_influence(), ax)


def _plot_along_predictor(
    fitted: FittedOrdinal, params: dict[str, Array], ax: "Axes | None"
) -> "Figure":
    spec = fitted.spec
    positions = np.arange(len(spec.levels))
    mean_levels = {
        name: replace(fitted, params=b).outcomes(spec.sample) @ positions
        for name, b in params.items()
    }
    sizes = np.abs(fitted.standardised_residuals())
    return fits.plot_fit(
        fitted.fitted_axis(),
        fitted.by_row(spec.endog).rename(spec.endog_name),
        mean_levels,
        [] if spec.nonparallel else list(params)[:1],
        np.where(sizes > OUTLIER_CUTOFF, sizes, 0.0),
        ax,
        spec.levels,
        observed_in_bins(fitted, fitted.fitted_axis().to_numpy()),
    )


def _plot_in_plane(
    fitted: FittedOrdinal,
    shown: list[int],
    params: dict[str, Array],
    influence: Influence,
    ax: "Axes | None",
) -> "Figure":
    spec = fitted.spec
    sample = spec.sample
    slots = spec.layout.slots
    middle = np.median(sample.exog, axis=0)
    middle[shown] = 0.0
    shift = np.median(spec.offset_of(sample))
    borders = {
        name: (
            np.pad(b[slots[shown]], ((0, 2 - len(shown)), (0, 0))),
            b[slots[-1]] - middle @ b[slots[:-1]] - shift,
        )
        for name, b in params.items()
    }
    axes = [fitted.by_row(sample.exog[:, j]).rename(spec.recipe.exog_names[j]) for j in shown]
    classes = pd.Series(fitted.classes(spec.endog), sample.index, name=spec.endog_name)
    extremes = np.maximum(
        influence.eif_slopes / influence.cutoff,
        influence.robust_distances / influence.distance_cutoff,
    )
    return fits.plot_classes(axes, classes, borders, np.where(extremes > 1, extremes, 0.0), ax)
