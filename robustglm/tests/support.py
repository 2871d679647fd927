"""Data and reference cases that several test modules use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from robustglm import datasets, lmd, lms, rglm, wml

links = families.links
REFERENCE = Path(__file__).parent / "reference"
ROOT = Path(__file__).parents[2]
STACKLOSS = 'Q("stack.loss") ~ Q("Air.Flow") + Q("Water.Temp") + Q("Acid.Conc.")'
BORDEAUX = "quality ~ temperature + sunshine + heat + rain"
MODELS = ["lms", "lmd", "rglm", "wml"]


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def case_name(case):
    return "-".join(str(case[key]) for key in ("data", "family", "distr", "q") if key in case)


def family_of(case):
    link = {"inverse": "InversePower"}.get(case["link"], case["link"].title())
    kind = getattr(families, case["family"].title().replace("_", ""))
    return kind(getattr(links, link)(), **({"alpha": case["alpha"]} if "alpha" in case else {}))


def bordeaux():
    return datasets.load("bordeaux").set_index("year")


def frame(n=60, seed=0):
    """Predictors x, z and g, with a response for each model."""
    rng = np.random.default_rng(seed)
    x, z, g = rng.normal(size=n), rng.uniform(1, 3, n), rng.permutation(np.arange(n) % 3)
    signal = 0.6 * x + 0.3 * z + 0.2 * g
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "g": np.array(["a", "b", "c"])[g],
            "amount": signal + 0.5 * rng.normal(size=n),
            "count": rng.poisson(np.exp(2.5 + signal / 2)),
            "rating": np.digitize(2 * signal + rng.logistic(size=n), [0.8, 2.5]) + 1,
        }
    )


RESPONSE = {"lms": "amount", "lmd": "count", "rglm": "count", "wml": "rating"}


def model(kind, terms, data, **options):
    """One of the four models on a ``frame``."""
    function = {"lms": lms, "lmd": lmd, "rglm": rglm, "wml": wml}[kind]
    if kind in ("lmd", "rglm"):
        options.setdefault("family", families.Poisson())
    return function(f"{RESPONSE[kind]} ~ {terms}", data, **options)


def text(results):
    """The summary on one line."""
    return " ".join(str(results.summary()).split())


def ordinal_sample(n, slopes, thresholds, seed, error="logistic"):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, len(slopes)))
    data = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(len(slopes))])
    return data.assign(y=np.digitize(x @ slopes + getattr(rng, error)(size=n), thresholds) + 1)


def standard_problem(n, p, seed):
    """15% bad leverage points and 15% vertical outliers."""
    rng = np.random.default_rng(seed)
    exog = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    endog, k = exog.sum(axis=1) + rng.normal(size=n), int(0.15 * n)
    exog[:k, 1] += 10
    endog[k : 2 * k] += 15
    return endog, exog
