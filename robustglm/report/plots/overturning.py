"""The path of a coefficient as rows are removed."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from robustglm.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 15
_LONGEST_NAME = 22


def plot_path(
    path: pd.DataFrame,
    labels: pd.Index,
    term: str,
    unit: str,
    alpha: float,
    title: str,
    ax: "Axes | None",
) -> "Figure":
    """``labels`` names the overturning set in its order, and is empty if there is none."""
    from matplotlib.ticker import MaxNLocator

    ax = canvas.new_axes(ax, f"Number of {unit}s removed", term, title)
    counts = path.index.to_numpy()
    estimates = path["estimate"].to_numpy()
    handles: dict[str, Any] = {
        "estimate": ax.plot(counts, estimates, "o-", color=canvas.BLUE, markersize=4)[0]
    }
    draw: Any = ax.fill_between if counts.size > 1 else ax.vlines
    handles[f"{100 * (1 - alpha):g}% confidence interval"] = draw(
        counts, path["lower"], path["upper"], color=canvas.BLUE, alpha=0.2
    )
    canvas.guide(ax, y=0.0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if len(labels):
        handles["overturned"] = ax.plot(counts[-1], estimates[-1], "D", color=canvas.RED)[0]
    if 0 < len(labels) <= _MOST_NAMED:
        names = [f"{k}: {_shortened(str(label))}" for k, label in enumerate(labels, 1)]
        ax.set_xticks(range(len(labels) + 1))
        ax.set_xticklabels(["0", *names], rotation=45, ha="right", parse_math=False)
        ax.set_xlabel(f"Number of {unit}s removed, and the label of the latest")
    canvas.legend(ax, handles)
    if counts.size > 1:
        for handle in filter(None, ax.get_legend().legend_handles[1:2]):  # type: ignore[union-attr]
            handle.set_alpha(0.2)
    return canvas.figure_of(ax)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
