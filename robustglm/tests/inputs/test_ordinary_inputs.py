"""What exports and spreadsheets leave in a table, and terms built from several columns."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.robust.norms import LeastSquares

from robustglm import rglm
from robustglm.exceptions import DataWarning, InputError
from robustglm.tests.support import MODELS, frame, model


def message(make):
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        try:
            make()
        except (DataWarning, InputError) as complaint:
            return str(complaint)
    return ""


@pytest.mark.parametrize(
    "code",
    [-(2**31), 1 - 2**31, 2**31 - 1, -32768, 32767, 65535, -128, 255, 32741, -(2**63), 2**63 - 1],
)
def test_the_limits_of_integers_are_taken_for_missing_answers(code):
    data = frame()
    data.loc[:5, "rating"] = code
    said = message(lambda: model("wml", "x", data))
    assert f"rating has {code} in 6 of its rows" in said
    assert f"missing_values={ {'rating': [code]} }" in said
    marked = model("wml", "x", data, missing_values={"rating": [code]})
    assert marked.levels == [1, 2, 3] and len(marked.exog) == 54


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("code", [-(2.0**31), 1e20, np.float32(-3.4028235e38), np.float32(1e30)])
def test_fill_values_in_a_predictor(kind, code):
    data = frame().astype({"x": type(code)})
    data.loc[:5, "x"] = code
    said = message(lambda: model(kind, "x", data))
    codes = eval(re.search(r"missing_values=(\{.*\})", said)[1])
    assert len(model(kind, "x", data, missing_values=codes).exog) == 54


@pytest.mark.parametrize("size", [3, 20, 2500])
@pytest.mark.parametrize(
    ("negative", "positive"),
    [
        ("({:,})", "{:,}"),
        ("(${:,.2f})", "${:,.2f}"),
        ("$({})", "$ {}"),
        ("({}%)", "{}%"),
        ("{}-", "{}"),
        ("\u2013{}", "{}"),
    ],
)
def test_negatives_of_accounts_are_noticed_and_the_advice_keeps_their_sign(
    negative, positive, size
):
    for sign in (1, -1):
        values = sign * np.linspace(-size, size / 2, 60).astype(int)
        data = frame().assign(w=[(negative if v < 0 else positive).format(abs(v)) for v in values])
        said = message(lambda: model("rglm", "w", data))  # noqa: B023
        assert "w holds numbers as text" in said and "missing_values" not in said
        assert np.array_equal(eval(re.search("replace it by (.*); for a", said)[1]), values)


@pytest.mark.parametrize("pattern", ["¥{}", "R$ {}", "'{}", '="{}"', "[{}]", "₹{:.3e}"])
def test_numbers_among_signs(pattern):
    values = np.arange(60) % 20 - 5
    data = frame().assign(w=[pattern.format(value) for value in values])
    said = message(lambda: model("lms", "w", data))
    assert "so it becomes 19 dummies" in said
    assert np.array_equal(eval(re.search("replace it by (.*); for a", said)[1]), values)


@pytest.mark.parametrize("pattern", ["{} 1/2", "{}.5 ± 0.2", "{}.5 (0.2)"])
def test_numbers_in_several_parts(pattern):
    data = frame().assign(w=[pattern.format(k % 20) for k in range(60)])
    assert "w holds numbers in several parts" in message(lambda: model("wml", "w", data))


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        ("South", "South."),
        ("South", '"South"'),
        ("North East", "North-East"),
        ("US", "U.S."),
        ("Québec", "Quebec"),
        ("South", "Sotuh"),
        ("South", "Soth"),
        ("New South", "New Soutth"),
        ("South", "Sauth"),
    ],
)
def test_labels_that_nearly_agree(kind, usual, odd):
    data = frame().assign(g=["West"] * 30 + [usual] * 29 + [odd])
    said = message(lambda: model(kind, "g", data))
    assert f"{odd!r} (1 row) beside {usual!r} (29)" in said
    data["g"] = eval("data.g" + re.search(r"unify them with (.*)\.$", said)[1])
    assert set(data.g) == {"West", usual}


def test_labels_that_nearly_agree_in_absorbed_factors_and_responses():
    labels = ["West"] * 30 + ["South"] * 28
    for odd in ("South.", "south"):
        data = frame().assign(g=[*labels, odd, odd])
        assert repr(odd) in message(lambda: model("rglm", "x | g", data))  # noqa: B023
    data = frame().assign(rating=pd.Categorical([*labels, "South.", "South."], ordered=True))
    assert "'South.' (2 rows)" in message(lambda: model("wml", "x", data))


@pytest.mark.parametrize(
    "labels",
    [
        ("A", "A-", "A+"),
        ("dose 1.5", "dose 15", "dose -15"),
        ("Group A", "Group B", "Group C"),
        ("typeA", "typeB", "typeC"),
        ("Iran", "Iraq", "Oman"),
        ("male", "female", "other"),
        ("18-24", "25-34", "65+"),
        ("(1)", "(2)", "(3)"),
        ("(0, 1]", "(1, 2]", "(2, 3)"),
    ],
)
def test_labels_that_do_differ(labels):
    data = frame().assign(g=np.repeat(labels, [56, 2, 2]))
    assert message(lambda: model("rglm", "g", data)) == ""


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    ("header", "term"),
    [
        (2019, 'Q("2019")'),
        (2019, "Q(2019)"),
        (0.5, 'Q("0.5")'),
        (b"x1", "x1"),
        (pd.Period("2019Q1"), 'Q("2019Q1")'),
    ],
)
def test_headers_that_are_no_text(kind, header, term):
    data = frame(20).rename(columns={"x": header})
    assert np.array_equal(model(kind, term, data).exog, model(kind, "x", frame(20)).exog)
    assert data.columns[0] == header


def test_a_number_as_a_header_in_other_places():
    data = frame().rename(columns={"x": 2019, "z": 2})
    data.loc[0, 2019] = -99
    results = rglm("amount ~ center(Q(2019))", data, missing_values={2019: [-99]}).fit()
    assert results.nobs == 59
    assert np.allclose(results.predict(data[1:]), results.fittedvalues)
    assert 'Q("2019")' in message(lambda: rglm("amount ~ 2019", data))
    assert "no column 'typo'" in message(lambda: rglm("amount ~ I(count**2) + typo", data))


def test_headers_in_several_levels():
    data = frame()[["amount", "x"]].set_axis(
        pd.MultiIndex.from_tuples([("amount", ""), ("x", "mean")]), axis=1
    )
    for term in ("x", "x_mean"):
        said = message(lambda: rglm(f"amount ~ {term}", data))  # noqa: B023
        assert "The headers have several levels" in said
    exec(re.search(r"as in (.*)\.$", said)[1], {"data": data})
    assert rglm("amount ~ x_mean", data).exog_names == ["Intercept", "x_mean"]


@pytest.mark.parametrize(
    "term",
    [
        "np.column_stack([x, z])",
        "np.column_stack((x, z))",
        "np.c_[x, z]",
        "np.array([x, z]).T",
        "np.vstack([x, z]).transpose()",
        "np.stack([x, z], 1)",
        "np.column_stack([x, z])[:, :2]",
        "pd.concat([x, z], axis=1)",
        "np.column_stack([v for v in (x, z)])",
    ],
)
def test_a_term_of_several_columns_is_fitted_as_those_columns(term):
    data = frame()
    data.loc[0, "x"] = np.nan
    data.loc[1, "z"] = 30.0
    expected = rglm("amount ~ x + z", data, weight_function="student").fit()
    results = rglm(f"amount ~ {term}", data, weight_function="student").fit()
    assert np.allclose(results.params, expected.params)
    assert np.allclose(results.weights, expected.weights)
    loaded = pickle.loads(pickle.dumps(results))
    assert np.allclose(loaded.predict(data), expected.predict(data), equal_nan=True)


@pytest.mark.parametrize("kind", MODELS)
def test_every_model_takes_a_list_of_columns(kind):
    stacked = model(kind, "np.column_stack([x, z])", frame())
    assert np.array_equal(stacked.exog, model(kind, "x + z", frame()).exog)


def test_arguments_that_are_no_columns():
    def hinge(x, knot):
        return np.column_stack([x, np.maximum(x - knot, 0)])

    formula = "amount ~ hinge(x, z.min() - 1)"
    results = rglm(formula, frame(), M=LeastSquares(), weight_function=None).fit()
    assert np.allclose(results.params, smf.ols(formula, frame()).fit().params)


def test_a_matrix_outside_the_data_is_named_as_such():
    columns = np.ones((60, 2))  # noqa: F841
    with pytest.raises(InputError, match="columns is a matrix outside the data"):
        rglm("amount ~ columns", frame())
