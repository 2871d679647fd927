"""Fit the MCD's small-sample factors by simulation: python benchmarks/calibrate_mcd.py.

In standard normal samples, the raw factor makes the p-th root of the scatter's determinant
unbiased. The final one centres the mean squared distance of a new row on p (in logs), which keeps
the share of rows past a chi-squared cutoff near its nominal value.
Paste the two printed lines into robustglm/solvers/mcd/reweighted.py. It takes a few minutes.
"""

import itertools

import numpy as np
from joblib import Parallel, delayed
from scipy import optimize, special

from robustglm.solvers.mcd import reweighted as covariance
from robustglm.solvers.mcd.search import best_subset, subset_size

SIZES = [
    (max(ratio * p, p + 3), p, breakdown)
    for p, ratio, breakdown in itertools.product(
        (1, 2, 3, 5, 8, 12, 20), (2, 3, 5, 8, 15, 30, 70, 200), (0.05, 0.25, 0.5)
    )
    if ratio * p <= 1600
]


def draw_subsets(n, p, breakdown):
    rng = np.random.default_rng([n, p, int(100 * breakdown)])
    h = subset_size(n, p, breakdown)
    reps = 4000 if p == 1 else int(np.clip(100_000 / (n * p), 20, 500))
    samples = rng.normal(size=(reps, p, n))
    return [(x, best_subset(np.vstack([np.ones(n), x]), h, rng)) for x in samples]


def volume(ellipsoid):
    return np.exp(2 * np.log(np.abs(np.diag(ellipsoid.root))).mean())


def log_distance_ratio(ellipsoid):
    return np.log(np.square(np.linalg.inv(ellipsoid.root)).sum() / len(ellipsoid.root))


def fit_factors(log_factors):
    """Weighted least squares on the parametric form, from each sample's log factor."""
    features = np.array([covariance.size_features(n, p, subset_size(n, p, b)) for n, p, b in SIZES])
    targets = np.array([np.mean(cell) for cell in log_factors])
    errors = np.array([np.std(cell) / np.sqrt(len(cell)) for cell in log_factors])
    errors += 0.03 * np.abs(targets)
    fit = optimize.least_squares(
        lambda c: (np.exp(features @ c) - targets) / errors, np.r_[0.5, -1.0, np.zeros(8)]
    )
    return tuple(float(c) for c in fit.x.round(4))


def main():
    draws = Parallel(n_jobs=-1)(delayed(draw_subsets)(*size) for size in SIZES)
    raw = [
        [
            covariance.Ellipsoid.of(x, rows).inflated(covariance.consistency(rows.mean(), len(x)))
            for x, rows in cell
        ]
        for cell in draws
    ]
    volumes = [np.array([volume(ellipsoid) for ellipsoid in cell]) for cell in raw]
    raw_correction = fit_factors([1 - v / v.mean() - np.log(v.mean()) for v in volumes])
    print("RAW_CORRECTION =", raw_correction)

    log_factors = []
    for (n, p, breakdown), cell, ellipsoids in zip(SIZES, draws, raw, strict=True):
        factor = covariance.small_sample(raw_correction, n, p, subset_size(n, p, breakdown))
        cutoff, consistency = factor * special.chdtri(p, 0.025), covariance.consistency(0.975, p)
        reweighted = (
            covariance.Ellipsoid.of(x, ellipsoid.squared(x) <= cutoff).inflated(consistency)
            for (x, _), ellipsoid in zip(cell, ellipsoids, strict=True)
        )
        log_factors.append([log_distance_ratio(ellipsoid) for ellipsoid in reweighted])
    print("FINAL_CORRECTION =", fit_factors(log_factors))


if __name__ == "__main__":
    main()
