"""Panels with bad rows, and the scale of short ones."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.robust import norms

from robustglm import rglm
from robustglm.exceptions import LeverageWarning, OverdispersionWarning, SeparationError
from robustglm.tests.panels.tables import CLUSTERED, panel

FORMULA = "y ~ x + z | firm + year"


def spoiled(data, column, shift, share=0.05):
    rows = data.sample(frac=share, random_state=1).index
    return data.assign(**{column: data[column] + shift * data.index.isin(rows)}), rows


@pytest.mark.parametrize("effects", ["| firm", "+ C(firm)"])
@pytest.mark.parametrize("years", [2, 4])
def test_the_scale_of_a_short_panel_is_consistent(effects, years):
    data = panel(firms=250, years=years)
    formula = f"y ~ x + z + C(year) {effects}"
    classical = rglm(formula, data, M=norms.LeastSquares()).fit()
    assert rglm(formula, data).fit().sigma == pytest.approx(classical.sigma, rel=0.1)


@pytest.mark.filterwarnings("ignore::robustglm.exceptions.LeverageWarning")
@pytest.mark.parametrize(("years", "kept"), [(2, 1.0), (5, 1.0), (6, 0.5)])
@pytest.mark.parametrize(("column", "shift"), [("y", 25), ("y", 1e8), ("x", 10), ("x", -1e6)])
def test_bad_rows_move_no_slope_by_much(years, kept, column, shift):
    data = panel(firms=600 // years, years=years, kept=kept)
    clean = rglm(FORMULA, data).fit(**CLUSTERED)
    fit = rglm(FORMULA, spoiled(data, column, shift)[0]).fit(**CLUSTERED)
    assert fit.converged
    assert (abs(fit.params - clean.params) < 1.5 * clean.bse).all()
    assert fit.sigma == pytest.approx(clean.sigma, rel=0.25)


def test_a_fifth_of_wild_responses_is_resisted():
    data = spoiled(panel(firms=100, years=6), "y", 1e4, share=0.2)[0]
    np.testing.assert_allclose(rglm(FORMULA, data).fit().params, [1, -0.5], atol=0.15)


def test_leverage_is_judged_within_units():
    data = panel(firms=100)
    far_firm = data.firm < 5
    whole_firms = data.assign(x=data.x + 50 * far_firm, y=data.y - 7 * far_firm)
    assert rglm(FORMULA, whole_firms).fit().leverage_weights.all()
    rows = data.index[::21]
    single_rows = data.assign(x=data.x + 15 * data.index.isin(rows))
    with pytest.warns(LeverageWarning, match="gap in x"):
        fit = rglm(FORMULA, single_rows).fit()
    assert not fit.leverage_weights[rows].any()


def test_gross_counts_bias_the_fit_far_less_than_pseudo_likelihood():
    data = spoiled(panel(firms=200), "count", 100)[0]
    fit = rglm("count ~ x + z | firm + year", data, families.Poisson()).fit(**CLUSTERED)
    assert abs(fit.params["x"] - 0.5) < abs(fit.classical.params["x"] - 0.5) / 5


def test_a_gross_count_is_rejected_beside_a_single_small_one():
    data = panel(firms=200, years=2)
    data["count"] = np.random.default_rng(0).poisson(3 * np.exp(data.x / 4))
    data, rows = spoiled(data, "count", 20)
    fit = rglm("count ~ x | firm + year", data, families.Poisson()).fit()
    assert (fit.weights[rows] == 0).mean() > 0.8


def test_overdispersed_counts_keep_their_long_tail():
    data = panel(firms=100)
    rng = np.random.default_rng(0)
    data["count"] = rng.poisson(50 * np.exp(data.x / 2) * rng.gamma(2, 0.5, len(data)))
    with pytest.warns(OverdispersionWarning):
        fit = rglm("count ~ x | firm + year", data, families.Poisson()).fit()
    assert (fit.weights > 0).all()


@pytest.mark.parametrize("treated", [4, 20, 36])
def test_a_huge_treatment_effect_is_not_taken_for_outliers(treated):
    data = panel(years=6)
    data["d"] = 1.0 * ((data.firm < treated) & (data.year >= 2003))
    fit = rglm("y ~ d + x + z | firm + year", data.assign(y=data.y + 1000 * data.d)).fit()
    assert fit.params["d"] == pytest.approx(1000, abs=1.5)
    assert fit.weights.min() > 0.1


@pytest.mark.parametrize("norm", [None, norms.LeastSquares()])
@pytest.mark.parametrize("response", ["count", "yes"])
def test_a_predictor_that_separates_the_responses_is_named(response, norm):
    data = panel()
    data["closed"] = 1.0 * (data.z > 1)
    data[response] *= data.closed == 0
    family = families.Poisson() if response == "count" else families.Binomial()
    with pytest.raises(SeparationError) as caught:
        rglm(f"{response} ~ x + closed | firm", data, family, M=norm).fit()
    assert caught.value.terms == ("closed",)


def test_responses_without_noise_give_an_exact_fit():
    data = panel()
    fit = rglm("y ~ x | firm", data.assign(y=2 * data.x + np.sin(data.firm))).fit()
    assert fit.scale == 0
    assert fit.params["x"] == pytest.approx(2)
    assert not fit.outliers().any()


def test_three_factors_with_many_levels_are_absorbed():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {name: rng.integers(k, size=6000) for name, k in zip("abc", (900, 300, 40), strict=True)}
    )
    effects = np.sin(data.a) + np.cos(data.b) + data.c / 10
    data["x"] = effects + rng.normal(size=6000)
    data["y"] = data.x + 3 * effects + rng.normal(size=6000)
    fit = rglm("y ~ x | a + b + c", data).fit()
    assert fit.params["x"] == pytest.approx(1, abs=3 * fit.bse["x"])
    assert fit.sigma == pytest.approx(1, abs=0.07)
