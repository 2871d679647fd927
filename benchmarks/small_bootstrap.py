"""The bootstrap of small tables against HC3 with t intervals, which its warning advises.

    python benchmarks/small_bootstrap.py [samples]

There are three normal predictors and normal errors. The true standard error is the spread of the
estimates over 400 samples, which HC3 gets too. The bootstrap gets fewer, with 40 refits each.
"""

import sys
import warnings

import numpy as np

from robustglm import RobustGLM

BOOTSTRAP = {"cov_type": "bootstrap", "cov_kwds": {"reps": 40, "n_jobs": 1, "progress": False}}


def fit(n, seed, **options):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 3))])
    return RobustGLM(rng.normal(size=n), x).fit(**options)


def describe(fits, truth):
    ratios = np.array([results.bse / truth for results in fits])
    covered = np.mean([results.pvalues > 0.05 for results in fits])
    warned = np.mean([any(n.kind == "small_bootstrap" for n in r._fit_notes) for r in fits])
    return (
        f"covers {covered:.1%}, median error {np.median(ratios):.2f} of the true one, "
        f"over twice it {np.mean(ratios > 2):.0%}, warned {warned:.0%}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 25
    for n in (20, 40, 60):
        advised = [fit(n, seed, cov_type="HC3", use_t=True) for seed in range(400)]
        truth = np.std([results.params for results in advised], axis=0)
        print(n, "rows, HC3:", describe(advised, truth), flush=True)
        drawn = [fit(n, seed, **BOOTSTRAP) for seed in range(samples)]
        print(n, "rows, bootstrap:", describe(drawn, truth), flush=True)
