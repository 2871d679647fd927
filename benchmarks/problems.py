"""The benchmark problems, each a formula and a frame. p counts the intercept."""

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.genmod import families

FAMILIES = {
    "Poisson": families.Poisson(),
    "Binomial": families.Binomial(),
    "Gamma": families.Gamma(families.links.Log()),
}


def _predictors(n, p, seed):
    """Normal predictors, their sum, and a mask of the rows that get a shifted response."""
    rng, k = np.random.default_rng(seed), int(0.15 * n)
    x = rng.normal(size=(n, p - 1))
    total = x.sum(axis=1)
    x[:k, 0] += 10
    data = pd.DataFrame(x, columns=[f"x{j}" for j in range(1, p)])
    return rng, " + ".join(data), data, total, np.arange(n) // k == 1


def linear(n, p, seed):
    """The standard problem: 15% of rows get x1 += 10, and the next 15% y += 15."""
    rng, terms, data, total, shifted = _predictors(n, p, seed)
    return f"y ~ {terms}", data.assign(y=1 + total + rng.normal(size=n) + 15 * shifted)


def with_factor(seed):
    formula, data = linear(300, 3, seed)
    levels = np.random.default_rng(seed).integers(3, size=300)
    return f"{formula} + g", data.assign(g=np.array(list("abc"))[levels], y=data.y + levels)


def glm(n, p, family, seed):
    rng, terms, data, total, shifted = _predictors(n, p, seed)
    eta = 0.5 * total / np.sqrt(p - 1) + 2.5 * shifted
    if family == "Binomial":
        y = rng.binomial(30, special.expit(eta))
        return f"y + failures ~ {terms}", data.assign(y=y, failures=30 - y)
    y = rng.poisson(np.exp(3 + eta)) if family == "Poisson" else rng.gamma(10, np.exp(eta) / 10)
    return f"y ~ {terms}", data.assign(y=y)


def ordinal(n, p, seed):
    """Five levels and p clean predictors, so that every peer converges."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, p)), columns=[f"x{j + 1}" for j in range(p)])
    latent = 0.5 * data.sum(axis=1) + rng.logistic(size=n)
    return f"y ~ {' + '.join(data)}", data.assign(y=np.digitize(latent, [-2, -0.6, 0.6, 2]) + 1)
