"""Naming the most extreme rows of a plot, without overlaps."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from robustglm._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A small table can show all of its outliers; in a large one, more names would hide the points.
_FEW_ROWS = 200
_MOST_FOR_FEW = 15
_MOST_FOR_MANY = 6
_LONGEST = 24
_ANGLES = np.pi / 6 * np.array([1, 5, 11, 7, 3, 9, 0, 6, 2, 4, 10, 8])
# Distances from a point to its label, in points.
_RINGS = np.repeat([4.0, 11.0, 19.0, 28.0, 38.0, 50.0, 64.0], _ANGLES.size)
_DIRECTIONS = np.tile([np.cos(_ANGLES), np.sin(_ANGLES)], _RINGS.size // _ANGLES.size).T
_LEADER = {"arrowstyle": "-", "color": "#999999", "lw": 0.5, "shrinkA": 0, "shrinkB": 2}


def label_rows(ax: "Axes", x: Array, y: Array, index: pd.Index, priority: Array) -> None:
    """Name the rows of highest positive priority, for as long as there is room."""
    priority = np.nan_to_num(priority, nan=np.inf)
    most = _MOST_FOR_FEW if x.size <= _FEW_ROWS else _MOST_FOR_MANY
    rows = np.argsort(-priority, kind="stable")[: min(np.count_nonzero(priority), most)]
    if not rows.size:
        return
    # Distances on the page are known only once the limits and the layout are.
    ax.get_xlim(), ax.get_ylim()
    figure = ax.figure.figure
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    to_points = 72 / figure.dpi
    points = ax.transData.transform(np.column_stack([x, y])) * to_points
    frame = ax.bbox.get_points() * to_points
    others = np.vstack([points[:: 1 + len(points) // 2000], points[rows]])
    written = [*ax.texts, *filter(None, [ax.get_legend()])]
    boxes = np.array([part.get_window_extent().get_points() for part in written]).reshape(-1, 2, 2)
    centres = boxes.mean(axis=1) * to_points
    halves = np.diff(boxes, axis=1)[:, 0] / 2 * to_points
    for row in rows:
        label = index[row]
        text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        text = text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."
        half = np.array([(2.7 if text.isdigit() else 3.0) * len(text) + 1.5, 5.5])
        offsets = _DIRECTIONS * (_RINGS[:, None] + half)
        spots = points[row] + offsets
        blocked = (np.abs(spots[:, None] - centres) < half + halves).all(axis=2).any(axis=1)
        blocked |= ((spots - half < frame[0]) | (spots + half > frame[1])).any(axis=1)
        if blocked.all():
            return
        covers = (np.abs(spots[:, None] - others) < half + 3).all(axis=2).any(axis=1)
        best = int(np.argmin(covers + 2 * blocked))
        ax.annotate(
            text,
            (x[row], y[row]),
            tuple(offsets[best]),
            textcoords="offset points",
            ha="center",
            va="center",
            size=8,
            parse_math=False,
            in_layout=False,
            arrowprops=_LEADER if _RINGS[best] > _RINGS[0] else None,
        )
        if x.size > _FEW_ROWS:
            # Among many faint points, a named one must be found.
            ax.plot(x[row], y[row], "ko", ms=5, mfc="none", mew=0.6, scalex=False, scaley=False)
        centres = np.vstack([centres, spots[best]])
        halves = np.vstack([halves, half])
