"""Products of a design and coefficients in twice the working precision."""

import numpy as np

from robustglm._typing import Array
from robustglm.numerics.jit import strict_kernel

EPSILON = float(np.finfo(float).eps)
# Multiplying by this splits a double into two halves whose products are exact.
_SPLITTER = 2.0**27 + 1


@strict_kernel
def _accumulate(line: Array, factor: float, total: Array, error: Array) -> None:
    """Add ``factor * line``, collecting what each product and sum loses (Dekker, Knuth)."""
    spread = _SPLITTER * factor
    factor_high = spread - (spread - factor)
    factor_low = factor - factor_high
    for i in range(line.size):
        spread = _SPLITTER * line[i]
        high = spread - (spread - line[i])
        low = line[i] - high
        product = line[i] * factor
        lost = (
            (high * factor_high - product) + high * factor_low + low * factor_high
        ) + low * factor_low
        summed = total[i] + product
        added = summed - total[i]
        error[i] += lost + ((total[i] - (summed - added)) + (product - added))
        total[i] = summed


def accurate_sum(*terms: tuple[Array, Array]) -> Array:
    """The sum of ``coefficients @ matrix`` over such pairs, rounded once however much cancels."""
    total, error = np.zeros((2, terms[0][1].shape[1]))
    for coefficients, matrix in terms:
        for j in np.flatnonzero(coefficients):
            _accumulate(
                np.require(matrix[j], float, ("C", "W")), float(coefficients[j]), total, error
            )
    return total + np.where(np.isfinite(error), error, 0.0)


def accurate_columns(columns: Array, matrix: Array) -> Array:
    """The transposed design in the coordinates c, where the coefficients are ``matrix @ c``."""
    return np.array([accurate_sum((line, columns)) for line in matrix.T]).reshape(
        -1, columns.shape[1]
    )
