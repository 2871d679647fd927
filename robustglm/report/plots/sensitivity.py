"""The picture of a robustness table."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from robustglm._typing import Array
from robustglm.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (canvas.BLUE, canvas.GREY, canvas.ORANGE, canvas.GREEN)
_MOST_ACROSS = 3


def plot_sensitivity(
    labels: Mapping[str, Sequence[str]], estimates: Array, margins: Array, title: str
) -> "Figure":
    """A panel for each term, since their units differ. The arrays are terms by fits."""
    import matplotlib.pyplot as plt

    across = min(len(labels), _MOST_ACROSS)
    down = math.ceil(len(labels) / across)
    size = (1 + 4 * across, 0.5 + 1.9 * down)
    figure = plt.figure(figsize=size, layout="constrained")
    figure.suptitle(title)
    for k, (term, fits) in enumerate(labels.items()):
        ax = figure.add_subplot(down, across, k + 1)
        ax.set_title(term, parse_math=False, fontsize=11)
        shown = np.flatnonzero(np.isfinite(estimates[k])).tolist()
        for fit in shown:
            style = canvas.MARKERS[fit]
            ax.errorbar(
                estimates[k, fit], fit, xerr=margins[k, fit], fmt=style, color=_COLOURS[fit]
            )
        ax.axvline(estimates[k, 0], color=canvas.BLUE, linewidth=0.8, alpha=0.4)
        canvas.guide(ax, x=0.0)
        ax.set_yticks(shown, [fits[fit] for fit in shown], parse_math=False)
        ax.set_ylim(len(fits) - 0.5, -0.5)
        ax.locator_params(axis="x", nbins=4)
    return canvas.figure_of(ax)
