"""How often the test of proportional odds rejects at 5% under sandwich errors.

    python benchmarks/proportional_odds.py [samples] [words in the names of the settings]

There are five predictors, one of them a dummy, and five levels: 15 restrictions. Clustered rows
share a part of their predictors and of their latent errors, which stay logistic.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

from robustglm import WML
from robustglm.exceptions import SeparationError

SETTINGS = {
    "30 clusters of 20": {"clusters": 30},
    "30 unequal clusters": {"clusters": 30, "unequal": True},
    "30 clusters, sampling weights": {"clusters": 30, "weighted": True},
    "30 clusters in 5 strata": {"clusters": 30, "strata": 5},
    "30 by 20 two-way clusters": {"clusters": 30, "two_way": True},
    "sampling weights": {"weighted": True},
    "HC1, 200 rows": {"n": 200},
    "HAC, 300 rows": {"n": 300, "cov_type": "HAC"},
    "false model, 30 clusters": {"clusters": 30, "departure": 0.25},
    "false model, sampling weights": {"weighted": True, "departure": 0.25},
}


def fit(
    seed,
    n=600,
    clusters=0,
    unequal=False,
    weighted=False,
    strata=0,
    two_way=False,
    cov_type="HC1",
    departure=0.0,
):
    rng = np.random.default_rng(seed)
    draws = rng.normal(size=(n, 6))
    options = {}
    if clusters:
        groups = np.arange(n) * clusters // n
        if unequal:
            sizes = np.exp(np.linspace(0, 3, clusters))
            groups = np.searchsorted(np.cumsum(sizes) / sizes.sum(), np.arange(n) / n)
        draws = 0.3**0.5 * rng.normal(size=(clusters, 6))[groups] + 0.7**0.5 * draws
        cov_type = "cluster"
        options = {"groups": [groups, np.arange(n) % 20] if two_way else groups}
        if strata:
            options["strata"] = groups % strata
    x = pd.DataFrame(draws[:, :5]).add_prefix("x")
    x["x4"] = 1.0 * (x.x4 > 0.5)
    latent = 0.6 * x.x0.to_numpy() + special.logit(special.ndtr(draws[:, 5]))
    cuts = np.array([-1.5, -0.5, 0.5, 1.5]) * (1 + departure * x[["x0"]].to_numpy().clip(-3, 3))
    y = (latent[:, None] > cuts).sum(axis=1)
    weights = rng.lognormal(0, 1, n) if weighted else None
    model = WML(y, x, weight_function=None, sampling_weights=weights)
    return model.fit(cov_type=cov_type, cov_kwds=options)


def rejections(samples, **setting):
    """The share of samples in which each test rejects, by method."""
    pvalues = {"brant": [], "score": []}
    for seed in range(samples):
        results = fit(seed, **setting)
        for method, found in pvalues.items():
            try:
                found.append(results.test_proportional_odds(method=method).table.pvalue)
            except SeparationError:
                continue
    return pd.DataFrame({m: (pd.DataFrame(found) < 0.05).mean() for m, found in pvalues.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    for name, setting in SETTINGS.items():
        if all(word in name for word in sys.argv[2:]):
            for method, rates in rejections(samples, **setting).items():
                figures = "  ".join(f"{term} {rate:5.1%}" for term, rate in rates.items())
                print(f"{name:30} {method}  {figures}", flush=True)
