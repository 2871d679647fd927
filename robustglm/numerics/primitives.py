"""Small compiled building blocks.

Designs are stored transposed (``columns[j, i]`` is column j of row i) so that loops over
rows vectorise. No BLAS is called, so results do not depend on its number of threads.
"""

from robustglm._typing import Array
from robustglm.numerics.jit import helper

BLOCK = 512


@helper
def variable(value: int) -> int:
    """Numba compiles a second copy of whatever a literal is passed to, even through a variable."""
    return value + 0


@helper
def copy(source: Array, target: Array) -> None:
    for i in range(source.size):
        target[i] = source[i]


@helper
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@helper
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for i in range(target.size):
        target[i] += factor * source[i]


@helper
def combine(columns: Array, coefficients: Array, out: Array) -> None:
    """Set ``out`` to the design times ``coefficients``."""
    for i in range(out.size):
        out[i] = 0.0
    for j in range(columns.shape[0]):
        add_multiple(out, coefficients[j], columns[j])


@helper
def kth_smallest(values: Array, k: int, scratch: Array) -> float:
    """The k-th smallest value, counting from 1, by a branch-free quickselect."""
    copy(values, scratch)
    low, high, state = 0, values.size, 1
    while True:
        # Rows arrive sorted by response, a pattern on which fixed pivots take quadratic time.
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF
        span = high - low
        first = (state * span) >> 31
        a = scratch[low + first]
        b = scratch[low + first // 2]
        c = scratch[low + (first + span) // 2]
        pivot = a if (a < b) != (a < c) else (b if (b < a) != (b < c) else c)
        smaller = low
        for i in range(low, high):
            value = scratch[i]
            scratch[i] = scratch[smaller]
            scratch[smaller] = value
            smaller += value < pivot
        if k <= smaller:
            high = smaller
            continue
        if smaller > low:
            low = smaller
            continue
        for i in range(smaller, high):
            value = scratch[i]
            scratch[i] = scratch[low]
            scratch[low] = value
            low += not value > pivot
        if k <= low:
            return pivot


@helper
def mark_smallest(values: Array, k: int, marks: Array) -> float:
    """Mark exactly k smallest values with 1, ties by position, and return the largest."""
    level = kth_smallest(values, k, marks)
    spare = k
    for i in range(values.size):
        below = values[i] < level
        marks[i] = below
        spare -= below
    for i in range(values.size):
        if values[i] == level and spare > 0:
            marks[i] = 1.0
            spare -= 1
    return level


@helper
def weighted_gram(columns: Array, weights: Array, gram: Array, scratch: Array) -> None:
    """The lower triangle of X'WX, in blocks of rows that stay in the cache."""
    p, n = columns.shape
    for j in range(p):
        for k in range(p):
            gram[j, k] = 0.0
    for block in range((n + BLOCK - 1) // BLOCK):
        start = block * BLOCK
        stop = start + BLOCK
        weight = weights[start:stop]
        for j in range(p):
            column = columns[j][start:stop]
            for i in range(column.size):
                scratch[i] = weight[i] * column[i]
            for k in range(j + 1):
                gram[j, k] += dot(columns[k][start:stop], scratch)


@helper
def factorise(gram: Array) -> None:
    """Overwrite the lower triangle with L and D of LDL'. Dependent columns get D = 0."""
    for j in range(gram.shape[0]):
        size = gram[j, j]
        for k in range(j + 1):
            entry = gram[j, k]
            for m in range(k):
                entry -= gram[j, m] * gram[k, m] * gram[m, m]
            if k == j:
                gram[j, j] = entry if entry > 1e-13 * size else 0.0
            else:
                gram[j, k] = entry / gram[k, k] if gram[k, k] > 0 else 0.0


@helper
def solve_factorised(factor: Array, vector: Array) -> None:
    """Solve LDL' x = vector in place, with 0 for dependent columns."""
    p = factor.shape[0]
    for j in range(p):
        for k in range(j):
            vector[j] -= factor[j, k] * vector[k]
    for back in range(p):
        j = p - 1 - back
        vector[j] = vector[j] / factor[j, j] if factor[j, j] > 0 else 0.0
        for k in range(j + 1, p):
            vector[j] -= factor[k, j] * vector[k]


@helper
def draw_next(order: Array, position: int, state: int) -> int:
    """Swap a random later entry of ``order`` into ``position``; return the new random state."""
    state = state * 48271 % 2147483647
    other = position + state % (order.size - position)
    order[position], order[other] = order[other], order[position]
    return state
