"""Nodes and probabilities for the continuous families, with mean 1.

Up to scale, a Tweedie distribution (Gamma and inverse Gaussian among them) depends only on its
power and its coefficient of variation.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from robustglm._typing import Array

_RESIDUALS = 2 * np.sinh(0.01 * np.arange(-240, 1400))


@lru_cache(maxsize=256)
def tweedie_nodes(power: float, cv: float) -> tuple[Array, Array]:
    """Values and their probabilities. The first value is 0, the atom of powers below 2."""
    near_zero = np.exp(-np.geomspace(0.5, min(40 * cv * cv + 10, 600.0), 250))
    regular = 1 + cv * _RESIDUALS
    edges = np.unique(np.concatenate([near_zero, regular[regular > 0]]))
    if power > 2:
        y = np.sqrt(edges[1:] * edges[:-1])
        with np.errstate(all="ignore"):
            log_mass = _log_stable_density(y, power, cv * cv) + np.log(np.diff(np.log(edges)))
        mass = np.exp(log_mass - np.nanmax(log_mass))
        atom = 0.0
        mass = np.nan_to_num(mass) / np.nansum(mass)
    else:
        y, mass, atom = _gamma_mixture(np.append(0.0, edges), power, cv * cv)
    return np.append(0.0, y), np.append(atom, mass)


def _gamma_mixture(edges: Array, power: float, dispersion: float) -> tuple[Array, Array, float]:
    """Each bin's mean and probability under a Gamma, or a Poisson sum of Gammas."""
    if power == 2:
        shapes = np.array([1 / dispersion])
        shares = np.ones(1)
        scale = dispersion
        atom = 0.0
    else:
        rate = 1 / (dispersion * (2 - power))
        shape = (2 - power) / (power - 1)
        stride = max(int(0.6 * np.sqrt(rate * min(1.0, 1 / shape))), 1)
        reach = 7 * np.sqrt(rate)
        counts = np.arange(max(int(rate - reach), 1), rate + reach + 6, stride)
        shares = special.softmax(counts * np.log(rate) - special.gammaln(counts + 1))
        atom = np.exp(-rate)
        shapes = counts * shape
        shares = shares * -np.expm1(-rate)
        scale = 1 / (rate * shape)
    below = special.gammainc(shapes[:, None], edges / scale)
    mean_below = special.gammainc(shapes[:, None] + 1, edges / scale) * (shapes * scale)[:, None]
    mass = np.maximum(shares @ np.diff(below), 0.0)
    y = shares @ np.diff(mean_below) / np.maximum(mass, 1e-300)
    return np.clip(y, np.maximum(edges[:-1], 1e-300), edges[1:]), mass, float(atom)


def _log_stable_density(y: Array, power: float, dispersion: float) -> Array:
    """The log density of log y, up to a constant, for powers above 2."""
    if power == 3:
        return -((y - 1) ** 2) / (2 * dispersion * y) - np.log(y) / 2
    # An exponentially tilted positive stable law, by Zolotarev's integral.
    index = (power - 2) / (power - 1)
    line = np.linspace(-10.0, 18.0, 280)
    angle = np.pi * special.expit(line)
    rest = np.pi * special.expit(-line)
    log_a = (power - 1) * np.log(np.sin(index * angle) / np.sin(rest))
    log_a += np.log(np.sin((1 - index) * angle) / np.sin(index * angle))
    log_size = index * np.log((power - 1) * dispersion) - np.log((power - 2) * dispersion)
    log_az = log_a + ((power - 1) * log_size - (power - 2) * np.log(y))[:, None]
    integrand = np.maximum(log_az - np.exp(log_az) + np.log(angle * rest), -1e300)
    return special.logsumexp(integrand, axis=1) - y / ((power - 1) * dispersion)
