"""Predictions, effects, diagnostics, plots and saving after absorbing."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.iolib.summary2 import summary_col

from robustglm import rglm
from robustglm.exceptions import DataWarning, InputError, OverdispersionWarning
from robustglm.tests.panels.tables import CLUSTERED, panel

DATA = panel(kept=0.9)


@pytest.fixture(scope="module")
def fit():
    return rglm("y ~ x + z | firm + year", DATA).fit(**CLUSTERED)


def test_summaries_list_the_factors_and_not_the_effects(fit):
    for summary in (fit.summary(), fit.summary2()):
        text = " ".join(str(summary).split())
        assert "Fixed effects: firm: 40 levels" in text
        assert f"Within R-squared: {fit.rsquared_within:.3f}" in text
    assert f"{fit.classical.params['x']:.4f}" in str(summary_col([fit, fit.classical]))


def test_gross_errors_leave_the_within_r_squared_alone(fit):
    data = DATA.copy()
    data.loc[data.index[::30], "y"] += 1e4
    spoilt = rglm("y ~ x + z | firm + year", data).fit()
    assert spoilt.rsquared_within == pytest.approx(fit.classical.rsquared_within, abs=0.06)


def test_unseen_and_missing_levels_have_no_prediction(fit):
    with pytest.warns(DataWarning, match="no effect for firm = 99"):
        predicted = fit.predict(DATA.head(3).assign(firm=[DATA.firm.iloc[0], 99, None]))
    np.testing.assert_allclose(predicted, [fit.fittedvalues.iloc[0], np.nan, np.nan])
    with pytest.raises(InputError, match="need the column 'firm'"):
        fit.predict(DATA[["x", "z", "year"]])
    with pytest.raises(InputError, match="no intervals"):
        fit.get_prediction(DATA)


def test_marginal_effects_have_errors_only_where_the_fixed_effects_cancel():
    fit = rglm("count ~ x + z | firm + year", DATA, families.Poisson()).fit(**CLUSTERED)
    in_counts = fit.get_margeff()
    means = fit.fittedvalues[fit.weights > 0]
    np.testing.assert_allclose(in_counts.margeff, fit.params * means.mean(), 1e-6)
    assert np.isnan(in_counts.margeff_se).all()
    np.testing.assert_allclose(fit.get_margeff(method="eydx").margeff_se, fit.bse, 1e-5)


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(fit, remove_data):
    file = io.BytesIO()
    fit.save(file, remove_data=remove_data)
    file.seek(0)
    loaded = type(fit).load(file)
    np.testing.assert_allclose(loaded.predict(DATA), fit.fittedvalues)
    pd.testing.assert_series_equal(loaded.fixed_effects["year"], fit.fixed_effects["year"])
    assert loaded.rsquared_within == fit.rsquared_within
    assert str(loaded.summary()).splitlines()[:16] == str(fit.summary()).splitlines()[:16]


def test_efficiency_and_breakdown(fit):
    assert fit.asymptotic_efficiency()["slopes"] == pytest.approx(0.95, abs=0.01)
    curve = fit.breakdown_curve(shares=[0, 0.05])
    np.testing.assert_allclose(curve["x"], fit.params["x"], atol=0.15)


def test_simulated_counts_may_leave_units_of_zeros():
    data = panel(years=3).assign(count=lambda data: data["count"] // 5)
    fit = rglm("count ~ x | firm", data, families.Poisson()).fit()
    assert fit.simulate_efficiency(reps=10)["n_failed"] == 0


def test_the_fit_is_drawn_within_levels():
    data = DATA.set_index(["firm", "year"])
    data.loc[data.index[3], "y"] += 20
    fit = rglm("y ~ x | firm", data).fit()
    (ax,) = fit.plot_fit().axes
    within = data.x - data.x.groupby("firm").transform("median")
    lines = {line.get_label(): line.get_xydata().T for line in ax.lines}
    for name, slope in (("robust", fit.params["x"]), ("classical", fit.classical.params["x"])):
        np.testing.assert_allclose(lines[name], np.outer([1, slope], np.sort(within)), atol=1e-6)
    assert "{}, {}".format(*data.index[3]) in [text.get_text() for text in ax.texts]
    plt.close("all")


def test_the_effect_plot_has_the_fitted_slope(fit):
    (ax,) = fit.plot_effect("x").axes
    assert np.polyfit(*ax.lines[0].get_data(), 1)[0] == pytest.approx(fit.params["x"])
    plt.close("all")


def test_the_advice_for_overdispersed_counts_rejects_a_gross_one():
    rng = np.random.default_rng(0)
    data = DATA.assign(count=rng.poisson(rng.gamma(np.exp(3 + DATA.x / 2) / 4, 4)))
    data.loc[data.index[0], "count"] += 5000
    model = rglm("count ~ x | firm", data, families.Poisson())
    with pytest.warns(OverdispersionWarning):
        fit = model.fit()
    (note,) = (note for note in fit.notes if note.kind == "norm")
    assert "rejects none" in note.text
    assert fit.weights.iloc[0] > 0
    advised = rglm("count ~ x | firm", data, families.NegativeBinomial(alpha=1))
    assert 'alpha="robust"' in note.text
    assert advised.fit(alpha="robust").weights.iloc[0] == 0
