"""The search for the h rows with the smallest covariance determinant (FAST-MCD)."""

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.linear_algebra import chunks, first_dependency, symmetric_inverse
from robustglm.numerics.primitives import BLOCK
from robustglm.solvers.mcd import kernels as mcd_kernels

_STAGE_ROWS = (600, 8000)


def subset_size(n: int, p: int, breakdown: float) -> int:
    half = (n + p + 1) // 2
    return int(2 * half - n + 2 * (1 - breakdown) * (n - half) + 1e-9)


def best_subset(columns: Array, h: int, rng: np.random.Generator, brief: bool = False) -> Array:
    """A mask of the best rows found; they are singular if h rows were found on a hyperplane.

    ``columns`` is a line of ones above the centred, transposed data. A ``brief`` search finds the
    majority, but seldom its very best subset.
    """
    d, n = columns.shape
    if h == n:
        return np.ones(n, bool)
    if d == 2:
        return _tightest_window(columns[1], h)

    order = _invariant_order(columns)
    sizes = [size for size in (max(_STAGE_ROWS[0], 20 * d), _STAGE_ROWS[1]) if 1.5 * size < n]
    stages = [columns.take(order[rng.choice(n, size, replace=False)], axis=1) for size in sizes]
    first = stages[0] if stages else columns.take(order, axis=1)
    count = int(np.clip(3e9 / (first.size * d), 30, 300 if stages else 500))
    if brief:
        # Enough for eight starts to be expected free of outliers.
        count = int(min(count, 8 * (n / h) ** min(d, 50)))
    factors = np.zeros((count, d, d))
    state = int(rng.integers(1, 2**31 - 1))
    mcd_kernels.draw_subsets(first, state, factors, np.arange(first.shape[1]), np.empty((d, d)))

    def share(stage: Array) -> int:
        return -(-stage.shape[1] * h // n)

    factors = _concentrate(first, share(first), 3, factors, 3 if brief else 10 if stages else 40)[0]
    factors = _concentrate(first, share(first), 100, factors, 5)[0]
    for stage in stages[1:]:
        factors = _concentrate(stage, share(stage), 10, factors, 1)[0]

    steps = 2 if brief else 15 if n > 50_000 else 100
    best = np.ones(n, bool)
    lowest = np.inf
    for factor in factors[:1] if brief else factors if stages else factors[:2]:
        _, (score,), marks = _concentrate(columns, h, steps, factor[None], 1)
        if score == -np.inf and first_dependency(columns[:, marks]) is not None:
            return marks
        if -np.inf < score < lowest - 1e-10:
            best = marks
            lowest = score
    return best


def _concentrate(
    columns: Array, h: int, steps: int, factors: Array, most: int
) -> tuple[Array, Array, Array]:
    """The best distinct subsets and their scores (singular ones first), and the last one's mask."""
    d, n = columns.shape
    factors = factors.copy()
    scores = np.empty(len(factors))
    scratch = np.empty((2, n))
    mcd_kernels.concentrate_subsets(
        columns, h, steps, factors, scores, scratch, np.empty((d, BLOCK)), np.zeros((d, d))
    )
    first = np.unique(scores.round(10), return_index=True)[1]
    first = first[: most + (scores[first[0]] == -np.inf)]
    return factors[first], scores[first], scratch[1] > 0


def _tightest_window(values: Array, h: int) -> Array:
    """The exact answer for one column: h neighbours with the least variance."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    middle = values.size // 2

    def window_sums(terms: Array) -> Array:
        # Summing outward from the middle keeps far values out of the other windows' sums.
        left = np.append(np.cumsum(terms[:middle][::-1])[::-1], 0.0)
        right = np.append(0.0, np.cumsum(terms[middle:]))
        starts = np.arange(values.size - h + 1)
        return left[starts] + right[starts + h - middle]

    spread = window_sums(ordered**2) - window_sums(ordered) ** 2 / h
    start = int(np.argmax(spread <= max(spread.min(), 0.0) * (1 + 1e-10)))
    mask = np.zeros(values.size, bool)
    mask[order[start : start + h]] = True
    return mask


def _invariant_order(columns: Array) -> Array:
    """Rows by classical distance, which neither their order nor an affine map changes."""
    precision = symmetric_inverse(columns @ columns.T)
    distances = np.empty(columns.shape[1])
    for rows in chunks(distances.size):
        distances[rows] = (columns[:, rows] * (precision @ columns[:, rows])).sum(axis=0)
    return np.argsort(distances)
