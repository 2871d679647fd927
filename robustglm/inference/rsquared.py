"""A robust R squared for the linear model, and a pseudo R squared for the others."""

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.numerics.factors import Factors, NormalEquations
from robustglm.solvers.m_estimation.equation import Equation, Psi
from robustglm.solvers.m_estimation.iteration import m_scale, maximum_likelihood
from robustglm.tuning import BIWEIGHT_TUNING


def robust_rsquared(
    response: Response, linear: Array, weights: Array, psi: Psi, has_intercept: bool
) -> float:
    """The share of the weighted sum of squares that a linear model explains.

    With D and D0 the weighted sums of squared residuals of the fit and of the null model::

        R^2 = (D0 - D) / (D0 - D + a D)

    Here ``a = E[psi(r) / r] / E[psi'(r)]`` at the standard normal, where
    ``E[psi'(r)] = E[r psi(r)]``. This is the consistency correction of Renaud and Victoria-Feser
    (2010).
    """
    rows = weights > 0
    response = response.take(rows)
    weights = weights[rows]
    null = 0.0
    if has_intercept:
        null = np.average(response.y - response.offset, weights=weights * response.weights)
    return _explained(response, linear[rows], np.full(weights.size, null), weights, psi)


def pseudo_rsquared(equation: Equation, linear: Array, scale: float, has_intercept: bool) -> float:
    """The share of the deviance that a GLM explains, ``1 - D / D0`` (Cameron and Windmeijer, 1997).

    The null model has an intercept and the offset, as in statsmodels. Both deviances are summed
    over the same rows, under the fit's leverage and case weights, and without gross outliers. They
    do not use the weights ``psi(r) / r``, which would discount the very responses that the fit
    predicts badly, and every rare event.

    The null model minimises D0. For 0/1 responses it so solves the fit's own equation. For others
    that equation would put it at the mode of the responses, which inflates D0.
    """
    deviances = equation.response.deviances(linear)
    weights = equation.leverage_weights * equation.row_weights
    if not equation.psi.is_identity:
        weights = weights * _plausibility(deviances, weights, scale)
    rows = weights > 0
    response = equation.response.take(rows)
    weights = weights[rows]
    with np.errstate(all="ignore"):
        null_deviance = weights @ response.deviances(_null_predictor(response, weights))
    if not 0 < null_deviance < np.inf:
        return np.nan
    explained = float(1 - weights @ deviances[rows] / null_deviance)
    # A robust fit does not minimise D, so with useless predictors it can fall just short.
    return max(explained, 0.0) if has_intercept else explained


def _plausibility(deviances: Array, weights: Array, scale: float) -> Array:
    """1, fading to 0 over the unit beyond the biweight's rejection point, as ``Equation.keep``.

    Overdispersed rows are no outliers, so the dispersion is at least their own robust one.
    """
    rows = weights > 0
    scale = max(scale, m_scale(deviances[rows], 0, weights[rows]), 1e-300)
    with np.errstate(over="ignore"):
        residuals = np.sqrt(np.nan_to_num(deviances / scale, nan=np.inf))
    excess = np.clip(residuals - BIWEIGHT_TUNING, 0.0, 1.0)
    return 1 - excess * excess * (3 - 2 * excess)


def _null_predictor(response: Response, weights: Array) -> Array:
    null: Array | None
    if response.offset.any():
        null = maximum_likelihood(np.ones((weights.size, 1)), response, weights)
    else:
        mean = np.average(response.y, weights=weights * response.weights, keepdims=True)
        null = response.link.predictor(mean)
    return np.full(weights.size, np.nan if null is None else null[0])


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
        consistency = _mean_weight(psi) / psi.moments.normal[2]
        if not null_deviance < np.inf:
            return np.nan
        return float((null_deviance - deviance) / (null_deviance + deviance * (consistency - 1)))


def _mean_weight(psi: Psi) -> float:
    """``E[psi(r) / r]`` at the standard normal, by the midpoint rule."""
    r = np.arange(0.0005, 9, 0.001)
    return float(np.average(psi(r) / r, weights=np.exp(-r * r / 2)))
