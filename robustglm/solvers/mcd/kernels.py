"""Compiled concentration steps for the minimum covariance determinant.

The first line of ``columns`` is all ones. A subset is then described by the LDL' factor of its
cross products, which gives both its determinant and the order of the Mahalanobis distances.
"""

import math

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.jit import helper, kernel
from robustglm.numerics.primitives import (
    BLOCK,
    add_multiple,
    copy,
    draw_next,
    factorise,
    mark_smallest,
    weighted_gram,
)


@helper
def _log_determinant(factor: Array) -> float:
    total = 0.0
    for j in range(factor.shape[0]):
        total += math.log(factor[j, j]) if factor[j, j] > 0 else -np.inf
    return total


@kernel
def draw_subsets(columns: Array, state: int, factors: Array, order: Array, gram: Array) -> None:
    """Factor random subsets, each as small as full rank allows."""
    d, n = columns.shape
    for start in range(factors.shape[0]):
        factor, due = factors[start], d
        for size in range(1, n + 1):
            state = draw_next(order, size - 1, state)
            row = order[size - 1]
            for j in range(d):
                for k in range(j + 1):
                    earlier = gram[j, k] if size > 1 else 0.0
                    gram[j, k] = factor[j, k] = earlier + columns[j, row] * columns[k, row]
            if size >= due or size == n:
                due += 1 + size // 8
                factorise(factor)
                if _log_determinant(factor) > -np.inf:
                    break


@kernel
def concentrate_subsets(
    columns: Array,
    h: int,
    steps: int,
    factors: Array,
    scores: Array,
    scratch: Array,
    blocks: Array,
    gram: Array,
) -> None:
    """Replace each subset by its h nearest rows, until the determinant stops falling.

    A singular subset scores minus infinity. ``scratch[1]`` is left marking the last subset.
    """
    d, n = columns.shape
    distances, marks = scratch[0], scratch[1]
    for start in range(factors.shape[0]):
        factor, previous = factors[start], np.inf
        for _ in range(steps):
            for block in range((n + BLOCK - 1) // BLOCK):
                part = distances[block * BLOCK : (block + 1) * BLOCK]
                for i in range(part.size):
                    part[i] = 0.0
                for j in range(d):
                    line = blocks[j][: part.size]
                    copy(columns[j][block * BLOCK : (block + 1) * BLOCK], line)
                    for k in range(j):
                        add_multiple(line, -factor[j, k], blocks[k])
                    precision = 1 / factor[j, j] if factor[j, j] > 0 else 1e30
                    for i in range(part.size):
                        part[i] += precision * line[i] * line[i]
            mark_smallest(distances, h, marks)
            weighted_gram(columns, marks, gram, blocks[0])
            factorise(gram)
            scores[start] = _log_determinant(gram)
            for j in range(d):
                copy(gram[j], factor[j])
            if not -np.inf < scores[start] < previous - 1e-6 * (n > 1000) - 1e-12:
                break
            previous = scores[start]
