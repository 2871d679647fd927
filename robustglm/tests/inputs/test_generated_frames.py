"""Any frame gives a finite fit or one of the package's own errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families

from robustglm import lmd, lms, rglm, wml
from robustglm.exceptions import RobustGLMError
from robustglm.tests.support import MODELS

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
TERMS = ["x", "x + z", "x + g", "x * g", "0 + x", "1", "g", "center(x) + I(z ** 2)", "0 + g + z"]


def column(rng, n):
    values = [
        rng.normal(size=n),
        rng.integers(0, 3, n),
        rng.standard_cauchy(n),
        rng.random(n) < 0.2,
    ]
    values = values[rng.integers(4)] * 10.0 ** rng.choice([0, 0, 0, -9, 9]) + rng.choice(
        [0, 0, 2000]
    )
    if rng.random() < 0.15:
        values[rng.integers(n)] = rng.choice([1e15, -1e15, 1e6])
    return values


def generated_model(kind, seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([2, 4, 6, 9, 15, 30, 60]))
    data = pd.DataFrame(
        {"x": column(rng, n), "z": column(rng, n), "g": rng.choice(list("aabbc"), n)}
    )
    signal = data.x.rank().to_numpy() / n * rng.choice([0, 2])
    family, y = [
        (families.Gaussian(), column(rng, n)),
        (families.Gaussian(), data.x * 2 + column(rng, n)),
        (families.Poisson(), rng.poisson(np.exp(signal) * rng.choice([0.3, 5, 1e6]))),
        (families.Poisson(families.links.Identity()), rng.poisson(1 + 3 * signal)),
        (families.Binomial(), rng.random(n) < 0.3 + signal / 4),
        (families.Gamma(), rng.gamma(2, np.exp(signal)) * 10.0 ** rng.choice([0, -6, 6])),
        (families.InverseGaussian(families.links.Log()), np.ceil(rng.gamma(2, np.exp(signal)))),
        (families.NegativeBinomial(alpha=1.0), rng.geometric(0.1, n) - 1),
        (families.Tweedie(var_power=1.5), rng.gamma(rng.poisson(1 + signal))),
    ][rng.integers(2 if kind == "lms" else 9)]
    data["y"] = np.digitize(signal + rng.normal(size=n), [0, 1]) if kind == "wml" else y
    data = data.mask(rng.random(data.shape) < rng.choice([0, 0.05]))
    formula = f"y ~ {rng.choice(TERMS)}"
    if kind == "wml":
        distr = str(rng.choice(["logit", "probit", "cloglog", "loglog", "cauchit"]))
        return wml(formula, data, distr=distr, weight_function=["student", "hard", None][seed % 3])
    return (
        lms(formula, data)
        if kind == "lms"
        else {"lmd": lmd, "rglm": rglm}[kind](formula, data, family)
    )


def check(kind, seed):
    try:
        results = generated_model(kind, seed).fit()
    except RobustGLMError:
        return False
    assert np.isfinite(results.params).all() and not results.resid_standardized.isna().any()
    if kind in ("rglm", "wml"):
        assert np.isfinite(results.bse).all() and np.isfinite(results.weights).all()
    assert str(pickle.loads(pickle.dumps(results)).summary()) == str(results.summary())
    assert len(results.get_influence().classification) == results.nobs
    return True


@pytest.mark.parametrize("kind", MODELS)
def test_generated_frames(kind, brief_proofs):
    # Small frames often have no estimate, ordinal ones above all, but refusing is no way to pass.
    assert np.mean([check(kind, seed) for seed in range(2000, 2060)]) > (
        0.4 if kind == "wml" else 0.6
    )


@pytest.mark.parametrize(
    ("kind", "seed", "is_fitted"),
    [
        ("wml", 151, True),
        ("wml", 178, True),
        ("wml", 952, True),
        ("rglm", 62, False),
        ("rglm", 905, True),
    ],
)
def test_frames_with_infinite_terms_or_tied_rows(kind, seed, is_fitted):
    assert check(kind, seed) == is_fitted


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_many_generated_frames(kind):
    for seed in range(1000):
        check(kind, seed)
