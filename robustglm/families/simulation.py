"""Responses drawn from a fitted GLM."""

import numpy as np

from robustglm._typing import Array
from robustglm.families.deviance import Binomial, NegativeBinomial, PowerVariance
from robustglm.families.quadrature import tweedie_nodes
from robustglm.families.response import Response


def draw_responses(
    response: Response, linear: Array, scale: float, rng: np.random.Generator
) -> Array:
    """One response per row. A count family with a dispersion is drawn as a scaled count."""
    family = response.distribution
    mu = np.clip(response.mean_or_limit(linear), -1e100, 1e100)
    if scale == 0:
        return mu
    precision = response.weights / scale
    if isinstance(family, Binomial):
        trials = np.maximum(np.round(precision), 1).astype(np.int64)
        return rng.binomial(trials, mu) / trials
    if isinstance(family, NegativeBinomial):
        size = precision / family.alpha
        return _poisson(rng.gamma(size, mu * precision / size), rng) / precision
    if not isinstance(family, PowerVariance):
        return rng.normal(mu, precision**-0.5)

    power = family.power
    mu = np.maximum(mu, 1e-100)
    squared_cv = np.clip(mu ** (power - 2) / precision, 1e-100, 1e100)
    if power == 1:
        return _poisson(mu * precision, rng) / precision
    if power < 2:
        rate = 1 / (squared_cv * (2 - power))
        shape = (2 - power) / (power - 1)
        return mu * rng.gamma(_poisson(rate, rng) * shape) / (rate * shape)
    if power == 2:
        return mu * np.maximum(rng.gamma(1 / squared_cv) * squared_cv, 1e-300)
    if power == 3:
        return mu * np.maximum(rng.wald(1.0, 1 / squared_cv), 1e-300)
    # Rows within 1% in their coefficient of variation share a table.
    cv = np.sqrt(squared_cv)
    ratios = np.empty(mu.size)
    steps = np.round(50 * np.log(np.clip(cv, 0.01, 1000.0)))
    for step in np.unique(steps):
        rows = steps == step
        tabled = float(np.exp(step / 50))
        values, mass = tweedie_nodes(power, tabled)
        drawn = rng.choice(values, rows.sum(), p=mass)
        ratios[rows] = drawn ** np.minimum(cv[rows] / 0.01, 1.0)
    return mu * ratios


def _poisson(mean: Array, rng: np.random.Generator) -> Array:
    """NumPy refuses huge means, for which the normal limit is exact enough."""
    huge = mean > 1e15
    counts = rng.poisson(np.where(huge, 0.0, mean))
    return np.where(huge, rng.normal(mean, np.sqrt(mean)), counts)
