"""Plots that ask which rows stand out."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.diagnostics.influence import KINDS, Influence
from robustglm.report.plots import canvas
from robustglm.report.plots.canvas import BLUE, GREEN, GREY, MARKERS, ORANGE, RED
from robustglm.report.plots.labels import label_rows
from robustglm.tuning import BINNED_ALPHA, OUTLIER_CUTOFF

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ENVELOPE_RANKS = 300
# Fewer bins get a bar each, since a band would suggest values between them.
_FEWEST_JOINED = 5


def plot_residuals(
    fitted: pd.Series, residuals: pd.Series, cutoff: float, title: str, ax: "Axes | None"
) -> "Figure":
    ax = canvas.new_axes(ax, fitted.name, "Standardised residual", title)
    sizes = residuals.abs().to_numpy()
    flagged = sizes > cutoff
    x = canvas.fit_axis(ax, "x", fitted.to_numpy(), fitted[~flagged].abs().quantile(0.99), reach=4)
    y = canvas.fit_axis(ax, "y", residuals.to_numpy(), 2 * cutoff)
    ax.axhline(0, color=GREY, linewidth=0.6)
    for level in (-cutoff, cutoff):
        canvas.guide(ax, y=level)
    canvas.scatter_flagged(ax, x, y, flagged)
    label_rows(ax, x, y, residuals.index, np.where(flagged, sizes, 0))
    return canvas.figure_of(ax)


def plot_binned_residuals(
    bins: pd.DataFrame, xlabel: str, ylabel: str, title: str, ax: "Axes | None"
) -> "Figure":
    """``bins`` has the columns across, residual, low and high."""
    ax = canvas.new_axes(ax, xlabel, ylabel, title)
    low, high = bins[["low", "high"]].to_numpy().T
    x = canvas.fit_axis(ax, "x", bins["across"].to_numpy(), bins["across"].abs().quantile(0.9))
    y = canvas.fit_axis(ax, "y", bins["residual"].to_numpy(), (high - low).max(), reach=4)
    if x.size >= _FEWEST_JOINED:
        band: object = ax.fill_between(x, low, high, color=canvas.PALE, linewidth=0)
    else:
        band = ax.vlines(x, low, high, color=canvas.PALE, linewidth=10)
    ax.axhline(0, color=GREY, linewidth=0.6)
    outside = (y < low) | (y > high)
    handles = {f"{1 - BINNED_ALPHA:.0%} band, for all bins at once": band}
    canvas.scatter(ax, x, y, ~outside, BLUE).set_zorder(3)
    if outside.any():
        marks = canvas.scatter(ax, x, y, outside, RED, "D")
        handles[f"outside ({outside.sum()} of {x.size} bins)"] = marks
    canvas.pad_axis(ax, "y", min(y.min(), low.min()), max(y.max(), high.max()), (0.06, 0.18))
    canvas.legend(ax, handles, loc="upper center", ncols=2)
    return canvas.figure_of(ax)


def plot_outlier_map(
    distances: Array, border: float, residuals: pd.Series, cutoff: float, ax: "Axes | None"
) -> "Figure":
    across = "Robust distance" if distances.any() else "Robust distance (no continuous predictor)"
    ax = canvas.new_axes(ax, across, "Standardised residual", "Outlier map")
    x = canvas.fit_axis(ax, "x", distances, 2 * border)
    y = canvas.fit_axis(ax, "y", residuals.to_numpy(), 2 * cutoff)
    canvas.guide(ax, x=border)
    for level in (-cutoff, cutoff):
        canvas.guide(ax, y=level)
    kinds = (np.abs(y) > cutoff) + 2 * (x > border)
    marks = _scatter_kinds(ax, x, y, kinds)
    names = {f"{KINDS[kind]} ({np.sum(kinds == kind):,})": marks[kind] for kind in (0, 2, 1, 3)}
    # The legend gets an empty strip below the points.
    canvas.pad_axis(ax, "y", min(y.min(), -1.2 * cutoff), max(y.max(), 1.2 * cutoff), (0.24, 0.08))
    canvas.pad_axis(ax, "x", 0.0, max(x.max(), 1.2 * border), (0.03, 0.08))
    canvas.legend(ax, names, loc="lower center", ncols=2, framealpha=1)
    # Outliers are named first, by their residuals; then good leverage points, by their distances.
    extremes = np.where(kinds % 2, residuals.abs() / cutoff, distances / (1 + distances))
    label_rows(ax, x, y, residuals.index, np.where(kinds > 0, extremes, 0))
    return canvas.figure_of(ax)


def plot_diagnostics(influence: Influence, which: str, ax: "Axes | None") -> "Figure":
    values = influence.eif_slopes
    cutoff = influence.cutoff
    name = "slopes (EIFB)"
    if which == "thresholds" or not values.any():
        values = influence.eif_thresholds
        cutoff = influence.cutoff_thresholds
        name = "thresholds or intercept (EIFA)"
    title = (
        "Influence on the classical fit\nKinds go by influence; by residual, see plot_outlier_map()"
    )
    ax = canvas.new_axes(ax, "Robust distance", f"Influence on the {name}", title)
    ax.title.set_fontsize("medium")
    border = influence.distance_cutoff
    x = canvas.fit_axis(ax, "x", influence.robust_distances.to_numpy(), border, reach=6)
    y = canvas.fit_axis(ax, "y", values.to_numpy(), cutoff, reach=6)
    canvas.guide(ax, x=border)
    canvas.guide(ax, y=cutoff)
    kinds = (y > cutoff) + 2 * (x > border)
    _scatter_kinds(ax, x, y, kinds)

    # The region names get an empty strip above and below the points.
    canvas.pad_axis(ax, "x", 0.0, max(x.max(), 1.5 * border), (0.03, 0.1))
    canvas.pad_axis(ax, "y", 0.0, max(y.max(), 1.5 * cutoff) or 1.0, (0.1, 0.15))
    for kind, region in enumerate(KINDS):
        right = kind >= 2
        top = kind % 2 == 1
        ax.text(
            0.99 if right else 0.01,
            0.985 if top else 0.015,
            region,
            transform=ax.transAxes,
            ha="right" if right else "left",
            va="top" if top else "bottom",
            color=GREY,
            style="italic",
            size=9,
        )
    extremes = np.maximum(y / (cutoff or 1.0), x / border)
    label_rows(ax, x, y, values.index, np.where(kinds > 0, extremes, 0))
    return canvas.figure_of(ax)


def plot_qq(
    residuals: pd.Series, mildest: Array, weights: Array, alpha: float, ax: "Axes | None"
) -> "Figure":
    """``residuals`` are standard normal under the model.

    ``mildest`` holds the value nearest to 0 that each could have taken, if they are randomised.
    It alone decides which rows are named.
    """
    ax = canvas.new_axes(ax, "Normal quantile", residuals.name, "Q-Q plot")
    n = residuals.count()
    order = np.argsort(residuals.to_numpy(), kind="stable")[:n]
    ordered = residuals.iloc[order]
    x = _normal_quantiles(weights[order])
    y = canvas.fit_axis(ax, "y", ordered.to_numpy(), 2 * OUTLIER_CUTOFF, reach=3)
    # Unequal weights leave the precision of this many equal ones.
    size = max(round(weights[order].sum() ** 2 / np.square(weights[order]).sum()), 1)
    grid = special.ndtri((np.arange(size) + 0.5) / size)
    spaced = np.linspace(grid[0], grid[-1], _ENVELOPE_RANKS)
    ranks = np.unique(grid.searchsorted(spaced).clip(max=size - 1))
    across = grid[ranks]
    # The k-th smallest of n uniform values has the distribution Beta(k, n + 1 - k).
    tails = np.array([[alpha / 2], [1 - alpha / 2]])
    low, high = special.ndtri(special.betaincinv(ranks + 1, size - ranks, tails))
    band = ax.fill_between(across, low, high, color=canvas.PALE, linewidth=0)
    ax.plot(across, across, color=GREY, linewidth=0.8)
    # Sorted points hide nothing, so they stay solid.
    canvas.scatter(ax, x, y, np.ones(n, bool), BLUE).set(alpha=0.9, sizes=[30 if n < 100 else 9])
    canvas.legend(ax, {f"{100 * (1 - alpha):g}% envelope, point by point": band}, loc="upper left")

    mildest = mildest[order]
    ranked = np.argsort(mildest, kind="stable")
    places = _normal_quantiles(weights[order][ranked])
    above = mildest[ranked] > np.maximum(np.interp(places, across, high), OUTLIER_CUTOFF)
    below = mildest[ranked] < np.minimum(np.interp(places, across, low), -OUTLIER_CUTOFF)
    if (above | below).any():
        sizes = np.where(np.abs(mildest) > OUTLIER_CUTOFF, np.abs(mildest), 0)
        sizes[ordered.index.duplicated()] = 0
        # In the table's order, so that the draw does not break ties.
        rows = np.argsort(order)
        label_rows(ax, x[rows], y[rows], ordered.index[rows], sizes[rows])
    return canvas.figure_of(ax)


def _normal_quantiles(weights: Array) -> Array:
    """The plotting positions of sorted values with these weights."""
    shares = weights / weights.sum()
    return special.ndtri(np.clip(shares.cumsum() - shares / 2, 1e-12, 1 - 1e-12))


def _scatter_kinds(ax: "Axes", x: Array, y: Array, kinds: Array) -> list[object]:
    colours = enumerate((BLUE, ORANGE, GREEN, RED))
    marks = [
        canvas.scatter(ax, x, y, kinds == kind, colour, MARKERS[kind]) for kind, colour in colours
    ]
    for mark, name in zip(marks, KINDS, strict=True):
        mark.set_label(name)
    return marks
