"""A robust R squared."""

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.numerics.factors import Factors, NormalEquations
from robustglm.solvers.m_estimation.equation import Psi
from robustglm.solvers.m_estimation.iteration import maximum_likelihood


def robust_rsquared(
    response: Response, linear: Array, weights: Array, psi: Psi, has_intercept: bool
) -> float:
    """The share of the weighted deviance that the fit explains.

    With D and D0 the weighted deviances of the fit and of the null model::

        R^2 = (D0 - D) / (D0 - D + a D)

    For a linear model ``a = E[psi(r) / r] / E[psi'(r)]`` at the standard normal, where
    ``E[psi'(r)] = E[r psi(r)]``. This is the consistency correction of Renaud and Victoria-Feser
    (2010). Other models have ``a = 1``.
    """
    rows = weights > 0
    response = response.take(rows)
    linear = linear[rows]
    weights = weights[rows]
    null = np.zeros(1)
    if has_intercept and not response.offset.any():
        null = response.link.predictor(
            np.average(response.y, None, weights * response.weights, keepdims=True)
        )
    elif has_intercept:
        found = maximum_likelihood(np.ones((linear.size, 1)), response, weights)
        null = np.full(1, np.nan) if found is None else found
    return _explained(response, linear, np.full(linear.size, null[0]), weights, psi)


def within_rsquared(
    response: Response, linear: Array, weights: Array, psi: Psi, factors: Factors
) -> float:
    """``robust_rsquared`` of a linear model, against a null model of the absorbed effects alone."""
    rows = weights > 0
    target = np.where(rows, response.y - response.offset, 0.0)
    totals = factors.totals(weights * response.weights * target)[:, None]
    effects = NormalEquations(factors, weights * response.weights).solve(totals)
    null = factors.predict(effects[:, 0])
    return _explained(response.take(rows), linear[rows], null[rows], weights[rows], psi)


def _explained(response: Response, linear: Array, null: Array, weights: Array, psi: Psi) -> float:
    with np.errstate(all="ignore"):
        null_deviance = (weights * response.deviances(null)).sum()
        deviance = (weights * response.deviances(linear)).sum()
        # Downweighting shrinks the residuals' sum of squares by a factor that the normal gives.
        consistency = _mean_weight(psi) / psi.moments.normal[2] if response.is_linear else 1.0
        if not null_deviance < np.inf:
            return np.nan
        return float((null_deviance - deviance) / (null_deviance + deviance * (consistency - 1)))


def _mean_weight(psi: Psi) -> float:
    """``E[psi(r) / r]`` at the standard normal, by the midpoint rule."""
    r = np.arange(0.0005, 9, 0.001)
    return float(np.average(psi(r) / r, weights=np.exp(-r * r / 2)))
