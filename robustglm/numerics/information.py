"""Inverses and sandwiches of information matrices."""

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError


def inverse(matrix: Array) -> Array:
    """The inverse of an information matrix, whatever the units of its parameters."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    if np.isfinite(matrix).all() and size.all():
        balanced = matrix / np.outer(size, size)
        if not size.size or np.linalg.cond(balanced) < 1e14:
            return np.linalg.inv(balanced) / np.outer(size, size)
    raise NoEstimateError(
        "The rows that keep weight do not determine every parameter. Drop terms that rest on "
        'few rows, or merge rare levels. Overdispersed counts need fit(scale="robust").'
    )


def sandwich(bread: Array, meat: Array) -> Array:
    covariance = bread @ meat @ bread.T
    return (covariance + covariance.T) / 2
