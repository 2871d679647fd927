"""Plots of what added outliers do to the robust and the classical fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.report.plots import canvas
from robustglm.report.plots.canvas import BLUE, GREY, PURPLE, STYLES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_influence_curves(
    x: pd.Series,
    influence: pd.Series,
    classical: Array | None,
    responses: pd.Series,
    title: str,
    ax: "Axes | None",
) -> "Figure":
    """A colour for each response, and a line style for each fit."""
    ax = canvas.new_axes(ax, x.name, f"Influence on {influence.name}", title)
    ax.title.set_fontsize("medium")
    robust = influence.to_numpy()
    is_same = classical is not None and np.allclose(
        classical, robust, 1e-4, 1e-6 * np.abs(robust).max()
    )
    fits = {"robust": robust}
    if classical is not None and not is_same:
        fits["classical"] = canvas.fit_axis(ax, "y", classical, np.abs(robust).max(), reach=20)
    ax.axhline(0, color=GREY, linewidth=0.6)
    handles: dict[str, Any] = {}
    labels = responses.unique()
    for response, colour in zip(labels, canvas.colours(len(labels)), strict=True):
        rows = np.flatnonzero(responses == response)
        rows = rows[np.argsort(x.to_numpy()[rows])]
        for name, values in fits.items():
            label = f"{name}: {response}"
            (line,) = ax.plot(
                x.to_numpy()[rows], values[rows], STYLES[name], color=colour, label=label
            )
            handles.setdefault(f"{responses.name} = {response}", line)
    for name in fits:
        label = "robust and classical (the same)" if is_same else name
        (handles[label],) = ax.plot([], [], STYLES[name], color="black")
    canvas.legend(ax, handles)
    return canvas.figure_of(ax)


def plot_breakdown(
    robust: pd.Series, classical: pd.Series, is_by_share: bool, ylabel: str, ax: "Axes | None"
) -> "Figure":
    """Both fits' estimates by the share of outliers, or by the label of the added row."""
    index = robust.index
    xlabel = "Share of rows replaced by outliers" if is_by_share else index.name or "Added row"
    ax = canvas.new_axes(ax, xlabel, ylabel, "Breakdown curve")
    is_numeric = index.dtype.kind in "iuf"
    x = index.to_numpy() if is_numeric else np.arange(len(index))
    if is_by_share:
        ax.xaxis.set_major_formatter(lambda share, _: f"{round(100 * share, 6):g}%")
    elif not is_numeric:
        ax.set_xticks(x, map(str, index), parse_math=False)
    order = np.argsort(x, kind="stable")
    handles = {}
    for name, values, colour, marker in (
        ("robust", robust, BLUE, "o"),
        ("classical", classical, PURPLE, "D"),
    ):
        label = (
            f"{name} (no estimate at {values.isna().sum()} of {x.size})" if values.hasnans else name
        )
        (handles[label],) = ax.plot(
            x[order],
            values.to_numpy()[order],
            marker + STYLES[name],
            color=colour,
            ms=4,
            label=name,
        )
    ax.axhline(0, color=GREY, linewidth=0.6)
    canvas.legend(ax, handles)
    return canvas.figure_of(ax)
