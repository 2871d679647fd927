"""LMS's scale and flagged share on clean normal data: python benchmarks/flag_rates.py."""

import numpy as np

from robustglm import LMS

rng = np.random.default_rng(0)
for n, p in [(21, 4), (50, 2), (100, 4), (100, 10), (1000, 3)]:
    samples = rng.normal(size=(200, n, p))
    fits = [LMS(x[:, 0], np.column_stack([np.ones(n), x[:, 1:]])).fit() for x in samples]
    sigma, flagged = np.mean([(fit.sigma, fit.outliers().mean()) for fit in fits], axis=0)
    print(f"n = {n}, p = {p}: mean sigma {sigma:.2f}, flagged {flagged:.1%}")
