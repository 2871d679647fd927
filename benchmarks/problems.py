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


def panel(n, levels, slopes, share, family, seed):
    """Normal slopes and level effects; a ``share`` of the responses is shifted far up."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, slopes)), columns=[f"x{j + 1}" for j in range(slopes)])
    g, shifted = np.arange(n) % levels, rng.permutation(n) < share * n
    eta = data.sum(axis=1) + rng.normal(size=levels)[g]
    y = eta + rng.normal(size=n) + 15 * shifted
    if family == "Poisson":
        y = rng.poisson(np.exp(3 + eta / 3 + 2.5 * shifted))
    return f"y ~ {' + '.join(data)} + C(g)", data.assign(g=g, y=y)


def large_panel(n, family, share, seed):
    """Five predictors, a firm for every 20 rows, and 2,000 days; a ``share`` of wild responses."""
    rng = np.random.default_rng(seed)
    firm = rng.integers(n // 20, size=n)
    day = rng.integers(2000, size=n)
    of_firm = rng.normal(size=n // 20)[firm]
    x = rng.normal(size=(n, 5)) + of_firm[:, None] / 2
    data = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(5)])
    eta = 0.1 * x.sum(axis=1) + 0.3 * (of_firm + rng.normal(size=2000)[day])
    y = rng.poisson(np.exp(0.5 + eta)) if family == "Poisson" else eta + rng.normal(size=n)
    y = y + 25 * (rng.random(n) < share)
    return f"y ~ {' + '.join(data)} | firm + day", data.assign(y=y, firm=firm, day=day)


def clean(n, p, family, seed):
    """No outliers, so that the peers, which have no robust start, do the same job."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, p - 1)), columns=[f"x{j}" for j in range(1, p)])
    eta = 0.5 * data.sum(axis=1).to_numpy() / np.sqrt(p - 1)
    y = {
        "Gaussian": eta + rng.normal(size=n),
        "Poisson": rng.poisson(np.exp(2 + eta)),
        "Gamma": rng.gamma(10, np.exp(eta) / 10),
        "Binomial": rng.binomial(1, special.expit(eta)),
    }[family]
    return f"y ~ {' + '.join(data)}", data.assign(y=y)


def tied(seed):
    """A small problem with dummies, small counts or both, and its family."""
    rng = np.random.default_rng(seed)
    n, counts = int(rng.integers(30, 200)), seed % 2
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(0, 5, n)})
    data["g"] = rng.permutation(np.arange(n) % rng.integers(2, 7))
    data["d"] = (rng.permutation(n) < rng.uniform(0.15, 0.5) * n).astype(int)
    terms = ["x + C(g)", "x + z + C(g)", "x * d", "z + d + C(g)", "x + z + d", "x + z"]
    eta = 0.5 * data.x + 0.2 * data.z + 0.6 * data.d + rng.normal(size=6)[data.g] / 2
    y = rng.poisson(rng.uniform(2, 6) * np.exp(eta / 2)) if counts else eta + rng.normal(size=n)
    y = y + 15 * (rng.random(n) < rng.choice([0, 0.15]))
    formula = f"y ~ {terms[rng.integers(5 + counts)]}"
    return formula, data.assign(y=y), FAMILIES["Poisson"] if counts else None
