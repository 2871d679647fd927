"""The edges of slabs on the scale of the link, for rows without offsets."""

from typing import TYPE_CHECKING

import numpy as np

from robustglm._typing import Array

if TYPE_CHECKING:
    from robustglm.families.response import Response

# Edges are solved for a level this much higher, so that rounding leaves them outside the true ones.
_SAFETY = 2e-9
# Means nearer an end of their range than this say too little about their predictor.
_SMALLEST = 1e-250
_NEAREST_TO_ONE = 1e-6
_FAR = 1e300
_CUTS = 32
_ROUNDS = 13


def predictor_edges(rows: "Response", level: float) -> Array:
    """Lower and upper predictors. An empty slab runs from infinity down to minus infinity."""
    link = rows.link
    family = rows.distribution
    means = np.array(family.edges(rows.y, level / rows.weights))
    edges = link.predictor(means)
    for side, end in enumerate(link.eta_ends):
        limit = link.mean_range[side]
        if np.isinf(end) and limit == family.support[side]:
            # The mean has run out of digits, though the predictor has not.
            if side == 0:
                lost = means[0] < _SMALLEST
            else:
                lost = means[1] > (1 / _SMALLEST if np.isinf(limit) else limit - _NEAREST_TO_ONE)
            lost = np.flatnonzero(lost & (rows.y != limit))
            if lost.size:
                edges[side, lost] = (
                    _search(rows.take(lost), level, end) if link.knows_tails else end
                )
    empty = (means[1] <= link.mean_range[0]) | (means[0] >= link.mean_range[1])
    edges = edges if link.increasing else edges[::-1]
    edges[0, empty] = np.inf
    edges[1, empty] = -np.inf
    return edges


def checked_edges(rows: "Response", level: float) -> Array:
    """Edges at which the deviance, as the objective computes it, is seen to reach the level."""
    edges = predictor_edges(rows, level * (1 + _SAFETY))
    for line, end in zip(edges, sorted(rows.link.eta_ends), strict=True):
        inside = np.flatnonzero(
            np.isfinite(line) & (line != end) & ~(rows.deviances(line) >= level)
        )
        if inside.size:
            line[inside] = _search(rows.take(inside), level, end, line[inside])
    return edges


def _search(rows: "Response", level: float, end: float, start: Array | None = None) -> Array:
    """The first predictor on the way to ``end`` whose deviance exceeds the level, or ``end``."""
    inner = np.arcsinh(np.clip(rows.saturated if start is None else start, -_FAR, _FAR))
    outer = np.full(inner.size, np.arcsinh(np.clip(end, -_FAR, _FAR)))
    exists = np.flatnonzero(rows.deviances(np.sinh(outer)) > level)
    edges = np.full(inner.size, end)
    inner = inner[exists]
    outer = outer[exists]
    repeated = rows.take(np.repeat(exists, _CUTS + 1))
    each = np.arange(exists.size)
    for _ in range(_ROUNDS if exists.size else 0):
        cuts = np.linspace(inner, outer, _CUTS + 1, axis=1)
        beyond = repeated.deviances(np.sinh(cuts).ravel()).reshape(cuts.shape) > level
        first = np.maximum(beyond.argmax(axis=1), 1)
        inner = cuts[each, first - 1]
        outer = cuts[each, first]
    edges[exists] = np.sinh(outer)
    return edges
