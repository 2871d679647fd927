"""The plots. matplotlib is imported when the first one is drawn."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.diagnostics.influence import KINDS, Influence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 30
_BLUE, _ORANGE, _GREEN, _RED, _GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#666666"
_MARKERS = "o^sDvP*X"


def plot_residuals(
    fitted: pd.Series, residuals: pd.Series, cutoff: float, title: str, ax: "Axes | None"
) -> "Figure":
    ax = _axes(ax, fitted.name, "Standardised residual", title)
    flagged = (residuals.abs() > cutoff).to_numpy()
    ordinary = fitted[~flagged].abs().max()
    x = _fit_axis(ax, "x", fitted.to_numpy(), ordinary)
    y = _fit_axis(ax, "y", residuals.to_numpy(), 2 * cutoff)
    ax.axhline(0, color=_GREY, linewidth=0.6)
    for level in (-cutoff, cutoff):
        ax.axhline(level, color=_GREY, linestyle="--", linewidth=1)
    _scatter_flagged(ax, x, y, flagged)
    _label_rows(ax, x, y, residuals.index, np.where(flagged, np.abs(y), 0))
    return _figure(ax)


def plot_diagnostics(influence: Influence, which: str, ax: "Axes | None") -> "Figure":
    values, cutoff, name = influence.eif_slopes, influence.cutoff, "slopes (EIFB)"
    if which == "thresholds" or not values.any():
        values, cutoff = influence.eif_thresholds, influence.cutoff_thresholds
        name = "thresholds or intercept (EIFA)"
    ax = _axes(ax, "Robust distance", f"Influence on the {name}", "Diagnostic plot")
    border = influence.distance_cutoff
    x = _fit_axis(ax, "x", influence.robust_distances.to_numpy(), border, reach=6)
    y = _fit_axis(ax, "y", values.to_numpy(), cutoff, reach=6)
    ax.axvline(border, color=_GREY, linestyle="--", linewidth=1)
    ax.axhline(cutoff, color=_GREY, linestyle="--", linewidth=1)
    kinds = (y > cutoff) + 2 * (x > border)
    for kind, colour in enumerate((_BLUE, _ORANGE, _GREEN, _RED)):
        ax.scatter(x[kinds == kind], y[kinds == kind], 24, colour, marker=_MARKERS[kind])

    # The region names get an empty strip above and below the points.
    for axis, limit, most, pads in (
        (ax.xaxis, border, x, (0.03, 0.1)),
        (ax.yaxis, cutoff, y, (0.1, 0.15)),
    ):
        scale = axis.get_transform()
        low, high = scale.transform([0.0, max(most.max(), 1.5 * limit) or 1.0])
        ends = scale.inverted().transform(
            [low - pads[0] * (high - low), high + pads[1] * (high - low)]
        )
        (ax.set_xlim if axis is ax.xaxis else ax.set_ylim)(*ends)
    for kind, region in enumerate(KINDS):
        right, top = kind >= 2, kind % 2 == 1
        ax.text(
            0.99 if right else 0.01,
            0.985 if top else 0.015,
            region,
            transform=ax.transAxes,
            ha="right" if right else "left",
            va="top" if top else "bottom",
            color=_GREY,
            style="italic",
            size=9,
        )
    _label_rows(ax, x, y, values.index, np.where(kinds > 0, y / (cutoff or 1.0) + x / border, 0))
    return _figure(ax)


def plot_influence_curves(
    x: pd.Series, influence: pd.Series, responses: pd.Series, ax: "Axes | None"
) -> "Figure":
    ax = _axes(ax, x.name, f"Influence on {influence.name}", "Influence function")
    ax.axhline(0, color=_GREY, linewidth=0.6)
    curves = {}
    for k, response in enumerate(responses.unique()):
        rows = np.flatnonzero(responses == response)
        rows = rows[np.argsort(x.to_numpy()[rows])]
        style = ("-", "--", "-.", ":")[k % 4]
        (curves[response],) = ax.plot(x.to_numpy()[rows], influence.to_numpy()[rows], style)
    _legend(ax, curves, responses.name)
    return _figure(ax)


def plot_fit(
    x: pd.Series,
    y: pd.Series,
    fits: Mapping[str, Array],
    flagged: Array,
    as_curves: bool,
    ax: "Axes | None",
) -> "Figure":
    """The data and each fit's means. The classical means lie on a curve only ``as_curves``."""
    ax = _axes(ax, x.name, y.name, "Robust and classical fits")
    across = _fit_axis(ax, "x", x.to_numpy(), x[~flagged].abs().max(), reach=50)
    up = _fit_axis(ax, "y", y.to_numpy(), y[~flagged].abs().max(), reach=50)
    _scatter_flagged(ax, across, up, flagged)
    ax.set_ylim(ax.get_ylim())
    order, lines = np.argsort(across), {}
    for name, means in fits.items():
        style, colour = ("-", "black") if name == "robust" else ("--" if as_curves else "+", _GREY)
        (lines[name],) = ax.plot(across[order], means[order], style, color=colour)
    _legend(ax, lines, None)
    _label_rows(ax, across, up, x.index, np.where(flagged, 1e-9 + np.abs(up - fits["robust"]), 0))
    return _figure(ax)


def plot_classes(
    predictors: Sequence[pd.Series],
    classes: pd.Series,
    fits: Mapping[str, tuple[Array, Array]],
    flagged: Array,
    ax: "Axes | None",
) -> "Figure":
    """Rows marked by class over one or two predictors, with each fit's slopes and thresholds."""
    x, codes, levels = predictors[0], classes.cat.codes.to_numpy(), classes.cat.categories
    y = predictors[1] if len(predictors) > 1 else pd.Series(codes, name=classes.name)
    ax = _axes(ax, x.name, y.name, "Levels and fitted boundaries")
    if len(predictors) == 1:
        ax.set_yticks(range(len(levels)), map(str, levels), parse_math=False)
    across, up, handles = x.to_numpy(), y.to_numpy(), dict[str, Any]()
    for k, level in enumerate(levels):
        handles[str(level)] = ax.scatter(
            across[codes == k], up[codes == k], 28, marker=_MARKERS[k % 8]
        )
    limits = ax.get_xlim(), ax.get_ylim()
    corners = np.meshgrid(*limits)
    for name, (slopes, thresholds) in fits.items():
        style, colour = ("-", "black") if name == "robust" else ("--", _GREY)
        linear = slopes[0] * corners[0] + slopes[1] * corners[1]
        ax.contour(*corners, linear, thresholds, colors=colour, linestyles=style, linewidths=1.2)
        (handles[f"{name} fit"],) = ax.plot([], [], style, color=colour)
    ax.set(xlim=limits[0], ylim=limits[1])
    _legend(ax, handles, classes.name)
    _label_rows(ax, across, up, x.index, flagged.astype(float))
    return _figure(ax)


def _axes(ax: "Axes | None", xlabel: Any, ylabel: Any, title: str) -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.set_xlabel(str(xlabel), parse_math=False)
    ax.set_ylabel(str(ylabel), parse_math=False)
    ax.set_title(title, parse_math=False)
    ax.margins(0.08)
    return ax


def _figure(ax: "Axes") -> Any:
    figure: Any = ax.figure
    return figure.figure


def _legend(ax: "Axes", handles: Mapping[str, Any], title: Any) -> None:
    # Labels are set afterwards, since matplotlib hides those that start with an underscore.
    legend = ax.legend(list(handles.values()), [" "] * len(handles), fontsize=9)
    legend.set_title("" if title is None else str(title))
    legend.get_title().set_parse_math(False)
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set(text=label, parse_math=False)


def _fit_axis(ax: "Axes", name: str, values: Array, ordinary: float, reach: float = 8) -> Array:
    """Make an axis logarithmic past ``ordinary`` if far points would crush the rest.

    Values without a finite place are drawn beyond all others, and the axis says so.
    """
    finite = np.isfinite(values)
    largest = np.abs(values[finite]).max(initial=0.0)
    ordinary = ordinary if 0 < ordinary < np.inf else largest or 1.0
    axis, notes = (ax.xaxis if name == "x" else ax.yaxis), []
    if largest > reach * ordinary:
        from matplotlib import ticker

        decades = np.log10(largest / ordinary)
        scale = ax.set_xscale if name == "x" else ax.set_yscale
        scale("symlog", linthresh=ordinary, linscale=max(0.7 * decades, 0.7))
        signed = values[finite].min() < 0
        linear = np.array(ticker.MaxNLocator(4).tick_values(-ordinary * signed, ordinary))
        first = np.ceil(np.log10(ordinary) + 0.12 * decades)
        powers = 10 ** np.arange(first, np.log10(largest) + 1, np.ceil(decades / 4))
        ticks = [*linear[np.abs(linear) <= ordinary], *powers, *-powers]
        axis.set_major_locator(ticker.FixedLocator([t for t in ticks if t >= 0 or signed]))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(ticker.NullLocator())
        notes.append(f"log scale past {ordinary:.3g}")
    if not finite.all():
        notes.append("infinite at the edge")
    if notes:
        axis.label.set_text(f"{axis.label.get_text()}\n({'; '.join(notes)})")
    edge = 1.3 * max(largest, ordinary)
    return np.nan_to_num(values, nan=edge, posinf=edge, neginf=-edge)


def _scatter_flagged(ax: "Axes", x: Array, y: Array, flagged: Array) -> None:
    ax.scatter(x[~flagged], y[~flagged], 22, _BLUE)
    ax.scatter(x[flagged], y[flagged], 28, _RED, marker="D")


def _label_rows(ax: "Axes", x: Array, y: Array, index: pd.Index, priority: Array) -> None:
    """Name the rows of highest positive priority, moving labels off points and each other."""
    priority = np.nan_to_num(priority, nan=np.inf)
    rows = np.argsort(-priority, kind="stable")[: min(np.count_nonzero(priority), _MOST_LABELS)]
    if np.count_nonzero(priority) > rows.size:
        ax.set_title(f"{ax.get_title()}\n({rows.size} most extreme rows named)", parse_math=False)
    ax.get_xlim(), ax.get_ylim()
    to_points = 72 / ax.figure.dpi
    points = ax.transData.transform(np.column_stack([x, y])) * to_points
    frame = ax.bbox.get_points() * to_points
    centres = np.vstack([points[:: 1 + len(points) // 2000], points[rows]])
    halves = np.full(centres.shape, 3.0)
    for name in ax.texts:
        box = name.get_window_extent().get_points() * to_points
        centres = np.vstack([centres, box.mean(axis=0)])
        halves = np.vstack([halves, (box[1] - box[0]) / 2 + 2])
    n_points = len(centres) - len(ax.texts)
    angles = np.pi / 6 * np.array([1, 5, 11, 7, 3, 9, 0, 6, 2, 4, 10, 8])
    rings = np.repeat([4.0, 11.0, 19.0, 28.0, 38.0, 50.0], angles.size)
    directions = np.tile([np.cos(angles), np.sin(angles)], 6).T
    for row in rows:
        text = str(index[row])
        half = np.array([2.6 * len(text) + 1, 4.8])
        offsets = directions * (rings[:, None] + half)
        spots = points[row] + offsets
        covered = (np.abs(spots[:, None] - centres) < half + halves).all(axis=2)
        # Covering a point is a small harm beside covering another label.
        clashes = covered[:, :n_points].any(axis=1) + 10 * covered[:, n_points:].sum(axis=1)
        outside = ((spots - half < frame[0]) | (spots + half > frame[1])).any(axis=1)
        best = int(np.argmin(clashes + 100 * outside))
        leader = {"arrowstyle": "-", "color": "#999999", "lw": 0.5, "shrinkA": 0, "shrinkB": 2}
        ax.annotate(
            text,
            (x[row], y[row]),
            tuple(offsets[best]),
            textcoords="offset points",
            ha="center",
            va="center",
            size=8,
            parse_math=False,
            arrowprops=leader if rings[best] > 4 else None,
        )
        centres, halves = np.vstack([centres, spots[best]]), np.vstack([halves, half])
