import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families
from statsmodels.robust import norms

from robustglm import rglm
from robustglm.exceptions import InferenceWarning, InputError
from robustglm.tests.support import frame, links, model, text

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def weighted_frame(n=80):
    data = frame(n).assign(f=np.random.default_rng(1).integers(0, 4, n), cluster=np.arange(n) % 20)
    data.loc[:5, "x"] -= 12
    return data


@pytest.mark.parametrize(
    ("formula", "options", "fit"),
    [
        ("amount ~ x + g", {}, {}),
        ("amount ~ x + z", {"weight_function": "student"}, {"cov_type": "HC3"}),
        (
            "count ~ x",
            {"family": families.Poisson()},
            {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}},
        ),
        ("count ~ z", {"family": families.Poisson(), "M": norms.HuberT()}, {}),
        ("count ~ z", {"family": families.NegativeBinomial(alpha=1)}, {"alpha": "robust"}),
        ("count ~ x", {"family": families.Gamma(links.Log())}, {"cov_type": "HC1"}),
        ("I(rating > 1) ~ x", {"family": families.Binomial()}, {}),
    ],
)
def test_frequency_weights_equal_repeated_rows(formula, options, fit):
    data = weighted_frame()
    ours = rglm(formula, data, freq_weights="f", **options).fit(**fit)
    repeated = rglm(formula, data.loc[data.index.repeat(data.f)], **options).fit(**fit)
    for name in ("params", "bse", "scale", "nobs", "rsquared", "alpha"):
        assert np.allclose(getattr(ours, name), getattr(repeated, name), rtol=1e-5, equal_nan=True)
    assert np.allclose(ours.get_margeff().margeff_se, repeated.get_margeff().margeff_se, rtol=1e-5)


def test_sampling_weights_match_wls_with_hc0():
    data = frame().assign(w=lambda d: np.exp(d.amount))
    ours = rglm("amount ~ x + g", data, M=norms.LeastSquares(), sampling_weights="w").fit()
    wls = smf.wls("amount ~ x + g", data, weights=data.w).fit(cov_type="HC0")
    assert ours.cov_type == "HC0" and ours.rsquared == pytest.approx(wls.rsquared)
    assert np.allclose([ours.params, ours.bse], [wls.params, wls.bse], rtol=1e-6)
    hc3 = ours.model.fit(cov_type="HC3").bse
    assert np.allclose(hc3, wls.model.fit(cov_type="HC3").bse, rtol=1e-6)


@pytest.mark.parametrize("kind", ["rglm", "wml"])
def test_sampling_weights_have_no_units_and_make_no_outliers(kind):
    data = frame(200).assign(
        w=np.r_[30.0, 0.0, np.linspace(1, 3, 198)], cluster=np.arange(200) % 25
    )
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}
    small, large, plain = (
        model(kind, "x + z", rows, sampling_weights=weights).fit(**options)
        for rows, weights in ((data, "w"), (data.drop(1), 1e4 * data.w), (data, None))
    )
    assert np.allclose([small.params, small.bse], [large.params, large.bse], rtol=1e-6)
    assert not np.allclose(small.params, plain.params, rtol=1e-3)
    assert small.weights[0] >= 0.9 * plain.weights[0] and small.nobs == 199
    loaded = pickle.loads(pickle.dumps(small))
    loaded.remove_data()
    assert "weighted population" in text(loaded)


def test_whole_sampling_weights_give_the_estimates_of_repeated_rows():
    data = weighted_frame()
    one, other = (
        model("wml", "z + g", data, weight_function=None, **{name: "f"}).fit()
        for name in ("freq_weights", "sampling_weights")
    )
    assert np.allclose(one.params, other.params)
    with pytest.warns(UserWarning, match="not valid"):
        assert np.isnan(other.aic)


@pytest.mark.parametrize("kind", ["rglm", "wml"])
@pytest.mark.parametrize("name", ["freq_weights", "sampling_weights"])
def test_every_tool_takes_weights(kind, name):
    data = frame(90).assign(w=np.arange(90) % 3 + 1)
    results = model(kind, "x + z", data, **{name: "w"}).fit(
        cov_type="bootstrap", cov_kwds={"reps": 10}
    )
    assert np.isfinite(results.get_influence().eif).all(axis=None)
    assert np.isfinite(results.breakdown_curve(shares=[0.1])).all(axis=None)
    assert np.isfinite(results.influence_function(data.drop(columns="w")[:2])).all(axis=None)
    assert 0.4 < results.asymptotic_efficiency()["slopes"] < 1
    assert results.simulate_efficiency(reps=4)["n_failed"] == 0
    for bad in (-data.w, 0):
        with pytest.raises(InputError, match=name):
            model(kind, "x", data, **{name: bad})


@pytest.mark.parametrize("heavy", [50, 100])
def test_a_few_heavy_rows_do_not_turn_the_others_into_outliers(heavy):
    data = frame(200).assign(w=np.where(np.arange(200) < 2, heavy, 1.0))
    results = rglm("amount ~ x", data, sampling_weights="w").fit()
    residuals = data.amount - results.fittedvalues
    assert 0.7 < results.sigma / residuals.std() < 1.3 and results.outliers().mean() < 0.05


def test_weights_that_leave_few_rows_a_say_draw_a_warning():
    data = frame(200).assign(w=np.where(np.arange(200) < 4, 1000, 1.0))
    with pytest.warns(InferenceWarning, match="worth 4 equal rows"):
        assert "worth 4" in text(model("wml", "x", data, sampling_weights="w").fit())
    assert "worth" not in text(model("rglm", "x", data, sampling_weights="z").fit())


def test_rows_without_weight_are_not_reported_as_outliers():
    data = frame().assign(w=np.arange(60) >= 10)
    data.loc[:9, "amount"] += 50
    results, rest = (rglm("amount ~ x", rows, freq_weights="w").fit() for rows in (data, data[10:]))
    assert text(results) == text(rest)
    for plot in (results.plot_residuals, results.plot_outlier_map):
        assert sum(len(marks.get_offsets()) for marks in plot().axes[0].collections) == 50


def test_the_qq_plot_describes_the_population():
    rng = np.random.default_rng(0)
    x, errors = rng.normal(size=(2, 40_000))
    chances = np.where(errors > 0, 0.06, 0.015)
    data = pd.DataFrame({"x": x, "y": x + errors, "w": 1 / chances})[rng.random(40_000) < chances]
    ax = rglm("y ~ x", data, sampling_weights="w").fit().plot_qq().axes[0]
    expected, seen = ax.collections[-1].get_offsets().T
    assert np.abs(seen - expected)[np.abs(expected) < 1.5].max() < 0.15
