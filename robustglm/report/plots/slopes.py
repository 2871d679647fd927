"""Robust and classical slopes, side by side."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustglm.report.plots import canvas
from robustglm.report.plots.canvas import BLUE, GREY, PURPLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SLOPES = 12
_LONGEST_NAME = 30


def plot_slopes(
    slopes: pd.DataFrame,
    unit: str,
    interval: tuple[str, float] | None,
    most: int,
    ax: "Axes | None",
) -> "Figure":
    """``slopes`` has the columns robust, classical and unit, which makes the rows comparable.

    ``interval`` holds the name of the robust slopes' interval, and its half width in units.
    """
    differences = ((slopes["classical"] - slopes["robust"]) / slopes["unit"]).to_numpy()
    rows = np.sort(np.argsort(-np.abs(differences), kind="stable")[:most])
    title = "Robust and classical slopes"
    if rows.size < len(slopes):
        title += f": the {rows.size} of {len(slopes)} that differ most"
    if np.allclose(differences, 0, atol=1e-4):
        title = "The robust slopes are the classical ones"
    is_own_figure = ax is None
    ax = canvas.new_axes(ax, f"Distance from the robust slope, in {unit}", "", title)
    if is_own_figure:
        canvas.figure_of(ax).set_size_inches(8.5, 2.2 + 0.3 * rows.size)
    x = canvas.fit_axis(ax, "x", differences[rows], 4.0)
    y = np.arange(rows.size)
    handles: dict[str, Any] = {}
    (handles["robust"],) = ax.plot(0 * y, y, "o", color=BLUE, zorder=3, label="robust")
    (handles["classical"],) = ax.plot(x, y, "D", color=PURPLE, ms=5, zorder=4, label="classical")
    ax.hlines(y, 0, x, color=GREY, linewidth=0.8, zorder=2.5)
    if interval is not None:
        name, reach = interval
        handles[name] = ax.hlines(y, -reach, reach, color=canvas.PALE, linewidth=7)
    shown = slopes.iloc[rows]
    ax.set_yticks(y, map(_shortened, shown.index), parse_math=False)
    # The legend gets an empty strip above the rows.
    ax.set_ylim(rows.size - 0.4, -1.8)
    for place, column, colour in ((1.0, "robust", BLUE), (2.0, "classical", PURPLE)):
        texts = [column, *(f"{value:.3g}" for value in shown[column])]
        for height, text in zip([-1, *y], texts, strict=True):
            ax.annotate(
                text,
                (1, height),
                (58 * place, 0),
                xycoords=ax.get_yaxis_transform(),
                textcoords="offset points",
                ha="right",
                va="center",
                color=colour,
            )
    canvas.legend(ax, handles, loc="upper center", ncols=3, frameon=False)
    return canvas.figure_of(ax)


def _shortened(name: str) -> str:
    """The end is kept too, since it names the level."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
