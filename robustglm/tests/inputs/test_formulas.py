import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families

from robustglm import lms, rglm, wml
from robustglm.exceptions import DataWarning, SeparationError
from robustglm.tests.inputs.test_survey_files import complaint, every_model, pytestmark  # noqa: F401
from robustglm.tests.support import frame, model


def table():
    data = frame().assign(k=np.arange(60) % 4, d=np.arange(60) % 2)
    return data.assign(
        **{name: data.x**3 for name in ("%White", "IL-6", "IL-1", "class", "x-z", "a.b")}
    )


@every_model
@pytest.mark.parametrize(
    ("terms", "remedy"),
    [
        ("x + (1|k)", "C(k)"),
        ("x + (1 + x | g)", "C(g)"),
        ("x + (x || k)", "C(k)"),
        ("x + x**2", "I(x**2)"),
        ("x * x", "I(x**2)"),
        ("x + x^2", "I(x**2)"),
        ("x + I(x^3)", "I(x**3)"),
        ("(x + z)^2", "(x + z)**2"),
        ("z**0.5", "I(z**0.5)"),
        ("i.k", "C(k)"),
        ("x / z", "I(x / z)"),
        ("x - z", "I(x - z)"),
        ("2 * x", "I(2 * x)"),
        ("as.factor(k)", "C(k)"),
        ("log10(z)", "np.log10(z)"),
        ("log(z)", "np.log(z)"),
        ("ns(x, 3)", 'cr(x, df=3, constraints="center")'),
        ("relevel(g, ref='b')", "C(g, Treatment('b'))"),
        ("x %in% g", "g:x"),
        ("relevel(factor(k), ref='2')", "C(k, Treatment(2))"),
        ("relevel(as.factor(g), 'b')", "C(g, Treatment('b'))"),
        ("factor(d, levels=c(1, 0))", "C(d, levels=[1, 0])"),
        ("log(as.numeric(z))", "np.log(z)"),
        ("log(z, base=2)", "I(np.log(z) / np.log(2))"),
        ("lag(x, 2)", "x.shift(2)"),
        ("ns(x, knots=c(0, 1))", 'cr(x, knots=[0, 1], constraints="center")'),
        ("s(x, bs='cr', k=4)", 'cr(x, df=4, constraints="center")'),
        ("ifelse(x > 0, x, 0)", "np.where(x > 0, x, 0)"),
        ("I(x / sd(x))", "x.std()"),
        ("I(g %in% c('a', 'b'))", "g.isin(['a', 'b'])"),
        ("I(k %% 2)", "I(k % 2)"),
        ("I(!d)", "I(d == 0)"),
        ("C(g, contr.sum)", "C(g, Sum)"),
        ("I(x > 0 & k < 2)", "I((x > 2) & (x < 5))"),
        ("te(x, z)", "te(cr(x, df=4), cr(z, df=4), constraints='center')"),
        *(
            (f"z + {name}", f'Q("{name}")')
            for name in ("%White", "IL-6", "IL-1", "class", "x-z", "a.b")
        ),
    ],
)
def test_a_misread_formula_gets_a_remedy_that_works(kind, terms, remedy):
    complaint(lambda: model(kind, terms, table()), re.escape(remedy))
    remedy = "I(x / x.std())" if remedy == "x.std()" else remedy
    assert model(kind, remedy, table().assign(x=lambda d: 2 * d.x)).exog.size


@pytest.mark.parametrize(
    "terms", ["(x + z)**2 - x:z", "x * z - 1", "g / x", "d / x", "I((x > 0) | (d == 1))", "x**1"]
)
def test_formulas_that_mean_what_they_say_are_read_as_by_statsmodels(terms):
    assert np.allclose(
        lms(f"amount ~ {terms}", table()).exog, smf.ols(f"amount ~ {terms}", table()).exog
    )


@every_model
@pytest.mark.parametrize("name", ["C", "I", "Q", "np", "center", "Treatment", "Sum"])
def test_columns_may_share_a_name_with_a_function(kind, name):
    terms = "{0} + I({0}**2) + np.tanh({0}) + C(g, Treatment(1)) + C(k, Sum) + center(Q('z'))"
    expected = model(kind, terms.format("x"), table()).exog
    assert np.array_equal(
        model(kind, terms.format(name), table().rename(columns={"x": name})).exog, expected
    )


def test_a_variable_named_c_hides_nothing():
    C = I = 3  # noqa: E741, F841
    assert lms("amount ~ C(k) + I(I * x)", table()).exog[0, -1] == 3 * table().x[0]


@every_model
def test_rows_lost_by_a_term_are_not_passed_off_as_missing(kind):
    data = table()
    complaint(
        lambda: model(kind, "np.log(x)", data), rf"np.log\(x\) has no value in {sum(data.x < 0)} "
    )
    assert len(model(kind, "np.log(x)", data, subset=data.x > 0).exog) == sum(data.x > 0)


def filled(values):
    return values.fillna(values.mean())


def is_high(values):
    return values > 2


@pytest.mark.parametrize(
    "term",
    [
        "z.ffill()",
        "np.fmax(z, 0)",
        "z.shift()",
        "z.interpolate()",
        "filled(z)",
        "g.ffill()",
        "center(z.bfill())",
    ],
)
def test_filled_rows_are_kept(term):
    data = table()
    data.loc[[5, 9], ["z", "g"]] = np.nan
    assert np.allclose(lms(f"amount ~ {term}", data).exog, smf.ols(f"amount ~ {term}", data).exog)


@pytest.mark.parametrize(
    "term", ["I(z > 2)", "np.where(z > 2, z, 0)", "is_high(z)", "I(1.0 * is_high(z))"]
)
def test_a_missing_value_is_not_taken_for_a_no(term):
    data = table()
    data.loc[[5, 9], "z"] = np.nan
    assert len(lms(f"amount ~ {term}", data).exog) == 58


@every_model
def test_an_empty_cell_is_named(kind):
    data = table().query("not (g == 'b' and d == 1)")
    message = complaint(lambda: model(kind, "x + g * C(d)", data), "g = b and d = 1")
    cells = model(kind, f"x + {message.split('rows: ')[1]}", data)
    assert sum("[T." in name for name in cells.exog_names) == 4


def test_a_nested_factor_is_named_as_a_term():
    complaint(lambda: lms("amount ~ C(d) + C(k)", table()), r"Drop the term C\(k\)")


@pytest.mark.parametrize("terms", ["x + g", "x + C(g, Sum)"])
def test_a_separated_reference_level_is_named(terms):
    data = table().assign(rating=lambda d: d.rating.where(d.g != "a", 1))
    for make in (
        lambda rows: wml(f"rating ~ {terms}", rows),
        lambda rows: rglm(f"I(rating > 1) ~ {terms}", rows, families.Binomial()),
        lambda rows: rglm(f"I(rating - 1) ~ {terms}", rows, families.Poisson()),
    ):
        with pytest.raises(SeparationError, match=r"by [^=]+ = a, where"):
            make(data).fit()
        assert make(data[data.g != "a"]).fit().converged


@every_model
def test_an_empty_level_shifts_no_reference(kind):
    data = table()
    for rows, term in (
        (data, "C(g, Treatment(1), levels=['none', 'a', 'b', 'c'])"),
        (data.assign(g=pd.Categorical(data.g, ["none", "a", "b", "c"])), "C(g, Treatment(1))"),
        (
            data.assign(g=data.g.mask(data.index == 0, "A"), x=data.x.mask(data.index == 0)),
            "C(g, Treatment(1))",
        ),
    ):
        names = model(kind, f"x + {term}", rows).exog_names
        assert [name[-2] for name in names if "[T." in name] == ["b", "c"]
    complaint(
        lambda: model(kind, "C(k, Treatment(7), levels=[7, 0, 1, 2, 3])", data), "7 .* has no rows"
    )


def test_a_response_on_both_sides():
    with pytest.warns(DataWarning, match="both sides"):
        lms("amount ~ x + amount", table())


@pytest.mark.parametrize("term", ["I(k**4)", "center(k**4)", "np.power(k, 5)", "I(k**-1)"])
def test_powers_of_integers_do_not_overflow(term):
    data = table().assign(k=100_000 + 5000 * np.arange(60))
    results = lms(f"amount ~ {term}", data).fit()
    assert np.array_equal(
        results.model.exog, lms(f"amount ~ {term}", data.astype({"k": float})).exog
    )
    assert np.allclose(results.predict(data), results.fittedvalues)


def test_code_that_needs_integers_gets_them():
    assert lms("amount ~ I(x * (k & d)) + C(2 * k)", table()).exog_names[1] == "C(2 * k)[T.2]"


@pytest.mark.parametrize(
    "term",
    [
        "np.log(x.shift())",
        "center(np.log(x))",
        "bs(np.sqrt(x), 3)",
        "np.where(z > 0, np.log(x), 0)",
    ],
)
def test_negative_numbers_inside_other_functions_are_counted(term):
    data = table().iloc[:-1].assign(x=lambda d: d.x.mask(d.index == 58, 1.0))
    with pytest.warns(DataWarning, match=f"no value in {sum(data.x < 0)} "):
        assert len(lms(f"amount ~ {term}", data).exog) >= sum(data.x > 0) - 1


@pytest.mark.parametrize(
    ("term", "rows"),
    [
        ("k.replace(np.nan, 0)", 60),
        ("k.add(d, fill_value=0)", 60),
        ("np.nansum([k, d], axis=0)", 60),
        ("zeroed(k)", 60),
        ("np.where(k.isna(), 0, k > 1)", 60),
        ("I((k > 1) * x.fillna(0))", 58),
    ],
)
def test_whole_numbers_can_be_filled_too(term, rows):
    data, zeroed = table(), lambda values: values.fillna(0)  # noqa: F841
    data["k"] = data.k.mask(data.index.isin([5, 9]))
    assert len(lms(f"amount ~ {term}", data).exog) == rows


@pytest.mark.parametrize(
    "term",
    ["pd.qcut(x, 3, labels=False)", "pd.cut(x, 3, labels=False)", "I(z / max(z))", "np.cumsum(x)"],
)
def test_predict_warns_of_terms_that_depend_on_other_rows(term):
    results = rglm(f"amount ~ {term}", table()).fit()
    complaint(lambda: results.predict(table()[:9]), "afresh")
