"""A robust R squared."""

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.solvers.m_estimation.equation import Psi
from robustglm.solvers.m_estimation.iteration import maximum_likelihood


def robust_rsquared(
    response: Response, linear: Array, weights: Array, psi: Psi, has_intercept: bool
) -> float:
    """Renaud and Victoria-Feser's for a linear model; else the weighted deviance explained."""
    rows = weights > 0
    response, linear, weights = response.take(rows), linear[rows], weights[rows]
    null = np.zeros(1)
    if has_intercept and not response.offset.any():
        null = response.link.predictor(
            np.average(response.y, None, weights * response.weights, keepdims=True)
        )
    elif has_intercept:
        found = maximum_likelihood(np.ones((linear.size, 1)), response, weights)
        null = np.full(1, np.nan) if found is None else found
    with np.errstate(all="ignore"):
        total = (weights * response.deviances(np.full(linear.size, null[0]))).sum()
        left = (weights * response.deviances(linear)).sum()
        # Downweighting shrinks the residuals' sum of squares by a factor that the normal gives.
        factor = _mean_weight(psi) / psi.moments.normal[2] if response.is_linear else 1.0
        return float((total - left) / (total + left * (factor - 1))) if total < np.inf else np.nan


def _mean_weight(psi: Psi) -> float:
    r = np.arange(0.0005, 9, 0.001)
    return float(np.average(psi(r) / r, weights=np.exp(-r * r / 2)))
