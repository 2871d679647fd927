import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families

from robustglm import LMD, datasets, lmd, lms
from robustglm.exceptions import FragileFitWarning, NoEstimateError, OverdispersionWarning

links = families.links


@pytest.mark.parametrize("name", ["gaussian", "poisson", "gamma"])
@pytest.mark.parametrize("seed", range(3))
def test_forty_percent_of_bad_leverage_points_are_resisted(name, seed):
    rng, truth = np.random.default_rng(seed), np.array([3.0, 0.4, -0.3])
    exog = np.c_[np.ones(200), rng.normal(size=(200, 2))]
    eta = exog @ truth
    family, endog = {
        "gaussian": (families.Gaussian(), rng.normal(eta, 0.25)),
        "poisson": (families.Poisson(), rng.poisson(np.exp(eta))),
        "gamma": (families.Gamma(links.Log()), rng.gamma(20, np.exp(eta) / 20)),
    }[name]
    exog[:80, 1:], endog[:80] = rng.uniform(-15, 15, (80, 2)), rng.integers(1, 2000, 80)
    results = LMD(endog, exog, family).fit()
    assert np.abs(results.params - truth).max() < 0.15
    assert results.outliers()[:80].mean() > 0.8 and results.outliers()[80:].mean() < 0.08


def test_proportions_with_trials_equal_two_columns():
    data = datasets.load("carrots")
    counts = lmd("success + failure ~ logdose", data, families.Binomial()).fit()
    shares = lmd(
        "I(success / total) ~ logdose", data, families.Binomial(), var_weights="total"
    ).fit()
    assert np.allclose(counts.params, shares.params)


@pytest.mark.parametrize(
    ("formula", "table", "family", "words"),
    [
        ("Y ~ Volume + Rate", "vaso", families.Binomial(), "0/1 response.*rglm"),
        ("I(incidents * (incidents > 10)) ~ year", "ships", families.Poisson(), "are 0.*rglm"),
    ],
)
def test_no_estimate(formula, table, family, words):
    with pytest.raises(NoEstimateError, match=words):
        lmd(formula, datasets.load(table), family).fit()


def test_divergence_is_found_when_zeros_fall_just_short_of_q():
    data = {"x": np.arange(12.0), "y": [0, 0, 0, 0, 0, 0, 3, 9, 2, 14, 5, 30]}
    with pytest.raises(NoEstimateError, match="diverge"):
        lmd("y ~ x", data, families.Poisson()).fit()


def test_small_counts_draw_a_warning():
    rng = np.random.default_rng(0)
    x = rng.normal(size=150)
    with pytest.warns(FragileFitWarning, match="Ties"):
        results = lmd(
            "y ~ x", {"x": x, "y": rng.poisson(np.exp(0.4 + 0.2 * x))}, families.Poisson()
        ).fit()
    assert "Ties can decide" in str(results.summary())


def test_an_ignored_level_is_named():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": ["rare"] * 4 + ["usual"] * 36, "y": rng.normal(size=40)})
    data.loc[:3, "y"] = [0, 50, 100, 150]
    with pytest.warns(FragileFitWarning, match=r"g = rare \(1 of 4 rows\)"):
        lms("y ~ g", data).fit()


def test_overdispersion_is_told_from_contamination(recwarn):
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    mean = np.exp(3.5 + 0.3 * x)
    wide = lmd(
        "y ~ x", {"x": x, "y": rng.poisson(mean * rng.gamma(4, 0.25, 200))}, families.Poisson()
    )
    with pytest.warns(OverdispersionWarning, match='NegativeBinomial.*alpha="robust"'):
        assert wide.fit().outliers().mean() > 0.25
    recwarn.clear()
    assert wide.fit(scale="robust").outliers().mean() < 0.06
    assert wide.fit(scale=9.0).scale == 9
    spiked = rng.poisson(mean) + 200 * (np.arange(200) < 60)
    lmd("y ~ x", {"x": x, "y": spiked}, families.Poisson()).fit().refine()
    assert not recwarn.list


def test_a_location_outside_the_links_range_has_no_estimate():
    data = {"y": [-1.0, -0.5, -0.2, -0.1, 30.0, 90.0]}
    with pytest.raises(NoEstimateError, match="outside the link's range"):
        lmd("y ~ 1", data, families.Gaussian(links.Log())).fit()
