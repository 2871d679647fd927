"""Scale and flagged share of LMS and LTS on clean normal data: python benchmarks/flag_rates.py."""

import numpy as np

from robustglm import LMS, LTS

rng = np.random.default_rng(0)
for n, p in [(21, 4), (50, 2), (100, 4), (100, 10), (1000, 3), (10_000, 2)]:
    samples = rng.normal(size=(200, n, p))
    for model in (LMS, LTS):
        fits = [model(x[:, 0], np.column_stack([np.ones(n), x[:, 1:]])).fit() for x in samples]
        sigma, flagged = np.mean([(fit.sigma, fit.outliers().mean()) for fit in fits], axis=0)
        slope = np.std([fit.params.iloc[1] for fit in fits])
        print(
            f"{model.__name__}, n = {n}, p = {p}: mean sigma {sigma:.2f}, flagged {flagged:.1%}, "
            f"standard deviation of a slope {slope:.3f}",
            flush=True,
        )
