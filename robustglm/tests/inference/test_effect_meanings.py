"""An effect answers the question that was asked, or says that it does not."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.robust import norms

from robustglm import rglm
from robustglm.exceptions import InferenceWarning, InputError
from robustglm.tests.support import frame, model

pytestmark = pytest.mark.filterwarnings("error::robustglm.exceptions.InferenceWarning")


def classical(formula, data, family=None, **options):
    return rglm(formula, data, family, M=norms.LeastSquares(), **options).fit()


def text(effects):
    return " ".join(str(effects).split())


def wages():
    return frame(120).assign(wage=lambda d: np.exp(3 + 0.5 * np.log(d.z) + d.amount / 9))


def test_a_grouped_table_gives_the_difference_of_its_rates():
    data = pd.DataFrame({"device": list("aabbcc") * 2, "arm": list("AB") * 6})
    data["n"] = [25000, 25000, 4000, 4000, 150, 150] * 2
    data["s"] = [3000, 3250, 250, 255, 22, 12, 3001, 3251, 251, 256, 23, 13]
    rates = data.groupby("arm").s.sum() / data.groupby("arm").n.sum()
    results = rglm("s + I(n - s) ~ device * arm", data, families.Binomial()).fit()
    effects = results.get_margeff(wrt="variables")
    assert effects.margeff["arm[T.B]"] == pytest.approx(rates.B - rates.A, abs=2e-5)
    assert "counts by its trials" in text(effects) and effects.scale == "probability"


@pytest.mark.parametrize("at", ["overall", "mean", "median", {"z": [2]}])
def test_trials_count_like_rows(at):
    data = frame(30).assign(n=lambda d: 4 + 30 * (d.x > 0), s=lambda d: d.rating)
    people = data.loc[data.index.repeat(data.n)]
    people = people.assign(y=1 * (people.groupby(level=0).cumcount() < people.s))
    expected = classical("y ~ x + z", people, families.Binomial()).get_margeff(at).summary_frame()
    for response, options in (("s + I(n - s)", {}), ("I(s / n)", {"var_weights": "n"})):
        results = classical(f"{response} ~ x + z", data, families.Binomial(), **options)
        assert np.allclose(results.get_margeff(at).summary_frame(), expected, rtol=1e-5)


def test_a_rate_counts_by_its_exposure_and_a_precision_does_not():
    data = frame()
    rates = classical("I(count / z) ~ x", data, families.Poisson(), var_weights="z")
    expected = rates.params["x"] * data["count"].sum() / data.z.sum()
    assert rates.get_margeff().margeff["x"] == pytest.approx(expected)
    assert "precisions" in text(classical("amount ~ x", data, var_weights="z").get_margeff())


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_an_offset_that_copies_a_variable_moves_with_it(at):
    data = frame()
    free = classical("count ~ x + np.log(z)", data, families.Poisson())
    for option in ({"offset": np.log(data.z)}, {"exposure": data.z.to_numpy()}, {"exposure": "z"}):
        tied = classical("count ~ x + np.log(z)", data, families.Poisson(), **option)
        found, expected = (fit.get_margeff(at, wrt="variables").margeff for fit in (tied, free))
        assert np.allclose(found, expected)


@pytest.mark.parametrize("method", ["eyex", "eydx"])
@pytest.mark.parametrize("terms", ["x", "x | g"])
def test_no_elasticity_passes_through_zero(terms, method):
    results = classical(f"amount ~ {terms}", frame())
    with pytest.raises(InputError, match='above 0, but the predictions run from -.*at="mean"'):
        results.get_margeff(method=method)
    assert np.isfinite(results.get_margeff("mean", method=method).margeff["x"])


def test_predictions_near_zero_or_all_negative_are_mentioned():
    data = frame()
    lowest = classical("amount ~ x", data).fittedvalues.min()
    with pytest.warns(InferenceWarning, match="barely above 0"):
        classical("y ~ x", data.assign(y=data.amount - lowest + 1e-3)).get_margeff(method="eydx")
    gain, loss = (
        classical("y ~ x + g", data.assign(y=sign * (data.amount + 9))).get_margeff(
            wrt="variables", method="eydx"
        )
        for sign in (1, -1)
    )
    assert np.allclose(gain.margeff, loss.margeff) and "are negative" in text(loss)


@pytest.mark.parametrize("absorbed", ["", " | g"])
@pytest.mark.parametrize(
    "response", ["np.log(wage)", "np.log10(wage)", "I(100 * np.log(wage))", "np.log1p(wage - 1)"]
)
def test_the_elasticity_of_a_logged_response_is_that_of_the_response(response, absorbed):
    plain = classical(f"np.log(wage) ~ np.log(z){absorbed}", wages())
    results = classical(f"{response} ~ np.log(z){absorbed}", wages())
    effects = results.get_margeff(wrt="variables", method="eyex")
    assert effects.margeff["z"] == pytest.approx(plain.params["np.log(z)"])
    assert effects.margeff_se["z"] == pytest.approx(plain.bse["np.log(z)"])
    assert f"Dep. Variable: {response}" in text(effects) and "is a logarithm" in text(effects)
    assert f"in the units of {response}" in text(results.get_margeff())


def test_other_transformed_responses():
    data = wages()
    results = classical("np.sqrt(wage) ~ z", data)
    expected = (2 * results.params["z"] / results.fittedvalues).mean()
    assert results.get_margeff(method="eydx").margeff["z"] == pytest.approx(expected)
    with pytest.warns(InferenceWarning, match="arcsinh.* as a whole"):
        classical("np.arcsinh(wage) ~ z", data).get_margeff(method="eyex")
    with pytest.warns(InferenceWarning, match=r"proportional change of np.log\(z\), not"):
        classical("np.log(wage) ~ np.log(z)", data).get_margeff(method="eyex")
    per_head = classical("I(wage / 1000) ~ z", data).get_margeff(method="eyex")
    plain = classical("wage ~ z", data).get_margeff(method="eyex")
    assert np.allclose(per_head.margeff, plain.margeff) and "logarithm already" in text(plain)


@pytest.mark.parametrize("kind", ["rglm", "wml"])
@pytest.mark.parametrize(
    ("terms", "names"),
    [("x + I(x**2) + z", "x"), ("bs(x, df=3)", "x"), ("x * g", "g, x"), ("C(g, Sum) + x", "g")],
)
def test_columns_of_one_variable_do_not_move_apart_in_silence(kind, terms, names):
    results = model(kind, terms, frame()).fit()
    with pytest.warns(InferenceWarning, match=f'is the effect of {names}. .*wrt="variables"'):
        default = results.get_margeff()
    assert str(results.get_margeff(wrt="columns")) == str(default)
    assert "none of them" in text(default)
    assert "none of them" not in text(results.get_margeff(wrt="variables"))


def test_columns_with_effects_of_their_own_draw_no_warning():
    results = classical("amount ~ g + x + x.shift(1) + I(z > 2) + I(z > 2.5)", frame())
    assert np.allclose(results.get_margeff().margeff, results.params[1:])
    assert "x.shift(1) stays while" in text(results.get_margeff())
    with pytest.raises(InputError, match="other rows"):
        results.get_margeff(wrt="variables")


def test_a_minimum_that_many_rows_share_still_depends_on_them():
    data = frame().assign(k=np.arange(60) % 7)
    with pytest.raises(InputError, match="other rows"):
        classical("amount ~ I(k / k.max())", data).get_margeff(wrt="variables")


@pytest.mark.parametrize("stored", ["a * b", "x * a", "x * z", "1 * (z > 2)"])
def test_stored_products_and_thresholds_draw_a_warning(stored):
    data = frame(80).assign(a=np.arange(80) % 2, b=np.arange(80) // 40)
    results = classical("amount ~ x + z + a + b + both", data.assign(both=eval(stored, dict(data))))
    with pytest.warns(InferenceWarning, match="both follows from other columns"):
        results.get_margeff()


@pytest.mark.parametrize("kind", ["rglm", "wml"])
@pytest.mark.parametrize("dtype", [int, bool])
def test_dummies_made_by_hand_are_one_factor(kind, dtype):
    data = frame(90)
    data = data.join(pd.get_dummies(data.g, dtype=dtype))
    options = {"M": norms.LeastSquares()} if kind == "rglm" else {"weight_function": None}
    factor, by_hand = (model(kind, f"{g} + x", data, **options).fit() for g in ("g", "b + c"))
    expected = factor.get_margeff(wrt="variables").summary_frame()
    for wrt in ("columns", "variables"):
        effects = by_hand.get_margeff(wrt=wrt, dummy=True)
        assert np.allclose(effects.summary_frame(), expected) and "one factor" in text(effects)
    at_b = by_hand.get_margeff({"b": 1}).margeff.iloc[-1]
    assert np.allclose(at_b, factor.get_margeff({"g": "b"}).margeff.iloc[-1])
    with pytest.raises(InputError, match="both b and c"):
        by_hand.get_margeff({"b": 1, "c": 1})


def test_a_full_set_of_dummies_is_compared_with_its_first():
    data = frame().pipe(lambda d: d.join(pd.get_dummies(d.g, dtype=int)))
    full, factor = (classical(f"amount ~ {terms} + x", data) for terms in ("0 + a + b + c", "g"))
    assert np.allclose(full.get_margeff(wrt="variables", dummy=True).margeff, factor.params[1:])
    assert list(full.get_margeff(wrt="variables").margeff.index) == ["x"]


def test_a_variable_that_fixed_effects_absorb_has_no_effect():
    results = classical("amount ~ x + x:b | g", frame().assign(b=lambda d: 1 * (d.g == "b")))
    effects = results.get_margeff(wrt="variables")
    assert list(effects.margeff.index) == ["x"] and "b is left out: the fixed" in text(effects)


def test_the_terms_of_a_date_are_its_variables():
    data = frame(200).assign(date=pd.date_range("2020", periods=200))
    results = classical("amount ~ x + C(date.dt.month) + date.dt.day", data)
    effects = pickle.loads(pickle.dumps(results)).get_margeff(wrt="variables")
    assert len(effects.margeff) == 8
    assert np.allclose(effects.margeff, results.params[effects.margeff.index])
    assert np.allclose(effects.margeff_se, results.bse[effects.margeff.index])
    results = classical("amount ~ x * date.dt.day + I(date.dt.day**2)", data)
    effects = results.get_margeff({"date": ["2020-03-05"]})
    expected = results.params["x"] + 5 * results.params["x:date.dt.day"]
    assert effects.margeff.tolist() == pytest.approx([expected])
    assert "date is left out" in text(results.get_margeff(wrt="variables"))


def test_labels_are_compared_by_their_term():
    data = frame().assign(code=lambda d: d.g + d.index.astype(str))
    results = classical("amount ~ C(code.str[0])", data)
    assert np.allclose(results.get_margeff(wrt="variables").margeff, results.params[1:])


@pytest.mark.parametrize("size", [1e7, 1e13])
@pytest.mark.parametrize(
    ("term", "slope"),
    [
        ("np.log1p(x)", lambda x: 1 / (1 + x)),
        ("np.log(x + 0.001)", lambda x: 1 / (x + 0.001)),
        ("np.arcsinh(x)", lambda x: 1 / np.hypot(x, 1)),
        ("np.sqrt(x + 1)", lambda x: 0.5 / np.sqrt(x + 1)),
        ("I(x ** 1.5)", lambda x: 1.5 * np.sqrt(x)),
    ],
)
def test_a_steep_slope_is_no_jump(term, slope, size):
    data = frame().assign(x=lambda d: size * np.exp(d.x) * (d.z > 1.2))
    results = classical(f"amount ~ {term} + I(x > 0)", data)
    effects = results.get_margeff(wrt="variables")
    expected = results.params[term] * slope(data.x).mean()
    assert effects.margeff["x"] == pytest.approx(expected, rel=1e-6, abs=0)
    assert "leaves out its steps" in text(effects)
