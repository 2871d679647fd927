"""What all plots share: axes, scales, markers and legends."""

import io
import textwrap
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from robustglm._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
GREY = "#666666"
PALE = "#D5D5D5"
PURPLE = "#B0329A"
MARKERS = "o^sDvP*X"
# Line styles by the name of the fit.
STYLES = {"robust": "-", "classical": "--"}
# The characters that fit across a sheet.
_TITLE_WIDTH = 110


def new_axes(ax: "Axes | None", xlabel: Any, ylabel: Any, title: str) -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.set_xlabel(str(xlabel), parse_math=False)
    ax.set_ylabel(str(ylabel), parse_math=False)
    ax.set_title(title, parse_math=False)
    ax.margins(0.08)
    return ax


def new_sheet(title: str, listed: int = 0) -> tuple["Figure", list["Axes"]]:
    """Four panels in fixed places, so that drawing one does not move another's labels.

    A wide fifth one below them has room for ``listed`` lines, if there are any.
    """
    import matplotlib.pyplot as plt

    # In inches.
    extra = 1.6 + 0.27 * listed if listed else 0.0
    height = 9 + extra
    places = {
        "left": 0.1,
        "right": 0.98,
        "bottom": (0.72 + extra) / height,
        "top": 1 - 0.9 / height,
        "hspace": 0.33,
        "wspace": 0.22,
    }
    figure, _ = plt.subplots(2, 2, figsize=(12, height), layout="none", gridspec_kw=places)
    if listed:
        figure.add_axes((0.22, 0.65 / height, 0.62, (extra - 1) / height))
    # With wrap=True, matplotlib would read dollar signs as mathematics after all.
    figure.suptitle(textwrap.fill(title, _TITLE_WIDTH), parse_math=False)
    return figure, figure.axes


def figure_of(ax: "Axes") -> Any:
    """The figure that a plot method returns, which a notebook then shows once."""
    import matplotlib

    part: Any = ax.figure
    figure = part.figure
    if "inline" in matplotlib.get_backend():
        figure._repr_mimebundle_ = partial(_close_when_shown, figure)
    return figure


def _close_when_shown(figure: "Figure", **_: Any) -> dict[str, Any]:
    """A notebook shows a cell's value, and then every figure that is still open."""
    import matplotlib.pyplot as plt
    from IPython.core.getipython import get_ipython

    plt.close(figure)
    shell: Any = get_ipython()
    formatters = shell.display_formatter.formatters if shell else {}
    if any(type(figure) in own for kind, own in formatters.items() if kind.startswith("image/")):
        return {}
    # With older matplotlib, a notebook learns to draw figures only after the first cell that plots.
    picture = io.BytesIO()
    figure.savefig(picture, format="png", bbox_inches="tight")
    return {"image/png": picture.getvalue()}


def colours(count: int) -> list[Any]:
    if count <= 4:
        return [BLUE, ORANGE, GREEN, RED][:count]
    from matplotlib import colormaps

    return [tuple(colour) for colour in colormaps["turbo"](np.linspace(0.05, 0.95, count))]


def scatter(ax: "Axes", x: Array, y: Array, rows: Array, colour: Any, marker: str = "o") -> Any:
    """Some of the rows. The more there are, the smaller and fainter; a few stay clear."""
    count = max(int(np.count_nonzero(rows)), 1)
    crowd = np.sqrt(count * x.size)
    return ax.scatter(
        x[rows],
        y[rows],
        float(np.clip(30 * (60 / crowd) ** 0.4, 1.5, 30)),
        color=colour,
        marker=marker,
        alpha=float(np.clip((60 / count) ** 0.33, 0.06, 0.9)),
        linewidths=0,
        rasterized=count > 5000,
    )


def scatter_flagged(ax: "Axes", x: Array, y: Array, flagged: Array) -> dict[str, Any]:
    scatter(ax, x, y, ~flagged, BLUE)
    marks = scatter(ax, x, y, flagged, RED, "D")
    return {f"flagged ({flagged.sum():,})": marks} if flagged.any() else {}


def guide(ax: "Axes", *, x: float | None = None, y: float | None = None) -> None:
    draw, place = (ax.axhline, y) if x is None else (ax.axvline, x)
    draw(place or 0.0, color=GREY, linestyle="--", linewidth=1)


def jittered(ax: "Axes", name: str, values: Array) -> Array:
    """Spread the values along an axis if most would coincide, and say so."""
    distinct = np.unique(values)
    if not 1 < distinct.size <= min(values.size / 15, 12):
        return values
    _remark(ax, name, "jittered")
    # A 0/1 response shares its axis with probabilities, so it stays near 0 and 1.
    reach = 0.04 if distinct.size == 2 and name == "y" else 0.25
    noise = np.random.default_rng(ord(name)).uniform(-reach, reach, values.size)
    return values + noise * np.diff(distinct).min()


def legend(
    ax: "Axes", handles: Mapping[str, Any], title: Any = None, loc: Any = "best", **style: Any
) -> None:
    if not handles:
        return
    # Labels are set afterwards, since matplotlib hides those that start with an underscore.
    box = ax.legend(list(handles.values()), [" "] * len(handles), fontsize=9, loc=loc, **style)
    box.set_title("" if title is None else str(title))
    box.get_title().set_parse_math(False)
    for text, label in zip(box.get_texts(), handles, strict=True):
        text.set(text=label, parse_math=False)
    for handle in filter(None, box.legend_handles):
        handle.set_alpha(1.0)
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([30])


def fit_axis(ax: "Axes", name: str, values: Array, ordinary: float, reach: float = 8) -> Array:
    """Make an axis logarithmic past ``ordinary`` if far points would crush the rest.

    Values without a finite place are drawn beyond all others, and the axis says so.
    """
    finite = np.isfinite(values)
    largest = np.abs(values[finite]).max(initial=0.0)
    ordinary = ordinary if 0 < ordinary < np.inf else largest or 1.0
    if largest > reach * ordinary:
        from matplotlib import ticker

        decades = np.log10(largest / ordinary)
        axis = ax.xaxis if name == "x" else ax.yaxis
        scale = ax.set_xscale if name == "x" else ax.set_yscale
        scale("symlog", linthresh=ordinary, linscale=max(0.7 * decades, 0.7))
        signed = values[finite].min() < 0
        linear = np.array(ticker.MaxNLocator(4).tick_values(-ordinary * signed, ordinary))
        far = _round_numbers(ordinary * 10 ** (decades * np.array([0.35, 0.67, 1.0])))
        far = far[far > 1.3 * ordinary]
        ticks = [*linear[np.abs(linear) <= ordinary], *far, *-far]
        axis.set_major_locator(ticker.FixedLocator([t for t in ticks if t >= 0 or signed]))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(ticker.NullLocator())
        _remark(ax, name, f"log scale past {ordinary:.3g}")
    if not finite.all():
        _remark(ax, name, "infinite at the edge")
    edge = 1.3 * max(largest, ordinary)
    return np.nan_to_num(values, nan=edge, posinf=edge, neginf=-edge)


def pad_axis(ax: "Axes", name: str, low: float, high: float, pads: tuple[float, float]) -> None:
    """Set limits with empty shares of the axis at both ends."""
    scale = (ax.xaxis if name == "x" else ax.yaxis).get_transform()
    low, high = scale.transform([low, high])
    ends = scale.inverted().transform([low - pads[0] * (high - low), high + pads[1] * (high - low)])
    (ax.set_xlim if name == "x" else ax.set_ylim)(*ends)


def _round_numbers(values: Array) -> Array:
    """The largest of 1, 2, 3, 5, 10, ... that is not above each."""
    powers = 10 ** np.floor(np.log10(values))
    leads = np.array([1, 2, 3, 5])
    return np.unique(
        powers * leads[np.maximum(leads.searchsorted(values / powers, "right") - 1, 0)]
    )


def _remark(ax: "Axes", name: str, remark: str) -> None:
    label = (ax.xaxis if name == "x" else ax.yaxis).label
    label.set_text(f"{label.get_text()} ({remark})")
