"""Patches of the horizon where rows tie but for their last digits, as decimals do.

No halving in doubles can tell whether huge slopes fit such noise. But all over a small patch the
rows of a level fall into clusters that cannot meet. Measured from their own cluster the rows make
an ordinary problem, in which the noise is a predictor like any other.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.solvers.least_quantile.levels import AbsorbedLevels
from robustglm.solvers.least_quantile.proof.box_stack import RADIUS

# How far a patch reaches in each homogeneous coordinate.
_REACH = 1e-7
# Clusters are set about this many half-widths apart. If they meet all the same, rows only gain.
_APART = 100.0
# A ridge's direction is known to about 13 digits, and is taken as a ratio of such whole numbers.
_LARGEST_DENOMINATOR = 10**5


@dataclass(frozen=True, eq=False)
class Patch:
    """The points (v, s) with v near ``direction`` and s near 0."""

    direction: Array

    @classmethod
    def around(cls, box: Array) -> "Patch | None":
        patch = cls(box.mean(axis=0)[:-1])
        return patch if patch.holds(box) else None

    def holds(self, boxes: Array) -> Array:
        return (np.abs(boxes - np.append(self.direction, 0.0)) <= _REACH).all(axis=(-2, -1))

    def clusters(self, framed: Array, codes: Array, lo: Array, hi: Array) -> Array:
        """Numbers, rising with the level, that two rows share if their slabs may meet here."""
        centres = -RADIUS * linear_predictor(framed, self.direction)
        sizes = RADIUS * np.abs(framed).sum(axis=0)
        # Twice the reach is far more than rounding can add.
        lows = centres - 2 * _REACH * (sizes + np.maximum(-lo, 0.0))
        highs = centres + 2 * _REACH * (sizes + np.maximum(hi, 0.0))
        order = np.lexsort((np.append(lows, highs), np.tile(codes, 2)))
        opens = order < codes.size
        depths = np.cumsum(np.where(opens, 1, -1))
        clusters = np.empty(codes.size, np.int64)
        clusters[order[opens]] = np.cumsum(opens & (depths == 1))[opens] - 1
        return clusters


def within_clusters(
    slopes: Array, ridge: Array, codes: Array, clusters: Array
) -> tuple[Array, AbsorbedLevels, Array]:
    """Columns, levels and shifts of the slabs, such that rows that meet in a cluster still can.

    One column gives way to the move along the ``ridge``, which is the noise. All is exact: what a
    double cannot hold becomes a column of its own, whose free coefficient only adds solutions.
    """
    groups = AbsorbedLevels(clusters, np.ones(clusters.max() + 1, bool))
    medians = np.array([groups.medians(line) for line in slopes])
    centred = _as_fractions(slopes) - _as_fractions(medians)[:, clusters]
    ratios = [
        r.limit_denominator(_LARGEST_DENOMINATOR)
        for r in _as_fractions(ridge / np.abs(ridge).max())
    ]
    whole = np.array(ratios) * math.lcm(*(ratio.denominator for ratio in ratios))
    noisiest = max(np.flatnonzero(whole), key=lambda j: len(set(centred[j])))
    centred[noisiest] = whole @ centred
    parts = []
    while centred.any():
        parts.append(centred.astype(float))
        centred = centred - _as_fractions(parts[-1])
    columns = np.reshape(parts, (-1, codes.size))
    columns = columns[columns.any(axis=1)]
    count = codes.max() + 1
    levels = AbsorbedLevels(codes, np.arange(len(columns) + count) >= len(columns))
    # Uneven gaps keep the clusters of many levels from meeting at once.
    ranks = clusters - levels.medians(clusters)[codes]
    return columns, levels, _APART * (ranks + (clusters * np.euler_gamma) % 0.5)


def _as_fractions(values: Array) -> Array:
    return np.vectorize(Fraction, otypes=[object])(values)
