"""Tables whose slopes do, and do not, rest on a few rows."""

from functools import partial

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.robust import norms

from robustglm import rglm, wml

# Monotone equations without leverage weights have one root, so any refit must find the same one.
_HUBER = {"M": norms.HuberT(), "weight_function": None}
MODELS = {
    "linear": partial(rglm, "y ~ x + z", **_HUBER),
    "Poisson": partial(rglm, "count ~ x + z", family=families.Poisson(), **_HUBER),
    "binary": partial(rglm, "yes ~ x + z", family=families.Binomial(), **_HUBER),
    "ordinal": partial(wml, "grade ~ x + z", weight_function=None),
}


def clean(n=400, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    latent = 2 * x + rng.logistic(size=n)
    columns = {
        "x": x,
        "z": z,
        "g": np.resize(list("abc"), n),
        "y": x + 2 * rng.normal(size=n),
        "count": rng.poisson(np.exp(1 + 0.4 * x)),
        "yes": 1 * (latent > 0),
        "grade": np.digitize(latent, [-1, 1]),
    }
    return pd.DataFrame(columns)


def stretched():
    """Every twentieth x is replaced by a far value that has nothing to do with the response."""
    data = clean()
    data.loc[::20, "x"] = np.resize([1, -1], 20) * np.linspace(3, 8, 20)
    return data


def lone_row():
    """The row "far" is remote in x, and pulls the line close enough to keep its weight."""
    data = clean(40)[["x", "y"]]
    data.loc["far"] = [6.0, 12.0]
    return data


def without_tails(data, name):
    tail = round(0.07 * len(data))
    return data.sort_values(name).iloc[tail:-tail]
