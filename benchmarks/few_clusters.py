"""How often a difference-in-differences fit rejects a true null hypothesis, and is flagged."""

import warnings

import numpy as np
import pandas as pd

from robustglm import rglm
from robustglm.exceptions import InferenceWarning

STATES = 30
YEARS = 10
SAMPLES = 500
CORRELATION = 0.8


def panel(treated: int, rng: np.random.Generator) -> pd.DataFrame:
    lags = np.abs(np.subtract.outer(np.arange(YEARS), np.arange(YEARS)))
    errors = rng.multivariate_normal(np.zeros(YEARS), CORRELATION**lags, STATES, method="cholesky")
    state, year = np.divmod(np.arange(STATES * YEARS), YEARS)
    policy = 1.0 * ((state < treated) & (year >= YEARS / 2))
    return pd.DataFrame({"state": state, "year": year, "policy": policy, "y": errors.ravel()})


if __name__ == "__main__":
    print("| treated states | a 5% test rejects | we warn |\n|---|---|---|")
    for treated in (1, 2, 3, 4, 5, 15):
        rng = np.random.default_rng(treated)
        outcomes = []
        for _ in range(SAMPLES):
            model = rglm("y ~ policy | state + year", panel(treated, rng))
            with warnings.catch_warnings(record=True, action="always") as caught:
                results = model.fit(cov_type="cluster", cov_kwds={"groups": "state"})
            is_flagged = any(warning.category is InferenceWarning for warning in caught)
            outcomes.append((results.pvalues["policy"] < 0.05, is_flagged))
        rejected, flagged = np.mean(outcomes, axis=0)
        print(f"| {treated} | {rejected:.0%} | {flagged:.0%} |", flush=True)
