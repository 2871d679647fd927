"""The distribution function of a GLM's responses."""

import numpy as np
from scipy import special

from robustglm._typing import Array
from robustglm.families.deviance import Binomial, PowerVariance
from robustglm.families.quadrature import tweedie_nodes
from robustglm.families.response import Response


def resolution(response: Response, scale: float) -> Array:
    """The distance between a row's possible responses; 0 if they are continuous."""
    family = response.distribution
    if isinstance(family, Binomial):
        return 1 / np.maximum(np.round(response.weights), 1.0)
    if not family.has_dispersion:
        return 1 / response.lattice(scale)[0]
    return scale / response.weights * (getattr(family, "power", 0) == 1)


def probability_up_to(response: Response, mu: Array, scale: float, y: Array) -> Array:
    """P(Y <= y). Counts with a dispersion above 1 are negative binomial or beta-binomial."""
    family = response.distribution
    step = resolution(response, scale)
    with np.errstate(all="ignore"):
        variance = np.maximum(scale * family.variance(mu) / response.weights, 1e-300)
        if step.any():
            count = np.floor(y / step + 1e-9)
            mean = mu / step
            spread = variance / step**2
            if isinstance(family, Binomial):
                below = _binomial(np.maximum(count, 0), np.round(1 / step), mu, scale)
            else:
                below = _count(np.maximum(count, 0), mean, spread)
            return np.where(count < 0, 0.0, np.nan_to_num(below, nan=1.0))
        if not isinstance(family, PowerVariance):
            return special.ndtr((y - mu) / np.sqrt(variance))
        ratio = np.maximum(y, 0) / mu
        cv = np.sqrt(variance) / mu
        if family.power == 2:
            return special.gammainc(cv**-2, ratio * cv**-2)
        return np.where(y < 0, 0.0, _tweedie(family.power, ratio, cv))


def _count(count: Array, mean: Array, variance: Array) -> Array:
    # Near the Poisson limit the negative binomial's size overwhelms the beta function's precision.
    is_poisson = variance <= (1 + 1e-6) * mean
    size = np.where(is_poisson, 1.0, mean**2 / (variance - mean))
    overdispersed = special.betainc(size, count + 1, size / (size + mean))
    return np.where(is_poisson, special.pdtr(count, mean), overdispersed)


def _binomial(count: Array, trials: Array, mu: Array, scale: float) -> Array:
    if scale <= 1:
        return special.bdtr(np.minimum(count, trials), trials.astype(np.int64), mu)
    from scipy.stats import betabinom

    # The sum of the beta's parameters that multiplies the variance by the scale.
    total = np.maximum((trials - 1) / (scale - 1) - 1, 0.01)
    return betabinom.cdf(
        count, trials, np.maximum(mu * total, 1e-12), np.maximum((1 - mu) * total, 1e-12)
    )


def _tweedie(power: float, ratio: Array, cv: Array) -> Array:
    """Rows within 1% in their coefficient of variation share a table."""
    below = np.empty(ratio.size)
    steps = np.round(50 * np.log(np.clip(cv, 0.01, 1000.0)))
    for step in np.unique(steps[np.isfinite(steps)]):
        rows = steps == step
        values, mass = tweedie_nodes(power, float(np.exp(step / 50)))
        cumulative = np.cumsum(mass) - np.append(0.0, mass[1:] / 2)
        stretched = ratio[rows] ** np.maximum(0.01 / cv[rows], 1.0)
        below[rows] = np.interp(stretched, values, cumulative)
    return np.where(np.isfinite(steps), below, np.nan)
