"""Loops over the levels of a factor, each one pass over the rows."""

from robustglm._typing import Array
from robustglm.numerics.jit import kernel
from robustglm.numerics.primitives import kth_smallest


@kernel
def level_medians(ordered: Array, ends: Array, scratch: Array, medians: Array) -> None:
    """``ordered`` holds the values level by level, and ``ends`` says where each level ends."""
    start = 0
    for level in range(ends.size):
        values = ordered[start : ends[level]]
        start = ends[level]
        if values.size == 0:
            continue
        half = (values.size + 1) // 2
        lower = kth_smallest(values, half, scratch[: values.size])
        upper = lower
        if values.size % 2 == 0:
            up_to_lower = 0
            above = 1e308
            for value in values:
                up_to_lower += value <= lower
                above = value if lower < value < above else above
            upper = lower if up_to_lower > half else above
        medians[level] = (lower + upper) / 2


@kernel
def add_weighted_totals(columns: Array, weights: Array, codes: Array, totals: Array) -> None:
    """Add each row of the transposed ``columns``, times its weight, to its level's totals."""
    for i in range(codes.size):
        level = codes[i]
        for j in range(columns.shape[0]):
            totals[level, j] += weights[i] * columns[j, i]


@kernel
def sort_by_level(codes: Array, places: Array, order: Array) -> None:
    """A stable counting sort. ``places`` starts as the position of each level's first row."""
    for i in range(codes.size):
        order[places[codes[i]]] = i
        places[codes[i]] += 1
