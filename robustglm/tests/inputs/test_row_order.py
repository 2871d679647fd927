"""Lags and HAC errors under subsets, missing rows, shuffled times and panels."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.robust.norms import LeastSquares

from robustglm import lms, rglm, wml
from robustglm.exceptions import DataWarning, InferenceWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ModelWarning")


def previous(values):
    return np.append(np.nan, np.asarray(values)[:-1])


def series(n=120):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n), "day": np.arange(n) % 5})
    data["y"] = data.x.shift(1) + 0.5 * rng.normal(size=n)
    return data.assign(z=data.x.where(rng.random(n) > 0.3))


def monthly():
    return series().set_axis(pd.date_range("2000", periods=120, freq="MS"))


def panel():
    return series().drop(columns="day").assign(firm=np.arange(120) // 10, year=np.arange(120) % 10)


def hac(data, formula="y ~ x", **options):
    return rglm(formula, data, M=LeastSquares(), **options).fit(cov_type="HAC")


@pytest.mark.parametrize(
    "code",
    ["x.shift(1)", "x.diff()", "x.rolling(3).mean()", "x.cumsum()", "z.ffill()", "previous(x)"],
)
@pytest.mark.parametrize("term", ["{}", "center({})", "bs({}, df=4)", "I({} ** 2)"])
def test_an_ordered_term_sees_the_whole_table(code, term):
    data = series()
    data.loc[[20, 55], "y"] = np.nan
    data["stored"] = eval(code, {"previous": previous}, dict(data))
    ours, stored = (
        rglm(f"y ~ {term.format(own)}", data, subset=data.day == 0) for own in (code, "stored")
    )
    assert np.allclose(ours.exog, stored.exog)
    assert np.allclose(*(list(model._spec.sample.carriers.values()) for model in (ours, stored)))


def test_the_lag_of_mondays_is_sunday_for_every_model():
    data = series(600).assign(grade=lambda d: pd.qcut(d.y, 3, labels=False))
    mondays = data.index[data.day == 0][::-1]
    slope = rglm("y ~ x.shift(1)", data, subset=mondays).fit().params.iloc[1]
    assert slope == pytest.approx(1, abs=0.1)
    for model in (lms, wml):
        exog = model("grade ~ x.shift(1)", data, subset=mondays).exog
        assert np.array_equal(exog[:, -1], data.x[mondays[:-1] - 1])


def test_other_terms_see_the_subset_alone():
    data = series()[1:]
    assert abs(rglm("y ~ I(x - x.mean())", data, subset=data.x > 0).exog[:, 1].mean()) < 1e-12


def test_a_centred_lag_predicts_and_a_lag_of_a_centred_term_is_refused():
    data = series()
    results = rglm("y ~ center(x.shift(1))", data).fit()
    assert np.allclose(results.predict(data)[1:], results.fittedvalues)
    with pytest.raises(InputError, match="Put the lag inside the transform"):
        rglm("y ~ center(x).shift(1)", data)


def test_a_lag_by_the_calendar_is_right_in_any_order():
    shuffled = monthly().sample(frac=1, random_state=0)
    model = rglm("y ~ x.shift(1, freq='MS')", shuffled)
    assert np.array_equal(model.exog[:, 1], monthly().x.shift(1)[model.data.row_labels])


@pytest.mark.parametrize(
    "data",
    [
        monthly(),
        monthly().to_period(),
        monthly().rename_axis("when").reset_index(),
        series().assign(year=np.arange(120) // 12, month=np.arange(120) % 12),
        series(),
    ],
)
def test_shuffled_times_are_noticed_and_the_advice_helps(data):
    shuffled = data.sample(frac=1, random_state=0)
    rglm("y ~ I(x - x.mean()) + np.exp(x)", shuffled)
    with pytest.warns(DataWarning, match="not in the order of") as caught:
        rglm("y ~ previous(x)", shuffled)
    advice = str(caught[0].message).split("Fit ")[1].split(". If")[0]
    mended = eval(advice, {"data": shuffled})
    assert np.array_equal(rglm("y ~ previous(x)", mended).exog[:, 1], data.x[:-1])
    with pytest.warns(InferenceWarning, match="not in the order of"):
        assert "row_order" in [note.kind for note in hac(shuffled).notes]
    assert np.allclose(hac(mended).bse, hac(data[::-1]).bse)


@pytest.mark.parametrize(
    ("data", "rest", "by"),
    [
        (panel(), "", "firm"),
        (panel().sort_values(["year", "firm"]), "", "firm"),
        (panel(), "| year", "firm"),
        (panel().drop(columns="year"), "| firm", "firm"),
        (panel().drop(columns="year"), "+ C(firm)", "firm"),
        (panel().set_index(["firm", "year"]), "", "level=0"),
        (panel().set_index(["year", "firm"]).rename_axis(["year", None]), "", "level=1"),
    ],
)
def test_a_lag_across_units_is_noticed_and_the_advice_helps(data, rest, by):
    for code in ("x.shift(1)", "x.cumsum()", "center(x.diff())"):
        with pytest.warns(DataWarning, match=rf"across the units.*x.groupby\({by}\)"):
            rglm(f"y ~ {code} {rest}", data)
    assert len(rglm(f"y ~ x.groupby({by}).shift(1) {rest}", data).exog) == 108
    if "|" not in rest:
        with pytest.warns(InferenceWarning, match='several units.*cov_type="cluster"'):
            hac(data, f"y ~ x {rest}")


def test_times_are_checked_within_units():
    formula = "y ~ x.groupby(firm).shift(1)"
    with pytest.warns(DataWarning, match="not in the order of year"):
        rglm(formula, panel().sample(frac=1, random_state=0))
    with pytest.warns(DataWarning, match="year has 2 gaps"):
        rglm(formula, panel().drop([14, 37]))
    assert len(rglm(formula, panel(), subset=panel().year == 5).exog) == 12
    assert "row_order" not in [n.kind for n in hac(panel(), subset=panel().firm == 2).notes]


def test_repeated_and_skipped_times_are_noticed():
    repeated = series().set_axis(monthly().index[np.arange(120) // 7]).drop(columns="day")
    for data, message in ((repeated, "repeated times"), (monthly().dropna(), "gaps")):
        with pytest.warns(DataWarning, match=message):
            rglm("y ~ x.shift(1)", data)
        with pytest.warns(InferenceWarning, match=message):
            hac(data)


def test_hac_notices_rows_that_are_left_out_in_the_middle():
    data = series()
    with pytest.warns(InferenceWarning, match="22 gaps.*subset"):
        hac(data, subset=data.day == 0)
    with pytest.warns(InferenceWarning, match="gaps, from missing values"):
        hac(data, "y ~ z")


def test_one_series_with_dummies_draws_no_warning():
    data = monthly().assign(decade=np.arange(120) // 40, month=np.arange(120) % 12)
    business_days = series().set_axis(pd.bdate_range("2020", periods=120))
    with warnings.catch_warnings(action="error"):
        hac(data, "y ~ x.shift(2) + C(decade) + C(month)")
        hac(data.reset_index(drop=True).drop(columns="day"), "y ~ x.shift(1) + C(month)")
        hac(business_days, "y ~ x.diff() + C(day)")
