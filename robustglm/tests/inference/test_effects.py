import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.genmod import families
from statsmodels.robust import norms

from robustglm import RobustGLM, rglm, wml
from robustglm.exceptions import InferenceWarning, InputError
from robustglm.families.simulation import draw_responses
from robustglm.models.base.model import spec_of
from robustglm.tests.support import frame, links, model

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
TERMS = [
    "x + I(x**2) + np.log(z) * g",
    "cr(x, df=3, constraints='center') + z:x + C(g, Treatment('b'))",
]


def by_differences(results, data, method, reference):
    def outcome(rows):
        values = np.asarray(results.predict(rows))
        return np.log(values) if method.startswith("ey") else values

    effects = {}
    for name in "xz":
        step = 1e-5 * (data[name] if method.endswith("ex") else 1)
        up, down = (outcome(data.assign(**{name: data[name] + k * step})) for k in (1, -1))
        effects[name] = (up - down).mean(axis=0) / 2e-5
    for level in set("abc") - {reference}:
        change = outcome(data.assign(g=level)) - outcome(data.assign(g=reference))
        effects[f"g[T.{level}]"] = change.mean(axis=0)
    return effects


@pytest.mark.parametrize("method", ["dydx", "eyex", "dyex", "eydx"])
@pytest.mark.parametrize(("terms", "reference"), list(zip(TERMS, "ab", strict=True)))
@pytest.mark.parametrize(
    ("kind", "options"),
    [("rglm", {"M": norms.HuberT()}), ("wml", {}), ("wml", {"nonparallel": "g"})],
)
def test_effects_and_errors_match_differences_of_predict(kind, options, terms, reference, method):
    data = frame(300)
    results = pickle.loads(pickle.dumps(model(kind, terms, data, **options).fit()))
    effects = results.get_margeff(wrt="variables", method=method)
    expected = by_differences(results, data, method, reference)
    assert set(effects.margeff.index) == set(expected)
    for name, value in expected.items():
        assert np.allclose(effects.margeff.loc[name], value, rtol=1e-5, atol=1e-7)
    if method in ("dydx", "eyex"):
        params, moved = results._params, []
        for axis in np.linalg.cholesky(results.cov_params()).T:
            results._params = params + 1e-3 * axis
            moved.append(
                results.get_margeff(wrt="variables", method=method).margeff - effects.margeff
            )
        assert np.allclose(
            np.sqrt(np.square(moved).sum(axis=0)) * 1e3, effects.margeff_se, rtol=5e-3
        )


@pytest.mark.parametrize("method", ["eyex", "dyex", "eydx"])
@pytest.mark.parametrize("at", ["overall", "mean", "median"])
def test_elasticities_of_columns_match_statsmodels(method, at):
    data = frame().assign(y=lambda d: 1 * (d.rating > 1))
    ours = rglm("y ~ x + z", data, families.Binomial(), M=norms.LeastSquares()).fit()
    theirs = smf.logit("y ~ x + z", data).fit(disp=False).get_margeff(at, method)
    for wrt in ("columns", "variables"):
        effects = ours.get_margeff(at, wrt=wrt, method=method)
        assert np.allclose(
            [effects.margeff, effects.margeff_se], [theirs.margeff, theirs.margeff_se], 1e-5
        )


def test_splines_steps_and_terms_across_rows():
    data = frame(200).assign(k=np.arange(200) % 5)
    results = rglm("amount ~ bs(x, df=4) + k + I(k >= 2) + I(z > 2)", data).fit()
    effects = results.get_margeff(wrt="variables")
    assert effects.margeff["k"] == pytest.approx(results.params["k"])
    assert effects.margeff["x"] == pytest.approx(0.6, abs=0.1)
    assert "z" not in effects.margeff and "z is left out" in str(effects)
    with pytest.raises(InputError, match="other rows.*center"):
        rglm("amount ~ I(x - x.mean())", data).fit().get_margeff(wrt="variables")
    arrays = RobustGLM(data.amount, data[["x", "z"]].assign(const=1.0)).fit()
    assert np.allclose(arrays.get_margeff(wrt="variables").margeff, arrays.params[:2])


def test_the_gaussian_interval_for_a_new_observation_is_that_of_wls():
    data = frame()
    ours = rglm("amount ~ x", data, M=norms.LeastSquares(), var_weights="z").fit(use_t=True)
    theirs = smf.wls("amount ~ x", data, weights=data.z).fit().get_prediction(data, weights=data.z)
    prediction = pickle.loads(pickle.dumps(ours.get_prediction(data)))
    assert np.allclose(prediction.conf_int(0.1, obs=True), theirs.conf_int(True, 0.1))
    with pytest.raises(InputError, match="var_weights="):
        ours.get_prediction(data[["x"]]).conf_int(obs=True)


@pytest.mark.parametrize(
    ("family", "scale", "weights"),
    [
        (families.Poisson(), 1.0, None),
        (families.NegativeBinomial(alpha=0.3), 1.0, None),
        (families.Binomial(), 1.0, 200),
        (families.Gamma(links.Log()), 0.3, None),
        (families.InverseGaussian(links.Log()), 0.003, None),
        (families.Tweedie(var_power=1.5), 2.0, None),
    ],
)
def test_intervals_for_new_observations_cover(family, scale, weights):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=500), "y": 1.0})
    response = spec_of(rglm("y ~ x", data, family, var_weights=weights)).response
    linear = 0.3 * data.x.to_numpy() + (0 if weights else 4.5)
    data["y"] = draw_responses(response, linear, scale, rng)
    results = rglm("y ~ x", data, family, var_weights=weights).fit()
    limits = results.get_prediction(data[:20], var_weights=weights).conf_int(0.1, obs=True)
    new = np.array([draw_responses(response, linear, scale, rng)[:20] for _ in range(300)])
    assert 0.03 < (new < limits[0].to_numpy()).mean() < 0.07
    assert 0.03 < (new > limits[1].to_numpy()).mean() < 0.07


def test_count_limits_are_quantiles():
    results = model(
        "rglm", "1", frame(20_000).assign(count=np.random.default_rng(0).poisson(3, 20_000))
    ).fit()
    limits = results.get_prediction({"x": [0]}).conf_int(obs=True)
    assert limits.iloc[0].tolist() == list(stats.poisson(3).interval(0.95))


@pytest.mark.parametrize("role", ["offset", "exposure"])
def test_a_variable_moves_as_an_offset_too(role):
    data = frame(200)
    results = model("rglm", "x + np.log(z) + g", data, M=norms.HuberT(), **{role: "z"}).fit()
    effect = results.get_margeff(wrt="variables").margeff["z"]
    assert effect == pytest.approx(by_differences(results, data, "dydx", "a")["z"], rel=1e-5)
    z, means = results.plot_effect("z").axes[0].lines[0].get_data()
    assert np.allclose(means[::33], [results.predict(data.assign(z=v)).mean() for v in z[::33]])


def test_rows_that_are_set_aside_have_no_say_in_ordinal_effects():
    data = frame(200)
    data.loc[:9, ["x", "rating"]] = 50, 1
    effects = [
        wml("rating ~ x", rows, weight_function="auto").fit().get_margeff("mean").margeff
        for rows in (data, data[10:])
    ]
    assert np.allclose(*effects)


def test_a_root_has_no_average_slope_if_it_reaches_zero():
    data = frame().assign(k=np.arange(60) % 7)
    results = rglm("amount ~ np.sqrt(k) + I(z**2) + np.log(z)", data, M=norms.HuberT()).fit()
    effects = results.get_margeff(wrt="variables")
    assert list(effects.margeff.index) == ["z"] and "infinite" in str(effects)
    relative = results.get_margeff(wrt="variables", method="dyex").margeff["k"]
    assert relative == pytest.approx(results.params.iloc[1] * np.sqrt(data.k).mean() / 2, rel=1e-4)
    assert "k" in rglm("amount ~ I(k**2)", data).fit().get_margeff(wrt="variables").margeff


def test_steps_beside_a_slope_are_mentioned():
    for terms, has_steps in (("z + I(z > 2)", True), ("z + I(x > 0)", False)):
        effects = rglm(f"amount ~ {terms}", frame()).fit().get_margeff(wrt="variables")
        assert ("slope of z leaves out its steps" in str(effects)) == has_steps


@pytest.mark.filterwarnings("error::robustglm.exceptions.InferenceWarning")
def test_a_stored_square_is_not_held_fixed_in_silence():
    results = rglm("amount ~ x + z + zsq", frame().assign(zsq=lambda d: d.z**2)).fit()
    for effect in (
        results.get_margeff,
        lambda: results.get_margeff(wrt="variables"),
        lambda: results.plot_effect("z"),
    ):
        with pytest.warns(InferenceWarning, match="zsq follows from other columns"):
            effect()
    assert results.plot_effect("x").axes


def test_bins_that_are_cut_afresh_have_no_effects():
    with pytest.raises(InputError, match="depends on other rows"):
        rglm("amount ~ pd.qcut(z, 3)", frame()).fit().get_margeff(wrt="variables")
