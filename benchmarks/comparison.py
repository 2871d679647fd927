"""How often true models get a "one_sided" note, and how often compare_classical() rejects them.

python benchmarks/comparison.py [SAMPLES]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.genmod import families

from robustglm import rglm, wml

ROWS = 200
PREDICTORS = {
    "normal": lambda rng: rng.normal(size=(ROWS, 2)),
    "skewed": lambda rng: rng.lognormal(0, 0.7, (ROWS, 2)) - 1,
    "discrete": lambda rng: rng.integers(-2, 3, (ROWS, 2)) * 0.7,
}


def fit(kind, predictors, rng):
    data = pd.DataFrame(PREDICTORS[predictors](rng), columns=["x", "z"])
    signal = 0.5 * data.x - 0.3 * data.z
    if kind == "ordinal":
        data["y"] = np.digitize(2 * signal + rng.logistic(size=ROWS), [-1, 0, 1])
        return wml("y ~ x + z", data).fit()
    if kind == "linear":
        return rglm("y ~ x + z", data.assign(y=signal + rng.normal(size=ROWS))).fit()
    if kind == "Poisson":
        data["y"] = rng.poisson(np.exp(1 + signal / 2))
        return rglm("y ~ x + z", data, families.Poisson()).fit()
    data["y"] = rng.binomial(1, expit(2 * signal))
    return rglm("y ~ x + z", data, families.Binomial()).fit()


def rates(kind, predictors, samples):
    rng = np.random.default_rng(1)
    outcomes = []
    for _ in range(samples):
        results = fit(kind, predictors, rng)
        noted = any(note.kind == "one_sided" for note in results.notes)
        outcomes.append((noted, results.compare_classical().pvalue < 0.05))
    return np.mean(outcomes, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    samples = int(sys.argv[1]) if sys.argv[1:] else 400
    for kind in ("linear", "Poisson", "0/1", "ordinal"):
        for predictors in PREDICTORS:
            noted, rejected = rates(kind, predictors, samples)
            print(f"{kind:8} {predictors:9} one_sided {noted:.1%}, rejected {rejected:.1%}")
