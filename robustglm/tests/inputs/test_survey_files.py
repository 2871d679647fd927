import datetime
import pickle
import re
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from statsmodels.genmod import families

from robustglm import RobustGLM, datasets, lms, rglm, wml
from robustglm.exceptions import DataWarning, InputError
from robustglm.tests.support import MODELS, frame, model, text

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning",
    "error::robustglm.exceptions.DataWarning",
)
every_model = pytest.mark.parametrize("kind", MODELS)
LABELS = {1: "Disagree", 2: "Neutral", 3: "Agree", 8: "Don\u2019t know", 9: "Refused"}


def complaint(make, pattern):
    """The text of the warning or error, which must match."""
    with pytest.raises((DataWarning, InputError), match=pattern) as caught:
        make()
    return str(caught.value)


def offered_codes(message):
    return eval(re.search(r"missing_values=(\{.*?\]\}|\[.*?\])", message)[1])


def through_file(data, labels, kind, folder):
    path = folder / f"survey.{kind}"
    if kind == "dta":
        data.to_stata(path, write_index=False, value_labels=labels, version=118)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pd.read_stata(path)
    if kind == "sav":
        pyreadstat.write_sav(data, str(path), variable_value_labels=labels)
        return pyreadstat.read_sav(
            str(path), apply_value_formats=True, formats_as_ordered_category=True
        )[0]
    data.replace(labels).to_excel(path, index=False)
    return pd.read_excel(path)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_no_answer_at_the_end_of_a_scale(kind, tmp_path):
    coded = frame(90)
    coded.loc[:6, "rating"] = [8, 8, 8, 8, 9, 9, 9]
    data = through_file(coded, {"rating": LABELS}, kind, tmp_path)
    before = data.copy()
    message = complaint(lambda: wml("rating ~ x", data), "t know.*Refused.* 7 ")
    results = wml("rating ~ x", data, missing_values=offered_codes(message)).fit()
    assert np.allclose(results.params, wml("rating ~ x", coded[7:]).fit().params)
    assert "Rows dropped (missing): 7" in text(results) and data.equals(before)
    assert (
        wml("rating ~ x", data, missing_values=["Don't know", "Refused"]).levels
        == list(LABELS.values())[:3]
    )


@pytest.mark.parametrize("code", [-99, 99, 9, -1, -9, 97, 999])
def test_a_code_beside_a_scale(code):
    data = frame()
    data.loc[:2, "rating"] = code
    message = complaint(lambda: wml("rating ~ x", data), f"rating has {code} in 3")
    assert wml("rating ~ x", data, missing_values=offered_codes(message)).levels == [1, 2, 3]


@every_model
def test_codes_in_predictors_are_missing_for_fits_and_predictions(kind):
    data = frame()
    data.loc[:1, "z"], data.loc[2, "g"] = [-99, 999], "Not applicable"
    message = complaint(lambda: model(kind, "z + g", data), "-99, 999")
    results = model(kind, "center(z) + g", data, missing_values=offered_codes(message)).fit()
    assert np.allclose(results.params, model(kind, "center(z) + g", data[3:]).fit().params)
    predicted = pd.DataFrame(pickle.loads(pickle.dumps(results)).predict(data[:4]))
    assert predicted.isna().all(axis=1).tolist() == [True, True, True, False]
    more = complaint(lambda: model(kind, "z", data, missing_values=[-99]), "z has 999")
    assert offered_codes(more) == [-99, 999]


def test_codes_in_arrays_weights_and_unknown_columns():
    data = frame().assign(w=np.r_[-99, np.linspace(1, 2, 59)])
    complaint(lambda: RobustGLM(data.amount, data[["x", "w"]]), "w has -99.*NaN")
    assert rglm("amount ~ x", data, sampling_weights="w", missing_values=-99).fit().nobs == 59
    complaint(
        lambda: lms("amount ~ x", data, missing_values={"X": [1]}), "'X', which the data lack"
    )


@pytest.mark.parametrize(
    "values",
    [[-2, -1, 1, 2], [-1, 0, 1], [1, 2, 3, 4, 5, 6, 7, 8, 9], [1, 3, 5, 7, 9], [0, 50, 99]],
)
def test_ordinary_scales_draw_no_warning(values):
    data = frame().assign(rating=np.resize(values, 60), k=np.resize(values, 60)[::-1])
    assert wml("rating ~ x + k", data).levels == values


def test_the_built_in_tables_draw_no_warning():
    for name in datasets.available().index:
        data = datasets.load(name).assign(noise=lambda d: np.arange(len(d)) ** 0.5)
        for column in data.columns[:-1]:
            lms(f'noise ~ Q("{column}")', data)


@pytest.mark.parametrize("kind", ["dta", "sav", "xlsx"])
def test_age_with_one_label(kind, tmp_path):
    coded = frame(120).assign(age=np.r_[89, 89, 20 + np.arange(118) % 50])
    data = through_file(coded, {"age": {89: "89 or older"}}, kind, tmp_path)
    message = complaint(lambda: rglm("amount ~ age", data), "age.*89 or older")
    if kind == "xlsx":
        assert rglm("amount ~ age", data, missing_values=offered_codes(message)).fit().nobs == 118
    else:
        data["age"] = eval(re.search("replace it by (.*); for", message)[1])
        assert np.array_equal(rglm("amount ~ age", data).exog[:, 1], coded.age)
        labelled = through_file(coded, {"age": {89: "Refused"}}, kind, tmp_path)
        assert rglm("amount ~ age", labelled, missing_values="Refused").exog.shape == (118, 2)


@every_model
@pytest.mark.parametrize(
    "make",
    [
        lambda k: f"{50 + k} kg",
        lambda k: datetime.date(2024, 1, 1 + k),
        lambda k: f"2024-01-{1 + k:02}",
        lambda k: datetime.time(k, 30),
    ],
)
def test_measurements_that_would_become_dummies(kind, make):
    data = frame().assign(v=[make(k % 20) for k in range(60)])
    message = complaint(lambda: model(kind, "v", data), r"v holds .* such as .*19 dummies")
    assert len(model(kind, "C(v)", data).exog_names) >= 20
    data["v"] = eval(re.search("replace it by (.*); for", message)[1])
    assert np.corrcoef(model(kind, "v", data).exog[:, -1], np.arange(60) % 20)[0, 1] > 0.999999


def test_an_identifier_is_named_and_real_factors_are_not():
    data = frame().assign(name=[f"person {k % 40}" for k in range(60)], k=np.arange(60) % 15)
    complaint(lambda: lms("amount ~ name", data), "nearly every row")
    for labels in (
        data.k.astype("category"),
        "region " + data.k.astype(str),
        data.k.map(lambda k: f"{k}-{k + 1}0 y"),
    ):
        assert lms("amount ~ k", data.assign(k=labels)).exog.shape[1] == 15


@every_model
@pytest.mark.parametrize(
    "twins",
    [
        ("Québec", unicodedata.normalize("NFD", "Québec")),
        ("Québec", "Québec".encode().decode("cp1252")),
        ("men's 1-2", "men\u2019s 1\u20132\u200b"),
    ],
)
def test_labels_that_differ_in_encoding(kind, twins):
    data = frame()
    data["g"] = data.g.replace(dict(zip("ab", twins, strict=True)))
    message = complaint(lambda: model(kind, "g", data), "encoded")
    data["g"] = eval("data.g" + re.search(r"with (\.astype.*?\}\)),", message)[1])
    assert sum("g[" in name for name in model(kind, "g", data).exog_names) == 1


def test_counts_as_var_weights_of_a_yes_no_response():
    data = frame().assign(yes=lambda d: d.rating > 1, n=np.arange(60) % 4 + 1)
    complaint(
        lambda: rglm("yes ~ x", data, families.Binomial(), var_weights="n"),
        "freq_weights.*sampling_weights",
    )
    assert rglm("yes ~ x", data, families.Binomial(), freq_weights="n").fit().nobs == 150


@pytest.mark.parametrize("kind", ["rglm", "wml"])
def test_fractional_frequencies(kind):
    with pytest.warns(DataWarning, match="sampling_weights"):
        counted = model(kind, "x", frame(), freq_weights="z").fit()
    assert np.allclose(
        counted.params, model(kind, "x", frame(), sampling_weights="z").fit().params, atol=0.1
    )


def test_value_labels_that_no_row_has(tmp_path):
    coded = frame().assign(age=np.r_[-1, 20 + np.arange(59) % 30])
    data = through_file(coded[1:], {"age": {89: "89 or older"}}, "dta", tmp_path)
    complaint(lambda: lms("amount ~ age", data), "age holds numbers as ordered categories")
    complaint(lambda: lms("amount ~ age", coded), "age has -1 in 1")


def test_an_spss_number_whose_label_no_row_has(tmp_path):
    coded, path = frame().assign(age=20 + np.arange(60) % 30), str(tmp_path / "ages.sav")
    pyreadstat.write_sav(coded, path, variable_value_labels={"age": {99: "Refused"}})
    data = pd.read_spss(path)
    message = complaint(lambda: lms("amount ~ age", data), "age holds numbers as categories")
    assert np.array_equal(eval(re.search("replace it by (.*); for", message)[1]), coded.age)


def day(k):
    return pd.Timestamp("2019-01-25") + pd.Timedelta(days=k)


@pytest.mark.parametrize(
    "make",
    [
        lambda k: f"{900 + 100 * k:,} kg",
        lambda k: f"{80 + k / 2:.1f} kg".replace(".", ","),
        lambda k: f"{900 + 100.5 * k:,.1f}".translate(str.maketrans(",.", ".,")),
        lambda k: f"{900 + 100 * k:_}".replace("_", " "),
        lambda k: f"{'-' * (k < 5)}${abs(k - 5) * 500:,}",
        lambda k: f"{k}%",
        lambda k: f"USD {k}",
        lambda k: f"${k}k",
        lambda k: f"{k} m2",
        lambda k: f"{8 + k // 4}:{15 * (k % 4):02}",
        lambda k: f"{day(k):%d/%m/%Y}",
        lambda k: f"{day(k):%m/%d/%Y}",
        lambda k: f"{day(k):%d.%m.%Y}",
        lambda k: f"{day(k):%B %d, %Y}",
        lambda k: f"{day(k):%Y-%m-%d}T10:00+02:00",
        lambda k: f"{day(0) + pd.DateOffset(months=k):%b-%y}",
        lambda k: f"{2000 + k // 4}Q{1 + k % 4}",
    ],
)
def test_the_offered_conversion_gives_the_numbers(make):
    data = frame().assign(v=[make(k % 20) for k in range(60)])
    message = complaint(lambda: lms("amount ~ v", data), "v holds")
    numbers = eval(re.search("replace it by (.*); for", message)[1])
    assert np.corrcoef(numbers, np.arange(60) % 20)[0, 1] > 0.9999


def test_age_bands_are_no_dates():
    bands = [f"{10 + 5 * (k % 15)}-{14 + 5 * (k % 15)}" for k in range(60)]
    assert lms("amount ~ band", frame().assign(band=bands)).exog.shape[1] == 15


@pytest.mark.parametrize(
    "label", ["8. Don't know", "(-8) Refused", "[VOL] Not sure", "I don't know", "N/A", ".d"]
)
def test_other_spellings_of_no_answer(label):
    levels = ["1. Low", "2. Mid", "3. High", label]
    data = frame().assign(rating=pd.Categorical.from_codes(np.arange(60) % 4, levels, True))
    message = complaint(lambda: wml("rating ~ x", data), "missing")
    assert wml("rating ~ x", data, missing_values=offered_codes(message)).levels == levels[:3]


@pytest.mark.parametrize(("points", "code"), [(7, 9), (5, 7), (5, 8), (2, 9), (5, 55), (10, 66)])
def test_a_code_just_beyond_a_rating(points, code):
    data = frame().assign(k=np.r_[code, code, 1 + np.arange(58) % points])
    for make in (lambda: wml("k ~ x", data), lambda: lms("amount ~ k", data)):
        complaint(make, f"k has {code} in 2")


@pytest.mark.parametrize(
    "values", [[0] * 30 + [1] * 20 + [2] * 7 + [3, 4, 8], [92, 95, 99] * 20, [-2, 0, 2, 4, 6] * 12]
)
def test_tails_years_and_even_steps_are_no_codes(values):
    assert lms("amount ~ k", frame().assign(k=values)).exog.shape == (60, 2)


def test_a_code_in_an_offset():
    data = frame().assign(shift=np.r_[-99, np.linspace(1, 2, 59)])
    complaint(lambda: rglm("amount ~ x", data, offset="shift"), "shift has -99 in 1")


def test_a_further_code_costs_no_rows_of_other_columns():
    data = frame().assign(age=np.r_[-99, np.arange(59) % 20])
    data.loc[1:2, "rating"] = 9
    message = complaint(lambda: wml("rating ~ age", data, missing_values=[-99]), "rating has 9")
    assert len(wml("rating ~ age", data, missing_values=offered_codes(message)).exog) == 57
