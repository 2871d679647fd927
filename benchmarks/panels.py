"""Efficiency, bias and coverage of fits with absorbed effects: python benchmarks/panels.py [reps].

Each panel has unit and year effects, a predictor that is correlated with the unit effects, and a
true slope of 1 (linear) or 0.5 (Poisson). Intervals are clustered by unit.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

from robustglm import rglm

ROWS = 600
SPOILED = 0.05


def panel(rng, periods, kind, error):
    units = np.repeat(np.arange(ROWS // periods), periods)
    years = np.tile(np.arange(periods), ROWS // periods)
    effects = rng.normal(size=ROWS // periods)[units]
    x = rng.normal(size=ROWS) + effects / 2
    trend = rng.normal(size=periods)[years]
    if kind == "linear":
        y = x + effects + trend + rng.normal(size=ROWS)
    else:
        level = {"small counts": 0.5, "large counts": 3.0}[kind]
        y = rng.poisson(np.exp(level + x / 2 + effects / 2 + trend / 4))
    bad = rng.choice(ROWS, round(SPOILED * ROWS), replace=False)
    if error == "y":
        y[bad] += 25 if kind == "linear" else 10 * round(y.mean())
    if error == "x":
        x[bad] += 10
    return pd.DataFrame({"y": y, "x": x, "unit": units, "year": years})


def study(periods, kind, error, reps):
    family = None if kind == "linear" else sm.families.Poisson()
    truth = 1.0 if kind == "linear" else 0.5
    rng = np.random.default_rng(periods)
    rows = []
    for _ in range(reps):
        model = rglm("y ~ x | unit + year", panel(rng, periods, kind, error), family)
        robust = model.fit(cov_type="cluster", cov_kwds={"groups": "unit"})
        row = [robust.sigma, robust.converged]
        for fit in (robust, robust.classical):
            low, high = fit.conf_int().loc["x"]
            row += [fit.params["x"] - truth, low < truth < high]
        rows.append(row)
    sigma, converged, miss, covers, classical_miss, classical_covers = np.array(rows).T
    return (
        f"{kind:12} {periods:2} periods, {error or 'no'} errors: "
        f"efficiency {np.mean(classical_miss**2) / np.mean(miss**2):6.2f}, "
        f"bias {miss.mean():6.3f} (classical {classical_miss.mean():6.3f}), "
        f"coverage {covers.mean():.1%} (classical {classical_covers.mean():.1%}), "
        f"sigma {sigma.mean():.2f}, converged {converged.mean():.0%}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    repetitions = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for kind in sys.argv[2:] or ("linear", "small counts", "large counts"):
        for periods in (2, 5, 10):
            for error in (None, "y", "x"):
                print(study(periods, kind, error, repetitions), flush=True)
