"""Products, rank and inverses for transposed designs."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from robustglm._typing import Array

_CHUNK = 16384
RANK_ROWS = 2000
# Up to this size, the overhead of eigh outweighs its work.
_SMALL = 16


def chunks(n: int) -> Iterator[slice]:
    """Slices that cover n rows, small enough that temporaries stay in the cache."""
    return (slice(start, start + _CHUNK) for start in range(0, n, _CHUNK))


def linear_predictor(columns: Array, params: Array) -> Array:
    """The design times ``params``, without BLAS, whose rounding depends on its threads."""
    return np.einsum("ji,j->i", columns, params)


def gram(columns: Array, weights: Array) -> Array:
    """X'WX for a transposed design."""
    total = np.zeros((len(columns), len(columns)))
    for rows in chunks(columns.shape[1]):
        total += (columns[:, rows] * weights[rows]) @ columns[:, rows].T
    return total


def extend_triangle(triangle: Array, rows: Array) -> Array:
    """The R of a QR decomposition, after more rows."""
    return np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))


def first_dependency(columns: Array, rows: Array | None = None) -> Array | None:
    """The first column that earlier ones determine in these rows, after those it depends on.

    The first block of rows settles it for nearly every design, so the others are seldom read.
    """
    rows = np.arange(columns.shape[1]) if rows is None else rows
    p = len(columns)
    triangle: Array = np.zeros((p, p))
    for start in range(0, max(rows.size, 1), RANK_ROWS):
        block = columns[:, rows[start : start + RANK_ROWS]]
        # Rows are equalised so that one far row cannot make all columns look alike.
        block = block / np.maximum(np.abs(block).max(axis=0), 1.0)
        if start == 0 and _is_well_conditioned(block):
            return None
        triangle = extend_triangle(triangle, block.T)
        sizes = np.linalg.norm(triangle, axis=0)
        dependent = np.abs(np.diag(triangle)) <= 1e-7 * sizes
        if not dependent.any():
            return None
    j = int(dependent.argmax())
    shares = np.linalg.solve(triangle[:j, :j], triangle[:j, j]) * sizes[:j]
    return np.append(np.flatnonzero(np.abs(shares) > 1e-6 * sizes[j]), j)


def _is_well_conditioned(columns: Array) -> bool:
    products = columns @ columns.T
    sizes = np.sqrt(products.diagonal())
    return bool(
        sizes.all() and np.linalg.eigvalsh(products / sizes / sizes[:, None]).min(initial=1) > 1e-6
    )


def triangular_inverse(lower: Array) -> Array:
    """Unlike ``solve_triangular`` it wakes no threads, which takes longer than a small fit."""
    return lapack.dtrtri(lower, lower=1)[0]


def symmetric_inverse(matrix: Array) -> Array:
    """The inverse of a positive matrix in any units; directions without information get 0."""
    size = np.sqrt(np.abs(matrix.diagonal()))
    size[size == 0] = 1.0
    squares = size * size[:, None]
    unit = matrix / squares
    if 0 < size.size <= _SMALL:
        root, failed = lapack.dpotrf(unit, lower=1)
        if not failed:
            inverse = triangular_inverse(root)
            if np.abs(inverse).max() < 1e4:
                return inverse.T @ inverse / squares
    values, vectors = np.linalg.eigh(unit)
    informed = np.abs(values) > 1e-14 * np.abs(values).max()
    vectors = vectors[:, informed] / size[:, None]
    return (vectors / np.abs(values[informed])) @ vectors.T


def span_and_null(columns: Array) -> tuple[Array, Array]:
    """Orthonormal bases, as rows, of the space that the data rows span and of the rest."""
    p = len(columns)
    triangle: Array = np.zeros((p, p))
    for start in range(0, columns.shape[1], 500):
        triangle = extend_triangle(triangle, columns[:, start : start + 500].T)
    _, values, basis = np.linalg.svd(triangle)
    rank = int((values > 1e-11 * max(values[0], 1.0)).sum())
    return basis[:rank], basis[rank:]
