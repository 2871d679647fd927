"""How often joint tests of true hypotheses reject at 5%, with 600 rows in 30 clusters.

    python benchmarks/joint_tests.py [samples]

Clusters hold 30% of the variance of the errors, and a share of that of the predictors. Unequal
clusters differ in size by a factor of up to 20.
"""

import sys
import warnings

import numpy as np

from robustglm import RobustGLM

ROWS = 600
CLUSTERS = 30


def pvalues(seed, slopes, between, unequal):
    rng = np.random.default_rng(seed)
    sizes = np.exp(np.linspace(0, 3 * unequal, CLUSTERS))
    groups = np.searchsorted(np.cumsum(sizes) / sizes.sum(), (np.arange(ROWS) + 0.5) / ROWS)

    def draw(share, width):
        common = rng.normal(size=(CLUSTERS, width))[groups]
        return share**0.5 * common + (1 - share) ** 0.5 * rng.normal(size=(ROWS, width))

    x = np.column_stack([np.ones(ROWS), draw(between, slopes)])
    results = RobustGLM(draw(0.3, 1)[:, 0], x, weight_function=None).fit(
        start_params=np.zeros(slopes + 1), cov_type="cluster", cov_kwds={"groups": groups}
    )
    test = results.wald_test(np.eye(slopes + 1)[1:])
    return test.pvalue, test.hotelling_pvalue, results.compare_classical().pvalue


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    for slopes in (3, 10):
        for between, unequal in ((0.3, False), (0.3, True), (1.0, False)):
            found = np.array([pvalues(seed, slopes, between, unequal) for seed in range(samples)])
            plain, wald, comparison = (found < 0.05).mean(axis=0)
            print(
                f"{slopes} slopes, {between:.0%} between, {unequal=}: chi-squared {plain:.1%}, "
                f"Hotelling {wald:.1%}, compare_classical {comparison:.1%}",
                flush=True,
            )
