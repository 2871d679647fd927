"""Order statistics."""

import numpy as np

from robustglm._typing import Array


def kth_smallest(values: Array, k: int) -> float:
    return float(np.partition(values, k - 1)[k - 1])


def smallest_rows(values: Array, k: int) -> Array:
    """The positions of the k smallest values, in order of position; ties go to the earliest."""
    level = kth_smallest(values, k)
    chosen = values < level
    chosen[np.flatnonzero(values == level)[: k - np.count_nonzero(chosen)]] = True
    return np.flatnonzero(chosen)


def lower_median(values: Array) -> float:
    middle = (values.size - 1) // 2
    return float(np.partition(values, middle)[middle])


def clamp(values: Array, low: float, high: float) -> Array:
    """``np.clip`` without its overhead, which small fits would feel."""
    return np.minimum(np.maximum(values, low), high)
