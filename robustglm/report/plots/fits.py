"""Plots of what a model predicts, beside the classical fit."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.report.plots import canvas
from robustglm.report.plots.canvas import GREY, MARKERS, ORANGE, STYLES
from robustglm.report.plots.labels import label_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With more rows, means that lie on no curve are averaged in bins.
_MOST_MARKED = 60
_BINS = 15
_INKS = {"robust": "black", "classical": canvas.PURPLE}


def plot_fit(
    x: pd.Series,
    y: pd.Series,
    fits: Mapping[str, Array],
    curves: Sequence[str],
    extremes: Array,
    ax: "Axes | None",
    levels: Sequence[Any] = (),
    observed: tuple[Array, Array] | None = None,
) -> "Figure":
    """The data and each fit's means. Only the fits named in ``curves`` are functions of x.

    ``extremes`` is 0 for rows that are not flagged. With ``levels``, y holds their positions.
    ``observed`` holds the means of x and y in bins.
    """
    noun = "fits" if len(fits) > 1 else "fit"
    title = f"{' and '.join(fits)} {noun}".capitalize()
    ax = canvas.new_axes(ax, x.name, y.name, title)
    flagged = extremes > 0
    across = canvas.fit_axis(ax, "x", x.to_numpy(), x[~flagged].abs().max(), reach=50)
    # A logarithmic axis should start beyond the fitted line, or it would bend it.
    fitted = pd.Series(next(iter(fits.values()))[~flagged]).abs().max()
    ordinary = np.fmax(y[~flagged].abs().quantile(0.95), fitted)
    up = canvas.fit_axis(ax, "y", y.to_numpy(), ordinary, reach=12 if len(y) > 200 else 50)
    if levels:
        ax.set_yticks(range(len(levels)), map(str, levels), parse_math=False)
    shown = canvas.jittered(ax, "x", across), canvas.jittered(ax, "y", up)
    handles = canvas.scatter_flagged(ax, *shown, flagged)
    ax.set_ylim(ax.get_ylim())
    if levels:
        canvas.pad_axis(ax, "y", -0.4, len(levels) - 0.6, (0.02, 0.22))
    order = np.argsort(across, kind="stable")
    for name, means in fits.items():
        line = [across[order], means[order]]
        label = name
        style = STYLES[name]
        if name not in curves and len(order) > _MOST_MARKED:
            bins = np.array_split(order, _BINS)
            line = [np.array([values[rows].mean() for rows in bins]) for values in (across, means)]
            label = f"{name} (means in bins)"
        elif name not in curves:
            style = "+"
        (handles[label],) = ax.plot(*line, style, color=_INKS[name], label=name)
    if observed is not None:
        (handles["observed (means in bins)"],) = ax.plot(
            *observed, "o", color=ORANGE, mec="black", mew=0.6, ms=5, label="observed"
        )
    canvas.legend(ax, handles)
    label_rows(ax, *shown, x.index, extremes)
    return canvas.figure_of(ax)


def plot_classes(
    predictors: Sequence[pd.Series],
    classes: pd.Series,
    fits: Mapping[str, tuple[Array, Array]],
    extremes: Array,
    ax: "Axes | None",
) -> "Figure":
    """Rows by class over one or two predictors. Each fit has two slopes for every threshold."""
    x = predictors[0]
    codes = classes.cat.codes.to_numpy()
    levels = classes.cat.categories
    y = predictors[1] if len(predictors) > 1 else pd.Series(codes, name=classes.name)
    ax = canvas.new_axes(ax, x.name, y.name, "Levels and fitted boundaries")
    if len(predictors) == 1:
        ax.set_yticks(range(len(levels)), map(str, levels), parse_math=False)
    across, up = (canvas.jittered(ax, name, v.to_numpy()) for name, v in (("x", x), ("y", y)))
    handles: dict[str, Any] = {
        str(level): canvas.scatter(ax, across, up, codes == k, colour, MARKERS[k % 8])
        for k, (level, colour) in enumerate(zip(levels, canvas.colours(len(levels)), strict=True))
    }
    limits = ax.get_xlim(), ax.get_ylim()
    corners = np.meshgrid(*limits)
    for name, (slopes, thresholds) in fits.items():
        for (one, other), threshold in zip(slopes.T, thresholds, strict=True):
            linear = one * corners[0] + other * corners[1]
            if linear.min() < threshold < linear.max():
                ax.contour(
                    *corners,
                    linear,
                    [threshold],
                    colors=_INKS[name],
                    linestyles=STYLES[name],
                    linewidths=1.2,
                )
        (handles[f"{name} fit"],) = ax.plot([], [], STYLES[name], color=_INKS[name])
    ax.set(xlim=limits[0], ylim=limits[1])
    canvas.legend(ax, handles, classes.name)
    label_rows(ax, across, up, x.index, extremes)
    return canvas.figure_of(ax)


def plot_effect(
    grid: pd.Series,
    bands: tuple[pd.DataFrame, Array, Array],
    classical: Array | None,
    observed: Array | None,
    ylabel: str,
    title: str,
    band: str,
    ax: "Axes | None",
) -> "Figure":
    """Predictions with their limits, a column per outcome. A factor has no ``observed`` values."""
    shown_as = "Bars" if observed is None else "Shaded"
    ax = canvas.new_axes(ax, grid.name, ylabel, f"{title}\n{shown_as}: {band}")
    ax.title.set_fontsize("medium")
    (predicted, low, high) = bands
    count = predicted.shape[1]
    handles = dict[str, Any]()
    for k, (outcome, colour) in enumerate(zip(predicted, canvas.colours(count), strict=True)):
        name = "robust" if count == 1 else str(outcome)
        means = predicted.iloc[:, k].to_numpy()
        ink = _INKS["classical"] if count == 1 else colour
        if observed is None:
            x = np.arange(len(grid)) + 0.6 * ((k + 0.5) / count - 0.5) - 0.04
            ax.vlines(x, low[:, k], high[:, k], color=colour)
            (handles[name],) = ax.plot(x, means, "o", color=colour, label=name)
            x = x + min(0.2 / count, 0.1)
            style = "x"
        else:
            x = grid.to_numpy()
            style = STYLES["classical"]
            ax.fill_between(
                x,
                low[:, k],
                high[:, k],
                color=colour,
                alpha=0.2 if count == 1 else 0.1,
                linewidth=0,
            )
            (handles[name],) = ax.plot(x, means, color=colour, label=name)
        if classical is not None:
            ax.plot(x, classical[:, k], style, color=ink, linewidth=1.2, label="classical")
    if classical is not None:
        # A reader would look in vain for a curve that lies under the robust one.
        is_hidden = np.allclose(classical, predicted, rtol=1e-6, atol=0, equal_nan=True)
        name = "classical (the same)" if is_hidden else "classical"
        (handles[name],) = ax.plot([], [], style, color=ink if count == 1 else GREY)
    if observed is None:
        crowded = sum(len(str(level)) for level in grid) > 50
        turn: dict[str, Any] = {"rotation": 45, "ha": "right"} if crowded else {}
        ax.set_xticks(range(len(grid)), map(_tick, grid), parse_math=False, **turn)
        ax.set_xlim(-0.5, len(grid) - 0.5)
    else:
        rug = np.unique(
            np.quantile(observed, np.linspace(0, 1, min(observed.size, 300)), method="nearest")
        )
        ax.vlines(rug, 0, 0.02, transform=ax.get_xaxis_transform(), color=GREY, linewidth=0.6)
    # The legend gets an empty strip above the curves.
    bottom, top = ax.dataLim.intervaly
    canvas.pad_axis(ax, "y", bottom, top, (0.06, 0.06 + 0.09 * -(-len(handles) // 4)))
    canvas.legend(ax, handles, loc="upper center", ncols=4, columnspacing=1.0)
    return canvas.figure_of(ax)


def _tick(level: object) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)
