"""Fit the MCD's small-sample factors by simulation: python benchmarks/calibrate_mcd.py.

Each factor makes the p-th root of the scatter's determinant unbiased in standard normal samples.
Paste the two printed lines into robustglm/solvers/covariance.py. It takes about five minutes.
"""

import itertools

import numpy as np
from joblib import Parallel, delayed
from scipy import optimize, special

from robustglm.solvers import covariance
from robustglm.solvers.mcd_search import best_subset, subset_size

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


def fit_factors(volumes):
    """Weighted least squares of the log factor on its parametric form."""
    features = np.array([covariance.size_features(n, p, subset_size(n, p, b)) for n, p, b in SIZES])
    targets = np.array([-np.log(np.mean(v)) for v in volumes])
    errors = np.array([np.std(v) / np.mean(v) / np.sqrt(len(v)) for v in volumes])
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
    raw_correction = fit_factors([[volume(e) for e in cell] for cell in raw])
    print("RAW_CORRECTION =", raw_correction)

    volumes = []
    for (n, p, breakdown), cell, ellipsoids in zip(SIZES, draws, raw, strict=True):
        factor = covariance.small_sample(raw_correction, n, p, subset_size(n, p, breakdown))
        cutoff = factor * special.chdtri(p, 0.025)
        volumes.append(
            [
                volume(covariance.Ellipsoid.of(x, ellipsoid.squared(x) <= cutoff))
                * covariance.consistency(0.975, p)
                for (x, _), ellipsoid in zip(cell, ellipsoids, strict=True)
            ]
        )
    print("FINAL_CORRECTION =", fit_factors(volumes))


if __name__ == "__main__":
    main()
