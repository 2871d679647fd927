"""How often a summary's checks speak up under a true model: python benchmarks/checks.py [REPS].

Each sample has 200 rows. The first predictor has a slope and any others have none, which is the
harder case for "extremes", since any change of a slope near 0 is a large share of it.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from robustglm import rglm, wml

ROWS = 200
CLUSTER_SIZE = 5
KINDS = ("extremes", "one_row")
PREDICTORS = {
    "normal": lambda rng, size: rng.normal(size=size),
    "skewed": lambda rng, size: rng.lognormal(sigma=0.8, size=size) / 1.3 - 1,
    "discrete": lambda rng, size: (rng.poisson(2, size) - 2) / 1.4,
}


def fit(model, predictor, width, seed):
    rng = np.random.default_rng(seed)
    clusters = np.arange(ROWS) // CLUSTER_SIZE
    x = PREDICTORS[predictor](rng, (ROWS, width))
    if model == "clustered":
        x = x[clusters]
    data = pd.DataFrame(x, columns=[f"x{j}" for j in range(width)])
    formula = f"y ~ {' + '.join(data)}"
    eta = 0.3 * x[:, 0]
    if model == "linear":
        return rglm(formula, data.assign(y=eta + rng.normal(size=ROWS))).fit()
    if model == "clustered":
        y = eta + rng.normal(size=ROWS) + rng.normal(size=ROWS)[clusters]
        return rglm(formula, data.assign(y=y)).fit(
            cov_type="cluster", cov_kwds={"groups": clusters}
        )
    if model == "Poisson":
        return rglm(formula, data.assign(y=rng.poisson(np.exp(1 + eta))), families.Poisson()).fit()
    latent = eta + rng.logistic(size=ROWS)
    if model == "0/1":
        return rglm(formula, data.assign(y=1 * (latent > 0)), families.Binomial()).fit()
    return wml(formula, data.assign(y=np.digitize(latent, [-1, 0, 1]))).fit()


def rates(reps):
    lines = {}
    models = ("linear", "Poisson", "0/1", "ordinal", "clustered")
    for number, case in enumerate(product(models, PREDICTORS, (1, 4))):
        found = [{note.kind for note in fit(*case, [number, rep]).notes} for rep in range(reps)]
        lines[case] = {kind: np.mean([kind in kinds for kinds in found]) for kind in KINDS}
    return pd.DataFrame(lines).T.rename_axis(["model", "predictors", "how many"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = rates(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    print((100 * table).unstack().round(1).to_string())
    print((100 * table).agg(["mean", "max"]).round(1).to_string())
