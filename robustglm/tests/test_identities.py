"""Random combinations of options are refused clearly, or satisfy the identities that apply."""

import pickle
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families

from robustglm import lmd, lms, lts, rglm, wml
from robustglm.exceptions import RobustGLMError

FAMILIES = {
    "gaussian": families.Gaussian(),
    "poisson": families.Poisson(),
    "binary": families.Binomial(),
    "gamma": families.Gamma(families.links.Log()),
    "overdispersed": families.NegativeBinomial(alpha=0.2),
}
CAPPED_SCALE = 406
WEIGHTS = ("freq_weights", "var_weights", "sampling_weights")
COVARIANCES = {
    "default": {},
    "HC1": {"cov_type": "HC1"},
    "HC3": {"cov_type": "HC3"},
    "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}},
    "two-way": {"cov_type": "cluster", "cov_kwds": {"groups": ["unit", "wave"]}},
    "strata": {"cov_type": "cluster", "cov_kwds": {"groups": "unit", "strata": "stratum"}},
    "HAC": {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
}


@dataclass(frozen=True)
class Model:
    """``responses`` has more than one entry if the model takes a family."""

    make: object
    responses: tuple
    weights: tuple
    absorbs: bool = True
    # The fit is a search, and its refinement has the standard errors.
    refines: bool = False


MODELS = {
    "rglm": Model(rglm, tuple(FAMILIES), WEIGHTS),
    "wml": Model(wml, ("rating",), ("freq_weights", "sampling_weights"), absorbs=False),
    "lms": Model(lms, ("gaussian",), (), refines=True),
    "lts": Model(lts, ("gaussian",), (), refines=True),
    "lmd": Model(lmd, ("gaussian", "poisson", "gamma"), ("var_weights",), refines=True),
}


@dataclass(frozen=True)
class Case:
    seed: int
    model: str
    response: str
    weights: tuple
    covariance: str
    absorbs: bool
    has_gaps: bool

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        name = str(rng.choice([*MODELS, "rglm", "rglm"]))
        model = MODELS[name]
        return cls(
            seed,
            name,
            str(rng.choice(model.responses)),
            tuple(option for option in model.weights if rng.random() < 0.35),
            str(rng.choice(list(COVARIANCES))),
            absorbs=rng.random() < (0.35 if model.absorbs else 0.1),
            has_gaps=rng.random() < 0.5,
        )

    def table(self):
        rng = np.random.default_rng([self.seed, 1])
        n = 30 if MODELS[self.model].refines else 120
        rows = np.arange(n)
        data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(-1, 1, n)})
        data["firm"] = rng.permutation(rows % 3)
        data["unit"] = rng.permutation(rows % (n // 3))
        data["wave"] = rng.permutation(rows % 10)
        data["stratum"] = data.unit % 2
        data["freq_weights"] = rng.integers(1, 4, n)
        data["var_weights"] = rng.integers(1, 4, n)
        data["sampling_weights"] = rng.uniform(0.5, 3, n)
        signal = (0.6 * data.x - 0.4 * data.z + 0.3 * data.firm).to_numpy()
        precision = data.var_weights.to_numpy() if "var_weights" in self.weights else 1
        data["y"] = {
            "gaussian": signal + rng.normal(size=n) / np.sqrt(precision),
            "poisson": rng.poisson(precision * np.exp(3 + signal / 2)) / precision,
            "binary": rng.binomial(precision, 1 / (1 + np.exp(-signal))) / precision,
            "gamma": np.exp(signal) * rng.gamma(8 * precision, 1 / (8 * precision), n),
            "overdispersed": rng.poisson(np.exp(2 + signal / 2) * rng.gamma(5, 0.2, n)),
            "rating": np.digitize(2 * signal + rng.logistic(size=n), [-0.5, 0.6, 2.0]),
        }[self.response].astype(float)
        if self.response not in ("binary", "rating"):
            data.loc[[3, 17], "y"] += 10 * np.ceil(data.y.std())
        if self.has_gaps:
            # At the ends, so that the rows in use still follow each other.
            for row, column in zip((0, 1, n - 1), ("x", "y", (*self.weights, "z")[0]), strict=True):
                data[column] = data[column].mask(rows == row)
        return data

    def fit(self, data, weights=None):
        """The fit, and the results that have standard errors."""
        model = MODELS[self.model]
        options = {name: name for name in (self.weights if weights is None else weights)}
        if len(model.responses) > 1:
            options["family"] = FAMILIES[self.response]
        made = model.make("y ~ x + z | firm" if self.absorbs else "y ~ x + z", data, **options)
        if not model.refines:
            results = made.fit(**COVARIANCES[self.covariance])
            return results, results
        raw = made.fit(method="exact", n_jobs=1)
        return raw, raw.refine(**COVARIANCES[self.covariance])


def require_same(identity, expected, found, factors=1.0, objective_factor=1.0):
    """``factors`` turn the expected estimates into the ones found."""
    if expected[0] is not expected[1]:
        objective = expected[0].objective * objective_factor
        assert found[0].objective == pytest.approx(objective, rel=1e-6), identity
    errors = expected[1].bse * factors
    shifts = (found[1].params - expected[1].params * factors) / errors
    assert np.abs(shifts.to_numpy()).max() < 1e-4, f"{identity}: estimates"
    assert np.allclose(found[1].bse, errors, rtol=1e-4, atol=0), f"{identity}: errors"
    assert (found[1].nobs, found[1].df_resid) == (expected[1].nobs, expected[1].df_resid), identity


def check_identities(case, data, fits):
    # Lags look both ways, so reversal is the one new order that HAC errors allow.
    order = data[::-1] if case.covariance == "HAC" else data.sample(frac=1, random_state=case.seed)
    require_same(
        "row order",
        fits,
        case.fit(order.dropna().reset_index(drop=True) if case.has_gaps else order),
    )

    y_unit = 50.0 if case.response == "gaussian" else 1.0
    rescaled = data.assign(x=data.x * 1000, y=data.y * y_unit)
    rescaled["sampling_weights"] *= 37
    factors = y_unit * np.where(fits[0].params.index == "x", 1e-3, 1.0)
    require_same("units", fits, case.fit(rescaled), factors, y_unit**2)

    if "freq_weights" in case.weights:
        repeated = data.loc[data.index.repeat(data.freq_weights.fillna(0).astype(int))]
        others = [name for name in case.weights if name != "freq_weights"]
        require_same("repeated rows", fits, case.fit(repeated.reset_index(drop=True), others))


def check_saving(case, data, fits):
    for results in dict.fromkeys(fits):
        loaded = pickle.loads(pickle.dumps(results))
        if case.seed % 2:
            loaded.remove_data()
            loaded = pickle.loads(pickle.dumps(loaded))
        assert loaded.params.equals(results.params)
        assert loaded.predict(data).equals(results.predict(data))
        assert str(loaded.summary().tables[1]) == str(results.summary().tables[1])
        if not case.seed % 2:
            assert str(loaded.summary()) == str(results.summary())
    assert loaded.cov_params().equals(fits[1].cov_params())


def is_fitted(case):
    """Check one case, and say whether it was fitted and not refused."""
    data = case.table()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            fits = case.fit(data)
        except RobustGLMError as error:
            # A cause and a remedy.
            assert len(str(error).split(". ")) >= 2 or ", so " in str(error), (case, error)
            return False
        try:
            check_identities(case, data, fits)
            check_saving(case, data, fits)
        except Exception as error:
            error.add_note(repr(case))
            raise
    assert data.equals(case.table())
    return True


def check_cases(seeds):
    fitted = [is_fitted(Case.drawn(seed)) for seed in seeds]
    assert np.mean(fitted) > 0.6


def test_options_in_combination():
    check_cases(range(24))


@pytest.mark.slow
@pytest.mark.parametrize("start", range(24, 624, 50))
def test_many_more_combinations(start):
    check_cases(seed for seed in range(start, start + 50) if seed != CAPPED_SCALE)


@pytest.mark.slow
@pytest.mark.xfail(
    raises=AssertionError,
    reason="Rounding steers the search for starting values, whose scale caps that of this fit. "
    "Other units so move the estimates by 0.001 standard errors.",
)
def test_a_fit_whose_scale_is_at_its_cap():
    assert is_fitted(Case.drawn(CAPPED_SCALE))
