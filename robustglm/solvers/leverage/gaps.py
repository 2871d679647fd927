"""Groups of rows that a nearly empty stretch parts from the rest of the predictors.

A tail thins out gradually, however long it is. So rows are remote only if, along some direction,
the stretch that leads up to them is almost empty.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.numerics.selection import lower_median
from robustglm.tuning import (
    DIP_LEVEL,
    GAP_RATIO,
    GAP_WIDTH,
    GROUP_DISTANCE,
    MCD_BREAKDOWN,
    MOST_STRAGGLERS,
    NEIGHBOURS,
    NORMAL_MAD,
    STRAGGLERS,
)

_MOST_GROUPS = 20
_MOST_DIRECTIONS = 20
# Leverage points within this cosine of each other share a direction.
_CONE = 0.8


@dataclass(frozen=True, eq=False)
class RemoteGroup:
    """Positions of remote rows, of the rows in the stretch before them, and of the nearest rows."""

    rows: Array
    stragglers: Array
    neighbours: Array
    along: str


def groups_along(
    lines: Mapping[str, Array], rows: Array, *, searched: int = 1
) -> tuple[list[RemoteGroup], Array]:
    """The remote groups among ``rows`` along named lines, and the rows that are left.

    The clearest is taken out first, so the others are found as if it had never been there. A line
    that is one of many ``searched`` shows dips by chance, so more is demanded of it.
    """
    groups: list[RemoteGroup] = []
    names, level = list(lines), DIP_LEVEL / searched
    while names and len(groups) < _MOST_GROUPS:
        found = [pair for name in names for pair in _outermost(lines[name], rows, name, level)]
        if not found:
            break
        groups.append(max(found, key=lambda pair: pair[0])[1])
        rows = np.setdiff1d(rows, groups[-1].rows, assume_unique=True)
        names = list(dict.fromkeys(group.along for _, group in found))
    return groups, rows


def leverage_directions(whitened: Array, cutoff: float) -> Array:
    """Unit vectors towards the leverage points of whitened columns, one for each cone of them."""
    sizes = np.sqrt(np.square(whitened).sum(axis=0))
    far = np.flatnonzero(sizes > cutoff)
    far = far[np.argsort(-sizes[far], kind="stable")]
    units = whitened[:, far] / sizes[far]
    # A cluster shows in the mean direction even where farther rows use up the cones.
    directions = [units.sum(axis=1)] if far.size else []
    uncovered = np.ones(far.size, bool)
    while uncovered.any() and len(directions) < _MOST_DIRECTIONS:
        cone = np.einsum("j,ji->i", units[:, uncovered.argmax()], units) > _CONE
        directions.append(units[:, cone].sum(axis=1))
        uncovered &= ~cone
    return np.array(directions).reshape(-1, len(whitened))


def _outermost(
    line: Array, rows: Array, name: str, level: float
) -> list[tuple[float, RemoteGroup]]:
    """The outermost remote group on each side of the median, after the clarity of its gap."""
    deviations = line[rows] - lower_median(line[rows])
    sizes = np.sort(np.abs(deviations[deviations != 0]))
    ordered, found = np.sort(deviations), []
    most = min(int(MCD_BREAKDOWN * line.size) - (line.size - rows.size), 2 * sizes.size // 3)
    for side, distances in ((1, ordered[::-1]), (-1, -ordered)):
        count, stragglers = _count_beyond_gap(distances, sizes, most, level)
        if count:
            ranked = rows[np.argsort(-side * deviations, kind="stable")]
            beyond, before = np.sort(ranked[:count]), ranked[count:]
            nearest = before[: min(NEIGHBOURS, rows.size // 3)]
            clarity = count * (1 - distances[count] / distances[count - 1])
            found.append((clarity, RemoteGroup(beyond, before[:stragglers], nearest, name)))
    return found


def _count_beyond_gap(distances: Array, sizes: Array, most: int, level: float) -> tuple[int, int]:
    """How many of the falling ``distances`` are remote, and how many lie in the stretch.

    ``sizes`` are the rising distances on both sides. They leave out the rows at the median, so
    that a mostly tied column has a spread too.
    """
    on_side = int(np.count_nonzero(distances > 0))
    counts = np.arange(1, min(most, on_side) + 1)
    # The spread of the other rows: on this side if it is the long one, else on both.
    spreads = np.maximum(sizes[(sizes.size - counts - 1) // 2], distances[(counts + on_side) // 2])
    far = distances[(counts - 1) // 2] > GROUP_DISTANCE * spreads / NORMAL_MAD
    counts, spreads = counts[far], spreads[far] / NORMAL_MAD
    inner = distances[counts - 1]
    widths = np.maximum(inner - inner / (GAP_RATIO + 1 / counts), GAP_WIDTH * spreads)
    stragglers = np.searchsorted(-distances, widths - inner) - counts
    allowed = np.minimum(STRAGGLERS * counts + np.sqrt(counts), MOST_STRAGGLERS * counts)
    cuts = np.flatnonzero(stragglers <= allowed)
    counts, inner, stragglers = counts[cuts], inner[cuts], stragglers[cuts]
    gaps = inner - distances[counts]

    # A tail that is merely very long has no dip: it is thinner still among the rows beyond.
    nearer = distances[(counts - 1) // 2] - inner
    central = distances[counts // 4] - distances[3 * counts // 4]
    widths = np.maximum(widths[cuts], gaps)
    share = widths / (widths + np.minimum(nearer, central))
    dips = special.bdtr(stragglers, stragglers + (counts + 1) // 2, share) < level
    cuts = np.flatnonzero(dips & (gaps > 0))
    if not cuts.size:
        return 0, 0
    # Every cut through one stretch qualifies, so the widest gap in the outermost one is taken.
    cuts = cuts[counts[cuts] <= (counts[cuts[0]] + 1) * (1 + 2 * MOST_STRAGGLERS)]
    cut = cuts[gaps[cuts].argmax()]
    return int(counts[cut]), int(stragglers[cut])
