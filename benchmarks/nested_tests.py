"""How often a 5% compare_nested rejects a true smaller model: python nested_tests.py [SAMPLES]."""

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

from robustglm import rglm, wml

ROWS = 300
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
# The model, the larger and the smaller formula, the model's options and those of its fit.
DESIGNS = {
    "a line against a spline": (rglm, "y ~ bs(x, df=4)", "y ~ x", {}, {}),
    "the same with 10% outliers": (rglm, "spoilt ~ bs(x, df=4)", "spoilt ~ x", {}, {}),
    "Poisson, merged levels": (
        rglm,
        "count ~ x + C(g)",
        "count ~ x + I(g == 0)",
        {"family": sm.families.Poisson()},
        {},
    ),
    "50 firms, absorbed and clustered": (
        rglm,
        "serial ~ x + z + C(g) | firm",
        "serial ~ x | firm",
        {},
        CLUSTERED,
    ),
    "ordinal, two terms": (wml, "rating ~ x + z + I(x * z)", "rating ~ x", {}, {}),
}


def sample(rng):
    x, z, noise = rng.normal(size=(3, ROWS))
    g = rng.integers(4, size=ROWS)
    columns = {
        "x": x,
        "z": z.reshape(50, -1).cumsum(axis=1).ravel(),
        "g": g,
        "firm": np.arange(ROWS) // 6,
        "y": x + noise,
        "spoilt": x + noise + 10 * (rng.random(ROWS) < 0.1),
        "serial": x + noise.reshape(50, -1).cumsum(axis=1).ravel(),
        "count": rng.poisson(np.exp(1 + 0.3 * x + 0.4 * (g == 0))),
        "rating": np.digitize(x + rng.logistic(size=ROWS), [-1, 1]),
    }
    return pd.DataFrame(columns)


warnings.simplefilter("ignore")
samples = int(sys.argv[1]) if len(sys.argv) > 1 else 500
for name, (model, larger, smaller, options, errors) in DESIGNS.items():
    rng = np.random.default_rng(0)
    rejections = 0
    for _ in range(samples):
        data = sample(rng)
        first, second = (model(f, data, **options).fit(**errors) for f in (larger, smaller))
        rejections += first.compare_nested(second).pvalue < 0.05
    print(f"| {name} | {rejections / samples:.1%} |", flush=True)
