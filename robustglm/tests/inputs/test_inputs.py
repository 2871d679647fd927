"""Ordinary inputs that trip similar packages, in every model they apply to."""

import copy
import io

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
from statsmodels.genmod import families

from robustglm import LMD, LMS, WML, RobustGLM, lmd, lms, rglm, wml
from robustglm.exceptions import DataWarning, InputError, SeparationError
from robustglm.models.base.model import spec_of
from robustglm.tests.support import MODELS, RESPONSE, frame, model

every_model = pytest.mark.parametrize("kind", MODELS)
glm_models = pytest.mark.parametrize("function", [lmd, rglm])
pytestmark = pytest.mark.filterwarnings("ignore::robustglm.exceptions.FragileFitWarning")


def assert_same_fit(one, other, rows=slice(None)):
    assert np.allclose(
        one.fittedvalues.to_numpy()[rows], other.fittedvalues.to_numpy(), rtol=1e-5, atol=1e-7
    )
    assert np.array_equal(one.outliers().to_numpy()[rows], other.outliers())
    if hasattr(one, "weights"):
        assert np.allclose(one.weights.to_numpy()[rows], other.weights, atol=1e-5)


@pytest.mark.parametrize(
    "terms",
    [
        "g * x",
        "0 + g + z",
        "C(g, Sum) + x:z",
        "C(g, Treatment('b')):x",
        "bs(z, df=4) * I(x > 0)",
        "C(g, Poly) + cr(z, df=3, constraints='center')",
    ],
)
def test_designs_equal_patsy(terms):
    data = frame()
    built, expected = model("lms", terms, data), patsy.dmatrix(terms, data)
    assert built.exog_names == expected.design_info.column_names
    assert np.allclose(built.exog, expected)
    assert np.allclose(spec_of(built).recipe.read(data[5:9], {}).exog, expected[5:9])


@pytest.mark.parametrize("kind", ["lms", "lmd", "rglm"])
@pytest.mark.parametrize("rng", range(3))
def test_many_small_levels(kind, rng):
    data = frame().assign(level=np.repeat(list("abcdefghij"), [2] * 5 + [10] * 5))
    results = model(kind, "x + level", data).fit(rng=rng)
    assert np.isfinite(results.params).all() and "Intercept" in str(results.summary())


@pytest.mark.parametrize("function", [lms, lmd, rglm])
def test_an_exact_fit(function):
    results = function("y ~ x", {"x": np.arange(1, 11), "y": [*range(1, 10), 500]}).fit()
    assert results.params.tolist() == pytest.approx([0, 1], abs=1e-12) and results.scale == 0
    assert results.outliers().tolist() == [False] * 9 + [True]
    text = str(results.summary())
    assert "Exact fit" in text and "nan" not in text and not results.resid_standardized.isna().any()
    assert results.get_influence().classification.ne("regular").tolist() == [False] * 9 + [True]
    results.plot_residuals().canvas.draw()


@every_model
@pytest.mark.parametrize("position", range(3))
def test_a_constant_in_any_position(kind, position):
    data = frame()
    exog = np.insert(data[["x", "z"]].to_numpy(), position, 1.0, axis=1)
    family = [families.Poisson()] * (kind in ("lmd", "rglm"))
    kind_class = {"lms": LMS, "lmd": LMD, "rglm": RobustGLM, "wml": WML}[kind]
    results = kind_class(data[RESPONSE[kind]].to_numpy(), exog, *family).fit()
    assert_same_fit(results, model(kind, "x + z", data).fit())
    assert np.allclose(results.predict(exog[:3]), results.fittedvalues[:3])


@every_model
def test_an_empty_level_is_dropped(kind):
    data = frame(90)
    results = model(kind, "x + g", data.astype({"g": "category"}), subset=data.g != "a").fit()
    assert results.params.equals(model(kind, "x + g", data[data.g != "a"]).fit().params)


@every_model
@pytest.mark.parametrize(
    ("terms", "change", "words"),
    [
        ("x + z + w", lambda d: d.assign(w=d.x - 2 * d.z), "w is a linear function of.*x, z"),
        ("x + w", lambda d: d.assign(w=7), "w (does not vary|is a linear)"),
        (
            "x + z + g",
            lambda d: d.groupby("rating").head(1).assign(g=list("abc")),
            "complete rows, but there are 3",
        ),
        ("x", lambda d: d.assign(x=d.x.mask(d.index == 7, np.inf)), "x has infinite.*row 7"),
        ("np.log(w)", lambda d: d.assign(w=np.arange(60)), r"np.log\(w\) has infinite.*row 0"),
        ("x + xx", lambda d: d, "no column 'xx'. Did you mean 'x'"),
        ("x + (z", lambda d: d, "cannot be read"),
        (".", lambda d: d, "cannot be read"),
        ("x + w", lambda d: d.assign(w=pd.Timestamp(0)), "w has the type datetime"),
        ("x", lambda d: d.assign(x=np.nan), "No rows are left.*x"),
        ("x + w", lambda d: d.assign(w="same"), "only the level 'same'"),
        ("x + w", lambda d: d.assign(w=["Good", "good", "Good "] * 20), "'Good', 'good', 'Good '"),
        (
            "w",
            lambda d: d.assign(w=d.z.round(1).astype(str)),
            r"w holds numbers as text, such as '\d\.\d'",
        ),
        (
            "np.log(w)",
            lambda d: d.assign(w=["3,5", "2,5", "1"] * 20),
            "w holds numbers as text.*'3,5'",
        ),
        ("w", lambda d: d.assign(w=[" 12 ", "4", "5"] * 20), "' 12 '"),
        ("w", lambda d: d.assign(w=["n/a", *d.z[1:]]), "w holds numbers as text.*'n/a'"),
        (
            "w",
            lambda d: pd.concat([d] * 10).assign(w=[f"id{i}" for i in range(600)]),
            "limit is 500",
        ),
    ],
)
def test_unusable_predictors_are_named(kind, terms, change, words):
    with pytest.raises(InputError, match=words):
        model(kind, terms, change(frame()))


@pytest.mark.parametrize("q", [2, 61, 30.5])
def test_q_outside_its_range(q):
    with pytest.raises(InputError, match=r"p \+ 1 = 3 and n = 60|whole number"):
        model("lms", "x", frame(), q=q)


@every_model
def test_units_origin_and_row_order_do_not_matter(kind):
    data = frame().assign(year=np.arange(60) % 20)
    base, order = model(kind, "x + z + year", data).fit(), np.random.default_rng(0).permutation(60)
    moved = data.assign(x=data.x * 1e6, z=data.z * 1e-6, year=data.year + 2001).iloc[order]
    assert_same_fit(base, model(kind, "x + z + year", moved).fit(), order)


@every_model
@pytest.mark.parametrize("where", ["response", "x"])
def test_a_gross_outlier_is_like_a_large_one(kind, where):
    if (kind, where) == ("wml", "response"):
        where = "z"
    fits = []
    for size in (1e6, 1e15):
        data = frame().astype({"count": float})
        data.loc[3, RESPONSE[kind] if where == "response" else where] = size
        fits.append(model(kind, "x + z", data).fit())
        assert getattr(fits[-1], "is_exact", True) and getattr(fits[-1], "converged", True)
        assert "nan" not in str(fits[-1].summary())
    assert np.allclose(fits[0].params, fits[1].params, atol=1e-4)
    assert fits[0].outliers().equals(fits[1].outliers())
    assert "leverage" in fits[1].get_influence().classification[3] or where == "response"


def test_a_boolean_binomial_response():
    data = frame().assign(y=lambda d: d.rating > 1)
    fits = [rglm("y ~ x", d, families.Binomial()).fit() for d in (data, data.astype({"y": int}))]
    assert fits[0].params.equals(fits[1].params) and fits[0].params["x"] > 0


@glm_models
def test_one_family_object_serves_two_data_sets(function):
    family, formula = families.Binomial(), "count + I(90 - count) ~ x"
    first = function(formula, frame(), family).fit()
    before = first.resid_deviance
    function(formula, frame(40, 1), family).fit()
    assert first.resid_deviance.equals(before) and family.n == 1


@glm_models
@pytest.mark.parametrize(
    ("response", "family", "options", "words"),
    [
        ("I(count * sign)", families.Poisson(), {}, "0 or more.*rows 4, 9"),
        ("I(count * zero)", families.Gamma(), {}, "above 0.*rows 4, 9"),
        ("count", families.Binomial(), {}, "between 0 and 1.*rows 0, 1"),
        ("I(count / 100)", families.Binomial(), {}, "whole numbers.*var_weights"),
        ("I(count / 100)", families.Poisson(), {}, "whole counts.*exposure"),
        ("I(count * zero) + zero", families.Binomial(), {}, "at least 1 trial.*rows 4, 9"),
        ("count", families.Poisson(), {"exposure": "zero"}, "exposure must be above 0.*rows 4, 9"),
        ("count", families.Poisson(), {"var_weights": "zero"}, "var_weights must be above 0"),
        ("count", families.Gaussian(), {"exposure": "z"}, "log link"),
        ("count", families.Poisson(), {"offset": [1, 2]}, "each of the 60 rows"),
        ("count + z", families.Poisson(), {}, "2 columns"),
        ("g", families.Binomial(), {}, "g must be numeric"),
    ],
)
def test_responses_outside_the_family(function, response, family, options, words):
    data = frame().assign(sign=1, zero=1)
    data.loc[[4, 9], ["sign", "zero"]] = -1, 0
    with pytest.raises(InputError, match=words):
        function(f"{response} ~ x", data, family, **options)


@glm_models
def test_a_far_row_with_no_valid_mean(function):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 60)
    y = rng.gamma(40, 1 / (40 * (2 - x)))
    x[0] = 50
    results = function("y ~ x", {"x": x, "y": y}, families.Gamma()).fit()
    assert np.isinf(results.resid_deviance[0]) and results.outliers()[0]
    assert results.params.tolist() == pytest.approx([2, -1], abs=0.4)
    assert not results.resid_pearson.isna().any() and "nan" not in str(results.summary())
    assert results.get_influence().classification[0] == "bad leverage"


@pytest.mark.parametrize(
    ("kind", "option"), [("lmd", "exposure"), ("rglm", "exposure"), ("wml", "offset")]
)
def test_offsets_in_predictions(kind, option):
    data = frame()
    named = model(kind, "x", data, **{option: "z"}).fit()
    assert np.allclose(named.predict(data), named.fittedvalues)
    given = model(kind, "x", data, **{option: data.z.to_numpy()}).fit()
    with pytest.raises(InputError, match=f"need {option}="):
        given.predict(data)
    assert np.allclose(given.predict(data, **{option: data.z}), named.fittedvalues)


@pytest.mark.parametrize(
    ("labels", "shown"),
    [([-2, 0, 2], "-2 < 0 < 2"), (["1", "2", "10"], "1 < 2 < 10"), ([1.0, 2.0, 3.0], "1 < 2 < 3")],
)
def test_numeric_levels_are_in_numeric_order(labels, shown):
    data = frame()
    results = wml("y ~ x", data.assign(y=np.array(labels)[data.rating - 1])).fit()
    assert shown in str(results.summary())
    assert np.allclose(results.params, wml("rating ~ x", data).fit().params)


def test_verbal_levels():
    data, levels = frame(), ["low", "mid", "high"]
    data["y"] = np.array(levels)[data.rating - 1]
    for unordered in (data, data.astype({"y": "category"})):
        with pytest.raises(InputError, match=r"levels=.*ordered=True"):
            wml("y ~ x", unordered)
    with pytest.warns(DataWarning, match="'top'"):
        results = wml("y ~ x", data, levels=[*levels, "top"]).fit()
    assert results.thresholds.index.tolist() == ["low|mid", "mid|high"]
    with pytest.raises(InputError, match="'high', which levels= does not list"):
        wml("y ~ x", data, levels=levels[:2])
    with pytest.raises(InputError, match="case or spacing.*'Low '"):
        wml("y ~ x", data.assign(y=["Low ", *data.y[1:]]), levels=levels)


def test_a_continuous_ordinal_response_is_refused():
    with pytest.raises(InputError, match="looks continuous"):
        wml("amount ~ x", frame())


def test_the_ordinal_intercept_is_absorbed():
    assert (
        wml("rating ~ 0 + g + x", frame())
        .fit()
        .params.equals(wml("rating ~ g + x", frame()).fit().params)
    )


@pytest.mark.parametrize("terms", ["g", "1"])
def test_nothing_to_weight(terms):
    with pytest.warns(DataWarning, match="nothing to weight"):
        results = wml(f"rating ~ {terms}", frame()).fit()
    plain = wml(f"rating ~ {terms}", frame(), weight_function=None).fit()
    assert results.params.equals(plain.params) and results.aic == plain.aic
    assert "Maximum likelihood" in str(results.summary())
    results.plot_diagnostics()


def test_tied_numbers_stay_out_of_the_distances():
    data = frame(100).assign(tied=lambda d: d.z * (d.index % 5 < 2), flag=lambda d: d.index % 2)
    results = wml("rating ~ x + tied + flag", data).fit()
    assert np.allclose(results.weights, wml("rating ~ x", data).fit().weights)
    assert "tied (mostly tied), flag (two-valued)" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize("distr", ["logit", "probit", "cloglog", "cauchit"])
def test_ordinal_separation(distr):
    with pytest.raises(SeparationError, match="separated by x,"):
        wml("y ~ x", {"x": np.arange(1, 10), "y": np.repeat([1, 2, 3], 3)}, distr=distr).fit()
    data = frame()
    data.loc[data.index[data.rating == 3][:4], "g"] = "top"
    with pytest.raises(SeparationError, match=r"by g\[T.top\],"):
        wml("rating ~ x + g", data, distr=distr).fit()


@every_model
@pytest.mark.parametrize("form", ["nullable", "arrow", "object", "polars", "dict"])
def test_other_column_types(kind, form):
    data = frame(80).assign(flag=np.arange(80) % 3 == 0).astype({"flag": object, "g": object})
    for row, name in enumerate(["x", "g", "flag", RESPONSE[kind]]):
        data[name] = data[name].mask(data.index == row)
    other = {
        "nullable": data.convert_dtypes,
        "arrow": lambda: data.convert_dtypes().convert_dtypes(dtype_backend="pyarrow"),
        "object": lambda: data.astype(object).where(data.notna(), pd.NA),
        "polars": lambda: pl.from_pandas(data.convert_dtypes()),
        "dict": lambda: data.to_dict("list"),
    }[form]()
    expected = model(kind, "x + g + flag", data[4:].astype({"flag": bool})).fit()
    results = model(kind, "x + g + flag", other).fit()
    assert results.params.equals(expected.params)
    assert np.allclose(results.predict(other)[4:], expected.fittedvalues)


@pytest.mark.parametrize(
    ("kind", "weights"), [("lmd", "var_weights"), ("rglm", "var_weights"), ("wml", "freq_weights")]
)
def test_one_mask_for_everything(kind, weights):
    data = frame(90).set_axis(np.arange(90) // 2)
    data.iloc[5, 0] = np.nan
    subset, w, offset, groups = (
        np.arange(90) > 2,
        1 + np.arange(90) % 2,
        np.linspace(0, 0.1, 90),
        np.arange(90) % 12,
    )
    keep = subset & data.x.notna().to_numpy()

    def fit(rows, **more):
        options = (
            {} if kind == "lmd" else {"cov_type": "cluster", "cov_kwds": {"groups": groups[rows]}}
        )
        return model(kind, "x", data[rows], offset=offset[rows], **{weights: w[rows]}, **more).fit(
            **options
        )

    results, expected = fit(slice(None), subset=subset), fit(keep)
    assert results.params.equals(expected.params) and (
        kind == "lmd" or results.bse.equals(expected.bse)
    )
    assert results.outliers().index.equals(data.index[keep])
    assert results.get_influence().summary_frame().index.equals(data.index[keep])
    assert "Rows dropped (missing): 1" in " ".join(str(results.summary()).split())
    with pytest.raises(InputError, match="x has missing values; see row 2"):
        model(kind, "x", data, missing="raise")


@every_model
@pytest.mark.parametrize("terms", ["standardize(x)", "center(x)", "bs(x, df=3)", "I(x > 0) + z"])
def test_one_missing_value_under_a_transform(kind, terms):
    data = frame()
    data.loc[4, "x"] = np.nan
    results = model(kind, terms, data).fit()
    assert results.params.equals(model(kind, terms, data.dropna()).fit().params)
    assert np.isnan(results.predict(data).to_numpy().reshape(60, -1)).all(axis=1).nonzero()[
        0
    ].tolist() == [4]


def test_lags_see_rows_that_are_dropped():
    data = frame()
    data.loc[10, "amount"] = np.nan
    assert np.array_equal(
        model("lms", "x.shift(1)", data).exog[:, 1], data.x.shift(1).drop([0, 10])
    )


@every_model
def test_predicting_new_rows(kind):
    data = frame()
    results = model(kind, "x + g", data).fit()
    assert np.allclose(
        results.predict(data.loc[[7, 2], ["g", "x"]]), results.fittedvalues.loc[[7, 2]]
    )
    assert np.allclose(results.predict(data.loc[7].to_dict()), results.fittedvalues.loc[[7]])
    with pytest.raises(InputError, match="level 'new'"):
        results.predict(data.assign(g="new"))
    with pytest.raises(InputError, match="no column 'x'"):
        results.predict(data[["g"]])


@pytest.mark.parametrize(
    ("function", "response"), [(lms, "amount"), (lmd, "amount"), (rglm, "amount"), (wml, "rating")]
)
def test_the_callers_names(function, response):
    data, power = frame(), 3  # noqa: F841
    vector = data.z.to_numpy()  # noqa: F841

    def half(values):
        return values / 2

    local = function(f"{response} ~ half(x) + vector + I(z ** power)", data, subset=range(1, 60))
    assert np.allclose(local.exog[:, -3:], np.c_[data.x / 2, data.z, data.z**3][1:])


@every_model
def test_awkward_names_stay_text(kind):
    name = "<b>a_1 & 5% é$^$"
    data = (
        frame()
        .rename(columns={"x": name})
        .replace({"g": {"b": "<i>_$b$"}})
        .rename(index=lambda i: f"${i}_^$")
    )
    results = model(kind, f'Q("{name}") + g', data).fit()
    html, latex = results.summary()._repr_html_(), results.summary().as_latex()
    assert "<b>" not in html and "<i>" not in html and "&lt;b&gt;a_1 &amp; 5% é" in html
    assert r"$<$b$>$a\_1 \& 5\% é\$" in latex
    for plot in (results.plot_fit, results.plot_diagnostics):
        plot().canvas.draw()
    results.plot_residuals(cutoff=1).canvas.draw()


@every_model
def test_the_callers_objects_are_untouched(kind):
    data, family = frame(), families.Poisson()
    data.loc[0, "x"] = np.nan
    before = data.copy(deep=True), copy.copy(vars(family)), np.random.get_state()[1].copy()  # noqa: NPY002
    results = model(
        kind, "center(x) + g", data, **({"family": family} if kind in ("lmd", "rglm") else {})
    ).fit()
    (
        results.summary(),
        results.get_influence(),
        results.breakdown_curve(shares=[0.1], outliers=data[1:3]),
    )
    assert data.equals(before[0]) and vars(family) == before[1]
    assert np.array_equal(np.random.get_state()[1], before[2])  # noqa: NPY002


@every_model
def test_unknown_options_are_type_errors(kind):
    with pytest.raises(TypeError):
        model(kind, "x", frame(), weights="z")
    with pytest.raises(TypeError):
        model(kind, "x", frame()).fit(disp=False)


def read(text, **options):
    return pd.read_csv(io.BytesIO(text.encode()), **options)


@every_model
@pytest.mark.parametrize(
    ("untidy", "words"),
    [
        (lambda d: read(d.to_csv(sep=";", index=False)), "read as one name.*sep="),
        (
            lambda d: read(d.to_csv(sep=";", decimal=",", index=False), sep=";"),
            "numbers as text.*decimal=",
        ),
        (lambda d: read("\ufeff" + d.to_csv(index=False), encoding="latin-1"), "byte-order mark"),
        (lambda d: read(d.to_csv(index=False).replace(",", ", ")), "padding"),
        (lambda d: read(d.to_csv(index=False).replace(",a,", ",a ,", 3)), "case or spacing"),
        (lambda d: read(d.to_csv(index=False) + "n.a.,1,a,1,1,1\n"), "'n.a.'"),
        (
            lambda d: read(d.to_csv(index=False) + d.to_csv(index=False)),
            "numbers as text|order cannot be guessed",
        ),
        (lambda d: read("\ufeff" + d.to_csv(index=False) + ",,,,,\n\n,,,,,\n"), None),
        (lambda d: read(d.to_csv(index=False) + "n/a,1,a,1,1,1\n"), None),
        (lambda d: read(d.to_csv(index=False).replace(",b,", ", b,")), None),
    ],
)
def test_untidy_files_give_the_clean_fit_or_the_cause(kind, untidy, words):
    data = frame().round(6)
    if words is None:
        assert np.allclose(
            model(kind, "x + g", untidy(data)).fit().params, model(kind, "x + g", data).fit().params
        )
    else:
        with pytest.raises(InputError, match=words):
            model(kind, "x + g", untidy(data))


@every_model
def test_a_missing_mark_among_labels_is_pointed_out(kind):
    with pytest.warns(DataWarning, match="' n/a'"):
        model(kind, "x + g", frame().replace({"g": {"c": " n/a"}}))


@pytest.mark.parametrize(
    ("terms", "options", "words"),
    [
        ("log(z)", {}, r"write np.log\(\)"),
        ("I(rating^2)", {}, r"power as \*\*"),
        ("x", {"subset": np.arange(60) % 2}, "0s and 1s"),
    ],
)
def test_habits_that_would_fit_another_model(terms, options, words):
    with pytest.raises(InputError, match=words):
        model("lms", terms, frame(), **options)


def test_narrow_integers_do_not_overflow():
    assert (
        model("lms", "I(k**2)", frame().assign(k=np.arange(60, dtype="int8"))).exog[-1, 1] == 59**2
    )


def test_terms_that_reach_beyond_their_row_are_pointed_out():
    data = frame()
    with pytest.warns(DataWarning, match="afresh"):
        lms("amount ~ I(x - x.mean())", data).fit().predict(data[:2])
    with pytest.warns(DataWarning, match="stays in these results"):
        lms("amount ~ I(x - data.z[0])", data).fit().remove_data()
