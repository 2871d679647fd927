"""Efficiency and coverage of refine(): python benchmarks/inference.py [draws].

n = 200, two standard normal predictors. In the contaminated samples 20% of the rows are bad
leverage points: x1 is moved to around -5, where small responses are expected, and they get large
ones. R's glmrob (Huber, with and without MCD weights) is run too if Rscript is on the path.
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib import Parallel, delayed
from scipy import special

from robustglm import LMD

N, TRIALS, SHAPE = 200, 20, 5.0
F = sm.families
SETTINGS = {
    "Gaussian": (F.Gaussian(), [1.0, 1.0, 1.0], "gaussian"),
    "Poisson, means near 8": (F.Poisson(), [2.0, 0.3, 0.3], "poisson"),
    "Poisson, means near 1.5": (F.Poisson(), [0.3, 0.3, 0.3], "poisson"),
    "Binomial, 20 trials": (F.Binomial(), [0.0, 0.5, 0.5], "binomial"),
    "Gamma, shape 5": (F.Gamma(F.links.Log()), [1.0, 0.5, 0.5], "Gamma"),
}


def draw(name, contaminated, seed):
    family, truth, _ = SETTINGS[name]
    rng = np.random.default_rng([seed, contaminated])
    exog = np.column_stack([np.ones(N), rng.normal(size=(N, 2))])
    eta, bad = exog @ truth, N // 5 * contaminated
    exog[:bad, 1] = rng.normal(-5, 1, bad)
    eta[:bad] = truth[0] + (3.0 if isinstance(family, F.Gaussian) else 1.5)
    if isinstance(family, F.Gaussian):
        return rng.normal(eta), exog
    if isinstance(family, F.Poisson):
        return rng.poisson(np.exp(eta)), exog
    if isinstance(family, F.Gamma):
        return rng.gamma(SHAPE, np.exp(eta) / SHAPE), exog
    successes = rng.binomial(TRIALS, special.expit(eta))
    return np.column_stack([successes, TRIALS - successes]), exog


def fit_both(name, contaminated, seed):
    """Estimates and standard errors of refine() and of the classical GLM."""
    endog, exog = draw(name, contaminated, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        refined = LMD(endog, exog, SETTINGS[name][0]).fit(n_jobs=1).refine()
        try:
            classical = sm.GLM(endog, exog, SETTINGS[name][0]).fit()
        except ValueError:
            # statsmodels' iteration can blow up on these outliers, which counts as a miss.
            return [np.append(refined.params, refined.bse), np.full(6, np.nan)]
    return [np.append(fit.params, fit.bse) for fit in (refined, classical)]


def fit_in_r(name, contaminated, draws):
    rows = [np.column_stack(draw(name, contaminated, seed)[::-1])[:, 1:4] for seed in range(draws)]
    with tempfile.TemporaryDirectory() as folder:
        data, output = Path(folder, "data.bin"), Path(folder, "fits.csv")
        np.vstack(rows).T.tofile(data)
        script = Path(__file__).with_name("inference.R")
        arguments = [script, data, output, SETTINGS[name][2], str(draws)]
        subprocess.run(["Rscript", *arguments], check=True, capture_output=True)
        fits = pd.read_csv(output).to_numpy()
    return {"glmrob": fits[:, :6], "glmrob, MCD weights": fits[:, 6:]}


def main(draws):
    for name, (_, truth, _) in SETTINGS.items():
        table = {}
        for contaminated in (False, True):
            jobs = (delayed(fit_both)(name, contaminated, seed) for seed in range(draws))
            fits = np.array(Parallel(n_jobs=-1)(jobs))
            fits = {"refine()": fits[:, 0], "classical GLM": fits[:, 1]}
            if shutil.which("Rscript"):
                fits |= fit_in_r(name, contaminated, draws)
            classical = np.mean((fits["classical GLM"][:, :3] - truth) ** 2, axis=0)
            for method, fit in fits.items():
                errors = fit[:, :3] - truth
                coverage = 100 * np.mean(np.abs(errors) <= 1.96 * fit[:, 3:], axis=0)
                row = table.setdefault((name, method), {})
                if not contaminated:
                    row["efficiency"] = f"{np.mean(classical / np.nanmean(errors**2, axis=0)):.1%}"
                column = "coverage, 20% bad" if contaminated else "coverage, clean"
                row[column] = f"{coverage.min():.1f} to {coverage.max():.1f}"
        print(pd.DataFrame.from_dict(table, orient="index").to_string(), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
