"""Coordinates in which slabs are about round, so that a proof needs few boxes and pivots.

A frame is a matrix that turns its coordinates into coefficients. Each is triangular, up to the
order of its rows, so it is invertible whatever the rounding and loses no coefficients.
"""

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.accurate import accurate_columns
from robustglm.numerics.exact_rank import exact_null_vectors
from robustglm.numerics.linear_algebra import symmetric_inverse
from robustglm.numerics.scaling import Scaling
from robustglm.numerics.selection import kth_smallest

# Far rows count as this many ordinary ones, or fits that ignore them would crowd the horizon.
_ROW_CAP = 20.0
# What a Gram matrix can resolve. One pass stretches a direction by at most its inverse root.
_RESOLVED = 1e-13


def frame_around(columns: Array, matrix: Array, unit: Array, near: Array) -> Array:
    """Refine ``matrix`` for the rows ``near`` a fit. Directions that they lack keep their scale."""
    thinned = slice(None, None, 1 + unit.size // 2000)
    near = near[:: 1 + near.size // 2000]
    ordinary = _ordinary_size(accurate_columns(columns[:, thinned], matrix) / unit[thinned])
    gram = _gram(accurate_columns(columns[:, near], matrix) / unit[near], _ROW_CAP * ordinary)
    if not np.isfinite(gram).all():
        return matrix
    values, vectors = np.linalg.eigh(gram)
    absent = vectors[:, values < _RESOLVED * max(values[-1], ordinary**2)]
    return _whitened(
        matrix, gram + absent @ absent.T * max(ordinary**2 / near.size, _RESOLVED * values[-1])
    )


def own_frame(columns: Array, unit: Array, cap: float = _ROW_CAP) -> Array:
    """A frame for these rows alone, which stretches the directions that they almost ignore.

    Only columns that the others determine exactly are left out, so it can have fewer coordinates.
    """
    kept = np.delete(np.arange(len(columns)), list(exact_null_vectors(columns)))
    frame = np.zeros((len(columns), kept.size))
    if not kept.size:
        return frame
    matrix = Scaling.of(columns[kept].T).matrix
    for _ in range(3):
        scaled = accurate_columns(columns[kept], matrix) / unit
        gram = _gram(scaled, cap * _ordinary_size(scaled))
        if not np.isfinite(gram).all():
            break
        values = np.linalg.eigvalsh(gram)
        matrix = _whitened(matrix, gram + _RESOLVED * values[-1] * np.eye(kept.size))
        if values[0] > 100 * _RESOLVED * values[-1]:
            break
    frame[kept] = matrix
    return frame


def sparse_frame(columns: Array, near: Array) -> tuple[Array, Array]:
    """A frame that leaves small absolute values in the rows ``near`` a fit, and its rows' order.

    A box blurs a row by the sum of those. Each column is reduced by a least absolute deviations fit
    on the sparser ones, so that zeros stay zeros.
    """
    p = len(columns)
    thinned = slice(None, None, 1 + near.size // 2000)
    order = np.argsort(np.count_nonzero(columns, axis=1), kind="stable")
    frame = np.zeros((p, p))
    projections = np.empty((p, near[thinned].size))
    counted = np.where(near[thinned], 1.0, 0.01)
    for k, j in enumerate(order):
        frame[j, k] = 1.0
        target = columns[j, thinned]
        line = target
        fit = np.zeros(k)
        for _ in range(5 if k and target.any() else 0):
            floor = 0.02 * _ordinary_size(line[None])
            weighted = projections[:k] * counted / np.maximum(np.abs(line), floor)
            gram = np.einsum("ji,ki->jk", weighted, projections[:k])
            if np.isfinite(gram).all():
                fit = symmetric_inverse(gram) @ np.einsum("ji,i->j", weighted, target)
                line = target - np.einsum("ji,j->i", projections[:k], fit)
        line = line if line.any() else columns[j]
        sizes = np.minimum(np.abs(line), _ROW_CAP * _ordinary_size(columns[None, j]))
        size = np.average(sizes, weights=counted if line.size == counted.size else None) or 1.0
        frame[:, k] = (frame[:, k] - frame[:, :k] @ fit) / size
        projections[k] = np.einsum("ji,j->i", columns[:, thinned], frame[:, k])
    return frame, order


def farthest_row(columns: Array) -> float:
    """How many times as large as an ordinary row the largest is."""
    return float(np.abs(columns).max() / _ordinary_size(columns))


def _ordinary_size(columns: Array) -> float:
    sizes = np.abs(columns).max(axis=0)
    sizes = sizes[sizes > 0]
    return min(kth_smallest(sizes, 1 + sizes.size // 3), 1e150) if sizes.size else 1.0


def _gram(columns: Array, cap: float) -> Array:
    capped = columns / np.maximum(np.abs(columns).max(axis=0) / cap, 1.0)
    return np.einsum("ji,ki->jk", capped, capped) / columns.shape[1]


def _whitened(matrix: Array, gram: Array) -> Array:
    try:
        return matrix @ np.tril(np.linalg.inv(np.linalg.cholesky(gram))).T
    except np.linalg.LinAlgError:
        return matrix
