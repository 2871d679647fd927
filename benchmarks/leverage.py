"""The leverage rule on simulated data: python benchmarks/leverage.py [draws].

n = 200. The first table gives the worst coefficient's coverage when a tenth of the rows form a
tight cluster 5 standard deviations off the fit. The second gives how often rows of clean samples
are set aside.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from robustglm import RobustGLM

N, BAD = 200, 20
PREDICTORS = {
    "normal": lambda rng: rng.normal(size=(N, 2)),
    "lognormal": lambda rng: rng.lognormal(size=(N, 2)),
    "t(3)": lambda rng: rng.standard_t(3, (N, 2)),
    "discrete": lambda rng: np.c_[rng.poisson(0.7, N), rng.geometric(0.4, N)],
    "15 normal": lambda rng: rng.normal(size=(N, 15)),
}
ERRORS = {
    "equal variances": lambda x, e: e,
    "sd 0.5 + |x| / 2": lambda x, e: e * (0.5 + np.abs(x) / 2),
    "curved": lambda x, e: e + 2 * np.log1p(np.abs(x)),
}
CLUSTERS = {"5 out": (0.0, 5, 2), "10 out": (0.0, 10, 2), "5 out in x1 - x2": (0.9, 5, 2),
            "5 out in x1 - x2, 5 predictors": (0.9, 5, 5)}  # fmt: skip


def fit(y, x):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return RobustGLM(y, np.c_[np.ones(N), x]).fit()


def covers(correlation, distance, p, seed):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(N, p))
    z[:BAD] = 0.3 * z[:BAD]
    z[:BAD, 1] += distance
    x = z.copy()
    x[:, 1] = correlation * z[:, 0] + np.sqrt(1 - correlation**2) * z[:, 1]
    y = 1 + x.sum(axis=1) + rng.normal(size=N) * np.where(np.arange(N) < BAD, 0.3, 1)
    y[:BAD] -= 5
    results = fit(y, x)
    return np.abs(results.params - 1) < 1.96 * results.bse


def sets_aside(predictors, errors, seed):
    rng = np.random.default_rng(seed)
    x = PREDICTORS[predictors](rng)
    y = 1 + x.sum(axis=1) + ERRORS[errors](x[:, 0], rng.normal(size=N))
    return (fit(y, x).leverage_weights == 0).any()


def main(draws):
    def rate(function, *setting):
        jobs = (delayed(function)(*setting, seed) for seed in range(draws))
        return 100 * np.mean(Parallel(n_jobs=-1)(jobs), axis=0).min()

    coverage = {name: rate(covers, *setting) for name, setting in CLUSTERS.items()}
    print(pd.Series(coverage).round(1).to_string(), flush=True)
    alarms = {e: {x: rate(sets_aside, x, e) for x in PREDICTORS} for e in ERRORS}
    print(pd.DataFrame(alarms).round(1))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
