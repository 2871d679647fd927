"""Groups of rows that a nearly empty stretch parts from the rest of the predictors.

A tail thins out gradually, however long it is. So rows are remote only if, along some direction,
the stretch that leads up to them is almost empty.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.tuning import (
    DIP_LEVEL,
    GAP_RATIO,
    GAP_WIDTH,
    GROUP_DISTANCE,
    MCD_BREAKDOWN,
    MOST_STRAGGLERS,
    NORMAL_MAD,
    STRAGGLERS,
)

_MOST_GROUPS = 20
_MOST_DIRECTIONS = 20
# Leverage points within this cosine of each other share a direction.
_CONE = 0.8
# Many rows are first judged by this many and their tails, with the demands cut to this share.
_SUBSAMPLE = 4000
_LENIENCE = 0.85


@dataclass(frozen=True, eq=False)
class RemoteGroup:
    """Positions of remote rows, and of the rows in the stretch before them.

    ``neighbours`` are all the rows before the gap, the nearest first. ``along`` names the
    projection, and ``predictor`` the one column in which the rows lie farthest out, if known.
    """

    rows: Array
    stragglers: Array
    neighbours: Array
    along: str
    predictor: str | None = None


def groups_along(
    projections: Mapping[str, Array], rows: Array, *, searched: int = 1
) -> tuple[list[RemoteGroup], Array]:
    """The remote groups among ``rows`` along named projections, and the rows that are left.

    The clearest is taken out first, so the others are found as if it had never been there. One of
    many ``searched`` projections shows dips by chance, so the level of the test is divided by
    their number (Bonferroni).
    """
    groups: list[RemoteGroup] = []
    names = list(projections)
    level = DIP_LEVEL / searched
    while names and len(groups) < _MOST_GROUPS:
        found = [
            pair for name in names for pair in _outermost(projections[name], rows, name, level)
        ]
        if not found:
            break
        groups.append(max(found, key=lambda pair: pair[0])[1])
        rows = np.setdiff1d(rows, groups[-1].rows, assume_unique=True)
        names = list(dict.fromkeys(group.along for _, group in found))
    return groups, rows


def leverage_directions(whitened: Array, cutoff: float) -> Array:
    """Unit vectors towards the leverage points of whitened columns, one for each cone of them."""
    distances = np.sqrt(np.square(whitened).sum(axis=0))
    far = np.flatnonzero(distances > cutoff)
    far = far[np.argsort(-distances[far], kind="stable")]
    unit_vectors = whitened[:, far] / distances[far]
    # A cluster shows in the mean direction even where farther rows use up the cones.
    directions = [unit_vectors.sum(axis=1)] if far.size else []
    uncovered = np.ones(far.size, bool)
    while uncovered.any() and len(directions) < _MOST_DIRECTIONS:
        cone = np.einsum("j,ji->i", unit_vectors[:, uncovered.argmax()], unit_vectors) > _CONE
        directions.append(unit_vectors[:, cone].sum(axis=1))
        uncovered &= ~cone
    return np.array(directions).reshape(-1, len(whitened))


def _outermost(
    projection: Array, rows: Array, name: str, level: float
) -> list[tuple[float, RemoteGroup]]:
    """The outermost remote group on each side of the median, after the clarity of its gap."""
    values = projection if rows.size == projection.size else projection[rows]
    if values.size > 4 * _SUBSAMPLE and not _may_have_gap(values):
        return []
    ordered = np.sort(values)
    found = []
    median = ordered[(ordered.size - 1) // 2]
    ordered -= median
    below = ordered.searchsorted(0.0)
    above = ordered.searchsorted(0.0, "right")
    sizes = np.sort(np.concatenate([-ordered[:below], ordered[above:]]))
    most = min(
        int(MCD_BREAKDOWN * projection.size) - (projection.size - rows.size), 2 * sizes.size // 3
    )
    for side, distances in ((1, ordered[::-1]), (-1, -ordered)):
        count, stragglers = _count_beyond_gap(distances, sizes, most, level)
        if count:
            ranked = rows[np.argsort(-side * (values - median), kind="stable")]
            beyond = np.sort(ranked[:count])
            before = ranked[count:]
            clarity = count * (1 - distances[count] / distances[count - 1])
            found.append((clarity, RemoteGroup(beyond, before[:stragglers], before, name)))
    return found


def _may_have_gap(values: Array) -> bool:
    """A lenient version of the test, which spares most projections a sort."""
    sample = np.sort(values[np.random.default_rng(0).integers(values.size, size=_SUBSAMPLE)])
    median = sample[_SUBSAMPLE // 2]
    least = np.quantile(np.abs(sample - median), (1 - MCD_BREAKDOWN) / 2) / NORMAL_MAD
    for side, ordered in ((1, sample[::-1]), (-1, sample)):
        rough = side * (ordered - median)
        beyond = np.greater if side > 0 else np.less
        tail = -np.sort(side * (median - values[beyond(values, ordered[_SUBSAMPLE // 20])]))
        if tail.size < values.size / 30:
            return True
        for distances, first in ((tail, 1), (rough[: _SUBSAMPLE // 2], _SUBSAMPLE // 50)):
            counts = np.arange(first, int(distances.size / (1 + MOST_STRAGGLERS)) - 1)
            inner = distances[counts - 1]
            before = distances[counts + (MOST_STRAGGLERS * counts).astype(int)]
            far = distances[(counts - 1) // 2] > _LENIENCE * GROUP_DISTANCE * least
            if np.any(far & (inner > _LENIENCE * (GAP_RATIO + 1 / counts) * before)):
                return True
    return False


def _count_beyond_gap(distances: Array, sizes: Array, most: int, level: float) -> tuple[int, int]:
    """How many of the falling ``distances`` are remote, and how many lie in the stretch.

    ``sizes`` are the rising distances on both sides. They leave out the rows at the median, so
    that a mostly tied column has a spread too.

    The rule is our own. A group must be far from the median, and the stretch before it wide and
    almost empty. The density must also dip there: if it were flat over the stretch and the denser
    half of the group, the number of rows in the stretch would be binomial, with the stretch's
    share of the width as its probability. The lower tail of that must be below ``level``.
    """
    on_side = int(np.count_nonzero(distances > 0))
    counts = np.arange(1, min(most, on_side) + 1)
    # Most sizes fail at once: the stretch before them holds too many rows.
    before = distances[counts + (MOST_STRAGGLERS * counts).astype(int)]
    counts = counts[GAP_RATIO * before < distances[counts - 1]]
    if not counts.size:
        return 0, 0
    # The spread of the other rows: on this side if it is the long one, else on both.
    spreads = np.maximum(sizes[(sizes.size - counts - 1) // 2], distances[(counts + on_side) // 2])
    far = distances[(counts - 1) // 2] > GROUP_DISTANCE * spreads / NORMAL_MAD
    if not far.any():
        return 0, 0
    counts = counts[far]
    spreads = spreads[far] / NORMAL_MAD
    inner = distances[counts - 1]
    widths = np.maximum(inner - inner / (GAP_RATIO + 1 / counts), GAP_WIDTH * spreads)
    stragglers = np.searchsorted(-distances, widths - inner) - counts
    allowed = np.minimum(STRAGGLERS * counts + np.sqrt(counts), MOST_STRAGGLERS * counts)
    # A group too large to be outliers must not pass by shedding its nearest rows as stragglers.
    cuts = np.flatnonzero((stragglers <= allowed) & (counts + stragglers <= most))
    if not cuts.size:
        return 0, 0
    counts = counts[cuts]
    inner = inner[cuts]
    stragglers = stragglers[cuts]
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
